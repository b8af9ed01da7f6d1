//! What is exported imports back unchanged.

use serde_json::{Value as Json, json};

use crate::support::{BAD_INPUT, Project, UNAVAILABLE, items};

/// Every value type and every sort of element, with names that are awkward in files: `a/b` as the
/// name of one, and `from` beside the column for an edge's start.
const SPECIFICATION: &str = "enum Mood { Calm, Wild }
    node Note {
        text: String?, size: Int? = 7, ratio: Float?, price: Decimal?, at: DateTime?,
        mood: Mood?, tags: List<String>?
    }
    abstract node Named { key id: Int }
    node Box extends Named {}
    node `a/b` { key id: Int }
    edge points: Note | Box | `a/b` -> Named { from: String? }
    edge doubts: Note -> points | doubts
    containment edge holds: Box -> Box | Note
    role part -> Note | Box { weight: Int = 1 }
    relation Group (part [1..*]) { name: String }";

/// Texts that look like nothing, a formula, a number, or the syntax of a format.
const TEXTS: [&str; 13] = [
    "",
    " ",
    "=1+1",
    "'=1",
    "'",
    "-5",
    "@x",
    "+1",
    "\tcell",
    "a,\"b\";\r\nc",
    "<&>]]>",
    "null",
    "007",
];

const FILL: &str = "FOREACH (text IN $texts | CREATE (:Note {text: text, tags: [text, 'x']}))
    CREATE (n:Note {size: null, ratio: -1.0 / 3, price: -1.000,
                    at: datetime('2024-02-01T10:00:00.5Z'), mood: 'Wild', tags: []}),
           (a:Box {id: 1})-[:holds]->(b:Box {id: 2})-[:holds]->(n),
           (:`a/b` {id: 1})-[:points]->(b),
           (a)-[p:points {from: 'x'}]->(b)
    CREATE (n)-[d:doubts]->(p)
    CREATE (n)-[:doubts]->(d)
    CREATE (g:Group {name: 'g'})-[:part {weight: 2}]->(n), (g)-[:part]->(a)";

/// All nodes and edges in a fixed order, and without their ids, which a copy does not share.
fn contents(project: &Project, app: &str) -> Vec<String> {
    let everything = "MATCH (x) RETURN type(x) AS t, properties(x) AS p, null AS ends
        UNION ALL
        MATCH (a)-[x]->(b)
        RETURN type(x) AS t, properties(x) AS p,
               [type(a), properties(a), type(b), properties(b)] AS ends";
    let rows = project.query(app, everything);
    let mut rows: Vec<String> = items(&rows).iter().map(Json::to_string).collect();
    rows.sort();
    rows
}

/// No format loses or alters anything, and each is also fit for the other programs that read it.
#[test]
fn every_format_gives_back_every_value_and_every_sort_of_element() {
    let project = Project::alone(SPECIFICATION);
    let texts = format!("texts={}", json!(TEXTS));
    project.ok(&["query", "A", FILL, "--param", &texts]);
    let expected = contents(&project, "A");

    // The first three are folders, with a file for each type.
    for (target, flags) in [
        ("csv", ""),
        ("tsv", "--format tsv"),
        ("lines", "--format jsonl"),
        ("all.jsonl", ""),
        ("all.graphml", ""),
        ("all.gxl", ""),
    ] {
        project.ok(&format!("export A {target} {flags}"));
        let copy = Project::alone(SPECIFICATION);
        copy.import("A", &project.path(target));
        assert_eq!(contents(&copy, "A"), expected, "{target}");
    }

    // No text starts as a formula does, except for the one that is just a negative number.
    let notes = project.read("csv/Note.csv");
    for record in csv::Reader::from_reader(notes.as_bytes()).records() {
        let text = &record.unwrap()[0];
        let looks_like_formula = text.starts_with(['=', '+', '-', '@', '\t']);
        assert!(text == "-5" || !looks_like_formula, "{notes}");
    }

    // GraphML has its own ways to write containment and relations.
    let graphml = project.read("all.graphml");
    assert_eq!(graphml.matches("<graph ").count(), 3);
    assert_eq!(graphml.matches("<hyperedge ").count(), 1);
    assert_eq!(graphml.matches("<edge ").count(), 4);

    project.ok("export A all.dot");
    assert_eq!(project.read("all.dot").matches(" -> ").count(), 10);

    project.fails("export A all.csv", BAD_INPUT, "export to a folder");
}

/// The Publisher of the copy gives its books new ids, so the Shop's files must name them by key.
#[test]
fn edges_to_another_application_find_its_elements_again_by_their_keys() {
    let project = Project::trade();
    project.ok("call Shop BuyBook c=1 b=3");
    project.ok("export Publisher csv");

    for target in ["csv", "shop.graphml", "shop.gxl"] {
        project.ok(&["export", "Shop", target]);

        let copy = Project::example("trade");
        copy.import("Publisher", &project.path("csv"));
        copy.import("Shop", &project.path(target));

        assert_eq!(
            contents(&copy, "Shop"),
            contents(&project, "Shop"),
            "{target}"
        );
    }
}

/// The name of the file says nothing of the type here, and the year 1 is not a short year.
#[test]
fn one_type_and_the_first_year_come_back_from_a_file_of_any_name() {
    let specification = "node T { day: Date, at: DateTime }";
    let project = Project::alone(specification);
    project.execute(
        "A",
        "CREATE (:T {day: '0001-01-01', at: '0001-01-01T00:00:00Z'})",
    );

    project.ok("export A dump.jsonl");
    let copy = Project::alone(specification);
    copy.import("A", &project.path("dump.jsonl"));

    let dates = copy.query("A", "MATCH (t) RETURN t.day, t.at.year");
    assert_eq!(dates, json!([["0001-01-01", 1]]));
}

/// It needs the peer for the keys of its elements, and does not wait for it for ever.
#[test]
fn an_export_gives_up_on_a_peer_that_is_down() {
    let mut project = Project::trade();
    project.serve("Shop");

    project.fails("export Shop out", UNAVAILABLE, "cannot reach Publisher");
}
