//! What an operator can see of an application, and the two ways to override it.

use std::sync::Arc;
use std::time::Duration;

use pleach_protocol::message::Attempt;
use pleach_schema::{Form, HomeId};

use crate::commit::coordinating::{Job, Terms};
use crate::error::{Result, refuse};
use crate::home::run::Run;
use crate::host::environment::lock;
use crate::model::{InDoubt, Outcome, PeerStatus, Status};
use crate::runtime::node::Node;
use crate::session::state::completion;
use crate::store::Fact;

fn label(attempt: &Attempt) -> String {
    format!(
        "{}-{:016x}-{}",
        attempt.coordinator, attempt.run, attempt.number
    )
}

struct Forget(HomeId);

impl Job for Forget {
    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        run.session.with(|space| {
            space.reads.note(|| Fact::Referred(self.0));
            space
                .graph
                .referred(self.0)
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|slot| space.set_referrer(slot, self.0, false));
            Ok(())
        })?;
        run.confirm().await.map(|()| Outcome {
            applied: true,
            ..Outcome::default()
        })
    }
}

impl Node {
    pub(crate) fn status(&self) -> Status {
        let (wall, mismatches) = (self.wall(), lock(&self.mismatches).clone());
        let (head, in_doubt, undelivered, is_locked) = self.ledger(|ledger| {
            let doubt = |attempt| {
                let crate::txn::Doubt { parent, vote, .. } = ledger.doubt(attempt)?;
                Some(InDoubt {
                    id: label(attempt),
                    waits_for: parent.to_owned(),
                    age: Duration::from_nanos(wall.saturating_sub(vote)),
                })
            };
            (
                ledger.head.clone(),
                ledger.attempts_in_doubt().filter_map(doubt).collect(),
                ledger.decisions().count(),
                !ledger.lock.is_idle() || !ledger.queue.is_empty(),
            )
        });
        let peer = |(name, state): (String, Result<(), Option<crate::error::Error>>)| {
            let (endpoint, home) = (self.endpoint.as_ref()?, self.layout.catalog.home(&name)?);
            Some(PeerStatus {
                address: endpoint.peer(&name)?.addresses().join(", "),
                round_trip_time: endpoint.round_trip_time(&name),
                problem: state.err().flatten().map(|error| error.to_string()),
                references: head.count(self.layout.reference_kind(home)).into(),
                referred: head.referred(home).count() as u64,
                mismatches: mismatches
                    .get(&home)
                    .into_iter()
                    .flatten()
                    .map(|it| self.in_words(home, it))
                    .collect(),
                name,
            })
        };
        let peers = lock(&self.peers)
            .clone()
            .into_iter()
            .filter_map(peer)
            .collect();
        let own = self.layout.catalog.types().filter(|(_, info)| {
            info.home == HomeId::LOCAL && !info.is_abstract && info.form != Form::Meta
        });
        let counts = own
            .map(|(id, info)| {
                (
                    info.name.clone(),
                    self.source
                        .as_ref()
                        .map_or(head.count(self.layout.kind(id)).into(), |source| {
                            source.count(id)
                        }),
                )
            })
            .collect();
        Status {
            counts,
            peers,
            in_doubt,
            undelivered,
            workspaces: self.sessions.len(),
            is_locked,
        }
    }

    /// Anybody may ask, so the reasons name no place and no address. The log has those.
    pub(crate) async fn readiness(&self) -> Result<()> {
        if self.stopping.has_happened() {
            return Err(self.stopping_error());
        }
        if self.ledger(|ledger| ledger.failure().is_some()) {
            refuse!(
                Storage,
                "{} has stopped, since its storage has failed",
                self.name()
            );
        }
        self.check_lease()?;
        if self.database_trouble().await.is_some() {
            refuse!(
                Unreachable,
                "{} cannot use its database in PostgreSQL",
                self.name()
            );
        }
        Ok(())
    }

    pub(crate) async fn force(self: &Arc<Self>, transaction: &str, commit: bool) -> Result<()> {
        let found = self.ledger(|ledger| {
            let attempt = ledger
                .attempts_in_doubt()
                .find(|attempt| label(attempt) == transaction)?
                .clone();
            Some((attempt, ledger.now(self.wall())))
        });
        let Some((attempt, now)) = found else {
            refuse!(
                UnknownName,
                "{} has no transaction `{transaction}` in doubt",
                self.name()
            )
        };
        tracing::warn!(
            application = self.name(),
            transaction,
            commit,
            "an operator has forced an outcome"
        );
        let (done, stored) = completion();
        self.decide(
            &attempt,
            commit.then_some(now.saturating_add(1)),
            Some(done),
        );
        stored.await.map(drop)
    }

    pub(crate) async fn forget(self: &Arc<Self>, peer: &str) -> Result<()> {
        let Some(home) = self
            .layout
            .catalog
            .home(peer)
            .filter(|&home| home != HomeId::LOCAL)
        else {
            refuse!(UnknownName, "{} has no peer `{peer}`", self.name())
        };
        // The peer learns from the count that it must reconcile. It is raised on both sides of the
        // transaction, so that neither a crash nor a reconciliation in between can hide that.
        let count = async || {
            let (done, stored) = completion();
            self.update(|ledger| ledger.reset_peer(peer, Some(done)));
            stored.await.map(drop)
        };
        count().await?;
        self.transact(
            &Forget(home),
            &Terms {
                writes: true,
                ..Terms::default()
            },
        )
        .await?;
        self.update(|ledger| {
            let attempts: Vec<Attempt> = ledger.decisions().map(|it| it.0.clone()).collect();
            attempts
                .iter()
                .for_each(|attempt| ledger.acknowledge(attempt, peer));
        });
        tracing::warn!(
            application = self.name(),
            peer,
            "an operator has had a peer forgotten"
        );
        count().await
    }
}
