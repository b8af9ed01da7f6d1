//! All that a call may rightly do. Where several matches or orders of rows are legal, any is
//! accepted.

use std::cell::Cell;
use std::collections::BTreeSet;

use pleach_node::{Error, ErrorKind, Outcome, Request, Value};
use rand::SeedableRng;
use rand::seq::SliceRandom;

use super::graph::Graph;
use super::interpret::{Interpreter, Row, Stop};
use super::program::{End, Runner, Step};
use super::schema::Schema;
use super::syntax::{Clause, Val, text};
use super::value::COLOURS;
use crate::cluster::{Cluster, show};

/// With more rows than this, their orders are not all tried.
const PERMUTED_ROWS: usize = 4;
/// In a sample of orders, the most rows that each get to be the first and the last.
const ROTATED_ROWS: usize = 64;
const SHUFFLES: usize = 40;
/// The patterns and rows that are tried for one call, before it is given up.
const BUDGET: u32 = 15_000;

/// A name, and the type of an element or nothing for an integer.
pub type Parameter = (String, Option<usize>);

#[derive(Clone, Debug)]
pub struct Call {
    pub caller: usize,
    pub clauses: Vec<Clause>,
    /// For a rule, its name and its parameters, each with its type.
    pub rule: Option<(String, Vec<Parameter>)>,
    /// An integer, or the key of an element, for each parameter.
    pub arguments: Vec<i64>,
    /// A program has this in place of clauses.
    pub program: Option<Step>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Answer {
    Rows(Vec<String>),
    NotApplied,
    Refused,
    UnknownKey,
}

/// What is known of the outcomes of a call, each an answer with the graph after it.
#[derive(Debug)]
pub enum Verdict {
    /// Every legal outcome.
    All(Vec<(Answer, Graph)>),
    /// It writes for too many rows to try all their orders. Those of a sample all end alike, so any
    /// other is taken to.
    Sampled(Vec<(Answer, Graph)>),
    /// The orders of the sample end differently, so others may too. These are legal, and need not
    /// be all.
    DependsOnOrder(Vec<(Answer, Graph)>),
    /// The interpreter has run out of its budget.
    Unknown,
}

/// How a call can end before its commit.
struct Ends {
    ends: Vec<(Answer, Graph)>,
    is_sample: bool,
}

/// What to do with a write for more rows than can be permuted.
#[derive(Clone, Copy, PartialEq)]
enum ManyRows {
    GiveUp,
    Sample,
}

impl Call {
    pub fn statement(caller: usize, clauses: Vec<Clause>) -> Self {
        Self {
            caller,
            clauses,
            rule: None,
            arguments: Vec::new(),
            program: None,
        }
    }

    pub fn app(&self) -> String {
        format!("A{}", self.caller)
    }

    pub fn name(&self) -> &str {
        self.rule.as_ref().map_or("", |rule| &rule.0)
    }

    pub fn writes(&self) -> bool {
        self.program.is_some() || self.clauses.iter().any(Clause::writes)
    }

    pub fn text(&self) -> String {
        let Some(program) = &self.program else {
            return text(&self.clauses);
        };
        program
            .rules()
            .iter()
            .map(|rule| format!("A{}: {}", rule.caller, rule.declaration()))
            .chain([self.declaration()])
            .collect()
    }

    pub fn declaration(&self) -> String {
        let Some((name, parameters)) = &self.rule else {
            return String::new();
        };
        if let Some(program) = &self.program {
            return format!(
                "program {name}(first: Int) {{ let r = first; {program}; return r }}\n"
            );
        }
        let parameters: Vec<String> = parameters
            .iter()
            .map(|(name, ty)| ty.map_or(format!("{name}: Int"), |ty| format!("{name}: T{ty}")))
            .collect();
        format!(
            "rule {name}({}) {{ {} }}\n",
            parameters.join(", "),
            text(&self.clauses)
        )
    }

    pub fn request(&self) -> Request {
        let Some((name, parameters)) = &self.rule else {
            return Request::statement(text(&self.clauses));
        };
        parameters
            .iter()
            .zip(&self.arguments)
            .fold(Request::call(name), |request, (parameter, &value)| {
                request.argument(&parameter.0, value)
            })
    }

