//! Removes the edges to rows that are gone from a source's tables.
//!
//! Nobody tells a source that a row is deleted. It can only fail to find it, and that proves
//! little: a view or a policy may hide it for a while, or the table may be in the middle of a
//! reload. An edge that is removed does not come back with its row. So without consent, a sweep
//! leaves alone what may only be hidden, and what is too much.

use std::collections::{BTreeMap, BTreeSet};

use pleach_protocol::message::{Reply, Request};
use pleach_schema::HomeId;

use super::references::{drop_lost, references_to};
use super::{Membership, THOROUGH_TIMEOUT};
use crate::commit::{Job, Options};
use crate::datum::Slot;
use crate::error::{Result, refuse};
use crate::home::Run;
use crate::limits;
use crate::model::{Sweep, Swept};
use crate::remote::{Network, refusal};
use crate::store::{Graph, Kind, Side};

impl Membership {
    /// Sweeps all its sources, each in a transaction of its own.
    pub(crate) async fn sweep(&self, sweep: Sweep) -> Result<Swept> {
        let mut all = Swept::default();
        for home in (1..self.host.layout.catalog.homes().len()).map(HomeId::from_index) {
            if self.host.module.is_source(home) {
                all.add(self.sweep_home(home, sweep).await?);
            }
        }
        Ok(all)
    }

    pub(super) async fn sweep_home(&self, home: HomeId, sweep: Sweep) -> Result<Swept> {
        let options = Options::writing().within(THOROUGH_TIMEOUT);
        let swept = self
            .transactions
            .transact(&Sweeper { home, sweep }, &options)
            .await?
            .output;

        let application = self.host.name();
        let source = self.host.home_name(home);
        for (edge_type, edges) in &swept.removed {
            tracing::info!(
                // The `pleach` command shows this target even where it shows no other.
                target: "pleach::removed",
                application,
                source,
                edge_type,
                edges,
                "a sweep has removed edges to rows that are gone"
            );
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
}

/// The sweep of one source.
struct Sweeper {
    home: HomeId,
    sweep: Sweep,
}

impl Job for Sweeper {
    type Output = Swept;

    async fn attempt(&self, run: &mut Run<'_>) -> Result<Swept> {
        let mut missing = Vec::new();
        for batch in references_to(self.home, run)
            .await?
            .chunks(limits::BATCH_ROWS as usize)
        {
            for (&reference, found) in batch
                .iter()
                .zip(run.remote.describe(self.home, batch).await?)
            {
                if found.is_none() {
                    missing.push(reference);
                }
            }
        }

        let mut swept = Swept::default();
        if self.sweep == Sweep::Careful && !missing.is_empty() {
            // It is asked after the search, so that it knows of a view or a policy that has come
            // just before that.
            let sweepable =
                ask_sweepable(run.remote.network, run.host.home_name(self.home)).await?;
            run.session.with(|space| {
                let graph = &space.graph;
                swept.maybe_hidden = count_edges(
                    graph,
                    &self.take_maybe_hidden(graph, &mut missing, &sweepable),
                );
                swept.too_many = count_edges(graph, &take_too_many(graph, &mut missing));
            })?;
        }
        swept.removed = run
            .session
            .with(|space| count_edges(&space.graph, &missing))?;
        drop_lost(&missing, run).await?;
        Ok(swept)
    }
}

impl Sweeper {
    /// Takes out the references whose rows may only be hidden. A reference does not know the type of
    /// its row, but the end of any of its edges tells what that can be.
    fn take_maybe_hidden(
        &self,
        graph: &Graph,
        missing: &mut Vec<Slot>,
        sweepable: &[String],
    ) -> Vec<Slot> {
        let may_be_hidden = |reference: &mut Slot| {
            let mut edges = graph.incident(*reference).peekable();
            let has_edges = edges.peek().is_some();
            has_edges && !edges.any(|(edge, side)| self.sees_all_at(graph, edge, side, sweepable))
        };
        missing.extract_if(.., may_be_hidden).collect()
    }

    /// Whether the source sees every row that could be at this end of the edge.
    fn sees_all_at(&self, graph: &Graph, edge: Slot, side: Side, sweepable: &[String]) -> bool {
        let catalog = &graph.layout.catalog;
        let Some(edge_type) = graph.layout.type_of(graph.kind(edge)) else {
            return false;
        };
        let end = &catalog.info(edge_type).ends[side as usize];
        let mut possible = end.types.iter().map(|id| catalog.info(id));
        possible.all(|info| info.home != self.home || sweepable.contains(&info.name))
    }
}

/// Takes out the references with an edge of a type that would lose too many.
fn take_too_many(graph: &Graph, missing: &mut Vec<Slot>) -> Vec<Slot> {
    let mut large = edges_at(graph, missing);
    large.retain(|&kind, edges| {
        edges.len() >= limits::SWEPT_EDGES
            && edges.len() * limits::SWEPT_SHARE > graph.count(kind) as usize
    });
    let is_withheld = |reference: &mut Slot| {
        graph
            .incident(*reference)
            .any(|(edge, _)| large.contains_key(&graph.kind(edge)))
    };
    missing.extract_if(.., is_withheld).collect()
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

/// The same as counts, by the names of their types.
fn count_edges(graph: &Graph, references: &[Slot]) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    for (kind, edges) in edges_at(graph, references) {
        counts.insert(graph.layout.info(kind).name.clone(), edges.len());
    }
    counts
}

/// The names of the types of which a source sees every row. One of the first release cannot say.
async fn ask_sweepable(network: &Network, source: &str) -> Result<Vec<String>> {
    if !network.knows_sweepable(source) {
        return Ok(Vec::new());
    }
    let (reply, _) = network.ask(source, &Request::Sweepable).await?;
    match reply {
        Reply::Sweepable { types } => Ok(types),
        Reply::Failed { code, message } => Err(refusal(source, &code, &message)),
        _ => refuse!(
            Protocol,
            "{source} did not say which of its types can be swept"
        ),
    }
}
