//! The clauses that write.
//!
//! A write that a later row of the same clause can see is only made where the order of rows is
//! accounted for.

use rand::Rng;

use super::Generator;
use super::projections::Position;
use crate::oracle::schema::{SIDES, Type};
use crate::oracle::syntax::{Assignment, Clause, Expr, New, attribute, binary, coalesce, int, var};

/// The type and the ends of an element that is about to be made.
struct Outline {
    ty: usize,
    ends: Option<[String; 2]>,
}

impl Generator<'_> {
    /// One to three clauses that write, and mostly a `RETURN`.
    pub(super) fn rewrite(&mut self) -> Vec<Clause> {
        let mut clauses = Vec::new();
        for _ in 0..self.rng.random_range(1..=3) {
            let clause = self.writing_clause();
            self.is_plain |= matches!(clause, Clause::Delete(..) | Clause::Call(_));
            if clauses.last().is_none_or(|last| may_follow(last, &clause)) {
                clauses.push(clause);
                continue;
            }
            // The clause is dropped. If it has declared a variable, a `RETURN` might use that.
            if matches!(
                clause,
                Clause::Create(_) | Clause::Merge(_) | Clause::Copy { .. }
            ) {
                return clauses;
            }
            break;
        }
        if self.chance(0.7) {
            clauses.push(Clause::Return(self.projection(Position::Last)));
        }
        clauses
    }

    pub(super) fn writing_clause(&mut self) -> Clause {
        let roll = self.roll(14);
        let element = self.element();
        match (roll, element) {
            (0..=3, Some(_)) => self.set(),
            (4..=6, Some(element)) => self.delete(element),
            (7, _) => self.merge(),
            (8, _) if self.depth == 0 => Clause::Call(vec![self.nested(Self::writing_branch)]),
            (11..=13, Some(element)) => self.reshape(element),
            _ => self.create(),
        }
    }

    fn set(&mut self) -> Clause {
        let mut assignments = vec![self.assignment(), self.assignment()];
        assignments.truncate(self.rng.random_range(1..=2));
        Clause::Set(assignments)
    }

    fn assignment(&mut self) -> Assignment {
        let element = self.some_element();
        let sort = self.sort();
        match self.roll(12) {
            0..=2 => increment(element, self.rng.random_range(-1..3)),
            3 => (element, "s", self.string()),
            4 => (element, self.pick(&["n", "id"]), self.integer()),
            5..=7 => (element, "o", self.integer()),
            _ => (element, sort.attribute(), self.storable(sort)),
        }
    }

    fn delete(&mut self, element: String) -> Clause {
        let detaches = self.chance(0.5);
        let mut elements = vec![element];
        let another = self.element();
        elements.extend(self.perhaps(0.4, another));
        Clause::Delete(detaches, elements)
    }

    fn writing_branch(&mut self) -> Vec<Clause> {
        let pattern = self.pattern(1);
        let element = self.some_element();
        let write = if self.chance(0.3) {
            detach_delete(element)
        } else {
            Clause::Set(vec![increment(element, 1)])
        };
        vec![Clause::Match(pattern), write]
    }

    fn create(&mut self) -> Clause {
        let mut elements = Vec::new();
        for _ in 0..self.rng.random_range(1..=3) {
            elements.push(self.created_element());
        }
        Clause::Create(elements)
    }

    fn created_element(&mut self) -> New {
        let outline = self.outline();
        // The offset makes it likely that the key is not taken.
        let offset = self.rng.random_range(30..900);
        let mut attributes = vec![("id", self.new_id(offset))];
        if self.chance(0.5) {
            attributes.push(("o", self.integer()));
        } else {
            attributes.push(("s", self.string()));
        }
        let sort = self.sort();
        attributes.push((sort.attribute(), self.storable(sort)));
        self.declare_new(outline, attributes)
    }

    fn merge(&mut self) -> Clause {
        let outline = self.outline();
        let attributes = vec![("id", self.new_id(0))];
        Clause::Merge(self.declare_new(outline, attributes))
    }

    /// Mostly an edge if there are ends for it in scope, and otherwise a node.
    fn outline(&mut self) -> Outline {
        let schema = self.schema;
        let ty = self.concrete_type(&schema.edge_types());
        let ends = SIDES.map(|side| self.element_of(schema.end_types(ty, side)));
        if let [Some(source), Some(target)] = ends
            && self.chance(0.7)
        {
            return Outline {
                ty,
                ends: Some([source, target]),
            };
        }
        Outline {
            ty: self.concrete_type(&schema.node_types()),
            ends: None,
        }
    }

    /// An integer that is never null.
    fn new_id(&mut self, offset: i64) -> Expr {
        binary(coalesce(self.integer(), int(1)), "+", int(offset))
    }

    fn declare_new(&mut self, outline: Outline, attributes: Vec<(&'static str, Expr)>) -> New {
        let Outline { ty, ends } = outline;
        New {
            var: self.declare_element(vec![ty]),
            ty,
            ends,
            attributes,
        }
    }

    /// One of the rarer writes to an element.
    fn reshape(&mut self, element: String) -> Clause {
        let schema = self.schema;
        // The first of the types that it may have stands for all.
        let ty = &schema.types[self.scope.types_of(&element)[0]];
        let is_row = ty.home < schema.writable_tables;
        match (self.roll(5), &ty.ends) {
            (0 | 1, _) if !is_row => self.retype(element, ty),
            (2, _) => self.foreach(element),
            (_, Some(ends)) => self.redirect(element, ends),
            (_, None) => self.copy(element),
        }
    }

    /// A node stays a node, an edge an edge, and either stays at its home.
    fn retype(&mut self, element: String, old: &Type) -> Clause {
        let schema = self.schema;
        let alike = if old.is_edge() {
            schema.edge_types()
        } else {
            schema.node_types()
        };
        let mut candidates = schema.concrete(&alike);
        candidates.retain(|&ty| schema.types[ty].home == old.home);
        let ty = self.pick(&candidates);
        *self.scope.types_of_mut(&element) = vec![ty];
        Clause::Retype { var: element, ty }
    }

    fn foreach(&mut self, element: String) -> Clause {
        self.nested(|generator| {
            let item = generator.declare_integer();
            let change = binary(var(&item), "-", generator.integer());
            let sum = binary(attribute(&element, "o"), "+", change);
            Clause::Foreach {
                var: item,
                items: vec![1, 2],
                body: vec![Clause::Set(vec![(element, "o", sum)])],
            }
        })
    }

    fn redirect(&mut self, edge: String, ends: &[Vec<usize>; 2]) -> Clause {
        let side = self.rng.random_range(0..SIDES.len());
        let to = self.element_of(&ends[side]).unwrap_or_else(|| edge.clone());
        Clause::Redirect { edge, side, to }
    }

    fn copy(&mut self, original: String) -> Clause {
        let offset = self.rng.random_range(1000..9000);
        let id = binary(attribute(&original, "id"), "+", int(offset));
        let types = self.scope.types_of(&original).to_vec();
        let copy = self.declare_element(types);
        Clause::Copy { original, copy, id }
    }
}

fn may_follow(first: &Clause, second: &Clause) -> bool {
    match (first, second) {
        // The rows that a merge adds come in no fixed order.
        (Clause::Merge(_), _) => false,
        // Two plain deletes in a row are one.
        (Clause::Delete(first_detaches, _), Clause::Delete(second_detaches, _)) => {
            *first_detaches || *second_detaches
        }
        _ => true,
    }
}

/// `element.n = element.n + amount`
fn increment(element: String, amount: i64) -> Assignment {
    let sum = binary(attribute(&element, "n"), "+", int(amount));
    (element, "n", sum)
}

pub(super) fn detach_delete(element: String) -> Clause {
    Clause::Delete(true, vec![element])
}
