//! Runs a random test for many seeds, and says which of them fail.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::{env, thread};

use rand::Rng;
use rand::rngs::SmallRng;

/// No further seed is started once this many have failed.
const MOST_FAILURES: usize = 4;

/// What the threads of [`each_seed`] share.
struct Trials<T> {
    remaining: Range<u64>,
    results: Vec<T>,
    failed: Vec<u64>,
}

impl<T> Trials<T> {
    fn next_seed(&mut self) -> Option<u64> {
        if self.failed.len() >= MOST_FAILURES {
            return None;
        }
        self.remaining.next()
    }
}

/// Runs `trial` for each seed, on all cores, and returns the results in no particular order.
///
/// The seeds are those below `default_count`, unless `PLEACH_SEED`, `PLEACH_SEEDS` or
/// `PLEACH_FIRST_SEED` says otherwise. A trial fails by panicking. This function then panics at the
/// end, and names the seeds that failed.
pub fn each_seed<T: Send>(default_count: u64, trial: impl Fn(u64) -> T + Sync) -> Vec<T> {
    let trials = Mutex::new(Trials {
        remaining: seeds(default_count),
        results: Vec::new(),
        failed: Vec::new(),
    });
    let work = || loop {
        let Some(seed) = trials.lock().unwrap().next_seed() else {
            return;
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| trial(seed)));
        let mut trials = trials.lock().unwrap();
        match outcome {
            Ok(result) => trials.results.push(result),
            Err(_) => trials.failed.push(seed),
        }
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        for _ in 0..cores {
            scope.spawn(work);
        }
    });

    let Trials {
        results, failed, ..
    } = trials.into_inner().unwrap();
    assert!(
        failed.is_empty(),
        "replay with PLEACH_SEED set to one of {failed:?}"
    );
    results
}

fn seeds(default_count: u64) -> Range<u64> {
    if let Some(seed) = number_in("PLEACH_SEED") {
        return seed..seed + 1;
    }
    let first = number_in("PLEACH_FIRST_SEED").unwrap_or(0);
    let count = number_in("PLEACH_SEEDS").unwrap_or(default_count);
    first..first + count
}

fn number_in(variable: &str) -> Option<u64> {
    let text = env::var(variable).ok()?;
    Some(text.parse().expect("a seed is a number"))
}

/// One of the choices, at random.
pub(crate) fn pick<T: Clone>(choices: &[T], rng: &mut SmallRng) -> T {
    choices[rng.random_range(0..choices.len())].clone()
}
