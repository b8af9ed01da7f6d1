//! `import` and `infer`.

use std::path::PathBuf;

use pleach_node::{Request, Table};
use serde_json::{Value as Json, json};

use crate::api::json;
use crate::arguments::{Dialect, Format, Import};
use crate::client::Client;
use crate::client::remote::Http;
use crate::failure::{Failure, Result};
use crate::files::infer::NamedSheet;
use crate::files::matching::{Matcher, Selection, Verdict};
use crate::files::{self, FileFormat, ListedFile, Reading};
use crate::output;
use crate::output::progress;
use crate::project::Project;
use crate::shape::Shape;
use crate::text_file::print_note;

pub async fn import(project: Project, import: Import) -> Result<()> {
    project.config.local_app(&import.app)?;
    let shape = Shape::of(&project.check(&import.app)?);
    let others = project.config.names().filter(|name| *name != import.app);
    let neighbours: Vec<Shape> = others
        .filter_map(|name| Some(Shape::of(&project.check(name).ok()?)))
        .collect();
    let selections = select(&shape, &neighbours, &import, output::note)?;
    let client = Client::connect(project.config, &import.app).await?;
    let answer = send(&client, selections, &import).await;
    client.close().await;
    output::rows(&answer?, import.format)?;
    if import.dry_run && import.format == Format::Table {
        output::note("(a dry run, so nothing changed)");
    }
    Ok(())
}

pub fn select(
    shape: &Shape,
    neighbours: &[Shape],
    import: &Import,
    tell: impl Fn(&str),
) -> Result<Vec<Selection>> {
    let files = files::list(&import.paths)?;
    let instructions = import.instructions();
    let mut matcher = Matcher::new(shape, neighbours, &instructions);
    let size = |file: &ListedFile| file.path.metadata().map_or(0, |metadata| metadata.len());
    let progress = progress::bar(files.iter().map(size).sum(), "reading");
    for file in &files {
        if let Verdict::Skipped(reason) = matcher.add(file, &print_note)? {
            tell(&output::harmless(&format!(
                "skipped {}: {reason}",
                file.path.display()
            )));
        }
        progress.0.inc(size(file));
    }
    matcher.finish()
}

pub async fn send(client: &Client, selections: Vec<Selection>, import: &Import) -> Result<Json> {
    let rows = selections
        .iter()
        .map(|it| it.sheet.lines.len() as u64)
        .sum();
    let _progress = progress::spinner(&format!("importing {}", output::counted(rows, "row")));
    match client {
        Client::Local { applications, .. } => {
            let table = |it: Selection| {
                let mut table = Table::new(&it.sheet.file, &it.type_name, it.header.clone());
                it.each_row(|line, cells| table.push(line, cells.iter().map(Option::as_deref)))
                    .map(|()| table)
            };
            let request =
                Request::import(selections.into_iter().map(table).collect::<Result<_>>()?)
                    .dry_run(import.dry_run);
            let request = import
                .timeout
                .map(std::time::Duration::from_millis)
                .into_iter()
                .fold(request, Request::timeout);
            Ok(json::from_outcome(&applications[0].run(request).await?))
        }
        Client::Remote(remote) => {
            // As a tree of JSON values, the rows would take many times their size.
            let table = |it: Selection| {
                let (mut lines, mut rows) = (Vec::new(), Vec::new());
                it.each_row(|line, cells| {
                    rows.extend((!lines.is_empty()).then_some(b','));
                    lines.push(line);
                    let _ = serde_json::to_writer(&mut rows, cells);
                })?;
                let [file, name, columns] =
                    [json!(it.sheet.file), json!(it.type_name), json!(it.header)];
                Ok(format!(
                    r#"{{"file":{file},"type":{name},"columns":{columns},"lines":{lines:?},"rows":[{}]}}"#,
                    String::from_utf8_lossy(&rows)
                ))
            };
            let tables = selections
                .into_iter()
                .map(table)
                .collect::<Result<Vec<_>>>()?
                .join(",");
            let body = Some(format!(
                r#"{{"dry_run":{},"timeout_ms":{},"tables":[{tables}]}}"#,
                import.dry_run,
                json!(import.timeout)
            ));
            drop(tables);
            let request = Http {
                path: "import".into(),
                body,
                timeout_ms: import.timeout,
                may_write: !import.dry_run,
                ..Http::default()
            };
            Ok(
                tokio::task::block_in_place(|| remote.answer(request, "", &mut |_, _| Ok(true)))?
                    .unwrap_or_default(),
            )
        }
    }
}

pub fn infer(paths: &[PathBuf], name: &str, dialect: &Dialect) -> Result<()> {
    let dialect = &dialect.to_dialect();
    let (mut sheets, reading) = (
        Vec::new(),
        Reading {
            dialect,
            shape: None,
            is_column: &|_| false,
        },
    );
    for ListedFile { path, is_named } in files::list(paths)? {
        let is_prose = path.extension().is_some_and(|it| it == "txt");
        if is_named
            || FileFormat::of(&path).is_some_and(|format| format != FileFormat::Dot) && !is_prose
        {
            sheets.extend(
                files::read(&path, reading, &print_note)?
                    .into_iter()
                    .map(|sheet| NamedSheet {
                        stem: files::names::stem(&path),
                        sheet,
                    }),
            );
        }
    }
    if sheets.is_empty() {
        return Err(Failure::data(
            "there is no data in CSV, TSV, JSON Lines, GraphML or GXL files there",
        ));
    }
    output::print(&files::infer::specification(name, &sheets))
}

pub async fn infer_tables(url: &str, name: &str, is_mapping_only: bool) -> Result<()> {
    let (declarations, tables) =
        pleach_node::infer_tables(&crate::project::config::url(url)?).await?;
    // A password is never printed.
    let has_password = url.contains("password=")
        || url.contains('%')
        || url
            .rsplit_once('@')
            .is_some_and(|it| it.0.matches(':').count() > 1);
    let [app, spec, source] = [
        name,
        &format!("{}.pleach", name.to_lowercase()),
        if has_password {
            "env:DATABASE_URL"
        } else {
            url
        },
    ]
    .map(|it| json!(it));
    let app = if name.chars().all(|it| it.is_ascii_alphanumeric()) {
        name.to_owned()
    } else {
        app.to_string()
    };
    let mapping =
        format!("[app.{app}]\nspec = {spec}\nsource = {source}\n\n[app.{app}.tables]\n{tables}");
    if is_mapping_only {
        return output::print(&format!("\n{mapping}"));
    }
    let remark: String = mapping
        .lines()
        .map(|line| format!("// {line}").trim_end().to_owned() + "\n")
        .collect();
    output::print(&format!(
        "application {}\n\n{declarations}\n// For pleach.toml. With --mapping, only this is printed.\n//\n{remark}",
        crate::words::identifier(name)
    ))
}
