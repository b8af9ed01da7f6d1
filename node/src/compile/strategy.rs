//! What each strategy allows. The passes ask this table, and never for the strategy itself.
//!
//! `Paper` and `Naive` exist for comparison. How each strategy orders a pattern is up to
//! `pleach-planner`.

use pleach_planner::Strategy;

#[derive(Clone, Copy, Debug)]
pub(super) struct Allowed {
    /// A block may hold several operations, or a whole nested statement.
    pub(super) long_blocks: bool,
    /// A write whose answer nobody needs waits for the next message to its home.
    pub(super) deferred_writes: bool,
    /// A block is sent once for many rows, also from inside a nested statement or a repetition.
    pub(super) batches: bool,
    /// Values, groups, `DISTINCT` and top-k move into the block before them.
    pub(super) push_down: bool,
    /// Blocks that need nothing of each other share a round trip.
    pub(super) side_by_side: bool,
    /// A local branch of a pattern is tested before the first block is sent.
    pub(super) look_ahead: bool,
    /// An equation between attributes may become a hash join.
    pub(super) hash_joins: bool,
    /// Matches that are only counted need not each be found.
    pub(super) counting: bool,
    /// A remote element that an argument names by its key is looked up by the first pattern.
    pub(super) keys_in_patterns: bool,
}

impl Allowed {
    pub(super) fn by(strategy: Strategy) -> Self {
        let auto_only = strategy == Strategy::Auto;
        let auto_and_paper = strategy != Strategy::Naive;
        Self {
            long_blocks: auto_and_paper,
            deferred_writes: auto_and_paper,
            batches: auto_only,
            push_down: auto_only,
            side_by_side: auto_only,
            look_ahead: auto_only,
            hash_joins: auto_only,
            counting: auto_only,
            keys_in_patterns: auto_only,
        }
    }
}
