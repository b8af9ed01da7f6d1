//! Replays calls one by one, in timestamp order, on the naive interpreter.

use std::collections::BTreeSet;

use crate::oracle::graph::Graph;
use crate::oracle::judge::{Answer, Call};
use crate::oracle::schema::Schema;

/// The most graphs that are followed side by side, where a rule may have taken any of several
/// matches.
const MOST_GRAPHS: usize = 400;

pub struct Event {
    pub at: u64,
    pub wrote: bool,
    pub key: usize,
    pub call: Call,
    pub answer: Answer,
}

/// Every answer and the final graph must be those of the serial run. Returns whether it could be
/// followed to the end. The final graph is only listed then, since rules that copy can make it too
/// large for one call.
pub fn judge(
    schema: &Schema,
    events: &mut [Event],
    list_graph: impl FnOnce() -> Vec<String>,
) -> Result<bool, String> {
    // A read sees the commits at its own timestamp.
    events.sort_by_key(|event| (event.at, !event.wrote));
    let mut graphs = BTreeSet::from([Graph::default()]);
    for event in &*events {
        let outcomes: Option<Vec<_>> = graphs
            .iter()
            .map(|graph| event.call.outcomes(schema, graph))
            .collect();
        let Some(outcomes) = outcomes
            .filter(|_| graphs.len() <= MOST_GRAPHS)
            .map(|all| all.concat())
        else {
            return Ok(false);
        };
        let fits = |(answer, graph): &&(Answer, Graph)| {
            *answer == event.answer && (event.wrote || graphs.contains(graph))
        };
        graphs = outcomes
            .iter()
            .filter(fits)
            .map(|outcome| outcome.1.clone())
            .collect();
        if graphs.is_empty() {
            let legal: BTreeSet<&Answer> = outcomes.iter().map(|outcome| &outcome.0).collect();
            return Err(format!(
                "call {} gave {:?}, and a serial run gives one of {legal:?}",
                event.key, event.answer
            ));
        }
    }
    let last = list_graph();
    let Some(other) = graphs
        .first()
        .map(Graph::lines)
        .filter(|_| graphs.iter().all(|graph| graph.lines() != last))
    else {
        return Ok(true);
    };
    let only = |a: &[String], b: &[String]| {
        a.iter()
            .filter(|line| !b.contains(line))
            .cloned()
            .collect::<Vec<_>>()
    };
    Err(format!(
        "the graph has {:?}, and a serial run has {:?}",
        only(&last, &other),
        only(&other, &last)
    ))
}
