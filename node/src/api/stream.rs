//! A result that comes in parts.

use std::pin::Pin;
use std::sync::Arc;

use tokio::sync::mpsc::{self, Receiver, Sender};

use crate::error::{Error, Result};
use crate::model::{Outcome, Request};
use crate::runtime::node::Node;

type Call = Pin<Box<dyn Future<Output = Result<Outcome>> + Send>>;

/// The result of a call, in parts of bounded size. Dropping it stops the call at every home.
pub struct Stream {
    /// Until its first part, the call runs in the task that waits for it.
    start: Option<(Call, Sender<Result<Outcome>>)>,
    parts: Receiver<Result<Outcome>>,
}

impl Stream {
    pub(super) fn new(node: Arc<Node>, request: Request) -> Self {
        let (sender, parts) = mpsc::channel(1);
        let early = sender.clone();
        Self {
            start: Some((
                Box::pin(async move { node.run(request, Some(early)).await }),
                sender,
            )),
            parts,
        }
    }

    /// The next part, or nothing after the last part or an error. A call that writes has only one
    /// part.
    pub async fn next(&mut self) -> Option<Result<Outcome, Error>> {
        let Some((call, _)) = &mut self.start else {
            return self.parts.recv().await;
        };
        let first = tokio::select! {
            biased;
            first = self.parts.recv() => first,
            last = call => match self.parts.try_recv() {
                Ok(first) => { self.start.iter_mut().for_each(|start| start.0 = Box::pin(std::future::ready(last.clone()))); Some(first) }
                Err(_) => { self.start = None; return Some(last); }
            }
        };
        // From here on its deadline must hold even if nobody asks for more.
        let (call, sender) = self.start.take()?;
        tokio::spawn(async move {
            tokio::select! { biased; () = sender.closed() => {} last = call => drop(sender.send(last).await) }
        });
        first
    }
}

impl std::fmt::Debug for Stream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Stream").finish_non_exhaustive()
    }
}
