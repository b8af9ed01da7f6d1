//! A request's arguments: which plan they call for, and their values in its parameters.

use std::borrow::Cow;
use std::sync::Arc;

use pleach_schema::{ElementId, Value};

use crate::compile::{Entry, Form};
use crate::datum::{Datum, Function, has_long_number};
use crate::diagnostic::{excerpt, suggest};
use crate::error::{Code, Error, Result, refuse};
use crate::ir::{self, Expr, Matches, Parameter, Routine, RoutineKind, Type, check_statement};
use crate::model::{Request, Target};
use crate::runtime::node::Node;

fn argument_error(name: &str) -> impl Fn(Error) -> Error {
    move |error| {
        error.reworded(Code::Argument, |message| {
            format!("argument `{name}`: {message}")
        })
    }
}

/// Each `$name`, with the type that it has where nothing asks for another.
fn typed_arguments(request: &Request) -> Result<Vec<(String, Value, Type)>> {
    let typed = |(name, value): &(String, Value)| {
        let ty = Type::of(&Datum::from_value(value).map_err(argument_error(name))?);
        // Of the value itself, the checker only needs to know whether it is untyped text.
        Ok((
            name.clone(),
            if let Value::Untyped(_) = value {
                Value::Untyped(String::new())
            } else {
                Value::Null
            },
            ty,
        ))
    };
    request.arguments.iter().rev().map(typed).collect()
}

fn makes_decimal_of_float(statement: &Routine) -> bool {
    let mut is_found = false;
    let mut look = |expr: &Expr| {
        is_found |= matches!(expr.node, ir::Node::Call(Function::ToDecimal, _))
            && !expr.args[0].ty.is_text();
    };
    statement.each_op(&mut |op| op.visit_exprs(&mut look));
    for (_, column) in &statement.columns {
        column.visit(&mut look);
    }
    is_found
}

impl Node {
    /// The plan of a statement or a call, and the values of its parameters.
    pub(crate) fn entry_of(&self, request: &Request) -> Result<(Arc<Entry>, Vec<Datum>)> {
        match &request.target {
            Target::Statement(_) if request.all => {
                refuse!(
                    Argument,
                    "`all` is for rules: a statement acts on all its matches anyway"
                )
            }
            Target::Statement(text) => {
                let arguments = typed_arguments(request)?;
                if let Some((name, _)) = request
                    .arguments
                    .iter()
                    .find(|(_, value)| has_long_number(value))
                    && makes_decimal_of_float(&check_statement(&self.module, text, &arguments)?)
                {
                    refuse!(
                        Argument,
                        "argument `{name}`: a number in a list or map is a Float, and this one has too many digits for that: give it as text to `toDecimal`"
                    );
                }
                self.entry(format!("{arguments:?}\n{text}"), request, |compiler| {
                    let statement = check_statement(&self.module, text, &arguments)?;
                    self.check_interfaces(&statement)?;
                    compiler.entry(&statement, &[], Matches::First)
                })
            }
            _ => {
                let (routine, forms, matches) = self.subject(request, Form::Plain)?;
                let mut key = format!("{} {}", matches as u8, routine.name);
                key.extend(
                    routine
                        .parameters
                        .iter()
                        .zip(&forms)
                        .flat_map(|(it, &form)| [[" ", " #", " @"][form as usize], &it.name]),
                );
                self.entry(key, request, |compiler| {
                    self.check_interfaces(&routine)?;
                    compiler.entry(&routine, &forms, matches)
                })
            }
        }
    }

    /// What a request runs, how its arguments are given, and the matches that it takes.
    pub(crate) fn subject(
        &self,
        request: &Request,
        absent: Form,
    ) -> Result<(Cow<'_, Routine>, Vec<Form>, Matches)> {
        match &request.target {
            Target::Statement(text) => Ok((
                Cow::Owned(check_statement(
                    &self.module,
                    text,
                    &typed_arguments(request)?,
                )?),
                Vec::new(),
                Matches::First,
            )),
            Target::Routine(name) => self.routine(name, request, absent),
            Target::Import(_) => refuse!(Argument, "an import has no plan"),
        }
    }

