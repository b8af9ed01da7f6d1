//! Runs a statement on the tables: as one `SELECT` as far as that goes, and from there in the
//! engine.

use std::collections::BTreeSet;
use std::sync::Arc;

use pleach_planner::Strategy;
use pleach_schema::{HomeId, TypeSet, Value};

use super::fetching::cells;
use super::source::Source;
use crate::commit::coordinating::Job;
use crate::compile::{Compiler, Form};
use crate::datum::{Datum, Function, GONE};
use crate::engine::instruction::Procedure;
use crate::engine::{Machine, Pause, Reads, Rows, Workspace};
use crate::error::{Error, Result, refuse};
use crate::home::run::Run;
use crate::ir::{Body, Expr, Matches, Op, Parameter, Routine, Type, Usage, Var, View};
use crate::memory::Reservation;
use crate::model::{Outcome, Request};
use crate::plans::cache::Planning;
use crate::runtime::node::Node;
use crate::session::state::Session;
use crate::sql::{Given, Tables, Translation, translate};
use crate::store::Graph;

/// Parameter rows, and the graph in which their elements have slots.
pub(super) struct Input {
    pub(super) rows: Rows,
    pub(super) graph: Graph,
}

pub(super) struct Evaluation<'a> {
    pub(super) node: &'a Node,
    pub(super) session: &'a Session,
    pub(super) source: &'a Source,
    pub(super) tables: Arc<Tables>,
    pub(super) view: &'a View,
    pub(super) routines: &'a [Routine],
    /// What has been fetched.
    pub(super) space: Workspace,
    /// The memory of all rows so far, and its share of the budget.
    pub(super) fetched_bytes: usize,
    pub(super) room: Reservation,
}

fn workspace(node: &Node, session: &Session) -> Workspace {
    let counters = node.ledger(|ledger| ledger.counters.clone());
    let mut space = Workspace::new(
        Graph::new(node.layout.clone()),
        Reads::default(),
        counters,
        session.seed,
    );
    space.graph.set_private(false);
    space.now = pleach_schema::DateTime::from_micros((session.read_at / 1000) as i64);
    space.functions = node.functions.clone();
    space
}

impl<'a> Run<'a> {
    pub(super) fn evaluation<'e>(
        &self,
        source: &'e Source,
        view: &'e View,
        routines: &'e [Routine],
    ) -> Evaluation<'e>
    where
        'a: 'e,
    {
        Evaluation {
            node: self.node,
            session: self.session,
            source,
            tables: source.tables(),
            view,
            routines,
            space: workspace(self.node, self.session),
            fetched_bytes: 0,
            room: Reservation::of(self.node.budget.clone()),
        }
    }
}

/// Takes the operators out of a statement, with a variable for each of its columns.
fn flatten(routine: &mut Routine) -> (Vec<Op>, Vec<Var>) {
    routine.loosen(false);
    let (mut ops, mut results) = (Vec::new(), Vec::new());
    routine.each_op(&mut |op| ops.push(op.clone()));
    for (name, value) in std::mem::take(&mut routine.columns) {
        results.push(routine.variables.add(&name, value.ty.clone()));
        ops.push(Op::Let(results[results.len() - 1], value));
    }
    (ops, results)
}

/// A value as PostgreSQL reads it.
fn literal(value: &Datum) -> Option<String> {
    let item = |it: &Datum| {
        literal(it).map_or("NULL".into(), |text| {
            format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
        })
    };
    match value {
        Datum::Null => None,
        Datum::List(items) => Some(format!(
            "{{{}}}",
            items.iter().map(item).collect::<Vec<_>>().join(",")
        )),
        other => Some(other.to_string()),
    }
}

