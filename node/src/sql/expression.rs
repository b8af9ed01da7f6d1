//! Expressions as SQL. Each function gives nothing for what SQL cannot do the same way.

use pleach_schema::{TypeSet, ValueType};

use super::operators::{Element, Scope, Sql, Writer};
use super::statement::sql_type;
use super::tables::{Key, Mapped, quoted};
use crate::datum::{Comparison, Datum, Function};
use crate::ir::{Expr, Node, Read, Subquery};

/// A value that is used twice is written twice, so a chain of them could double at each step.
const LONGEST_EXPRESSION: usize = 64 << 10;

fn truth(sql: String) -> Option<Sql> {
    Some(Sql::value(format!("({sql})"), ValueType::Bool))
}

fn are_comparable(a: &ValueType, b: &ValueType) -> bool {
    let is_exact = |ty: &ValueType| matches!(ty, ValueType::Int | ValueType::Decimal);
    is_exact(a) && is_exact(b) || sql_type(a).is_some() && sql_type(a) == sql_type(b)
}

impl Writer<'_> {
    fn constant(&mut self, value: &Datum, ty: ValueType) -> Option<Sql> {
        if let Datum::Int(whole) = value {
            let sql = if (0..=i64::from(i32::MAX)).contains(whole) {
                format!("{whole}::int8")
            } else {
                format!("'{whole}'::int8")
            };
            return Some(Sql::Value {
                sql,
                ty: ValueType::Int,
                bits: 65 - whole.unsigned_abs().leading_zeros(),
                is_array: false,
            });
        }
        let (sql_type, text) = (
            sql_type(&ty)?,
            Some(value.to_string())
                .filter(|text| !text.contains('\0') && !text.starts_with("-0"))?,
        );
        if value.is_null() {
            return Some(Sql::value(format!("NULL::{sql_type}"), ty));
        }
        self.constants.push(text);
        Some(Sql::value(
            format!(
                "${}::{sql_type}",
                self.first_constant + self.constants.len() - 1
            ),
            ty,
        ))
    }

    fn plain(&mut self, expr: &Expr, scope: &Scope) -> Option<(String, ValueType)> {
        let Sql::Value { sql, ty, .. } = self.expr(expr, scope)? else {
            return None;
        };
        sql_type(&ty).is_some().then_some((sql, ty))
    }

    fn of_type(&mut self, expr: &Expr, wanted: &ValueType, scope: &Scope) -> Option<String> {
        self.plain(expr, scope)
            .filter(|it| it.1 == *wanted)
            .map(|it| it.0)
    }

    pub(super) fn condition(&mut self, expr: &Expr, scope: &Scope) -> Option<String> {
        self.of_type(expr, &ValueType::Bool, scope)
    }

    /// A value that SQL then sorts as the engine does: text by its bytes.
    pub(super) fn ordered(&mut self, expr: &Expr, scope: &Scope) -> Option<(String, ValueType)> {
        match self.plain(expr, scope)? {
            (sql, ValueType::String) => Some((format!("{sql} COLLATE \"C\""), ValueType::String)),
            (_, ValueType::Enum(_)) => None,
            other => Some(other),
        }
    }

    pub(super) fn expr(&mut self, expr: &Expr, scope: &Scope) -> Option<Sql> {
        let args = &expr.args[..];
        let translated = match &expr.node {
            Node::Var(var) => scope.values.get(var).cloned(),
            Node::Const(value) => self.constant(value, expr.ty.value_type()?),
            Node::Fraction(text) => {
                self.constant(&Datum::Float(text.parse().ok()?), ValueType::Float)
            }
            Node::And | Node::Or => {
                let parts = args
                    .iter()
                    .map(|it| self.condition(it, scope))
                    .collect::<Option<Vec<_>>>()
                    .filter(|it| !it.is_empty())?;
                truth(parts.join(if matches!(expr.node, Node::And) {
                    " AND "
                } else {
                    " OR "
                }))
            }
            Node::Compare(comparison) => self.compare(*comparison, args, scope),
            Node::Call(function, _) => self.function(*function, args, scope),
            Node::Conform(wanted, _) => match self.plain(&args[0], scope)? {
                (sql, ty) if ty == *wanted => Some(Sql::value(sql, ty)),
                (sql, ValueType::Int) if *wanted == ValueType::Decimal => {
                    Some(Sql::value(format!("{sql}::numeric"), ValueType::Decimal))
                }
                _ => None,
            },
            Node::Read(read) => {
                let Sql::Element(element) = self.expr(&args[0], scope)? else {
                    return None;
                };
                self.read(read, &element, expr)
            }
            Node::List => {
                let ValueType::List(item) = expr.ty.value_type()? else {
                    return None;
                };
                let items = args
                    .iter()
                    .map(|it| self.of_type(it, &item, scope))
                    .collect::<Option<Vec<_>>>()?;
                let sql = format!(
                    "ARRAY[{}]::{}[]",
                    items.join(", "),
                    sql_type(&item).filter(|it| ["int8", "text"].contains(it))?
                );
                Some(Sql::array(sql, ValueType::List(item)))
            }
            Node::Coalesce => {
                let ty = expr.ty.value_type()?;
                let parts = args
                    .iter()
                    .map(|it| self.of_type(it, &ty, scope))
                    .collect::<Option<Vec<_>>>()?;
                Some(Sql::value(format!("coalesce({})", parts.join(", ")), ty))
            }
            Node::Case { has_subject: false } => {
                let (ty, (otherwise, branches)) = (expr.ty.value_type()?, args.split_last()?);
                let branch = |it: &[Expr]| {
                    Some(format!(
                        "WHEN {} THEN {} ",
                        self.condition(&it[0], scope)?,
                        self.of_type(&it[1], &ty, scope)?
                    ))
                };
                let branches = branches
                    .chunks_exact(2)
                    .map(branch)
                    .collect::<Option<String>>()?;
                Some(Sql::value(
                    format!(
                        "CASE {branches}ELSE {} END",
                        self.of_type(otherwise, &ty, scope)?
                    ),
                    ty,
                ))
            }
            Node::Subquery(Subquery::Exists, ops) => truth(format!(
                "EXISTS ({})",
                self.inside(ops, scope)?.select(&[], " ")
            )),
            Node::Subquery(Subquery::Count, ops) => Some(Sql::value(
                format!(
                    "({})",
                    self.inside(ops, scope)?.select(&["count(*)".into()], " ")
                ),
                ValueType::Int,
            )),
            _ => None,
        };
        translated
            .filter(|it| !matches!(it, Sql::Value { sql, .. } if sql.len() > LONGEST_EXPRESSION))
    }

    fn read(&mut self, read: &Read, element: &Element, whole: &Expr) -> Option<Sql> {
        match read {
            Read::Attribute(name, owners) => {
                let ty = self
                    .attribute_type(&element.types, name)
                    .filter(|ty| whole.ty.value_type().as_ref() == Some(ty))?;
                let holders = self
                    .tables
                    .of(&element.types)
                    .filter_map(|it| Some((it.0, it.1.attributes.get(&**name)?.2)));
                // A peer may not see the attribute of every type that has it.
                let (bits, is_hidden) = holders.fold((0, false), |all, it| {
                    (all.0.max(it.1), all.1 || !owners.contains(it.0))
                });
                let sql = self.column(element, name);
                let sql = if is_hidden {
                    format!(
                        "CASE WHEN {} THEN {sql} END",
                        self.has_type(element, owners)
                    )
                } else {
                    sql
                };
                Some(Sql::Value {
                    sql,
                    ty,
                    bits,
                    is_array: false,
                })
            }
            Read::HasType(wanted) => truth(self.has_type(element, wanted)),
            Read::Source | Read::Target => {
                let (side, mut scope) = (usize::from(*read == Read::Target), Scope::default());
                let ends = self
                    .tables
                    .of(&element.types)
                    .map(|it| Some(&self.catalog.info(it.0).ends.get(side)?.types));
                let types = ends
                    .collect::<Option<Vec<_>>>()?
                    .into_iter()
                    .fold(TypeSet::default(), |all, it| all.union(it));
                let [edge, end] = [&element.types, &types].map(|types| self.add(types, &mut scope));
                scope
                    .conditions
                    .extend([self.same(&edge, element), self.ends_at(&edge, side, &end)]);
                let [tag, key] = [end.tag, end.key.sql]
                    .map(|part| format!("({} LIMIT 1)", scope.select(&[part], " ")));
                Some(Sql::Element(Element {
                    types,
                    tag,
                    key: Key {
                        sql: key,
                        ..end.key
                    },
                    row: None,
                }))
            }
            _ => None,
        }
    }

    /// The key of the element whose key attribute this reads, if it does.
    fn key_read(&mut self, read: &Expr, scope: &Scope) -> Option<Key> {
        let Node::Read(Read::Attribute(name, _)) = &read.node else {
            return None;
        };
        let Some(Sql::Element(element)) = scope.values.get(&read.args[0].as_var()?) else {
            return None;
        };
        let is_key = |it: &Mapped| {
            it.attributes
                .get(&**name)
                .is_some_and(|column| quoted(&it.relation.columns[column.0].name) == it.key.sql)
        };
        self.tables
            .of(&element.types)
            .all(|it| is_key(it.1))
            .then(|| element.key.clone())
    }

    fn compare(&mut self, comparison: Comparison, args: &[Expr], scope: &Scope) -> Option<Sql> {
        let is_order = !matches!(comparison, Comparison::Equal | Comparison::Unequal);
        let (not, symbol) = if comparison == Comparison::Unequal {
            ("NOT ", "=")
        } else {
            ("", comparison.symbol())
        };
        let sql = match (self.expr(&args[0], scope)?, self.expr(&args[1], scope)?) {
            (Sql::Element(a), Sql::Element(b)) if !is_order => self.same(&a, &b),
            (
                Sql::Value {
                    sql: a, ty: one, ..
                },
                Sql::Value {
                    sql: b, ty: two, ..
                },
            ) if are_comparable(&one, &two) => {
                match (one, two) {
                    (ValueType::Enum(_), _) | (_, ValueType::Enum(_)) if is_order => return None,
                    (ValueType::String, _) if is_order => format!("{a} {symbol} {b} COLLATE \"C\""),
                    (ValueType::String, _) if comparison == Comparison::Equal => {
                        let mut sought = |read: &Expr, text: &str| {
                            let key = self.key_read(read, scope)?;
                            Some(format!(" AND {} = {}", key.sql, key.lookup_value(text)?))
                        };
                        format!(
                            "{a} = {b}{}",
                            sought(&args[0], &b)
                                .or_else(|| sought(&args[1], &a))
                                .unwrap_or_default()
                        )
                    }
                    // In SQL, NaN equals itself and is greater than all else.
                    (ValueType::Float, _) => format!(
                        "{a} {symbol} {b} AND ({a} <> 'NaN' AND {b} <> 'NaN' OR {a} IS NULL OR {b} IS NULL)"
                    ),
                    _ => format!("{a} {symbol} {b}"),
                }
            }
            _ => return None,
        };
        truth(if not.is_empty() {
            sql
        } else {
            format!("{not}({sql})")
        })
    }

    fn function(&mut self, function: Function, args: &[Expr], scope: &Scope) -> Option<Sql> {
        use Function as F;
        use ValueType::{Bool, Int, List, String as Text};
        let values = args
            .iter()
            .map(|it| self.expr(it, scope))
            .collect::<Option<Vec<_>>>()?;
        let is_safe_divisor = || matches!(args[1].node, Node::Const(Datum::Int(..=-2 | 1..)));
        match (function, &values[..]) {
            (
                F::IsNull | F::IsNotNull,
                [
                    Sql::Value { sql, .. }
                    | Sql::Element(Element {
                        key: Key { sql, .. },
                        ..
                    }),
                ],
            ) => truth(format!("{sql} {}", function.name())),

            (F::Not, [Sql::Value { sql, ty: Bool, .. }]) => truth(format!("NOT {sql}")),
            (F::Size, [Sql::Value { sql, ty: Text, .. }]) => Some(Sql::Value {
                sql: format!("length({sql})"),
                ty: Int,
                bits: 32,
                is_array: false,
            }),
            (
                _,
                [
                    Sql::Value {
                        sql: a,
                        ty: one,
                        bits: x,
                        ..
                    },
                    Sql::Value {
                        sql: b,
                        ty: two,
                        bits: y,
                        is_array,
                    },
                ],
            ) => {
                let whole = |bits: u32| {
                    (bits <= 64).then(|| Sql::Value {
                        sql: format!("({a}::int8 {} {b})", function.name()),
                        ty: Int,
                        bits,
                        is_array: false,
                    })
                };
                match (function, one, two) {
                    (F::Xor, Bool, Bool) => truth(format!("{a} <> {b}")),
                    (F::In, _, List(item)) if *is_array && are_comparable(one, item) => {
                        let key = self.key_read(&args[0], scope).filter(|_| *one == Text);
                        let sought = key.and_then(|key| {
                            Some(format!(
                                " AND {} = ANY (ARRAY(SELECT {} FROM unnest({b}) x))",
                                key.sql,
                                key.lookup_value("x")?
                            ))
                        });
                        truth(format!("{a} = ANY ({b}){}", sought.unwrap_or_default()))
                    }
                    (F::StartsWith, Text, Text) => truth(format!("starts_with({a}, {b})")),
                    (F::EndsWith, Text, Text) => truth(format!("right({a}, length({b})) = {b}")),
                    (F::Contains, Text, Text) => truth(format!("strpos({a}, {b}) > 0")),
                    (F::Add, Text, Text) => Some(Sql::value(format!("({a} || {b})"), Text)),
                    (F::Add | F::Subtract, Int, Int) => whole(x.max(y) + 1),
                    (F::Multiply, Int, Int) => whole(x + y),
                    (F::Divide | F::Remainder, Int, Int) if is_safe_divisor() => whole(*x),
                    _ => None,
                }
            }
            _ => None,
        }
    }
}
