//! Arithmetic on decimals: exact, or an error.
//!
//! Only a division may round, since a third has no exact form. What is computed from a rounded
//! quotient may round again, so a value remembers that it is one until it is stored or given to
//! `round`.

use rust_decimal::Decimal;

use super::Function;
use super::arithmetic::overflow;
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

impl std::ops::Deref for Amount {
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
    let (a, b) = (a.normalize(), b.normalize());
    match a.mantissa() + b.mantissa() {
        // The last digit of the longer one has nothing to cancel it.
        _ if a.scale() != b.scale() => a.scale().max(b.scale()),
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
    (a.scale() + b.scale()).saturating_sub(in_both(2).min(in_both(5)))
}

/// The library drops digits from the end when a result has too many, so its scale tells whether any
/// mattered.
fn is_exact(operator: Function, a: Decimal, b: Decimal, result: Decimal) -> bool {
    let kept = result.scale();
    match operator {
        Function::Add => kept >= a.scale().max(b.scale()) || kept >= places_of_sum(a, b),
        Function::Subtract => is_exact(Function::Add, a, -b, result),
        Function::Multiply => kept >= a.scale() + b.scale() || kept >= places_of_product(a, b),
        Function::Divide => result
            .checked_mul(b)
            .is_some_and(|back| back == a && is_exact(Function::Multiply, result, b, back)),
        _ => true,
    }
}

impl Amount {
    /// Another value that is as certain as this one. Zero has no sign.
    pub(super) fn with(self, value: Decimal) -> Self {
        Self {
            value: if value.is_zero() { value.abs() } else { value },
            ..self
        }
    }

    pub(super) fn apply(self, operator: Function, other: Amount) -> Result<Amount> {
        let (a, b) = (self.value, other.value);
        let wider = a.scale().max(b.scale());
        let (result, scale) = match operator {
            Function::Add => (a.checked_add(b), wider),
            Function::Subtract => (a.checked_sub(b), wider),
            Function::Multiply => (
                a.checked_mul(b),
                (a.scale() + b.scale()).min(Decimal::MAX_SCALE),
            ),
            _ if b.is_zero() => refuse!(Arithmetic, "division by zero"),
            Function::Divide => (a.checked_div(b).map(|it| it.normalize()), a.scale()),
            _ => (a.checked_rem(b), wider),
        };
        let mut result = result.ok_or_else(|| overflow("a Decimal"))?;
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
        if result.scale() < scale {
            result.rescale(scale);
        }
        Ok(Self {
            value: result,
            is_rounded,
        }
        .with(result))
    }
}
