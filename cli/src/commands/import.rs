//! `import`. All files are read before the application is reached, and go to it as one request.

use std::path::Path;

use serde_json::Value as Json;

use crate::arguments::{Format, Import};
use crate::client::{Client, ImportOptions};
use crate::failure::Result;
use crate::files::matching::{Instructions, Matcher, Selection, Verdict};
use crate::files::{self, ListedFile, Notify};
use crate::output;
use crate::output::answer::print_answer;
use crate::output::progress::Progress;
use crate::project::Project;
use crate::shape::Shape;
use crate::text_file::print_note;
use crate::words::counted;

pub async fn import(project: Project, import: Import) -> Result<()> {
    let shape = Shape::of(&project.check_local(&import.app)?);
    // The others only serve to say whose a skipped file is, so one that does not compile is left
    // out.
    let mut neighbours = Vec::new();
    for name in project.config.names().filter(|name| *name != import.app) {
        if let Ok(specification) = project.check(name) {
            neighbours.push(Shape::of(&specification));
        }
    }
    let mut selections = select(&shape, &neighbours, &import.instructions(), &print_note)?;
    let mappings = &project.config.app[&import.app].tables;
    for selection in &mut selections {
        if mappings
            .get(&selection.type_name)
            .is_some_and(|it| it.id.is_some())
        {
            let mut ids = files::ids::read(Path::new(&selection.sheet.file))?;
            selection.label_with(ids.remove(&selection.type_name).unwrap_or_default());
        }
    }

    let client = Client::connect(project.config, &import.app).await?;
    let options = ImportOptions {
        dry_run: import.dry_run,
        timeout: import.timeout,
    };
    let answer = send(&client, selections, options).await;
    client.close().await;

    print_answer(&answer?, import.format)?;
    if import.dry_run && import.format == Format::Table {
        output::note("(a dry run, so nothing changed)");
    }
    Ok(())
}

/// Reads the files. `notify` hears of those that are skipped, and of what is odd in the others.
pub fn select(
    shape: &Shape,
    neighbours: &[Shape],
    instructions: &Instructions,
    notify: Notify,
) -> Result<Vec<Selection>> {
    let files = files::list(&instructions.paths)?;
    let size = |file: &ListedFile| file.path.metadata().map_or(0, |metadata| metadata.len());
    let progress = Progress::bar(files.iter().map(size).sum(), "reading");
    let mut matcher = Matcher::new(shape, neighbours, instructions);
    for file in &files {
        if let Verdict::Skipped(reason) = matcher.add(file, notify)? {
            notify(&format!("skipped {}: {reason}", file.path.display()));
        }
        progress.advance(size(file));
    }
    matcher.finish()
}

pub async fn send(
    client: &Client,
    selections: Vec<Selection>,
    options: ImportOptions,
) -> Result<Json> {
    let rows = selections
        .iter()
        .map(|it| it.sheet.row_count() as u64)
        .sum();
    let _progress = Progress::spinner(&format!("importing {}", counted(rows, "row")));
    client.import(selections, options).await
}
