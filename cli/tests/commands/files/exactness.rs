//! Numbers keep their digits, and text stays text.

use serde_json::json;

use crate::support::{BAD_INPUT, Project, assert_contains};

/// A number that a float would round must never reach a Decimal by way of one.
#[test]
fn a_long_json_number_is_stored_exactly_or_refused() {
    let mut project = Project::alone("node P { price: Decimal, weight: Float? }");
    project.serve("A");
    // The body is written as text, so that the digits reach the server as they stand here.
    let ask = |statement: &str, number: &str| {
        let body = format!(r#"{{"query": "{statement}", "params": {{"n": {number}}}}}"#);
        project.client("A").post("query", &body)
    };

    let as_price = "CREATE (p:P {price: $n}) RETURN p.price";
    for (number, stored) in [
        ("12345678901234567890123", "12345678901234567890123"),
        ("-12345678901234567890123e-4", "-1234567890123456789.0123"),
        ("1e3", "1000"),
    ] {
        let answer = ask(as_price, number);
        assert_eq!(answer.code(), "ok", "{number}");
        assert_eq!(answer.rows()[0][0], stored);
    }

    let as_weight = "CREATE (p:P {price: 1, weight: $n}) RETURN p.weight";
    let in_a_list = "UNWIND $n AS n CREATE (p:P {price: toDecimal(n)}) RETURN p.price";
    for (statement, number) in [
        (as_price, "123456789012345678901234567890123"),
        (as_price, "1e-400"),
        (as_price, "1e400"),
        (as_weight, "1e999"),
        (in_a_list, "[12345678901234567890123]"),
    ] {
        assert_eq!(
            ask(statement, number).code(),
            "invalid_argument",
            "{number}"
        );
    }

    let compared = ask("RETURN $n > 1.2e22", "12345678901234567890123");
    assert_eq!(compared.code(), "ok");
    assert_eq!(compared.rows()[0][0], true);
}

/// `--rows` hands its cells over as text. To ignore `--decimal` would store 1.234 for 1234.
#[test]
fn a_flag_that_rows_cannot_honour_is_refused() {
    let project = Project::alone("node P { price: Decimal? }");
    let create_with = |flags: &'static str| {
        let create = "UNWIND $rows AS r CREATE (:P {price: toDecimal(r.price)})";
        let mut arguments = vec!["query", "A", create, "--rows", "f.csv"];
        arguments.extend(flags.split(' '));
        arguments
    };

    project.write("f.csv", "price;day\n1.234;01/02/2024\n0,75;2024-03-04\n");
    project.fails(
        &create_with("--decimal comma"),
        BAD_INPUT,
        "f.csv:2: --decimal cannot be used",
    );
    project.fails(
        &create_with("--dates dmy"),
        BAD_INPUT,
        "f.csv:2: --dates cannot be used",
    );
    assert_eq!(
        project.query("A", "MATCH (p:P) RETURN count(p)"),
        json!([[0]])
    );

    // Where a flag changes nothing, it is harmless.
    project.write("f.csv", "price;day\n1.5;2024-03-04\n");
    project.ok(&create_with("--decimal point --dates dmy"));
}

/// CSV puts an apostrophe before what a spreadsheet might run, and an import takes it off again.
#[test]
fn a_formula_is_marked_behind_white_space_too_and_imports_as_it_was() {
    let project = Project::alone("node T { key id: Int, text: String }");
    let texts = ["\n=1", " \n @x", "\u{a0}+1", "＝1", "'\n=1"];
    for (id, text) in texts.iter().enumerate() {
        let create = format!("CREATE (:T {{id: {id}, text: $t}})");
        let param = format!("t={}", json!(text));
        project.ok(&["query", "A", &create, "--param", &param]);
    }

    let all = "MATCH (t:T) RETURN t.id AS id, t.text AS text";
    let csv = project.ok(&["query", "A", all, "--format", "csv"]);
    for text in texts {
        assert_contains(&csv, &format!("'{text}"));
    }

    project.query("A", "MATCH (t:T) DELETE t");
    project.write("T.csv", csv);
    project.ok("import A T.csv");
    let imported = project.query("A", "MATCH (t:T) RETURN t.text ORDER BY t.id");
    assert_eq!(imported, json!(texts.map(|text| [text])));
}

/// Line breaks and terminal controls in a message are escaped, for the caller and in the log.
#[test]
#[cfg(unix)]
fn a_users_text_cannot_forge_a_line_of_the_log() {
    use crate::support::assert_lacks;

    let mut project = Project::alone("node N {}");
    project.serve_after("A", "export PLEACH_LOG=debug");
    let param = "s=x\nERROR forged\u{1b}[2J\u{2028}";

    let outcome = project.run(&["query", "A", "ASSERT false, $s", "--param", param]);
    project.stop("A");

    for shown in [outcome.err, project.read("log")] {
        assert_contains(&shown, r"x\nERROR forged\u{1b}[2J\u{2028}");
        assert_lacks(&shown, "\nERROR forged");
        assert_lacks(&shown, "\u{1b}");
    }
}
