//! Calls write existing tables: rows, foreign keys and join tables, within what the database
//! allows.

use serde_json::json;

use super::fixture::Fixture;
use crate::support::{
    Acknowledged, BAD_INPUT, NOT_APPLIED, REFUSED, assert_contains, assert_lacks, under_load,
};

const SQL: &str = "CREATE TYPE state AS ENUM ('NEW', 'PAID');
    CREATE TABLE customer (
        id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, email varchar(20) NOT NULL UNIQUE,
        visits int NOT NULL DEFAULT 0 CHECK (visits >= 0), tags text[], meta jsonb, name text,
        token uuid NOT NULL DEFAULT gen_random_uuid(), deleted_at timestamptz);
    CREATE TABLE orders (
        id serial PRIMARY KEY, customer_id int NOT NULL REFERENCES customer,
        referrer varchar(20) REFERENCES customer (email), state state NOT NULL DEFAULT 'NEW',
        seat int UNIQUE DEFERRABLE INITIALLY DEFERRED, coupon int);
    CREATE TABLE line (
        order_id int REFERENCES orders ON DELETE CASCADE, line_no int, price numeric(8, 2),
        PRIMARY KEY (order_id, line_no));
    CREATE TABLE follows (
        a int REFERENCES customer, b int REFERENCES customer, since date, PRIMARY KEY (a, b));
    CREATE TABLE coupon (id int PRIMARY KEY);
    ALTER TABLE orders ADD FOREIGN KEY (coupon) REFERENCES coupon;
    CREATE FUNCTION guard() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF NEW.price > 1000 THEN RAISE 'too dear'; END IF; RETURN NEW; END $$;
    CREATE TRIGGER guard BEFORE INSERT OR UPDATE ON line FOR EACH ROW EXECUTE FUNCTION guard();
    INSERT INTO customer (email, name) VALUES ('ann', 'Ann'), ('bo', 'Bo');
    INSERT INTO orders (customer_id, seat) VALUES (1, 1), (1, 2);
    INSERT INTO line VALUES (1, 1, 5), (1, 2, 7)";
const TYPES: &str = "enum State { NEW, PAID }
    node Customer {
        key id: Int auto, email: String, visits: Int, tags: List<String>?, meta: String?,
        name: String = 'nobody', token: String, deletedAt: DateTime?, channel: String?
    }
    node Order { key id: Int auto, state: State, seat: Int?, coupon: Int? }
    node Line { lineNo: Int, price: Decimal }
    edge placedBy: Order -> Customer [1]
    edge referredBy: Order -> Customer [0..1]
    edge lineOf: Line -> Order [1]
    edge follows: Customer -> Customer { since: Date? }
    export { State, Customer { * }, Order { * }, Line { * }, placedBy, lineOf }
    export { set Customer, set Order, set Line, create Order, create placedBy, delete Order }
    rule Visit() {
        MATCH (c:Customer) WITH c ORDER BY c.id SET c.visits = c.visits + 1 RETURN c.id AS id
    }
    program VisitBo() { let id = Visit(); if id <> 2 { fail } }
    program VisitNobody() { Visit(); fail }";
const TABLES: &str = r#"Customer = { where = "deleted_at IS NULL", columns = { channel = { sql = "meta->>'channel'" } } }
    Order = { table = "orders" }
    placedBy = { table = "orders", from = "id", to = "customer_id" }
    referredBy = { table = "orders", from = "id", to = "referrer" }
    lineOf = { table = "line", from = ["order_id", "line_no"], to = "order_id" }
    follows = { from = "a", to = "b" }"#;
const PEER: &str = "use A { State, Customer, Order, Line, placedBy, lineOf }
    node Note { key id: Int, count: Int = 0 }
    edge about: Note -> Order|Line
    edge bills: Note -> Line on delete restrict";

fn shop(what: &str) -> Option<Fixture> {
    let mut it = Fixture::start(what, SQL, TYPES, TABLES)?;
    it.project.configure("A", "writable = true");
    it.add_peer(PEER);
    it.project.serve("A");
    it.project.serve("B");
    it.project.execute("B", "CREATE (:Note {id: 1})");
    Some(it)
}

