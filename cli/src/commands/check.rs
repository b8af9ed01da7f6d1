//! `check` and `interface`, which compile specifications and start nothing.

use std::process::ExitCode;

use crate::arguments::Interface;
use crate::failure::{Failure, Note, Result};
use crate::output::{self, render_note};
use crate::project::Project;
use crate::words::counted;

/// What compiling all local applications has found, if none has an error.
pub struct Report {
    pub warnings: Vec<Note>,
    /// A line for each application.
    summaries: Vec<String>,
}

pub fn check(project: &Project) -> Result<()> {
    let report = check_all(project)?;
    let mut lines: Vec<String> = report.warnings.iter().map(render_note).collect();
    lines.extend(report.summaries);
    output::note(&lines.join("\n"));
    Ok(())
}

/// A failure has the diagnostics of all applications, and not only those of the first that fails.
pub fn check_all(project: &Project) -> Result<Report> {
    let mut notes: Vec<Note> = Vec::new();
    let mut summaries = Vec::new();
    let mut first_failure: Option<Failure> = None;
    for name in project.config.local() {
        let mut found: Vec<Note> = match project.check(name) {
            Ok(specification) => {
                let types = counted(specification.type_count() as u64, "type");
                let routines = specification.routines().count();
                summaries.push(format!(
                    "{name} is fine: {types}, {routines} queries, rules and programs"
                ));
                specification.warnings().iter().map(Note::from).collect()
            }
            Err(mut failure) => {
                let found = std::mem::take(&mut failure.notes);
                first_failure.get_or_insert(failure);
                found
            }
        };
        // A mistake in a used application is found again by each that uses it.
        found.retain(|new| !notes.iter().any(|known| is_same(known, new)));
        notes.extend(found);
    }
    match first_failure {
        Some(failure) => Err(Failure { notes, ..failure }),
        None => Ok(Report {
            warnings: notes,
            summaries,
        }),
    }
}

fn is_same(a: &Note, b: &Note) -> bool {
    a.file == b.file && a.span == b.span && a.message == b.message
}

pub fn interface(project: &Project, arguments: Interface) -> Result<ExitCode> {
    let specification = project.check_local(&arguments.app)?;
    let Some(old_file) = arguments.against else {
        output::print(&specification.interface(arguments.role.as_deref()))?;
        return Ok(ExitCode::SUCCESS);
    };
    let breaks = specification.breaks(&project.check_as(&arguments.app, &old_file)?);
    output::print_harmless(&breaks)?;
    let changes = counted(breaks.len() as u64, "change");
    output::note(&format!(
        "{changes} would break the users of {}",
        old_file.display()
    ));
    Ok(if breaks.is_empty() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
