//! What a routine needs when a client calls it: elements for its keys and ids, and descriptions of
//! remote results.

use pleach_planner::Strategy;
use pleach_schema::{HomeId, TypeSet};

use super::Compiler;
use super::variant::{Use, Variant};
use crate::datum::{Comparison, Datum};
use crate::ir::{
    Body, Element, Expr, Flow, Join, Matches, Node, Op, Parameter, Pattern, Read, Routine,
    Subquery, Type, Usage, Var, Variables,
};

/// How an argument names its elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Form {
    /// It is no element, or null.
    Plain,
    Key,
    Id,
}

fn first_row() -> Op {
    Op::Slice {
        skip: None,
        limit: Some(Expr::constant(Datum::Int(1))),
    }
}

/// A routine that starts from a client's arguments as they are given.
pub(crate) struct EntryRoutine {
    pub(crate) routine: Routine,
    /// The columns that may hold remote elements.
    pub(crate) described: Vec<usize>,
}

impl Compiler<'_> {
    pub(crate) fn entry_routine(
        self,
        routine: &Routine,
        forms: &[Form],
        matches: Matches,
    ) -> EntryRoutine {
        let mut routine = routine.clone();
        let mut prefix = Vec::new();
        for (at, &form) in forms
            .iter()
            .enumerate()
            .filter(|(_, form)| **form != Form::Plain)
        {
            routine.parameters[at] = self.resolve(&mut routine, at, form, &mut prefix);
        }
        prefix.extend((!prefix.is_empty()).then(first_row));
        match &mut routine.body {
            Body::Statement(ops) | Body::Rule(ops, _) => drop(ops.splice(..0, prefix)),
            Body::Program(flow) => *flow = Flow::Sequence(vec![Flow::Do(prefix), flow.clone()]),
            Body::Pattern(_) => {}
        }
        let is_remote = |ty: &Type| {
            ty.elements().is_some_and(|it| {
                self.view
                    .catalog
                    .homes_of(it)
                    .iter()
                    .any(|&home| home != HomeId::LOCAL)
            })
        };
        let can_describe = !matches!(routine.body, Body::Program(_)) && matches != Matches::All;
        let described: Vec<usize> = (0..routine.columns.len())
            .filter(|&at| can_describe && is_remote(&routine.columns[at].1.ty))
            .collect();
        for &at in &described {
            let element = routine.columns[at].1.clone();
            routine.columns.push((
                String::new(),
                element.clone().read(Read::TypeName, Type::String),
            ));
            routine.columns.push((
                String::new(),
                element.read(Read::Properties, Type::Map(None)),
            ));
        }
        let variant = Variant {
            matches,
            usage: Use::Rows,
        };
        EntryRoutine {
            routine: variant.adapt(routine, self.is_traced),
            described,
        }
    }

    /// Binds an element parameter from a new parameter, which it returns.
    fn resolve(
        self,
        routine: &mut Routine,
        at: usize,
        form: Form,
        prefix: &mut Vec<Op>,
    ) -> Parameter {
        let parameter = routine.parameters[at].clone();
        let (item_type, is_list) = (parameter.ty.item(), matches!(parameter.ty, Type::List(_)));
        let types = item_type.elements().cloned().unwrap_or_default();
        let key = self.view.common_key(&types).filter(|_| form == Form::Key);
        let name_type = key.map_or(Type::String, |key| Type::from(&key.value_type));
        let ty = if is_list {
            Type::list(name_type.clone())
        } else {
            name_type.clone()
        };
        let key_name = key.map_or("id", |key| &key.name);
        let argument = routine
            .variables
            .add(&format!("{}_{key_name}", parameter.name), ty.clone());
        let variables = &mut routine.variables;
        let (given, element) = match is_list {
            true => (
                variables.add("", name_type),
                variables.add("", item_type.clone()),
            ),
            false => (argument, parameter.var),
        };
        let what = format!(
            "argument `{}`: there is no {} whose {key_name} is",
            parameter.name,
            item_type.show(&self.view.catalog)
        );
        let require = |found: Expr, variables: &Variables| Op::Require {
            found,
            given: variables.read(given),
            what: what.clone(),
        };
        let lookup =
            |var: Var, variables: &Variables| lookup(var, &types, key_name, variables.read(given));
        let is_remote =
            matches!(self.view.catalog.homes_of(&types)[..], [home] if home != HomeId::LOCAL);
        let ops = if key.is_none() {
            let found = Expr::new(Node::Identified, vec![variables.read(given)], item_type);
            vec![require(found.clone(), variables), Op::Let(element, found)]
        } else if is_remote
            && !is_list
            && self.strategy == Strategy::Auto
            && let Some(first) = first_pattern(&mut routine.body, &routine.columns, element)
        {
            // The key is looked up by the first block that goes to its home. Only the complaint
            // travels apart.
            let probe = variables.add(&parameter.name, item_type);
            let later = std::mem::replace(first, lookup(element, variables));
            first.absorb(later);
            vec![require(
                Expr::new(
                    Node::Subquery(Subquery::Exists, vec![Op::Match(lookup(probe, variables))]),
                    Vec::new(),
                    Type::Bool,
                ),
                variables,
            )]
        } else {
            let find = Op::nested(
                Join::Optional,
                vec![Op::Match(lookup(element, variables))],
                vec![element],
            );
            vec![find, require(variables.read(element), variables)]
        };
        if is_list {
            let each = [Op::Unwind(given, variables.read(argument))]
                .into_iter()
                .chain(ops)
                .collect();
            prefix.push(Op::Let(
                parameter.var,
                Expr::new(
                    Node::Subquery(Subquery::Collect(element), each),
                    Vec::new(),
                    parameter.ty.clone(),
                ),
            ));
        } else {
            prefix.extend(ops);
        }
        Parameter {
            var: argument,
            ty,
            ..parameter
        }
    }
}

fn lookup(var: Var, types: &TypeSet, key: &str, value: Expr) -> Pattern {
    let key = Expr::var(var, Type::Element(types.clone()))
        .read(Read::Attribute(key.into(), types.clone()), value.ty.clone());
    let elements = vec![Element {
        var,
        types: types.clone(),
        prior: None,
    }];
    Pattern {
        elements,
        conditions: vec![Expr::compare(Comparison::Equal, key, value)],
        ..Pattern::default()
    }
}

/// The pattern with which the body starts, unless the parameter must outlive that pattern's rows.
fn first_pattern<'b>(
    body: &'b mut Body,
    columns: &[(String, Expr)],
    parameter: Var,
) -> Option<&'b mut Pattern> {
    let (ops, rest) = match body {
        Body::Statement(ops) => (ops, &[][..]),
        Body::Rule(search, rewrite) => (search, &rewrite[..]),
        Body::Program(_) | Body::Pattern(_) => return None,
    };
    let mut later = ops
        .iter()
        .chain(rest)
        .skip_while(|op| !matches!(op, Op::Aggregate(..)))
        .peekable();
    let is_returned = columns
        .iter()
        .any(|column| column.1.as_var() == Some(parameter));
    if later.peek().is_some() && (is_returned || Usage::of(later).mentions(parameter)) {
        return None;
    }
    if let Some(Op::Match(pattern)) = ops.first_mut() {
        Some(pattern)
    } else {
        None
    }
}
