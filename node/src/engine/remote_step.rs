//! What one home asks another to do within an attempt.
//!
//! These are the steps as the sender sees them. On the wire each becomes an
//! [`Action`](pleach_protocol::message::Action) of the same name, which says what its receiver
//! does.

use std::any::Any;
use std::sync::Arc;

use pleach_schema::{HomeId, ValueType};

use super::Rows;
use super::instruction::Gauge;
use crate::datum::Datum;
use crate::error::{Code, Error};
use crate::store::KindSet;

/// What a value from a peer must be.
#[derive(Clone, Debug)]
pub(crate) enum Shape {
    Any,
    Value(ValueType),
    List(Box<Shape>),
    Map(Vec<(Arc<str>, Shape)>),
    Element(KindSet),
}

#[derive(Debug)]
pub(crate) struct RemoteStep {
    pub(crate) home: HomeId,
    /// Orders the steps of an attempt over all homes.
    pub(crate) stamp: u64,
    /// The sender may yet backtrack over it.
    pub(crate) undoable: bool,
    pub(crate) task: Task,
    /// The task is done for each of them.
    pub(crate) rows: Rows,
    /// Nothing goes on here until it has been answered.
    pub(crate) is_awaited: bool,
    /// Its results may be handed on in parts.
    pub(crate) streams: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Task {
    Block {
        text: Arc<str>,
        /// For the application's own tables, the block as the compiler has it.
        for_tables: Option<Arc<dyn Any + Send + Sync>>,
        /// The name and the shape of each column.
        results: Arc<[(String, Shape)]>,
        writes: bool,
        /// Its home may call others while it runs.
        nests: bool,
        /// Its home may refuse it for a repeated key. That error must come even if the write is
        /// taken back.
        may_clash: bool,
        /// If each row must have a result: what is missing otherwise.
        required: Option<Arc<str>>,
        gauge: Option<Arc<Gauge>>,
    },
    /// This application now has edges to the elements, which must have one of these types.
    Refer(Arc<[String]>),
    /// It has no more edges to the elements or, without rows, to any of that home.
    Release,
    /// Asks whether a plain delete of the elements would leave an edge dangling.
    Dangling,
    Delete {
        detach: bool,
    },
    /// Tells a home that refers to these elements of ours that they are gone.
    Deleted,
    /// The same, for elements that have another type now.
    Retyped,
    /// Runs the repairs of the home's constraints.
    Repair,
    /// Asks what the attempt has changed there, for a trace.
    Report {
        is_whole: bool,
    },
    /// Asks a home of tables for the SQL of a block.
    Explain(Arc<str>),
    /// Asks for a digest of the elements to which we are on record as referring.
    Referred,
    /// Takes back the steps whose stamps lie in `from..to`.
    Undo {
        from: u64,
        to: u64,
    },
}

impl Task {
    /// A block that only reads, and only at its own home.
    pub(crate) fn query(
        text: &str,
        results: impl IntoIterator<Item = (&'static str, Shape)>,
    ) -> Self {
        let results = results
            .into_iter()
            .map(|(name, shape)| (name.to_owned(), shape));
        Task::Block {
            text: text.into(),
            for_tables: None,
            results: results.collect(),
            writes: false,
            nests: false,
            may_clash: false,
            required: None,
            gauge: None,
        }
    }

    /// The error for an argument that names no element.
    pub(crate) fn missing(what: &str, given: &Datum) -> Error {
        Error::new(Code::UnknownKey, format!("{what} {}", given.quoted()))
    }

    /// Whether it is answered by one row of one value, of any shape.
    pub(crate) fn is_question(&self) -> bool {
        matches!(
            self,
            Task::Report { .. } | Task::Explain(_) | Task::Referred
        )
    }

    pub(crate) fn is_undo(&self) -> bool {
        matches!(self, Task::Undo { .. })
    }

    pub(crate) fn writes(&self) -> bool {
        match self {
            Task::Block { writes, .. } => *writes,
            Task::Dangling => false,
            other => !other.is_question(),
        }
    }

    /// Whether its home may call others. Those must have had all earlier steps first.
    pub(crate) fn nests(&self) -> bool {
        match self {
            Task::Block { nests, .. } => *nests,
            Task::Delete { .. } | Task::Deleted | Task::Retyped | Task::Repair => true,
            _ => false,
        }
    }

    pub(super) fn may_clash(&self) -> bool {
        matches!(
            self,
            Task::Block {
                may_clash: true,
                ..
            }
        )
    }

    pub(crate) fn gauge(&self) -> Option<&Gauge> {
        match self {
            Task::Block { gauge, .. } => gauge.as_deref(),
            _ => None,
        }
    }

    /// Whether the rows of both can go in one step.
    pub(super) fn can_join(&self, other: &Task) -> bool {
        match (self, other) {
            (Task::Block { text: a, .. }, Task::Block { text: b, .. }) => Arc::ptr_eq(a, b),
            (Task::Refer(a), Task::Refer(b)) => a == b,
            (Task::Release, Task::Release) | (Task::Retyped, Task::Retyped) => true,
            _ => false,
        }
    }

    /// Whether it may be done before an `earlier` task at the same home, with the same result.
    pub(super) fn may_overtake(&self, earlier: &Task) -> bool {
        matches!(
            (self, earlier),
            (Task::Refer(_), Task::Block { .. }) | (_, Task::Refer(_))
        )
    }
}
