//! Lists and brackets, whatever they hold.

use std::mem;

use super::{Parsed, Parser, Reported};
use crate::language::lexer::TokenKind;
use crate::limits;

impl Parser<'_> {
    /// One or more items with a separator between them.
    pub(super) fn separated<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Any number of items in brackets, with commas between them and perhaps after the last.
    pub(super) fn listed<T>(
        &mut self,
        open: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let close = closing(open);
        self.inside(open, |parser| {
            let mut items = Vec::new();
            while !parser.is(close) {
                items.push(item(parser)?);
                if !parser.eat(",") && !parser.is(close) {
                    return parser.expected(&format!("`,` or `{close}`"));
                }
            }
            Ok(items)
        })
    }

    /// Items in braces, each ending at a line end or a separator. After a mistake it goes on with
    /// the next line, and fails at the end.
    pub(super) fn lines<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let closer = self.token(0).closer;
        let is_closed = self.is_closed();
        self.inside("{", |parser| {
            let mut items = Vec::new();
            let mut has_mistake = false;
            while !parser.is("}") && parser.at < closer {
                if parser.eat(separator) {
                    continue;
                }
                let start = parser.at;
                match parser.line(separator, &mut item) {
                    Ok(item) => items.push(item),
                    // Every later line of the file would be taken for a bad item.
                    Err(Reported) if !is_closed => return Err(Reported),
                    Err(Reported) => {
                        has_mistake = true;
                        parser.skip_line(start, closer);
                    }
                }
            }
            if has_mistake {
                Err(Reported)
            } else {
                Ok(items)
            }
        })
    }

    /// Like [`lines`](Self::lines), where the braces may be left out if there are no items.
    pub(super) fn optional_lines<T>(
        &mut self,
        item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        if !self.is("{") {
            return Ok(Vec::new());
        }
        self.lines(",", item)
    }

    fn line<T>(&mut self, separator: &str, item: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.line_ends_expression = true;
        let item = item(self)?;
        if self.starts_line(0) || self.is_any(&[separator, "}"]) || self.is_end() {
            return Ok(item);
        }
        self.expected(&format!("a line end, `{separator}` or `}}`"))
    }

    /// Goes from `start` to the next line that begins outside any bracket, or at most to `closer`.
    fn skip_line(&mut self, start: usize, closer: usize) {
        self.at = start;
        loop {
            self.at = (self.token(0).closer + 1).min(closer);
            if self.at == closer || self.starts_line(0) {
                return;
            }
        }
    }

    /// Whether the bracket that opens here is closed before the text ends.
    fn is_closed(&self) -> bool {
        self.tokens[self.token(0).closer].kind != TokenKind::End
    }

    /// Something in brackets, where neither a line end nor a bar ends an expression.
    pub(super) fn inside<T>(
        &mut self,
        open: &str,
        content: impl FnOnce(&mut Self) -> Parsed<T>,
    ) -> Parsed<T> {
        let opener = self.span();
        let is_closed = self.is_closed();
        self.expect(open)?;

        let line_ends_expression = mem::take(&mut self.line_ends_expression);
        let bar_ends_expression = mem::take(&mut self.bar_ends_expression);
        let content = self.nested(content);
        self.line_ends_expression = line_ends_expression;
        self.bar_ends_expression = bar_ends_expression;
        let content = content?;

        if !is_closed && self.is_end() {
            return self.refuse(opener, &format!("this `{open}` is never closed"));
        }
        self.expect(closing(open))?;
        Ok(content)
    }

    /// Something that counts as one level deeper.
    pub(super) fn nested<T>(&mut self, content: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth == limits::SYNTAX_NESTING {
            let message = format!("this nests more than {} deep", limits::SYNTAX_NESTING);
            return self.refuse(self.span(), &message);
        }
        self.depth += 1;
        let content = content(self);
        self.depth -= 1;
        content
    }
}

fn closing(open: &str) -> &'static str {
    match open {
        "(" => ")",
        "[" => "]",
        _ => "}",
    }
}
