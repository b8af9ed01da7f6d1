//! An explanation as text: for each pattern its cost table and search tree, and then who does what.

use std::fmt::{self, Write};

use super::explanation::{Choice, Explanation, Figure, ON_TABLES, Operation, PlanLine};

/// A longer cell of the cost table pushes the rest of its row aside.
const WIDEST_COLUMN: usize = 60;
/// After an analysis, four columns of figures stand before each line.
const FIGURES_WIDTH: usize = 41;

pub(super) fn write(explanation: &Explanation, out: &mut String) -> fmt::Result {
    for routine in &explanation.routines {
        let name = if routine.name.is_empty() {
            "The statement"
        } else {
            &routine.name
        };
        writeln!(out, "\n{name}, with strategy {}", explanation.strategy)?;
        for search in &routine.searches {
            cost_table(&search.operations, out)?;
            search_tree(&search.operations, out)?;
        }
        who_does_what(explanation, &routine.lines, out)?;
    }

    for sql in &explanation.sql {
        write!(out, "\nSQL at {}", sql.home)?;
        if let Some(number) = sql.block {
            write!(out, ", for remote block {number}")?;
        }
        writeln!(out, "\n  {}", sql.lines.join("\n  "))?;
    }
    if let Some(sql) = explanation.sql.first() {
        write!(out, "\n{} is existing tables. {ON_TABLES}", sql.home)?;
    }
    Ok(())
}

fn widest<'a>(cells: impl Iterator<Item = &'a String>) -> usize {
    cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
}

fn cost_table(operations: &[Operation], out: &mut String) -> fmt::Result {
    let text_width =
        widest(operations.iter().map(|it| &it.text)).clamp("operation".len(), WIDEST_COLUMN);
    let home_width =
        widest(operations.iter().map(|it| &it.home)).clamp("home".len(), WIDEST_COLUMN);
    writeln!(out, "\nCost table")?;
    writeln!(
        out,
        "  {:text_width$}  {:home_width$}  {:>9}  chosen",
        "operation", "home", "cost"
    )?;
    for Operation {
        text,
        home,
        cost,
        chosen,
    } in operations
    {
        let cost = (cost * 10.0).round() / 10.0;
        write!(out, "  {text:text_width$}  {home:home_width$}  {cost:>9}")?;
        if let Some(choice) = chosen {
            write!(out, "  {}", choice.turn)?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn search_tree(operations: &[Operation], out: &mut String) -> fmt::Result {
    let mut tree: Vec<(Choice, &Operation)> = operations
        .iter()
        .filter_map(|it| Some((it.chosen?, it)))
        .collect();
    tree.sort_by_key(|(choice, _)| choice.place);

    writeln!(out, "\nSearch tree")?;
    for (position, (choice, operation)) in tree.iter().enumerate() {
        // Whether the node at this level, on the way to this one, has a sibling further down.
        let continues = |level: usize| {
            let mut later_depths = tree[position + 1..].iter().map(|(later, _)| later.depth);
            later_depths.find(|&depth| depth <= level) == Some(level)
        };
        out.push_str("  ");
        for level in 0..choice.depth {
            out.push_str(if continues(level) { "│  " } else { "   " });
        }
        out.push_str(if continues(choice.depth) {
            "├─"
        } else {
            "└─"
        });
        writeln!(out, " {}  @ {}", operation.text, operation.home)?;
    }
    Ok(())
}

fn who_does_what(explanation: &Explanation, lines: &[PlanLine], out: &mut String) -> fmt::Result {
    let is_analyzed = explanation.is_analyzed;
    let home_width = widest(lines.iter().map(|line| &line.home));
    let figures_width = if is_analyzed { FIGURES_WIDTH } else { 0 };
    writeln!(out, "\nWho does what")?;
    if is_analyzed {
        writeln!(
            out,
            "  {:>9} {:>9} {:>9} {:>9}",
            "rows", "estimated", "ms", "estimated"
        )?;
    }

    let mut home_above = None;
    for line in lines {
        let mut figures = String::new();
        if is_analyzed && let Some(measure) = &line.measure {
            for figure in measure.figures() {
                write!(
                    figures,
                    "{:>9} {:>9} ",
                    short(figure.actual),
                    short(figure.estimated)
                )?;
            }
        }
        let home = if home_above == Some(&line.home) {
            ""
        } else {
            &line.home
        };
        home_above = Some(&line.home);
        let indent = "  ".repeat(line.depth);
        writeln!(
            out,
            "  {figures:figures_width$}{home:home_width$} │ {indent}{}",
            line.text
        )?;

        if is_analyzed && let Some(shipment) = &line.shipment {
            let margin = " ".repeat(figures_width + home_width);
            writeln!(
                out,
                "  {margin} │ {indent}  = {}",
                in_words(&shipment.figures())
            )?;
        }
    }
    Ok(())
}

/// A number with only the digits that matter.
pub(super) fn short(number: f64) -> String {
    match number {
        ..0.005 if number > 0.0 => "<0.01".into(),
        ..10.0 => {
            let digits = format!("{number:.2}");
            digits
                .trim_end_matches('0')
                .trim_end_matches('.')
                .to_owned()
        }
        ..1e9 => format!("{number:.0}"),
        _ => format!("{number:.1e}"),
    }
}

pub(super) fn in_words(figures: &[Figure]) -> String {
    let mut phrases = Vec::new();
    for figure in figures {
        let name = figure.name.replace('_', " ");
        phrases.push(format!(
            "{} {name} (estimated {})",
            short(figure.actual),
            short(figure.estimated)
        ));
    }
    phrases.join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_number_never_shows_something_as_nothing() {
        let shown = [0.0, 0.001, 0.5, 2.0, 1234.56, 3e12].map(short);
        assert_eq!(shown, ["0", "<0.01", "0.5", "2", "1235", "3.0e12"]);
    }
}
