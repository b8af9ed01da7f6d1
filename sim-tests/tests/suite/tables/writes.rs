//! The oracle against applications of writable tables, beside one of a graph.
//!
//! Each seed creates a graph through pleach, and then makes a series of calls: queries, statements
//! that write, rules and programs. Each gets a dry run under one strategy, and commits under
//! another.

use std::collections::BTreeSet;
use std::time::Duration;

use pleach_node::{Application, Error, Request};
use pleach_sim_tests::cluster::show;
use pleach_sim_tests::oracle::generate::Generator;
use pleach_sim_tests::oracle::graph::Graph;
use pleach_sim_tests::oracle::judge::{Answer, Call, Verdict, specifications};
use pleach_sim_tests::oracle::schema::Schema;
use pleach_sim_tests::{each_seed, report};
use pleach_test_postgres::Server;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::STRATEGIES;
use super::applications::{Source, start};
use super::writable::WritableTables;

const SEEDS: u64 = 12;
const CALLS: usize = 24;
const DATABASES: [&str; 2] = ["first", "second"];

/// Parts of the refusals of what a graph can do and tables cannot.
const BEYOND_TABLES: [&str; 4] = [
    "its row has room for one",
    "would get a new id",
    "cannot be retyped",
    "its tables cannot hold the change",
];

#[derive(Clone, Copy, PartialEq)]
enum Case {
    ChangedTheGraph,
    Agreed,
    /// The oracle gave up, the end depends on the order of many rows, or the call took too long.
    Unjudged,
    BeyondTables,
}

#[test]
fn one_home_of_writable_tables_agrees_with_the_naive_interpreter() {
    // One database needs no prepared transactions.
    agree(1, "fsync = off");
}

#[test]
fn two_homes_of_writable_tables_agree_with_the_naive_interpreter() {
    agree(2, "fsync = off\nmax_prepared_transactions = 16");
}

fn agree(homes: usize, settings: &str) {
    let Some(server) = Server::start("the oracle over writable tables", settings) else {
        return;
    };
    for database in &DATABASES[..homes] {
        server.sql("postgres", &format!("CREATE DATABASE {database}"));
    }
    let runs = each_seed(SEEDS, |seed| {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).enable_all().build().unwrap();
        runtime.block_on(try_seed(&server, homes, seed))
    });
    assert_eq!(
        server.sql("postgres", "SELECT count(*) FROM pg_prepared_xacts"),
        "0"
    );

    let count = |case| runs.iter().flatten().filter(|it| **it == case).count();
    let changed = count(Case::ChangedTheGraph);
    let judged = changed + count(Case::Agreed);
    let unjudged = count(Case::Unjudged);
    let beyond = count(Case::BeyondTables);
    report(&format!(
        "against the oracle, with {homes} of writable tables: {judged} cases, {changed} changed \
         the graph, {unjudged} unjudged, {beyond} beyond tables"
    ));
    if runs.len() > 1 {
        assert!(changed * 10 > judged, "too few cases change anything");
        assert!(unjudged * 5 < judged, "too many cases are unjudged");
        assert!(beyond * 20 < judged, "tables refuse too many cases");
    }
}

async fn try_seed(server: &Server, homes: usize, seed: u64) -> Vec<Case> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut schema = Schema::over_writable_tables(homes, &mut rng).and_routines(&mut rng);
    schema.constraints.retain(|it| it.home >= homes);
    let mut generator = Generator::new(&schema, &mut rng);
    let mut routines = Vec::new();
    for number in 0..3 {
        routines.push(generator.rule(&format!("R{number}")));
        routines.push(generator.program(&format!("G{number}")));
    }

    let mut sources = Vec::new();
    for (home, database) in DATABASES[..homes].iter().enumerate() {
        let tables = WritableTables::new(&schema, home, seed);
        server.sql(database, &tables.script);
        // Seeds run side by side under the same names, so each has its own table of markers.
        let options = format!("options=-csearch_path%3Ds{seed}_{home}");
        let url = server.url(database);
        let separator = if url.contains('?') { '&' } else { '?' };
        sources.push(Source {
            url: format!("{url}{separator}{options}"),
            mappings: tables.mappings,
            is_writable: true,
        });
    }
    let specifications = specifications(&schema, &routines);
    let mut trial = Trial {
        seed,
        schema: &schema,
        applications: start(&specifications, &sources).await,
        graphs: BTreeSet::from([Graph::default()]),
    };

    let (creation, _) = generator.graph();
    let mut cases = vec![trial.check(&creation, generator.rng).await];
    assert!(
        cases[0] != Case::BeyondTables,
        "PLEACH_SEED={seed}: {}",
        creation.text()
    );
    for round in 0..CALLS {
        let call = match round % 4 {
            0 if round < CALLS / 2 => generator.query(),
            0 | 1 => generator.update(),
            _ => {
                let routine = routines.choose(generator.rng).unwrap();
                generator.with_arguments(routine, trial.graphs.first().unwrap())
            }
        };
        cases.push(trial.check(&call, generator.rng).await);
    }
    for application in trial.applications {
        application.stop().await;
    }
    cases
}

