//! What a sample says about the values of an attribute, and about the ends of edges.
//!
//! Nothing is maintained as the graph changes. A sample is drawn when it is asked for, and the same
//! graph always gives the same one, so that planning is repeatable.

use std::collections::BTreeMap;

use super::graph::Graph;
use super::layout::{ColumnId, Kind, Lane, Side};
use crate::datum::{Comparison, Datum, Slot, mix};

/// The distribution of one attribute.
#[derive(Clone, Debug, Default)]
pub(crate) struct Values {
    /// The number of elements in the sample.
    pub(crate) sampled: u32,
    /// The share of elements that have a value.
    pub(crate) present: f64,
    pub(crate) distinct: f64,
    /// Sorted, and evenly spaced.
    pub(crate) quantiles: Vec<Datum>,
}

/// The elements at one side of some edges.
#[derive(Clone, Debug)]
pub(crate) struct Ends<T> {
    pub(crate) distinct: f64,
    /// The degree at the end of an average edge. With skew it is far above the average degree.
    pub(crate) crowding: f64,
    /// For each type, the share of the edges that end at one of its elements.
    pub(crate) shares: Vec<(T, f64)>,
}

/// How often each value occurs in a sorted list.
fn frequencies(sorted: &[Datum]) -> impl Iterator<Item = usize> {
    sorted
        .chunk_by(|a, b| a.order(b).is_eq())
        .map(<[Datum]>::len)
}

/// The estimator of Haas and Stokes: values that were seen once stand for those that were not seen.
fn estimate_distinct(sorted: &[Datum], population: f64) -> f64 {
    let mut different = 0.0;
    let mut once = 0.0;
    for frequency in frequencies(sorted) {
        different += 1.0;
        if frequency == 1 {
            once += 1.0;
        }
    }
    let seen = sorted.len() as f64;
    let divisor = seen - once + once * seen / population.max(1.0);
    (seen * different / divisor.max(1e-9)).max(1.0)
}

/// A number from 0 up to, and without, 1 that only looks random.
fn jitter(seed: u64, pick: u64) -> f64 {
    const BITS: u32 = 24;
    (mix(seed, pick) >> (u64::BITS - BITS)) as f64 / f64::from(1 << BITS)
}

impl Graph {
    fn count_all(&self, kinds: &[Kind]) -> u64 {
        kinds.iter().map(|&kind| u64::from(self.count(kind))).sum()
    }

    /// About this many stored elements of the kinds, spread evenly.
    pub(crate) fn sample(&self, kinds: &[Kind], size: u32) -> Vec<Slot> {
        let total = self.count_all(kinds);
        let size = u64::from(size);
        let mut sample = Vec::new();
        for &kind in kinds {
            if total <= size {
                sample.extend(self.members(kind));
                continue;
            }
            let picks = (u64::from(self.count(kind)) * size).div_ceil(total);
            for pick in 0..picks {
                // Without the jitter, a periodic attribute would show only some of its values.
                let share = (pick as f64 + jitter(total, pick)) / picks as f64;
                sample.extend(self.member_at(kind, share));
            }
        }
        sample
    }

    /// The distribution of the attribute with this name, from a sample of about `size` elements.
    pub(crate) fn values(&self, kinds: &[Kind], name: &str, size: u32) -> Values {
        let mut columns: BTreeMap<Kind, ColumnId> = BTreeMap::new();
        for &kind in kinds {
            if let Some(field) = self.layout.field(kind, name) {
                columns.insert(kind, field.column);
            }
        }

        let sample = self.sample(kinds, size);
        let mut quantiles = Vec::new();
        for &slot in &sample {
            if let Some(&column) = columns.get(&self.kind(slot)) {
                quantiles.push(self.get(slot, column));
            }
        }
        quantiles.retain(|value| !value.is_null());
        quantiles.sort_by(Datum::order);

        let present = quantiles.len() as f64 / sample.len().max(1) as f64;
        let population = present * self.count_all(kinds) as f64;
        Values {
            sampled: sample.len() as u32,
            present,
            distinct: estimate_distinct(&quantiles, population),
            quantiles,
        }
    }

