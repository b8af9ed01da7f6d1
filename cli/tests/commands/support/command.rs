//! Runs a command in a project's folder, to its end.

use std::path::Path;
use std::process::Command;

use serde_json::Value as Json;

use super::{Project, parse_json};

/// The binary that is built from this tree, as opposed to a released one.
pub const TODAY: &str = env!("CARGO_BIN_EXE_pleach");

// The exit statuses of `docs/errors.md`.
pub const NOT_APPLIED: i32 = 1;
pub const BAD_INPUT: i32 = 2;
pub const REFUSED: i32 = 3;
pub const UNAVAILABLE: i32 = 4;

/// The arguments of a command. A text is split at white space, and knows no quoting. Where an
/// argument has spaces of its own, as a statement does, give a list.
pub trait Arguments {
    fn words(&self) -> Vec<&str>;
}

impl Arguments for &str {
    fn words(&self) -> Vec<&str> {
        self.split_whitespace().collect()
    }
}

impl Arguments for &String {
    fn words(&self) -> Vec<&str> {
        self.split_whitespace().collect()
    }
}

impl<const N: usize> Arguments for &[&str; N] {
    fn words(&self) -> Vec<&str> {
        self.to_vec()
    }
}

impl Arguments for &[&str] {
    fn words(&self) -> Vec<&str> {
        self.to_vec()
    }
}

impl Arguments for &Vec<&str> {
    fn words(&self) -> Vec<&str> {
        self.to_vec()
    }
}

/// A command's exit status, standard output and standard error.
pub struct Outcome {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Outcome {
    /// Runs the command.
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            status: output.status.code().expect("a signal has ended it"),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

/// Runs any program, which must succeed, and returns its standard output.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let outcome = Outcome::of(command);
    assert_eq!(outcome.status, 0, "{command:?}: {}", outcome.err);
    outcome.out
}

impl Project {
    /// Prepares `pleach ARGUMENTS`, for a test that sets its environment or its input.
    pub fn command(&self, arguments: impl Arguments) -> Command {
        let mut command = Command::new(&self.program);
        command.args(arguments.words());
        command.current_dir(self.folder.path());
        command.env("NO_COLOR", "1");
        command
    }

    /// Runs a command, whatever comes of it.
    pub fn run(&self, arguments: impl Arguments) -> Outcome {
        Outcome::of(&mut self.command(arguments))
    }

    /// Runs a command that must succeed, and returns its standard output.
    #[track_caller]
    pub fn ok(&self, arguments: impl Arguments) -> String {
        succeed(&mut self.command(arguments))
    }

    /// Runs a command that must exit with `status`, and have `message` in its standard error.
    #[track_caller]
    pub fn fails(&self, arguments: impl Arguments, status: i32, message: &str) {
        let words = arguments.words();
        let outcome = self.run(&words);
        assert_eq!(outcome.status, status, "{words:?}: {}", outcome.err);
        assert!(
            outcome.err.contains(message),
            "{words:?}: no `{message}` in:\n{}",
            outcome.err
        );
    }

    /// Runs a command that must succeed, with `--format json`.
    #[track_caller]
    pub fn json(&self, arguments: impl Arguments) -> Json {
        let mut command = self.command(arguments);
        command.args(["--format", "json"]);
        parse_json(&succeed(&mut command))
    }

    /// The rows of a command that must succeed.
    #[track_caller]
    pub fn rows(&self, arguments: impl Arguments) -> Json {
        self.json(arguments)["rows"].take()
    }

    /// The rows of a statement that must succeed.
    #[track_caller]
    pub fn query(&self, app: &str, statement: &str) -> Json {
        self.rows(&["query", app, statement])
    }

    /// Runs a statement for its effect. It must succeed.
    #[track_caller]
    pub fn execute(&self, app: &str, statement: &str) {
        self.ok(&["query", app, statement]);
    }

    #[track_caller]
    pub fn query_fails(&self, app: &str, statement: &str, status: i32, message: &str) {
        self.fails(&["query", app, statement], status, message);
    }

    /// Imports a file or a folder from outside the project.
    #[track_caller]
    pub fn import(&self, app: &str, path: &Path) {
        self.ok(&["import", app, path.to_str().unwrap()]);
    }
}
