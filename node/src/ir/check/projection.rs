//! `WITH` and `RETURN`, with their grouping, order and limits.
//!
//! One of them becomes these operators, as far as it needs them: a `Let` for each column that does
//! not aggregate, an `Aggregate` with those as its keys, a `Let` for each other column, and then
//! `Distinct`, `Sort`, `Slice` and `Filter`.

use std::collections::BTreeSet;

use super::Checker;
use crate::datum::Datum;
use crate::diagnostic::Span;
use crate::ir::{Aggregation, Expr, Node, Op, Type, Var};
use crate::language::ast::{self, Column, ExprKind, Name, Page, Projection};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Keyword {
    With,
    Return,
}

/// A checked column.
struct Item {
    name: String,
    value: Expr,
    span: Span,
    /// It holds the value afterwards. If the value is a variable, this is mostly the same one.
    var: Var,
    aggregates: bool,
    is_map_projection: bool,
}

impl Item {
    /// The operator that gives its variable a value, unless that is the variable itself.
    fn definition(&self, value: Expr) -> Option<Op> {
        if value.as_var() == Some(self.var) {
            return None;
        }
        Some(Op::Let(self.var, value))
    }

    /// The `x` of `x {…}`, which has become `CASE WHEN x IS NULL THEN null ELSE {…} END`.
    fn projected_var(&self) -> Option<Var> {
        if !self.is_map_projection {
            return None;
        }
        let is_null = self.value.args.first()?;
        is_null.args.first()?.as_var()
    }
}

struct SortKey {
    value: Expr,
    span: Span,
    descends: bool,
}

