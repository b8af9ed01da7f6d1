//! Keys of several columns, foreign keys to other columns than the key, and stored ids.

use serde_json::json;

use super::fixture::Fixture;
use crate::support::{assert_contains, items};

/// The primary key of `line` is not in the order of its columns, and `shipment` has a third order.
const ORDERS: &str = r#"
    CREATE TABLE orders (id uuid PRIMARY KEY, number text COLLATE "C" UNIQUE);
    CREATE TABLE line (
        no int, order_id uuid REFERENCES orders, item text, PRIMARY KEY (order_id, no)
    );
    CREATE TABLE shipment (
        id int PRIMARY KEY, n int, o uuid, FOREIGN KEY (o, n) REFERENCES line (order_id, no)
    );
    CREATE TABLE note (
        id text COLLATE "C" PRIMARY KEY, about text COLLATE "C" REFERENCES orders (number)
    );
    CREATE INDEX ON shipment (o, n);
    CREATE INDEX ON note (about);
    CREATE INDEX ON line (item);
    INSERT INTO orders SELECT md5(n::text)::uuid, 'N' || n FROM generate_series(1, 5000) n;
    INSERT INTO line SELECT no, id, number || '/' || no FROM orders, generate_series(1, 2) no;
    INSERT INTO shipment SELECT n, 2, md5(n::text)::uuid FROM generate_series(1, 5000) n;
    INSERT INTO shipment VALUES (0, NULL, md5('7')::uuid);
    INSERT INTO note SELECT 'note ' || n, 'N' || n FROM generate_series(1, 5000) n"#;
const ORDER_TYPES: &str = "node Order { key id: String, number: String }
    node Line { no: Int, item: String }
    node Shipment { key id: Int }
    node Note { key id: String }
    edge lineOf: Line -> Order
    edge ships: Shipment -> Line
    edge about: Note -> Order";
const ORDER_TABLES: &str = "Order = { table = 'orders' }
    Line = { key = ['order_id', 'no'] }
    lineOf = { table = 'line', from = ['order_id', 'no'], to = 'order_id' }
    ships = { table = 'shipment', from = 'id', to = ['n', 'o'] }
    about = { table = 'note', from = 'id', to = 'about' }";

#[test]
fn foreign_keys_of_several_columns_or_to_a_unique_one_are_edges_that_use_indexes() {
    let Some(it) = Fixture::start("composite keys", ORDERS, ORDER_TYPES, ORDER_TABLES) else {
        return;
    };
    let chain = "(s:Shipment)-[:ships]->(l)-[:lineOf]->(o)<-[:about]-(n)";
    for start in ["s.id = 7", "l.item = 'N7/2'"] {
        let statement = format!("MATCH {chain} WHERE {start} RETURN s.id, l.item, o.number, n.id");
        assert_eq!(
            it.query_by_index("A", &statement),
            json!([[7, "N7/2", "N7", "note 7"]])
        );
    }
    // The line's row stays behind in a subquery, and is found again by the text of its key.
    let after_limit = "MATCH (l:Line {item: 'N8/2'}) WITH l LIMIT 1
        MATCH (s)-[:ships]->(l) RETURN s.id, l.no";
    assert_eq!(it.query_by_index("A", after_limit), json!([[8, 2]]));

    it.project.edit(
        "a.pleach",
        "Shipment -> Line",
        "Shipment -> Line\nedge twin: Line -> Line",
    );
    it.sql(
        "ALTER TABLE line ADD other int; UPDATE line SET other = 3 - no;
            CREATE INDEX ON line (order_id, other); ANALYZE",
    );
    it.project.append(
        "pleach.toml",
        "twin = { table = 'line', from = ['order_id', 'no'], to = ['order_id', 'other'] }",
    );
    let either_way = "MATCH (:Line {item: 'N8/2'})-[:twin]-(l) RETURN l.item";
    assert_eq!(
        it.query_by_index("A", either_way),
        json!([["N8/1"], ["N8/1"]])
    );

    let counts = "RETURN COUNT { ()-[:ships]->() }, COUNT { ()-[:lineOf]->() }, COUNT { ()-->() }";
    assert_eq!(it.query(counts), json!([[5000, 10_000, 30_000]]));
    let around = "MATCH (:Shipment {id: 7})-->{1,2}(x) RETURN type(x) AS t ORDER BY t";
    assert_eq!(it.query(around), json!([["Line"], ["Line"], ["Order"]]));
    let path =
        "MATCH p = ANY SHORTEST (:Shipment {id: 7})--+(:Note {id: 'note 7'}) RETURN length(p)";
    assert_eq!(it.query(path), json!([[3]]));
}

