//! Text to tokens. There are no keywords here: the parser decides what a word means where it
//! stands.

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
    /// For an opening bracket, the position of the token that closes it, or of the end.
    pub(super) closer: usize,
}

pub(crate) fn is_plain_name(name: &str) -> bool {
    name.starts_with(|first| is_xid_start(first) || first == '_')
        && name.chars().all(is_xid_continue)
}

/// Counts without keeping anything, and leaves mistakes to the parser.
pub(crate) fn count_tokens(text: &str) -> usize {
    let mut report = Report::new(Source::new("", ""));
    let mut lexer = Lexer {
        text,
        at: 0,
        report: &mut report,
    };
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
    let mut lexer = Lexer {
        text,
        at: 0,
        report,
    };
    let mut tokens: Vec<Token> = Vec::new();
    let mut open: Vec<usize> = Vec::new();
    loop {
        let gap = lexer.at;
        lexer.skip_blanks();
        let start = lexer.at;
        let kind = lexer.token();
        let position = tokens.len();
        match kind {
            TokenKind::Symbol("(" | "[" | "{") => open.push(position),
            TokenKind::Symbol(")" | "]" | "}") => open
                .pop()
                .into_iter()
                .for_each(|at| tokens[at].closer = position),
            TokenKind::End => open.drain(..).for_each(|at| tokens[at].closer = position),
            _ => {}
        }
        let is_last = kind == TokenKind::End;
        let starts_line = text[gap..start].contains('\n');
        tokens.push(Token {
            kind,
            span: Span {
                start,
                end: lexer.at,
            },
            starts_line,
            closer: position,
        });
        if is_last {
            return tokens;
        }
    }
}

