//! The little that the shell must know of the language: where an entry ends, and where a word does.

/// A command is one line. A statement ends with `;` or with an empty line, unless that stands
/// inside quotes, brackets or a comment.
pub fn is_complete(entry: &str) -> bool {
    let trimmed = entry.trim();
    if trimmed.starts_with(':') || ["exit", "quit", "help"].contains(&trimmed) {
        return true;
    }
    let Some(outline) = outline(entry) else {
        return false;
    };
    let outline = outline.trim();
    outline.is_empty() || outline.ends_with(';') || entry.ends_with('\n')
}

/// Whether it has nothing but comments and semicolons.
pub fn is_blank(entry: &str) -> bool {
    entry
        .lines()
        .all(|line| line.trim().starts_with("//") || line.trim_matches([' ', ';']).is_empty())
}

/// The text without its comments, and with an `x` for all that stands in quotes or brackets. It is
/// `None` if any of those is still open.
fn outline(text: &str) -> Option<String> {
    let mut outline = String::new();
    let mut depth = 0;
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        if let Some(comment) = rest.strip_prefix("//") {
            rest = comment.split_once('\n').map_or("", |(_, after)| after);
        } else if let Some(comment) = rest.strip_prefix("/*") {
            (_, rest) = comment.split_once("*/")?;
        } else if matches!(first, '\'' | '"' | '`') {
            outline.push('x');
            rest = after_closing_quote(&rest[1..], first)?;
        } else {
            match first {
                '(' | '[' | '{' => depth += 1,
                ')' | ']' | '}' => depth -= 1,
                _ => {}
            }
            outline.push(if depth > 0 { 'x' } else { first });
            rest = &rest[first.len_utf8()..];
        }
    }
    if depth > 0 { None } else { Some(outline) }
}

/// A backslash escapes the next character, except between backticks.
fn after_closing_quote(text: &str, quote: char) -> Option<&str> {
    let mut characters = text.chars();
    loop {
        let character = characters.next()?;
        if character == quote {
            return Some(characters.as_str());
        }
        if character == '\\' && quote != '`' {
            characters.next();
        }
    }
}

/// Splits at spaces outside quotes and brackets. As on a command line, the quotes are dropped, but
/// inside brackets they stay, since that is JSON.
pub fn words(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut open_quote = None;
    let mut depth = 0;
    for character in text.chars() {
        let opens_quote = open_quote.is_none() && matches!(character, '\'' | '"');
        if opens_quote || open_quote == Some(character) {
            open_quote = if opens_quote { Some(character) } else { None };
            if depth > 0 {
                word.push(character);
            }
        } else if open_quote.is_some() {
            word.push(character);
        } else if character == ' ' && depth <= 0 {
            words.push(std::mem::take(&mut word));
        } else {
            match character {
                '[' | '{' => depth += 1,
                ']' | '}' => depth -= 1,
                _ => {}
            }
            word.push(character);
        }
    }
    words.push(word);
    words.retain(|word| !word.is_empty());
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_semicolon_in_text_or_brackets_ends_nothing() {
        for entry in [
            "RETURN 1;",
            "RETURN 'it\\'s'; // done",
            "RETURN 1\n",
            ":schema",
            "",
        ] {
            assert!(is_complete(entry), "{entry}");
        }
        for entry in [
            "RETURN ';",
            "RETURN [1,\n",
            "RETURN 1 // ;",
            "RETURN 1 /* ;",
        ] {
            assert!(!is_complete(entry), "{entry}");
        }
    }

    #[test]
    fn quotes_and_brackets_hold_a_word_together() {
        let expected = ["Buy", "name=a b", r#"tags=["x y", 1]"#];
        assert_eq!(words(r#"Buy  name='a b' tags=["x y", 1]"#), expected);
    }
}
