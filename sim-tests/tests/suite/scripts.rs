//! Plays the golden scripts, and the examples of the language reference.
//!
//! A script declares applications, sends them commands, and holds the answers that it expects;
//! [`pleach_sim_tests::script`] describes its lines. `PLEACH_SCRIPT=name` picks the scripts whose
//! file names contain `name`, and `PLEACH_BLESS=1` rewrites the answers.
//!
//! The `pleach` blocks of the reference are pieces of such scripts. Those of `docs/language.md` set
//! up an example project, and every page in `docs/language` starts from a fresh copy of that.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use pleach_sim_tests::cluster::system;
use pleach_sim_tests::script::play;

const FENCE: &str = "```";
/// A comment of the script, by which its blocks are told apart after they have been played.
const BLOCK_SEPARATOR: &str = "# next\n";

#[test]
fn every_script_gives_the_answers_that_it_holds() {
    let wanted = std::env::var("PLEACH_SCRIPT").unwrap_or_default();
    let mut paths = files_in(&root().join("sim-tests/scripts"));
    paths.retain(|path| {
        let name = path.file_name().unwrap().to_string_lossy();
        name.contains(&wanted)
    });
    assert!(!paths.is_empty());

    for path in paths {
        println!("{}", path.display());
        let script = read(&path);
        compare(&path, &script, &play(&script));
    }
}

#[test]
fn the_language_reference_gives_the_answers_that_it_shows() {
    let entrance = root().join("docs/language.md");
    check_page(&entrance, &[]);

    let example_project = blocks_of(&read(&entrance));
    for page in files_in(&root().join("docs/language")) {
        check_page(&page, &example_project);
    }
}

#[test]
fn the_examples_of_the_functions_give_the_results_that_they_show() {
    let examples = function_examples(&read(&root().join("docs/language/functions.md")));
    assert!(!examples.is_empty());

    let example_project = blocks_of(&read(&root().join("docs/language.md")));
    let played = play_blocks(&example_project, &examples);
    let mut mismatches = String::new();
    for (shown, played) in examples.iter().zip(&played) {
        if shown != played {
            mismatches += &format!("\nthe page shows\n{shown}but pleach answers\n{played}");
        }
    }
    assert!(mismatches.is_empty(), "{mismatches}");
}

/// The list of the functions is private to `pleach-node`. So every quoted word in its source is a
/// candidate, and the checker says which of them are built in.
#[test]
fn every_built_in_function_has_a_signature_in_the_reference() {
    let mut built_in = quoted_words(&root().join("node/src"));
    built_in.retain(|word| is_built_in_function(word));
    for known in ["toUpper", "coalesce", "percentileDisc"] {
        assert!(built_in.contains(known), "{known} was not found");
    }

    // The names of functions ignore case.
    let page = read(&root().join("docs/language/functions.md")).to_lowercase();
    let mut missing = built_in;
    missing.retain(|name| !page.contains(&format!("`{}(", name.to_lowercase())));
    assert!(missing.is_empty(), "the reference lacks {missing:?}");
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// The files in a folder and in all folders below it.
fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(files_in(&path));
        } else {
            files.push(path);
        }
    }
    files.sort();
    files
}

/// Fails at the first line in which a file differs from what playing it gave, or blesses the file.
fn compare(path: &Path, stored: &str, played: &str) {
    if std::env::var_os("PLEACH_BLESS").is_some() {
        fs::write(path, played).unwrap();
        return;
    }
    for (number, (played, stored)) in (1..).zip(played.lines().zip(stored.lines())) {
        assert_eq!(played, stored, "at {}:{number}", path.display());
    }
    assert_eq!(played, stored, "at the end of {}", path.display());
}

/// The contents of a page's `pleach` blocks.
fn blocks_of(page: &str) -> Vec<String> {
    let mut blocks = Vec::new();
    for part in page.split(FENCE) {
        if let Some(block) = part.strip_prefix("pleach\n") {
            blocks.push(block.to_owned());
        }
    }
    blocks
}

