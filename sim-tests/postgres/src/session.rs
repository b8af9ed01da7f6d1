//! A session that stays open, and so can hold locks while a test does something else.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Stdio};

use crate::Server;

/// Dropping it rolls back what it has not committed.
pub struct Session {
    psql: Child,
    output: BufReader<ChildStdout>,
}

impl Server {
    /// Opens a session in the database `postgres`, and runs these statements in it.
    pub fn session(&self, statements: &str) -> Session {
        let mut psql = self
            .psql("postgres")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(psql.stdout.take().unwrap());
        let mut session = Session { psql, output };
        session.run(statements);
        session
    }
}

impl Session {
    /// Returns once the statements have run.
    pub fn run(&mut self, statements: &str) {
        writeln!(
            self.psql.stdin.as_ref().unwrap(),
            "{statements};\n\\echo they have run"
        )
        .unwrap();
        let has_run = (&mut self.output)
            .lines()
            .any(|line| line.unwrap() == "they have run");
        assert!(has_run, "this has failed: {statements}");
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let _ = self.psql.kill();
        let _ = self.psql.wait();
    }
}
