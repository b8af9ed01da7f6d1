//! What runs at home within the limits on a statement also runs from a peer, although the same
//! limits hold for each block, and a block's text can be longer, deeper and have more clauses than
//! the statement that it comes from.

use std::time::Duration;

use pleach_node::{Application, Request, Strategy, Value};

use crate::alone::{many, run};
use crate::pair::Pair;

/// The text inside itself in place of `@`, so many times, around the core.
fn nested(depth: usize, text: &str, core: &str) -> String {
    let mut whole = core.to_owned();
    for level in 0..depth {
        whole = text.replace('#', &level.to_string()).replace('@', &whole);
    }
    whole
}

/// The sorted rows of a dry run. An error can quote the long statement, so it is cut short.
async fn rows(application: &Application, request: Request) -> Result<Vec<String>, String> {
    let request = request.dry_run(true).timeout(Duration::from_secs(600));
    let outcome = match application.run(request).await {
        Ok(outcome) => outcome,
        Err(error) => return Err(format!("{:.300}", error.to_string())),
    };
    let mut rows = Vec::new();
    for row in outcome.rows() {
        let values: Vec<String> = row.iter().map(Value::to_string).collect();
        rows.push(values.join(", "));
    }
    rows.sort();
    Ok(rows)
}

/// Returns the rows, which must be the same at home and from the peer.
async fn agree(pair: &Pair, statement: &str) -> Vec<String> {
    let start: String = statement.chars().take(120).collect();
    let request = Request::statement(statement);
    let expected = rows(&pair.home, request.clone())
        .await
        .unwrap_or_else(|error| panic!("at home: {start}\n{error}"));
    assert!(!expected.is_empty(), "{start}");
    // `Paper` moves no work into a block, so its blocks fill in other ways. The longest statements
    // take seconds each.
    let strategies = if statement.len() < 60_000 {
        &[Strategy::Auto, Strategy::Paper][..]
    } else {
        &[Strategy::Auto]
    };
    for &strategy in strategies {
        let found = rows(&pair.peer, request.clone().strategy(strategy)).await;
        let found = found.unwrap_or_else(|error| panic!("under {strategy}: {start}\n{error}"));
        assert!(
            found == expected,
            "the rows differ under {strategy}: {start}"
        );
    }
    expected
}

#[tokio::test]
async fn a_create_of_many_elements() {
    let pair = Pair::with_every_type().await;
    let count = "WITH 1 AS one MATCH (t:Tag) WHERE t.id >= 100000 RETURN count(t)";
    for nodes in [2100, 20_000] {
        let creation = many(nodes, "(:Tag {id: 100000 + #})", ",");
        assert_eq!(
            agree(&pair, &format!("CREATE {creation} {count}")).await,
            [nodes.to_string()]
        );
    }
    // Its edges join nodes of different blocks.
    let star = many(
        3000,
        "(hub)-[:tagged {id: #}]->(t#:Tag {id: 100000 + #})",
        ",",
    );
    let star = format!(
        "UNWIND [1] AS i CREATE (hub:N {{id: 99}}), {star} RETURN COUNT {{ (hub)-[:tagged]->() }}, t0.id"
    );
    assert_eq!(agree(&pair, &star).await, ["3000, 100000"]);
    let each = many(2100, "(:Tag {id: i * 100000 + #})", ",");
    assert_eq!(
        agree(
            &pair,
            &format!("FOREACH (i IN [1, 2] | CREATE {each}) {count}")
        )
        .await,
        ["4200"]
    );
    let read_back = format!(
        "CREATE {} RETURN {}",
        many(2500, "(t#:Tag {id: 100 + #})", ","),
        many(2500, "t#.id", ",")
    );
    agree(&pair, &read_back).await;
}

#[tokio::test]
async fn thousands_of_assignments() {
    let pair = Pair::with_every_type().await;
    let clauses = many(1990, "SET n.int = n.int + 1", " ");
    assert_eq!(
        agree(
            &pair,
            &format!("MATCH (n:N {{id: 1}}) {clauses} RETURN n.int")
        )
        .await,
        ["1993"]
    );
    // Each decimal is a call in a block, so this is longer than one. It still reads all before it
    // writes any.
    let filler = many(40_000, "a.decimal=#.5", ",");
    let swap = format!(
        "MATCH (a:N {{id: 1}}), (b:N {{id: 2}}) SET a.id = b.id, a.int = b.int, {filler}, b.int = a.int, b.id = a.id
         RETURN a.id, a.int, a.decimal, b.id, b.int"
    );
    assert_eq!(agree(&pair, &swap).await, ["2, 7, 39999.5, 1, 3"]);
    let each_row = format!(
        "UNWIND [1, 2] AS i MATCH (a:N {{id: 1}}) SET a.int = a.int + i, {filler} RETURN a.int"
    );
    assert_eq!(agree(&pair, &each_row).await, ["6", "6"]);
}

