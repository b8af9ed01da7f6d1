//! Hands each request of a peer to the room that answers it, in a task of its own.

use std::sync::Arc;

use pleach_protocol::Stream;
use pleach_protocol::message::{Ending, Reply, Request, Work};
use tracing::Instrument;

use crate::commit::Transactions;
use crate::error::{Code, Error, Result};
use crate::home::Home;
use crate::host::Host;
use crate::membership::Membership;
use crate::remote::wire::malformed;
use crate::remote::{Caller, Network};

pub(super) struct PeerServer {
    pub(super) host: Arc<Host>,
    pub(super) network: Arc<Network>,
    pub(super) home: Arc<dyn Home>,
    pub(super) transactions: Arc<Transactions>,
    pub(super) membership: Arc<Membership>,
}

impl PeerServer {
    pub(super) async fn serve(self: Arc<Self>) {
        while let Some((peer, stream)) = self.network.accept().await {
            self.host.spawn(self.clone().answer(peer, stream));
        }
    }

    async fn answer(self: Arc<Self>, peer: String, mut stream: Stream) {
        let Some(mut caller) = Caller::new(&self.host, &peer, &mut stream) else {
            return;
        };
        let answered = match caller.receive().await {
            Ok(Some(Request::Hello)) => return self.membership.answer_greeting(caller).await,
            Ok(Some(Request::Work(work))) => self.serve_work(work, None, &mut caller).await,
            Ok(Some(Request::Finish(work, ending))) => {
                self.serve_work(work, Some(ending), &mut caller).await
            }
            Ok(Some(Request::Decide { attempt, commit })) => {
                self.transactions
                    .hear_decision(&attempt, commit, &peer)
                    .await
            }
            Ok(Some(Request::Inquire(attempt))) => {
                Ok(self.transactions.answer_inquiry(&attempt).await)
            }
            Ok(Some(Request::Sweepable)) => self
                .home
                .sweepable(caller.view)
                .await
                .map(|types| Reply::Sweepable { types }),
            Ok(_) => Err(malformed("it is no request")),
            Err(error) => Err(error),
        };
        let reply = answered.unwrap_or_else(|error| self.refuse(&error, &caller));
        // If the peer has gone, it will ask again or give up.
        let _ = caller.reply(&reply).await;
        stream.finish();
    }

    /// Its log lines have the trace id of the call that it is part of.
    async fn serve_work(
        &self,
        work: Work,
        ending: Option<Ending>,
        caller: &mut Caller<'_>,
    ) -> Result<Reply> {
        let span = tracing::debug_span!(
            "work",
            application = self.host.name(),
            from = caller.name,
            trace = %format_args!("{:016x}", work.trace)
        );
        let steps = work.steps.len();
        let prepare = work.prepare;
        let reply = self
            .transactions
            .serve_work(work, ending, caller)
            .instrument(span.clone())
            .await;
        let error = reply.as_ref().err().map(Error::code);
        span.in_scope(|| tracing::debug!(steps, prepare, error, "a peer's request has ended"));
        reply
    }

    fn refuse(&self, error: &Error, caller: &Caller) -> Reply {
        // These point to a mistake in a release or a configuration, and not in a call.
        if matches!(
            error.cause(),
            Code::Protocol | Code::Permission | Code::Interface | Code::Internal
        ) {
            tracing::warn!(application = self.host.name(), peer = caller.name, %error, "a request was refused");
        }
        Reply::Failed {
            code: error.code().to_owned(),
            message: caller.tell(error),
        }
    }
}
