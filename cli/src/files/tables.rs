//! Writes elements as CSV, TSV or JSON Lines, so that an import gives them back.
//!
//! An edge names each end by its key if the type at that end has one, and else by its id. The
//! elements that are named by their ids get those as labels, in a column of their own.
//!
//! No cell of CSV may run as a formula in a spreadsheet. Such a text is guarded by an apostrophe,
//! which an import takes off again.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use pleach_node::Decimal;
use serde_json::{Map, Value as Json};

use super::exported::Row;
use super::heading::{LABEL_COLUMN, NULLS_COLUMN, Side};
use super::json_lines::TYPE_FIELD;
use super::{FileFormat, ids, names};
use crate::shape::{Shape, Type};

/// How much text is gathered for a file before it is written.
const BUFFER_BYTES: usize = 256 << 10;

/// Whether a spreadsheet would run the text as a formula, or would once its apostrophes are gone.
fn may_run_as_formula(text: &str) -> bool {
    // Some spreadsheets skip white space first, and some take the full-width forms for the signs.
    let text = text.trim_start_matches('\'');
    let starts_with_sign = text
        .trim_start()
        .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    starts_with_sign || text.trim_start_matches(' ').starts_with(['\t', '\r'])
}

fn with_formula_guard(text: &str) -> String {
    // A negative Decimal is a string in JSON too, and no danger.
    let is_negative_number = text.starts_with('-') && text.parse::<Decimal>().is_ok();
    if may_run_as_formula(text) && !is_negative_number {
        return format!("'{text}");
    }
    text.to_owned()
}

pub fn without_formula_guard(cell: &str) -> &str {
    match cell.strip_prefix('\'') {
        Some(rest) if may_run_as_formula(rest) => rest,
        _ => cell,
    }
}

/// A line of CSV. Null is an empty cell, and the empty text is `""`.
///
/// The writer of the `csv` crate cannot tell those two apart: it has one style of quoting for all
/// the cells of a file.
pub fn csv_line(values: &[Json], separator: char) -> String {
    let mut line = String::new();
    for (index, value) in values.iter().enumerate() {
        if index > 0 {
            line.push(separator);
        }
        match value {
            Json::Null => {}
            Json::String(text) => push_cell(&mut line, &with_formula_guard(text)),
            other => push_cell(&mut line, &other.to_string()),
        }
    }
    // Readers of CSV skip an empty line.
    if line.is_empty() {
        line.push_str("\"\"");
    }
    line + "\n"
}

fn push_cell(line: &mut String, text: &str) {
    // A spreadsheet may split at any of the usual separators, whichever this file has.
    let needs_quotes =
        text.is_empty() || text.trim() != text || text.contains([',', ';', '\t', '"', '\n', '\r']);
    if needs_quotes {
        line.push('"');
        line.push_str(&text.replace('"', "\"\""));
        line.push('"');
    } else {
        line.push_str(text);
    }
}

struct Column<'a> {
    name: &'a str,
    content: Content<'a>,
}

enum Content<'a> {
    /// An end of an edge, by this key attribute or else by its id.
    End {
        side: Side,
        key: Option<&'a str>,
    },
    /// The attribute that has the name of the column.
    Attribute,
    Label,
    Nulls,
}

/// How the elements of one type are written.
struct Table<'a> {
    own_type: &'a Type,
    columns: Vec<Column<'a>>,
    /// Its index in [`Tables::files`].
    file: usize,
}

impl<'a> Table<'a> {
    fn new(shape: &'a Shape, own_type: &'a Type, format: FileFormat, file: usize) -> Self {
        let mut columns = Vec::new();
        let mut add = |name, content| columns.push(Column { name, content });
        if own_type.kind.is_edge() {
            let is_name_taken = own_type
                .stored()
                .any(|it| matches!(it.name.to_lowercase().as_str(), "from" | "to"));
            for side in Side::BOTH {
                let name = if is_name_taken {
                    side.marked_column()
                } else {
                    side.plain_column()
                };
                let key = shape.key_at(own_type.ends()[side.index()]);
                let key = key.map(|key| key.name.as_str());
                add(name, Content::End { side, key });
            }
        }
        for attribute in own_type.stored() {
            add(&attribute.name, Content::Attribute);
        }
        if needs_label(shape, own_type) {
            add(LABEL_COLUMN, Content::Label);
        }
        // JSON has a null of its own, which an import does not replace with the default.
        let may_hide_null = own_type
            .stored()
            .any(|it| it.optional && !it.default.is_null());
        if may_hide_null && format != FileFormat::Jsonl {
            add(NULLS_COLUMN, Content::Nulls);
        }
        Self {
            own_type,
            columns,
            file,
        }
    }

    fn value(&self, column: &Column, row: Row) -> Json {
        match column.content {
            Content::End { side, key } => match (row.ends, key) {
                (Some(ends), Some(key)) => ends[side.index()].attribute(key).clone(),
                (Some(ends), None) => ends[side.index()].id().into(),
                (None, _) => Json::Null,
            },
            Content::Attribute => row.element.attribute(column.name).clone(),
            Content::Label => row.element.id().into(),
            Content::Nulls => row.element.explicit_nulls(self.own_type).into(),
        }
    }
}

