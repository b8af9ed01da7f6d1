//! A subscriber's way through the ledger's feed of commits.
//!
//! A subscriber is only shown a commit whose cursor will still be good after a crash.

use std::sync::Arc;

use pleach_schema::HomeId;

use super::Admin;
use crate::diagnostic::excerpt;
use crate::error::{Code, Error, Result, refuse};
use crate::home::visible_change;
use crate::host::Host;
use crate::model::{Change, Commit};
use crate::storage::SharedLedger;
use crate::store::Delta;
use crate::txn::{Following, Position};

pub(crate) struct Subscription {
    host: Arc<Host>,
    ledger: Arc<SharedLedger>,
    pub(crate) position: Position,
}

impl Admin {
    /// To the commits after a cursor, or from now on.
    pub(crate) fn subscribe(&self, cursor: Option<&str>) -> Result<Subscription> {
        if self.host.module.is_source(HomeId::LOCAL) {
            refuse!(
                Argument,
                "{} cannot be watched, since other programs change its tables without telling \
                 it: repeat a query instead",
                self.host.name()
            );
        }
        let position = match cursor {
            None => self.ledger.with(|ledger| ledger.feed.end()),
            Some(cursor) => {
                let Some(position) = Position::parse(cursor) else {
                    refuse!(Argument, "'{}' is no cursor", excerpt(cursor))
                };
                if let Following::Unknown = self.ledger.with(|ledger| ledger.feed.after(position)) {
                    return Err(expired(&self.host));
                }
                position
            }
        };
        Ok(Subscription {
            host: self.host.clone(),
            ledger: self.ledger.clone(),
            position,
        })
    }
}

impl Subscription {
    /// It moves on only when it returns, so it may be cancelled without losing a commit.
    pub(crate) async fn next(&mut self) -> Result<Commit> {
        let next_event = || match self.following() {
            Following::Event(event) => Some(Ok(event)),
            Following::Unknown => Some(Err(expired(&self.host))),
            Following::NothingYet if self.host.halted.has_happened() => {
                Some(Err(self.host.stopping_error()))
            }
            Following::NothingYet => None,
        };
        let event = self.ledger.until(next_event).await?;
        self.position = event.position;
        Ok(Commit {
            cursor: event.position.to_string(),
            timestamp: event.at,
            changes: event.deltas.as_deref().map(|deltas| self.changes(deltas)),
        })
    }

    fn following(&self) -> Following {
        self.ledger
            .with(|ledger| match ledger.feed.after(self.position) {
                // After a crash, a decision that was not stored may come after other commits, and its
                // cursor would be lost.
                Following::Event(event) if ledger.is_storing_decision(event.at) => {
                    Following::NothingYet
                }
                other => other,
            })
    }

    fn changes(&self, deltas: &[Delta]) -> Vec<Change> {
        let mut ordered: Vec<&Delta> = deltas.iter().collect();
        ordered.sort_by_key(|delta| delta.rank());
        let Host { layout, module, .. } = &*self.host;
        ordered
            .into_iter()
            .filter_map(|delta| visible_change(delta, layout, &module.view))
            .collect()
    }
}

fn expired(host: &Host) -> Error {
    let message = format!(
        "{} no longer has the changes after that cursor: watch from now on, and read the data anew",
        host.name()
    );
    Error::new(Code::Cursor, message)
}
