//! `export`.
//!
//! One statement reads all elements, so they are those of one moment. The files are written in a
//! temporary folder, and what is there already stays until all of them are whole.

use std::fs;
use std::io;
use std::path::Path;

use serde_json::Value as Json;

use crate::api::invocation::{Invocation, LONGEST_TIMEOUT_MS, Subject};
use crate::api::json::text;
use crate::api::operations::Operation;
use crate::arguments::Export;
use crate::client::Client;
use crate::failure::{Failure, Result};
use crate::files::tables::Tables;
use crate::files::{FileFormat, drawing, ids, names};
use crate::output;
use crate::output::progress::Progress;
use crate::project::Project;
use crate::shape::{Shape, Type};
use crate::words::{counted, suggestion};

/// Where an export goes.
struct Destination<'a> {
    /// As the user has given it.
    path: &'a Path,
    format: FileFormat,
    /// The path is that of a file, and not of a folder.
    is_file: bool,
}

impl<'a> Destination<'a> {
    fn new(path: &'a Path, given: Option<FileFormat>) -> Self {
        if path.is_dir() {
            return Self {
                path,
                format: given.unwrap_or(FileFormat::Csv),
                is_file: false,
            };
        }
        let by_extension = FileFormat::of(path);
        let format = given.or(by_extension).unwrap_or(FileFormat::Csv);
        Self {
            path,
            format,
            is_file: by_extension.is_some() || format.is_graph(),
        }
    }

    fn holds_one_type(&self) -> bool {
        self.is_file && matches!(self.format, FileFormat::Csv | FileFormat::Tsv)
    }

    fn folder(&self) -> &'a Path {
        if !self.is_file {
            return self.path;
        }
        match self.path.parent() {
            Some(parent) if parent != Path::new("") => parent,
            _ => Path::new("."),
        }
    }

    fn file_name(&self) -> Option<&'a Path> {
        if self.is_file {
            self.path.file_name().map(Path::new)
        } else {
            None
        }
    }

    fn failure(&self, error: io::Error) -> Failure {
        Failure::io(format_args!("cannot write {}", self.path.display()), &error)
    }
}

/// Tables are written as their rows come. A graph can be drawn only when all of it is there.
enum Writer<'a> {
    Tables(Tables<'a>),
    Graph(Vec<Json>),
}

pub async fn export(project: Project, export: Export) -> Result<()> {
    let app = &export.app;
    let shape = Shape::of(&project.check_local(app)?);
    let destination = Destination::new(&export.path, export.format);
    let wanted = if export.types.is_empty() && destination.holds_one_type() {
        vec![names::stem(&export.path)]
    } else {
        export.types
    };
    let types = choose_types(app, &shape, &wanted, &destination)?;

    let failed = |error| destination.failure(error);
    let format = destination.format;
    fs::create_dir_all(destination.folder()).map_err(failed)?;
    let draft = tempfile::tempdir_in(destination.folder()).map_err(failed)?;
    let mut writer = if format.is_graph() {
        Writer::Graph(Vec::new())
    } else {
        Writer::Tables(Tables::new(
            &shape,
            &types,
            format,
            draft.path(),
            destination.file_name(),
        ))
    };

    let client = Client::connect(project.config, app).await?;
    // The export itself will say what is wrong.
    let status = client.ask(Operation::Status).await.unwrap_or_default();
    if let Writer::Tables(tables) = &mut writer
        && is_referred_to(&status)
    {
        tables.keep_ids();
    }
    let counts = types
        .iter()
        .filter_map(|it| status["counts"][&it.name].as_u64());
    let progress = Progress::bar(counts.sum(), "exporting");
    let take = |rows: &[Json]| {
        for row in rows.iter().filter(|row| is_wanted(row, &wanted)) {
            match &mut writer {
                Writer::Tables(tables) => tables.add(row).map_err(failed)?,
                Writer::Graph(all) => all.push(row.clone()),
            }
            progress.advance(1);
        }
        Ok(())
    };
    let answer = client.run_with(invocation(&types), take).await;
    client.close().await;
    answer?;

    match writer {
        Writer::Tables(tables) => tables.finish().map_err(failed)?,
        Writer::Graph(rows) => {
            let own_name = format!("{}.{}", names::encoded(app), format.extension()).to_lowercase();
            let path = draft
                .path()
                .join(destination.file_name().unwrap_or(Path::new(&own_name)));
            fs::write(path, drawing::draw(&shape, &rows, format)?).map_err(failed)?;
        }
    }
    move_all(draft.path(), destination.folder()).map_err(failed)?;

    let elements = counted(progress.position(), "element");
    drop(progress);
    output::note(&format!("Wrote {elements} to {}", export.path.display()));
    Ok(())
}

