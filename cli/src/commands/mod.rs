//! What each command does.

mod call;
mod demo;
mod explain;
mod import;
mod init;
mod operate;
mod serve;
mod tune;
mod up;

use std::process::ExitCode;

use crate::arguments::{Arguments, Command, Format};
use crate::config::Config;
use crate::failure::{Failure, Note, Result};
use crate::output::{self, counted};
use crate::project::Project;
use crate::state::State;

pub async fn run(Arguments { config: path, command }: Arguments) -> Result<ExitCode> {
    let config = || Config::read(&path);
    if command.format() == Some(Format::Dot) && !matches!(command, Command::Explain(_)) {
        return Err(Failure::usage("only `explain` prints the format `dot`"));
    }
    match command {
        Command::Query { app, statement, params, rows, effects, options } => {
            return call::query(config()?, &app, &statement, params, rows.as_deref(), effects, &options).await;
        }
        Command::Call { app, name, args, all, effects, options } => {
            return call::call(config()?, &app, name, args, all, effects, &options).await;
        }
        Command::Explain(explain) => explain::explain(config()?, explain).await?,
        Command::Tune { app, write, format } => tune::tune(config()?, &app, write, format).await?,
        Command::Import(import) => import::import(Project::read(&path)?, import).await?,
        Command::Demo { serve } => demo::demo(serve).await?,
        Command::Init { dir } => init::init(&dir)?,
        Command::Check => output::note(&check(&Project::read(&path)?)?),
        Command::Serve { app, supervised } => serve::serve(&Project::read(&path)?, &app, supervised).await?,
        Command::Up => up::up(&Project::read(&path)?).await?,
        Command::Status { app, format } => operate::status(&config()?, app.as_deref(), format).await?,
        Command::Key { app } => {
            let config = config()?;
            config.local_app(&app)?;
            output::print(&format!("{}\n", State::of(&config, &app).public_key()?))?;
        }
        Command::Resolve { app, transaction, outcome, yes } => {
            operate::resolve(config()?, &app, &transaction, outcome == "commit", yes).await?
        }
        Command::Forget { app, peer, yes } => operate::forget(config()?, &app, &peer, yes).await?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Checks all local applications, and returns the warnings with a line for each application.
fn check(project: &Project) -> Result<String> {
    let (mut notes, mut lines, mut failure) = (Vec::<Note>::new(), Vec::new(), None::<Failure>);
    for name in project.config.local() {
        let found = match project.check(name) {
            Ok(specification) => {
                let (types, routines) = (specification.schema().types().len(), specification.routines().count());
                lines.push(format!(
                    "{name} is fine: {}, {routines} queries, rules and programs",
                    counted(types as u64, "type")
                ));
                specification.warnings().iter().map(Note::from).collect()
            }
            Err(error) => {
                let notes = error.notes.clone();
                failure.get_or_insert(error);
                notes
            }
        };
        // A mistake in a used application is found again by each that uses it.
        let is_known = |note: &Note| {
            notes.iter().any(|it| (&it.file, it.span, &it.message) == (&note.file, note.span, &note.message))
        };
        notes.extend(found.into_iter().filter(|note| !is_known(note)).collect::<Vec<_>>());
    }
    match failure {
        Some(failure) => Err(Failure { notes, ..failure }),
        None => Ok(notes.iter().map(Note::render).chain(lines).collect::<Vec<_>>().join("\n")),
    }
}
