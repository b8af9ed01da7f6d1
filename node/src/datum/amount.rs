//! Arithmetic on decimals: exact, or an error.
//!
//! Only a division may round, since a third has no exact form. What is computed from a rounded
//! quotient may round again, so a value remembers that it is one until it is stored or given to
//! `round`.

use std::ops::Deref;

use rust_decimal::Decimal;

use super::Function;
use super::arithmetic::decimal_overflow;
use crate::error::{Result, refuse};

/// A decimal while a call computes with it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Amount {
    pub(crate) value: Decimal,
    pub(crate) is_rounded: bool,
}

impl<T: Into<Decimal>> From<T> for Amount {
    fn from(value: T) -> Self {
        Self {
            value: value.into(),
            is_rounded: false,
        }
    }
}

impl Deref for Amount {
    type Target = Decimal;

    fn deref(&self) -> &Decimal {
        &self.value
    }
}

/// How often `factor` divides a number that is not zero.
fn multiplicity(mut number: i128, factor: i128) -> u32 {
    let mut count = 0;
    while number % factor == 0 {
        number /= factor;
        count += 1;
    }
    count
}

/// The digits after the point that the true sum needs.
fn places_of_sum(a: Decimal, b: Decimal) -> u32 {
    let a = a.normalize();
    let b = b.normalize();
    if a.scale() != b.scale() {
        // The last digit of the longer one has nothing to cancel it.
        return a.scale().max(b.scale());
    }
    match a.mantissa() + b.mantissa() {
        0 => 0,
        sum => a.scale().saturating_sub(multiplicity(sum, 10)),
    }
}

/// The digits after the point that the true product needs.
fn places_of_product(a: Decimal, b: Decimal) -> u32 {
    if a.is_zero() || b.is_zero() {
        return 0;
    }
    let in_both = |factor| multiplicity(a.mantissa(), factor) + multiplicity(b.mantissa(), factor);
    let trailing_zeros = in_both(2).min(in_both(5));
    (a.scale() + b.scale()).saturating_sub(trailing_zeros)
}

/// The library drops digits from the end when a result has too many, so its scale tells whether any
/// mattered.
fn is_exact(operator: Function, a: Decimal, b: Decimal, result: Decimal) -> bool {
    let kept = result.scale();
    match operator {
        Function::Add => kept >= a.scale().max(b.scale()) || kept >= places_of_sum(a, b),
        Function::Subtract => is_exact(Function::Add, a, -b, result),
        Function::Multiply => kept >= a.scale() + b.scale() || kept >= places_of_product(a, b),
        // A quotient is exact if multiplying it back is, and gives the dividend.
        Function::Divide => match result.checked_mul(b) {
            Some(back) => back == a && is_exact(Function::Multiply, result, b, back),
            None => false,
        },
        _ => true,
    }
}

/// The digits after the point that a result shows at least, so that 1.50 + 0 is 1.50.
fn least_scale(operator: Function, a: Decimal, b: Decimal) -> u32 {
    match operator {
        Function::Multiply => (a.scale() + b.scale()).min(Decimal::MAX_SCALE),
        Function::Divide => a.scale(),
        _ => a.scale().max(b.scale()),
    }
}

impl Amount {
    /// Zero has no sign.
    fn new(value: Decimal, is_rounded: bool) -> Self {
        let value = if value.is_zero() { value.abs() } else { value };
        Self { value, is_rounded }
    }

    pub(super) fn exact(value: Decimal) -> Self {
        Self::new(value, false)
    }

    /// Another value that is as certain as this one.
    pub(super) fn with(self, value: Decimal) -> Self {
        Self::new(value, self.is_rounded)
    }

    /// `operator` is one of `+`, `-`, `*`, `/` and `%`.
    pub(super) fn apply(self, operator: Function, other: Amount) -> Result<Amount> {
        let a = self.value;
        let b = other.value;
        let result = match operator {
            Function::Add => a.checked_add(b),
            Function::Subtract => a.checked_sub(b),
            Function::Multiply => a.checked_mul(b),
            _ if b.is_zero() => refuse!(Arithmetic, "division by zero"),
            Function::Divide => a.checked_div(b).map(|it| it.normalize()),
            _ => a.checked_rem(b),
        };
        let mut result = result.ok_or_else(decimal_overflow)?;

        let mut is_rounded = self.is_rounded || other.is_rounded;
        if !is_rounded && !is_exact(operator, a, b, result) {
            if operator != Function::Divide {
                refuse!(
                    Arithmetic,
                    "the exact result has more than the 28 digits of a Decimal: `round` an operand"
                );
            }
            is_rounded = true;
        }

        // The library drops the scale when an operand is zero.
        let scale = least_scale(operator, a, b);
        if result.scale() < scale {
            result.rescale(scale);
        }
        Ok(Self::new(result, is_rounded))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_comes_from_a_rounded_quotient_may_round() {
        let third = Amount::from(1).apply(Function::Divide, 3.into()).unwrap();
        assert!(third.is_rounded);
        assert!(third.apply(Function::Multiply, third).is_ok());

        let stored = Amount::exact(third.value);
        assert!(stored.apply(Function::Multiply, stored).is_err());
    }
}
