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
