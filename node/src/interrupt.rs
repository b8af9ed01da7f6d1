//! Stops a call in the middle of work that does not wait for anything: at its deadline, or when its
//! client has left.
//!
//! A call's future runs [`within`] its [`Bounds`]. Long loops, however deep in the compiler or the
//! engine, call [`check`]. That unwinds to `within`, much as a panic does, and `within` catches
//! panics too. Whatever the call was doing is then half done, so its workspace must be thrown away.
//! For the same reason, no code that runs under the ledger's lock may call `check`.
//!
//! Reading the clock in every loop would cost too much. A thread counts ticks while any call runs,
//! and a loop looks at its deadline only when the count has moved. A simulation has no deadline
//! here, and so stays deterministic.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::pin;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::sync::{Arc, LazyLock};
use std::task::Poll;
use std::thread::Thread;
use std::time::{Duration, Instant};

use tokio::runtime::{Handle, RuntimeFlavor};

use crate::memory::{self, Budget};

const TICK: Duration = Duration::from_millis(10);
/// The deadline's own timer knows better what a call was doing, so it gets this long to act first.
const TIMER_LEAD: Duration = TICK.saturating_mul(5);

/// What one call may use at this home.
pub(crate) struct Bounds {
    pub(crate) deadline: Option<Instant>,
    /// Set when nobody wants the result any more.
    pub(crate) is_abandoned: Option<Arc<AtomicBool>>,
    pub(crate) budget: Arc<Budget>,
    pub(crate) call_bytes: usize,
}

/// Why a future has not run to its end.
pub(crate) enum Interruption {
    Deadline,
    Abandoned,
    Panic(String),
}

static TICKS: AtomicU32 = AtomicU32::new(0);
/// The calls with deadlines that are under way. While there is none, the ticker sleeps.
static TIMED_CALLS: AtomicUsize = AtomicUsize::new(0);
/// Without a thread to spare, calls still stop whenever their fuel is spent.
static TICKER: LazyLock<Option<Thread>> = LazyLock::new(|| {
    let started = std::thread::Builder::new()
        .name("pleach-ticker".into())
        .spawn(count_ticks);
    started.ok().map(|handle| handle.thread().clone())
});

thread_local! {
    /// The bounds of the call that this thread is polling.
    static CURRENT: RefCell<Option<Arc<Bounds>>> = const { RefCell::new(None) };
    /// The tick at which this thread last looked at a deadline.
    static CHECKED: Cell<u32> = const { Cell::new(0) };
}

fn count_ticks() {
    loop {
        std::thread::sleep(TICK);
        TICKS.fetch_add(1, Relaxed);
        if TIMED_CALLS.load(SeqCst) == 0 {
            std::thread::park();
        }
    }
}

/// Keeps the ticker awake.
struct Timed;

impl Timed {
    fn begin() -> Self {
        if TIMED_CALLS.fetch_add(1, SeqCst) == 0
            && let Some(ticker) = &*TICKER
        {
            ticker.unpark();
        }
        Timed
    }
}

impl Drop for Timed {
    fn drop(&mut self) {
        TIMED_CALLS.fetch_sub(1, SeqCst);
    }
}

/// Runs a call's future to its end, unless it is interrupted or panics.
pub(crate) async fn within<T>(
    bounds: Bounds,
    future: impl Future<Output = T>,
) -> Result<T, Interruption> {
    let _timed = bounds.deadline.map(|_| Timed::begin());
    let mut bounds = Some(Arc::new(bounds));
    let mut future = pin!(future);
    std::future::poll_fn(|context| {
        // The thread has these bounds only during a poll, since it serves other calls in between.
        let outer = CURRENT.replace(bounds.take());
        let polled = catch_unwind(AssertUnwindSafe(|| future.as_mut().poll(context)));
        bounds = CURRENT.replace(outer);
        memory::forget_expected();
        match polled {
            Ok(poll) => poll.map(Ok),
            Err(payload) => Poll::Ready(Err(interruption_of(payload))),
        }
    })
    .await
}

fn interruption_of(payload: Box<dyn Any + Send>) -> Interruption {
    match payload.downcast::<Interruption>() {
        Ok(interruption) => *interruption,
        Err(payload) => Interruption::Panic(panic_message(&*payload)),
    }
}

pub(crate) fn panic_message(payload: &(dyn Any + Send)) -> String {
    if let Some(text) = payload.downcast_ref::<String>() {
        return text.clone();
    }
    let text = payload.downcast_ref::<&str>().copied();
    text.unwrap_or("a panic").to_owned()
}

/// The bounds of the call that is running on this thread.
pub(crate) fn current() -> Option<Arc<Bounds>> {
    CURRENT.with_borrow(Clone::clone)
}

/// Does not return if the call must stop. It costs about as much as an addition.
#[inline]
pub(crate) fn check() {
    let now = TICKS.load(Relaxed);
    if CHECKED.get() != now {
        CHECKED.set(now);
        check_now();
    }
}

#[cold]
fn check_now() {
    // A program that is built to abort on panics cannot be unwound, nor can one that is unwinding.
    if !cfg!(panic = "unwind") || std::thread::panicking() {
        return;
    }
    let Some(bounds) = current() else {
        return;
    };
    let Some(deadline) = bounds.deadline else {
        return;
    };
    if let Some(is_abandoned) = &bounds.is_abandoned
        && is_abandoned.load(Relaxed)
    {
        resume_unwind(Box::new(Interruption::Abandoned));
    }
    if Instant::now() >= deadline + TIMER_LEAD {
        resume_unwind(Box::new(Interruption::Deadline));
    }
}

/// The time for which a machine may keep its thread: until the next tick.
#[derive(Clone, Copy, Default)]
pub(crate) struct TimeSlice {
    /// The tick at which it began. A call without a deadline has none, and only counts its fuel.
    began: Option<u32>,
}

impl TimeSlice {
    pub(crate) fn begin() -> Self {
        let deadline = CURRENT.with_borrow(|bounds| bounds.as_ref()?.deadline);
        Self {
            began: deadline.map(|_| TICKS.load(Relaxed)),
        }
    }

    #[inline(always)]
    pub(crate) fn is_over(self) -> bool {
        self.began.is_some_and(|began| began != TICKS.load(Relaxed))
    }
}

/// Runs work that may take long, without keeping the runtime from its other tasks.
pub(crate) fn heavy<T>(work: impl FnOnce() -> T) -> T {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(work),
        _ => work(),
    }
}

/// The same, if it is worth the move to another thread.
pub(crate) fn heavy_if<T>(is_heavy: bool, work: impl FnOnce() -> T) -> T {
    if is_heavy { heavy(work) } else { work() }
}
