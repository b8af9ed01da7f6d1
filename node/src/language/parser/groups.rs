//! Lists and brackets.

use super::*;

impl Parser<'_> {
    /// One or more items with a separator between them.
    pub(super) fn separated<T>(
        &mut self,
        by: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(by) {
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
        self.inside(open, |parser| {
            let mut items = Vec::new();
            while !parser.is(closing(open)) {
                items.push(item(parser)?);
                if !parser.eat(",") && !parser.is(closing(open)) {
                    return parser.expected(&format!("`,` or `{}`", closing(open)));
                }
            }
            Ok(items)
        })
    }

    /// Items in braces, each ending at a line end or a separator. After a mistake it goes on with
    /// the next line.
    pub(super) fn lines<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let close = self.token(0).closer;
        self.inside("{", |parser| {
            let (mut items, mut outcome) = (Vec::new(), Ok(()));
            while !parser.is("}") && parser.at < close {
                if parser.eat(separator) {
                    continue;
                }
                let start = parser.at;
                parser.by_lines = true;
                let parsed = item(parser).and_then(|item| {
                    let has_ended = parser.token(0).starts_line
                        || parser.is_any_at(0, &[separator, "}"])
                        || parser.is_end();
                    if has_ended {
                        Ok(item)
                    } else {
                        parser.expected(&format!("a line end, `{separator}` or `}}`"))
                    }
                });
                match parsed {
                    Ok(item) => items.push(item),
                    // Without the closing brace, every later line of the file would be taken for a
                    // bad item.
                    Err(Reported) if parser.tokens[close].kind == TokenKind::End => {
                        return Err(Reported);
                    }
                    Err(Reported) => {
                        outcome = Err(Reported);
                        parser.at = start;
                        parser.skip_line(close);
                    }
                }
            }
            outcome.map(|()| items)
        })
    }

    pub(super) fn skip_line(&mut self, close: usize) {
        loop {
            self.at = (self.token(0).closer + 1).min(close);
            if self.at == close || self.token(0).starts_line {
                return;
            }
        }
    }

    pub(super) fn inside<T>(
        &mut self,
        open: &str,
        content: impl FnOnce(&mut Self) -> Parsed<T>,
    ) -> Parsed<T> {
        let (opener, closer) = (self.span(), self.token(0).closer);
        self.expect(open)?;
        let outer = (
            std::mem::take(&mut self.by_lines),
            std::mem::take(&mut self.bar_ends),
        );
        let content = self.nested(content);
        (self.by_lines, self.bar_ends) = outer;
        let content = content?;
        if !self.is(closing(open)) && self.tokens[closer].kind == TokenKind::End && self.is_end() {
            return self.refuse(opener, &format!("this `{open}` is never closed"), "");
        }
        self.expect(closing(open)).map(|()| content)
    }

    pub(super) fn nested<T>(&mut self, content: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth == limits::SYNTAX_NESTING {
            return self.refuse(
                self.span(),
                &format!("this nests more than {} deep", limits::SYNTAX_NESTING),
                "",
            );
        }
        self.depth += 1;
        let content = content(self);
        self.depth -= 1;
        content
    }
}
