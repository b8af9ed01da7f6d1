//! Operators and functions as SQL.

use pleach_schema::ValueType;

use super::operators::Writer;
use super::scope::{INT_BITS, Scalar, Scope, Sql};
use crate::datum::{Datum, Function};
use crate::ir::{Expr, Node};

/// The length of a text is an `int4`.
const LENGTH_BITS: u32 = 32;

impl Writer<'_> {
    pub(super) fn call(&mut self, function: Function, args: &[Expr], scope: &Scope) -> Option<Sql> {
        let may_use_index = matches!(function, Function::In | Function::StartsWith);
        let mut values = Vec::new();
        for arg in args {
            values.push(if may_use_index {
                self.operand(arg, scope)?
            } else {
                self.expr(arg, scope)?
            });
        }
        match (function, &values[..]) {
            (_, [value]) => unary(function, value),
            (Function::In, [Sql::Scalar(item), Sql::Scalar(list)]) => {
                self.is_in(item, list, self.fixed(&args[1])).map(Sql::truth)
            }
            (_, [Sql::Scalar(a), Sql::Scalar(b)]) => match (&a.ty, &b.ty) {
                (ValueType::String, ValueType::String) if may_use_index => {
                    let text = self.stand_in(a).unwrap_or_else(|| a.sql.clone());
                    on_texts(function, &text, &b.sql)
                }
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
