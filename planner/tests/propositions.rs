//! What must hold of every plan, tried on random patterns.
//!
//! The first is the invariant of a search tree: no operation runs before what it needs is bound.
//! The second follows from the paper's two propositions about `linearize`: a remote block is a
//! connected part of the tree, and leaves behind no child that has the same home.

use std::collections::BTreeSet;

use pleach_planner::{Operation, Plan, PlanError, Problem, Shape, Site, Strategy};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

const SEEDS: u64 = 400;
/// The one variable that is bound from the start.
const START: usize = 0;
/// `Anywhere` is last, since only a check can run there.
const SITES: [Site; 4] = [
    Site::Local,
    Site::Remote(1),
    Site::Remote(2),
    Site::Anywhere,
];

/// What an operation was told, which it does not tell again.
struct Signature {
    needs: Vec<usize>,
    binds: Vec<usize>,
    covers: Option<usize>,
}

struct RandomPattern {
    problem: Problem,
    /// By the number of an operation.
    signatures: Vec<Signature>,
    constraints: usize,
}

impl RandomPattern {
    /// Every node can be scanned for. Every constraint joins two nodes, and can be checked or, if it
    /// is an edge, followed in either direction.
    fn new(seed: u64, nodes: usize) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut pattern = Self {
            problem: Problem::new([START]),
            signatures: Vec::new(),
            constraints: 0,
        };
        for node in 1..nodes {
            let site = SITES[rng.random_range(0..3)];
            pattern.add(site, Shape::Scan, &[], &[node], None);
        }
        pattern.constraints = nodes + rng.random_range(0..4);
        for constraint in 0..pattern.constraints {
            let a = rng.random_range(0..nodes);
            let b = rng.random_range(0..nodes);
            let site = SITES[rng.random_range(0..4)];
            pattern.add(site, Shape::Check, &[a, b], &[], Some(constraint));
            if site != Site::Anywhere && a != b {
                pattern.add(site, Shape::ToMany, &[a], &[b], Some(constraint));
                pattern.add(site, Shape::ToOne, &[b], &[a], Some(constraint));
            }
        }
        pattern
    }

    fn add(
        &mut self,
        site: Site,
        shape: Shape,
        needs: &[usize],
        binds: &[usize],
        covers: Option<usize>,
    ) {
        let mut operation = Operation::new(site, shape)
            .needs(needs.to_vec())
            .binds(binds.to_vec());
        if let Some(constraint) = covers {
            operation = operation.covers(constraint);
        }
        self.problem.add(operation);
        self.signatures.push(Signature {
            needs: needs.to_vec(),
            binds: binds.to_vec(),
            covers,
        });
    }

    /// The stages can run in their order, bind no variable twice, and cover each constraint once.
    fn assert_stages_are_sound(&self, plan: &Plan) {
        let mut bound = BTreeSet::from([START]);
        let mut covered = Vec::new();
        for &number in plan.stages().iter().flat_map(|stage| stage.operations()) {
            let signature = &self.signatures[number];
            for variable in &signature.needs {
                assert!(bound.contains(variable), "{variable} is not bound yet");
            }
            for &variable in &signature.binds {
                assert!(bound.insert(variable), "{variable} is bound twice");
            }
            covered.extend(signature.covers);
        }
        covered.sort();
        assert_eq!(covered, Vec::from_iter(0..self.constraints));
    }

    /// `bound` is what the parent and its ancestors bind.
    fn assert_ancestors_bind_needs(&self, plan: &Plan, parent: Option<usize>, bound: &[usize]) {
        for child in plan.children(parent) {
            let signature = &self.signatures[child];
            for variable in &signature.needs {
                assert!(bound.contains(variable), "no ancestor binds {variable}");
            }
            let bound = [bound, &signature.binds].concat();
            self.assert_ancestors_bind_needs(plan, Some(child), &bound);
        }
    }
}

#[test]
fn every_operation_follows_its_preconditions() {
    for seed in 0..SEEDS {
        let pattern = RandomPattern::new(seed, 2 + seed as usize % 6);
        for strategy in [Strategy::Auto, Strategy::Paper, Strategy::Naive] {
            let plan = pattern.problem.plan(strategy).unwrap();
            pattern.assert_stages_are_sound(&plan);
            pattern.assert_ancestors_bind_needs(&plan, None, &[START]);
        }
    }
}

#[test]
fn a_remote_child_of_the_same_home_shares_its_parents_block() {
    let mut pairs = 0;
    for seed in 0..SEEDS {
        let problem = RandomPattern::new(seed, 6).problem;
        let plan = problem.plan(Strategy::Paper).unwrap();
        for block in plan.stages() {
            if block.site() == Site::Local {
                continue;
            }
            let is_at_home = |number: &usize| problem.operations()[*number].site() == block.site();
            for parent in block.operations().iter().copied().filter(is_at_home) {
                for child in plan.children(Some(parent)).into_iter().filter(is_at_home) {
                    assert!(block.operations().contains(&child), "seed {seed}");
                    pairs += 1;
                }
            }
        }
    }
    assert!(pairs > 100, "too few patterns have such a child");
}

#[test]
fn a_large_pattern_is_planned() {
    let pattern = RandomPattern::new(1, 60);
    let plan = pattern.problem.plan(Strategy::Auto).unwrap();
    pattern.assert_stages_are_sound(&plan);
}

#[test]
fn an_unreachable_variable_is_an_error() {
    let step = Operation::new(Site::Local, Shape::ToOne);
    let mut problem = Problem::new([]);
    problem.add(step.needs([0]).binds([1]).covers(0));
    let error = problem.plan(Strategy::Auto).unwrap_err();
    assert_eq!(error, PlanError::Uncovered);
}
