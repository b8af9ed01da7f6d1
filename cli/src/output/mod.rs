//! What a command prints: results on standard output, and all else on standard error.
//!
//! Data may hold any character. So what is meant for people passes through [`harmless`] first, and
//! cannot steer their terminal.

pub mod answer;
pub mod changes;
mod diagnostics;
pub mod progress;
pub mod table;

use std::io::{ErrorKind, Write};
use std::ops::ControlFlow;

use serde::Serialize;

use crate::api::json::to_text;
use crate::failure::{Failure, Result};
use crate::words::harmless;
pub use diagnostics::{render_failure, render_note};

/// Prints a result, and breaks if nobody reads any more. A reader that has seen enough, such as
/// `head`, is no failure.
pub fn print_while_read(text: &str) -> Result<ControlFlow<()>> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Ok(()) => Ok(ControlFlow::Continue(())),
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(ControlFlow::Break(())),
        Err(error) => Err(Failure::io("cannot write the result", &error)),
    }
}

pub fn print(text: &str) -> Result<()> {
    print_while_read(text).map(drop)
}

pub fn print_line(line: &str) -> Result<()> {
    print(&format!("{line}\n"))
}

pub fn print_json(value: &impl Serialize) -> Result<()> {
    print_line(&to_text(value))
}

/// Prints lines that may hold a user's text.
pub fn print_harmless(lines: impl IntoIterator<Item = impl AsRef<str>>) -> Result<()> {
    let mut text = String::new();
    for line in lines {
        text += &harmless(line.as_ref());
        text.push('\n');
    }
    print(&text)
}

/// Prints a line on standard error. If that fails, there is nowhere to say so.
pub fn note(text: &str) {
    let _ = writeln!(std::io::stderr(), "{text}");
}
