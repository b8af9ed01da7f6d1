//! Whole clusters under faults, judged by a serial replay.

use std::time::Duration;

use pleach_sim_tests::cluster::Settings;
use pleach_sim_tests::faults::crowd::simulate_crowd;
use pleach_sim_tests::faults::workload::{Sort, Workload, add, edge, find};
use pleach_sim_tests::faults::{Run, simulate};
use pleach_sim_tests::oracle::judge::Call;
use pleach_sim_tests::oracle::syntax::Clause;
use pleach_sim_tests::{each_seed, report};
use rand::SeedableRng;

#[test]
fn under_random_faults_committed_calls_replay_serially() {
    let runs = each_seed(200, |seed| {
        let run = simulate(seed, None).unwrap_or_else(|failure| panic!("{failure}"));
        [
            run.commits,
            run.given_up,
            run.crashes,
            usize::from(run.was_replayed),
        ]
    });
    let [commits, given_up, crashes, replayed] =
        [0, 1, 2, 3].map(|at| runs.iter().map(|run| run[at]).sum::<usize>());
    report(&format!(
        "under faults: {} seeds, {replayed} replayed to the end, {commits} commits, {given_up} calls given up, {crashes} restarts",
        runs.len()
    ));
    assert!(runs.len() < 50 || commits > runs.len() && replayed * 10 >= runs.len() * 9);
}

#[test]
fn in_a_crowd_queued_calls_replay_serially() {
    let retries = each_seed(40, |seed| {
        simulate_crowd(seed, None).unwrap_or_else(|failure| panic!("{failure}"))
    });
    let total: u64 = retries.iter().sum();
    report(&format!(
        "in a crowd: {} seeds, {total} retries",
        retries.len()
    ));
    assert!(
        total > 10 * retries.len() as u64,
        "too few calls were queued"
    );
}

#[test]
fn a_crowd_catches_reads_that_escape_validation() {
    let bug = "renews over earlier reads";
    let caught = (0..200).find_map(|seed| simulate_crowd(seed, Some(bug)).err());
    let failure = caught.unwrap_or_else(|| panic!("`{bug}` went unnoticed"));
    assert!(failure.contains("a serial run"), "{failure}");
}

#[test]
fn the_same_seed_gives_the_same_trace() {
    for seed in 0..10 {
        let [first, second] = [(); 2].map(|()| simulate(seed, None).unwrap().trace);
        assert_eq!(
            first.iter().zip(&second).find(|(a, b)| a != b),
            None,
            "seed {seed}"
        );
        assert_eq!(first.len(), second.len());
    }
}

#[test]
fn every_planted_bug_is_caught() {
    for bug in [
        "no sync",
        "no read validation",
        "early abort answer",
        "no registration",
        "no wait for prepared writes",
        "forgets a commit early",
    ] {
        let caught = (0..600).find_map(|seed| simulate(seed, Some(bug)).err());
        let failure = caught.unwrap_or_else(|| panic!("`{bug}` went unnoticed"));
        report(&format!(
            "`{bug}` is caught by {:.100}",
            failure.lines().last().unwrap()
        ));
    }
}

/// The first call writes in three applications. In the second, A1 passes the commit on to A2, whose
/// node it links.
#[test]
fn a_crash_at_every_step_of_a_commit_leaves_all_or_nothing() {
    let flat = vec![
        find("a", 0),
        find("b", 1),
        find("c", 2),
        Clause::Set(vec![add("a", -2), add("b", 1), add("c", 1)]),
    ];
    let nested = vec![
        find("a", 0),
        find("b", 1),
        find("c", 2),
        Clause::Set(vec![add("a", 1)]),
        Clause::Create(vec![edge("b", 4, 9, "c")]),
    ];
    let mut workload = Workload::new(Sort::Bank, &mut SeedableRng::seed_from_u64(0));
    for (call, victims) in [flat, nested].iter().flat_map(|it| {
        [&["A0"][..], &["A1"], &["A2"], &["A0", "A1", "A2"]].map(|victims| (it, victims))
    }) {
        // Every message and every sync takes a millisecond, so each step falls into one of its own.
        for (step, at_sync) in (0..24)
            .map(|step| (step, false))
            .chain((1..5).map(|step| (step, true)))
        {
            let mut run = Run::start(
                &workload,
                Settings {
                    seed: step,
                    latency: Duration::from_millis(1),
                    ..Settings::default()
                },
            )
            .unwrap();
            run.cluster.pass(20);
            run.submit(Call::statement(0, call.clone()), Duration::from_secs(20));
            for victim in victims.iter().filter(|_| at_sync) {
                run.cluster.hosts[*victim]
                    .disk
                    .state()
                    .syncs_until_power_loss = Some(step as u32);
            }
            (0..if at_sync { 30 } else { step }).for_each(|_| run.step().unwrap());
            assert!(
                step < 23 || run.commits() == 2,
                "the commit has more steps than are tried"
            );
            victims
                .iter()
                .for_each(|victim| run.cluster.restart(victim));
            let verdict = run.drain().map(|()| run.commits()).and_then(|commits| {
                Ok((
                    commits,
                    run.finish(vec![workload.call(&mut SeedableRng::seed_from_u64(step))])?,
                ))
            });
            assert_eq!(
                verdict,
                Ok((2, true)),
                "{victims:?} at {step}\n{}",
                run.trace.join("\n")
            );
        }
    }
}

/// A safeguard that can be switched off and never is proves nothing.
#[test]
fn every_bug_that_can_be_planted_is_planted_by_a_test() {
    fn sources(folder: &std::path::Path) -> String {
        let paths = std::fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path());
        paths
            .map(|path| {
                if path.is_dir() {
                    sources(&path)
                } else {
                    std::fs::read_to_string(path).unwrap()
                }
            })
            .collect()
    }
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let runtime = sources(&root.join("../node/src"));
    let tests = sources(&root.join("tests"));
    let mut count = 0;
    for call in ["has_bug(", "may_panic("] {
        for after in runtime.split(&format!("{call}\"")).skip(1) {
            let bug = after.split('"').next().unwrap();
            assert!(
                tests.contains(&format!("\"{bug}\"")),
                "no test plants `{bug}`"
            );
            count += 1;
        }
    }
    assert!(count > 10);
}
