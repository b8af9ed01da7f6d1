//! `explain` with `--analyze`, `--offset` and `--sweep`, and `tune`.

use serde_json::Value as Json;

use crate::support::{BAD_INPUT, Project, assert_contains};

/// A user can see what a plan really did, and how it depends on the cost of reaching a peer.
#[test]
fn explain_analyzes_asks_what_if_and_sweeps() {
    let project = Project::trade();
    let explain = |flags| project.json(&format!("explain Shop CheckConsistency c=1 b=3 {flags}"));

    // Only `--analyze` runs the plan.
    assert_eq!(explain("")["steps"][0]["actual"], Json::Null);
    assert_eq!(explain("--analyze")["steps"][0]["actual"]["rows"], 1);

    // The plan changes between these offsets, and `--sweep` finds where.
    let near = explain("--strategy paper --offset Publisher=0");
    let far = explain("--strategy paper --offset Publisher=50");
    assert_ne!(near["steps"], far["steps"]);
    let sweep = &explain("--strategy paper --sweep Publisher")["sweep"];
    let turning_point = sweep[1]["from_offset"].as_u64().unwrap();
    assert!((24..=25).contains(&turning_point), "{sweep}");

    // A quote in the statement must not end a label of the drawing.
    let with_quote = "MATCH (b:Book) WHERE b.title <> '\"' RETURN b.id";
    let dot = project.ok(&[
        "explain",
        "Shop",
        with_quote,
        "--analyze",
        "--format",
        "dot",
    ]);
    assert!(dot.starts_with("digraph plan {"), "{dot}");
    assert_contains(&dot, r#"'\"'"#);
    assert_contains(&dot, "10 rows received");

    project.fails(
        "explain Shop WishList --offset Publsher=5",
        BAD_INPUT,
        "no peer `Publsher`",
    );
}

/// `pleach.toml` is the user's file. `tune` edits it only when asked to, and only its numbers.
#[test]
fn tune_writes_the_costs_and_keeps_the_comments() {
    let project = Project::trade();
    project.append(
        "pleach.toml",
        "\n[app.Shop.peer.Publisher] # far away\noffset = 0 # a guess\n",
    );
    let before = project.read("pleach.toml");

    assert_contains(&project.ok("tune Shop"), "Publisher");
    assert_eq!(project.read("pleach.toml"), before);

    // The Shop has a section for its peer already, and the Publisher has none.
    for app in ["Shop", "Publisher"] {
        let measured = project.json(&["tune", app, "--write"]);
        let setting = format!("offset = {}", measured["links"][0]["offset"]);
        assert_contains(&project.read("pleach.toml"), &setting);
    }
    let after = project.read("pleach.toml");
    assert_contains(&after, "# far away");
    assert_contains(&after, "# a guess");
    assert_contains(&after, "[app.Publisher.peer.Shop]");
    project.ok("call Shop WishList c=1");
}
