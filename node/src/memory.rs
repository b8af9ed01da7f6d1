//! One budget for the memory that calls, request bodies and kept versions take together.
//!
//! Whatever grows holds a [`Reservation`], and resizes it by its own estimate. If the budget has no
//! room, the one that grows fails, and so frees what it had. The graph itself is not counted, and
//! estimates can be wrong. So a budget also watches what the process really holds, and refuses to
//! grow near what the machine or container allows.

use std::cell::RefCell;
use std::fmt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};

use crate::disclosure::sentence;
use crate::error::{Code, Error, Result, refuse_publicly};
use crate::interrupt;

/// Less than this is not counted, so that small calls never meet at the budget and always get
/// through.
const UNCOUNTED_BYTES: usize = 64 << 10;
/// A larger reservation must leave an eighth of the budget to the others.
const MODEST_BYTES: usize = 1 << 20;
/// How long a measurement of the process is trusted.
const SAMPLE_AGE: Duration = Duration::from_millis(50);

/// What is left of a limit when an eighth is kept in reserve.
fn without_reserve(limit: usize) -> usize {
    limit / 8 * 7
}

pub(crate) struct Budget {
    limit: usize,
    used: AtomicUsize,
    /// A simulation must not depend on the real process.
    watches_process: bool,
}

/// All applications of a process share it, unless they are given their own.
static DEFAULT: LazyLock<Arc<Budget>> = LazyLock::new(|| Budget::new(PROCESS.ceiling / 2));

impl Budget {
    pub(crate) fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self {
            limit,
            used: AtomicUsize::new(0),
            watches_process: true,
        })
    }

    pub(crate) fn simulated(limit: usize) -> Arc<Self> {
        Arc::new(Self {
            limit,
            used: AtomicUsize::new(0),
            watches_process: false,
        })
    }

    pub(crate) fn of_process() -> Arc<Self> {
        DEFAULT.clone()
    }

    pub(crate) fn limit(&self) -> usize {
        self.limit
    }

    pub(crate) fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    /// Refuses if the process cannot safely hold this much more.
    pub(crate) fn check_process(&self, more: usize) -> Result<()> {
        if !self.watches_process {
            return Ok(());
        }
        if PROCESS.resident().saturating_add(more) > without_reserve(PROCESS.ceiling) {
            refuse_publicly!(
                Overloaded,
                "the process is close to the {} MiB of memory that it can have: \
                 try again later, or delete data",
                PROCESS.ceiling >> 20,
            );
        }
        Ok(())
    }

    /// Lets one reservation grow. If it could never fit, that is a limit. If others are in its way,
    /// the call may be repeated.
    fn grow(&self, from: usize, to: usize) -> Result<()> {
        let is_modest = to <= MODEST_BYTES;
        let room = if is_modest {
            self.limit
        } else {
            without_reserve(self.limit)
        };
        let limit_mib = self.limit >> 20;
        if to > room {
            refuse_publicly!(
                Limit,
                "the call needs more memory than `memory_mb` leaves it, of {} MiB in all",
                limit_mib
            );
        }

        let more = to - from;
        if !is_modest {
            self.check_process(more)?;
        }
        let grown = |used: usize| {
            if used + more <= room {
                Some(used + more)
            } else {
                None
            }
        };
        if self.used.fetch_update(Relaxed, Relaxed, grown).is_err() {
            refuse_publicly!(
                Overloaded,
                "the {} MiB of memory (`memory_mb`) are in use: try again later",
                limit_mib
            );
        }
        Ok(())
    }
}

/// A share of a budget, until it is dropped. By default it is one of the budget of the call that
/// first uses it.
#[derive(Default)]
pub struct Reservation {
    budget: Option<Arc<Budget>>,
    bytes: usize,
}

impl Reservation {
    pub(crate) fn of(budget: Arc<Budget>) -> Self {
        Self {
            budget: Some(budget),
            bytes: 0,
        }
    }

    /// Makes it cover this many bytes, or fails and leaves it as it was.
    #[inline]
    pub fn resize(&mut self, bytes: usize) -> Result<(), Error> {
        let bytes = if bytes < UNCOUNTED_BYTES { 0 } else { bytes };
        if bytes <= self.bytes {
            self.force(bytes);
            return Ok(());
        }
        if self.budget.is_none() {
            self.budget = interrupt::current().map(|bounds| bounds.budget.clone());
        }
        if let Some(budget) = &self.budget {
            budget.grow(self.bytes, bytes)?;
            self.bytes = bytes;
        }
        Ok(())
    }

    /// For memory that is taken already, and cannot be refused.
    pub fn force(&mut self, bytes: usize) {
        if let Some(budget) = &self.budget
            && bytes != self.bytes
        {
            // A difference that has wrapped subtracts.
            budget
                .used
                .fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
            self.bytes = bytes;
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.force(0);
    }
}

impl fmt::Debug for Reservation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reservation").field(&self.bytes).finish()
    }
}

