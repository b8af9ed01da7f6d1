//! Rewrites a pattern of the language into one that the library reads the same way.
//!
//! Letters fold by Unicode under `(?i)`, while `\d`, `\s`, `\w` and `\b` know only ASCII. The
//! library has one flag for both, so that stays on, and those four are spelled out.

use std::convert::Infallible;
use std::ops::Range;

use regex_syntax::ast::{
    self, AssertionKind, Ast, ClassPerl, ClassPerlKind, ClassSetItem, Flags, GroupKind, Span,
};

use super::invalid;
use crate::error::Result;
use crate::limits;

pub(super) fn translate(pattern: &str) -> Result<String> {
    let tree = ast::parse::Parser::new()
        .parse(pattern)
        .map_err(|it| invalid(it.kind()))?;
    let Ok(folded) = ast::visit(&tree, Folding::default());
    if folded > limits::REGEX_FOLDED_CHARACTERS {
        return Err(invalid(
            "under `(?i)`, its classes may span all of Unicode at most 100 times",
        ));
    }

    let Ok(edits) = ast::visit(
        &tree,
        Edits {
            pattern,
            found: Vec::new(),
        },
    );
    let mut text = String::new();
    let mut copied = 0;
    for Edit { range, replacement } in edits {
        text += &pattern[copied..range.start];
        text += &replacement;
        copied = range.end;
    }
    Ok(text + &pattern[copied..])
}

struct Edit {
    range: Range<usize>,
    replacement: String,
}

/// Gathers the edits that a pattern needs, from left to right.
struct Edits<'a> {
    pattern: &'a str,
    found: Vec<Edit>,
}

fn range(span: &Span) -> Range<usize> {
    span.start.offset..span.end.offset
}

impl Edits<'_> {
    fn replace(&mut self, span: &Span, replacement: String) {
        self.found.push(Edit {
            range: range(span),
            replacement,
        });
    }

    fn class(&mut self, class: &ClassPerl) {
        let name = match class.kind {
            ClassPerlKind::Digit => "digit",
            ClassPerlKind::Space => "space",
            ClassPerlKind::Word => "word",
        };
        let negation = if class.negated { "^" } else { "" };
        self.replace(&class.span, format!("[[:{negation}{name}:]]"));
    }

    /// A text is always Unicode, so the flag `u` cannot be turned off.
    fn flags(&mut self, flags: &Flags) {
        let others = self.pattern[range(&flags.span)].replace('u', "");
        self.replace(&flags.span, format!("u{}", others.trim_end_matches('-')));
    }
}

impl ast::Visitor for Edits<'_> {
    type Output = Vec<Edit>;
    type Err = Infallible;

    fn finish(self) -> Result<Self::Output, Infallible> {
        Ok(self.found)
    }

    fn visit_pre(&mut self, node: &Ast) -> Result<(), Infallible> {
        use AssertionKind::{EndLine, EndText, StartLine, StartText};
        match node {
            Ast::ClassPerl(class) => self.class(class),
            Ast::Flags(set) => self.flags(&set.flags),
            Ast::Group(group) if let GroupKind::NonCapturing(flags) = &group.kind => {
                self.flags(flags)
            }
            Ast::Assertion(boundary)
                if !matches!(boundary.kind, StartLine | EndLine | StartText | EndText) =>
            {
                let written = &self.pattern[range(&boundary.span)];
                self.replace(&boundary.span, format!("(?-u:{written})"));
            }
            _ => {}
        }
        Ok(())
    }

    fn visit_class_set_item_pre(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        if let ClassSetItem::Perl(class) = item {
            self.class(class);
        }
        Ok(())
    }
}

/// Counts the characters whose case the library may fold. It takes them one by one, and cannot be
/// interrupted.
#[derive(Default)]
struct Folding {
    ignores_case: bool,
    /// Each bracket and each operator around a range folds it again.
    depth: usize,
    characters: usize,
}

impl ast::Visitor for Folding {
    type Output = usize;
    type Err = Infallible;

    fn finish(self) -> Result<usize, Infallible> {
        Ok(if self.ignores_case {
            self.characters
        } else {
            0
        })
    }

    fn visit_pre(&mut self, node: &Ast) -> Result<(), Infallible> {
        let flags = match node {
            Ast::Flags(set) => Some(&set.flags),
            Ast::Group(group) => group.flags(),
            _ => None,
        };
        if let Some(flags) = flags
            && flags.flag_state(ast::Flag::CaseInsensitive) == Some(true)
        {
            self.ignores_case = true;
        }
        Ok(())
    }

    fn visit_class_set_item_pre(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        let all = char::MAX as usize;
        let width = match item {
            ClassSetItem::Range(range) => range.end.c as usize - range.start.c as usize,
            ClassSetItem::Bracketed(class) if class.negated => all,
            ClassSetItem::Perl(class) if class.negated => all,
            ClassSetItem::Ascii(class) if class.negated => all,
            _ => 0,
        };
        self.characters = self.characters.saturating_add(width * (self.depth + 1));
        if let ClassSetItem::Bracketed(_) = item {
            self.depth += 1;
        }
        Ok(())
    }

    fn visit_class_set_item_post(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        if let ClassSetItem::Bracketed(_) = item {
            self.depth -= 1;
        }
        Ok(())
    }

    fn visit_class_set_binary_op_pre(
        &mut self,
        _: &ast::ClassSetBinaryOp,
    ) -> Result<(), Infallible> {
        self.depth += 1;
        Ok(())
    }

    fn visit_class_set_binary_op_post(
        &mut self,
        _: &ast::ClassSetBinaryOp,
    ) -> Result<(), Infallible> {
        self.depth -= 1;
        Ok(())
    }
}
