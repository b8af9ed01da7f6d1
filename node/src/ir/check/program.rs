//! The steps of programs. Every kind of loop and choice becomes one of a few flows.
//!
//! A variable ends with the step that has introduced it, wherever what comes after that step can
//! run without it having succeeded.

use std::mem;

use super::Checker;
use super::build::{enum_to_text, int, range};
use super::call::CheckedCall;
use crate::datum::Function;
use crate::diagnostic::Span;
use crate::interrupt;
use crate::ir::{Expr, Flow, Matches, Op, Type, Var};
use crate::language::ast::{self, Column, ExprKind, Name, Qualified, Step, StepKind};

/// Where something stands in a program. Only a condition may be a plain expression.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Step,
    Condition,
}

/// What a `for` goes over.
#[derive(Default)]
struct Rows {
    ops: Vec<Op>,
    columns: Vec<Var>,
}

impl Checker<'_> {
    /// The variables that the step introduces end with it.
    pub(super) fn scoped_step(&mut self, step: &Step) -> Flow<Op> {
        self.enclosed(|checker| checker.step(step))
    }

    fn scoped_steps(&mut self, steps: &[Step]) -> Vec<Flow<Op>> {
        steps.iter().map(|step| self.scoped_step(step)).collect()
    }

    /// Each step sees the variables of those before it.
    fn sequence(&mut self, steps: &[Step]) -> Flow<Op> {
        Flow::Sequence(steps.iter().map(|step| self.step(step)).collect())
    }

    fn step(&mut self, step: &Step) -> Flow<Op> {
        interrupt::check();
        self.scope.fix_all();
        match &step.kind {
            StepKind::Apply {
                names,
                matches,
                value,
            } => self.apply(names, *matches, value, Role::Step),
            StepKind::Sequence(steps) => self.enclosed(|checker| checker.sequence(steps)),
            StepKind::Try(step) => {
                let attempt = self.scoped_step(step);
                Flow::If(Box::new([attempt, Flow::nothing(), Flow::nothing()]))
            }
            StepKind::Not(step) => {
                let condition = self.enclosed(|checker| checker.condition_step(step));
                Flow::Not(Box::new(condition))
            }
            // It is certain to have succeeded, so its variables live on, even those in braces.
            StepKind::Once(step) => Flow::Once(Box::new(match &step.kind {
                StepKind::Sequence(steps) => self.sequence(steps),
                _ => self.step(step),
            })),
            StepKind::If {
                condition,
                then,
                otherwise,
            } => {
                let [condition, then] = self.guarded(condition, then);
                Flow::If(Box::new([condition, then, self.scoped_step(otherwise)]))
            }
            StepKind::While { condition, body } => {
                Flow::While(Box::new(self.guarded(condition, body)))
            }
            StepKind::Loop(body) => self.loop_step(body, step.span),
            StepKind::Repeat { count, body } => {
                let count = self.typed(count, &Type::Int, "the number of rounds");
                let round = self.variables.add_unnamed(Type::Int);
                let rounds = vec![Op::Unwind(round, range(int(1), count))];
                Flow::For(rounds, Box::new(self.scoped_step(body)))
            }
            StepKind::For {
                names,
                source,
                body,
            } => self.enclosed(|checker| checker.for_step(names, source, body)),
            StepKind::Choose(steps) => Flow::Choose(self.scoped_steps(steps)),
            StepKind::AnyOrder(steps) => Flow::AnyOrder(self.scoped_steps(steps)),
            StepKind::Fail => Flow::Fail,
            StepKind::Return(columns) => self.return_step(columns, step.span),
        }
    }

    /// A condition, and a step that sees the condition's variables.
    fn guarded(&mut self, condition: &Step, body: &Step) -> [Flow<Op>; 2] {
        self.enclosed(|checker| [checker.condition_step(condition), checker.step(body)])
    }

    fn condition_step(&mut self, step: &Step) -> Flow<Op> {
        match &step.kind {
            StepKind::Apply {
                names,
                matches,
                value,
            } => self.apply(names, *matches, value, Role::Condition),
            _ => self.step(step),
        }
    }

    /// `loop { body }` is `while body {}`.
    fn loop_step(&mut self, body: &Step, span: Span) -> Flow<Op> {
        let errors_before = self.report.errors;
        let body = self.scoped_step(body);
        let can_end =
            body.can_fail(&Op::can_drop_rows) || body.any(|it| matches!(it, Flow::Return(_)));
        if !can_end && self.report.errors == errors_before {
            self.error_with(
                Span::new(span.start, span.start + "loop".len()),
                "this loop would never end, since its body cannot fail",
                "a loop ends when its body fails; use `repeat n` or `while`",
            );
        }
        Flow::While(Box::new([body, Flow::nothing()]))
    }

    /// A call, a condition or a `let`. The parser has read all three as an expression.
    fn apply(
        &mut self,
        names: &[Name],
        matches: Matches,
        value: &ast::Expr,
        role: Role,
    ) -> Flow<Op> {
        let must_be_call = matches != Matches::First
            || names.len() > 1
            || (names.is_empty() && role == Role::Step);
        let calls_routine = self.calls_routine(value);
        if let ExprKind::Call { name, .. } = &value.kind
            && (must_be_call || calls_routine)
        {
            return self.call_step(names, matches, name, &value.operands);
        }
        if calls_routine && names.is_empty() {
            return self.logic_over_calls(matches, value);
        }
        if must_be_call {
            self.error(value.span, "expected a call of a query, rule or program");
            return Flow::Fail;
        }
        match names.first() {
            Some(name) => self.let_step(name, value),
            None => Flow::Do(vec![Op::Filter(self.condition(value))]),
        }
    }

    /// Whether it is the call of a routine, or has one among the operands of its `and`, `or` and
    /// `not`.
    fn calls_routine(&self, value: &ast::Expr) -> bool {
        match &value.kind {
            ExprKind::Call { name, .. } => self.find_callee(name).is_some(),
            ExprKind::Operator(Function::Not) | ExprKind::And | ExprKind::Or => {
                value.operands.iter().any(|it| self.calls_routine(it))
            }
            _ => false,
        }
    }

    /// With a call among their operands, `and`, `or` and `not` are control flow.
    fn logic_over_calls(&mut self, matches: Matches, value: &ast::Expr) -> Flow<Op> {
        let mut parts = Vec::new();
        for operand in &value.operands {
            parts.push(self.apply(&[], matches, operand, Role::Condition));
        }
        match value.kind {
            ExprKind::And => Flow::Sequence(parts),
            ExprKind::Or => Flow::Choose(parts),
            _ => Flow::Not(Box::new(parts.remove(0))),
        }
    }

    fn let_step(&mut self, name: &Name, written: &ast::Expr) -> Flow<Op> {
        let mut value = self.expr(written);
        if let Some(known) = self.scope.get(&name.text).cloned() {
            value = self.adapt(value, &known.ty, written.span);
        }
        let computed = self.variables.add_unnamed(value.ty.clone());
        let compute = Flow::Do(vec![Op::Let(computed, value)]);
        Flow::Sequence(vec![compute, self.assign(name, computed)])
    }

    /// `let` introduces a name, or gives a new value to one that is there.
    fn assign(&mut self, name: &Name, source: Var) -> Flow<Op> {
        let value = self.variables.read(source);
        let Some(target) = self.scope.get(&name.text).map(|it| it.var) else {
            let var = self.introduce(name, &value.ty);
            return Flow::Do(vec![Op::Let(var, value)]);
        };
        let wants_text = matches!(self.variables[target].ty, Type::String);
        if wants_text && matches!(value.ty, Type::Enum(_)) {
            let text = self.variables.add_unnamed(Type::String);
            let convert = Flow::Do(vec![Op::Let(text, enum_to_text(value))]);
            return Flow::Sequence(vec![convert, Flow::Assign(target, text)]);
        }
        if !self.can_hold(target, &value.ty) {
            let old = self.show(&self.variables[target].ty);
            let new = self.show(&value.ty);
            self.error(
                name.span,
                format!("`{}` is {old}, and cannot become {new}", name.text),
            );
            return Flow::nothing();
        }
        self.note_assignment(target, &value.ty);
        Flow::Assign(target, source)
    }

    /// A parameter keeps its type. That of another variable may grow, but not by mixing values that
    /// have nothing in common.
    fn can_hold(&self, var: Var, assigned: &Type) -> bool {
        let known = &self.variables[var].ty;
        let wider = known.unify(assigned);
        if wider != *known && !self.introduced.contains_key(&var) {
            return false;
        }
        let are_numbers = known.is_number() && assigned.is_number();
        wider != Type::Any || known.is_open() || assigned.is_open() || are_numbers
    }

    fn call_step(
        &mut self,
        names: &[Name],
        matches: Matches,
        name: &Qualified,
        arguments: &[ast::Expr],
    ) -> Flow<Op> {
        let Some(CheckedCall {
            mut call,
            column_names,
        }) = self.call(name, arguments, matches)
        else {
            for name in names {
                self.introduce(name, &Type::Null);
            }
            return Flow::Fail;
        };
        if let Matches::All = matches
            && let Some(first) = names.first()
        {
            let help = "go over the matches with `for … in`";
            self.error_with(first.span, "`all` gives no results", help);
        }
        self.refuse_extra_names(names, &column_names, name);

        // The arguments of a step must be variables.
        let mut before = self.narrow_arguments(&mut call, name.span());
        for arg in &mut call.args {
            if arg.as_var().is_none() {
                let value = mem::replace(arg, Expr::null());
                *arg = self.store(value, &mut before);
            }
        }
        let results = self.padded(call.results.clone(), names);
        let mut steps = vec![Flow::Do(before), Flow::Call(call)];
        for (name, result) in names.iter().zip(results) {
            steps.push(self.assign(name, result));
        }
        Flow::Sequence(steps)
    }

    fn refuse_extra_names(&mut self, names: &[Name], columns: &[&str], routine: &Qualified) {
        let Some(extra) = names.get(columns.len()) else {
            return;
        };
        let routine = &routine.name.text;
        let message = if columns.is_empty() {
            format!("`{routine}` returns nothing")
        } else {
            format!("`{routine}` returns only {}", columns.join(", "))
        };
        self.error(extra.span, message);
    }

    /// Adds a null for each name too many, so that the check can go on.
    fn padded(&mut self, mut results: Vec<Var>, names: &[Name]) -> Vec<Var> {
        while results.len() < names.len() {
            results.push(self.variables.add_unnamed(Type::Null));
        }
        results
    }

    fn for_step(&mut self, names: &[Name], source: &ast::Expr, body: &Step) -> Flow<Op> {
        let Rows { mut ops, columns } = match &source.kind {
            ExprKind::Call { name, .. } if self.calls_routine(source) => {
                self.rows_of_call(names, name, source)
            }
            _ => self.rows_of_list(names, source),
        };
        for (name, column) in names.iter().zip(self.padded(columns, names)) {
            let value = self.variables.read(column);
            let var = self.introduce(name, &value.ty);
            ops.push(Op::Let(var, value));
        }
        Flow::For(ops, Box::new(self.step(body)))
    }

    fn rows_of_call(&mut self, names: &[Name], name: &Qualified, source: &ast::Expr) -> Rows {
        let Some(CheckedCall {
            mut call,
            column_names,
        }) = self.call(name, &source.operands, Matches::First)
        else {
            return Rows::default();
        };
        if call.writes {
            let message = "`for` goes over a query or a list, and this writes";
            self.error_with(source.span, message, "use `all` or `loop`");
        }
        self.refuse_extra_names(names, &column_names, name);

        let mut ops = self.narrow_arguments(&mut call, name.span());
        let columns = call.results.clone();
        // The body may write, so all rows are found before it runs.
        ops.extend([Op::Call(call), Op::Barrier]);
        Rows { ops, columns }
    }

    fn rows_of_list(&mut self, names: &[Name], source: &ast::Expr) -> Rows {
        let list = self.list(source);
        let item = self.variables.add_unnamed(list.ty.item());
        if let Some(extra) = names.get(1) {
            self.error(extra.span, "a list gives one value at a time");
        }
        Rows {
            ops: vec![Op::Unwind(item, list)],
            columns: vec![item],
        }
    }

    fn return_step(&mut self, columns: &[Column], span: Span) -> Flow<Op> {
        let values: Vec<Expr> = columns.iter().map(|it| self.expr(&it.value)).collect();
        self.note_returned(columns, &values, span);

        let mut ops = Vec::new();
        let mut vars = Vec::new();
        for value in values {
            let var = self.variables.add_unnamed(value.ty.clone());
            ops.push(Op::Let(var, value));
            vars.push(var);
        }
        Flow::Sequence(vec![Flow::Do(ops), Flow::Return(vars)])
    }

    /// The first `return` names the program's columns, and each adds to their types.
    fn note_returned(&mut self, columns: &[Column], values: &[Expr], span: Span) {
        let source = &self.report.source;
        let untyped = |column: &Column| {
            let name = column
                .given_name()
                .unwrap_or_else(|| source.slice(column.value.span));
            (name.to_owned(), Type::Null)
        };
        let returned = self
            .returned
            .get_or_insert_with(|| columns.iter().map(untyped).collect());
        for ((_, ty), value) in returned.iter_mut().zip(values) {
            *ty = ty.unify(&value.ty);
        }

        let earlier = returned.len();
        let here = values.len();
        if earlier != here {
            let message =
                format!("an earlier `return` gives {earlier} value(s), and this one {here}");
            self.error(span, message);
        }
    }
}
