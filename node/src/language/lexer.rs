//! Text to tokens.
//!
//! There are no keywords here: the parser decides what a word means where it stands. A mistake is
//! reported and becomes an `Invalid` token, so every text has tokens, and the last is always `End`.

use unicode_ident::{is_xid_continue, is_xid_start};

use crate::diagnostic::{Report, Source, Span};

/// Longer symbols come first. Arrows are left in pieces, since `a<-1` is a comparison.
const SYMBOLS: [&str; 31] = [
    "<>", "<=", ">=", "!=", "=~", "..", "+=", "||", "(", ")", "[", "]", "{", "}", ",", ":", ";",
    ".", "=", "<", ">", "+", "-", "*", "/", "%", "^", "|", "?", "&", "!",
];

#[derive(Clone, Debug, PartialEq)]
pub(super) enum TokenKind {
    Word,
    /// A name in backticks, which is never a keyword.
    Quoted(String),
    Integer,
    Fraction,
    Text(String),
    Parameter(String),
    Symbol(&'static str),
    /// Something that has been reported already.
    Invalid,
    End,
}

#[derive(Clone, Debug)]
pub(super) struct Token {
    pub(super) kind: TokenKind,
    pub(super) span: Span,
    pub(super) starts_line: bool,
    /// For an opening bracket, the position of the token that closes it, or of the end. For any
    /// other token, its own position.
    pub(super) closer: usize,
}

/// Whether the name is one word even without backticks.
pub(crate) fn is_plain_name(name: &str) -> bool {
    name.starts_with(starts_name) && name.chars().all(is_xid_continue)
}

fn starts_name(character: char) -> bool {
    is_xid_start(character) || character == '_'
}

fn is_digit(character: char) -> bool {
    character.is_ascii_digit()
}

/// Counts without keeping anything, and leaves mistakes to the parser.
pub(crate) fn count_tokens(text: &str) -> usize {
    let mut ignored = Report::new(Source::new("", ""));
    let mut lexer = Lexer::new(text, &mut ignored);
    let mut count = 0;
    loop {
        lexer.skip_blanks();
        if lexer.token() == TokenKind::End {
            return count;
        }
        count += 1;
    }
}

pub(super) fn tokens(text: &str, report: &mut Report) -> Vec<Token> {
    let mut lexer = Lexer::new(text, report);
    let mut tokens: Vec<Token> = Vec::new();
    let mut open_brackets: Vec<usize> = Vec::new();
    loop {
        let position = tokens.len();
        let previous_end = lexer.at;
        lexer.skip_blanks();
        let start = lexer.at;
        tokens.push(Token {
            kind: lexer.token(),
            span: lexer.since(start),
            starts_line: text[previous_end..start].contains('\n'),
            closer: position,
        });

        match tokens[position].kind {
            TokenKind::Symbol("(" | "[" | "{") => open_brackets.push(position),
            TokenKind::Symbol(")" | "]" | "}") => {
                if let Some(opener) = open_brackets.pop() {
                    tokens[opener].closer = position;
                }
            }
            TokenKind::End => {
                for opener in open_brackets {
                    tokens[opener].closer = position;
                }
                return tokens;
            }
            _ => {}
        }
    }
}

struct Lexer<'a> {
    text: &'a str,
    /// The first byte that has not been taken.
    at: usize,
    report: &'a mut Report,
}

