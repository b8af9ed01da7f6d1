//! Operators to steps: where barriers go, and which nested statements travel whole or run in
//! batches.

use indexmap::IndexSet;
use pleach_planner::Strategy;

use super::Compiler;
use super::estimate::Estimates;
use super::explain::Search;
use super::pushdown::wanted_rows;
use super::step::{Nested, Plan, Role, Step};
use super::variant::{Use, Variant};
use crate::datum::Datum;
use crate::error::{Error, Result};
use crate::interrupt;
use crate::ir::{
    Aggregation, Apply, Body, Call, Expr, Flow, Join, Matches, Node, Op, Pattern, Routine,
    RoutineKind, Type, Var, Variables, View,
};
use crate::limits;

/// A line of steps under construction.
#[derive(Default)]
pub(super) struct Line {
    pub(super) steps: Vec<Step>,
    /// At most one row can reach its end.
    pub(super) is_single: bool,
    /// The rows that are expected to enter it, and to reach its end.
    entered: f64,
    pub(super) rows: f64,
    /// It may run for many outer rows at once.
    pub(super) is_partitioned: bool,
    /// Rows may still be coming from steps that have read, written or asserted.
    is_reading: bool,
    is_writing: bool,
    pub(super) is_asserting: bool,
    /// Nested statements need only run where this variable is true.
    pub(super) guard: Option<Var>,
}

pub(super) struct Distributor<'a> {
    pub(super) compiler: Compiler<'a>,
    pub(super) view: &'a View,
    pub(super) variables: Variables,
    /// The variables that have one value in all rows.
    pub(super) constants: Vec<Var>,
    pub(super) line: Line,
    pub(super) estimates: Estimates,
    /// Remote reads that have been made ahead for all matches of a rule, each with its value.
    pub(super) prefetched: Vec<(Expr, Expr)>,
    /// If the plan is to be explained, its searches.
    pub(super) searches: Option<Vec<Search>>,
    pub(super) failure: Option<Error>,
    /// A client calls the routine. If it fails, all that it did is dropped, and need not be undone.
    pub(super) is_entry: bool,
    /// A constraint is checked while others vote, so its search asks no other application.
    pub(super) is_constraint: bool,
    /// The pattern that is being planned, or one around it, needs no other application.
    pub(super) is_in_local_pattern: bool,
    /// The named patterns that must be solved, each with the parameters that are given.
    pub(super) wanted: IndexSet<(usize, u64)>,
    /// In an alternative of a named pattern: its group, and the variable for the goal that is being
    /// evaluated.
    pub(super) recursion: Option<(usize, Var)>,
}

impl<'a> Distributor<'a> {
    pub(super) fn new(compiler: Compiler<'a>, routine: &Routine) -> Self {
        let arguments = routine
            .parameters
            .iter()
            .enumerate()
            .filter_map(|(at, it)| Some((it.var, (at, (compiler.statistics.argument)(it)?))));
        let mut estimates = Estimates::default();
        estimates.arguments = arguments.collect();
        let searches = compiler.explained.map(|_| Vec::new());
        let (line, prefetched, failure, wanted, recursion) = Default::default();
        let constants = routine
            .parameters
            .iter()
            .map(|parameter| parameter.var)
            .collect();
        Self {
            compiler,
            view: compiler.view,
            variables: routine.variables.clone(),
            constants,
            line,
            estimates,
            prefetched,
            searches,
            failure,
            wanted,
            recursion,
            is_entry: false,
            is_constraint: routine.kind == RoutineKind::Constraint,
            is_in_local_pattern: false,
        }
    }

    pub(super) fn routine(&mut self, routine: &Routine, variant: Variant) -> Result<Plan> {
        let columns = || {
            routine
                .columns
                .iter()
                .map(|column| column.1.clone())
                .collect()
        };
        let plan = match &routine.body {
            Body::Statement(ops) => Plan::Steps(self.lined(true, |it| {
                it.ops(ops);
                it.finish(columns());
            })),
            Body::Rule(search, rewrite)
                if variant.matches == Matches::All && routine.origin.is_none() =>
            {
                Plan::Steps(
                    self.lined(true, |it| it.all_matches(routine, search, rewrite, variant)),
                )
            }
            Body::Rule(search, rewrite) => Plan::Steps(self.lined(true, |it| {
                it.rule(search, rewrite, variant.usage == Use::Resumable);
                it.finish(columns());
            })),
            Body::Program(flow) => Plan::Program(self.program(flow)),
            Body::Pattern(_) => return Err(Error::internal("a pattern is run as a statement")),
        };
        self.pruned(plan)
    }

