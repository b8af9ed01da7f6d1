//! The choice of `auto`: a search over orders of operations, by estimated rows and the price of
//! blocks.
//!
//! Partial plans that have bound and covered the same things and stand at the same site are merged,
//! which is dynamic programming. Only the cheapest few of each size are kept, so a large pattern is
//! planned greedily.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::cost::{Block, CostModel};
use crate::problem::{Operation, Problem, Progress, Shape, Site};

/// What a row in hand is taken to cost in the operations that are still to come.
const OUTLOOK_PER_ROW: f64 = 4.0;
/// The width of the search is this over the square of the number of operations.
const BUDGET: usize = 200_000;
const MAX_WIDTH: usize = 256;

/// The block that a partial plan has not closed yet.
#[derive(Clone)]
struct Open {
    home: usize,
    rows_in: f64,
    /// The work of its operations if every row that goes in were sent, and the work that is done
    /// once.
    work: f64,
    setup: f64,
    /// The product of the numbers of values of its parameters, which are the bits of `parameters`.
    combinations: f64,
    parameters: u128,
    before: Rc<Progress>,
    /// If it needs nothing of the blocks just before: what was bound before those, and their
    /// dearest offset.
    beside: Option<(Rc<Progress>, f64)>,
}

#[derive(Clone)]
pub(crate) struct Partial {
    progress: Progress,
    open: Option<Open>,
    pub(crate) rows: f64,
    cost: f64,
    /// Its cost, and a guess at the rest.
    outlook: f64,
    line: Vec<usize>,
}

pub(crate) struct Search<'a> {
    problem: &'a Problem,
    model: &'a dyn CostModel,
    /// The most selective for their work first.
    checks: Vec<usize>,
    /// For each operation, those of them that it can make ready without a change of site.
    enabled: Vec<OnceCell<Vec<usize>>>,
    /// For each home, the constraints that only it can cover.
    duties: BTreeMap<usize, Vec<usize>>,
    dearest: f64,
}

impl Partial {
    fn site(&self) -> Site {
        self.open
            .as_ref()
            .map_or(Site::Local, |open| Site::Remote(open.home))
    }
}

impl<'a> Search<'a> {
    pub(crate) fn new(problem: &'a Problem, model: &'a dyn CostModel) -> Self {
        let operations = &problem.operations;
        let mut checks: Vec<usize> = (0..operations.len())
            .filter(|&it| operations[it].shape == Shape::Check)
            .collect();
        let gain =
            |number: usize| (operations[number].fanout - 1.0) / operations[number].work.max(0.01);
        checks.sort_by(|&a, &b| gain(a).total_cmp(&gain(b)));
        let (mut sites, mut duties) = (BTreeMap::new(), BTreeMap::<usize, Vec<usize>>::new());
        for (constraint, site) in operations
            .iter()
            .filter_map(|it| Some((it.covers?, it.site)))
        {
            sites
                .entry(constraint)
                .and_modify(|it| *it = if *it == site { site } else { Site::Anywhere })
                .or_insert(site);
        }
        for (constraint, site) in sites {
            if let Site::Remote(home) = site {
                duties.entry(home).or_default().push(constraint);
            }
        }
        let dearest = operations
            .iter()
            .map(|it| problem.offset(it.site))
            .fold(0.0, f64::max);
        Self {
            problem,
            model,
            checks,
            enabled: vec![OnceCell::new(); operations.len()],
            duties,
            dearest,
        }
    }

    pub(crate) fn start(&self) -> Partial {
        let (progress, rows) = (self.problem.start(), self.problem.input_rows);
        Partial {
            progress,
            open: None,
            rows,
            cost: 0.0,
            outlook: 0.0,
            line: Vec::new(),
        }
    }