impl Evaluation<'_> {
    pub(super) fn fresh(&self) -> Workspace {
        workspace(self.node, self.session)
    }

    /// The SQL of a block, and what the engine does after it.
    pub(super) fn explain(&self, mut routine: Routine) -> Vec<String> {
        let ((ops, results), given) = (
            flatten(&mut routine),
            Vec::from_iter(routine.parameters.iter().map(|it| Given::of_type(&it.ty))),
        );
        let Translation { sql, rest, .. } = translate(
            &self.tables,
            &self.view.catalog,
            &routine,
            &ops,
            &given,
            &results,
        );
        let names = crate::ir::Printer::names(&routine.variables);
        let printer = crate::ir::Printer::new(
            &self.view.catalog,
            self.routines,
            &names,
            Some(HomeId::LOCAL),
        );
        let whole: Vec<&str> = self
            .searched(&rest, TypeSet::default())
            .iter()
            .filter_map(|id| self.view.appearance(id))
            .collect();
        let whole =
            (!whole.is_empty()).then(|| format!("then it fetches all of {}", whole.join(", ")));
        sql.lines()
            .map(str::to_owned)
            .chain(whole)
            .chain(
                rest.iter()
                    .map(|op| format!("then, in the engine: {}", printer.op(op))),
            )
            .collect()
    }

    /// What SQL is told of a parameter, or nothing if it holds elements in a way that only the
    /// engine can follow.
    fn given<'d>(
        parameter: &Parameter,
        values: impl Iterator<Item = &'d Datum> + Clone,
        graph: &Graph,
    ) -> Option<Given> {
        let (mut has_elements, mut are_own) = (false, true);
        values.clone().for_each(|value| {
            value.each_slot(&mut |slot| {
                (has_elements, are_own) = (
                    true,
                    are_own && slot != GONE && graph.home(slot) == HomeId::LOCAL,
                )
            })
        });
        if parameter.ty.elements().is_some() {
            let are_plain = values
                .clone()
                .all(|value| matches!(value, Datum::Null | Datum::Element(_)));
            return (are_own && are_plain)
                .then(|| Given::Elements(values.clone().any(Datum::is_null)));
        }
        let ty = if parameter.ty == Type::Any {
            values
                .clone()
                .fold(Type::Null, |all, it| all.unify(&Type::of(it)))
        } else {
            parameter.ty.clone()
        };
        // PostgreSQL has no character zero, and no year zero or below.
        let can_be_sent = |value: &Datum| match value {
            Datum::Date(_) | Datum::DateTime(_) => !value.to_string().starts_with(['-', '+', '0']),
            Datum::Text(_) | Datum::List(_) => {
                !literal(value).is_some_and(|text| text.contains('\0'))
            }
            _ => true,
        };
        (!has_elements).then(|| {
            if values.clone().all(can_be_sent) {
                Given::of_type(&ty)
            } else {
                Given::Opaque
            }
        })
    }

    /// Each result has the origin of its parameter row.
    pub(super) async fn run(&mut self, mut routine: Routine, input: Input) -> Result<Rows> {
        let (ops, results) = flatten(&mut routine);
        let column = |at: usize| {
            (0..input.rows.len())
                .map(|row| input.rows.row(row))
                .map(move |row| &row[at])
        };
        let given = routine
            .parameters
            .iter()
            .enumerate()
            .map(|(at, it)| Self::given(it, column(at), &input.graph));
        let Some(given) = given.collect::<Option<Vec<_>>>() else {
            return self.run_in_engine(routine, ops, &results, input).await;
        };
        let mut lists = vec![
            (0..input.rows.len())
                .map(|row| Some(row.to_string()))
                .collect::<Vec<_>>(),
        ];
        for (at, (parameter, given)) in routine.parameters.iter().zip(&given).enumerate() {
            if let Given::Values(_) = given {
                lists.push(column(at).map(literal).collect());
            } else if let Some(types) = parameter.ty.elements() {
                let number = |value: &Datum| {
                    (!value.is_null()).then(|| input.graph.ident(value.slot()).number)
                };
                let numbers: Vec<Option<u64>> = column(at).map(number).collect();
                let rows = self.rows_of(&numbers, types).await?;
                // The row of an element that does not exist is asked for under a number that no
                // answer has.
                for (position, _) in rows
                    .iter()
                    .enumerate()
                    .filter(|(at, row)| row.is_none() && numbers[*at].is_some())
                {
                    lists[0][position] = None;
                }
                lists.push(
                    rows.iter()
                        .map(|row| Some(row.as_ref()?.0.index().to_string()))
                        .collect(),
                );
                lists.push(rows.into_iter().map(|row| Some(row?.1)).collect());
            }
        }
        let translation = translate(
            &self.tables,
            &self.view.catalog,
            &routine,
            &ops,
            &given,
            &results,
        );
        let Translation {
            outputs,
            parameters,
            rest,
            ..
        } = &translation;
        let passed: Vec<usize> = (0..given.len())
            .filter(|&at| !matches!(given[at], Given::Elements(_)))
            .collect();
        let place = |var: &Var| outputs.iter().position(|output| output.0 == *var);
        let direct = results
            .iter()
            .map(place)
            .collect::<Option<Vec<_>>>()
            .filter(|_| rest.is_empty());
        let (mut found, mut groups) = (
            Rows::default(),
            std::collections::BTreeMap::<usize, (Vec<Datum>, Vec<Datum>)>::new(),
        );
        for row in self
            .query(&translation.sql, &lists, &translation.constants)
            .await?
        {
            let mut cells = cells(&row);
            let (Some(at), is_result) = (
                cells
                    .next()
                    .flatten()
                    .and_then(|it| it.parse::<usize>().ok()),
                cells.next().flatten().is_some(),
            ) else {
                continue;
            };
            let mut values = outputs
                .iter()
                .map(|output| self.take(&output.1, &mut cells))
                .collect::<Result<Vec<_>>>()?;
            if let Some(places) = &direct {
                found.push(
                    input.rows.origins[at],
                    places.iter().map(|&place| values[place].clone()),
                );
                continue;
            }
            let own = Datum::list(values.split_off(*parameters))?;
            groups
                .entry(at)
                .or_insert((values, Vec::new()))
                .1
                .extend(is_result.then_some(own));
        }
        if direct.is_some() {
            return Ok(found);
        }
        // The engine gets the rows of each parameter row as one list, so that it groups and sorts
        // them together.
        for (at, (elements, rows)) in groups {
            let values = passed
                .iter()
                .map(|&column| input.rows.row(at)[column].clone());
            found.push(
                input.rows.origins[at],
                values.chain(elements).chain([Datum::list(rows)?]),
            );
        }
        let [list, row] = [Type::list(Type::list(Type::Any)), Type::list(Type::Any)]
            .map(|ty| routine.variables.add("", ty));
        let item = |(at, (var, _)): (i64, &(Var, _))| {
            let args = vec![routine.variables.read(row), Expr::constant(Datum::Int(at))];
            Op::Let(
                *var,
                Expr::call(Function::Index, args, routine.variables[*var].ty.clone()),
            )
        };
        let unpacked = [Op::Unwind(row, routine.variables.read(list))]
            .into_iter()
            .chain((0..).zip(&outputs[*parameters..]).map(item));
        let ops: Vec<Op> = unpacked.chain(rest.iter().cloned()).collect();
        let vars = passed
            .iter()
            .map(|&at| routine.parameters[at].var)
            .chain(outputs[..*parameters].iter().map(|it| it.0))
            .chain([list]);
        routine.parameters = vars
            .map(|var| Parameter {
                name: String::new(),
                var,
                ty: routine.variables[var].ty.clone(),
                default: None,
            })
            .collect();
        self.load(&self.searched(&ops, TypeSet::default())).await?;
        self.finish(routine, ops, &results, found).await
    }

    async fn run_in_engine(
        &mut self,
        routine: Routine,
        ops: Vec<Op>,
        results: &[Var],
        mut input: Input,
    ) -> Result<Rows> {
        let parts = routine.parameters.iter().flat_map(|it| it.ty.parts());
        let types = parts.fold(TypeSet::default(), |all, ty| match ty {
            Type::Element(types) => all.union(types),
            Type::Any | Type::Map(None) => all.union(&self.view.named()),
            _ => all,
        });
        self.load(&self.searched(&ops, types)).await?;
        let columns: Vec<_> = routine
            .parameters
            .iter()
            .map(|it| {
                (
                    it.name.clone(),
                    crate::compile::shape(&it.ty, &self.node.layout),
                )
            })
            .collect();
        let mut rows = Rows::default();
        for frame in crate::remote::wire::frames(
            0,
            input.rows.origins.iter().copied().zip(input.rows.iter()),
            crate::remote::wire::NEWEST,
            &mut input.graph,
        ) {
            crate::remote::wire::decode(&frame, &columns, &mut self.space, &mut rows, Ok)?;
        }
        self.finish(routine, ops, results, rows).await
    }

    fn compile<T>(&self, work: impl FnOnce(Compiler) -> Result<T>) -> Result<T> {
        let planning = Planning {
            view: self.view,
            ..self.node.planning(Strategy::Auto, &self.space.graph)
        };
        self.node.compile(planning, |compiler| {
            work(Compiler {
                routines: self.routines,
                ..compiler
            })
        })
    }

    async fn finish(
        &mut self,
        mut routine: Routine,
        ops: Vec<Op>,
        results: &[Var],
        input: Rows,
    ) -> Result<Rows> {
        routine.columns = results
            .iter()
            .map(|&var| (String::new(), routine.variables.read(var)))
            .collect();
        routine.body = Body::Statement(ops);
        let block = self.compile(|compiler| compiler.block(routine, input.len().max(1) as f64))?;
        let (numbered, mut rows) = (
            self.execute(block.procedure, &[], input).await?.0,
            Rows::default(),
        );
        for row in numbered.iter() {
            rows.push(
                if let Datum::Int(origin) = row[0] {
                    origin as u32
                } else {
                    0
                },
                row[1..].iter().cloned(),
            );
        }
        Ok(rows)
    }

    /// Also returns whether it applied.
    async fn execute(
        &mut self,
        procedure: Arc<Procedure>,
        arguments: &[Datum],
        input: Rows,
    ) -> Result<(Rows, bool)> {
        let (mut machine, mut all, mut bytes) = (
            Machine::new(procedure, arguments, input, self.node.call_bytes),
            Rows::default(),
            0,
        );
        loop {
            let pause = machine.run(&mut self.space)?;
            let rows = machine.take_rows();
            bytes += rows.cells.iter().map(Datum::bytes).sum::<usize>();
            all.origins.extend(rows.origins);
            all.cells.extend(rows.cells);
            match pause {
                _ if bytes > self.node.call_bytes => refuse!(
                    Limit,
                    "the result needs more than the call's {} MiB of memory",
                    self.node.call_bytes >> 20
                ),
                Pause::Done { applied } => return Ok((all, applied)),
                Pause::Link(callee) => {
                    let compile = |compiler: Compiler| {
                        Compiler {
                            view: &self.node.module.view,
                            ..compiler
                        }
                        .callee(callee)
                    };
                    machine.link(callee, Arc::new(self.compile(compile)?));
                }
                Pause::Fuel | Pause::Rows => tokio::task::yield_now().await,
                Pause::Exchange | Pause::More(_) => {
                    return Err(Error::internal("tables have asked for another application"));
                }
            }
        }
    }
}

