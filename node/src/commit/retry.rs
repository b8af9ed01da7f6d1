//! What a call does after an attempt has failed: whether it tries again, how, and after which
//! pause.
//!
//! A writer starts optimistically. Once it has lost, it is *queued*: it waits at each home for the
//! older calls that want the same facts, and then reads the latest state there. Only a peer of wire
//! version 1, which has no queue, can still make it take whole homes.
//!
//! The policy is pure. What it needs of clocks and of chance is given to it.

use std::time::Duration;

use pleach_protocol::message::Mode;
use pleach_schema::HomeId;

use crate::error::{Code, Error, ErrorKind};
use crate::limits;
use crate::session::Advice;

/// How long a peer that is down, or a transaction in doubt, is left alone.
pub(super) const PAUSE_FOR_PEER: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_millis(250);

/// What is known of an attempt that has failed.
pub(super) struct Failure {
    pub(super) error: Error,
    pub(super) advice: Advice,
    pub(super) took: Duration,
    /// The other homes that it has called.
    pub(super) homes: Vec<HomeId>,
    pub(super) has_met_version_1: bool,
    /// There is still time to wait for a peer that is down.
    pub(super) has_patience: bool,
}

/// How an attempt is to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tactics {
    pub(super) mode: Mode,
    /// All homes repair before any is asked to vote.
    pub(super) repairs_first: bool,
    /// Every home takes its steps before any is asked to vote.
    ///
    /// A home may make a queued attempt wait before its first step. Were another prepared by then,
    /// the older call that is waited for could be waiting for that. And the loss may have come from
    /// a step that called a home which had voted, as it would again in every attempt.
    pub(super) sends_steps_first: bool,
    /// It reads at the same timestamp as the last attempt.
    pub(super) keeps_time: bool,
}

impl Tactics {
    pub(super) fn is_queued(self) -> bool {
        self.mode == Mode::Queued
    }
}

/// One call's policy, through all its attempts.
pub(super) struct RetryPolicy {
    /// For the next attempt.
    pub(super) tactics: Tactics,
    /// The homes that it has take their snapshots at once. A long reader may otherwise come to one
    /// when that no longer keeps the state of its timestamp.
    pub(super) early_homes: Vec<HomeId>,
    losses: u32,
}

impl RetryPolicy {
    pub(super) fn for_reader() -> Self {
        Self::starting_in(Mode::Read)
    }

    pub(super) fn for_writer() -> Self {
        Self::starting_in(Mode::Optimistic)
    }

    fn starting_in(mode: Mode) -> Self {
        let tactics = Tactics {
            mode,
            repairs_first: false,
            sends_steps_first: false,
            keeps_time: false,
        };
        Self {
            tactics,
            early_homes: Vec::new(),
            losses: 0,
        }
    }

