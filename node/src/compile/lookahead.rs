//! Tests a local branch of a pattern ahead of its first block. Expanding it there would multiply
//! the rows, but asking whether it matches at all is cheap, and if it does not, nothing needs to
//! travel.

use super::distribute::{Distributor, is_random};
use super::step::{Nested, Step};
use crate::ir::{Join, Var};

/// A branch is worth a test if at most this share of its edges passes its conditions.
const SELECTIVE: f64 = 0.25;
/// The work that the tests may take: this share of the round trip, or else so many steps.
const SHARE_OF_TRIP: f64 = 0.05;
const NEGLIGIBLE_WORK: f64 = 2000.0;

impl Distributor<'_> {
    /// The steps from `first` on are those of one pattern, and `entered` rows reach them.
    pub(super) fn look_ahead(&mut self, first: usize, entered: f64) {
        let mut steps = std::mem::take(&mut self.line.steps);
        if let Some(block) = steps
            .iter()
            .position(|step| step.any(&Step::is_batched))
            .filter(|&at| at > first)
            && let Step::Block(sent) = &steps[block]
            && let Some(offset) = self.compiler.statistics.links[sent.home.index()].offset
        {
            let (mut budget, mut tests) =
                ((SHARE_OF_TRIP * offset).max(NEGLIGIBLE_WORK), Vec::new());
            for (place, branch) in (block..steps.len()).filter_map(|at| branch(&steps, first, at)) {
                let rows = steps[first..place]
                    .iter()
                    .fold(entered, |rows, it| self.rows_after(it, rows, entered));
                let edges = self.rows_after(&branch[0], 1.0, 1.0);
                let share = branch[1..]
                    .iter()
                    .fold(1.0, |share, it| self.rows_after(it, share, 1.0));
                let work = rows * edges.min(1.0 / share) * branch.len() as f64;
                if place <= block && share <= SELECTIVE && work <= budget {
                    budget -= work;
                    tests.push((place, branch));
                }
            }
            tests.sort_by_key(|test| std::cmp::Reverse(test.0));
            for (place, mut branch) in tests {
                branch.push(Step::Cut);
                let test = Nested {
                    kind: Join::Semi,
                    branches: vec![branch],
                    outputs: Vec::new(),
                    is_batched: false,
                };
                steps.insert(place, Step::Nested(test));
            }
        }
        self.line.steps = steps;
    }
}

/// If the step at this position follows edges: the earliest place for it, and it with the
/// conditions that can go along.
fn branch(steps: &[Step], first: usize, at: usize) -> Option<(usize, Vec<Step>)> {
    let Step::Expand(link, _, from) = &steps[at] else {
        return None;
    };
    let after = steps[..at]
        .iter()
        .rposition(|step| step.binds(link.ends[*from]))
        .map_or(first, |it| first.max(it + 1));
    let place = after
        + steps[after..]
            .iter()
            .take_while(|step| matches!(step, Step::Filter(_)))
            .count();
    let is_own = |var: &Var| steps[at].binds(*var);
    let is_known = |var: &Var| is_own(var) || !steps[place..].iter().any(|step| step.binds(*var));
    let can_go = |step: &&Step| match step {
        Step::Filter(test) => {
            !is_random(test) && test.needs().iter().any(is_own) && test.needs().iter().all(is_known)
        }
        _ => false,
    };
    Some((
        place,
        [&steps[at]]
            .into_iter()
            .chain(steps[at..].iter().filter(can_go))
            .cloned()
            .collect(),
    ))
}
