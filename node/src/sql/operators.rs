//! Operators as SQL. Each function gives nothing for what SQL cannot do the same way.

use std::collections::{BTreeMap, BTreeSet};

use pleach_schema::{Catalog, Form, TypeSet, ValueType};

use super::relations::Selection;
use super::tables::{Key, Tables};
use crate::datum::{Aggregator, Datum};
use crate::ir::{Aggregation, Apply, Expr, Join, Node, Op, Pattern, Var};

#[derive(Clone)]
pub(super) struct Element {
    pub(super) types: TypeSet,
    /// The number of its type.
    pub(super) tag: String,
    /// It is null if the element is.
    pub(super) key: Key,
    /// The name of its row, where that is in scope.
    pub(super) row: Option<String>,
}

#[derive(Clone)]
pub(super) enum Sql {
    /// `bits` bounds the size of a whole number. A list is an array, or else the text of its JSON.
    Value {
        sql: String,
        ty: ValueType,
        bits: u32,
        is_array: bool,
    },
    Element(Element),
}

impl Sql {
    pub(super) fn value(sql: String, ty: ValueType) -> Self {
        Sql::Value {
            sql,
            ty,
            bits: 64,
            is_array: false,
        }
    }

    pub(super) fn array(sql: String, ty: ValueType) -> Self {
        Sql::Value {
            sql,
            ty,
            bits: 64,
            is_array: true,
        }
    }

    /// Adds it to the columns of a subquery, and returns what it is outside that.
    fn project(&self, subquery: &str, columns: &mut Vec<String>) -> Sql {
        let mut add = |sql: &str| {
            columns.push(sql.to_owned());
            format!("{subquery}.c{}", columns.len() - 1)
        };
        match self.clone() {
            Sql::Value {
                sql,
                ty,
                bits,
                is_array,
            } => Sql::Value {
                sql: add(&sql),
                ty,
                bits,
                is_array,
            },
            Sql::Element(it) => Sql::Element(Element {
                tag: add(&it.tag),
                key: Key {
                    sql: add(&it.key.sql),
                    ..it.key
                },
                row: None,
                ..it
            }),
        }
    }

    /// Whether SQL takes the same values for equal as `DISTINCT` does.
    fn can_be_grouped(&self) -> bool {
        !matches!(
            self,
            Sql::Value {
                ty: ValueType::List(_),
                ..
            }
        )
    }
}

/// A `SELECT` that is being built.
#[derive(Clone, Default)]
pub(super) struct Scope {
    pub(super) values: BTreeMap<Var, Sql>,
    /// Those of them that come from outside it.
    outer: BTreeSet<Var>,
    pub(super) from: Vec<String>,
    pub(super) conditions: Vec<String>,
    /// Each key, and whether it descends.
    pub(super) order: Vec<(String, bool)>,
}

impl Scope {
    pub(super) fn nested(&self) -> Self {
        Self {
            values: self.values.clone(),
            outer: self.values.keys().copied().collect(),
            ..Self::default()
        }
    }

    pub(super) fn select(&self, columns: &[String], gap: &str) -> String {
        let columns: Vec<String> = columns
            .iter()
            .enumerate()
            .map(|(at, sql)| format!("{sql} AS c{at}"))
            .collect();
        let mut sql = format!("SELECT {}", columns.join(", "));
        for (at, item) in self.from.iter().enumerate() {
            sql += &match (at, item.strip_prefix("CROSS JOIN ")) {
                (0, Some(first)) => format!("{gap}FROM {first}"),
                (0, None) => format!("{gap}FROM (SELECT) one {item}"),
                _ => format!("{gap}{item}"),
            };
        }
        sql.extend(
            (!self.conditions.is_empty())
                .then(|| format!("{gap}WHERE {}", self.conditions.join(" AND "))),
        );
        sql
    }

    /// Goes on from a subquery of itself, with these values.
    fn restart(&mut self, subquery: String, name: &str, kept: Vec<(Var, Sql)>) {
        self.values.retain(|var, _| self.outer.contains(var));
        self.values
            .extend(kept.into_iter().filter(|it| !self.outer.contains(&it.0)));
        (self.from, self.conditions, self.order) = (
            vec![format!("CROSS JOIN ({subquery}) {name}")],
            Vec::new(),
            Vec::new(),
        );
    }
}

