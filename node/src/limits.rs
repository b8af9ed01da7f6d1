//! A named bound on every input, queue and loop. `docs/limits.md` lists them for users.

use std::time::Duration;

// Statements and specifications.

/// The longest statement or specification.
pub(crate) const SOURCE_BYTES: usize = 1 << 20;
/// How deeply brackets, blocks and subqueries may nest in a text.
pub(crate) const SYNTAX_NESTING: usize = 64;
/// The longest chain of operators, each applied to the result of the last.
pub(crate) const EXPRESSION_HEIGHT: usize = 128;
/// The most clauses in a statement, or steps in a block of a program.
pub(crate) const CLAUSES: usize = 2000;
/// The most nodes and edges in one `MATCH`.
pub(crate) const PATTERN_ELEMENTS: usize = 256;
/// The most conditions, joined by `AND`, that are planned one by one. Further ones are tested
/// together.
pub(crate) const PLANNED_CONDITIONS: usize = 128;
/// The most steps of one `anyorder`.
pub(crate) const ANYORDER_STEPS: usize = 12;
/// The most definitions that one named pattern uses, directly or not, and the most parameters that
/// it has.
pub(crate) const NAMED_PATTERNS: usize = 64;
/// The most ways, as a pattern with some arguments given, in which one statement uses named
/// patterns.
pub(crate) const DEFINITIONS: usize = 1000;
/// The most variables of one statement or routine, those that its reductions add included.
pub(crate) const VARIABLES: usize = 200_000;
/// The most rounds of repairs in one transaction.
pub(crate) const REPAIR_ROUNDS: usize = 1000;
/// The most rounds of repairs that go from one application to another.
pub(crate) const REPAIRS_ACROSS_HOMES: usize = 32;
/// The most changes that repairs make in one transaction, beyond ten for each that the call itself
/// has made.
pub(crate) const REPAIRS: usize = 100_000;
/// How often the calls of one attempt may come back to a home that is still waiting.
pub(crate) const CALLBACKS: u32 = 64;
/// The most types that one application declares, and the most attributes of one type.
pub(crate) const TYPES: usize = 2000;
/// The most applications in a system.
pub(crate) const APPLICATIONS: usize = 1000;
/// The most diagnostics that one run reports.
pub(crate) const DIAGNOSTICS: usize = 50;

// Values and memory.

/// How deeply lists and maps may nest in a value.
pub(crate) const VALUE_NESTING: u32 = 32;
/// The size of one value in memory, with all that it holds.
pub(crate) const VALUE_BYTES: usize = 512 << 20;
/// The size of a compiled regular expression.
pub(crate) const REGEX_BYTES: usize = 16 << 20;
/// The characters whose case a regular expression may fold. So many take about half a second.
pub(crate) const REGEX_FOLDED_CHARACTERS: usize = 100 * char::MAX as usize;
/// The memory that one call may take in one application, unless it is configured.
pub(crate) const CALL_BYTES: usize = 4 << 30;
/// The most elements that one application holds, references included.
pub(crate) const ELEMENTS: u32 = u32::MAX - 1024;

// Batches, messages and plans.

/// The most rows that one remote block takes along.
pub(crate) const BATCH_ROWS: u32 = 65_536;
/// It also leaves once its values take this much memory.
pub(crate) const BATCH_BYTES: usize = 64 << 20;
/// The first batch of a search that may stop early. Each further one is eight times larger.
pub(crate) const FIRST_BATCH_ROWS: u32 = 1024;
/// The rows that a call gathers before it hands them on.
pub(crate) const OUTPUT_ROWS: usize = 4096;
pub(crate) const OUTPUT_BYTES: usize = 4 << 20;
/// Work on this much data, or on this many items, is done off the runtime's threads.
pub(crate) const HEAVY_BYTES: usize = 1 << 20;
pub(crate) const HEAVY_ITEMS: usize = 50_000;
/// A reader's result is handed on in parts once it takes this much memory. Until then it can still
/// be retried.
pub(crate) const FIRST_PART_BYTES: usize = 8 << 20;
/// A frame of rows is closed when it passes this size.
pub(crate) const ROWS_FRAME_BYTES: usize = 256 << 10;
/// A larger value that stands in row after row is counted, hashed and sent once.
pub(crate) const SHARED_VALUE_BYTES: usize = 256;
/// The size of one request from a peer, with all its rows.
pub(crate) const REQUEST_BYTES: u64 = 256 << 20;
/// The message of an error to a peer, which must fit a frame.
pub(crate) const TOLD_BYTES: usize = 64 << 10;
/// The most values of one attribute's sample that a peer's planner is told.
pub(crate) const QUANTILES: usize = 65;
/// The most plans that are kept.
pub(crate) const CACHED_PLANS: usize = 4096;
/// The size of the texts of all plans that are kept. A plan takes about a hundred times as much.
pub(crate) const CACHED_TEXT_BYTES: usize = 2 << 20;

