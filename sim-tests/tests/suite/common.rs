//! Steps and checks that several groups of tests share.

use std::time::Duration;

use pleach_node::{Error, Outcome, Request};
use pleach_sim_tests::cluster::{Cluster, PendingCall};

/// A round trip at the default latency of 10 ms each way.
const ROUND_TRIP_MS: u64 = 20;

/// The code of a call's error, or `ok`.
pub fn code(result: Result<Outcome, Error>) -> &'static str {
    match result {
        Ok(_) => "ok",
        Err(error) => error.code(),
    }
}

/// Steps until some transaction is prepared at `home`, and not yet decided there.
pub fn wait_for_prepare(cluster: &mut Cluster, home: &str) {
    // Asking for the status lets time pass.
    while cluster.status(home).in_doubt.is_empty() {}
}

/// Starts a statement at A, and returns as soon as `home` has prepared it.
#[track_caller]
pub fn run_until_prepared(cluster: &mut Cluster, statement: &str, home: &str) -> PendingCall {
    let call = cluster.submit("A", Request::statement(statement));
    while cluster.status(home).in_doubt.is_empty() {
        assert!(!call.is_over(), "{:?}", call.take());
    }
    call
}

/// Commits a statement at A, while `home` does not hear the decision. The link from A to `home`
/// stays cut.
#[track_caller]
pub fn leave_in_doubt(cluster: &mut Cluster, statement: &str, home: &str) {
    let call = run_until_prepared(cluster, statement, home);
    cluster.cut("A", home);
    assert!(cluster.wait(&call).unwrap().wrote());
}

/// How many whole round trips fit into this time.
pub fn round_trips_in(elapsed: Duration) -> u64 {
    elapsed.as_millis() as u64 / ROUND_TRIP_MS
}

/// Runs a request at the shop, and checks that both the clock and the call's own counter show this
/// many round trips.
#[track_caller]
pub fn expect_round_trips(cluster: &mut Cluster, request: Request, expected: u64) -> Outcome {
    // What earlier calls have left in flight must not delay this one.
    cluster.pass(100);
    let start = cluster.now();
    let outcome = cluster.run("Shop", request).unwrap();
    let elapsed = cluster.now() - start;

    assert_eq!(outcome.stats().round_trips, expected, "it took {elapsed:?}");
    assert_eq!(round_trips_in(elapsed), expected, "it took {elapsed:?}");
    outcome
}
