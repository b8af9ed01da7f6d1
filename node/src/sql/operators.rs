//! Operators as SQL. Each changes a [`Scope`].
//!
//! One that cannot be translated may leave the scope half changed, so whoever wants to go on after
//! that must work on a copy.

use std::collections::{BTreeMap, BTreeSet};

use pleach_schema::{Catalog, TypeSet, ValueType};

use super::fixed::Fixed;
use super::relations::RowSource;
use super::scope::{Projection, Scalar, Scope, SortKey, Sql};
use super::tables::Tables;
use crate::datum::Datum;
use crate::ir::{Apply, Expr, Join, Node, Op, Var};

/// What all scopes of one statement share.
pub(super) struct Writer<'a> {
    pub(super) tables: &'a Tables,
    pub(super) catalog: &'a Catalog,
    /// They are sent as parameters, so no text of a user's ever stands in the SQL.
    pub(super) constants: Vec<String>,
    /// The number of the parameter that holds the first of them.
    pub(super) first_constant: usize,
    /// The parameters that have one value in all parameter rows.
    pub(super) fixed_parameters: BTreeMap<Var, Fixed>,
    /// Those that are a number of rows in each.
    pub(super) counts: BTreeSet<Var>,
    name_count: usize,
    /// By the names of their rows.
    pub(super) sources: BTreeMap<String, RowSource>,
    /// If the statement locks its rows, the types that its caller may go on to write.
    pub(super) changeable: Option<&'a TypeSet>,
    /// The names of the rows that it locks.
    pub(super) locked: BTreeSet<String>,
    /// An element whose row is not in scope may have none.
    pub(super) doubts_elements: bool,
}

impl<'a> Writer<'a> {
    pub(super) fn new(tables: &'a Tables, catalog: &'a Catalog) -> Self {
        Self {
            tables,
            catalog,
            constants: Vec::new(),
            first_constant: 1,
            fixed_parameters: BTreeMap::new(),
            counts: BTreeSet::new(),
            name_count: 0,
            sources: BTreeMap::new(),
            changeable: None,
            locked: BTreeSet::new(),
            doubts_elements: false,
        }
    }

    /// A name that nothing else in the statement has. The letter only helps a reader.
    pub(super) fn new_name(&mut self, letter: char) -> String {
        self.name_count += 1;
        format!("{letter}{}", self.name_count)
    }

    /// Some operators as a subquery of a scope.
    pub(super) fn subquery(&mut self, ops: &[Op], scope: &Scope) -> Option<Scope> {
        let mut inner = scope.nested();
        for op in ops {
            self.op(op, &mut inner)?;
        }
        Some(inner)
    }

    pub(super) fn op(&mut self, op: &Op, scope: &mut Scope) -> Option<()> {
        match op {
            Op::Match(pattern) => self.pattern(pattern, scope)?,
            Op::Filter(condition) => {
                let sql = self.condition(condition, scope)?;
                scope.conditions.push(sql);
            }
            Op::Let(var, value) => {
                let value = self.expr(value, scope)?;
                scope.values.insert(*var, value);
            }
            Op::Unwind(var, list) => self.unwind(*var, list, scope)?,
            Op::Apply(apply) => self.apply(apply, scope)?,
            Op::Sort(keys) => self.sort(keys, scope)?,
            Op::Slice { skip, limit } => self.slice(skip.as_ref(), limit.as_ref(), scope)?,
            // The engine's groups keep the order of their first rows, and SQL's do not.
            Op::Distinct(vars) if scope.order.is_empty() => self.distinct(vars, scope)?,
            Op::Aggregate(keys, aggregations) if scope.order.is_empty() || keys.is_empty() => {
                self.aggregate(keys, aggregations, scope)?
            }
            Op::Barrier => {}
            _ => return None,
        }
        Some(())
    }

    fn unwind(&mut self, var: Var, list: &Expr, scope: &mut Scope) -> Option<()> {
        let list = self.expr(list, scope)?;
        let name = self.new_name('u');
        let Sql::Scalar(Scalar {
            sql,
            ty: ValueType::List(item),
            is_array: true,
            ..
        }) = list
        else {
            return None;
        };
        scope
            .from
            .push(format!("CROSS JOIN LATERAL unnest({sql}) {name}(c)"));
        scope
            .values
            .insert(var, Sql::scalar(format!("{name}.c"), *item));
        Some(())
    }

