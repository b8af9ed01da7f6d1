//! Applies one transaction's changes to a graph: to the head at commit, or from the log at a start.
//!
//! Deleted elements keep their slots until the transaction's last change. A node may be deleted
//! before its edges, and those must still find its lists.

use std::borrow::Borrow;

use super::change::Change;
use super::conflict::FactSet;
use super::difference::Difference;
use super::graph::{Graph, Ident};
use crate::datum::{Datum, NO_SLOT, Slot};
use crate::error::{Error, Result};

impl Graph {
    /// Replays one transaction. Its changes must fit this graph, which validation has seen to.
    pub(crate) fn apply(
        &mut self,
        changes: impl IntoIterator<Item = Result<impl Borrow<Change>>>,
    ) -> Result<()> {
        let mut dead = Vec::new();
        for change in changes {
            self.apply_one(change?.borrow(), &mut dead)?;
        }
        for slot in dead {
            self.free(slot);
        }
        Ok(())
    }

    /// Replays a transaction that has led from `base` to `changed`, without listing its changes
    /// first.
    pub(crate) fn apply_difference(
        &mut self,
        changed: &Graph,
        base: &Graph,
        difference: &Difference,
        reads: &FactSet,
    ) -> Result<()> {
        let mut dead = Vec::new();
        let mut outcome = Ok(());
        changed.changes(base, difference, reads, |change| {
            if outcome.is_ok() {
                outcome = self.apply_one(&change, &mut dead);
            }
        });
        for slot in dead {
            self.free(slot);
        }
        outcome
    }

    fn apply_one(&mut self, change: &Change, dead: &mut Vec<Slot>) -> Result<()> {
        match *change {
            Change::Refer(ident) => {
                let slot = match self.find(ident) {
                    Some(slot) => slot,
                    None => self.create_reference(ident)?,
                };
                self.set_loose(slot, false);
            }
            Change::Create { number, kind } => {
                let slot = self.create(kind, number)?;
                self.publish(slot);
            }
            Change::Attach { number, ends } => {
                let edge = self.require(Ident::local(number))?;
                let ends = self.require_ends(ends)?;
                self.edges.attach(edge, self.kind(edge), ends);
            }
            Change::Reshape { number, kind, ends } => {
                let ends = match ends {
                    Some(ends) => self.require_ends(ends)?,
                    None => [NO_SLOT; 2],
                };
                let slot = self.require(Ident::local(number))?;
                self.reshape(slot, kind, ends);
            }
            Change::Set {
                number,
                column,
                ref value,
            } => {
                let slot = self.require(Ident::local(number))?;
                self.set(slot, column, value.clone());
            }
            Change::Add {
                number,
                column,
                delta,
            } => {
                let slot = self.require(Ident::local(number))?;
                if let Datum::Int(old) = self.get(slot, column) {
                    self.set(slot, column, Datum::Int(old.wrapping_add(delta)));
                }
            }
            Change::Referrer {
                number,
                home,
                refers,
            } => {
                let slot = self.require(Ident::local(number))?;
                self.set_referrer(slot, home, refers);
            }
            Change::Delete(ident) => {
                let slot = self.require(ident)?;
                self.kill(slot);
                dead.push(slot);
            }
        }
        Ok(())
    }

    fn require(&self, ident: Ident) -> Result<Slot> {
        self.find(ident)
            .ok_or_else(|| Error::internal("a change names an unknown element"))
    }

    fn require_ends(&self, [source, target]: [Ident; 2]) -> Result<[Slot; 2]> {
        Ok([self.require(source)?, self.require(target)?])
    }
}
