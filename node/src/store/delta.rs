//! Elements as they were before a change and after it, for those who watch.

use pleach_schema::HomeId;

use crate::datum::{Datum, Slot};
use crate::error::Result;
use crate::store::change::{Change, Difference};
use crate::store::graph::{Graph, Ident};
use crate::store::layout::Kind;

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
        let values = self
            .before
            .iter()
            .chain(&self.after)
            .flat_map(|image| &image.values);
        size_of::<Self>() + values.map(Datum::bytes).sum::<usize>()
    }

    /// In this order an edge comes after its ends, and goes before them.
    pub(crate) fn rank(&self) -> u8 {
        match (&self.before, &self.after) {
            (None, Some(new)) => u8::from(new.ends.is_some()),
            (Some(old), None) => 3 + u8::from(old.ends.is_none()),
            _ => 2,
        }
    }
}

impl Graph {
    fn image(&self, slot: Slot) -> Image {
        let values = self
            .layout
            .info(self.kind(slot))
            .fields
            .iter()
            .map(|field| self.get(slot, field.column));
        Image {
            kind: self.kind(slot),
            ends: self.end_idents(slot),
            values: values.collect(),
        }
    }

    /// Replays a transaction, and tells what it did unless that concerns more than `most` elements.
    pub(crate) fn apply_noting(
        &mut self,
        changes: &[Change],
        most: usize,
    ) -> Result<Option<Vec<Delta>>> {
        let touched = changes.iter().filter_map(|change| match *change {
            Change::Create { number, .. }
            | Change::Reshape { number, .. }
            | Change::Set { number, .. }
            | Change::Add { number, .. }
            | Change::Delete(Ident {
                home: HomeId::LOCAL,
                number,
            }) => Some(number),
            _ => None,
        });
        let mut numbers: Vec<u64> = touched.collect();
        numbers.sort_unstable();
        numbers.dedup();
        let image = |graph: &Graph, number| {
            graph
                .find(Ident {
                    home: HomeId::LOCAL,
                    number,
                })
                .map(|it| graph.image(it))
        };
        let begun = |&number: &u64| Delta {
            number,
            before: image(self, number),
            after: None,
        };
        let mut deltas =
            (numbers.len() <= most).then(|| numbers.iter().map(begun).collect::<Vec<_>>());
        self.apply(changes.iter().map(Ok))?;
        deltas
            .iter_mut()
            .flatten()
            .for_each(|delta| delta.after = image(self, delta.number));
        Ok(deltas)
    }

    pub(crate) fn deltas<'a>(
        &'a self,
        base: &'a Graph,
        difference: &'a Difference,
    ) -> impl Iterator<Item = Delta> + 'a {
        let assigned = difference.assigned.iter().map(|it| it.0);
        let updated: std::collections::BTreeSet<Slot> = assigned
            .chain(difference.reshaped.iter().copied())
            .collect();
        let all = difference
            .created
            .iter()
            .map(move |&slot| (slot, None, Some(self)));
        let all = all.chain(
            updated
                .into_iter()
                .map(move |slot| (slot, Some(base), Some(self))),
        );
        all.chain(
            difference
                .deleted
                .iter()
                .map(move |&slot| (slot, Some(base), None)),
        )
        .filter_map(|(slot, old, new)| {
            let Ident { home, number } = new.or(old)?.ident(slot);
            let [before, after] = [old, new].map(|graph| graph.map(|graph| graph.image(slot)));
            (home == HomeId::LOCAL).then_some(Delta {
                number,
                before,
                after,
            })
        })
    }
}
