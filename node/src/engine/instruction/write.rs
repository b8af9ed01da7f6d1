//! The operands of the instructions that write to this application's graph.

use std::sync::Arc;

use pleach_schema::{HomeId, TypeId};

use super::{Expr, Place, Word};
use crate::datum::Function;
use crate::store::{ColumnId, Kind, Layout, Side};

#[derive(Debug)]
pub(crate) struct Creation {
    pub(crate) kind: Kind,
    pub(crate) out: Word,
    pub(crate) ends: Option<[End; 2]>,
    /// Its kind has attributes, whether or not any is given.
    pub(crate) has_fields: bool,
    pub(crate) attributes: Box<[(ColumnId, Expr)]>,
    pub(crate) place: Place,
}

/// An end of a new edge.
#[derive(Debug)]
pub(crate) struct End {
    pub(crate) element: Word,
    /// For each home that may have elements here, the names of their types.
    pub(crate) foreign: Box<[(HomeId, Arc<[String]>)]>,
    /// The type of a foreign element is only a peer's claim.
    pub(crate) verify: bool,
    /// The same instruction has created or checked the element.
    pub(crate) is_checked: bool,
}

impl End {
    /// The end of an edge type at that side. `is_claimed` says that a peer has chosen the element.
    pub(crate) fn new(
        element: Word,
        layout: &Layout,
        edge: TypeId,
        side: usize,
        is_claimed: bool,
    ) -> Self {
        let catalog = &layout.catalog;
        let roots = catalog.roots(&catalog.info(edge).ends[side].types);
        let mut foreign = Vec::new();
        for home in catalog.homes_of(&roots) {
            if home == HomeId::LOCAL {
                continue;
            }
            let types = roots.iter().map(|id| catalog.info(id));
            let names = types
                .filter(|info| info.home == home)
                .map(|info| info.name.clone());
            foreign.push((home, names.collect()));
        }
        Self {
            element,
            foreign: foreign.into(),
            verify: is_claimed,
            is_checked: false,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Assignment {
    pub(crate) element: Word,
    /// By kind. An element whose kind has none is left alone.
    pub(crate) columns: Box<[Option<ColumnId>]>,
    pub(crate) value: Expr,
    /// Whether the value has the column's type is only known at run time.
    pub(crate) conforms: bool,
    /// The value is added to or subtracted from the attribute, which does not count as reading it.
    pub(crate) increment: Option<Function>,
    pub(crate) place: Place,
}

impl Assignment {
    #[inline(always)]
    pub(crate) fn column_for(&self, kind: Kind) -> Option<ColumnId> {
        *self.columns.get(usize::from(kind))?
    }
}

/// `RETYPE`, `REDIRECT` or `COPY`.
#[derive(Debug)]
pub(crate) struct Reshape {
    pub(crate) element: Word,
    pub(crate) how: How,
    /// By name, since the kind of a copy is only known at run time.
    pub(crate) attributes: Box<[(Arc<str>, Expr)]>,
    pub(crate) place: Place,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum How {
    Retype(Kind),
    /// With the register of the new end.
    Redirect(Side, Word),
    /// With the register for the copy.
    Copy(Word),
}
