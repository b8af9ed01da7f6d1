//! What the line editor needs to know: when an entry is whole, and how a word may go on.

use rustyline::completion::Completer;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};

use crate::shape::Shape;
use crate::words::identifier;

const KEYWORDS: &str = "MATCH OPTIONAL WHERE RETURN WITH UNWIND CREATE MERGE SET DELETE DETACH CALL YIELD ORDER BY DESC SKIP \
                        LIMIT DISTINCT UNION EXISTS COUNT COLLECT FORALL FOREACH AND OR NOT AS CONTAINS STARTS ENDS";
const COMMANDS: [&str; 6] = [":call", ":explain", ":schema", ":rows", ":help", ":quit"];

pub struct Prompt(pub Shape);

/// The text without its comments, and with an `x` for all that stands in quotes or brackets; and
/// whether those are closed.
fn outline(text: &str) -> (String, bool) {
    let (mut out, mut depth, mut rest) = (String::new(), 0, text);
    while let Some(first) = rest.chars().next() {
        let closing = |mark: &str| rest[2..].find(mark).map(|at| at + 2 + mark.len());
        let length = match first {
            '/' if rest.starts_with("//") => closing("\n").or(Some(rest.len())),
            '/' if rest.starts_with("/*") => closing("*/"),
            '\'' | '"' | '`' => {
                let mut is_escaped = false;
                let ends = |&(_, it): &(usize, char)| {
                    let was_escaped = is_escaped;
                    is_escaped = it == '\\' && first != '`' && !was_escaped;
                    it == first && !was_escaped
                };
                out.push('x');
                rest.char_indices().skip(1).find(ends).map(|end| end.0 + 1)
            }
            _ => {
                depth += i32::from("([{".contains(first)) - i32::from(")]}".contains(first));
                out.push(if depth > 0 { 'x' } else { first });
                Some(first.len_utf8())
            }
        };
        let Some(length) = length else {
            return (out, false);
        };
        rest = &rest[length..];
    }
    (out, depth <= 0)
}

/// A command is one line. A statement ends with `;` or with an empty line.
pub fn is_whole(text: &str) -> bool {
    let (outline, is_closed) = outline(text);
    let is_command =
        text.trim_start().starts_with(':') || ["exit", "quit", "help"].contains(&text.trim());
    is_command
        || is_closed
            && (outline.trim().is_empty()
                || outline.trim_end().ends_with(';')
                || text.ends_with('\n'))
}

impl Prompt {
    /// Where the word before the cursor starts, and what it may become.
    pub fn candidates(&self, before: &str) -> (usize, Vec<String>) {
        let head = before.trim_end_matches(|it: char| it.is_alphanumeric() || it == '_');
        let (shape, word) = (&self.0, before[head.len()..].to_lowercase());
        let attributes = || {
            shape
                .types
                .iter()
                .flat_map(|it| &it.attributes)
                .map(|it| identifier(&it.name))
        };
        let routines = || shape.routines.iter().map(|it| it.name.clone());
        let words: Vec<&str> = head.split_whitespace().collect();
        let mut all: Vec<String> = match (&words[..], head.chars().last()) {
            ([":"], Some(':')) => COMMANDS.map(|it| it[1..].to_owned()).into(),
            ([":call" | ":explain"], _) => routines().collect(),
            ([.., last], _) if last.eq_ignore_ascii_case("call") => routines().collect(),
            ([":call" | ":explain", name, ..], _) if routines().any(|it| it == *name) => shape
                .routines
                .iter()
                .filter(|it| it.name == *name)
                .flat_map(|it| &it.parameters)
                .map(|it| format!("{}=", it.name))
                .collect(),
            (_, Some(':' | '|')) => shape
                .types
                .iter()
                .filter_map(|it| it.label.clone())
                .collect(),
            (_, Some('.' | '{')) => attributes().collect(),
            _ => KEYWORDS
                .split(' ')
                .map(str::to_owned)
                .chain(routines())
                .chain(shape.functions.clone())
                .collect(),
        };
        all.retain(|it| it.trim_start_matches('`').to_lowercase().starts_with(&word));
        all.sort();
        all.dedup();
        (head.len(), all)
    }
}

impl Completer for Prompt {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &rustyline::Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(self.candidates(&line[..at]))
    }
}

impl Validator for Prompt {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(if is_whole(context.input()) {
            ValidationResult::Valid(None)
        } else {
            ValidationResult::Incomplete
        })
    }
}

impl rustyline::hint::Hinter for Prompt {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Prompt {}

impl rustyline::Helper for Prompt {}

#[cfg(test)]
mod tests {
    use pleach_node::{Member, System};

    use super::*;

    #[test]
    fn words_are_completed_from_the_schema() {
        let text = "application A node Book { title: String } rule Buy(b: Book) { DELETE b }";
        let prompt = Prompt(Shape::of(
            &System::new()
                .member(Member::new("A", "a", text))
                .check("A")
                .unwrap(),
        ));
        for (typed, expected) in [
            ("MATCH (b:B", "Book"),
            ("RETURN b.t", "title"),
            ("mat", "MATCH"),
            (":c", "call"),
            (":call B", "Buy"),
            (":call Buy ", "b="),
        ] {
            assert_eq!(prompt.candidates(typed).1, [expected], "{typed}");
        }
    }

    #[test]
    fn a_semicolon_in_text_or_brackets_ends_nothing() {
        assert!(
            [
                "RETURN 1;",
                "RETURN 'it\\'s'; // done",
                "RETURN 1\n",
                ":schema",
                ""
            ]
            .map(is_whole)
            .iter()
            .all(|&it| it)
        );
        assert!(
            ![
                "RETURN ';",
                "RETURN [1,\n",
                "RETURN 1 // ;",
                "RETURN 1 /* ;"
            ]
            .map(is_whole)
            .iter()
            .any(|&it| it)
        );
    }
}
