//! The aggregating functions.

use indexmap::IndexSet;

use super::{Datum, Equivalent, Function, arithmetic, check_limit};
use crate::error::{Result, refuse, refuse_publicly};
use crate::{interrupt, limits};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Aggregator {
    Count,
    Sum,
    Average,
    Min,
    Max,
    Collect,
    /// Like `Collect`, and it keeps nulls, as `COLLECT { … }` does.
    List,
    SampleDeviation,
    PopulationDeviation,
    ContinuousPercentile,
    DiscretePercentile,
}

impl Aggregator {
    pub(crate) const NAMES: [(&str, Aggregator); 10] = [
        ("count", Aggregator::Count),
        ("sum", Aggregator::Sum),
        ("avg", Aggregator::Average),
        ("min", Aggregator::Min),
        ("max", Aggregator::Max),
        ("collect", Aggregator::Collect),
        ("stDev", Aggregator::SampleDeviation),
        ("stDevP", Aggregator::PopulationDeviation),
        ("percentileCont", Aggregator::ContinuousPercentile),
        ("percentileDisc", Aggregator::DiscretePercentile),
    ];

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES
            .iter()
            .find(|it| it.1 == self)
            .map_or("", |it| it.0)
    }
}

/// The state of one aggregating function for one group.
#[derive(Debug, Default)]
pub(crate) struct Accumulator {
    count: i64,
    /// Integers are summed wide, so that the order of the rows cannot decide whether the sum
    /// overflows.
    whole: i128,
    /// The sum of what is no integer, the extreme so far, or the wanted percentile.
    value: Datum,
    kept: Option<Box<Kept>>,
}

#[derive(Debug, Default)]
struct Kept {
    items: Vec<Datum>,
    seen: IndexSet<Equivalent<[Datum; 1]>, foldhash::fast::RandomState>,
    bytes: usize,
}

impl PartialEq for Equivalent<[Datum; 1]> {
    fn eq(&self, other: &Self) -> bool {
        self.0[0].is_equivalent(&other.0[0])
    }
}

impl Eq for Equivalent<[Datum; 1]> {}

impl Accumulator {
    /// Counts rows, for `count(*)`.
    #[inline]
    pub(crate) fn add_rows(&mut self, rows: i64) -> Result<()> {
        self.count = self
            .count
            .checked_add(rows)
            .ok_or_else(|| arithmetic::overflow("an Int"))?;
        Ok(())
    }

    /// Takes one row's arguments, and returns the bytes that it keeps of them.
    pub(crate) fn add(
        &mut self,
        aggregator: Aggregator,
        distinct: bool,
        value: Datum,
        second: Datum,
    ) -> Result<usize> {
        let is_skipped = value.is_null() && aggregator != Aggregator::List;
        if is_skipped
            || distinct
                && !self
                    .kept
                    .get_or_insert_default()
                    .seen
                    .insert(Equivalent([value.clone()]))
        {
            return Ok(0);
        }
        let bytes = value.bytes();
        self.count += 1;
        match (aggregator, value) {
            (Aggregator::Count, _) => {}
            (Aggregator::Min | Aggregator::Max, value) => {
                if self.value.is_null()
                    || value.order(&self.value).is_lt() == (aggregator == Aggregator::Min)
                {
                    let growth = bytes.saturating_sub(self.value.bytes());
                    self.value = value;
                    return Ok(if distinct { 2 * bytes } else { growth });
                }
            }
            (_, value)
                if !matches!(aggregator, Aggregator::Collect | Aggregator::List)
                    && !value.is_number() =>
            {
                refuse_publicly!(
                    Value,
                    "`{}` does not take {}",
                    aggregator.name(),
                    value.kind()
                )
            }
            (Aggregator::Sum | Aggregator::Average, Datum::Int(value)) => {
                self.whole += i128::from(value)
            }
            (Aggregator::Sum | Aggregator::Average, value) if self.value.is_null() => {
                self.value = value
            }
            (Aggregator::Sum | Aggregator::Average, value) => {
                self.value = arithmetic::binary(Function::Add, &self.value, &value)?;
            }
            (_, value) => {
                let kept = self.kept.get_or_insert_default();
                kept.bytes += bytes;
                check_limit(kept.bytes)?;
                kept.items.push(value);
                self.value = second;
                return Ok(bytes);
            }
        }
        Ok(if distinct { 2 * bytes } else { 0 })
    }

    pub(crate) fn finish(self, aggregator: Aggregator) -> Result<Datum> {
        let sum = || {
            let whole = Datum::Int(
                self.whole
                    .try_into()
                    .map_err(|_| arithmetic::overflow("an Int"))?,
            );
            if self.value.is_null() {
                Ok(whole)
            } else {
                arithmetic::binary(Function::Add, &self.value, &whole)
            }
        };
        match aggregator {
            Aggregator::Count => Ok(Datum::Int(self.count)),
            Aggregator::Min | Aggregator::Max => Ok(self.value),
            Aggregator::Sum => sum(),
            Aggregator::Collect | Aggregator::List => {
                Datum::list(self.kept.map(|kept| kept.items).unwrap_or_default())
            }
            Aggregator::SampleDeviation | Aggregator::PopulationDeviation => {
                let numbers = || {
                    self.kept
                        .iter()
                        .flat_map(|kept| &kept.items)
                        .filter_map(Datum::as_float)
                };
                let mean = numbers().sum::<f64>() / self.count as f64;
                let degrees = self.count - i64::from(aggregator == Aggregator::SampleDeviation);
                let squares: f64 = numbers().map(|number| (number - mean).powi(2)).sum();
                Ok(Datum::Float(if degrees > 0 {
                    (squares / degrees as f64).sqrt()
                } else {
                    0.0
                }))
            }
            _ if self.count == 0 => Ok(Datum::Null),
            Aggregator::Average if self.value.is_null() => {
                Ok(Datum::Float(self.whole as f64 / self.count as f64))
            }
            Aggregator::Average => {
                arithmetic::binary(Function::Divide, &sum()?, &Datum::Int(self.count))
            }
            Aggregator::ContinuousPercentile | Aggregator::DiscretePercentile => {
                let Some(share) = self
                    .value
                    .as_float()
                    .filter(|share| (0.0..=1.0).contains(share))
                else {
                    refuse!(Value, "a percentile lies between 0 and 1")
                };
                let mut items = self.kept.map(|kept| kept.items).unwrap_or_default();
                interrupt::heavy_if(items.len() > limits::HEAVY_ITEMS, || {
                    items.sort_by(|a, b| {
                        interrupt::check();
                        a.order(b)
                    });
                });
                if aggregator == Aggregator::DiscretePercentile {
                    return Ok(items
                        .swap_remove(((share * items.len() as f64).ceil() as usize).max(1) - 1));
                }
                let at = share * (items.len() - 1) as f64;
                let [low, high] = [at.floor(), at.ceil()]
                    .map(|at| items[at as usize].as_float().unwrap_or_default());
                Ok(Datum::Float(low + (high - low) * at.fract()))
            }
        }
    }

    pub(crate) fn each_value(&self, mut visit: impl FnMut(&Datum)) {
        visit(&self.value);
        for kept in self.kept.iter() {
            kept.items
                .iter()
                .chain(kept.seen.iter().map(|seen| &seen.0[0]))
                .for_each(&mut visit);
        }
    }
}
