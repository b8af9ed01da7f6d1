//! `explain --analyze`, `--offset`, `--sweep`, `tune`, and answers that come in parts.

use serde_json::Value as Json;

use crate::support::{Project, post};

#[test]
fn explain_analyzes_asks_what_if_and_sweeps() {
    let project = Project::trade();
    let json = |more: &[&str]| {
        serde_json::from_str::<Json>(
            &project.ok(&[
                &[
                    "explain",
                    "Shop",
                    "CheckConsistency",
                    "c=1",
                    "b=3",
                    "--format",
                    "json",
                ],
                more,
            ]
            .concat()),
        )
        .unwrap()
    };
    assert_eq!(json(&[])["steps"][0]["actual"], Json::Null);
    assert_eq!(json(&["--analyze"])["steps"][0]["actual"]["rows"], 1);
    let paper = |offset: &str| json(&["--strategy", "paper", "--offset", offset])["steps"].take();
    assert_ne!(paper("Publisher=0"), paper("Publisher=50"));
    let sweep = json(&["--strategy", "paper", "--sweep", "Publisher"])["sweep"].take();
    assert!(
        (24..=25).contains(&sweep[1]["from_offset"].as_u64().unwrap()),
        "{sweep}"
    );
    let dot = project.ok(&[
        "explain",
        "Shop",
        "MATCH (b:Book) WHERE b.title <> '\"' RETURN b.id",
        "--analyze",
        "--format",
        "dot",
    ]);
    assert!(
        dot.starts_with("digraph plan {")
            && dot.contains("'\\\"'")
            && dot.contains("10 rows received"),
        "{dot}"
    );
    project.fails(
        &["explain", "Shop", "WishList", "--offset", "Publsher=5"],
        2,
        "no peer `Publsher`",
    );
}

#[test]
fn tune_writes_the_costs_and_keeps_the_comments() {
    let project = Project::trade();
    let before = project.read("pleach.toml")
        + "\n[app.Shop.peer.Publisher] # far away\noffset = 0 # a guess\n";
    project.write("pleach.toml", &before);
    assert!(project.ok(&["tune", "Shop"]).contains("Publisher"));
    assert_eq!(project.read("pleach.toml"), before);
    for app in ["Shop", "Publisher"] {
        let link = serde_json::from_str::<Json>(
            &project.ok(&["tune", app, "--write", "--format", "json"]),
        )
        .unwrap()["links"][0]
            .take();
        assert!(
            project
                .read("pleach.toml")
                .contains(&format!("offset = {}", link["offset"]))
        );
    }
    let after = project.read("pleach.toml");
    assert!(
        after.contains("# far away")
            && after.contains("# a guess")
            && after.contains("[app.Publisher.peer.Shop]"),
        "{after}"
    );
    project.ok(&["call", "Shop", "WishList", "c=1"]);
}

#[test]
fn a_large_answer_is_whole_in_every_format_and_a_late_error_is_told() {
    let mut project = Project::trade();
    let many = "MATCH (b:Book) UNWIND range(1, 20000) AS n RETURN b.title, n";
    let failing = "UNWIND range(200000, 0, -1) AS n RETURN 1 / n";
    for to_serve in [&["Shop", "Publisher"][..], &[]] {
        assert_eq!(
            project
                .rows(&["query", "Shop", many])
                .as_array()
                .unwrap()
                .len(),
            200_000
        );
        assert_eq!(
            project
                .ok(&["query", "Shop", many, "--format", "csv"])
                .lines()
                .count(),
            200_001
        );
        assert_eq!(
            project.ok(&["query", "Shop", many]).lines().count(),
            200_002
        );
        project.fails(&["query", "Shop", failing], 3, "division by zero");
        let cut: serde_json::Value = serde_json::from_str(
            &project
                .run(&["query", "Shop", failing, "--format", "json"])
                .out,
        )
        .unwrap();
        assert_eq!(cut["error"]["code"], "arithmetic");
        to_serve.iter().for_each(|app| project.serve(app));
    }
    let (status, answer) = post(
        project.folder.path(),
        "Shop",
        "query",
        &[],
        &serde_json::json!({ "query": failing }).to_string(),
    )
    .unwrap();
    assert_eq!(
        (status, &answer["error"]["code"]),
        (200, &"arithmetic".into())
    );
}
