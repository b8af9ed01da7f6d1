//! Runs a statement on the tables: as one `SELECT` as far as that goes, and from there in the
//! engine.
//!
//! The rows that come back become the elements of a graph that lasts for this one evaluation. The
//! engine runs the rest of the statement on that graph, as it would on any other.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::TypeSet;

use super::Source;
use super::fetching::cells;
use super::parameters::{as_text, classify};
use super::translator::{Flat, Translator, set_columns, set_parameters, split_off_lookup};
use crate::compile::{Compiler, shape};
use crate::datum::{Datum, Function};
use crate::engine::instruction::{Callee, Procedure};
use crate::engine::{Answer, Machine, Pause, Reads, Rows, Workspace};
use crate::error::{Error, Result, refuse};
use crate::home::{Progress, Surroundings, advance};
use crate::ir::{Body, Expr, Op, Read, Routine, Type, Var};
use crate::memory::Reservation;
use crate::plans::Subject;
use crate::remote::wire;
use crate::session::Session;
use crate::sql::{Fixed, Given, Translation};
use crate::store::Graph;

/// Parameter rows, and the graph in which their elements have slots.
pub(super) struct Input {
    pub(super) rows: Rows,
    pub(super) graph: Graph,
}

impl Input {
    fn column(&self, position: usize) -> Vec<&Datum> {
        self.rows.iter().map(|row| &row[position]).collect()
    }
}

pub(super) struct Evaluation<'a> {
    pub(super) translator: Translator<'a>,
    pub(super) source: &'a Source,
    pub(super) session: &'a Session,
    /// What has been fetched.
    pub(super) space: Workspace,
    /// The memory of all rows so far, and its share of the budget.
    pub(super) fetched_bytes: usize,
    pub(super) reservation: Reservation,
}

/// One row of a translated statement.
struct Selected {
    /// The number of its parameter row.
    parameter_row: usize,
    /// False for a row that only brings the elements among the parameters.
    is_result: bool,
    /// One for each of the translation's outputs.
    values: Vec<Datum>,
}

/// All that was selected for one parameter row.
struct Group {
    /// The elements among the parameters, now with their attributes.
    elements: Vec<Datum>,
    /// Each is a list.
    rows: Vec<Datum>,
}

fn empty_workspace(translator: &Translator, session: &Session) -> Workspace {
    let counters = session.ledger.with(|ledger| ledger.counters.clone());
    let setup = &session.setup;
    let mut space = session.host.workspace(
        translator.empty_graph(),
        Reads::default(),
        counters,
        setup.seed,
        setup.read_at,
    );
    // Its elements have ids of their own, and must be found by them.
    space.graph.end_private_pages();
    space
}

impl<'a> Evaluation<'a> {
    pub(super) fn new(
        mut translator: Translator<'a>,
        source: &'a Source,
        session: &'a Session,
    ) -> Self {
        let space = empty_workspace(&translator, session);
        translator.now = space
            .environment
            .now
            .map(|now| Fixed::Value(Datum::DateTime(now)));
        Self {
            space,
            translator,
            source,
            session,
            fetched_bytes: 0,
            reservation: Reservation::of(session.host.limits.budget.clone()),
        }
    }

    pub(super) fn empty_workspace(&self) -> Workspace {
        empty_workspace(&self.translator, self.session)
    }

    /// A client's statement. The elements of its rows have all their attributes.
    pub(super) async fn run_for_client(
        &mut self,
        mut statement: Routine,
        arguments: Vec<Datum>,
    ) -> Result<Rows> {
        let mut input = Input {
            rows: Rows::single(arguments),
            graph: self.translator.empty_graph(),
        };
        if let Some(lookup) = split_off_lookup(&mut statement) {
            let rows = self.run(lookup, input).await?;
            let empty = self.empty_workspace();
            input = Input {
                rows,
                graph: std::mem::replace(&mut self.space, empty).graph,
            };
        }

        // A statement that reads `properties` anywhere is given all attributes of what it fetches.
        let may_be_element = |ty: &&Type| ty.elements().is_some() || **ty == Type::Any;
        let shows_elements = statement
            .columns
            .iter()
            .any(|(_, column)| column.ty.parts().iter().any(may_be_element));
        if !shows_elements {
            return self.run(statement, input).await;
        }
        let width = statement.columns.len();
        let no_element = Expr {
            ty: Type::Element(TypeSet::default()),
            ..Expr::null()
        };
        statement.columns.push((
            String::new(),
            no_element.read(Read::Properties, Type::Map(None)),
        ));

        let mut rows = Rows::default();
        for (origin, row) in self.run(statement, input).await?.with_origins() {
            rows.push(origin, row[..width].iter().cloned());
        }
        Ok(rows)
    }

