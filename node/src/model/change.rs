//! Committed changes, as users see them.

use pleach_schema::{Element, ElementId, Value};

use crate::datum::record;

/// What one transaction has done in one application.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Commit {
    /// The cursor after it.
    pub cursor: String,
    /// It is the same in every application that the transaction has changed.
    pub timestamp: u64,
    /// An edge comes after its ends, and goes before them. Nothing if they were too many to list.
    pub changes: Option<Vec<Change>>,
}

/// What has become of a node or an edge.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// Nothing if it was created.
    pub before: Option<Element>,
    /// Nothing if it was deleted.
    pub after: Option<Element>,
    /// The source and the target that an edge had.
    pub ends_before: Option<[ElementId; 2]>,
    /// Those that it has.
    pub ends_after: Option<[ElementId; 2]>,
}

/// A map of `change`, `id`, `home`, `before` and `after`, as the manual describes it for HTTP.
impl From<Change> for Value {
    fn from(change: Change) -> Self {
        let Change {
            before,
            after,
            ends_before,
            ends_after,
        } = change;
        let id = after
            .as_ref()
            .or(before.as_ref())
            .map(|element| element.id().clone());
        let word = if before.is_none() {
            "created"
        } else if after.is_none() {
            "deleted"
        } else {
            "updated"
        };
        let state = |element: Option<Element>, ends: Option<[ElementId; 2]>| {
            let ends = ["from", "to"]
                .into_iter()
                .zip(ends.into_iter().flatten().map(Value::from));
            let own = |it: &Element| {
                [
                    ("type", it.type_name().into()),
                    ("attributes", Value::Map(it.attributes().into())),
                ]
            };
            Value::from(element.map(|it| record(own(&it).into_iter().chain(ends))))
        };
        record([
            ("change", word.into()),
            ("id", id.clone().into()),
            ("home", id.as_ref().map(ElementId::home).into()),
            ("before", state(before, ends_before)),
            ("after", state(after, ends_after)),
        ])
    }
}
