//! Gives the parameters of a plan their values, from a request's arguments.
//!
//! An argument is never converted with a loss. Every error names the argument.

use pleach_schema::{Catalog, Value};

use crate::compile::Entry;
use crate::datum::{Datum, Function, has_long_number};
use crate::error::{Code, Error, Result, refuse};
use crate::ir::{Expr, Module, Node, Parameter, Routine, Type, check_statement};
use crate::model::{Request, Target};

fn in_argument(name: &str, error: Error) -> Error {
    error
        .recoded(Code::Argument)
        .prefixed(format!("argument `{name}`: "))
}

/// The value of each of the entry's parameters.
pub(crate) fn bind(entry: &Entry, request: &Request, catalog: &Catalog) -> Result<Vec<Datum>> {
    // A statement's `$name` may always be null. A routine's parameter only if that is its default.
    let is_statement = matches!(request.target, Target::Statement(_));
    let mut values = Vec::with_capacity(entry.parameters.len());
    for parameter in &entry.parameters {
        let may_be_null = is_statement || parameter.default == Some(Value::Null);
        if !may_be_null && request.given(&parameter.name) == Some(&Value::Null) {
            let error = Error::fixed(Code::Argument, "it cannot be null");
            return Err(in_argument(&parameter.name, error));
        }
        let value = value_of(parameter, request, catalog);
        values.push(value.map_err(|error| in_argument(&parameter.name, error))?);
    }
    Ok(values)
}

/// The argument or the default, as a value of the parameter's type.
pub(super) fn value_of(
    parameter: &Parameter,
    request: &Request,
    catalog: &Catalog,
) -> Result<Datum> {
    let ty = &parameter.ty;
    let Some(value) = request
        .given(&parameter.name)
        .or(parameter.default.as_ref())
    else {
        refuse!(Argument, "it is missing, and must be {}", ty.show(catalog))
    };
    let datum = match ty.value_type() {
        Some(wanted) => Datum::from_argument(value, &wanted)?,
        None => Datum::from_value(value)?,
    };

    // No element can be passed as such. The plan of a call takes its key or its id instead.
    let holds_elements = || ty.parts().iter().any(|part| part.elements().is_some());
    let fits = match (ty, &datum) {
        (_, Datum::Null) | (Type::Map(_), Datum::Map(_)) => true,
        (Type::List(_), Datum::List(items)) => items.is_empty() || !holds_elements(),
        (Type::List(_) | Type::Map(_) | Type::Element(_), _) => false,
        _ => true,
    };
    if !fits {
        refuse!(
            Argument,
            "expected {}, and found {}",
            ty.show(catalog),
            datum.kind()
        );
    }
    Ok(datum)
}

/// Each `$name` of a statement, with the type that it has where nothing asks for another. Of two
/// with one name, the later comes first.
pub(super) fn typed_arguments(request: &Request) -> Result<Vec<(String, Value, Type)>> {
    let mut typed = Vec::new();
    for (name, value) in request.arguments.iter().rev() {
        let datum = Datum::from_value(value).map_err(|error| in_argument(name, error))?;
        // The plan serves all values, so the checker only learns whether this one is untyped text.
        let blank = match value {
            Value::Untyped(_) => Value::Untyped(String::new()),
            _ => Value::Null,
        };
        typed.push((name.clone(), blank, Type::of(&datum)));
    }
    Ok(typed)
}

/// A number inside a list or a map has no declared type, and becomes a `Float`. If a statement then
/// makes a `Decimal` of it, the digits that were lost on the way would go unnoticed.
pub(super) fn refuse_lost_digits(module: &Module, text: &str, request: &Request) -> Result<()> {
    let Some((name, _)) = request
        .arguments
        .iter()
        .find(|(_, value)| has_long_number(value))
    else {
        return Ok(());
    };
    let statement = check_statement(module, text, &typed_arguments(request)?)?;
    if makes_decimal_of_number(&statement) {
        refuse!(
            Argument,
            "argument `{name}`: a number in a list or map is a Float, and this one has too many \
             digits for that: give it as text to `toDecimal`"
        );
    }
    Ok(())
}

fn makes_decimal_of_number(statement: &Routine) -> bool {
    let mut is_found = false;
    let mut look = |expr: &Expr| {
        if matches!(expr.node, Node::Call(Function::ToDecimal, _)) && !expr.args[0].ty.is_text() {
            is_found = true;
        }
    };
    statement.each_op(&mut |op| op.visit_exprs(&mut look));
    for (_, column) in &statement.columns {
        column.visit(&mut look);
    }
    is_found
}