/// A client's call at the source itself.
pub(crate) struct Query<'a>(pub(crate) &'a Source, pub(crate) &'a Request);

impl Query<'_> {
    /// The routine as one statement that starts from the arguments as they are given, unless it is
    /// a program.
    fn statement(
        evaluation: &Evaluation,
        routine: &Routine,
        forms: &[Form],
        matches: Matches,
    ) -> Result<Option<Routine>> {
        let mut routine =
            evaluation.compile(|compiler| Ok(compiler.entry_routine(routine, forms, matches).0))?;
        let first = (matches != Matches::All).then(|| Op::Slice {
            skip: None,
            limit: Some(Expr::constant(Datum::Int(1))),
        });
        routine.body = Body::Statement(match &routine.body {
            Body::Statement(ops) => ops.clone(),
            Body::Rule(search, rewrite) => search
                .iter()
                .cloned()
                .chain(first)
                .chain(rewrite.iter().cloned())
                .collect(),
            _ => return Ok(None),
        });
        Ok(Some(routine))
    }
}

impl Job for Query<'_> {
    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        let (node, request) = (run.node, self.1);
        let ((entry, arguments), (routine, forms, matches)) =
            (node.entry_of(request)?, node.subject(request, Form::Plain)?);
        let mut evaluation = run.evaluation(self.0, &node.module.view, &node.module.routines);
        let (rows, applied) = match Self::statement(&evaluation, &routine, &forms, matches)? {
            Some(mut statement) => {
                let mut input = Input {
                    rows: Rows {
                        origins: vec![0],
                        cells: arguments,
                    },
                    graph: evaluation.fresh().graph,
                };
                if let Some(lookup) = split_off_lookup(&mut statement) {
                    let rows = evaluation.run(lookup, input).await?;
                    let fresh = evaluation.fresh();
                    input = Input {
                        rows,
                        graph: std::mem::replace(&mut evaluation.space, fresh).graph,
                    };
                }
                // Elements are shown with all their attributes.
                let shown = statement.columns.iter().filter(|it| {
                    it.1.ty
                        .parts()
                        .iter()
                        .any(|ty| ty.elements().is_some() || **ty == Type::Any)
                });
                let (width, wanted) = (statement.columns.len(), shown.count() > 0);
                let null = Expr {
                    ty: Type::Element(TypeSet::default()),
                    ..Expr::null()
                };
                statement.columns.extend(wanted.then(|| {
                    (
                        String::new(),
                        null.read(crate::ir::Read::Properties, Type::Map(None)),
                    )
                }));
                let found = evaluation.run(statement, input).await?;
                let rows = Rows {
                    origins: found.origins.clone(),
                    cells: found
                        .iter()
                        .flat_map(|row| &row[..width])
                        .cloned()
                        .collect(),
                };
                let applied = !rows.is_empty() || !matches!(routine.body, Body::Rule(..));
                (rows, applied)
            }
            None => {
                evaluation
                    .load(&evaluation.searched(&[], node.module.view.named()))
                    .await?;
                let entry =
                    evaluation.compile(|compiler| compiler.entry(&routine, &forms, matches))?;
                evaluation
                    .execute(entry.procedure, &arguments, Rows::default())
                    .await?
            }
        };
        run.session.state().space = Some(evaluation.space);
        let rows: Vec<Vec<Value>> = if entry.columns.is_empty() {
            Vec::new()
        } else {
            run.publish(entry.columns.len(), &[], &rows).await?
        };
        Ok(Outcome {
            applied,
            columns: entry.columns.clone(),
            rows,
            ..Outcome::default()
        })
    }
}

