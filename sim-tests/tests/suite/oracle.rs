//! Random schemas, graphs, patterns and rules, divided over one to four applications, against the
//! naive interpreter.
//!
//! Each seed starts a cluster, creates a graph and makes a series of calls. Every call runs under
//! every strategy, and must end in one of the ways that the interpreter allows. The cases are
//! counted too, so that the test fails if the generator comes to make only trivial ones.

use std::collections::BTreeSet;
use std::time::Duration;

use pleach_node::{Error, Outcome, Strategy};
use pleach_sim_tests::cluster::{Cluster, Settings};
use pleach_sim_tests::oracle::generate::Generator;
use pleach_sim_tests::oracle::graph::Graph;
use pleach_sim_tests::oracle::judge::{Answer, Call, Verdict, borrowed, lines, specifications};
use pleach_sim_tests::oracle::schema::Schema;
use pleach_sim_tests::{each_seed, report};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

const SEEDS: u64 = 40;
const MOST_APPLICATIONS: usize = 4;
const CALLS_PER_SEED: usize = 26;
/// So many of the calls, at the start, only read.
const QUERIES_PER_SEED: usize = 8;
const TIMEOUT: Duration = Duration::from_secs(3);

const STRATEGIES: [Strategy; 3] = [Strategy::Auto, Strategy::Paper, Strategy::Naive];
/// For each strategy, less than one case in so many may run out of time. The later two send each
/// row by itself.
const CASES_PER_TIMEOUT: [u32; 3] = [200, 50, 25];

#[test]
fn every_division_and_strategy_agrees_with_the_naive_interpreter() {
    let tallies = each_seed(SEEDS, try_seed);
    let mut total = Tally::default();
    for tally in &tallies {
        total.add(tally);
    }
    report(&format!("against the oracle: {total:?}"));

    // These shares say nothing of a seed that is replayed alone.
    if tallies.len() == 1 {
        return;
    }
    assert!(
        total.matched_anything * 4 > total.cases,
        "too few cases match anything"
    );
    assert!(
        total.unjudged * 10 < total.cases,
        "the interpreter gives up on too many cases"
    );
    assert!(
        total.judged_by_sample > 0 || tallies.len() < SEEDS as usize,
        "no write for many rows is judged"
    );
    for (position, strategy) in STRATEGIES.into_iter().enumerate() {
        assert!(
            total.too_slow[position] * CASES_PER_TIMEOUT[position] < total.cases,
            "with {strategy}, too many cases run out of time"
        );
    }
}

fn try_seed(seed: u64) -> Tally {
    let mut rng = SmallRng::seed_from_u64(seed);
    let schema = Schema::with_routines(1 + seed as usize % MOST_APPLICATIONS, &mut rng);
    let mut generator = Generator::new(&schema, &mut rng);
    let mut routines = Vec::new();
    for name in ["R0", "R1", "R2", "R3"] {
        routines.push(generator.rule(name));
    }
    for name in ["R4", "R5", "R6"] {
        routines.push(generator.program(name));
    }

    let offsets = [None, Some(0.0), Some(50.0)];
    let settings = Settings {
        seed,
        latency: Duration::from_millis(1),
        is_durable: false,
        offset: offsets[generator.rng.random_range(0..offsets.len())],
        shrinks_thresholds: seed % 3 == 1,
        ..Settings::default()
    };
    let mut trial = Trial {
        seed,
        schema: &schema,
        cluster: Cluster::start(&borrowed(&specifications(&schema, &routines)), settings),
        graphs: BTreeSet::from([Graph::default()]),
        tally: Tally::default(),
    };

    let (creation, _) = generator.graph();
    trial.check(&creation, STRATEGIES[seed as usize % STRATEGIES.len()]);
    for round in 0..CALLS_PER_SEED {
        let call = if round < QUERIES_PER_SEED {
            generator.query()
        } else if round % 3 == 0 {
            generator.update()
        } else {
            generator.with_arguments(&routines[round % routines.len()], trial.graph())
        };
        let committing = STRATEGIES[generator.rng.random_range(0..STRATEGIES.len())];
        trial.check(&call, committing);
    }
    trial.tally
}

