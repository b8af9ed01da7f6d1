//! What a routine needs when a client calls it.
//!
//! A client cannot pass an element, only its key or its id. So each element parameter is replaced
//! by one for that name, and the routine first finds the element, or refuses the call. A client
//! also wants to see the type and the attributes of an element that is returned. For a remote one,
//! two more columns fetch them.

use pleach_schema::{HomeId, TypeSet};

use super::Variant;
use crate::compile::Compiler;
use crate::compile::core_form::{collect, exists, first_row};
use crate::datum::Comparison;
use crate::ir::{
    Body, Element, Expr, Flow, Join, Matches, Node, Op, Parameter, Pattern, Read, Routine, Type,
    Usage, Var,
};

/// The columns that describe one remote element: its type and its attributes.
const DESCRIPTION_COLUMNS: usize = 2;

/// How an argument names its elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Form {
    /// It is no element, or null.
    Plain,
    Key,
    Id,
}

/// A routine that starts from a client's arguments as they are given.
pub(crate) struct EntryRoutine {
    pub(crate) routine: Routine,
    /// The columns that may hold remote elements.
    pub(crate) described: Vec<usize>,
}

impl EntryRoutine {
    /// The columns that the client sees.
    pub(crate) fn column_names(&self) -> Vec<String> {
        let columns = &self.routine.columns;
        let declared = columns.len() - DESCRIPTION_COLUMNS * self.described.len();
        columns[..declared]
            .iter()
            .map(|(name, _)| name.clone())
            .collect()
    }
}

pub(crate) fn for_client(
    compiler: Compiler,
    routine: &Routine,
    forms: &[Form],
    matches: Matches,
) -> EntryRoutine {
    let mut routine = routine.clone();
    let mut prefix = Vec::new();
    for (position, &form) in forms.iter().enumerate() {
        if form != Form::Plain {
            prefix.extend(replace_parameter(compiler, &mut routine, position, form));
        }
    }
    if !prefix.is_empty() {
        prefix.push(first_row());
    }
    match &mut routine.body {
        Body::Statement(ops) | Body::Rule(ops, _) => {
            ops.splice(..0, prefix);
        }
        Body::Program(flow) => *flow = Flow::Sequence(vec![Flow::Do(prefix), flow.clone()]),
        Body::Pattern(_) => {}
    }

    let mut described = Vec::new();
    if !matches!(routine.body, Body::Program(_)) && matches != Matches::All {
        described = describe_remote_columns(compiler, &mut routine);
    }
    Variant::rows(matches).adapt(&mut routine, compiler);
    EntryRoutine { routine, described }
}

/// Returns the positions of the columns that it has described.
fn describe_remote_columns(compiler: Compiler, routine: &mut Routine) -> Vec<usize> {
    let mut described = Vec::new();
    let mut descriptions = Vec::new();
    for (position, (_, value)) in routine.columns.iter().enumerate() {
        let Some(types) = value.ty.elements() else {
            continue;
        };
        let homes = compiler.view.catalog.homes_of(types);
        if homes.iter().any(|&home| home != HomeId::LOCAL) {
            described.push(position);
            descriptions.push(value.clone().read(Read::TypeName, Type::String));
            descriptions.push(value.clone().read(Read::Properties, Type::Map(None)));
        }
    }
    for description in descriptions {
        routine.columns.push((String::new(), description));
    }
    described
}

