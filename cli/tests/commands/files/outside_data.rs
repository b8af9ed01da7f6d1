//! Public data sets, imported as they are, against their published answers.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::support::{NOT_APPLIED, Project, items, outside_data, succeed};

/// The Train Benchmark's queries, each with the application that has it. A match is a fault in the
/// railway, and the rule `RepairQUERY` mends one.
const TRAIN_QUERIES: [(&str, &str); 6] = [
    ("Monitoring", "ConnectedSegments"),
    ("Track", "PosLength"),
    ("Routing", "RouteSensor"),
    ("Routing", "SemaphoreNeighbor"),
    ("Routing", "SwitchSet"),
    ("Monitoring", "SwitchMonitored"),
];

fn count_faults(project: &Project, app: &str, query: &str) -> usize {
    items(&project.rows(&["call", app, query])).len()
}

/// Calls a query's repair rule until it no longer applies.
fn repair_all(project: &Project, app: &str, query: &str) {
    for _ in 0..1000 {
        let repair = project.run(&format!("call {app} Repair{query}"));
        if repair.status != 0 {
            assert_eq!(repair.status, NOT_APPLIED, "{query}: {}", repair.err);
            return;
        }
    }
    panic!("the repair of {query} never ends");
}

/// Patterns and rules that span three applications find and mend what they do in a single graph.
#[test]
fn three_processes_give_the_counts_of_the_train_benchmark_and_repair_them_away() {
    let Some(data) = outside_data("trainbenchmark") else {
        return;
    };
    for (model, expected) in [
        ("batch-1", [0; 6]),
        ("repair-1", [4, 52, 12, 8, 1, 0]),
        ("repair-2", [14, 149, 26, 21, 3, 0]),
    ] {
        let mut project = Project::example("railway");
        for app in ["Track", "Monitoring", "Routing"] {
            project.serve(app);
            project.import(app, &data.join(model));
        }

        let faults = TRAIN_QUERIES.map(|(app, query)| count_faults(&project, app, query));
        assert_eq!(faults, expected, "{model}");

        // No model has an unmonitored switch, so the last query would go untested without this one.
        project.execute(
            "Track",
            "CREATE (:Switch {id: -1, currentPosition: 'STRAIGHT'})",
        );
        assert_eq!(count_faults(&project, "Monitoring", "SwitchMonitored"), 1);

        for (app, query) in TRAIN_QUERIES {
            repair_all(&project, app, query);
            assert_eq!(count_faults(&project, app, query), 0, "{model} {query}");
        }
    }
}

/// Two data sets of LSQB, with the answers to its queries Q1 to Q9.
const LSQB_COUNTS: [(&str, [i64; 9]); 2] = [
    ("sfexample", [8, 3, 6, 8, 3, 8, 11, 2, 4]),
    (
        "sf0.003",
        [20608, 281, 0, 3047, 4973, 33201, 7188, 2436, 23669],
    ),
];

fn lsqb_counts(project: &Project) -> Vec<i64> {
    let mut counts = Vec::new();
    for number in 1..=9 {
        let rows = project.rows(&format!("call Forums Q{number}"));
        counts.push(rows[0][0].as_i64().unwrap());
    }
    counts
}

/// The social example, with the declarations of its three applications all in `Forums`.
fn social_as_one_application() -> Project {
    let project = Project::example("social");
    let mut merged = String::from("application Forums\n");
    for file in ["world.pleach", "people.pleach", "forums.pleach"] {
        for line in project.read(file).lines() {
            let draws_border = ["application", "use", "export"]
                .iter()
                .any(|word| line.starts_with(word));
            if !draws_border {
                merged += &format!("{line}\n");
            }
        }
    }
    project.write("all.pleach", merged);
    project.write("pleach.toml", "[app.Forums]\nspec = 'all.pleach'");
    project
}

/// The engine alone, with no peer involved.
#[test]
fn one_application_gives_the_counts_of_lsqb() {
    let Some(data) = outside_data("lsqb") else {
        return;
    };
    for (set, expected) in LSQB_COUNTS {
        let mut project = social_as_one_application();
        project.serve("Forums");

        project.import("Forums", &data.join(set));

        assert_eq!(lsqb_counts(&project), expected, "{set}");
    }
}

fn import_edges_of_people(project: &Project, folder: &Path) {
    let marks = [
        "_knows_",
        "_hasInterest_",
        "_isLocatedIn_",
        "_likes_",
        "At_",
    ];
    let mut import = project.command("import People");
    for entry in fs::read_dir(folder).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if marks.iter().any(|mark| name.contains(mark)) {
            import.arg(folder.join(name));
        }
    }
    succeed(&mut import);
}

/// Dividing the graph changes no answer.
#[test]
fn three_processes_give_the_counts_of_lsqb() {
    let Some(data) = outside_data("lsqb") else {
        return;
    };
    for (set, expected) in LSQB_COUNTS {
        let mut project = Project::example("social");
        for app in ["World", "People", "Forums"] {
            project.serve(app);
        }

        // People and Forums point at each other's nodes, so People is filled in two steps.
        let folder = data.join(set);
        project.import("World", &folder);
        project.import("People", &folder.join("Person.csv"));
        project.import("Forums", &folder);
        import_edges_of_people(&project, &folder);

        assert_eq!(lsqb_counts(&project), expected, "{set}");
    }
}

