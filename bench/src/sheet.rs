//! The elements of one type as comma-separated lines, which every system under test can load.

use std::fmt::{Arguments, Display, Write};
use std::path::{Path, PathBuf};

use pleach_node::{Request, Table};
use tempfile::TempDir;

use crate::Result;
use crate::measure::patient;

pub struct Sheet {
    pub type_name: String,
    /// The header, and then a line for each element. No cell needs quotes.
    pub text: String,
}

impl Sheet {
    pub fn new(type_name: &str, header: &str) -> Self {
        Self {
            type_name: type_name.to_owned(),
            text: format!("{header}\n"),
        }
    }

    /// A sheet for edges without attributes.
    pub fn edges(type_name: &str) -> Self {
        Self::new(type_name, "from,to")
    }

    pub fn add(&mut self, line: Arguments) {
        let _ = writeln!(self.text, "{line}");
    }

    /// Adds an edge between the nodes with these keys.
    pub fn link(&mut self, from: impl Display, to: impl Display) {
        self.add(format_args!("{from},{to}"));
    }

    pub fn is_edge(&self) -> bool {
        self.text.starts_with("from") || self.text.starts_with(":START_ID")
    }

    pub fn columns(&self) -> impl Iterator<Item = &str> {
        self.text.lines().next().unwrap_or_default().split(',')
    }

    pub fn element_count(&self) -> i64 {
        self.text.lines().skip(1).count() as i64
    }

    pub fn table(&self) -> Table {
        let header = self.columns().map(str::to_owned).collect();
        let mut table = Table::new(&self.type_name, &self.type_name, header);
        for (number, line) in (1..).zip(self.text.lines()).skip(1) {
            table.push(number, line.split(',').map(Some));
        }
        table
    }
}

/// The request that imports all the sheets into one application.
pub fn import(sheets: &[Sheet]) -> Request {
    patient(Request::import(sheets.iter().map(Sheet::table).collect()))
}

/// A folder of outside data. If there is none, this says why the workload is skipped.
pub fn outside_data(name: &str) -> Option<PathBuf> {
    if let Some(root) = std::env::var_os("PLEACH_DATA") {
        let folder = Path::new(&root).join(name);
        if folder.is_dir() {
            return Some(folder);
        }
    }
    println!("skipped: PLEACH_DATA names no folder that holds {name}");
    None
}

/// Reads the files of LSQB, which are named as `Person.csv` and `Person_knows_Person.csv` are.
pub fn social(folder: &Path) -> Result<Vec<Sheet>> {
    let mut paths = Vec::new();
    for entry in std::fs::read_dir(folder)? {
        let path = entry?.path();
        if path.extension().is_some_and(|it| it == "csv") {
            paths.push(path);
        }
    }
    paths.sort();

    let mut sheets = Vec::new();
    for path in paths {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let type_name = stem.split('_').nth(1).unwrap_or(&stem).to_owned();
        let text = std::fs::read_to_string(&path)?.replace('|', ",");
        sheets.push(Sheet { type_name, text });
    }
    Ok(sheets)
}

/// Writes each sheet as a CSV file that is named after its type.
pub fn write(sheets: &[Sheet]) -> Result<TempDir> {
    let folder = tempfile::tempdir()?;
    for sheet in sheets {
        let path = folder.path().join(format!("{}.csv", sheet.type_name));
        std::fs::write(path, &sheet.text)?;
    }
    Ok(folder)
}
