//! Regions. The body is a path of one or two links, perhaps with a branch and a filter.

use rand::Rng;

use super::Generator;
use crate::oracle::schema::{SIDES, SOURCE, TARGET, opposite};
use crate::oracle::syntax::{Link, Pattern, Region, Selection, label_of, unlabelled};

/// The node that a path has got to.
struct Tip {
    name: String,
    /// The types that it may have. At the start there are none, and any edge may follow.
    types: Vec<usize>,
}

/// What a region repeats.
struct Body {
    pattern: Pattern,
    path: Vec<String>,
    /// The types that the last node of the path may have.
    last_types: Vec<usize>,
}

impl Generator<'_> {
    pub(super) fn region(&mut self, selection: Selection) -> Region {
        let body = self.nested(Self::region_body);
        let first_link = &body.pattern.links[0];
        let first_side = if first_link.starts_at(&body.path[0]) {
            SOURCE
        } else {
            TARGET
        };
        let first_edge_type = label_of(&first_link.edge)[0];
        let first_types = self.types_at(&[first_edge_type], first_side);

        let left_binding = self.binding(0.7);
        let right_binding = self.binding(0.2);
        let (left, mut left_label) = self.end(&first_types, left_binding);
        let right = self.end(&body.last_types, right_binding);
        // Without a label or a repetition, a node would mean only those of the calling application.
        if left_label.is_empty() {
            left_label = first_types;
        }

        let min = self.pick(&[0, 1, 1, 2]);
        let region = Region {
            ends: [(left, left_label), right],
            path: body.path,
            body: body.pattern,
            min,
            max: self.most_repetitions(min),
            selection,
        };
        self.declare_lists(&region);
        region
    }

    fn most_repetitions(&mut self, min: usize) -> Option<usize> {
        if self.is_bounded {
            return Some(min.max(self.rng.random_range(1..=2)));
        }
        if self.chance(0.6) {
            return Some(min.max(self.rng.random_range(1..=3)));
        }
        None
    }

    fn declare_lists(&mut self, region: &Region) {
        // Which path `ANY SHORTEST` takes is open, so nothing may depend on it.
        if region.selection == Selection::AnyShortest {
            return;
        }
        self.scope
            .lists
            .extend(region.body.edge_variables().cloned());
        if !region.is_short() {
            self.scope.lists.extend(region.path.iter().cloned());
        }
    }

    fn region_body(&mut self) -> Body {
        self.scope.lists.clear();
        let node_types = self.schema.concrete(&self.schema.node_types());
        let mut tip = Tip {
            name: self.declare_element(node_types),
            types: Vec::new(),
        };
        let mut pattern = Pattern::default();
        let mut path = vec![tip.name.clone()];

        let length = if self.chance(0.2) { 2 } else { 1 };
        for _ in 0..length {
            let (link, next) = self.hop(&tip);
            pattern.links.push(link);
            path.push(next.name.clone());
            tip = next;
        }
        if self.chance(0.2) {
            let (branch, _) = self.hop(&tip);
            pattern.links.push(branch);
        }
        if self.chance(0.3) {
            pattern.filter = Some(self.condition());
        }
        Body {
            pattern,
            path,
            last_types: tip.types,
        }
    }

    /// A link between the tip and a new node, and that node.
    fn hop(&mut self, from: &Tip) -> (Link, Tip) {
        let (edge_type, near_side) = self.pick(&self.ways_from(from));
        let mut label = vec![edge_type];
        if self.chance(0.3) {
            label.push(self.edge_type());
        }
        let either_way = self.chance(0.2);

        let types = self.types_at(&[edge_type], opposite(near_side));
        let name = self.declare_element(types.clone());
        let mut far_label = Vec::new();
        if self.chance(0.15) {
            far_label.push(self.pick(&types));
        }

        let near = unlabelled(&from.name);
        let far = (name.clone(), far_label);
        let [source, target] = if near_side == SOURCE {
            [near, far]
        } else {
            [far, near]
        };
        let edge = self.declare_element(self.schema.concrete(&label));
        let link = Link {
            source,
            edge: (edge, label),
            target,
            either_way,
        };
        (link, Tip { name, types })
    }

    /// Each edge type, with each side of it at which the tip can stand.
    fn ways_from(&self, tip: &Tip) -> Vec<(usize, usize)> {
        let mut ways = Vec::new();
        for edge_type in self.schema.edge_types() {
            for side in SIDES {
                let allowed = self.types_at(&[edge_type], side);
                if tip.types.is_empty() || allowed.iter().any(|ty| tip.types.contains(ty)) {
                    ways.push((edge_type, side));
                }
            }
        }
        ways
    }
}
