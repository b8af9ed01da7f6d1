//! `query` and `call`.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::ExitCode;

use serde_json::{Map, Value as Json};

use super::invocation::{self, apply_flags, type_on_disk};
use crate::api::invocation::{Invocation, Subject, TraceLevel};
use crate::arguments::{Call, CallOptions, Effects, Format, Query};
use crate::client::Client;
use crate::failure::{Failure, Result};
use crate::files::{self, Dialect, NULLS_COLUMN, Reading, Sheet};
use crate::output;
use crate::output::answer::{Printer, summary};
use crate::output::changes::Names;
use crate::project::config::Config;
use crate::text_file::print_note;

pub async fn query(config: Config, query: Query) -> Result<ExitCode> {
    let mut invocation = invocation::statement(&query.statement, query.params)?;
    if let Some(path) = &query.rows
        && let Subject::Statement(statement) = &invocation.subject
    {
        let rows = read_rows(path, &query.dialect.to_dialect(), statement)?;
        invocation
            .arguments
            .insert("rows".to_owned(), Json::Array(rows));
    }
    run(
        config,
        &query.app,
        invocation,
        &query.effects,
        &query.options,
    )
    .await
}

pub async fn call(config: Config, call: Call) -> Result<ExitCode> {
    let declared_type = |parameter: &str| type_on_disk(&config, &call.app, &call.name, parameter);
    let mut invocation = invocation::routine(&call.name, call.args, declared_type)?;
    invocation.options.all = call.all;
    run(config, &call.app, invocation, &call.effects, &call.options).await
}

async fn run(
    config: Config,
    app: &str,
    mut invocation: Invocation,
    effects: &Effects,
    flags: &CallOptions,
) -> Result<ExitCode> {
    apply_flags(flags, &mut invocation.options);
    invocation.options.dry_run = effects.dry_run;
    invocation.options.seed = effects.seed;
    if effects.trace || effects.dry_run {
        invocation.options.trace = Some(TraceLevel::Steps);
    }
    let routine = match &invocation.subject {
        Subject::Routine(name) => Some(name.clone()),
        Subject::Statement(_) => None,
    };

    let mut printer = Printer::new(flags.format);
    let Some(answer) = send_and_print(config, app, invocation, effects, &mut printer).await? else {
        return Ok(ExitCode::SUCCESS);
    };

    if flags.format != Format::Json {
        note_trace(&answer["trace"], effects);
    }
    if let Some(name) = routine
        && answer["applied"] == false
    {
        output::note(&format!("{name} did not apply, and nothing changed"));
        return Ok(ExitCode::FAILURE);
    }
    if flags.format == Format::Table {
        let remark = if effects.dry_run {
            "; a dry run, so nothing changed"
        } else {
            ""
        };
        output::note(&format!(
            "({}{remark})",
            summary(&answer, printer.row_count)
        ));
    }
    Ok(ExitCode::SUCCESS)
}

/// Returns the last part of the answer, or `None` if its reader has left before that.
async fn send_and_print(
    config: Config,
    app: &str,
    invocation: Invocation,
    effects: &Effects,
    printer: &mut Printer,
) -> Result<Option<Json>> {
    let client = Client::connect(config, app).await?;
    let key = effects.idempotency_key.clone();
    let answer = client
        .stream(invocation, key, &mut |columns, rows| {
            printer.part(columns, rows)
        })
        .await;
    client.close().await;

    let last = match answer {
        Ok(Some(last)) => last,
        Ok(None) => return Ok(None),
        Err(mut failure) => {
            printer.fail(&mut failure)?;
            return Err(failure);
        }
    };
    if let Err(mut failure) = printer.finish(&last) {
        // The user must not repeat a call whose result is all that was lost.
        if !effects.dry_run {
            failure.message += ". The call itself has been carried out";
        }
        return Err(failure);
    }
    Ok(Some(last))
}

fn note_trace(trace: &Json, effects: &Effects) {
    let mut names = Names::default();
    let mut text = if effects.trace {
        names.steps(trace)
    } else {
        names.only_match(trace)
    };
    let changes = names.changes(trace, "  ");
    if !changes.is_empty() {
        text += if effects.dry_run {
            "It would change\n"
        } else {
            "It has changed\n"
        };
        text += &changes;
    }
    if !text.is_empty() {
        output::note(text.trim_end());
    }
}

/// The rows of a file for `$rows`, each as a map of texts.
fn read_rows(path: &Path, dialect: &Dialect, statement: &str) -> Result<Vec<Json>> {
    let reading = Reading {
        dialect,
        shape: None,
        is_column: &|name| reads_field(statement, name),
    };
    let mut rows = Vec::new();
    for sheet in files::read(path, reading, &print_note)? {
        files::check_spelled_plainly(&sheet, dialect)?;
        refuse_repeated_names(&sheet)?;
        for row in 0..sheet.row_count() {
            let mut map = Map::new();
            for (column, name) in sheet.header.iter().enumerate() {
                if name != NULLS_COLUMN {
                    map.insert(name.clone(), sheet.cell(row, column).into());
                }
            }
            rows.push(Json::Object(map));
        }
    }
    Ok(rows)
}

/// Whether a statement has something like `row.name`. A name of one byte is too likely to be a cell
/// of data as well.
fn reads_field(statement: &str, name: &str) -> bool {
    let is_boundary = |it: char| !it.is_alphanumeric() && it != '_' && it != '.';
    let mut fields = statement
        .split(is_boundary)
        .filter_map(|path| path.rsplit_once('.'));
    name.len() > 1 && fields.any(|(_, field)| field == name)
}

/// A map has one value for each name. Blank columns, as spreadsheets append them, do no harm.
fn refuse_repeated_names(sheet: &Sheet) -> Result<()> {
    let mut seen = BTreeSet::new();
    for (column, name) in sheet.header.iter().enumerate() {
        let is_repeated = !seen.insert(name);
        if is_repeated && sheet.column(column).next().is_some() {
            return Err(Failure::data(format!(
                "{}: column {} repeats the name `{name}`",
                sheet.file,
                column + 1
            )));
        }
    }
    Ok(())
}
