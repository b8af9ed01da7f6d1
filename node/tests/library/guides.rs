//! The pages that lead a reader through the code name only files that exist.

use std::path::Path;

/// The texts in backticks that are paths, such as `txn/ledger/mod.rs` or `datum/library`.
fn paths_in(page: &str) -> Vec<&str> {
    let mut paths = Vec::new();
    for line in page.lines() {
        for quoted in line.split('`').skip(1).step_by(2) {
            let looks_like_a_path = quoted.contains('/') || quoted.ends_with(".rs");
            if looks_like_a_path && !quoted.contains(' ') {
                paths.push(quoted);
            }
        }
    }
    paths
}

#[test]
fn every_path_in_the_guides_to_the_code_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    for guide in ["docs/architecture.md", "CONTRIBUTING.md"] {
        let page = std::fs::read_to_string(root.join(guide)).unwrap();
        let paths = paths_in(&page);
        assert!(paths.len() > 20, "{guide} has only {paths:?}");
        for path in paths {
            let exists = root.join("node/src").join(path).exists() || root.join(path).exists();
            assert!(exists, "{guide} names `{path}`");
        }
    }
}
