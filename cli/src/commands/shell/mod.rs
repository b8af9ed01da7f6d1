//! `shell`.

mod cutoff;
mod prompt;

use std::io::IsTerminal;
use std::process::ExitCode;

use rustyline::error::ReadlineError;
use serde_json::{Value as Json, json};

use super::call::body;
use crate::api::operations::Route;
use crate::arguments::{Format, Options};
use crate::client::Client;
use crate::failure::{Failure, Result};
use crate::output::{self, items};
use crate::project::config::Config;
use crate::project::state::State;
use crate::shape::Shape;
use prompt::{Prompt, is_whole};

const HELP: &str =
    "A statement ends with `;` or an empty line. Tab completes names, and Ctrl-C abandons a statement.
  :call NAME [ARG=VALUE]… [--all]   run a query, rule or program
  :explain NAME-OR-STATEMENT        show its plan
  :schema                           list the types and routines
  :rows N                           show at most N rows of a table
  :quit                             leave, as Ctrl-D does";

struct Shell {
    client: Client,
    shape: Shape,
    most_rows: usize,
}

/// Statements from a pipe stop at the first that fails.
pub async fn shell(config: Config, app: &str) -> Result<ExitCode> {
    let (history, is_interactive) = (
        State::of(&config, app).folder.join("history"),
        std::io::stdin().is_terminal(),
    );
    let mut client = Client::connect(config, app).await?;
    if let (Client::Remote(remote), true) = (&mut client, is_interactive) {
        remote.address = cutoff::before(remote.address.clone()).await?;
    }
    let described = client
        .send(Route::Schema, json!({}), None)
        .await
        .unwrap_or_default();
    let shape = || serde_json::from_value(described.clone()).unwrap_or_default();
    let mut shell = Shell {
        client,
        shape: shape(),
        most_rows: 100,
    };
    let outcome = if is_interactive {
        shell.converse(Prompt(shape()), &history).await
    } else {
        shell.follow_script().await
    };
    shell.client.close().await;
    outcome.map(|()| ExitCode::SUCCESS)
}

/// Splits at spaces outside quotes and brackets, and drops single quotes as a command line does.
fn words(text: &str) -> Vec<String> {
    let (mut words, mut quote, mut depth) = (vec![String::new()], None, 0);
    for it in text.chars() {
        let last = words.len() - 1;
        match (quote, it) {
            (None, '\'' | '"') | (Some('\''), '\'') | (Some('"'), '"') => {
                quote = quote.xor(Some(it));
                words[last].extend((depth > 0).then_some(it));
            }
            (None, ' ') if depth <= 0 => words.push(String::new()),
            _ => {
                depth += if quote.is_some() {
                    0
                } else {
                    i32::from("[{".contains(it)) - i32::from("]}".contains(it))
                };
                words[last].push(it);
            }
        }
    }
    words.into_iter().filter(|word| !word.is_empty()).collect()
}

impl Shell {
    async fn converse(&mut self, prompt: Prompt, history: &std::path::Path) -> Result<()> {
        let failed = |error: ReadlineError| {
            Failure::new(400, "io", format!("cannot use the terminal: {error}"))
        };
        let settings = rustyline::Config::builder()
            .completion_type(rustyline::CompletionType::List)
            .auto_add_history(true);
        let mut editor = rustyline::Editor::with_config(settings.build()).map_err(failed)?;
        editor.set_helper(Some(prompt));
        let _ = editor.load_history(history);
        output::note("End a statement with `;`. :help lists the commands.");
        loop {
            let entry = match tokio::task::block_in_place(|| {
                editor.readline(&format!("{}> ", self.shape.application))
            }) {
                Err(ReadlineError::Interrupted) => continue,
                Err(ReadlineError::Eof) => return Ok(()),
                entry => entry.map_err(failed)?,
            };
            let _ = editor.save_history(history);
            let outcome = tokio::select! {
                outcome = self.enter(&entry) => outcome,
                _ = tokio::signal::ctrl_c() => Err(Failure::usage("interrupted")),
            };
            if !outcome.unwrap_or_else(|failure| {
                output::note(&failure.render());
                true
            }) {
                return Ok(());
            }
        }
    }

    async fn follow_script(&mut self) -> Result<()> {
        let mut entry = Vec::new();
        for line in std::io::stdin().lines() {
            entry.push(line.map_err(|error| Failure::io("cannot read standard input", &error))?);
            if is_whole(&entry.join("\n"))
                && !self.enter(&std::mem::take(&mut entry).join("\n")).await?
            {
                return Ok(());
            }
        }
        self.enter(&entry.join("\n")).await.map(drop)
    }

