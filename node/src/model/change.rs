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
        let kind = match (&change.before, &change.after) {
            (None, _) => "created",
            (_, None) => "deleted",
            _ => "updated",
        };
        let element = change.after.as_ref().or(change.before.as_ref());
        let id = element.map(|element| element.id().clone());
        record([
            ("change", kind.into()),
            ("id", id.clone().into()),
            ("home", id.as_ref().map(ElementId::home).into()),
            ("before", state(change.before, change.ends_before)),
            ("after", state(change.after, change.ends_after)),
        ])
    }
}

/// An element on one side of a change: its type, its attributes and, for an edge, its ends.
fn state(element: Option<Element>, ends: Option<[ElementId; 2]>) -> Value {
    let Some(element) = element else {
        return Value::Null;
    };
    let mut fields = vec![
        ("type", element.type_name().into()),
        ("attributes", Value::Map(element.attributes().into())),
    ];
    if let Some([source, target]) = ends {
        fields.push(("from", source.into()));
        fields.push(("to", target.into()));
    }
    record(fields)
}
