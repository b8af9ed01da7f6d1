//! What each command does.

mod backup;
mod call;
mod demo;
mod explain;
mod export;
mod import;
mod init;
mod operate;
mod serve;
mod shell;
mod tune;
mod up;
mod watch;

use std::process::ExitCode;

use crate::arguments::{Arguments, Command, Format};
use crate::failure::{Failure, Note, Result};
use crate::output::{self, counted};
use crate::project::Project;
use crate::project::config::Config;
use crate::project::state::State;

pub async fn run(
    Arguments {
        config: path,
        drops,
        command,
    }: Arguments,
) -> Result<ExitCode> {
    let config = || {
        Config::read(&path).map(|config| Config {
            drops: drops.clone(),
            ..config
        })
    };
    let project = || Project::new(config()?);
    if command.format() == Some(Format::Dot) && !matches!(command, Command::Explain(_)) {
        return Err(Failure::usage("only `explain` prints the format `dot`"));
    }
    if command.is_dry_run() && !drops.is_empty() {
        return Err(Failure::usage(
            "--drop loses data for good, so it cannot go with --dry-run",
        ));
    }
    match command {
        Command::Query {
            app,
            statement,
            params,
            rows,
            effects,
            options,
            dialect,
        } => {
            return call::query(
                config()?,
                &app,
                &statement,
                params,
                rows.as_deref().map(|path| (path, &dialect)),
                effects,
                &options,
            )
            .await;
        }
        Command::Call {
            app,
            name,
            args,
            all,
            effects,
            options,
        } => {
            return call::call(config()?, &app, name, args, all, effects, &options).await;
        }
        Command::Explain(explain) => explain::explain(config()?, explain).await?,
        Command::Tune { app, write, format } => tune::tune(config()?, &app, write, format).await?,
        Command::Import(import) => import::import(project()?, import).await?,
        Command::Demo { serve } => demo::demo(serve).await?,
        Command::Init { dir } => init::init(&dir)?,
        Command::Check => output::note(&check(&project()?)?),
        Command::Serve {
            app,
            supervised,
            logging,
        } => serve::serve(&project()?, &app, supervised, logging.log_format == "json").await?,
        Command::Up { logging } => up::up(&project()?, &logging).await?,
        Command::Interface { app, role, against } => {
            return interface(&project()?, &app, role.as_deref(), against.as_deref());
        }
        Command::Export(export) => export::export(project()?, export).await?,
        Command::Infer {
            paths,
            name,
            mapping,
            dialect,
        } => {
            match paths
                .iter()
                .filter_map(|path| path.to_str())
                .find(|it| crate::project::config::is_url(it))
            {
                Some(url) if paths.len() == 1 => import::infer_tables(url, &name, mapping).await?,
                None if paths.iter().any(|it| {
                    !it.exists() && crate::project::config::may_hold_password(&it.to_string_lossy())
                }) =>
                {
                    return Err(Failure::usage(
                        "give a database as a postgres:// URL, or as env:NAME",
                    ));
                }
                None if !mapping => import::infer(&paths, &name, &dialect)?,
                _ => {
                    return Err(Failure::usage(
                        "give files, or one database. Only a database has a mapping",
                    ));
                }
            }
        }
        Command::Sweep { app, yes } => operate::sweep(config()?, &app, yes).await?,
        Command::Shell { app } => return shell::shell(config()?, &app).await,
        Command::Watch { app, after, format } => {
            watch::watch(&config()?, &app, after, format == "json").await?
        }
        Command::Console { app } => operate::console(&config()?, &app).await?,
        Command::Backup { dir, apps } => backup::backup(&project()?, &dir, &apps).await?,
        Command::Restore { dir, apps, yes } => {
            backup::restore(&project()?, &dir, &apps, yes).await?
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(
                shell,
                &mut <Arguments as clap::CommandFactory>::command(),
                "pleach",
                &mut script,
            );
            output::print(&String::from_utf8_lossy(&script))?;
        }
        Command::Status { app, format } => {
            operate::status(&config()?, app.as_deref(), format).await?
        }
        Command::Key { app, replace } => operate::key(&config()?, &app, replace)?,
        Command::Token {
            app,
            read_only,
            replace,
        } => {
            let config = config()?;
            config.local_app(&app)?;
            output::print(&format!(
                "{}\n",
                State::of(&config, &app).token(read_only, replace)?
            ))?;
        }
        Command::Resolve {
            app,
            transaction,
            outcome,
            yes,
        } => operate::resolve(config()?, &app, &transaction, outcome == "commit", yes).await?,
        Command::Forget { app, peer, yes } => operate::forget(config()?, &app, &peer, yes).await?,
    }
    Ok(ExitCode::SUCCESS)
}

fn interface(
    project: &Project,
    app: &str,
    role: Option<&str>,
    old: Option<&std::path::Path>,
) -> Result<ExitCode> {
    project.config.local_app(app)?;
    let specification = project.check(app)?;
    let Some(old) = old else {
        return output::print(&specification.interface(role)).map(|()| ExitCode::SUCCESS);
    };
    let breaks = specification.breaks(&project.check_as(app, old)?);
    output::print(
        &breaks
            .iter()
            .map(|line| output::harmless(line) + "\n")
            .collect::<String>(),
    )?;
    output::note(&format!(
        "{} would break the users of {}",
        counted(breaks.len() as u64, "change"),
        old.display()
    ));
    Ok(if breaks.is_empty() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

/// Checks all local applications, and returns the warnings with a line for each application.
fn check(project: &Project) -> Result<String> {
    let (mut notes, mut lines, mut failure) = (Vec::<Note>::new(), Vec::new(), None::<Failure>);
    for name in project.config.local() {
        let found = match project.check(name) {
            Ok(specification) => {
                let types = specification.type_count();
                let routines = specification.routines().count();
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
            notes.iter().any(|it| {
                (&it.file, it.span, &it.message) == (&note.file, note.span, &note.message)
            })
        };
        notes.extend(
            found
                .into_iter()
                .filter(|note| !is_known(note))
                .collect::<Vec<_>>(),
        );
    }
    match failure {
        Some(failure) => Err(Failure { notes, ..failure }),
        None => Ok(notes
            .iter()
            .map(Note::render)
            .chain(lines)
            .collect::<Vec<_>>()
            .join("\n")),
    }
}
