//! Runs a [`Query`]: as one `SELECT` as far as that goes, and from there in the engine.
//!
//! The rows that come back become the elements of a graph that lasts for this one evaluation. The
//! engine runs the rest of the statement on that graph, as it would on any other.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::iter::successors;
use std::sync::{Arc, OnceLock};

use pleach_schema::TypeSet;
use tokio_postgres::Row;

use super::fetching::cells;
use super::parameters::classify;
use super::query::{Finish, Query, Variant};
use crate::datum::{Datum, Slot};
use crate::engine::instruction::{Callee, Procedure};
use crate::engine::{Answer, Counters, Machine, Pause, Reads, Rows, Workspace};
use crate::error::{Code, Error, Result, refuse};
use crate::home::{Progress, Surroundings, advance};
use crate::postgres::source::statements::{Lists, Statements};
use crate::postgres::source::writing::Journal;
use crate::sql::{Given, Tables, as_text};
use crate::store::Graph;

pub(crate) struct Evaluation<'a> {
    pub(crate) statements: &'a mut Statements,
    pub(crate) journal: &'a mut Journal,
    pub(crate) tables: Arc<Tables>,
    /// What has been fetched.
    pub(crate) space: Workspace,
    /// The key of each element whose number does not tell it.
    pub(super) hashed_keys: HashMap<Slot, String>,
    /// The edges whose ends have been fetched.
    pub(super) attached: HashSet<Slot>,
    /// So a row may now differ from what has been fetched of it.
    pub(crate) has_written: bool,
}

/// A query that is ready to be sent.
pub(crate) struct Bound {
    pub(crate) variant: Arc<Variant>,
    pub(crate) parameters: Rows,
    pub(crate) lists: Lists,
    pub(crate) constants: Vec<String>,
    /// If keys stand for the numbers of the parameter rows.
    by_key: Option<OnceLock<RowsByKey>>,
}

struct RowsByKey {
    first: HashMap<String, usize>,
    /// For each row, the next that has the same key.
    next: Vec<Option<usize>>,
}

impl Bound {
    /// The parameter rows that the first cell of a result stands for.
    fn rows_named<'b>(&'b self, name: &str) -> impl Iterator<Item = usize> + use<'b> {
        // It is made only now, while the database is busy with later rows.
        let by_key = self.by_key.as_ref();
        let by_key = by_key.map(|it| it.get_or_init(|| rows_by_key(&self.lists[0])));
        let first = match by_key {
            Some(rows) => rows.first.get(name).copied(),
            None => name.parse().ok(),
        };
        successors(first, move |&row| by_key?.next[row])
    }

    pub(crate) fn needs_no_engine(&self) -> bool {
        matches!(self.variant.finish, Finish::Outputs(_))
    }
    /// Whether its rows are best fetched in parts, and another evaluation can finish each.
    pub(crate) fn streams(&self) -> bool {
        let mut needs_elements = false;
        if let Finish::Engine { plain, .. } = &self.variant.finish {
            for row in self.parameters.iter() {
                for &position in plain {
                    row[position].each_slot(&mut |_| needs_elements = true);
                }
            }
        }
        self.variant.streams && !needs_elements
    }
}

/// All that was selected for one parameter row.
struct Group {
    /// The elements among the parameters, now with their attributes.
    elements: Vec<Datum>,
    /// Each is a list.
    rows: Vec<Datum>,
}

fn empty_workspace(statements: &Statements) -> Workspace {
    let source = &statements.source;
    let graph = Graph::new(source.layout.clone());
    let counters = Arc::new(Counters::for_keys(source.layout.keys.len()));
    let no_seed = 0;
    let now = statements.terms.now;
    let mut space = source
        .host
        .workspace(graph, Reads::default(), counters, no_seed, now);
    // Its elements have ids of their own, and must be found by them.
    space.graph.end_private_pages();
    space
}

impl<'a> Evaluation<'a> {
    pub(crate) fn new(statements: &'a mut Statements, journal: &'a mut Journal) -> Self {
        statements.forget_fetched();
        Self {
            tables: journal.tables(&statements.source),
            space: empty_workspace(statements),
            hashed_keys: HashMap::new(),
            attached: HashSet::new(),
            has_written: false,
            statements,
            journal,
        }
    }

