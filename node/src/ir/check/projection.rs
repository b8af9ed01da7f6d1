//! `WITH` and `RETURN`, with their grouping, order and limits.

use std::collections::BTreeSet;

use super::Checker;
use crate::datum::Datum;
use crate::diagnostic::Span;
use crate::ir::{Expr, Node, Op, Type, Var};
use crate::language::ast::{self, ExprKind, Page, Projection};

struct Item {
    name: String,
    value: Expr,
    span: Span,
    var: Var,
    aggregates: bool,
}

impl Checker<'_> {
    /// Returns the columns, and leaves them in scope.
    pub(super) fn projection(
        &mut self,
        written: &Projection,
        is_return: bool,
        span: Span,
        ops: &mut Vec<Op>,
    ) -> Vec<(String, Expr)> {
        let outer = self.aggregations.replace(Vec::new());
        let items = self.items(written, is_return, span);
        let is_grouped = items.iter().any(|item| item.aggregates);
        let mut aggregations = if is_grouped {
            None
        } else {
            self.aggregations.take()
        };

        // The order and the filter see the new names first, and then the old.
        let results = items
            .iter()
            .map(|item| (item.name.clone(), (item.var, item.value.ty.clone())));
        self.scope.names.extend(results.clone());
        let order: Vec<_> = written
            .page
            .order
            .iter()
            .map(|(key, descends)| (self.expr(key), key.span, *descends))
            .collect();
        aggregations = aggregations.or(self.aggregations.take());
        let filter = written
            .filter
            .as_ref()
            .map(|filter| (self.condition(filter), filter.span));
        self.aggregations = outer;

        let define = |item: &Item, value: Expr| {
            (value.as_var() != Some(item.var)).then_some(Op::Let(item.var, value))
        };
        let keys: Vec<&Item> = items.iter().filter(|item| !item.aggregates).collect();
        ops.extend(
            keys.iter()
                .filter_map(|item| define(item, item.value.clone())),
        );
        let mut kept: BTreeSet<Var> = self.scope.fixed.values().map(|known| known.0).collect();
        kept.extend(self.parameters.iter().map(|parameter| parameter.var));
        if let Some(aggregations) = aggregations.filter(|_| is_grouped) {
            kept.extend(
                keys.iter()
                    .map(|item| item.var)
                    .chain(aggregations.iter().map(|it| it.var)),
            );
            // A map projection that aggregates is grouped by its subject.
            let subjects = written
                .items
                .iter()
                .zip(&items[items.len() - written.items.len()..])
                .filter(|it| it.1.aggregates)
                .filter_map(|((expr, _), item)| match expr.kind {
                    ExprKind::Projection { .. } => item
                        .value
                        .args
                        .first()?
                        .args
                        .first()?
                        .as_var()
                        .filter(|var| !kept.contains(var)),
                    _ => None,
                });
            let grouped: BTreeSet<Var> = variables(keys.iter().copied())
                .into_iter()
                .chain(subjects)
                .collect();
            kept.extend(&grouped);
            ops.push(Op::Aggregate(grouped.into_iter().collect(), aggregations));
            for item in items.iter().filter(|item| item.aggregates) {
                ops.extend(define(
                    item,
                    self.over_kept(item.value.clone(), &keys, &kept, item.span),
                ));
            }
        }
        if written.distinct {
            ops.push(Op::Distinct(variables(&items)));
        }
        kept.extend(items.iter().map(|item| item.var));
        let all: Vec<&Item> = items.iter().collect();
        let mut later = |value: Expr, span: Span| match is_grouped || written.distinct {
            true => self.over_kept(value, &all, &kept, span),
            false => reuse(value, &all),
        };
        let keys = order
            .into_iter()
            .map(|(key, span, descends)| (later(key, span), descends))
            .collect();
        let filter = filter.map(|(filter, span)| Op::Filter(later(filter, span)));
        self.page(keys, &written.page, ops);
        ops.extend(filter);

        self.scope.names = self.scope.fixed.clone();
        self.scope.names.extend(results);
        items
            .into_iter()
            .map(|item| (item.name, Expr::var(item.var, item.value.ty)))
            .collect()
    }

    fn items(&mut self, written: &Projection, is_return: bool, span: Span) -> Vec<Item> {
        let mut items: Vec<Item> = Vec::new();
        for (name, (var, ty)) in self.scope.names.iter().filter(|_| written.star) {
            let is_renamed = written
                .items
                .iter()
                .any(|item| item.1.as_ref().is_some_and(|alias| alias.text == *name));
            if !is_renamed
                && !name.starts_with(' ')
                && self
                    .scope
                    .fixed
                    .get(name)
                    .is_none_or(|fixed| fixed.0 != *var)
            {
                items.push(Item {
                    name: name.clone(),
                    value: Expr::var(*var, ty.clone()),
                    span,
                    var: *var,
                    aggregates: false,
                });
            }
        }
        if is_return && items.is_empty() && written.items.is_empty() {
            self.error(span, "there are no variables to return");
        }
        let mut names: BTreeSet<String> = items.iter().map(|item| item.name.clone()).collect();
        for (expr, alias) in &written.items {
            let name = match (alias, &expr.kind) {
                (Some(alias), _) => alias.text.clone(),
                (None, ExprKind::Variable(name)) => name.clone(),
                (None, _) => self.unnamed(expr, is_return),
            };
            if !names.insert(name.clone()) {
                let span = alias.as_ref().map_or(expr.span, |alias| alias.span);
                self.error_with(
                    span,
                    format!("there is already a column `{name}`"),
                    "rename one with `AS`".to_owned(),
                );
            }
            let value = self.expr(expr);
            let needs = value.needs();
            let aggregates = self
                .aggregations
                .iter()
                .flatten()
                .any(|aggregation| needs.contains(&aggregation.var));
            // Two names for one element are two places in a later pattern, so they cannot share a
            // variable.
            let is_second_name = |var: &Var| {
                let is_fixed = self
                    .scope
                    .fixed
                    .iter()
                    .any(|(other, known)| known.0 == *var && *other != name);
                value.ty.elements().is_some()
                    && (is_fixed || items.iter().any(|item: &Item| item.var == *var))
            };
            let shared = value.as_var().filter(|var| !is_second_name(var));
            let var = shared.unwrap_or_else(|| self.variables.add(&name, value.ty.clone()));
            if self.variables[var].name.is_empty() {
                self.variables.0[var.0].name = name.clone();
            }
            items.push(Item {
                name,
                value,
                span: expr.span,
                var,
                aggregates,
            });
        }
        items
    }

    fn unnamed(&mut self, expr: &ast::Expr, is_return: bool) -> String {
        let text = self.report.source.slice(expr.span).to_owned();
        match (
            &expr.kind,
            expr.operands.first().map(|subject| &subject.kind),
        ) {
            (ExprKind::Projection { .. }, Some(ExprKind::Variable(name))) => return name.clone(),
            _ if is_return => {}
            _ => drop(self.error_with(
                expr.span,
                "an expression in `WITH` needs a name",
                "add `AS name`".to_owned(),
            )),
        }
        text
    }

    /// Rewrites `value` to use only what is left after grouping or `DISTINCT`.
    fn over_kept(
        &mut self,
        value: Expr,
        items: &[&Item],
        kept: &BTreeSet<Var>,
        span: Span,
    ) -> Expr {
        let value = reuse(value, items);
        let Some(lost) = value.needs().into_iter().find(|var| !kept.contains(var)) else {
            return value;
        };
        let message = format!(
            "`{}` has no single value here, since rows have been merged",
            self.variables[lost].name
        );
        self.error_with(
            span,
            message,
            "make it a column of its own, or aggregate it".to_owned(),
        )
    }

    pub(super) fn page(&mut self, keys: Vec<(Expr, bool)>, page: &Page, ops: &mut Vec<Op>) {
        // Elements sort by id, which is the same in every call and every application.
        let comparable = |(key, descends): (Expr, bool)| match key.ty {
            Type::Element(_) => (Expr::new(Node::Id, vec![key], Type::String), descends),
            _ => (key, descends),
        };
        if !keys.is_empty() {
            ops.push(Op::Sort(keys.into_iter().map(comparable).collect()));
        }
        let [skip, limit] = [&page.skip, &page.limit]
            .map(|count| count.as_ref().map(|count| self.row_count(count)));
        if skip.is_some() || limit.is_some() {
            ops.push(Op::Slice { skip, limit });
        }
    }

    fn row_count(&mut self, written: &ast::Expr) -> Expr {
        let aggregations = self.aggregations.take();
        let count = self.typed(written, &Type::Int, "a number of rows");
        self.aggregations = aggregations;
        let is_fixed = |var: &Var| {
            self.scope.fixed.values().any(|it| it.0 == *var)
                || self.parameters.iter().any(|it| it.var == *var)
        };
        match count.node {
            Node::Const(Datum::Int(..0)) => {
                self.error(written.span, "a number of rows cannot be negative")
            }
            _ if !count.needs().iter().all(is_fixed) => {
                self.error(written.span, "a number of rows cannot depend on the row")
            }
            _ => count,
        }
    }
}

fn variables<'a>(items: impl IntoIterator<Item = &'a Item>) -> Vec<Var> {
    items
        .into_iter()
        .map(|item| item.var)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect()
}

/// Replaces each part of `value` that an item computes by that item's variable.
fn reuse(mut value: Expr, items: &[&Item]) -> Expr {
    let is_constant = matches!(value.node, Node::Const(_) | Node::Fraction(_));
    if let Some(item) = items
        .iter()
        .find(|item| !is_constant && item.value.is_same(&value))
    {
        return Expr::var(item.var, value.ty);
    }
    value.args = value
        .args
        .into_iter()
        .map(|arg| reuse(arg, items))
        .collect();
    value
}
