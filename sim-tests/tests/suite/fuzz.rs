//! Mutated specifications and statements must never make the parser, the checker or the planner
//! panic.

use pleach_node::{Application, Request};
use pleach_sim_tests::cluster::system;
use pleach_sim_tests::each_seed;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

const SCRIPTS: [&str; 6] = [
    include_str!("../../scripts/statements.txt"),
    include_str!("../../scripts/programs.txt"),
    include_str!("../../scripts/repetition.txt"),
    include_str!("../../scripts/named-patterns.txt"),
    include_str!("../../scripts/relations.txt"),
    include_str!("../../scripts/constraints.txt"),
];
const ODD: [&str; 12] = [
    "`",
    "'",
    "\"",
    "/*",
    "é",
    "\u{0}",
    "99999999999999999999",
    "1e999",
    "$x",
    "\\",
    "\n",
    "null",
];

/// Words, and single other characters.
fn tokens(text: &str) -> Vec<&str> {
    let starts = text
        .char_indices()
        .filter(|&(at, it)| !(it.is_alphanumeric() && text[..at].ends_with(char::is_alphanumeric)));
    let starts: Vec<usize> = starts.map(|it| it.0).chain([text.len()]).collect();
    starts
        .windows(2)
        .map(|pair| &text[pair[0]..pair[1]])
        .collect()
}

fn mutated(text: &str, donors: &[&str], rng: &mut SmallRng) -> String {
    let mut parts = tokens(text);
    for _ in 0..rng.random_range(1..=2) {
        let (at, from) = (
            rng.random_range(0..parts.len().max(1)),
            rng.random_range(0..donors.len()),
        );
        let (end, some) = (
            (at + rng.random_range(0..4)).min(parts.len()),
            &donors[from..(from + rng.random_range(0..12)).min(donors.len())],
        );
        let is_word = |token: &&&str| token.starts_with(char::is_alphanumeric);
        match rng.random_range(0..8) {
            0 => drop(parts.splice(at..end, [*ODD.choose(rng).unwrap()])),
            1..=3 => drop(parts.splice(at..end, some.iter().copied())),
            // One word for another mostly passes the parser.
            _ => {
                let word = parts
                    .iter()
                    .chain(some)
                    .filter(is_word)
                    .collect::<Vec<_>>()
                    .choose(rng)
                    .map_or("", |it| **it);
                parts[at..]
                    .iter_mut()
                    .filter(|it| is_word(&&**it))
                    .take(1)
                    .for_each(|it| *it = word);
            }
        }
    }
    parts.concat()
}

/// Texts, each with the name of its application.
type Texts<'a, T> = Vec<(&'a str, T)>;

/// The first applications of a script, and its statements.
fn corpus(script: &str) -> (Texts<'_, String>, Texts<'_, &str>) {
    let (mut specifications, mut statements) = (Vec::<(&str, String)>::new(), Vec::new());
    for line in script
        .lines()
        .filter(|line| !line.starts_with(['#', '|', '@']))
    {
        match (
            line.strip_prefix("application "),
            line.split_once("> ")
                .filter(|it| it.0.chars().all(char::is_alphanumeric)),
        ) {
            (Some(_), _) if !statements.is_empty() => break,
            (Some(name), _) => specifications.push((name, format!("{line}\n"))),
            (_, Some(statement)) => statements.push(statement),
            _ if statements.is_empty() => specifications
                .last_mut()
                .into_iter()
                .for_each(|last| last.1 += &format!("{line}\n")),
            _ => {}
        }
    }
    (specifications, statements)
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
}