    /// Runs a query for each parameter row. Each result has the origin of its parameter row.
    pub(crate) async fn run(&mut self, query: &Query, parameters: Rows) -> Result<Rows> {
        if parameters.is_empty() {
            return Ok(parameters);
        }
        if self.is_given_gone(&parameters) {
            return Box::pin(self.run_with_gone(query, parameters)).await;
        }
        if !query.needs_tables() {
            let procedure = query.in_engine(&self.statements.source)?;
            return self.execute(procedure, parameters).await;
        }
        let bound = self.bind(query, parameters).await?;
        self.run_bound(&bound).await
    }

    pub(crate) async fn run_bound(&mut self, bound: &Bound) -> Result<Rows> {
        let selected = self.statements.select(bound, &self.tables).await?;
        self.finish(bound, selected).await
    }

    pub(crate) async fn bind(&mut self, mut query: &Query, mut parameters: Rows) -> Result<Bound> {
        let source = self.statements.source.clone();
        if let Some(hoisted) = &query.hoisted {
            let procedure = hoisted.parameters.in_engine(&source)?;
            match self.execute(procedure, parameters.clone()).await {
                Ok(extended) => {
                    query = &hoisted.query;
                    parameters = extended;
                }
                // The statement may never come to the value that has failed.
                Err(error) if error.cause() == Code::Value => {}
                Err(error) => return Err(error),
            }
        }

        let column = |position: usize| {
            parameters
                .iter()
                .map(|row| &row[position])
                .collect::<Vec<_>>()
        };
        let mut all_given = Vec::new();
        for (position, parameter) in query.routine.parameters.iter().enumerate() {
            all_given.push(classify(parameter, &column(position), &self.space.graph));
        }
        // A lock repeats the conditions on its row, which would be slow with a long `= ANY`.
        let locks = self.statements.locks_rows();
        let mut only_elements = None;
        if !locks {
            only_elements = Given::single_out(&mut all_given, &query.routine, &self.tables);
        }

        let mut by_key = None;
        let mut lists: Lists = Vec::new();
        if let Some(position) = only_elements {
            let key_of = |row: &[Datum]| Some(self.row_of(row[position].slot())?.key);
            lists.push(parameters.iter().map(key_of).collect());
            by_key = Some(OnceLock::new());
        } else {
            lists.push(
                (0..parameters.len())
                    .map(|row| Some(row.to_string()))
                    .collect(),
            );
        }
        for (position, given) in all_given.iter().enumerate() {
            match given {
                Given::Values(_) if by_key.is_some() => {
                    lists.push(vec![as_text(&parameters.row(0)[position])])
                }
                Given::Values(_) => lists.push(column(position).into_iter().map(as_text).collect()),
                Given::Elements { .. } | Given::Keys => {
                    lists.extend(self.types_and_keys(&column(position)))
                }
                Given::OnlyElements | Given::Opaque => {}
            }
        }
        let mut translation = query.translate(&self.tables, &all_given, None);
        Ok(Bound {
            constants: std::mem::take(&mut translation.constants),
            variant: query.variant(&source, &self.tables, &all_given, translation, locks)?,
            parameters,
            lists,
            by_key,
        })
    }

    fn types_and_keys(&self, elements: &[&Datum]) -> [Vec<Option<String>>; 2] {
        let mut types = Vec::with_capacity(elements.len());
        let mut keys = Vec::with_capacity(elements.len());
        for element in elements {
            let row = self.row_of(element.slot());
            types.push(row.as_ref().map(|row| row.type_id.index().to_string()));
            keys.push(row.map(|row| row.key));
        }
        [types, keys]
    }