/// The wanted types or, if none is named, all.
fn choose_types<'a>(
    app: &str,
    shape: &'a Shape,
    wanted: &[String],
    destination: &Destination,
) -> Result<Vec<&'a Type>> {
    let known = || shape.concrete().map(|it| it.name.as_str());
    for name in wanted {
        if !known().any(|known| known == name) {
            let help = match suggestion(name, known()) {
                Some(suggestion) if !destination.holds_one_type() => suggestion,
                _ => ": export to a folder, or give --type".to_owned(),
            };
            return Err(Failure::usage(format!(
                "`{name}` is no type of {app}{help}"
            )));
        }
    }
    let types: Vec<&Type> = shape
        .concrete()
        .filter(|it| wanted.is_empty() || wanted.contains(&it.name))
        .collect();
    if types.is_empty() {
        return Err(Failure::usage(format!("{app} has no types")));
    }
    if destination.holds_one_type() && types.len() > 1 {
        return Err(Failure::usage(
            "a CSV file holds one type: export to a folder",
        ));
    }
    Ok(types)
}

/// A statement whose rows are each an element and, for an edge, its two ends.
fn invocation(types: &[&Type]) -> Invocation {
    let mut nodes = Vec::new();
    let mut edges = Vec::new();
    for own_type in types {
        let labels = if own_type.kind.is_edge() {
            &mut edges
        } else {
            &mut nodes
        };
        labels.extend(own_type.label.as_deref());
    }
    let mut parts = Vec::new();
    if !nodes.is_empty() {
        parts.push(format!(
            "MATCH (x:{}) RETURN x, null AS s, null AS t",
            nodes.join("|")
        ));
    }
    if !edges.is_empty() {
        parts.push(format!(
            "MATCH (s)-[x:{}]->(t) RETURN x, s, t",
            edges.join("|")
        ));
    }
    let mut invocation = Invocation::new(Subject::Statement(parts.join(" UNION ALL ")));
    invocation.options.timeout_ms = Some(LONGEST_TIMEOUT_MS as f64);
    invocation
}

/// A label in a statement matches subtypes too, and `--type` does not.
fn is_wanted(row: &Json, wanted: &[String]) -> bool {
    let type_name = text(&row[0]["type"]);
    wanted.is_empty() || wanted.iter().any(|name| name == type_name)
}

/// Whether other applications have edges to its elements. Tables keep no record of that.
fn is_referred_to(status: &Json) -> bool {
    let mut peers = status["peers"].as_array().into_iter().flatten();
    peers.any(|peer| peer["referred"].as_u64() > Some(0))
}

fn move_all(from: &Path, to: &Path) -> io::Result<()> {
    for entry in fs::read_dir(from)? {
        // The ids of an earlier export would not fit the new file.
        let stale = ids::path_beside(&to.join(entry?.file_name()));
        if stale.exists() {
            fs::remove_file(stale)?;
        }
    }
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        fs::rename(entry.path(), to.join(entry.file_name()))?;
    }
    Ok(())
}
