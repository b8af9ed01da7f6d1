//! A region that this application repeats itself.
//!
//! The engine keeps the paths, and lets them grow in batches. The body of the region is a line that
//! takes each path of a batch, and extends it by one repetition. So what the body needs from other
//! homes travels once for each level.

use indexmap::IndexSet;
use pleach_schema::TypeSet;

use crate::compile::place::Placer;
use crate::compile::plan::{Repeat, Step, StepKind};
use crate::engine::instruction::Rules;
use crate::ir::{Region, Selection, Type, Var};
use crate::limits;

/// The paths that grow together if none has to travel. It bounds the memory of a search that goes
/// deep.
const LOCAL_BATCH: usize = 256;

/// A region, and the way in which it is walked.
#[derive(Clone, Copy)]
pub(super) struct Walk<'p> {
    pub(super) region: &'p Region,
    /// The position of the end at which its paths start.
    pub(super) from: usize,
    pub(super) binds_end: bool,
}

/// The elements of the body that each repetition keeps.
struct Kept {
    /// First the edges and the nodes that must not occur twice, and then what only lists need.
    vars: IndexSet<Var>,
    edges: usize,
    nodes: usize,
    /// Each list, with the position of its element.
    lists: Vec<(usize, Var)>,
}

impl Placer<'_, '_> {
    /// The paths start at an element of the `start_types`.
    pub(super) fn repeat(&mut self, walk: Walk, start_types: &TypeSet) {
        let Walk {
            region,
            from,
            binds_end,
        } = walk;
        let kept = walk.kept();
        let node = region.joint(from);

        // A path ends at its start, or where the last repetition has led.
        let possible = start_types.union(region.joint_types(1 - from));
        let mut pattern = region.pattern().clone();
        for element in &mut pattern.elements {
            if element.var == node {
                element.prior = Some(possible.clone());
            }
        }
        self.variables[node].ty = Type::Element(possible);

        let path = self
            .variables
            .add_unnamed(Type::Element(TypeSet::default()));
        let body = self.line_for_many_rows(|placer| {
            placer.push(StepKind::Frontier { path, node });
            placer.match_pattern(pattern);
            placer.push(StepKind::Extend {
                path,
                node: region.joint(1 - from),
                kept: kept.vars.iter().copied().collect(),
            });
        });

        let travels = body.iter().any(Step::gains_from_batches);
        let batch = if travels {
            limits::BATCH_ROWS as usize
        } else {
            LOCAL_BATCH
        };
        self.push(StepKind::Repeat(Box::new(Repeat {
            start: region.ends[from],
            end: region.ends[1 - from],
            binds_end,
            rules: walk.rules(&kept, batch),
            body,
            lists: kept.lists,
            is_batched: travels && !self.line.is_single && self.compiler.allows().batches,
        })));
    }
}

impl Walk<'_> {
    fn is_shortest(self) -> bool {
        self.region.selection != Selection::All
    }

    /// Whether each node need be visited only once.
    fn prunes(self) -> bool {
        self.is_shortest() && self.region.can_prune()
    }

    fn goes_either_way(self) -> bool {
        self.region
            .pattern()
            .links
            .iter()
            .any(|link| link.either_way)
    }

    fn kept(self) -> Kept {
        let region = self.region;
        let body = region.pattern();
        let all_edges: Vec<Var> = body.links.iter().map(|link| link.edge).collect();

        // A walk that visits each node once repeats no edge, except by going straight back.
        let mut vars = IndexSet::new();
        if !self.prunes() || self.goes_either_way() {
            vars.extend(all_edges.iter().copied());
        }
        let edges = vars.len();
        if region.different_nodes && !self.prunes() {
            let is_new_node =
                |var: &Var| *var != region.joint(self.from) && !all_edges.contains(var);
            vars.extend(body.binds().into_iter().filter(is_new_node));
        }
        let nodes = vars.len() - edges;

        let mut lists = Vec::new();
        for &(element, list) in &region.lists {
            let (position, _is_new) = vars.insert_full(element);
            lists.push((position, list));
        }
        Kept {
            vars,
            edges,
            nodes,
            lists,
        }
    }

    fn rules(self, kept: &Kept, batch: usize) -> Rules {
        let region = self.region;
        Rules {
            min: region.count.min,
            max: region.count.max.unwrap_or(u32::MAX),
            width: kept.vars.len(),
            edges: kept.edges,
            nodes: kept.nodes,
            different_nodes: region.different_nodes,
            closes: region.ends[0] == region.ends[1],
            shortest: self.is_shortest(),
            keeps_ties: region.selection == Selection::AllShortest,
            prunes: self.prunes(),
            either_way: self.goes_either_way(),
            is_breadth_first: self.is_shortest(),
            is_reversed: self.from == 1,
            batch,
        }
    }
}
