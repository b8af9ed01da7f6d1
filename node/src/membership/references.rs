//! Keeps reference nodes in step with their homes: releases the unused, and reconciles all after a
//! change of epoch.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use pleach_protocol::message::{Reply, Request};
use pleach_schema::HomeId;
use tokio::time::sleep;

use crate::commit::coordinating::{Job, Terms};
use crate::commit::serving::Asker;
use crate::datum::{Datum, Slot, mix};
use crate::engine::{Rows, Shape, Task};
use crate::error::{Code, Error, Result, refuse};
use crate::home::run::Run;
use crate::host::environment::lock;
use crate::limits;
use crate::membership::statistics as census;
use crate::model::{Outcome, Sweep};
use crate::runtime::node::Node;
use crate::store::{Fact, Ident};

const PAUSE_BEFORE_CENSUS: Duration = Duration::from_millis(5);
const UPKEEP: Duration = Duration::from_secs(1);
const PAUSE_BETWEEN_GREETINGS: Duration = Duration::from_millis(250);
/// The most references that one transaction releases, so that it seldom stands in a caller's way.
const RELEASED_AT_ONCE: usize = 2000;

fn applied() -> Outcome {
    Outcome {
        applied: true,
        ..Outcome::default()
    }
}

struct Release<'a>(&'a [Ident]);

impl Job for Release<'_> {
    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        run.session.with(|space| {
            let slots: Vec<Slot> = self
                .0
                .iter()
                .filter_map(|&ident| space.graph.find(ident))
                .collect();
            slots
                .into_iter()
                .for_each(|slot| space.release_reference(slot));
            Ok(())
        })?;
        run.confirm().await.map(|()| applied())
    }
}

/// Drops the references whose elements a home no longer has, and registers all the others there
/// anew.
struct Reconcile(HomeId);

impl Job for Reconcile {
    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        let (home, layout) = (self.0, &run.node.layout);
        let references: Vec<Slot> = run.session.with(|space| {
            space
                .reads
                .note(|| Fact::Members(layout.reference_kind(home)));
            space
                .outbox
                .push(home, Task::Release, Rows::default(), false);
            Ok(space.graph.members(layout.reference_kind(home)).collect())
        })?;
        run.confirm().await?;
        let mut gone = Vec::new();
        for batch in references.chunks(limits::BATCH_ROWS as usize) {
            let types = run.describe(home, batch).await?;
            run.session.with(|space| {
                for (slot, described) in batch.iter().zip(types) {
                    let names = described.map(|it| {
                        it.0.split('&')
                            .map(str::to_owned)
                            .collect::<Arc<[String]>>()
                    });
                    match names {
                        Some(names) => {
                            space
                                .outbox
                                .defer(home, &Task::Refer(names), [Datum::Element(*slot)])
                        }
                        None => gone.push(*slot),
                    }
                }
                Ok(())
            })?;
        }
        run.session.with(|space| {
            space.delete_lost(&gone);
            Ok(())
        })?;
        run.confirm().await?;
        run.flush().await.map(|_| applied())
    }
}

impl Run<'_> {
    /// The type and the attributes of each of a home's elements, if it has the element and shows
    /// it.
    pub(crate) async fn describe(
        &mut self,
        home: HomeId,
        slots: &[Slot],
    ) -> Result<Vec<Option<(String, Datum)>>> {
        let text = "(x: Element) {\nRETURN type(x), properties(x)\n}".into();
        let results = ["type", "attributes"]
            .map(|name| (name.to_owned(), Shape::Any))
            .into();
        let rows = Rows {
            origins: vec![0; slots.len()],
            cells: slots.iter().map(|&slot| Datum::Element(slot)).collect(),
        };
        self.session.with(|space| {
            space.outbox.push(
                home,
                Task::Block {
                    text,
                    results,
                    writes: false,
                    nests: false,
                    may_clash: false,
                    required: None,
                    gauge: None,
                },
                rows,
                true,
            );
            Ok(())
        })?;
        let (answer, mut described) = (
            self.exchange()
                .await?
                .into_results()
                .pop()
                .unwrap_or_default(),
            vec![None; slots.len()],
        );
        for (row, &origin) in answer.iter().zip(&answer.origins) {
            described[origin as usize] = row[0]
                .as_text()
                .map(|name| (name.to_owned(), row[1].clone()));
        }
        Ok(described)
    }
}

