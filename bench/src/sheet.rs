//! The elements of one type as comma-separated lines, which every system under test can load.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use pleach_node::Table;

use crate::Result;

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

    pub fn add(&mut self, line: std::fmt::Arguments) {
        let _ = writeln!(self.text, "{line}");
    }

    pub fn is_edge(&self) -> bool {
        self.text.starts_with("from") || self.text.starts_with(":START_ID")
    }

    pub fn table(&self) -> Table {
        let mut lines = self.text.lines().map(|line| line.split(','));
        let header = lines
            .next()
            .into_iter()
            .flatten()
            .map(str::to_owned)
            .collect();
        let mut table = Table::new(&self.type_name, &self.type_name, header);
        lines
            .zip(2..)
            .for_each(|(cells, line)| table.push(line, cells.map(Some)));
        table
    }
}

/// A folder of outside data, or nothing after a word on why it is skipped.
pub fn outside_data(name: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("PLEACH_DATA")
        .map(|it| Path::new(&it).join(name))
        .filter(|it| it.is_dir());
    if folder.is_none() {
        println!("skipped: PLEACH_DATA names no folder that holds {name}");
    }
    folder
}

/// The files of LSQB, which are named `Person.csv` and `Person_knows_Person.csv`.
pub fn social(folder: &Path) -> Result<Vec<Sheet>> {
    let mut paths = std::fs::read_dir(folder)?
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|it| it == "csv"));
    paths.sort();
    let sheet = |path: PathBuf| {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let type_name = stem.split('_').nth(1).unwrap_or(&stem).to_owned();
        Ok(Sheet {
            type_name,
            text: std::fs::read_to_string(&path)?.replace('|', ","),
        })
    };
    paths.into_iter().map(sheet).collect()
}

/// Writes each sheet as a CSV file that is named after its type.
pub fn write(sheets: &[Sheet]) -> Result<tempfile::TempDir> {
    let folder = tempfile::tempdir()?;
    sheets.iter().try_for_each(|it| {
        std::fs::write(
            folder.path().join(format!("{}.csv", it.type_name)),
            &it.text,
        )
    })?;
    Ok(folder)
}
