//! Works out how a statement runs on the tables: its SQL, and what is left for the engine. It asks
//! the database nothing.

use std::collections::BTreeSet;
use std::sync::Arc;

use pleach_planner::Strategy;
use pleach_schema::{HomeId, TypeSet};

use crate::compile::Compiler;
use crate::datum::Datum;
use crate::error::Result;
use crate::host::Host;
use crate::ir::{
    Body, Expr, Matches, Node, Op, Parameter, Printer, Read, Routine, RoutineKind, Usage, Var,
    View, reachable,
};
use crate::plans::{Planning, Plans, Subject};
use crate::sql::{Fixed, Given, Tables, Translation, translate};
use crate::store::Graph;

pub(super) struct Translator<'a> {
    pub(super) host: &'a Host,
    plans: &'a Plans,
    pub(super) tables: Arc<Tables>,
    /// The application's own, or that of the peer whose block it is.
    pub(super) view: &'a View,
    routines: &'a [Routine],
    /// What `datetime()` gives.
    pub(super) now: Option<Fixed>,
}

/// A statement as one line of operators.
pub(super) struct Flat {
    /// For its parameters and its variables. It has no columns left.
    pub(super) routine: Routine,
    pub(super) ops: Vec<Op>,
    /// The variable of each column.
    pub(super) results: Vec<Var>,
}

impl Flat {
    pub(super) fn of(mut routine: Routine) -> Self {
        routine.loosen(false);
        let mut ops = Vec::new();
        routine.each_op(&mut |op| ops.push(op.clone()));
        let mut results = Vec::new();
        for (name, value) in std::mem::take(&mut routine.columns) {
            let var = routine.variables.add(&name, value.ty.clone());
            results.push(var);
            ops.push(Op::Let(var, value));
        }
        Self {
            routine,
            ops,
            results,
        }
    }
}

/// Makes these variables the parameters of a routine.
pub(super) fn set_parameters(routine: &mut Routine, vars: impl IntoIterator<Item = Var>) {
    let parameter = |var| Parameter {
        name: String::new(),
        var,
        ty: routine.variables[var].ty.clone(),
        default: None,
    };
    routine.parameters = vars.into_iter().map(parameter).collect();
}

/// Makes these variables its columns.
pub(super) fn set_columns(routine: &mut Routine, vars: impl IntoIterator<Item = Var>) {
    routine.columns = vars
        .into_iter()
        .map(|var| (String::new(), routine.variables.read(var)))
        .collect();
}

impl<'a> Translator<'a> {
    pub(super) fn new(
        host: &'a Host,
        plans: &'a Plans,
        tables: Arc<Tables>,
        view: &'a View,
        routines: &'a [Routine],
    ) -> Self {
        Self {
            host,
            plans,
            tables,
            view,
            routines,
            // An evaluation sets it.
            now: Some(Fixed::Assumed),
        }
    }

    pub(super) fn empty_graph(&self) -> Graph {
        Graph::new(self.host.layout.clone())
    }

    /// Hands `work` a compiler that plans for what has been fetched.
    pub(super) fn compile<T>(
        &self,
        fetched: &Graph,
        work: impl FnOnce(Compiler) -> Result<T>,
    ) -> Result<T> {
        let planning = Planning {
            view: self.view,
            routines: self.routines,
            ..self.plans.planning(Strategy::Auto, fetched)
        };
        self.plans.compile(planning, work)
    }

    /// A client's routine as one statement, which starts from the arguments as they are given.
    /// Nothing for a program.
    pub(super) fn as_statement(&self, subject: &Subject) -> Result<Option<Routine>> {
        let entry = self.compile(&self.empty_graph(), |compiler| {
            Ok(compiler.entry_routine(&subject.routine, &subject.forms, subject.matches))
        })?;
        let mut routine = entry.routine;
        match &routine.body {
            Body::Statement(_) => {}
            Body::Rule(search, rewrite) => {
                let mut ops = search.clone();
                if subject.matches != Matches::All {
                    ops.push(Op::Slice {
                        skip: None,
                        limit: Some(Expr::constant(Datum::Int(1))),
                    });
                }
                ops.extend(rewrite.iter().cloned());
                routine.body = Body::Statement(ops);
            }
            _ => return Ok(None),
        }
        Ok(Some(routine))
    }

    pub(super) fn translate(&self, flat: &Flat, given: &[Given]) -> Translation {
        translate(
            &self.tables,
            &self.view.catalog,
            &flat.routine,
            &flat.ops,
            given,
            &flat.results,
            self.now.clone(),
        )
    }

