//! Finds what a request runs: a checked statement, or a routine of the specification.

use std::borrow::Cow;

use pleach_schema::{ElementId, Value};

use super::arguments::typed_arguments;
use crate::compile::Form;
use crate::diagnostic::{excerpt, suggest};
use crate::error::{Result, refuse};
use crate::ir::{Matches, Module, Parameter, Routine, RoutineKind, Type, check_statement};
use crate::model::{Request, Target};

/// All that decides a request's plan, apart from the data and the values of its arguments.
pub(crate) struct Subject<'a> {
    pub(crate) routine: Cow<'a, Routine>,
    /// For each parameter of a routine, how its argument is given.
    pub(crate) forms: Vec<Form>,
    pub(crate) matches: Matches,
}

/// `absent` is how an element argument is taken to be given if it is not. Only a request that is
/// explained and not run may leave one out.
pub(crate) fn subject_of<'a>(
    module: &'a Module,
    request: &Request,
    absent: Form,
) -> Result<Subject<'a>> {
    match &request.target {
        Target::Statement(text) => {
            let statement = check_statement(module, text, &typed_arguments(request)?)?;
            Ok(Subject {
                routine: Cow::Owned(statement),
                forms: Vec::new(),
                matches: Matches::First,
            })
        }
        Target::Routine(name) => named_routine(module, name, request, absent),
        Target::Import(_) => refuse!(Argument, "an import has no plan"),
    }
}

fn named_routine<'a>(
    module: &'a Module,
    name: &str,
    request: &Request,
    absent: Form,
) -> Result<Subject<'a>> {
    let number = find_routine(module, name)?;
    let declared = &module.routines[number];
    check_argument_names(declared, request)?;
    if request.all && declared.kind == RoutineKind::Program {
        refuse!(Argument, "`all` is for rules, and {name} is a program");
    }

    let routine = if declared.kind == RoutineKind::Pattern {
        Cow::Owned(declared.as_query(number, given_parameters(declared, request)))
    } else {
        Cow::Borrowed(declared)
    };
    let mut forms = Vec::new();
    for parameter in &routine.parameters {
        forms.push(form_of(
            module,
            parameter,
            request.given(&parameter.name),
            absent,
        ));
    }
    let matches = if request.all && routine.kind == RoutineKind::Rule {
        Matches::All
    } else {
        Matches::First
    };
    Ok(Subject {
        routine,
        forms,
        matches,
    })
}

fn find_routine(module: &Module, name: &str) -> Result<usize> {
    let is_callable = |routine: &Routine| module.view.may_call(routine);
    // The application's own routines come after those of its peers, and hide them.
    let is_named = |routine: &Routine| routine.name == name && is_callable(routine);
    if let Some(number) = module.routines.iter().rposition(is_named) {
        return Ok(number);
    }
    let callable = module
        .routines
        .iter()
        .filter(|routine| is_callable(routine));
    let help = match suggest(name, callable.map(|routine| &routine.name)) {
        Some(help) => format!(": {help}"),
        None => String::new(),
    };
    refuse!(
        UnknownName,
        "{} has no query, rule or program `{}`{help}",
        module.name(),
        excerpt(name)
    )
}

fn check_argument_names(routine: &Routine, request: &Request) -> Result<()> {
    let names = || routine.parameters.iter().map(|parameter| &*parameter.name);
    for (given, _) in &request.arguments {
        if names().any(|name| name == given) {
            continue;
        }
        let help = match suggest(given, names()) {
            Some(help) => help,
            None if routine.parameters.is_empty() => "it has none".to_owned(),
            None => format!("it has {}", Vec::from_iter(names()).join(", ")),
        };
        refuse!(
            Argument,
            "{} has no parameter `{}`: {help}",
            routine.name,
            excerpt(given)
        );
    }
    Ok(())
}

/// A bit for each parameter of a pattern that has a value. The others become its columns.
fn given_parameters(pattern: &Routine, request: &Request) -> u64 {
    let mut given = u64::MAX;
    for (position, parameter) in pattern
        .parameters
        .iter()
        .enumerate()
        .take(u64::BITS as usize)
    {
        if request.given(&parameter.name).is_none() && parameter.default.is_none() {
            given &= !(1 << position);
        }
    }
    given
}

/// Whether an element is named by its key or by its id.
fn form_of(module: &Module, parameter: &Parameter, value: Option<&Value>, absent: Form) -> Form {
    let Type::Element(types) = parameter.ty.item() else {
        return Form::Plain;
    };
    let is_id = |value: &Value| match value {
        Value::Element(_) => true,
        Value::String(text) | Value::Untyped(text) => {
            let id = text.parse::<ElementId>();
            id.is_ok_and(|id| module.catalog().home(id.home()).is_some())
        }
        _ => false,
    };
    match value {
        None if absent == Form::Plain => Form::Plain,
        Some(Value::Null) => Form::Plain,
        _ if module.view.common_key(&types).is_none() => Form::Id,
        Some(Value::List(items)) if !items.is_empty() && items.iter().all(is_id) => Form::Id,
        Some(value) if is_id(value) => Form::Id,
        _ => Form::Key,
    }
}
