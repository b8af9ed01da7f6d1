//! Runs the `console` blocks of the manual, and compares what they print. `PLEACH_BLESS=1` rewrites that.
//!
//! A `pleach` block whose first line is `// Add to FILE` is appended to that file.

use std::path::Path;
use std::process::Command;

use crate::project::Project;

fn output(project: &Project, folder: &str, command: &str) -> String {
    let binary = Path::new(env!("CARGO_BIN_EXE_pleach")).parent().unwrap();
    let mut shell = Command::new("sh");
    shell
        .arg("-c")
        .arg(format!("({command}) 2>&1"))
        .current_dir(project.folder.path().join(folder))
        .env("NO_COLOR", "1");
    let printed =
        shell.env("PATH", format!("{}:{}", binary.display(), std::env::var("PATH").unwrap())).output().unwrap();
    // The line with the time that a call took differs from run to run.
    let is_kept = |line: &&str| !(line.starts_with('(') && line.contains(" ms"));
    String::from_utf8(printed.stdout)
        .unwrap()
        .lines()
        .filter(is_kept)
        .map(|line| format!("{}\n", line.trim_end()))
        .collect()
}

fn check(project: &Project, page: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(page);
    let (expected, mut found, mut folder) = (std::fs::read_to_string(&path).unwrap(), String::new(), String::new());
    for part in expected.split("```") {
        if let Some(block) = part.strip_prefix("console\n") {
            found += "console\n";
            for command in block.lines().filter_map(|line| line.strip_prefix("$ ")) {
                found += &format!("$ {command}\n{}", output(project, &folder, command));
                folder = command.strip_prefix("cd ").map_or(folder, str::to_owned);
            }
        } else {
            if let Some((file, text)) =
                part.strip_prefix("pleach\n// Add to ").and_then(|block| block.split_once('\n'))
            {
                project.write(&format!("{folder}/{file}"), project.read(&format!("{folder}/{file}")) + text);
            }
            found += part;
        }
        found += "```";
    }
    found.truncate(found.len() - 3);
    if std::env::var_os("PLEACH_BLESS").is_some() {
        return std::fs::write(path, found).unwrap();
    }
    for (number, (expected, found)) in expected.lines().chain([""]).zip(found.lines().chain([""])).enumerate() {
        assert_eq!(found, expected, "at {page}:{}", number + 1);
    }
}

#[test]
fn the_examples_print_what_their_page_shows() {
    check(&Project::copy_of(""), "examples/README.md");
}

#[test]
fn the_tutorial_prints_what_it_shows() {
    check(&Project::empty(), "docs/tutorial.md");
}
