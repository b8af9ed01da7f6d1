//! The ids of exported elements, for when their application moves into tables.
//!
//! Other applications know elements by their ids, which the exported files do not show. So beside
//! `Book.csv` an export may leave the hidden file `.Book.csv.ids`. It has a line for each row, with
//! the id and the type, and then one with the checksum of the file that it belongs to.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::failure::{Failure, Result};

pub fn path_beside(file: &Path) -> PathBuf {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    file.with_file_name(format!(".{name}.ids"))
}

pub fn line(id: &str, type_name: &str) -> String {
    format!("{}\n", serde_json::json!([id, type_name]))
}

pub fn last_line(checksum: u32) -> String {
    format!("{checksum:08x}\n")
}

/// The ids of a file's rows, by their types. There are none unless an export has left them.
pub fn read(file: &Path) -> Result<BTreeMap<String, Vec<String>>> {
    let path = path_beside(file);
    let unreadable =
        |error: io::Error| Failure::io(format_args!("cannot read {}", path.display()), &error);
    let mut ids: BTreeMap<String, Vec<String>> = BTreeMap::new();
    let text = match fs::read_to_string(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(ids),
        other => other.map_err(unreadable)?,
    };
    let does_not_fit = || {
        Failure::data(format!(
            "{} has changed since its export, so the ids in {} may be those of other rows: \
             export again, or delete the ids and lose other applications' edges to these rows",
            file.display(),
            path.display()
        ))
    };

    let checksum = crc32fast::hash(&fs::read(file).map_err(unreadable)?);
    let lines = text
        .strip_suffix(&last_line(checksum))
        .ok_or_else(does_not_fit)?;
    for line in lines.lines() {
        let [id, type_name]: [String; 2] =
            serde_json::from_str(line).map_err(|_| does_not_fit())?;
        ids.entry(type_name).or_default().push(id);
    }
    Ok(ids)
}
