//! Imports go one way through the modules, and only the rooms know the outside world.

use std::path::{Path, PathBuf};

/// These know no sockets, files, clocks or tasks. Each may use only those before it.
const LAYERS: [&str; 8] = [
    "datum", "language", "ir", "sql", "store", "engine", "compile", "txn",
];

/// Each may use the layers, and the rooms before it.
const ROOMS: [&str; 16] = [
    "model",
    "host",
    "storage",
    "database",
    "session",
    "plans",
    "remote",
    "home",
    "postgres",
    "simulation",
    "commit",
    "membership",
    "admin",
    "call",
    "runtime",
    "api",
];

/// Single files that serve all layers and rooms, and use none.
const BASICS: [&str; 6] = [
    "diagnostic",
    "disclosure",
    "error",
    "interrupt",
    "limits",
    "memory",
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

fn source_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn files_of(path: &Path) -> Vec<PathBuf> {
    if path.is_file() {
        return vec![path.to_owned()];
    }
    let entries = std::fs::read_dir(path).unwrap();
    entries
        .flat_map(|entry| files_of(&entry.unwrap().path()))
        .collect()
}

/// The modules that a text names after `crate::`, singly or in braces.
fn imports(text: &str) -> Vec<&str> {
    let mut modules = Vec::new();
    for after in text.split("crate::").skip(1) {
        let paths = match after.strip_prefix('{') {
            Some(group) => group.split(';').next().unwrap(),
            None => after.split([',', '\n']).next().unwrap(),
        };
        for path in paths.split(',') {
            modules.extend(path.trim().split(|c: char| !c.is_alphanumeric()).next());
        }
    }
    modules
}

/// A file without its comments, which may point to anything.
fn code_of(file: &Path) -> String {
    let text = std::fs::read_to_string(file).unwrap();
    let lines = text
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    lines.collect::<Vec<_>>().join("\n")
}

fn assert_does_not_import(path: &str, forbidden: &[&str]) {
    for file in files_of(&source_folder().join(path)) {
        for module in imports(&code_of(&file)) {
            assert!(
                !forbidden.contains(&module),
                "{} uses `{module}`",
                file.display()
            );
        }
    }
}

fn assert_does_not_mention(path: &str, words: &[&str]) {
    for file in files_of(&source_folder().join(path)) {
        let code = code_of(&file);
        for word in words {
            assert!(!code.contains(word), "{} mentions `{word}`", file.display());
        }
    }
}

#[test]
fn every_module_has_its_place() {
    for entry in std::fs::read_dir(source_folder()).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let is_placed = LAYERS.contains(&name) || ROOMS.contains(&name) || BASICS.contains(&name);
        assert!(
            is_placed || name == "lib",
            "`{name}` is no layer and no room"
        );
    }
}

#[test]
fn modules_import_in_one_direction() {
    let order = [&LAYERS[..], &ROOMS[..]].concat();
    for (position, module) in order.iter().enumerate() {
        assert_does_not_import(module, &order[position + 1..]);
    }
    for basic in BASICS {
        assert_does_not_import(&format!("{basic}.rs"), &order);
    }
}

#[test]
fn the_store_the_engine_and_the_ledger_know_no_language() {
    for layer in ["store", "engine", "txn"] {
        assert_does_not_import(layer, &["language", "ir", "compile"]);
    }
}

#[test]
fn only_the_start_knows_of_postgresql() {
    for room in ["commit", "membership", "admin", "call"] {
        assert_does_not_import(room, &["postgres", "sql"]);
    }
}

#[test]
fn the_layers_and_the_commit_protocol_do_no_io() {
    for layer in LAYERS {
        assert_does_not_mention(layer, &OUTSIDE);
    }
    for machine in [
        "commit/coordinator.rs",
        "commit/participant.rs",
        "commit/retry.rs",
    ] {
        assert_does_not_mention(machine, &OUTSIDE);
        assert_does_not_mention(machine, &["async fn", "Mutex", "Ledger"]);
    }
}
