//! The routine that follows the ways from a list of elements at a spot to their roots.
//!
//! It may find too many roots, since each is then only searched. So it tests no types of nodes
//! until the end.

use pleach_schema::{Cardinality, HomeId, TypeSet};

use super::spot::{Hold, Position, Spot, SpotId, Way};
use super::take_list_of;
use crate::ir::{
    Body, Element, Link, Op, Pattern, Region, Routine, Selection, Type, Var, Variables, View,
};

pub(super) struct Locator {
    pub(super) routine: Routine,
    /// The variable of the constraint whose values it returns.
    pub(super) root: Var,
}

/// There is none for a spot that hangs on no root.
pub(super) fn locator(
    spots: &[Spot],
    start: SpotId,
    view: &View,
    constraint: &Routine,
) -> Option<Locator> {
    let mut walk = Walk::new(view.types_where(|_| true));
    let changed = walk.here;
    let mut spot = &spots[start];
    let root = loop {
        match &spot.hold {
            Hold::Nothing => return None,
            Hold::Root(root) => break *root,
            Hold::On {
                parent,
                way,
                own_position,
                parent_position,
            } => {
                walk.follow(way, *own_position, *parent_position);
                spot = &spots[*parent];
            }
        }
    };
    walk.keep(with_references(&spot.types, view));

    let mut routine = Routine {
        columns: vec![(String::new(), walk.variables.read(walk.here))],
        variables: walk.variables,
        writes: false,
        ..constraint.clone()
    };
    walk.ops.insert(0, take_list_of(&mut routine, changed));
    routine.body = Body::Statement(walk.ops);
    Some(Locator { routine, root })
}

/// Adds all types of the other homes among these, since telling those apart would mean asking.
fn with_references(types: &TypeSet, view: &View) -> TypeSet {
    let homes = view.catalog.homes_of(types);
    let referred =
        view.types_where(|info| info.home != HomeId::LOCAL && homes.contains(&info.home));
    types.union(&referred)
}

/// The body of a locator, while it is being built.
struct Walk {
    all_types: TypeSet,
    variables: Variables,
    ops: Vec<Op>,
    /// Holds the elements that have been reached.
    here: Var,
}

impl Walk {
    fn new(all_types: TypeSet) -> Self {
        let mut variables = Variables::default();
        let here = variables.add_unnamed(Type::Element(all_types.clone()));
        Self {
            all_types,
            variables,
            ops: Vec::new(),
            here,
        }
    }

    /// New variables for an edge of the way, its source and its target.
    fn new_edge(&mut self, way: &Way) -> [Element; 3] {
        [&way.edges, &self.all_types, &self.all_types].map(|types| {
            let var = self
                .variables
                .add_unnamed(Type::Element(self.all_types.clone()));
            Element::unbound(var, types.clone())
        })
    }

    fn follow(&mut self, way: &Way, from: Position, to: Position) {
        let mut elements = self.new_edge(way);
        let repetition = self.new_edge(way);
        let start = &mut elements[from as usize];
        *start = Element::bound(self.here, start.types.clone());
        self.here = elements[to as usize].var;

        let pattern = if way.is_repeated {
            any_number_of(repetition, elements, way)
        } else {
            one_edge(elements, way)
        };
        self.ops.push(Op::Match(pattern));
        self.ops.push(Op::Distinct(vec![self.here]));
    }

    /// Keeps the elements that have one of these types.
    fn keep(&mut self, types: TypeSet) {
        let element = Element {
            var: self.here,
            types,
            prior: Some(self.all_types.clone()),
        };
        self.ops.push(Op::Match(Pattern {
            elements: vec![element],
            ..Pattern::default()
        }));
    }
}

fn one_edge(elements: [Element; 3], way: &Way) -> Pattern {
    let [edge, source, target] = &elements;
    let link = Link {
        edge: edge.var,
        ends: [source.var, target.var],
        either_way: way.either_way,
    };
    Pattern {
        links: vec![link],
        elements: elements.into(),
        ..Pattern::default()
    }
}

fn any_number_of(repetition: [Element; 3], [_, start, end]: [Element; 3], way: &Way) -> Pattern {
    let [edge, source, target] = &repetition;
    let region = Region {
        ends: [start.var, end.var],
        path: vec![source.var, edge.var, target.var],
        body: Op::Match(one_edge(repetition, way)),
        count: Cardinality::default(),
        selection: Selection::AnyShortest,
        different_nodes: false,
        lists: Vec::new(),
    };
    Pattern {
        elements: vec![start, end],
        regions: vec![region],
        ..Pattern::default()
    }
}
