//! A call flows one way through the modules, and only the last of them knows the outside world.

use std::path::Path;

/// Each may use only those before it.
const LAYERS: [&str; 9] = [
    "datum", "language", "ir", "sql", "store", "engine", "compile", "txn", "runtime",
];
const OUTSIDE: [&str; 7] = [
    "tokio",
    "std::net",
    "std::fs",
    "std::thread",
    "Instant",
    "SystemTime",
    "Endpoint",
];

fn sources(folder: &Path) -> Vec<(String, String)> {
    let read = |path: &Path| {
        vec![(
            path.display().to_string(),
            std::fs::read_to_string(path).unwrap(),
        )]
    };
    let paths = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                sources(&path)
            } else {
                read(&path)
            }
        })
        .collect()
}

#[test]
fn modules_import_in_one_direction() {
    for (at, layer) in LAYERS.iter().enumerate() {
        let mut forbidden: Vec<String> = LAYERS[at + 1..]
            .iter()
            .map(|later| format!("crate::{later}"))
            .collect();
        if *layer != "runtime" {
            forbidden.extend(OUTSIDE.into_iter().chain(["crate::api"]).map(String::from));
        }
        if ["store", "engine", "txn"].contains(layer) {
            forbidden.extend(["crate::language", "crate::ir"].map(String::from));
        }
        for (file, text) in sources(
            &Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("src")
                .join(layer),
        ) {
            assert_eq!(
                forbidden.iter().find(|name| text.contains(*name)),
                None,
                "in {file}"
            );
        }
    }
}
