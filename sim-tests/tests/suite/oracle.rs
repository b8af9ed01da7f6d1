//! Random schemas, graphs, patterns and rules, divided over one to four applications, against the
//! naive interpreter.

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

const STRATEGIES: [Strategy; 3] = [Strategy::Auto, Strategy::Paper, Strategy::Naive];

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

/// Sending row by row can take very many round trips, and some orders list very many paths.
fn is_too_slow(result: &Result<Outcome, Error>) -> bool {
    result
        .as_ref()
        .is_err_and(|error| error.code() == "timeout" && !error.to_string().contains("conflicts"))
}

struct Trial<'a> {
    seed: u64,
    schema: &'a Schema,
    cluster: Cluster,
    /// The graphs that the applications may hold. They differ only in what no description tells
    /// apart.
    graphs: BTreeSet<Graph>,
    tally: &'a mut Tally,
}

impl Trial<'_> {
    /// Returns nothing if it has run out of time.
    fn run(
        &mut self,
        call: &Call,
        strategy: Strategy,
        is_dry: bool,
    ) -> Option<Result<Outcome, Error>> {
        let request = call
            .request()
            .strategy(strategy)
            .dry_run(is_dry)
            .timeout(Duration::from_secs(3));
        let result = self.cluster.run(&call.app(), request);
        if is_too_slow(&result) {
            self.tally.too_slow[STRATEGIES.iter().position(|&it| it == strategy).unwrap()] += 1;
            return None;
        }
        Some(result)
    }

    /// The graph after the call is open, but its answer is not if all orders of the sample agree on
    /// that.
    fn check_answer(&mut self, call: &Call, outcomes: &[(Answer, Graph)]) {
        self.tally.order_dependent += 1;
        let legal: BTreeSet<&Answer> = outcomes.iter().map(|outcome| &outcome.0).collect();
        for strategy in STRATEGIES {
            let Some(result) = self.run(call, strategy, true) else {
                continue;
            };
            let answer = call.answer(&result);
            assert!(
                answer
                    .as_ref()
                    .is_some_and(|answer| legal.len() > 1 || legal.contains(answer)),
                "PLEACH_SEED={} at {} with {strategy}: {}\ngot {answer:?} {:?}\nlegal {legal:?}",
                self.seed,
                call.app(),
                call.text(),
                result.err()
            );
        }
    }

    /// Every strategy gets a dry run, and then one of them commits.
    fn check(&mut self, call: &Call, committing: Strategy) {
        let mut outcomes = Vec::new();
        let mut is_sampled = false;
        let mut depends_on_order = false;
        for graph in &self.graphs {
            let verdict = call.verdict(self.schema, graph);
            is_sampled |= matches!(verdict, Verdict::Sampled(_));
            depends_on_order |= matches!(verdict, Verdict::DependsOnOrder(_));
            match verdict {
                Verdict::All(more) | Verdict::Sampled(more) | Verdict::DependsOnOrder(more) => {
                    outcomes.extend(more)
                }
                Verdict::Unknown => return self.tally.unjudged += 1,
            }
        }
        if depends_on_order {
            return self.check_answer(call, &outcomes);
        }
        self.tally.judged_by_sample += u32::from(is_sampled);
        let writes = call.writes();
        let before = self.graphs.first().unwrap().lines();
        let dry_runs = STRATEGIES
            .into_iter()
            .filter(|&strategy| strategy != committing)
            .map(|strategy| (strategy, true));
        for (strategy, is_dry) in dry_runs.chain([(committing, false)]) {
            let Some(result) = self.run(call, strategy, is_dry) else {
                continue;
            };
            let (answer, after) = (
                call.answer(&result),
                (writes && !is_dry).then(|| lines(&mut self.cluster, self.schema)),
            );
            let fits = |(legal, graph): &&(Answer, Graph)| {
                answer.as_ref() == Some(legal)
                    && after.as_ref().is_none_or(|it| *it == graph.lines())
            };
            let graphs: BTreeSet<Graph> = outcomes
                .iter()
                .filter(fits)
                .map(|outcome| outcome.1.clone())
                .collect();
            if graphs.is_empty() {
                let request = call.request().strategy(strategy);
                let plan = self
                    .cluster
                    .on(&call.app(), async |it| it.explain(request).await)
                    .map(|plan| plan.to_string())
                    .unwrap_or_default();
                let changes = |lines: &Vec<String>| {
                    [(lines, &before), (&before, lines)].map(|(a, b)| {
                        a.iter()
                            .filter(|it| !b.contains(it))
                            .cloned()
                            .collect::<Vec<_>>()
                    })
                };
                let legal: BTreeSet<_> = outcomes
                    .iter()
                    .map(|(answer, graph)| (answer, changes(&graph.lines())))
                    .collect();
                panic!(
                    "PLEACH_SEED={} at {} with {strategy}: {} {:?} {:?}\ngot {:?} {:?} {:?}\nlegal {legal:?}\n{}\n{}",
                    self.seed,
                    call.app(),
                    call.text(),
                    call.rule,
                    call.arguments,
                    answer,
                    result.err().map(|it| it.to_string()),
                    after.as_ref().map(changes),
                    specifications(self.schema, &[])
                        .iter()
                        .flat_map(|it| it.1.lines())
                        .filter(|it| !it.starts_with("use") && !it.starts_with("export"))
                        .collect::<Vec<_>>()
                        .join("\n"),
                    plan.rsplit("Who does what").next().unwrap()
                );
            }
            if !is_dry {
                let has_matched = |graph| call.has_match(self.schema, graph);
                self.tally.cases += 1;
                self.tally.matched_anything += u32::from(self.graphs.iter().any(has_matched));
                self.tally.changed_the_graph +=
                    u32::from(after.is_some_and(|after| after != before));
                self.tally.refused += u32::from(answer == Some(Answer::Refused));
                self.tally.crossed_applications +=
                    u32::from(result.is_ok_and(|outcome| outcome.stats().round_trips > 0));
                self.graphs = graphs;
            }
        }
    }
}

