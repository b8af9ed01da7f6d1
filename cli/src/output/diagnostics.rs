//! A failure as text for people.
//!
//! A diagnostic starts with a line of the form `error: FILE:LINE:COLUMN: …`, which editors can
//! follow. Below that, miette draws the lines that are at fault, if they are safe to show.

use std::io::IsTerminal;

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource, Report,
};

use crate::failure::{Failure, Note, Severity};
use crate::words::harmless;

// A diagnostic at longer lines, or at more, comes without them.
const MAX_LINE_BYTES: usize = 400;
const MAX_LINES: usize = 12;

pub fn render_failure(failure: &Failure) -> String {
    if !failure.notes.is_empty() {
        let notes: Vec<String> = failure.notes.iter().map(render_note).collect();
        return notes.join("\n");
    }
    // An assertion's message may be any user's text, and must not pass for further lines.
    if failure.code == "assertion" {
        return format!("error: {}", harmless(&failure.message));
    }
    let lines: Vec<String> = failure.message.lines().map(harmless).collect();
    format!("error: {}", lines.join("\n"))
}

pub fn render_note(note: &Note) -> String {
    let Note {
        file,
        line,
        column,
        message,
        ..
    } = note;
    let severity = match note.severity {
        Severity::Error => "error",
        Severity::Warning => "warning",
    };
    let heading = harmless(&format!("{severity}: {file}:{line}:{column}: {message}"));
    match (lines_to_show(note), &note.help) {
        (Some(lines), _) => format!("{heading}\n{}", picture(note, &lines)),
        (None, Some(help)) => format!("{heading}\n  help: {}", harmless(help)),
        (None, None) => heading,
    }
}

fn lines_to_show(note: &Note) -> Option<Vec<&str>> {
    let [start, end] = note.span;
    let count = note.text.get(start..end)?.lines().count().max(1);
    let lines: Vec<&str> = note
        .text
        .lines()
        .skip(note.line.saturating_sub(1))
        .take(count)
        .collect();
    let is_showable = |line: &&str| {
        line.len() <= MAX_LINE_BYTES && !line.contains(|it: char| it.is_control() && it != '\t')
    };
    if lines.is_empty() || lines.len() > MAX_LINES || !lines.iter().all(is_showable) {
        return None;
    }
    Some(lines)
}

/// The lines with their numbers, the span underlined, and the help.
///
/// miette always draws a heading of its own, and shows whole lines only together with their
/// neighbours. So it gets a text in which all other lines are empty, and the top of its picture is
/// cut off. `annotate-snippets` would need no cutting, but it draws other characters than those
/// that the manual shows.
fn picture(note: &Note, lines: &[&str]) -> String {
    let [start, end] = note.span;
    let lines_above = note.line.saturating_sub(1);
    let source = format!("{}{}\n", "\n".repeat(lines_above), lines.join("\n"));
    let line_start = note.text[..start]
        .rfind('\n')
        .map_or(0, |line_end| line_end + 1);
    let label_start = lines_above + (start - line_start);
    let label_end = source.len().min(label_start + (end - start));

    let severity = match note.severity {
        Severity::Error => miette::Severity::Error,
        Severity::Warning => miette::Severity::Warning,
    };
    let mut diagnostic = MietteDiagnostic::new("")
        .with_severity(severity)
        .with_label(LabeledSpan::underline(label_start..label_end));
    diagnostic.help = note.help.as_deref().map(harmless);
    let report = Report::new(diagnostic).with_source_code(NamedSource::new(&note.file, source));
    let mut drawn = String::new();
    let _ = GraphicalReportHandler::new_themed(theme()).render_report(&mut drawn, report.as_ref());

    // The frame opens with the name of the file. Then comes the empty neighbour, if there is one.
    let opening_lines = if lines_above > 0 { 2 } else { 1 };
    let kept = drawn
        .lines()
        .skip_while(|line| !line.contains("╭─"))
        .skip(opening_lines);
    kept.map(|line| format!("{line}\n")).collect()
}

fn theme() -> GraphicalTheme {
    if std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none() {
        GraphicalTheme::unicode()
    } else {
        GraphicalTheme::unicode_nocolor()
    }
}