// Conflicts and time.

/// A call that involves a peer of wire version 1 takes its homes exclusively after losing this many
/// conflicts.
pub(crate) const OPTIMISTIC_ATTEMPTS: u32 = 6;
/// An attempt that runs this long is too costly to lose twice.
pub(crate) const LONG_ATTEMPT: Duration = Duration::from_secs(1);
/// What a home remembers of calls that have lost there: the facts of one, how many calls, and for
/// how long.
pub(crate) const FOOTPRINT_FACTS: usize = 500;
pub(crate) const FOOTPRINTS: usize = 2 * OPEN_CALLS;
pub(crate) const FOOTPRINT_AGE: Duration = Duration::from_secs(60);
/// The deadline of a call that names none.
pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
/// The latest deadline that a call may name.
pub(crate) const LONGEST_TIMEOUT: Duration = Duration::from_secs(24 * 60 * 60);
/// How long after its deadline a call still waits for its commit to be stored.
pub(crate) const COMMIT_GRACE: Duration = Duration::from_millis(750);
/// The most databases of other applications that one attempt keeps track of.
pub(crate) const DATABASES: usize = 64;
/// A request to decide is refused once its sender's vote is this old.
pub(crate) const OLDEST_HANDOVER: Duration = Duration::from_secs(24 * 60 * 60);
/// How long an answer waits for the databases that have voted to commit too.
pub(crate) const SECOND_PHASE_WAIT: Duration = Duration::from_secs(2);
/// How long a marker that says "aborted" is kept. It is more than [`OLDEST_HANDOVER`] and
/// [`LONGEST_TIMEOUT`] together.
#[cfg(feature = "postgres")]
pub(crate) const FENCE_AGE: Duration = Duration::from_secs(3 * 24 * 60 * 60);
/// How long a call's first attempt waits for a locked row, and how long any attempt does.
#[cfg(feature = "postgres")]
pub(crate) const FIRST_LOCK_WAIT: Duration = Duration::from_millis(200);
#[cfg(feature = "postgres")]
pub(crate) const LONGEST_LOCK_WAIT: Duration = Duration::from_secs(2);
/// The writes to one database that may be waiting to be taken back, each from a mark of its own.
#[cfg(feature = "postgres")]
pub(crate) const SAVEPOINTS: usize = 4096;
/// The connections that a writable source has for its markers, and for checking searches.
#[cfg(feature = "postgres")]
pub(crate) const SPARE_CONNECTIONS: usize = 4;
/// How long a call that names no deadline tries to reach a peer.
pub(crate) const PATIENCE: Duration = Duration::from_secs(5);
/// The most calls that run at once, and the most attempts of peers that have a workspace here.
pub(crate) const OPEN_CALLS: usize = 4096;
/// How far a peer's clock may be ahead of ours.
pub(crate) const CLOCK_SKEW: Duration = Duration::from_secs(300);
/// How far ahead of its use the clock's ceiling is stored.
pub(crate) const CEILING_LEAD: Duration = Duration::from_secs(2);

// What is kept of the past.

