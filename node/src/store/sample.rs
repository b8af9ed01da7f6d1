//! What a sample says about the values of an attribute, and about the ends of edges.

use std::collections::BTreeMap;

use crate::datum::{Comparison, Datum, Slot, mix};
use crate::store::graph::Graph;
use crate::store::layout::{Kind, Lane, Side};

#[derive(Clone, Debug, Default)]
pub(crate) struct Values {
    pub(crate) sampled: u32,
    /// The share of elements that have a value.
    pub(crate) present: f64,
    pub(crate) distinct: f64,
    /// Sorted, and evenly spaced.
    pub(crate) quantiles: Vec<Datum>,
}

#[derive(Clone, Debug)]
pub(crate) struct Ends<T> {
    pub(crate) distinct: f64,
    /// The degree at the end of an average edge. With skew it is far above the average degree.
    pub(crate) crowding: f64,
    pub(crate) shares: Vec<(T, f64)>,
}

impl Graph {
    /// About this many stored elements of the kinds, spread evenly. The same graph gives the same
    /// ones.
    pub(crate) fn sample(&self, kinds: &[Kind], size: u32) -> Vec<Slot> {
        let total: u64 = kinds.iter().map(|&kind| u64::from(self.count(kind))).sum();
        let of_kind = |&kind: &Kind| -> Vec<Slot> {
            if total <= size.into() {
                return self.members(kind).collect();
            }
            let picks = (u64::from(self.count(kind)) * u64::from(size)).div_ceil(total);
            // Without the jitter, a periodic attribute would show only some of its values.
            let share = |pick: u64| {
                (pick as f64 + (mix(total, pick) >> 40) as f64 / f64::from(1 << 24)) / picks as f64
            };
            (0..picks)
                .filter_map(|pick| self.member_at(kind, share(pick)))
                .collect()
        };
        kinds.iter().flat_map(of_kind).collect()
    }

    pub(crate) fn values(&self, kinds: &[Kind], name: &str, size: u32) -> Values {
        let sample = self.sample(kinds, size);
        let columns: BTreeMap<Kind, u32> = kinds
            .iter()
            .filter_map(|&kind| Some((kind, self.layout.field(kind, name)?.column)))
            .collect();
        let values = sample
            .iter()
            .filter_map(|&slot| Some(self.get(slot, *columns.get(&self.kind(slot))?)));
        let mut quantiles: Vec<Datum> = values.filter(|value| !value.is_null()).collect();
        quantiles.sort_by(Datum::order);
        let runs: Vec<usize> = quantiles
            .chunk_by(|a, b| a.order(b).is_eq())
            .map(<[Datum]>::len)
            .collect();
        let (seen, once) = (
            quantiles.len() as f64,
            runs.iter().filter(|&&run| run == 1).count() as f64,
        );
        let present = seen / sample.len().max(1) as f64;
        let all = present
            * kinds
                .iter()
                .map(|&kind| f64::from(self.count(kind)))
                .sum::<f64>();
        // The estimator of Haas and Stokes: values that were seen once stand for those that were
        // not seen.
        let distinct =
            seen * runs.len() as f64 / (seen - once + once * seen / all.max(1.0)).max(1e-9);
        Values {
            sampled: sample.len() as u32,
            present,
            distinct: distinct.max(1.0),
            quantiles,
        }
    }

    pub(crate) fn ends(&self, kinds: &[Kind], side: Side, size: u32) -> Ends<Kind> {
        let (sample, mut shares) = (self.sample(kinds, size), BTreeMap::new());
        let (share, mut crowding, mut sparseness) = (1.0 / sample.len().max(1) as f64, 0.0, 0.0);
        for end in sample
            .into_iter()
            .map(|edge| self.edges.ends(edge)[side as usize])
        {
            let degree: f64 = kinds
                .iter()
                .map(|&kind| f64::from(self.edges.degree(end, Lane { kind, side })))
                .sum();
            (crowding, sparseness) = (
                crowding + share * degree,
                sparseness + share / degree.max(1.0),
            );
            *shares.entry(self.kind(end)).or_default() += share;
        }
        let distinct = sparseness
            * kinds
                .iter()
                .map(|&kind| f64::from(self.count(kind)))
                .sum::<f64>();
        Ends {
            distinct,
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
        let all = &self.quantiles;
        let [below, up_to] = [false, true].map(|or_equal| {
            all.partition_point(|it| it.order(value).is_lt() || or_equal && it.order(value).is_eq())
        });
        let equal = || match up_to - below {
            // A value that fills several quantiles is common. All others share the rest.
            0 | 1 => {
                let common: Vec<usize> = all
                    .chunk_by(|a, b| a.order(b).is_eq())
                    .map(<[Datum]>::len)
                    .filter(|&run| run > 1)
                    .collect();
                let rest = (all.len() - common.iter().sum::<usize>()) as f64;
                rest.max(0.5)
                    / all.len().max(1) as f64
                    / (self.distinct - common.len() as f64).max(1.0)
            }
            run => run as f64 / all.len() as f64,
        };
        let less = |position: usize| {
            let around = position.checked_sub(1).and_then(|at| {
                Some([
                    all[at].as_float()?,
                    all.get(position)?.as_float()?,
                    value.as_float()?,
                ])
            });
            let within = around
                .map_or(0.5, |[low, high, value]| (value - low) / (high - low))
                .max(0.0);
            if position == 0 || position == all.len() {
                f64::from(position > 0)
            } else {
                (position as f64 - 1.0 + within) / (all.len() - 1) as f64
            }
        };
        let rare = 0.5 / f64::from(self.sampled.max(1));
        self.present
            * match comparison {
                Comparison::Equal => equal(),
                Comparison::Unequal => 1.0 - equal(),
                Comparison::Less => less(below).max(rare),
                Comparison::LessOrEqual => less(up_to).max(rare),
                Comparison::Greater => (1.0 - less(up_to)).max(rare),
                Comparison::GreaterOrEqual => (1.0 - less(below)).max(rare),
            }
    }
}
