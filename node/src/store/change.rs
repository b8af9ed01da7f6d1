//! Logical changes: what a transaction did, in terms of ids.
//!
//! A writer logs nothing while it works. Its changes are found at commit, by comparing the pages
//! that its fork no longer shares with its snapshot, so whatever it created and deleted again costs
//! nothing.

use std::borrow::Borrow;
use std::collections::BTreeSet;

use pleach_schema::HomeId;

use crate::datum::{Datum, Slot};
use crate::error::{Error, Result};
use crate::store::collections::paged::PAGE;
use crate::store::conflict::{Fact, FactSet};
use crate::store::graph::{Graph, Ident};
use crate::store::layout::{ColumnId, Kind};

/// A transaction's changes come in the order of these variants.
#[derive(Clone, Debug)]
pub(crate) enum Change {
    /// A reference is stored, unless it is there already.
    Refer(Ident),
    Create {
        number: u64,
        kind: Kind,
    },
    /// Gives a new edge its ends, which may be new edges themselves.
    Attach {
        number: u64,
        ends: [Ident; 2],
    },
    /// Gives an element another kind, or an edge other ends.
    Reshape {
        number: u64,
        kind: Kind,
        ends: Option<[Ident; 2]>,
    },
    Set {
        number: u64,
        column: ColumnId,
        value: Datum,
    },
    /// An increment, which commutes with others.
    Add {
        number: u64,
        column: ColumnId,
        delta: i64,
    },
    Referrer {
        number: u64,
        home: HomeId,
        refers: bool,
    },
    /// Deletes an element or drops a reference. Its edges have changes of their own.
    Delete(Ident),
}

impl Change {
    /// Roughly the memory that it takes.
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>()
            + if let Change::Set { value, .. } = self {
                value.bytes()
            } else {
                0
            }
    }
}

/// Where two versions of a graph differ.
#[derive(Default)]
pub(crate) struct Difference {
    /// Slots of the new version.
    pub(crate) created: Vec<Slot>,
    /// Slots of the old version.
    pub(crate) deleted: Vec<Slot>,
    /// Attributes of elements that both versions have.
    pub(crate) assigned: Vec<(Slot, ColumnId)>,
    /// Elements that both versions have, with another kind or other ends.
    pub(crate) reshaped: Vec<Slot>,
    pub(crate) referrers: Vec<(Slot, HomeId)>,
}

impl Difference {
    pub(crate) fn len(&self) -> usize {
        self.created.len()
            + self.deleted.len()
            + self.assigned.len()
            + self.referrers.len()
            + self.reshaped.len()
    }
}

impl Graph {
    /// Compares this graph with the one from which it was forked. Only `suspects` can have been
    /// reshaped.
    pub(crate) fn difference(&self, base: &Graph, suspects: &BTreeSet<Slot>) -> Difference {
        let mut found = Difference::default();
        let is_same = |slot: Slot| {
            base.is_stored(slot)
                && self.is_stored(slot)
                && self.numbers.at(slot) == base.numbers.at(slot)
        };
        for first in self.tags.changed_pages(&base.tags) {
            if base.tags.page(first).is_none() {
                self.list_page(first, &mut found.created);
                continue;
            }
            for slot in (first..first + PAGE).filter(|&slot| !is_same(slot)) {
                found.deleted.extend(base.is_stored(slot).then_some(slot));
                found.created.extend(self.is_stored(slot).then_some(slot));
            }
        }
        let shape = |graph: &Graph, slot: Slot| (graph.kind(slot), graph.end_idents(slot));
        found.reshaped.extend(
            suspects
                .iter()
                .filter(|&&slot| is_same(slot) && shape(self, slot) != shape(base, slot)),
        );
        for (id, (new, old)) in self.columns.iter().zip(&base.columns).enumerate() {
            new.changes(old, base.capacity(), |slot| {
                found
                    .assigned
                    .extend(is_same(slot).then_some((slot, id as ColumnId)))
            });
        }
        for (home, (new, old)) in self.referrers.iter().zip(&base.referrers).enumerate() {
            let slots = new.changed_pages(old).flat_map(|first| first..first + PAGE);
            let changed = slots.filter(|&slot| new.at(slot) != old.at(slot) && is_same(slot));
            found
                .referrers
                .extend(changed.map(|slot| (slot, HomeId::from_index(home))));
        }
        found
    }

    pub(super) fn end_idents(&self, slot: Slot) -> Option<[Ident; 2]> {
        self.layout
            .info(self.kind(slot))
            .is_edge
            .then(|| self.edges.ends(slot).map(|end| self.ident(end)))
    }

