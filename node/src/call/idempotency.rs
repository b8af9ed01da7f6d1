//! Lets a client repeat a request whose outcome it has not heard.
//!
//! A request with a key stores a *receipt* with its commit: a hash of the request, and its outcome.
//! A repeat finds that and does nothing. Only one call at a time has a key, so a repeat that comes
//! early waits for the first.
//!
//! The hash and the outcome are stored, so their forms must stay as they are.

use std::time::Duration;

use pleach_schema::Value;

use super::Calls;
use crate::commit::Effect;
use crate::database::MarkerState;
use crate::error::{Code, Error, Result, refuse};
use crate::host::lock;
use crate::limits;
use crate::model::{Outcome, Request, Table, Target};
use crate::txn::{KeyedReceipt, Receipt};

/// A key that no other call has, until this is dropped.
pub(super) struct ClaimedKey<'a> {
    calls: &'a Calls,
    key: &'a str,
    /// Of the request.
    digest: u64,
}

impl Calls {
    pub(super) async fn claim_key<'a>(
        &'a self,
        key: &'a str,
        request: &Request,
        timeout: Duration,
    ) -> Result<ClaimedKey<'a>> {
        if !(1..=limits::IDEMPOTENCY_KEY_BYTES).contains(&key.len()) {
            refuse!(
                Argument,
                "an idempotency key has 1 to {} bytes",
                limits::IDEMPOTENCY_KEY_BYTES
            );
        }
        let digest = Receipt::digest(&identity(request));
        let claim = self.ledger.until(|| {
            let mut claimed = lock(&self.claimed_keys);
            // The first call may have been cancelled while its commit was being stored.
            if claimed.contains(key) || self.ledger.with(|ledger| ledger.is_storing_receipt(key)) {
                return None;
            }
            claimed.insert(key.to_owned());
            Some(ClaimedKey {
                calls: self,
                key,
                digest,
            })
        });
        match tokio::time::timeout(timeout, claim).await {
            Ok(claimed) => Ok(claimed),
            Err(_) => refuse!(
                OutcomeUnknown,
                "an earlier call with this idempotency key is still under way"
            ),
        }
    }
}

impl Drop for ClaimedKey<'_> {
    fn drop(&mut self) {
        lock(&self.calls.claimed_keys).remove(self.key);
        self.calls.ledger.signal();
    }
}

impl ClaimedKey<'_> {
    /// Nothing if the request has certainly not run, and may run now.
    pub(super) async fn earlier_outcome(&self) -> Result<Option<Outcome>> {
        let receipt = match self.receipt_in_tables().await? {
            Some(receipt) => Some(receipt),
            None => self.receipt_in_ledger()?,
        };
        let Some(receipt) = receipt else {
            return Ok(None);
        };
        if receipt.request != self.digest {
            refuse!(
                Argument,
                "this idempotency key has been used for another request"
            );
        }
        outcome_of(&receipt).map(Some)
    }

    /// An application of tables has no log, and commits a receipt with the writes.
    async fn receipt_in_tables(&self) -> Result<Option<Receipt>> {
        let Some(markers) = self.calls.home.database().and_then(|it| it.markers()) else {
            return Ok(None);
        };
        let found = markers.with_receipt(self.key).await;
        match found.map_err(|error| error.recoded(Code::OutcomeUnknown))? {
            Some(marker) if matches!(marker.state, MarkerState::Prepared { .. }) => refuse!(
                OutcomeUnknown,
                "an earlier call with this idempotency key is still under way"
            ),
            Some(marker) => Ok(marker.receipt.map(|keyed| keyed.receipt)),
            None => Ok(None),
        }
    }

    fn receipt_in_ledger(&self) -> Result<Option<Receipt>> {
        self.calls.ledger.with(|ledger| {
            if let Some(receipt) = ledger.receipt(self.key) {
                return Ok(Some(receipt.clone()));
            }
            // The log may have a receipt that the ledger lacks.
            if let Some(failure) = ledger.failure()
                && failure.cause() != Code::Stopping
            {
                return Err(failure.clone().recoded(Code::OutcomeUnknown));
            }
            if ledger.receipt_count() >= limits::RECEIPTS {
                let name = self.calls.host.name();
                refuse!(
                    Overloaded,
                    "{name} already remembers {} idempotency keys",
                    limits::RECEIPTS
                );
            }
            Ok(None)
        })
    }

    pub(super) fn receipt(&self, outcome: &Outcome, effect: Effect) -> KeyedReceipt {
        let read_at = effect.timestamp.map(|at| at as i64);
        let stored = Value::List(vec![
            outcome.applied.into(),
            effect.has_writes.into(),
            read_at.into(),
            outcome.columns.clone().into(),
            outcome.rows.clone().into(),
        ]);
        KeyedReceipt {
            key: self.key.to_owned(),
            receipt: Receipt::new(self.digest, &stored),
        }
    }
}

/// The inverse of [`ClaimedKey::receipt`].
fn outcome_of(receipt: &Receipt) -> Result<Outcome> {
    let wrong_shape = || Error::internal("a stored outcome has the wrong shape");
    let items = |value: Value| match value {
        Value::List(items) => Ok(items),
        _ => Err(wrong_shape()),
    };
    let fields: [Value; 5] = items(receipt.outcome()?)?
        .try_into()
        .map_err(|_| wrong_shape())?;
    let [
        Value::Bool(applied),
        Value::Bool(has_writes),
        read_at,
        columns,
        rows,
    ] = fields
    else {
        return Err(wrong_shape());
    };

    let timestamp = match read_at {
        Value::Int(read_at) => Some(read_at as u64),
        _ => None,
    };
    let mut effect = Effect {
        has_writes,
        timestamp,
    };
    effect.note_commit(receipt.at);
    Ok(Outcome {
        applied,
        has_writes,
        timestamp: effect.timestamp,
        columns: items(columns)?.iter().map(Value::to_string).collect(),
        rows: items(rows)?.into_iter().map(items).collect::<Result<_>>()?,
        ..Outcome::default()
    })
}

/// What makes two requests the same. Their options, such as the timeout, may differ.
fn identity(request: &Request) -> Value {
    let target = match &request.target {
        Target::Statement(text) => format!("statement {text}"),
        Target::Routine(name) => format!("call {name}"),
        Target::Import(tables) => tables.iter().map(Table::digest).collect(),
    };
    let mut arguments = Value::Map(request.arguments.clone());
    sort_maps(&mut arguments);
    Value::List(vec![target.into(), request.all.into(), arguments])
}

/// A client may not write the entries of a map in the same order twice.
fn sort_maps(value: &mut Value) {
    match value {
        Value::List(items) => {
            for item in items {
                sort_maps(item);
            }
        }
        Value::Map(entries) => {
            entries.sort_by(|(a, _), (b, _)| a.cmp(b));
            for (_, value) in entries {
                sort_maps(value);
            }
        }
        _ => {}
    }
}
