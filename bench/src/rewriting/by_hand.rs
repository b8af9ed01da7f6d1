//! The rewriting workloads in plain Rust. They look for each match as the rules do, and take no
//! short cut to the result.

use super::flat::{EdgeKind, Graph, Labels, NodeId, Size, Step};

/// The corners of a triangle. A node between two triangles is a corner of both.
const A: Labels = 1;
const B: Labels = 2;
const C: Labels = 4;

pub fn sierpinski(generations: i64) -> Size {
    let mut graph = Graph::default();
    let a = graph.add_node(A);
    let b = graph.add_node(B);
    let c = graph.add_node(C);
    for (source, target) in [(a, b), (b, c), (c, a)] {
        graph.link(0, source, target);
    }
    for generation in 0..generations {
        // Two kinds of edges take turns, so that a generation does not split its own triangles.
        let old = (generation % 2) as EdgeKind;
        for a in 0..graph.node_count() {
            if !graph.has_label(a, A) {
                continue;
            }
            while let Some(sides) = find_triangle(&graph, a, old) {
                split(&mut graph, sides, 1 - old);
            }
        }
    }
    graph.size()
}

/// The three steps that lead from a corner A around a triangle.
fn find_triangle(graph: &Graph, a: NodeId, kind: EdgeKind) -> Option<[Step; 3]> {
    for to_b in graph.outgoing(a, kind, B) {
        for to_c in graph.outgoing(to_b.target, kind, C) {
            for to_a in graph.outgoing(to_c.target, kind, A) {
                if to_a.target == a {
                    return Some([to_b, to_c, to_a]);
                }
            }
        }
    }
    None
}

/// Replaces a triangle by three, which meet at the middles of its sides.
fn split(graph: &mut Graph, sides: [Step; 3], kind: EdgeKind) {
    for side in sides {
        graph.unlink(side.edge);
    }
    let [b, c, a] = sides.map(|side| side.target);
    let ab = graph.add_node(A | B);
    let bc = graph.add_node(B | C);
    let ca = graph.add_node(C | A);
    for (source, target) in [(a, ab), (ab, b), (b, bc), (bc, c), (c, ca), (ca, a)] {
        graph.link(kind, source, target);
    }
    for (source, target) in [(ab, ca), (ca, bc), (bc, ab)] {
        graph.link(kind, source, target);
    }
}

const PROCESS: Labels = 1;
const RESOURCE: Labels = 2;
const NEXT: EdgeKind = 0;
const REQUEST: EdgeKind = 1;
const TOKEN: EdgeKind = 2;
const HELD_BY: EdgeKind = 3;
const RELEASE: EdgeKind = 4;

/// A ring of processes, which all ask for one resource and get it in turn. Returns nothing if a
/// step finds no match.
pub fn mutex(processes: i64) -> Option<Size> {
    let mut graph = Graph::default();
    let first = graph.add_node(PROCESS);
    let second = graph.add_node(PROCESS);
    graph.link(NEXT, first, second);
    graph.link(NEXT, second, first);
    for _ in 2..processes {
        let old = graph.first_outgoing(first, NEXT, PROCESS)?;
        let new = graph.add_node(PROCESS);
        graph.link(NEXT, new, old.target);
        graph.unlink(old.edge);
        graph.link(NEXT, first, new);
    }

    let resource = graph.add_node(RESOURCE);
    graph.link(TOKEN, resource, first);
    for process in 0..resource {
        let has_asked = graph.first_outgoing(process, REQUEST, RESOURCE).is_some();
        let mut holders = graph.outgoing(resource, HELD_BY, PROCESS);
        let holds_it = holders.any(|holder| holder.target == process);
        drop(holders);
        if !has_asked && !holds_it {
            graph.link(REQUEST, process, resource);
        }
    }

    for _ in 0..processes {
        take(&mut graph, resource)?;
        release(&mut graph, resource)?;
        give(&mut graph, resource)?;
    }
    Some(graph.size())
}

/// The process that has the token, and has asked for the resource, takes it.
fn take(graph: &mut Graph, resource: NodeId) -> Option<()> {
    let token = graph.first_outgoing(resource, TOKEN, PROCESS)?;
    let process = token.target;
    let request = graph
        .outgoing(process, REQUEST, RESOURCE)
        .find(|request| request.target == resource)?;
    graph.unlink(request.edge);
    graph.unlink(token.edge);
    graph.link(HELD_BY, resource, process);
    Some(())
}

/// The holder, which asks for nothing more, lets the resource go.
fn release(graph: &mut Graph, resource: NodeId) -> Option<()> {
    let held = graph.first_outgoing(resource, HELD_BY, PROCESS)?;
    if graph
        .first_outgoing(held.target, REQUEST, RESOURCE)
        .is_some()
    {
        return None;
    }
    graph.unlink(held.edge);
    graph.link(RELEASE, resource, held.target);
    Some(())
}

/// The token goes to the next process of the ring.
fn give(graph: &mut Graph, resource: NodeId) -> Option<()> {
    let released = graph.first_outgoing(resource, RELEASE, PROCESS)?;
    let next = graph.first_outgoing(released.target, NEXT, PROCESS)?;
    graph.unlink(released.edge);
    graph.link(TOKEN, resource, next.target);
    Some(())
}

/// How many steps a Turing machine took, and how many ones it left on its tape.
#[derive(Debug, PartialEq)]
pub struct Halted {
    pub steps: i64,
    pub ones: i64,
}

/// An entry of a machine's table, such as `1RB`: write 1, move right, and go to state B.
struct Transition {
    symbol: u8,
    /// An index into [`Cell::neighbours`].
    side: usize,
    state: usize,
}

/// The tape is a linked list, as it is in the graph.
struct Cell {
    symbol: u8,
    /// The cells to the left and to the right.
    neighbours: [u32; 2],
}

const NO_CELL: u32 = u32::MAX;

/// Runs a machine until it reaches a state that has no entries, or has taken `max_steps`.
pub fn turing(table: &str, max_steps: i64) -> Halted {
    let mut transitions = Vec::new();
    for entry in table.split(' ').map(str::as_bytes) {
        transitions.push(Transition {
            symbol: entry[0] - b'0',
            side: usize::from(entry[1] == b'R'),
            state: usize::from(entry[2] - b'A'),
        });
    }

    let mut tape = vec![Cell {
        symbol: 0,
        neighbours: [NO_CELL; 2],
    }];
    let mut head = 0;
    let mut state = 0;
    let mut steps = 0;
    while steps < max_steps {
        let Some(transition) = transitions.get(2 * state + usize::from(tape[head].symbol)) else {
            break;
        };
        let side = transition.side;
        tape[head].symbol = transition.symbol;
        if tape[head].neighbours[side] == NO_CELL {
            tape[head].neighbours[side] = tape.len() as u32;
            let mut neighbours = [head as u32; 2];
            neighbours[side] = NO_CELL;
            tape.push(Cell {
                symbol: 0,
                neighbours,
            });
        }
        head = tape[head].neighbours[side] as usize;
        state = transition.state;
        steps += 1;
    }
    let ones = tape.iter().map(|cell| i64::from(cell.symbol)).sum();
    Halted { steps, ones }
}
