//! An application whose graph is existing tables: its start, its statistics, and its answers to
//! peers.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pleach_protocol::message::{self, Action, Cell, Reply, Step, TypeCensus};
use pleach_schema::{HomeId, TypeId};
use tokio::time::{Instant, timeout};

use super::catalogue;
use super::connection::{Database, Reconnecting, unreachable};
use super::evaluation::Input;
use super::pool::Pool;
use crate::commit::serving::Asker;
use crate::datum::{Datum, Slot};
use crate::engine::{Rows, Workspace};
use crate::error::{Error, Result, refuse};
use crate::home::run::Run;
use crate::host::environment::lock;
use crate::ir::{Module, View, check_block, reachable};
use crate::limits;
use crate::remote::wire;
use crate::runtime::node::Node;
use crate::sql::{TableMapping, Tables};
use crate::store::Ident;

/// How often the catalogue is read again, and after how many such rounds peers are asked to sweep.
const REFRESH: Duration = Duration::from_secs(60);
const ROUNDS_PER_SWEEP: u64 = 10;
/// How long the database may take to show that it answers, and how long that is remembered.
const PROBE_LIMIT: Duration = Duration::from_secs(1);
const PROBE_KEPT: Duration = Duration::from_secs(1);

pub(crate) struct Source {
    pub(super) pool: Arc<Pool>,
    given: BTreeMap<String, TableMapping>,
    tables: Mutex<Arc<Tables>>,
    /// The rows of the numbers that are hashes, as far as they have been seen lately.
    pub(super) hashed: Mutex<HashMap<u64, (TypeId, String)>>,
    /// It is not one of the pool, so that busy calls do not look like a database that is away.
    prober: Reconnecting,
    latest_probe: tokio::sync::Mutex<Option<Probe>>,
}

struct Probe {
    ended: Instant,
    trouble: Option<String>,
}

impl Source {
    pub(crate) async fn open(
        module: &Module,
        url: &str,
        given: BTreeMap<String, TableMapping>,
    ) -> Result<Self> {
        let open = async {
            let database = Database::new(url)?;
            let pool = Pool::new(database.clone());
            let tables = Mutex::new(Self::read(&pool, module, &given).await?);
            Ok(Self {
                pool,
                given,
                tables,
                hashed: Mutex::default(),
                prober: Reconnecting::new(database),
                latest_probe: None.into(),
            })
        };
        open.await.map_err(|error: Error| {
            error.clone().reworded(error.cause(), |it| {
                format!("{} cannot start from its source: {it}", module.name())
            })
        })
    }

    async fn read(
        pool: &Arc<Pool>,
        module: &Module,
        given: &BTreeMap<String, TableMapping>,
    ) -> Result<Arc<Tables>> {
        let mut loan = pool.lend(Instant::now() + limits::DEFAULT_TIMEOUT).await?;
        let mut tables = Tables::new(
            module.catalog(),
            given,
            &catalogue::relations(&mut loan).await?,
        )?;
        catalogue::add_statistics(&mut loan, &mut tables).await?;
        Ok(Arc::new(tables))
    }

    async fn refresh(&self, module: &Module) -> Result<Arc<Tables>> {
        let tables = Self::read(&self.pool, module, &self.given).await?;
        *lock(&self.tables) = tables.clone();
        Ok(tables)
    }

    /// Why the database does not answer, if so.
    pub(crate) async fn trouble(&self, application: &str) -> Option<String> {
        let mut latest = self.latest_probe.lock().await;
        if let Some(probe) = latest
            .as_ref()
            .filter(|probe| probe.ended.elapsed() < PROBE_KEPT)
        {
            return probe.trouble.clone();
        }
        let trouble = match timeout(
            2 * PROBE_LIMIT,
            self.prober.transact("SELECT 1", &[], PROBE_LIMIT),
        )
        .await
        {
            Ok(answered) => answered.err().map(|failure| failure.error),
            Err(_) => Some(unreachable("it does not answer")),
        };
        let trouble = trouble.map(|error| error.to_string());
        if trouble.is_some() && latest.as_ref().is_none_or(|probe| probe.trouble != trouble) {
            tracing::warn!(application, error = trouble, "its tables cannot be read");
        }
        *latest = Some(Probe {
            ended: Instant::now(),
            trouble: trouble.clone(),
        });
        trouble
    }

    pub(super) fn tables(&self) -> Arc<Tables> {
        lock(&self.tables).clone()
    }

    pub(crate) fn count(&self, id: TypeId) -> u64 {
        catalogue::count(&self.tables(), id)
    }

    pub(crate) fn census(&self, view: &View) -> Vec<TypeCensus> {
        catalogue::census(&self.tables(), &view.catalog, view)
    }
}