#[tokio::test]
async fn thousands_of_columns() {
    let pair = Pair::with_every_type().await;
    let columns = many(5000, "n.int + # AS c#", ",");
    let sums = many(2500, "sum(n.int + #) AS c#", ",");
    let repeating = many(2500, "n.id % 2 + # AS c#", ",");
    let definitions = many(2500, "c# = m.id + #", ",");
    for statement in [
        format!("MATCH (n:N) RETURN {columns}"),
        format!("MATCH (n:N) RETURN {sums}"),
        format!("MATCH (n:N) RETURN DISTINCT {repeating}"),
        format!(
            "MATCH (n:N) CALL (n) {{ MATCH (n)-[:next]->(m) LET {definitions} RETURN c2499 }} \
             RETURN c2499"
        ),
    ] {
        agree(&pair, &statement).await;
    }
}

#[tokio::test]
async fn thousands_of_attributes() {
    let attributes = many(1500, "a#: Int = #", ", ");
    let home =
        format!("application Home node W {{ {attributes} }} export {{ W {{ * }}, create W }}");
    let pair = Pair::start(&home, "application Peer use Home { W }").await;
    run(&pair.home, "CREATE (:W)").await;
    let items = many(1500, "x.a#, y.a#, rand() < 2", ",");
    agree(&pair, &format!("MATCH (x:W), (y:W) RETURN [{items}]")).await;
}

#[tokio::test]
async fn thousands_of_clauses() {
    let pair = Pair::with_every_type().await;
    let call = "OPTIONAL CALL (n) { MATCH (n)-[:tagged]->(t#) RETURN t# }";
    let calls = many(1990, call, " ");
    let ids = many(1990, "t#.id", ",");
    let optional_matches = many(1990, "OPTIONAL MATCH (n)-[:tagged]->()", " ");
    let matches = many(1990, "MATCH (n)-[:tagged]->()", " ");
    for statement in [
        format!("MATCH (n:N) {calls} RETURN n.id, t0.id, t1989.id"),
        format!("MATCH (n:N) {calls} RETURN {ids}"),
        format!("MATCH (n:N) {optional_matches} RETURN n.id"),
        format!("MATCH (n:N) {matches} RETURN n.id"),
    ] {
        agree(&pair, &statement).await;
    }
    let filters = many(1990, "FILTER n.int <> 7 + #", " ");
    assert_eq!(
        agree(&pair, &format!("MATCH (n:N) {filters} RETURN n.id")).await,
        ["1", "3"]
    );
}

#[tokio::test]
async fn long_literals() {
    let pair = Pair::with_every_type().await;
    // A block escapes each of these quotes.
    let long = format!("\"{}\"", "'".repeat(600_000));
    let half = format!("\"{}\"", "'".repeat(300_000));
    let days = many(60_000, "'2020-01-01'", ",");
    for statement in [
        format!("MATCH (n:N) WHERE n.text <> {long} RETURN n.id"),
        format!("MATCH (n:N) WHERE n.text > {half} AND n.text <> {half} RETURN n.id"),
        format!("MATCH (n:N) WHERE n.day IN [{days}] RETURN n.id"),
        format!("MATCH (n:N) WHERE n.id = size({long}) - 599999 RETURN n.id"),
        format!(
            "MATCH (n:N) WHERE {} RETURN n.id",
            many(30_000, "n.decimal=#.5", " OR ")
        ),
        format!("MATCH (n:N) RETURN size(n.text + {half}) AS a, size({half} + n.text) AS b"),
        format!(
            "MATCH (n:N) RETURN max(size(n.text + {half})) AS a, min(size({half} + n.text)) AS b"
        ),
        format!("MATCH (n:N) RETURN n.id ORDER BY n.text + {half}, {half} + n.text LIMIT 2"),
        format!("CREATE (n:N {{id: 50, text: {long}}}) RETURN size(n.text)"),
        format!(
            "CREATE (n:Sub {{id: 50, text: {half}, extra: size({half})}}) RETURN size(n.text), n.extra"
        ),
        format!(
            "CREATE (a:Tag {{id: 50, name: {half}}}), (b:Tag {{id: 51, name: {half}}}) RETURN a.name = b.name"
        ),
        format!("MERGE (n:Tag {{id: 50, name: {long}}}) RETURN size(n.name)"),
        format!("MATCH (n:N {{id: 1}}) SET n.text = n.text + {long} RETURN size(n.text)"),
        format!("MATCH (n:N {{id: 1}}) SET n.text = {half} + n.text + {half} RETURN size(n.text)"),
        format!(
            "MATCH (n:Sub) COPY n AS m {{id: 50, text: {half}, extra: size({half})}} RETURN size(m.text)"
        ),
        format!("MATCH ({}:N) RETURN count(*)", "n".repeat(400_000)),
        format!("MATCH ({0}:N) RETURN {0}.id AS id", "n".repeat(400_000)),
    ] {
        agree(&pair, &statement).await;
    }
}