pub(crate) fn over_call_limit(call_bytes: usize) -> Error {
    let sentence = sentence!(
        "the call needs more than its {} MiB of memory",
        call_bytes >> 20
    );
    Error::public(Code::Limit, sentence)
}

thread_local! {
    /// For values that the running call is making, and that nothing counts yet.
    static EXPECTED: RefCell<Option<Reservation>> = const { RefCell::new(None) };
}

/// Makes room for a value that is about to be made. The room lasts until its maker has counted it.
#[inline]
pub(crate) fn expect(bytes: usize) -> Result<()> {
    if bytes <= MODEST_BYTES {
        Ok(())
    } else {
        expect_large(bytes)
    }
}

#[cold]
fn expect_large(bytes: usize) -> Result<()> {
    let Some(bounds) = interrupt::current() else {
        return Ok(());
    };
    if bytes > bounds.call_bytes {
        return Err(over_call_limit(bounds.call_bytes));
    }
    EXPECTED.with_borrow_mut(|expected| {
        let expected = expected.get_or_insert_default();
        expected.resize(bytes.max(expected.bytes))
    })
}

/// Gives that room back, once the values are counted or gone.
#[inline]
pub(crate) fn forget_expected() {
    EXPECTED.take();
}

/// What this process may have, and has.
struct Process {
    /// The least of the machine's memory, the container's limit, and the process's own.
    ceiling: usize,
    /// Nothing on a system that does not tell.
    sample: Option<Mutex<Sample>>,
}

struct Sample {
    system: System,
    pid: Pid,
    taken: Instant,
    resident: usize,
}

static PROCESS: LazyLock<Process> = LazyLock::new(Process::discover);

/// What can be used of `ulimit -v` and `ulimit -d`. Those also count what an allocator has mapped
/// and never touches.
#[cfg(unix)]
fn address_space() -> Option<u64> {
    use rustix::process::{Resource, getrlimit};
    let limits = [Resource::As, Resource::Data]
        .into_iter()
        .filter_map(|resource| getrlimit(resource).current);
    limits.min().map(|limit| limit / 2)
}

#[cfg(not(unix))]
fn address_space() -> Option<u64> {
    None
}

impl Sample {
    fn first() -> Option<Self> {
        let system = System::new().ok()?;
        let mut sample = Self {
            system,
            pid: sysinfo::get_current_pid().ok()?,
            taken: Instant::now(),
            resident: 0,
        };
        sample.refresh();
        Some(sample)
    }

    /// The memory of the machine, and the limit of the container if there is one.
    fn system_limits(&mut self) -> [Option<u64>; 2] {
        self.system.refresh_memory();
        let own_group = self
            .system
            .process(self.pid)
            .and_then(|it| it.cgroup_limits());
        let group = own_group.or(self.system.cgroup_limits());
        [
            Some(self.system.total_memory()),
            group.map(|limits| limits.total_memory),
        ]
    }

    fn refresh(&mut self) {
        let pid = self.pid;
        let wanted = ProcessRefreshKind::nothing().without_tasks().with_memory();
        self.system
            .refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, wanted);
        self.resident = self
            .system
            .process(pid)
            .map_or(0, |process| process.memory() as usize);
        self.taken = Instant::now();
    }
}

impl Process {
    fn discover() -> Self {
        let mut sample = Sample::first();
        let mut limits = vec![address_space()];
        if let Some(sample) = &mut sample {
            limits.extend(sample.system_limits());
        }
        let known = limits.into_iter().flatten().filter(|&limit| limit > 0);
        let ceiling = known.min().unwrap_or(u64::MAX);
        Self {
            ceiling: usize::try_from(ceiling).unwrap_or(usize::MAX),
            sample: sample.map(Mutex::new),
        }
    }

    fn resident(&self) -> usize {
        let Some(sample) = &self.sample else { return 0 };
        let mut sample = sample.lock().unwrap_or_else(PoisonError::into_inner);
        if sample.taken.elapsed() > SAMPLE_AGE {
            sample.refresh();
        }
        sample.resident
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_others_hold_is_an_overload_and_what_can_never_fit_is_a_limit() {
        let budget = Budget::simulated(8 << 20);
        let mut first = Reservation::of(budget.clone());
        let mut second = Reservation::of(budget.clone());
        first.resize(6 << 20).unwrap();
        assert_eq!(
            second.resize(2 << 20).unwrap_err().cause(),
            Code::Overloaded
        );
        assert_eq!(second.resize(8 << 20).unwrap_err().cause(), Code::Limit);

        drop(first);
        second.resize(2 << 20).unwrap();
        assert_eq!(budget.used(), 2 << 20);
    }
}