    pub(super) fn block_body(
        &mut self,
        origin: Var,
        parameters: Vec<Var>,
        body: &Op,
        results: Vec<Expr>,
        rows: f64,
    ) -> Result<Plan> {
        let steps = self.lined(true, |it| {
            it.push(Step::Input(origin, parameters));
            it.line.rows = rows;
            it.op(body);
            it.push(Step::Yield(results));
        });
        self.pruned(Plan::Steps(steps))
    }

    fn program(&mut self, flow: &Flow<Op>) -> Flow<Step> {
        flow.map(&mut |ops| self.lined(true, |it| it.ops(ops)))
    }

    pub(super) fn rule(&mut self, search: &[Op], rewrite: &[Op], is_resumable: bool) {
        self.ops(search);
        let rejects = rewrite.iter().any(Op::can_reject);
        // A delete that comes first looks before it changes anything, and so does a rule that is
        // called first.
        let looks_first = matches!(rewrite.first(), Some(Op::Delete { targets, .. }) if !self.deletes_in_turns(targets))
            && !rewrite[1..].iter().any(Op::can_reject);
        if rejects || is_resumable {
            self.finish_rows(self.line.is_asserting);
        } else {
            self.limit_search(Expr::constant(Datum::Int(1)));
        }
        let writes = rewrite.iter().any(Op::writes);
        self.push(Step::Commit {
            undoes: writes && (is_resumable || rejects && !looks_first),
        });
        self.ops(rewrite);
    }

    pub(super) fn finish(&mut self, columns: Vec<Expr>) {
        self.finish_rows(self.line.is_writing);
        let columns = self.lower_all(columns);
        self.push(Step::Yield(columns));
    }

    /// The steps that `build` pushes, as a line of their own.
    pub(super) fn lined(&mut self, is_single: bool, build: impl FnOnce(&mut Self)) -> Vec<Step> {
        let rows = if is_single {
            1.0
        } else {
            self.line.rows.max(1.0)
        };
        let outer = std::mem::replace(
            &mut self.line,
            Line {
                is_single,
                entered: rows,
                rows,
                is_partitioned: !is_single,
                ..Line::default()
            },
        );
        build(self);
        std::mem::replace(&mut self.line, outer).steps
    }

    pub(super) fn push(&mut self, step: Step) {
        self.line.rows = self.rows_after(&step, self.line.rows, self.line.entered);
        let line = &mut self.line;
        let (gathers, ends_search) = match &step {
            Step::Aggregate(keys, _) => (true, keys.is_empty()),
            Step::Cut | Step::Commit { .. } => (true, true),
            other => (
                matches!(other, Step::Barrier | Step::Sort(..) | Step::Delete { .. }),
                false,
            ),
        };
        line.is_single =
            (line.is_single && !step.multiplies()) || (ends_search && !line.is_partitioned);
        line.is_reading |= !matches!(&step, Step::Let(_, value) | Step::Unwind(_, value) | Step::Filter(value) if !reads_graph(value));
        line.is_asserting |= step.any(&|step| matches!(step, Step::Assert { .. }));
        if gathers {
            (line.is_reading, line.is_writing, line.is_asserting) = (false, false, false);
        }
        line.steps.push(step);
    }

    /// If `needed`, lets all rows come through the steps so far before any goes on.
    pub(super) fn finish_rows(&mut self, needed: bool) {
        if needed && !self.line.is_single {
            self.push(Step::Barrier);
        }
        self.line.is_writing = false;
    }

