//! What the types demand of a graph. Keys and the types of ends are checked at each write, and the
//! rest at the commit.

use std::collections::{BTreeMap, BTreeSet};

use super::Graph;
use crate::oracle::schema::{Form, SIDES, Schema, opposite};

/// The attributes that must not be null.
const REQUIRED: [&str; 2] = ["id", "n"];

impl Graph {
    /// Whether the element shares a key, or a unique `o`, with another.
    pub(crate) fn repeats_key(&self, schema: &Schema, element: usize) -> bool {
        let ty = self.type_of(element);
        self.repeats(schema, element, "id", &schema.key_owners(ty))
            || self.repeats(schema, element, "o", &schema.unique_owners(ty))
    }

    fn repeats(&self, schema: &Schema, element: usize, name: &str, within: &[usize]) -> bool {
        let value = self.attribute(element, name);
        let is_rival = |other: usize| other != element && self.attribute(other, name) == value;
        !value.is_null() && self.members(schema, within).into_iter().any(is_rival)
    }

    /// Whether every edge has ends of the types that it allows.
    pub(crate) fn is_well_typed(&self, schema: &Schema) -> bool {
        for edge in self.edges() {
            let Some(allowed) = &schema.types[edge.ty].ends else {
                continue;
            };
            let fits = |side: usize| schema.is_any(self.type_of(edge.ends[side]), &allowed[side]);
            if !SIDES.into_iter().all(fits) {
                return false;
            }
        }
        true
    }

    /// The graph as the next call finds it, or nothing if its types refuse the commit.
    pub(crate) fn committed(mut self, schema: &Schema) -> Option<Graph> {
        let is_valid = (0..schema.homes).all(|home| self.is_a_forest(schema, home))
            && !self.breaks_a_restriction(schema)
            && !self.exceeds_a_bound(schema)
            && !self.lacks_a_required_attribute();
        if !is_valid {
            return None;
        }
        for element in &mut self.elements {
            element.went_with_an_end = false;
        }
        Some(self)
    }

    /// Among the containments of one application, an element has one parent at most, and is not
    /// below itself.
    fn is_a_forest(&self, schema: &Schema, home: usize) -> bool {
        let mut parents = BTreeMap::new();
        for edge in self.edges() {
            let ty = &schema.types[edge.ty];
            if ty.form != Form::Containment || ty.home != home {
                continue;
            }
            let [parent, child] = edge.ends;
            if parents.insert(child, parent).is_some() {
                return false;
            }
        }

        // Only a cycle gives an element more ancestors than there are edges.
        parents.values().all(|parent| {
            let mut ancestors = std::iter::successors(Some(parent), |it| parents.get(*it));
            ancestors.nth(parents.len()).is_none()
        })
    }

    /// A restricting edge may go with an end only if its source is gone, and then its target is
    /// gone too or the source is of the edge's own home.
    fn breaks_a_restriction(&self, schema: &Schema) -> bool {
        for edge in &self.elements {
            let Some([source, target]) = edge.ends else {
                continue;
            };
            if !edge.went_with_an_end || !schema.restricts(edge.ty) {
                continue;
            }
            let has_foreign_source = self.home_of(schema, source) != schema.types[edge.ty].home;
            if self.is_alive(source) || has_foreign_source && self.is_alive(target) {
                return true;
            }
        }
        false
    }

    /// Whether an element has two edges of a type that allows at most one at their other side.
    fn exceeds_a_bound(&self, schema: &Schema) -> bool {
        for (number, ty) in schema.types.iter().enumerate() {
            for side in SIDES {
                if !ty.at_most_one[side] {
                    continue;
                }
                let mut seen = BTreeSet::new();
                for edge in self.edges() {
                    if schema.is_a(edge.ty, number) && !seen.insert(edge.ends[opposite(side)]) {
                        return true;
                    }
                }
            }
        }
        false
    }

    fn lacks_a_required_attribute(&self) -> bool {
        let lacks_one = |element| {
            REQUIRED
                .iter()
                .any(|name| self.attribute(element, name).is_null())
        };
        self.alive().any(lacks_one)
    }
}
