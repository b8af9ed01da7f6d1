//! A statement has the same answer at home, where nothing is printed, and from a peer, which sends
//! its parts as text.

use pleach_node::{Error, Outcome, Request, Strategy, Trace};

use crate::alone::run;
use crate::pair::{GRAPH, HOME, PEER, Pair, blocks_sent};
use crate::random_statements::{arguments, seeds, statement};

/// The seeds take turns at these.
const STRATEGIES: [Strategy; 5] = [
    Strategy::Auto,
    Strategy::Auto,
    Strategy::Auto,
    Strategy::Paper,
    Strategy::Naive,
];

/// The rows with the types of their values, or the code of the error.
fn answer(result: &Result<Outcome, Error>) -> Result<Vec<String>, &str> {
    let outcome = result.as_ref().map_err(Error::code)?;
    let mut rows: Vec<String> = outcome
        .rows()
        .iter()
        .map(|row| format!("{row:?}"))
        .collect();
    rows.sort();
    Ok(rows)
}

fn describe(result: &Result<Outcome, Error>) -> String {
    match result {
        Ok(_) => format!("{:?}", answer(result)),
        Err(error) => error.to_string(),
    }
}

fn is_bad_value(result: &Result<Outcome, Error>) -> bool {
    matches!(answer(result), Err("arithmetic" | "invalid_value"))
}

/// Whether the home had to compute something, and not only to look things up.
fn computes(block: &str) -> bool {
    ["CASE ", " + ", "coalesce("]
        .iter()
        .any(|it| block.contains(it))
}

#[tokio::test]
async fn random_statements_mean_the_same_at_home_and_from_a_peer() {
    // A type that is hidden would have another name for the peer.
    let pair = Pair::start(&format!("{HOME} export {{ Both {{ * }} }}"), PEER).await;
    run(&pair.home, GRAPH).await;
    let mut total = 0;
    let mut answered = 0;
    let mut computed_there = 0;
    let mut failures = Vec::new();
    for seed in seeds(1300) {
        let text = statement(seed);
        let mut request = Request::statement(&text)
            .dry_run(true)
            .trace(Trace::Messages);
        for (name, value) in arguments() {
            request = request.argument(name, value);
        }
        let strategy = STRATEGIES[seed as usize % STRATEGIES.len()];
        let at_home = pair.home.run(request.clone()).await;
        let from_peer = pair.peer.run(request.strategy(strategy)).await;

        // Of two values that fail, the plan decides which is computed first.
        let may_differ = is_bad_value(&at_home) && is_bad_value(&from_peer);
        if answer(&at_home) != answer(&from_peer) && !may_differ {
            failures.push(format!(
                "PLEACH_SEED={seed}: {text}\n  at home: {}\n  under {strategy}: {}",
                describe(&at_home),
                describe(&from_peer)
            ));
        }
        total += 1;
        if let Ok(outcome) = &from_peer {
            answered += 1;
            if blocks_sent(outcome).iter().any(|block| computes(block)) {
                computed_there += 1;
            }
        }
    }
    let examples = failures[..failures.len().min(12)].join("\n");
    assert!(
        failures.is_empty(),
        "{} differ, such as\n{examples}",
        failures.len()
    );

    // The comparison would mean little if most statements failed, or computed nothing at the home.
    println!(
        "of {total} statements, {answered} were answered, and {computed_there} computed there"
    );
    if total >= 100 {
        assert!(answered * 4 > total * 3);
        assert!(computed_there * 3 > total);
    }
}