fn everything(it: &Fixture) -> String {
    let rows = it.sql(
        "TABLE customer ORDER BY 1; TABLE orders ORDER BY 1;
        TABLE line ORDER BY 1, 2; TABLE follows",
    );
    format!(
        "{rows} {}",
        it.project.query(
            "B",
            "MATCH (n:Note) RETURN n.id, n.count, COUNT { (n)-->() }"
        )
    )
}

#[test]
fn rows_foreign_keys_and_join_tables_are_written() {
    let Some(it) = shop("writes") else { return };

    // The database's keys and defaults come back, and the rows go in the order of their foreign
    // keys.
    let created = it.query(
        "MATCH (ann:Customer {id: 1})
         CREATE (:Line {lineNo: 1, price: 9.90})-[:lineOf]->(o:Order),
             (o)-[:placedBy]->(c:Customer {email: 'c\"y', tags: ['a,b', null]}),
             (o)-[:referredBy]->(ann), (c)-[:follows {since: date('2020-02-29')}]->(ann)
         RETURN o.id, o.state, c.id, c.name, c.visits, size(c.token)",
    );
    assert_eq!(created, json!([[3, "NEW", 3, "nobody", 0, 36]]));
    assert_eq!(
        it.sql(
            "SELECT * FROM orders JOIN line ON order_id = id WHERE id = 3; TABLE follows;
            SELECT tags FROM customer WHERE id = 3"
        ),
        "3|3|ann|NEW|||3|1|9.90\n3|1|2020-02-29\n{\"a,b\",NULL}"
    );

    let merge = "UNWIND ['bo', 'di', 'di', 'bo', 'di'] AS email MERGE (c:Customer {email: email})
        ON CREATE SET c.name = toUpper(email) ON MATCH SET c.visits = c.visits + 1
        RETURN DISTINCT c.name, c.visits ORDER BY c.name";
    assert_eq!(it.query(merge), json!([["Bo", 2], ["DI", 2]]));

    let set = r#"MATCH (c:Customer {id: 2}) SET c.meta = '{"channel": "web"}' RETURN c.channel"#;
    assert_eq!(it.query(set), json!([["web"]]));

    // A foreign key that cannot be null is gone between the two clauses.
    let moved = "MATCH (o:Order {id: 2})-[e:placedBy]->(), (bo:Customer {id: 2}) DELETE e
        WITH o, bo, COUNT { (o)-[:placedBy]->() } AS between
        CREATE (o)-[:placedBy]->(bo) RETURN between";
    assert_eq!(it.query(moved), json!([[0]]));
    it.query("MATCH (:Order {id: 1})-[e:placedBy]->(), (c:Customer {id: 3}) REDIRECT e TO c");
    it.query("MATCH ()-[e:referredBy|follows]->() DELETE e");
    assert_eq!(
        it.sql("SELECT customer_id, referrer FROM orders ORDER BY id; TABLE follows"),
        "3|\n2|\n3|"
    );

    // What has been deleted or hidden can still be read.
    let deleted = "MATCH (l:Line {lineNo: 2}) DETACH DELETE l RETURN l.price, COUNT { (:Line) }";
    assert_eq!(it.query(deleted), json!([["7.00", 2]]));
    let hidden = "MATCH (c:Customer {email: 'di'}) SET c.deletedAt = datetime()
        RETURN c.name, COUNT { (:Customer) }";
    assert_eq!(it.query(hidden), json!([["DI", 3]]));
}

#[test]
fn many_rows_are_written_by_few_statements() {
    let Some(it) = shop("set-based writes") else {
        return;
    };
    let logged = it.server.log().len();
    it.query(
        "UNWIND range(1, 3000) AS n
         CREATE (o:Order {seat: n + 10})-[:placedBy]->(c:Customer {email: toString(n)})
         SET c.visits = n MERGE (c)-[:follows]->(c)",
    );
    it.query("MATCH (o:Order WHERE o.seat > 10)-[:placedBy]->(c) DETACH DELETE o, c");
    // The database's own checks of foreign keys are not logged.
    let statements = it.server.log()[logged..].matches("Query Text").count();
    assert!(statements < 150, "{statements}");
    assert_eq!(it.sql("SELECT max(id), count(*) FROM customer"), "2|2");
}

