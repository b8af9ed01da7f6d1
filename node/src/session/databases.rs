//! The databases that an attempt has used, as far as this home knows, and how the attempt ends.
//!
//! Each answer names the databases behind its home. A home keeps the first route that it hears of,
//! which leads to a home that knew of the database earlier. So no route goes in a circle.

use std::sync::Arc;

use pleach_protocol::message::{Ending, UsedDatabase};

use super::{Session, workspace_gone};
use crate::database::{Involvement, Transaction};
use crate::error::Result;
use crate::limits;
use crate::txn::Timestamp;

impl Session {
    /// Its transaction in the application's own tables.
    pub(crate) fn transaction(&self) -> Result<Arc<dyn Transaction>> {
        self.state().transaction.clone().ok_or_else(workspace_gone)
    }

    pub(crate) fn involvement(&self) -> Option<Involvement> {
        self.state().transaction.as_ref()?.involvement()
    }

    /// Takes note of what a peer has said.
    pub(crate) fn note_databases(&self, peer: &str, told: &[UsedDatabase]) {
        let known = &mut self.state().databases;
        for used in told {
            let starts_at_peer = used.route.first().is_some_and(|first| first == peer);
            let leads_back = used.route.iter().any(|home| home == self.host.name());
            let owner = used.route.last();
            if let Some(earlier) = known.iter_mut().find(|it| it.route.last() == owner) {
                earlier.is_written |= used.is_written;
                if starts_at_peer && used.route.len() == 1 {
                    earlier.route = used.route.clone();
                }
            } else if starts_at_peer && !leads_back && known.len() < limits::DATABASES {
                known.push(used.clone());
            }
        }
    }

    /// Those of other homes. Their routes start at a home that was called from here.
    pub(crate) fn other_databases(&self) -> Vec<UsedDatabase> {
        self.state().databases.clone()
    }

    /// Those and this home's own, as its caller is told them.
    pub(crate) fn databases_for_caller(&self) -> Vec<UsedDatabase> {
        let mut all = self.other_databases();
        if let Some(involvement) = self.involvement() {
            all.push(UsedDatabase {
                route: Vec::new(),
                is_written: involvement == Involvement::Written,
            });
        }
        for used in &mut all {
            used.route.insert(0, self.host.name().to_owned());
        }
        all
    }

    /// What the homes that were called from here are asked for. Nothing for a plain vote.
    pub(crate) fn ending(&self) -> Option<Ending> {
        self.state().ending.clone()
    }

    pub(crate) fn set_ending(&self, ending: Option<Ending>) {
        self.state().ending = ending;
    }

    pub(crate) fn is_dry_run(&self) -> bool {
        self.state().ending == Some(Ending::Trial)
    }

    /// Says that a database may now commit the attempt, whatever happens here.
    pub(crate) fn hand_over(&self) {
        self.state().is_handed_over = true;
    }

    pub(crate) fn is_handed_over(&self) -> bool {
        self.state().is_handed_over
    }

    /// Whether the ledger has taken over its changes.
    pub(crate) fn has_voted(&self) -> bool {
        self.state().is_held
    }

    /// The timestamp of its commit, if this home has voted and has then been told of one.
    pub(crate) fn commit_heard(&self) -> Option<Timestamp> {
        self.state().commit_heard
    }

    pub(crate) fn hear_commit(&self, at: Timestamp) {
        self.state().commit_heard = Some(at);
    }
}