    /// Turns some or all of the selected rows into results.
    pub(crate) async fn finish(&mut self, bound: &Bound, selected: Vec<Row>) -> Result<Rows> {
        let translation = &bound.variant.translation;
        let mut results = Rows::default();
        let mut groups: BTreeMap<usize, Group> = BTreeMap::new();
        let mut values = Vec::new();
        for row in selected {
            let mut cells = cells(&row);
            let name = cells.next().flatten().unwrap_or_default();
            // A row that is no result only brings the elements among the parameters.
            let is_result = cells.next().flatten().is_some();
            values.clear();
            for (_, output) in &translation.outputs {
                values.push(self.take(output, &mut cells)?);
            }

            for number in bound.rows_named(name) {
                if let Finish::Outputs(outputs) = &bound.variant.finish {
                    let columns = outputs.iter().map(|&output| values[output].clone());
                    results.push(bound.parameters.origins[number], columns);
                    continue;
                }
                let (elements, own_values) = values.split_at(translation.parameters);
                let group = groups.entry(number).or_insert_with(|| Group {
                    elements: elements.to_vec(),
                    rows: Vec::new(),
                });
                if is_result {
                    group.rows.push(Datum::list(own_values.to_vec())?);
                }
            }
        }

        match &bound.variant.finish {
            Finish::Outputs(_) => Ok(results),
            Finish::Engine {
                procedure,
                plain,
                searched,
            } => {
                let input = input_of(groups, &bound.parameters, plain)?;
                self.run_the_rest(procedure.clone(), input, searched).await
            }
        }
    }

    async fn run_the_rest(
        &mut self,
        procedure: Arc<Procedure>,
        input: Rows,
        searched: &TypeSet,
    ) -> Result<Rows> {
        for type_id in searched.iter() {
            self.load_type(type_id).await?;
        }
        self.execute(procedure, input).await
    }

    /// Runs the plan of a block to its end.
    pub(super) async fn execute(&mut self, procedure: Arc<Procedure>, input: Rows) -> Result<Rows> {
        let call_bytes = self.statements.source.host.limits.call_bytes;
        let mut machine = Machine::new(procedure, &[], input, call_bytes);
        let mut all = Rows::default();
        let mut bytes = 0;
        loop {
            let progress = advance(&mut machine, self).await?;
            let (Progress::Rows(rows) | Progress::Done { rows, .. }) = &progress else {
                return Err(Error::internal("fetched rows have gone stale"));
            };
            bytes += rows.unshared_bytes();
            if bytes > call_bytes {
                refuse!(
                    Limit,
                    "the result needs more than the call's {} MiB of memory",
                    call_bytes >> 20
                );
            }
            for (origin, row) in rows.with_leading_origins() {
                all.push(origin, row.iter().cloned());
            }
            if let Progress::Done { .. } = progress {
                return Ok(all);
            }
            self.yield_now().await?;
        }
    }
}

fn rows_by_key(keys: &[Option<String>]) -> RowsByKey {
    let mut rows = RowsByKey {
        first: HashMap::with_capacity(keys.len()),
        next: vec![None; keys.len()],
    };
    for (row, key) in keys.iter().enumerate().rev() {
        if let Some(key) = key {
            rows.next[row] = rows.first.insert(key.clone(), row);
        }
    }
    rows
}

/// The engine gets the rows of each parameter row as one list, so that it can group and sort them.
fn input_of(groups: BTreeMap<usize, Group>, parameters: &Rows, plain: &[usize]) -> Result<Rows> {
    let mut input = Rows::default();
    for (number, group) in groups {
        let row = parameters.row(number);
        let values = plain.iter().map(|&position| row[position].clone());
        let selected = Datum::list(group.rows)?;
        input.push(
            parameters.origins[number],
            values.chain(group.elements).chain([selected]),
        );
    }
    Ok(input)
}

impl Surroundings for Evaluation<'_> {
    async fn run(&mut self, machine: &mut Machine) -> Result<Option<Pause>> {
        machine.run(&mut self.space).map(Some)
    }

    fn link(&mut self, _: Callee) -> Result<Arc<Procedure>> {
        Err(Error::internal("a block for tables has called a routine"))
    }

    async fn exchange(&mut self) -> Result<Answer> {
        Err(Error::internal("tables have asked for another application"))
    }

    async fn yield_now(&mut self) -> Result<()> {
        self.statements.source.host.yield_now().await;
        Ok(())
    }
}