#[test]
fn a_program_takes_its_writes_back() {
    let Some(it) = shop("backtracking in tables") else {
        return;
    };
    it.project.ok("call A VisitBo");
    assert_eq!(it.project.run("call A VisitNobody").status, NOT_APPLIED);
    it.project.ok("call A Visit --dry-run");
    assert_eq!(it.sql("SELECT visits FROM customer ORDER BY id"), "0\n1");
}

#[test]
fn what_the_database_refuses_is_a_constraint_and_changes_nothing() {
    let Some(it) = shop("refused writes") else {
        return;
    };
    let before = everything(&it);
    for (change, detail, for_peers) in [
        (
            "MATCH (c:Customer {id: 1}) SET c.visits = -1",
            "customer_visits_check",
            "a check",
        ),
        (
            "MATCH (c:Customer {id: 1}) SET c.email = 'bo'",
            "customer_email_key",
            "a unique index",
        ),
        (
            "MATCH (o:Order {id: 1}) SET o.coupon = 5",
            "orders_coupon_fkey",
            "a foreign key",
        ),
        (
            "MATCH (o:Order {id: 1}) SET o.seat = 2",
            "orders_seat_key",
            "a unique index",
        ),
        ("MATCH (l:Line) SET l.price = 2000", "too dear", "a trigger"),
        ("CREATE (:Order)", "customer_id", "a required column"),
        (
            "MATCH (l:Line) SET l.price = null",
            "needs a value for `price`",
            "needs a value",
        ),
        (
            "MATCH (o:Order {id: 2}) SET o.id = 9",
            "cannot be changed",
            "cannot hold",
        ),
    ] {
        let own = it.project.client("A").query(&json!({ "query": change }));
        assert_eq!(own.code(), "constraint", "{own:?}");
        assert_contains(&own.body.to_string(), detail);

        let with_graph = format!("MATCH (n:Note) SET n.count = 1 WITH n {change}");
        for is_dry_run in [false, true] {
            let request = json!({ "query": with_graph, "dry_run": is_dry_run });
            let peer = it.project.client("B").query(&request);
            assert_eq!(peer.code(), "constraint", "{peer:?}");
            assert_contains(&peer.body.to_string(), for_peers);
            assert_lacks(&peer.body.to_string(), "Failing row");
        }
        assert_eq!(everything(&it), before, "{change}");
    }

    for (change, message) in [
        (
            "MATCH (:Order {id: 1})-[e:placedBy]->() DELETE e",
            "Order 1 would have 0 outgoing `placedBy`",
        ),
        (
            "MATCH (o:Order {id: 1}), (c:Customer {id: 2}) CREATE (o)-[:placedBy]->(c)",
            "room for one",
        ),
        (
            "MATCH (c:Customer {id: 1}) DELETE c",
            "Customer 1 still has a `placedBy` edge",
        ),
        (
            "MATCH (c:Customer {id: 1}) DETACH DELETE c",
            "orders_customer_id_fkey",
        ),
        (
            "CREATE (:Customer {email: 'x', deletedAt: datetime()})",
            "does not meet the `where`",
        ),
        (
            "CREATE (:Customer {email: 'much too long for its column'})",
            "too long",
        ),
        ("CREATE (:Customer {email: 'a\\u0000'})", "zero character"),
        (
            "MATCH (c:Customer) SET c.channel = 'web'",
            "computed by `sql`",
        ),
        (
            "MATCH (c:Customer {id: 2}) DELETE c SET c.visits = 1",
            "has been deleted",
        ),
    ] {
        let outcome = it.project.run(&["query", "A", change]);
        assert!(
            [REFUSED, BAD_INPUT].contains(&outcome.status),
            "{change}: {}",
            outcome.err
        );
        assert_contains(&outcome.err, message);
        assert_eq!(everything(&it), before, "{change}");
    }

    // A deferred constraint sees only the end.
    it.project.execute(
        "B",
        "MATCH (o:Order) SET o.seat = 1 WITH o WHERE o.id = 1 SET o.seat = 2",
    );
    assert_eq!(it.sql("SELECT seat FROM orders ORDER BY id"), "2\n1");
}