    fn is_ordered(&self) -> bool {
        matches!(self.clauses.last(), Some(Clause::Return(projection)) if projection.page.is_some())
    }

    /// What pleach has answered, unless that is an error that no call here may end with.
    pub fn answer(&self, result: &Result<Outcome, Error>) -> Option<Answer> {
        // The order of a collected list is open.
        let cell = |value: &Value| match value {
            Value::List(items) => format!(
                "{:?}",
                sorted(items.iter().map(Value::to_string).collect(), false)
            ),
            other => other.to_string(),
        };
        match result {
            Ok(outcome) if !outcome.applied() => Some(Answer::NotApplied),
            Ok(outcome) => Some(Answer::Rows(sorted(
                outcome
                    .rows()
                    .iter()
                    .map(|row| row.iter().map(cell).collect::<Vec<_>>().join(", "))
                    .collect(),
                self.is_ordered(),
            ))),
            Err(error) if error.code() == "unknown_key" => Some(Answer::UnknownKey),
            Err(error)
                if error.kind() == ErrorKind::Refused
                    && ["constraint", "assertion", "invalid_value"].contains(&error.code()) =>
            {
                Some(Answer::Refused)
            }
            Err(_) => None,
        }
    }

    /// The parameters, unless an argument names no element.
    fn bind(&self, schema: &Schema, graph: &Graph) -> Option<Row> {
        let mut outer = Row::new();
        for ((name, ty), &given) in self
            .rule
            .iter()
            .flat_map(|rule| &rule.1)
            .zip(&self.arguments)
        {
            let named = |ty| {
                graph
                    .alive()
                    .find(|it| {
                        schema.is_a(it.1.ty, ty) && graph.attribute(it.0, "id") == Val::Int(given)
                    })
                    .map(|it| Val::Element(it.0))
            };
            outer.insert(name.clone(), ty.map_or(Some(Val::Int(given)), named)?);
        }
        Some(outer)
    }

    /// Whether its first clause finds anything.
    pub fn has_match(&self, schema: &Schema, graph: &Graph) -> bool {
        let budget = Cell::new(BUDGET);
        let mut interpreter = Interpreter::new(schema, graph, self.caller, &budget);
        if let Some(program) = &self.program {
            return self.outcomes(schema, graph).is_some_and(|all| {
                !program.rules().is_empty() && all.iter().any(|it| it.1 != *graph)
            });
        }
        self.bind(schema, graph).is_some_and(|outer| {
            interpreter
                .run(&self.clauses[..1], vec![outer.clone()], &outer)
                .is_ok_and(|rows| !rows.is_empty())
        })
    }

    /// Every legal answer with the graph after it, or nothing if there are too many to list.
    pub fn outcomes(&self, schema: &Schema, graph: &Graph) -> Option<Vec<(Answer, Graph)>> {
        match self.judge(schema, graph, ManyRows::GiveUp) {
            Verdict::All(outcomes) => Some(outcomes),
            _ => None,
        }
    }

    /// Like [`outcomes`](Self::outcomes), and a write for many rows is tried in a sample of their
    /// orders.
    pub fn verdict(&self, schema: &Schema, graph: &Graph) -> Verdict {
        self.judge(schema, graph, ManyRows::Sample)
    }

