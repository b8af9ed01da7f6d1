//! The examples of the search-tree paper.

use std::time::Duration;

use pleach_node::{Request, Strategy, Value};
use pleach_sim_tests::cluster::{Cluster, Settings};
use pleach_sim_tests::trade;

fn field<'a>(map: &'a Value, name: &str) -> &'a Value {
    let Value::Map(entries) = map else {
        panic!("{map} is no map")
    };
    &entries.iter().find(|entry| entry.0 == name).unwrap().1
}

fn items<'a>(map: &'a Value, name: &str) -> &'a [Value] {
    let Value::List(items) = field(map, name) else {
        panic!("{name} is no list")
    };
    items
}

fn plan(query: &'static str, offset: f64) -> Value {
    let mut cluster = trade::start_with(
        "",
        "",
        Settings {
            offset: Some(offset),
            ..Settings::default()
        },
    );
    cluster
        .on("Shop", async move |shop| {
            shop.explain(Request::call(query).strategy(Strategy::Paper))
                .await
        })
        .unwrap()
        .to_value()
}

/// The costs of the four operations that can start CheckConsistency, and the chosen operations in
/// turn.
fn check_consistency(offset: f64) -> (Vec<String>, Vec<String>) {
    let plan = plan("CheckConsistency", offset);
    let operations = items(&items(&plan, "patterns")[0], "operations");
    let first = [
        "(c)-[:has]->(o)",
        "(b)<-[:contains]-(o)",
        "(b)<-[:hasWritten]-(a)",
        "(c)-[:likes]->(a)",
    ];
    let cost = |edge| {
        field(
            operations
                .iter()
                .find(|it| field(it, "operation").to_string() == format!("follow {edge}"))
                .unwrap(),
            "cost",
        )
        .to_string()
    };
    let mut chosen: Vec<&Value> = operations
        .iter()
        .filter(|it| *field(it, "chosen") != Value::Null)
        .collect();
    chosen.sort_by_key(|it| field(it, "chosen").to_string());
    (
        first.map(cost).into(),
        chosen
            .iter()
            .map(|it| format!("{} @ {}", field(it, "operation"), field(it, "home")))
            .collect(),
    )
}

#[test]
fn table_1_without_an_offset_the_remote_to_one_edge_is_followed() {
    let (costs, tree) = check_consistency(0.0);
    assert_eq!(costs, ["25.0", "25.0", "1.0", "25.0"]);
    let expected = [
        "check (c)-[:wishes]->(b) @ Shop",
        "follow (b)<-[:hasWritten]-(a) @ Publisher",
        "check (c)-[:likes]->(a) @ Shop",
        "follow (c)-[:has]->(o) @ Shop",
        "check (o)-[:contains]->(b) @ Shop",
    ];
    assert_eq!(tree, expected);
}

#[test]
fn table_2_with_an_offset_of_50_only_a_check_stays_remote() {
    let (costs, tree) = check_consistency(50.0);
    assert_eq!(costs, ["25.0", "25.0", "51.0", "25.0"]);
    let expected = [
        "check (c)-[:wishes]->(b) @ Shop",
        "follow (c)-[:has]->(o) @ Shop",
        "check (o)-[:contains]->(b) @ Shop",
        "follow (c)-[:likes]->(a) @ Shop",
        "check (a)-[:hasWritten]->(b) @ Publisher",
    ];
    assert_eq!(tree, expected);
}

#[test]
fn advertise_author_has_two_blocks() {
    let plan = plan("AdvertiseAuthor", 50.0);
    let [first, second] = items(&plan, "blocks") else {
        panic!("{plan}")
    };
    let has = |block: &Value, part: &str| field(block, "text").to_string().contains(part);
    assert_eq!(
        field(first, "parameters").to_string(),
        "['minSellings', 'b']"
    );
    assert!(
        has(first, "b.sellings > minSellings")
            && has(first, "hasWritten")
            && !has(first, "STARTS WITH")
    );
    assert_eq!(field(second, "parameters").to_string(), "['initial', 'a2']");
    assert!(has(second, "a2.name STARTS WITH initial") && !has(second, "hasWritten"));
}

/// A local node has one edge to the first of m remote nodes, each of which has n edges to the next.
#[test]
fn a_remote_chain_takes_naive_exponentially_many_messages_and_a_block_one_exchange() {
    let far = "application Far  node Link { key id: Int }  edge next: Link -> Link  export { Link, next }";
    let near =
        "application Near  use Far { Link, next }  node Start {}  edge first: Start -> Link [0..1]";
    for (n, m) in [(2u64, 3u32), (2, 5), (3, 4), (4, 4)] {
        let settings = Settings {
            latency: Duration::from_millis(1),
            ..Settings::default()
        };
        let mut cluster = Cluster::start(&[("Far", far), ("Near", near)], settings);
        let ends = n.pow(m - 1);
        cluster.query(
            "Far",
            &format!(
                "UNWIND range(0, {}) AS i CREATE (:Link {{id: i}})",
                2 * ends
            ),
        );
        cluster.query(
            "Far",
            &format!("MATCH (b:Link), (a:Link {{id: (b.id - 1) / {n}}}) WHERE b.id > 0 CREATE (a)-[:next]->(b)"),
        );
        cluster.query(
            "Near",
            "MATCH (root:Link {id: 0}) CREATE (:Start)-[:first]->(root)",
        );
        let chain = format!(
            "MATCH (:Start)-[:first]->(){}-[:next]->(last) RETURN count(last.id)",
            "-[:next]->()".repeat(m as usize - 2)
        );
        let mut exchanges = |strategy| {
            let text = chain.replace("MATCH (:Start)", "MATCH (s:Start) WITH s LIMIT 1 MATCH (s)");
            let outcome = cluster
                .run("Near", Request::statement(text).strategy(strategy))
                .unwrap();
            assert_eq!(outcome.rows(), [[Value::Int(ends as i64)]]);
            outcome.stats().messages / 2
        };
        // One exchange for each node that is reached: to follow its edges or, at the end, to read
        // it.
        assert_eq!(
            exchanges(Strategy::Naive),
            (0..m).map(|level| n.pow(level)).sum::<u64>()
        );
        assert_eq!(
            (exchanges(Strategy::Paper), exchanges(Strategy::Auto)),
            (1, 1)
        );
    }
}
