//! What was written, with its places.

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

use pleach_schema::{Cardinality, Form};

use crate::datum::{Comparison, Function};
use crate::diagnostic::Span;

#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub(crate) text: String,
    pub(crate) span: Span,
}

/// `Book` or `Publisher.Book`.
#[derive(Clone, Debug)]
pub(crate) struct Qualified {
    pub(crate) home: Option<Name>,
    pub(crate) name: Name,
}

impl Qualified {
    pub(crate) fn span(&self) -> Span {
        self.home
            .as_ref()
            .unwrap_or(&self.name)
            .span
            .to(self.name.span)
    }
}
