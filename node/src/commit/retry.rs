//! What a call does after an attempt has failed: whether it tries again, how, and after which
//! pause.
//!
//! A writer starts optimistically. Once it has lost, it is *queued*: it waits at each home for the
//! older calls that want the same facts, and then reads the latest state there. Only a peer of wire
//! version 1, which has no queue, can still make it take whole homes.

use std::time::Duration;

use pleach_protocol::message::Mode;
use pleach_schema::HomeId;

use crate::error::{Code, Error, ErrorKind};
use crate::limits;
use crate::session::state::Advice;

/// An attempt that runs this long is too costly to lose twice.
pub(crate) const LONG_ATTEMPT: Duration = Duration::from_secs(1);
pub(crate) const PAUSE_FOR_PEER: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_millis(250);

/// What is known of an attempt that has failed.
pub(crate) struct Failure {
    pub(crate) error: Error,
    pub(crate) advice: Advice,
    pub(crate) took: Duration,
    /// The other homes that it has called.
    pub(crate) homes: Vec<HomeId>,
    pub(crate) has_met_version_1: bool,
    /// There is still time to wait for a peer that is down.
    pub(crate) has_patience: bool,
}

/// How a call's next attempt is to run.
pub(crate) struct Tactics {
    pub(crate) mode: Mode,
    losses: u32,
    /// All homes repair before any is asked to vote.
    pub(crate) repairs_first: bool,
    /// The homes that open their workspaces at once. A long reader may otherwise come too late for
    /// its snapshot.
    pub(crate) leases: Vec<HomeId>,
    /// It reads at the same timestamp as the last attempt.
    pub(crate) keeps_time: bool,
}

/// Whether the error says something about the data, so that it only counts if the attempt has seen
/// one state.
fn depends_on_data(error: &Error) -> bool {
    !matches!(
        error.kind(),
        ErrorKind::Unavailable | ErrorKind::OutcomeUnknown
    ) && error.cause() != Code::Internal
}

impl Tactics {
    pub(crate) fn first(writes: bool) -> Self {
        let mode = if writes { Mode::Optimistic } else { Mode::Read };
        Self {
            mode,
            losses: 0,
            repairs_first: false,
            leases: Vec::new(),
            keeps_time: false,
        }
    }

    /// Whether every home must have taken its steps before any is asked to vote.
    ///
    /// A home may make a queued attempt wait before its first step. Were another prepared by then,
    /// the older call that is waited for could be waiting for that. And the loss may have come from
    /// a step that called a home which had voted, as it would again in every attempt.
    pub(crate) fn sends_steps_first(&self) -> bool {
        self.losses > 0
    }

    /// Adapts to a failure, and returns the pause before the next attempt or the error that ends
    /// the call. `jitter` lies between 0 and 1.
    pub(crate) fn after(&mut self, failure: &Failure, jitter: f64) -> Result<Duration, Error> {
        let is_reader = self.mode == Mode::Read;
        self.keeps_time = is_reader && failure.advice == Advice::SameTime;
        self.leases.clear();
        if is_reader && failure.took > LONG_ATTEMPT {
            self.leases.clone_from(&failure.homes);
        }

        // A queued attempt reads each home at another moment. Only its commit would show that these
        // fit together.
        let is_unproven = self.mode == Mode::Queued && !failure.homes.is_empty();
        if is_unproven && (failure.advice == Advice::OneSnapshot || depends_on_data(&failure.error))
        {
            self.mode = Mode::Optimistic;
            return Ok(Duration::ZERO);
        }

        match failure.error.cause() {
            Code::Conflict if self.keeps_time => Ok(Duration::ZERO),
            Code::Conflict if failure.advice == Advice::MoreWork => {
                if std::mem::replace(&mut self.repairs_first, true) {
                    let message =
                        "a repair that needs other applications does not mend its constraint";
                    return Err(Error::new(Code::Constraint, message));
                }
                Ok(Duration::ZERO)
            }
            Code::Conflict => Ok(self.lose(failure).min(LONGEST_BACKOFF).mul_f64(jitter)),
            Code::InDoubt => Ok(PAUSE_FOR_PEER),
            Code::Unreachable if failure.has_patience => Ok(PAUSE_FOR_PEER),
            _ => Err(failure.error.clone()),
        }
    }

    /// Returns the longest pause that is worth taking.
    fn lose(&mut self, failure: &Failure) -> Duration {
        self.losses = self.losses.saturating_add(1);
        let backoff = failure.took * self.losses.min(4);
        match self.mode {
            Mode::Read | Mode::Exclusive => backoff,
            _ if failure.has_met_version_1 => {
                let is_hopeless =
                    self.losses >= limits::OPTIMISTIC_ATTEMPTS || failure.took > LONG_ATTEMPT;
                self.mode = if is_hopeless {
                    Mode::Exclusive
                } else {
                    Mode::Optimistic
                };
                backoff
            }
            _ => {
                self.mode = Mode::Queued;
                // The queue does the waiting. A pause only keeps a call from spinning on what no
                // queue cures.
                Duration::from_millis((1 << self.losses.saturating_sub(2).min(8)) - 1)
            }
        }
    }
}
