//! What the functions on numbers, text, lists and times compute.
//!
//! Each file has an `apply`, which matches on a function together with its arguments, and gives
//! `None` for what is not its own. They are asked in turn, so one name can serve several types, as
//! `size` does. If none answers, the arguments are of the wrong types.
//!
//! To add a function, give it an arm in the file that fits, and follow the other steps in
//! `CONTRIBUTING.md`. The arm never sees a null, since that makes the result null before any file
//! is asked. If its result can be far larger than its arguments, it must call
//! [`make_room`](super::make_room) first.

mod conversions;
mod lists;
mod numbers;
mod regex;
mod text;
mod time;

use super::{Datum, Function};
use crate::error::{Result, refuse};

pub(super) fn apply(function: Function, arguments: &[Datum]) -> Result<Datum> {
    // These two can have a value even if an argument is null.
    match (function, arguments) {
        (Function::In, [item, Datum::List(items)]) => return Ok(items.includes(item).into()),
        (Function::NullIf, [a, b]) if a.equals(b) == Some(true) => return Ok(Datum::Null),
        (Function::NullIf, [a, _]) => return Ok(a.clone()),
        _ => {}
    }
    if arguments.iter().any(Datum::is_null) {
        return Ok(Datum::Null);
    }

    if let (Function::Xor, [Datum::Bool(a), Datum::Bool(b)]) = (function, arguments) {
        return Ok(Datum::Bool(a != b));
    }
    for apply in [
        lists::apply,
        text::apply,
        numbers::apply,
        conversions::apply,
    ] {
        if let Some(result) = apply(function, arguments)? {
            return Ok(result);
        }
    }
    let kinds: Vec<&str> = arguments.iter().map(Datum::kind).collect();
    refuse!(
        Value,
        "`{}` does not take {}",
        function.name(),
        kinds.join(" and ")
    )
}
