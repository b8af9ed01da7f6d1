//! Whole clusters under faults, judged by a serial replay. Planted bugs prove that it can fail.

use std::fs;
use std::path::Path;
use std::time::Duration;

use pleach_sim_tests::cluster::Settings;
use pleach_sim_tests::faults::clauses::{add, edge, find};
use pleach_sim_tests::faults::crowd::simulate_crowd;
use pleach_sim_tests::faults::transfers::simulate_transfers;
use pleach_sim_tests::faults::workload::{Workload, WorkloadKind};
use pleach_sim_tests::faults::{Replay, Run, simulate};
use pleach_sim_tests::oracle::judge::Call;
use pleach_sim_tests::oracle::syntax::Clause;
use pleach_sim_tests::{each_seed, report};
use rand::SeedableRng;
use rand::rngs::SmallRng;

#[test]
fn under_random_faults_committed_calls_replay_serially() {
    let runs = each_seed(200, |seed| {
        let mut run = simulate(seed, None).unwrap_or_else(|failure| panic!("{failure}"));
        // The traces of thousands of seeds would fill the memory.
        run.trace = Vec::new();
        run
    });

    let seeds = runs.len();
    let replayed = runs
        .iter()
        .filter(|run| run.replay == Replay::Complete)
        .count();
    let commits: usize = runs.iter().map(|run| run.commits).sum();
    let given_up: usize = runs.iter().map(|run| run.given_up).sum();
    let restarts: usize = runs.iter().map(|run| run.restarts).sum();
    report(&format!(
        "under faults: {seeds} seeds, {replayed} replayed to the end, {commits} commits, \
         {given_up} calls given up, {restarts} restarts"
    ));
    // The runs must not pass by doing nothing. A few seeds are too few to tell.
    if seeds >= 50 {
        assert!(commits > seeds, "too few calls commit");
        assert!(
            replayed * 10 >= seeds * 9,
            "too few runs are replayed to the end"
        );
    }
}

#[test]
fn in_a_crowd_queued_calls_replay_serially() {
    let runs = each_seed(40, |seed| {
        simulate_crowd(seed, None).unwrap_or_else(|failure| panic!("{failure}"))
    });

    let seeds = runs.len() as u64;
    let retries: u64 = runs.iter().sum();
    report(&format!("in a crowd: {seeds} seeds, {retries} retries"));
    assert!(retries > 10 * seeds, "too few calls were queued");
}

#[test]
fn a_crowd_catches_reads_that_escape_validation() {
    let bug = "renews over earlier reads";

    let first_failure = (0..200).find_map(|seed| simulate_crowd(seed, Some(bug)).err());

    let failure = first_failure.unwrap_or_else(|| panic!("`{bug}` went unnoticed"));
    assert!(failure.contains("a serial run"), "{failure}");
}

#[test]
fn under_random_faults_transfers_with_tables_commit_once_or_not_at_all() {
    let runs = each_seed(40, |seed| {
        simulate_transfers(seed, None).unwrap_or_else(|failure| panic!("{failure}"))
    });

    let commits: usize = runs.iter().sum();
    report(&format!(
        "with tables: {} seeds, {commits} transfers",
        runs.len()
    ));
    assert!(commits > 5 * runs.len(), "too few transfers commit");
}

#[test]
fn transfers_catch_a_recovery_that_only_looks_for_the_marker() {
    let bug = "recovery does not fence";

    let first_failure = (0..300).find_map(|seed| simulate_transfers(seed, Some(bug)).err());

    let failure = first_failure.unwrap_or_else(|| panic!("`{bug}` went unnoticed"));
    assert!(failure.contains("the books of"), "{failure}");
    report(&format!(
        "`{bug}` is caught by {:.100}",
        failure.lines().last().unwrap()
    ));
}

/// A failure can only be replayed by its seed as long as this holds.
#[test]
fn the_same_seed_gives_the_same_trace() {
    for seed in 0..10 {
        let first = simulate(seed, None).unwrap().trace;
        let second = simulate(seed, None).unwrap().trace;

        for (line, repeated) in first.iter().zip(&second) {
            assert_eq!(line, repeated, "seed {seed}");
        }
        assert_eq!(first.len(), second.len(), "seed {seed}");
    }
}

#[test]
fn every_planted_bug_is_caught() {
    // Each search starts at a seed that is known to catch its bug, which saves most of a minute.
    // If a change has shifted the schedules, the search goes round all 600 seeds.
    for (bug, first_seed) in [
        ("no sync", 0),
        ("no read validation", 1),
        ("early abort answer", 159),
        ("no registration", 2),
        ("no wait for prepared writes", 0),
        ("forgets a commit early", 0),
    ] {
        let mut seeds = (first_seed..600).chain(0..first_seed);
        let first_failure = seeds.find_map(|seed| simulate(seed, Some(bug)).err());

        let failure = first_failure.unwrap_or_else(|| panic!("`{bug}` went unnoticed"));
        let reason = failure.lines().last().unwrap();
        report(&format!("`{bug}` is caught by {reason:.100}"));
    }
}