/// Plays a page's blocks after those of `setup`, and compares the answers with those that it shows.
fn check_page(path: &Path, setup: &[String]) {
    println!("{}", path.display());
    let page = read(path);
    let played_blocks = play_blocks(setup, &blocks_of(&page));
    for block in &played_blocks {
        check_errors_are_announced(block);
    }

    let mut played_blocks = played_blocks.into_iter();
    let mut parts = Vec::new();
    for part in page.split(FENCE) {
        if part.starts_with("pleach\n") {
            parts.push(format!("pleach\n{}", played_blocks.next().unwrap()));
        } else {
            parts.push(part.to_owned());
        }
    }
    compare(path, &page, &parts.join(FENCE));
}

/// Plays `setup` and `blocks` as one script, and returns `blocks` with pleach's answers.
///
/// A block either adds declarations to an application or holds commands. A page may put a rule
/// right beside its call, but a script needs all declarations before the first command, so those
/// go first.
fn play_blocks(setup: &[String], blocks: &[String]) -> Vec<String> {
    let mut all = [setup, blocks].concat();
    let mut order: Vec<usize> = (0..all.len()).collect();
    order.sort_by_key(|&index| !all[index].starts_with("application "));

    let script: Vec<&str> = order.iter().map(|&index| all[index].as_str()).collect();
    let played = play(&script.join(BLOCK_SEPARATOR));
    for (index, block) in order.into_iter().zip(played.split(BLOCK_SEPARATOR)) {
        all[index] = block.to_owned();
    }
    all.split_off(setup.len())
}

/// A command answers with an error exactly if it ends with the comment `// fails: WORDS`, and the
/// error has those words. So a blessing cannot put an error into the manual unnoticed.
fn check_errors_are_announced(block: &str) {
    let lines: Vec<&str> = block.lines().collect();
    for (index, line) in lines.iter().enumerate() {
        let answer = lines.get(index + 1).unwrap_or(&"");
        let is_error = answer.starts_with("| error");
        let is_as_announced = match line.split_once("// fails: ") {
            Some((_, words)) => is_error && answer.contains(words),
            None => !is_error,
        };
        assert!(is_as_announced, "{line}\n{answer}");
    }
}

/// A command with its answer for each row of the page's tables, whose last two columns are an
/// example and its result.
///
/// The example is put into a list, in which strings are shown with their quotes as the page shows
/// them. A section may say which clauses come before its examples, as in
/// `` `MATCH (b) RETURN …` ``.
fn function_examples(page: &str) -> Vec<String> {
    let mut examples = Vec::new();
    for section in page.split("\n## ") {
        let clauses = match section.split_once("RETURN …`") {
            Some((before, _)) => before.rsplit('`').next().unwrap(),
            None => "",
        };
        for row in section.lines().filter(|line| line.starts_with("| `")) {
            let (rest, result) = last_code_cell(row);
            let (_, example) = last_code_cell(rest);
            examples.push(format!(
                "Publisher> {clauses}RETURN [{example}]\n| [{result}]\n"
            ));
        }
    }
    examples
}

/// Splits a table's row into the row without its last cell, and the code in that cell.
fn last_code_cell(row: &str) -> (&str, String) {
    match row
        .strip_suffix("` |")
        .and_then(|row| row.rsplit_once(" `"))
    {
        Some((rest, code)) => (rest, code.replace("\\|", "|")),
        None => panic!("this row does not end with an example and its result: {row}"),
    }
}

/// Every name that stands alone between double quotes in a file below this folder.
fn quoted_words(folder: &Path) -> BTreeSet<String> {
    let is_in_name = |character: char| character.is_ascii_alphanumeric() || character == '_';
    let mut words = BTreeSet::new();
    for path in files_in(folder) {
        for piece in read(&path).split('"') {
            if !piece.is_empty() && piece.chars().all(is_in_name) {
                words.insert(piece.to_owned());
            }
        }
    }
    words
}

/// A specification cannot declare a function under the name of a built-in one.
fn is_built_in_function(name: &str) -> bool {
    let specification = format!("application A function `{name}`(): Int");
    match system(&[("A", &specification)]).check("A") {
        Ok(_) => false,
        Err(error) => error.to_string().contains("is a built-in function"),
    }
}
