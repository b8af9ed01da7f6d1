//! Data files, in and out.
//!
//! On the way in, a file passes through these steps:
//!
//! 1. [`text`] turns its bytes into text.
//! 2. A reader ([`delimited`], [`json_lines`] or [`graph`]) turns the text into [`Sheet`]s: rows of
//!    text cells under a header. Later steps need not know what format the file had.
//! 3. For an import, [`matching`] ties each sheet to a type and each column to an attribute, and
//!    [`spelling`] rewrites numbers, dates and Booleans as the language writes them. If there is no
//!    specification yet, [`infer`] drafts one from the sheets.
//!
//! On the way out, [`tables`] writes CSV, TSV and JSON Lines, and [`drawing`] writes GraphML, GXL
//! and DOT. Except for DOT, what they write must import back unchanged.
//!
//! No file, however damaged, may make a reader panic. Where a value has two readings and nothing in
//! its file decides between them, the error names the flag that does.

mod column_type;
mod delimited;
mod dialect;
pub mod drawing;
mod exported;
#[cfg(test)]
mod fuzz;
mod graph;
mod heading;
pub mod ids;
pub mod infer;
mod json_lines;
pub mod matching;
pub mod names;
mod sheet;
mod spelling;
pub mod tables;
pub mod text;
mod xml;

use std::path::{Path, PathBuf};

pub use dialect::{Dialect, Mark, Order};
pub use heading::NULLS_COLUMN;
pub use sheet::Sheet;
pub use spelling::check_spelled_plainly;

use crate::failure::{Failure, Result};
use crate::shape::Shape;

/// The most columns that a file may have.
const MAX_COLUMNS: usize = 4096;

/// The formats of data files.
// A doc comment on a variant would show in the help of `--format`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum FileFormat {
    Csv,
    Tsv,
    Jsonl,
    Graphml,
    Gxl,
    Dot,
}

impl FileFormat {
    /// The format that the extension of a path stands for.
    pub fn of(path: &Path) -> Option<Self> {
        let extension = path.extension()?.to_string_lossy().to_lowercase();
        match extension.as_str() {
            "csv" | "txt" => Some(Self::Csv),
            "tsv" | "tab" => Some(Self::Tsv),
            "jsonl" | "ndjson" | "json" => Some(Self::Jsonl),
            "graphml" | "xml" => Some(Self::Graphml),
            "gxl" | "gst" | "gty" | "gpr" => Some(Self::Gxl),
            "dot" | "gv" => Some(Self::Dot),
            _ => None,
        }
    }

    /// The extension of the files that are written in this format.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Tsv => "tsv",
            Self::Jsonl => "jsonl",
            Self::Graphml => "graphml",
            Self::Gxl => "gxl",
            Self::Dot => "dot",
        }
    }

    /// Whether a file of this format holds a whole graph, and not rows.
    pub fn is_graph(self) -> bool {
        matches!(self, Self::Graphml | Self::Gxl | Self::Dot)
    }
}

/// What is known about a file before it is read.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    /// What the user has said about its encoding, layout and spelling.
    pub dialect: &'a Dialect,
    /// The types that its elements may have, if there is a specification.
    pub shape: Option<&'a Shape>,
    /// Whether the caller expects a column of this name. That helps to find the header.
    pub is_column: &'a dyn Fn(&str) -> bool,
}

/// Receives what the user should hear about a file that was read all the same, such as a guess at
/// its encoding. The text quotes the file, so it may hold control characters.
pub type Notify<'a> = &'a dyn Fn(&str);

/// A file that the user has asked for.
pub struct ListedFile {
    pub path: PathBuf,
    /// It was named itself, and not just found in a folder.
    pub is_named: bool,
}

/// The files that some paths stand for.
pub fn list(paths: &[PathBuf]) -> Result<Vec<ListedFile>> {
    let mut files = Vec::new();
    for path in paths {
        let unreadable =
            |error| Failure::io(format_args!("cannot read {}", path.display()), &error);
        if std::fs::metadata(path).map_err(unreadable)?.is_dir() {
            for path in files_in(path).map_err(unreadable)? {
                files.push(ListedFile {
                    path,
                    is_named: false,
                });
            }
        } else {
            files.push(ListedFile {
                path: path.clone(),
                is_named: true,
            });
        }
    }
    Ok(files)
}

/// The visible files that lie directly in a folder, sorted by name.
fn files_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder)? {
        let entry = entry?;
        // Office programs keep a lock file that starts with `~` beside an open document.
        let is_hidden = entry.file_name().to_string_lossy().starts_with(['.', '~']);
        let path = entry.path();
        if path.is_file() && !is_hidden {
            files.push(path);
        }
    }
    files.sort();
    Ok(files)
}

/// Reads a data file. Delimited text gives one sheet, and the other formats one for each type.
pub fn read(path: &Path, reading: Reading, notify: Notify) -> Result<Vec<Sheet>> {
    let file = path.display().to_string();
    let bytes = text::read_bytes(path)?;

    parse(&file, bytes, FileFormat::of(path), reading, notify)
}

/// Without a `format`, the first character of the text tells it.
fn parse(
    file: &str,
    bytes: Vec<u8>,
    format: Option<FileFormat>,
    reading: Reading,
    notify: Notify,
) -> Result<Vec<Sheet>> {
    let given = reading.dialect.encoding;
    let encoding = given.or_else(|| xml::declared_encoding(&bytes));
    let text = text::decode(bytes, file, encoding, "name it with --encoding", notify)?;
    // A file that was converted may start with a second byte-order mark, and programs from the days
    // of DOS end a file with Ctrl-Z.
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');

    match (format, text.trim_start().chars().next()) {
        (Some(FileFormat::Dot), _) => Err(Failure::data(format!(
            "{file}: DOT can be written, and not read"
        ))),
        (Some(FileFormat::Graphml | FileFormat::Gxl), _) | (None, Some('<')) => {
            let root = xml::parse(file, text)?;
            graph::read(file, &root, reading.shape)
        }
        (Some(FileFormat::Jsonl), _) | (None, Some('{')) => json_lines::read(file, text),
        (Some(FileFormat::Csv | FileFormat::Tsv) | None, _) => {
            let sheet = delimited::read(file, text, reading, notify)?;
            Ok(vec![sheet])
        }
    }
}
