//! Calls of named queries, rules and programs.

use super::Checker;
use crate::datum::Datum;
use crate::ir::declare::written;
use crate::ir::{Body, Call, Expr, Join, Matches, Op, Routine};
use crate::language::ast::{self, Name, Qualified};

impl<'a> Checker<'a> {
    pub(super) fn find_routine(&self, name: &Qualified) -> Option<(usize, &'a Routine)> {
        let text = written(name);
        self.routines.iter().enumerate().find(|(_, routine)| routine.name == text)
    }

    /// A call with a fresh variable for each column, and the columns' names.
    pub(super) fn call(
        &mut self,
        name: &Qualified,
        arguments: &[ast::Expr],
        matches: Matches,
    ) -> Option<(Call, Vec<&'a str>)> {
        let Some((position, routine)) = self.find_routine(name) else {
            let help = self.suggest(&written(name), self.routines.iter().map(|routine| &routine.name));
            self.error_with(name.span(), format!("there is no query, rule or program `{}`", written(name)), help);
            return None;
        };
        if let Some(extra) = arguments.get(routine.parameters.len()) {
            self.error(
                extra.span,
                format!("`{}` takes only {} argument(s)", routine.name, routine.parameters.len()),
            );
        }
        if matches != Matches::First && matches!(routine.body, Body::Program(_)) {
            self.error(name.span(), "`all` and `random` take a rule or a query, and this is a program");
        }
        let mut args = Vec::new();
        for (at, parameter) in routine.parameters.iter().enumerate() {
            let default = parameter.default.as_ref().map(|value| match parameter.ty.value_type() {
                Some(wanted) => Datum::from_argument(value, &wanted),
                None => Datum::from_value(value),
            });
            args.push(match (arguments.get(at), default) {
                (Some(argument), _) => self.typed(argument, &parameter.ty, &format!("`{}`", parameter.name)),
                (None, Some(default)) => {
                    Expr { ty: parameter.ty.clone(), ..Expr::constant(default.unwrap_or_default()) }
                }
                (None, None) => self
                    .error(name.span(), format!("`{}` needs an argument for `{}`", routine.name, parameter.name)),
            });
        }
        let results =
            routine.columns.iter().map(|(name, value)| self.variables.add(name, value.ty.clone())).collect();
        let can_fail = routine.can_fail || routine.writes && matches == Matches::All;
        let call = Call { routine: position, matches, args, results, writes: routine.writes, can_fail };
        Some((call, routine.columns.iter().map(|column| &*column.0).collect()))
    }

    pub(super) fn call_clause(
        &mut self,
        optional: bool,
        name: &Qualified,
        arguments: &[ast::Expr],
        yields: Option<&[(Name, Name)]>,
        ops: &mut Vec<Op>,
    ) {
        let Some((call, columns)) = self.call(name, arguments, Matches::First) else {
            return yields
                .into_iter()
                .flatten()
                .for_each(|(_, alias)| _ = self.shadow(alias, crate::ir::Type::Null));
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
                            self.shadow(alias, crate::ir::Type::Null);
                        }
                    }
                }
            }
        }
        ops.push(match optional {
            true => {
                Op::nested(Join::Optional, vec![Op::Call(Call { can_fail: false, ..call.clone() })], call.results)
            }
            false => Op::Call(call),
        });
    }
}
