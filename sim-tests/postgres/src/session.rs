//! A session that stays open, and so can hold locks while a test does something else.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Stdio};

use crate::Server;

/// `psql` prints this line after the statements, unless one has failed and ended it.
const MARKER: &str = "they have run";

/// An open session. Dropping it rolls back what it has not committed.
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
    /// Runs statements that must succeed, and waits for them.
    pub fn run(&mut self, statements: &str) {
        let input = self.psql.stdin.as_mut().unwrap();
        writeln!(input, "{statements};\n\\echo {MARKER}").unwrap();
        for line in (&mut self.output).lines() {
            if line.unwrap() == MARKER {
                return;
            }
        }
        panic!("this has failed: {statements}");
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let _ = self.psql.kill();
        let _ = self.psql.wait();
    }
}
