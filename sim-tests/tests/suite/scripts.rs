//! Plays the golden scripts. `PLEACH_SCRIPT=name` picks some, and `PLEACH_BLESS=1` rewrites their
//! answers.

use std::fs;
use std::path::Path;

use pleach_sim_tests::script::play;

#[test]
fn every_script_gives_the_answers_that_it_holds() {
    let wanted = std::env::var("PLEACH_SCRIPT").unwrap_or_default();
    let mut paths: Vec<_> = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts"))
        .unwrap()
        .map(|it| it.unwrap().path())
        .collect();
    paths.retain(|path| {
        path.file_name()
            .unwrap()
            .to_string_lossy()
            .contains(&wanted)
    });
    paths.sort();
    assert!(!paths.is_empty());
    for path in paths {
        println!("{}", path.display());
        let expected = fs::read_to_string(&path).unwrap();
        compare(&path, &expected, &play(&expected));
    }
}

/// Its `pleach` blocks, one after another, are a script.
#[test]
fn the_language_reference_gives_the_answers_that_it_shows() {
    let path = Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/language.md"));
    let page = fs::read_to_string(path).unwrap();
    let played = play(
        &page
            .split("```")
            .filter_map(|part| part.strip_prefix("pleach\n"))
            .collect::<Vec<_>>()
            .join("# next\n"),
    );
    // Only a statement that ends with `// fails: WORDS` may answer with an error, even when answers
    // are blessed.
    let lines: Vec<&str> = played.lines().collect();
    for pair in lines.windows(2) {
        let is_error = pair[1].starts_with("| error");
        match pair[0].split_once("// fails: ") {
            Some((_, words)) => assert!(is_error && pair[1].contains(words), "{pair:?}"),
            None => assert!(!is_error, "{pair:?}"),
        }
    }
    let mut blocks = played
        .split("# next\n")
        .map(|block| format!("pleach\n{block}"));
    let parts = page.split("```").map(|part| {
        if part.starts_with("pleach\n") {
            blocks.next().unwrap()
        } else {
            part.to_owned()
        }
    });
    compare(path, &page, &parts.collect::<Vec<_>>().join("```"));
}

fn compare(path: &Path, expected: &str, found: &str) {
    if std::env::var_os("PLEACH_BLESS").is_some() {
        return fs::write(path, found).unwrap();
    }
    for (number, (expected, found)) in expected
        .lines()
        .chain([""])
        .zip(found.lines().chain([""]))
        .enumerate()
    {
        assert_eq!(found, expected, "at {}:{}", path.display(), number + 1);
    }
}
