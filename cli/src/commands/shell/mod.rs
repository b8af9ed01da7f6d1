//! `shell`: statements and a few commands, typed at a prompt or piped in.
//!
//! At a prompt, a failure is printed and the shell goes on. From a pipe, the first failure ends it.

mod completion;
mod relay;
mod syntax;

use std::io::IsTerminal;
use std::ops::ControlFlow;
use std::path::Path;

use rustyline::error::ReadlineError;
use rustyline::{CompletionType, Editor};
use serde::Deserialize;
use serde_json::Value as Json;
use tokio::task::block_in_place;

use super::invocation;
use crate::api::invocation::{Invocation, Subject};
use crate::api::json::{items, text};
use crate::api::operations::Operation;
use crate::arguments::{Format, assignment};
use crate::client::Client;
use crate::failure::{Failure, Result};
use crate::output::answer::{print_rows, summary};
use crate::output::{self, render_failure};
use crate::project::config::Config;
use crate::project::state::State;
use crate::shape::{Routine, Shape, Type};
use completion::Assistant;

const HELP: &str = "\
A statement ends with `;` or an empty line. Tab completes names, and Ctrl-C abandons a statement.
  :call NAME [ARG=VALUE]… [--all]   run a query, rule or program
  :explain NAME-OR-STATEMENT        show its plan
  :schema                           list the types and routines
  :rows N                           show at most N rows of a table
  :quit                             leave, as Ctrl-D does";

const DEFAULT_MAX_ROWS: usize = 100;

struct Shell<'a> {
    client: &'a Client,
    shape: &'a Shape,
    max_rows: usize,
}

pub async fn shell(config: Config, app: &str) -> Result<()> {
    let history = State::of(&config, app).folder.join("history");
    let is_interactive = std::io::stdin().is_terminal();
    let mut client = Client::connect(config, app).await?;
    if is_interactive && let Client::Remote(server) = &mut client {
        server.address = relay::start(server.address.clone()).await?;
    }
    // Without the schema, the shell still runs statements.
    let schema = client.ask(Operation::Schema).await.unwrap_or(Json::Null);
    let shape = Shape::deserialize(schema).unwrap_or_default();

    let mut shell = Shell {
        client: &client,
        shape: &shape,
        max_rows: DEFAULT_MAX_ROWS,
    };
    let outcome = if is_interactive {
        shell.read_prompt(&history).await
    } else {
        shell.read_pipe().await
    };
    client.close().await;
    outcome
}

