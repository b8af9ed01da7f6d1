//! One undivided graph, as a list.

use std::collections::BTreeMap;

use super::schema::{Form, Schema};
use super::syntax::Val;

pub const ATTRIBUTES: [&str; 11] = ["id", "n", "s", "o", "b", "f", "m", "t", "w", "c", "l"];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Element {
    pub ty: usize,
    pub attributes: BTreeMap<&'static str, Val>,
    pub ends: Option<[usize; 2]>,
    pub is_alive: bool,
    /// It went with one of its ends in this call, and no `DELETE` has named it.
    pub has_fallen: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Graph(pub Vec<Element>);

impl Graph {
    pub fn alive(&self) -> impl Iterator<Item = (usize, &Element)> {
        self.0
            .iter()
            .enumerate()
            .filter(|(_, element)| element.is_alive)
    }

    pub fn attribute(&self, element: usize, name: &str) -> Val {
        self.0[element]
            .attributes
            .get(name)
            .cloned()
            .unwrap_or(Val::Null)
    }

    /// Its type and attributes, as pleach shows them.
    pub fn describe(&self, element: usize) -> String {
        format!(
            "T{} {{{}}}",
            self.0[element].ty,
            ATTRIBUTES
                .map(|name| format!("{name}: {}", self.attribute(element, name)))
                .join(", ")
        )
    }

    /// A sorted line for each element, and for an edge with its ends.
    pub fn lines(&self) -> Vec<String> {
        let line = |(number, element): (usize, &Element)| {
            [number]
                .into_iter()
                .chain(element.ends.into_iter().flatten())
                .map(|it| self.describe(it))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let mut lines: Vec<String> = self.alive().map(line).collect();
        lines.sort();
        lines
    }

    pub fn repeats_key(&self, schema: &Schema, element: usize) -> bool {
        let is_unique = |ty: &usize| {
            schema.is_a(self.0[element].ty, *ty)
                && schema.types[*ty].is_unique
                && schema.types[*ty].supertypes.is_empty()
        };
        [
            ("id", schema.keys(self.0[element].ty)),
            ("o", (0..schema.types.len()).filter(is_unique).collect()),
        ]
        .iter()
        .any(|(name, owners)| {
            let value = self.attribute(element, name);
            value != Val::Null
                && self.alive().any(|(other, it)| {
                    other != element
                        && schema.is_any(it.ty, owners)
                        && self.attribute(other, name) == value
                })
        })
    }

    /// Whether every edge has ends of the types that it allows.
    pub fn is_well_typed(&self, schema: &Schema) -> bool {
        let fits = |ends: [usize; 2], allowed: &[Vec<usize>; 2]| {
            (0..2).all(|side| schema.is_any(self.0[ends[side]].ty, &allowed[side]))
        };
        self.alive().all(|(_, it)| {
            it.ends
                .zip(schema.types[it.ty].ends.as_ref())
                .is_none_or(|(ends, allowed)| fits(ends, allowed))
        })
    }

    /// Among the containments of one application, an element has one parent at most, and is not
    /// below itself.
    fn is_a_forest(&self, schema: &Schema, home: usize) -> bool {
        let is_here = |it: &Element| {
            schema.types[it.ty].form == Form::Containment && schema.types[it.ty].home == home
        };
        let edges: Vec<[usize; 2]> = self
            .alive()
            .filter(|(_, it)| is_here(it))
            .filter_map(|(_, it)| it.ends)
            .collect();
        let parents: BTreeMap<usize, usize> = edges
            .iter()
            .map(|&[parent, child]| (child, parent))
            .collect();
        let depth = |&child: &usize| {
            std::iter::successors(Some(child), |it| parents.get(it).copied())
                .take(edges.len() + 2)
                .count()
        };
        parents.len() == edges.len() && parents.keys().all(|child| depth(child) <= edges.len() + 1)
    }

    /// Plain deletion counts the edges of the calling application and those of the element's home.
    pub fn would_dangle(&self, schema: &Schema, doomed: &[usize], caller: usize) -> bool {
        let home = |element: usize| schema.types[self.0[element].ty].home;
        let counts = |edge: usize, end: &usize| {
            doomed.contains(end) && (home(edge) == caller || home(edge) == home(*end))
        };
        let goes_along = |it: &Element| match schema.types[it.ty].form {
            Form::Containment => it.ends.is_some_and(|[parent, _]| doomed.contains(&parent)),
            form => form == Form::Role,
        };
        self.alive().any(|(edge, it)| {
            !doomed.contains(&edge)
                && !goes_along(it)
                && it.ends.iter().flatten().any(|end| counts(edge, end))
        })
    }

    pub fn delete(&mut self, schema: &Schema, doomed: &[usize]) {
        let children = |graph: &Graph| -> Vec<usize> {
            let contained = graph
                .alive()
                .filter(|(edge, it)| {
                    schema.types[it.ty].form == Form::Containment && !doomed.contains(edge)
                })
                .filter_map(|(_, it)| it.ends);
            contained
                .filter(|ends| doomed.contains(&ends[0]) && !doomed.contains(&ends[1]))
                .map(|ends| ends[1])
                .collect()
        };
        if let more @ [_, ..] = &children(self)[..] {
            return self.delete(schema, &[doomed, more].concat());
        }
        doomed.iter().for_each(|&element| {
            (self.0[element].is_alive, self.0[element].has_fallen) = (false, false)
        });
        let loose = |graph: &Graph| {
            graph
                .alive()
                .find(|(_, it)| it.ends.iter().flatten().any(|&end| !graph.0[end].is_alive))
                .map(|it| it.0)
        };
        while let Some(edge) = loose(self) {
            (self.0[edge].is_alive, self.0[edge].has_fallen) = (false, true);
        }
    }

    /// Whether the rules hold that are checked at commit.
    pub fn commit(&mut self, schema: &Schema) -> bool {
        let home = |element: usize| schema.types[self.0[element].ty].home;
        let breaks_restriction = |(edge, it): (usize, &Element)| {
            let Some([source, target]) = it.ends.filter(|_| it.has_fallen) else {
                return false;
            };
            let restricts = (0..schema.types.len())
                .any(|above| schema.is_a(it.ty, above) && schema.types[above].restrict);
            restricts
                && (self.0[source].is_alive
                    || self.0[target].is_alive && home(source) != home(edge))
        };
        let breaks_bound = |(ty, side): (usize, usize)| {
            let mut others: Vec<usize> = self
                .alive()
                .filter(|(_, it)| schema.is_a(it.ty, ty))
                .filter_map(|(_, it)| Some(it.ends?[1 - side]))
                .collect();
            others.sort_unstable();
            schema.types[ty].at_most_one[side] && others.windows(2).any(|pair| pair[0] == pair[1])
        };
        let is_valid = (0..schema.homes).all(|home| self.is_a_forest(schema, home))
            && !self.0.iter().enumerate().any(breaks_restriction)
            && !(0..schema.types.len())
                .flat_map(|ty| [(ty, 0), (ty, 1)])
                .any(breaks_bound)
            && self.alive().all(|(element, _)| {
                ["id", "n"]
                    .iter()
                    .all(|name| self.attribute(element, name) != Val::Null)
            });
        self.0
            .iter_mut()
            .for_each(|element| element.has_fallen = false);
        is_valid
    }
}
