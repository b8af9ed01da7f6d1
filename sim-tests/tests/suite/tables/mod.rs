//! The oracle against two applications on real sockets, of which one is tables in PostgreSQL.
//!
//! Each seed makes a schema and a graph. The elements of `A0` become rows, and those of `A1` are
//! created as usual. Every call is a dry run, so the graph stays the same throughout.

mod applications;
mod sql;
mod writable;
mod writes;
use std::time::Duration;

use pleach_node::{Application, Request, Strategy};
use pleach_sim_tests::oracle::generate::Generator;
use pleach_sim_tests::oracle::graph::Graph;
use pleach_sim_tests::oracle::judge::{Call, Verdict, specifications};
use pleach_sim_tests::oracle::schema::Schema;
use pleach_sim_tests::oracle::syntax::{Clause, New, text};
use pleach_sim_tests::{each_seed, report};
use pleach_test_postgres::Server;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use applications::{Source, start};
use sql::Tables;

/// The home whose elements are rows, and the ordinary one.
const TABLES_HOME: usize = 0;
const GRAPH_HOME: usize = 1;

const DATABASE: &str = "icu";
/// A seed makes this many calls. The first are queries, and the rest write if there is any type
/// that they could write.
const CALLS: usize = 30;
const QUERIES: usize = 26;
/// `auto` is listed twice, so that it is drawn twice as often.
const STRATEGIES: [Strategy; 4] = [
    Strategy::Auto,
    Strategy::Auto,
    Strategy::Paper,
    Strategy::Naive,
];

/// What came of a call that gave no wrong answer.
#[derive(Clone, Copy, PartialEq)]
enum Case {
    AgreedOnMatches,
    AgreedOnNoMatch,
    /// The oracle gave up, or the answer depends on the order of many rows.
    Unjudged,
    /// Some orders of a search list very many paths.
    TooSlow,
}

#[test]
fn a_home_of_tables_agrees_with_the_naive_interpreter() {
    let Some(server) = Server::start("the oracle over tables", "fsync = off") else {
        return;
    };
    // This locale sorts text differently from pleach, which must not show in any answer.
    let create_database = format!(
        "CREATE DATABASE {DATABASE} TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'"
    );
    server.sql("postgres", &create_database);
    server.sql(
        DATABASE,
        "CREATE TYPE colour AS ENUM ('RED', 'GREEN', 'BLUE')",
    );

    let runs = each_seed(24, |seed| {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).enable_all().build().unwrap();
        runtime.block_on(try_seed(&server, seed))
    });

    let count = |case| runs.iter().flatten().filter(|it| **it == case).count();
    let matched = count(Case::AgreedOnMatches);
    let judged = matched + count(Case::AgreedOnNoMatch);
    let unjudged = count(Case::Unjudged);
    let too_slow = count(Case::TooSlow);
    report(&format!(
        "against the oracle, over tables: {judged} cases, {matched} matched anything, \
         {unjudged} unjudged, {too_slow} too slow"
    ));
    assert!(judged > 25 * runs.len(), "too few cases are judged");
    assert!(matched * 4 > judged, "too few cases match anything");
    assert!(too_slow * 50 < judged, "too many cases run out of time");
}

async fn try_seed(server: &Server, seed: u64) -> Vec<Case> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut schema = Schema::over_tables(&mut rng).and_routines(&mut rng);
    schema.constraints.clear();
    let mut generator = Generator::new(&schema, &mut rng);
    let (setup, graph) = generator.graph();
    let [Clause::Create(elements)] = &setup.clauses[..] else {
        panic!("a graph is made by one CREATE")
    };

    let tables = Tables::new(&schema, elements, seed);
    server.sql(DATABASE, &tables.script);
    let specifications = specifications(&schema, &[]);
    let source = Source {
        url: server.url(DATABASE),
        mappings: tables.mappings,
        is_writable: false,
    };
    let applications = start(&specifications, &[source]).await;
    let create_the_rest = Request::statement(creation_at_graph_home(&schema, elements));
    applications[GRAPH_HOME].run(create_the_rest).await.unwrap();

    let trial = Trial {
        seed,
        schema: &schema,
        graph,
        specifications,
        applications,
    };
    let can_write = schema.types.iter().any(|ty| ty.home == GRAPH_HOME);
    let mut cases = Vec::new();
    for number in 0..CALLS {
        let call = if number < QUERIES || !can_write {
            generator.query()
        } else {
            generator.update()
        };
        cases.push(trial.judge(&call, generator.rng).await);
    }
    for application in trial.applications {
        application.stop().await;
    }
    cases
}

