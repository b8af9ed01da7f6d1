//! What a schema has besides its types: a derived attribute, named patterns and constraints.
//!
//! Each is added only if the checker then accepts every application.

use rand::Rng;
use rand::rngs::SmallRng;

use super::Generator;
use super::checker::is_accepted;
use super::scope::Scope;
use super::writing::detach_delete;
use crate::oracle::schema::{Constraint, Definition, Schema};
use crate::oracle::syntax::{
    Clause, Expr, Link, Pattern, PatternCall, Selection, attribute, binary, coalesce, int, string,
    unlabelled, var,
};

/// A constraint must keep to one application, so most random ones are refused.
const TRIES: usize = 15;

#[derive(Clone, Copy)]
enum Addition {
    Constraint,
    DerivedAttribute,
    NamedPattern,
}

/// Each can use those before it.
const ADDITIONS: [Addition; 5] = [
    Addition::Constraint,
    Addition::DerivedAttribute,
    Addition::NamedPattern,
    Addition::NamedPattern,
    Addition::Constraint,
];

impl Schema {
    /// Random types, and perhaps a derived attribute, named patterns and constraints.
    pub fn with_routines(homes: usize, rng: &mut SmallRng) -> Self {
        Self::random(homes, rng).and_routines(rng)
    }

    /// Perhaps adds a derived attribute, named patterns and constraints.
    pub fn and_routines(mut self, rng: &mut SmallRng) -> Self {
        for addition in ADDITIONS {
            if rng.random_bool(0.5) {
                self.try_to_add(addition, rng);
            }
        }
        self
    }

    fn try_to_add(&mut self, addition: Addition, rng: &mut SmallRng) {
        for _ in 0..TRIES {
            let mut generator = Generator::new(self, rng);
            generator.is_bounded = true;
            let mut extended = self.clone();
            match addition {
                Addition::Constraint => extended.constraints.push(generator.constraint()),
                Addition::DerivedAttribute => extended.derived = Some(generator.derivation()),
                Addition::NamedPattern => extended.definitions.push(generator.definition()),
            }
            if extended.passes_the_checker() {
                *self = extended;
                return;
            }
        }
    }

    fn passes_the_checker(&self) -> bool {
        // The home of the newest constraint is the likeliest to be refused, so it is asked first.
        if let Some(constraint) = self.constraints.last()
            && !is_accepted(self, &[], constraint.home)
        {
            return false;
        }
        (0..self.homes).all(|home| is_accepted(self, &[], home))
    }
}

impl Generator<'_> {
    /// The element's `o`, plus the number of its edges of one type in one direction.
    fn derivation(&mut self) -> Expr {
        let link = Link {
            source: unlabelled("x"),
            edge: ("e".into(), vec![self.edge_type()]),
            target: unlabelled("y"),
            either_way: false,
        };
        let own_end = self.pick(&["x", "y"]);
        let edges = Pattern {
            links: vec![link],
            filter: Some(binary(var(own_end), "=", var("self"))),
            ..Pattern::default()
        };
        let degree = Expr::Count(vec![Clause::Match(edges)]);
        binary(coalesce(attribute("self", "o"), int(0)), "+", degree)
    }

    /// A named pattern with two alternatives, of which the second may call the pattern itself.
    fn definition(&mut self) -> Definition {
        let types = [self.parameter_types(), self.parameter_types()];
        self.start_alternative(&types);
        let base = self.base_case();
        self.start_alternative(&types);
        let recursive = self.recursive_case();

        let mut home = None;
        if self.chance(0.4) || self.schema.has_tables {
            home = Some(self.rng.random_range(0..self.schema.homes));
        }
        Definition {
            home,
            types,
            alternatives: vec![base, recursive],
        }
    }

    fn parameter_types(&mut self) -> Vec<usize> {
        let nodes = self.schema.node_types();
        if self.chance(0.6) {
            return nodes;
        }
        vec![self.pick(&nodes)]
    }

    fn start_alternative(&mut self, [a, b]: &[Vec<usize>; 2]) {
        self.depth = 1;
        self.scope = Scope::default();
        self.scope.add_element("a", self.schema.concrete(a));
        self.scope.add_element("b", self.schema.concrete(b));
    }

    fn base_case(&mut self) -> Pattern {
        if self.chance(0.4) {
            return Pattern {
                nodes: vec![unlabelled("a")],
                filter: Some(binary(var("a"), "=", var("b"))),
                ..Pattern::default()
            };
        }
        self.pattern(2)
    }

    fn recursive_case(&mut self) -> Pattern {
        let mut pattern = self.pattern(2);
        if pattern
            .regions
            .iter()
            .any(|region| region.selection != Selection::All)
        {
            return pattern;
        }
        for _ in 0..self.pick(&[1, 1, 2]) {
            let condition = if self.chance(0.2) {
                self.is_plain = true;
                self.for_all(Self::recursive_call)
            } else {
                self.recursive_call()
            };
            pattern.require(condition);
        }
        pattern
    }

    /// A call of the pattern that is being defined, which will be the next of the schema.
    fn recursive_call(&mut self) -> Expr {
        let first = self.some_element();
        let second = if self.chance(0.7) {
            "b".into()
        } else {
            self.some_element()
        };
        Expr::Holds(PatternCall {
            definition: self.schema.definitions.len(),
            arguments: [first, second],
        })
    }

    /// Every repair deletes an element or takes its word away for good, so repairs come to an end.
    fn constraint(&mut self) -> Constraint {
        let mut pattern = self.pattern(2);
        let element = self.some_element();
        let first_type = self.scope.types_of(&element)[0];
        let integer = self.integer();
        let is_rare = binary(integer, "=", int(self.rng.random_range(2..5)));
        let repair = match self.roll(3) {
            0 => {
                pattern.require(binary(is_rare, "AND", self.condition()));
                None
            }
            1 => {
                pattern.require(binary(attribute(&element, "n"), "=", int(3)));
                Some(detach_delete(element))
            }
            _ => {
                pattern.require(binary(attribute(&element, "s"), "=", self.word()));
                Some(Clause::Set(vec![(element, "s", string("mended"))]))
            }
        };
        Constraint {
            home: self.schema.types[first_type].home,
            pattern,
            repair,
        }
    }
}
