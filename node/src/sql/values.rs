//! Values as the text in which they go to PostgreSQL and come back.

use pleach_schema::ValueType;

use crate::datum::{Datum, parse_cell};
use crate::error::Result;

/// The most digits that a `Decimal` has after its point.
const DECIMAL_SCALE: usize = 28;

/// PostgreSQL has no character zero, and no year zero or below.
pub(crate) fn can_be_sent(value: &Datum) -> bool {
    match value {
        Datum::Date(_) | Datum::DateTime(_) => {
            let text = value.to_string();
            !text.starts_with(['-', '+']) && !text.starts_with("0000")
        }
        Datum::Text(text) => !text.contains('\0'),
        Datum::List(items) => items.iter().all(can_be_sent),
        _ => true,
    }
}

/// A value as PostgreSQL reads it from text. Nothing for null.
pub(crate) fn as_text(value: &Datum) -> Option<String> {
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

/// Whether a column may hold what is no value of this type, such as `infinity` or a new label.
pub(super) fn may_not_fit(ty: &ValueType) -> bool {
    !matches!(
        ty,
        ValueType::Bool | ValueType::Int | ValueType::Float | ValueType::String
    )
}

/// Reads a cell of a result. A wide `numeric` pads its values with more zeros than a `Decimal` has
/// room for, and those are dropped.
pub(crate) fn from_text(text: &str, wanted: &ValueType) -> Result<Datum> {
    let mut item_type = wanted;
    while let ValueType::List(inner) = item_type {
        item_type = inner;
    }
    if *item_type != ValueType::Decimal || text.len() <= DECIMAL_SCALE {
        return parse_cell(text, wanted);
    }
    let mut shortened = String::new();
    for part in text.split_inclusive([',', ']']) {
        let number = part.trim_end_matches([',', ']']);
        shortened += without_padding(number);
        shortened += &part[number.len()..];
    }
    parse_cell(&shortened, wanted)
}

fn without_padding(number: &str) -> &str {
    let digits = number.bytes().filter(u8::is_ascii_digit).count();
    let is_below_one = number.trim_start_matches(['[', '-']).starts_with('0');
    if digits - usize::from(is_below_one) <= DECIMAL_SCALE || !number.contains('.') {
        return number;
    }
    number.trim_end_matches('0').trim_end_matches('.')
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
