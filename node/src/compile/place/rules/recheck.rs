//! How to tell whether a match is still one, after the rule has been applied to others.
//!
//! Mostly it is enough to test again what the rewrite can change: whether the elements are still
//! there, and the conditions that read what it writes. Where that cannot be told from the row, the
//! whole search runs again, and must find the same match.

use pleach_schema::{Catalog, HomeId, TypeSet};

use crate::ir::{Effects, Expr, How, Op, Pattern, Var, Variables, View};

/// Operators that give a row if the current one is still a match. Nothing if the whole search must
/// run again.
pub(super) fn of_changed_parts(view: &View, search: &[Op], rewrite: &[Op]) -> Option<Vec<Op>> {
    let catalog = &view.catalog;
    let effects = Effects::of(rewrite, catalog);
    // A rewrite that retypes or calls counts as one that deletes everything.
    let mut new_types = TypeSet::default();
    if effects.deletes.is_everything() {
        new_types = view.at_home(&view.named(), HomeId::LOCAL);
    }
    let mut changes = Changes {
        catalog,
        effects,
        new_types,
        reshapes_elsewhere: reshapes_elsewhere(rewrite, catalog),
        stale: Vec::new(),
    };
    if !search.iter().all(|op| changes.can_recheck(op, search)) {
        return None;
    }
    Some(search.iter().filter_map(|op| changes.recheck(op)).collect())
}

/// What a rewrite can change.
struct Changes<'a> {
    catalog: &'a Catalog,
    effects: Effects,
    /// The types that an element may have got.
    new_types: TypeSet,
    /// It retypes or redirects elements of other homes.
    reshapes_elsewhere: bool,
    /// The variables so far whose values may have changed.
    stale: Vec<Var>,
}

impl Changes<'_> {
    fn is_stable(&self, op: &Op) -> bool {
        !Effects::of([op], self.catalog)
            .reads
            .overlaps(&self.effects.writes)
    }

    fn is_stale(&self, expr: &Expr) -> bool {
        let reads = Effects::of_expr(expr, self.catalog).reads;
        reads.overlaps(&self.effects.writes)
            || expr.needs().iter().any(|var| self.stale.contains(var))
    }

    fn can_recheck(&self, op: &Op, search: &[Op]) -> bool {
        match op {
            Op::Match(pattern) => {
                let is_plain = pattern.regions.is_empty() && pattern.values.is_empty();
                is_plain && !self.reshapes_elsewhere || self.is_stable(op)
            }
            Op::Filter(_) | Op::Sort(_) => true,
            Op::Let(_, value) => value.ty.elements().is_none() || self.is_stable(op),
            // What these leave depends on all other rows.
            Op::Aggregate(..) | Op::Distinct(_) | Op::Slice { .. } => {
                search.iter().all(|op| self.is_stable(op))
            }
            _ => self.is_stable(op),
        }
    }

    /// What must be done again for one operator of the search.
    fn recheck(&mut self, op: &Op) -> Option<Op> {
        match op {
            Op::Match(pattern) => Some(Op::Match(self.changeable_part(pattern))),
            Op::Filter(condition) if self.is_stale(condition) => Some(op.clone()),
            Op::Let(var, value) if self.is_stale(value) => {
                self.stale.push(*var);
                Some(op.clone())
            }
            _ => None,
        }
    }

    /// The elements that can vanish and the conditions that can change, as a pattern in which all
    /// is bound.
    fn changeable_part(&self, pattern: &Pattern) -> Pattern {
        let can_vanish = |var: Var| self.effects.deletes.has_any(&pattern.element(var).types);
        let mut part = Pattern::default();
        part.links
            .extend(pattern.links.iter().filter(|link| can_vanish(link.edge)));
        for element in &pattern.elements {
            let is_end = part
                .links
                .iter()
                .any(|link| link.ends.contains(&element.var));
            if is_end || can_vanish(element.var) {
                let mut element = element.clone();
                element.prior = Some(element.types.union(&self.new_types));
                part.elements.push(element);
            }
        }
        let stale = pattern.conditions.iter().filter(|it| self.is_stale(it));
        part.conditions.extend(stale.cloned());
        part
    }
}

fn reshapes_elsewhere(rewrite: &[Op], catalog: &Catalog) -> bool {
    let mut found = false;
    for op in rewrite {
        op.visit(&mut |op| {
            if let Op::Reshape(reshape) = op
                && !matches!(reshape.how, How::Copy(_))
                && let Some(types) = reshape.target.ty.elements()
            {
                found |= catalog.homes_of(types) != [HomeId::LOCAL];
            }
        });
    }
    found
}

/// The variables that tell one match from another: its elements and its list items.
pub(super) fn identity_of_match(search: &[Op], variables: &Variables) -> Vec<Var> {
    let mut identity = Vec::new();
    // Those that stand for arguments come first, and outlast every grouping.
    let mut arguments = 0;
    for op in search {
        match op {
            Op::Aggregate(keys, _) | Op::Distinct(keys) => {
                identity.truncate(arguments);
                identity.extend(keys);
            }
            Op::Require { .. } => arguments = identity.len(),
            Op::Unwind(var, _) => identity.push(*var),
            Op::Let(_, value) if value.ty.elements().is_none() => {}
            _ => {
                let holds_elements = |&var: &Var| variables[var].ty.item().elements().is_some();
                identity.extend(op.binds().into_iter().filter(holds_elements));
            }
        }
    }
    identity
}