    /// Adapts to a failure, and returns the pause before the next attempt or the error that ends
    /// the call. `jitter` lies between 0 and 1.
    pub(super) fn after(&mut self, failure: &Failure, jitter: f64) -> Result<Duration, Error> {
        let tactics = &mut self.tactics;
        let is_reader = tactics.mode == Mode::Read;
        tactics.keeps_time = is_reader && failure.advice == Advice::SameTime;
        self.early_homes.clear();
        if is_reader && failure.took > limits::LONG_ATTEMPT {
            self.early_homes.clone_from(&failure.homes);
        }

        // A queued attempt reads each home at another moment. Only its commit would show that these
        // fit together, so whatever else it has found must be found again at one timestamp.
        let is_unproven = tactics.is_queued() && !failure.homes.is_empty();
        if is_unproven && (failure.advice == Advice::OneSnapshot || depends_on_data(&failure.error))
        {
            tactics.mode = Mode::Optimistic;
            return Ok(Duration::ZERO);
        }

        match failure.error.cause() {
            Code::Conflict if tactics.keeps_time => Ok(Duration::ZERO),
            Code::Conflict if failure.advice == Advice::RepairFirst => {
                if tactics.repairs_first {
                    let message =
                        "a repair that needs other applications does not mend its constraint";
                    return Err(Error::new(Code::Constraint, message));
                }
                tactics.repairs_first = true;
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
        self.tactics.sends_steps_first = true;
        let backoff = failure.took * self.losses.min(4);
        if matches!(self.tactics.mode, Mode::Read | Mode::Exclusive) {
            return backoff;
        }
        if failure.has_met_version_1 {
            let is_hopeless =
                self.losses >= limits::OPTIMISTIC_ATTEMPTS || failure.took > limits::LONG_ATTEMPT;
            self.tactics.mode = if is_hopeless {
                Mode::Exclusive
            } else {
                Mode::Optimistic
            };
            return backoff;
        }

        // The queue does the waiting. A pause only keeps a call from spinning on what no queue
        // cures: none after the first two losses, and then 1 ms, 3 ms, 7 ms and so on.
        self.tactics.mode = Mode::Queued;
        let doublings = self.losses.saturating_sub(2).min(8);
        Duration::from_millis((1 << doublings) - 1)
    }
}

/// Whether the error says something about the data, so that it only counts if the attempt has seen
/// one state.
fn depends_on_data(error: &Error) -> bool {
    let is_mishap = matches!(
        error.kind(),
        ErrorKind::Unavailable | ErrorKind::OutcomeUnknown
    );
    !is_mishap && error.cause() != Code::Internal
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of an attempt that has called one other home.
    fn failure(code: Code) -> Failure {
        Failure {
            error: Error::fixed(code, "it has failed"),
            advice: Advice::None,
            took: Duration::from_millis(2),
            homes: vec![HomeId::from_index(1)],
            has_met_version_1: false,
            has_patience: true,
        }
    }

    #[test]
    fn a_writer_that_keeps_losing_is_queued_and_pauses_longer_and_longer() {
        let mut policy = RetryPolicy::for_writer();
        let mut lose = || {
            policy
                .after(&failure(Code::Conflict), 1.0)
                .unwrap()
                .as_millis()
        };
        let pauses: Vec<u128> = (0..11).map(|_| lose()).collect();
        assert_eq!(pauses, [0, 0, 1, 3, 7, 15, 31, 63, 127, 250, 250]);
        assert_eq!(policy.tactics.mode, Mode::Queued);
    }

    #[test]
    fn a_queued_attempt_reports_a_refusal_only_once_one_snapshot_has_shown_it() {
        let mut policy = RetryPolicy::for_writer();
        policy.after(&failure(Code::Conflict), 1.0).unwrap();

        assert!(policy.after(&failure(Code::Assertion), 1.0).is_ok());
        assert_eq!(policy.tactics.mode, Mode::Optimistic);
        assert_eq!(
            policy
                .after(&failure(Code::Assertion), 1.0)
                .unwrap_err()
                .code(),
            "assertion"
        );
    }

    #[test]
    fn with_a_peer_that_has_no_queue_a_writer_takes_whole_homes_in_the_end() {
        let mut policy = RetryPolicy::for_writer();
        let loss = Failure {
            has_met_version_1: true,
            ..failure(Code::Conflict)
        };
        for _ in 0..limits::OPTIMISTIC_ATTEMPTS {
            assert_eq!(policy.tactics.mode, Mode::Optimistic);
            policy.after(&loss, 1.0).unwrap();
        }
        assert_eq!(policy.tactics.mode, Mode::Exclusive);
    }

    #[test]
    fn a_peer_that_is_down_is_tried_for_as_long_as_there_is_patience() {
        let mut policy = RetryPolicy::for_reader();
        assert_eq!(
            policy.after(&failure(Code::Unreachable), 1.0).unwrap(),
            PAUSE_FOR_PEER
        );

        let late = Failure {
            has_patience: false,
            ..failure(Code::Unreachable)
        };
        assert_eq!(policy.after(&late, 1.0).unwrap_err().code(), "unreachable");
    }

    #[test]
    fn repairs_are_put_first_only_once() {
        let mut policy = RetryPolicy::for_writer();
        let unmended = Failure {
            advice: Advice::RepairFirst,
            ..failure(Code::Conflict)
        };
        policy.after(&unmended, 1.0).unwrap();
        assert!(policy.tactics.repairs_first);
        assert_eq!(
            policy.after(&unmended, 1.0).unwrap_err().code(),
            "constraint"
        );
    }
}
