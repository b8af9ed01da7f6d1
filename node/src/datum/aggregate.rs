//! The aggregating functions.
//!
//! An [`Accumulator`] takes the values of one group one at a time. All but `COLLECT { … }` pass
//! over nulls. A count, a sum and an extreme need constant memory. The others keep every value, and
//! do their work at the end.

use foldhash::fast::RandomState;
use indexmap::IndexSet;

use super::arithmetic::{binary, int_overflow};
use super::{Datum, Equivalent, Function, check_size};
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

    /// Empty for `List`, which is not written as a function.
    pub(crate) fn name(self) -> &'static str {
        let found = Self::NAMES
            .into_iter()
            .find(|&(_, aggregator)| aggregator == self);
        found.map_or("", |(name, _)| name)
    }

    fn takes_only_numbers(self) -> bool {
        use Aggregator::{Collect, Count, List, Max, Min};
        !matches!(self, Count | Min | Max | Collect | List)
    }
}

/// The state of one aggregating function for one group.
#[derive(Debug, Default)]
pub(crate) struct Accumulator {
    count: i64,
    /// Integers are summed wide, so that the order of the rows cannot decide whether the sum
    /// overflows.
    int_sum: i128,
    /// The sum of what is no integer, the extreme so far, or the wanted percentile.
    value: Datum,
    /// It is boxed, since there is an accumulator for each group, and most keep nothing.
    kept: Option<Box<Kept>>,
}

#[derive(Debug, Default)]
struct Kept {
    items: Vec<Datum>,
    item_bytes: usize,
    /// For `DISTINCT`.
    seen: IndexSet<Equivalent<[Datum; 1]>, RandomState>,
}

impl Accumulator {
    /// Counts rows, for `count(*)`.
    #[inline]
    pub(crate) fn add_rows(&mut self, rows: i64) -> Result<()> {
        self.count = self.count.checked_add(rows).ok_or_else(int_overflow)?;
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
        if value.is_null() && aggregator != Aggregator::List {
            return Ok(0);
        }
        if distinct && !self.is_first_time(&value) {
            return Ok(0);
        }
        if aggregator.takes_only_numbers() && !value.is_number() {
            refuse_publicly!(
                Value,
                "`{}` does not take {}",
                aggregator.name(),
                value.kind()
            );
        }

        self.count += 1;
        let bytes = value.bytes();
        let mut growth = 0;
        match aggregator {
            Aggregator::Count => {}
            Aggregator::Sum | Aggregator::Average => self.add_to_sum(value)?,
            Aggregator::Min | Aggregator::Max => {
                let wants_less = aggregator == Aggregator::Min;
                if self.value.is_null() || value.order(&self.value).is_lt() == wants_less {
                    growth = bytes.saturating_sub(self.value.bytes());
                    self.value = value;
                }
            }
            _ => {
                self.keep(value)?;
                self.value = second;
                return Ok(bytes);
            }
        }
        // The set of those seen holds the value, and about as much again.
        Ok(if distinct { 2 * bytes } else { growth })
    }

    fn is_first_time(&mut self, value: &Datum) -> bool {
        self.kept
            .get_or_insert_default()
            .seen
            .insert(Equivalent([value.clone()]))
    }

    #[inline]
    fn add_to_sum(&mut self, value: Datum) -> Result<()> {
        if let Datum::Int(int) = value {
            self.int_sum += i128::from(int);
        } else if self.value.is_null() {
            self.value = value;
        } else {
            self.value = binary(Function::Add, &self.value, &value)?;
        }
        Ok(())
    }

    fn keep(&mut self, value: Datum) -> Result<()> {
        let kept = self.kept.get_or_insert_default();
        kept.item_bytes += value.bytes();
        check_size(kept.item_bytes)?;
        kept.items.push(value);
        Ok(())
    }