    fn judge(&self, schema: &Schema, graph: &Graph, many_rows: ManyRows) -> Verdict {
        let Some(outer) = self.bind(schema, graph) else {
            return Verdict::All(vec![(Answer::UnknownKey, graph.clone())]);
        };
        let budget = Cell::new(BUDGET);
        let runner = Runner {
            schema,
            budget: &budget,
        };
        let Ends {
            mut ends,
            is_sample,
        } = match &self.program {
            Some(program) => {
                let ends = runner.run(program, (graph.clone(), outer["first"].clone()), &|state| {
                    [End::Success(state)].into()
                });
                let end = |end| match end {
                    End::Success((graph, value)) => (Answer::Rows(vec![value.to_string()]), graph),
                    End::Failure => (Answer::NotApplied, graph.clone()),
                    End::Error => (Answer::Refused, graph.clone()),
                };
                Ends {
                    ends: ends.into_iter().map(end).collect(),
                    is_sample: false,
                }
            }
            None if let Some(ends) = self.before_commit(&runner, graph, &outer, many_rows) => ends,
            None => return Verdict::Unknown,
        };
        ends.sort();
        ends.dedup();
        if is_sample {
            // These differ only in the order in which their elements were created.
            let mut seen = BTreeSet::new();
            ends.retain(|(answer, after)| seen.insert((answer.clone(), after.lines())));
        }
        let depends_on_order = is_sample && ends.len() > 1;
        let commit = |(answer, after): (Answer, Graph)| {
            runner.commit(after).into_iter().map(move |it| {
                it.map_or((Answer::Refused, graph.clone()), |after| {
                    (answer.clone(), after)
                })
            })
        };
        let outcomes = ends.into_iter().flat_map(commit).collect();
        if budget.get() == 0 {
            Verdict::Unknown
        } else if depends_on_order {
            Verdict::DependsOnOrder(outcomes)
        } else if is_sample {
            Verdict::Sampled(outcomes)
        } else {
            Verdict::All(outcomes)
        }
    }

    fn before_commit(
        &self,
        runner: &Runner,
        graph: &Graph,
        outer: &Row,
        many_rows: ManyRows,
    ) -> Option<Ends> {
        let (search, rewrite) = self.clauses.split_at(
            self.clauses
                .iter()
                .position(Clause::writes)
                .unwrap_or(self.clauses.len()),
        );
        let start = || Interpreter::new(runner.schema, graph, self.caller, runner.budget);
        let Ok(matches) = start().run(search, vec![outer.clone()], outer) else {
            return Some(Ends {
                ends: vec![(Answer::Refused, graph.clone())],
                is_sample: false,
            });
        };
        let is_sample = self.rule.is_none() && !rewrite.is_empty() && matches.len() > PERMUTED_ROWS;
        let finish = |rows: Vec<Row>| {
            let mut interpreter = start();
            let rows = interpreter.run(rewrite, rows, outer)?;
            Ok((self.rows(&rows, &interpreter.graph), interpreter.graph))
        };
        let ends: Vec<Result<(Answer, Graph), Stop>> = match matches.len() {
            _ if self.rule.is_some() => matches
                .into_iter()
                .map(|row| finish(vec![row]))
                .filter(|end| end.as_ref().err() != Some(&Stop::Dangling))
                .collect(),
            _ if rewrite.is_empty() => vec![finish(matches)],
            0..=PERMUTED_ROWS => orders(matches).into_iter().map(finish).collect(),
            _ if many_rows == ManyRows::GiveUp => return None,
            _ => {
                // Each order gets the whole of what the search has left, or nearly all samples
                // would be given up.
                let left = runner.budget.get();
                let mut ends = Vec::new();
                for rows in sample_of_orders(matches) {
                    runner.budget.set(left);
                    ends.push(finish(rows));
                    if runner.budget.get() == 0 {
                        return None;
                    }
                }
                ends
            }
        };
        let mut outcomes: Vec<_> = ends
            .into_iter()
            .map(|end| end.unwrap_or((Answer::Refused, graph.clone())))
            .collect();
        outcomes.extend(
            outcomes
                .is_empty()
                .then(|| (Answer::NotApplied, graph.clone())),
        );
        Some(Ends {
            ends: outcomes,
            is_sample,
        })
    }

