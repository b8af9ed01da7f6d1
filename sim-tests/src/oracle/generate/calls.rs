//! Whole queries, updates and rules, and the arguments of a routine.

use rand::Rng;
use rand::seq::IndexedRandom;

use super::Generator;
use super::projections::Position;
use crate::oracle::graph::Graph;
use crate::oracle::judge::{Call, Parameter};
use crate::oracle::syntax::{Clause, Val};

impl Generator<'_> {
    /// A statement that only reads.
    pub fn query(&mut self) -> Call {
        self.checked(|generator| {
            let mut clauses = generator.search(3);
            clauses.push(Clause::Return(generator.projection(Position::Last)));
            Call::statement(generator.caller(), clauses)
        })
    }

    /// A statement that writes.
    pub fn update(&mut self) -> Call {
        self.checked(Self::search_and_rewrite)
    }

    /// A rule, which needs [`with_arguments`](Self::with_arguments) before it is called.
    pub fn rule(&mut self, name: &str) -> Call {
        self.checked(|generator| {
            let parameters = generator.parameters();
            generator.search_and_rewrite().declared_as(name, parameters)
        })
    }

    /// The routine with arguments, which mostly name elements of the graph.
    pub fn with_arguments(&mut self, routine: &Call, graph: &Graph) -> Call {
        let parameters = routine.parameters().iter();
        let arguments = parameters.map(|it| self.argument(it, graph)).collect();
        Call {
            arguments,
            ..routine.clone()
        }
    }

    fn search_and_rewrite(&mut self) -> Call {
        let mut clauses = self.search(2);
        let caller = self.caller();
        clauses.extend(self.rewrite());
        Call::statement(caller, clauses)
    }

    /// An argument names an element by its key, so only a type with a key can be a parameter's.
    fn parameters(&mut self) -> Vec<Parameter> {
        let mut keyed_types = self.schema.node_types();
        keyed_types.retain(|&ty| !self.schema.key_owners(ty).is_empty());

        let mut parameters = Vec::new();
        for _ in 0..self.rng.random_range(0..=2) {
            let candidate = keyed_types.choose(self.rng).copied();
            let ty = self.perhaps(0.6, candidate);
            let name = match ty {
                Some(ty) => self.declare_element(self.schema.concrete(&[ty])),
                None => self.declare_integer(),
            };
            parameters.push(Parameter { name, ty });
        }
        parameters
    }

    fn argument(&mut self, parameter: &Parameter, graph: &Graph) -> i64 {
        if let Some(ty) = parameter.ty
            && let Some(&element) = graph.members(self.schema, &[ty]).choose(self.rng)
            && let Val::Int(key) = graph.attribute(element, "id")
            && self.chance(0.95)
        {
            return key;
        }
        self.rng.random_range(0..4)
    }
}
