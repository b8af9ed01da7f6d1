//! The types that columns have: each reads as `psql` shows it, and `=` finds it.

use serde_json::{Value as Json, json};

use super::fixture::Fixture;
use crate::support::{BAD_INPUT, Project, REFUSED, UNAVAILABLE, assert_lacks, start_postgres};

const TYPES: &str = r#"CREATE EXTENSION citext;
    CREATE SCHEMA "Other";
    CREATE TYPE _kind AS ENUM ('low', 'high');
    CREATE TYPE "Other".date AS ENUM ('first', 'second');
    CREATE TYPE pair AS (a int, b text);
    CREATE DOMAIN count AS int CHECK (VALUE >= 0);
    CREATE DOMAIN small AS count CHECK (VALUE < 10);
    CREATE DOMAIN counts AS count[];
    CREATE DOMAIN sort AS _kind;
    CREATE DOMAIN code AS varchar(4) COLLATE "C""#;
const UUID: &str = "c4ca4238-a0b9-2382-0dcc-509a6f75849b";

struct Case {
    column: &'static str,
    stored: String,
    attribute: &'static str,
    /// The value in a statement.
    literal: String,
    read: Json,
}

fn case(
    column: &'static str,
    stored: &str,
    attribute: &'static str,
    literal: &str,
    read: Json,
) -> Case {
    Case {
        column,
        stored: stored.into(),
        attribute,
        literal: literal.into(),
        read,
    }
}

fn text(column: &'static str, stored: &str, shown: &str) -> Case {
    case(
        column,
        stored,
        "String",
        &format!("'{}'", shown.replace('\\', "\\\\")),
        json!(shown),
    )
}

