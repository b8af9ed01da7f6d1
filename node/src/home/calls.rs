//! A client's statement or routine.
//!
//! Rows are gathered until the end, so that a failed attempt can be repeated unseen. Only a reader
//! with a large result hands them on earlier, and from then on cannot start again.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use super::{Run, Slots};
use crate::disclosure::sentence;
use crate::engine::Rows;
use crate::error::{Result, refuse};
use crate::limits;
use crate::memory::Reservation;
use crate::model::Outcome;
use crate::plans::BoundEntry;

/// A row is held as it is, and as public values, which take about twice as much.
const COPIES_OF_A_ROW: usize = 3;

/// Takes the parts of a result.
pub(crate) type Parts = tokio::sync::mpsc::Sender<Result<Outcome>>;

pub(crate) struct ClientCall {
    pub(crate) plan: BoundEntry,
    /// Only for a reader whose client takes rows while it still runs.
    parts: Option<Parts>,
    has_sent_rows: AtomicBool,
}

impl ClientCall {
    pub(crate) fn new(plan: BoundEntry, parts: Option<Parts>) -> Self {
        Self {
            plan,
            parts,
            has_sent_rows: AtomicBool::new(false),
        }
    }

    pub(crate) fn has_sent_rows(&self) -> bool {
        self.has_sent_rows.load(SeqCst)
    }

    pub(crate) async fn run(&self, run: &mut Run<'_>) -> Result<Outcome> {
        let entry = &self.plan.entry;
        let call_bytes = run.host.limits.call_bytes;
        let first_part_bytes = limits::FIRST_PART_BYTES.min(call_bytes / 2);

        let mut machine = run.machine(entry.procedure.clone(), &self.plan.arguments);
        let mut gathered = Rows::default();
        let mut bytes = 0;
        let mut reservation = Reservation::default();
        loop {
            let slots = if gathered.cells.is_empty() {
                Slots::OnlyInMachine
            } else {
                Slots::HeldElsewhere
            };
            let output = run.next_rows(&mut machine, slots).await?;
            bytes += COPIES_OF_A_ROW * output.rows.unshared_bytes();
            if bytes > call_bytes {
                refuse!(
                    Limit,
                    "the result needs more than the call's {} MiB of memory: add a `LIMIT`",
                    call_bytes >> 20
                );
            }
            reservation.resize(bytes)?;
            if !entry.columns.is_empty() {
                gathered.append(output.rows);
            }

            if let Some(applied) = output.applied {
                // Its memory is better spent on the public values.
                drop(machine);
                return self.outcome(run, &gathered, applied).await;
            }
            if let Some(parts) = &self.parts
                && (self.has_sent_rows() || bytes > first_part_bytes)
            {
                self.send_part(run, std::mem::take(&mut gathered), parts)
                    .await?;
                bytes = 0;
            }
            run.yield_now().await?;
        }
    }

    async fn outcome(&self, run: &mut Run<'_>, rows: &Rows, applied: bool) -> Result<Outcome> {
        let entry = &self.plan.entry;
        Ok(Outcome {
            applied,
            rows: run
                .publish(rows, entry.columns.len(), &entry.described)
                .await?,
            columns: entry.columns.clone(),
            ..Outcome::default()
        })
    }

    async fn send_part(&self, run: &mut Run<'_>, rows: Rows, parts: &Parts) -> Result<()> {
        let mut part = self.outcome(run, &rows, true).await?;
        drop(rows);
        part.is_partial = true;
        self.has_sent_rows.store(true, SeqCst);
        run.session
            .set_wait(Some(sentence!("its client to take the rows")));
        // If the client has gone, the call is about to be dropped.
        let _ = parts.send(Ok(part)).await;
        run.session.set_wait(None);
        Ok(())
    }
}
