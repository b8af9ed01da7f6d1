//! Comparisons, operators and functions as SQL.
//!
//! A key such as a `uuid` is read as text, and a condition on that text cannot use the key's index.
//! So `=` and `IN` on it get a second, redundant condition on the key itself.

use pleach_schema::ValueType;

use super::operators::Writer;
use super::scope::{INT_BITS, Scalar, Scope, Sql, sql_type};
use super::tables::Key;
use crate::datum::{Comparison, Datum, Function};
use crate::ir::{Expr, Node, Read};

/// The length of a text is an `int4`.
const LENGTH_BITS: u32 = 32;

/// An `Int` and a `Float` are not, since SQL would round the integer.
fn are_comparable(a: &ValueType, b: &ValueType) -> bool {
    let is_exact = |ty: &ValueType| matches!(ty, ValueType::Int | ValueType::Decimal);
    let have_one_sql_type = sql_type(a).is_some() && sql_type(a) == sql_type(b);
    have_one_sql_type || (is_exact(a) && is_exact(b))
}

fn is_order(comparison: Comparison) -> bool {
    !matches!(comparison, Comparison::Equal | Comparison::Unequal)
}

impl Writer<'_> {
    pub(super) fn compare(
        &mut self,
        comparison: Comparison,
        args: &[Expr],
        scope: &Scope,
    ) -> Option<Sql> {
        let left = self.expr(&args[0], scope)?;
        let right = self.expr(&args[1], scope)?;
        // `<>` is written as the negation of `=`.
        let is_negated = comparison == Comparison::Unequal;
        let positive = if is_negated {
            Comparison::Equal
        } else {
            comparison
        };

        let sql = match (left, right) {
            (Sql::Element(a), Sql::Element(b)) if !is_order(comparison) => self.same(&a, &b),
            (Sql::Scalar(a), Sql::Scalar(b)) => {
                let mut sql = compare_scalars(positive, &a, &b)?;
                if comparison == Comparison::Equal && a.ty == ValueType::String {
                    let by_key = self.key_equals(&args[0], &b.sql, scope);
                    sql.extend(by_key.or_else(|| self.key_equals(&args[1], &a.sql, scope)));
                }
                sql
            }
            _ => return None,
        };
        Some(Sql::truth(if is_negated {
            format!("NOT ({sql})")
        } else {
            sql
        }))
    }

    pub(super) fn call(&mut self, function: Function, args: &[Expr], scope: &Scope) -> Option<Sql> {
        let values: Vec<Sql> = args
            .iter()
            .map(|it| self.expr(it, scope))
            .collect::<Option<_>>()?;
        match (function, &values[..]) {
            (_, [value]) => unary(function, value),
            (Function::In, [Sql::Scalar(item), Sql::Scalar(list)]) => {
                let ValueType::List(item_type) = &list.ty else {
                    return None;
                };
                if !list.is_array || !are_comparable(&item.ty, item_type) {
                    return None;
                }
                let mut sql = format!("{} = ANY ({})", item.sql, list.sql);
                if item.ty == ValueType::String {
                    sql.extend(self.key_is_in(&args[0], &list.sql, scope));
                }
                Some(Sql::truth(sql))
            }
            (_, [Sql::Scalar(a), Sql::Scalar(b)]) => match (&a.ty, &b.ty) {
                (ValueType::Int, ValueType::Int) => on_ints(function, a, b, &args[1]),
                (ValueType::String, ValueType::String) => on_texts(function, &a.sql, &b.sql),
                (ValueType::Bool, ValueType::Bool) if function == Function::Xor => {
                    Some(Sql::truth(format!("{} <> {}", a.sql, b.sql)))
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// The second condition for `read = text`.
    fn key_equals(&self, read: &Expr, text: &str, scope: &Scope) -> Option<String> {
        let key = self.key_read_by(read, scope)?;
        Some(format!(" AND {} = {}", key.sql, key.lookup_value(text)?))
    }

    /// The second condition for `read IN texts`.
    fn key_is_in(&self, read: &Expr, texts: &str, scope: &Scope) -> Option<String> {
        let key = self.key_read_by(read, scope)?;
        let value = key.lookup_value("x")?;
        Some(format!(
            " AND {} = ANY (ARRAY(SELECT {value} FROM unnest({texts}) x))",
            key.sql
        ))
    }

    /// The key of an element, if the expression reads the attribute that holds it.
    fn key_read_by<'s>(&self, read: &Expr, scope: &'s Scope) -> Option<&'s Key> {
        let Node::Read(Read::Attribute(name, _)) = &read.node else {
            return None;
        };
        let Sql::Element(element) = scope.values.get(&read.args[0].as_var()?)? else {
            return None;
        };
        let mut tables = self.tables.of(&element.types);
        if tables.all(|(_, mapped)| mapped.has_key_in(name)) {
            Some(&element.key)
        } else {
            None
        }
    }
}

fn compare_scalars(comparison: Comparison, left: &Scalar, right: &Scalar) -> Option<String> {
    if !are_comparable(&left.ty, &right.ty) {
        return None;
    }
    let a = &left.sql;
    let b = &right.sql;
    let symbol = comparison.symbol();
    Some(match (&left.ty, &right.ty) {
        (ValueType::Enum(_), _) | (_, ValueType::Enum(_)) if is_order(comparison) => return None,
        (ValueType::String, _) if is_order(comparison) => format!("{a} {symbol} {b} COLLATE \"C\""),
        // In SQL, NaN equals itself and is greater than all else.
        (ValueType::Float, _) => format!(
            "{a} {symbol} {b} AND ({a} <> 'NaN' AND {b} <> 'NaN' OR {a} IS NULL OR {b} IS NULL)"
        ),
        _ => format!("{a} {symbol} {b}"),
    })
}

fn unary(function: Function, value: &Sql) -> Option<Sql> {
    if matches!(function, Function::IsNull | Function::IsNotNull) {
        let tested = match value {
            Sql::Scalar(scalar) => &scalar.sql,
            Sql::Element(element) => &element.key.sql,
        };
        return Some(Sql::truth(format!("{tested} {}", function.name())));
    }
    let Sql::Scalar(Scalar { sql, ty, .. }) = value else {
        return None;
    };
    match (function, ty) {
        (Function::Not, ValueType::Bool) => Some(Sql::truth(format!("NOT {sql}"))),
        (Function::Size, ValueType::String) => {
            Some(Sql::int(format!("length({sql})"), LENGTH_BITS))
        }
        _ => None,
    }
}

fn on_texts(function: Function, a: &str, b: &str) -> Option<Sql> {
    Some(match function {
        Function::StartsWith => Sql::truth(format!("starts_with({a}, {b})")),
        Function::EndsWith => Sql::truth(format!("right({a}, length({b})) = {b}")),
        Function::Contains => Sql::truth(format!("strpos({a}, {b}) > 0")),
        Function::Add => Sql::scalar(format!("({a} || {b})"), ValueType::String),
        _ => return None,
    })
}

/// Arithmetic that cannot fail. `second` is the expression of `b`.
fn on_ints(function: Function, a: &Scalar, b: &Scalar, second: &Expr) -> Option<Sql> {
    // Dividing by -1 overflows for the least integer.
    let is_safe_divisor = matches!(second.node, Node::Const(Datum::Int(..=-2 | 1..)));
    let bits = match function {
        Function::Add | Function::Subtract => a.bits.max(b.bits) + 1,
        Function::Multiply => a.bits + b.bits,
        Function::Divide | Function::Remainder if is_safe_divisor => a.bits,
        _ => return None,
    };
    if bits > INT_BITS {
        return None;
    }
    Some(Sql::int(
        format!("({}::int8 {} {})", a.sql, function.name(), b.sql),
        bits,
    ))
}