/// Takes out the operators that find the elements of arguments. They give one row, which the rest
/// has as parameters.
fn split_off_lookup(statement: &mut Routine) -> Option<Routine> {
    let Body::Statement(ops) = &mut statement.body else {
        return None;
    };
    let mut requires = false;
    ops.iter()
        .for_each(|op| op.visit(&mut |op| requires |= matches!(op, Op::Require { .. })));
    let end = ops
        .iter()
        .position(|op| matches!(op, Op::Slice { .. }))
        .filter(|_| requires)?;
    let mut lookup: Vec<Op> = ops.drain(..=end).collect();
    lookup.sort_by_key(|op| {
        [
            matches!(op, Op::Slice { .. }),
            matches!(op, Op::Require { .. }),
        ]
    });
    let mut usage = Usage::of(&*ops);
    statement
        .columns
        .iter()
        .for_each(|column| usage.expr(&column.1));
    let bound: BTreeSet<Var> = statement
        .parameters
        .iter()
        .map(|it| it.var)
        .chain(lookup.iter().flat_map(Op::binds))
        .filter(|&it| usage.uses(it))
        .collect();
    let columns = bound
        .iter()
        .map(|&var| (String::new(), statement.variables.read(var)))
        .collect();
    let first = Routine {
        body: Body::Statement(lookup),
        columns,
        ..statement.clone()
    };
    statement.parameters = bound
        .into_iter()
        .map(|var| Parameter {
            name: String::new(),
            var,
            ty: first.variables[var].ty.clone(),
            default: None,
        })
        .collect();
    Some(first)
}

impl Node {
    pub(crate) async fn explain_on_tables(
        self: &Arc<Self>,
        source: &Source,
        request: &Request,
    ) -> Result<Vec<String>> {
        struct Explain<'a>(Query<'a>);
        impl Job for Explain<'_> {
            async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
                let (routine, forms, matches) = run.node.subject(self.0.1, Form::Key)?;
                let evaluation =
                    run.evaluation(self.0.0, &run.node.module.view, &run.node.module.routines);
                let lines = match Query::statement(&evaluation, &routine, &forms, matches)? {
                    Some(mut statement) => {
                        split_off_lookup(&mut statement);
                        evaluation.explain(statement)
                    }
                    None => vec!["a program fetches all tables, and runs in the engine".into()],
                };
                Ok(Outcome {
                    columns: lines,
                    ..Outcome::default()
                })
            }
        }
        Ok(self
            .transact(&Explain(Query(source, request)), &Default::default())
            .await?
            .columns)
    }
}
