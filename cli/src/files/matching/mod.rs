//! Ties files to types, and their columns to attributes, ends and edge types.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use super::names::{self, Heading};
use super::spelling::{self, Spelling};
use super::{FileFormat, Reading, Sheet};
use crate::arguments::Import;
use crate::failure::{Failure, Result, suggestion};

use crate::shape::{Shape, Type, loosely};

const MOST_ERRORS: usize = 10;

/// The elements of one type that a sheet gives.
pub struct Selection {
    pub sheet: Arc<Sheet>,
    pub type_name: String,
    pub header: Vec<String>,
    /// For each, its position in the sheet, or nothing for a name of the row.
    columns: Vec<Option<(usize, Spelling)>>,
    /// A row counts only if it has a value here.
    condition: Option<usize>,
}

impl Selection {
    pub fn each_row(&self, mut visit: impl FnMut(u64, &[Option<Cow<str>>])) -> Result<()> {
        let (sheet, mut cells, mut errors) = (&*self.sheet, Vec::new(), Vec::new());
        let counts = |&row: &usize| {
            self.condition
                .is_none_or(|at| sheet.cell(row, at).is_some_and(|it| !it.trim().is_empty()))
        };
        for row in (0..sheet.lines.len()).filter(counts) {
            cells.clear();
            for column in &self.columns {
                cells.push(match *column {
                    None => Some(format!("{}#{row}", sheet.file).into()),
                    Some((at, Spelling::Number { .. })) if sheet.is_exact(row, at) => {
                        sheet.cell(row, at).map(Cow::from)
                    }
                    Some((at, spelling)) => sheet.cell(row, at).and_then(|cell| {
                        spelling
                            .plain(cell)
                            .map_err(|error| errors.push(sheet.mistake(row, at, &error).message))
                            .ok()
                    }),
                });
            }
            if errors.len() >= MOST_ERRORS {
                break;
            }
            visit(sheet.lines[row], &cells);
        }
        if errors.is_empty() {
            Ok(())
        } else {
            Err(Failure::data(errors.join("\n")))
        }
    }
}

pub struct Matcher<'a> {
    shape: &'a Shape,
    import: &'a Import,
    /// The project's other applications, whose files may lie in the same folder.
    neighbours: &'a [Shape],
    /// The columns of all files, and the positions of the `--map`s that have been used.
    seen: BTreeSet<String>,
    used: BTreeSet<usize>,
    pub selections: Vec<Selection>,
}

/// Whether a flag's `COLUMN` or `Type.COLUMN` names a column.
fn names_column(flag: &str, owner: &str, header: &str) -> bool {
    let bare = flag
        .split_once('.')
        .filter(|parts| loosely(parts.0) == loosely(owner))
        .map(|parts| parts.1);
    [flag].into_iter().chain(bare).any(|name| {
        [header, Heading::of(header).name]
            .iter()
            .any(|it| loosely(it) == loosely(name))
    })
}

impl<'a> Matcher<'a> {
    pub fn new(shape: &'a Shape, import: &'a Import, neighbours: &'a [Shape]) -> Self {
        Self {
            shape,
            import,
            neighbours,
            seen: BTreeSet::new(),
            used: BTreeSet::new(),
            selections: Vec::new(),
        }
    }

    /// The type that a file's name gives, with those of its ends; or why it gives none.
    fn type_of(&self, stem: &str) -> Result<(&'a Type, Option<[String; 2]>), String> {
        let (shape, readings) = (
            self.shape,
            names::readings(self.import.type_name.as_deref().unwrap_or(stem)),
        );
        let own = |fold: fn(&str) -> String| {
            let found = |it: &names::Reading| {
                Some((
                    shape.own().find(|own| fold(&own.name) == fold(it.0))?,
                    it.1.map(|ends| ends.map(str::to_owned)),
                ))
            };
            readings.iter().find_map(found)
        };
        let foreign = readings.iter().find_map(|it| shape.find(it.0));
        let elsewhere = || {
            self.neighbours
                .iter()
                .find_map(|other| readings.iter().find_map(|it| other.find(it.0)))
        };
        own(str::to_owned)
            .or_else(|| own(str::to_lowercase).filter(|_| foreign.is_none()))
            .ok_or_else(|| match foreign.or_else(elsewhere) {
                Some(it) => format!("{} belongs to {}", it.name, it.home),
                None => {
                    let help = Some(suggestion(readings[0].0, shape.own().map(|it| &*it.name)))
                        .filter(|it| !it.is_empty());
                    let subject = self
                        .import
                        .type_name
                        .as_ref()
                        .map_or("its name".into(), |name| format!("`{name}`"));
                    format!(
                        "{subject} is no type of {}{}",
                        shape.application,
                        help.unwrap_or(": give one with --type".into())
                    )
                }
            })
    }

