//! Which of a statement's parameters can go to PostgreSQL, and their text.
//!
//! A value only ever travels as a parameter of the statement, and never inside its SQL.

use pleach_schema::{HomeId, ValueType};

use crate::datum::{Datum, GONE};
use crate::ir::{Parameter, Type};

use crate::sql::{Fixed, Given, can_be_sent, has_only};
use crate::store::Graph;

/// What SQL is told of a parameter with these values, one for each row.
pub(crate) fn classify(parameter: &Parameter, values: &[&Datum], graph: &Graph) -> Given {
    let mut has_dead = false;
    let mut has_elements = false;
    let mut are_all_own = true;
    for value in values {
        value.each_slot(&mut |slot| {
            has_elements = true;
            has_dead |= graph.is_dead(slot);
            are_all_own &= slot != GONE && graph.home(slot) == HomeId::LOCAL;
        });
    }

    if parameter.ty.elements().is_some() {
        let are_single = values
            .iter()
            .all(|value| matches!(value, Datum::Null | Datum::Element(_)));
        let has_nulls = values.iter().any(|value| value.is_null());
        if !are_all_own || !are_single {
            return Given::Opaque;
        }
        if has_dead {
            return Given::Keys;
        }
        return Given::Elements { has_nulls };
    }
    if has_elements || !values.iter().all(|value| can_be_sent(value)) {
        return Given::Opaque;
    }
    let mut ty = parameter.ty.clone();
    if ty == Type::Any {
        ty = Type::Null;
        for value in values {
            ty = ty.unify(&Type::of(value));
        }
    }
    let Given::Values(mut known) = Given::of_type(&ty) else {
        return Given::Opaque;
    };
    if let ValueType::List(item) = &known.ty
        && !values.iter().all(|list| has_only(list, item))
    {
        return Given::Opaque;
    }
    known.are_counts = values.iter().all(|value| matches!(value, Datum::Int(0..)));
    if let Some((&first, others)) = values.split_first()
        && others.iter().all(|other| other.is_identical(first))
    {
        known.fixed = Some(Fixed::Value(first.clone()));
    }
    Given::Values(known)
}
