//! JSON Lines: an object for each row. A list of objects is read alike.

use std::collections::BTreeMap;

use serde_json::Value as Json;

use super::Sheet;
use super::sheet::Record;
use crate::failure::{Failure, Result};

/// The field that gives a row its type, in a file that holds several.
pub const TYPE_FIELD: &str = ":TYPE";

pub fn read(file: &str, text: &str) -> Result<Vec<Sheet>> {
    let text = if text.contains('\n') {
        text.into()
    } else {
        std::borrow::Cow::Owned(text.replace('\r', "\n"))
    };
    let mut groups = BTreeMap::<_, (Vec<Record>, BTreeMap<String, &str>)>::new();
    let (mut values, mut seen, mut line) = (
        serde_json::Deserializer::from_str(&text).into_iter::<Json>(),
        0,
        1,
    );
    loop {
        let start = text.len() - text[values.byte_offset()..].trim_start().len();
        line += text[std::mem::replace(&mut seen, start)..start]
            .matches('\n')
            .count() as u64;
        let Some(value) = values.next() else { break };
        let value = value.map_err(|error| {
            let reason = error.to_string();
            let reason = reason
                .rsplit_once(" at line")
                .map_or(&*reason, |parts| parts.0);
            Failure::data(format!(
                "{file}:{}:{}: this is not JSON: {reason}",
                error.line(),
                error.column()
            ))
        })?;
        for object in if let Json::Array(items) = value {
            items
        } else {
            vec![value]
        } {
            let Json::Object(mut fields) = object else {
                return Err(Failure::data(format!(
                    "{file}:{line}: a row must be an object, such as {{\"id\": 1}}"
                )));
            };
            let type_name = fields
                .shift_remove(TYPE_FIELD)
                .map(|it| it.as_str().map_or(it.to_string(), str::to_owned));
            let (records, declared) = groups.entry(type_name).or_default();
            let nulls: Vec<&str> = fields
                .iter()
                .filter(|field| field.1.is_null())
                .map(|field| &**field.0)
                .collect();
            let mut values =
                Vec::from_iter((!nulls.is_empty()).then(|| (":NULL".to_owned(), nulls.join(";"))));
            let mut numbers = Vec::new();
            for (name, value) in fields.into_iter().filter(|field| !field.1.is_null()) {
                if let Some(found) = type_of(&value) {
                    declared
                        .entry(name.clone())
                        .and_modify(|known| *known = wider(known, found))
                        .or_insert(found);
                }
                numbers.extend(value.is_number().then_some(values.len()));
                values.push((
                    name,
                    if let Json::String(text) = value {
                        text
                    } else {
                        value.to_string()
                    },
                ));
            }
            records.push(Record {
                line,
                values,
                numbers,
            });
        }
    }
    let sheet = |(type_name, (records, declared)): (_, (Vec<Record>, _))| {
        let mut sheet = Sheet::of_records(file, &records)?;
        (sheet.type_name, sheet.declared) = (type_name, declared);
        Ok(sheet)
    };
    groups.into_iter().map(sheet).collect()
}

/// Nothing where the cells themselves tell best.
fn type_of(value: &Json) -> Option<&'static str> {
    match value {
        Json::Array(items) if items.is_empty() => None,
        Json::Array(items) if items.iter().all(Json::is_i64) => Some("List<Int>"),
        Json::Array(items) if items.iter().all(Json::is_number) => Some("List<Float>"),
        Json::Array(items) if items.iter().all(Json::is_boolean) => Some("List<Bool>"),
        Json::Array(items) if items.iter().all(|it| !it.is_array() && !it.is_object()) => {
            Some("List<String>")
        }
        Json::Array(_) | Json::Object(_) => Some("String"),
        Json::String(text) if super::spelling::dates::Written::parse(text).is_none() => {
            Some("String")
        }
        _ => None,
    }
}

pub fn wider(a: &'static str, b: &'static str) -> &'static str {
    match [a.min(b), a.max(b)] {
        _ if a == b => a,
        ["Float", "Int"] => "Float",
        ["List<Float>", "List<Int>"] => "List<Float>",
        both if both.iter().all(|it| it.starts_with("List")) => "List<String>",
        _ => "String",
    }
}
