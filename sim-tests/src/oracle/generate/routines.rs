//! Derived attributes, named patterns, constraints and programs.

use rand::Rng;
use rand::rngs::SmallRng;

use super::{Generator, is_accepted};
use crate::oracle::judge::Call;
use crate::oracle::program::{Mode, Step};
use crate::oracle::schema::{Constraint, Definition, Schema};
use crate::oracle::syntax::{
    Clause, Expr, Link, Pattern, Projection, Val, attribute, binary, int, var,
};

/// A constraint must keep to one application, so most random ones are refused.
const TRIES: usize = 15;

fn also(filter: Option<Expr>, condition: Expr) -> Option<Expr> {
    Some(
        filter
            .into_iter()
            .fold(condition, |all, it| binary(all, "AND", it)),
    )
}

impl Schema {
    /// Random types, and perhaps a derived attribute, named patterns and constraints.
    pub fn with_routines(homes: usize, rng: &mut SmallRng) -> Self {
        Self::random(homes, rng).and_routines(rng)
    }

    pub fn and_routines(self, rng: &mut SmallRng) -> Self {
        let (homes, mut schema) = (self.homes, self);
        for part in 0..5 {
            let tries = if rng.random_bool(0.5) { TRIES } else { 0 };
            let wider = |_| {
                let (mut wider, mut generator) = (schema.clone(), Generator::new(&schema, rng));
                generator.is_bounded = true;
                match part {
                    0 => wider.constraints.push(generator.constraint()),
                    1 => wider.derived = Some(generator.derivation()),
                    2 | 3 => wider.definitions.push(generator.definition()),
                    _ => wider.constraints.push(generator.constraint()),
                }
                let own = wider.constraints.last().map(|constraint| constraint.home);
                own.into_iter()
                    .chain(0..homes)
                    .all(|home| is_accepted(&wider, &[], home))
                    .then_some(wider)
            };
            schema = (0..tries).find_map(wider).unwrap_or(schema);
        }
        schema
    }
}

