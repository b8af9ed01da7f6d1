//! `explain`.

use serde_json::Value as Json;

use super::invocation::{self, apply_flags, type_on_disk};
use crate::api::invocation::Invocation;
use crate::api::json::{items, text};
use crate::api::operations::{self, Operation};
use crate::arguments::{Explain, Format};
use crate::client::Client;
use crate::failure::Result;
use crate::output;
use crate::output::answer::print_rows;
use crate::project::config::Config;

pub async fn explain(config: Config, explain: Explain) -> Result<()> {
    let operation = Operation::Explain(Box::new(operations::Explain {
        invocation: invocation_of(&config, &explain)?,
        analyze: explain.analyze,
        sweep: explain.sweep.clone(),
    }));
    let plan = Client::ask_once(config, &explain.app, operation).await?;

    let format = explain.options.format;
    match format {
        Format::Json => output::print_json(&plan),
        Format::Dot => output::print_harmless(text(&plan["dot"]).lines()),
        _ if explain.sweep.is_some() => {
            print_fields(&["from_offset", "plan"], items(&plan["sweep"]), format)
        }
        Format::Table => output::print_harmless(text(&plan["text"]).lines()),
        Format::Csv => {
            let patterns = items(&plan["patterns"]);
            let operations = patterns
                .iter()
                .flat_map(|pattern| items(&pattern["operations"]));
            print_fields(&["operation", "home", "cost", "chosen"], operations, format)
        }
    }
}

fn invocation_of(config: &Config, explain: &Explain) -> Result<Invocation> {
    let subject = explain.subject.as_str();
    let arguments = [&explain.args[..], &explain.params[..]].concat();
    let is_statement =
        subject == "-" || subject.contains(|it: char| it.is_whitespace() || it == '(');
    let mut invocation = if is_statement {
        invocation::statement(subject, arguments)?
    } else {
        let declared_type =
            |parameter: &str| type_on_disk(config, &explain.app, subject, parameter);
        invocation::routine(subject, arguments, declared_type)?
    };
    let options = &mut invocation.options;
    apply_flags(&explain.options, options);
    options.all = explain.all && !is_statement;
    for flag in &explain.offset {
        options.offsets.insert(flag.peer.clone(), flag.offset);
    }
    Ok(invocation)
}

/// Prints a row for each object, with a column for each of these fields.
fn print_fields<'a>(
    fields: &[&str],
    objects: impl IntoIterator<Item = &'a Json>,
    format: Format,
) -> Result<()> {
    let mut rows: Vec<Vec<&Json>> = Vec::new();
    for object in objects {
        rows.push(fields.iter().map(|field| &object[field]).collect());
    }
    print_rows(fields, &rows, format)
}
