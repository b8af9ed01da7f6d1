//! The rewriting workloads by hand, on flat vectors. Each returns the numbers that are checked.

const NONE: u32 = u32::MAX;
const A: u8 = 1;
const B: u8 = 2;
const C: u8 = 4;

#[derive(Clone, Copy)]
struct Edge {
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
        let next =
            [0, 1].map(|side| std::mem::replace(&mut self.first[ends[side] as usize][side], id));
        (0..2)
            .filter(|&side| next[side] != NONE)
            .for_each(|side| self.edges[next[side] as usize].previous[side] = id);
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

    fn unlink(&mut self, id: u32) {
        let Edge {
            ends,
            next,
            previous,
            ..
        } = self.edges[id as usize];
        for side in 0..2 {
            match previous[side] {
                NONE => self.first[ends[side] as usize][side] = next[side],
                before => self.edges[before as usize].next[side] = next[side],
            }
            if next[side] != NONE {
                self.edges[next[side] as usize].previous[side] = previous[side];
            }
        }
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
            self.out(b, kind, C).find_map(|(y, c)| {
                self.out(c, kind, A)
                    .find(|it| it.1 == a)
                    .map(|(z, _)| ([x, y, z], [b, c]))
            })
        })
    }

    fn grow(generations: u32) -> Self {
        let mut graph = Self::default();
        let [a, b, c] = [A, B, C].map(|letter| graph.node(letter));
        [[a, b], [b, c], [c, a]]
            .into_iter()
            .for_each(|ends| graph.link(0, ends));
        for kind in (0..generations).map(|generation| (generation % 2) as u8) {
            for a in 0..graph.letters.len() as u32 {
                while let Some((edges, [b, c])) = (graph.letters[a as usize] & A != 0)
                    .then(|| graph.triangle(a, kind))
                    .flatten()
                {
                    edges.into_iter().for_each(|edge| graph.unlink(edge));
                    let [ab, bc, ca] = [A | B, B | C, C | A].map(|letters| graph.node(letters));
                    for ends in [
                        [a, ab],
                        [ab, b],
                        [b, bc],
                        [bc, c],
                        [c, ca],
                        [ca, a],
                        [ab, ca],
                        [ca, bc],
                        [bc, ab],
                    ] {
                        graph.link(1 - kind, ends);
                    }
                }
            }
        }
        graph
    }
}

impl Flat {
    fn counts(&self) -> [i64; 2] {
        [
            self.letters.len() as i64,
            (self.edges.len() - self.free.len()) as i64,
        ]
    }

    /// Replaces the one edge of a kind that leaves a node by one of another kind.
    fn turn(
        &mut self,
        node: u32,
        [old, new]: [u8; 2],
        target: impl Fn(&mut Self, u32) -> Option<u32>,
    ) -> Option<()> {
        let (edge, far) = self.out(node, old, u8::MAX).next()?;
        let target = target(self, far)?;
        self.unlink(edge);
        self.link(new, [node, target]);
        Some(())
    }
}

pub fn sierpinski(generations: i64) -> [i64; 2] {
    Flat::grow(generations as u32).counts()
}

pub fn mutex(processes: i64) -> Option<[i64; 2]> {
    let ([next, request, token, held_by, release], mut graph) = ([0, 1, 2, 3, 4], Flat::default());
    let [p, q] = [A; 2].map(|letter| graph.node(letter));
    [[p, q], [q, p]]
        .into_iter()
        .for_each(|ends| graph.link(next, ends));
    for _ in 2..processes {
        graph.turn(p, [next, next], |graph, far| {
            Some(graph.node(A)).inspect(|&new| graph.link(next, [new, far]))
        })?;
    }
    let resource = graph.node(B);
    graph.link(token, [resource, p]);
    for process in 0..resource {
        if graph.out(process, request, B).next().is_none()
            && graph.out(resource, held_by, A).all(|it| it.1 != process)
        {
            graph.link(request, [process, resource]);
        }
    }
    for _ in 0..processes {
        graph.turn(resource, [token, held_by], |graph, process| {
            let wish = graph.out(process, request, B).find(|it| it.1 == resource)?;
            graph.unlink(wish.0);
            Some(process)
        })?;
        graph.turn(resource, [held_by, release], |graph, it| {
            graph.out(it, request, B).next().is_none().then_some(it)
        })?;
        graph.turn(resource, [release, token], |graph, it| {
            graph.out(it, next, A).next().map(|edge| edge.1)
        })?;
    }
    Some(graph.counts())
}

/// The steps that the machine takes, up to a limit, and the ones that it leaves. Each cell has two
/// neighbours.
pub fn turing(table: &str, most: i64) -> [i64; 2] {
    let entry = |it: &[u8]| {
        (
            it[0] - b'0',
            usize::from(it[1] == b'R'),
            usize::from(it[2] - b'A'),
        )
    };
    let table: Vec<(u8, usize, usize)> = table.split(' ').map(|it| entry(it.as_bytes())).collect();
    let (mut cells, mut cell, mut state, mut steps) = (vec![(0u8, [NONE; 2])], 0, 0, 0);
    while let Some(&(write, side, next)) = table
        .get(2 * state + usize::from(cells[cell].0))
        .filter(|_| steps < most)
    {
        cells[cell].0 = write;
        if cells[cell].1[side] == NONE {
            cells[cell].1[side] = cells.len() as u32;
            cells.push((
                0,
                [0, 1].map(|it| if it == side { NONE } else { cell as u32 }),
            ));
        }
        (cell, state, steps) = (cells[cell].1[side] as usize, next, steps + 1);
    }
    [steps, cells.iter().map(|it| i64::from(it.0)).sum()]
}
