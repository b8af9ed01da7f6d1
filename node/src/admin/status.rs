//! What an operator can see of an application.

use std::time::Duration;

use pleach_protocol::message::Attempt;
use pleach_schema::{Form, HomeId, TypeId};

use super::Admin;
use crate::error::{Result, refuse};
use crate::membership::Standing;
use crate::model::{InDoubt, PeerStatus, Status};
use crate::store::Graph;
use crate::txn::Ledger;

/// The name by which an operator knows a transaction.
pub(super) fn transaction_id(attempt: &Attempt) -> String {
    format!(
        "{}-{:016x}-{}",
        attempt.coordinator, attempt.run, attempt.number
    )
}

impl Admin {
    pub(crate) fn status(&self) -> Status {
        let head = self.ledger.head();
        let standings = self.membership.standings().into_iter();
        let peers = standings
            .filter_map(|(name, standing)| self.peer_status(name, standing, &head))
            .collect();
        let counts = self.counts();
        let workspaces = self.transactions.spanning_count();
        self.ledger.with(|ledger| Status {
            counts,
            peers,
            in_doubt: self.in_doubt(ledger),
            undelivered: ledger.decisions().count(),
            workspaces,
            is_locked: !ledger.lock.is_idle() || !ledger.queue.is_empty(),
        })
    }

    fn counts(&self) -> Vec<(String, u64)> {
        let mut names = Vec::new();
        let mut types: Vec<TypeId> = Vec::new();
        for (id, info) in self.host.layout.catalog.types() {
            if info.home == HomeId::LOCAL && !info.is_abstract && info.form != Form::Meta {
                names.push(info.name.clone());
                types.push(id);
            }
        }
        names.into_iter().zip(self.home.counts(&types)).collect()
    }

    fn peer_status(&self, name: String, standing: Standing, head: &Graph) -> Option<PeerStatus> {
        let home = self.host.layout.catalog.home(&name)?;
        Some(PeerStatus {
            address: self.network.addresses(&name)?.join(", "),
            round_trip_time: self.network.round_trip_time(&name),
            problem: match standing {
                Standing::Troubled(error) => Some(error.to_string()),
                Standing::Met | Standing::Unmet => None,
            },
            references: head.count(self.host.layout.reference_kind(home)).into(),
            referred: head.referred(home).count() as u64,
            mismatches: self.plans.mismatches_with(home),
            name,
        })
    }

    fn in_doubt(&self, ledger: &Ledger) -> Vec<InDoubt> {
        let wall = self.host.wall();
        let mut in_doubt = Vec::new();
        for attempt in ledger.attempts_in_doubt() {
            if let Some(doubt) = ledger.doubt(attempt) {
                in_doubt.push(InDoubt {
                    id: transaction_id(attempt),
                    waits_for: doubt.parent,
                    age: Duration::from_nanos(wall.saturating_sub(doubt.vote)),
                });
            }
        }
        in_doubt
    }

    /// Anybody may ask, so the reasons name no place and no address. The log has those.
    pub(crate) async fn readiness(&self) -> Result<()> {
        let name = self.host.name();
        if self.host.stopping.has_happened() {
            return Err(self.host.stopping_error());
        }
        if self.ledger.with(|ledger| ledger.failure().is_some()) {
            refuse!(Storage, "{name} has stopped, since its storage has failed");
        }
        self.ledger.check_lease()?;
        if self.home.trouble().await.is_some() {
            refuse!(Unreachable, "{name} cannot use its database in PostgreSQL");
        }
        Ok(())
    }
}
