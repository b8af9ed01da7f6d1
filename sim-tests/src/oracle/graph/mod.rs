//! One undivided graph, as a list of nodes and edges.
//!
//! An element is known by its position in the list. A deleted one stays there, so that positions
//! never change and a row can still refer to it.

mod delete;
mod integrity;

use std::collections::BTreeMap;

use super::schema::Schema;
use super::syntax::Val;

/// The stored attributes of every type, in the order of their declaration.
pub const ATTRIBUTES: [&str; 11] = ["id", "n", "s", "o", "b", "f", "m", "t", "w", "c", "l"];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Element {
    pub(super) ty: usize,
    pub(super) attributes: BTreeMap<&'static str, Val>,
    /// For an edge, its source and its target.
    pub(super) ends: Option<[usize; 2]>,
    pub(super) is_alive: bool,
    /// It was deleted with one of its ends in this call, and no `DELETE` has named it.
    pub(super) went_with_an_end: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Graph {
    pub(super) elements: Vec<Element>,
}

/// A live edge, with the positions of itself and its ends.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub(super) element: usize,
    pub(super) ty: usize,
    pub(super) ends: [usize; 2],
}

impl Graph {
    pub(super) fn add(&mut self, element: Element) -> usize {
        self.elements.push(element);
        self.elements.len() - 1
    }

    pub(super) fn is_alive(&self, element: usize) -> bool {
        self.elements[element].is_alive
    }

    pub(super) fn type_of(&self, element: usize) -> usize {
        self.elements[element].ty
    }

    /// The nodes and edges that have not been deleted.
    pub(super) fn alive(&self) -> impl Iterator<Item = usize> {
        (0..self.elements.len()).filter(|&element| self.is_alive(element))
    }

    /// The live elements of a union of types.
    pub(super) fn members(&self, schema: &Schema, union: &[usize]) -> Vec<usize> {
        self.alive()
            .filter(|&element| schema.is_any(self.type_of(element), union))
            .collect()
    }

    pub(super) fn edges(&self) -> impl Iterator<Item = Edge> {
        self.alive().filter_map(|element| {
            let ends = self.elements[element].ends?;
            Some(Edge {
                element,
                ty: self.type_of(element),
                ends,
            })
        })
    }

    pub(super) fn attribute(&self, element: usize, name: &str) -> Val {
        let attributes = &self.elements[element].attributes;
        attributes.get(name).cloned().unwrap_or(Val::Null)
    }

    fn home_of(&self, schema: &Schema, element: usize) -> usize {
        schema.types[self.type_of(element)].home
    }

    /// Its type and attributes, as pleach shows them.
    pub(super) fn describe(&self, element: usize) -> String {
        let entries = ATTRIBUTES.map(|name| format!("{name}: {}", self.attribute(element, name)));
        format!("T{} {{{}}}", self.type_of(element), entries.join(", "))
    }

    /// A line for each element, sorted. That of an edge also describes its ends.
    pub fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for element in self.alive() {
            let mut line = self.describe(element);
            if let Some([source, target]) = self.elements[element].ends {
                line += &format!(", {}, {}", self.describe(source), self.describe(target));
            }
            lines.push(line);
        }
        lines.sort();
        lines
    }
}