/// The keywords that declare nodes, edges, hyperedges, their ends, and the nesting of nodes.
const SORTS: [&str; 5] = ["node", "edge", "relation", "role", "containment edge"];

/// The index in `SORTS` of the keyword with which a specification declares a type.
fn sort_of(specification: &str, type_name: &str) -> usize {
    let spaced = specification.replace(['`', ':', '('], " ");
    for (index, keyword) in SORTS.iter().enumerate() {
        let declaration = format!("{keyword} {type_name} ");
        for line in spaced.lines() {
            let words: Vec<&str> = line.split_whitespace().collect();
            if words.join(" ").starts_with(&declaration) {
                return index;
            }
        }
    }
    panic!("`{type_name}` is not declared in:\n{specification}");
}

/// Imports a file into `A`, and adds up the report's numbers of elements for each of `SORTS`.
fn import_and_count(project: &Project, file: &str) -> [i64; SORTS.len()] {
    let specification = project.read("a.pleach");
    let report = project.rows(&["import", "A", file]);
    let mut counts = [0; SORTS.len()];
    for row in items(&report) {
        let type_name = row[1].as_str().unwrap();
        let elements = row[2].as_i64().unwrap();
        counts[sort_of(&specification, type_name)] += elements;
    }
    counts
}

/// Files that other graph tools have written lose no element on a tour through the formats.
#[test]
fn every_graph_file_keeps_its_counts_through_infer_import_export_and_import() {
    let Some(data) = outside_data("formats") else {
        return;
    };
    // The counts are in the order of `SORTS`.
    for (name, expected) in [
        ("groove-ferryman-start.gst", [6, 14, 0, 0, 0]),
        ("groove-inheritance-type.gty", [3, 6, 0, 0, 0]),
        ("groove-rel-shape.gxl", [7, 17, 3, 7, 0]),
        ("jung-hyper.graphml", [7, 1, 3, 9, 0]),
        ("jung-attributes.graphml", [6, 7, 0, 0, 0]),
        ("jung-multigraph.graphml", [13, 8, 3, 9, 0]),
        ("nested.graphml", [9, 7, 0, 0, 6]),
        ("key-data.graphml", [6, 2, 2, 6, 0]),
        ("yed-graph3.graphml", [16, 22, 0, 0, 0]),
        ("tinkerpop-railway-repair-1.graphml", [741, 2100, 0, 0, 0]),
    ] {
        let project = Project::alone("");
        let original = data.join(name);
        let mut file = original.to_str().unwrap();
        project.write("a.pleach", project.ok(&["infer", file]));

        // Each round starts with an empty data folder, and imports what the last has exported.
        for next in ["out.graphml", "out.gxl", "out", "out.dot"] {
            let config = format!("[app.A]\nspec = 'a.pleach'\ndata = 'before-{next}'");
            project.write("pleach.toml", config);
            assert_eq!(
                import_and_count(&project, file),
                expected,
                "{name}, as {file}"
            );
            project.ok(&["export", "A", next]);
            file = next;
        }
    }
}

/// Real CSV, with empty cells, years before the common era, and several authors in one cell.
#[test]
fn goodbooks_loads_as_it_is() {
    let Some(data) = outside_data("books/goodbooks") else {
        return;
    };
    let mut project = Project::alone("");
    project.write("a.pleach", project.ok(&["infer", data.to_str().unwrap()]));
    project.append(
        "a.pleach",
        "node Author { key name: String } edge wrote: Author -> books",
    );
    project.serve("A");

    project.import("A", &data);
    project.execute(
        "A",
        "MATCH (b:books) UNWIND split(b.authors, ',') AS name
         MERGE (a:Author {name: trim(name)}) MERGE (a)-[:wrote]->(b)",
    );

    let figures = "RETURN COUNT { (:books) }, COUNT { (:Author) }, COUNT { ()-[:wrote]->() },
        COUNT { (b:books) WHERE b.original_publication_year < 0 },
        COUNT { (b:books) WHERE b.original_publication_year IS NULL }";
    assert_eq!(
        project.query("A", figures),
        json!([[10_000, 5841, 13_209, 31, 21]])
    );
}

/// The foreign keys of a relational database become edges, and its sums keep every cent.
#[test]
fn chinook_loads_as_it_is_into_three_applications() {
    let Some(data) = outside_data("books/chinook") else {
        return;
    };
    let project = Project::example("music");

    project.import_music(&data, &["Catalogue", "People", "Sales"]);

    let figures = project.rows("call Sales Figures");
    assert_eq!(figures, json!([[3503, 412, "2328.60", "2328.60", 71]]));
    let revenue = project.rows("call Sales Revenue");
    assert_eq!(revenue[0], json!(["Iron Maiden", "138.60"]));
}