    /// Says that only so many rows are wanted, so that a block just before need not find more for
    /// any row.
    pub(super) fn limit_search(&mut self, limit: Expr) {
        self.finish_rows(self.line.is_asserting || self.line.is_writing);
        let Some(last) = self
            .line
            .steps
            .iter()
            .rposition(|step| !matches!(step, Step::Let(..)))
        else {
            return;
        };
        let home = match &self.line.steps[last] {
            Step::Block(block) if block.role == Role::Search && !self.is_naive() => block.home,
            _ => return,
        };
        let most = if let Node::Const(Datum::Int(most)) = limit.node {
            most as f64
        } else {
            f64::MAX
        };
        let ops = vec![Op::Slice {
            skip: None,
            limit: Some(limit),
        }];
        let extent = self.extent(&ops, home);
        if let Step::Block(block) = &mut self.line.steps[last]
            && block.has_room_for(extent)
        {
            block.fanout = block.fanout.min(most);
            block.append(ops, extent, &self.view.catalog);
        }
    }

    pub(super) fn cut(&mut self) {
        self.limit_search(Expr::constant(Datum::Int(1)));
        self.push(Step::Cut);
    }

    pub(super) fn ops(&mut self, ops: &[Op]) {
        let mut rest = ops;
        while let Some(first) = rest.first() {
            self.finish_rows(self.line.is_writing);
            if let [
                Op::Sort(keys),
                Op::Slice {
                    skip,
                    limit: Some(limit),
                },
                ..,
            ] = rest
            {
                self.sort_for_top(keys, skip.as_ref(), limit);
                rest = &rest[1..];
                continue;
            }
            let (merged, count) = merge_neighbours(rest);
            rest = &rest[count..];
            match merged
                .as_ref()
                .and_then(Op::pattern)
                .and_then(|pattern| self.count_matches(pattern, rest))
            {
                Some(covered) => rest = &rest[covered..],
                None => self.op(merged.as_ref().unwrap_or(first)),
            }
        }
    }

    pub(super) fn op(&mut self, op: &Op) {
        interrupt::check();
        if op.writes() {
            self.finish_rows(self.line.is_reading && !matches!(op, Op::Delete { .. }));
            // For a single row, a `MERGE` that sets nothing on a match has done all its writing
            // when a row goes on.
            let writes_first =
                matches!(op, Op::Merge(merge) if merge.on_match.is_empty() && self.line.is_single);
            self.write(op);
            self.line.is_writing = !writes_first && !matches!(op, Op::Delete { .. });
            return;
        }
        if self.pushes_down(op) {
            return;
        }
        let step = match op.clone() {
            Op::Match(pattern) => return self.matching(pattern),
            Op::Filter(condition) => Step::Filter(self.lower(condition)),
            Op::Let(var, value) => Step::Let(var, self.lower(value)),
            Op::Unwind(var, list) => Step::Unwind(var, self.lower(list)),
            Op::Apply(apply) => match self.remote_home(op) {
                Some(home) => return self.search_at(home, vec![op.clone()]),
                None => return self.nest(apply),
            },
            Op::Aggregate(keys, aggregations) => {
                let lower = |it: Aggregation| Aggregation {
                    args: self.lower_all(it.args),
                    ..it
                };
                Step::Aggregate(keys, aggregations.into_iter().map(lower).collect())
            }
            Op::Distinct(vars) => Step::Distinct(vars),
            Op::Sort(keys) => Step::Sort(
                keys.into_iter()
                    .map(|(key, descends)| (self.lower(key), descends))
                    .collect(),
                None,
            ),
            Op::Slice {
                skip: None,
                limit:
                    Some(Expr {
                        node: Node::Const(Datum::Int(1)),
                        ..
                    }),
            } => {
                return self.cut();
            }
            Op::Slice { skip, limit } => self.slice(skip, limit),
            Op::Assert {
                condition,
                message,
                is_authored,
            } => Step::Assert {
                condition: self.lower(condition),
                message: self.lower(message),
                is_authored,
            },
            Op::Require { found, given, what } => return self.require(found, given, what),
            Op::Call(call) => return self.call(call),
            Op::Barrier => return self.finish_rows(true),
            Op::Create(_) | Op::Set(_) | Op::Delete { .. } | Op::Merge(_) | Op::Reshape(_) => {
                return;
            }
        };
        self.push(step);
    }