fn try_seed(seed: u64, tally: &mut Tally) {
    let mut rng = SmallRng::seed_from_u64(seed);
    let schema = Schema::with_routines(1 + seed as usize % 4, &mut rng);
    let mut generator = Generator::new(&schema, &mut rng);
    let rules: Vec<Call> = (0..7)
        .map(|number| format!("R{number}"))
        .map(|name| {
            if *name < *"R4" {
                generator.rule(&name)
            } else {
                generator.program(&name)
            }
        })
        .collect();
    let offset = [None, Some(0.0), Some(50.0)][generator.rng.random_range(0..3)];
    let settings = Settings {
        seed,
        latency: Duration::from_millis(1),
        is_durable: false,
        offset,
        ..Settings::default()
    };
    let settings = Settings {
        shrinks_thresholds: seed % 3 == 1,
        ..settings
    };
    let cluster = Cluster::start(&borrowed(&specifications(&schema, &rules)), settings);
    let mut trial = Trial {
        seed,
        schema: &schema,
        cluster,
        graphs: [Graph::default()].into(),
        tally,
    };
    trial.check(&generator.graph().0, STRATEGIES[seed as usize % 3]);
    for round in 0..26 {
        let call = match round {
            0..8 => generator.query(),
            _ if round % 3 == 0 => generator.update(),
            _ => {
                generator.with_arguments(&rules[round % rules.len()], trial.graphs.first().unwrap())
            }
        };
        trial.check(&call, STRATEGIES[generator.rng.random_range(0..3)]);
    }
}

#[test]
fn every_division_and_strategy_agrees_with_the_naive_interpreter() {
    let tallies = each_seed(40, |seed| {
        let mut tally = Tally::default();
        try_seed(seed, &mut tally);
        tally
    });
    let sum = |count: fn(&Tally) -> u32| tallies.iter().map(count).sum();
    let tally = Tally {
        cases: sum(|it| it.cases),
        matched_anything: sum(|it| it.matched_anything),
        changed_the_graph: sum(|it| it.changed_the_graph),
        refused: sum(|it| it.refused),
        crossed_applications: sum(|it| it.crossed_applications),
        judged_by_sample: sum(|it| it.judged_by_sample),
        order_dependent: sum(|it| it.order_dependent),
        unjudged: sum(|it| it.unjudged),
        too_slow: [0, 1, 2].map(|strategy| tallies.iter().map(|it| it.too_slow[strategy]).sum()),
    };
    report(&format!("against the oracle: {tally:?}"));
    // These shares say nothing of a seed that is replayed alone.
    if tallies.len() == 1 {
        return;
    }
    assert!(
        tally.matched_anything * 4 > tally.cases,
        "too few cases match anything"
    );
    assert!(
        tally.unjudged * 10 < tally.cases,
        "the interpreter gives up on too many cases"
    );
    assert!(
        tally.judged_by_sample > 0 || tallies.len() < 40,
        "no write for many rows is judged"
    );
    // The other two send each row by itself.
    for ((strategy, too_slow), one_in) in STRATEGIES
        .into_iter()
        .zip(tally.too_slow)
        .zip([200, 50, 25])
    {
        assert!(
            too_slow * one_in < tally.cases,
            "with {strategy}, too many cases run out of time"
        );
    }
}
