//! Clients that keep a server busy while a test does something to it.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::eventually;

/// Plays `scenario` while so many threads call `work` again and again, each time with a new
/// number. It returns once the calls that were under way have ended.
pub fn under_load(threads: usize, work: impl Fn(usize) + Sync, scenario: impl FnOnce()) {
    /// Ends the load even if the scenario panics. The scope would otherwise wait for ever.
    struct SetOnDrop<'a>(&'a AtomicBool);

    impl Drop for SetOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }

    let is_over = AtomicBool::new(false);
    let next_number = AtomicUsize::new(0);
    std::thread::scope(|scope| {
        let _end_of_load = SetOnDrop(&is_over);
        for _ in 0..threads {
            scope.spawn(|| {
                while !is_over.load(SeqCst) {
                    work(next_number.fetch_add(1, SeqCst));
                }
            });
        }
        scenario();
    });
}

/// The numbers of the calls that a server has acknowledged, and so must never lose.
#[derive(Default)]
pub struct Acknowledged {
    numbers: Mutex<Vec<usize>>,
}

impl Acknowledged {
    pub fn add(&self, number: usize) {
        self.numbers.lock().unwrap().push(number);
    }

    /// Waits until so many more calls are acknowledged.
    #[track_caller]
    pub fn await_more(&self, calls: usize) {
        let goal = self.count() + calls;
        eventually(|| self.count() >= goal);
    }

    fn count(&self) -> usize {
        self.numbers.lock().unwrap().len()
    }

    pub fn into_sorted(self) -> Vec<usize> {
        let mut numbers = self.numbers.into_inner().unwrap();
        numbers.sort_unstable();
        numbers
    }
}
