//! What a client asks: a statement, a named routine or an import, with its arguments and options.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use pleach_planner::Strategy;
use pleach_schema::Value;

use super::Table;
use crate::error::{Error, refuse};

/// What a request runs.
#[derive(Clone, Debug)]
pub(crate) enum Target {
    /// The text of a statement.
    Statement(String),
    /// The name of a query, pattern, rule or program of the specification.
    Routine(String),
    Import(Arc<[Table]>),
}

/// Costs that the planner is given in place of those that it would measure.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Assumptions {
    /// The remote offset of each named peer: what a round trip to it costs.
    pub(crate) offsets: BTreeMap<String, f64>,
    /// What one row to or from each named peer costs.
    pub(crate) row_costs: BTreeMap<String, f64>,
    /// Unless it is zero, it seeds errors in the estimates, so that a benchmark sees other plans.
    pub(crate) noise: u64,
}

/// How much a call records of what it does. See [`Outcome::trace`](crate::Outcome::trace).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Trace {
    /// Its messages to other applications.
    Messages,
    /// What it changes, here and in the applications that it calls, as far as they export that.
    Changes,
    /// Those changes, and each rule that it applies or takes back.
    Steps,
}

/// A statement, a call of a named query, rule or program, or an import.
#[derive(Clone, Debug)]
pub struct Request {
    pub(crate) target: Target,
    pub(crate) arguments: Vec<(String, Value)>,
    pub(crate) strategy: Strategy,
    pub(crate) assumptions: Assumptions,
    pub(crate) timeout: Option<Duration>,
    pub(crate) all: bool,
    pub(crate) dry_run: bool,
    pub(crate) seed: Option<u64>,
    pub(crate) read_only: bool,
    pub(crate) trace: Option<Trace>,
    pub(crate) idempotency_key: Option<String>,
    pub(crate) is_abandoned: Option<Arc<AtomicBool>>,
}

impl Request {
    fn new(target: Target) -> Self {
        Self {
            target,
            arguments: Vec::new(),
            strategy: Strategy::default(),
            assumptions: Assumptions::default(),
            timeout: None,
            all: false,
            dry_run: false,
            seed: None,
            read_only: false,
            trace: None,
            idempotency_key: None,
            is_abandoned: None,
        }
    }

    /// The value that is given for a name. Of several, the last counts.
    pub(crate) fn given(&self, wanted: &str) -> Option<&Value> {
        let (_, value) = self.arguments.iter().rfind(|(name, _)| name == wanted)?;
        Some(value)
    }

    /// A statement, which acts on all its matches.
    pub fn statement(text: impl Into<String>) -> Self {
        Self::new(Target::Statement(text.into()))
    }

    /// A named query, rule or program.
    pub fn call(name: impl Into<String>) -> Self {
        Self::new(Target::Routine(name.into()))
    }

    /// Creates an element for each row of the tables, nodes before edges. The outcome has a row for
    /// each table.
    pub fn import(tables: Vec<Table>) -> Self {
        Self::new(Target::Import(tables.into()))
    }

    /// The value of a statement's `$name`, or of a routine's parameter. An element is given by its
    /// key or its id.
    pub fn argument(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.arguments.push((name.into(), value.into()));
        self
    }

    /// The fields of a struct or the entries of a map, each as an [`argument`](Self::argument).
    pub fn arguments(mut self, arguments: &impl serde::Serialize) -> Result<Self, Error> {
        match super::convert::to_value(arguments) {
            Ok(Value::Map(entries)) => self.arguments.extend(entries),
            Ok(Value::Null) => {}
            Ok(_) => refuse!(
                Argument,
                "arguments are the fields of a struct, or the entries of a map"
            ),
            Err(message) => refuse!(Argument, "the arguments cannot be used: {message}"),
        }
        Ok(self)
    }

    /// Lets another thread stop it in the middle of a long step, by setting the flag.
    #[doc(hidden)]
    pub fn abandoned_by(mut self, flag: Arc<AtomicBool>) -> Self {
        self.is_abandoned = Some(flag);
        self
    }

    /// How it is planned and shipped.
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.strategy = strategy;
        self
    }

    /// Plans it as if a peer had this remote offset, in local to-one steps.
    pub fn offset(mut self, peer: &str, offset: f64) -> Self {
        self.assumptions.offsets.insert(peer.to_owned(), offset);
        self
    }

    /// Plans it as if a row to or from a peer had this cost, in local to-one steps.
    pub fn row_cost(mut self, peer: &str, cost: f64) -> Self {
        self.assumptions.row_costs.insert(peer.to_owned(), cost);
        self
    }

    /// Plans it with wrong estimates, which differ with the number.
    #[cfg(feature = "alternatives")]
    #[doc(hidden)]
    pub fn alternative(mut self, number: u64) -> Self {
        self.assumptions.noise = number;
        self
    }

    /// How long it may take, and how long a peer that is down is waited for. Without this, 30 s and
    /// 5 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Applies a rule to every match that is still one at its turn.
    pub fn all(mut self, all: bool) -> Self {
        self.all = all;
        self
    }

    /// Runs it, checks that it could commit, and changes nothing.
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }

    /// Refuses it if it could write, even as a dry run.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Records what it does, which makes it slower.
    pub fn trace(mut self, trace: Trace) -> Self {
        self.trace = Some(trace);
        self
    }

    /// Makes `random` and `rand()` repeat their choices.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = Some(seed);
        self
    }

    /// For an hour, a repeat of a writing request with this key returns the first outcome, and does
    /// nothing.
    pub fn idempotency_key(mut self, key: impl Into<String>) -> Self {
        self.idempotency_key = Some(key.into());
        self
    }
}
