//! The ways in which one routine can be called. Each is compiled on its own.

use pleach_schema::HomeId;

use super::distribute::Distributor;
use super::step::Step;
use crate::datum::{Aggregator, Comparison, Datum, Function};
use crate::ir::{
    Aggregation, Body, Effects, Expr, How, Join, Matches, Node, Op, Routine, Site, Type, Usage, Var,
};

/// What the caller wants of a routine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Use {
    /// All its rows.
    Rows,
    /// As a step of a program, one success.
    Once,
    /// As a step of a program, a success for each match, each undone before the next.
    Resumable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Variant {
    pub(super) matches: Matches,
    pub(super) usage: Use,
}

impl Variant {
    pub(super) fn number(self) -> u8 {
        self.matches as u8 * 3 + self.usage as u8
    }

    pub(super) fn from_number(number: u8) -> Self {
        let matches = [Matches::First, Matches::Random, Matches::All][usize::from(number / 3 % 3)];
        Self {
            matches,
            usage: [Use::Rows, Use::Once, Use::Resumable][usize::from(number % 3)],
        }
    }

    /// The home of an imported routine picks its matches. To try the next, it is told how many to
    /// pass over.
    fn delegate(self, routine: &mut Routine) {
        let (Body::Statement(ops) | Body::Rule(ops, _)) = &mut routine.body else {
            return;
        };
        let tried = (self.usage == Use::Resumable && routine.writes)
            .then(|| routine.variables.add("tried", Type::Int));
        let bounds = [0, i64::MAX].map(|bound| Expr::constant(Datum::Int(bound)));
        ops.extend(tried.map(|tried| {
            Op::Unwind(
                tried,
                Expr::call(Function::Range, bounds.into(), Type::list(Type::Int)),
            )
        }));
        let ops = match &mut routine.body {
            Body::Rule(_, ops) if routine.writes => ops,
            Body::Statement(ops) | Body::Rule(ops, _) => ops,
            _ => return,
        };
        if let Some(Op::Call(call)) = ops.last_mut() {
            (call.matches, call.skip) = (
                self.matches,
                tried.map(|tried| routine.variables.read(tried)),
            );
        }
    }

    pub(super) fn adapt(self, mut routine: Routine, is_traced: bool) -> Routine {
        if is_traced && routine.origin.is_none() {
            routine.add_witnesses();
        }
        routine.loosen(self.matches != Matches::All);
        if routine.origin.is_some() {
            self.delegate(&mut routine);
            if is_traced {
                routine.add_witnesses();
            }
        } else if let (Matches::Random, Body::Statement(search) | Body::Rule(search, _)) =
            (self.matches, &mut routine.body)
        {
            search.push(Op::Sort(vec![(
                Expr::new(Node::Random, Vec::new(), Type::Float),
                false,
            )]));
        }
        let Body::Rule(_, rewrite) = &mut routine.body else {
            return routine;
        };
        if self.matches == Matches::All && self.usage != Use::Rows {
            routine.columns.clear();
        }
        // A rule that has applied succeeds once, however many rows its later clauses leave.
        let keeps_one_row = |op: &Op| match op {
            Op::Apply(apply) => apply.kind == Join::Unit,
            _ => matches!(
                op,
                Op::Let(..)
                    | Op::Create(_)
                    | Op::Set(_)
                    | Op::Delete { .. }
                    | Op::Assert { .. }
                    | Op::Reshape(_)
            ),
        };
        let keeps_some_row = |op: &Op| {
            matches!(op, Op::Merge(_)) || keeps_one_row(op) && !matches!(op, Op::Assert { .. })
        };
        let is_asked_once =
            self.usage == Use::Once && self.matches != Matches::All && routine.origin.is_none();
        if rewrite.iter().all(keeps_one_row)
            || is_asked_once && rewrite.iter().all(keeps_some_row)
            || self.usage == Use::Rows && !routine.columns.is_empty()
        {
            return routine;
        }
        let mut ops = std::mem::take(rewrite);
        let mut outputs = Vec::new();
        for (name, value) in &mut routine.columns {
            outputs.push(routine.variables.add(name, value.ty.clone()));
            ops.push(Op::Let(
                outputs[outputs.len() - 1],
                std::mem::replace(value, routine.variables.read(outputs[outputs.len() - 1])),
            ));
        }
        ops.extend((!outputs.is_empty()).then(|| Op::Slice {
            skip: None,
            limit: Some(Expr::constant(Datum::Int(1))),
        }));
        rewrite.push(Op::nested(
            if outputs.is_empty() {
                Join::Unit
            } else {
                Join::Optional
            },
            ops,
            outputs,
        ));
        routine
    }
}

