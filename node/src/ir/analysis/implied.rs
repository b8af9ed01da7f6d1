//! Which types of a pattern's elements follow from its edges, and which must be tested.
//!
//! Testing the type of another application's element takes a round trip, so it pays to know.

use pleach_schema::{HomeId, TypeSet};

use crate::ir::{Element, Pattern, SOURCE, TARGET, View};

/// The types that an element has for certain once the pattern's edges hold, if they say anything.
pub(crate) fn implied_types(view: &View, pattern: &Pattern, element: &Element) -> Option<TypeSet> {
    if pattern.is_edge(element.var) {
        return Some(element.types.clone());
    }
    let mut implied = element.prior.clone();
    for link in &pattern.links {
        for side in [SOURCE, TARGET] {
            if link.ends[side] != element.var {
                continue;
            }
            let edges = &pattern.element(link.edge).types;
            let mut allowed = view.end_types(edges, side);
            if link.either_way {
                allowed = allowed.union(&view.end_types(edges, 1 - side));
            }
            implied = match implied {
                Some(known) => Some(known.intersection(&allowed)),
                None => Some(allowed),
            };
        }
    }
    implied
}

/// The implied types, if the element's own are narrower and must be tested.
pub(crate) fn untested_types(view: &View, pattern: &Pattern, element: &Element) -> Option<TypeSet> {
    let mut implied = implied_types(view, pattern, element)?;
    if view.is_for_peer() {
        implied = trusting_references(view, &implied, &element.types);
    }
    if view.inhabited(&implied).is_subset(&element.types) {
        return None;
    }
    Some(implied)
}

/// Leaves out the types that only another home could tell from the wanted ones.
///
/// That is right where what a pattern wants of a reference follows from its edges, since a wrong
/// one then finds no match anyway. It always does in a block, which cannot name another home's
/// types. And a block must not ask: its sender expects no call, and may have deleted the element
/// meanwhile.
pub(crate) fn trusting_references(view: &View, possible: &TypeSet, wanted: &TypeSet) -> TypeSet {
    let wanted_homes = view.catalog.homes_of(wanted);
    possible.filter(|id| {
        let home = view.catalog.info(id).home;
        home == HomeId::LOCAL || !wanted_homes.contains(&home) || wanted.contains(id)
    })
}
