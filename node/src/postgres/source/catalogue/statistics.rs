//! The planner's statistics, from what `ANALYZE` has found.

use pleach_protocol::message::{AttributeCensus, EndCensus, TypeCensus};
use pleach_schema::{Attribute, End, HomeId, TypeId};

use super::{get, query};
use crate::datum::parse_as;
use crate::error::Result;
use crate::ir::View;
use crate::postgres::source::pool::Loan;
use crate::remote::wire::plain_cell;
use crate::sql::{Mapped, Relation, Tables};

/// A column of which nothing is known is taken to have each value in this many rows.
const ROWS_PER_VALUE: f64 = 10.0;
/// The most quantiles of an attribute that a peer is told, and the most characters of each.
const QUANTILES: usize = 64;
const QUANTILE_CHARACTERS: usize = 32;
/// The catalogue does not say how large the sample of `ANALYZE` was, so peers are told this.
const SAMPLED_ROWS: u32 = 1024;

/// Only of the columns that are mapped: printing the values of another fails if its type is dropped
/// meanwhile. Of a parent's two rows, the one that counts its heirs comes last.
const STATISTICS: &str = "SELECT wanted.at, s.null_frac::float8 AS nulls, \
    s.n_distinct::float8 AS distinct,
        CASE WHEN wanted.written NOT LIKE '%[]' \
            THEN coalesce(s.histogram_bounds::text, s.most_common_vals::text)::text[] END AS bounds
    FROM unnest($1, $2, $3, $4) WITH ORDINALITY wanted(schema, relation, name, written, at)
    JOIN pg_stats s ON s.schemaname = wanted.schema::name \
        AND s.tablename = wanted.relation::name AND s.attname = wanted.name::name
    ORDER BY s.inherited";

/// Gives the columns that hold attributes or ends what `ANALYZE` has found.
pub(super) async fn add_to(loan: &mut Loan, tables: &mut Tables) -> Result<()> {
    // The parameters of the statement, which have an entry for each of `columns`.
    let mut lists = [const { Vec::new() }; 4];
    let mut columns = Vec::new();
    for Mapped {
        relation,
        attributes,
        ends,
        ..
    } in tables.by_type.values_mut()
    {
        for (at, column) in relation.columns.iter_mut().enumerate() {
            let is_end = ends.iter().any(|end| end.columns.contains(&at));
            if !is_end && !attributes.values().any(|it| it.column == Some(at)) {
                continue;
            }
            let entries = [
                &relation.schema,
                &relation.name,
                &column.name,
                &column.ty.cast,
            ];
            for (list, entry) in lists.iter_mut().zip(entries) {
                list.push(Some(entry.clone()));
            }
            columns.push(column);
        }
    }

    for row in query(loan, STATISTICS, &lists).await? {
        let ordinal: i64 = get(&row, "at")?;
        let Some(column) = columns.get_mut((ordinal - 1) as usize) else {
            continue;
        };
        column.nulls = get(&row, "nulls")?;
        column.distinct = get(&row, "distinct")?;
        // The values of some types do not come as a plain list, and the planner does without them.
        column.bounds = match get(&row, "bounds") {
            Ok(Some(bounds)) => bounds,
            Ok(None) | Err(_) => Vec::new(),
        };
    }
    Ok(())
}

/// About how many different values a column has.
fn distinct(relation: &Relation, at: usize) -> f64 {
    let column = &relation.columns[at];
    let estimate = match column.distinct {
        0.0 if relation.primary_key == [at] => relation.rows,
        0.0 => relation.rows / ROWS_PER_VALUE,
        ..0.0 => -column.distinct * relation.rows,
        count => count,
    };
    estimate.max(1.0)
}

/// About how many elements a type has. A row with a null at either end is no edge.
pub(crate) fn count(tables: &Tables, id: TypeId) -> u64 {
    let Some(mapped) = tables.by_type.get(&id) else {
        return 0;
    };
    let mut rows = mapped.relation.rows;
    for end in &mapped.ends {
        // The parts of a foreign key tend to be null together.
        let nulls = end
            .columns
            .iter()
            .map(|&at| mapped.relation.columns[at].nulls);
        rows *= 1.0 - nulls.fold(0.0, f64::max);
    }
    rows.round() as u64
}

/// What the planner of the peer with this view is told.
pub(crate) fn statistics(tables: &Tables, view: &View) -> Vec<TypeCensus> {
    let mut all = Vec::new();
    for (&id, mapped) in &tables.by_type {
        let Some(name) = view.appearance(id) else {
            continue;
        };
        let count = count(tables, id);
        let mut attributes = Vec::new();
        for attribute in view.attributes(id).iter() {
            attributes.extend(attribute_statistics(mapped, attribute));
        }
        let mut ends = Vec::new();
        for (end, mapped_end) in view.catalog.info(id).ends.iter().zip(&mapped.ends) {
            let parts = mapped_end.columns.iter();
            let keys: f64 = parts.map(|&at| distinct(&mapped.relation, at)).product();
            let distinct = keys.min(count.max(1) as f64);
            ends.push(EndCensus {
                distinct,
                crowding: count as f64 / distinct,
                shares: even_shares(end, tables, view),
            });
        }
        all.push(TypeCensus {
            name: name.to_owned(),
            count,
            attributes,
            ends,
        });
    }
    all
}

/// Nothing for an attribute without a column.
fn attribute_statistics(mapped: &Mapped, attribute: &Attribute) -> Option<AttributeCensus> {
    let relation = &mapped.relation;
    let at = mapped.attributes.get(&attribute.name)?.column?;
    let column = &relation.columns[at];
    let stride = column.bounds.len().div_ceil(QUANTILES).max(1);
    let mut quantiles = Vec::new();
    for bound in column.bounds.iter().step_by(stride) {
        let text: String = bound.chars().take(QUANTILE_CHARACTERS).collect();
        if let Ok(value) = parse_as(&text, &attribute.value_type) {
            quantiles.push(plain_cell(&value));
        }
    }
    Some(AttributeCensus {
        name: attribute.name.clone(),
        sampled: SAMPLED_ROWS,
        present: 1.0 - column.nulls,
        distinct: distinct(relation, at),
        quantiles,
    })
}

/// The home and the name of each type at an end of an edge, with its share. The catalogue cannot
/// tell how the edges divide among them.
fn even_shares(end: &End, tables: &Tables, view: &View) -> Vec<(String, String, f64)> {
    let with_tables = end
        .types
        .iter()
        .filter(|id| tables.by_type.contains_key(id));
    let names: Vec<&str> = with_tables.filter_map(|id| view.appearance(id)).collect();
    let home = view.catalog.home_name(HomeId::LOCAL);
    let share = 1.0 / names.len() as f64;
    names
        .into_iter()
        .map(|name| (home.into(), name.into(), share))
        .collect()
}
