//! Which of a statement's parameters can go to PostgreSQL, and their text.
//!
//! A value only ever travels as a parameter of the statement, and never inside its SQL.

use pleach_schema::HomeId;

use crate::datum::{Datum, GONE};
use crate::ir::{Parameter, Type};
use crate::sql::Given;
use crate::store::Graph;

/// What SQL is told of a parameter with these values, one for each row. Nothing if it holds
/// elements in a way that only the engine can follow.
pub(super) fn classify(parameter: &Parameter, values: &[&Datum], graph: &Graph) -> Option<Given> {
    let mut has_elements = false;
    let mut are_all_own = true;
    for value in values {
        value.each_slot(&mut |slot| {
            has_elements = true;
            are_all_own &= slot != GONE && graph.home(slot) == HomeId::LOCAL;
        });
    }

    if parameter.ty.elements().is_some() {
        let are_single = values
            .iter()
            .all(|value| matches!(value, Datum::Null | Datum::Element(_)));
        let has_nulls = values.iter().any(|value| value.is_null());
        return (are_all_own && are_single).then_some(Given::Elements { has_nulls });
    }
    if has_elements {
        return None;
    }
    if !values.iter().all(|value| can_be_sent(value)) {
        return Some(Given::Opaque);
    }
    if parameter.ty != Type::Any {
        return Some(Given::of_type(&parameter.ty));
    }
    let mut common = Type::Null;
    for value in values {
        common = common.unify(&Type::of(value));
    }
    Some(Given::of_type(&common))
}

/// PostgreSQL has no character zero, and no year zero or below.
fn can_be_sent(value: &Datum) -> bool {
    match value {
        Datum::Date(_) | Datum::DateTime(_) => !value.to_string().starts_with(['-', '+', '0']),
        Datum::Text(_) | Datum::List(_) => !as_text(value).is_some_and(|text| text.contains('\0')),
        _ => true,
    }
}

/// A value as PostgreSQL reads it from text. Nothing for null.
pub(super) fn as_text(value: &Datum) -> Option<String> {
    match value {
        Datum::Null => None,
        Datum::List(items) => {
            let items: Vec<String> = items.iter().map(as_array_item).collect();
            Some(format!("{{{}}}", items.join(",")))
        }
        other => Some(other.to_string()),
    }
}

fn as_array_item(item: &Datum) -> String {
    match as_text(item) {
        Some(text) => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
        None => "NULL".to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_becomes_an_array_in_which_text_stays_text() {
        let items = vec![Datum::text("NULL"), Datum::Null, Datum::text(r#"a","b\"#)];
        let text = as_text(&Datum::list(items).unwrap());
        assert_eq!(text.unwrap(), r#"{"NULL",NULL,"a\",\"b\\"}"#);
    }
}