    /// What the plan costs if its open block ends here.
    pub(crate) fn total(&self, partial: &Partial) -> f64 {
        let Some(open) = &partial.open else {
            return partial.cost;
        };
        let (home, rows_in, paid) = (
            open.home,
            open.rows_in,
            open.beside.as_ref().map_or(0.0, |beside| beside.1),
        );
        let share = (open.combinations / rows_in).min(1.0);
        let block = Block {
            home,
            offset: (self.problem.offset(Site::Remote(home)) - paid).max(0.0),
            row_cost: self.problem.row_cost(home),
            rows_in,
            parameter_rows: rows_in * share,
            result_rows: partial.rows * share,
            rows_out: partial.rows,
            work: open.setup + open.work * share,
        };
        partial.cost + self.model.block(&block)
    }

    fn go_to(&self, partial: &mut Partial, site: Site) {
        partial.cost = self.total(partial);
        let beside = partial.open.take().map(|last| {
            let offset = self.problem.offset(Site::Remote(last.home));
            last.beside.map_or((last.before, offset), |(before, paid)| {
                (before, paid.max(offset))
            })
        });
        if let Site::Remote(home) = site {
            let (rows_in, before) = (partial.rows, Rc::new(partial.progress.clone()));
            partial.open = Some(Open {
                home,
                rows_in,
                work: 0.0,
                setup: 0.0,
                combinations: 1.0,
                parameters: 0,
                before,
                beside,
            });
        }
    }

    pub(crate) fn take(&self, partial: &mut Partial, number: usize) {
        let (problem, operation) = (self.problem, &self.problem.operations[number]);
        if operation.shape == Shape::Scan {
            // A pattern is asked because rows are expected, however few the averages promise.
            partial.rows = partial.rows.max(1.0);
            partial.cost += self.risk_of_product(partial);
        }
        if operation.site != Site::Anywhere && operation.site != partial.site() {
            self.go_to(partial, operation.site);
        }
        let others = operation
            .covers
            .and_then(|constraint| problem.correlations.get(&constraint))
            .into_iter()
            .flatten();
        let factor = others
            .filter(|other| partial.progress.is_covered(other.0))
            .map(|other| other.1)
            .reduce(f64::max)
            .unwrap_or(1.0);
        let work = self.model.operation(
            operation,
            partial.rows
                * if operation.shape == Shape::Check {
                    1.0
                } else {
                    factor
                },
        );
        match &mut partial.open {
            None => partial.cost += work + operation.setup,
            Some(open) => {
                (open.work, open.setup) = (open.work + work, open.setup + operation.setup);
                for &variable in operation
                    .needs
                    .iter()
                    .filter(|&&it| open.before.is_bound(it))
                {
                    let bit = 1 << (variable % 128);
                    if open.parameters & bit == 0 && !problem.constants.contains(&variable) {
                        open.combinations *= problem
                            .distinct
                            .get(&variable)
                            .copied()
                            .unwrap_or(f64::INFINITY);
                    }
                    open.parameters |= bit;
                    open.beside.take_if(|beside| !beside.0.is_bound(variable));
                }
            }
        }
        partial.rows = (partial.rows * operation.fanout * factor).clamp(1e-9, 1e30);
        partial.progress.apply(operation);
        partial.line.push(number);
    }

    /// A scan beside edges that could be followed multiplies rows, and one skewed element makes
    /// that far worse than estimated. So it is not chosen merely to save one round trip.
    fn risk_of_product(&self, partial: &Partial) -> f64 {
        let can_follow = |it: &Operation| {
            it.shape != Shape::Check && !it.needs.is_empty() && partial.progress.allows(it)
        };
        if self.dearest > 0.0 && self.problem.operations.iter().any(can_follow) {
            1.2 * self.dearest
        } else {
            0.0
        }
    }

