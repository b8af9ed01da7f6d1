//! The examples of the search-tree paper. The strategy `paper` must arrive at its costs and plans.

use std::time::Duration;

use pleach_node::{Request, Strategy, Value};
use pleach_sim_tests::cluster::{Cluster, Settings};
use pleach_sim_tests::trade;

/// The four operations that can start the search of `CheckConsistency`.
const FIRST_OPERATIONS: [&str; 4] = [
    "follow (c)-[:has]->(o)",
    "follow (b)<-[:contains]-(o)",
    "follow (b)<-[:hasWritten]-(a)",
    "follow (c)-[:likes]->(a)",
];

fn field<'a>(map: &'a Value, name: &str) -> &'a Value {
    let Value::Map(entries) = map else {
        panic!("{map} is no map")
    };
    let (_, value) = entries.iter().find(|(key, _)| key == name).unwrap();
    value
}

fn text(map: &Value, name: &str) -> String {
    field(map, name).to_string()
}

fn items<'a>(map: &'a Value, name: &str) -> &'a [Value] {
    let Value::List(items) = field(map, name) else {
        panic!("{name} is no list")
    };
    items
}

/// The explanation of one of the shop's routines, with this remote offset.
fn plan(routine: &str, offset: f64) -> Value {
    let settings = Settings {
        offset: Some(offset),
        ..Settings::default()
    };
    let mut cluster = trade::start_with("", "", settings);
    let request = Request::call(routine).strategy(Strategy::Paper);
    let explanation = cluster
        .on("Shop", async |shop| shop.explain(request).await)
        .unwrap();
    explanation.to_value()
}

/// All operations that the planner has weighed for the first pattern.
fn operations(plan: &Value) -> &[Value] {
    items(&items(plan, "patterns")[0], "operations")
}

fn costs_of_first_operations(plan: &Value) -> [String; 4] {
    FIRST_OPERATIONS.map(|name| {
        let operation = operations(plan)
            .iter()
            .find(|it| text(it, "operation") == name);
        text(operation.unwrap(), "cost")
    })
}

/// The operations that were chosen, in their order, each with its home.
fn chosen_operations(plan: &Value) -> Vec<String> {
    let mut chosen = operations(plan).to_vec();
    chosen.retain(|it| *field(it, "chosen") != Value::Null);
    chosen.sort_by_key(|it| text(it, "chosen"));
    chosen
        .iter()
        .map(|it| format!("{} @ {}", text(it, "operation"), text(it, "home")))
        .collect()
}

#[test]
fn table_1_without_an_offset_the_remote_to_one_edge_is_followed() {
    let plan = plan("CheckConsistency", 0.0);

    assert_eq!(
        costs_of_first_operations(&plan),
        ["25.0", "25.0", "1.0", "25.0"]
    );
    let expected = [
        "check (c)-[:wishes]->(b) @ Shop",
        "follow (b)<-[:hasWritten]-(a) @ Publisher",
        "check (c)-[:likes]->(a) @ Shop",
        "follow (c)-[:has]->(o) @ Shop",
        "check (o)-[:contains]->(b) @ Shop",
    ];
    assert_eq!(chosen_operations(&plan), expected);
}

#[test]
fn table_2_with_an_offset_of_50_only_a_check_stays_remote() {
    let plan = plan("CheckConsistency", 50.0);

    assert_eq!(
        costs_of_first_operations(&plan),
        ["25.0", "25.0", "51.0", "25.0"]
    );
    let expected = [
        "check (c)-[:wishes]->(b) @ Shop",
        "follow (c)-[:has]->(o) @ Shop",
        "check (o)-[:contains]->(b) @ Shop",
        "follow (c)-[:likes]->(a) @ Shop",
        "check (a)-[:hasWritten]->(b) @ Publisher",
    ];
    assert_eq!(chosen_operations(&plan), expected);
}

/// Each condition travels in the block that has its node, with the parameter that it needs.
#[test]
fn advertise_author_has_two_blocks() {
    let plan = plan("AdvertiseAuthor", 50.0);
    let [first, second] = items(&plan, "blocks") else {
        panic!("{plan}")
    };

    assert_eq!(text(first, "parameters"), "['minSellings', 'b']");
    let block = text(first, "text");
    assert!(block.contains("b.sellings > minSellings"), "{block}");
    assert!(block.contains("hasWritten"), "{block}");
    assert!(!block.contains("STARTS WITH"), "{block}");

    assert_eq!(text(second, "parameters"), "['initial', 'a2']");
    let block = text(second, "text");
    assert!(block.contains("a2.name STARTS WITH initial"), "{block}");
    assert!(!block.contains("hasWritten"), "{block}");
}

/// Starts Far with a tree that has at least this many full levels, and Near with an edge to its
/// root.
fn start_tree(fan_out: u64, levels: u32) -> Cluster {
    let far = "application Far
        node Link { key id: Int }
        edge next: Link -> Link
        export { Link, next }";
    let near = "application Near
        use Far { Link, next }
        node Start {}
        edge first: Start -> Link [0..1]";
    let settings = Settings {
        latency: Duration::from_millis(1),
        ..Settings::default()
    };
    let mut cluster = Cluster::start(&[("Far", far), ("Near", near)], settings);

    let last_id = 2 * fan_out.pow(levels - 1);
    cluster.query(
        "Far",
        &format!("UNWIND range(0, {last_id}) AS i CREATE (:Link {{id: i}})"),
    );
    let link_to_parents = format!(
        "MATCH (b:Link), (a:Link {{id: (b.id - 1) / {fan_out}}}) WHERE b.id > 0 \
         CREATE (a)-[:next]->(b)"
    );
    cluster.query("Far", &link_to_parents);
    cluster.query(
        "Near",
        "MATCH (root:Link {id: 0}) CREATE (:Start)-[:first]->(root)",
    );
    cluster
}

/// The pattern is a chain from a local node down through the levels of a remote tree.
#[test]
fn a_remote_chain_takes_naive_exponentially_many_messages_and_a_block_one_exchange() {
    for (fan_out, levels) in [(2, 3), (2, 5), (3, 4), (4, 4)] {
        let mut cluster = start_tree(fan_out, levels);
        let inner_steps = "-[:next]->()".repeat(levels as usize - 2);
        let chain = format!(
            "MATCH (s:Start) WITH s LIMIT 1 \
             MATCH (s)-[:first]->(){inner_steps}-[:next]->(last) RETURN count(last.id)"
        );
        let leaves = fan_out.pow(levels - 1);
        let mut exchanges_with = |strategy| {
            let request = Request::statement(&chain).strategy(strategy);
            let outcome = cluster.run("Near", request).unwrap();
            assert_eq!(outcome.rows(), [[Value::Int(leaves as i64)]]);
            outcome.stats().messages / 2
        };

        // `naive` needs an exchange for each node that it reaches: to follow its edges or, at the
        // end, to read it.
        let reached: u64 = (0..levels).map(|level| fan_out.pow(level)).sum();
        assert_eq!(exchanges_with(Strategy::Naive), reached);
        assert_eq!(exchanges_with(Strategy::Paper), 1);
        assert_eq!(exchanges_with(Strategy::Auto), 1);
    }
}
