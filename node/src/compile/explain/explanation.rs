//! A described plan. It is plain data, apart from the gauges that it shares with the procedure.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use pleach_planner::Strategy;
use pleach_schema::Value;

use super::{data, dot, text};
use crate::compile::{STEP_NANOS, TableBlock};
use crate::engine::instruction::Gauge;

const NANOS_PER_MILLI: f64 = 1e6;

/// What is said of a home whose graph is existing tables.
pub(super) const ON_TABLES: &str = "A call that only reads sees one snapshot of that database. \
    One that writes locks the rows that it reads if the tables are writable, and is otherwise not \
    validated at commit. A row that another program deletes leaves edges that match nothing there \
    until a sweep removes them, and a key that is used again rebinds them.";

/// How a statement, query, rule or program runs. Its text is for people, and may change between
/// releases.
#[derive(Clone, Debug)]
pub struct Explanation {
    pub(crate) strategy: Strategy,
    pub(crate) routines: Vec<Explained>,
    /// It has run, so its gauges say something.
    pub(crate) is_analyzed: bool,
    pub(crate) sql: Vec<ExplainedSql>,
}

impl Explanation {
    /// The same as data: a map with the `strategy`, and with `patterns`, `steps` and `blocks` as
    /// lists of maps. A step and a block have `estimated` figures and, after an analysis, `actual`
    /// ones.
    pub fn to_value(&self) -> Value {
        data::of(self)
    }

    /// The steps as a graph in Graphviz's DOT language, with a colour for each home.
    pub fn to_dot(&self) -> String {
        dot::of(self)
    }

    /// The remote blocks, in the order in which they are shown.
    pub(crate) fn blocks(&self) -> Vec<BlockText> {
        let mut blocks = Vec::new();
        for line in self.routines.iter().flat_map(|routine| &routine.lines) {
            if let Some(shipment) = &line.shipment {
                blocks.push(BlockText {
                    home: line.home.clone(),
                    text: shipment.text.clone(),
                    for_tables: shipment.for_tables.clone(),
                });
            }
        }
        blocks
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = String::new();
        text::write(self, &mut out)?;
        f.write_str(out.trim())
    }
}

/// The SQL of something that runs on tables.
#[derive(Clone, Debug)]
pub(crate) struct ExplainedSql {
    pub(crate) home: String,
    /// The number of the remote block, unless the tables are the application's own.
    pub(crate) block: Option<i64>,
    pub(crate) lines: Vec<String>,
}

/// A remote block as it travels.
pub(crate) struct BlockText {
    pub(crate) home: String,
    pub(crate) text: String,
    pub(crate) for_tables: Option<Arc<TableBlock>>,
}

/// The plan of one routine.
#[derive(Clone, Debug)]
pub(crate) struct Explained {
    /// Empty for a statement.
    pub(super) name: String,
    pub(super) searches: Vec<Search>,
    /// The remote offset of each peer.
    pub(super) offsets: Vec<(String, Value)>,
    pub(super) lines: Vec<PlanLine>,
}

/// How one pattern is matched.
#[derive(Clone, Debug)]
pub(super) struct Search {
    pub(super) operations: Vec<Operation>,
    /// A map for each node, edge and region, from which the pattern can be drawn.
    pub(super) elements: Vec<Value>,
    pub(super) stage_homes: Vec<String>,
}

/// A row of the cost table.
#[derive(Clone, Debug)]
pub(super) struct Operation {
    pub(super) text: String,
    pub(super) home: String,
    pub(super) cost: f64,
    pub(super) chosen: Option<Choice>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Choice {
    /// When it was chosen, counted from one.
    pub(super) turn: usize,
    /// Its position in a depth-first walk of the search tree.
    pub(super) place: usize,
    pub(super) depth: usize,
}

/// A line of "who does what".
#[derive(Clone, Debug)]
pub(super) struct PlanLine {
    pub(super) home: String,
    pub(super) depth: usize,
    pub(super) text: String,
    /// For the first line of a step.
    pub(super) measure: Option<Measure>,
    /// For the first line of a block.
    pub(super) shipment: Option<Shipment>,
}

/// The estimates of a step, and its gauge.
#[derive(Clone, Debug)]
pub(super) struct Measure {
    pub(super) rows: f64,
    pub(super) cost: f64,
    pub(super) gauge: Arc<Gauge>,
}

/// A block, with its estimates and its gauge.
#[derive(Clone, Debug)]
pub(super) struct Shipment {
    pub(super) parameters: Vec<String>,
    pub(super) results: Vec<String>,
    pub(super) waits: bool,
    pub(super) text: String,
    pub(super) for_tables: Option<Arc<TableBlock>>,
    pub(super) sent: f64,
    pub(super) received: f64,
    pub(super) bytes: f64,
    pub(super) cost: f64,
    pub(super) gauge: Arc<Gauge>,
}

/// A quantity, its estimate, and what it really was.
#[derive(Clone, Copy)]
pub(super) struct Figure {
    pub(super) name: &'static str,
    pub(super) estimated: f64,
    pub(super) actual: f64,
}

impl Figure {
    pub(super) const MILLIS: &str = "ms";

    fn new(name: &'static str, estimated: f64, reading: &AtomicU64) -> Self {
        let actual = reading.load(Relaxed) as f64;
        Self {
            name,
            estimated,
            actual,
        }
    }
}

impl Measure {
    pub(super) fn rows(&self) -> Figure {
        Figure::new("rows", self.rows, &self.gauge.rows)
    }

    pub(super) fn time(&self) -> Figure {
        Figure {
            name: Figure::MILLIS,
            estimated: self.cost * STEP_NANOS / NANOS_PER_MILLI,
            actual: self.gauge.nanos.load(Relaxed) as f64 / NANOS_PER_MILLI,
        }
    }

    pub(super) fn figures(&self) -> Vec<Figure> {
        vec![self.rows(), self.time()]
    }
}

impl Shipment {
    pub(super) fn figures(&self) -> Vec<Figure> {
        vec![
            Figure::new("rows_sent", self.sent, &self.gauge.sent),
            Figure::new("rows_received", self.received, &self.gauge.received),
            Figure::new("bytes", self.bytes, &self.gauge.bytes),
        ]
    }
}
