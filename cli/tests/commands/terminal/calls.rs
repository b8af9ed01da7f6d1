//! Dry runs, idempotency keys, and answers that come in parts.

use serde_json::json;

use crate::support::{Project, REFUSED, assert_contains, assert_lacks, items, parse_json};

/// A dry run shows what a call would do, within what the caller may see, and does none of it.
#[test]
fn a_dry_run_tells_the_changes_of_each_home_and_costs_the_same_round_trips() {
    let project = Project::trade();

    let report = project.run("call Shop BuyBook c=1 b=3 --dry-run").err;
    let as_json = project.ok("call Shop BuyBook c=1 b=3 --dry-run --format json");

    assert_contains(&report, "c = Customer 1, b = Book 3");
    assert_contains(&report, "- (Customer 1)-[:wishes]->(Book 3)");
    assert_contains(&report, "+ (:Order)");
    assert_contains(&report, "Publisher  ~ (Book 3) sellings 310 → 311");
    assert_contains(&report, "2 round trips");
    // The Publisher does not export this attribute.
    assert_lacks(&as_json, "printCost");
    assert_eq!(
        project.query("Shop", "RETURN COUNT { (:Order) }"),
        json!([[0]])
    );
}

/// A key stands for one answer, even if the call writes nothing.
#[test]
fn a_read_with_an_idempotency_key_gives_its_first_answer_again() {
    let project = Project::alone("node T {}");
    let count = "RETURN COUNT { (:T) }";
    let count_with_key = ["query", "A", count, "--idempotency-key", "k"];
    assert_eq!(project.rows(&count_with_key), json!([[0]]));

    project.execute("A", "CREATE (:T)");

    assert_eq!(project.rows(&count_with_key), json!([[0]]));
    assert_eq!(project.query("A", count), json!([[1]]));
}

/// A client's JSON library may write a map's keys in any order, and a user's map may have any keys.
#[test]
fn a_repeat_may_order_its_maps_anew_and_a_map_is_no_element() {
    let project = Project::alone("node T { n: Int }");
    let create = "CREATE (:T {n: $m.n}) RETURN COUNT { (:T) }";

    for param in [r#"m={"n": 1, "s": 2}"#, r#"m={"s": 2, "n": 1}"#] {
        let command = [
            "query",
            "A",
            create,
            "--param",
            param,
            "--idempotency-key",
            "k",
        ];
        assert_eq!(project.rows(&command), json!([[1]]), "{param}");
    }

    // These are the keys with which JSON shows a node.
    let lookalike = json!({ "id": "u1", "type": "user", "home": "Berlin", "attributes": {} });
    let param = format!("m={lookalike}");
    let rows = project.rows(&["query", "A", "RETURN $m", "--param", &param]);
    assert_eq!(rows, json!([[lookalike]]));
}

const FAILS_AT_ITS_LAST_ROW: &str = "UNWIND range(200000, 0, -1) AS n RETURN 1 / n";

/// Rows are sent before the call has ended. None may go missing, and neither may a later error.
#[test]
fn a_large_answer_is_whole_in_every_format_and_a_late_error_is_told() {
    let mut project = Project::trade();
    check_large_answers(&project);

    project.serve("Shop");
    project.serve("Publisher");
    check_large_answers(&project);

    // The status has gone out with the first rows, so only the body can tell of the error.
    let request = json!({ "query": FAILS_AT_ITS_LAST_ROW });
    let answer = project.client("Shop").query(&request);
    assert_eq!(answer.status, 200);
    assert_eq!(answer.code(), "arithmetic");
}

fn check_large_answers(project: &Project) {
    const ROWS: usize = 200_000;
    let many = "MATCH (b:Book) UNWIND range(1, 20000) AS n RETURN b.title, n";

    assert_eq!(items(&project.query("Shop", many)).len(), ROWS);
    // CSV has a line of headings, and a table also has a rule under them.
    let csv = project.ok(&["query", "Shop", many, "--format", "csv"]);
    assert_eq!(csv.lines().count(), ROWS + 1);
    let table = project.ok(&["query", "Shop", many]);
    assert_eq!(table.lines().count(), ROWS + 2);

    project.query_fails("Shop", FAILS_AT_ITS_LAST_ROW, REFUSED, "division by zero");
    let cut_short = project.run(&["query", "Shop", FAILS_AT_ITS_LAST_ROW, "--format", "json"]);
    assert_eq!(parse_json(&cut_short.out)["error"]["code"], "arithmetic");
}
