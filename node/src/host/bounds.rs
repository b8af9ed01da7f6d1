//! Keeps a call within its time and its memory, and words the error when it is stopped.
//!
//! A panic in a call fails that call and nothing else.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tokio::time::Instant;

use super::Host;
use crate::disclosure::{Sentence, sentence};
use crate::error::{Code, Error};
use crate::interrupt::{self, Bounds, Interruption};
use crate::memory::Budget;

pub(crate) struct CallLimits {
    /// The memory of one call.
    pub(crate) call_bytes: usize,
    /// The memory of all calls together.
    pub(crate) budget: Arc<Budget>,
    pub(crate) longest_timeout: Duration,
}

impl Host {
    /// Runs a call's work here. Long loops in it stop at the deadline, or when the flag is set.
    pub(crate) async fn within<T>(
        &self,
        deadline: Instant,
        is_abandoned: Option<Arc<AtomicBool>>,
        work: impl Future<Output = T>,
    ) -> Result<T, Interruption> {
        let bounds = Bounds {
            // Real time must not reach a simulation.
            deadline: (!self.is_simulated()).then(|| deadline.into_std()),
            is_abandoned,
            budget: self.limits.budget.clone(),
            call_bytes: self.limits.call_bytes,
        };
        interrupt::within(bounds, work).await
    }

    /// Only the called application knows the `start` of a call.
    pub(crate) fn interruption_error(
        &self,
        interruption: Interruption,
        start: Option<Instant>,
    ) -> Error {
        match interruption {
            Interruption::Deadline => self.timeout_error(start, None, None),
            Interruption::Abandoned => Error::conflict("its caller has gone"),
            Interruption::Panic(cause) => {
                tracing::error!(application = self.name(), cause, "a call has panicked");
                Error::internal(&cause)
            }
        }
    }

    /// Says what took the time: what the call was waiting for, or why its last attempt failed.
    pub(crate) fn timeout_error(
        &self,
        start: Option<Instant>,
        waits_for: Option<Sentence>,
        last_failure: Option<Error>,
    ) -> Error {
        let after = match start {
            Some(start) => format!(" after {:.1} s,", start.elapsed().as_secs_f64()),
            None => String::new(),
        };
        let reason = match (last_failure, waits_for) {
            // That a peer is down, or a transaction in doubt, says more than that time is up.
            (Some(failure), _) if failure.cause() != Code::Conflict => return failure,
            (_, Some(what)) => sentence!("while {} waited for {}", self.own_name(), what),
            (Some(failure), None) => {
                let message = format!(
                    "the call ran out of time{after} after conflicts, the last because {failure}"
                );
                return Error::new(Code::Timeout, message);
            }
            (None, None) => sentence!("while {} was working on it", self.own_name()),
        };
        let message = format!("the call ran out of time{after} {reason}");
        Error::new(Code::Timeout, message)
            .telling_peers(sentence!("the call ran out of time {}", reason))
    }
}