    fn rows(&self, rows: &[Row], graph: &Graph) -> Answer {
        let Some(Clause::Return(projection)) = self.clauses.last() else {
            return Answer::Rows(Vec::new());
        };
        fn cell(value: &Val, graph: &Graph) -> String {
            match value {
                Val::Text(text) => text.clone(),
                Val::Colour(position) => COLOURS[*position].to_owned(),
                Val::Element(element) => graph.describe(*element),
                Val::List(items) => {
                    format!(
                        "{:?}",
                        sorted(items.iter().map(|item| cell(item, graph)).collect(), false)
                    )
                }
                other => other.to_string(),
            }
        }
        let line = |row: &Row| {
            projection
                .columns
                .iter()
                .map(|column| cell(&row[&column.0], graph))
                .collect::<Vec<_>>()
                .join(", ")
        };
        Answer::Rows(sorted(rows.iter().map(line).collect(), self.is_ordered()))
    }
}

fn sorted(mut lines: Vec<String>, is_in_order: bool) -> Vec<String> {
    if !is_in_order {
        lines.sort();
    }
    lines
}

pub fn orders<T: Clone>(rows: Vec<T>) -> Vec<Vec<T>> {
    let insert = |orders: Vec<Vec<T>>, row: T| {
        orders
            .iter()
            .flat_map(|order| {
                (0..=order.len())
                    .map(|at| [&order[..at], std::slice::from_ref(&row), &order[at..]].concat())
            })
            .collect()
    };
    rows.into_iter().fold(vec![Vec::new()], insert)
}

/// Rotations, some of them backwards, shuffles, and orders by one variable. Each of up to
/// [`ROTATED_ROWS`] rows comes first and last, and each pair comes in both orders.
fn sample_of_orders(rows: Vec<Row>) -> Vec<Vec<Row>> {
    let mut orders = Vec::new();
    for (turn, first) in (0..rows.len())
        .step_by(rows.len().div_ceil(ROTATED_ROWS))
        .enumerate()
    {
        let mut order = rows.clone();
        order.rotate_left(first);
        if turn < PERMUTED_ROWS {
            orders.push(order.iter().rev().cloned().collect());
        }
        orders.push(order);
    }
    // What is copied along a chain of three rows can depend on an order that no rotation has.
    let mut random = rand::rngs::SmallRng::seed_from_u64(0);
    for _ in 0..SHUFFLES {
        let mut order = rows.clone();
        order.shuffle(&mut random);
        orders.push(order);
    }
    // A search gives all rows of one element together, which a shuffle of many rows hardly ever
    // does.
    for variable in rows[0].keys() {
        let mut order = rows.clone();
        order.sort_by(|a, b| a.get(variable).cmp(&b.get(variable)));
        orders.push(order.iter().rev().cloned().collect());
        orders.push(order);
    }
    orders
}

/// What the applications hold, in the form of [`Graph::lines`].
pub fn lines(cluster: &mut Cluster, schema: &Schema) -> Vec<String> {
    let mut lines = Vec::new();
    for home in 0..schema.homes {
        for statement in ["MATCH (x) RETURN x", "MATCH (a)-[x]->(b) RETURN x, a, b"] {
            // A connection that went silent before may take its 5 s to be given up.
            let outcome = cluster
                .run(
                    &format!("A{home}"),
                    Request::statement(statement).timeout(std::time::Duration::from_secs(30)),
                )
                .unwrap_or_else(|error| panic!("{error}"));
            lines.extend(outcome.rows().chunks(1).map(show));
        }
    }
    sorted(lines, false)
}

/// The applications of a schema, each with the rules that it is the caller of.
pub fn specifications(schema: &Schema, calls: &[Call]) -> Vec<(String, String)> {
    let applied = calls
        .iter()
        .flat_map(|call| &call.program)
        .flat_map(Step::rules);
    let applied: std::collections::BTreeMap<&str, &Call> =
        applied.map(|rule| (rule.name(), rule)).collect();
    let rules = |home: usize| {
        let shared = applied
            .iter()
            .map(|(name, rule)| match rule.caller == home {
                true => format!("{}export {{ call {name} }}\n", rule.declaration()),
                false => format!("use A{} {{ {name} }}\n", rule.caller),
            });
        calls
            .iter()
            .filter(move |call| call.caller == home)
            .map(Call::declaration)
            .chain(shared)
            .collect::<String>()
    };
    (0..schema.homes)
        .map(|home| {
            (
                format!("A{home}"),
                schema.specification(home) + &rules(home),
            )
        })
        .collect()
}

pub fn borrowed(specifications: &[(String, String)]) -> Vec<(&str, &str)> {
    specifications
        .iter()
        .map(|(name, text)| (&**name, &**text))
        .collect()
}
