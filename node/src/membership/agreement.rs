//! Notices storage that has gone back in time, such as a promoted replica or a disk from a
//! snapshot.
//!
//! Such an application cannot tell what it has lost, and its epoch is the same. But each reference
//! is on record at both ends, and the two records only change together. So whenever two peers meet
//! they compare digests of them, and a difference is mended as a change of epoch is.

use std::sync::Arc;
use std::time::Duration;

use pleach_schema::HomeId;

use crate::commit::coordinating::{Job, Terms};
use crate::datum::{Datum, Slot, mix};
use crate::engine::{Rows, Task, Workspace};
use crate::error::Result;
use crate::home::run::Run;
use crate::host::environment::lock;
use crate::model::Outcome;
use crate::runtime::node::Node;
use crate::store::{Fact, Graph};

/// A comparison waits for transactions in doubt, and a meeting must not.
const PATIENCE: Duration = Duration::from_secs(2);

/// The number of the elements, and a hash of their ids that does not depend on their order.
fn digest(graph: &Graph, slots: impl Iterator<Item = Slot>) -> Result<Datum> {
    let mut count = 0;
    let mut hash = 0u64;
    for slot in slots {
        count += 1;
        hash = hash.wrapping_add(mix(0, graph.ident(slot).number));
    }
    Datum::list(vec![Datum::Int(count), Datum::Int(hash as i64)])
}

/// The home's half: the elements to which the asker is on record as referring.
pub(crate) fn referred(space: &mut Workspace, asker: HomeId) -> Result<Datum> {
    space.reads.note(|| Fact::Referred(asker));
    digest(&space.graph, space.graph.referred(asker))
}

/// It applies if our references to a home are those that it has on record.
struct Compare(HomeId);

impl Job for Compare {
    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        let kind = run.node.layout.reference_kind(self.0);
        let own = run.session.with(|space| {
            space.reads.note(|| Fact::Members(kind));
            space.outbox.push(
                self.0,
                Task::Referred,
                Rows {
                    origins: vec![0],
                    cells: Vec::new(),
                },
                true,
            );
            digest(&space.graph, space.graph.members(kind))
        })?;
        run.confirm().await?;
        let theirs = run
            .exchange()
            .await?
            .into_results()
            .pop()
            .and_then(|mut rows| rows.cells.pop());
        Ok(Outcome {
            applied: theirs.is_some_and(|theirs| theirs.is_identical(&own)),
            ..Outcome::default()
        })
    }
}

impl Node {
    /// Makes our references to a home agree with its records. If that cannot be done now, it goes
    /// on in the background.
    pub(crate) async fn agree_with(self: &Arc<Self>, home: HomeId) {
        if self.has_bug("no comparison of references")
            || self.try_to_agree(home, PATIENCE).await.is_ok()
        {
            return;
        }
        let node = self.clone();
        self.spawn(async move {
            // The next meeting takes over if this one ends.
            let is_up = || {
                lock(&node.peers)
                    .get(node.home_name(home))
                    .is_some_and(Result::is_ok)
            };
            loop {
                tokio::time::sleep(PATIENCE).await;
                if !is_up() || node.try_to_agree(home, 10 * PATIENCE).await.is_ok() {
                    break;
                }
            }
        });
    }

    async fn try_to_agree(self: &Arc<Self>, home: HomeId, timeout: Duration) -> Result<()> {
        // The first version of the wire format has no comparison, so there is no way to know.
        if self.wire_version(home) != Some(1) {
            let terms = Terms {
                timeout: Some(timeout),
                patience: Some(Duration::ZERO),
                ..Terms::default()
            };
            if self.transact(&Compare(home), &terms).await?.applied {
                return Ok(());
            }
            let peer = self.home_name(home);
            tracing::warn!(
                application = self.name(),
                peer,
                "one of the two has lost commits: reconciling references"
            );
        }
        self.reconcile(home).await
    }
}