impl Node {
    pub(crate) async fn follow_catalogue(self: Arc<Self>) {
        let Some(source) = &self.source else { return };
        for round in 1.. {
            tokio::time::sleep(REFRESH).await;
            if let Err(error) = source.refresh(&self.module).await {
                tracing::warn!(application = self.name(), %error, "the catalogue cannot be read");
            }
            self.drifted.notify_waiters();
            if round % ROUNDS_PER_SWEEP == 0 {
                self.ask_for_sweeps(&source.tables());
            }
        }
    }

    /// A peer that sees its count change looks all its references up again.
    fn ask_for_sweeps(&self, tables: &Tables) {
        for (peer, view) in &self.module.peer_views {
            // One of the first release would remove the edges to whatever it does not find.
            if self.knows_sweepable(peer) || hiding_types(tables, view).is_empty() {
                self.update(|ledger| ledger.reset_peer(peer, None));
            }
        }
    }

    /// The answer rests on the catalogue as it is now.
    pub(crate) async fn tell_sweepable(&self, view: &View) -> Result<Reply> {
        let Some(source) = &self.source else {
            refuse!(Protocol, "{} has no tables to sweep", self.name())
        };
        let tables = source.refresh(&self.module).await?;
        let hiding = hiding_types(&tables, view);
        let all: BTreeSet<&str> = view.named().iter().flat_map(|id| view.labels(id)).collect();
        Ok(Reply::Sweepable {
            types: all
                .difference(&hiding)
                .map(|&name| name.to_owned())
                .collect(),
        })
    }
}

/// The names that a peer has for the types whose rows may be hidden, and for their supertypes.
fn hiding_types<'a>(tables: &Tables, view: &'a View) -> BTreeSet<&'a str> {
    let hiding = tables
        .by_type
        .keys()
        .filter(|&&id| tables.may_hide(&view.catalog, id));
    hiding.flat_map(|&id| view.labels(id)).collect()
}

impl Run<'_> {
    /// Tables have no place for who refers to their rows, and nothing in them is ever changed.
    pub(crate) async fn step_on_tables(
        &mut self,
        source: &Source,
        number: usize,
        step: &Step,
        frames: &[message::Rows],
        asker: &mut Asker<'_>,
    ) -> Result<()> {
        let (Action::Block(text) | Action::Explain(text)) = &step.action else {
            return match step.action {
                Action::Delete { .. } | Action::Dangling => {
                    refuse!(Permission, "{} is read-only", self.node.name())
                }
                _ => Ok(()),
            };
        };
        let (routine, routines) = check_block(&self.node.module, asker.view, text)?;
        let mut evaluation = self.evaluation(source, asker.view, &routines);
        let rows = if matches!(step.action, Action::Explain(_)) {
            let lines = evaluation
                .explain(routine)
                .into_iter()
                .map(Datum::text)
                .collect();
            Rows {
                origins: vec![0],
                cells: vec![Datum::list(lines)?],
            }
        } else {
            let input = self.decode(&routine.parameters, frames, evaluation.fresh());
            let input = input.map_err(|error| error.showing_operands_to(asker.name))?;
            let calls = !reachable(&routines, |visit| routine.each_op(visit)).is_empty();
            match evaluation.run(routine, input).await {
                // Only a routine or a pattern of this home can have read what the asker may not.
                Err(error) if !calls => return Err(error.showing_operands_to(asker.name)),
                rows => rows?,
            }
        };
        let graph = &mut evaluation.space.graph;
        for frame in wire::frames(
            number,
            rows.origins.iter().copied().zip(rows.iter()),
            asker.version(),
            graph,
        ) {
            asker.reply_rows(frame).await?;
        }
        Ok(())
    }

    /// Each of our elements gets a stand-in, which only carries its number. The query finds out
    /// what it is.
    fn decode(
        &self,
        parameters: &[crate::ir::Parameter],
        frames: &[message::Rows],
        mut space: Workspace,
    ) -> Result<Input> {
        let (layout, mut rows, mut count) = (&self.node.layout, Rows::default(), 0);
        let shape = |it: &crate::ir::Parameter| match it
            .ty
            .parts()
            .iter()
            .any(|part| part.elements().is_some())
        {
            true => (it.name.clone(), crate::engine::Shape::Any),
            false => (it.name.clone(), crate::compile::shape(&it.ty, layout)),
        };
        let (columns, kind): (Vec<_>, _) = (
            parameters.iter().map(shape).collect(),
            layout.kind(TypeId::from_index(0)),
        );
        for frame in frames {
            for cell in &frame.cells {
                if let &Cell::Element(home, number) = cell
                    && frame
                        .homes
                        .get(usize::from(home))
                        .is_some_and(|name| name == self.node.name())
                    && space
                        .graph
                        .find(Ident {
                            home: HomeId::LOCAL,
                            number,
                        })
                        .is_none()
                {
                    let slot: Slot = space.graph.create(kind, number)?;
                    space.graph.publish(slot);
                }
            }
            wire::decode(frame, &columns, &mut space, &mut rows, |_| {
                count += 1;
                Ok(count - 1)
            })?;
        }
        Ok(Input {
            rows,
            graph: space.graph,
        })
    }
}
