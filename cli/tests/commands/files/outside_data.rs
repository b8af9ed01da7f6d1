//! Public data sets, imported as they are, against their published answers.

use serde_json::json;

use crate::support::{Project, outside_data};

const CHECKS: [(&str, &str); 6] = [
    ("Monitoring", "ConnectedSegments"),
    ("Track", "PosLength"),
    ("Routing", "RouteSensor"),
    ("Routing", "SemaphoreNeighbor"),
    ("Routing", "SwitchSet"),
    ("Monitoring", "SwitchMonitored"),
];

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
            project.ok(&["import", app, data.join(model).to_str().unwrap()]);
        }
        let count = |(app, query): (&str, &str)| {
            project
                .rows(&["call", app, query])
                .as_array()
                .unwrap()
                .len()
        };
        assert_eq!(CHECKS.map(count), expected, "{model}");
        // No model has an unmonitored switch.
        project.ok(&[
            "query",
            "Track",
            "CREATE (:Switch {id: -1, currentPosition: 'STRAIGHT'})",
        ]);
        assert_eq!(count(CHECKS[5]), 1);
        for (app, query) in CHECKS {
            let repair = || project.run(&["call", app, &format!("Repair{query}")]);
            let last = std::iter::repeat_with(repair)
                .take(1000)
                .find(|ran| ran.status != 0)
                .expect("it never ends");
            assert_eq!(
                (last.status, count((app, query))),
                (1, 0),
                "{model} {query}: {}",
                last.err
            );
        }
    }
}

const SOCIAL_COUNTS: [(&str, [i64; 9]); 2] = [
    ("sfexample", [8, 3, 6, 8, 3, 8, 11, 2, 4]),
    (
        "sf0.003",
        [20608, 281, 0, 3047, 4973, 33201, 7188, 2436, 23669],
    ),
];

fn social_counts(project: &Project) -> [i64; 9] {
    std::array::from_fn(|at| {
        project.rows(&["call", "Forums", &format!("Q{}", at + 1)])[0][0]
            .as_i64()
            .unwrap()
    })
}

#[test]
fn one_application_gives_the_counts_of_lsqb() {
    let Some(data) = outside_data("lsqb") else {
        return;
    };
    for (set, expected) in SOCIAL_COUNTS {
        let mut project = Project::example("social");
        let all = ["world", "people", "forums"]
            .map(|name| project.read(&format!("{name}.pleach")))
            .concat();
        let own = all.lines().filter(|line| {
            !["application", "use", "export"]
                .iter()
                .any(|word| line.starts_with(word))
        });
        project.write(
            "all.pleach",
            format!("application Forums\n{}", own.collect::<Vec<_>>().join("\n")),
        );
        project.write("pleach.toml", "[app.Forums]\nspec = 'all.pleach'");
        project.serve("Forums");
        project.ok(&["import", "Forums", data.join(set).to_str().unwrap()]);
        assert_eq!(social_counts(&project), expected, "{set}");
    }
}

#[test]
fn three_processes_give_the_counts_of_lsqb() {
    let Some(data) = outside_data("lsqb") else {
        return;
    };
    for (set, expected) in SOCIAL_COUNTS {
        let mut project = Project::example("social");
        ["World", "People", "Forums"]
            .into_iter()
            .for_each(|app| project.serve(app));
        // People and Forums point at each other's nodes.
        let (folder, persons) = (data.join(set), data.join(set).join("Person.csv"));
        let mut edges: Vec<_> = std::fs::read_dir(&folder)
            .unwrap()
            .map(|it| it.unwrap().path())
            .collect();
        let is_own = |name: &str| {
            [
                "_knows_",
                "_hasInterest_",
                "_isLocatedIn_",
                "_likes_",
                "At_",
            ]
            .iter()
            .any(|it| name.contains(it))
        };
        edges.retain(|path| is_own(path.file_name().unwrap().to_str().unwrap()));
        for (app, paths) in [
            ("World", vec![folder.clone()]),
            ("People", vec![persons]),
            ("Forums", vec![folder]),
            ("People", edges),
        ] {
            project.ok(&["import", app]
                .into_iter()
                .chain(paths.iter().map(|it| it.to_str().unwrap()))
                .collect::<Vec<_>>());
        }
        assert_eq!(social_counts(&project), expected, "{set}");
    }
}

#[test]
fn every_graph_file_keeps_its_counts_through_infer_import_export_and_import() {
    let Some(data) = outside_data("formats") else {
        return;
    };
    // Nodes, edges, hyperedges, their ends, and nested nodes.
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
        let (project, mut file) = (
            Project::alone(""),
            data.join(name).to_str().unwrap().to_owned(),
        );
        project.write("a.pleach", project.ok(&["infer", &file]));
        for next in ["out.graphml", "out.gxl", "out", "out.dot"] {
            project.write(
                "pleach.toml",
                format!("[app.A]\nspec = 'a.pleach'\ndata = 'before-{next}'"),
            );
            let mut found = [0; 5];
            for row in project.rows(&["import", "A", &file]).as_array().unwrap() {
                let declares = |keyword: &&str| {
                    project.read("a.pleach").lines().any(|line| {
                        line.replace(['`', ':', '('], " ")
                            .split_whitespace()
                            .collect::<Vec<_>>()
                            .join(" ")
                            .starts_with(&format!("{keyword} {} ", row[1].as_str().unwrap()))
                    })
                };
                found[["node", "edge", "relation", "role", "containment edge"]
                    .iter()
                    .position(declares)
                    .unwrap()] += row[2].as_i64().unwrap();
            }
            assert_eq!(found, expected, "{name}, as {file}");
            project.ok(&["export", "A", next]);
            file = next.to_owned();
        }
    }
}

#[test]
fn goodbooks_loads_as_it_is() {
    let Some(data) = outside_data("books/goodbooks") else {
        return;
    };
    let (mut project, data) = (Project::alone(""), data.to_str().unwrap());
    project.write(
        "a.pleach",
        project.ok(&["infer", data])
            + "node Author { key name: String } edge wrote: Author -> books",
    );
    project.serve("A");
    project.ok(&["import", "A", data]);
    project.ok(&["query", "A", "MATCH (b:books) UNWIND split(b.authors, ',') AS name MERGE (a:Author {name: trim(name)}) MERGE (a)-[:wrote]->(b)"]);
    let figures = "RETURN COUNT { (:books) }, COUNT { (:Author) }, COUNT { ()-[:wrote]->() },
        COUNT { (b:books) WHERE b.original_publication_year < 0 }, COUNT { (b:books) WHERE b.original_publication_year IS NULL }";
    assert_eq!(
        project.query("A", figures),
        json!([[10_000, 5841, 13_209, 31, 21]])
    );
}

#[test]
fn chinook_loads_as_it_is_into_three_applications() {
    let Some(data) = outside_data("books/chinook") else {
        return;
    };
    let project = Project::example("music");
    project.import_music(&data, 0);
    assert_eq!(
        project.rows(&["call", "Sales", "Figures"]),
        json!([[3503, 412, "2328.60", "2328.60", 71]])
    );
    assert_eq!(
        project.rows(&["call", "Sales", "Revenue"])[0],
        json!(["Iron Maiden", "138.60"])
    );
}
