//! Processes that take an application's storage from each other, under faults.

use pleach_sim_tests::standbys::simulate;
use pleach_sim_tests::{each_seed, report};

#[test]
fn under_random_takeovers_nothing_acknowledged_is_lost_and_no_read_is_stale() {
    let runs = each_seed(40, |seed| {
        simulate(seed, None).unwrap_or_else(|failure| panic!("{failure}"))
    });

    let seeds = runs.len();
    let commits: usize = runs.iter().map(|run| run.commits).sum();
    let takeovers: usize = runs.iter().map(|run| run.takeovers).sum();
    report(&format!(
        "with standbys: {seeds} seeds, {takeovers} takeovers, {commits} commits"
    ));
    // The runs must not pass by doing nothing. A few seeds are too few to tell.
    if seeds >= 20 {
        assert!(takeovers * 2 > seeds, "too few standbys take over");
        assert!(commits > 10 * seeds, "too few calls commit");
    }
}

/// A failure can only be replayed by its seed as long as this holds.
#[test]
fn the_same_seed_gives_the_same_takeovers() {
    for seed in 0..3 {
        assert_eq!(simulate(seed, None), simulate(seed, None));
    }
}

/// The fence stops such a process from writing, so it is a stale read that must give it away.
#[test]
fn a_process_that_serves_without_its_lease_is_caught() {
    let bug = "no lease check";

    let first_failure = (0..200).find_map(|seed| simulate(seed, Some(bug)).err());

    let failure = first_failure.unwrap_or_else(|| panic!("`{bug}` went unnoticed"));
    let reason = failure.lines().last().unwrap();
    report(&format!("`{bug}` is caught by {reason:.100}"));
    assert!(reason.contains("a read at"), "{failure}");
}
