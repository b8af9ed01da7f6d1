//! Elements as they were before a change and after it, for subscribers and traces.
//!
//! Only the application's own elements are shown. References and referrers are bookkeeping.

use std::collections::BTreeSet;

use pleach_schema::HomeId;

use super::change::Change;
use super::difference::Difference;
use super::graph::{Graph, Ident};
use super::layout::Kind;
use crate::datum::{Datum, Slot};
use crate::error::Result;

/// An element at one moment, apart from any graph.
pub(crate) struct Image {
    pub(crate) kind: Kind,
    pub(crate) ends: Option<[Ident; 2]>,
    /// One for each field of its kind.
    pub(crate) values: Box<[Datum]>,
}

/// What has become of one of the application's own elements.
pub(crate) struct Delta {
    pub(crate) number: u64,
    pub(crate) before: Option<Image>,
    pub(crate) after: Option<Image>,
}

impl Delta {
    pub(crate) fn bytes(&self) -> usize {
        let mut bytes = size_of::<Self>();
        for image in self.before.iter().chain(&self.after) {
            bytes += image.values.iter().map(Datum::bytes).sum::<usize>();
        }
        bytes
    }

    /// In this order an edge comes after its ends, and goes before them.
    pub(crate) fn rank(&self) -> u8 {
        match (&self.before, &self.after) {
            (None, Some(created)) if created.ends.is_none() => 0,
            (None, Some(_)) => 1,
            (Some(deleted), None) if deleted.ends.is_some() => 3,
            (Some(_), None) => 4,
            _ => 2,
        }
    }

    /// Nothing for a reference.
    fn between(slot: Slot, before: Option<&Graph>, after: Option<&Graph>) -> Option<Self> {
        let Ident { home, number } = after.or(before)?.ident(slot);
        if home != HomeId::LOCAL {
            return None;
        }
        Some(Self {
            number,
            before: before.map(|graph| graph.image(slot)),
            after: after.map(|graph| graph.image(slot)),
        })
    }
}

/// The numbers of the elements whose images the changes alter, each once and in order.
fn touched_numbers(changes: &[Change]) -> Vec<u64> {
    let mut numbers = Vec::new();
    for change in changes {
        match *change {
            Change::Create { number, .. }
            | Change::Reshape { number, .. }
            | Change::Set { number, .. }
            | Change::Add { number, .. } => numbers.push(number),
            Change::Delete(ident) if ident.home == HomeId::LOCAL => numbers.push(ident.number),
            _ => {}
        }
    }
    numbers.sort_unstable();
    numbers.dedup();
    numbers
}

impl Graph {
    fn image(&self, slot: Slot) -> Image {
        let fields = &self.kind_info(slot).fields;
        Image {
            kind: self.kind(slot),
            ends: self.end_idents(slot),
            values: fields
                .iter()
                .map(|field| self.get(slot, field.column))
                .collect(),
        }
    }

    fn image_by_number(&self, number: u64) -> Option<Image> {
        let slot = self.find(Ident::local(number))?;
        Some(self.image(slot))
    }

    /// Replays a transaction, and tells what it did unless that concerns more than `most` elements.
    pub(crate) fn apply_noting(
        &mut self,
        changes: &[Change],
        most: usize,
    ) -> Result<Option<Vec<Delta>>> {
        let numbers = touched_numbers(changes);
        if numbers.len() > most {
            self.apply(changes.iter().map(Ok))?;
            return Ok(None);
        }

        let mut deltas = Vec::with_capacity(numbers.len());
        for number in numbers {
            deltas.push(Delta {
                number,
                before: self.image_by_number(number),
                after: None,
            });
        }
        self.apply(changes.iter().map(Ok))?;
        for delta in &mut deltas {
            delta.after = self.image_by_number(delta.number);
        }
        Ok(Some(deltas))
    }

    /// What has been created since `base`, then what has been updated, then what has been deleted.
    pub(crate) fn deltas<'a>(
        &'a self,
        base: &'a Graph,
        difference: &'a Difference,
    ) -> impl Iterator<Item = Delta> + 'a {
        let Difference {
            created,
            deleted,
            assigned,
            reshaped,
            ..
        } = difference;
        let assigned = assigned.iter().map(|&(slot, _)| slot);
        let updated: BTreeSet<Slot> = assigned.chain(reshaped.iter().copied()).collect();

        let old = Some(base);
        let new = Some(self);
        let created = created
            .iter()
            .filter_map(move |&slot| Delta::between(slot, None, new));
        let updated = updated
            .into_iter()
            .filter_map(move |slot| Delta::between(slot, old, new));
        let deleted = deleted
            .iter()
            .filter_map(move |&slot| Delta::between(slot, old, None));
        created.chain(updated).chain(deleted)
    }
}
