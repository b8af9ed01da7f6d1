//! What each command does.

mod backup;
mod call;
mod check;
mod demo;
mod explain;
mod export;
mod import;
mod infer;
mod init;
mod invocation;
mod operate;
mod restore;
mod serve;
mod shell;
mod status;
mod tables;
mod tune;
mod up;
mod watch;

use std::process::ExitCode;

use clap::CommandFactory;

use crate::arguments::{Arguments, Command, Format};
use crate::failure::{Failure, Result};
use crate::output;
use crate::project::Project;
use crate::project::config::Config;

pub async fn run(arguments: Arguments) -> Result<ExitCode> {
    refuse_conflicts(&arguments)?;
    // A command reads only as much of the project as it needs, and some need none.
    let config = || {
        let mut config = Config::read(&arguments.config)?;
        config.drops = arguments.drops.clone();
        Ok::<_, Failure>(config)
    };
    let project = || Project::new(config()?);

    match arguments.command {
        // These three have a third way to end: status 1, which is neither success nor failure.
        Command::Query(query) => return call::query(config()?, query).await,
        Command::Call(call) => return call::call(config()?, call).await,
        Command::Interface(interface) => return check::interface(&project()?, interface),

        Command::Demo { serve: false } => demo::demo(demo::Afterwards::Stop).await?,
        Command::Demo { serve: true } => demo::demo(demo::Afterwards::StayUp).await?,
        Command::Init { dir } => init::init(&dir)?,
        Command::Check => check::check(&project()?)?,
        Command::Serve(serve) => serve::serve(&project()?, &serve).await?,
        Command::Up { logging } => up::up(&project()?, &logging).await?,
        Command::Console { app } => operate::console(&config()?, &app).await?,
        Command::Explain(explain) => explain::explain(config()?, explain).await?,
        Command::Tune(tune) => tune::tune(config()?, tune).await?,
        Command::Import(import) => import::import(project()?, import).await?,
        Command::Export(export) => export::export(project()?, export).await?,
        Command::Infer(infer) => infer::infer(infer).await?,
        Command::Tables(tables) => tables::tables(&project()?, &tables)?,
        Command::Shell { app } => shell::shell(config()?, &app).await?,
        Command::Watch(watch) => watch::watch(&config()?, watch).await?,
        Command::Backup(backup) => backup::backup(&project()?, backup).await?,
        Command::Restore(restore) => restore::restore(&project()?, restore).await?,
        Command::Status(status) => status::status(&config()?, status).await?,
        Command::Key(key) => operate::key(&config()?, key)?,
        Command::Token(token) => operate::token(&config()?, token)?,
        Command::Completions { shell } => print_completions(shell)?,
        Command::Resolve(resolve) => operate::resolve(config()?, resolve).await?,
        Command::Sweep(sweep) => operate::sweep(config()?, sweep).await?,
        Command::Forget(forget) => operate::forget(config()?, forget).await?,
    }
    Ok(ExitCode::SUCCESS)
}

fn refuse_conflicts(arguments: &Arguments) -> Result<()> {
    let command = &arguments.command;
    if command.format() == Some(Format::Dot) && !matches!(command, Command::Explain(_)) {
        return Err(Failure::usage("only `explain` prints the format `dot`"));
    }
    if command.is_dry_run() && !arguments.drops.is_empty() {
        return Err(Failure::usage(
            "--drop loses data for good, so it cannot go with --dry-run",
        ));
    }
    Ok(())
}

fn print_completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "pleach", &mut script);
    output::print(&String::from_utf8_lossy(&script))
}

/// The failure of a command that works only with a server.
fn not_running(app: &str) -> Failure {
    Failure::unreachable(format!("{app} is not running: start it with `pleach up`"))
}