/// How long past commits are kept for validation and for readers, and the most of their changes.
pub(crate) const HISTORY_AGE: Duration = Duration::from_secs(10);
pub(crate) const HISTORY_CHANGES: usize = 200_000;
/// The memory that they keep alive, unless an eighth of the budget is less.
pub(crate) const HISTORY_BYTES: usize = 128 << 20;
/// How long an idempotency key is remembered, the most that are, and the longest.
pub(crate) const RECEIPT_AGE: Duration = Duration::from_secs(3600);
pub(crate) const RECEIPTS: usize = 2_000_000;
pub(crate) const IDEMPOTENCY_KEY_BYTES: usize = 255;
/// A checkpoint is begun when the log has this many bytes, or half as many as the last checkpoint
/// if that is more.
pub(crate) const LOG_BYTES: u64 = 2 << 20;
/// The size of the parts in which a checkpoint or a large record is stored.
pub(crate) const PART_BYTES: usize = 250 << 10;
/// The memory of the latest commits that are kept for subscribers.
pub(crate) const FEED_BYTES: usize = 16 << 20;
/// The most steps, matches, changes of one home at a time, and messages that a trace lists.
pub(crate) const TRACE_ENTRIES: usize = 1000;
/// The size of the changes of one home at a time that a trace lists, and of all its steps.
pub(crate) const REPORT_BYTES: usize = 1 << 20;
pub(crate) const TRACE_BYTES: usize = 32 << 20;

// Existing tables, and sweeps.

/// The connections of a source to its database. Each serves one call at a time.
#[cfg(feature = "postgres")]
pub(crate) const SOURCE_CONNECTIONS: usize = 16;
/// A sweep needs consent to remove this many edges of a type, if they are also more than one in so
/// many.
pub(crate) const SWEPT_EDGES: usize = 10;
pub(crate) const SWEPT_SHARE: usize = 10;
/// The most keys that a source remembers for the ids that are hashes of them.
#[cfg(feature = "postgres")]
pub(crate) const HASHED_KEYS: usize = 1_000_000;

/// A size at which the runtime changes its method, and never its result.
#[derive(Clone, Copy)]
pub(crate) enum Threshold {
    /// The instructions that a call runs before it lets others have the thread.
    Fuel,
    /// A writer that has read more facts than this keeps only their scopes.
    TrackedReads,
    /// So does one that changes more elements than this, and subscribers get no list of its
    /// changes.
    SmallTransaction,
    /// An element with this many edges in one lane is a hub, and the edges between hubs get an
    /// index.
    HubDegree,
    /// A call frees the slots of deleted elements once it has this many.
    DeadElements,
    /// Unfolding a graph is taken to cost as much as this many instructions for each of its pages.
    UnfoldingCost,
    /// A graph is rebuilt once this many of its slots are free, and more than are used.
    FreeSlots,
    /// The rows of a frame are sent in parts once they take this many bytes.
    FramePart,
}

impl Threshold {
    #[inline(always)]
    pub(crate) fn get(self) -> usize {
        let (usual, shrunk) = match self {
            Threshold::Fuel => (50_000, 200),
            Threshold::TrackedReads => (200_000, 6),
            Threshold::SmallTransaction => (50_000, 3),
            Threshold::HubDegree => (128, 2),
            Threshold::DeadElements => (1024, 1),
            Threshold::UnfoldingCost => (8, 0),
            Threshold::FreeSlots => (65_536, 1),
            Threshold::FramePart => (4 << 20, 16),
        };
        if are_shrunk() { shrunk } else { usual }
    }
}

#[cfg(not(feature = "planted-bugs"))]
const fn are_shrunk() -> bool {
    false
}

#[cfg(feature = "planted-bugs")]
thread_local! {
    static ARE_SHRUNK: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

#[cfg(feature = "planted-bugs")]
#[inline(always)]
fn are_shrunk() -> bool {
    ARE_SHRUNK.get()
}

/// Lets the tiny graphs of a simulation on this thread reach the code for large ones.
#[cfg(feature = "planted-bugs")]
pub fn shrink_thresholds(are_shrunk: bool) {
    ARE_SHRUNK.set(are_shrunk);
}