#[test]
fn a_peer_links_to_new_rows_and_its_edges_follow_a_delete() {
    let Some(it) = shop("peers of writable tables") else {
        return;
    };
    let peer = |statement: &str| it.project.query("B", statement);
    let linked = "MATCH (n:Note), (c:Customer {id: 2})
        CREATE (n)-[:about]->(o:Order)-[:placedBy]->(c) RETURN o.id";
    assert_eq!(peer(linked), json!([[3]]));
    peer("MATCH (n:Note), (l:Line {lineNo: 1}) CREATE (n)-[:about]->(l), (n)-[:bills]->(l)");
    it.project.query_fails(
        "B",
        "MATCH (c:Customer) DETACH DELETE c",
        REFUSED,
        "does not grant",
    );

    // The database's own cascade would take the line along.
    let delete = "MATCH (o:Order) DETACH DELETE o";
    it.project
        .query_fails("A", delete, REFUSED, "on delete restrict");
    assert_eq!(it.sql("SELECT count(*) FROM line"), "2");

    peer("MATCH ()-[e:bills]->() DELETE e");
    it.query(delete);
    assert_eq!(it.sql("SELECT count(*) FROM line"), "0");
    assert_eq!(
        it.project.json("status B")["applications"][0]["counts"]["about"],
        0
    );
}

#[test]
fn a_writer_locks_only_the_rows_that_it_reads() {
    let Some(it) = shop("locks of a writer") else {
        return;
    };
    let _other = it.server.session(
        "BEGIN; SELECT FROM customer WHERE id = 2 FOR UPDATE;
         SELECT FROM line WHERE line_no = 2 FOR UPDATE",
    );
    for statement in [
        "MATCH (c:Customer {name: 'Ann'}) SET c.visits = c.visits + 1 RETURN c.visits",
        "MATCH (l:Line {lineNo: 1})-[:lineOf]->()-[:placedBy]->(c)
         SET l.price = c.visits RETURN c.visits",
        "MATCH (x:Line|Customer) WHERE x.lineNo = 1 WITH x LIMIT 1
         SET x.price = 2 WITH x MATCH (x)-->(o) RETURN o.id",
    ] {
        assert_eq!(it.query(statement), json!([[1]]), "{statement}");
    }
    let locked = json!({ "query": "MATCH (c:Customer) SET c.visits = 0", "timeout_ms": 700 });
    assert_eq!(it.project.client("A").query(&locked).code(), "timeout");
}

#[test]
fn calls_that_merge_one_key_at_once_all_succeed() {
    let Some(it) = shop("concurrent merges") else {
        return;
    };
    let client = it.project.client("A");
    let done = Acknowledged::default();
    let merge = |number: usize| {
        // Only the e-mail address has a unique index, and only pleach guards the name.
        let statement = if number.is_multiple_of(2) {
            format!(
                "MERGE (c:Customer {{email: 'e{}'}}) SET c.visits = c.visits + 1",
                number / 8
            )
        } else {
            format!(
                "MERGE (c:Customer {{name: 'n{}'}}) ON CREATE SET c.email = 'n{number}'
                 SET c.visits = c.visits + 1",
                number / 8
            )
        };
        let answer = client.query(&json!({ "query": statement }));
        assert_eq!(answer.code(), "ok", "{answer:?}");
        done.add(number);
    };
    under_load(6, merge, || done.await_more(160));
    let calls = done.into_sorted().len();
    let totals = "SELECT sum(visits), count(name) FILTER (WHERE name ~ '^n[0-9]')
        - count(DISTINCT name) FILTER (WHERE name ~ '^n[0-9]') FROM customer";
    assert_eq!(it.sql(totals), format!("{calls}|0"));
}