/// Every message and every sync takes a millisecond, so a crash after each number of milliseconds
/// falls between each two steps of a commit. This many are enough for all of them.
const LONGEST_COMMIT_MS: u64 = 23;

/// The moment at which the victims crash, counted from the start of the call.
#[derive(Clone, Copy, Debug)]
enum CrashPoint {
    AfterMilliseconds(u64),
    /// Each victim loses power in its own sync of this number.
    AtSync(u32),
}

#[test]
fn a_crash_at_every_step_of_a_commit_leaves_all_or_nothing() {
    let writes_at_three_homes = vec![
        find("a", 0),
        find("b", 1),
        find("c", 2),
        Clause::Set(vec![add("a", -2), add("b", 1), add("c", 1)]),
    ];
    // A1 owns the new edge, and passes the commit on to A2, whose node it links.
    let edge_type_of_a1 = 4;
    let commits_through_a_peer = vec![
        find("a", 0),
        find("b", 1),
        find("c", 2),
        Clause::Set(vec![add("a", 1)]),
        Clause::Create(vec![edge("b", edge_type_of_a1, 9, "c")]),
    ];
    let groups_of_victims: [&[&str]; 4] = [&["A0"], &["A1"], &["A2"], &["A0", "A1", "A2"]];

    for clauses in [writes_at_three_homes, commits_through_a_peer] {
        let call = Call::statement(0, clauses);
        for victims in groups_of_victims {
            for milliseconds in 0..=LONGEST_COMMIT_MS {
                crash_during(&call, victims, CrashPoint::AfterMilliseconds(milliseconds));
            }
            for sync in 1..=4 {
                crash_during(&call, victims, CrashPoint::AtSync(sync));
            }
        }
    }
}

/// The client asks again after the crash, so the call must in the end have committed exactly once.
fn crash_during(call: &Call, victims: &[&str], point: CrashPoint) {
    // The workload's setup is the other one.
    const BOTH_COMMITS: usize = 2;

    let seed = match point {
        CrashPoint::AfterMilliseconds(milliseconds) => milliseconds,
        CrashPoint::AtSync(sync) => sync.into(),
    };
    let mut workload = Workload::new(WorkloadKind::Bank, &mut SmallRng::seed_from_u64(0));
    let settings = Settings {
        seed,
        latency: Duration::from_millis(1),
        ..Settings::default()
    };
    let mut run = Run::start(&workload, settings).unwrap();
    run.cluster.pass(20);

    run.submit(call.clone(), Duration::from_secs(20));
    match point {
        CrashPoint::AfterMilliseconds(milliseconds) => {
            pass(&mut run, milliseconds);
            if milliseconds == LONGEST_COMMIT_MS {
                assert_eq!(
                    run.commits(),
                    BOTH_COMMITS,
                    "the commit has more steps than are tried"
                );
            }
        }
        CrashPoint::AtSync(sync) => {
            for victim in victims {
                run.cluster.disk(victim).state().syncs_until_power_loss = Some(sync);
            }
            pass(&mut run, 30);
        }
    }
    for victim in victims {
        run.cluster.restart(victim);
    }

    let case = format!("{victims:?} at {point:?}");
    assert_eq!(run.drain(), Ok(()), "{case}\n{}", run.trace());
    assert_eq!(run.commits(), BOTH_COMMITS, "{case}\n{}", run.trace());
    let probe = workload.call(&mut SmallRng::seed_from_u64(seed));
    let verdict = run.finish(vec![probe]);
    assert_eq!(verdict, Ok(Replay::Complete), "{case}\n{}", run.trace());
}

fn pass(run: &mut Run, milliseconds: u64) {
    for _ in 0..milliseconds {
        run.step().unwrap();
    }
}

/// A safeguard that can be switched off and never is proves nothing.
#[test]
fn every_bug_that_can_be_planted_is_planted_by_a_test() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let runtime = all_text_in(&root.join("../node/src"));
    let tests = all_text_in(&root.join("tests"));

    let mut bugs = Vec::new();
    for switch in ["has_bug(\"", "may_panic(\""] {
        for rest in runtime.split(switch).skip(1) {
            let (bug, _) = rest.split_once('"').unwrap();
            bugs.push(bug);
        }
    }

    assert!(bugs.len() > 10);
    for bug in bugs {
        assert!(
            tests.contains(&format!("\"{bug}\"")),
            "no test plants `{bug}`"
        );
    }
}

/// The text of all files in a folder and below it.
fn all_text_in(folder: &Path) -> String {
    let mut text = String::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            text += &all_text_in(&path);
        } else {
            text += &fs::read_to_string(path).unwrap();
        }
    }
    text
}
