//! The signatures of the operators and built-in functions.

use crate::datum::Function as F;
use crate::ir::Type::{
    self, Any, Bool, Date, DateTime, Decimal, Element, Float, Int, List, Map, Path, String as Text,
};

/// The type of a call with arguments of these types, if the function takes such.
pub(super) fn result_type(function: F, types: &[&Type]) -> Option<Type> {
    of_arithmetic(function, types)
        .or_else(|| of_test(function, types))
        .or_else(|| of_conversion(function, types))
        .or_else(|| of_text_function(function, types))
        .or_else(|| of_collection_function(function, types))
}

fn of_arithmetic(function: F, types: &[&Type]) -> Option<Type> {
    match (function, types) {
        // `+` also joins lists and texts.
        (F::Add, [a @ List(_), b] | [a, b @ List(_)]) => {
            Some(Type::list(a.item().unify(&b.item())))
        }
        (F::Add, [Any, _] | [_, Any]) => Some(Any),
        (F::Add, [a, b]) if (a.is_text() || b.is_text()) && scalar(a) && scalar(b) => Some(Text),
        (F::Round, [a, places]) if number(a) && int(places) => Some(with_fraction(a)),
        _ if types.iter().all(|ty| number(ty)) => of_numbers(function, types),
        _ => None,
    }
}

/// For arguments that may all be numbers.
fn of_numbers(function: F, types: &[&Type]) -> Option<Type> {
    Some(match (function, types) {
        (F::Add | F::Subtract | F::Multiply | F::Divide | F::Remainder, [a, b]) => match (a, b) {
            (Int, other) | (other, Int) => Type::clone(other),
            _ if a.compares_with(b) => a.unify(b),
            _ => return None,
        },
        (F::Negate | F::Abs, [a]) => Type::clone(a),
        (F::Ceil | F::Floor | F::Round, [a]) => with_fraction(a),
        (F::Sign, [_]) => Int,
        (F::IsNan, [_]) => Bool,
        (F::Pi | F::E, []) => Float,
        (F::Sqrt | F::Exp | F::Log | F::Log10 | F::Degrees | F::Radians, [_]) => Float,
        (F::Sin | F::Cos | F::Tan | F::Cot | F::Asin | F::Acos | F::Atan, [_]) => Float,
        (F::Power | F::Atan2, [_, _]) => Float,
        _ => return None,
    })
}

fn of_test(function: F, types: &[&Type]) -> Option<Type> {
    Some(match (function, types) {
        (F::Not, [a]) if boolean(a) => Bool,
        (F::Xor, [a, b]) if boolean(a) && boolean(b) => Bool,
        (F::IsNull | F::IsNotNull, [_]) => Bool,
        (F::In, [item, items]) if list(items) && item.compares_with(&items.item()) => Bool,
        (F::NullIf, [a, b]) if a.compares_with(b) => Type::clone(a),
        _ => return None,
    })
}

fn of_conversion(function: F, types: &[&Type]) -> Option<Type> {
    let &[from] = types else {
        return None;
    };
    let is_time = from.is_open() || matches!(from, Text | Date | DateTime | Map(_));
    Some(match function {
        F::ToString if scalar(from) => Text,
        F::ToInteger if number(from) || matches!(from, Text | Bool) => Int,
        F::ToFloat if number(from) || *from == Text => Float,
        F::ToDecimal if number(from) || *from == Text => Decimal,
        F::ToBoolean if int(from) || matches!(from, Text | Bool) => Bool,
        F::ToDate if is_time => Date,
        F::ToDateTime if is_time => DateTime,
        _ => return None,
    })
}

fn of_text_function(function: F, types: &[&Type]) -> Option<Type> {
    let (subject, rest) = types.split_first()?;
    if !text(subject) {
        return None;
    }
    Some(match (function, rest) {
        (F::StartsWith | F::EndsWith | F::Contains | F::Matches, [part]) if text(part) => Bool,
        (F::ToUpper | F::ToLower | F::Trim | F::LeftTrim | F::RightTrim, []) => Text,
        (F::Replace, [old, new]) if text(old) && text(new) => Text,
        (F::Substring | F::Left | F::Right, [count]) if int(count) => Text,
        (F::Substring, [start, length]) if int(start) && int(length) => Text,
        (F::Split, [separator]) if text(separator) => Type::list(Text),
        _ => return None,
    })
}

/// Functions of lists, maps and paths. Some take a text as a list of characters.
fn of_collection_function(function: F, types: &[&Type]) -> Option<Type> {
    Some(match (function, types) {
        (F::Index, [items @ List(_), index]) if int(index) => items.item(),
        (F::Index, [Map(_), key]) if text(key) => Any,
        (F::Index, [open, key]) if open.is_open() && (int(key) || text(key)) => Type::clone(open),
        (F::Slice, [items, from, to]) if list(items) && int(from) && int(to) => Type::clone(items),
        (F::Size, [a]) if list(a) || text(a) => Int,
        (F::IsEmpty, [a]) if list(a) || text(a) || matches!(a, Map(_)) => Bool,
        (F::Reverse, [a]) if a.is_text() => Text,
        (F::Reverse | F::Tail, [a]) if list(a) => Type::clone(a),
        (F::Head | F::Last, [a]) if list(a) => a.item(),
        (F::Range, [_, _] | [_, _, _]) if types.iter().all(|ty| int(ty)) => Type::list(Int),
        (F::Nodes | F::Edges, [Path(parts)]) => {
            let [nodes, edges] = &**parts;
            let items = if function == F::Nodes { nodes } else { edges };
            Type::list(Element(items.clone()))
        }
        (F::Nodes | F::Edges, [a]) if list(a) => Type::clone(a),
        (F::ExactlyOne, [a]) if list(a) => Bool,
        (F::Disjoint, [a, b]) if list(a) && list(b) => Bool,
        (F::Interleave, [_, ..]) if types.iter().all(|ty| list(ty)) => {
            Type::list(Type::unify_all(types.iter().map(|ty| ty.item())))
        }
        (F::Keys, [a]) if a.is_open() || matches!(a, Map(_)) => Type::list(Text),
        _ => return None,
    })
}

fn with_fraction(number: &Type) -> Type {
    if *number == Int {
        Float
    } else {
        number.clone()
    }
}

// Each of the following says whether a value of the type may be such a thing.

fn boolean(ty: &Type) -> bool {
    ty.is_open() || *ty == Bool
}

fn int(ty: &Type) -> bool {
    ty.is_open() || *ty == Int
}

pub(super) fn number(ty: &Type) -> bool {
    ty.is_open() || ty.is_number()
}

fn text(ty: &Type) -> bool {
    ty.is_open() || ty.is_text()
}

fn list(ty: &Type) -> bool {
    ty.is_open() || matches!(ty, List(_))
}

fn scalar(ty: &Type) -> bool {
    !matches!(ty, List(_) | Map(_) | Element(_) | Path(_))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_int_goes_with_any_number_but_a_float_not_with_a_decimal() {
        assert_eq!(result_type(F::Multiply, &[&Int, &Decimal]), Some(Decimal));
        assert_eq!(result_type(F::Multiply, &[&Float, &Int]), Some(Float));
        assert_eq!(result_type(F::Multiply, &[&Float, &Decimal]), None);
    }
}
