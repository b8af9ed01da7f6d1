//! What was written, with its places.
//!
//! Names are still text here. A few forms that only abbreviate others have no tree of their own,
//! since the parser spells them out.

mod expression;
mod pattern;
mod program;
mod specification;
mod statement;

pub(crate) use expression::*;
pub(crate) use pattern::*;
pub(crate) use program::*;
pub(crate) use specification::*;
pub(crate) use statement::*;

use crate::diagnostic::Span;

#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub(crate) text: String,
    pub(crate) span: Span,
}

impl Name {
    pub(crate) fn new(text: impl Into<String>, span: Span) -> Self {
        Self {
            text: text.into(),
            span,
        }
    }

    /// A name for a variable that the parser has made up.
    pub(crate) fn hidden(text: &str, span: Span) -> Self {
        Self::new(format!(" {text}"), span)
    }

    pub(crate) fn is_hidden(text: &str) -> bool {
        text.starts_with(' ')
    }
}

/// `Book` or `Publisher.Book`.
#[derive(Clone, Debug)]
pub(crate) struct Qualified {
    pub(crate) home: Option<Name>,
    pub(crate) name: Name,
}

impl Qualified {
    pub(crate) fn plain(name: Name) -> Self {
        Self { home: None, name }
    }

    pub(crate) fn span(&self) -> Span {
        let first = self.home.as_ref().unwrap_or(&self.name);
        first.span.to(self.name.span)
    }

    /// Both parts, with the dot.
    pub(crate) fn text(&self) -> String {
        match &self.home {
            Some(home) => format!("{}.{}", home.text, self.name.text),
            None => self.name.text.clone(),
        }
    }
}

/// `name AS alias`, in a `YIELD` or a `use`. Without `AS`, the two are the same.
#[derive(Clone, Debug)]
pub(crate) struct Aliased {
    pub(crate) name: Name,
    pub(crate) alias: Name,
}