impl Distributor<'_> {
    /// Finds all matches, and then applies the rule to each that is still one at its turn.
    pub(super) fn all_matches(
        &mut self,
        routine: &Routine,
        search: &[Op],
        rewrite: &[Op],
        variant: Variant,
    ) {
        self.ops(search);
        let again = self.recheck(search, rewrite);
        self.prefetch(routine, search, rewrite);
        self.finish_rows(true);
        let outputs: Vec<Var> = routine
            .columns
            .iter()
            .map(|(name, value)| self.variables.add(name, value.ty.clone()))
            .collect();
        let results = outputs
            .iter()
            .zip(&routine.columns)
            .map(|(&var, column)| Op::Let(var, column.1.clone()));
        let rewrite: Vec<Op> = rewrite.iter().cloned().chain(results).collect();
        self.nest_with(Join::Inner, outputs.clone(), 1, false, |it, _| {
            it.rule(&again, &rewrite, false)
        });
        self.prefetched.clear();
        if variant.usage == Use::Rows && !outputs.is_empty() {
            self.finish_rows(true);
            return self.finish(
                outputs
                    .iter()
                    .map(|&var| self.variables.read(var))
                    .collect(),
            );
        }
        let var = self.variables.add("", Type::Int);
        self.push(Step::Aggregate(
            Vec::new(),
            vec![Aggregation {
                var,
                aggregator: Aggregator::Count,
                distinct: false,
                args: Vec::new(),
            }],
        ));
        self.push(Step::Filter(Expr::compare(
            Comparison::Greater,
            self.variables.read(var),
            Expr::constant(Datum::Int(0)),
        )));
        self.finish(Vec::new());
    }

    /// What the rewrite reads at other homes about its match, and cannot change, is read for all
    /// matches at once.
    fn prefetch(&mut self, routine: &Routine, search: &[Op], rewrite: &[Op]) {
        let (catalog, matched) = (&self.view.catalog, Usage::of(search));
        let (writes, mut reads) = (Effects::of(rewrite, catalog).writes, Vec::<Expr>::new());
        let mut note = |expr: &Expr| {
            let is_about_match = matches!(expr.node, Node::Read(_))
                && expr.args[0]
                    .as_var()
                    .is_some_and(|var| matched.mentions(var));
            reads.extend(
                (is_about_match && !Effects::of_expr(expr, catalog).reads.overlaps(&writes))
                    .then(|| expr.clone()),
            );
        };
        rewrite.iter().for_each(|op| op.visit_exprs(&mut note));
        routine
            .columns
            .iter()
            .for_each(|column| column.1.visit(&mut note));
        for read in reads {
            if self.site(&read) != Site::At(HomeId::LOCAL) {
                let value = self.lower(read.clone());
                self.prefetched.push((read, value));
            }
        }
    }

    /// Operators that give a row if the current one is still a match. What the rule cannot change
    /// is not asked again.
    fn recheck(&mut self, search: &[Op], rewrite: &[Op]) -> Vec<Op> {
        let catalog = &self.view.catalog;
        let effects = Effects::of(rewrite, catalog);
        let is_affected = |expr: &Expr| {
            Effects::of_expr(expr, catalog)
                .reads
                .overlaps(&effects.writes)
        };
        let is_stable = |op: &Op| !Effects::of([op], catalog).reads.overlaps(&effects.writes);
        let mut reshapes_elsewhere = false;
        let is_remote = |target: &Expr| {
            target
                .ty
                .elements()
                .is_some_and(|types| catalog.homes_of(types) != [HomeId::LOCAL])
        };
        for op in rewrite {
            op.visit(&mut |op| {
                reshapes_elsewhere |=
                    matches!(op, Op::Reshape(it) if !matches!(it.how, How::Copy(_)) && is_remote(&it.target))
            });
        }
        // An element here may have been retyped.
        let may_be = self
            .view
            .at_home(&self.view.named(), HomeId::LOCAL)
            .filter(|_| effects.deletes.is_everything());
        let is_simple = |op: &Op| match op {
            Op::Match(pattern) => {
                pattern.regions.is_empty() && pattern.values.is_empty() && !reshapes_elsewhere
                    || is_stable(op)
            }
            Op::Filter(_) | Op::Sort(_) => true,
            Op::Let(_, value) => value.ty.elements().is_none() || is_stable(op),
            Op::Aggregate(..) | Op::Distinct(_) | Op::Slice { .. } => search.iter().all(is_stable),
            _ => is_stable(op),
        };
        if !search.iter().all(is_simple) {
            return self.search_again(search);
        }
        let mut stale: Vec<Var> = Vec::new();
        let mut again = Vec::new();
        for op in search {
            let is_stale = |expr: &Expr| {
                is_affected(expr) || expr.needs().iter().any(|var| stale.contains(var))
            };
            match op.clone() {
                Op::Match(mut pattern) => {
                    let can_vanish = |var: Var| {
                        effects.deletes.has_any(
                            &op.pattern()
                                .map(|it| it.element(var).types.clone())
                                .unwrap_or_default(),
                        )
                    };
                    pattern.links.retain(|link| can_vanish(link.edge));
                    pattern.elements.retain(|it| {
                        can_vanish(it.var)
                            || pattern.links.iter().any(|link| link.ends.contains(&it.var))
                    });
                    pattern
                        .elements
                        .iter_mut()
                        .for_each(|element| element.prior = Some(element.types.union(&may_be)));
                    (pattern.regions, pattern.values) = Default::default();
                    pattern.conditions.retain(is_stale);
                    pattern.different.clear();
                    again.push(Op::Match(pattern));
                }
                Op::Filter(condition) if is_stale(&condition) => again.push(op.clone()),
                Op::Let(var, value) if is_stale(&value) => {
                    stale.push(var);
                    again.push(op.clone());
                }
                _ => {}
            }
        }
        again
    }

    /// Runs the whole search again, and keeps the rows with the same elements and list items.
    fn search_again(&mut self, search: &[Op]) -> Vec<Op> {
        let mut identity: Vec<Var> = Vec::new();
        let mut lasting = 0;
        for op in search {
            match op {
                Op::Aggregate(kept, _) | Op::Distinct(kept) => {
                    identity.truncate(lasting);
                    identity.extend(kept);
                }
                Op::Unwind(var, _) => identity.push(*var),
                _ => identity.extend(op.binds().into_iter().filter(|&var| {
                    self.variables[var].ty.item().elements().is_some()
                        && !matches!(op, Op::Let(_, value) if value.ty.elements().is_none())
                })),
            }
            lasting = if matches!(op, Op::Require { .. }) {
                identity.len()
            } else {
                lasting
            };
        }
        let mut again = search.to_vec();
        for var in identity {
            let (now, then) = (
                self.variables.read(var),
                self.variables.add("", self.variables[var].ty.clone()),
            );
            self.push(Step::Let(then, now.clone()));
            let then = self.variables.read(then);
            let both_null = Expr::new(
                Node::And,
                vec![
                    now.clone().test(Function::IsNull),
                    then.clone().test(Function::IsNull),
                ],
                Type::Bool,
            );
            again.push(Op::Filter(Expr::new(
                Node::Or,
                vec![Expr::compare(Comparison::Equal, now, then), both_null],
                Type::Bool,
            )));
        }
        again
    }
}
