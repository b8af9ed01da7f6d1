//! Deletion, which takes along contained elements, and the edges that lose an end.

use super::{Edge, Graph};
use crate::oracle::schema::{Form, SOURCE, Schema};

impl Graph {
    /// Whether an edge keeps a plain `DELETE` from deleting these. Only the edges of the calling
    /// application and those of the element's home count.
    pub(crate) fn would_dangle(&self, schema: &Schema, deleted: &[usize], caller: usize) -> bool {
        for edge in self.edges() {
            if deleted.contains(&edge.element) || goes_along(schema, edge, deleted) {
                continue;
            }
            let home = schema.types[edge.ty].home;
            for end in edge.ends {
                let counts = home == caller || home == self.home_of(schema, end);
                if counts && deleted.contains(&end) {
                    return true;
                }
            }
        }
        false
    }

    pub(crate) fn delete(&mut self, schema: &Schema, named: &[usize]) {
        let mut deleted = named.to_vec();
        loop {
            let children = self.children(schema, &deleted);
            if children.is_empty() {
                break;
            }
            deleted.extend(children);
        }
        for element in deleted {
            self.elements[element].is_alive = false;
            self.elements[element].went_with_an_end = false;
        }

        // An edge can be the end of another, so each that goes may leave more.
        while let Some(edge) = self.dangling_edge() {
            self.elements[edge].is_alive = false;
            self.elements[edge].went_with_an_end = true;
        }
    }

    /// The other elements that these contain directly. A child stays if its containment edge is
    /// deleted too.
    fn children(&self, schema: &Schema, deleted: &[usize]) -> Vec<usize> {
        let mut children = Vec::new();
        for edge in self.edges() {
            if schema.types[edge.ty].form != Form::Containment || deleted.contains(&edge.element) {
                continue;
            }
            let [parent, child] = edge.ends;
            if deleted.contains(&parent) && !deleted.contains(&child) {
                children.push(child);
            }
        }
        children
    }

    fn dangling_edge(&self) -> Option<usize> {
        let dangles = |edge: &Edge| edge.ends.iter().any(|&end| !self.is_alive(end));
        self.edges().find(dangles).map(|edge| edge.element)
    }
}

/// Whether even a plain `DELETE` of these takes the edge with it.
fn goes_along(schema: &Schema, edge: Edge, deleted: &[usize]) -> bool {
    match schema.types[edge.ty].form {
        Form::Containment => deleted.contains(&edge.ends[SOURCE]),
        Form::Role => true,
        Form::Plain | Form::Relation => false,
    }
}
