//! What `pleach.toml` says of one type's table, before it is matched with the database.

use std::collections::BTreeMap;

use serde::Deserialize;

/// Where the elements of one type are. What is left out is matched by name.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(
    missing_docs,
    reason = "the manual describes these as keys of pleach.toml"
)]
pub struct TableMapping {
    pub table: Option<String>,
    pub schema: Option<String>,
    #[serde(rename = "where")]
    pub filter: Option<String>,
    #[serde(default)]
    pub columns: BTreeMap<String, ColumnMapping>,
    pub id: Option<String>,
    pub key: Option<ColumnNames>,
    pub from: Option<ColumnNames>,
    pub to: Option<ColumnNames>,
}

/// Where the values of one attribute come from.
#[derive(Clone, Debug, Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected the name of a column in quotes, or { sql = \"…\" }"
)]
pub enum ColumnMapping {
    Named(String),
    Computed { sql: String },
}

impl From<&str> for ColumnMapping {
    fn from(name: &str) -> Self {
        Self::Named(name.to_owned())
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(
    untagged,
    expecting = "expected the name of a column in quotes, or a list of them"
)]
pub enum ColumnNames {
    One(String),
    Several(Vec<String>),
}

impl ColumnNames {
    pub(super) fn as_slice(&self) -> &[String] {
        match self {
            Self::One(only) => std::slice::from_ref(only),
            Self::Several(all) => all,
        }
    }
}

impl From<&str> for ColumnNames {
    fn from(name: &str) -> Self {
        Self::One(name.to_owned())
    }
}
