//! What is exported imports back unchanged.

use serde_json::json;

use crate::support::Project;

const SPECIFICATION: &str = "enum Mood { Calm, Wild }
    node Note { text: String?, size: Int? = 7, ratio: Float?, price: Decimal?, at: DateTime?, mood: Mood?, tags: List<String>? }
    abstract node Named { key id: Int }
    node Box extends Named {}
    node `a/b` { key id: Int }
    edge points: Note | Box | `a/b` -> Named { from: String? }
    edge doubts: Note -> points | doubts
    containment edge holds: Box -> Box | Note
    role part -> Note | Box { weight: Int = 1 }
    relation Group (part [1..*]) { name: String }";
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
    CREATE (n:Note {size: null, ratio: -1.0 / 3, price: -1.000, at: datetime('2024-02-01T10:00:00.5Z'), mood: 'Wild', tags: []}),
           (a:Box {id: 1})-[:holds]->(b:Box {id: 2})-[:holds]->(n), (:`a/b` {id: 1})-[:points]->(b), (a)-[p:points {from: 'x'}]->(b)
    CREATE (n)-[d:doubts]->(p) CREATE (n)-[:doubts]->(d)
    CREATE (g:Group {name: 'g'})-[:part {weight: 2}]->(n), (g)-[:part]->(a)";
const CONTENTS: &str = "MATCH (x) RETURN type(x) AS t, properties(x) AS p, null AS ends UNION ALL
    MATCH (a)-[x]->(b) RETURN type(x) AS t, properties(x) AS p, [type(a), properties(a), type(b), properties(b)] AS ends";

fn contents(project: &Project, app: &str) -> Vec<String> {
    let mut rows: Vec<String> = project
        .query(app, CONTENTS)
        .as_array()
        .unwrap()
        .iter()
        .map(ToString::to_string)
        .collect();
    rows.sort();
    rows
}

#[test]
fn every_format_gives_back_every_value_and_every_sort_of_element() {
    let project = Project::alone(SPECIFICATION);
    project.ok(&[
        "query",
        "A",
        FILL,
        "--param",
        &format!("texts={}", json!(TEXTS)),
    ]);
    let expected = contents(&project, "A");
    for target in [
        "csv",
        "tsv --format tsv",
        "lines --format jsonl",
        "all.jsonl",
        "all.graphml",
        "all.gxl",
    ] {
        let target: Vec<&str> = target.split(' ').collect();
        project.ok(&[&["export", "A"], &target[..]].concat());
        let copy = Project::alone(SPECIFICATION);
        copy.ok(&[
            "import",
            "A",
            project.folder.path().join(target[0]).to_str().unwrap(),
        ]);
        assert_eq!(contents(&copy, "A"), expected, "{target:?}");
    }
    let notes = project.read("csv/Note.csv");
    let cells: Vec<String> = csv::Reader::from_reader(notes.as_bytes())
        .records()
        .map(|row| row.unwrap()[0].to_owned())
        .collect();
    assert!(
        cells
            .iter()
            .all(|cell| cell == "-5" || !cell.starts_with(['=', '+', '-', '@', '\t'])),
        "{notes}"
    );
    assert_eq!(
        [("<graph ", 3), ("<hyperedge ", 1), ("<edge ", 4)].map(|it| project
            .read("all.graphml")
            .matches(it.0)
            .count()
            == it.1),
        [true; 3]
    );
    project.ok(&["export", "A", "all.dot"]);
    assert_eq!(project.read("all.dot").matches(" -> ").count(), 10);
    project.fails(&["export", "A", "all.csv"], 2, "export to a folder");
}

#[test]
fn edges_to_another_application_find_its_elements_again_by_their_keys() {
    let project = Project::trade();
    project.ok(&["call", "Shop", "BuyBook", "c=1", "b=3"]);
    project.ok(&["export", "Publisher", "csv"]);
    for target in ["csv", "shop.graphml", "shop.gxl"] {
        project.ok(&["export", "Shop", target]);
        let copy = Project::example("trade");
        copy.ok(&[
            "import",
            "Publisher",
            project.folder.path().join("csv").to_str().unwrap(),
        ]);
        copy.ok(&[
            "import",
            "Shop",
            project.folder.path().join(target).to_str().unwrap(),
        ]);
        assert_eq!(
            contents(&copy, "Shop"),
            contents(&project, "Shop"),
            "{target}"
        );
    }
}

#[test]
fn one_type_and_the_first_year_come_back_from_a_file_of_any_name() {
    let [project, copy] = [(); 2].map(|()| Project::alone("node T { day: Date, at: DateTime }"));
    project.ok(&[
        "query",
        "A",
        "CREATE (:T {day: '0001-01-01', at: '0001-01-01T00:00:00Z'})",
    ]);
    project.ok(&["export", "A", "dump.jsonl"]);
    copy.ok(&[
        "import",
        "A",
        project.folder.path().join("dump.jsonl").to_str().unwrap(),
    ]);
    assert_eq!(
        copy.query("A", "MATCH (t) RETURN t.day, t.at.year"),
        json!([["0001-01-01", 1]])
    );
}

#[test]
fn an_export_gives_up_on_a_peer_that_is_down() {
    let mut project = Project::trade();
    project.serve("Shop");
    project.fails(&["export", "Shop", "out"], 4, "cannot reach Publisher");
}
