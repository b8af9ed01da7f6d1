//! The clauses that only read: they turn a list of rows into another.

use std::collections::BTreeMap;

use super::{Interpreter, Row, with};
use crate::oracle::operators::sum;
use crate::oracle::syntax::{Aggregation, Clause, Expr, Page, Pattern, Projection, Val};

/// For each row, the value of each column.
type Table = Vec<Vec<Val>>;

impl Interpreter<'_> {
    pub(super) fn subquery(&self, clauses: &[Clause], outer: &Row) -> Vec<Row> {
        let mut rows = vec![outer.clone()];
        for clause in clauses {
            rows = self.read(clause, &rows, outer);
        }
        rows
    }

    /// `outer` holds the variables that no projection drops.
    pub(super) fn read(&self, clause: &Clause, rows: &[Row], outer: &Row) -> Vec<Row> {
        if let Clause::With(projection) | Clause::Return(projection) = clause {
            return self.project(projection, rows, outer);
        }
        rows.iter()
            .flat_map(|row| self.extend_row(clause, row))
            .collect()
    }

    fn extend_row(&self, clause: &Clause, row: &Row) -> Vec<Row> {
        match clause {
            Clause::Match(pattern) => self.matches(pattern, row),
            Clause::Optional(pattern) => self.optional_matches(pattern, row),
            Clause::Unwind(var, items) => items
                .iter()
                .map(|&item| with(row, var, Val::Int(item)))
                .collect(),
            Clause::Call(branches) => branches
                .iter()
                .flat_map(|branch| self.subquery(branch, row))
                .collect(),
            _ => panic!("{clause} writes"),
        }
    }

    fn optional_matches(&self, pattern: &Pattern, row: &Row) -> Vec<Row> {
        let found = self.matches(pattern, row);
        if !found.is_empty() {
            return found;
        }
        let mut padded = row.clone();
        for name in pattern.variables() {
            padded.entry(name.clone()).or_insert(Val::Null);
        }
        vec![padded]
    }

    fn project(&self, projection: &Projection, rows: &[Row], outer: &Row) -> Vec<Row> {
        let mut table = if projection.values().any(Expr::is_aggregate) {
            self.grouped_table(projection, rows)
        } else {
            rows.iter().map(|row| self.keys(projection, row)).collect()
        };
        if projection.distinct {
            table.sort();
            table.dedup();
        }
        if let Some(Page {
            descends,
            skip,
            limit,
        }) = projection.page
        {
            table.sort();
            if descends {
                table.reverse();
            }
            table = table.into_iter().skip(skip).take(limit).collect();
        }

        let mut projected = Vec::new();
        for cells in table {
            let mut row = outer.clone();
            row.extend(projection.names().cloned().zip(cells));
            projected.push(row);
        }
        projected
    }

    /// The values of the columns that are no aggregates.
    fn keys(&self, projection: &Projection, row: &Row) -> Vec<Val> {
        let keys = projection.values().filter(|value| !value.is_aggregate());
        keys.map(|key| self.value(key, row)).collect()
    }

    fn grouped_table(&self, projection: &Projection, rows: &[Row]) -> Table {
        let mut groups: BTreeMap<Vec<Val>, Vec<&Row>> = BTreeMap::new();
        // Without keys there is one group, even of no rows.
        if projection.values().all(Expr::is_aggregate) {
            groups.insert(Vec::new(), Vec::new());
        }
        for row in rows {
            groups
                .entry(self.keys(projection, row))
                .or_default()
                .push(row);
        }

        let mut table = Table::new();
        for group in groups.values() {
            let cells = projection
                .values()
                .map(|value| self.value_of_group(value, group));
            table.push(cells.collect());
        }
        table
    }

    fn value_of_group(&self, value: &Expr, group: &[&Row]) -> Val {
        match value {
            Expr::Total(zero, operand) => sum(zero.clone(), self.present_values(operand, group)),
            Expr::Aggregate {
                function,
                distinct,
                operand,
            } => {
                let mut values = match operand {
                    Some(operand) => self.present_values(operand, group),
                    None => vec![Val::Int(1); group.len()],
                };
                values.sort();
                if *distinct {
                    values.dedup();
                }
                aggregate_sorted(*function, values)
            }
            key => self.value(key, group[0]),
        }
    }

    /// The operand's value in each row, without the nulls.
    fn present_values(&self, operand: &Expr, group: &[&Row]) -> Vec<Val> {
        let values = group.iter().map(|row| self.value(operand, row));
        values.filter(|value| !value.is_null()).collect()
    }
}

fn aggregate_sorted(function: Aggregation, values: Vec<Val>) -> Val {
    match function {
        Aggregation::Count => Val::Int(values.len() as i64),
        Aggregation::Sum => sum(Val::Int(0), values),
        Aggregation::Min => values.first().cloned().unwrap_or(Val::Null),
        Aggregation::Max => values.last().cloned().unwrap_or(Val::Null),
        Aggregation::Collect => Val::List(values),
    }
}
