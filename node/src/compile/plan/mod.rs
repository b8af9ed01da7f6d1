//! A plan: what stands between the passes.
//!
//! A plan is made of *lines*. A line is a list of [`Step`]s through which rows flow, first to last.
//! Some steps hold lines of their own, and a program joins lines by its control flow.
//!
//! Every expression of a step reads only this application's graph, and runs no statement. Whatever
//! needs another home is in a [`RemoteBlock`], which is still in the core form, since that is what
//! travels.

mod block;
mod dataflow;
mod print;
mod step;

pub(crate) use block::{RemoteBlock, Role, Shipping};
pub(crate) use print::{StepPrinter, branch_title, part_title};
pub(crate) use step::{
    Adjacency, Bound, Demand, Goal, Leaf, Nested, NotApplied, Recall, Repeat, Spoke, Step, StepKind,
};

use crate::ir::{Flow, Variables};

pub(crate) struct Plan {
    pub(crate) body: PlanBody,
    /// Those of the routine, and those that `place` has added.
    pub(crate) variables: Variables,
    /// Some of its steps have gauges.
    pub(crate) is_measured: bool,
}

pub(crate) enum PlanBody {
    Line(Vec<Step>),
    Program(Flow<Step>),
}

impl PlanBody {
    /// The outermost lines, in the order in which they are written.
    pub(crate) fn lines_mut(&mut self) -> Vec<&mut Vec<Step>> {
        let mut lines = Vec::new();
        match self {
            PlanBody::Line(steps) => lines.push(steps),
            PlanBody::Program(flow) => collect_lines(flow, &mut lines),
        }
        lines
    }
}

fn collect_lines<'a>(flow: &'a mut Flow<Step>, lines: &mut Vec<&'a mut Vec<Step>>) {
    match flow {
        Flow::Do(steps) => lines.push(steps),
        Flow::For(rows, body) => {
            lines.push(rows);
            collect_lines(body, lines);
        }
        _ => {
            for part in parts_mut(flow) {
                collect_lines(part, lines);
            }
        }
    }
}

pub(crate) fn parts_mut(flow: &mut Flow<Step>) -> &mut [Flow<Step>] {
    match flow {
        Flow::Sequence(parts) | Flow::Choose(parts) | Flow::AnyOrder(parts) => parts,
        Flow::Once(part) | Flow::Not(part) | Flow::For(_, part) => std::slice::from_mut(part),
        Flow::If(parts) => &mut parts[..],
        Flow::While(parts) => &mut parts[..],
        Flow::Do(_) | Flow::Call(_) | Flow::Assign(..) | Flow::Fail | Flow::Return(_) => &mut [],
    }
}
