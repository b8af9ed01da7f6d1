//! One application without peers, and short ways to ask it.

use pleach_node::{Application, Builder, Member, Outcome, Request, System};

/// A system whose one application is `A`, with these declarations.
pub fn system_of(declarations: &str) -> System {
    System::new().member(Member::new(
        "A",
        "a",
        &format!("application A {declarations}"),
    ))
}

pub fn alone(declarations: &str) -> Builder {
    Application::builder(system_of(declarations).check("A").unwrap())
}

pub async fn start(declarations: &str) -> Application {
    alone(declarations).start().await.unwrap()
}

/// Runs a statement that must succeed.
pub async fn run(app: &Application, statement: &str) -> Outcome {
    app.run(Request::statement(statement)).await.unwrap()
}

/// Copies of the text, each with its number in place of `#`.
pub fn many(count: usize, text: &str, separator: &str) -> String {
    let mut copies = Vec::new();
    for number in 0..count {
        copies.push(text.replace('#', &number.to_string()));
    }
    copies.join(separator)
}