/// Whether it is a node without a key, or some edge has to name it by its id.
fn needs_label(shape: &Shape, own_type: &Type) -> bool {
    if own_type.key().is_none() && !own_type.kind.is_edge() {
        return true;
    }
    shape
        .concrete()
        .flat_map(Type::ends)
        .any(|end| shape.key_at(end).is_none() && own_type.is_among(end))
}

/// A file that is being written. It is not kept open, since there may be thousands.
struct BufferedFile {
    path: PathBuf,
    unwritten: String,
    /// Of all that has been written.
    checksum: crc32fast::Hasher,
}

impl BufferedFile {
    fn new(path: PathBuf, unwritten: String) -> Self {
        Self {
            path,
            unwritten,
            checksum: crc32fast::Hasher::new(),
        }
    }

    fn add(&mut self, line: &str) -> io::Result<()> {
        self.unwritten.push_str(line);
        if self.unwritten.len() > BUFFER_BYTES {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<File> {
        self.checksum.update(self.unwritten.as_bytes());
        let mut file = File::options().create(true).append(true).open(&self.path)?;
        file.write_all(std::mem::take(&mut self.unwritten).as_bytes())?;
        Ok(file)
    }
}

/// The files of one export.
pub struct Tables<'a> {
    format: FileFormat,
    by_type: BTreeMap<&'a str, Table<'a>>,
    files: Vec<BufferedFile>,
    /// One for each of those, if [`ids`] are kept.
    id_files: Vec<BufferedFile>,
    /// Each row says its type, because the name of the file does not.
    names_types: bool,
}

impl<'a> Tables<'a> {
    /// All types go into `one_file` in the folder. Without it, each gets a file of its own there.
    pub fn new(
        shape: &'a Shape,
        types: &[&'a Type],
        format: FileFormat,
        folder: &Path,
        one_file: Option<&Path>,
    ) -> Self {
        let names_types = match one_file.map(names::stem) {
            Some(stem) => types.iter().any(|it| it.name != stem),
            None => false,
        };
        let mut tables = Self {
            format,
            by_type: BTreeMap::new(),
            files: Vec::new(),
            id_files: Vec::new(),
            names_types,
        };
        for (index, &own_type) in types.iter().enumerate() {
            let file = if one_file.is_some() { 0 } else { index };
            let table = Table::new(shape, own_type, format, file);
            if file == tables.files.len() {
                let own_name = format!("{}.{}", names::encoded(&own_type.name), format.extension());
                let path = folder.join(one_file.unwrap_or(Path::new(&own_name)));
                tables
                    .files
                    .push(BufferedFile::new(path, tables.header_line(&table)));
            }
            tables.by_type.insert(&own_type.name, table);
        }
        tables
    }

    /// It must come before the first row.
    pub fn keep_ids(&mut self) {
        let beside =
            |file: &BufferedFile| BufferedFile::new(ids::path_beside(&file.path), String::new());
        self.id_files = self.files.iter().map(beside).collect();
    }

    fn separator(&self) -> char {
        if self.format == FileFormat::Tsv {
            '\t'
        } else {
            ','
        }
    }

    fn header_line(&self, table: &Table) -> String {
        if self.format == FileFormat::Jsonl {
            return String::new();
        }
        let names: Vec<Json> = table.columns.iter().map(|it| it.name.into()).collect();
        csv_line(&names, self.separator())
    }

    fn row_line(&self, table: &Table, row: Row) -> String {
        if self.format != FileFormat::Jsonl {
            let values: Vec<Json> = table
                .columns
                .iter()
                .map(|it| table.value(it, row))
                .collect();
            return csv_line(&values, self.separator());
        }
        let mut object = Map::new();
        if self.names_types {
            object.insert(TYPE_FIELD.to_owned(), row.element.type_name().into());
        }
        for column in &table.columns {
            object.insert(column.name.to_owned(), table.value(column, row));
        }
        format!("{}\n", Json::Object(object))
    }

    /// Writes a row of the export's statement, unless its type is not among the wanted ones.
    pub fn add(&mut self, row: &Json) -> io::Result<()> {
        let row = Row::new(row);
        let Some(table) = self.by_type.get(row.element.type_name()) else {
            return Ok(());
        };
        let line = self.row_line(table, row);
        if let Some(file) = self.id_files.get_mut(table.file) {
            file.add(&ids::line(row.element.id(), row.element.type_name()))?;
        }
        self.files[table.file].add(&line)
    }

    /// Writes the rest, and makes all files durable.
    pub fn finish(mut self) -> io::Result<()> {
        for file in &mut self.files {
            file.flush()?.sync_all()?;
        }
        for (id_file, file) in self.id_files.iter_mut().zip(self.files) {
            id_file.add(&ids::last_line(file.checksum.finalize()))?;
            id_file.flush()?.sync_all()?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn null_differs_from_the_empty_text_and_formulas_are_guarded() {
        let values = [
            json!(null),
            json!(""),
            json!("=1+1"),
            json!("-1.5"),
            json!("a;\"b"),
        ];
        assert_eq!(csv_line(&values, ','), ",\"\",'=1+1,-1.5,\"a;\"\"b\"\n");
        assert_eq!(without_formula_guard("'=1+1"), "=1+1");
        assert_eq!(without_formula_guard("'tis"), "'tis");
    }
}