/// Replaces an element parameter, or a list of them, by one for keys or ids. Returns the operators
/// that bind the old parameter's variable from the new one.
fn replace_parameter(
    compiler: Compiler,
    routine: &mut Routine,
    position: usize,
    form: Form,
) -> Vec<Op> {
    let view = compiler.view;
    let parameter = routine.parameters[position].clone();
    let is_list = matches!(parameter.ty, Type::List(_));
    let element_type = parameter.ty.item();
    let types = element_type.element_types();
    let key = if form == Form::Key {
        view.common_key(&types)
    } else {
        None
    };
    let key_name = key.map_or("id", |key| &key.name);
    let key_type = key.map_or(Type::String, |key| Type::from(&key.value_type));

    let argument_type = if is_list {
        Type::list(key_type.clone())
    } else {
        key_type.clone()
    };
    let argument_name = format!("{}_{key_name}", parameter.name);
    let argument = routine.variables.add(&argument_name, argument_type.clone());
    routine.parameters[position] = Parameter {
        var: argument,
        ty: argument_type,
        ..parameter.clone()
    };

    let mut given = argument;
    let mut element = parameter.var;
    if is_list {
        given = routine.variables.add_unnamed(key_type);
        element = routine.variables.add_unnamed(element_type.clone());
    }
    let named = NamedElement {
        types: &types,
        key_name,
        given: routine.variables.read(given),
        complaint: format!(
            "argument `{}`: there is no {} whose {key_name} is",
            parameter.name,
            element_type.show(&view.catalog)
        ),
    };

    let is_remote = matches!(view.catalog.homes_of(&types)[..], [home] if home != HomeId::LOCAL);
    let may_join_pattern = is_remote && !is_list && compiler.allows().keys_in_patterns;
    let ops = if key.is_none() {
        named.find_by_id(element, element_type)
    } else if may_join_pattern && let Some(first) = first_pattern(routine, element) {
        // The key is looked up by the first block that goes to its home. Only the test whether the
        // element exists travels apart.
        let later = std::mem::replace(first, named.lookup(element));
        first.absorb(later);
        let probe = routine.variables.add(&parameter.name, element_type);
        vec![named.require(exists(vec![Op::Match(named.lookup(probe))]))]
    } else {
        named.find_by_key(element, routine.variables.read(element))
    };
    if !is_list {
        return ops;
    }

    let mut for_each = vec![Op::Unwind(given, routine.variables.read(argument))];
    for_each.extend(ops);
    vec![Op::Let(
        parameter.var,
        collect(element, for_each, parameter.ty),
    )]
}

/// One element that an argument names.
struct NamedElement<'a> {
    types: &'a TypeSet,
    key_name: &'a str,
    /// The key or the id.
    given: Expr,
    /// What the client is told if there is no such element. The given value follows it.
    complaint: String,
}

impl NamedElement<'_> {
    fn find_by_id(&self, var: Var, ty: Type) -> Vec<Op> {
        let found = Expr::new(Node::Identified, vec![self.given.clone()], ty);
        vec![self.require(found.clone()), Op::Let(var, found)]
    }

    /// `found` reads `var`.
    fn find_by_key(&self, var: Var, found: Expr) -> Vec<Op> {
        let find = Op::nested(Join::Optional, vec![Op::Match(self.lookup(var))], vec![var]);
        vec![find, self.require(found)]
    }

    fn require(&self, found: Expr) -> Op {
        Op::Require {
            found,
            given: self.given.clone(),
            what: self.complaint.clone(),
        }
    }

    /// `(var:Type {key: given})`.
    fn lookup(&self, var: Var) -> Pattern {
        let attribute = Read::Attribute(self.key_name.into(), self.types.clone());
        let element = Expr::var(var, Type::Element(self.types.clone()));
        let key = element.read(attribute, self.given.ty.clone());
        Pattern {
            elements: vec![Element::unbound(var, self.types.clone())],
            conditions: vec![Expr::compare(Comparison::Equal, key, self.given.clone())],
            ..Pattern::default()
        }
    }
}

/// The pattern with which the body starts, unless the parameter must outlive that pattern's rows,
/// which an aggregation ends.
fn first_pattern(routine: &mut Routine, parameter: Var) -> Option<&mut Pattern> {
    let (ops, rewrite) = match &mut routine.body {
        Body::Statement(ops) => (ops, &[][..]),
        Body::Rule(search, rewrite) => (search, &rewrite[..]),
        Body::Program(_) | Body::Pattern(_) => return None,
    };
    let all_ops = ops.iter().chain(rewrite);
    let mut from_aggregation = all_ops
        .skip_while(|op| !matches!(op, Op::Aggregate(..)))
        .peekable();
    if from_aggregation.peek().is_some() {
        let is_returned = routine
            .columns
            .iter()
            .any(|(_, value)| value.as_var() == Some(parameter));
        if is_returned || Usage::of(from_aggregation).mentions(parameter) {
            return None;
        }
    }
    match ops.first_mut() {
        Some(Op::Match(pattern)) => Some(pattern),
        _ => None,
    }
}
