//! Reads JSON Lines: one object for each row.
//!
//! Any sequence of JSON values is taken, however it is spread over lines, and a list stands for its
//! items. So an ordinary `.json` file that holds a list of objects is read too.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde_json::{Map, Value as Json};

use super::Sheet;
use super::column_type::{ColumnType, DeclaredTypes, Scalar};
use super::heading::NULLS_COLUMN;
use super::sheet::{Field, Record};
use super::spelling::dates::WrittenDate;
use crate::failure::{Failure, Result};

/// The field that gives a row its type, in a file that holds several types.
pub const TYPE_FIELD: &str = ":TYPE";

/// Gives one sheet for each value of [`TYPE_FIELD`], and one for the rows without it.
pub fn read(file: &str, text: &str) -> Result<Vec<Sheet>> {
    let text = with_line_feeds(text);
    let mut rows_by_type: BTreeMap<Option<String>, Rows> = BTreeMap::new();
    let mut values = serde_json::Deserializer::from_str(&text).into_iter::<Json>();
    let mut line = 1;
    let mut counted_up_to = 0;
    loop {
        let start = text.len() - text[values.byte_offset()..].trim_start().len();
        line += text[counted_up_to..start].matches('\n').count() as u64;
        counted_up_to = start;

        let objects = match values.next() {
            None => break,
            Some(Err(error)) => return Err(syntax_error(file, &error)),
            Some(Ok(Json::Array(items))) => items,
            Some(Ok(value)) => vec![value],
        };
        for object in objects {
            let Json::Object(mut object) = object else {
                return Err(Failure::data(format!(
                    "{file}:{line}: a row must be an object, such as {{\"id\": 1}}"
                )));
            };
            let type_name = object.shift_remove(TYPE_FIELD).map(into_text);
            rows_by_type.entry(type_name).or_default().add(line, object);
        }
    }

    let mut sheets = Vec::new();
    for (type_name, rows) in rows_by_type {
        let mut sheet = Sheet::from_records(file, &rows.records)?;
        sheet.type_name = type_name;
        sheet.declared = rows.declared;
        sheets.push(sheet);
    }
    Ok(sheets)
}

/// Lines are counted by their line feeds, which a file with the line ends of old Macs lacks.
fn with_line_feeds(text: &str) -> Cow<'_, str> {
    if text.contains('\n') {
        Cow::Borrowed(text)
    } else {
        Cow::Owned(text.replace('\r', "\n"))
    }
}

fn syntax_error(file: &str, error: &serde_json::Error) -> Failure {
    // The parser's message ends with the place, which ours has at its start.
    let message = error.to_string();
    let reason = match message.rsplit_once(" at line") {
        Some((reason, _)) => reason,
        None => &message,
    };
    Failure::data(format!(
        "{file}:{}:{}: this is not JSON: {reason}",
        error.line(),
        error.column()
    ))
}

/// The rows of one type.
#[derive(Default)]
struct Rows {
    records: Vec<Record>,
    declared: DeclaredTypes,
}

impl Rows {
    fn add(&mut self, line: u64, object: Map<String, Json>) {
        let mut fields = Vec::new();
        // A missing field gets the default of its attribute, and an explicit null must not.
        let nulls: Vec<&str> = object
            .iter()
            .filter(|(_, value)| value.is_null())
            .map(|(name, _)| name.as_str())
            .collect();
        if !nulls.is_empty() {
            fields.push(Field::new(NULLS_COLUMN, nulls.join(";")));
        }
        for (name, value) in object {
            if value.is_null() {
                continue;
            }
            if let Some(column_type) = type_of(&value) {
                self.declared.declare(&name, column_type);
            }
            fields.push(Field {
                name,
                is_plain_number: value.is_number(),
                text: into_text(value),
            });
        }
        self.records.push(Record { line, fields });
    }
}

/// A string without its quotes, and any other value as JSON.
pub fn into_text(value: Json) -> String {
    match value {
        Json::String(text) => text,
        other => other.to_string(),
    }
}

/// The type that a value gives its column. Numbers, Booleans and dates give none, because inference
/// tells their types better from all the cells together.
fn type_of(value: &Json) -> Option<ColumnType> {
    let text = ColumnType::Single(Scalar::String);
    match value {
        Json::Array(items) if items.is_empty() => None,
        Json::Array(items) => Some(type_of_list(items)),
        Json::Object(_) => Some(text),
        Json::String(string) if WrittenDate::parse(string).is_none() => Some(text),
        _ => None,
    }
}

fn type_of_list(items: &[Json]) -> ColumnType {
    if items.iter().all(Json::is_i64) {
        ColumnType::List(Scalar::Int)
    } else if items.iter().all(Json::is_number) {
        ColumnType::List(Scalar::Float)
    } else if items.iter().all(Json::is_boolean) {
        ColumnType::List(Scalar::Bool)
    } else if items.iter().any(|item| item.is_array() || item.is_object()) {
        // A nested value is kept as its JSON text.
        ColumnType::Single(Scalar::String)
    } else {
        ColumnType::List(Scalar::String)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_grouped_by_type_and_keep_their_lines_and_nulls() {
        let text = r#"{":TYPE": "B", "id": 1}

                      {":TYPE": "A", "id": "2", "name": null}"#;
        let sheets = read("f", text).unwrap();
        assert_eq!(sheets[0].type_name.as_deref(), Some("A"));
        assert_eq!(sheets[0].lines, [3]);
        assert_eq!(sheets[0].header, [":NULL", "id"]);
        assert_eq!(sheets[0].rows(), [[Some("name"), Some("2")]]);
        assert!(!sheets[0].is_plain_number(0, 1));
        assert!(sheets[1].is_plain_number(0, 0));
    }
}