#[derive(Debug, Default)]
struct Tally {
    cases: u32,
    matched_anything: u32,
    changed_the_graph: u32,
    refused: u32,
    crossed_applications: u32,
    /// Writes for many rows, of which a sample of orders all ended alike.
    judged_by_sample: u32,
    /// Such writes whose end depends on the order. They are not committed, so only their answers
    /// are judged.
    order_dependent: u32,
    /// The interpreter gave up.
    unjudged: u32,
    /// The runs that ran out of time, for each of the strategies.
    too_slow: [u32; 3],
}

impl Tally {
    fn add(&mut self, other: &Tally) {
        self.cases += other.cases;
        self.matched_anything += other.matched_anything;
        self.changed_the_graph += other.changed_the_graph;
        self.refused += other.refused;
        self.crossed_applications += other.crossed_applications;
        self.judged_by_sample += other.judged_by_sample;
        self.order_dependent += other.order_dependent;
        self.unjudged += other.unjudged;
        for (sum, count) in self.too_slow.iter_mut().zip(other.too_slow) {
            *sum += count;
        }
    }
}

/// The cluster of one seed, and what the interpreter knows of it.
struct Trial<'a> {
    seed: u64,
    schema: &'a Schema,
    cluster: Cluster,
    /// The graphs that the applications may hold. They differ only in what no description tells
    /// apart.
    graphs: BTreeSet<Graph>,
    tally: Tally,
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    DryRun,
    Commit,
}

/// What pleach has done with a call.
struct Observation {
    strategy: Strategy,
    result: Result<Outcome, Error>,
    answer: Option<Answer>,
    /// What the applications hold afterwards, if the call could have changed that.
    lines: Option<Vec<String>>,
}