    /// The lines of a statement's SQL, and of what the engine does after it.
    pub(super) fn explain(&self, statement: Routine) -> Vec<String> {
        let flat = Flat::of(statement);
        let given: Vec<Given> = flat
            .routine
            .parameters
            .iter()
            .map(|it| Given::assumed(&it.ty))
            .collect();
        let Translation { sql, rest, .. } = self.translate(&flat, &given);
        let mut lines: Vec<String> = sql.lines().map(str::to_owned).collect();

        let searched = self.searched_types(&rest, TypeSet::default());
        let fetched: Vec<&str> = searched
            .iter()
            .filter_map(|id| self.view.appearance(id))
            .collect();
        if !fetched.is_empty() {
            lines.push(format!("then it fetches all of {}", fetched.join(", ")));
        }
        let names = Printer::names(&flat.routine.variables);
        let printer = Printer::new(
            &self.view.catalog,
            self.routines,
            &names,
            Some(HomeId::LOCAL),
        );
        for op in &rest {
            lines.push(format!("then, in the engine: {}", printer.op(op)));
        }
        lines
    }

    /// The types whose tables the engine needs whole, to run these operators: those that it may
    /// search, those in `types`, and those at the ends of their edges.
    pub(super) fn searched_types(&self, ops: &[Op], mut types: TypeSet) -> TypeSet {
        for op in ops {
            add_searched(op, &mut types);
        }
        for number in reachable(self.routines, |visit| ops.iter().for_each(visit)) {
            let called = &self.routines[number];
            called.each_op(&mut |op| add_searched(op, &mut types));
            // A named pattern searches for the parameters that it is not given.
            if called.kind == RoutineKind::Pattern {
                for elements in called.parameters.iter().filter_map(|it| it.ty.elements()) {
                    types = types.union(elements);
                }
            }
        }

        let mut with_ends = types.clone();
        for id in types.iter() {
            for end in &self.view.catalog.info(id).ends {
                with_ends = with_ends.union(&end.types);
            }
        }
        with_ends.filter(|id| self.tables.by_type.contains_key(&id))
    }
}

fn add_searched(op: &Op, types: &mut TypeSet) {
    op.visit(&mut |inner| {
        let Some(pattern) = inner.pattern() else {
            return;
        };
        for element in &pattern.elements {
            // One that is bound already has been fetched, but not with its edges.
            if element.prior.is_none() || pattern.is_linked(element.var) {
                *types = types.union(&element.types);
            }
        }
    });
    op.visit_exprs(&mut |expr| {
        let reached = match &expr.node {
            Node::Read(Read::Source | Read::Target) => expr.args[0].ty.elements(),
            Node::Identified => expr.ty.elements(),
            _ => None,
        };
        if let Some(reached) = reached {
            *types = types.union(reached);
        }
    });
}

/// Takes out the operators that find the elements of a client's arguments, if there are any. They
/// give one row, which the rest of the statement then has as its parameters.
///
/// Only the engine can report an element that is missing. If that stayed in the statement, all that
/// follows it would have to run in the engine too.
pub(super) fn split_off_lookup(statement: &mut Routine) -> Option<Routine> {
    let Body::Statement(ops) = &mut statement.body else {
        return None;
    };
    let mut requires_elements = false;
    for op in ops.iter() {
        op.visit(&mut |inner| requires_elements |= matches!(inner, Op::Require { .. }));
    }
    if !requires_elements {
        return None;
    }
    let last = ops.iter().position(|op| matches!(op, Op::Slice { .. }))?;
    let mut lookup_ops: Vec<Op> = ops.drain(..=last).collect();
    // The searches go first, so that all of them become SQL.
    lookup_ops.sort_by_key(|op| match op {
        Op::Slice { .. } => 2,
        Op::Require { .. } => 1,
        _ => 0,
    });

    let mut usage = Usage::of(&*ops);
    for (_, column) in &statement.columns {
        usage.expr(column);
    }
    let mut handed_on: BTreeSet<Var> = statement.parameters.iter().map(|it| it.var).collect();
    handed_on.extend(lookup_ops.iter().flat_map(Op::binds));
    handed_on.retain(|&var| usage.uses(var));

    let mut lookup = Routine {
        body: Body::Statement(lookup_ops),
        ..statement.clone()
    };
    set_columns(&mut lookup, handed_on.iter().copied());
    set_parameters(statement, handed_on);
    Some(lookup)
}
