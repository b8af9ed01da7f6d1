//! Processes that take an application's storage from each other, under faults.

use pleach_sim_tests::standbys::simulate;
use pleach_sim_tests::{each_seed, report};

#[test]
fn under_random_takeovers_nothing_acknowledged_is_lost_and_no_read_is_stale() {
    let runs = each_seed(40, |seed| {
        simulate(seed, None).unwrap_or_else(|failure| panic!("{failure}"))
    });
    let commits: usize = runs.iter().map(|run| run.commits).sum();
    let takeovers: usize = runs.iter().map(|run| run.takeovers).sum();
    report(&format!(
        "with standbys: {} seeds, {takeovers} takeovers, {commits} commits",
        runs.len()
    ));
    assert!(runs.len() < 20 || takeovers * 2 > runs.len() && commits > 10 * runs.len());
}

#[test]
fn the_same_seed_gives_the_same_takeovers() {
    for seed in 0..3 {
        assert_eq!(simulate(seed, None), simulate(seed, None));
    }
}

#[test]
fn a_process_that_serves_without_its_lease_is_caught() {
    let caught = (0..200).find_map(|seed| simulate(seed, Some("no lease check")).err());
    let failure = caught.expect("`no lease check` went unnoticed");
    let verdict = failure.lines().last().unwrap();
    report(&format!("`no lease check` is caught by {verdict:.100}"));
    assert!(verdict.contains("a read at"), "{failure}");
}
