//! Large values on their way between applications.

use pleach_node::Request;
use pleach_sim_tests::cluster::{Settings, show};

use super::start;
use crate::common::code;

#[test]
fn a_row_may_be_larger_than_a_frame_in_both_directions() {
    let mut cluster = start(Settings::default(), 3);

    // Only the first id is an item's. The others are large, so that each takes several bytes.
    let mut ids = vec![3_i64];
    ids.extend((4..2_000_003).map(|id| id << 20));
    let lookup = Request::statement("MATCH (y:Y) WHERE y.id IN $list RETURN y.id");
    let found = cluster.run("A", lookup.argument("list", ids)).unwrap();
    assert_eq!(show(found.rows()), "3");

    let text = "é".repeat(5 << 20);
    let write = Request::statement("MATCH (y:Y {id: 1}) SET y.note = $text");
    cluster
        .run("A", write.argument("text", text.as_str()))
        .unwrap();
    let read = cluster.query("A", "MATCH (y:Y {id: 1}) RETURN y.note");
    // `assert_eq!` would print both texts.
    assert!(read == text);

    // The first version of the wire format cannot split a row.
    let mut cluster = start(Settings::with_released("B"), 3);
    let write = Request::statement("MATCH (y:Y) SET y.note = $text").argument("text", text);
    assert_eq!(code(cluster.run("A", write)), "limit");
}

/// If each of 20,000 rows had its own copy of the value, they would take hundreds of megabytes.
#[test]
fn a_value_that_all_rows_share_is_counted_and_sent_once() {
    let mut cluster = start(Settings::default(), 20_000);
    let ids: Vec<i64> = (1..=20_000).collect();
    let cases = [
        (
            "UNWIND range(0, size($ids) - 1) AS at MATCH (y:Y {id: $ids[at]}) SET y.n = at \
             RETURN count(y)",
            "20000",
        ),
        ("MATCH (y:Y) SET y.note = $text RETURN count(y)", "20000"),
        (
            "MATCH (y:Y) WITH collect(y.id) AS all MATCH (y:Y) SET y.n = size(all) RETURN max(y.n)",
            "20000",
        ),
        (
            "MATCH (y:Y) WITH collect(y.id) AS all, collect(y) AS ys UNWIND ys[..900] AS y \
             WITH y, all WHERE y.id IN all RETURN count(*)",
            "900",
        ),
    ];
    for app in ["B", "A"] {
        for (statement, expected) in cases {
            let mut request = Request::statement(statement).dry_run(true);
            if statement.contains("$ids") {
                request = request.argument("ids", ids.clone());
            }
            if statement.contains("$text") {
                request = request.argument("text", "x".repeat(20_000));
            }

            let result = cluster.run(app, request);

            let outcome = result.unwrap_or_else(|error| panic!("{statement}: {error}"));
            assert_eq!(show(outcome.rows()), expected, "{statement}");
            let stats = outcome.stats();
            assert!(stats.bytes < 3 << 20, "{statement}: {stats:?}");
        }
    }

    // A released peer gets the value with every row.
    let mut cluster = start(Settings::with_released("B"), 50);
    let write = Request::statement("MATCH (y:Y) WITH y ORDER BY y.id SET y.note = $text");
    cluster
        .run("A", write.argument("text", "x".repeat(1000)))
        .unwrap();
    assert_eq!(
        cluster.query("B", "MATCH (y:Y) RETURN sum(size(y.note))"),
        "50000"
    );
}
