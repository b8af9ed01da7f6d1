//! Data files, in and out. Every reader gives sheets of text, which `matching` ties to types and
//! `infer` makes types of.

mod delimited;
pub mod drawing;
#[cfg(test)]
mod fuzz;
mod graph;
pub mod infer;
mod json_lines;
pub mod matching;
pub mod names;
mod sheet;
mod spelling;
pub mod tables;
mod xml;

use std::path::{Path, PathBuf};

pub use sheet::Sheet;
pub use spelling::check_spelled_plainly;

use crate::arguments::Dialect;
use crate::failure::{Failure, Result};
use crate::shape::Shape;
use crate::text_file;

/// The most columns of a file.
const COLUMNS: usize = 4096;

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
    pub fn of(path: &Path) -> Option<Self> {
        Some(match &*path.extension()?.to_string_lossy().to_lowercase() {
            "csv" | "txt" => Self::Csv,
            "tsv" | "tab" => Self::Tsv,
            "jsonl" | "ndjson" | "json" => Self::Jsonl,
            "graphml" | "xml" => Self::Graphml,
            "gxl" | "gst" | "gty" | "gpr" => Self::Gxl,
            "dot" | "gv" => Self::Dot,
            _ => return None,
        })
    }

    pub fn is_graph(self) -> bool {
        matches!(self, Self::Graphml | Self::Gxl | Self::Dot)
    }
}

/// What is known before a file is read.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub dialect: &'a Dialect,
    pub shape: Option<&'a Shape>,
    /// Whether a header could hold this name.
    pub is_column: &'a dyn Fn(&str) -> bool,
}

/// Each file, and whether it was named itself rather than found in a folder.
pub fn list(paths: &[PathBuf]) -> Result<Vec<(PathBuf, bool)>> {
    let mut files = Vec::new();
    for path in paths {
        let failed = |error| Failure::io(format_args!("cannot read {}", path.display()), &error);
        if !std::fs::metadata(path).map_err(failed)?.is_dir() {
            files.push((path.clone(), true));
            continue;
        }
        let entries = std::fs::read_dir(path).map_err(failed)?;
        let mut found = entries
            .map(|entry| Ok(entry?.path()))
            .collect::<Result<Vec<_>, _>>()
            .map_err(failed)?;
        found.sort();
        let is_hidden = |path: &Path| {
            path.file_name()
                .is_some_and(|name| name.to_string_lossy().starts_with(['.', '~']))
        };
        files.extend(
            found
                .into_iter()
                .filter(|path| path.is_file() && !is_hidden(path))
                .map(|path| (path, false)),
        );
    }
    Ok(files)
}

pub fn read(path: &Path, reading: Reading) -> Result<Vec<Sheet>> {
    parse(
        &path.display().to_string(),
        text_file::bytes(path)?,
        FileFormat::of(path),
        reading,
    )
}

fn parse(
    file: &str,
    bytes: Vec<u8>,
    format: Option<FileFormat>,
    reading: Reading,
) -> Result<Vec<Sheet>> {
    let encoding = reading
        .dialect
        .encoding
        .or_else(|| xml::declared_encoding(&bytes));
    let text = text_file::decode(bytes, file, encoding, "name it with --encoding")?;
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    match (format, text.trim_start().as_bytes()) {
        (Some(FileFormat::Dot), _) => Err(Failure::data(format!(
            "{file}: DOT can be written, and not read"
        ))),
        (Some(FileFormat::Graphml | FileFormat::Gxl), _) | (None, [b'<', ..]) => {
            graph::read(file, &xml::parse(file, text)?, reading.shape)
        }
        (Some(FileFormat::Jsonl), _) | (None, [b'{', ..]) => json_lines::read(file, text),
        _ => Ok(vec![delimited::read(file, text, reading)?]),
    }
}
