//! The body of `/v1/import`.
//!
//! It may be very large, so it is never made into a tree of JSON.

use std::borrow::Cow;

use pleach_node::{Request, Table};
use serde::Deserialize;
use utoipa::ToSchema;

use super::invocation::{Caller, Options};
use crate::failure::{Failure, Result};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Import<'a> {
    #[serde(borrow)]
    #[schema(inline)]
    tables: Vec<Rows<'a>>,
    dry_run: Option<bool>,
    timeout_ms: Option<f64>,
}

/// The elements of one type.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Rows<'a> {
    /// What errors call the table.
    file: Option<String>,
    #[serde(rename = "type")]
    type_name: String,
    columns: Vec<String>,
    #[serde(borrow)]
    #[schema(value_type = Vec<Vec<Option<String>>>)]
    rows: Vec<Vec<Option<Cow<'a, str>>>>,
    /// The line that errors give for each row.
    #[serde(default)]
    lines: Vec<u64>,
}

pub fn request(body: &[u8], caller: Caller) -> Result<Request> {
    let import: Import = serde_json::from_slice(body)
        .map_err(|error| Failure::request(format!("the body is no import: {error}")))?;
    let mut tables = Vec::new();
    for rows in import.tables {
        tables.push(rows.into_table()?);
    }
    let options = Options {
        dry_run: import.dry_run == Some(true),
        timeout_ms: import.timeout_ms,
        ..Options::default()
    };
    options.apply(Request::import(tables), caller)
}

impl Rows<'_> {
    fn into_table(self) -> Result<Table> {
        let file = self.file.unwrap_or_else(|| self.type_name.clone());
        let width = self.columns.len();
        let mut table = Table::new(&file, self.type_name, self.columns);
        for (index, row) in self.rows.iter().enumerate() {
            let line = self.lines.get(index).copied().unwrap_or(index as u64 + 1);
            if row.len() != width {
                return Err(Failure::data(format!(
                    "{file}:{line}: this row has {} cells, and there are {width} columns",
                    row.len()
                )));
            }
            table.push(line, row.iter().map(Option::as_deref));
        }
        Ok(table)
    }
}