fn texts() -> Vec<Case> {
    vec![
        text("uuid", &UUID.to_uppercase(), UUID),
        text("json", r#"{"b": 1,  "a": 2}"#, r#"{"b": 1,  "a": 2}"#),
        text("jsonb", r#"{"b": 1,  "a": 2}"#, r#"{"a": 2, "b": 1}"#),
        text("inet", "10.0.0.1", "10.0.0.1"),
        text("inet", "10.0.0.1/8", "10.0.0.1/8"),
        text("inet", "::1", "::1"),
        text("cidr", "10.1/16", "10.1.0.0/16"),
        text("macaddr", "08-00-2B-01-02-03", "08:00:2b:01:02:03"),
        text("char(4)", "ab", "ab"),
        text("citext", "Ann", "Ann"),
        text("bytea", "ab", r"\x6162"),
        text("interval", "36 hours", "36:00:00"),
        text("time", "4:05 PM", "16:05:00"),
        text("timetz", "16:05+02", "16:05:00+02"),
        text("int4range", "[1,3]", "[1,4)"),
        text("bit(3)", "101", "101"),
        text("pair", "(1,a)", "(1,a)"),
        text("point", "1,2", "(1,2)"),
        text("_kind", "high", "high"),
        text("\"Other\".date", "first", "first"),
        text("code", "ab", "ab"),
    ]
}

fn others() -> Vec<Case> {
    let list_of_uuid = format!("['{UUID}']");
    vec![
        case("_kind", "high", "Kind", "'high'", json!("high")),
        case("sort", "low", "Kind", "'low'", json!("low")),
        case("small", "7", "Int", "7", json!(7)),
        case("real", "19.99", "Float", "19.99", json!(19.99)),
        case("real", "3", "Float", "3", json!(3.0)),
        case("numeric(65,30)", "12.5", "Decimal", "12.5", json!("12.5")),
        case("numeric(65,30)", "-0.5", "Decimal", "-0.5", json!("-0.5")),
        case("numeric(65,30)", "100", "Decimal", "100", json!("100")),
        case(
            "numeric(38,18)",
            "123456789012.5",
            "Decimal",
            "123456789012.5",
            json!("123456789012.5"),
        ),
        case("numeric(6,2)", "12.5", "Decimal", "12.5", json!("12.50")),
        case(
            "date",
            "0099-01-02",
            "Date",
            "date('0099-01-02')",
            json!("0099-01-02"),
        ),
        case(
            "_kind[]",
            "{high,low}",
            "List<Kind>",
            "['high', 'low']",
            json!(["high", "low"]),
        ),
        case(
            "uuid[]",
            &format!("{{{UUID}}}"),
            "List<String>",
            &list_of_uuid,
            json!([UUID]),
        ),
        case(
            "numeric(65,30)[]",
            "{12.5,10}",
            "List<Decimal>",
            "[12.5, 10]",
            json!(["12.5", "10"]),
        ),
        case(
            "real[]",
            "{19.99}",
            "List<Float>",
            "[19.99]",
            json!([19.99]),
        ),
        case("counts", "{1,2}", "List<Int>", "[1, 2]", json!([1, 2])),
        case(
            "inet[]",
            "{10.0.0.1}",
            "List<String>",
            "['10.0.0.1']",
            json!(["10.0.0.1"]),
        ),
        case("char(4)[]", "{ab}", "List<String>", "['ab']", json!(["ab"])),
        case(
            "jsonb[]",
            r#"{"[1, 2]"}"#,
            "List<String>",
            "['[1, 2]']",
            json!(["[1, 2]"]),
        ),
    ]
}

#[test]
fn each_type_reads_as_psql_shows_it_and_is_found_by_that() {
    let cases: Vec<Case> = texts().into_iter().chain(others()).collect();
    let each = |write: &dyn Fn(usize, &Case) -> String| {
        let parts = cases.iter().enumerate().map(|(at, case)| write(at, case));
        parts.collect::<Vec<_>>().join(", ")
    };
    let sql = format!(
        "{TYPES}; CREATE TABLE n (id int PRIMARY KEY, {}, gaps text[]);
         INSERT INTO n VALUES (1, {}, '{{NULL,\"null\"}}'); INSERT INTO n VALUES (2)",
        each(&|at, case| format!("c{at} {}", case.column)),
        each(&|_, case| format!("'{}'", case.stored))
    );
    let declarations = format!(
        "enum Kind {{ low, high }}\nnode N {{ key id: Int, {}, gaps: List<String>? }}",
        each(&|at, case| format!("c{at}: {}?", case.attribute))
    );
    let Some(it) = Fixture::start("the types of columns", &sql, &declarations, "") else {
        return;
    };

    let read = it.query(&format!(
        "MATCH (n:N {{id: 1}}) RETURN {}",
        each(&|at, _| format!("n.c{at}"))
    ));
    for (at, case) in cases.iter().enumerate() {
        assert_eq!(read[0][at], case.read, "{}", case.column);
        let search = format!("MATCH (n:N) WHERE n.c{at} = {} RETURN n.id", case.literal);
        assert_eq!(it.query(&search), json!([[1]]), "{}", case.column);
    }
    assert_eq!(
        it.query("MATCH (n:N) RETURN n.gaps ORDER BY n.id"),
        json!([[[null, "null"]], [null]])
    );
}

#[test]
fn filters_pass_over_a_value_that_cannot_be_read_and_an_error_names_its_row() {
    let sql = "CREATE TABLE n (id int PRIMARY KEY, at timestamp, day date, d numeric);
        INSERT INTO n VALUES (1, '2001-01-01', '2001-01-01', 1),
            (2, 'infinity', '-infinity', 1e40)";
    let types = "node N { key id: Int, at: DateTime, day: Date, d: Decimal }
        query Before(day: String) { MATCH (n:N) WHERE n.day < date(day) RETURN n.id }";
    let Some(it) = Fixture::start("unreadable values", sql, types, "") else {
        return;
    };
    for (condition, id) in [
        ("n.at > datetime()", 2),
        ("n.at < datetime('2002-01-01T00:00:00Z')", 1),
        ("n.at IN [datetime('2001-01-01T00:00:00Z')]", 1),
        ("date('2000-01-01') <= n.day", 1),
        ("n.d > 5", 2),
    ] {
        let statement = format!("MATCH (n:N) WHERE {condition} RETURN n.id");
        assert_eq!(it.query(&statement), json!([[id]]), "{condition}");
    }
    assert_eq!(
        it.project.rows("call A Before day=2000-01-01"),
        json!([[2]])
    );

    for (result, message) in [
        ("n.at", "`N.at` in the row '2' does not fit"),
        (
            "n.day ORDER BY n.day LIMIT 1",
            "`N.day` in the row '2' does not fit",
        ),
        ("n.d", "`N.d` in the row '2' does not fit"),
        ("n.at.year", "`at` of N '2' does not fit"),
    ] {
        it.project.query_fails(
            "A",
            &format!("MATCH (n:N) RETURN {result}"),
            REFUSED,
            message,
        );
    }
}

#[test]
fn partitioned_tables_in_other_schemas_are_mapped_by_their_exact_names() {
    let sql = r#"CREATE SCHEMA "Sales"; CREATE SCHEMA sales;
        CREATE TABLE "Sales"."Event" ("Id" int, "On" date, PRIMARY KEY ("Id", "On"))
            PARTITION BY RANGE ("On");
        CREATE TABLE old PARTITION OF "Sales"."Event" FOR VALUES FROM (MINVALUE) TO ('2030-01-01');
        CREATE TABLE new PARTITION OF "Sales"."Event" DEFAULT;
        CREATE TABLE sales."Event" (
            id int PRIMARY KEY, gone int, d date, e int,
            FOREIGN KEY (e, d) REFERENCES "Sales"."Event"
        );
        ALTER TABLE sales."Event" DROP gone;
        INSERT INTO "Sales"."Event" VALUES (1, '2020-01-01'), (1, '2040-01-01');
        INSERT INTO sales."Event" VALUES (7, '2040-01-01', 1)"#;
    let types = "node Event { day: Date }\nnode Echo { key id: Int }\nedge of: Echo -> Event";
    let tables = "Event = { schema = 'Sales', columns = { day = 'On' } }
        Echo = { table = 'sales.Event' }
        of = { table = 'sales.Event', from = 'id', to = ['d', 'e'] }";
    let Some(it) = Fixture::start("partitions and schemas", sql, types, tables) else {
        return;
    };
    let statement =
        "MATCH (e:Event) OPTIONAL MATCH (x)-[:of]->(e) RETURN e.day, x.id ORDER BY e.day";
    assert_eq!(
        it.query(statement),
        json!([["2020-01-01", null], ["2040-01-01", 7]])
    );
}

#[test]
fn the_settings_of_a_database_are_respected_or_refused() {
    let Some(server) = start_postgres("the settings of a database") else {
        return;
    };
    server.sql(
        "postgres",
        "CREATE DATABASE bytes TEMPLATE template0 ENCODING 'SQL_ASCII';
         CREATE VIEW n AS SELECT current_setting('statement_timeout') AS id;
         CREATE VIEW slow AS SELECT pg_sleep(3600)::text AS id;
         ALTER ROLE pleach SET statement_timeout = '2s'",
    );
    let mut project = Project::alone("node N { key id: String }\nnode Slow { key id: String }");
    project.read_tables_of("A", &server.url("postgres"));
    let setting = "MATCH (n:N) RETURN n.id";

    assert_eq!(project.query("A", setting), json!([["2s"]]));
    project.query_fails(
        "A",
        "MATCH (s:Slow) RETURN s.id",
        UNAVAILABLE,
        "statement timeout",
    );
    // A call with less time left keeps its own limit.
    server.sql("postgres", "ALTER ROLE pleach SET statement_timeout = '1d'");
    assert_lacks(&project.query("A", setting).to_string(), "1d");

    project.serve("A");
    project.fails("watch A", BAD_INPUT, "other programs change its tables");
    project.stop("A");

    project.edit("pleach.toml", "/postgres'", "/bytes'");
    project.query_fails("A", setting, BAD_INPUT, "encoding is SQL_ASCII");
}