impl Node {
    pub(crate) async fn keep_up(self: Arc<Self>) {
        loop {
            sleep(UPKEEP).await;
            self.may_panic("a panic in the upkeep");
            self.ledger(|ledger| ledger.expire(self.wall()));
            self.measure_links();
            self.release_unused().await;
        }
    }

    pub(crate) async fn release_unused(self: &Arc<Self>) {
        let is_up = |home: HomeId| {
            lock(&self.peers)
                .get(self.home_name(home))
                .is_some_and(Result::is_ok)
        };
        let mut by_home: BTreeMap<HomeId, Vec<Ident>> = BTreeMap::new();
        let (candidates, head) =
            self.ledger(|ledger| (std::mem::take(&mut ledger.unused), ledger.head.clone()));
        let is_unused = |ident: &Ident| {
            head.find(*ident)
                .is_some_and(|slot| head.incident(slot).next().is_none())
        };
        candidates
            .into_iter()
            .filter(is_unused)
            .for_each(|ident| by_home.entry(ident.home).or_default().push(ident));
        drop(head);
        let terms = Terms {
            writes: true,
            timeout: Some(limits::PATIENCE),
            ..Terms::default()
        };
        for (home, idents) in by_home {
            let mut rest = &idents[..];
            while !rest.is_empty() && is_up(home) {
                let (batch, later) = rest.split_at(rest.len().min(RELEASED_AT_ONCE));
                match self.transact(&Release(batch), &terms).await {
                    Ok(_) => rest = later,
                    Err(_) => break,
                }
            }
            self.ledger(|ledger| ledger.unused.extend(rest));
        }
    }

    /// Answers a greeting, and keeps its stream open until the answer would be another.
    pub(crate) async fn greet(&self, mut asker: Asker<'_>) {
        let (home, name) = (asker.home, asker.name);
        // A peer of the first version cannot compare references, so it is made to reconcile after
        // each of our starts.
        let start = if asker.stream.version() == 1 && self.source.is_none() {
            self.run
        } else {
            0
        };
        let epoch = || self.ledger(|ledger| mix(ledger.epoch, ledger.peer(name).resets)) ^ start;
        let (told, is_referred) = (
            epoch(),
            self.ledger(|ledger| ledger.head.clone())
                .referred(home)
                .next()
                .is_some(),
        );
        if asker
            .reply(&Reply::Greeting {
                epoch: told,
                is_referred,
            })
            .await
            .is_ok()
        {
            // One that is too large for a frame is not compared. Each block is checked all the
            // same.
            let _ = asker
                .reply(&Reply::Interface(
                    self.module.offered_to(name).into_iter().collect(),
                ))
                .await;
            let cancelled = asker.stream.cancelled();
            let changed = async {
                while epoch() == told {
                    let (drifted, head) = (
                        self.drifted.notified(),
                        self.ledger(|ledger| ledger.head.clone()),
                    );
                    let census = Reply::Census(self.source.as_ref().map_or_else(
                        || census::take(&head, asker.view),
                        |it| it.census(asker.view),
                    ));
                    drop(head);
                    if asker.reply(&census).await.is_err() {
                        return;
                    }
                    let is_forgotten = async {
                        while epoch() == told {
                            sleep(UPKEEP).await;
                        }
                    };
                    tokio::select! { biased; () = is_forgotten => {} () = drifted => sleep(PAUSE_BEFORE_CENSUS).await }
                }
            };
            tokio::select! {
                biased;
                () = cancelled => {}
                () = changed => {}
            }
        }
    }

