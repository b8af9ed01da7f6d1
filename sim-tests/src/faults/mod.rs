//! Concurrent clients under faults. A seed picks the workload and the faults; a serial replay
//! judges the outcome.

pub mod crowd;
mod nemesis;
mod replay;
pub mod workload;

use std::collections::BTreeMap;
use std::time::Duration;

use pleach_node::{Error, ErrorKind, Outcome};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::cluster::{Cluster, Pending, Settings};
use crate::oracle::judge::{Answer, Call, borrowed, lines, specifications};
use crate::oracle::schema::Schema;
use nemesis::Nemesis;
use replay::Event;
use workload::{Sort, Workload};

/// How long clients start calls while faults come.
const STORM_MS: u64 = 2500;
const LONGEST_RECOVERY: Duration = Duration::from_secs(90);

struct Open {
    call: Call,
    key: usize,
    timeout: Duration,
    /// The latest commit that its application had acknowledged when it began.
    must_see: u64,
    pending: Option<Pending<Result<Outcome, Error>>>,
}

/// A cluster with the record of all that its clients were told.
pub struct Run {
    pub cluster: Cluster,
    schema: Schema,
    open: Vec<Open>,
    events: Vec<Event>,
    acknowledged: BTreeMap<usize, u64>,
    keys: usize,
    /// The calls that ended without an effect because something was unavailable.
    pub given_up: usize,
    too_hard: usize,
    /// The attempts that failed, of the calls that succeeded.
    retries: u64,
    /// Everything that happened, with its time.
    pub trace: Vec<String>,
}

#[derive(Debug, PartialEq)]
pub struct Summary {
    pub commits: usize,
    pub given_up: usize,
    pub crashes: usize,
    /// False if the rules left too many graphs possible to follow them all.
    pub was_replayed: bool,
    pub trace: Vec<String>,
}

impl Run {
    pub fn start(workload: &Workload, settings: Settings) -> Result<Self, String> {
        let texts = specifications(&workload.schema, &workload.rules);
        let (cluster, trace) = (
            Cluster::start(&borrowed(&texts), settings),
            texts.into_iter().map(|it| it.1).collect(),
        );
        let (open, events, acknowledged) = Default::default();
        let mut run = Self {
            cluster,
            schema: workload.schema.clone(),
            open,
            events,
            acknowledged,
            keys: 0,
            given_up: 0,
            too_hard: 0,
            retries: 0,
            trace,
        };
        run.submit(workload.setup.clone(), Duration::from_secs(30));
        run.drain()?;
        Ok(run)
    }

    pub fn note(&mut self, what: String) {
        self.trace
            .push(format!("{:>6} {what}", self.cluster.now().as_millis()));
    }

    pub fn submit(&mut self, call: Call, timeout: Duration) {
        self.keys += 1;
        self.note(format!(
            "call {} at {}: {} {:?}",
            self.keys,
            call.app(),
            call.text(),
            call.arguments
        ));
        let must_see = self.acknowledged.get(&call.caller).copied().unwrap_or(0);
        self.open.push(Open {
            call,
            key: self.keys,
            timeout,
            must_see,
            pending: None,
        });
    }

    /// One millisecond. A client that does not know its call's outcome asks again, under the same
    /// key.
    pub fn step(&mut self) -> Result<(), String> {
        for open in self.open.iter_mut().filter(|open| open.pending.is_none()) {
            let request = open
                .call
                .request()
                .timeout(open.timeout)
                .idempotency_key(open.key.to_string());
            open.pending = Some(self.cluster.submit(&open.call.app(), request));
        }
        self.cluster.step();
        for mut open in self
            .open
            .extract_if(.., |it| it.pending.as_ref().is_some_and(Pending::is_over))
            .collect::<Vec<_>>()
        {
            let result = open.pending.take().and_then(|pending| pending.take());
            self.note(format!(
                "answer {}: {:?}",
                open.key,
                result.as_ref().map(|it| it
                    .as_ref()
                    .map(|it| (it.timestamp(), it.wrote(), it.stats().retries))
                    .map_err(Error::to_string))
            ));
            match result {
                None => self.open.push(open),
                Some(Err(error)) if error.kind() == ErrorKind::OutcomeUnknown => {
                    self.open.push(open)
                }
                Some(Err(error)) if error.kind() == ErrorKind::Unavailable => {
                    self.given_up += 1;
                    // A random pattern may have more matches than any deadline allows.
                    self.too_hard += usize::from(error.to_string().ends_with("was working on it"));
                }
                Some(result) => self.record(open, result)?,
            }
        }
        Ok(())
    }