impl Trial<'_> {
    /// One of the possible graphs, which all have the same lines.
    fn graph(&self) -> &Graph {
        self.graphs.first().expect("some graph is possible")
    }

    /// The other strategies get a dry run, and then this one commits.
    fn check(&mut self, call: &Call, committing: Strategy) {
        let mut legal = Vec::new();
        let mut is_sampled = false;
        let mut depends_on_order = false;
        for graph in &self.graphs {
            match call.verdict(self.schema, graph) {
                Verdict::All(outcomes) => legal.extend(outcomes),
                Verdict::Sampled(outcomes) => {
                    is_sampled = true;
                    legal.extend(outcomes);
                }
                Verdict::DependsOnOrder(outcomes) => {
                    depends_on_order = true;
                    legal.extend(outcomes);
                }
                Verdict::Unknown => {
                    self.tally.unjudged += 1;
                    return;
                }
            }
        }
        if depends_on_order {
            self.tally.order_dependent += 1;
            self.check_only_the_answer(call, &legal);
            return;
        }
        self.tally.judged_by_sample += u32::from(is_sampled);

        for strategy in STRATEGIES {
            if strategy != committing
                && let Some(observed) = self.run(call, strategy, Mode::DryRun)
            {
                self.assert_legal(call, &observed, &legal);
            }
        }
        if let Some(observed) = self.run(call, committing, Mode::Commit) {
            let graphs_after = self.assert_legal(call, &observed, &legal);
            self.count_case(call, observed);
            self.graphs = graphs_after;
        }
    }

    /// The graph after the call is open, but its answer is not if all orders of the sample agree on
    /// that.
    fn check_only_the_answer(&mut self, call: &Call, outcomes: &[(Answer, Graph)]) {
        let legal: BTreeSet<&Answer> = outcomes.iter().map(|(answer, _)| answer).collect();
        let is_legal = |answer: &Answer| legal.len() > 1 || legal.contains(answer);
        for strategy in STRATEGIES {
            let Some(observed) = self.run(call, strategy, Mode::DryRun) else {
                continue;
            };
            assert!(
                observed.answer.as_ref().is_some_and(is_legal),
                "{}\ngot {:?} {:?}\nlegal {legal:?}",
                self.heading(call, strategy),
                observed.answer,
                observed.result.err()
            );
        }
    }

    /// Returns nothing if it has run out of time.
    fn run(&mut self, call: &Call, strategy: Strategy, mode: Mode) -> Option<Observation> {
        let request = call
            .request()
            .strategy(strategy)
            .dry_run(mode == Mode::DryRun)
            .timeout(TIMEOUT);
        let result = self.cluster.run(&call.app(), request);
        if result.as_ref().is_err_and(is_too_slow) {
            let position = STRATEGIES.iter().position(|&it| it == strategy).unwrap();
            self.tally.too_slow[position] += 1;
            return None;
        }
        let mut observed = Observation {
            strategy,
            answer: call.answer(&result),
            result,
            lines: None,
        };
        if mode == Mode::Commit && call.writes() {
            observed.lines = Some(lines(&mut self.cluster, self.schema));
        }
        Some(observed)
    }

    /// Returns the graphs of the legal outcomes that agree with the observation.
    fn assert_legal(
        &mut self,
        call: &Call,
        observed: &Observation,
        legal: &[(Answer, Graph)],
    ) -> BTreeSet<Graph> {
        let mut graphs = BTreeSet::new();
        for (answer, graph) in legal {
            let has_lines = |lines: &Vec<String>| *lines == graph.lines();
            if observed.answer.as_ref() == Some(answer)
                && observed.lines.as_ref().is_none_or(has_lines)
            {
                graphs.insert(graph.clone());
            }
        }
        assert!(
            !graphs.is_empty(),
            "{}",
            self.describe_failure(call, observed, legal)
        );
        graphs
    }

    /// The graphs must still be those before the call.
    fn count_case(&mut self, call: &Call, observed: Observation) {
        let has_matched = self.graphs.iter().any(|it| call.has_match(self.schema, it));
        let has_changed = observed.lines.is_some_and(|it| it != self.graph().lines());
        let has_crossed = observed.result.is_ok_and(|it| it.stats().round_trips > 0);
        self.tally.cases += 1;
        self.tally.matched_anything += u32::from(has_matched);
        self.tally.changed_the_graph += u32::from(has_changed);
        self.tally.refused += u32::from(observed.answer == Some(Answer::Refused));
        self.tally.crossed_applications += u32::from(has_crossed);
    }

    fn heading(&self, call: &Call, strategy: Strategy) -> String {
        format!(
            "PLEACH_SEED={} at {} with {strategy}: {}",
            self.seed,
            call.app(),
            call.text()
        )
    }

    fn describe_failure(
        &mut self,
        call: &Call,
        observed: &Observation,
        legal: &[(Answer, Graph)],
    ) -> String {
        let before = self.graph().lines();
        let legal: BTreeSet<_> = legal
            .iter()
            .map(|(answer, graph)| (answer, changes(&before, &graph.lines())))
            .collect();
        let error = observed.result.as_ref().err().map(Error::to_string);
        let changed = observed.lines.as_ref().map(|after| changes(&before, after));
        format!(
            "{} {:?} {:?}\ngot {:?} {error:?} {changed:?}\nlegal {legal:?}\n{}\n{}",
            self.heading(call, observed.strategy),
            call.signature,
            call.arguments,
            observed.answer,
            declarations(self.schema),
            self.plan(call, observed.strategy),
        )
    }

    /// The part of the plan that says which application does what, if there is a plan.
    fn plan(&mut self, call: &Call, strategy: Strategy) -> String {
        let request = call.request().strategy(strategy);
        let Ok(plan) = self
            .cluster
            .on(&call.app(), async |it| it.explain(request).await)
        else {
            return String::new();
        };
        let plan = plan.to_string();
        match plan.rsplit_once("Who does what") {
            Some((_, division)) => division.to_owned(),
            None => plan,
        }
    }
}

/// Sending row by row can take very many round trips, and some orders list very many paths.
fn is_too_slow(error: &Error) -> bool {
    error.code() == "timeout" && !error.to_string().contains("conflicts")
}

/// The lines that were added, and those that were removed.
fn changes(before: &[String], after: &[String]) -> [Vec<String>; 2] {
    [difference(after, before), difference(before, after)]
}

fn difference(lines: &[String], others: &[String]) -> Vec<String> {
    lines
        .iter()
        .filter(|line| !others.contains(line))
        .cloned()
        .collect()
}

/// The specifications of all applications, without what they use and export.
fn declarations(schema: &Schema) -> String {
    let specifications = specifications(schema, &[]);
    let lines: Vec<&str> = specifications
        .iter()
        .flat_map(|(_, text)| text.lines())
        .filter(|line| !line.starts_with("use") && !line.starts_with("export"))
        .collect();
    lines.join("\n")
}