    /// What stands at one side of the edges of these kinds, from a sample of about `size` of them.
    pub(crate) fn ends(&self, kinds: &[Kind], side: Side, size: u32) -> Ends<Kind> {
        let sample = self.sample(kinds, size);
        let share = 1.0 / sample.len().max(1) as f64;
        let mut shares = BTreeMap::new();
        let mut crowding = 0.0;
        // An element with `n` edges is met through each of them, and so counts `1 / n` each time.
        let mut ends_per_edge = 0.0;
        for edge in sample {
            let end = self.edges.end(edge, side);
            let mut degree = 0.0;
            for &kind in kinds {
                degree += f64::from(self.edges.degree(end, Lane { kind, side }));
            }
            crowding += share * degree;
            ends_per_edge += share / degree.max(1.0);
            *shares.entry(self.kind(end)).or_default() += share;
        }
        Ends {
            distinct: ends_per_edge * self.count_all(kinds) as f64,
            crowding,
            shares: shares.into_iter().collect(),
        }
    }
}

impl Values {
    /// The share of elements whose value passes a test. What no quantile passes is taken to be
    /// rare, not absent.
    pub(crate) fn share(&self, passes: impl Fn(&Datum) -> bool) -> f64 {
        let hits = self.quantiles.iter().filter(|value| passes(value)).count() as f64;
        self.present * hits.max(0.1) / self.quantiles.len().max(1) as f64
    }

    /// The share of elements whose value compares so with a given one.
    pub(crate) fn compared(&self, comparison: Comparison, value: &Datum) -> f64 {
        let below = self.quantiles.partition_point(|it| it.order(value).is_lt());
        let up_to = self.quantiles.partition_point(|it| it.order(value).is_le());
        // A range that the sample has missed is taken to hold half of a sampled element.
        let rare = 0.5 / f64::from(self.sampled.max(1));
        let share = match comparison {
            Comparison::Equal => self.share_equal(up_to - below),
            Comparison::Unequal => 1.0 - self.share_equal(up_to - below),
            Comparison::Less => self.share_before(below, value).max(rare),
            Comparison::LessOrEqual => self.share_before(up_to, value).max(rare),
            Comparison::Greater => (1.0 - self.share_before(up_to, value)).max(rare),
            Comparison::GreaterOrEqual => (1.0 - self.share_before(below, value)).max(rare),
        };
        self.present * share
    }

    /// The share of a value that fills so many quantiles. One that fills several is common. All
    /// others share evenly what the common ones leave.
    fn share_equal(&self, filled: usize) -> f64 {
        let count = self.quantiles.len();
        if filled > 1 {
            return filled as f64 / count as f64;
        }
        let mut common_values = 0.0;
        let mut left = count;
        for frequency in frequencies(&self.quantiles) {
            if frequency > 1 {
                common_values += 1.0;
                left -= frequency;
            }
        }
        let share_left = (left as f64).max(0.5) / count.max(1) as f64;
        share_left / (self.distinct - common_values).max(1.0)
    }

    /// The share of values before one that would be inserted at this position among the quantiles.
    fn share_before(&self, position: usize, value: &Datum) -> f64 {
        let count = self.quantiles.len();
        if position == 0 {
            return 0.0;
        }
        if position == count {
            return 1.0;
        }
        let low = &self.quantiles[position - 1];
        let high = &self.quantiles[position];
        // Only numbers can be interpolated. Anything else is taken to lie halfway.
        let within = match (low.as_float(), high.as_float(), value.as_float()) {
            (Some(low), Some(high), Some(value)) => ((value - low) / (high - low)).max(0.0),
            _ => 0.5,
        };
        (position as f64 - 1.0 + within) / (count - 1) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values_of(numbers: &[i64], distinct: f64) -> Values {
        Values {
            sampled: numbers.len() as u32,
            present: 1.0,
            distinct,
            quantiles: numbers.iter().copied().map(Datum::Int).collect(),
        }
    }

    #[test]
    fn a_range_is_interpolated_between_quantiles() {
        let values = values_of(&[0, 100, 200], 200.0);
        assert_eq!(values.compared(Comparison::Less, &Datum::Int(50)), 0.25);
        assert_eq!(values.compared(Comparison::Greater, &Datum::Int(50)), 0.75);
    }

    #[test]
    fn rare_values_share_what_the_common_ones_leave() {
        let values = values_of(&[1, 1, 1, 2], 5.0);
        assert_eq!(values.compared(Comparison::Equal, &Datum::Int(1)), 0.75);
        assert_eq!(
            values.compared(Comparison::Equal, &Datum::Int(9)),
            0.25 / 4.0
        );
    }
}
