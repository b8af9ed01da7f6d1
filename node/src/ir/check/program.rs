//! The steps of programs. Every kind of loop and choice becomes one of a few flows.

use super::Checker;
use crate::datum::{Datum, Function};
use crate::diagnostic::Span;
use crate::interrupt;
use crate::ir::{Expr, Flow, Matches, Op, Type, Var};
use crate::language::ast::{self, ExprKind, Name, Step, StepKind};

impl Checker<'_> {
    /// The variables that the step introduces end with it.
    pub(super) fn scoped(&mut self, step: &Step) -> Flow<Op> {
        self.enclosed(|checker| checker.step(step))
    }

    fn step(&mut self, step: &Step) -> Flow<Op> {
        interrupt::check();
        self.scope = self.scope.nested();
        match &step.kind {
            StepKind::Apply {
                names,
                matches,
                value,
            } => self.apply(names, *matches, value, false),
            StepKind::Sequence(steps) => {
                self.enclosed(|it| Flow::Sequence(steps.iter().map(|step| it.step(step)).collect()))
            }
            StepKind::Try(step) => Flow::If(Box::new([
                self.scoped(step),
                Flow::nothing(),
                Flow::nothing(),
            ])),
            StepKind::Not(step) => Flow::Not(Box::new(self.enclosed(|checker| checker.test(step)))),
            // It is certain to have succeeded, so its variables live on.
            StepKind::Once(step) if let StepKind::Sequence(steps) = &step.kind => {
                Flow::Once(Box::new(Flow::Sequence(
                    steps.iter().map(|step| self.step(step)).collect(),
                )))
            }
            StepKind::Once(step) => Flow::Once(Box::new(self.step(step))),
            StepKind::If(steps) => {
                let [condition, then] = self.guarded(&steps[0], &steps[1]);
                Flow::If(Box::new([condition, then, self.scoped(&steps[2])]))
            }
            StepKind::While(steps) => Flow::While(Box::new(self.guarded(&steps[0], &steps[1]))),
            StepKind::Loop(body) => {
                let errors = self.report.errors;
                let body = self.scoped(body);
                if !body.can_fail(&Op::can_drop_rows)
                    && !body.any(|it| matches!(it, Flow::Return(_)))
                    && self.report.errors == errors
                {
                    let keyword = Span {
                        start: step.span.start,
                        end: step.span.start + "loop".len(),
                    };
                    let help =
                        "a loop ends when its body fails; use `repeat n` or `while`".to_owned();
                    self.error_with(
                        keyword,
                        "this loop would never end, since its body cannot fail",
                        help,
                    );
                }
                Flow::While(Box::new([body, Flow::nothing()]))
            }
            StepKind::Repeat(count, body) => {
                let bounds = vec![
                    Expr::constant(Datum::Int(1)),
                    self.typed(count, &Type::Int, "the number of rounds"),
                ];
                let rounds = Op::Unwind(
                    self.variables.add("", Type::Int),
                    Expr::call(Function::Range, bounds, Type::list(Type::Int)),
                );
                Flow::For(vec![rounds], Box::new(self.scoped(body)))
            }
            StepKind::For(names, source, body) => self.enclosed(|checker| {
                Flow::For(checker.rows(names, source), Box::new(checker.step(body)))
            }),
            StepKind::Choose(steps) => {
                Flow::Choose(steps.iter().map(|step| self.scoped(step)).collect())
            }
            StepKind::AnyOrder(steps) => {
                Flow::AnyOrder(steps.iter().map(|step| self.scoped(step)).collect())
            }
            StepKind::Fail => Flow::Fail,
            StepKind::Return(columns) => self.finish(columns, step.span),
        }
    }

    /// A condition, and a step that sees the condition's variables.
    fn guarded(&mut self, condition: &Step, body: &Step) -> [Flow<Op>; 2] {
        self.enclosed(|checker| [checker.test(condition), checker.step(body)])
    }

    fn test(&mut self, step: &Step) -> Flow<Op> {
        match &step.kind {
            StepKind::Apply {
                names,
                matches,
                value,
            } => self.apply(names, *matches, value, true),
            _ => self.step(step),
        }
    }

    fn calls_routine(&self, value: &ast::Expr) -> bool {
        match &value.kind {
            ExprKind::Call { name, .. } => self.find_routine(name).is_some(),
            ExprKind::Operator(Function::Not) | ExprKind::And | ExprKind::Or => {
                value.operands.iter().any(|it| self.calls_routine(it))
            }
            _ => false,
        }
    }

    fn apply(
        &mut self,
        names: &[Name],
        matches: Matches,
        value: &ast::Expr,
        is_condition: bool,
    ) -> Flow<Op> {
        let is_step =
            matches != Matches::First || names.len() > 1 || names.is_empty() && !is_condition;
        match &value.kind {
            ExprKind::Call { name, .. } if is_step || self.calls_routine(value) => {
                self.call_step(names, matches, name, &value.operands)
            }
            ExprKind::Operator(Function::Not) | ExprKind::And | ExprKind::Or
                if names.is_empty() && self.calls_routine(value) =>
            {
                let mut parts: Vec<_> = value
                    .operands
                    .iter()
                    .map(|part| self.apply(&[], matches, part, true))
                    .collect();
                match value.kind {
                    ExprKind::And => Flow::Sequence(parts),
                    ExprKind::Or => Flow::Choose(parts),
                    _ => Flow::Not(Box::new(parts.remove(0))),
                }
            }
            _ if is_step => {
                self.error(value.span, "expected a call of a query, rule or program");
                Flow::Fail
            }
            _ if names.is_empty() => Flow::Do(vec![Op::Filter(self.condition(value))]),
            _ => {
                let (span, mut value) = (value.span, self.expr(value));
                if let Some((_, known)) = self.scope.names.get(&names[0].text).cloned() {
                    value = self.adapt(value, &known, span);
                }
                let computed = self.variables.add("", value.ty.clone());
                Flow::Sequence(vec![
                    Flow::Do(vec![Op::Let(computed, value)]),
                    self.assign(&names[0], computed),
                ])
            }
        }
    }

    /// `let` introduces a name, or gives a new value to one that is there.
    fn assign(&mut self, name: &Name, source: Var) -> Flow<Op> {
        let value = self.variables.read(source);
        let Some(&(target, _)) = self.scope.names.get(&name.text) else {
            return Flow::Do(vec![Op::Let(self.introduce(name, &value.ty), value)]);
        };
        let known = self.variables[target].ty.clone();
        if let (Type::String, Type::Enum(_)) = (&known, &value.ty) {
            let text = self.variables.add("", Type::String);
            return Flow::Sequence(vec![
                Flow::Do(vec![Op::Let(text, value.into_text())]),
                Flow::Assign(target, text),
            ]);
        }
        let wider = known.unify(&value.ty);
        let is_stable = wider == known || self.introduced.contains_key(&target);
        let mixes =
            known.is_open() || value.ty.is_open() || known.is_number() && value.ty.is_number();
        if !is_stable || wider == Type::Any && !mixes {
            self.error(
                name.span,
                format!(
                    "`{}` is {}, and cannot become {}",
                    name.text,
                    self.show(&known),
                    self.show(&value.ty)
                ),
            );
            return Flow::nothing();
        }
        self.widen(target, &value.ty);
        Flow::Assign(target, source)
    }

    fn call_step(
        &mut self,
        names: &[Name],
        matches: Matches,
        name: &ast::Qualified,
        arguments: &[ast::Expr],
    ) -> Flow<Op> {
        let Some((mut call, columns)) = self.call(name, arguments, matches) else {
            names
                .iter()
                .for_each(|name| _ = self.introduce(name, &Type::Null));
            return Flow::Fail;
        };
        if matches == Matches::All && !names.is_empty() {
            self.error_with(
                names[0].span,
                "`all` gives no results",
                "go over the matches with `for … in`".to_owned(),
            );
        }
        self.check_count(names, &columns, name);
        let mut lets = self.narrow_arguments(&mut call, name.span());
        for arg in call.args.iter_mut().filter(|arg| arg.as_var().is_none()) {
            let var = self.variables.add("", arg.ty.clone());
            lets.push(Op::Let(
                var,
                std::mem::replace(arg, self.variables.read(var)),
            ));
        }
        let results: Vec<Var> = names
            .iter()
            .enumerate()
            .map(|(at, _)| self.result(&call.results, at))
            .collect();
        let assignments = names
            .iter()
            .zip(results)
            .map(|(name, result)| self.assign(name, result));
        Flow::Sequence(
            [Flow::Do(lets), Flow::Call(call)]
                .into_iter()
                .chain(assignments)
                .collect(),
        )
    }

    fn result(&mut self, results: &[Var], at: usize) -> Var {
        results
            .get(at)
            .copied()
            .unwrap_or_else(|| self.variables.add("", Type::Null))
    }

    fn check_count(&mut self, names: &[Name], columns: &[&str], routine: &ast::Qualified) {
        if let Some(extra) = names.get(columns.len()) {
            let listed = if columns.is_empty() {
                "nothing".to_owned()
            } else {
                format!("only {}", columns.join(", "))
            };
            self.error(
                extra.span,
                format!("`{}` returns {listed}", routine.name.text),
            );
        }
    }

    fn rows(&mut self, names: &[Name], source: &ast::Expr) -> Vec<Op> {
        let (mut ops, results) = match &source.kind {
            ExprKind::Call { name, .. } if self.calls_routine(source) => {
                let Some((mut call, columns)) = self.call(name, &source.operands, Matches::First)
                else {
                    return Vec::new();
                };
                if call.writes {
                    self.error_with(
                        source.span,
                        "`for` goes over a query or a list, and this writes",
                        "use `all` or `loop`".to_owned(),
                    );
                }
                self.check_count(names, &columns, name);
                let guards = self.narrow_arguments(&mut call, name.span());
                (
                    [guards, vec![Op::Call(call.clone()), Op::Barrier]].concat(),
                    call.results,
                )
            }
            _ => {
                let list = self.list(source);
                let item = self.variables.add("", list.ty.item());
                names.get(1).into_iter().for_each(|extra| {
                    drop(self.error(extra.span, "a list gives one value at a time"))
                });
                (vec![Op::Unwind(item, list)], vec![item])
            }
        };
        for (at, name) in names.iter().enumerate() {
            let result = self.result(&results, at);
            let value = self.variables.read(result);
            ops.push(Op::Let(self.introduce(name, &value.ty), value));
        }
        ops
    }

    fn finish(&mut self, columns: &[(ast::Expr, Option<Name>)], span: Span) -> Flow<Op> {
        let values: Vec<Expr> = columns.iter().map(|column| self.expr(&column.0)).collect();
        let name = |(value, alias): &(ast::Expr, Option<Name>)| match (alias, &value.kind) {
            (Some(Name { text, .. }), _) | (None, ExprKind::Variable(text)) => text.clone(),
            _ => self.report.source.slice(value.span).to_owned(),
        };
        let first = columns
            .iter()
            .map(|column| (name(column), Type::Null))
            .collect();
        let known = self.returned.get_or_insert(first);
        known
            .iter_mut()
            .zip(&values)
            .for_each(|(column, value)| column.1 = column.1.unify(&value.ty));
        if known.len() != values.len() {
            let message = format!(
                "an earlier `return` gives {} value(s), and this one {}",
                known.len(),
                values.len()
            );
            self.error(span, message);
        }
        let vars: Vec<Var> = values
            .iter()
            .map(|value| self.variables.add("", value.ty.clone()))
            .collect();
        let lets = vars
            .iter()
            .zip(values)
            .map(|(&var, value)| Op::Let(var, value))
            .collect();
        Flow::Sequence(vec![Flow::Do(lets), Flow::Return(vars)])
    }
}