pub(super) struct Writer<'a> {
    pub(super) tables: &'a Tables,
    pub(super) catalog: &'a Catalog,
    pub(super) constants: Vec<String>,
    pub(super) first_constant: usize,
    names: usize,
    /// By the names of their rows.
    pub(super) relations: BTreeMap<String, Selection>,
}

impl<'a> Writer<'a> {
    pub(super) fn new(tables: &'a Tables, catalog: &'a Catalog) -> Self {
        Self {
            tables,
            catalog,
            constants: Vec::new(),
            first_constant: 1,
            names: 0,
            relations: BTreeMap::new(),
        }
    }

    pub(super) fn name(&mut self, letter: char) -> String {
        self.names += 1;
        format!("{letter}{}", self.names)
    }

    /// The conditions that cannot be translated go to `left`, if that is given.
    pub(super) fn pattern(
        &mut self,
        pattern: &Pattern,
        scope: &mut Scope,
        mut left: Option<&mut Vec<Expr>>,
    ) -> Option<()> {
        let is_meta = |types: &TypeSet| {
            types
                .iter()
                .any(|id| self.catalog.info(id).form == Form::Meta)
        };
        if !pattern.values.is_empty()
            || pattern
                .elements
                .iter()
                .any(|element| is_meta(&element.types))
        {
            return None;
        }
        let mut rows = BTreeMap::new();
        let link_of = |var: Var| pattern.links.iter().find(|link| link.edge == var);
        let (edges, nodes): (Vec<_>, Vec<_>) = pattern
            .elements
            .iter()
            .partition(|it| link_of(it.var).is_some());
        for element in nodes.into_iter().chain(edges) {
            let is_edge = link_of(element.var).is_some();
            let row = match (&element.prior, scope.values.get(&element.var).cloned()) {
                (None, _) => link_of(element.var)
                    .filter(|link| !link.either_way)
                    .and_then(|link| {
                        (0..2).find_map(|side| {
                            self.in_row_of(&element.types, side, rows.get(&link.ends[side])?, scope)
                        })
                    })
                    .unwrap_or_else(|| self.add(&element.types, scope)),
                (Some(_), Some(Sql::Element(bound)))
                    if !is_edge
                        && self
                            .tables
                            .of(&bound.types)
                            .all(|it| element.types.contains(it.0)) =>
                {
                    scope
                        .conditions
                        .push(format!("{} IS NOT NULL", bound.key.sql));
                    bound
                }
                (Some(_), Some(Sql::Element(bound))) => {
                    let row = self.add(&element.types, scope);
                    scope.conditions.push(self.same(&row, &bound));
                    row
                }
                _ => return None,
            };
            scope.values.extend(
                element
                    .prior
                    .is_none()
                    .then(|| (element.var, Sql::Element(row.clone()))),
            );
            rows.insert(element.var, row);
        }
        for link in &pattern.links {
            let way = |[from, to]: [usize; 2]| {
                format!(
                    "{} AND {}",
                    self.ends_at(&rows[&link.edge], from, &rows[&link.ends[0]]),
                    self.ends_at(&rows[&link.edge], to, &rows[&link.ends[1]])
                )
            };
            scope.conditions.push(if link.either_way {
                format!("({} OR {})", way([0, 1]), way([1, 0]))
            } else {
                way([0, 1])
            });
        }
        for group in &pattern.different {
            let pairs = group
                .iter()
                .enumerate()
                .flat_map(|(at, b)| group[..at].iter().map(|a| (&rows[a], &rows[b])));
            scope.conditions.extend(
                pairs
                    .filter(|(a, b)| a.types.overlaps(&b.types))
                    .map(|(a, b)| format!("NOT ({})", self.same(a, b))),
            );
        }
        for region in &pattern.regions {
            let is_pinned = |end: Var| {
                pattern.element(end).prior.is_some()
                    || pattern
                        .conditions
                        .iter()
                        .any(|it| it.needs().contains(&end))
            };
            self.region(
                region,
                usize::from(!is_pinned(region.ends[0]) && is_pinned(region.ends[1])),
                region.ends.map(|end| &rows[&end]),
                scope,
            )?;
        }
        for condition in &pattern.conditions {
            match self.condition(condition, scope) {
                Some(sql) => scope.conditions.push(sql),
                None => left.as_mut()?.push(condition.clone()),
            }
        }
        Some(())
    }

