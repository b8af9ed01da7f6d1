//! Writes elements as CSV or JSON Lines, so that an import gives them back.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value as Json};

use super::FileFormat;
use super::json_lines::TYPE_FIELD;
use crate::shape::{Shape, Type};

const BUFFER_BYTES: usize = 256 << 10;

/// Whether a spreadsheet would run the text as a formula, or would once its apostrophes are gone.
fn is_risky(text: &str) -> bool {
    // Some spreadsheets skip white space first, and some take the full-width forms for the signs.
    let text = text.trim_start_matches('\'');
    let begins_formula = text
        .trim_start()
        .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    begins_formula || text.trim_start_matches(' ').starts_with(['\t', '\r'])
}

pub fn unescaped(cell: &str) -> &str {
    cell.strip_prefix('\'')
        .filter(|rest| is_risky(rest))
        .unwrap_or(cell)
}

/// A line of CSV. Null is an empty cell, and the empty text is `""`.
pub fn line<'a>(values: impl IntoIterator<Item = &'a Json>, separator: char) -> String {
    let cell = |value: &Json| {
        let text = match value {
            Json::Null => return String::new(),
            // A negative Decimal is a string too, and no danger.
            Json::String(text)
                if is_risky(text)
                    && !(text.starts_with('-') && text.parse::<pleach_node::Decimal>().is_ok()) =>
            {
                format!("'{text}")
            }
            Json::String(text) => text.clone(),
            other => other.to_string(),
        };
        // A spreadsheet may split at any of the usual separators.
        let needs_quotes = text.trim().len() < text.len().max(1)
            || text.contains([',', ';', '\t', '"', '\n', '\r']);
        if needs_quotes {
            format!("\"{}\"", text.replace('"', "\"\""))
        } else {
            text
        }
    };
    let line = values
        .into_iter()
        .map(cell)
        .collect::<Vec<_>>()
        .join(&separator.to_string());
    if line.is_empty() {
        "\"\"\n".into()
    } else {
        line + "\n"
    }
}

/// The attributes that are null although they have a default, with `;` between them.
pub fn nulls(owner: &Type, element: &Json) -> Option<String> {
    let defaulted = owner
        .stored()
        .filter(|it| !it.default.is_null() && element["attributes"][&it.name].is_null());
    Some(defaulted.map(|it| &*it.name).collect::<Vec<_>>().join(";"))
        .filter(|names| !names.is_empty())
}

struct Table<'a> {
    owner: &'a Type,
    header: Vec<String>,
    /// The attribute that names each end, or else its id does.
    keys: [Option<&'a str>; 2],
    file: usize,
}

pub struct Tables<'a> {
    format: FileFormat,
    by_type: BTreeMap<&'a str, Table<'a>>,
    files: Vec<(PathBuf, String)>,
    names_types: bool,
}

impl<'a> Tables<'a> {
    /// Without `one_file`, each type gets a file in the folder.
    pub fn new(
        shape: &'a Shape,
        types: &[&'a Type],
        format: FileFormat,
        folder: &Path,
        one_file: Option<&Path>,
    ) -> Self {
        let mut tables = Self {
            format,
            by_type: BTreeMap::new(),
            files: Vec::new(),
            names_types: one_file
                .is_some_and(|file| types.iter().any(|it| it.name != super::names::stem(file))),
        };
        for &owner in types {
            let mut ends = shape
                .concrete()
                .flat_map(Type::ends)
                .filter(|end| shape.key_at(end).is_none());
            let has_label = ends.any(|end| owner.is_among(end))
                || owner.key().is_none() && !owner.kind.is_edge();
            let is_taken = owner
                .stored()
                .any(|it| ["from", "to"].contains(&&*it.name.to_lowercase()));
            let ends = if is_taken {
                [":START_ID", ":END_ID"]
            } else {
                ["from", "to"]
            }
            .into_iter()
            .filter(|_| owner.kind.is_edge());
            let may_be_null = format != FileFormat::Jsonl
                && owner
                    .stored()
                    .any(|it| it.optional && !it.default.is_null());
            let names = ends
                .chain(owner.stored().map(|it| &*it.name))
                .chain(has_label.then_some(":REF"))
                .chain(may_be_null.then_some(":NULL"));
            let header: Vec<String> = names.map(str::to_owned).collect();
            if one_file.is_none() || tables.files.is_empty() {
                let own = format!(
                    "{}.{}",
                    super::names::encoded(&owner.name),
                    format!("{format:?}").to_lowercase()
                );
                let head = if format == FileFormat::Jsonl {
                    String::new()
                } else {
                    tables.line(
                        &header
                            .iter()
                            .map(|it| Json::from(&**it))
                            .collect::<Vec<_>>(),
                    )
                };
                tables
                    .files
                    .push((folder.join(one_file.unwrap_or(Path::new(&own))), head));
            }
            let keys = owner
                .ends()
                .map(|end| shape.key_at(end).map(|key| &*key.name));
            tables.by_type.insert(
                &owner.name,
                Table {
                    owner,
                    header,
                    keys,
                    file: tables.files.len() - 1,
                },
            );
        }
        tables
    }

    fn line(&self, values: &[Json]) -> String {
        line(
            values,
            if self.format == FileFormat::Tsv {
                '\t'
            } else {
                ','
            },
        )
    }

    /// A row holds an element and, for an edge, its two ends.
    pub fn add(&mut self, row: &Json) -> std::io::Result<()> {
        let element = &row[0];
        let Some(table) = self
            .by_type
            .get(element["type"].as_str().unwrap_or_default())
        else {
            return Ok(());
        };
        let value = |(at, name): (usize, &String)| match &**name {
            _ if at < 2 && table.owner.kind.is_edge() => table.keys[at]
                .map_or(&row[at + 1]["id"], |key| &row[at + 1]["attributes"][key])
                .clone(),
            ":REF" => element["id"].clone(),
            ":NULL" => nulls(table.owner, element).into(),
            _ => element["attributes"][name].clone(),
        };
        let values: Vec<Json> = table.header.iter().enumerate().map(value).collect();
        let text = if self.format == FileFormat::Jsonl {
            let named = self
                .names_types
                .then(|| (TYPE_FIELD.to_owned(), element["type"].clone()));
            format!(
                "{}\n",
                Json::Object(
                    named
                        .into_iter()
                        .chain(table.header.iter().cloned().zip(values))
                        .collect::<Map<_, _>>()
                )
            )
        } else {
            self.line(&values)
        };
        let file = &mut self.files[table.file];
        file.1 += &text;
        if file.1.len() > BUFFER_BYTES {
            append(file).map(drop)
        } else {
            Ok(())
        }
    }

    pub fn finish(mut self) -> std::io::Result<()> {
        self.files
            .iter_mut()
            .try_for_each(|file| append(file)?.sync_all())
    }
}

/// Files are not kept open, since there may be thousands.
fn append((path, text): &mut (PathBuf, String)) -> std::io::Result<std::fs::File> {
    let mut file = std::fs::File::options()
        .create(true)
        .append(true)
        .open(path)?;
    file.write_all(std::mem::take(text).as_bytes())
        .map(|()| file)
}