#[test]
fn half_a_key_is_refused() {
    let Some(it) = Fixture::start("half a key", ORDERS, ORDER_TYPES, ORDER_TABLES) else {
        return;
    };
    it.assert_refuses(
        "to = ['n', 'o']",
        "to = 'o'",
        "`ships`: `to` is `o`, which does not name one `Line`: the foreign key is `(o, n)`",
    );
    it.assert_refuses(
        "from = ['order_id', 'no']",
        "from = 'no'",
        "`from` is `no`, which does not name one `Line`: its key is `(order_id, no)`",
    );
    it.assert_refuses(
        "key = ['order_id', 'no']",
        "key = []",
        "`key` names no column",
    );
    it.assert_refuses("['n', 'o']", "['n', 'n']", "`to` names `n` twice");
    it.assert_refuses("['n', 'o']", "7", "or a list of them");
}

/// The text of such a key has quotes and escapes, which must be undone to find its row.
#[test]
fn an_element_with_an_awkward_key_is_found_by_index_when_a_peer_names_it() {
    let sql = r#"CREATE TABLE p (a text, b text, n int UNIQUE, PRIMARY KEY (a, b));
        CREATE TABLE q (at timestamp PRIMARY KEY, n int UNIQUE);
        INSERT INTO p SELECT 'a', n, n FROM generate_series(10, 5000) n;
        INSERT INTO q SELECT timestamp '2030-01-01' + n * interval '1 min', n
            FROM generate_series(1, 5000) n;
        INSERT INTO p VALUES ('', '"', 1), ('a,"b"', '\', 2),
            ('(x)', E' \\"\n', 3), ('""', ',)', 4)"#;
    let types = "node P { n: Int }\nnode Q { n: Int }\nexport { P { * }, Q { * } }";
    let Some(mut it) = Fixture::start("awkward composite keys", sql, types, "") else {
        return;
    };
    it.add_peer("use A { P, Q }\nnode H {}\nedge one: H -> P\nedge any: H -> P | Q");
    it.project.serve("A");
    it.project.serve("B");
    it.project.execute(
        "B",
        "CREATE (h:H) WITH h MATCH (p:P), (q:Q) WHERE p.n < 5 AND q.n = p.n
         CREATE (h)-[:one]->(p), (h)-[:any]->(p), (h)-[:any]->(q)",
    );

    let sum = |edge| format!("MATCH (:H)-[:{edge}]->(x) RETURN count(x), sum(x.n)");
    assert_eq!(it.query_by_index("B", &sum("one")), json!([[4, 10]]));
    assert_eq!(it.query_by_index("B", &sum("any")), json!([[8, 20]]));
}

/// Peers store these ids. They were printed by the first release.
#[test]
fn rows_keep_the_ids_that_the_first_release_gave_them() {
    let sql = r#"CREATE DOMAIN d1 AS int; CREATE DOMAIN d2 AS d1; CREATE TYPE _kind AS ENUM ('x');
        CREATE TABLE a (x int, y text, PRIMARY KEY (y, x)); INSERT INTO a VALUES (1, 'a b');
        CREATE TABLE b (k d1 PRIMARY KEY); INSERT INTO b VALUES (7);
        CREATE TABLE c (k d2 PRIMARY KEY); INSERT INTO c VALUES (7);
        CREATE TABLE d (k inet PRIMARY KEY); INSERT INTO d VALUES ('10.0.0.1');
        CREATE TABLE e (k timestamptz PRIMARY KEY); INSERT INTO e VALUES ('2030-01-01 10:00+02');
        CREATE TABLE f (k _kind PRIMARY KEY); INSERT INTO f VALUES ('x');
        CREATE TABLE g (k char(4) PRIMARY KEY); INSERT INTO g VALUES ('ab');
        CREATE TABLE h (k real PRIMARY KEY); INSERT INTO h VALUES (19.99);
        CREATE VIEW v AS SELECT 7 AS t, 7 AS s"#;
    let types = "node A {}\nnode B {}\nnode C {}\nnode D {}\nnode E {}\nnode F {}\nnode G {}
        node H {}\nedge v: B -> B";
    let Some(it) = Fixture::start("released ids", sql, types, "v = { from = 's', to = 't' }")
    else {
        return;
    };
    let ids = || {
        let nodes = it.query("MATCH (n) RETURN id(n) ORDER BY type(n)");
        let edge = it.query("MATCH ()-[e]->() RETURN id(e)");
        let rows = items(&nodes).iter().chain(items(&edge));
        rows.map(|row| row[0].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    let released = [
        "A:6a9fd6:978954053999",
        "A:56bf75:7",
        "A:3c4007:1008824169705",
        "A:5d7787:904589999502",
        "A:1c0ee2:848747301432",
        "A:0b46a7:786213125869",
        "A:595cb3:946252472799",
        "A:2b219e:869662895329",
        "A:20f80a:769739318613",
    ];
    assert_eq!(ids(), released);

    // To spell the primary key out changes nothing, in whichever order.
    it.project.append("pleach.toml", "A = { key = ['y', 'x'] }");
    assert_eq!(ids(), released);
}

/// Books and discs have the same keys, and only their ids tell them apart.
const STORED: &str = "CREATE TABLE book (nr bigint PRIMARY KEY, k int UNIQUE);
    CREATE TABLE disc (LIKE book INCLUDING ALL);
    CREATE TABLE cites (nr bigint PRIMARY KEY, a bigint, b bigint);
    INSERT INTO book SELECT (1::int8 << 62) + n, n FROM generate_series(1, 5000) n;
    INSERT INTO disc SELECT n, n FROM generate_series(1, 5000) n;
    INSERT INTO cites VALUES (9001, (1::int8 << 62) + 1, 2), (9002, 2, (1::int8 << 62) + 3)";
const STORED_TYPES: &str = "node Book { key k: Int }
    node Disc { key k: Int }
    edge cites: Book | Disc -> Book | Disc
    export { Book { * }, Disc { * } }";
const STORED_TABLES: &str = "Book = { id = 'nr' }
    Disc = { id = 'nr' }
    cites = { id = 'nr', from = 'a', to = 'b' }";

#[test]
fn a_stored_id_is_the_elements_own_and_is_found_by_index() {
    let Some(it) = Fixture::start("stored ids", STORED, STORED_TYPES, STORED_TABLES) else {
        return;
    };
    assert_eq!(
        it.query("MATCH (a)-[e:cites]->(b) RETURN id(a), id(e), type(b), b.k ORDER BY b.k"),
        json!([
            ["A:400000:1", "A:000000:9001", "Disc", 2],
            ["A:000000:2", "A:000000:9002", "Book", 3]
        ])
    );

    // Each command starts the source anew, so that it remembers no id.
    it.add_peer(
        "use A { Book, Disc }\nnode H {}\nedge reads: H -> Book\nedge has: H -> Book | Disc",
    );
    it.project.execute(
        "B",
        "MATCH (b:Book {k: 5}), (d:Disc {k: 6})
         CREATE (h:H)-[:reads]->(b), (h)-[:has]->(b), (h)-[:has]->(d)",
    );
    let read = "MATCH (:H)-[:reads]->(b) RETURN b.k";
    let owned = "MATCH (:H)-[:has]->(x) RETURN type(x), x.k ORDER BY x.k";
    assert_eq!(it.query_by_index("B", read), json!([[5]]));
    assert_eq!(
        it.query_by_index("B", owned),
        json!([["Book", 5], ["Disc", 6]])
    );

    // While a table is empty, its rows may still be on their way.
    it.sql("CREATE TABLE spare AS TABLE book; TRUNCATE book");
    assert_contains(
        &it.project.run("sweep B").err,
        "Kept 1 edge of `has`, 1 edge of `reads`",
    );
    it.sql("INSERT INTO book TABLE spare");
    assert_eq!(it.project.query("B", read), json!([[5]]));
    it.sql("DELETE FROM book WHERE k = 5");
    assert_contains(
        &it.project.run("sweep B").err,
        "Removed 1 edge of `has`, 1 edge of `reads`",
    );

    it.assert_refuses(
        "Book = { id = 'nr'",
        "Book = { id = 'k'",
        "bigint, and `k` is integer",
    );
    it.assert_refuses("Book = {", "Book = { key = 'k',", "take out `key`");
    it.assert_refuses(
        "Disc = {",
        "Disc = { table = 'book',",
        "the same column as `id`",
    );
    it.sql("INSERT INTO disc VALUES (-1, 0)");
    it.assert_refuses("Disc = {", "Disc = { table = 'disc',", "and `nr` holds -1");
}
