//! Grouping, aggregation and `DISTINCT`.

use indexmap::IndexSet;

use crate::datum::{Accumulator, Aggregator, Datum, Equivalent};
use crate::engine::instruction::{Aggregation, Register, Seeds};
use crate::engine::machine::frame::Registers;
use crate::engine::workspace::Workspace;
use crate::error::Result;

/// Groups, in the order in which they first appeared.
#[derive(Default)]
pub(in crate::engine) struct Groups {
    keys: IndexSet<Equivalent, foldhash::fast::RandomState>,
    accumulators: Vec<Accumulator>,
    next: usize,
    pub(in crate::engine) bytes: usize,
}

impl Groups {
    pub(in crate::engine) fn clear(&mut self) {
        // Clearing a large index costs its size, which a nested statement would pay for every outer
        // row.
        if self.keys.capacity() > 64 {
            self.keys = IndexSet::default();
        }
        self.keys.clear();
        self.accumulators.clear();
        self.bytes = 0;
    }

    /// The position of the group, which has `width` accumulators, and whether it is new.
    #[inline]
    pub(in crate::engine) fn find(&mut self, key: &[Datum], width: usize) -> (usize, bool) {
        let known = if key.is_empty() {
            (!self.accumulators.is_empty()).then_some(0)
        } else {
            self.keys.get_index_of(&Equivalent(key))
        };
        if let Some(position) = known {
            return (position, false);
        }
        self.accumulators
            .resize_with(self.accumulators.len() + width, Accumulator::default);
        self.bytes +=
            48 + key.iter().map(Datum::bytes).sum::<usize>() + width * size_of::<Accumulator>();
        if key.is_empty() && width > 0 {
            (0, true)
        } else {
            self.keys.insert_full(Equivalent(key.into()))
        }
    }

    pub(in crate::engine) fn each_value(&self, visit: &mut impl FnMut(&Datum)) {
        self.keys
            .iter()
            .flat_map(|key| &key.0)
            .for_each(&mut *visit);
        self.accumulators
            .iter()
            .for_each(|accumulator| accumulator.each_value(&mut *visit));
    }
}

impl Registers {
    /// Adds the row to the group whose key is in the scratch values.
    #[inline]
    pub(in crate::engine) fn accumulate(
        &mut self,
        at: usize,
        aggregations: &[Aggregation],
        space: &mut Workspace,
    ) -> Result<()> {
        let first = self.groups[at].find(&self.scratch, aggregations.len()).0 * aggregations.len();
        self.scratch.clear();
        for (offset, aggregation) in aggregations.iter().enumerate() {
            let Some(value) = aggregation.args.first() else {
                self.groups[at].accumulators[first + offset].add_rows(1)?;
                continue;
            };
            let value = self.evaluate(value, space)?;
            let second = aggregation
                .args
                .get(1)
                .map(|second| self.evaluate(second, space))
                .transpose()?
                .unwrap_or_default();
            let groups = &mut self.groups[at];
            groups.bytes += groups.accumulators[first + offset].add(
                aggregation.aggregator,
                aggregation.distinct,
                value,
                second,
            )?;
        }
        Ok(())
    }

    pub(in crate::engine) fn seed(&mut self, at: usize, seeds: Seeds, width: usize) {
        let groups = &mut self.groups[at];
        groups.next = 0;
        match seeds {
            Seeds::None => {}
            Seeds::One => drop(groups.find(&[], width)),
            Seeds::Rows(table) => (0..self.tables[table].len)
                .for_each(|row| _ = groups.find(&[Datum::element(row)], width)),
        }
    }

    pub(in crate::engine) fn next_group(
        &mut self,
        at: usize,
        keys: &[Register],
        results: &[(Aggregator, Register)],
    ) -> Result<bool> {
        let position = self.groups[at].next;
        if position * results.len() >= self.groups[at].accumulators.len() {
            return Ok(false);
        }
        self.groups[at].next += 1;
        for (column, &register) in keys.iter().enumerate() {
            self.put(register, self.groups[at].keys[position].0[column].clone());
        }
        for (offset, &(aggregator, register)) in results.iter().enumerate() {
            let accumulator = std::mem::take(
                &mut self.groups[at].accumulators[position * results.len() + offset],
            );
            self.put(register, accumulator.finish(aggregator)?);
        }
        Ok(true)
    }
}