    /// Connects to a peer, and again whenever the connection is lost.
    pub(crate) async fn stay_in_touch(self: Arc<Self>, peer: String) {
        loop {
            let problem = match self.meet(&peer).await {
                Ok(mut stream) => {
                    lock(&self.peers).insert(peer.clone(), Ok(()));
                    self.signal();
                    loop {
                        match self.hear_census(&peer, &mut stream).await {
                            Ok(true) => {}
                            ended => break ended.err(),
                        }
                    }
                }
                Err(error) => Some(error),
            };
            let was_up = lock(&self.peers)
                .insert(peer.clone(), Err(problem.clone()))
                .is_some_and(|it| it.is_ok());
            self.signal();
            match problem.filter(|_| !self.stopping.has_happened()) {
                Some(error) if was_up => {
                    tracing::info!(application = self.name(), %error, "a peer is gone")
                }
                Some(_) => sleep(PAUSE_BETWEEN_GREETINGS).await,
                None => sleep(PAUSE_BETWEEN_GREETINGS / 10).await,
            }
        }
    }

    /// Returns whether one came, and not the end of the greeting.
    async fn hear_census(&self, peer: &str, stream: &mut pleach_protocol::Stream) -> Result<bool> {
        let (mut receive, catalog) = (
            async || {
                stream
                    .receive()
                    .await
                    .map_err(|error| self.link_error(peer, &error))
            },
            &self.layout.catalog,
        );
        let (mut told, Some(home)) = (receive().await?, catalog.home(peer)) else {
            return Ok(false);
        };
        if let Some(Reply::Interface(terms)) = told {
            self.compare_interface(home, &terms.into_iter().collect());
            told = receive().await?;
        }
        let Some(Reply::Census(types)) = told else {
            return Ok(false);
        };
        self.plans
            .set_census(peer, census::read(types, home, catalog));
        Ok(true)
    }

    async fn meet(self: &Arc<Self>, peer: &str) -> Result<pleach_protocol::Stream> {
        let (Reply::Greeting { epoch, is_referred }, mut stream) =
            self.ask(peer, &Request::Hello).await?
        else {
            refuse!(Protocol, "{peer} did not answer a greeting")
        };
        let home = self
            .layout
            .catalog
            .home(peer)
            .ok_or_else(|| Error::internal("a peer has no home"))?;
        self.hear_census(peer, &mut stream).await?;
        self.measure_links();
        let (epochs, known, has_references) = self.ledger(|ledger| {
            (
                mix(ledger.epoch, epoch),
                ledger.peer(peer).reconciled,
                ledger.head.count(self.layout.reference_kind(home)) > 0 || ledger.holds_any(),
            )
        });
        if epochs != known {
            if has_references && self.module.is_source(home) {
                self.sweep_home(home, Sweep::Careful).await?;
            } else if (has_references || is_referred) && !self.has_bug("no reconciliation") {
                self.reconcile(home).await?;
            }
            self.ledger(|ledger| ledger.set_reconciled(peer, epochs));
        } else if (has_references || is_referred) && !self.module.is_source(home) {
            self.agree_with(home).await;
        }
        Ok(stream)
    }

    pub(crate) async fn reconcile(self: &Arc<Self>, home: HomeId) -> Result<()> {
        let terms = Terms {
            writes: true,
            timeout: Some(limits::DEFAULT_TIMEOUT * 20),
            ..Terms::default()
        };
        self.transact(&Reconcile(home), &terms).await.map(drop)
    }

    pub(crate) async fn reach(&self, peer: &str) -> Result<()> {
        let state = || match lock(&self.peers).get(peer) {
            None => Some(Err(Error::new(
                Code::UnknownName,
                format!("{} has no peer `{peer}`", self.name()),
            ))),
            Some(Ok(())) => Some(Ok(())),
            Some(Err(problem)) => problem
                .clone()
                .filter(|error| error.cause() == Code::Untrusted)
                .map(Err),
        };
        self.until(state).await
    }
}
