//! Following what servers do: `watch`, and their logs.

use std::fs::File;
use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStderr, ChildStdout, Stdio};

use serde_json::Value as Json;

use crate::support::{Project, REFUSED, assert_contains, eventually, items, parse_json};

/// A running `pleach watch Publisher`. Dropping it ends it.
struct Watch {
    process: Child,
    out: Lines<BufReader<ChildStdout>>,
    err: Lines<BufReader<ChildStderr>>,
}

impl Watch {
    fn start(project: &Project, flags: &str) -> Self {
        let mut command = project.command(&format!("watch Publisher {flags}"));
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut process = command.spawn().unwrap();
        Self {
            out: BufReader::new(process.stdout.take().unwrap()).lines(),
            err: BufReader::new(process.stderr.take().unwrap()).lines(),
            process,
        }
    }

    /// Its first note ends with the position in the feed from which it watches.
    fn starting_position(&mut self) -> String {
        let note = self.err.next().unwrap().unwrap();
        note.rsplit(' ').next().unwrap().to_owned()
    }

    #[track_caller]
    fn next_line(&mut self) -> String {
        let Some(line) = self.out.next() else {
            let notes: Vec<_> = self.err.by_ref().collect();
            panic!("it has ended: {notes:?}");
        };
        line.unwrap()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

/// A watcher gets every commit, also those that were made while its server was down, or is told
/// that it cannot.
#[test]
fn watch_misses_nothing_across_a_crash() {
    let mut project = Project::served_trade();
    let mut watch = Watch::start(&project, "--format json");
    let start = watch.starting_position();

    project.ok("call Shop BuyBook c=1 b=3");
    let sale = &parse_json(&watch.next_line())["changes"][0];
    assert_eq!(sale["before"]["attributes"]["sellings"], 310);
    assert_eq!(sale["after"]["attributes"]["sellings"], 311);

    // With the server gone, the command opens the data itself.
    project.kill("Publisher");
    project.execute(
        "Publisher",
        "CREATE (:Author {id: 70, name: 'Late'})-[:hasWritten]->(:Book {id: 70, title: 'New'})",
    );
    project.serve("Publisher");
    let late_commit = parse_json(&watch.next_line());
    let changes = items(&late_commit["changes"]);
    assert_eq!(changes.len(), 3);
    assert_eq!(changes[2]["after"]["type"], "hasWritten");
    drop(watch);

    // A new watcher can go back to before the crash. As text, a commit starts with a heading.
    let mut replay = Watch::start(&project, &format!("--after {start}"));
    let _heading = replay.next_line();
    assert_contains(&replay.next_line(), "sellings 310 → 311");
    drop(replay);

    project.fails(
        "watch Publisher --after 1-0",
        REFUSED,
        "no longer has the changes",
    );
}

/// An operator can find a peer's part of a call by the id in the caller's log.
#[test]
fn json_logs_give_one_trace_id_at_both_homes() {
    let mut project = Project::trade();
    for app in ["Publisher", "Shop"] {
        let log = format!("{app}.log");
        let serve = format!("serve {app} --supervised --log-level debug --log-format json");
        let mut command = project.command(&serve);
        command.stderr(File::create(project.path(&log)).unwrap());
        project.spawn(app, &mut command);
        eventually(|| project.read(&log).contains("it is up"));
    }

    project.ok("call Shop WishList c=1");

    // The Shop's own background calls may overlap this one, so the order of the lines says nothing.
    let records = |log| -> Vec<Json> { project.read(log).lines().map(parse_json).collect() };
    let mut remote_calls = records("Shop.log");
    remote_calls.retain(|record| record["round_trips"].as_u64() > Some(0));
    let at_publisher = records("Publisher.log");
    assert!(!remote_calls.is_empty());
    for call in remote_calls {
        let trace = call["spans"][0]["trace"].as_str().unwrap();
        let is_found = at_publisher
            .iter()
            .any(|record| record["spans"][0]["trace"] == trace);
        assert!(is_found, "{call}\n{at_publisher:?}");
    }
}
