//! The log, which goes to standard error. Only pleach's own crates are heard in it.

use std::fmt;

use tracing::field::Field;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::prelude::*;

use crate::arguments::{LogFormat, Logging};
use crate::words::harmless;

pub fn start_for_server(logging: &Logging) {
    let asked = match &logging.log_level {
        Some(level) => level.parse().ok(),
        None => level_from_environment(),
    };
    start(asked, LevelFilter::INFO, logging.log_format);
}

pub fn start_for_command() {
    start(level_from_environment(), LevelFilter::OFF, LogFormat::Text);
}

fn level_from_environment() -> Option<LevelFilter> {
    std::env::var("PLEACH_LOG").ok()?.parse().ok()
}

fn start(asked: Option<LevelFilter>, default: LevelFilter, format: LogFormat) {
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false);
    let lines = match format {
        LogFormat::Json => lines
            .json()
            .flatten_event(true)
            .with_current_span(false)
            .boxed(),
        LogFormat::Text => lines
            .fmt_fields(debug_fn(write_field).delimited(" "))
            .boxed(),
    };
    // A command that opens applications itself runs their sweeps too, and must not remove data
    // without a word.
    let targets = Targets::new()
        .with_target("pleach", asked.unwrap_or(default))
        .with_target("pleach::removed", asked.unwrap_or(LevelFilter::INFO));
    tracing_subscriber::registry()
        .with(lines)
        .with(targets)
        .init();
}

/// A field may hold a user's text, which must neither end the line nor steer the terminal.
fn write_field(line: &mut Writer, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    let text = harmless(&format!("{value:?}"));
    if field.name() == "message" {
        write!(line, "{text}")
    } else {
        write!(line, "{field}={text}")
    }
}
