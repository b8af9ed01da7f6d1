//! Replays calls one by one, in the order of their timestamps, on the oracle.
//!
//! If pleach is serializable, that serial run gives every answer that the clients got, and ends
//! with the same graph. A rule may take any of several matches, so the replay follows a set of
//! possible graphs, and drops those that contradict an answer.

use std::collections::BTreeSet;

use crate::oracle::graph::Graph;
use crate::oracle::judge::{Answer, Call};
use crate::oracle::schema::Schema;

/// The most graphs that are followed side by side.
const MOST_GRAPHS: usize = 400;

/// A call that has succeeded, with what its client was told.
pub(super) struct Event {
    pub timestamp: u64,
    pub wrote: bool,
    pub number: usize,
    pub call: Call,
    pub answer: Answer,
}

/// How far a replay got that found nothing wrong.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Replay {
    Complete,
    /// Too many graphs were possible to follow them all, or the oracle gave up on a call.
    Abandoned,
}

/// Checks every answer, and then the final graph.
///
/// `list_graph` is only called if the replay gets to the end, since rules that copy can make the
/// graph too large for one call.
pub(super) fn judge(
    schema: &Schema,
    events: &mut [Event],
    list_graph: impl FnOnce() -> Vec<String>,
) -> Result<Replay, String> {
    // A read sees the commits at its own timestamp, so those go first.
    events.sort_by_key(|event| (event.timestamp, !event.wrote));
    let mut graphs = BTreeSet::from([Graph::default()]);
    for event in &*events {
        let Some(outcomes) = legal_outcomes(schema, &event.call, &graphs) else {
            return Ok(Replay::Abandoned);
        };
        graphs = graphs_after(event, &outcomes, &graphs)?;
    }
    check_final_graph(&list_graph(), &graphs)?;
    Ok(Replay::Complete)
}

/// Every answer that the call may give on one of the graphs, each with the graph after it.
fn legal_outcomes(
    schema: &Schema,
    call: &Call,
    graphs: &BTreeSet<Graph>,
) -> Option<Vec<(Answer, Graph)>> {
    if graphs.len() > MOST_GRAPHS {
        return None;
    }
    let mut outcomes = Vec::new();
    for graph in graphs {
        outcomes.extend(call.outcomes(schema, graph)?);
    }
    Some(outcomes)
}

/// The graphs of those outcomes that fit what the client was told. There must be one.
fn graphs_after(
    event: &Event,
    outcomes: &[(Answer, Graph)],
    before: &BTreeSet<Graph>,
) -> Result<BTreeSet<Graph>, String> {
    let mut after = BTreeSet::new();
    for (answer, graph) in outcomes {
        // A call that says it wrote nothing cannot lead to a new graph.
        if *answer == event.answer && (event.wrote || before.contains(graph)) {
            after.insert(graph.clone());
        }
    }
    if after.is_empty() {
        let legal: BTreeSet<&Answer> = outcomes.iter().map(|(answer, _)| answer).collect();
        return Err(format!(
            "call {} gave {:?}, and a serial run gives one of {legal:?}",
            event.number, event.answer
        ));
    }
    Ok(after)
}

fn check_final_graph(actual: &[String], possible: &BTreeSet<Graph>) -> Result<(), String> {
    if possible.iter().any(|graph| graph.lines() == actual) {
        return Ok(());
    }
    let expected = possible
        .first()
        .expect("some graph fits every answer")
        .lines();
    Err(format!(
        "the graph has {:?}, and a serial run has {:?}",
        difference(actual, &expected),
        difference(&expected, actual)
    ))
}

fn difference<'a>(lines: &'a [String], others: &[String]) -> Vec<&'a String> {
    lines.iter().filter(|line| !others.contains(line)).collect()
}
