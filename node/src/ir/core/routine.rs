//! Routines: whatever can be run or called as a whole. Others refer to one by its number, which is
//! its position among the routines of its module.

use pleach_schema::{HomeId, Value};

use super::{Expr, Flow, Node, Op, Pattern, Type, Var, Variables};
use crate::ir::RoutineKind;

/// The parameters of a call that are given, as bits: all of them.
pub(crate) const ALL_GIVEN: u64 = u64::MAX;

/// Parameters beyond these have no bit, and are always given.
const GIVEN_BITS: usize = u64::BITS as usize;

/// A statement, a block from a peer, or a named query, rule or program.
#[derive(Clone, Debug)]
pub(crate) struct Routine {
    pub(crate) name: String,
    pub(crate) kind: RoutineKind,
    /// For one that another application exports: that application, and its name there.
    pub(crate) origin: Option<(HomeId, String)>,
    pub(crate) variables: Variables,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) body: Body,
    /// What it returns. Of a program's columns only the types count: `Flow::Return` has the values.
    pub(crate) columns: Vec<(String, Expr)>,
    pub(crate) writes: bool,
    /// As a step of a program, it may have no match.
    pub(crate) can_fail: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Body {
    /// Acts on all rows.
    Statement(Vec<Op>),
    /// Finds matches, and acts on one.
    Rule(Vec<Op>, Vec<Op>),
    Program(Flow<Op>),
    /// Alternatives, of which one must have a row for a tuple of the parameters.
    Pattern(Vec<Vec<Op>>),
}

#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    pub(crate) name: String,
    pub(crate) var: Var,
    pub(crate) ty: Type,
    /// What it is when no argument is given.
    pub(crate) default: Option<Value>,
}

impl Routine {
    /// A statement of these operators, as a block has them.
    pub(crate) fn of_block(
        mut variables: Variables,
        parameters: &[(Var, Type)],
        ops: Vec<Op>,
        results: &[Var],
    ) -> Self {
        let mut declared = Vec::new();
        for (var, ty) in parameters {
            variables[*var].ty = ty.clone();
            declared.push(Parameter {
                name: variables[*var].name.clone(),
                var: *var,
                ty: ty.clone(),
                default: None,
            });
        }
        let column = |&var: &Var| (variables[var].name.clone(), variables.read(var));
        Self {
            name: String::new(),
            kind: RoutineKind::Query,
            origin: None,
            parameters: declared,
            columns: results.iter().map(column).collect(),
            writes: ops.iter().any(Op::writes),
            can_fail: false,
            body: Body::Statement(ops),
            variables,
        }
    }

    /// Whether it is this application's, and not imported.
    pub(crate) fn is_own(&self) -> bool {
        self.origin.is_none()
    }

    /// The application that runs it.
    pub(crate) fn home(&self) -> HomeId {
        match self.origin {
            Some((home, _)) => home,
            None => HomeId::LOCAL,
        }
    }

    /// The bits for a call that gives only its first parameters.
    pub(crate) fn first_given(&self, count: usize) -> u64 {
        if count == self.parameters.len() || count >= GIVEN_BITS {
            return ALL_GIVEN;
        }
        (1 << count) - 1
    }

    pub(crate) fn is_given(given: u64, parameter: usize) -> bool {
        parameter >= GIVEN_BITS || (given >> parameter) & 1 == 1
    }

    /// The pattern with that number as a query: the parameters that are not given are its columns.
    pub(crate) fn as_query(&self, number: usize, given: u64) -> Routine {
        let mut known = Vec::new();
        let mut unknown = Vec::new();
        for (at, parameter) in self.parameters.iter().enumerate() {
            if Self::is_given(given, at) {
                known.push(parameter.clone());
            } else {
                unknown.push(parameter);
            }
        }

        let read = |parameter: &Parameter| self.variables.read(parameter.var);
        let args = self.parameters.iter().map(read).collect();
        let mut pattern = Pattern::of_unknowns(unknown.iter().map(|it| (it.var, &it.ty)));
        pattern
            .conditions
            .push(Expr::new(Node::Holds(number), args, Type::Bool));
        let search = vec![Op::Match(pattern)];
        // With nothing to return, it is a test: a rule that applies or does not.
        let body = if unknown.is_empty() {
            Body::Rule(search, Vec::new())
        } else {
            Body::Statement(search)
        };
        Routine {
            parameters: known,
            columns: unknown
                .iter()
                .map(|it| (it.name.clone(), read(it)))
                .collect(),
            body,
            origin: None,
            ..self.clone()
        }
    }

    /// Each column's name and type.
    pub(crate) fn column_types(&self) -> impl Iterator<Item = (&str, &Type)> {
        self.columns
            .iter()
            .map(|(name, value)| (&**name, &value.ty))
    }
}