    fn record(&mut self, open: Open, result: Result<Outcome, Error>) -> Result<(), String> {
        let answer: Answer = open
            .call
            .answer(&result)
            .ok_or_else(|| format!("call {} ended with {result:?}", open.key))?;
        self.retries += result.as_ref().map_or(0, |outcome| outcome.stats().retries);
        let Some((at, wrote)) = result
            .ok()
            .and_then(|it| Some((it.timestamp()?, it.wrote())))
        else {
            return Ok(());
        };
        if at < open.must_see {
            return Err(format!(
                "call {} missed a commit that its application had acknowledged",
                open.key
            ));
        }
        let latest = self.acknowledged.entry(open.call.caller).or_default();
        *latest = if wrote { at.max(*latest) } else { *latest };
        self.events.push(Event {
            at,
            wrote,
            key: open.key,
            call: open.call,
            answer,
        });
        Ok(())
    }

    pub fn drain(&mut self) -> Result<(), String> {
        let deadline = self.cluster.now()
            + LONGEST_RECOVERY
            + self
                .open
                .iter()
                .map(|it| it.timeout)
                .max()
                .unwrap_or_default();
        while !self.open.is_empty() {
            self.step()?;
            if self.cluster.now() > deadline {
                return Err(format!("call {} never got its answer", self.open[0].key));
            }
        }
        Ok(())
    }

    /// With all faults healed: demands progress, no leftovers, and a history that a serial replay
    /// explains.
    pub fn finish(&mut self, probes: Vec<Call>) -> Result<bool, String> {
        self.step()?;
        if let Some(error) = self
            .cluster
            .hosts
            .values()
            .find_map(|host| host.started.borrow().clone()?.err())
        {
            return Err(error.to_string());
        }
        self.drain()?;
        self.cluster
            .settle()
            .map_err(|left| format!("something is left over at {left}"))?;
        for probe in probes {
            // A program that backtracks over several homes may need thousands of round trips.
            let mut is_stuck = true;
            for seconds in [30, 600] {
                let given_up = self.given_up - self.too_hard;
                if is_stuck {
                    self.submit(probe.clone(), Duration::from_secs(seconds));
                    self.drain()?;
                    is_stuck = self.given_up - self.too_hard > given_up;
                }
            }
            if is_stuck {
                return Err("a call failed after all was healed".into());
            }
        }
        self.cluster
            .settle()
            .map_err(|left| format!("something is left over at {left}"))?;
        replay::judge(&self.schema, &mut self.events, || {
            lines(&mut self.cluster, &self.schema)
        })
    }

    /// All that has happened, with the reason on the last line.
    fn failure(&self, seed: u64, why: &str) -> String {
        format!("{}\nseed {seed}: {why}", self.trace.join("\n"))
    }

    pub fn commits(&self) -> usize {
        self.events.iter().filter(|event| event.wrote).count()
    }
}

/// Runs one seed, perhaps with a safeguard left out. A failure comes with the trace.
pub fn simulate(seed: u64, bug: Option<&'static str>) -> Result<Summary, String> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut workload = Workload::new(Sort::ALL[seed as usize % Sort::ALL.len()], &mut rng);
    let latency = Duration::from_millis(rng.random_range(1..=8));
    // Bits of the seed that do not also choose the workload.
    let variety = seed / Sort::ALL.len() as u64;
    let shrinks_thresholds = variety % 3 == 1;
    let released = (variety % 5 == 4).then_some("A1");
    let settings = Settings {
        seed,
        latency,
        bug,
        shrinks_thresholds,
        released,
        ..Settings::default()
    };
    let mut run = Run::start(&workload, settings)?;
    run.cluster
        .hosts
        .values()
        .for_each(|host| host.disk.state().ignores_syncs = bug == Some("no sync"));
    let (mut nemesis, clients) = (Nemesis::new(&mut rng), rng.random_range(2..=6));
    let mut storm = || {
        for _ in 0..STORM_MS {
            if run.open.len() < clients
                && run.keys < workload.most_calls()
                && rng.random_bool(workload.pace())
            {
                let timeout = Duration::from_millis([40, 300, 3000, 8000][rng.random_range(0..4)]);
                run.submit(workload.call(&mut rng), timeout);
            }
            nemesis.act(&mut run)?;
            run.step()?;
        }
        nemesis.heal(&mut run);
        let was_replayed = run.finish((0..3).map(|_| workload.call(&mut rng)).collect())?;
        Ok(was_replayed)
    };
    let was_replayed = storm().map_err(|why: String| run.failure(seed, &why))?;
    let datagrams = run.cluster.weather.lock().unwrap().datagrams;
    run.note(format!("{datagrams} datagrams"));
    Ok(Summary {
        commits: run.commits(),
        given_up: run.given_up,
        crashes: nemesis.crashes,
        was_replayed,
        trace: run.trace,
    })
}
