//! `infer` on a database: what its tables become, and what it says of the rest.

use serde_json::json;

use crate::support::{BAD_INPUT, Project, assert_contains, assert_lacks, start_postgres};

/// A project of nothing but what `infer` writes for a database.
pub(super) fn inferred_project(url: &str, app: &str, flags: &[&str]) -> Project {
    let project = Project::empty();
    let mut arguments = vec!["infer", url, "--name", app];
    arguments.extend(flags);
    project.write(
        &format!("{}.pleach", app.to_lowercase()),
        project.ok(&arguments),
    );
    arguments.push("--mapping");
    project.write("pleach.toml", project.ok(&arguments));
    project
}

const SHOP: &str = r#"CREATE SCHEMA sales; CREATE SCHEMA "Old";
    CREATE TYPE sales.state AS ENUM ('new', 'on hold', 'null');
    CREATE TYPE "Old".state AS ENUM ('', 'x');
    CREATE TYPE "Date" AS ENUM ('first');
    CREATE TABLE sales.product (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, sku text UNIQUE);
    CREATE TABLE sales.orders (
        id serial PRIMARY KEY, state sales.state NOT NULL DEFAULT 'new', history sales.state[],
        twice int GENERATED ALWAYS AS (2 * id) STORED
    );
    CREATE TABLE sales.line (
        order_id int REFERENCES sales.orders, no int,
        sku text NOT NULL REFERENCES sales.product (sku),
        PRIMARY KEY (order_id, no)
    ) PARTITION BY HASH (order_id);
    CREATE TABLE sales.line_0 PARTITION OF sales.line FOR VALUES WITH (MODULUS 1, REMAINDER 0);
    CREATE TABLE sales.parcel (code text NOT NULL UNIQUE, day "Date");
    CREATE TABLE sales.packed (
        code text REFERENCES sales.parcel (code), n int, o int, PRIMARY KEY (code, o, n),
        FOREIGN KEY (o, n) REFERENCES sales.line
    );
    CREATE TABLE "Old".log (line text UNIQUE);
    CREATE TABLE "Old".orders (
        id int PRIMARY KEY REFERENCES sales.orders, state "Old".state,
        line text REFERENCES "Old".log (line)
    );
    CREATE VIEW sales.open AS SELECT 1 AS id;
    CREATE TABLE pleach_commit (id text PRIMARY KEY);

    INSERT INTO sales.product (sku) VALUES ('A-1');
    INSERT INTO sales.orders (state, history) VALUES ('on hold', '{new,"null"}');
    INSERT INTO sales.line VALUES (1, 2, 'A-1');
    INSERT INTO sales.parcel VALUES ('P', 'first');
    INSERT INTO sales.packed VALUES ('P', 2, 1);
    INSERT INTO "Old".orders VALUES (1, '')"#;

const OMISSIONS: &str = r#""Old"."log" has no primary key, and is left out.
"sales"."open" is a view or a foreign table, whose key is not known, and is left out.
The foreign key `line` of "Old"."orders" is no edge, since "log" is no node type.
The enum "state" is read as a String, since it has no labels, an empty one, or one with a space at its end.
"#;
const DECLARATIONS: &str = "
enum state { new, `on hold`, `null` }
enum Date2 { first }
node Old_orders {
  key id: Int
  state: String?
  line: String?
}
node line {
  order_id: Int
  no: Int
}
node sales_orders {
  key id: Int auto
  state: state   // has a default in the database
  history: List<state>?
  twice: Int?   // computed by the database
}
node parcel {
  key code: String
  day: Date2?
}
node product {
  key id: Int auto
  sku: String?
}
edge Old_orders_id: Old_orders [0..1] -> sales_orders [0..1]
edge line_order: line -> sales_orders [0..1]
edge line_sku: line -> product [0..1]
edge packed: parcel -> line
";

#[test]
fn composite_keys_enums_and_other_schemas_are_inferred_and_the_rest_is_named() {
    let Some(server) = start_postgres("the inference of a shop") else {
        return;
    };
    let url = server.url("postgres");
    assert_contains(&Project::empty().run(&["infer", &url]).err, "has no table");
    server.sql("postgres", SHOP);

    let project = inferred_project(&url, "Shop", &[]);

    let specification = project.read("shop.pleach");
    assert_contains(&specification, DECLARATIONS);
    assert_lacks(&specification, "pleach_commit");
    assert_eq!(project.run(&["infer", &url]).err, OMISSIONS);
    for omission in OMISSIONS.lines() {
        assert_contains(&specification, &format!("// {omission}\n"));
    }
    let all =
        "MATCH (p)-[:packed]->(l)-[:line_order]->(o {state: 'on hold'})<-[:Old_orders_id]-(old),
              (l)-[:line_sku]->(s)
        RETURN p.day, l.no, o.history, old.state, s.id";
    assert_eq!(
        project.query("Shop", all),
        json!([["first", 2, ["new", "null"], "", 1]])
    );
}

#[test]
fn a_writable_draft_grants_what_the_role_can_write() {
    let Some(server) = start_postgres("the inference of grants") else {
        return;
    };
    server.sql("postgres", SHOP);
    server.sql(
        "postgres",
        "CREATE USER clerk PASSWORD 'clerk';
         GRANT USAGE ON SCHEMA sales TO clerk;
         GRANT SELECT ON sales.product, \"Old\".orders TO clerk;
         GRANT SELECT, INSERT ON sales.line TO clerk;
         GRANT ALL ON sales.orders TO clerk",
    );
    let url = server.url("postgres").replace("pleach@", "clerk:clerk@");

    let project = inferred_project(&url, "Shop", &["--writable"]);

    let grants = "export {
  create line
  create line_order
  create line_sku
  set sales_orders.state
  set sales_orders.history
  create sales_orders
  delete sales_orders
}";
    let specification = project.read("shop.pleach");
    assert_contains(&specification, grants);
    assert_contains(
        &specification,
        r#""Old"."orders" may not be read by this role"#,
    );
    assert_contains(
        &project.read("pleach.toml"),
        "source = \"env:DATABASE_URL\"\nwritable = true\n",
    );
    assert_lacks(&project.ok(&["infer", &url]), "create ");
    project.fails("infer . --writable", BAD_INPUT, "can be writable");
}