    /// The difference as changes. An attribute that changed without being read was only
    /// incremented.
    pub(crate) fn changes(
        &self,
        base: &Graph,
        difference: &Difference,
        reads: &FactSet,
        mut emit: impl FnMut(Change),
    ) {
        let number = |slot: Slot| self.numbers.at(slot);
        let info = |slot: Slot| self.layout.info(self.kind(slot));
        for &slot in &difference.created {
            emit(match self.kind(slot) {
                kind if self.layout.is_reference(kind) => Change::Refer(self.ident(slot)),
                kind => Change::Create {
                    number: number(slot),
                    kind,
                },
            });
        }
        for &slot in difference
            .created
            .iter()
            .filter(|&&slot| info(slot).is_edge)
        {
            emit(Change::Attach {
                number: number(slot),
                ends: self.edges.ends(slot).map(|end| self.ident(end)),
            });
        }
        for &slot in &difference.reshaped {
            emit(Change::Reshape {
                number: number(slot),
                kind: self.kind(slot),
                ends: self.end_idents(slot),
            });
        }
        for &slot in &difference.created {
            for column in info(slot)
                .fields
                .iter()
                .map(|it| it.column)
                .filter(|&it| !self.is_null(slot, it))
            {
                emit(Change::Set {
                    number: number(slot),
                    column,
                    value: self.get(slot, column),
                });
            }
            self.referrers(slot).for_each(|home| {
                emit(Change::Referrer {
                    number: number(slot),
                    home,
                    refers: true,
                })
            });
        }
        for &(slot, column) in &difference.assigned {
            let (number, value) = (number(slot), self.get(slot, column));
            emit(match (base.get(slot, column), &value) {
                (Datum::Int(old), Datum::Int(new))
                    if !reads.may_contain(Fact::Attribute(self.subject(slot), column)) =>
                {
                    Change::Add {
                        number,
                        column,
                        delta: new.wrapping_sub(old),
                    }
                }
                _ => Change::Set {
                    number,
                    column,
                    value,
                },
            });
        }
        for &(slot, home) in &difference.referrers {
            emit(Change::Referrer {
                number: number(slot),
                home,
                refers: self.is_referred_by(slot, home),
            });
        }
        difference
            .deleted
            .iter()
            .for_each(|&slot| emit(Change::Delete(base.ident(slot))));
    }

    /// Replays one transaction. Its changes must fit this graph, which validation has seen to.
    pub(crate) fn apply(
        &mut self,
        changes: impl IntoIterator<Item = Result<impl Borrow<Change>>>,
    ) -> Result<()> {
        let mut dead = Vec::new();
        for change in changes {
            self.apply_one(change?.borrow(), &mut dead)?;
        }
        dead.into_iter().for_each(|slot| self.free(slot));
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
        let find = |ident: Ident| {
            self.find(ident)
                .ok_or_else(|| Error::internal("a change names an unknown element"))
        };
        let own = |number: u64| {
            find(Ident {
                home: HomeId::LOCAL,
                number,
            })
        };
        match *change {
            Change::Refer(ident) => {
                let slot = self
                    .find(ident)
                    .map_or_else(|| self.create_reference(ident), Ok)?;
                self.set_loose(slot, false);
            }
            Change::Create { number, kind } => {
                let slot = self.create(kind, number)?;
                self.publish(slot);
            }
            Change::Attach { number, ends } => {
                let (edge, ends) = (own(number)?, [find(ends[0])?, find(ends[1])?]);
                self.edges.attach(edge, self.kind(edge), ends);
            }
            Change::Reshape { number, kind, ends } => {
                let ends = ends.map_or(Ok([0; 2]), |[source, target]| {
                    Result::<_>::Ok([find(source)?, find(target)?])
                })?;
                self.reshape(own(number)?, kind, ends);
            }
            Change::Set {
                number,
                column,
                ref value,
            } => self.set(own(number)?, column, value.clone()),
            Change::Add {
                number,
                column,
                delta,
            } => {
                let slot = own(number)?;
                if let Datum::Int(old) = self.get(slot, column) {
                    self.set(slot, column, Datum::Int(old.wrapping_add(delta)));
                }
            }
            Change::Referrer {
                number,
                home,
                refers,
            } => self.set_referrer(own(number)?, home, refers),
            Change::Delete(ident) => {
                let slot = find(ident)?;
                self.kill(slot);
                dead.push(slot);
            }
        }
        Ok(())
    }
}
