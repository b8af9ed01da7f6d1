//! Numbers keep their digits, and text stays text.

use serde_json::json;

use crate::support::{Project, post};

#[test]
fn a_long_json_number_is_stored_exactly_or_refused() {
    let mut project = Project::alone("node P { price: Decimal, weight: Float? }");
    project.serve("A");
    let ask = |statement: &str, number: &str| {
        let body = format!(r#"{{"query": "{statement}", "params": {{"n": {number}}}}}"#);
        let (_, answer) = post(project.folder.path(), "A", "query", &[], &body).unwrap();
        answer["error"]["code"]
            .as_str()
            .map_or_else(|| answer["rows"][0][0].clone(), |code| json!(code))
    };
    let create = "CREATE (p:P {price: $n}) RETURN p.price";
    assert_eq!(
        ask(create, "12345678901234567890123"),
        "12345678901234567890123"
    );
    assert_eq!(
        ask(create, "-12345678901234567890123e-4"),
        "-1234567890123456789.0123"
    );
    assert_eq!(ask(create, "1e3"), "1000");
    for unfit in ["123456789012345678901234567890123", "1e-400", "1e400"] {
        assert_eq!(ask(create, unfit), "invalid_argument", "{unfit}");
    }
    assert_eq!(
        ask(
            "CREATE (p:P {price: 1, weight: $n}) RETURN p.weight",
            "1e999"
        ),
        "invalid_argument"
    );
    let nested = "UNWIND $n AS n CREATE (p:P {price: toDecimal(n)}) RETURN p.price";
    assert_eq!(ask(nested, "[12345678901234567890123]"), "invalid_argument");
    assert_eq!(ask("RETURN $n > 1.2e22", "12345678901234567890123"), true);
}

#[test]
fn a_flag_that_rows_cannot_honour_is_refused() {
    let project = Project::alone("node P { price: Decimal? }");
    project.write("f.csv", "price;day\n1.234;01/02/2024\n0,75;2024-03-04\n");
    let create = [
        "query",
        "A",
        "UNWIND $rows AS r CREATE (:P {price: toDecimal(r.price)})",
        "--rows",
        "f.csv",
    ];
    project.fails(
        &[&create[..], &["--decimal", "comma"]].concat(),
        2,
        "f.csv:2: --decimal cannot be used",
    );
    project.fails(
        &[&create[..], &["--dates", "dmy"]].concat(),
        2,
        "f.csv:2: --dates cannot be used",
    );
    assert_eq!(
        project.query("A", "MATCH (p:P) RETURN count(p)"),
        json!([[0]])
    );

    // Where it changes nothing, it is harmless.
    project.write("f.csv", "price;day\n1.5;2024-03-04\n");
    project.ok(&[&create[..], &["--decimal", "point", "--dates", "dmy"]].concat());
}

#[test]
fn a_formula_is_marked_behind_white_space_too_and_imports_as_it_was() {
    let project = Project::alone("node T { key id: Int, text: String }");
    let texts = ["\n=1", " \n @x", "\u{a0}+1", "＝1", "'\n=1"];
    for (id, text) in texts.iter().enumerate() {
        let argument = format!("t={}", json!(text));
        project.ok(&[
            "query",
            "A",
            &format!("CREATE (:T {{id: {id}, text: $t}})"),
            "--param",
            &argument,
        ]);
    }
    let csv = project.ok(&[
        "query",
        "A",
        "MATCH (t:T) RETURN t.id AS id, t.text AS text",
        "--format",
        "csv",
    ]);
    for text in texts {
        assert!(csv.contains(&format!("'{text}")), "{text:?} in {csv:?}");
    }
    project.query("A", "MATCH (t:T) DELETE t");
    project.write("T.csv", csv);
    project.ok(&["import", "A", "T.csv"]);
    assert_eq!(
        project.query("A", "MATCH (t:T) RETURN t.text ORDER BY t.id"),
        json!(texts.map(|text| [text]))
    );
}

#[test]
#[cfg(unix)]
fn a_users_text_cannot_forge_a_line_of_the_log() {
    let mut project = Project::alone("node N {}");
    project.serve_after("A", "export PLEACH_LOG=debug");
    let ran = project.run(&[
        "query",
        "A",
        "ASSERT false, $s",
        "--param",
        "s=x\nERROR forged\u{1b}[2J\u{2028}",
    ]);
    project.stop("A");
    for shown in [ran.err, project.read("log")] {
        assert!(
            shown.contains(r"x\nERROR forged\u{1b}[2J\u{2028}"),
            "{shown}"
        );
        assert!(
            !shown.contains("\nERROR forged") && !shown.contains('\u{1b}'),
            "{shown}"
        );
    }
}
