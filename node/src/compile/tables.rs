//! What the application's own tables can do in one block.
//!
//! An application of existing tables is compiled as if those were another home. Unlike a peer, they
//! cannot run every block. What they cannot run is taken apart like anything else that cannot
//! travel, and so the engine asks them for what it visits, a batch at a time.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use pleach_schema::HomeId;

use super::sites::Sites;
use crate::ir::{Expr, Op, Routine, Variables};

/// A block for the application's own tables, which need not read it from its text.
#[derive(Debug)]
#[cfg_attr(not(feature = "postgres"), allow(dead_code))]
pub(crate) struct TableBlock {
    pub(crate) routine: Routine,
    /// The peer on whose behalf it runs, and whose view it has.
    pub(crate) asker: Option<String>,
    /// What the database has worked out about it, and keeps for the next time.
    pub(crate) prepared: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl TableBlock {
    pub(crate) fn new(routine: Routine, asker: Option<&str>) -> Arc<Self> {
        Arc::new(Self {
            routine,
            asker: asker.map(str::to_owned),
            prepared: OnceLock::new(),
        })
    }

    /// The engine knows no language, and so carries it without its type.
    pub(crate) fn carried(block: &Arc<dyn Any + Send + Sync>) -> Arc<Self> {
        let block = block.clone().downcast();
        block.expect("the compiler gives it nothing else")
    }
}

pub(crate) trait TableAbilities: Sync {
    /// Whether the operators can be one block. Their free variables are its parameters.
    fn can_run(&self, ops: &[Op], variables: &Variables) -> bool;
}

impl Sites<'_> {
    pub(super) fn is_tables(self, home: HomeId) -> bool {
        self.compiler.view.tables == Some(home)
    }

    /// Whether the home can run a block of `earlier` operators and then `later` ones. A peer can
    /// run any.
    pub(super) fn can_run(self, home: HomeId, earlier: &[Op], later: &[Op]) -> bool {
        match self.compiler.tables {
            Some(tables) if self.is_tables(home) => {
                tables.can_run(&[earlier, later].concat(), self.variables)
            }
            _ => true,
        }
    }

    /// Whether the home can compute a value while it writes. Tables write all rows at once, so a
    /// search there would not see the writes of the earlier rows.
    pub(super) fn computes_for_write(self, value: &Expr, home: HomeId) -> bool {
        self.runs_at(value, home) && !(self.is_tables(home) && value.searches())
    }
}
