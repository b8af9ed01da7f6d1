//! Runs a block that writes. It has one clause, and each statement is for all its rows at once.
//!
//! The engine computes the values, on the rows that it has fetched and so locked. The database gets
//! them as parameters. What the database can check is left to it. The rest of what a specification
//! demands is noted in the [`Journal`], and checked before the commit.
//!
//! | File | Job |
//! |---|---|
//! | `set`, `create`, `merge`, `reshape`, `delete` | The clauses. |
//! | `import` | The elements of files. |
//! | `rows`, `links` | Insert and update rows, and set and clear foreign keys. |
//! | `journal` | What an attempt keeps beside the tables, and the checks at its end. |

mod create;
mod delete;
mod import;
mod journal;
mod links;
mod merge;
mod reshape;
mod rows;
mod set;

use std::sync::Arc;

use pleach_schema::TypeSet;

use self::create::Create;
pub(super) use self::journal::Journal;
use self::merge::Merge;
use self::reshape::Reshape;
use self::set::Set;
use super::Source;
use super::reading::{Evaluation, Query, block_of};
use crate::datum::Datum;
use crate::engine::Rows;
use crate::error::{Error, Result, refuse_publicly};
use crate::ir::{Expr, Op, Routine, Var, Variables, View};
use crate::sql::Tables;

pub(super) struct Write {
    /// Nothing if the block is of a shape that tables are never sent.
    clause: Option<Clause>,
    results: Results,
    written_types: TypeSet,
}

/// How the results come from the parameters, followed by what the clause binds.
enum Results {
    At(Vec<usize>),
    /// The block goes on to read, such as a key that the database has generated.
    Read(Box<Query>),
}

enum Clause {
    Create(Create),
    Set(Set),
    Merge(Box<Merge>),
    Reshape(Reshape),
}

/// What the queries of one clause are made from.
#[derive(Clone)]
struct Context<'a> {
    source: &'a Source,
    view: &'a Arc<View>,
    variables: &'a Variables,
    parameters: Vec<Var>,
}

impl Context<'_> {
    /// It runs the operators, and then gives the values.
    fn query(&self, mut ops: Vec<Op>, values: impl IntoIterator<Item = Expr>) -> Query {
        let mut variables = self.variables.clone();
        let mut results = Vec::new();
        for value in values {
            let var = variables.add_unnamed(value.ty.clone());
            ops.push(Op::Let(var, value));
            results.push(var);
        }
        let routine = block_of(&variables, &self.parameters, ops, &results);
        Query::new(self.source, self.view, &routine)
    }
}

impl Write {
    pub(super) fn new(source: &Source, view: &Arc<View>, routine: &Routine) -> Self {
        let mut ops = Vec::new();
        routine.each_op(&mut |op| ops.push(op.clone()));
        let after = ops.split_off(ops.iter().take_while(|op| op.writes()).count());
        let mut context = Context {
            source,
            view,
            variables: &routine.variables,
            parameters: routine.parameters.iter().map(|it| it.var).collect(),
        };
        let creations: Vec<_> = ops.iter().flat_map(Op::creations).cloned().collect();
        let clause = match &ops[..] {
            _ if after.iter().any(Op::writes) => None,
            [Op::Set(assignments)] => Some(Clause::Set(Set::new(&context, assignments))),
            [Op::Merge(merge)] => Some(Clause::Merge(Box::new(Merge::new(&context, merge)))),
            [Op::Reshape(reshape)] => Some(Clause::Reshape(Reshape::new(&context, reshape))),
            all if all.iter().all(|op| matches!(op, Op::Create(_))) => {
                Some(Clause::Create(Create::new(&context, &creations)))
            }
            _ => None,
        };

        context.parameters.extend(ops.iter().flat_map(Op::binds));
        let columns = || routine.columns.iter().map(|(_, value)| value);
        let position = |value: &Expr| {
            context
                .parameters
                .iter()
                .position(|&it| Some(it) == value.as_var())
        };
        let results = match columns().map(position).collect() {
            Some(positions) if after.is_empty() => Results::At(positions),
            _ => Results::Read(Box::new(context.query(after, columns().cloned()))),
        };

        let mut written_types: TypeSet = creations.iter().map(|it| it.type_id).collect();
        for assignment in ops.iter().flat_map(Op::assignments) {
            written_types = written_types.union(&assignment.target.ty.element_types());
        }
        if let [Op::Reshape(reshape)] = &ops[..] {
            written_types = reshape.target.ty.element_types();
        }
        Self {
            clause,
            results,
            written_types,
        }
    }

