//! Divides a statement into one `SELECT` for all its parameter rows, and a rest that the engine
//! runs on its result.

use std::collections::BTreeMap;

use pleach_schema::{Catalog, TypeId, TypeSet, ValueType};

use super::operators::{Element, Scope, Sql, Writer};
use super::tables::{Key, Tables};
use crate::ir::{Node, Op, Read, Routine, Type, Usage, Var};

/// What all values of a parameter are.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Given {
    /// Elements of the tables, each as its type and its key; and whether any is null.
    Elements(bool),
    Values(ValueType),
    /// Only the engine can use them.
    Opaque,
}

/// Some columns of the result, which are all text.
#[derive(Clone, Debug)]
pub(crate) enum Output {
    /// With what a message calls it.
    Value(ValueType, String),
    /// Its type, its key, and these attributes.
    Element(Vec<String>),
}

#[derive(Clone)]
pub(crate) struct Translation {
    /// Its parameters are lists: the numbers of the rows, and the values of each parameter that is
    /// not opaque. The constants follow.
    pub(crate) sql: String,
    pub(crate) constants: Vec<String>,
    /// A row has the number of its parameter row, whether it is a result, and then these.
    pub(crate) outputs: Vec<(Var, Output)>,
    /// How many of the outputs are parameters. They are there even in a row that is no result.
    pub(crate) parameters: usize,
    pub(crate) rest: Vec<Op>,
}

pub(super) fn sql_type(value_type: &ValueType) -> Option<&'static str> {
    Some(match value_type {
        ValueType::Bool => "bool",
        ValueType::Int => "int8",
        ValueType::Float => "float8",
        ValueType::Decimal => "numeric",
        ValueType::String | ValueType::Enum(_) => "text",
        ValueType::Date => "date",
        ValueType::DateTime => "timestamptz",
        _ => return None,
    })
}

