//! Bits that flip in an application's data file.

use crate::support::{BAD_INPUT, Project, assert_lacks};

const DATA: &str = ".pleach/A/graph.redb";
const FORMAT: &str = ".pleach/A/format";
const PAGE_BYTES: usize = 4096;

/// Damage never shows as a wrong answer or as a panic.
#[test]
fn a_damaged_page_or_last_commit_is_refused_or_does_no_harm() {
    let mut project = Project::alone("node T { s: String }");
    let count = [
        "query",
        "A",
        "MATCH (t:T) RETURN count(t)",
        "--format",
        "csv",
    ];
    project.serve("A");
    for text in ["first", "second", "third"] {
        project.query("A", &format!("CREATE (:T {{s: '{text}'}})"));
    }
    project.kill("A");
    let after_crash = project.read_bytes(DATA);
    let format = project.read_bytes(FORMAT);

    // The last commit was acknowledged, so it must not pass for one that the crash has torn.
    let mut damaged = after_crash.clone();
    for offset in 0..after_crash.len() {
        if after_crash[offset..].starts_with(b"third") {
            damaged[offset] ^= 1;
        }
    }
    project.write(DATA, damaged);
    project.fails(&count, BAD_INPUT, "damaged");

    project.write(DATA, after_crash);
    project.write(FORMAT, format);
    project.ok(&count);

    // The file is now closed cleanly. One bit flips in each of its first pages in turn.
    let closed = project.read_bytes(DATA);
    for offset in (3..closed.len()).step_by(PAGE_BYTES).take(20) {
        let mut damaged = closed.clone();
        damaged[offset] ^= 1;
        project.write(DATA, damaged);

        let outcome = project.run(&count);

        let is_refused = outcome.status == BAD_INPUT && outcome.err.contains("damaged");
        let is_unharmed = outcome.out.ends_with("\n3\n");
        assert!(is_refused || is_unharmed, "at {offset}: {}", outcome.err);
        assert_lacks(&outcome.err, "panic");
    }
}