    /// `absent` is how an element argument is taken to be given if it is not.
    fn routine(
        &self,
        name: &str,
        request: &Request,
        absent: Form,
    ) -> Result<(Cow<'_, Routine>, Vec<Form>, Matches)> {
        let routines = || {
            self.module
                .routines
                .iter()
                .enumerate()
                .filter(|it| self.module.view.may_call(it.1))
        };
        let Some((number, routine)) = routines().rfind(|it| it.1.name == name) else {
            let help =
                suggest(name, routines().map(|it| &it.1.name)).map(|help| format!(": {help}"));
            refuse!(
                UnknownName,
                "{} has no query, rule or program `{}`{}",
                self.name(),
                excerpt(name),
                help.unwrap_or_default()
            )
        };
        let names = || routine.parameters.iter().map(|parameter| &*parameter.name);
        if let Some((unknown, _)) = request
            .arguments
            .iter()
            .find(|argument| !names().any(|name| name == argument.0))
        {
            let listed = if routine.parameters.is_empty() {
                "none".to_owned()
            } else {
                names().collect::<Vec<_>>().join(", ")
            };
            let help = suggest(unknown, names()).unwrap_or(format!("it has {listed}"));
            refuse!(
                Argument,
                "{name} has no parameter `{}`: {help}",
                excerpt(unknown)
            );
        }
        if request.all && routine.kind == RoutineKind::Program {
            refuse!(Argument, "`all` is for rules, and {name} is a program");
        }
        // The parameters of a pattern that get no argument are its columns.
        let is_unknown = |it: &Parameter| request.given(&it.name).is_none() && it.default.is_none();
        let known = routine
            .parameters
            .iter()
            .take(64)
            .enumerate()
            .fold(u64::MAX, |all, (at, it)| {
                all ^ u64::from(is_unknown(it)) << at
            });
        let routine = if routine.kind == RoutineKind::Pattern {
            Cow::Owned(routine.as_query(number, known))
        } else {
            Cow::Borrowed(routine)
        };
        let forms = routine
            .parameters
            .iter()
            .map(|parameter| self.form(parameter, request.given(&parameter.name), absent))
            .collect();
        let is_rule = routine.kind == RoutineKind::Rule;
        Ok((
            routine,
            forms,
            if request.all && is_rule {
                Matches::All
            } else {
                Matches::First
            },
        ))
    }

    fn form(&self, parameter: &Parameter, value: Option<&Value>, absent: Form) -> Form {
        let Type::Element(types) = parameter.ty.item() else {
            return Form::Plain;
        };
        let is_id = |value: &Value| match value {
            Value::String(text) | Value::Untyped(text) => text
                .parse::<ElementId>()
                .is_ok_and(|id| self.layout.catalog.home(id.home()).is_some()),
            other => matches!(other, Value::Element(_)),
        };
        match value {
            None if absent == Form::Plain => Form::Plain,
            Some(Value::Null) => Form::Plain,
            _ if self.module.view.common_key(&types).is_none() => Form::Id,
            Some(Value::List(items)) if !items.is_empty() && items.iter().all(is_id) => Form::Id,
            Some(value) if is_id(value) => Form::Id,
            _ => Form::Key,
        }
    }

    /// The value of each of the entry's parameters.
    pub(crate) fn bind(&self, entry: &Entry, request: &Request) -> Result<Vec<Datum>> {
        let allows_null = matches!(request.target, Target::Statement(_));
        entry
            .parameters
            .iter()
            .map(|it| {
                self.argument(it, request, allows_null)
                    .map_err(argument_error(&it.name))
            })
            .collect()
    }

    pub(crate) fn argument(
        &self,
        parameter: &Parameter,
        request: &Request,
        allows_null: bool,
    ) -> Result<Datum> {
        let shown = || parameter.ty.show(&self.layout.catalog);
        let value = match request
            .given(&parameter.name)
            .or(parameter.default.as_ref())
        {
            None => refuse!(Argument, "it is missing, and must be {}", shown()),
            Some(Value::Null) if !allows_null && parameter.default != Some(Value::Null) => {
                refuse!(Argument, "it cannot be null")
            }
            Some(value) => value,
        };
        let datum = match parameter.ty.value_type() {
            Some(wanted) => Datum::from_argument(value, &wanted)?,
            None => Datum::from_value(value)?,
        };
        let holds_elements = parameter
            .ty
            .parts()
            .iter()
            .any(|part| part.elements().is_some());
        match (&parameter.ty, &datum) {
            (_, Datum::Null) => {}
            (Type::List(_), Datum::List(items)) if !holds_elements || items.is_empty() => {}
            (Type::Map(_), Datum::Map(_)) => {}
            (Type::List(_) | Type::Map(_) | Type::Element(_), _) => {
                refuse!(Argument, "expected {}, and found {}", shown(), datum.kind())
            }
            _ => {}
        }
        Ok(datum)
    }
}
