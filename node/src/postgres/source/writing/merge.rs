//! `MERGE` of one node or one edge. All rows search at once. Of those that find nothing and look
//! for the same, the first creates it and the others match that.

use indexmap::IndexMap;

use super::create::Create;
use super::set::Set;
use super::{Context, numbered};
use crate::datum::{Datum, Equivalent};
use crate::engine::Rows;
use crate::error::Result;
use crate::ir::{self, Op};
use crate::postgres::source::reading::{Evaluation, Query};

pub(super) struct Merge {
    /// It gives the element.
    pub(super) search: Query,
    /// It gives the ends and the attributes that a row looks for.
    wanted: Query,
    create: Create,
    /// These have the element as a last parameter.
    on_create: Option<Set>,
    on_match: Option<Set>,
}

impl Merge {
    pub(super) fn new(context: &Context, merge: &ir::Merge) -> Self {
        let creation = &merge.creations[0];
        let element = context.variables.read(creation.var);
        let attributes = creation.attributes.iter().map(|(_, value)| value);
        let wanted = creation.ends.iter().chain(attributes).cloned();

        let merge = merge.with_first_values();
        let mut with_element = context.clone();
        with_element.parameters.push(creation.var);
        let set = |assignments: &[ir::Assignment]| {
            (!assignments.is_empty()).then(|| Set::new(&with_element, assignments))
        };
        Self {
            search: context.query(vec![Op::Match(merge.pattern.clone())], [element]),
            wanted: context.query(Vec::new(), wanted),
            create: Create::new(context, &merge.creations),
            on_create: set(&merge.on_create),
            on_match: set(&merge.on_match),
        }
    }
}

/// What one parameter row has come to.
#[derive(Clone, Default)]
struct Outcome {
    elements: Vec<Datum>,
    has_created: bool,
}

impl Evaluation<'_> {
    /// Returns each element that a row has matched or created.
    pub(super) async fn merge(&mut self, merge: &Merge, parameters: &Rows) -> Result<Rows> {
        let mut outcomes = vec![Outcome::default(); parameters.len()];
        for (position, row) in self
            .run(&merge.search, parameters.clone())
            .await?
            .with_origins()
        {
            outcomes[position as usize].elements.push(row[0].clone());
        }
        self.create_missing(merge, parameters, &mut outcomes)
            .await?;

        let mut results = Rows::default();
        let mut created = Rows::default();
        let mut matched = Rows::default();
        for ((position, row), outcome) in parameters.with_origins().zip(outcomes) {
            let rows = if outcome.has_created {
                &mut created
            } else {
                &mut matched
            };
            for element in outcome.elements {
                rows.push(rows.len() as u32, row.iter().chain([&element]).cloned());
                results.push(position, [element]);
            }
        }
        for (set, rows) in [(&merge.on_create, created), (&merge.on_match, matched)] {
            if let Some(set) = set {
                self.set(set, &rows).await?;
            }
        }
        Ok(results)
    }

    async fn create_missing(
        &mut self,
        merge: &Merge,
        parameters: &Rows,
        outcomes: &mut [Outcome],
    ) -> Result<()> {
        let mut missing: Vec<usize> = (0..outcomes.len()).collect();
        missing.retain(|&position| outcomes[position].elements.is_empty());
        let rows_at =
            |positions: &[usize]| numbered(positions.iter().map(|&at| parameters.row(at)));

        // For each of the missing, the position of the row that creates its element among those.
        let mut creators: Vec<usize> = Vec::new();
        let mut sources = Vec::new();
        if missing.len() == 1 {
            creators.push(missing[0]);
            sources.push(0);
        } else {
            let mut known: IndexMap<Equivalent, usize> = IndexMap::new();
            let wanted = self.compute(&merge.wanted, &rows_at(&missing)).await?;
            for (&position, values) in missing.iter().zip(wanted.iter()) {
                let mut source = creators.len();
                // Null equals nothing.
                if !values.iter().any(Datum::is_null) {
                    source = *known.entry(Equivalent(values.into())).or_insert(source);
                }
                if source == creators.len() {
                    creators.push(position);
                }
                sources.push(source);
            }
        }
        if creators.is_empty() {
            return Ok(());
        }

        let created = self.create(&merge.create, &rows_at(&creators)).await?;
        for (position, source) in missing.into_iter().zip(sources) {
            outcomes[position] = Outcome {
                elements: created.row(source).to_vec(),
                has_created: creators[source] == position,
            };
        }
        Ok(())
    }
}
