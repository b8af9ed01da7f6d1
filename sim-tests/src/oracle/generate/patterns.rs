//! Patterns: links, lone nodes, relations and calls of named patterns.
//!
//! The ends of a link are often variables that are there already, so that patterns hang together.
//! Each such use narrows the types that the variable may have.

use rand::Rng;

use super::Generator;
use crate::oracle::schema::{Form, SOURCE, TARGET};
use crate::oracle::syntax::{Link, Pattern, PatternCall, Place, Selection, label_of};

const SELECTIONS: [Selection; 5] = [
    Selection::All,
    Selection::All,
    Selection::Maximal,
    Selection::AnyShortest,
    Selection::AllShortest,
];

/// Which variable stands at an end.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Binding {
    /// One that is in scope, if any fits.
    Known,
    Fresh,
}

/// What a pattern has got besides plain links and nodes.
enum SpecialPart {
    None,
    /// Something that a link may stand beside.
    Joinable,
    /// Something that must be the whole pattern.
    Exclusive,
}

impl Generator<'_> {
    /// A pattern, perhaps with a filter. Its variables come into scope.
    pub(super) fn pattern(&mut self, most_links: usize) -> Pattern {
        let mut pattern = Pattern {
            different_nodes: self.chance(0.25),
            ..Pattern::default()
        };
        match self.add_special_part(&mut pattern) {
            SpecialPart::None => self.add_plain_parts(&mut pattern, most_links),
            SpecialPart::Joinable => {
                if self.chance(0.3) {
                    pattern.links.push(self.link());
                }
            }
            SpecialPart::Exclusive => {}
        }
        if self.chance(0.55) {
            pattern.filter = Some(self.condition());
        }
        pattern
    }

    fn add_plain_parts(&mut self, pattern: &mut Pattern, most_links: usize) {
        let fewest_links = if self.scope.variables.is_empty() {
            0
        } else {
            1
        };
        for _ in 0..self.rng.random_range(fewest_links..=most_links) {
            pattern.links.push(self.link());
        }
        if pattern.links.is_empty() || self.chance(0.1) {
            pattern.nodes.push(self.lone_node());
        }
    }

    fn add_special_part(&mut self, pattern: &mut Pattern) -> SpecialPart {
        let role = self
            .schema
            .types
            .iter()
            .position(|ty| ty.form == Form::Role);
        match self.roll(16) {
            0..=3 if self.can_nest() && !self.is_plain => self.add_regions(pattern),
            4 | 5 if let Some(call) = self.binding_call() => {
                pattern.calls.push(call);
                SpecialPart::Joinable
            }
            6 if let Some(role) = role => {
                pattern.links = self.ends_of_relation(role);
                pattern.is_bracketed = true;
                SpecialPart::Exclusive
            }
            _ => SpecialPart::None,
        }
    }

    fn add_regions(&mut self, pattern: &mut Pattern) -> SpecialPart {
        let selection = self.pick(&SELECTIONS);
        pattern.regions.push(self.region(selection));
        if matches!(selection, Selection::AnyShortest | Selection::AllShortest) {
            pattern.different_nodes = false;
            return SpecialPart::Exclusive;
        }
        if self.chance(0.15) {
            pattern.regions.push(self.region(Selection::All));
        }
        SpecialPart::Joinable
    }

    fn lone_node(&mut self) -> Place {
        let mut label = Vec::new();
        for _ in 0..self.rng.random_range(1..=2) {
            label.push(self.pick(&self.schema.node_types()));
        }
        (self.declare_element(self.schema.concrete(&label)), label)
    }

    fn link(&mut self) -> Link {
        let has_two_types = self.chance(0.2);
        let mut label = vec![self.edge_type()];
        if has_two_types {
            label.push(self.edge_type());
        }

        let joins_at_source = self.chance(0.5);
        let joins_at_both = self.chance(0.15);
        let [at_source, at_target] = if joins_at_both {
            [Binding::Known, Binding::Known]
        } else if joins_at_source {
            [Binding::Known, Binding::Fresh]
        } else {
            [Binding::Fresh, Binding::Known]
        };
        let source = self.end(&self.types_at(&label, SOURCE), at_source);
        let target = self.end(&self.types_at(&label, TARGET), at_target);

        let known = self.element_of(&label);
        let edge = match self.perhaps(0.1, known) {
            Some(known) => known,
            None => self.declare_element(self.schema.concrete(&label)),
        };
        // Without a label, or without a direction, an edge can lead to types that the scope does
        // not list.
        if !label_of(&source).is_empty() {
            label.retain(|_| self.chance(0.8));
        }
        Link {
            source,
            edge: (edge, label),
            target,
            either_way: self.chance(0.12),
        }
    }

    /// The concrete types at one side of any of these edge types.
    pub(super) fn types_at(&self, edges: &[usize], side: usize) -> Vec<usize> {
        let mut union = Vec::new();
        for &edge in edges {
            union.extend(self.schema.end_types(edge, side));
        }
        self.schema.concrete(&union)
    }

    pub(super) fn binding(&mut self, probability_of_known: f64) -> Binding {
        if self.chance(probability_of_known) {
            Binding::Known
        } else {
            Binding::Fresh
        }
    }

    /// A place for an element of one of these concrete types, sometimes with a label.
    pub(super) fn end(&mut self, types: &[usize], binding: Binding) -> Place {
        let name = match self.element_among(types) {
            Some(known) if binding == Binding::Known => known,
            _ => self.declare_element(types.to_vec()),
        };
        let mut possible = self.scope.types_of(&name).to_vec();
        possible.retain(|ty| types.contains(ty));
        let mut label = Vec::new();
        if self.chance(0.25) {
            label.push(self.pick(&possible));
            possible.retain(|&ty| self.schema.is_any(ty, &label));
        }
        *self.scope.types_of_mut(&name) = possible;
        (name, label)
    }

    /// One or two links of the role, from one relation.
    fn ends_of_relation(&mut self, role: usize) -> Vec<Link> {
        let relation_type = role - 1;
        let binding = self.binding(0.5);
        let (relation, _) = self.end(&self.types_at(&[role], SOURCE), binding);
        let mut links = Vec::new();
        for _ in 0..self.rng.random_range(1..=2) {
            let edge = self.declare_element(vec![role]);
            let target = self.end(&self.types_at(&[role], TARGET), Binding::Fresh);
            links.push(Link {
                source: (relation.clone(), vec![relation_type]),
                edge: (edge, vec![role]),
                target,
                either_way: false,
            });
        }
        links
    }

    /// A named pattern as a part of a pattern, where its arguments may be new.
    fn binding_call(&mut self) -> Option<PatternCall> {
        let definition = self.callable_definition()?;
        let arguments = self.argument_types(definition).map(|types| {
            let known = self.element_among(&types);
            self.perhaps(0.6, known)
                .unwrap_or_else(|| self.declare_element(types))
        });
        Some(PatternCall {
            definition,
            arguments,
        })
    }

    /// A named pattern as a condition, if there are variables that fit it.
    pub(super) fn testing_call(&mut self) -> Option<PatternCall> {
        let definition = self.callable_definition()?;
        let [a, b] = self
            .argument_types(definition)
            .map(|types| self.element_among(&types));
        Some(PatternCall {
            definition,
            arguments: [a?, b?],
        })
    }

    fn callable_definition(&mut self) -> Option<usize> {
        let count = self.schema.definitions.len();
        if count == 0 || self.is_plain {
            return None;
        }
        Some(self.rng.random_range(0..count))
    }

    fn argument_types(&self, definition: usize) -> [Vec<usize>; 2] {
        let unions = &self.schema.definitions[definition].types;
        unions.each_ref().map(|union| self.schema.concrete(union))
    }
}
