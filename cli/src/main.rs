//! The `pleach` command.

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

use arguments::{Arguments, Command, Format, Logging};
use failure::Failure;

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    // redb may panic on a damaged file, which is caught and told as an error.
    let tell = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic
            .location()
            .is_some_and(|it| it.file().contains("redb-"))
        {
            tell(panic)
        }
    }));
    let wants_json = arguments.command.format() == Some(Format::Json);
    start_logging(if let Command::Serve { logging, .. } = &arguments.command {
        Some(logging)
    } else {
        None
    });
    // One long step of a call must leave a thread for the connections.
    let threads = std::thread::available_parallelism().map_or(2, |cores| cores.get().max(2));
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .enable_all()
        .build();
    let outcome = runtime
        .map_err(|error| Failure::io("cannot start", &error))
        .and_then(|runtime| {
            let outcome = runtime.block_on(async {
                process::signals::survive_file_size_limit();
                commands::run(arguments).await
            });
            runtime.shutdown_background();
            outcome
        });
    outcome.unwrap_or_else(|failure| {
        if wants_json && !failure.is_printed {
            let _ = output::print(&format!("{}\n", failure.to_json()));
        }
        output::note(&failure.render());
        ExitCode::from(failure.exit_status())
    })
}

/// A field may hold a user's text, which must neither end the line nor steer the terminal.
fn write_field(
    line: &mut tracing_subscriber::fmt::format::Writer,
    field: &tracing::field::Field,
    value: &dyn std::fmt::Debug,
) -> std::fmt::Result {
    let text = output::harmless(&format!("{value:?}"));
    if field.name() == "message" {
        write!(line, "{text}")
    } else {
        write!(line, "{field}={text}")
    }
}

fn start_logging(server: Option<&Logging>) {
    use tracing_subscriber::filter::{LevelFilter, Targets};
    use tracing_subscriber::fmt::format::debug_fn;
    use tracing_subscriber::prelude::*;
    let asked = server
        .and_then(|it| it.log_level.clone())
        .or(std::env::var("PLEACH_LOG").ok())
        .and_then(|level| level.parse().ok());
    let level = asked.unwrap_or(if server.is_some() {
        LevelFilter::INFO
    } else {
        LevelFilter::OFF
    });
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false);
    let lines = match server.is_some_and(|it| it.log_format == "json") {
        true => lines
            .json()
            .flatten_event(true)
            .with_current_span(false)
            .boxed(),
        false => lines
            .fmt_fields(debug_fn(write_field).delimited(" "))
            .boxed(),
    };
    // A command that opens applications itself runs their sweeps too, and must not remove data
    // without a word.
    let targets = Targets::new()
        .with_target("pleach", level)
        .with_target("pleach::removed", asked.unwrap_or(LevelFilter::INFO));
    tracing_subscriber::registry()
        .with(lines)
        .with(targets)
        .init();
}
