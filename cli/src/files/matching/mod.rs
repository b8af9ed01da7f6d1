//! Ties the files of an import to types, and their columns to attributes, ends and edge types.
//!
//! A [`Matcher`] takes the files one by one. It finds the type of each sheet, from the contents or
//! from the name of the file, and [`columns`] then makes [`Selection`]s of the sheet. A column that
//! fits nothing is handed on under its own name, for the application to refuse. A flag that has had
//! no effect on any file is a mistake, since it is most likely misspelled.

mod columns;
mod selection;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::heading::Heading;
use super::names::{self, TypeName};
use super::{Dialect, FileFormat, ListedFile, Notify, Reading, Sheet};
use crate::failure::{Failure, Result};
use crate::shape::{Shape, Type, loosely};
use crate::words::suggestion;
pub use selection::Selection;

/// What the user has asked to import, and how.
#[derive(Default)]
pub struct Instructions {
    pub application: String,
    /// Files, and folders of them.
    pub paths: Vec<PathBuf>,
    /// The type of all files, whatever their names.
    pub type_name: Option<String>,
    /// The columns to leave out, each as `COLUMN` or `Type.COLUMN`.
    pub ignored: Vec<String>,
    pub mappings: Vec<Mapping>,
    pub dialect: Dialect,
}

/// One `--map`.
pub struct Mapping {
    /// `COLUMN` or `Type.COLUMN`.
    pub column: String,
    /// An attribute, an end, or an edge type.
    pub target: String,
}

impl Instructions {
    /// The columns that any flag names.
    fn named_columns(&self) -> impl Iterator<Item = &String> {
        self.ignored
            .iter()
            .chain(self.mappings.iter().map(|it| &it.column))
    }
}

/// What has become of a file.
pub enum Verdict {
    Taken,
    /// It is left out, for this reason.
    Skipped(String),
}

/// The type of the rows of a sheet.
#[derive(Clone)]
struct RowType<'a> {
    own_type: &'a Type,
    /// The types at the ends, if the name of the file gives them.
    end_names: Option<[String; 2]>,
}

pub struct Matcher<'a> {
    shape: &'a Shape,
    /// The project's other applications, whose files may lie in the same folder.
    neighbours: &'a [Shape],
    instructions: &'a Instructions,
    /// The names of the columns of all sheets so far.
    seen_columns: BTreeSet<String>,
    /// The indexes of the mappings that have been applied.
    used_mappings: BTreeSet<usize>,
    selections: Vec<Selection>,
}

impl<'a> Matcher<'a> {
    pub fn new(shape: &'a Shape, neighbours: &'a [Shape], instructions: &'a Instructions) -> Self {
        Self {
            shape,
            neighbours,
            instructions,
            seen_columns: BTreeSet::new(),
            used_mappings: BTreeSet::new(),
            selections: Vec::new(),
        }
    }

    pub fn add(&mut self, file: &ListedFile, notify: Notify) -> Result<Verdict> {
        let path = &file.path;
        let format = FileFormat::of(path);
        if !file.is_named && matches!(format, None | Some(FileFormat::Dot)) {
            return Ok(Verdict::Skipped("it is no data file".to_owned()));
        }
        let by_name = self.type_by_name(&names::stem(path));
        if let Err(reason) = &by_name
            && needs_type_in_name(file, format)
        {
            return self.skip(file, reason);
        }

        let is_column = |name: &str| match &by_name {
            Ok(row_type) => self.expects_column(row_type.own_type, name),
            Err(_) => false,
        };
        let reading = Reading {
            dialect: &self.instructions.dialect,
            shape: Some(self.shape),
            is_column: &is_column,
        };
        for sheet in super::read(path, reading, notify)? {
            let row_type = match (&sheet.type_name, &by_name) {
                (Some(name), _) => self.type_by_contents(path, &sheet, name)?,
                (None, Ok(row_type)) if can_hold(&sheet, row_type.own_type) => row_type.clone(),
                (None, Err(reason)) if sheet.kind.is_none() => return self.skip(file, reason),
                (None, _) => {
                    return Err(Failure::data(format!(
                        "{}: this element names no type: give it the data `labelV` or `labelE`, or \
                         start from `pleach infer`",
                        first_place(path, &sheet)
                    )));
                }
            };
            self.select(&Arc::new(sheet), &row_type);
        }
        Ok(Verdict::Taken)
    }

    /// Skips a file, unless the user has plainly meant this one.
    fn skip(&self, file: &ListedFile, reason: &str) -> Result<Verdict> {
        let is_only_file = file.is_named && self.instructions.paths.len() == 1;
        if is_only_file || self.instructions.type_name.is_some() {
            return Err(Failure::data(format!("{}: {reason}", file.path.display())));
        }
        Ok(Verdict::Skipped(reason.to_owned()))
    }

