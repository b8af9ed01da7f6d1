//! Grouping and aggregation as SQL.
//!
//! The keys and the arguments first go through a subquery. SQL would give an aggregate of outer
//! values alone to the outer query.

use pleach_schema::ValueType;

use super::operators::Writer;
use super::scope::{Projection, Scalar, Scope, Sql};
use crate::datum::Aggregator;
use crate::ir::{Aggregation, Var};

/// The sum of integers of this size is taken never to overflow.
const SUMMABLE_BITS: u32 = 32;

impl Writer<'_> {
    pub(super) fn aggregate(
        &mut self,
        keys: &[Var],
        aggregations: &[Aggregation],
        scope: &mut Scope,
    ) -> Option<()> {
        let mut rows = Projection::new(self.new_name('a'));
        let mut groups = Projection::new(self.new_name('g'));

        let mut results = scope.project_keys(keys, &mut rows)?;
        let group_by = group_by(&rows);
        for aggregation in aggregations {
            let result = self.aggregation(aggregation, scope, &mut rows)?;
            results.push((aggregation.var, result));
        }

        let mut kept = Vec::new();
        for (var, result) in &results {
            kept.push((*var, groups.project(result)));
        }
        let mut grouped = Scope::default();
        grouped.from.push(format!(
            "CROSS JOIN ({}) {}",
            scope.select(&rows.columns),
            rows.name
        ));
        let select = format!("{} GROUP BY {group_by}", grouped.select(&groups.columns));
        scope.restart(select, &groups.name, kept);
        Some(())
    }

    /// One aggregating function over `rows`, to which it adds its argument.
    fn aggregation(
        &mut self,
        aggregation: &Aggregation,
        scope: &Scope,
        rows: &mut Projection,
    ) -> Option<Sql> {
        let argument = match (aggregation.aggregator, &aggregation.args[..]) {
            (Aggregator::Count, []) => return Some(Sql::scalar("count(*)".into(), ValueType::Int)),
            (Aggregator::Min | Aggregator::Max, [value]) => {
                Sql::Scalar(self.plain(value, scope)?.sortable()?)
            }
            (_, [value]) => self.expr(value, scope).filter(Sql::can_be_grouped)?,
            _ => return None,
        };
        call(aggregation, rows.project(&argument.without_origin()))
    }
}

/// All columns so far, or else the one group of all rows.
fn group_by(rows: &Projection) -> String {
    if rows.columns.is_empty() {
        return "()".into();
    }
    let columns = (0..rows.columns.len()).map(|at| format!("{}.c{at}", rows.name));
    columns.collect::<Vec<_>>().join(", ")
}

fn call(aggregation: &Aggregation, argument: Sql) -> Option<Sql> {
    let aggregator = aggregation.aggregator;
    let distinct = if aggregation.distinct {
        "DISTINCT "
    } else {
        ""
    };
    if aggregator == Aggregator::Count {
        let counted = match argument {
            Sql::Scalar(scalar) => scalar.sql,
            // Elements of different types may have the same key.
            Sql::Element(it) if aggregation.distinct => {
                format!("{} || ' ' || {}::text", it.tag, it.key.sql)
            }
            Sql::Element(it) => it.key.sql,
        };
        return Some(Sql::scalar(
            format!("count({distinct}{counted})"),
            ValueType::Int,
        ));
    }

    let Sql::Scalar(Scalar { sql, ty, bits, .. }) = argument else {
        return None;
    };
    // The sum of no rows is null in SQL, and zero in the language.
    let result = match (aggregator, &ty) {
        (Aggregator::Min | Aggregator::Max, ValueType::Bool) => return None,
        (Aggregator::Min | Aggregator::Max, _) => format!("{}({sql})", aggregator.name()),
        (Aggregator::Sum, ValueType::Int) if bits <= SUMMABLE_BITS => {
            format!("coalesce(sum({distinct}{sql}), 0)::int8")
        }
        (Aggregator::Sum, ValueType::Decimal) => format!("coalesce(sum({distinct}{sql}), 0)"),
        _ => return None,
    };
    Some(Sql::scalar(result, ty))
}