    /// A program may do anything, so it gets all tables. Also returns whether it applied.
    pub(super) async fn run_program(
        &mut self,
        program: &Subject<'_>,
        arguments: &[Datum],
    ) -> Result<(Rows, bool)> {
        self.load_searched(&[], self.translator.view.named())
            .await?;
        let entry = self.translator.compile(&self.space.graph, |compiler| {
            compiler.entry(&program.routine, &program.forms, program.matches)
        })?;
        self.execute(entry.procedure, arguments, Rows::default())
            .await
    }

    /// Runs a statement for each parameter row. Each result has the origin of its parameter row.
    pub(super) async fn run(&mut self, statement: Routine, input: Input) -> Result<Rows> {
        let flat = Flat::of(statement);
        let mut given = Vec::new();
        for (position, parameter) in flat.routine.parameters.iter().enumerate() {
            match classify(parameter, &input.column(position), &input.graph) {
                Some(class) => given.push(class),
                None => return self.run_in_engine(flat, input).await,
            }
        }

        let lists = self.parameter_lists(&flat.routine, &given, &input).await?;
        let translation = self.translator.translate(&flat, &given);
        let selected = self.select(&translation, &lists).await?;

        // Often the `SELECT` is the whole statement.
        let output_of = |var: &Var| {
            translation
                .outputs
                .iter()
                .position(|(output, _)| output == var)
        };
        if translation.rest.is_empty()
            && let Some(outputs) = flat
                .results
                .iter()
                .map(output_of)
                .collect::<Option<Vec<usize>>>()
        {
            let mut rows = Rows::default();
            for row in selected {
                let origin = input.rows.origins[row.parameter_row];
                rows.push(
                    origin,
                    outputs.iter().map(|&output| row.values[output].clone()),
                );
            }
            return Ok(rows);
        }
        self.run_the_rest(flat, &given, translation, selected, &input.rows)
            .await
    }

    /// The parameters of the SQL, each a list with an entry for each parameter row: the row's
    /// number, and then each value. An element takes two lists, for its type and its key.
    async fn parameter_lists(
        &mut self,
        routine: &Routine,
        given: &[Given],
        input: &Input,
    ) -> Result<Vec<Vec<Option<String>>>> {
        let row_numbers = (0..input.rows.len()).map(|row| Some(row.to_string()));
        let mut lists = vec![row_numbers.collect::<Vec<_>>()];
        for (position, (parameter, given)) in routine.parameters.iter().zip(given).enumerate() {
            let values = input.column(position);
            if let Given::Values(_) = given {
                lists.push(values.into_iter().map(as_text).collect());
            } else if let Some(types) = parameter.ty.elements() {
                let id_of = |value: &&Datum| {
                    (!value.is_null()).then(|| input.graph.ident(value.slot()).number)
                };
                let ids: Vec<Option<u64>> = values.iter().map(id_of).collect();
                let mut type_list = Vec::new();
                let mut key_list = Vec::new();
                for (row, found) in self.row_keys(&ids, types).await?.into_iter().enumerate() {
                    // A row with an element that does not exist is asked for under no number, and
                    // so gets no answer.
                    if found.is_none() && ids[row].is_some() {
                        lists[0][row] = None;
                    }
                    type_list.push(
                        found
                            .as_ref()
                            .map(|found| found.type_id.index().to_string()),
                    );
                    key_list.push(found.map(|found| found.key));
                }
                lists.extend([type_list, key_list]);
            }
        }
        Ok(lists)
    }

    async fn select(
        &mut self,
        translation: &Translation,
        lists: &[Vec<Option<String>>],
    ) -> Result<Vec<Selected>> {
        let mut selected = Vec::new();
        for row in self
            .query(&translation.sql, lists, &translation.constants)
            .await?
        {
            let mut cells = cells(&row);
            let Some(parameter_row) = cells
                .next()
                .flatten()
                .and_then(|number| number.parse().ok())
            else {
                continue;
            };
            let is_result = cells.next().flatten().is_some();
            let mut values = Vec::with_capacity(translation.outputs.len());
            for (_, output) in &translation.outputs {
                values.push(self.take(output, &mut cells)?);
            }
            selected.push(Selected {
                parameter_row,
                is_result,
                values,
            });
        }
        Ok(selected)
    }