    /// The type that `--type` or the name of a file gives, or the reason why it gives none.
    fn type_by_name(&self, stem: &str) -> Result<RowType<'a>, String> {
        let given = self.instructions.type_name.as_deref();
        let name = given.unwrap_or(stem);
        let candidates = names::type_names(name);
        if let Some(exact) = self.own_type_among(&candidates, str::to_owned) {
            return Ok(exact);
        }
        // Letter case is overlooked only if the name is not exactly that of a used type.
        let used = find_any(self.shape, &candidates);
        if used.is_none()
            && let Some(similar) = self.own_type_among(&candidates, str::to_lowercase)
        {
            return Ok(similar);
        }
        let foreign = used.or_else(|| {
            self.neighbours
                .iter()
                .find_map(|it| find_any(it, &candidates))
        });
        if let Some(foreign) = foreign {
            return Err(format!("{} belongs to {}", foreign.name, foreign.home));
        }
        let subject = match given {
            Some(name) => format!("`{name}`"),
            None => "its name".to_owned(),
        };
        let help = self
            .suggest_type(name)
            .unwrap_or(": give one with --type".to_owned());
        Err(format!(
            "{subject} is no type of {}{help}",
            self.shape.application
        ))
    }

    /// Names are compared after `fold`.
    fn own_type_among(
        &self,
        candidates: &[TypeName],
        fold: fn(&str) -> String,
    ) -> Option<RowType<'a>> {
        candidates.iter().find_map(|candidate| {
            let own_type = self
                .shape
                .own()
                .find(|it| fold(&it.name) == fold(candidate.name))?;
            let end_names = candidate.ends.map(|ends| ends.map(str::to_owned));
            Some(RowType {
                own_type,
                end_names,
            })
        })
    }

    fn type_by_contents(&self, path: &Path, sheet: &Sheet, name: &str) -> Result<RowType<'a>> {
        let Some(own_type) = self.shape.own().find(|it| it.name == name) else {
            return Err(Failure::data(format!(
                "{}: `{name}` is no type of {}{}",
                first_place(path, sheet),
                self.shape.application,
                self.suggest_type(name).unwrap_or_default()
            )));
        };
        Ok(RowType {
            own_type,
            end_names: None,
        })
    }

    fn suggest_type(&self, name: &str) -> Option<String> {
        suggestion(name, self.shape.own().map(|it| it.name.as_str()))
    }

    /// Whether a header of a file of this type could have this cell.
    fn expects_column(&self, own_type: &Type, text: &str) -> bool {
        let heading = Heading::parse(text);
        own_type.attribute(heading.name).is_some()
            || heading.suffix.is_some()
            || (own_type.kind.is_edge() && heading.side().is_some())
            || self
                .instructions
                .named_columns()
                .any(|flag| names_column(flag, own_type, text))
    }

    /// Refuses an import without any data, and flags that have had no effect.
    pub fn finish(self) -> Result<Vec<Selection>> {
        let instructions = self.instructions;
        let is_one_file = matches!(&instructions.paths[..], [only] if only.is_file());
        if self.selections.is_empty() && !is_one_file {
            return Err(Failure::data(format!(
                "there is no file for a type of {}: name each after its type, or give --type",
                instructions.application
            )));
        }
        if let Some(unknown) = instructions
            .named_columns()
            .find(|flag| !self.has_seen(flag))
        {
            let seen = self.seen_columns.iter().map(String::as_str);
            let help = suggestion(unknown, seen).unwrap_or_default();
            return Err(Failure::usage(format!(
                "no file has a column `{unknown}`{help}"
            )));
        }
        for (index, Mapping { column, target }) in instructions.mappings.iter().enumerate() {
            if !self.used_mappings.contains(&index) {
                return Err(Failure::usage(format!(
                    "--map {column}={target}: `{target}` is no attribute, end or edge type of a \
                     file with that column"
                )));
            }
        }
        Ok(self.selections)
    }

    fn has_seen(&self, flag: &str) -> bool {
        self.seen_columns.iter().any(|column| {
            self.shape
                .own()
                .any(|own_type| names_column(flag, own_type, column))
        })
    }
}

/// Whether a file is not even read unless its name gives a type. Delimited text never names its
/// own, and a `.json` file in a folder may be anything.
fn needs_type_in_name(file: &ListedFile, format: Option<FileFormat>) -> bool {
    let is_stray_json = !file.is_named && file.path.extension().is_some_and(|it| it == "json");
    is_stray_json || matches!(format, Some(FileFormat::Csv | FileFormat::Tsv))
}

/// Where the format tells nodes from edges, the type must agree with it.
fn can_hold(sheet: &Sheet, own_type: &Type) -> bool {
    sheet
        .kind
        .is_none_or(|kind| kind.is_edge() == own_type.kind.is_edge())
}

fn find_any<'s>(shape: &'s Shape, candidates: &[TypeName]) -> Option<&'s Type> {
    candidates
        .iter()
        .find_map(|candidate| shape.find(candidate.name))
}

fn first_place(path: &Path, sheet: &Sheet) -> String {
    format!("{}:{}", path.display(), sheet.lines.first().unwrap_or(&1))
}

/// Whether a flag's `COLUMN` or `Type.COLUMN` names a column in a file of this type.
fn names_column(flag: &str, own_type: &Type, heading: &str) -> bool {
    if is_name_of(flag, heading) {
        return true;
    }
    match flag.split_once('.') {
        Some((type_name, name)) => {
            loosely(type_name) == loosely(&own_type.name) && is_name_of(name, heading)
        }
        None => false,
    }
}

/// A column may be named with or without the suffix of its heading.
fn is_name_of(name: &str, heading: &str) -> bool {
    let name = loosely(name);
    name == loosely(heading) || name == loosely(Heading::parse(heading).name)
}
