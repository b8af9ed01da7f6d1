//! Whole pleach clusters on a simulated network, clock and disk, and a naive interpreter to judge
//! them by.
#![allow(missing_docs, reason = "this crate only serves its own tests")]

pub mod cluster;
pub mod disk;
pub mod faults;
pub mod network;
pub mod oracle;
pub mod script;
pub mod standbys;
pub mod trade;

use std::sync::Mutex;

/// Runs the README's Rust example.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

const MOST_FAILURES: usize = 4;

/// Tries the seed in `PLEACH_SEED`, or else `PLEACH_SEEDS` seeds (`default`) from
/// `PLEACH_FIRST_SEED` (0) on, on all cores. It fails at the end, with the seeds that failed.
pub fn each_seed<T: Send>(default: u64, trial: impl Fn(u64) -> T + Sync) -> Vec<T> {
    let (seeds, results, failed) = (
        Mutex::new(seeds(default)),
        Mutex::new(Vec::new()),
        Mutex::new(Vec::new()),
    );
    let next = || {
        seeds
            .lock()
            .unwrap()
            .next()
            .filter(|_| failed.lock().unwrap().len() < MOST_FAILURES)
    };
    let work = || {
        for seed in std::iter::from_fn(next) {
            match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| trial(seed))) {
                Ok(result) => results.lock().unwrap().push(result),
                Err(_) => failed.lock().unwrap().push(seed),
            }
        }
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..cores).for_each(|_| drop(scope.spawn(work))));
    let failed = failed.into_inner().unwrap();
    assert!(
        failed.is_empty(),
        "replay with PLEACH_SEED set to one of {failed:?}"
    );
    results.into_inner().unwrap()
}

/// Prints a line although the test passes.
pub fn report(line: &str) {
    std::io::Write::write_all(&mut std::io::stderr(), format!("{line}\n").as_bytes()).unwrap();
}

fn seeds(default: u64) -> std::ops::Range<u64> {
    let number = |name: &str| {
        std::env::var(name)
            .ok()
            .map(|text| text.parse::<u64>().expect("a seed is a number"))
    };
    let first = number("PLEACH_FIRST_SEED").unwrap_or(0);
    number("PLEACH_SEED").map_or(
        first..first + number("PLEACH_SEEDS").unwrap_or(default),
        |seed| seed..seed + 1,
    )
}
