//! `infer`, for files or for the tables of a database. It never prints a password.

use std::path::Path;

use super::tables::{SourceSection, note_omissions};

use crate::arguments::Infer;
use crate::failure::{Failure, Result};
use crate::files::infer::{NamedSheet, specification};
use crate::files::{self, FileFormat, ListedFile, Reading, names};
use crate::output;
use crate::project::database;
use crate::text_file::print_note;
use crate::words::identifier;

pub async fn infer(infer: Infer) -> Result<()> {
    let mut texts = infer.paths.iter().filter_map(|path| path.to_str());
    match texts.find(|text| database::is_address(text)) {
        Some(address) if infer.paths.len() == 1 => from_database(address, &infer).await,
        None if infer
            .paths
            .iter()
            .any(|path| may_be_connection_string(path)) =>
        {
            Err(Failure::usage(
                "give a database as a postgres:// URL, or as env:NAME",
            ))
        }
        None if !infer.mapping && !infer.writable => from_files(&infer),
        _ => Err(Failure::usage(
            "give files, or one database. Only a database has a mapping, or can be writable",
        )),
    }
}

/// The error for a missing file would repeat such a path.
fn may_be_connection_string(path: &Path) -> bool {
    !path.exists() && database::may_hold_password(&path.to_string_lossy())
}

fn from_files(infer: &Infer) -> Result<()> {
    let reading = Reading {
        dialect: &infer.dialect.to_dialect(),
        shape: None,
        is_column: &|_| false,
    };
    let mut sheets = Vec::new();
    for ListedFile { path, is_named } in files::list(&infer.paths)? {
        if is_named || looks_like_data(&path) {
            for sheet in files::read(&path, reading, &print_note)? {
                sheets.push(NamedSheet {
                    stem: names::stem(&path),
                    sheet,
                });
            }
        }
    }
    if sheets.is_empty() {
        return Err(Failure::data(
            "there is no data in CSV, TSV, JSON Lines, GraphML or GXL files there",
        ));
    }
    output::print(&specification(&infer.name, &sheets))
}

/// A `.txt` file in a folder of data is most likely prose.
fn looks_like_data(path: &Path) -> bool {
    let is_readable = !matches!(FileFormat::of(path), None | Some(FileFormat::Dot));
    is_readable && path.extension().is_some_and(|extension| extension != "txt")
}

async fn from_database(address: &str, infer: &Infer) -> Result<()> {
    let draft = pleach_node::infer_tables(&database::url(address)?, infer.writable).await?;
    note_omissions(&draft.omissions);
    let section = SourceSection {
        name: &infer.name,
        spec: &format!("{}.pleach", infer.name.to_lowercase()),
        listen: None,
        address,
        is_writable: infer.writable,
        tables: &draft.mapping,
    };
    let section = section.to_toml();
    if infer.mapping {
        return output::print(&format!("\n{section}"));
    }
    let mut text = format!(
        "application {}\n\n{}\n",
        identifier(&infer.name),
        draft.text
    );
    text += "// For pleach.toml. With --mapping, only this is printed.\n//\n";
    for line in section.lines() {
        text += format!("// {line}").trim_end();
        text.push('\n');
    }
    output::print(&text)
}
