//! `query` and `call`.

use std::path::Path;
use std::process::ExitCode;

use serde_json::{Map, Value as Json, json};

use crate::api::operations::Route;
use crate::arguments::{Dialect, Effects, Format, Options};
use crate::client::Client;
use crate::failure::{Failure, Result};
use crate::files::{self, Reading};
use crate::output;
use crate::output::changes;
use crate::project::Project;
use crate::project::config::Config;
use crate::shape::Shape;
use crate::text_file;

type Assignments = Vec<(String, String)>;

pub fn statement_text(given: &str) -> Result<String> {
    if given == "-" {
        text_file::read_all(std::io::stdin().lock(), "standard input")
    } else {
        Ok(given.to_owned())
    }
}

/// A body with the options, and the arguments under `field`. `declared` gives a parameter's type,
/// where it has one.
pub fn body(
    field: &str,
    arguments: Assignments,
    options: &Options,
    declared: impl Fn(&str) -> Option<String>,
) -> Result<Json> {
    let (mut typed, mut untyped) = (Map::new(), Map::new());
    for (name, text) in arguments {
        if typed.contains_key(&name) || untyped.contains_key(&name) {
            return Err(Failure::usage(format!("`{name}` is given twice")));
        }
        let looks_like_json = text == "null" || text.starts_with(['[', '{', '"']);
        let declared = if looks_like_json {
            declared(&name)
        } else {
            None
        };
        let is_structured = declared
            .as_ref()
            .is_some_and(|ty| ty.starts_with("List<") || ty == "Map");
        match serde_json::from_str::<Json>(&text) {
            Ok(value) if looks_like_json && declared.as_deref() != Some("String") => {
                typed.insert(name, value)
            }
            Err(error) if is_structured => {
                return Err(Failure::usage(format!(
                    "argument `{name}` is not JSON: {error}"
                )));
            }
            _ => untyped.insert(name, json!(text)),
        };
    }
    Ok(
        json!({ field: typed, "untyped": untyped, "strategy": options.strategy, "timeout_ms": options.timeout }),
    )
}

pub fn routine_body(
    config: &Config,
    app: &str,
    name: &str,
    args: Assignments,
    all: bool,
    options: &Options,
) -> Result<Json> {
    let declared = |parameter: &str| {
        Shape::of(
            &Project::new(Config::read(&config.path).ok()?)
                .and_then(|project| project.check(app))
                .ok()?,
        )
        .parameter_type(name, parameter)
    };
    let mut body = body("args", args, options, declared)?;
    body["all"] = json!(all);
    Ok(body)
}

async fn run(
    config: Config,
    app: &str,
    route: Route,
    mut body: Json,
    effects: Effects,
    format: Format,
) -> Result<ExitCode> {
    (body["dry_run"], body["seed"]) = (json!(effects.dry_run), json!(effects.seed));
    body["trace"] = json!((effects.trace || effects.dry_run).then_some("steps"));
    let (client, mut printer) = (
        Client::connect(config, app).await?,
        output::Printer::new(format),
    );
    let answer = client
        .stream(
            route.clone(),
            body,
            effects.idempotency_key,
            &mut |columns, rows| printer.part(columns, rows),
        )
        .await;
    client.close().await;
    let has_run = answer.is_ok() && !effects.dry_run;
    let unprinted = |failure: Failure| match has_run {
        true => Failure {
            message: format!("{}. The call itself has been carried out", failure.message),
            ..failure
        },
        false => failure,
    };
    let Some(answer) = printer.finish(answer).map_err(unprinted)? else {
        return Ok(ExitCode::SUCCESS);
    };
    let told = changes::trace(
        &answer["trace"],
        effects.trace,
        if effects.dry_run {
            "It would change"
        } else {
            "It has changed"
        },
    );
    if format != Format::Json && !told.is_empty() {
        output::note(told.trim_end());
    }
    if let (Route::Call(name), Some(false)) = (&route, answer["applied"].as_bool()) {
        output::note(&format!("{name} did not apply, and nothing changed"));
        return Ok(ExitCode::FAILURE);
    }
    if format == Format::Table {
        output::note(&format!(
            "({}{})",
            output::summary(&answer, printer.rows),
            if effects.dry_run {
                "; a dry run, so nothing changed"
            } else {
                ""
            }
        ));
    }
    Ok(ExitCode::SUCCESS)
}

pub async fn query(
    config: Config,
    app: &str,
    statement: &str,
    params: Assignments,
    rows: Option<(&Path, &Dialect)>,
    effects: Effects,
    options: &Options,
) -> Result<ExitCode> {
    let mut body = body("params", params, options, |_| None)?;
    body["query"] = json!(statement_text(statement)?);
    if let Some((path, dialect)) = rows {
        let dialect = &dialect.to_dialect();
        let is_used = |name: &str| {
            name.len() > 1
                && body["query"].as_str().is_some_and(|text| {
                    text.split(|it: char| !it.is_alphanumeric() && it != '_' && it != '.')
                        .any(|word| word.rsplit_once('.').is_some_and(|it| it.1 == name))
                })
        };
        let mut maps = Vec::new();
        for sheet in files::read(
            path,
            Reading {
                dialect,
                shape: None,
                is_column: &is_used,
            },
            &text_file::print_note,
        )? {
            files::check_spelled_plainly(&sheet, dialect)?;
            let mut seen = std::collections::BTreeSet::new();
            if let Some((at, name)) = sheet
                .header
                .iter()
                .enumerate()
                .find(|it| !seen.insert(it.1) && sheet.column(it.0).next().is_some())
            {
                return Err(Failure::data(format!(
                    "{}: column {} repeats the name `{name}`",
                    sheet.file,
                    at + 1
                )));
            }
            let row = |row: usize| {
                sheet
                    .header
                    .iter()
                    .enumerate()
                    .filter(|it| it.1 != ":NULL")
                    .map(|(at, name)| (name.clone(), json!(sheet.cell(row, at))))
                    .collect::<Json>()
            };
            maps.extend((0..sheet.lines.len()).map(row));
        }
        body["params"]["rows"] = Json::Array(maps);
    }
    run(config, app, Route::Query, body, effects, options.format).await
}

pub async fn call(
    config: Config,
    app: &str,
    name: String,
    args: Assignments,
    all: bool,
    effects: Effects,
    options: &Options,
) -> Result<ExitCode> {
    let body = routine_body(&config, app, &name, args, all, options)?;
    run(
        config,
        app,
        Route::Call(name),
        body,
        effects,
        options.format,
    )
    .await
}