    /// A routine that another application exports runs there, for all rows in one block.
    pub(super) fn call(&mut self, mut call: Call) {
        call.args = self.lower_all(call.args);
        let Some((home, _)) = self.compiler.routines[call.routine].origin else {
            return self.push(Step::Call(call));
        };
        call.args = call.args.into_iter().map(|arg| self.named(arg)).collect();
        if !call.writes {
            return self.search_at(home, vec![Op::Call(call)]);
        }
        let (applied, can_fail, is_last) = (
            self.variables.add("applied", Type::Bool),
            call.can_fail,
            call.skip.is_some(),
        );
        let ops = vec![
            Op::Call(call),
            Op::Let(applied, Expr::constant(Datum::Bool(true))),
        ];
        self.push_block(home, ops, Role::Write);
        self.push(Step::Applied {
            applied,
            rejects: can_fail,
            is_last,
        });
    }

    fn slice(&mut self, skip: Option<Expr>, limit: Option<Expr>) -> Step {
        match (&skip, &limit) {
            (skip, Some(limit)) if let Some(wanted) = wanted_rows(skip.as_ref(), limit) => {
                self.limit_search(wanted)
            }
            _ => self.finish_rows(self.line.is_asserting),
        }
        let [skip, limit] = [(skip, 0), (limit, i64::MAX)].map(|(count, default)| {
            self.lower(count.unwrap_or(Expr::constant(Datum::Int(default))))
        });
        Step::Slice(skip, limit)
    }

    /// Runs a nested statement here, sending only its remote parts away.
    pub(super) fn nest(&mut self, apply: Apply) {
        let writes = apply.branches.iter().flatten().any(Op::writes);
        let build = |it: &mut Self, branch: usize| it.ops(&apply.branches[branch]);
        self.nest_with(
            apply.kind,
            apply.outputs.clone(),
            apply.branches.len(),
            !writes,
            build,
        );
    }

    pub(super) fn nest_with(
        &mut self,
        kind: Join,
        outputs: Vec<Var>,
        count: usize,
        reads_only: bool,
        build: impl Fn(&mut Self, usize),
    ) {
        let may_batch = self.compiler.strategy == Strategy::Auto
            && reads_only
            && !self.line.is_single
            && kind != Join::Otherwise;
        let branch = |branch: usize| {
            self.lined(!may_batch, |it| {
                build(it, branch);
                if matches!(kind, Join::Semi | Join::Anti) {
                    it.cut();
                }
            })
        };
        let branches: Vec<Vec<Step>> = (0..count).map(branch).collect();
        let is_batched = may_batch
            && branches
                .iter()
                .flatten()
                .any(|step| step.any(&Step::is_batched));
        self.push(Step::Nested(Nested {
            kind,
            branches,
            outputs,
            is_batched,
        }));
    }
}

fn reads_graph(value: &Expr) -> bool {
    value.any(|part| matches!(part.node, Node::Read(_) | Node::IsLive | Node::Identified))
}

pub(super) fn is_random(value: &Expr) -> bool {
    value.any(|part| matches!(part.node, Node::Random))
}

/// Matches and filters in a row are planned as one pattern, and plain deletes in a row are checked
/// as one set. Returns the merged operator, if there is one, and the number of operators that it
/// stands for.
fn merge_neighbours(ops: &[Op]) -> (Option<Op>, usize) {
    if let Op::Delete {
        detach: false,
        place,
        ..
    } = &ops[0]
    {
        let targets = ops.iter().map_while(|op| {
            if let Op::Delete {
                detach: false,
                targets,
                ..
            } = op
            {
                Some(targets)
            } else {
                None
            }
        });
        let merged = Op::Delete {
            detach: false,
            targets: targets.clone().flatten().cloned().collect(),
            place: place.clone(),
        };
        return (Some(merged), targets.count());
    }
    let mut all = Pattern::default();
    let mut count = 0;
    for op in ops {
        match op {
            // How often a random condition is tested depends on where it stands.
            _ if all.conditions.last().is_some_and(is_random) => break,
            Op::Filter(condition) => condition.clone().split_into(&mut all.conditions),
            Op::Match(pattern)
                if count == 0
                    || all.elements.len() + pattern.elements.len()
                        <= limits::PATTERN_ELEMENTS / 2 =>
            {
                all.absorb(pattern.clone());
            }
            _ => break,
        }
        all.conditions.sort_by_cached_key(is_random);
        count += 1;
    }
    ((count > 0).then_some(Op::Match(all)), count.max(1))
}