    /// Returns whether to go on.
    async fn enter(&mut self, entry: &str) -> Result<bool> {
        let entry = entry.trim().trim_start_matches('\u{feff}');
        let (command, rest) = entry
            .trim_end_matches(';')
            .split_once(char::is_whitespace)
            .unwrap_or((entry.trim_end_matches(';'), ""));
        match command {
            _ if entry.lines().all(|line| {
                line.trim().starts_with("//") || line.trim_matches([' ', ';']).is_empty()
            }) => {}
            ":quit" | ":exit" | ":q" | "quit" | "exit" => return Ok(false),
            ":help" | "help" => output::note(HELP),
            ":schema" => output::print(&self.schema())?,
            ":rows" => {
                self.most_rows = rest
                    .trim()
                    .parse()
                    .map_err(|_| Failure::usage(":rows takes a number"))?
            }
            ":call" => {
                let (name, body) = self.call(rest)?;
                self.run(Route::Call(name), body).await?;
            }
            ":explain" => {
                let (name, mut body) = if rest.contains('(') {
                    (String::new(), json!({ "query": rest }))
                } else {
                    self.call(rest)?
                };
                body["name"] = json!(Some(name).filter(|name| !name.is_empty()));
                let plan = self.client.send(Route::Explain, body, None).await?;
                output::print(
                    &plan["text"]
                        .as_str()
                        .unwrap_or_default()
                        .lines()
                        .map(|line| output::harmless(line) + "\n")
                        .collect::<String>(),
                )?;
            }
            _ if command.starts_with(':') => {
                return Err(Failure::usage(format!(
                    "there is no command `{command}`\n{HELP}"
                )));
            }
            _ => self.run(Route::Query, json!({ "query": entry })).await?,
        }
        Ok(true)
    }

    fn call(&self, text: &str) -> Result<(String, Json)> {
        let (flags, words): (Vec<String>, Vec<String>) =
            words(text).into_iter().partition(|word| word == "--all");
        let (name, given) = words
            .split_first()
            .ok_or_else(|| Failure::usage("name a query, rule or program"))?;
        let arguments = given
            .iter()
            .map(|word| crate::arguments::assignment(word).map_err(Failure::usage))
            .collect::<Result<_>>()?;
        let options = Options {
            format: Format::Table,
            timeout: None,
            strategy: "auto".into(),
        };
        let mut body = body("args", arguments, &options, |parameter| {
            self.shape.parameter_type(name, parameter)
        })?;
        body["all"] = json!(!flags.is_empty());
        Ok((name.clone(), body))
    }

    async fn run(&self, route: Route, body: Json) -> Result<()> {
        let (mut shown, mut count) = (Vec::new(), 0);
        let mut take = |_: &Json, rows: &[Json]| {
            shown.extend(rows.iter().take(self.most_rows - shown.len()).cloned());
            count += rows.len();
            Ok(true)
        };
        let answer = self
            .client
            .stream(route, body, None, &mut take)
            .await?
            .unwrap_or_default();
        take(&Json::Null, items(&answer["rows"]))?;
        if answer["applied"] == false {
            output::note("It did not apply, and nothing changed");
            return Ok(());
        }
        output::rows(
            &json!({ "columns": answer["columns"], "rows": shown }),
            Format::Table,
        )?;
        let cut = if count > shown.len() {
            format!(
                "; the table is cut after {}, and :rows N shows more",
                shown.len()
            )
        } else {
            String::new()
        };
        output::note(&format!("({}{cut})", output::summary(&answer, count)));
        Ok(())
    }

    fn schema(&self) -> String {
        let typed = |all: Vec<(&String, &String)>| {
            all.iter()
                .map(|it| format!("{}: {}", it.0, it.1))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let types = self.shape.types.iter().map(|it| {
            let ends = if it.kind.is_edge() {
                format!(": {} -> {}", it.from.join(" | "), it.to.join(" | "))
            } else {
                String::new()
            };
            let attributes = typed(
                it.attributes
                    .iter()
                    .map(|it| (&it.name, &it.value_type))
                    .collect(),
            );
            format!(
                "{} {}{ends} {{ {attributes} }}",
                format!("{:?}", it.kind).to_lowercase(),
                it.id
            )
            .replace(" {  }", "")
        });
        let routines = self.shape.routines.iter();
        let routines = routines.map(|it| {
            format!(
                "{} {}({})",
                it.kind,
                it.name,
                typed(
                    it.parameters
                        .iter()
                        .map(|it| (&it.name, &it.value_type))
                        .collect()
                )
            )
        });
        types
            .chain(routines)
            .map(|line| output::harmless(&line) + "\n")
            .collect()
    }
}
