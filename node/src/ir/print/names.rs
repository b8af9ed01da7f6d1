//! The names of variables and routines in a text.

use std::collections::BTreeSet;

use super::{Printer, commas};
use crate::ir::{Var, Variable, Variables};
use crate::language::is_plain_name;

/// Words that mean something at the start of an expression or pattern.
const RESERVED: [&str; 15] = [
    "any",
    "all",
    "random",
    "null",
    "true",
    "false",
    "not",
    "case",
    "when",
    "distinct",
    "where",
    "match",
    "return",
    "different",
    "list",
];

/// A variable with a longer name goes by its number, so that no name can fill a block.
const NAME_BYTES: usize = 128;

#[derive(Clone, Copy)]
pub(super) enum Names<'a> {
    Given(&'a [String]),
    /// For a text that is only measured, while variables are still being added: each with its
    /// number after it.
    Longest(&'a Variables),
}

/// The name, in backticks if it needs them.
pub(crate) fn quote_name(name: &str) -> String {
    let is_reserved = RESERVED.iter().any(|word| word.eq_ignore_ascii_case(name));
    if is_plain_name(name) && !is_reserved {
        return name.to_owned();
    }
    format!("`{}`", name.replace('`', "``"))
}

/// The part of a variable's name that its name in a text starts with.
fn stem(variable: &Variable) -> &str {
    if variable.name.len() <= NAME_BYTES && is_plain_name(&variable.name) {
        &variable.name
    } else {
        ""
    }
}

impl Printer<'_> {
    /// A different name for each variable, except that the list of a region has the name of the
    /// variable whose values it gathers.
    pub(crate) fn names(variables: &Variables) -> Vec<String> {
        let mut taken = BTreeSet::new();
        let mut own_names = Vec::new();
        for (number, variable) in variables.iter().enumerate() {
            let mut name = stem(variable).to_owned();
            while name.is_empty() || taken.contains(&name) {
                name = format!("{name}_{number}");
            }
            own_names.push(quote_name(&name));
            taken.insert(name);
        }

        let mut names = own_names.clone();
        for (name, variable) in names.iter_mut().zip(variables.iter()) {
            if let Some(Var(inner)) = variable.gathers {
                name.clone_from(&own_names[inner]);
            }
        }
        names
    }

    pub(crate) fn var(&self, var: Var) -> String {
        let Var(number) = var;
        match self.names {
            Names::Given(names) => names[number].clone(),
            Names::Longest(variables) => format!("{}_{number}", stem(&variables[var])),
        }
    }

    pub(crate) fn vars(&self, vars: &[Var]) -> String {
        commas(vars.iter().map(|&var| self.var(var)))
    }

    pub(super) fn routine_name(&self, number: usize) -> String {
        let routine = &self.routines[number];
        if self.reader.is_none() {
            return routine.name.clone();
        }
        match &routine.origin {
            Some((_, name_at_home)) => quote_name(name_at_home),
            // A pattern that travels is marked, to keep it apart from the reader's own.
            None => quote_name(&format!("{}'", routine.name)),
        }
    }
}
