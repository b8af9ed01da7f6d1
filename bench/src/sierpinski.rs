//! Sierpinski triangles, by rules and by hand.

use std::time::{Duration, Instant};

use pleach_node::Request;

use crate::Result;
use crate::measure::{REPEATS, alone, median, number, verify};

const RULES: &str = include_str!("../../examples/sierpinski/sierpinski.pleach");
const NONE: u32 = u32::MAX;
const A: u8 = 1;
const B: u8 = 2;
const C: u8 = 4;

#[derive(Clone, Copy)]
struct Edge {
    /// 0 or 1, or 2 once it is deleted.
    kind: u8,
    ends: [u32; 2],
    next: [u32; 2],
    previous: [u32; 2],
}

/// A graph on flat vectors, with each node's outgoing and incoming edges as doubly linked lists.
#[derive(Default)]
struct Flat {
    letters: Vec<u8>,
    first: Vec<[u32; 2]>,
    edges: Vec<Edge>,
    free: Vec<u32>,
}

impl Flat {
    fn node(&mut self, letters: u8) -> u32 {
        self.letters.push(letters);
        self.first.push([NONE; 2]);
        self.letters.len() as u32 - 1
    }

    fn link(&mut self, kind: u8, ends: [u32; 2]) {
        let id = self.free.pop().unwrap_or(self.edges.len() as u32);
        let next = [0, 1].map(|side| std::mem::replace(&mut self.first[ends[side] as usize][side], id));
        (0..2)
            .filter(|&side| next[side] != NONE)
            .for_each(|side| self.edges[next[side] as usize].previous[side] = id);
        let edge = Edge { kind, ends, next, previous: [NONE; 2] };
        match self.edges.get_mut(id as usize) {
            Some(reused) => *reused = edge,
            None => self.edges.push(edge),
        }
    }

    fn unlink(&mut self, id: u32) {
        let Edge { ends, next, previous, .. } = self.edges[id as usize];
        for side in 0..2 {
            match previous[side] {
                NONE => self.first[ends[side] as usize][side] = next[side],
                before => self.edges[before as usize].next[side] = next[side],
            }
            if next[side] != NONE {
                self.edges[next[side] as usize].previous[side] = previous[side];
            }
        }
        self.edges[id as usize].kind = 2;
        self.free.push(id);
    }

    /// The edges of a kind from a node to nodes with a letter, each with its target.
    fn out(&self, node: u32, kind: u8, letter: u8) -> impl Iterator<Item = (u32, u32)> {
        let some = |id: u32| (id != NONE).then_some(id);
        let all = std::iter::successors(some(self.first[node as usize][0]), move |&id| {
            some(self.edges[id as usize].next[0])
        });
        let of_kind = all.filter(move |&id| self.edges[id as usize].kind == kind);
        of_kind
            .map(|id| (id, self.edges[id as usize].ends[1]))
            .filter(move |it| self.letters[it.1 as usize] & letter != 0)
    }

    fn triangle(&self, a: u32, kind: u8) -> Option<([u32; 3], [u32; 2])> {
        self.out(a, kind, B).find_map(|(x, b)| {
            self.out(b, kind, C)
                .find_map(|(y, c)| self.out(c, kind, A).find(|it| it.1 == a).map(|(z, _)| ([x, y, z], [b, c])))
        })
    }

    fn grow(generations: u32) -> Self {
        let mut graph = Self::default();
        let [a, b, c] = [A, B, C].map(|letter| graph.node(letter));
        [[a, b], [b, c], [c, a]].into_iter().for_each(|ends| graph.link(0, ends));
        for kind in (0..generations).map(|generation| (generation % 2) as u8) {
            for a in 0..graph.letters.len() as u32 {
                while let Some((edges, [b, c])) =
                    (graph.letters[a as usize] & A != 0).then(|| graph.triangle(a, kind)).flatten()
                {
                    edges.into_iter().for_each(|edge| graph.unlink(edge));
                    let [ab, bc, ca] = [A | B, B | C, C | A].map(|letters| graph.node(letters));
                    for ends in [[a, ab], [ab, b], [b, bc], [bc, c], [c, ca], [ca, a], [ab, ca], [ca, bc], [bc, ab]]
                    {
                        graph.link(1 - kind, ends);
                    }
                }
            }
        }
        graph
    }
}

pub async fn run() -> Result {
    println!("Sierpinski, in memory, median of {REPEATS}");
    println!("generation      nodes   by hand    pleach   ratio   ns per node");
    for generations in 10..=13 {
        let edges = 3i64.pow(generations + 1);
        let expected = ((edges + 3) / 2, edges);
        let (mut by_hand, mut by_rules) = (Vec::new(), Vec::new());
        for _ in 0..REPEATS {
            let start = Instant::now();
            let flat = Flat::grow(generations);
            by_hand.push(start.elapsed().as_secs_f64());
            verify("by hand", (flat.letters.len() as i64, (flat.edges.len() - flat.free.len()) as i64), expected)?;
            drop(flat);

            let application = alone(RULES)?.start().await?;
            let grow = Request::call("Grow")
                .argument("generations", i64::from(generations))
                .timeout(Duration::from_secs(600));
            let start = Instant::now();
            application.run(grow).await?;
            by_rules.push(start.elapsed().as_secs_f64());
            let nodes = number(&application, "MATCH (x) RETURN count(*)").await?;
            verify("by rules", (nodes, number(&application, "MATCH ()-->() RETURN count(*)").await?), expected)?;
            application.stop().await;
        }
        let (by_hand, by_rules, nodes) = (median(by_hand), median(by_rules), expected.0);
        let (ratio, each) = (by_rules / by_hand, by_rules * 1e9 / nodes as f64);
        println!("{generations:>10} {nodes:>10} {by_hand:>7.3} s {by_rules:>7.3} s {ratio:>7.1} {each:>13.0}");
    }
    Ok(())
}