    /// Has the engine go on from the selected rows. It gets those of each parameter row as one
    /// list, so that it groups and sorts them together.
    async fn run_the_rest(
        &mut self,
        mut flat: Flat,
        given: &[Given],
        translation: Translation,
        selected: Vec<Selected>,
        parameter_rows: &Rows,
    ) -> Result<Rows> {
        let mut groups: BTreeMap<usize, Group> = BTreeMap::new();
        for mut row in selected {
            let own_values = Datum::list(row.values.split_off(translation.parameters))?;
            let group = groups.entry(row.parameter_row).or_insert(Group {
                elements: row.values,
                rows: Vec::new(),
            });
            if row.is_result {
                group.rows.push(own_values);
            }
        }

        // Its parameters are the plain values as they were given, the elements, and that list.
        let plain: Vec<usize> = (0..given.len())
            .filter(|&at| !matches!(given[at], Given::Elements { .. }))
            .collect();
        let mut input = Rows::default();
        for (number, group) in groups {
            let row = parameter_rows.row(number);
            let values = plain.iter().map(|&position| row[position].clone());
            input.push(
                parameter_rows.origins[number],
                values
                    .chain(group.elements)
                    .chain([Datum::list(group.rows)?]),
            );
        }

        let routine = &mut flat.routine;
        let (elements, outputs) = translation.outputs.split_at(translation.parameters);
        let list = routine.variables.add("", Type::list(Type::list(Type::Any)));
        let row = routine.variables.add("", Type::list(Type::Any));
        let mut parameters: Vec<Var> = plain
            .iter()
            .map(|&position| routine.parameters[position].var)
            .collect();
        parameters.extend(elements.iter().map(|&(var, _)| var));
        parameters.push(list);
        set_parameters(routine, parameters);

        flat.ops = vec![Op::Unwind(row, routine.variables.read(list))];
        for (position, &(var, _)) in (0..).zip(outputs) {
            let arguments = vec![
                routine.variables.read(row),
                Expr::constant(Datum::Int(position)),
            ];
            let ty = routine.variables[var].ty.clone();
            flat.ops
                .push(Op::Let(var, Expr::call(Function::Index, arguments, ty)));
        }
        flat.ops.extend(translation.rest);

        self.load_searched(&flat.ops, TypeSet::default()).await?;
        self.run_on_fetched(flat, input).await
    }

    /// For parameters that SQL cannot be given: fetches all that their elements could be.
    async fn run_in_engine(&mut self, flat: Flat, mut input: Input) -> Result<Rows> {
        let mut types = TypeSet::default();
        let mut columns = Vec::new();
        for parameter in &flat.routine.parameters {
            columns.push((
                parameter.name.clone(),
                shape(&parameter.ty, &self.translator.host.layout),
            ));
            for part in parameter.ty.parts() {
                match part {
                    Type::Element(possible) => types = types.union(possible),
                    Type::Any | Type::Map(None) => {
                        types = types.union(&self.translator.view.named())
                    }
                    _ => {}
                }
            }
        }
        self.load_searched(&flat.ops, types).await?;

        // By way of their ids, the stand-ins become the elements that have been fetched.
        let mut rows = Rows::default();
        for frame in wire::frames(0, input.rows.with_origins(), wire::NEWEST, &mut input.graph) {
            wire::decode(&frame, &columns, &mut self.space, &mut rows, Ok)?;
        }
        self.run_on_fetched(flat, rows).await
    }

    async fn run_on_fetched(&mut self, flat: Flat, input: Rows) -> Result<Rows> {
        let Flat {
            mut routine,
            ops,
            results,
        } = flat;
        set_columns(&mut routine, results);
        routine.body = Body::Statement(ops);
        let row_count = input.len().max(1) as f64;
        let block = self.translator.compile(&self.space.graph, |compiler| {
            compiler.block(routine, row_count)
        })?;

        let (output, _) = self.execute(block.procedure, &[], input).await?;
        let mut rows = Rows::default();
        for (origin, row) in output.with_leading_origins() {
            rows.push(origin, row.iter().cloned());
        }
        Ok(rows)
    }

    /// Runs a machine to its end. Also returns whether it applied.
    async fn execute(
        &mut self,
        procedure: Arc<Procedure>,
        arguments: &[Datum],
        input: Rows,
    ) -> Result<(Rows, bool)> {
        let call_bytes = self.session.host.limits.call_bytes;
        let mut machine = Machine::new(procedure, arguments, input, call_bytes);
        let mut all = Rows::default();
        let mut bytes = 0;
        loop {
            let (rows, applied) = match advance(&mut machine, self).await? {
                Progress::Rows(rows) => (rows, None),
                Progress::Done { rows, applied } => (rows, Some(applied)),
                Progress::Stale => return Err(Error::internal("fetched rows have gone stale")),
            };
            bytes += rows.unshared_bytes();
            if bytes > call_bytes {
                refuse!(
                    Limit,
                    "the result needs more than the call's {} MiB of memory",
                    call_bytes >> 20
                );
            }
            all.append(rows);
            if let Some(applied) = applied {
                return Ok((all, applied));
            }
            self.yield_now().await?;
        }
    }
}

impl Surroundings for Evaluation<'_> {
    async fn run(&mut self, machine: &mut Machine) -> Result<Option<Pause>> {
        machine.run(&mut self.space).map(Some)
    }

    fn link(&mut self, callee: Callee) -> Result<Arc<Procedure>> {
        // A routine sees all of its own application, whoever has called it.
        let view = &self.translator.host.module.view;
        let compile = |compiler: Compiler| Compiler { view, ..compiler }.callee(callee);
        self.translator
            .compile(&self.space.graph, compile)
            .map(Arc::new)
    }

    async fn exchange(&mut self) -> Result<Answer> {
        Err(Error::internal("tables have asked for another application"))
    }

    async fn yield_now(&mut self) -> Result<()> {
        self.session.host.yield_now().await;
        Ok(())
    }
}