/// `results` are the variables that are wanted after the operators.
pub(crate) fn translate(
    tables: &Tables,
    catalog: &Catalog,
    routine: &Routine,
    ops: &[Op],
    given: &[Given],
    results: &[Var],
) -> Translation {
    let mut writer = Writer::new(tables, catalog);
    let (mut outer, mut lists) = (Scope::default(), vec!["$1::text[]::int4[]".to_owned()]);
    for (parameter, given) in routine.parameters.iter().zip(given) {
        let mut list = |sql_type: &str| {
            lists.push(
                format!("${}::text[]::{sql_type}[]", lists.len() + 1)
                    .replace("::text[]::text[]", "::text[]"),
            );
            format!("p.c{}", lists.len())
        };
        let value = match given {
            Given::Opaque => continue,
            Given::Values(ty @ ValueType::List(item)) => Sql::array(
                format!("{}::{}[]", list("text"), sql_type(item).unwrap_or("text")),
                ty.clone(),
            ),
            Given::Values(ty) => Sql::value(list(sql_type(ty).unwrap_or("text")), ty.clone()),
            &Given::Elements(has_nulls) => {
                let types = parameter.ty.elements().cloned().unwrap_or_default();
                let (tag, class) = (list("int4"), tables.class(&types));
                let wanted = Element {
                    tag,
                    key: Key {
                        sql: list(class.sql_type()),
                        class,
                    },
                    types: types.clone(),
                    row: None,
                };
                let (relation, row) = writer.relation(&types);
                outer.from.push(format!(
                    "{}JOIN {relation} ON {}",
                    if has_nulls { "LEFT " } else { "" },
                    writer.same(&wanted, &row)
                ));
                outer.conditions.extend(has_nulls.then(|| {
                    format!(
                        "({} IS NULL OR {} IS NOT NULL)",
                        wanted.key.sql, row.key.sql
                    )
                }));
                Sql::Element(row)
            }
        };
        outer.values.insert(parameter.var, value);
    }
    writer.first_constant = lists.len() + 1;
    let mut inner = outer.nested();
    let rest = writer.as_far_as_possible(ops, &mut inner);
    let mut usage = Usage::of(&rest);
    results
        .iter()
        .for_each(|&var| usage.expr(&routine.variables.read(var)));
    let is_outer = |var: &Var| {
        outer
            .values
            .get(var)
            .is_some_and(|it| matches!(it, Sql::Element(_)))
    };
    // The engine has the other parameters anyway, and must not bind what SQL has not been able to.
    let is_carried = |var: &Var| usage.uses(*var) && !outer.values.contains_key(var);
    let carried: Vec<Var> = outer
        .values
        .keys()
        .copied()
        .filter(|var| is_outer(var) && usage.uses(*var))
        .collect();
    let (parameters, attributes) = (carried.len(), attributes_read(&rest));
    let (mut columns, mut projected, mut outputs) = (
        vec!["p.c1".to_owned(), "q.c0".to_owned()],
        vec!["true".to_owned()],
        Vec::new(),
    );
    for var in carried
        .into_iter()
        .chain(inner.values.keys().copied().filter(is_carried))
    {
        let (mut output, parts) = writer.output(
            outer
                .values
                .get(&var)
                .unwrap_or_else(|| &inner.values[&var]),
            attributes.as_deref(),
        );
        if let Output::Value(_, what) = &mut output {
            *what = origin(var, ops, catalog);
        }
        outputs.push((var, output));
        for part in parts {
            columns.push(if is_outer(&var) {
                part.clone()
            } else {
                format!("q.c{}", projected.len())
            });
            projected.extend((!is_outer(&var)).then_some(part));
        }
    }
    let order: String = inner
        .order
        .iter()
        .zip(projected.len()..)
        .map(|(key, at)| format!(", q.c{at}{}", if key.1 { " DESC" } else { "" }))
        .collect();
    projected.extend(inner.order.iter().map(|key| key.0.clone()));
    // The engine may count the rows of a parameter row that has none.
    let join = if rest.is_empty() { "JOIN" } else { "LEFT JOIN" };
    let names: Vec<String> = (1..=lists.len()).map(|at| format!("c{at}")).collect();
    let mut sql = format!(
        "SELECT {}\nFROM unnest({}) p({})",
        columns
            .iter()
            .map(|it| format!("({it})::text"))
            .collect::<Vec<_>>()
            .join(", "),
        lists.join(", "),
        names.join(", ")
    );
    sql.extend(outer.from.iter().map(|item| format!("\n{item}")));
    sql += &format!(
        "\n{join} LATERAL (\n  {}\n) q ON true",
        inner.select(&projected, "\n  ")
    );
    sql.extend(
        (!outer.conditions.is_empty())
            .then(|| format!("\nWHERE {}", outer.conditions.join(" AND "))),
    );
    sql.extend((!order.is_empty()).then(|| format!("\nORDER BY p.c1{order}")));
    Translation {
        sql: writer.finish(&sql),
        constants: writer.constants,
        outputs,
        parameters,
        rest,
    }
}

/// The attributes from which a variable's value comes, for a message.
fn origin(var: Var, ops: &[Op], catalog: &Catalog) -> String {
    let (mut names, mut wanted) = (Vec::new(), vec![var]);
    for op in ops.iter().rev() {
        if op.binds().iter().any(|it| wanted.contains(it)) && op.pattern().is_none() {
            op.visit_exprs(&mut |expr| match &expr.node {
                Node::Read(Read::Attribute(name, owners)) => names.extend(
                    catalog
                        .roots(owners)
                        .iter()
                        .map(|id| format!("`{}.{name}`", catalog.info(id).name)),
                ),
                Node::Var(used) => wanted.push(*used),
                _ => {}
            });
        }
    }
    if names.is_empty() {
        "a value".into()
    } else {
        format!("a value of {}", names.join(" or "))
    }
}

/// The attributes that the engine may read, or nothing for all.
fn attributes_read(ops: &[Op]) -> Option<Vec<String>> {
    let (mut names, mut is_all) = (Vec::new(), false);
    for op in ops {
        op.visit(&mut |op| is_all |= matches!(op, Op::Call(_)));
        op.visit_exprs(&mut |expr| match &expr.node {
            Node::Read(Read::Attribute(name, _)) => names.push(name.to_string()),
            Node::Read(Read::Properties) | Node::Holds(_) => is_all = true,
            _ => {}
        });
    }
    (!is_all).then_some(names)
}