    pub(super) fn is_merge(&self) -> bool {
        matches!(self.clause, Some(Clause::Merge(_)))
    }

    pub(super) fn explain(&self, tables: &Tables) -> Vec<String> {
        let mut lines = Vec::new();
        if let Some(Clause::Merge(merge)) = &self.clause {
            lines = merge.search.explain(tables);
        }
        for (&id, mapped) in &tables.by_type {
            let table = mapped.relation.sql_name();
            let inserts = match &self.clause {
                Some(Clause::Set(_)) => false,
                Some(Clause::Reshape(reshape)) => reshape.is_copy(),
                _ => mapped.holder.is_none(),
            };
            let verb = if inserts { "INSERT INTO" } else { "UPDATE" };
            if self.written_types.contains(id) {
                lines.push(format!("{verb} {table}, for all rows at once"));
            }
        }
        if let Results::Read(query) = &self.results {
            lines.extend(query.explain(tables));
        }
        lines
    }
}

impl Evaluation<'_> {
    /// Each result has the origin of its parameter row.
    pub(super) async fn write(&mut self, write: &Write, parameters: Rows) -> Result<Rows> {
        let Some(clause) = &write.clause else {
            return Err(Error::internal(
                "tables have been sent several clauses at once",
            ));
        };
        // Within a clause, the origin of a row is the position of its parameter row.
        let numbered = numbered(parameters.iter());
        let bound = match clause {
            Clause::Create(create) => self.create(create, &numbered).await?,
            Clause::Merge(merge) => self.merge(merge, &numbered).await?,
            Clause::Reshape(reshape) => self.reshape(reshape, &numbered).await?,
            Clause::Set(set) => {
                self.set(set, &numbered).await?;
                nothing_for_each(&numbered)
            }
        };

        let mut results = Rows::default();
        for (position, row) in bound.with_origins() {
            let origin = parameters.origins[position as usize];
            let all = [parameters.row(position as usize), row].concat();
            match &write.results {
                Results::At(columns) => {
                    results.push(origin, columns.iter().map(|&at| all[at].clone()))
                }
                Results::Read(_) => results.push(origin, all),
            }
        }
        match &write.results {
            Results::At(_) => Ok(results),
            Results::Read(query) => self.run(query, results).await,
        }
    }

    /// Runs a query that gives one row for each of the [`numbered`] rows, in their order.
    async fn compute(&mut self, query: &Query, rows: &Rows) -> Result<Rows> {
        let computed = self.run(query, rows.clone()).await?;
        let mut sorted: Vec<(u32, &[Datum])> = computed.with_origins().collect();
        sorted.sort_by_key(|&(position, _)| position);
        sorted.dedup_by_key(|&mut (position, _)| position);
        if sorted.len() < rows.len() {
            refuse_publicly!(
                Value,
                "an element has been deleted, and cannot be written to"
            );
        }
        Ok(numbered(sorted.into_iter().map(|(_, row)| row)))
    }
}

/// The rows, each with its position as its origin.
fn numbered<'a>(rows: impl Iterator<Item = &'a [Datum]>) -> Rows {
    let mut all = Rows::default();
    for (position, row) in (0..).zip(rows) {
        all.push(position, row.iter().cloned());
    }
    all
}

fn nothing_for_each(rows: &Rows) -> Rows {
    Rows {
        origins: rows.origins.clone(),
        cells: Vec::new(),
    }
}
