//! The names of value types, and default values. Attributes and parameters both have these.

use pleach_schema::{Value, ValueType};

use crate::datum::{Datum, Function, to_value};
use crate::diagnostic::{Report, Span};
use crate::language::ast::{self, ExprKind};

const PLAIN_TYPES: [(&str, ValueType); 7] = [
    ("Bool", ValueType::Bool),
    ("Int", ValueType::Int),
    ("Float", ValueType::Float),
    ("Decimal", ValueType::Decimal),
    ("String", ValueType::String),
    ("Date", ValueType::Date),
    ("DateTime", ValueType::DateTime),
];

/// A literal may stand in a call of one of these, as it does in an interface file.
const CONVERSIONS: [Function; 3] = [Function::ToDate, Function::ToDateTime, Function::ToDecimal];

/// The built-in type of that name.
pub(crate) fn plain_type(name: &str) -> Option<ValueType> {
    let (_, found) = PLAIN_TYPES.into_iter().find(|(known, _)| *known == name)?;
    Some(found)
}

/// `declared` are the names that could stand there besides the built-in ones.
pub(crate) fn report_unknown_type<'a>(
    name: &str,
    span: Span,
    declared: impl Iterator<Item = &'a String>,
    report: &mut Report,
) {
    let help = match counterpart(name) {
        Some(ours) => Some(format!("did you mean `{ours}`?")),
        None => {
            let built_in = PLAIN_TYPES.map(|(name, _)| name);
            report.suggest(name, declared.map(String::as_str).chain(built_in))
        }
    };
    report.error_with(span, format!("there is no type `{name}`"), help);
}

/// Our name for a type of other languages.
fn counterpart(name: &str) -> Option<&'static str> {
    match name.to_lowercase().as_str() {
        "integer" | "long" | "bigint" | "i64" => Some("Int"),
        "text" | "str" | "varchar" => Some("String"),
        "boolean" => Some("Bool"),
        "double" | "real" | "f64" => Some("Float"),
        "timestamp" | "time" => Some("DateTime"),
        _ => None,
    }
}

/// A default, which must be a literal of the wanted type.
pub(crate) fn default_value(
    written: &ast::Expr,
    wanted: &ValueType,
    report: &mut Report,
) -> Option<Value> {
    let Some(value) = literal(written, wanted) else {
        let help = "such as 0, 'text', true or []";
        report.error_with(written.span, "a default must be a literal", help);
        return None;
    };
    match Datum::from_argument(&value, wanted) {
        // A literal holds no element.
        Ok(datum) => Some(to_value(&datum, &mut |_| Value::Null)),
        Err(error) => {
            report.error(written.span, error.to_string());
            None
        }
    }
}

fn literal(written: &ast::Expr, wanted: &ValueType) -> Option<Value> {
    match &written.kind {
        ExprKind::Null => Some(Value::Null),
        ExprKind::Bool(value) => Some(Value::Bool(*value)),
        ExprKind::Integer(value) => Some(Value::Int(*value)),
        // A decimal must not pass through a float, which would change its digits.
        ExprKind::Fraction(digits) if *wanted == ValueType::Decimal => {
            Some(Value::Untyped(digits.clone()))
        }
        ExprKind::Fraction(digits) => digits.parse().ok().map(Value::Float),
        ExprKind::Text(text) => Some(Value::String(text.clone())),
        ExprKind::List => {
            let item_type = match wanted {
                ValueType::List(item) => item,
                other => other,
            };
            let mut items = Vec::new();
            for item in &written.operands {
                items.push(literal(item, item_type)?);
            }
            Some(Value::List(items))
        }
        ExprKind::Call { name, .. } if is_conversion(&name.name.text) => {
            literal(written.operands.first()?, wanted)
        }
        _ => None,
    }
}

fn is_conversion(name: &str) -> bool {
    CONVERSIONS
        .iter()
        .any(|it| it.name().eq_ignore_ascii_case(name))
}
