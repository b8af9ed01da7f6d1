//! Grouping, aggregation and `DISTINCT`, which is grouping without aggregations.

use foldhash::fast::RandomState;
use indexmap::IndexSet;

use crate::datum::{Accumulator, Aggregator, Datum, Equivalent};
use crate::engine::Workspace;
use crate::engine::instruction::{Aggregation, Register, Seeds};
use crate::engine::machine::{Registers, RunState};
use crate::error::Result;

/// The memory of a group beyond its key and its accumulators.
const GROUP_BYTES: usize = 48;
/// Clearing an index costs its capacity, which a nested statement would pay for every outer row. So
/// a larger one is dropped.
const KEPT_CAPACITY: usize = 64;

/// Groups, in the order in which they first appeared.
#[derive(Default)]
pub(crate) struct Groups {
    /// The one group of an aggregation without keys is not in here, and costs no hashing.
    keys: IndexSet<Equivalent, RandomState>,
    /// Those of each group lie side by side.
    accumulators: Vec<Accumulator>,
    /// The group that is given out next.
    next: usize,
    bytes: usize,
}

struct FoundGroup {
    position: usize,
    is_new: bool,
}

impl Groups {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn clear(&mut self) {
        if self.keys.capacity() > KEPT_CAPACITY {
            self.keys = IndexSet::default();
        }
        self.keys.clear();
        self.accumulators.clear();
        self.bytes = 0;
    }

    /// Each group has `width` accumulators.
    #[inline]
    fn find_or_add(&mut self, key: &[Datum], width: usize) -> FoundGroup {
        if key.is_empty() {
            if !self.accumulators.is_empty() {
                return FoundGroup {
                    position: 0,
                    is_new: false,
                };
            }
        } else if let Some(position) = self.keys.get_index_of(&Equivalent(key)) {
            return FoundGroup {
                position,
                is_new: false,
            };
        }

        self.accumulators
            .resize_with(self.accumulators.len() + width, Accumulator::default);
        let key_bytes: usize = key.iter().map(Datum::bytes).sum();
        self.bytes += GROUP_BYTES + key_bytes + width * size_of::<Accumulator>();
        if key.is_empty() && width > 0 {
            return FoundGroup {
                position: 0,
                is_new: true,
            };
        }
        let (position, is_new) = self.keys.insert_full(Equivalent(key.into()));
        FoundGroup { position, is_new }
    }

    pub(crate) fn each_value(&self, visit: &mut impl FnMut(&Datum)) {
        for Equivalent(key) in &self.keys {
            for value in key {
                visit(value);
            }
        }
        for accumulator in &self.accumulators {
            accumulator.each_value(&mut *visit);
        }
    }
}

impl Registers {
    /// Whether the key in the scratch values comes for the first time.
    #[inline]
    pub(crate) fn is_distinct(&mut self, at: usize, state: &mut RunState) -> bool {
        let groups = &mut self.groups[at];
        let bytes_before = groups.bytes;
        let group = groups.find_or_add(&self.scratch, 0);
        state.held_bytes += groups.bytes - bytes_before;
        self.scratch.clear();
        group.is_new
    }

    /// Adds the row to the group whose key is in the scratch values, and returns the bytes that are
    /// kept of it.
    #[inline]
    pub(crate) fn accumulate(
        &mut self,
        at: usize,
        aggregations: &[Aggregation],
        space: &mut Workspace,
    ) -> Result<usize> {
        let bytes_before = self.groups[at].bytes;
        let group = self.groups[at].find_or_add(&self.scratch, aggregations.len());
        self.scratch.clear();

        let first = group.position * aggregations.len();
        for (offset, aggregation) in aggregations.iter().enumerate() {
            let Aggregation {
                aggregator,
                distinct,
                ref args,
            } = *aggregation;
            let Some(value) = args.first() else {
                self.groups[at].accumulators[first + offset].add_rows(1)?;
                continue;
            };
            let value = self.evaluate(value, space)?;
            let second = match args.get(1) {
                Some(second) => self.evaluate(second, space)?,
                None => Datum::Null,
            };
            let groups = &mut self.groups[at];
            let accumulator = &mut groups.accumulators[first + offset];
            groups.bytes += accumulator.add(aggregator, distinct, value, second)?;
        }
        Ok(self.groups[at].bytes - bytes_before)
    }

    /// Adds the groups that must exist even without rows, and goes to the first group.
    pub(crate) fn begin_groups(&mut self, at: usize, seeds: Seeds, width: usize) {
        let groups = &mut self.groups[at];
        groups.next = 0;
        match seeds {
            Seeds::None => {}
            Seeds::One => {
                groups.find_or_add(&[], width);
            }
            Seeds::Rows(table) => {
                // The number of an outer row lies in a word register, and so reads as an element.
                for row in 0..self.tables[table].len() {
                    groups.find_or_add(&[Datum::element(row)], width);
                }
            }
        }
    }

    pub(crate) fn next_group(
        &mut self,
        at: usize,
        keys: &[Register],
        results: &[(Aggregator, Register)],
    ) -> Result<bool> {
        let position = self.groups[at].next;
        let first = position * results.len();
        if first >= self.groups[at].accumulators.len() {
            return Ok(false);
        }
        self.groups[at].next += 1;

        for (column, &register) in keys.iter().enumerate() {
            let Equivalent(key) = &self.groups[at].keys[position];
            self.put(register, key[column].clone());
        }
        for (offset, &(aggregator, register)) in results.iter().enumerate() {
            let accumulator = std::mem::take(&mut self.groups[at].accumulators[first + offset]);
            self.put(register, accumulator.finish(aggregator)?);
        }
        Ok(true)
    }
}
