//! `export`: one statement, whose rows become files.

use std::path::Path;

use serde_json::{Value as Json, json};

use crate::api::operations::{LONGEST_TIMEOUT_MS, Route};
use crate::arguments::Export;
use crate::client::Client;
use crate::failure::{Failure, Result, suggestion};
use crate::files::tables::Tables;
use crate::files::{FileFormat, drawing, names};
use crate::output::progress;
use crate::output::{self, counted, items};
use crate::project::Project;
use crate::shape::{Shape, Type};

fn statement(types: &[&Type]) -> String {
    let part = |is_edge: bool| {
        let labels: Vec<&str> = types
            .iter()
            .filter(|it| it.kind.is_edge() == is_edge)
            .filter_map(|it| it.label.as_deref())
            .collect();
        let (before, after) = if is_edge {
            ("(s)-[x:", "]->(t) RETURN x, s, t")
        } else {
            ("(x:", ") RETURN x, null AS s, null AS t")
        };
        (!labels.is_empty()).then(|| format!("MATCH {before}{}{after}", labels.join("|")))
    };
    [false, true]
        .into_iter()
        .filter_map(part)
        .collect::<Vec<_>>()
        .join(" UNION ALL ")
}

pub async fn export(
    project: Project,
    Export {
        app,
        path,
        format,
        types,
    }: Export,
) -> Result<()> {
    project.config.local_app(&app)?;
    let (shape, by_name) = (
        Shape::of(&project.check(&app)?),
        FileFormat::of(&path).filter(|_| !path.is_dir()),
    );
    let format = format.or(by_name).unwrap_or(FileFormat::Csv);
    let is_file = by_name.is_some() || format.is_graph() && !path.is_dir();
    let holds_one_type = is_file && matches!(format, FileFormat::Csv | FileFormat::Tsv);
    let wanted = if types.is_empty() && holds_one_type {
        vec![names::stem(&path)]
    } else {
        types
    };
    if let Some(unknown) = wanted
        .iter()
        .find(|name| !shape.concrete().any(|it| it.name == **name))
    {
        let help = Some(suggestion(unknown, shape.concrete().map(|it| &*it.name)))
            .filter(|help| !help.is_empty() && !holds_one_type);
        return Err(Failure::usage(format!(
            "`{unknown}` is no type of {app}{}",
            help.unwrap_or(": export to a folder, or give --type".into())
        )));
    }
    let types: Vec<&Type> = shape
        .concrete()
        .filter(|it| wanted.is_empty() || wanted.contains(&it.name))
        .collect();
    if types.is_empty() || holds_one_type && types.len() > 1 {
        return Err(Failure::usage(if holds_one_type {
            "a CSV file holds one type: export to a folder".into()
        } else {
            format!("{app} has no types")
        }));
    }
    let failed = |error: std::io::Error| {
        Failure::io(format_args!("cannot write {}", path.display()), &error)
    };
    let folder = if is_file {
        path.parent()
            .filter(|it| *it != Path::new(""))
            .unwrap_or(Path::new("."))
    } else {
        &path
    };
    // What is there already stays until everything has been written.
    let draft = std::fs::create_dir_all(folder)
        .and_then(|()| tempfile::tempdir_in(folder))
        .map_err(failed)?;
    let file = path.file_name().map(Path::new).filter(|_| is_file);
    let mut tables =
        (!format.is_graph()).then(|| Tables::new(&shape, &types, format, draft.path(), file));
    let client = Client::connect(project.config, &app).await?;
    let status = client
        .send(Route::Status, json!({}), None)
        .await
        .unwrap_or_default();
    let progress = progress::bar(
        types
            .iter()
            .filter_map(|it| status["counts"][&it.name].as_u64())
            .sum(),
        "exporting",
    );
    let mut graph = Vec::new();
    let mut take = |_: &Json, rows: &[Json]| {
        for row in rows
            .iter()
            .filter(|row| wanted.is_empty() || wanted.iter().any(|name| row[0]["type"] == **name))
        {
            match &mut tables {
                Some(tables) => tables.add(row).map_err(failed)?,
                None => graph.push(row.clone()),
            }
            progress.0.inc(1);
        }
        Ok(true)
    };
    let answer = client
        .stream(
            Route::Query,
            json!({ "query": statement(&types), "timeout_ms": LONGEST_TIMEOUT_MS }),
            None,
            &mut take,
        )
        .await;
    client.close().await;
    take(&Json::Null, items(&answer?.unwrap_or_default()["rows"]))?;
    let own_name = format!("{}.{format:?}", names::encoded(&app)).to_lowercase();
    let written = match tables {
        Some(tables) => tables.finish(),
        None => std::fs::write(
            draft.path().join(file.unwrap_or(Path::new(&own_name))),
            drawing::draw(&shape, &graph, format)?,
        ),
    };
    let publish = |entry: std::io::Result<std::fs::DirEntry>| {
        entry.and_then(|it| std::fs::rename(it.path(), folder.join(it.file_name())))
    };
    written
        .and_then(|()| std::fs::read_dir(draft.path())?.try_for_each(publish))
        .map_err(failed)?;
    let count = progress.0.position();
    drop(progress);
    output::note(&format!(
        "Wrote {} to {}",
        counted(count, "element"),
        path.display()
    ));
    Ok(())
}
