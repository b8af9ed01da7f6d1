//! A result that comes in parts.
//!
//! Most results have one part. So the call runs in the task that waits for it, and only gets a task
//! of its own once it has sent a first part.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::sync::mpsc::{self, Receiver};

use crate::call::Calls;
use crate::error::{Error, Result};
use crate::home::Parts;
use crate::model::{Outcome, Request};

/// The result of a call, in parts of bounded size. Dropping it stops the call at every home.
pub struct Stream {
    /// Until its first part.
    starting: Option<Starting>,
    parts: Receiver<Result<Outcome>>,
}

struct Starting {
    /// It sends all parts but the last, and returns that.
    call: BoxFuture<'static, Result<Outcome>>,
    sender: Parts,
}

impl Stream {
    pub(super) fn new(calls: Arc<Calls>, request: Request) -> Self {
        let (sender, parts) = mpsc::channel(1);
        let for_call = sender.clone();
        let call = Box::pin(async move { calls.run(request, Some(for_call)).await });
        Self {
            starting: Some(Starting { call, sender }),
            parts,
        }
    }

    /// The next part, or nothing after the last part or an error. A call that writes has only one
    /// part.
    pub async fn next(&mut self) -> Option<Result<Outcome, Error>> {
        let Some(starting) = &mut self.starting else {
            return self.parts.recv().await;
        };
        let last = tokio::select! {
            biased;
            first = self.parts.recv() => {
                // From here on its deadline must hold even if nobody asks for more.
                tokio::spawn(self.starting.take()?.run_to_the_end());
                return first;
            }
            last = &mut starting.call => last,
        };

        // The call may have sent a part and ended in one go.
        let Starting { sender, .. } = self.starting.take()?;
        let Ok(first) = self.parts.try_recv() else {
            return Some(last);
        };
        // There is room again, and the receiver is ours.
        let _ = sender.try_send(last);
        Some(first)
    }
}

impl Starting {
    async fn run_to_the_end(self) {
        tokio::select! {
            biased;
            () = self.sender.closed() => {}
            last = self.call => drop(self.sender.send(last).await),
        }
    }
}

impl std::fmt::Debug for Stream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Stream").finish_non_exhaustive()
    }
}
