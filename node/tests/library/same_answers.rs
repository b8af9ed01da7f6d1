//! A statement has the same answer at home, where nothing is printed, and from a peer, which sends
//! its parts as text.

use pleach_node::{Error, Outcome, Request, Strategy, Trace};

use crate::pair::{GRAPH, HOME, PEER, Pair, blocks_sent};
use crate::random_statements::{arguments, seeds, statement};

/// The rows with the types of their values, or the code of the error.
fn answer(result: &Result<Outcome, Error>) -> Result<Vec<String>, &str> {
    let mut rows: Vec<String> = result
        .as_ref()
        .map_err(Error::code)?
        .rows()
        .iter()
        .map(|row| format!("{row:?}"))
        .collect();
    rows.sort();
    Ok(rows)
}

#[tokio::test]
async fn random_statements_mean_the_same_at_home_and_from_a_peer() {
    // A type that is hidden would have another name for the peer.
    let pair = Pair::start(&format!("{HOME} export {{ Both {{ * }} }}"), PEER).await;
    pair.home.run(Request::statement(GRAPH)).await.unwrap();
    let mut answered = 0;
    let mut computed_there = 0;
    let mut failures = Vec::new();
    let seeds = seeds(1300);
    for seed in seeds.clone() {
        let text = statement(seed);
        let mut request = Request::statement(&text)
            .dry_run(true)
            .trace(Trace::Messages);
        for (name, value) in arguments() {
            request = request.argument(name, value);
        }
        let at_home = pair.home.run(request.clone()).await;
        let strategy = [
            Strategy::Auto,
            Strategy::Auto,
            Strategy::Auto,
            Strategy::Paper,
            Strategy::Naive,
        ][seed as usize % 5];
        let from_peer = pair.peer.run(request.strategy(strategy)).await;
        // Whether a value that nobody needs is computed, and fails, depends on the plan.
        let is_bad_value = |result: &Result<Outcome, Error>| {
            matches!(answer(result), Err("arithmetic" | "invalid_value"))
        };
        let may_differ = is_bad_value(&at_home) && is_bad_value(&from_peer);
        if answer(&at_home) != answer(&from_peer) && !may_differ {
            let [at_home, from_peer] = [&at_home, &from_peer].map(|result| match result {
                Ok(_) => format!("{:?}", answer(result)),
                Err(error) => error.to_string(),
            });
            failures.push(format!(
                "PLEACH_SEED={seed}: {text}\n  at home: {at_home}\n  under {strategy}: {from_peer}"
            ));
        }
        if let Ok(outcome) = &from_peer {
            answered += 1;
            let computes = |block: &String| {
                ["CASE ", " + ", "coalesce("]
                    .iter()
                    .any(|it| block.contains(it))
            };
            computed_there += usize::from(blocks_sent(outcome).iter().any(computes));
        }
    }
    assert!(
        failures.is_empty(),
        "{} differ, such as\n{}",
        failures.len(),
        failures[..failures.len().min(12)].join("\n")
    );
    let total = seeds.count();
    println!(
        "of {total} statements, {answered} were answered, and for {computed_there} the home computed"
    );
    assert!(total < 100 || answered * 4 > total * 3 && computed_there * 3 > total);
}
