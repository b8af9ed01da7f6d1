//! `MAXIMAL`: a match counts only if its region cannot be made longer.
//!
//! That becomes a condition `NOT EXISTS { … }` on a second copy of the whole pattern. In the copy,
//! the region starts where it ends in the match, and repeats at least once more.

use super::CheckedPattern;
use super::apart::{all_apart, edge_lists, inner_node_lists};
use super::region::{list_of, list_of_first_edge};
use crate::datum::{Comparison, Function};
use crate::ir::check::Checker;
use crate::ir::check::build::{boolean, element_var, equal, int, size, subquery};
use crate::ir::check::scope::{Binding, Scope};
use crate::ir::{Element, Expr, Op, Pattern, Region, SOURCE, Selection, Subquery, TARGET, Type};
use crate::language::ast::{self, Hop};
use crate::limits;

impl Checker<'_> {
    /// Adds a condition for each region that is `MAXIMAL`.
    pub(super) fn require_maximal(
        &mut self,
        written: &ast::Pattern,
        checked: &mut CheckedPattern,
        scope_before: &Scope,
    ) {
        let hops = written.paths.iter().flat_map(|path| &path.hops);
        let regions = hops.filter_map(|hop| match hop {
            Hop::Region(region) => Some(region),
            Hop::Edge(..) => None,
        });
        let has_shortest = written
            .paths
            .iter()
            .any(|it| it.selection != Selection::All);
        for (at, region) in regions.enumerate() {
            if !region.is_maximal {
                continue;
            }
            // Each level of nesting doubles the copies.
            if has_shortest || self.variables.len() > limits::VARIABLES {
                let message = "`MAXIMAL` cannot stand beside a shortest path, or nest so deeply";
                self.error(region.span, message);
                return;
            }
            let longer = self.has_longer_match(written, &checked.pattern, at, scope_before);
            checked.pattern.conditions.push(longer.test(Function::Not));
        }
    }

    /// Whether the pattern matches again, with the region at that position going on from where it
    /// ends in this match.
    fn has_longer_match(
        &mut self,
        written: &ast::Pattern,
        pattern: &Pattern,
        at: usize,
        scope_before: &Scope,
    ) -> Expr {
        let region = &pattern.regions[at];
        let [start, end] = region.ends;
        let copy = self.check_again(written, region, scope_before);
        if copy.is_faulty {
            return Expr::null();
        }
        let mut copy = copy.pattern;
        let extension = copy.regions[at].clone();
        let [copy_start, copy_end] = extension.ends;

        // A right neighbour that was bound before would be both inside the longer match and at its
        // end.
        if region.different_nodes && region.advances() && copy_end == end && start != end {
            return boolean(false);
        }

        self.prepend_lists(region, &extension, &mut copy.conditions);
        copy.conditions
            .extend(extension_conditions(region, &extension));
        if copy_start != start {
            let start = element_var(start, &pattern.element(start).types);
            copy.conditions
                .push(equal(self.variables.read(copy_start), start));
        }
        copy.regions[at].ends[SOURCE] = end;
        copy.regions[at].count.min = 1;
        copy.absorb(Pattern {
            elements: vec![Element::bound(end, pattern.element(end).types.clone())],
            ..Pattern::default()
        });
        subquery(Subquery::Exists, vec![Op::Match(copy)], Type::Bool)
    }

    /// The copy shares the names of the match, except for its lists, its paths and the region's
    /// right neighbour. What was bound before the match is shared in any case.
    fn check_again(
        &mut self,
        written: &ast::Pattern,
        region: &Region,
        scope_before: &Scope,
    ) -> CheckedPattern {
        let [start, end] = region.ends;
        let is_found_anew = |binding: &Binding| {
            let is_right_neighbour = binding.var == end && start != end;
            is_right_neighbour || matches!(binding.ty, Type::List(_) | Type::Path(_))
        };
        self.enclosed(|checker| {
            for (name, binding) in checker.scope.names.clone() {
                if is_found_anew(&binding) && !scope_before.has(&name) {
                    checker.scope.names.remove(&name);
                }
            }
            checker.pattern(written)
        })
    }

    /// Makes the copy's conditions see the lists of the longer match as a whole.
    fn prepend_lists(&self, region: &Region, extension: &Region, conditions: &mut [Expr]) {
        for (&(inner, _), added) in region.lists.iter().zip(extension.list_vars()) {
            let both = vec![list_of(region, inner), self.variables.read(added)];
            let whole = Expr::call(Function::Add, both, self.variables[added].ty.clone());
            for condition in &mut *conditions {
                condition.replace(added, &whole);
            }
        }
    }
}

/// That the region and its extension together repeat no element, and are not too long.
fn extension_conditions(region: &Region, extension: &Region) -> Vec<Expr> {
    let mut conditions = all_apart(&edge_lists(region), &edge_lists(extension));
    if region.different_nodes {
        // The node at which the two meet is in neither list.
        let mut old_nodes = inner_node_lists(region);
        let mut new_nodes = inner_node_lists(extension);
        if region.advances() {
            old_nodes.push(list_of(region, region.joint(SOURCE)));
            new_nodes.push(list_of(extension, extension.joint(TARGET)));
        }
        conditions.extend(all_apart(&old_nodes, &new_nodes));
    }
    if let Some(max) = region.count.max {
        let counts = [region, extension].map(|it| size(list_of_first_edge(it)));
        let total = Expr::call(Function::Add, counts.into(), Type::Int);
        conditions.push(Expr::compare(
            Comparison::LessOrEqual,
            total,
            int(max.into()),
        ));
    }
    conditions
}
