//! Pieces of text that messages are made of. Nothing here prints.

/// A name is suggested if at most this many edits lead to it.
const MAX_SUGGESTION_DISTANCE: usize = 2;

/// The words that a specification takes for its own, unless they stand in backticks.
const RESERVED_WORDS: [&str; 23] = [
    "any",
    "all",
    "random",
    "null",
    "true",
    "false",
    "not",
    "case",
    "when",
    "distinct",
    "where",
    "match",
    "return",
    "different",
    "list",
    "key",
    "index",
    "unique",
    "derived",
    "auto",
    "was",
    "extends",
    "on",
];

/// The text with an escape for each character that could steer a terminal or end a line.
pub fn harmless(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        // These are Unicode's separators of lines and paragraphs, and its controls of direction.
        let is_layout = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || is_layout {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// A number with its noun, as in "1 row" and "2 rows".
pub fn counted(count: u64, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{plural}")
}

/// ": did you mean …?", if one of the known names is close to `name`.
pub fn suggestion<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let name = name.to_lowercase();
    let (distance, closest) = known
        .into_iter()
        .map(|it| (strsim::osa_distance(&name, &it.to_lowercase()), it))
        .min()?;
    if distance > MAX_SUGGESTION_DISTANCE {
        return None;
    }
    Some(format!(": did you mean `{closest}`?"))
}

/// A name as a specification or a statement must write it, in backticks if it needs them.
pub fn identifier(name: &str) -> String {
    let is_plain = name.starts_with(|it: char| it.is_ascii_alphabetic() || it == '_')
        && name
            .chars()
            .all(|it| it.is_ascii_alphanumeric() || it == '_');
    let is_reserved = RESERVED_WORDS
        .iter()
        .any(|it| it.eq_ignore_ascii_case(name));
    if is_plain && !is_reserved {
        return name.to_owned();
    }
    format!("`{}`", name.replace('`', "``"))
}

#[cfg(test)]
mod tests {
    use pleach_node::{Member, System};

    use super::*;

    #[test]
    fn only_a_close_name_is_suggested() {
        let known = ["Book", "Author"];
        assert_eq!(suggestion("boko", known).unwrap(), ": did you mean `Book`?");
        assert_eq!(suggestion("Customer", known), None);
    }

    #[test]
    fn control_characters_are_escaped_and_letters_stay() {
        assert_eq!(harmless("é\n\u{1b}[2J"), "é\\n\\u{1b}[2J");
    }

    #[test]
    fn reserved_and_odd_names_get_backticks() {
        let written = ["title", "Key", "on", "a`b"].map(identifier);
        assert_eq!(written, ["title", "`Key`", "`on`", "`a``b`"]);
    }

    /// The list of reserved words is this crate's own, so it is held against the real parser.
    #[test]
    fn any_word_of_the_language_can_be_written_as_a_name() {
        let other_words = "node edge rule query pattern export use abstract create merge set \
                           delete with order limit optional exists and or in is as end count";
        for word in RESERVED_WORDS.into_iter().chain(other_words.split(' ')) {
            let name = identifier(word);
            let text = format!(
                "application A
                 node {name} {{ {name}: Int }}
                 query Q() {{ MATCH (it:{name}) RETURN it.{name} }}"
            );
            let system = System::new().member(Member::new("A", "a.pleach", &text));
            assert!(system.check("A").is_ok(), "{word}");
        }
    }
}
