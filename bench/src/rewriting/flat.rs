//! A graph on flat vectors, as one would write it by hand for speed.
//!
//! It has no transactions, attributes or checks. A node's outgoing edges are a doubly linked list,
//! and so are its incoming ones, so that an edge is added and removed in constant time.

pub type NodeId = u32;
pub type EdgeId = u32;
/// The labels of a node, a bit for each.
pub type Labels = u8;
pub type EdgeKind = u8;

/// Ends a list.
const NONE: EdgeId = EdgeId::MAX;
/// The two sides of an edge, as indexes. An edge is in a list at each of its ends.
const SOURCE: usize = 0;
const TARGET: usize = 1;

#[derive(Debug, PartialEq)]
pub struct Size {
    pub nodes: i64,
    pub edges: i64,
}

#[derive(Clone, Copy)]
struct Edge {
    kind: EdgeKind,
    ends: [NodeId; 2],
    next: [EdgeId; 2],
    previous: [EdgeId; 2],
}

/// An edge, and the node that it leads to.
#[derive(Clone, Copy)]
pub struct Step {
    pub edge: EdgeId,
    pub target: NodeId,
}

#[derive(Default)]
pub struct Graph {
    labels: Vec<Labels>,
    /// For each node, the heads of its two lists.
    first: Vec<[EdgeId; 2]>,
    edges: Vec<Edge>,
    /// The places of removed edges, which new ones take.
    free: Vec<EdgeId>,
}

impl Graph {
    pub fn size(&self) -> Size {
        Size {
            nodes: self.labels.len() as i64,
            edges: (self.edges.len() - self.free.len()) as i64,
        }
    }

    pub fn node_count(&self) -> NodeId {
        self.labels.len() as NodeId
    }

    pub fn has_label(&self, node: NodeId, labels: Labels) -> bool {
        self.labels[node as usize] & labels != 0
    }

    pub fn add_node(&mut self, labels: Labels) -> NodeId {
        self.labels.push(labels);
        self.first.push([NONE; 2]);
        self.node_count() - 1
    }

    pub fn link(&mut self, kind: EdgeKind, source: NodeId, target: NodeId) {
        let id = self.free.pop().unwrap_or(self.edges.len() as EdgeId);
        let ends = [source, target];
        let mut next = [NONE; 2];
        for side in [SOURCE, TARGET] {
            next[side] = std::mem::replace(&mut self.first[ends[side] as usize][side], id);
            if next[side] != NONE {
                self.edges[next[side] as usize].previous[side] = id;
            }
        }
        let edge = Edge {
            kind,
            ends,
            next,
            previous: [NONE; 2],
        };
        match self.edges.get_mut(id as usize) {
            Some(reused) => *reused = edge,
            None => self.edges.push(edge),
        }
    }

    pub fn unlink(&mut self, id: EdgeId) {
        let edge = self.edges[id as usize];
        for side in [SOURCE, TARGET] {
            let next = edge.next[side];
            let previous = edge.previous[side];
            if previous == NONE {
                self.first[edge.ends[side] as usize][side] = next;
            } else {
                self.edges[previous as usize].next[side] = next;
            }
            if next != NONE {
                self.edges[next as usize].previous[side] = previous;
            }
        }
        self.free.push(id);
    }

    /// The edges of a kind that lead from a node to nodes with one of the labels.
    pub fn outgoing(
        &self,
        node: NodeId,
        kind: EdgeKind,
        labels: Labels,
    ) -> impl Iterator<Item = Step> {
        let mut next = self.first[node as usize][SOURCE];
        std::iter::from_fn(move || {
            while next != NONE {
                let id = next;
                let edge = &self.edges[id as usize];
                next = edge.next[SOURCE];
                let target = edge.ends[TARGET];
                if edge.kind == kind && self.has_label(target, labels) {
                    return Some(Step { edge: id, target });
                }
            }
            None
        })
    }

    pub fn first_outgoing(&self, node: NodeId, kind: EdgeKind, labels: Labels) -> Option<Step> {
        self.outgoing(node, kind, labels).next()
    }
}