/// A `SELECT` of all elements of a type, each followed by its two ends if it is an edge; and what
/// that gives.
pub(crate) fn whole_type(
    tables: &Tables,
    catalog: &Catalog,
    id: TypeId,
    attributes: Option<&[String]>,
) -> (String, Vec<Output>) {
    let (mut writer, mut scope) = (Writer::new(tables, catalog), Scope::default());
    let mut all = vec![writer.add(&TypeSet::from_iter([id]), &mut scope)];
    for (side, end) in catalog
        .info(id)
        .ends
        .iter()
        .enumerate()
        .filter(|_| attributes.is_none())
    {
        all.push(writer.add(&end.types, &mut scope));
        scope
            .conditions
            .push(writer.ends_at(&all[0], side, &all[side + 1]));
    }
    let parts = all.into_iter().enumerate().map(|(at, it)| {
        writer.output(
            &Sql::Element(it),
            if at == 0 { attributes } else { Some(&[]) },
        )
    });
    let (outputs, columns): (Vec<_>, Vec<_>) = parts.unzip();
    let columns: Vec<String> = columns
        .concat()
        .iter()
        .map(|it| format!("({it})::text"))
        .collect();
    (writer.finish(&scope.select(&columns, " ")), outputs)
}

impl Writer<'_> {
    fn output(&mut self, value: &Sql, wanted: Option<&[String]>) -> (Output, Vec<String>) {
        match value {
            Sql::Value {
                sql, ty, is_array, ..
            } => (
                Output::Value(ty.clone(), String::new()),
                vec![if *is_array {
                    format!("to_json({sql})")
                } else {
                    sql.clone()
                }],
            ),
            Sql::Element(element) => {
                let all = self
                    .tables
                    .of(&element.types)
                    .flat_map(|it| it.1.attributes.keys());
                let names = all.filter(|name| wanted.is_none_or(|wanted| wanted.contains(name)));
                let columns: BTreeMap<String, String> = names
                    .map(|name| (name.clone(), self.column(element, name)))
                    .collect();
                let own = [element.tag.clone(), element.key.sql.clone()];
                (
                    Output::Element(columns.keys().cloned().collect()),
                    own.into_iter().chain(columns.into_values()).collect(),
                )
            }
        }
    }

    /// Translates operators, and returns those that are left for the engine. What only drops rows
    /// or adds a value to each may wait there while later operators of that sort go ahead.
    fn as_far_as_possible(&mut self, ops: &[Op], scope: &mut Scope) -> Vec<Op> {
        let mut rest = Vec::new();
        for (at, op) in ops.iter().enumerate() {
            let is_by_row = matches!(
                op,
                Op::Match(_) | Op::Filter(_) | Op::Let(..) | Op::Apply(_)
            );
            let (mut trial, mut left) = (scope.clone(), Vec::new());
            let translated = match op {
                Op::Match(pattern) => self.pattern(pattern, &mut trial, Some(&mut left)),
                _ if is_by_row || rest.is_empty() => self.op(op, &mut trial),
                _ => None,
            };
            match (translated, op) {
                (Some(()), _) => {
                    *scope = trial;
                    rest.extend(left.into_iter().map(Op::Filter));
                }
                (None, Op::Filter(_) | Op::Let(..)) => rest.push(op.clone()),
                (None, _) => return [rest, ops[at..].to_vec()].concat(),
            }
        }
        rest
    }
}

impl Given {
    pub(crate) fn of_type(ty: &Type) -> Self {
        let is_sent = |ty: &ValueType| match ty {
            ValueType::List(item) => matches!(**item, ValueType::Int | ValueType::String),
            _ => true,
        };
        if ty.elements().is_some() {
            Given::Elements(false)
        } else {
            ty.value_type()
                .filter(is_sent)
                .map_or(Given::Opaque, Given::Values)
        }
    }
}
