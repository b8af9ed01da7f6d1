//! What the line editor asks: when an entry is complete, and how a word may go on.

use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{Context, Helper};

use super::syntax::is_complete;
use crate::shape::Shape;
use crate::words::identifier;

const KEYWORDS: &str = "MATCH OPTIONAL WHERE RETURN WITH UNWIND CREATE MERGE SET DELETE DETACH \
                        CALL YIELD ORDER BY DESC SKIP LIMIT DISTINCT UNION EXISTS COUNT COLLECT \
                        FORALL FOREACH AND OR NOT AS CONTAINS STARTS ENDS";

/// The commands of the shell, without their colon.
const COMMANDS: [&str; 6] = ["call", "explain", "schema", "rows", "help", "quit"];

pub struct Assistant<'a> {
    pub shape: &'a Shape,
}

impl Assistant<'_> {
    /// Where the last word of what is typed starts, and what it may become.
    fn completions(&self, typed: &str) -> (usize, Vec<String>) {
        let before = typed.trim_end_matches(|it: char| it.is_alphanumeric() || it == '_');
        let prefix = typed[before.len()..].to_lowercase();
        let mut words = self.words_after(before);
        words.retain(|word| {
            word.trim_start_matches('`')
                .to_lowercase()
                .starts_with(&prefix)
        });
        words.sort();
        words.dedup();
        (before.len(), words)
    }

    /// All the words that could follow this text.
    fn words_after(&self, before: &str) -> Vec<String> {
        let shape = self.shape;
        let routines = shape.routines.iter().map(|it| it.name.clone());
        let words: Vec<&str> = before.split_whitespace().collect();
        match words[..] {
            [":"] if before.ends_with(':') => COMMANDS.map(str::to_owned).into(),
            [":call" | ":explain"] => routines.collect(),
            [.., last] if last.eq_ignore_ascii_case("call") => routines.collect(),
            [":call" | ":explain", name, ..] if let Some(routine) = shape.routine(name) => routine
                .parameters
                .iter()
                .map(|it| format!("{}=", it.name))
                .collect(),
            _ if before.ends_with([':', '|']) => shape
                .types
                .iter()
                .filter_map(|it| it.label.clone())
                .collect(),
            _ if before.ends_with(['.', '{']) => {
                let attributes = shape.types.iter().flat_map(|it| &it.attributes);
                attributes.map(|it| identifier(&it.name)).collect()
            }
            _ => {
                let keywords = KEYWORDS.split(' ').map(str::to_owned);
                keywords
                    .chain(routines)
                    .chain(shape.functions.clone())
                    .collect()
            }
        }
    }
}

impl Completer for Assistant<'_> {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(self.completions(&line[..cursor]))
    }
}

impl Validator for Assistant<'_> {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        if is_complete(context.input()) {
            Ok(ValidationResult::Valid(None))
        } else {
            Ok(ValidationResult::Incomplete)
        }
    }
}

impl Hinter for Assistant<'_> {
    type Hint = String;
}

impl Highlighter for Assistant<'_> {}

impl Helper for Assistant<'_> {}

#[cfg(test)]
mod tests {
    use pleach_node::{Member, System};

    use super::*;

    #[test]
    fn words_are_completed_from_the_schema() {
        let text = "application A node Book { title: String } rule Buy(b: Book) { DELETE b }";
        let specification = System::new()
            .member(Member::new("A", "a", text))
            .check("A")
            .unwrap();
        let assistant = Assistant {
            shape: &Shape::of(&specification),
        };
        for (typed, expected) in [
            ("MATCH (b:B", "Book"),
            ("RETURN b.t", "title"),
            ("mat", "MATCH"),
            (":c", "call"),
            (":call B", "Buy"),
            (":call Buy ", "b="),
        ] {
            let (_, words) = assistant.completions(typed);
            assert_eq!(words, [expected], "{typed}");
        }
    }
}
