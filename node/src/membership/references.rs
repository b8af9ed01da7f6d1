//! Releases the reference nodes that have no edges, and reconciles all of them with their home.
//!
//! A reference is not released by the transaction that takes its last edge: two that each take one
//! of two edges would then have to conflict. It is released later, here.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::HomeId;

use super::{Membership, THOROUGH_TIMEOUT};
use crate::commit::{Job, Options};
use crate::datum::{Datum, Slot};
use crate::engine::{Rows, Task};
use crate::error::Result;
use crate::home::Run;
use crate::limits;
use crate::store::{Fact, Ident};

/// The most references that one transaction releases, so that it seldom stands in a caller's way.
const RELEASED_AT_ONCE: usize = 2000;

impl Membership {
    /// What cannot be released now stays a candidate.
    pub(crate) async fn release_unused(&self) {
        for (home, unused) in self.take_unused() {
            let mut rest = &unused[..];
            while !rest.is_empty() && self.is_met(self.host.home_name(home)) {
                let (batch, later) = rest.split_at(rest.len().min(RELEASED_AT_ONCE));
                let options = Options::writing().within(limits::PATIENCE);
                if self
                    .transactions
                    .transact(&Release(batch), &options)
                    .await
                    .is_err()
                {
                    break;
                }
                rest = later;
            }
            self.ledger.with(|ledger| ledger.unused.extend(rest));
        }
    }

    /// The ledger's candidates that really have no edges.
    fn take_unused(&self) -> BTreeMap<HomeId, Vec<Ident>> {
        let candidates = self
            .ledger
            .with(|ledger| std::mem::take(&mut ledger.unused));
        let head = self.ledger.head();
        let mut by_home: BTreeMap<HomeId, Vec<Ident>> = BTreeMap::new();
        for ident in candidates {
            if let Some(reference) = head.find(ident)
                && head.incident(reference).next().is_none()
            {
                by_home.entry(ident.home).or_default().push(ident);
            }
        }
        by_home
    }

    /// Drops the references whose elements a home no longer has, with their edges, and registers all
    /// the others there anew.
    pub(super) async fn reconcile(&self, home: HomeId) -> Result<()> {
        let options = Options::writing().within(THOROUGH_TIMEOUT);
        self.transactions
            .transact(&Reconcile(home), &options)
            .await?;
        Ok(())
    }
}

struct Release<'a>(&'a [Ident]);

impl Job for Release<'_> {
    type Output = ();

    async fn attempt(&self, run: &mut Run<'_>) -> Result<()> {
        run.session.with(|space| {
            for &ident in self.0 {
                if let Some(reference) = space.graph.find(ident) {
                    space.release_reference(reference);
                }
            }
        })?;
        run.session.confirm_reads().await
    }
}

/// All the references to a home.
pub(super) async fn references_to(home: HomeId, run: &Run<'_>) -> Result<Vec<Slot>> {
    let kind = run.host.layout.reference_kind(home);
    let references = run.session.with(|space| {
        space.reads.note(|| Fact::Members(kind));
        space.graph.members(kind).collect()
    })?;
    run.session.confirm_reads().await?;
    Ok(references)
}

/// Deletes references whose elements are gone, whatever the rules of their edges say.
pub(super) async fn drop_lost(references: &[Slot], run: &mut Run<'_>) -> Result<()> {
    run.session.with(|space| space.delete_lost(references))?;
    run.session.confirm_reads().await?;
    run.remote.flush().await?;
    Ok(())
}

struct Reconcile(HomeId);

impl Job for Reconcile {
    type Output = ();

    async fn attempt(&self, run: &mut Run<'_>) -> Result<()> {
        let home = self.0;
        // Without rows, this releases all that the home has on record.
        run.session
            .with(|space| space.outbox.push(home, Task::Release, Rows::default()))?;

        let mut lost = Vec::new();
        for batch in references_to(home, run)
            .await?
            .chunks(limits::BATCH_ROWS as usize)
        {
            let descriptions = run.remote.describe(home, batch).await?;
            run.session.with(|space| {
                for (&reference, description) in batch.iter().zip(descriptions) {
                    let Some(description) = description else {
                        lost.push(reference);
                        continue;
                    };
                    // An element of a hidden type appears as all its exported supertypes.
                    let types: Arc<[String]> = description
                        .type_name
                        .split('&')
                        .map(str::to_owned)
                        .collect();
                    space
                        .outbox
                        .defer(home, &Task::Refer(types), [Datum::Element(reference)]);
                }
            })?;
        }
        drop_lost(&lost, run).await
    }
}
