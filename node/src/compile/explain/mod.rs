//! The pass `explain`: a plan as people read it.
//!
//! | File | Job |
//! |---|---|
//! | `searches` | Describes each pattern: its cost table and its search tree. |
//! | `steps` | Describes who does what, with estimates. |
//! | `explanation` | Holds the description, which outlives the plan. |
//! | `text`, `data`, `dot` | Show it in the three formats. |
//!
//! Each step and each block that is shown gets a gauge, which its line of the description shares.
//! If the procedure is then run, the same description also has the actual figures.

mod data;
mod dot;
mod explanation;
mod searches;
mod steps;
mod text;

use std::rc::Rc;

use pleach_schema::Value;

pub use explanation::Explanation;
pub(crate) use explanation::{BlockText, Explained, ExplainedSql};

use super::Compiler;
use super::estimate::Estimator;
use super::place::Order;
use super::plan::{Plan, StepPrinter};
use crate::ir::{Printer, Routine};

pub(super) fn run<'a>(
    compiler: Compiler<'a>,
    routine: &Routine,
    orders: &[Rc<Order>],
    plan: &mut Plan,
    estimator: &mut Estimator<'a>,
) {
    let Some(all_explained) = compiler.explained else {
        return;
    };
    let names = Printer::names(&plan.variables);
    let print = StepPrinter::new(compiler, &names);

    let mut searches = Vec::new();
    for order in orders {
        if is_worth_a_table(order, routine) {
            searches.push(searches::describe(order, print, &compiler.view.catalog));
        }
    }
    let lines = steps::describe(compiler, routine, plan, print, estimator);
    plan.is_measured = lines.iter().any(|line| line.measure.is_some());

    if let Ok(mut all_explained) = all_explained.lock() {
        all_explained.push(Explained {
            name: routine.name.clone(),
            searches,
            offsets: offsets(compiler),
            lines,
        });
    }
}

/// Plain conditions are no search, and neither is finding the element of a routine's argument.
fn is_worth_a_table(order: &Order, routine: &Routine) -> bool {
    let pattern = &order.pattern;
    let is_one_lookup = pattern.elements.len() == 1 && pattern.conditions.len() == 1;
    let is_argument = is_one_lookup && !routine.name.is_empty();
    !pattern.elements.is_empty() && !is_argument
}

/// The remote offset of each peer.
fn offsets(compiler: Compiler) -> Vec<(String, Value)> {
    let homes = compiler
        .view
        .catalog
        .homes()
        .iter()
        .zip(&compiler.statistics.links);
    let peers = homes.skip(1);
    peers
        .map(|(peer, link)| (peer.clone(), link.offset.into()))
        .collect()
}
