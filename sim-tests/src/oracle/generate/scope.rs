//! The variables that the next part of a call can use.

use rand::seq::IndexedRandom;

use super::Generator;
use super::values::Sort;

#[derive(Clone, Default)]
pub(super) struct Scope {
    /// Those that hold an element or an integer.
    pub(super) variables: Vec<Variable>,
    /// The lists of elements that regions have bound.
    pub(super) lists: Vec<String>,
    /// Those that hold another value.
    pub(super) values: Vec<(String, Sort)>,
}

#[derive(Clone)]
pub(super) struct Variable {
    pub(super) name: String,
    /// For an element, the concrete types that it may have. An integer has none.
    pub(super) types: Vec<usize>,
}

impl Scope {
    pub(super) fn add_element(&mut self, name: &str, types: Vec<usize>) {
        self.variables.push(Variable {
            name: name.to_owned(),
            types,
        });
    }

    pub(super) fn add_integer(&mut self, name: &str) {
        self.add_element(name, Vec::new());
    }

    pub(super) fn types_of(&self, name: &str) -> &[usize] {
        &self.variables[self.position(name)].types
    }

    pub(super) fn types_of_mut(&mut self, name: &str) -> &mut Vec<usize> {
        let position = self.position(name);
        &mut self.variables[position].types
    }

    fn position(&self, name: &str) -> usize {
        let position = self.variables.iter().position(|it| it.name == name);
        position.expect("the variable is in scope")
    }
}

impl Generator<'_> {
    pub(super) fn fresh_name(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    pub(super) fn declare_element(&mut self, types: Vec<usize>) -> String {
        let name = self.fresh_name();
        self.scope.add_element(&name, types);
        name
    }

    pub(super) fn declare_integer(&mut self) -> String {
        let name = self.fresh_name();
        self.scope.add_integer(&name);
        name
    }

    /// A random variable that holds an element, if there is one.
    pub(super) fn element(&mut self) -> Option<String> {
        self.variable(|types| !types.is_empty())
    }

    /// The same, where there is known to be one.
    pub(super) fn some_element(&mut self) -> String {
        self.element().expect("an element is in scope")
    }

    /// A random variable that may hold an element of this union.
    pub(super) fn element_of(&mut self, union: &[usize]) -> Option<String> {
        let schema = self.schema;
        self.variable(|types| types.iter().any(|&ty| schema.is_any(ty, union)))
    }

    /// A random variable that may hold an element of exactly one of these types.
    pub(super) fn element_among(&mut self, wanted: &[usize]) -> Option<String> {
        self.variable(|types| types.iter().any(|ty| wanted.contains(ty)))
    }

    pub(super) fn integer_variable(&mut self) -> Option<String> {
        self.variable(|types| types.is_empty())
    }

    pub(super) fn list_variable(&mut self) -> Option<String> {
        self.scope.lists.choose(self.rng).cloned()
    }

    pub(super) fn value_variable(&mut self, wanted: Sort) -> Option<String> {
        let mut candidates = Vec::new();
        for (name, sort) in &self.scope.values {
            if *sort == wanted {
                candidates.push(name.clone());
            }
        }
        candidates.choose(self.rng).cloned()
    }

    fn variable(&mut self, fits: impl Fn(&[usize]) -> bool) -> Option<String> {
        let variables = self.scope.variables.iter();
        let candidates: Vec<&Variable> = variables.filter(|it| fits(&it.types)).collect();
        candidates.choose(self.rng).map(|it| it.name.clone())
    }
}
