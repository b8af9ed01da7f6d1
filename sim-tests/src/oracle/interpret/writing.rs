//! The clauses that write one row at a time, so that a row sees what those before it wrote.
//!
//! A write is made first and checked afterwards. If it is refused, the interpreter's graph is left
//! as it is, and must not be used.

use std::collections::BTreeMap;

use super::{Interpreter, Row, Stop, with};
use crate::oracle::graph::Element;
use crate::oracle::schema::{SOURCE, TARGET};
use crate::oracle::syntax::{
    Assignment, Clause, Expr, Link, New, Pattern, Val, attribute, binary, unlabelled,
};

impl Interpreter<'_> {
    /// Returns the rows that go on. Only a `MERGE` can have more than one.
    pub(super) fn write(&mut self, clause: &Clause, mut row: Row) -> Result<Vec<Row>, Stop> {
        match clause {
            Clause::Call(branches) => {
                for branch in branches {
                    self.run_from(branch, &row)?;
                }
            }
            Clause::Foreach { var, items, body } => {
                for &item in items {
                    self.run_from(body, &with(&row, var, Val::Int(item)))?;
                }
            }
            Clause::Create(elements) => {
                for new in elements {
                    row = self.create(new, &row)?;
                }
            }
            Clause::Merge(new) => return self.merge(new, &row),
            Clause::Set(assignments) => self.set(assignments, &row)?,
            Clause::Retype { var, ty } => self.retype(&row[var], *ty)?,
            Clause::Redirect { edge, side, to } => self.redirect(&row[edge], *side, &row[to])?,
            Clause::Copy { original, copy, id } => {
                let element = self.copy(&row[original], id, &row)?;
                row.insert(copy.clone(), element);
            }
            _ => panic!("{clause} does not write row by row"),
        }
        Ok(vec![row])
    }

    fn create(&mut self, new: &New, row: &Row) -> Result<Row, Stop> {
        let mut ends = None;
        if let Some([source, target]) = &new.ends {
            let source = self.checked_end(new.ty, SOURCE, &row[source])?;
            let target = self.checked_end(new.ty, TARGET, &row[target])?;
            ends = Some([source, target]);
        }
        // Only `n` has a default.
        let mut attributes = BTreeMap::from([("n", Val::Int(0))]);
        for (name, value) in &new.attributes {
            attributes.insert(*name, self.value(value, row).stored_as(name));
        }
        let element = self.graph.add(Element {
            ty: new.ty,
            attributes,
            ends,
            is_alive: true,
            went_with_an_end: false,
        });
        self.check_written(element)?;
        Ok(with(row, &new.var, Val::Element(element)))
    }

    /// The element, if it can stand at that side of a new edge of the type.
    fn checked_end(&self, edge_type: usize, side: usize, end: &Val) -> Result<usize, Stop> {
        let end = self.live_element(end)?;
        let allowed = self.schema.end_types(edge_type, side);
        if !self.schema.is_any(self.graph.type_of(end), allowed) {
            return Err(Stop::Refused);
        }
        Ok(end)
    }

    fn live_element(&self, value: &Val) -> Result<usize, Stop> {
        match *value {
            Val::Element(element) if self.graph.is_alive(element) => Ok(element),
            _ => Err(Stop::Refused),
        }
    }

    fn merge(&mut self, new: &New, row: &Row) -> Result<Vec<Row>, Stop> {
        for (_, value) in &new.attributes {
            if self.value(value, row).is_null() {
                return Err(Stop::Refused);
            }
        }
        let found = self.matches(&pattern_for(new), row);
        if found.is_empty() {
            return Ok(vec![self.create(new, row)?]);
        }
        Ok(found)
    }

    /// All values are computed before the first is stored, and all are stored before keys are
    /// checked.
    fn set(&mut self, assignments: &[Assignment], row: &Row) -> Result<(), Stop> {
        let mut writes = Vec::new();
        for (var, name, value) in assignments {
            if let Val::Element(element) = row[var] {
                writes.push((element, *name, self.value(value, row).stored_as(name)));
            }
        }
        let mut written = Vec::new();
        for (element, name, value) in writes {
            self.graph.elements[element].attributes.insert(name, value);
            written.push(element);
        }
        for element in written {
            self.check_written(element)?;
        }
        Ok(())
    }

    fn retype(&mut self, element: &Val, ty: usize) -> Result<(), Stop> {
        let Some(element) = element.as_element() else {
            return Ok(());
        };
        self.graph.elements[element].ty = ty;
        self.check_reshaped(element)
    }

    fn redirect(&mut self, edge: &Val, side: usize, to: &Val) -> Result<(), Stop> {
        let Some(edge) = edge.as_element() else {
            return Ok(());
        };
        let to = self.live_element(to)?;
        if to == edge {
            return Err(Stop::Refused);
        }
        let ends = self.graph.elements[edge].ends.as_mut();
        ends.expect("only an edge is redirected")[side] = to;
        self.check_reshaped(edge)
    }

    /// Returns the copy, which is null if the original is.
    fn copy(&mut self, original: &Val, id: &Expr, row: &Row) -> Result<Val, Stop> {
        let Some(original) = original.as_element() else {
            return Ok(Val::Null);
        };
        let mut copy = self.graph.elements[original].clone();
        copy.attributes.insert("id", self.value(id, row));
        let copy = self.graph.add(copy);
        self.check_reshaped(copy)?;
        Ok(Val::Element(copy))
    }

    fn check_written(&self, element: usize) -> Result<(), Stop> {
        if !self.graph.is_alive(element) || self.graph.repeats_key(self.schema, element) {
            return Err(Stop::Refused);
        }
        Ok(())
    }

    fn check_reshaped(&self, element: usize) -> Result<(), Stop> {
        if !self.graph.is_well_typed(self.schema) {
            return Err(Stop::Refused);
        }
        self.check_written(element)
    }
}

/// The pattern that finds the elements which a `MERGE` would otherwise create.
fn pattern_for(new: &New) -> Pattern {
    let tests = new
        .attributes
        .iter()
        .map(|(name, value)| binary(attribute(&new.var, name), "=", value.clone()));
    let mut pattern = Pattern {
        filter: tests.reduce(|a, b| binary(a, "AND", b)),
        ..Pattern::default()
    };
    let place = (new.var.clone(), vec![new.ty]);
    match &new.ends {
        Some([source, target]) => pattern.links.push(Link {
            source: unlabelled(source),
            edge: place,
            target: unlabelled(target),
            either_way: false,
        }),
        None => pattern.nodes.push(place),
    }
    pattern
}
