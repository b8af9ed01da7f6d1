//! The record of what happened in a simulation, which is printed when a seed fails.

use std::time::Duration;

#[derive(Default)]
pub(crate) struct Trace {
    lines: Vec<String>,
}

impl Trace {
    /// A trace that opens with these lines, which have no time.
    pub fn with_preamble(lines: Vec<String>) -> Self {
        Self { lines }
    }

    pub fn note(&mut self, at: Duration, what: &str) {
        self.lines.push(format!("{:>6} {what}", at.as_millis()));
    }

    pub fn text(&self) -> String {
        self.lines.join("\n")
    }

    /// All that has happened, with the seed and the reason on the last line.
    pub fn failure(&self, seed: u64, reason: &str) -> String {
        format!("{}\nseed {seed}: {reason}", self.text())
    }

    pub fn into_lines(self) -> Vec<String> {
        self.lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_ends_with_its_seed_and_reason() {
        let mut trace = Trace::with_preamble(vec!["application A".into()]);
        trace.note(Duration::from_millis(42), "Crash");
        assert_eq!(
            trace.failure(7, "a write was lost"),
            "application A\n    42 Crash\nseed 7: a write was lost"
        );
    }
}