    pub(super) fn inside(&mut self, ops: &[Op], scope: &Scope) -> Option<Scope> {
        let mut inner = scope.nested();
        ops.iter()
            .try_for_each(|op| self.op(op, &mut inner))
            .map(|()| inner)
    }

    pub(super) fn op(&mut self, op: &Op, scope: &mut Scope) -> Option<()> {
        match op {
            Op::Match(pattern) => self.pattern(pattern, scope, None)?,
            Op::Filter(condition) => {
                let sql = self.condition(condition, scope)?;
                scope.conditions.push(sql);
            }
            Op::Let(var, value) => {
                let value = self.expr(value, scope)?;
                scope.values.insert(*var, value);
            }
            Op::Unwind(var, list) => {
                let (
                    Sql::Value {
                        sql,
                        ty: ValueType::List(item),
                        is_array: true,
                        ..
                    },
                    name,
                ) = (self.expr(list, scope)?, self.name('u'))
                else {
                    return None;
                };
                scope
                    .from
                    .push(format!("CROSS JOIN LATERAL unnest({sql}) {name}(c)"));
                scope
                    .values
                    .insert(*var, Sql::value(format!("{name}.c"), *item));
            }
            Op::Apply(apply) => self.apply(apply, scope)?,
            Op::Sort(keys) => {
                let keys = keys
                    .iter()
                    .map(|(key, descends)| Some((self.ordered(key, scope)?.0, *descends)))
                    .collect::<Option<Vec<_>>>()?;
                scope.order.splice(..0, keys);
            }
            Op::Slice { skip, limit } => self.slice([skip, limit], scope)?,
            Op::Distinct(vars) if scope.order.is_empty() => {
                let (name, mut columns) = (self.name('d'), vec!["true".to_owned()]);
                let kept = vars.iter().map(|var| {
                    Some((
                        *var,
                        scope
                            .values
                            .get(var)
                            .filter(|it| it.can_be_grouped())?
                            .project(&name, &mut columns),
                    ))
                });
                let kept = kept.collect::<Option<_>>()?;
                scope.restart(
                    scope
                        .select(&columns, " ")
                        .replacen("SELECT", "SELECT DISTINCT", 1),
                    &name,
                    kept,
                );
            }
            Op::Aggregate(keys, aggregations) if scope.order.is_empty() || keys.is_empty() => {
                self.aggregate(keys, aggregations, scope)?
            }
            Op::Barrier => {}
            _ => return None,
        }
        Some(())
    }

    fn apply(
        &mut self,
        Apply {
            kind,
            branches,
            outputs,
        }: &Apply,
        scope: &mut Scope,
    ) -> Option<()> {
        let ([branch], name) = (&branches[..], self.name('n')) else {
            return None;
        };
        let (inner, mut columns) = (self.inside(branch, scope)?, Vec::new());
        let outputs = outputs
            .iter()
            .map(|var| Some((*var, inner.values.get(var)?.project(&name, &mut columns))))
            .collect::<Option<Vec<_>>>()?;
        let select = inner.select(&columns, " ");
        match kind {
            Join::Semi => scope.conditions.push(format!("EXISTS ({select})")),
            Join::Anti => scope.conditions.push(format!("NOT EXISTS ({select})")),
            Join::Inner if inner.order.is_empty() => scope
                .from
                .push(format!("CROSS JOIN LATERAL ({select}) {name}")),
            Join::Optional if inner.order.is_empty() => scope
                .from
                .push(format!("LEFT JOIN LATERAL ({select}) {name} ON true")),
            _ => return None,
        }
        scope.values.extend(outputs);
        Some(())
    }