/// The running applications of one seed, with what the oracle knows of them.
struct Trial<'a> {
    seed: u64,
    schema: &'a Schema,
    graph: Graph,
    specifications: Vec<(String, String)>,
    applications: Vec<Application>,
}

impl Trial<'_> {
    /// Runs the call under a random strategy, and panics if its answer is not a legal one.
    async fn judge(&self, call: &Call, rng: &mut SmallRng) -> Case {
        let verdict = call.verdict(self.schema, &self.graph);
        let (Verdict::All(legal) | Verdict::Sampled(legal)) = verdict else {
            return Case::Unjudged;
        };
        let strategy = STRATEGIES[rng.random_range(0..STRATEGIES.len())];
        let request = call.request().strategy(strategy).dry_run(true);
        let caller = &self.applications[call.caller];

        let result = caller
            .run(request.clone().timeout(Duration::from_secs(5)))
            .await;
        if result
            .as_ref()
            .is_err_and(|error| error.code() == "timeout")
        {
            return Case::TooSlow;
        }

        let answer = call.answer(&result);
        if !legal
            .iter()
            .any(|(legal, _)| answer.as_ref() == Some(legal))
        {
            let (expected, _) = &legal[0];
            let mismatch = format!("got {answer:?} {:?}\nlegal {expected:?}", result.err());
            panic!("{}", self.describe_failure(call, request, &mismatch).await);
        }
        if call.has_match(self.schema, &self.graph) {
            Case::AgreedOnMatches
        } else {
            Case::AgreedOnNoMatch
        }
    }

    async fn describe_failure(&self, call: &Call, request: Request, mismatch: &str) -> String {
        let plan = match self.applications[call.caller].explain(request).await {
            Ok(plan) => plan.to_string(),
            Err(_) => String::new(),
        };
        let plan = plan.rsplit("Who does what").next().unwrap();
        let texts: String = self
            .specifications
            .iter()
            .map(|(_, text)| text.as_str())
            .collect();
        format!(
            "PLEACH_SEED={} at {}: {}\n{mismatch}\n{texts}\n{plan}",
            self.seed,
            call.app(),
            call.text()
        )
    }
}

/// The statement that creates the elements that are not rows. It first finds the rows that are ends
/// of their edges.
fn creation_at_graph_home(schema: &Schema, elements: &[New]) -> String {
    let is_row = |element: &New| schema.types[element.ty].home == TABLES_HOME;
    let (rows, own): (Vec<New>, Vec<New>) = elements.iter().cloned().partition(is_row);
    if own.is_empty() {
        return "RETURN 1".into();
    }

    let ends: Vec<&String> = own.iter().flat_map(|it| it.ends.iter().flatten()).collect();
    let mut statement = String::new();
    for row in rows.iter().filter(|row| ends.contains(&&row.var)) {
        let pattern = format!("{}:T{} {{id: {}}}", row.var, row.ty, id_of(&row.var));
        if row.ends.is_some() {
            statement += &format!("MATCH ()-[{pattern}]->() ");
        } else {
            statement += &format!("MATCH ({pattern}) ");
        }
    }
    statement + &text(&[Clause::Create(own)])
}

/// The generator names each element's variable by one letter and the element's `id`.
fn id_of(variable: &str) -> &str {
    &variable[1..]
}
