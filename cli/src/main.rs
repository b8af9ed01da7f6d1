//! The `pleach` command.
//!
//! [`arguments`] parses the command line, and [`commands`] carries it out. A command reads the
//! [`project`], reaches an application through a [`client`], and prints with [`output`]. What it
//! can ask of an application is in [`api`], which the HTTP [`server`] offers to everyone else.
//! [`files`] reads and writes data files.
//!
//! `api`, `server` and `files` use neither `arguments` nor `output`.

mod api;
mod arguments;
mod client;
mod commands;
mod failure;
mod files;
mod output;
mod process;
mod project;
mod server;
mod shape;
mod text_file;
mod words;

use std::process::ExitCode;

use clap::Parser;

use arguments::{Arguments, Command, Format};
use failure::{Failure, Result};
use process::{logging, signals};

/// One long step of a call must leave a thread for the connections.
const MIN_THREADS: usize = 2;

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    silence_panics_of_redb();
    match &arguments.command {
        Command::Serve(serve) => logging::start_for_server(&serve.logging),
        _ => logging::start_for_command(),
    }

    let wants_json = arguments.command.format() == Some(Format::Json);
    match run(arguments) {
        Ok(status) => status,
        Err(failure) => {
            if wants_json && !failure.is_printed {
                // If standard output is broken, the message below still says what has happened.
                let _ = output::print_json(&failure.body());
            }
            output::note(&output::render_failure(&failure));
            ExitCode::from(failure.exit_status())
        }
    }
}

fn run(arguments: Arguments) -> Result<ExitCode> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(cores.max(MIN_THREADS))
        .enable_all()
        .build()
        .map_err(|error| Failure::io("cannot start", &error))?;
    let outcome = runtime.block_on(async {
        signals::survive_file_size_limit();
        commands::run(arguments).await
    });
    // A read of standard input cannot be cancelled, and dropping the runtime would wait for it.
    runtime.shutdown_background();
    outcome
}

/// redb may panic on a damaged file. That is caught and told as an error, so it needs no report.
fn silence_panics_of_redb() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let is_in_redb = panic
            .location()
            .is_some_and(|it| it.file().contains("redb-"));
        if !is_in_redb {
            report(panic);
        }
    }));
}
