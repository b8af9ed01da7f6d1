//! Filters use the indexes of their columns, and limits are in the SQL.

use serde_json::json;

use super::fixture::{Fixture, is_all_in_sql};
use crate::support::REFUSED;

/// The UUIDs, and all other values but the states, have the order of the ids.
const SQL: &str = r#"CREATE TYPE state AS ENUM ('held', 'new', 'done');
    CREATE TABLE n (
        id int PRIMARY KEY, u uuid, at timestamp, z timestamptz, day date, s state, v varchar(9),
        c text COLLATE "C", g text COLLATE "de-x-icu", f char(9), d numeric(12, 2)
    );
    INSERT INTO n SELECT n, lpad(n::text, 32, '0')::uuid, at, at, at, 'done', t, t, t, t, n / 4.0
    FROM generate_series(1, 9000) n,
        LATERAL (SELECT date '2000-01-01' + n AS at, lpad(n::text, 4, '0') AS t) x;
    UPDATE n SET s = 'new' WHERE id = 1;
    UPDATE n SET s = 'held' WHERE id = 2;
    INSERT INTO n VALUES (0);
    CREATE INDEX ON n (u); CREATE INDEX ON n (at); CREATE INDEX ON n (z); CREATE INDEX ON n (day);
    CREATE INDEX ON n (s); CREATE INDEX ON n (v); CREATE INDEX ON n (c); CREATE INDEX ON n (g);
    CREATE INDEX ON n (f); CREATE INDEX ON n (d)"#;
/// The states have another order than in the database.
const TYPES: &str = "enum State { new, held, done }
    node N {
        key id: Int, u: String?, at: DateTime?, z: DateTime?, day: Date?, s: State?, v: String?,
        c: String?, g: String?, f: String?, d: Decimal?
    }
    query Page(after: String, skipped: Int?, most: Int?) {
        MATCH (n:N) WHERE n.u > after RETURN n.id ORDER BY n.u SKIP skipped LIMIT most
    }
    query Before(at: DateTime, days: List<Date>) {
        MATCH (n:N) WHERE n.at < at OR n.day IN days RETURN n.id ORDER BY n.id
    }
    export { N { * } }";

fn uuid(id: u32) -> String {
    format!("00000000-0000-0000-0000-{id:012}")
}

#[test]
fn equality_lists_and_ranges_use_the_index_of_any_column() {
    let Some(mut it) = Fixture::start("indexed filters", SQL, TYPES, "") else {
        return;
    };
    it.project.serve("A");
    let times = [2, 3].map(|day| format!("datetime('2000-01-0{day}T00:00:00Z')"));
    let texts = ["'0001'", "'0002'"].map(String::from);
    let assert_finds = |condition: String, sum: u32| {
        let statement = format!("MATCH (n:N) WHERE {condition} RETURN sum(n.id)");
        assert_eq!(
            it.query_by_index("A", &statement),
            json!([[sum]]),
            "{condition}"
        );
    };

    for (name, [first, second]) in [
        ("u", [1, 2].map(|id| format!("'{}'", uuid(id)))),
        ("at", times.clone()),
        ("z", times),
        ("day", [2, 3].map(|day| format!("date('2000-01-0{day}')"))),
        ("s", ["'new'", "'held'"].map(String::from)),
        ("v", texts.clone()),
        ("c", texts.clone()),
        ("g", texts.clone()),
        ("f", texts),
        ("d", ["0.25", "0.5"].map(String::from)),
    ] {
        assert_finds(format!("n.{name} = {second}"), 2);
        assert_finds(format!("n.{name} IN [{first}, {second}]"), 3);
        // These two are indexed in another order than that of their bytes.
        if !["g", "f"].contains(&name) {
            assert_finds(format!("n.{name} <= {second}"), 3);
            assert_finds(format!("{second} > n.{name}"), 1);
        }
    }
    assert_finds("n.v STARTS WITH '000'".into(), 45);
    assert_finds(format!("n.u > '{}'", uuid(8999)), 9000);

    let before = [
        "call",
        "A",
        "Before",
        "at=2000-01-03T00:00:00Z",
        "days=[\"2000-01-06\"]",
    ];
    assert_eq!(
        it.without_scans(|| it.project.rows(&before)),
        json!([[1], [5]])
    );
}

/// No text is an error, and a null stays unknown under `NOT`.
#[test]
fn a_condition_on_a_column_means_what_it_does_on_the_attribute() {
    let types = TYPES.replace("s: State?", "s: State?, label: String?");
    let Some(it) = Fixture::start("odd filters", SQL, &types, "N.columns.label = 's'") else {
        return;
    };
    for (condition, holds, fails) in [
        ("n.u = 'x'", 0, 9000),
        ("n.u > ''", 9000, 0),
        ("n.u < '00000000-0000-0000-0000-00000000001'", 9, 8991),
        ("n.u IN ['x', null]", 0, 0),
        ("n.label = 'odd'", 0, 9000),
        ("n.label IN ['odd', 'new']", 1, 8999),
        ("n.label > 'e'", 2, 8998),
        ("n.s < 'new'", 0, 9000),
        ("n.s = n.label", 9000, 0),
        ("n.f = '0001 '", 0, 9000),
        ("n.c = n.g AND n.c <= n.g", 9000, 0),
    ] {
        let counts = format!(
            "RETURN COUNT {{ (n:N) WHERE {condition} }}, COUNT {{ (n:N) WHERE NOT ({condition}) }}"
        );
        assert_eq!(it.query(&counts), json!([[holds, fails]]), "{condition}");
        let explained = it.project.ok(&["explain", "A", &counts]);
        assert!(is_all_in_sql(&explained), "{explained}");
    }
    let by_state = "MATCH (n:N) RETURN n.s ORDER BY n.s LIMIT 3";
    assert_eq!(it.query(by_state), json!([["new"], ["held"], ["done"]]));
    assert!(is_all_in_sql(&it.project.ok(&["explain", "A", by_state])));
}

#[test]
fn a_limit_that_is_a_parameter_is_in_the_sql() {
    let Some(it) = Fixture::start("limits", SQL, TYPES, "") else {
        return;
    };
    let page = format!("call A Page after={} skipped=1 most=2", uuid(5));
    assert_eq!(
        it.without_scans(|| it.project.rows(&page)),
        json!([[7], [8]])
    );
    assert!(is_all_in_sql(&it.project.ok("explain A Page")));

    let mistake = "take a whole number that is not negative";
    for bounds in ["skipped=0 most=-1", "skipped=-1 most=1", "skipped=0"] {
        it.project
            .fails(&format!("call A Page after=0 {bounds}"), REFUSED, mistake);
    }

    let newest = "MATCH (n:N) WHERE n.at IS NOT NULL RETURN n.id ORDER BY n.at DESC LIMIT $n";
    it.add_peer("use A { N }");
    for app in ["A", "B"] {
        let rows = it.without_scans(|| it.project.rows(&["query", app, newest, "--param", "n=2"]));
        assert_eq!(rows, json!([[9000], [8999]]), "{app}");
    }
    // Each parameter row of the block has a limit of its own.
    let each = "UNWIND [1, 2] AS k
        RETURN COUNT { MATCH (n:N) WITH n ORDER BY n.id LIMIT k RETURN n } AS found ORDER BY found";
    assert_eq!(it.query_by_index("B", each), json!([[1], [2]]));
    it.project
        .query_fails("B", &each.replace("2]", "-2]"), REFUSED, mistake);
}
