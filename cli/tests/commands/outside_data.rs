//! Public data sets, imported as they are, against their published answers.

use crate::project::{Project, outside_data};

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
    let Some(data) = outside_data("trainbenchmark") else { return };
    for (model, expected) in
        [("batch-1", [0; 6]), ("repair-1", [4, 52, 12, 8, 1, 0]), ("repair-2", [14, 149, 26, 21, 3, 0])]
    {
        let mut project = Project::example("railway");
        for app in ["Track", "Monitoring", "Routing"] {
            project.serve(app);
            project.ok(&["import", app, data.join(model).to_str().unwrap()]);
        }
        let count = |(app, query): (&str, &str)| project.rows(&["call", app, query]).as_array().unwrap().len();
        assert_eq!(CHECKS.map(count), expected, "{model}");
        // No model has an unmonitored switch.
        project.ok(&["query", "Track", "CREATE (:Switch {id: -1, currentPosition: 'STRAIGHT'})"]);
        assert_eq!(count(CHECKS[5]), 1);
        for (app, query) in CHECKS {
            let repair = || project.run(&["call", app, &format!("Repair{query}")]);
            let last =
                std::iter::repeat_with(repair).take(1000).find(|ran| ran.status != 0).expect("it never ends");
            assert_eq!((last.status, count((app, query))), (1, 0), "{model} {query}: {}", last.err);
        }
    }
}

const SOCIAL_COUNTS: [(&str, [i64; 9]); 2] = [
    ("sfexample", [8, 3, 6, 8, 3, 8, 11, 2, 4]),
    ("sf0.003", [20608, 281, 0, 3047, 4973, 33201, 7188, 2436, 23669]),
];

fn social_counts(project: &Project) -> [i64; 9] {
    std::array::from_fn(|at| project.rows(&["call", "Forums", &format!("Q{}", at + 1)])[0][0].as_i64().unwrap())
}

#[test]
fn one_application_gives_the_counts_of_lsqb() {
    let Some(data) = outside_data("lsqb") else { return };
    for (set, expected) in SOCIAL_COUNTS {
        let mut project = Project::example("social");
        let all = ["world", "people", "forums"].map(|name| project.read(&format!("{name}.pleach"))).concat();
        let own =
            all.lines().filter(|line| !["application", "use", "export"].iter().any(|word| line.starts_with(word)));
        project.write("all.pleach", format!("application Forums\n{}", own.collect::<Vec<_>>().join("\n")));
        project.write("pleach.toml", "[app.Forums]\nspec = 'all.pleach'");
        project.serve("Forums");
        project.ok(&["import", "Forums", data.join(set).to_str().unwrap()]);
        assert_eq!(social_counts(&project), expected, "{set}");
    }
}

#[test]
fn three_processes_give_the_counts_of_lsqb() {
    let Some(data) = outside_data("lsqb") else { return };
    for (set, expected) in SOCIAL_COUNTS {
        let mut project = Project::example("social");
        ["World", "People", "Forums"].into_iter().for_each(|app| project.serve(app));
        // People and Forums point at each other's nodes.
        let (folder, persons) = (data.join(set), data.join(set).join("Person.csv"));
        let mut edges: Vec<_> = std::fs::read_dir(&folder).unwrap().map(|it| it.unwrap().path()).collect();
        let is_own = |name: &str| {
            ["_knows_", "_hasInterest_", "_isLocatedIn_", "_likes_", "At_"].iter().any(|it| name.contains(it))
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
