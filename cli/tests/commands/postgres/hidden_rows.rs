//! The SQL in a mapping: `where` hides rows, and `sql` computes attributes.

use serde_json::json;

use super::fixture::Fixture;
use crate::support::assert_contains;

const SQL: &str = r#"CREATE TABLE customer (id int PRIMARY KEY, deleted_at date);
    CREATE TABLE orders (
        id int PRIMARY KEY, customer_id int REFERENCES customer, meta jsonb, deleted_at date
    );
    CREATE TABLE follows (a int, b int, is_muted bool);
    INSERT INTO customer VALUES (1, NULL), (2, NULL), (3, '2030-01-01');
    INSERT INTO orders VALUES
        (10, 1, '{"channel": "web", "items": 2}', NULL), (11, 1, '{}', '2030-01-01'),
        (12, 3, NULL, NULL);
    INSERT INTO follows VALUES (1, 2, false), (2, 1, true), (2, 3, false)"#;
const TYPES: &str = "node Customer { key id: Int }
    node Order { key id: Int, channel: String?, items: Int? }
    edge placed: Customer -> Order
    edge follows: Customer -> Customer
    export { Order { * }, Customer { * }, placed { * } }";
const TABLES: &str = r#"Customer = { where = "customer.deleted_at IS NULL -- soft deletes" }
    placed = { table = "orders", from = "customer_id", to = "id" }
    follows = { from = "a", to = "b", where = "NOT is_muted" }
    Order.table = "orders"
    Order.where = "deleted_at IS NULL"
    Order.columns.channel = { sql = "meta->>'channel'" }
    Order.columns.items = { sql = "(meta->>'items')::int" }"#;

#[test]
fn a_hidden_row_is_no_node_and_no_edge_ends_at_it() {
    let Some(it) = Fixture::start("hidden rows", SQL, TYPES, TABLES) else {
        return;
    };
    for (statement, rows) in [
        (
            "MATCH (o:Order) RETURN o.id, o.channel, o.items + 1 ORDER BY o.id",
            json!([[10, "web", 3], [12, null, null]]),
        ),
        (
            "MATCH (o:Order {channel: 'web'}) RETURN o.id",
            json!([[10]]),
        ),
        (
            "MATCH (c)-[:placed]->(o) RETURN c.id, o.id",
            json!([[1, 10]]),
        ),
        (
            "MATCH (o:Order) WHERE NOT ()-[:placed]->(o) RETURN o.id",
            json!([[12]]),
        ),
        (
            "MATCH (a)-[:follows]->+(b) RETURN a.id, b.id",
            json!([[1, 2]]),
        ),
        ("MATCH p = ()-->() RETURN sum(length(p))", json!([[2]])),
    ] {
        assert_eq!(it.query(statement), rows, "{statement}");
    }
}

#[test]
fn a_peers_edges_to_a_hidden_row_are_kept_and_match_again() {
    let Some(it) = Fixture::start("edges to hidden rows", SQL, TYPES, TABLES) else {
        return;
    };
    it.add_peer(
        "use A { Order, Customer, placed }\nnode H {}\nedge packs: H -> Order
         edge audits: H -> placed",
    );
    it.project.execute(
        "B",
        "MATCH ()-[p:placed]->(o:Order {id: 10}) CREATE (h:H)-[:packs]->(o), (h)-[:audits]->(p)",
    );
    let counts = "RETURN COUNT { (:H)-[:packs]->() }, COUNT { (:H)-[:audits]->() }";

    it.sql("UPDATE orders SET deleted_at = '2030-01-01'");
    assert_eq!(it.project.query("B", counts), json!([[0, 0]]));
    assert_contains(
        &it.project.run("sweep B").err,
        "1 edge of `packs` to rows that may only be hidden",
    );

    it.sql("UPDATE orders SET deleted_at = NULL");
    assert_eq!(it.project.query("B", counts), json!([[1, 1]]));
}

#[test]
fn a_mistake_in_where_or_sql_is_found_at_the_start() {
    let Some(it) = Fixture::start("mistakes in SQL", SQL, TYPES, TABLES) else {
        return;
    };
    let in_where = "the table of `follows`: its `where`: ";
    for wrong in [
        "NOT is_mute",
        "a",
        "a = 1) OR (b = 1",
        "",
        "count(*) > 0",
        "true; SELECT 1",
    ] {
        it.assert_refuses("NOT is_muted", wrong, in_where);
    }
    let in_sql = "the table of `Order`: the `sql` of `channel`: ";
    for wrong in [
        "met->>'channel'",
        "jsonb_object_keys(meta)",
        "'x'::int",
        "$1",
    ] {
        it.assert_refuses("meta->>'channel'", wrong, in_sql);
    }
    it.assert_refuses("::int", "", "`items` is Int, and its `sql` is text");
    it.assert_refuses("{ sql = \"meta", "{ sgl = \"meta", "or { sql = ");
}
