//! Calls of named queries, rules and programs.

use super::Checker;
use crate::datum::Datum;
use crate::ir::module::declare::written;
use crate::ir::{Call, Expr, Join, Matches, Op, Parameter, Routine, RoutineKind, Type};
use crate::language::ast::{self, Qualified};

impl<'a> Checker<'a> {
    pub(super) fn callable(
        &self,
    ) -> impl DoubleEndedIterator<Item = (usize, &'a Routine)> + use<'a> {
        let (view, declared_from) = (self.view, self.declared_from);
        self.routines
            .iter()
            .enumerate()
            .filter(move |(at, routine)| {
                view.may_call(routine) || *at >= declared_from && routine.kind.is_callable()
            })
    }

    pub(super) fn find_routine(&self, name: &Qualified) -> Option<(usize, &'a Routine)> {
        let text = written(name);
        self.callable().rfind(|(_, routine)| routine.name == text)
    }

    pub(super) fn default_argument(parameter: &Parameter) -> Option<Expr> {
        let value = parameter.default.as_ref()?;
        let datum = parameter.ty.value_type().map_or_else(
            || Datum::from_value(value),
            |wanted| Datum::from_argument(value, &wanted),
        );
        Some(Expr {
            ty: parameter.ty.clone(),
            ..Expr::constant(datum.unwrap_or_default())
        })
    }

    /// A call with a fresh variable for each column, and the columns' names.
    pub(super) fn call(
        &mut self,
        name: &Qualified,
        arguments: &[ast::Expr],
        matches: Matches,
    ) -> Option<(Call, Vec<&'a str>)> {
        let Some((position, routine)) = self.find_routine(name) else {
            let help = self.suggest(&written(name), self.callable().map(|it| &it.1.name));
            self.error_with(
                name.span(),
                format!("there is no query, rule or program `{}`", written(name)),
                help,
            );
            return None;
        };
        if let Some(extra) = arguments.get(routine.parameters.len()) {
            self.error(
                extra.span,
                format!(
                    "`{}` takes only {} argument(s)",
                    routine.name,
                    routine.parameters.len()
                ),
            );
        }
        if matches != Matches::First && routine.kind == RoutineKind::Program {
            self.error(
                name.span(),
                "`all` and `random` take a rule or a query, and this is a program",
            );
        }
        // The parameters of a pattern that get no argument are its results.
        let given = if routine.kind == RoutineKind::Pattern {
            arguments.len().min(routine.parameters.len())
        } else {
            routine.parameters.len()
        };
        let mut args = Vec::new();
        for (at, parameter) in routine.parameters[..given].iter().enumerate() {
            args.push(
                match (arguments.get(at), Self::default_argument(parameter)) {
                    (Some(argument), _) => match self.expr(argument) {
                        value if self.may_turn_out(&value.ty, &parameter.ty) => value,
                        value => self.fit(
                            value,
                            &parameter.ty,
                            &format!("`{}`", parameter.name),
                            argument.span,
                        ),
                    },
                    (None, Some(default)) => default,
                    (None, None) => self.error(
                        name.span(),
                        format!(
                            "`{}` needs an argument for `{}`",
                            routine.name, parameter.name
                        ),
                    ),
                },
            );
        }
        let columns = routine.columns.iter().map(|it| (&*it.0, &it.1.ty));
        let columns: Vec<(&str, &Type)> = columns
            .chain(
                routine.parameters[given..]
                    .iter()
                    .map(|it| (&*it.name, &it.ty)),
            )
            .collect();
        let results = columns
            .iter()
            .map(|&(name, ty)| self.variables.add(name, ty.clone()))
            .collect();
        let (writes, can_fail) = (
            routine.writes,
            routine.can_fail || routine.writes && matches == Matches::All,
        );
        let given = if given == routine.parameters.len() || given >= 64 {
            u64::MAX
        } else {
            (1 << given) - 1
        };
        let call = Call {
            routine: position,
            matches,
            args,
            given,
            skip: None,
            results,
            writes,
            can_fail,
        };
        Some((call, columns.into_iter().map(|column| column.0).collect()))
    }

    pub(super) fn call_clause(&mut self, clause: &ast::ClauseKind, ops: &mut Vec<Op>) {
        let ast::ClauseKind::Call {
            optional,
            name,
            arguments,
            yields,
            matches,
            skip,
        } = clause
        else {
            return;
        };
        let (skip, yields) = (
            skip.as_ref()
                .map(|skip| self.typed(skip, &Type::Int, "the number of successes")),
            yields.as_deref(),
        );
        let Some((mut call, columns)) = self
            .call(name, arguments, *matches)
            .map(|it| (Call { skip, ..it.0 }, it.1))
        else {
            return yields
                .into_iter()
                .flatten()
                .for_each(|(_, alias)| _ = self.shadow(alias, Type::Null));
        };
        match yields {
            None => columns
                .iter()
                .zip(&call.results)
                .for_each(|(column, var)| self.bind_result(column, *var, name.span())),
            Some(yields) => {
                for (column, alias) in yields {
                    match columns.iter().position(|known| *known == column.text) {
                        Some(at) => self.bind_result(&alias.text, call.results[at], alias.span),
                        None => {
                            let help = self.suggest(&column.text, &columns);
                            self.error_with(
                                column.span,
                                format!("`{}` has no column `{}`", written(name), column.text),
                                help,
                            );
                            self.shadow(alias, Type::Null);
                        }
                    }
                }
            }
        }
        ops.extend(self.narrow_arguments(&mut call, name.span()));
        ops.push(match optional {
            true => Op::nested(
                Join::Optional,
                vec![Op::Call(Call {
                    can_fail: false,
                    ..call.clone()
                })],
                call.results,
            ),
            false => Op::Call(call),
        });
    }
}
