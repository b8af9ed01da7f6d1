//! The paper's two propositions about `linearize`, on random patterns: no operation runs before
//! what it needs, and no operation of a home is left behind by a block of that home that could have
//! taken it.

use std::collections::BTreeSet;

use pleach_planner::{Operation, Plan, PlanError, Problem, Shape, Site, Strategy};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

struct Spec {
    needs: Vec<usize>,
    binds: Vec<usize>,
    covers: Option<usize>,
}

fn random_pattern(rng: &mut SmallRng, nodes: usize) -> (Problem, Vec<Spec>, usize) {
    let mut problem = Problem::new([0]);
    let mut specs = Vec::new();
    let mut add = |site, shape, needs: &[usize], binds: &[usize], covers: Option<usize>| {
        let operation = Operation::new(site, shape)
            .needs(needs.to_vec())
            .binds(binds.to_vec());
        problem.add(covers.into_iter().fold(operation, Operation::covers));
        specs.push(Spec {
            needs: needs.to_vec(),
            binds: binds.to_vec(),
            covers,
        });
    };
    let sites = [
        Site::Local,
        Site::Remote(1),
        Site::Remote(2),
        Site::Anywhere,
    ];
    for node in 1..nodes {
        add(
            sites[rng.random_range(0..3)],
            Shape::Scan,
            &[],
            &[node],
            None,
        );
    }
    let constraints = nodes + rng.random_range(0..4);
    for constraint in 0..constraints {
        let (a, b) = (rng.random_range(0..nodes), rng.random_range(0..nodes));
        let site = sites[rng.random_range(0..4)];
        add(site, Shape::Check, &[a, b], &[], Some(constraint));
        if site != Site::Anywhere && a != b {
            add(site, Shape::ToMany, &[a], &[b], Some(constraint));
            add(site, Shape::ToOne, &[b], &[a], Some(constraint));
        }
    }
    (problem, specs, constraints)
}

fn line(plan: &Plan) -> Vec<usize> {
    plan.stages()
        .iter()
        .flat_map(|stage| stage.operations())
        .copied()
        .collect()
}

fn assert_sound(plan: &Plan, specs: &[Spec], constraints: usize) {
    let mut bound = BTreeSet::from([0]);
    let mut covered = Vec::new();
    for spec in line(plan).into_iter().map(|number| &specs[number]) {
        assert!(spec.needs.iter().all(|variable| bound.contains(variable)));
        assert!(spec.binds.iter().all(|&variable| bound.insert(variable)));
        covered.extend(spec.covers);
    }
    covered.sort();
    assert_eq!(covered, (0..constraints).collect::<Vec<_>>());
}

fn assert_ancestors_bind_needs(
    plan: &Plan,
    specs: &[Spec],
    parent: Option<usize>,
    bound: &[usize],
) {
    for child in plan.children(parent) {
        assert!(
            specs[child]
                .needs
                .iter()
                .all(|variable| bound.contains(variable))
        );
        assert_ancestors_bind_needs(
            plan,
            specs,
            Some(child),
            &[bound, &specs[child].binds].concat(),
        );
    }
}

#[test]
fn every_operation_follows_its_preconditions() {
    for seed in 0..400 {
        let (problem, specs, constraints) =
            random_pattern(&mut SmallRng::seed_from_u64(seed), 2 + seed as usize % 6);
        for strategy in [Strategy::Auto, Strategy::Paper, Strategy::Naive] {
            let plan = problem.plan(strategy).unwrap();
            assert_sound(&plan, &specs, constraints);
            assert_ancestors_bind_needs(&plan, &specs, None, &[0]);
        }
    }
}

#[test]
fn a_remote_child_of_the_same_home_shares_its_parents_block() {
    let mut pairs = 0;
    for seed in 0..400 {
        let (problem, _, _) = random_pattern(&mut SmallRng::seed_from_u64(seed), 6);
        let plan = problem.plan(Strategy::Paper).unwrap();
        for block in plan
            .stages()
            .iter()
            .filter(|stage| stage.site() != Site::Local)
        {
            let at_home = |number: &usize| problem.operations()[*number].site() == block.site();
            for parent in block.operations().iter().copied().filter(at_home) {
                for child in plan.children(Some(parent)).into_iter().filter(at_home) {
                    assert!(block.operations().contains(&child), "seed {seed}");
                    pairs += 1;
                }
            }
        }
    }
    assert!(pairs > 100);
}

#[test]
fn a_large_pattern_is_planned() {
    let (problem, specs, constraints) = random_pattern(&mut SmallRng::seed_from_u64(1), 60);
    assert_sound(&problem.plan(Strategy::Auto).unwrap(), &specs, constraints);
}

#[test]
fn an_unreachable_variable_is_an_error() {
    let mut problem = Problem::new([]);
    problem.add(
        Operation::new(Site::Local, Shape::ToOne)
            .needs([0])
            .binds([1])
            .covers(0),
    );
    assert_eq!(
        problem.plan(Strategy::Auto).unwrap_err(),
        PlanError::Uncovered
    );
}