    fn enabled_by(&self, number: usize) -> &[usize] {
        let operations = &self.problem.operations;
        self.enabled[number].get_or_init(|| {
            let mut bound: BTreeSet<usize> = operations[number].binds.iter().copied().collect();
            loop {
                let is_enabled = |&it: &usize| {
                    operations[it]
                        .needs
                        .iter()
                        .any(|variable| bound.contains(variable))
                };
                let (found, before): (Vec<usize>, _) = (
                    self.checks.iter().copied().filter(is_enabled).collect(),
                    bound.len(),
                );
                bound.extend(found.iter().flat_map(|&it| &operations[it].binds));
                if bound.len() == before {
                    return found;
                }
            }
        })
    }

    /// Takes those of the checks that can run without moving, and sets the outlook.
    fn settle(&self, partial: &mut Partial, checks: &[usize]) {
        let (operations, site) = (&self.problem.operations, partial.site());
        let is_ready = |it: &Operation, progress: &Progress| {
            (it.site == site || it.site == Site::Anywhere) && progress.allows(it)
        };
        while let Some(&next) = checks
            .iter()
            .find(|&&number| is_ready(&operations[number], &partial.progress))
        {
            self.take(partial, next);
        }
        let is_due = |&(&home, duties): &(&usize, &Vec<usize>)| {
            Site::Remote(home) != site && duties.iter().any(|&it| !partial.progress.is_covered(it))
        };
        let trip = self
            .duties
            .iter()
            .filter(is_due)
            .map(|(&home, _)| self.problem.offset(Site::Remote(home)))
            .fold(0.0, f64::max);
        partial.outlook = self.total(partial) + trip + partial.rows * OUTLOOK_PER_ROW;
    }

    /// The cheapest plan that a search of this width finds, unless `best` is cheaper.
    fn beam(&self, width: usize, mut best: Option<(f64, Vec<usize>)>) -> Option<(f64, Vec<usize>)> {
        let (operations, mut first) = (&self.problem.operations, self.start());
        self.settle(&mut first, &self.checks);
        let mut sizes: BTreeMap<usize, Vec<Partial>> = BTreeMap::from([(0, vec![first])]);
        while let Some((_, partials)) = sizes.pop_first() {
            for partial in partials {
                let bound = best.as_ref().map_or(f64::INFINITY, |best| best.0);
                if self.problem.is_solved(&partial.progress) {
                    best = Some((self.total(&partial), partial.line))
                        .filter(|it| it.0 < bound)
                        .or(best);
                    continue;
                }
                let is_hopeful = |it: &Operation| {
                    it.site != Site::Local
                        || partial.cost + self.model.operation(it, partial.rows) < bound
                };
                for number in (0..operations.len()).filter(|&it| {
                    partial.progress.allows(&operations[it]) && is_hopeful(&operations[it])
                }) {
                    let mut next = partial.clone();
                    self.take(&mut next, number);
                    let checks = if next.site() == partial.site() {
                        self.enabled_by(number)
                    } else {
                        &self.checks
                    };
                    self.settle(&mut next, checks);
                    if next.cost < bound {
                        admit(sizes.entry(next.progress.count()).or_default(), next, width);
                    }
                }
            }
        }
        best
    }

    /// A greedy plan first, so that the wide search can drop all that costs more.
    pub(crate) fn choose(&self) -> Option<Vec<usize>> {
        let (greedy, width) = (
            self.beam(1, None),
            (BUDGET / self.problem.operations.len().pow(2).max(1)).min(MAX_WIDTH),
        );
        if width > 1 {
            self.beam(width, greedy)
        } else {
            greedy
        }
        .map(|best| best.1)
    }
}

/// Keeps the rivals in the order of their outlooks, with one for each state. Among equals, the
/// earlier stays.
fn admit(rivals: &mut Vec<Partial>, new: Partial, width: usize) {
    let at = rivals.partition_point(|rival| rival.outlook <= new.outlook);
    if at < width {
        match rivals
            .iter()
            .position(|rival| rival.progress == new.progress && rival.site() == new.site())
        {
            Some(same) if same < at => return,
            same => drop(same.map(|same| rivals.remove(same))),
        }
        rivals.insert(at, new);
        rivals.truncate(width);
    }
}