    fn slice(&mut self, bounds: [&Option<Expr>; 2], scope: &mut Scope) -> Option<()> {
        let (name, mut columns, mut tail) = (self.name('s'), Vec::new(), String::new());
        let own = scope.values.iter().filter(|it| !scope.outer.contains(it.0));
        let kept = own
            .map(|(var, value)| (*var, value.project(&name, &mut columns)))
            .collect();
        let keys: Vec<(usize, bool)> = (columns.len()..)
            .zip(scope.order.iter().map(|key| key.1))
            .collect();
        columns.extend(scope.order.iter().map(|key| key.0.clone()));
        for (at, (column, descends)) in keys.iter().enumerate() {
            tail += &format!(
                "{} {}{}",
                if at == 0 { " ORDER BY" } else { "," },
                column + 1,
                if *descends { " DESC" } else { "" }
            );
        }
        for (word, bound) in ["OFFSET", "LIMIT"]
            .into_iter()
            .zip(bounds)
            .filter_map(|it| Some((it.0, it.1.as_ref()?)))
        {
            let Node::Const(Datum::Int(count @ 0..)) = bound.node else {
                return None;
            };
            tail += &format!(" {word} {count}");
        }
        scope.restart(scope.select(&columns, " ") + &tail, &name, kept);
        scope.order = keys
            .into_iter()
            .map(|(column, descends)| (format!("{name}.c{column}"), descends))
            .collect();
        Some(())
    }

    /// The arguments go through a subquery: SQL would give an aggregate of outer values alone to
    /// the outer query.
    fn aggregate(
        &mut self,
        keys: &[Var],
        aggregations: &[Aggregation],
        scope: &mut Scope,
    ) -> Option<()> {
        let ([rows, name], mut columns) = ([self.name('a'), self.name('g')], Vec::new());
        let key = |var: &Var| {
            Some((
                *var,
                scope
                    .values
                    .get(var)
                    .filter(|it| it.can_be_grouped())?
                    .project(&rows, &mut columns),
            ))
        };
        let mut results = keys.iter().map(key).collect::<Option<Vec<_>>>()?;
        let groups: Vec<String> = (0..columns.len())
            .map(|at| format!("{rows}.c{at}"))
            .collect();
        for Aggregation {
            var,
            aggregator,
            distinct,
            args,
        } in aggregations
        {
            let distinct = if *distinct { "DISTINCT " } else { "" };
            let argument = match (aggregator, &args[..]) {
                (Aggregator::Count, []) => None,
                (Aggregator::Min | Aggregator::Max, [value]) => Some(
                    self.ordered(value, scope)
                        .map(|it| Sql::value(it.0, it.1))?,
                ),
                (_, [value]) => Some(self.expr(value, scope).filter(Sql::can_be_grouped)?),
                _ => return None,
            };
            let result = match (
                aggregator,
                argument.map(|it| it.project(&rows, &mut columns)),
            ) {
                (Aggregator::Count, None) => Sql::value("count(*)".into(), ValueType::Int),
                (Aggregator::Count, Some(Sql::Value { sql, .. })) => {
                    Sql::value(format!("count({distinct}{sql})"), ValueType::Int)
                }
                (Aggregator::Count, Some(Sql::Element(it))) if distinct.is_empty() => {
                    Sql::value(format!("count({})", it.key.sql), ValueType::Int)
                }
                (Aggregator::Count, Some(Sql::Element(it))) => Sql::value(
                    format!("count({distinct}{} || ' ' || {}::text)", it.tag, it.key.sql),
                    ValueType::Int,
                ),
                (Aggregator::Min | Aggregator::Max, Some(Sql::Value { sql, ty, .. }))
                    if ty != ValueType::Bool =>
                {
                    Sql::value(format!("{}({sql})", aggregator.name()), ty)
                }
                (
                    Aggregator::Sum,
                    Some(Sql::Value {
                        sql,
                        ty: ValueType::Int,
                        bits: ..=32,
                        ..
                    }),
                ) => Sql::value(
                    format!("coalesce(sum({distinct}{sql}), 0)::int8"),
                    ValueType::Int,
                ),
                (
                    Aggregator::Sum,
                    Some(Sql::Value {
                        sql,
                        ty: ty @ ValueType::Decimal,
                        ..
                    }),
                ) => Sql::value(format!("coalesce(sum({distinct}{sql}), 0)"), ty),
                _ => return None,
            };
            results.push((*var, result));
        }
        let (mut grouped, mut outer) = (Scope::default(), Vec::new());
        grouped.from.push(format!(
            "CROSS JOIN ({}) {rows}",
            scope.select(&columns, " ")
        ));
        let kept = results
            .iter()
            .map(|(var, value)| (*var, value.project(&name, &mut outer)))
            .collect();
        let by = if groups.is_empty() {
            "()".into()
        } else {
            groups.join(", ")
        };
        scope.restart(
            format!("{} GROUP BY {by}", grouped.select(&outer, " ")),
            &name,
            kept,
        );
        Some(())
    }
}