    /// `is_named` says that the file was not just found in a folder. Returns why it is skipped, if
    /// it is.
    pub fn add(&mut self, path: &Path, is_named: bool) -> Result<Option<String>> {
        let (file, format, by_name) = (
            path.display(),
            FileFormat::of(path),
            self.type_of(&names::stem(path)),
        );
        let must_fit = is_named && self.import.paths.len() == 1 || self.import.type_name.is_some();
        let skip = |reason: &str| match must_fit {
            true => Err(Failure::data(format!("{file}: {reason}"))),
            false => Ok(Some(reason.to_owned())),
        };
        match (format, &by_name) {
            (None | Some(FileFormat::Dot), _) if !is_named => {
                return Ok(Some("it is no data file".into()));
            }
            (Some(FileFormat::Jsonl), Err(reason))
                if !is_named && path.extension().is_some_and(|it| it == "json") =>
            {
                return skip(reason);
            }
            (Some(FileFormat::Csv | FileFormat::Tsv), Err(reason)) => return skip(reason),
            _ => {}
        }
        let is_column = |name: &str| {
            let (heading, flags) = (
                Heading::of(name),
                self.import
                    .map
                    .iter()
                    .map(|it| &it.0)
                    .chain(&self.import.ignore),
            );
            let is_known = |(owner, _): &(&Type, _)| {
                owner.attribute(heading.name).is_some()
                    || !heading.suffix.is_empty()
                    || owner.kind.is_edge() && heading.side(&[]).is_some()
                    || flags
                        .clone()
                        .any(|flag| names_column(flag, &owner.name, name))
            };
            by_name.as_ref().is_ok_and(is_known)
        };
        for sheet in super::read(
            path,
            Reading {
                dialect: &self.import.dialect,
                shape: Some(self.shape),
                is_column: &is_column,
            },
        )? {
            let place = format!("{file}:{}", sheet.lines.first().unwrap_or(&1));
            let (owner, ends) = match (&sheet.type_name, &by_name) {
                (Some(name), _) => {
                    let help = || suggestion(name, self.shape.own().map(|it| &*it.name));
                    let found = self.shape.own().find(|it| it.name == *name);
                    (
                        found.ok_or_else(|| {
                            Failure::data(format!(
                                "{place}: `{name}` is no type of {}{}",
                                self.shape.application,
                                help()
                            ))
                        })?,
                        None,
                    )
                }
                (None, Ok((owner, ends)))
                    if sheet
                        .kind
                        .is_none_or(|kind| kind.is_edge() == owner.kind.is_edge()) =>
                {
                    (*owner, ends.clone())
                }
                (None, Err(reason)) if sheet.kind.is_none() => return skip(reason),
                _ => {
                    return Err(Failure::data(format!(
                        "{place}: this element names no type: give it the data `labelV` or `labelE`, or start from `pleach infer`"
                    )));
                }
            };
            self.select(Arc::new(sheet), owner, ends)?;
        }
        Ok(None)
    }

    /// Refuses flags that have had no effect.
    pub fn finish(self) -> Result<Vec<Selection>> {
        let import = self.import;
        if self.selections.is_empty()
            && !import
                .paths
                .iter()
                .any(|path| path.is_file() && import.paths.len() == 1)
        {
            return Err(Failure::data(format!(
                "there is no file for a type of {}: name each after its type, or give --type",
                import.app
            )));
        }
        let is_seen = |flag: &str| {
            self.seen.iter().any(|header| {
                self.shape
                    .own()
                    .any(|it| names_column(flag, &it.name, header))
            })
        };
        if let Some(unknown) = import
            .ignore
            .iter()
            .chain(import.map.iter().map(|it| &it.0))
            .find(|flag| !is_seen(flag))
        {
            let help = suggestion(unknown, self.seen.iter().map(String::as_str));
            return Err(Failure::usage(format!(
                "no file has a column `{unknown}`{help}"
            )));
        }
        match import
            .map
            .iter()
            .enumerate()
            .find(|entry| !self.used.contains(&entry.0))
        {
            Some((_, (column, name))) => Err(Failure::usage(format!(
                "--map {column}={name}: `{name}` is no attribute, end or edge type of a file with that column"
            ))),
            None => Ok(self.selections),
        }
    }

