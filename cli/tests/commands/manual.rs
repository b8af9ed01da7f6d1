//! Runs the `console` blocks of the manual, and compares what they print. `PLEACH_BLESS=1` rewrites
//! that.
//!
//! A `pleach` block whose first line is `// Add to FILE` is appended to that file. A command must
//! succeed, unless it ends with the comment `# fails: WORDS`; then it must fail, and print those
//! words. Blessing cannot get round that.

use std::path::Path;
use std::process::Command;

use crate::project::Project;

/// What the command prints, or why it does not end as its page says.
fn output(project: &Project, folder: &str, command: &str) -> Result<String, String> {
    let binary = Path::new(env!("CARGO_BIN_EXE_pleach")).parent().unwrap();
    let ended = Command::new("bash")
        .args(["-o", "pipefail", "-c", &format!("exec 2>&1\n{command}")])
        .current_dir(project.folder.path().join(folder))
        .env("NO_COLOR", "1")
        .env(
            "PATH",
            format!("{}:{}", binary.display(), std::env::var("PATH").unwrap()),
        )
        .output()
        .unwrap();
    let mut printed = String::new();
    for line in String::from_utf8(ended.stdout).unwrap().lines() {
        // The line with the time that a call took differs from run to run.
        if !(line.starts_with('(') && line.contains(" ms")) {
            printed += &format!("{}\n", line.trim_end());
        }
    }
    let is_as_meant = match command.split_once("# fails: ") {
        Some((_, words)) => !ended.status.success() && printed.contains(words),
        None => ended.status.success(),
    };
    if is_as_meant {
        Ok(printed)
    } else {
        Err(format!(
            "`{command}` ended with {}:\n{printed}",
            ended.status
        ))
    }
}

/// The page with what its commands print now.
fn play(project: &Project, page: &str) -> Result<String, String> {
    let mut folder = String::new();
    let mut parts = Vec::new();
    for part in page.split("```") {
        let Some(block) = part.strip_prefix("console\n") else {
            if let Some((file, text)) = part
                .strip_prefix("pleach\n// Add to ")
                .and_then(|it| it.split_once('\n'))
            {
                let path = format!("{folder}/{file}");
                project.write(&path, project.read(&path) + text);
            }
            parts.push(part.to_owned());
            continue;
        };
        let mut played = "console\n".to_owned();
        for command in block.lines().filter_map(|line| line.strip_prefix("$ ")) {
            played += &format!("$ {command}\n{}", output(project, &folder, command)?);
            if let Some(entered) = command.strip_prefix("cd ") {
                folder = entered.to_owned();
            }
        }
        parts.push(played);
    }
    Ok(parts.join("```"))
}

fn check(project: &Project, page: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(page);
    let expected = std::fs::read_to_string(&path).unwrap();
    let found = play(project, &expected).unwrap_or_else(|why| panic!("in {page}, {why}"));
    if std::env::var_os("PLEACH_BLESS").is_some() {
        return std::fs::write(path, found).unwrap();
    }
    for (number, (expected, found)) in expected
        .lines()
        .chain([""])
        .zip(found.lines().chain([""]))
        .enumerate()
    {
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

#[test]
fn only_the_error_that_a_page_names_passes() {
    let project = Project::alone("node N {}");
    let passes = |command: &str| play(&project, &format!("```console\n$ {command}\n```")).is_ok();
    assert!(passes(
        "pleach query A 'RETURN 1 / 0'   # fails: division by zero"
    ));
    assert!(!passes("pleach query A 'RETURN 1 / 0'"));
    assert!(!passes(
        "pleach query A 'RETURN x'   # fails: division by zero"
    ));
    assert!(!passes("pleach query A 'RETURN 1'   # fails: 1"));
}

#[test]
fn an_import_names_the_application_that_a_skipped_file_belongs_to() {
    let told = Project::example("trade")
        .run(&["import", "Publisher", "data"])
        .err;
    assert!(
        told.contains("Customer belongs to Shop") && !told.contains("--type"),
        "{told}"
    );
}