impl<'a> Lexer<'a> {
    fn new(text: &'a str, report: &'a mut Report) -> Self {
        Self {
            text,
            at: 0,
            report,
        }
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn since(&self, start: usize) -> Span {
        Span::new(start, self.at)
    }

    fn eat(&mut self, character: char) -> bool {
        let is_there = self.rest().starts_with(character);
        if is_there {
            self.at += character.len_utf8();
        }
        is_there
    }

    fn take_while(&mut self, test: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|it| !test(it)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    /// Skips white space and comments.
    fn skip_blanks(&mut self) {
        loop {
            self.take_while(|it| it.is_whitespace() || it == '\u{feff}');
            if self.rest().starts_with("//") {
                self.take_while(|it| it != '\n');
            } else if self.rest().starts_with("/*") {
                self.skip_block_comment();
            } else {
                return;
            }
        }
    }

    fn skip_block_comment(&mut self) {
        let start = self.at;
        self.at += "/*".len();
        if let Some(length) = self.rest().find("*/") {
            self.at += length + "*/".len();
            return;
        }
        let opener = self.since(start);
        self.report
            .error_with(opener, "this comment is never closed", "end it with `*/`");
        self.at = self.text.len();
    }

    fn token(&mut self) -> TokenKind {
        let Some(first) = self.rest().chars().next() else {
            return TokenKind::End;
        };
        match first {
            '0'..='9' => self.number(),
            '.' if self.dot_starts_number() => self.number(),
            '\'' | '"' => self.string(first),
            '`' => self.quoted().map_or(TokenKind::Invalid, TokenKind::Quoted),
            '$' => self.parameter(),
            _ if starts_name(first) => {
                self.take_while(is_xid_continue);
                TokenKind::Word
            }
            _ => self.symbol(first),
        }
    }

    /// `.5` is a number, unless it stands right after a value or another dot.
    fn dot_starts_number(&self) -> bool {
        let ends_value = |last: char| is_xid_continue(last) || ".)]`".contains(last);
        !self.text[..self.at].ends_with(ends_value) && self.rest()[1..].starts_with(is_digit)
    }

    fn symbol(&mut self, first: char) -> TokenKind {
        if let Some(symbol) = SYMBOLS.iter().find(|it| self.rest().starts_with(**it)) {
            self.at += symbol.len();
            return TokenKind::Symbol(symbol);
        }

        let start = self.at;
        self.at += first.len_utf8();
        let help = match first {
            '‘' | '’' | '“' | '”' => Some("write text in straight quotes: 'like this'"),
            '–' | '—' | '→' | '←' => Some("write arrows with `-`, `<` and `>`"),
            '#' => Some("a comment starts with `//`"),
            '\0' | '\u{fffd}' => Some("save the file as UTF-8"),
            _ => None,
        };
        let message = format!("unexpected character `{}`", first.escape_debug());
        self.report.error_with(self.since(start), message, help);
        TokenKind::Invalid
    }

    fn parameter(&mut self) -> TokenKind {
        let start = self.at;
        self.eat('$');
        if self.rest().starts_with('`') {
            return self
                .quoted()
                .map_or(TokenKind::Invalid, TokenKind::Parameter);
        }
        let name = self.take_while(is_xid_continue);
        if name.is_empty() {
            let message = "expected the name of a parameter after `$`";
            self.report.error(self.since(start), message);
            return TokenKind::Invalid;
        }
        TokenKind::Parameter(name.to_owned())
    }

    /// Only finds where the number ends. The parser reads its value, together with its sign.
    fn number(&mut self) -> TokenKind {
        let start = self.at;
        if self.rest().starts_with("0x") || self.rest().starts_with("0o") {
            self.take_while(|it| it.is_ascii_alphanumeric());
            return TokenKind::Integer;
        }
        self.take_while(|it| is_digit(it) || it == '_');
        let has_point = self.eat_digits_after(&["."]);
        let has_exponent = self.eat_digits_after(&["e", "E", "e-", "E-", "e+", "E+"]);
        if !self.take_while(is_xid_continue).is_empty() {
            let message = "this is neither a number nor a name";
            self.report.error(self.since(start), message);
            return TokenKind::Invalid;
        }
        if has_point || has_exponent {
            TokenKind::Fraction
        } else {
            TokenKind::Integer
        }
    }

    /// Takes one of the prefixes and the digits after it, or nothing if no digit follows.
    fn eat_digits_after(&mut self, prefixes: &[&str]) -> bool {
        for prefix in prefixes {
            if let Some(after) = self.rest().strip_prefix(prefix)
                && after.starts_with(is_digit)
            {
                self.at += prefix.len();
                self.take_while(is_digit);
                return true;
            }
        }
        false
    }

    /// A name in backticks, in which two backticks stand for one.
    fn quoted(&mut self) -> Option<String> {
        let opener = Span::new(self.at, self.at + 1);
        self.eat('`');
        let mut name = String::new();
        loop {
            name += self.take_while(|it| it != '`');
            if !self.eat('`') {
                let help = "end it with a backtick";
                self.report
                    .error_with(opener, "this name is never closed", help);
                return None;
            }
            if !self.eat('`') {
                return Some(name);
            }
            name.push('`');
        }
    }

    /// A text in quotes, in which two such quotes stand for one.
    fn string(&mut self, quote: char) -> TokenKind {
        let opener = Span::new(self.at, self.at + 1);
        self.eat(quote);
        let mut text = String::new();
        loop {
            text += self.take_while(|it| it != quote && it != '\\');
            if self.eat(quote) {
                if !self.eat(quote) {
                    return TokenKind::Text(text);
                }
                text.push(quote);
            } else if let Some(after_backslash) = self.rest().chars().nth(1) {
                self.escape(after_backslash, &mut text);
            } else {
                self.at = self.text.len();
                let help = "end it with the same quote";
                self.report
                    .error_with(opener, "this text is never closed", help);
                return TokenKind::Invalid;
            }
        }
    }

    fn escape(&mut self, after_backslash: char, text: &mut String) {
        let start = self.at;
        self.at += 1 + after_backslash.len_utf8();
        match after_backslash {
            'n' => text.push('\n'),
            't' => text.push('\t'),
            'r' => text.push('\r'),
            'b' => text.push('\u{8}'),
            'f' => text.push('\u{c}'),
            '\\' | '\'' | '"' => text.push(after_backslash),
            'u' => text.extend(self.code_point(start, 4)),
            'U' => text.extend(self.code_point(start, 8)),
            // Regular expressions need `\d` and `\.` to stay as they are.
            _ => text.extend(['\\', after_backslash]),
        }
    }

    /// The hexadecimal digits of the escape that begins at `start`.
    fn code_point(&mut self, start: usize, digit_count: usize) -> Option<char> {
        let digits = self.rest().get(..digit_count);
        let number = digits.and_then(|it| u32::from_str_radix(it, 16).ok());
        let Some(character) = number.and_then(char::from_u32) else {
            let help = "write \\u00e9 or \\U0001F333";
            self.report
                .error_with(self.since(start), "this is not a character", help);
            return None;
        };
        self.at += digit_count;
        Some(character)
    }
}

#[cfg(test)]
mod tests {
    use super::TokenKind::{End, Fraction, Integer, Invalid, Quoted, Symbol, Text};
    use super::*;

    fn lex(text: &str) -> Vec<Token> {
        tokens(text, &mut Report::new(Source::new("test", text)))
    }

    fn kinds(text: &str) -> Vec<TokenKind> {
        lex(text).into_iter().map(|token| token.kind).collect()
    }

    #[test]
    fn a_range_is_no_fraction() {
        assert_eq!(kinds("1..2"), [Integer, Symbol(".."), Integer, End]);
        assert_eq!(kinds(".5 1e-3 1x"), [Fraction, Fraction, Invalid, End]);
    }

    #[test]
    fn quotes_are_doubled_or_escaped() {
        let expected = [Text("it's é\\d".into()), Quoted("a`b".into()), End];
        assert_eq!(kinds(r"'it''s \u00e9\d' /* skipped */ `a``b`"), expected);
    }

    #[test]
    fn a_bracket_knows_what_closes_it() {
        let closers: Vec<usize> = lex("{ ( a )").iter().map(|it| it.closer).collect();
        assert_eq!(closers, [4, 3, 2, 3, 4]);
    }
}