    /// A nested statement, which runs for each row.
    fn apply(&mut self, apply: &Apply, scope: &mut Scope) -> Option<()> {
        let mut projection = Projection::new(self.new_name('n'));
        let [branch] = &apply.branches[..] else {
            return None;
        };
        let inner = self.subquery(branch, scope)?;
        let mut outputs = Vec::new();
        for &var in &apply.outputs {
            outputs.push((var, projection.project(inner.values.get(&var)?)));
        }

        let select = inner.select(&projection.columns);
        let name = &projection.name;
        match apply.kind {
            Join::Semi => scope.conditions.push(format!("EXISTS ({select})")),
            Join::Anti => scope.conditions.push(format!("NOT EXISTS ({select})")),
            // A join would lose the order of its rows.
            _ if !inner.order.is_empty() => return None,
            Join::Inner => scope
                .from
                .push(format!("CROSS JOIN LATERAL ({select}) {name}")),
            Join::Optional => scope
                .from
                .push(format!("LEFT JOIN LATERAL ({select}) {name} ON true")),
            _ => return None,
        }
        scope.values.extend(outputs);
        Some(())
    }

    /// The engine's sort is stable, so an earlier order still decides ties.
    fn sort(&mut self, keys: &[(Expr, bool)], scope: &mut Scope) -> Option<()> {
        let mut order = Vec::new();
        for &(ref key, descends) in keys {
            let sql = self.sort_key(key, scope)?;
            order.push(SortKey { sql, descends });
        }
        order.append(&mut scope.order);
        scope.order = order;
        Some(())
    }

    fn distinct(&mut self, vars: &[Var], scope: &mut Scope) -> Option<()> {
        let mut projection = Projection::new(self.new_name('d'));
        // `DISTINCT` needs at least one column.
        projection.add("true");
        let kept = scope.project_keys(vars, &mut projection)?;
        let select = scope
            .select(&projection.columns)
            .replacen("SELECT", "SELECT DISTINCT", 1);
        scope.restart(select, &projection.name, kept);
        Some(())
    }

    fn slice(
        &mut self,
        skip: Option<&Expr>,
        limit: Option<&Expr>,
        scope: &mut Scope,
    ) -> Option<()> {
        let mut projection = Projection::new(self.new_name('s'));
        let mut kept = Vec::new();
        for (var, value) in scope.own_values() {
            kept.push((var, projection.project(value)));
        }

        // The sort keys become columns too, so that the rows can have the same order outside.
        let mut order_outside = Vec::new();
        let mut positions = Vec::new();
        for key in &scope.order {
            let sql = projection.add(&key.sql);
            order_outside.push(SortKey {
                sql,
                descends: key.descends,
            });
            positions.push(format!("{}{}", projection.columns.len(), key.direction()));
        }

        let mut select = scope.select(&projection.columns);
        if !positions.is_empty() {
            select += &format!(" ORDER BY {}", positions.join(", "));
        }
        if let Some(skip) = skip {
            select += &format!(" OFFSET {}", self.count(skip, scope)?);
        }
        if let Some(limit) = limit {
            select += &format!(" LIMIT {}", self.count(limit, scope)?);
        }
        scope.restart(select, &projection.name, kept);
        scope.order = order_outside;
        Some(())
    }

    /// A bound that is known to be no error. Any other is the engine's to report.
    fn count(&mut self, bound: &Expr, scope: &Scope) -> Option<String> {
        if let Node::Const(Datum::Int(count @ 0..)) = bound.node {
            return Some(count.to_string());
        }
        let count = match self.fixed(bound) {
            Some(Fixed::Value(count @ Datum::Int(0..))) => count,
            Some(Fixed::Assumed) => Datum::Int(0),
            None if self.counts.contains(&bound.as_var()?) => {
                return Some(self.plain(bound, scope)?.sql);
            }
            _ => return None,
        };
        Some(self.parameter(&count, ValueType::Int)?.sql)
    }
}
