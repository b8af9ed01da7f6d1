//! An explanation as data, for JSON and for the console.

use pleach_schema::Value;

use super::explanation::{
    Choice, Explained, ExplainedSql, Explanation, Figure, Measure, ON_TABLES, Operation, PlanLine,
    Search,
};
use crate::datum::record;

/// Estimates are rounded to four decimal places.
const ROUNDING: f64 = 1e4;

pub(super) fn of(explanation: &Explanation) -> Value {
    let mut patterns = Vec::new();
    let mut steps = Vec::new();
    let mut blocks = Vec::new();
    for routine in &explanation.routines {
        patterns.extend(
            routine
                .searches
                .iter()
                .map(|search| pattern(routine, search)),
        );
        steps.extend(
            routine
                .lines
                .iter()
                .map(|line| step(explanation, routine, line)),
        );
        blocks.extend(blocks_of(explanation, routine));
    }
    let offsets = match explanation.routines.first() {
        Some(routine) => routine.offsets.clone(),
        None => Vec::new(),
    };
    record([
        ("strategy", explanation.strategy.to_string().into()),
        ("offsets", Value::Map(offsets)),
        (
            "sql",
            Value::List(explanation.sql.iter().map(sql).collect()),
        ),
        ("patterns", Value::List(patterns)),
        ("steps", Value::List(steps)),
        ("blocks", Value::List(blocks)),
    ])
}

fn pattern(routine: &Explained, search: &Search) -> Value {
    record([
        ("routine", routine.name.as_str().into()),
        (
            "operations",
            Value::List(search.operations.iter().map(operation).collect()),
        ),
        ("elements", Value::List(search.elements.clone())),
        ("stages", search.stage_homes.clone().into()),
    ])
}

fn operation(operation: &Operation) -> Value {
    let if_chosen = |field: fn(Choice) -> usize| operation.chosen.map(|it| field(it) as i64).into();
    record([
        ("operation", operation.text.as_str().into()),
        ("home", operation.home.as_str().into()),
        ("cost", operation.cost.into()),
        ("chosen", if_chosen(|choice| choice.turn)),
        ("place", if_chosen(|choice| choice.place)),
        ("depth", if_chosen(|choice| choice.depth)),
    ])
}

fn step(explanation: &Explanation, routine: &Explained, line: &PlanLine) -> Value {
    let figures = line.measure.as_ref().map_or(Vec::new(), Measure::figures);
    record([
        ("routine", routine.name.as_str().into()),
        ("home", line.home.as_str().into()),
        ("depth", (line.depth as i64).into()),
        ("text", line.text.as_str().into()),
        ("estimated", estimated(&figures)),
        ("actual", actual(explanation, &figures)),
    ])
}

fn blocks_of(explanation: &Explanation, routine: &Explained) -> Vec<Value> {
    let mut blocks = Vec::new();
    // Blocks that travel side by side share the time of their step, whose line is above theirs.
    let mut time = None;
    for line in &routine.lines {
        if let Some(measure) = &line.measure {
            time = Some(measure.time());
        }
        let Some(shipment) = &line.shipment else {
            continue;
        };
        let mut figures = shipment.figures();
        figures.extend(time);
        blocks.push(record([
            ("home", line.home.as_str().into()),
            ("parameters", shipment.parameters.clone().into()),
            ("results", shipment.results.clone().into()),
            ("waits", shipment.waits.into()),
            ("text", shipment.text.as_str().into()),
            ("estimated", estimated(&figures)),
            ("actual", actual(explanation, &figures)),
        ]));
    }
    blocks
}

fn sql(sql: &ExplainedSql) -> Value {
    record([
        ("home", sql.home.as_str().into()),
        ("block", sql.block.into()),
        ("text", sql.lines.join("\n").into()),
        ("guarantees", ON_TABLES.into()),
    ])
}

fn estimated(figures: &[Figure]) -> Value {
    let rounded = |number: f64| (number * ROUNDING).round() / ROUNDING;
    record(
        figures
            .iter()
            .map(|it| (it.name, rounded(it.estimated).into())),
    )
}

fn actual(explanation: &Explanation, figures: &[Figure]) -> Value {
    if !explanation.is_analyzed {
        return Value::Null;
    }
    record(figures.iter().map(|figure| match figure.name {
        Figure::MILLIS => (figure.name, Value::from(figure.actual)),
        _ => (figure.name, Value::Int(figure.actual as i64)),
    }))
}