    /// What a column is tied to. A `--map` counts where it makes sense, and one with the type's
    /// name counts first.
    fn target(&mut self, owner: &Type, header: &'_ str) -> Option<&'a str> {
        let is_key = owner
            .attribute(Heading::of(header).name)
            .is_some_and(|it| it.key);
        let rank = |(column, name): &(String, String)| match () {
            _ if !names_column(column, &owner.name, header) => None,
            _ if owner.attribute(name).is_some()
                || owner.kind.is_edge() && Heading::of(name).side(&[]).is_some() =>
            {
                Some((names_column(column, "", header), 0))
            }
            _ if self.edge_at(owner, name).is_some() && !is_key => {
                Some((names_column(column, "", header), 1))
            }
            _ => None,
        };
        let ranked = self
            .import
            .map
            .iter()
            .enumerate()
            .filter_map(|(at, entry)| Some((rank(entry)?, at)));
        let at = ranked.min()?.1;
        self.used.insert(at);
        Some(&self.import.map[at].1)
    }

    /// The edge type of that name, and the side at which the rows of a type stand.
    fn edge_at(&self, owner: &Type, name: &str) -> Option<(&'a Type, usize)> {
        let edge = self.shape.concrete().find(|it| it.name == name)?;
        Some((
            edge,
            edge.ends().iter().position(|end| owner.is_among(end))?,
        ))
    }

    fn select(
        &mut self,
        sheet: Arc<Sheet>,
        owner: &'a Type,
        ends: Option<[String; 2]>,
    ) -> Result<()> {
        let shape = self.shape;
        let key_type = |end: &[String]| shape.key_at(end).map_or("", |key| &*key.value_type);
        let (mut types, mut kept, mut keys) =
            (vec![""; sheet.header.len()], Vec::new(), Vec::new());
        for (at, header) in sheet.header.iter().enumerate() {
            let header = &*if header.is_empty() {
                Cow::Owned(format!("#{}", at + 1))
            } else {
                Cow::from(header)
            };
            self.seen.insert(header.to_owned());
            let is_blank = sheet.header[at].is_empty() && sheet.column(at).next().is_none();
            if is_blank
                || self
                    .import
                    .ignore
                    .iter()
                    .any(|flag| names_column(flag, &owner.name, header))
            {
                continue;
            }
            let mapped = self.target(owner, header);
            let heading = Heading::of(mapped.unwrap_or(header));
            let by_key = owner
                .key()
                .filter(|_| heading.name.is_empty() && heading.suffix == "id");
            if let Some(side) = heading
                .side(if mapped.is_some() { &[] } else { &sheet.header })
                .filter(|_| owner.kind.is_edge())
            {
                let group = ends
                    .as_ref()
                    .map(|ends| &*ends[side])
                    .or(heading.group)
                    .or(Heading::of(header).group);
                types[at] = key_type(owner.ends()[side]);
                kept.push((
                    at,
                    format!(
                        "{}{}",
                        [":START_ID", ":END_ID"][side],
                        group.map(|it| format!("({it})")).unwrap_or_default()
                    ),
                ));
            } else if let Some(attribute) = owner
                .attribute(mapped.unwrap_or(header))
                .or(owner.attribute(heading.name))
                .or(by_key)
            {
                types[at] = &attribute.value_type;
                kept.push((at, attribute.name.clone()));
            } else if let Some((edge, side)) = mapped.and_then(|name| self.edge_at(owner, name)) {
                types[at] = key_type(edge.ends()[1 - side]);
                keys.push((at, edge, side));
            } else {
                kept.push((at, header.to_owned()));
            }
        }
        let spellings = spelling::settle(&sheet, &types, &self.import.dialect);
        let column = |at: usize| Some((at, spellings[at]));
        let (mut header, mut columns): (Vec<String>, Vec<_>) = kept
            .into_iter()
            .map(|(at, name)| (name, column(at)))
            .unzip();
        let is_label = |name: &String| {
            Heading::of(name).name.is_empty() && ["ref", "id"].contains(&&*Heading::of(name).suffix)
        };
        let label = header.iter().position(is_label).map(|at| columns[at]);
        if label.is_none() && !keys.is_empty() {
            header.push(":REF".into());
            columns.push(None);
        }
        self.selections.push(Selection {
            sheet: sheet.clone(),
            type_name: owner.name.clone(),
            header,
            columns,
            condition: None,
        });
        for (at, edge, side) in keys {
            let mut columns = vec![label.flatten(), column(at)];
            columns.rotate_left(side);
            let mut header = vec![":START_ID".to_owned(), ":END_ID".to_owned()];
            header[1 - side].insert_str(0, Heading::of(&sheet.header[at]).name);
            self.selections.push(Selection {
                sheet: sheet.clone(),
                type_name: edge.name.clone(),
                header,
                columns,
                condition: Some(at),
            });
        }
        Ok(())
    }
}