struct Trial<'a> {
    seed: u64,
    schema: &'a Schema,
    applications: Vec<Application>,
    /// Those that the applications may hold. They differ only in what no description tells apart.
    graphs: BTreeSet<Graph>,
}

impl Trial<'_> {
    async fn check(&mut self, call: &Call, rng: &mut SmallRng) -> Case {
        let mut legal = Vec::new();
        for graph in &self.graphs {
            match call.verdict(self.schema, graph) {
                Verdict::All(outcomes) | Verdict::Sampled(outcomes) => legal.extend(outcomes),
                Verdict::DependsOnOrder(_) | Verdict::Unknown => return Case::Unjudged,
            }
        }

        let before = self.graphs.first().unwrap().lines();
        for is_dry_run in [true, false] {
            let strategy = *STRATEGIES.choose(rng).unwrap();
            let request = call.request().strategy(strategy).dry_run(is_dry_run);
            let caller = &self.applications[call.caller];
            let result = caller
                .run(request.clone().timeout(Duration::from_secs(5)))
                .await;
            if let Some(case) = result.as_ref().err().and_then(excuse) {
                assert_eq!(self.lines().await, before, "PLEACH_SEED={}", self.seed);
                return case;
            }

            let answer = call.answer(&result);
            let mut lines = before.clone();
            if call.writes() {
                lines = self.lines().await;
            }
            let fits = |(legal, graph): &&(Answer, Graph)| {
                answer.as_ref() == Some(legal)
                    && lines
                        == if is_dry_run {
                            before.clone()
                        } else {
                            graph.lines()
                        }
            };
            let graphs: BTreeSet<Graph> =
                legal.iter().filter(fits).map(|it| it.1.clone()).collect();
            if graphs.is_empty() {
                let (expected, graph) = &legal[0];
                let plan = caller
                    .explain(request)
                    .await
                    .map(|it| it.to_string())
                    .unwrap_or_default();
                panic!(
                    "PLEACH_SEED={} at {} with {strategy}, dry run {is_dry_run}: {} {:?}\n\
                     got {answer:?} {:?} {:?}\nlegal {expected:?} {:?}\n{}\n{}",
                    self.seed,
                    call.app(),
                    call.text(),
                    call.arguments,
                    result.err().map(|it| it.to_string()),
                    changes(&before, &lines),
                    changes(&before, &graph.lines()),
                    (0..self.schema.homes)
                        .map(|it| self.schema.specification(it))
                        .collect::<String>(),
                    plan.rsplit("Who does what").next().unwrap(),
                );
            }
            if !is_dry_run {
                self.graphs = graphs;
            }
        }
        if self.graphs.first().unwrap().lines() == before {
            Case::Agreed
        } else {
            Case::ChangedTheGraph
        }
    }

    /// What the applications hold, in the form of [`Graph::lines`].
    async fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for application in &self.applications {
            for statement in ["MATCH (x) RETURN x", "MATCH (a)-[x]->(b) RETURN x, a, b"] {
                let outcome = application.run(Request::statement(statement)).await;
                let outcome =
                    outcome.unwrap_or_else(|it| panic!("PLEACH_SEED={}: {it}", self.seed));
                lines.extend(outcome.rows().chunks(1).map(show));
            }
        }
        lines.sort();
        lines
    }
}

/// Why a call that has failed is not judged, if it is not.
fn excuse(error: &Error) -> Option<Case> {
    let message = error.to_string();
    if BEYOND_TABLES.iter().any(|it| message.contains(it)) {
        return Some(Case::BeyondTables);
    }
    (error.code() == "timeout" && !message.contains("conflicts")).then_some(Case::Unjudged)
}

/// The lines that were added, and those that were removed.
fn changes<'a>(before: &'a [String], after: &'a [String]) -> [Vec<&'a String>; 2] {
    let added = after.iter().filter(|it| !before.contains(it));
    let removed = before.iter().filter(|it| !after.contains(it));
    [added.collect(), removed.collect()]
}