#[test]
fn mutated_text_gets_a_plan_or_a_diagnostic() {
    let accepted = each_seed(24, |seed| {
        let (mut rng, script) = (
            SmallRng::seed_from_u64(seed),
            SCRIPTS[seed as usize % SCRIPTS.len()],
        );
        let ((specifications, statements), donors, runtime) =
            (corpus(script), tokens(script), runtime());
        let mut accepted = 0;
        let mut explain =
            |all: &[(&str, String)],
             name: &str,
             requests: &dyn Fn(&Application) -> Vec<Request>| {
                let Ok(checked) =
                    system(&all.iter().map(|it| (it.0, &*it.1)).collect::<Vec<_>>()).check(name)
                else {
                    return;
                };
                let application = runtime
                    .block_on(Application::builder(checked).start())
                    .unwrap();
                for request in requests(&application) {
                    let plan = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                        runtime.block_on(application.explain(request.clone()))
                    }));
                    match plan.unwrap_or_else(|_| panic!("{request:?}\n{all:?}")) {
                        Ok(_) => accepted += 1,
                        Err(error) => assert_ne!(error.code(), "internal", "{error}: {request:?}"),
                    }
                }
            };
        for _ in 0..100 {
            let (mut all, at) = (
                specifications.clone(),
                rng.random_range(0..specifications.len()),
            );
            all[at].1 = mutated(&all[at].1, &donors, &mut rng);
            explain(&all, all[at].0, &|it| {
                it.specification().routines().map(Request::call).collect()
            });
        }
        for (name, _) in &specifications {
            let own = statements
                .iter()
                .filter(|it| it.0 == *name)
                .cycle()
                .take(1500);
            let requests: Vec<Request> = own
                .map(|it| Request::statement(mutated(it.1, &donors, &mut rng)))
                .collect();
            explain(&specifications, name, &|_| requests.clone());
        }
        accepted
    });
    assert!(
        accepted.iter().sum::<usize>() > 100 * accepted.len(),
        "too few mutations reach the planner: {accepted:?}"
    );
}

#[test]
fn absurd_nesting_is_refused() {
    let nest = |open: &str, inner: &str, close: &str| {
        format!("{}{inner}{}", open.repeat(20_000), close.repeat(20_000))
    };
    let check = |text: String| {
        system(&[(
            "A",
            &format!("application A node N {{ n: Int }} edge e: N -> N {text}"),
        )])
        .check("A")
    };
    let expressions = [
        nest("(", "1", ")"),
        nest("[", "1", "]"),
        nest("{a: ", "1", "}"),
        nest("NOT ", "true", ""),
        nest("-", " 1", ""),
        nest("1 + ", "1", ""),
        nest("abs(", "1", ")"),
        nest("", "[1]", "[0]"),
        nest("EXISTS { WHERE ", "true", " }"),
        nest("CASE WHEN true THEN ", "1", " END"),
        nest("[x IN [1] | ", "1", "]"),
        nest("FORALL { (a) } SATISFY ", "true", ""),
    ];
    let patterns = [
        nest("(", "(a)-->(b)", ")*"),
        nest("(a [:e -> ", "(b)", "])"),
        format!("(a:{})", nest("!", "N", "")),
        nest("(a)-->", "(b)", ""),
    ];
    let steps = [
        nest("try ", "fail", ""),
        nest("once { ", "fail", " }"),
        nest("not ", "fail", ""),
        nest("if true { } else ", "fail", ""),
    ];
    let texts = (expressions
        .into_iter()
        .map(|it| format!("query Q() {{ RETURN {it} }}")))
    .chain(
        patterns
            .into_iter()
            .map(|it| format!("query Q() {{ MATCH {it} RETURN 1 }}")),
    )
    .chain(
        steps
            .into_iter()
            .map(|it| format!("program P() {{ {it} }}")),
    )
    .chain([
        format!("query Q() {{ {} }}", nest("CALL { ", "RETURN 1", " }")),
        format!("node M {{ a: {} }}", nest("List<", "Int", ">")),
    ]);
    for text in texts {
        let error = check(text.clone())
            .err()
            .unwrap_or_else(|| panic!("{text:.60} passes"))
            .to_string();
        assert!(
            ["nest", "at most", "more than"]
                .iter()
                .any(|word| error.contains(word)),
            "{text:.60}: {error:.200}"
        );
    }
}
