//! A region that this application repeats itself. What its body needs from other homes travels once
//! for each level.

use pleach_planner::Strategy;
use pleach_schema::TypeSet;

use super::distribute::Distributor;
use super::step::{Repeat, Step};
use crate::engine::instruction::Rules;
use crate::ir::{Region, Selection, Type, Var};
use crate::limits;

/// The paths that grow together if none has to travel. It bounds the memory of a search that goes
/// deep.
const LOCAL_BATCH: usize = 256;

impl Distributor<'_> {
    /// From the end at position `from`, which has one of the `start` types.
    pub(super) fn repeat(
        &mut self,
        region: &Region,
        from: usize,
        binds_end: bool,
        start: &TypeSet,
    ) {
        let (node, next, mut body) = (
            region.joint(from),
            region.joint(1 - from),
            region.pattern().clone(),
        );
        let shortest = region.selection != Selection::All;
        let (prunes, either_way) = (
            shortest && region.can_prune(),
            body.links.iter().any(|link| link.either_way),
        );

        let edges: Vec<Var> = body.links.iter().map(|link| link.edge).collect();
        let nodes = body.binds().into_iter().filter(|var| {
            region.different_nodes && !prunes && *var != node && !edges.contains(var)
        });
        let mut kept: indexmap::IndexSet<Var> = edges
            .iter()
            .copied()
            .filter(|_| !prunes || either_way)
            .collect();
        let edges = kept.len();
        kept.extend(nodes);
        let nodes = kept.len() - edges;
        let lists = region
            .lists
            .iter()
            .map(|&(inner, list)| (kept.insert_full(inner).0, list))
            .collect();

        let possible = start.union(region.joint_types(1 - from));
        body.elements
            .iter_mut()
            .filter(|element| element.var == node)
            .for_each(|element| element.prior = Some(possible.clone()));
        self.variables.0[node.0].ty = Type::Element(possible);
        let path = self.variables.add("", Type::Element(TypeSet::default()));
        let steps = self.lined(false, |it| {
            it.push(Step::Frontier(path, node));
            it.matching(body);
            it.push(Step::Extend(path, next, kept.iter().copied().collect()));
        });

        let travels = steps.iter().any(|step| step.any(&Step::is_batched));
        let rules = Rules {
            min: region.count.min,
            max: region.count.max.unwrap_or(u32::MAX),
            width: kept.len(),
            edges,
            nodes,
            different_nodes: region.different_nodes,
            closes: region.ends[0] == region.ends[1],
            shortest,
            keeps_ties: region.selection == Selection::AllShortest,
            prunes,
            either_way,
            is_breadth_first: shortest,
            is_reversed: from == 1,
            batch: if travels {
                limits::BATCH_ROWS as usize
            } else {
                LOCAL_BATCH
            },
        };
        let is_batched =
            travels && !self.line.is_single && self.compiler.strategy == Strategy::Auto;
        let (start, end) = (region.ends[from], region.ends[1 - from]);
        self.push(Step::Repeat(Box::new(Repeat {
            start,
            end,
            binds_end,
            rules,
            body: [steps],
            lists,
            is_batched,
        })));
    }
}