impl Checker<'_> {
    /// Returns the columns, and leaves them in scope.
    pub(super) fn projection(
        &mut self,
        written: &Projection,
        keyword: Keyword,
        span: Span,
        ops: &mut Vec<Op>,
    ) -> Vec<(String, Expr)> {
        // Functions may aggregate in the columns, and in the order if they do in a column.
        let outer = self.aggregations.replace(Vec::new());
        let items = self.items(written, keyword, span);
        let is_grouped = items.iter().any(|item| item.aggregates);
        if !is_grouped {
            self.aggregations = None;
        }
        // The order and the filter see the new names first, and then the old.
        self.bind_items(&items);
        let mut order = self.sort_keys(&written.page);
        let aggregations = self.aggregations.take();
        let filter = written
            .filter
            .as_ref()
            .map(|it| (self.condition(it), it.span));
        self.aggregations = outer;

        let mut kept = self.fixed_vars();
        for item in items.iter().filter(|item| !item.aggregates) {
            ops.extend(item.definition(item.value.clone()));
        }
        if let Some(aggregations) = aggregations {
            self.group(&items, aggregations, &mut kept, ops);
        }
        let item_vars: BTreeSet<Var> = items.iter().map(|item| item.var).collect();
        if written.distinct {
            ops.push(Op::Distinct(item_vars.iter().copied().collect()));
        }
        kept.extend(item_vars);

        let all_items: Vec<&Item> = items.iter().collect();
        let merges_rows = is_grouped || written.distinct;
        let mut over_items = |value: &mut Expr, span: Span| {
            reuse(value, &all_items);
            if merges_rows {
                self.require_kept(value, &kept, span);
            }
        };
        for key in &mut order {
            over_items(&mut key.value, key.span);
        }
        let filter = filter.map(|(mut condition, span)| {
            over_items(&mut condition, span);
            Op::Filter(condition)
        });
        self.page(order, &written.page, ops);
        ops.extend(filter);

        self.scope.names = self.scope.fixed.clone();
        self.bind_items(&items);
        let column = |item: Item| (item.name, Expr::var(item.var, item.value.ty));
        items.into_iter().map(column).collect()
    }

    fn bind_items(&mut self, items: &[Item]) {
        for item in items {
            self.scope.bind(&item.name, item.var, item.value.ty.clone());
        }
    }

    /// The variables that are the same in all rows.
    fn fixed_vars(&self) -> BTreeSet<Var> {
        let enclosing = self.scope.fixed.values().map(|it| it.var);
        enclosing
            .chain(self.parameters.iter().map(|it| it.var))
            .collect()
    }

    /// Adds the `Aggregate` and the columns that are computed from it. The variables that are left
    /// after it go into `kept`.
    fn group(
        &mut self,
        items: &[Item],
        aggregations: Vec<Aggregation>,
        kept: &mut BTreeSet<Var>,
        ops: &mut Vec<Op>,
    ) {
        let (totals, keys): (Vec<&Item>, Vec<&Item>) = items.iter().partition(|it| it.aggregates);
        let mut key_vars: BTreeSet<Var> = keys.iter().map(|item| item.var).collect();
        kept.extend(aggregations.iter().map(|it| it.var));
        // A map projection that aggregates is grouped by its subject.
        let subjects = totals.iter().filter_map(|item| item.projected_var());
        key_vars.extend(subjects.filter(|var| !kept.contains(var)));
        kept.extend(&key_vars);
        ops.push(Op::Aggregate(key_vars.into_iter().collect(), aggregations));

        for item in totals {
            let mut value = item.value.clone();
            reuse(&mut value, &keys);
            self.require_kept(&mut value, kept, item.span);
            ops.extend(item.definition(value));
        }
    }

    /// Refuses a value that needs more than is left after grouping or `DISTINCT`.
    fn require_kept(&mut self, value: &mut Expr, kept: &BTreeSet<Var>, span: Span) {
        if let Some(lost) = value.needs().into_iter().find(|var| !kept.contains(var)) {
            let name = &self.variables[lost].name;
            let message = format!("`{name}` has no single value here, since rows have been merged");
            *value = self.error_with(
                span,
                message,
                "make it a column of its own, or aggregate it",
            );
        }
    }

    fn items(&mut self, written: &Projection, keyword: Keyword, span: Span) -> Vec<Item> {
        let mut items = Vec::new();
        if written.has_star {
            items = self.star_items(&written.columns, span);
        }
        if keyword == Keyword::Return && items.is_empty() && written.columns.is_empty() {
            self.error(span, "there are no variables to return");
        }

        let mut taken: BTreeSet<String> = items.iter().map(|item| item.name.clone()).collect();
        for column in &written.columns {
            let name = self.column_name(column, keyword);
            if !taken.insert(name.clone()) {
                let span = column
                    .alias
                    .as_ref()
                    .map_or(column.value.span, |it| it.span);
                let message = format!("there is already a column `{name}`");
                self.error_with(span, message, "rename one with `AS`");
            }
            let item = self.item(name, &column.value, &items);
            items.push(item);
        }
        items
    }

    /// What `*` stands for: the variables of this statement, unless a column takes their name.
    fn star_items(&self, columns: &[Column], span: Span) -> Vec<Item> {
        let mut items = Vec::new();
        for (name, binding) in &self.scope.names {
            let mut aliases = columns.iter().flat_map(|column| &column.alias);
            let is_taken = aliases.any(|alias| alias.text == *name);
            let is_fixed = self
                .scope
                .fixed
                .get(name)
                .is_some_and(|it| it.var == binding.var);
            if is_taken || is_fixed || Name::is_hidden(name) {
                continue;
            }
            items.push(Item {
                name: name.clone(),
                value: binding.read(),
                span,
                var: binding.var,
                aggregates: false,
                is_map_projection: false,
            });
        }
        items
    }

    /// Without a name of its own, a column is named by its text.
    fn column_name(&mut self, column: &Column, keyword: Keyword) -> String {
        let value = &column.value;
        if let Some(name) = column.given_name() {
            return name.to_owned();
        }
        if let ExprKind::Projection { .. } = value.kind
            && let ExprKind::Variable(subject) = &value.operands[0].kind
        {
            return subject.clone();
        }
        if keyword == Keyword::With {
            self.error_with(
                value.span,
                "an expression in `WITH` needs a name",
                "add `AS name`",
            );
        }
        self.report.source.slice(value.span).to_owned()
    }

    fn item(&mut self, name: String, written: &ast::Expr, earlier: &[Item]) -> Item {
        let value = self.expr(written);
        let needs = value.needs();
        let mut aggregations = self.aggregations.iter().flatten();
        let aggregates = aggregations.any(|it| needs.contains(&it.var));

        // Two names for one element are two places in a later pattern, so they cannot share a
        // variable.
        let is_element = value.ty.elements().is_some();
        let var = match value.as_var() {
            Some(var) if !is_element || !self.keeps_other_name(var, &name, earlier) => var,
            _ => self.variables.add(&name, value.ty.clone()),
        };
        if self.variables[var].name.is_empty() {
            self.variables[var].name = name.clone();
        }
        Item {
            name,
            value,
            span: written.span,
            var,
            aggregates,
            is_map_projection: matches!(written.kind, ExprKind::Projection { .. }),
        }
    }

    /// Whether the variable stays in scope under another name than this one.
    fn keeps_other_name(&self, var: Var, name: &str, earlier: &[Item]) -> bool {
        let mut fixed = self.scope.fixed.iter();
        fixed.any(|(other, binding)| binding.var == var && other != name)
            || earlier.iter().any(|item| item.var == var)
    }

    /// `ORDER BY`, `SKIP` and `LIMIT` as a clause of their own.
    pub(super) fn page_clause(&mut self, page: &Page, ops: &mut Vec<Op>) {
        let order = self.sort_keys(page);
        self.page(order, page, ops);
    }

    fn sort_keys(&mut self, page: &Page) -> Vec<SortKey> {
        let mut keys = Vec::new();
        for key in &page.order {
            keys.push(SortKey {
                value: self.expr(&key.value),
                span: key.value.span,
                descends: key.descends,
            });
        }
        keys
    }

    fn page(&mut self, order: Vec<SortKey>, page: &Page, ops: &mut Vec<Op>) {
        if !order.is_empty() {
            let keys = order
                .into_iter()
                .map(|it| (sortable(it.value), it.descends));
            ops.push(Op::Sort(keys.collect()));
        }
        let skip = page.skip.as_ref().map(|count| self.row_count(count));
        let limit = page.limit.as_ref().map(|count| self.row_count(count));
        if skip.is_some() || limit.is_some() {
            ops.push(Op::Slice { skip, limit });
        }
    }

    fn row_count(&mut self, written: &ast::Expr) -> Expr {
        let aggregations = self.aggregations.take();
        let count = self.typed(written, &Type::Int, "a number of rows");
        self.aggregations = aggregations;

        if let Node::Const(Datum::Int(..0)) = count.node {
            return self.error(written.span, "a number of rows cannot be negative");
        }
        let fixed = self.fixed_vars();
        if !count.needs().iter().all(|var| fixed.contains(var)) {
            return self.error(written.span, "a number of rows cannot depend on the row");
        }
        count
    }
}

/// Elements sort by id, which is the same in every call and every application.
fn sortable(key: Expr) -> Expr {
    match key.ty {
        Type::Element(_) => Expr::new(Node::Id, vec![key], Type::String),
        _ => key,
    }
}

/// Replaces each part of `value` that an item computes by that item's variable.
fn reuse(value: &mut Expr, items: &[&Item]) {
    if let Node::Const(_) | Node::Fraction(_) = value.node {
        return;
    }
    if let Some(item) = items.iter().find(|item| item.value.is_same(value)) {
        *value = Expr::var(item.var, value.ty.clone());
        return;
    }
    for arg in &mut value.args {
        reuse(arg, items);
    }
}
