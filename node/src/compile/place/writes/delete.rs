//! `DELETE` is always a local step. The engine itself tells the homes of the elements.
//!
//! A containment edge that is deleted by name frees its child. So where homes take turns, the edges
//! go first, in a step of their own.

use pleach_schema::{Form, Kind, TypeSet};

use crate::compile::core_form::collect;
use crate::compile::place::Placer;
use crate::compile::plan::StepKind;
use crate::ir::{Expr, Node, Op, Read, Type, View};

impl Placer<'_, '_> {
    pub(super) fn delete(&mut self, delete: &Op) {
        let Op::Delete {
            detach,
            targets,
            place,
        } = delete
        else {
            return;
        };
        let turns = if deletes_in_turns(self.compiler.view, targets) {
            self.edges_first(targets).into()
        } else {
            vec![targets.clone()]
        };
        for targets in turns {
            let targets = self.lower_all(targets);
            self.push(StepKind::Delete {
                detach: *detach,
                targets,
                place: place.clone(),
                is_single: self.line.is_single,
            });
        }
    }

    /// The edges among the targets, and then all that is not only edges.
    fn edges_first(&mut self, targets: &[Expr]) -> [Vec<Expr>; 2] {
        let mut first = Vec::new();
        let mut second = Vec::new();
        for target in targets {
            let types = target.ty.item().element_types();
            let edges = self.compiler.view.of_kind(&types, Kind::Edge);
            if edges == types {
                first.push(target.clone());
            } else if edges.is_empty() || matches!(target.ty, Type::Path(_)) {
                second.push(target.clone());
            } else {
                let target = self.computed_here(target.clone());
                first.push(self.edges_among(target.clone(), edges));
                second.push(target);
            }
        }
        [first, second]
    }

    /// The list of the edges in an element or a list.
    fn edges_among(&mut self, target: Expr, edges: TypeSet) -> Expr {
        let item_type = target.ty.item();
        let list_type = Type::list(item_type.clone());
        let list = match target.ty {
            Type::Element(_) => Expr::new(Node::List, vec![target], list_type.clone()),
            _ => target,
        };
        let item = self.variables.add_unnamed(item_type);
        let is_edge = self
            .variables
            .read(item)
            .read(Read::HasType(edges), Type::Bool);
        collect(
            item,
            vec![Op::Unwind(item, list), Op::Filter(is_edge)],
            list_type,
        )
    }
}

/// Whether the targets may hold a containment edge and a node, and live at several homes.
pub(crate) fn deletes_in_turns(view: &View, targets: &[Expr]) -> bool {
    let catalog = &view.catalog;
    let mut all = TypeSet::default();
    let mut may_free_a_child = false;
    for target in targets {
        let types = target.ty.item().element_types();
        all = all.union(&types);
        // A path holds the child too.
        if !matches!(target.ty, Type::Path(_)) {
            may_free_a_child |= types
                .iter()
                .any(|id| catalog.info(id).form == Form::Containment);
        }
    }
    let has_nodes = !view.of_kind(&all, Kind::Node).is_empty();
    may_free_a_child && has_nodes && catalog.homes_of(&all).len() > 1
}
