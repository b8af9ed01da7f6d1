//! `explain`.

use serde_json::{Value as Json, json};

use super::call::{body, routine_body, statement_text};
use crate::api::operations::Route;
use crate::arguments::{Explain, Format};
use crate::client::Client;
use crate::failure::Result;
use crate::output::{self, items};
use crate::project::config::Config;

pub async fn explain(config: Config, explain: Explain) -> Result<()> {
    let Explain {
        app,
        subject,
        args,
        params,
        all,
        analyze,
        offset,
        sweep,
        options,
    } = explain;
    let (is_name, args) = (
        subject != "-" && !subject.contains(|it: char| it.is_whitespace() || it == '('),
        [args, params].concat(),
    );
    let mut body = if is_name {
        routine_body(&config, &app, &subject, args, all, &options)
    } else {
        body("params", args, &options, |_| None)
    }?;
    body[if is_name { "name" } else { "query" }] = json!(statement_text(&subject)?);
    (body["analyze"], body["sweep"]) = (json!(analyze), json!(sweep));
    body["offsets"] = offset.into_iter().collect();
    let answer = Client::once(config, &app, Route::Explain, body, None).await?;
    let print_lines = |text: &Json| {
        output::print(
            &text
                .as_str()
                .unwrap_or_default()
                .lines()
                .map(|line| output::harmless(line) + "\n")
                .collect::<String>(),
        )
    };
    let table = |columns: &[&str], entries: Vec<&Json>| {
        let rows: Vec<Vec<&Json>> = entries
            .into_iter()
            .map(|it| columns.iter().map(|&name| &it[name]).collect())
            .collect();
        output::rows(&json!({ "columns": columns, "rows": rows }), options.format)
    };
    match options.format {
        Format::Json => output::print(&format!("{answer}\n")),
        Format::Dot => print_lines(&answer["dot"]),
        _ if sweep.is_some() => table(
            &["from_offset", "plan"],
            items(&answer["sweep"]).iter().collect(),
        ),
        Format::Table => print_lines(&answer["text"]),
        Format::Csv => table(
            &["operation", "home", "cost", "chosen"],
            items(&answer["patterns"])
                .iter()
                .flat_map(|it| items(&it["operations"]))
                .collect(),
        ),
    }
}
