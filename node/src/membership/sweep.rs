//! Removes the edges to rows that are gone from a source's tables.
//!
//! Nobody tells a source that a row is deleted. It can only fail to find it, and that proves
//! little: a view or a policy may hide it for a while, or the table may be in the middle of a
//! reload. An edge that is removed does not come back with its row. So without consent, a sweep
//! leaves alone what may only be hidden, and what is too much.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use pleach_protocol::message::{Reply, Request};
use pleach_schema::HomeId;

use crate::commit::coordinating::{Job, Terms};
use crate::datum::Slot;
use crate::error::{Result, refuse};
use crate::home::run::Run;
use crate::host::environment::lock;
use crate::limits;
use crate::model::{Outcome, Sweep, Swept};
use crate::remote::errors::refusal;
use crate::runtime::node::Node;
use crate::store::{Fact, Graph, Kind};

/// The first version of the wire in which a source says of which types it sees every row.
const SWEEPABLE_SINCE: u16 = 2;

/// The sweep of one source.
struct Sweeper {
    home: HomeId,
    sweep: Sweep,
    /// What the latest attempt has done.
    swept: Mutex<Swept>,
}

/// The edges at these references, by their kinds.
fn edges_at(graph: &Graph, references: &[Slot]) -> BTreeMap<Kind, BTreeSet<Slot>> {
    let mut edges: BTreeMap<Kind, BTreeSet<Slot>> = BTreeMap::new();
    for &reference in references {
        for (edge, _) in graph.incident(reference) {
            edges.entry(graph.kind(edge)).or_default().insert(edge);
        }
    }
    edges
}

fn count_edges_at(graph: &Graph, references: &[Slot]) -> BTreeMap<String, usize> {
    let name = |kind: Kind| graph.layout.info(kind).name.to_string();
    edges_at(graph, references)
        .into_iter()
        .map(|(kind, edges)| (name(kind), edges.len()))
        .collect()
}

impl Sweeper {
    /// A reference does not know the type of its row. The ends of its edges tell what that can be.
    fn is_certainly_gone(&self, graph: &Graph, reference: Slot, sweepable: &[String]) -> bool {
        let catalog = &graph.layout.catalog;
        let mut edges = graph.incident(reference).peekable();
        edges.peek().is_none()
            || edges.any(|(edge, side)| {
                let Some(edge_type) = graph.layout.type_of(graph.kind(edge)) else {
                    return false;
                };
                let possible = catalog.info(edge_type).ends[side as usize]
                    .types
                    .iter()
                    .map(|id| catalog.info(id));
                possible
                    .filter(|info| info.home == self.home)
                    .all(|info| sweepable.contains(&info.name))
            })
    }

    /// Takes the references that must stay out of `missing`, and says what becomes of the edges of
    /// all.
    fn choose(&self, graph: &Graph, missing: &mut Vec<Slot>, sweepable: &[String]) -> Swept {
        let mut swept = Swept::default();
        if self.sweep == Sweep::Careful {
            let hidden: Vec<Slot> = missing
                .extract_if(.., |it| !self.is_certainly_gone(graph, *it, sweepable))
                .collect();
            swept.maybe_hidden = count_edges_at(graph, &hidden);

            let mut large = edges_at(graph, missing);
            large.retain(|&kind, edges| {
                edges.len() >= limits::SWEPT_EDGES
                    && edges.len() * limits::SWEPT_SHARE > graph.count(kind) as usize
            });
            let is_withheld = |it: &mut Slot| {
                graph
                    .incident(*it)
                    .any(|(edge, _)| large.contains_key(&graph.kind(edge)))
            };
            let withheld: Vec<Slot> = missing.extract_if(.., is_withheld).collect();
            swept.too_many = count_edges_at(graph, &withheld);
        }
        swept.removed = count_edges_at(graph, missing);
        swept
    }
}

impl Job for Sweeper {
    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        let kind = run.node.layout.reference_kind(self.home);
        let references: Vec<Slot> = run.session.with(|space| {
            space.reads.note(|| Fact::Members(kind));
            Ok(space.graph.members(kind).collect())
        })?;
        run.confirm().await?;
        let mut missing = Vec::new();
        for batch in references.chunks(limits::BATCH_ROWS as usize) {
            for (&reference, found) in batch.iter().zip(run.describe(self.home, batch).await?) {
                if found.is_none() {
                    missing.push(reference);
                }
            }
        }
        // It is asked after the search, so that it knows of a view or a policy that has come just
        // before that.
        let sweepable = match self.sweep {
            Sweep::Careful if !missing.is_empty() => run.node.ask_sweepable(self.home).await?,
            _ => Vec::new(),
        };
        run.session.with(|space| {
            *lock(&self.swept) = self.choose(&space.graph, &mut missing, &sweepable);
            space.delete_lost(&missing);
            Ok(())
        })?;
        run.confirm().await?;
        run.flush().await?;
        Ok(Outcome {
            applied: true,
            ..Outcome::default()
        })
    }
}

impl Node {
    /// Sweeps all its sources, each in a transaction of its own.
    pub(crate) async fn sweep(self: &Arc<Self>, sweep: Sweep) -> Result<Swept> {
        let mut all = Swept::default();
        for home in (1..self.layout.catalog.homes().len()).map(HomeId::from_index) {
            if !self.module.is_source(home) {
                continue;
            }
            all.add(self.sweep_home(home, sweep).await?);
        }
        Ok(all)
    }

    pub(crate) async fn sweep_home(self: &Arc<Self>, home: HomeId, sweep: Sweep) -> Result<Swept> {
        let sweeper = Sweeper {
            home,
            sweep,
            swept: Mutex::default(),
        };
        let terms = Terms {
            writes: true,
            timeout: Some(limits::DEFAULT_TIMEOUT * 20),
            ..Terms::default()
        };
        self.transact(&sweeper, &terms).await?;

        let swept = std::mem::take(&mut *lock(&sweeper.swept));
        let application = self.name();
        let source = self.home_name(home);
        for (edge_type, edges) in &swept.removed {
            // The `pleach` command shows this target even where it shows no other.
            tracing::info!(target: "pleach::removed", application, source, edge_type, edges, "a sweep has removed edges to rows that are gone");
        }
        for (edge_type, edges) in &swept.maybe_hidden {
            tracing::info!(
                application,
                source,
                edge_type,
                edges,
                "a sweep has kept edges to rows that may only be hidden"
            );
        }
        for (edge_type, edges) in &swept.too_many {
            tracing::warn!(
                application,
                source,
                edge_type,
                edges,
                "a sweep would remove many edges, and waits for `pleach sweep --yes`"
            );
        }
        Ok(swept)
    }

    /// Whether a peer takes care in its sweeps, or as a source can say where that is needed.
    pub(crate) fn knows_sweepable(&self, peer: &str) -> bool {
        let version = self
            .endpoint
            .as_ref()
            .and_then(|endpoint| endpoint.version(peer));
        version.is_some_and(|version| version >= SWEEPABLE_SINCE)
    }

    /// The names of the types of which a source sees every row.
    async fn ask_sweepable(&self, home: HomeId) -> Result<Vec<String>> {
        let source = self.home_name(home);
        if !self.knows_sweepable(source) {
            return Ok(Vec::new());
        }
        match self.ask(source, &Request::Sweepable).await?.0 {
            Reply::Sweepable { types } => Ok(types),
            Reply::Failed { code, message } => Err(refusal(source, &code, &message)),
            _ => refuse!(
                Protocol,
                "{source} did not say which of its types can be swept"
            ),
        }
    }
}