impl Generator<'_> {
    fn derivation(&mut self) -> Expr {
        let (source, target) = (("x".to_owned(), Vec::new()), ("y".to_owned(), Vec::new()));
        let link = Link {
            source,
            edge: ("e".into(), vec![self.pick(&self.schema.of_sort(true))]),
            target,
            either_way: false,
        };
        let filter = Some(binary(var(self.pick(&["x", "y"])), "=", var("self")));
        let degree = Expr::Count(vec![Clause::Match(Pattern {
            links: vec![link],
            filter,
            ..Pattern::default()
        })]);
        binary(
            Expr::Coalesce(Box::new([attribute("self", "o"), int(0)])),
            "+",
            degree,
        )
    }

    fn definition(&mut self) -> Definition {
        let (own, nodes) = (self.schema.definitions.len(), self.schema.of_sort(false));
        let types = [(); 2].map(|()| {
            if self.chance(0.6) {
                nodes.clone()
            } else {
                vec![self.pick(&nodes)]
            }
        });
        let alternative = |at: usize| {
            (self.lists, self.depth) = (Vec::new(), 1);
            self.scope = ["a", "b"]
                .into_iter()
                .zip(&types)
                .map(|(name, types)| (name.to_owned(), self.schema.concrete(types)))
                .collect();
            if at == 0 && self.chance(0.4) {
                return Pattern {
                    nodes: vec![("a".into(), Vec::new())],
                    filter: Some(binary(var("a"), "=", var("b"))),
                    ..Pattern::default()
                };
            }
            let mut pattern = self.pattern(2);
            let is_selective = pattern
                .regions
                .iter()
                .any(|it| it.selection != crate::oracle::syntax::Selection::All);
            let recall = |it: &mut Self| {
                Expr::Holds(
                    own,
                    [
                        it.element().unwrap(),
                        if it.chance(0.7) {
                            "b".into()
                        } else {
                            it.element().unwrap()
                        },
                    ],
                )
            };
            for _ in 0..if at == 0 || is_selective {
                0
            } else {
                self.pick(&[1, 1, 2])
            } {
                let condition = match self.chance(0.2) {
                    true => self.nested(|it| {
                        it.is_plain = true;
                        Expr::ForAll(Box::new(it.pattern(1)), Box::new(recall(it)))
                    }),
                    false => recall(self),
                };
                pattern.filter = also(pattern.filter, condition);
            }
            pattern
        };
        let alternatives = (0..2).map(alternative).collect();
        Definition {
            home: (self.chance(0.4) || self.schema.has_tables)
                .then(|| self.rng.random_range(0..self.schema.homes)),
            types,
            alternatives,
        }
    }

    /// Every repair makes progress, so that they end.
    fn constraint(&mut self) -> Constraint {
        let mut pattern = self.pattern(2);
        let (element, is_rare) = (
            self.element().unwrap(),
            binary(self.integer(), "=", int(self.rng.random_range(2..5))),
        );
        let home =
            self.schema.types[self.scope.iter().find(|it| it.0 == element).unwrap().1[0]].home;
        let (condition, repair) = match self.rng.random_range(0..3) {
            0 => (binary(is_rare, "AND", self.condition()), None),
            1 => (
                binary(attribute(&element, "n"), "=", int(3)),
                Some(Clause::Delete(true, vec![element])),
            ),
            _ => {
                let is_open = binary(attribute(&element, "s"), "=", self.word());
                (
                    is_open,
                    Some(Clause::Set(vec![(
                        element,
                        "s",
                        Expr::Const(Val::Text("mended".into())),
                    )])),
                )
            }
        };
        pattern.filter = also(pattern.filter, condition);
        Constraint {
            home,
            pattern,
            repair,
        }
    }

    /// A rule for programs to apply, at any application.
    fn operator(&mut self, name: String) -> Call {
        self.checked(|it| {
            (it.scope, it.is_plain) = (vec![("k".into(), Vec::new())], true);
            let (pattern, write) = (it.pattern(1), it.writing());
            let result = Clause::Return(Projection {
                columns: vec![("r".into(), it.integer())],
                ..Projection::default()
            });
            Call {
                rule: Some((name.clone(), vec![("k".into(), None)])),
                ..Call::statement(it.caller(), vec![Clause::Match(pattern), write, result])
            }
        })
    }

    fn step(&mut self, rules: &[Call], depth: usize) -> Step {
        let inner = |it: &mut Self| it.step(rules, depth + 1);
        let value = if self.chance(0.5) {
            var("r")
        } else {
            binary(var("r"), "+", int(1))
        };
        match if depth > 2 {
            0
        } else {
            self.rng.random_range(if depth == 0 { 6 } else { 0 }..20)
        } {
            0..=3 => Step::Apply(
                self.pick(&[Mode::First, Mode::First, Mode::Random, Mode::All]),
                Box::new(self.pick(rules)),
                value,
            ),
            4 => Step::Let(value),
            5 => Step::Fail,
            6..=9 => Step::Sequence(vec![inner(self), inner(self)]),
            10 | 11 => Step::Choose(vec![inner(self), inner(self)]),
            12 => Step::AnyOrder(vec![inner(self), inner(self)]),
            13 => Step::Not(Box::new(inner(self))),
            14 => Step::Once(Box::new(inner(self))),
            15 => Step::If(Box::new([(); 3].map(|()| inner(self)))),
            16 if !self.is_bounded => Step::Loop(Box::new(inner(self))),
            17 => Step::Repeat(2, Box::new(inner(self))),
            18 => Step::For(vec![1, 0], Box::new(inner(self))),
            _ => Step::Try(Box::new(inner(self))),
        }
    }

    pub fn program(&mut self, name: &str) -> Call {
        let rules: Vec<Call> = (0..3)
            .map(|number| self.operator(format!("{name}Rule{number}")))
            .collect();
        self.checked(|it| Call {
            rule: Some((name.to_owned(), vec![("first".into(), None)])),
            program: Some(it.step(&rules, 0)),
            ..Call::statement(it.caller(), Vec::new())
        })
    }
}
