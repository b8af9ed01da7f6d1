//! Finds and runs the programs that are installed on the machine.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::{env, fs};

/// The folder of the newest PostgreSQL that Debian's packages have installed, or else that of the
/// one on the path.
pub(crate) fn postgres_folder() -> Option<PathBuf> {
    let mut versions: Vec<u32> = Vec::new();
    if let Ok(entries) = fs::read_dir("/usr/lib/postgresql") {
        for entry in entries.flatten() {
            if let Ok(version) = entry.file_name().to_string_lossy().parse() {
                versions.push(version);
            }
        }
    }
    versions.sort();
    let mut folders = Vec::new();
    for version in versions.iter().rev() {
        folders.push(PathBuf::from(format!("/usr/lib/postgresql/{version}/bin")));
    }
    folders.extend(folders_on_path());
    folders
        .into_iter()
        .find(|folder| folder.join("initdb").exists())
}

pub(crate) fn pgbouncer() -> Option<PathBuf> {
    let mut folders = folders_on_path();
    // Debian installs it here, which is not on an ordinary user's path.
    folders.push(PathBuf::from("/usr/sbin"));
    let mut candidates = folders.iter().map(|folder| folder.join("pgbouncer"));
    candidates.find(|program| program.exists())
}

fn folders_on_path() -> Vec<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path).collect()
}

pub(crate) fn report_skipped(what: &str, program: &str) {
    // Unlike `eprintln!`, this shows even if the test passes.
    let _ = writeln!(io::stderr(), "skipped {what}: {program} is not installed");
}

/// Runs a command that must succeed, and returns what it has printed.
pub(crate) fn output_of(command: &mut Command) -> String {
    let output = command.stdin(Stdio::null()).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {errors}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}
