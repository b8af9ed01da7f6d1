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

impl TableMapping {
    /// Its line in the section `tables`.
    pub(crate) fn to_toml(&self, type_name: &str) -> String {
        let mut settings = Vec::new();
        let texts = [
            ("table", &self.table),
            ("schema", &self.schema),
            ("where", &self.filter),
            ("id", &self.id),
        ];
        for (setting, text) in texts {
            if let Some(text) = text {
                settings.push(format!("{setting} = {}", toml_text(text)));
            }
        }
        for (setting, names) in [("key", &self.key), ("from", &self.from), ("to", &self.to)] {
            if let Some(names) = names {
                settings.push(format!("{setting} = {}", names.to_toml()));
            }
        }
        let mut columns = Vec::new();
        for (attribute, column) in &self.columns {
            let value = match column {
                ColumnMapping::Named(name) => toml_text(name),
                ColumnMapping::Computed { sql } => format!("{{ sql = {} }}", toml_text(sql)),
            };
            columns.push(format!("{} = {value}", toml_key(attribute)));
        }
        if !columns.is_empty() {
            settings.push(format!("columns = {{ {} }}", columns.join(", ")));
        }
        format!("{} = {{ {} }}\n", toml_key(type_name), settings.join(", "))
    }
}

fn toml_key(name: &str) -> String {
    if !name.is_empty()
        && name
            .chars()
            .all(|it| it.is_ascii_alphanumeric() || it == '_')
    {
        return name.to_owned();
    }
    toml_text(name)
}

fn toml_text(text: &str) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        if character.is_control() || matches!(character, '"' | '\\') {
            quoted += &format!("\\u{:04X}", character as u32);
        } else {
            quoted.push(character);
        }
    }
    quoted + "\""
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
    fn to_toml(&self) -> String {
        let names: Vec<String> = self.as_slice().iter().map(|it| toml_text(it)).collect();
        match &names[..] {
            [only] => only.clone(),
            _ => format!("[{}]", names.join(", ")),
        }
    }
    pub(super) fn as_slice(&self) -> &[String] {
        match self {
            Self::One(only) => std::slice::from_ref(only),
            Self::Several(all) => all,
        }
    }
}

impl From<Vec<String>> for ColumnNames {
    fn from(names: Vec<String>) -> Self {
        Self::Several(names)
    }
}

impl From<&str> for ColumnNames {
    fn from(name: &str) -> Self {
        Self::One(name.to_owned())
    }
}