    pub(crate) fn finish(mut self, aggregator: Aggregator) -> Result<Datum> {
        let count = self.count;
        match aggregator {
            Aggregator::Count => Ok(Datum::Int(count)),
            Aggregator::Min | Aggregator::Max => Ok(self.value),
            Aggregator::Sum => self.sum(),
            Aggregator::Collect | Aggregator::List => Datum::list(self.take_items()),
            Aggregator::SampleDeviation => Ok(deviation(&self.take_items(), count - 1)),
            Aggregator::PopulationDeviation => Ok(deviation(&self.take_items(), count)),
            // The others have no value for no rows.
            _ if count == 0 => Ok(Datum::Null),
            Aggregator::Average => self.average(),
            Aggregator::DiscretePercentile => {
                let share = self.wanted_share()?;
                let mut items = self.take_sorted_items();
                let rank = (share * items.len() as f64).ceil() as usize;
                Ok(items.swap_remove(rank.max(1) - 1))
            }
            Aggregator::ContinuousPercentile => {
                let share = self.wanted_share()?;
                Ok(interpolate(&self.take_sorted_items(), share))
            }
        }
    }

    fn sum(&self) -> Result<Datum> {
        let ints = i64::try_from(self.int_sum).map_err(|_| int_overflow())?;
        if self.value.is_null() {
            return Ok(Datum::Int(ints));
        }
        binary(Function::Add, &self.value, &Datum::Int(ints))
    }

    fn average(&self) -> Result<Datum> {
        // Integers alone have an average even if their sum overflows.
        if self.value.is_null() {
            return Ok(Datum::Float(self.int_sum as f64 / self.count as f64));
        }
        binary(Function::Divide, &self.sum()?, &Datum::Int(self.count))
    }

    fn wanted_share(&self) -> Result<f64> {
        match self.value.as_float() {
            Some(share) if (0.0..=1.0).contains(&share) => Ok(share),
            _ => refuse!(Value, "a percentile lies between 0 and 1"),
        }
    }

    fn take_items(&mut self) -> Vec<Datum> {
        match self.kept.take() {
            Some(kept) => kept.items,
            None => Vec::new(),
        }
    }

    fn take_sorted_items(&mut self) -> Vec<Datum> {
        let mut items = self.take_items();
        interrupt::heavy_if(items.len() > limits::HEAVY_ITEMS, || {
            items.sort_by(|a, b| {
                interrupt::check();
                a.order(b)
            });
        });
        items
    }

    pub(crate) fn each_value(&self, mut visit: impl FnMut(&Datum)) {
        visit(&self.value);
        let Some(kept) = &self.kept else {
            return;
        };
        for item in &kept.items {
            visit(item);
        }
        for Equivalent([value]) in &kept.seen {
            visit(value);
        }
    }
}

fn deviation(numbers: &[Datum], degrees_of_freedom: i64) -> Datum {
    if degrees_of_freedom <= 0 {
        return Datum::Float(0.0);
    }
    let floats = || numbers.iter().filter_map(Datum::as_float);
    let mean = floats().sum::<f64>() / numbers.len() as f64;
    let squares: f64 = floats().map(|number| (number - mean).powi(2)).sum();
    Datum::Float((squares / degrees_of_freedom as f64).sqrt())
}

/// The value at this share of the way through some sorted numbers, of which there is at least one.
fn interpolate(numbers: &[Datum], share: f64) -> Datum {
    let number_at = |at: f64| {
        numbers[at as usize]
            .as_float()
            .expect("only numbers are kept")
    };
    let at = share * (numbers.len() - 1) as f64;
    let low = number_at(at.floor());
    let high = number_at(at.ceil());
    Datum::Float(low + (high - low) * at.fract())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn aggregate(aggregator: Aggregator, values: &[i64]) -> Result<String> {
        let mut accumulator = Accumulator::default();
        for &value in values {
            accumulator.add(aggregator, false, Datum::Int(value), Datum::Float(0.25))?;
        }
        Ok(accumulator.finish(aggregator)?.to_string())
    }

    #[test]
    fn a_sum_may_overflow_on_its_way() {
        assert_eq!(
            aggregate(Aggregator::Sum, &[i64::MAX, 5, -i64::MAX]).unwrap(),
            "5"
        );
        assert!(aggregate(Aggregator::Sum, &[i64::MAX, 5]).is_err());
    }

    #[test]
    fn only_the_continuous_percentile_interpolates() {
        assert_eq!(
            aggregate(Aggregator::ContinuousPercentile, &[20, 10]).unwrap(),
            "12.5"
        );
        assert_eq!(
            aggregate(Aggregator::DiscretePercentile, &[20, 10]).unwrap(),
            "10"
        );
    }
}