struct Lexer<'a> {
    text: &'a str,
    at: usize,
    report: &'a mut Report,
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn take_while(&mut self, test: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|it| !test(it)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    fn invalid(
        &mut self,
        start: usize,
        end: usize,
        message: &str,
        help: Option<&str>,
    ) -> TokenKind {
        self.report
            .error_with(Span { start, end }, message, help.map(str::to_owned));
        TokenKind::Invalid
    }

    fn skip_blanks(&mut self) {
        loop {
            self.take_while(|it| it.is_whitespace() || it == '\u{feff}');
            if self.rest().starts_with("//") {
                self.take_while(|it| it != '\n');
            } else if let Some(comment) = self.rest().strip_prefix("/*") {
                if !comment.contains("*/") {
                    self.invalid(
                        self.at,
                        self.at + 2,
                        "this comment is never closed",
                        Some("end it with `*/`"),
                    );
                }
                self.at = comment
                    .find("*/")
                    .map_or(self.text.len(), |end| self.at + end + 4);
            } else {
                return;
            }
        }
    }

    fn token(&mut self) -> TokenKind {
        let (start, rest) = (self.at, self.rest());
        let Some(first) = rest.chars().next() else {
            return TokenKind::End;
        };
        let follows_value =
            self.text[..start].ends_with(|last| is_xid_continue(last) || ".)]`".contains(last));
        match first {
            '0'..='9' => self.number(),
            '.' if !follows_value && rest[1..].starts_with(|it: char| it.is_ascii_digit()) => {
                self.number()
            }
            '\'' | '"' => self.string(first),
            '`' => self.quoted().map_or(TokenKind::Invalid, TokenKind::Quoted),
            '$' => {
                self.at += 1;
                if self.rest().starts_with('`') {
                    return self
                        .quoted()
                        .map_or(TokenKind::Invalid, TokenKind::Parameter);
                }
                match self.take_while(is_xid_continue) {
                    "" => self.invalid(
                        start,
                        self.at,
                        "expected the name of a parameter after `$`",
                        None,
                    ),
                    name => TokenKind::Parameter(name.to_owned()),
                }
            }
            _ if is_xid_start(first) || first == '_' => {
                self.take_while(is_xid_continue);
                TokenKind::Word
            }
            _ => {
                if let Some(symbol) = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
                    self.at += symbol.len();
                    return TokenKind::Symbol(symbol);
                }
                self.at += first.len_utf8();
                let help = match first {
                    '‘' | '’' | '“' | '”' => {
                        Some("write text in straight quotes: 'like this'")
                    }
                    '–' | '—' | '→' | '←' => Some("write arrows with `-`, `<` and `>`"),
                    '#' => Some("a comment starts with `//`"),
                    '\0' | '\u{fffd}' => Some("save the file as UTF-8"),
                    _ => None,
                };
                self.invalid(
                    start,
                    self.at,
                    &format!("unexpected character `{}`", first.escape_debug()),
                    help,
                )
            }
        }
    }

    fn number(&mut self) -> TokenKind {
        let start = self.at;
        let is_digit = |it: char| it.is_ascii_digit();
        if self.rest().starts_with("0x") || self.rest().starts_with("0o") {
            self.take_while(|it| it.is_ascii_alphanumeric());
            return TokenKind::Integer;
        }
        self.take_while(|it| is_digit(it) || it == '_');
        let whole = self.at;
        for leads in [&["."][..], &["e", "E", "e-", "E-", "e+", "E+"]] {
            let digits_follow = |lead: &&&str| {
                self.rest()
                    .strip_prefix(**lead)
                    .is_some_and(|it| it.starts_with(is_digit))
            };
            if let Some(lead) = leads.iter().find(digits_follow) {
                self.at += lead.len();
                self.take_while(is_digit);
            }
        }
        if !self.take_while(is_xid_continue).is_empty() {
            return self.invalid(start, self.at, "this is neither a number nor a name", None);
        }
        if self.at == whole {
            TokenKind::Integer
        } else {
            TokenKind::Fraction
        }
    }

    fn quoted(&mut self) -> Option<String> {
        let start = self.at;
        let mut name = String::new();
        loop {
            self.at += 1;
            name += self.take_while(|it| it != '`');
            if self.rest().is_empty() {
                self.invalid(
                    start,
                    start + 1,
                    "this name is never closed",
                    Some("end it with a backtick"),
                );
                return None;
            }
            self.at += 1;
            if !self.rest().starts_with('`') {
                return Some(name);
            }
            name.push('`');
        }
    }

    fn string(&mut self, quote: char) -> TokenKind {
        let start = self.at;
        let mut text = String::new();
        self.at += 1;
        loop {
            text += self.take_while(|it| it != quote && it != '\\');
            let mut rest = self.rest().chars();
            match (rest.next(), rest.next()) {
                (Some('\\'), Some(escape)) => self.escape(escape, &mut text),
                (Some(first), second) if first == quote && second == Some(quote) => {
                    self.at += 2;
                    text.push(quote);
                }
                (Some(first), _) if first == quote => {
                    self.at += 1;
                    return TokenKind::Text(text);
                }
                _ => {
                    self.at = self.text.len();
                    return self.invalid(
                        start,
                        start + 1,
                        "this text is never closed",
                        Some("end it with the same quote"),
                    );
                }
            }
        }
    }

    fn escape(&mut self, escape: char, text: &mut String) {
        let start = self.at;
        self.at += 1 + escape.len_utf8();
        match escape {
            'n' => text.push('\n'),
            't' => text.push('\t'),
            'r' => text.push('\r'),
            'b' => text.push('\u{8}'),
            'f' => text.push('\u{c}'),
            '\\' | '\'' | '"' => text.push(escape),
            'u' | 'U' => {
                let digits = self
                    .rest()
                    .get(..if escape == 'u' { 4 } else { 8 })
                    .unwrap_or_default();
                match u32::from_str_radix(digits, 16)
                    .ok()
                    .and_then(char::from_u32)
                {
                    Some(character) => {
                        self.at += digits.len();
                        text.push(character);
                    }
                    None => {
                        self.invalid(
                            start,
                            self.at,
                            "this is not a character",
                            Some("write \\u00e9 or \\U0001F333"),
                        );
                    }
                }
            }
            // Regular expressions need `\d` and `\.` to stay as they are.
            _ => text.extend(['\\', escape]),
        }
    }
}