impl Shell<'_> {
    async fn read_prompt(&mut self, history: &Path) -> Result<()> {
        let failed = |error: ReadlineError| Failure::io("cannot use the terminal", &error);
        let settings = rustyline::Config::builder()
            .completion_type(CompletionType::List)
            .auto_add_history(true);
        let mut editor = Editor::with_config(settings.build()).map_err(failed)?;
        editor.set_helper(Some(Assistant { shape: self.shape }));
        // The shell works without its history, and at first there is none.
        let _ = editor.load_history(history);

        output::note("End a statement with `;`. :help lists the commands.");
        let prompt = format!("{}> ", self.shape.application);
        loop {
            let entry = match block_in_place(|| editor.readline(&prompt)) {
                Ok(entry) => entry,
                Err(ReadlineError::Interrupted) => continue,
                Err(ReadlineError::Eof) => return Ok(()),
                Err(error) => return Err(failed(error)),
            };
            let _ = editor.save_history(history);
            let outcome = tokio::select! {
                outcome = self.enter(&entry) => outcome,
                _ = tokio::signal::ctrl_c() => Err(Failure::usage("interrupted")),
            };
            match outcome {
                Ok(ControlFlow::Continue(())) => {}
                Ok(ControlFlow::Break(())) => return Ok(()),
                Err(failure) => output::note(&render_failure(&failure)),
            }
        }
    }

    async fn read_pipe(&mut self) -> Result<()> {
        let mut lines = Vec::new();
        for line in std::io::stdin().lines() {
            lines.push(line.map_err(|error| Failure::io("cannot read standard input", &error))?);
            let entry = lines.join("\n");
            if syntax::is_complete(&entry) {
                lines.clear();
                if self.enter(&entry).await?.is_break() {
                    return Ok(());
                }
            }
        }
        // The last statement needs no `;`.
        let _ = self.enter(&lines.join("\n")).await?;
        Ok(())
    }

    /// Carries out a statement or a command, and breaks if that is to leave.
    async fn enter(&mut self, entry: &str) -> Result<ControlFlow<()>> {
        let entry = entry.trim().trim_start_matches('\u{feff}');
        if syntax::is_blank(entry) {
            return Ok(ControlFlow::Continue(()));
        }
        let without_end = entry.trim_end_matches(';');
        let (command, rest) = without_end
            .split_once(char::is_whitespace)
            .unwrap_or((without_end, ""));
        match command {
            ":quit" | ":exit" | ":q" | "quit" | "exit" => return Ok(ControlFlow::Break(())),
            ":help" | "help" => output::note(HELP),
            ":schema" => self.print_schema()?,
            ":rows" => {
                let number = rest.trim().parse();
                self.max_rows = number.map_err(|_| Failure::usage(":rows takes a number"))?;
            }
            ":call" => self.run(self.parse_call(rest)?).await?,
            ":explain" => self.explain(rest).await?,
            unknown if unknown.starts_with(':') => {
                return Err(Failure::usage(format!(
                    "there is no command `{unknown}`\n{HELP}"
                )));
            }
            _ => {
                self.run(Invocation::new(Subject::Statement(entry.to_owned())))
                    .await?
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Parses `NAME [ARG=VALUE]… [--all]`.
    fn parse_call(&self, text: &str) -> Result<Invocation> {
        let mut words = syntax::words(text);
        let applies_to_all = words.iter().any(|word| word == "--all");
        words.retain(|word| word != "--all");
        let Some((name, given)) = words.split_first() else {
            return Err(Failure::usage("name a query, rule or program"));
        };
        let mut arguments = Vec::new();
        for word in given {
            arguments.push(assignment(word).map_err(Failure::usage)?);
        }
        let declared_type = |parameter: &str| self.shape.parameter_type(name, parameter);
        let mut invocation = invocation::routine(name, arguments, declared_type)?;
        invocation.options.strategy = Some("auto".to_owned());
        invocation.options.all = applies_to_all;
        Ok(invocation)
    }

    async fn explain(&self, subject: &str) -> Result<()> {
        let invocation = if subject.contains('(') {
            Invocation::new(Subject::Statement(subject.to_owned()))
        } else {
            self.parse_call(subject)?
        };
        let plan = self.client.ask(Operation::explain(invocation)).await?;
        output::print_harmless(text(&plan["text"]).lines())
    }

    /// All rows are counted, and only the first are kept.
    async fn run(&self, invocation: Invocation) -> Result<()> {
        let mut shown = Vec::new();
        let mut row_count = 0;
        let take = |rows: &[Json]| {
            let room = self.max_rows - shown.len();
            shown.extend(rows.iter().take(room).cloned());
            row_count += rows.len();
            Ok(())
        };
        let answer = self.client.run_with(invocation, take).await?;
        if answer["applied"] == false {
            output::note("It did not apply, and nothing changed");
            return Ok(());
        }
        print_rows(items(&answer["columns"]), &shown, Format::Table)?;
        let mut remark = summary(&answer, row_count);
        if row_count > shown.len() {
            remark += &format!(
                "; the table is cut after {}, and :rows N shows more",
                shown.len()
            );
        }
        output::note(&format!("({remark})"));
        Ok(())
    }

    fn print_schema(&self) -> Result<()> {
        let types = self.shape.types.iter().map(describe_type);
        let routines = self.shape.routines.iter().map(describe_routine);
        output::print_harmless(types.chain(routines))
    }
}

fn describe_type(described: &Type) -> String {
    let mut line = format!("{} {}", described.kind.name(), described.id);
    if described.kind.is_edge() {
        line += &format!(
            ": {} -> {}",
            described.from.join(" | "),
            described.to.join(" | ")
        );
    }
    let attributes: Vec<String> = described
        .attributes
        .iter()
        .map(|it| format!("{}: {}", it.name, it.value_type))
        .collect();
    if !attributes.is_empty() {
        line += &format!(" {{ {} }}", attributes.join(", "));
    }
    line
}

fn describe_routine(routine: &Routine) -> String {
    let parameters: Vec<String> = routine
        .parameters
        .iter()
        .map(|it| format!("{}: {}", it.name, it.value_type))
        .collect();
    format!(
        "{} {}({})",
        routine.kind,
        routine.name,
        parameters.join(", ")
    )
}
