//! Calls of named queries, rules, programs and patterns.

use super::Checker;
use crate::datum::Datum;
use crate::diagnostic::Span;
use crate::ir::{Call, Expr, Join, Matches, Op, Parameter, Routine, RoutineKind, Type};
use crate::language::ast::{self, Aliased, Qualified, RoutineCall, Yields};

/// A routine that the text may call.
#[derive(Clone, Copy)]
pub(super) struct Callee<'a> {
    pub(super) number: usize,
    pub(super) routine: &'a Routine,
}

impl Callee<'_> {
    pub(super) fn is_pattern(&self) -> bool {
        self.routine.kind == RoutineKind::Pattern
    }
}

pub(super) struct CheckedCall<'a> {
    /// It has a new variable for each column.
    pub(super) call: Call,
    pub(super) column_names: Vec<&'a str>,
}

impl<'a> Checker<'a> {
    pub(super) fn callees(&self) -> impl DoubleEndedIterator<Item = Callee<'a>> + use<'a> {
        let view = self.view;
        let declared_from = self.declared_from;
        let numbered = self.routines.iter().enumerate();
        numbered
            .map(|(number, routine)| Callee { number, routine })
            .filter(move |callee| {
                let is_declared_here = callee.number >= declared_from;
                view.may_call(callee.routine)
                    || (is_declared_here && callee.routine.kind.is_callable())
            })
    }

    /// The last of that name, so that a text's own routine hides an earlier one.
    pub(super) fn find_callee(&self, name: &Qualified) -> Option<Callee<'a>> {
        let text = name.text();
        self.callees().rfind(|callee| callee.routine.name == text)
    }

    pub(super) fn call(
        &mut self,
        name: &Qualified,
        arguments: &[ast::Expr],
        matches: Matches,
    ) -> Option<CheckedCall<'a>> {
        let Some(callee) = self.find_callee(name) else {
            let text = name.text();
            let help = self
                .report
                .suggest(&text, self.callees().map(|it| &it.routine.name));
            let message = format!("there is no query, rule or program `{text}`");
            self.error_with(name.span(), message, help);
            return None;
        };
        let routine = callee.routine;
        let count = routine.parameters.len();
        if let Some(extra) = arguments.get(count) {
            let message = format!("`{}` takes only {count} argument(s)", routine.name);
            self.error(extra.span, message);
        }
        if matches != Matches::First && routine.kind == RoutineKind::Program {
            let message = "`all` and `random` take a rule or a query, and this is a program";
            self.error(name.span(), message);
        }

        // The parameters of a pattern that get no argument are its results.
        let given_count = if callee.is_pattern() {
            arguments.len().min(count)
        } else {
            count
        };
        let (given, unknown) = routine.parameters.split_at(given_count);
        let mut args = Vec::new();
        for (at, parameter) in given.iter().enumerate() {
            args.push(match arguments.get(at) {
                Some(written) => self.given_argument(written, parameter),
                None => self.missing_argument(routine, parameter, name.span()),
            });
        }

        let mut column_names = Vec::new();
        let mut results = Vec::new();
        let unknown_columns = unknown.iter().map(|it| (&*it.name, &it.ty));
        for (name, ty) in routine.column_types().chain(unknown_columns) {
            column_names.push(name);
            results.push(self.variables.add(name, ty.clone()));
        }
        let call = Call {
            routine: callee.number,
            matches,
            args,
            given: routine.first_given(given_count),
            skip: None,
            results,
            writes: routine.writes,
            can_fail: routine.can_fail || (routine.writes && matches == Matches::All),
        };
        Some(CheckedCall { call, column_names })
    }

    fn given_argument(&mut self, written: &ast::Expr, parameter: &Parameter) -> Expr {
        let value = self.expr(written);
        if self.may_turn_out_to_fit(&value.ty, &parameter.ty) {
            return value;
        }
        self.fit_named(value, &parameter.ty, &parameter.name, written.span)
    }

    fn missing_argument(&mut self, routine: &Routine, parameter: &Parameter, span: Span) -> Expr {
        if let Some(default) = default_argument(parameter) {
            return default;
        }
        let message = format!(
            "`{}` needs an argument for `{}`",
            routine.name, parameter.name
        );
        self.error(span, message)
    }

    pub(super) fn call_clause(&mut self, written: &RoutineCall, ops: &mut Vec<Op>) {
        let name = &written.name;
        let mut skip = None;
        if let Some(count) = &written.skip {
            skip = Some(self.typed(count, &Type::Int, "the number of successes"));
        }
        let Some(checked) = self.call(name, &written.arguments, written.matches) else {
            if let Yields::Listed(columns) = &written.yields {
                for column in columns {
                    self.shadow(&column.alias, Type::Null);
                }
            }
            return;
        };

        match &written.yields {
            Yields::Nothing => {}
            Yields::All => {
                for (column, &var) in checked.column_names.iter().zip(&checked.call.results) {
                    self.bind_result(column, var, name.span());
                }
            }
            Yields::Listed(columns) => {
                for column in columns {
                    self.yield_column(column, &checked, name);
                }
            }
        }

        let mut call = Call {
            skip,
            ..checked.call
        };
        ops.extend(self.narrow_arguments(&mut call, name.span()));
        if written.optional {
            call.can_fail = false;
            let outputs = call.results.clone();
            ops.push(Op::nested(Join::Optional, vec![Op::Call(call)], outputs));
        } else {
            ops.push(Op::Call(call));
        }
    }

    fn yield_column(&mut self, column: &Aliased, checked: &CheckedCall, routine: &Qualified) {
        let Aliased { name, alias } = column;
        if let Some(at) = checked.column_names.iter().position(|it| *it == name.text) {
            self.bind_result(&alias.text, checked.call.results[at], alias.span);
            return;
        }
        let message = format!("`{}` has no column `{}`", routine.text(), name.text);
        let help = self.report.suggest(&name.text, &checked.column_names);
        self.error_with(name.span, message, help);
        self.shadow(alias, Type::Null);
    }
}

/// What a parameter is when no argument is given, if it can do without one.
pub(super) fn default_argument(parameter: &Parameter) -> Option<Expr> {
    let value = parameter.default.as_ref()?;
    let datum = match parameter.ty.value_type() {
        Some(wanted) => Datum::from_argument(value, &wanted),
        None => Datum::from_value(value),
    };
    // The default was checked where it was declared.
    let mut argument = Expr::constant(datum.unwrap_or(Datum::Null));
    argument.ty = parameter.ty.clone();
    Some(argument)
}