#[tokio::test]
async fn deep_expressions() {
    let pair = Pair::with_every_type().await;
    for statement in [
        // A block puts brackets after each sign, and makes two subqueries of each comprehension.
        format!(
            "MATCH (n:N) WHERE {} > 0 RETURN n.id",
            nested(50, "- @", "n.int")
        ),
        format!(
            "MATCH (n:N) RETURN {} AS list",
            nested(14, "[x# IN @ | x# + 1]", "n.ints")
        ),
        format!(
            "MATCH (n:N) WHERE {} RETURN n.id",
            nested(11, "any(x# IN [n.int] WHERE @)", "n.flag")
        ),
        format!(
            "MATCH (n:N) WHERE {} RETURN n.id",
            nested(20, "EXISTS { (n) WHERE @ }", "n.flag")
        ),
        format!(
            "MATCH (n:N {{id: 1}}) {} RETURN n.int",
            nested(20, "FOREACH (i# IN [1] | @)", "SET n.int = 5")
        ),
        // These are as high as may be, and a block adds a conversion, a conjunction or a map.
        format!(
            "MATCH (n:N {{id: 1}}) SET n.int = {} RETURN n.int",
            nested(126, "@ + 1", "n.int")
        ),
        format!(
            "MATCH (n:N) WHERE n.id > 0 FILTER {} > 0 RETURN n.id",
            nested(125, "@ + 1", "n.int")
        ),
        format!(
            "MATCH (n:N) RETURN {} AS sum",
            nested(126, "@ + 0.5", "n.decimal")
        ),
        format!(
            "MATCH (n:N) RETURN coalesce(n.decimal, {}) AS sum",
            nested(125, "@ + 1", "n.int")
        ),
    ] {
        agree(&pair, &statement).await;
    }
}

#[tokio::test]
async fn large_patterns() {
    // Edges of different types share a `MATCH` in a block, where each names both its ends.
    let types = many(120, "e#", ", ");
    let home = format!(
        "application Home node N {{ key id: Int }} {} export {{ N, {types} }}",
        many(120, "edge e#: N -> N", " ")
    );
    let pair = Pair::start(
        &home,
        &format!("application Peer use Home {{ N, {types} }}"),
    )
    .await;
    let path = many(120, "-[:e#]->(:N {id: # + 1})", "");
    run(&pair.home, &format!("CREATE (:N {{id: 0}}){path}")).await;

    let path = many(119, "-[:e#]->()", "");
    let whole = format!("MATCH (a:N){path}-[:e119]->(z) RETURN a.id, z.id");
    assert_eq!(agree(&pair, &whole).await, ["0, 120"]);
    let condition = format!("MATCH (a:N) WHERE EXISTS {{ (a){path} }} RETURN a.id");
    assert_eq!(agree(&pair, &condition).await, ["0"]);
    let branch = path.strip_prefix("-[:e0]->()").unwrap();
    let region = format!("MATCH (a:N {{id: 0}}) ((x)-[:e0]->(y), (y){branch})+ (z) RETURN z.id");
    assert_eq!(agree(&pair, &region).await, ["1"]);
}
