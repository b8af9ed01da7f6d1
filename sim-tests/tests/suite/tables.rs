//! The naive interpreter against two applications on real sockets, of which one is tables in
//! PostgreSQL.

use std::collections::BTreeMap;
use std::net::UdpSocket;
use std::time::Duration;

use pleach_node::{Application, Identity, Member, Peer, Request, Strategy, System, TableMapping};
use pleach_sim_tests::oracle::generate::Generator;
use pleach_sim_tests::oracle::graph::{ATTRIBUTES, Graph};
use pleach_sim_tests::oracle::judge::{Call, Verdict, specifications};
use pleach_sim_tests::oracle::schema::Schema;
use pleach_sim_tests::oracle::syntax::{Clause, Expr, New, Val, joined, text};
use pleach_sim_tests::{each_seed, report};
use pleach_test_postgres::Server;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

const STRATEGIES: [Strategy; 4] = [
    Strategy::Auto,
    Strategy::Auto,
    Strategy::Paper,
    Strategy::Naive,
];

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn sql_literal(value: &Expr) -> String {
    match value {
        Expr::Bare(Val::List(items)) => format!("'{{{}}}'", joined(items, ",")),
        other => other.to_string(),
    }
}

/// The script that makes the tables of `A0`, and their mapping. Rows are told apart by a number or
/// by a text. Edges have no primary key, unless the other application can refer to them.
fn tables(
    schema: &Schema,
    elements: &[New],
    seed: u64,
) -> (String, BTreeMap<String, TableMapping>) {
    let (home, has_text_keys) = (format!("seed {seed}; --"), seed % 3 == 1);
    let (mut script, mut mapping) = (format!("CREATE SCHEMA {};", quoted(&home)), BTreeMap::new());
    for (number, ty) in schema
        .types
        .iter()
        .enumerate()
        .filter(|it| it.1.home == 0 && !it.1.is_abstract)
    {
        let name =
            [format!("select \"{number}\" $1"), format!("Ünï.{number}'s")][number % 2].clone();
        let (table, key) = (
            format!("{}.{}", quoted(&home), quoted(&name)),
            if has_text_keys { "text" } else { "int8" },
        );
        let is_referred_to = schema
            .types
            .iter()
            .flat_map(|it| it.ends.iter().flatten())
            .any(|end| schema.is_any(number, end));
        let primary = if ty.ends.is_none() || is_referred_to {
            "PRIMARY KEY"
        } else {
            ""
        };
        let text = ["text", "varchar(9) COLLATE \"de-x-icu\""][number / 2 % 2];
        let others = [
            "b bool, f float8, m numeric(12, 2), t date, w timestamptz, c colour, l int8[]",
            "b bool, f float4, m numeric, t date, w timestamp, c text, l int4[]",
        ][(seed as usize + number) % 2];
        script += &format!(
            "CREATE TABLE {table} (\"row\" {key} {primary}, id int2, \"N\" int4, \"order\" {text}, o int8, {others}, \"from\" {key}, \"to\" {key});"
        );
        for element in elements.iter().filter(|it| it.ty == number) {
            let row = |var: &String| {
                if has_text_keys {
                    format!("'{var}'")
                } else {
                    var[1..].to_owned()
                }
            };
            let value = |name| {
                element
                    .attributes
                    .iter()
                    .find(|it| it.0 == name)
                    .map_or("NULL".into(), |it| sql_literal(&it.1))
            };
            let cells = [row(&element.var)].into_iter().chain(ATTRIBUTES.map(value));
            let cells: Vec<String> = cells
                .chain(element.ends.iter().flatten().map(row))
                .collect();
            script += &format!("INSERT INTO {table} VALUES ({});", cells.join(", "));
        }
        let end = |name: &str| ty.ends.as_ref().map(|_| name.to_owned());
        let given = TableMapping {
            table: Some(name),
            schema: Some(home.clone()),
            columns: [("s".into(), "order".into())].into(),
            key: (!primary.is_empty()).then(|| "row".into()),
            from: end("from"),
            to: end("to"),
        };
        mapping.insert(format!("T{number}"), given);
        script += &format!("ANALYZE {table};");
    }
    (script, mapping)
}

/// The statement that makes the elements of `A1`.
fn creation(schema: &Schema, elements: &[New]) -> String {
    let (rows, own): (Vec<New>, Vec<New>) = elements
        .iter()
        .cloned()
        .partition(|it| schema.types[it.ty].home == 0);
    let find = |it: &New| match format!("{}:T{} {{id: {}}}", it.var, it.ty, &it.var[1..]) {
        inner if it.ends.is_some() => format!("MATCH ()-[{inner}]->() "),
        inner => format!("MATCH ({inner}) "),
    };
    let is_an_end = |row: &&New| {
        own.iter()
            .flat_map(|it| it.ends.iter().flatten())
            .any(|end| *end == row.var)
    };
    let search: String = rows.iter().filter(is_an_end).map(find).collect();
    if own.is_empty() {
        "RETURN 1".into()
    } else {
        search + &text(&[Clause::Create(own)])
    }
}

async fn start(
    texts: &[(String, String)],
    url: &str,
    mapping: BTreeMap<String, TableMapping>,
) -> Vec<Application> {
    let member = |at: usize| Member::new(&texts[at].0, &texts[at].0, &texts[at].1);
    let (system, mut all) = (
        System::new()
            .member(member(0).read_only())
            .member(member(1)),
        Vec::new(),
    );
    let (sockets, identity) = (
        [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap()),
        |at| Identity::from_seed([at as u8; 32]),
    );
    let addresses = [0, 1].map(|at| sockets[at].local_addr().unwrap().to_string());
    for (at, socket) in sockets.into_iter().enumerate() {
        let peer = Peer::new(
            &texts[1 - at].0,
            &addresses[1 - at],
            identity(1 - at).public_key(),
        );
        let builder = Application::builder(system.check(&texts[at].0).unwrap())
            .identity(identity(at))
            .socket(socket)
            .peer(peer);
        all.push(
            if at == 0 {
                builder.source(url, mapping.clone())
            } else {
                builder
            }
            .start()
            .await
            .unwrap(),
        );
    }
    all
}

#[derive(Debug, Default)]
struct Tally {
    cases: u32,
    matched_anything: u32,
    /// The interpreter gave up, or the answer depends on the order of many rows.
    unjudged: u32,
    too_slow: u32,
}

async fn try_seed(server: &Server, seed: u64) -> Tally {
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut schema = Schema::over_tables(&mut rng).and_routines(&mut rng);
    schema.constraints.clear();
    let mut generator = Generator::new(&schema, &mut rng);
    let (Call { clauses, .. }, graph): (_, Graph) = generator.graph();
    let [Clause::Create(elements)] = &clauses[..] else {
        unreachable!()
    };
    let ((script, mapping), texts) = (
        tables(&schema, elements, seed),
        specifications(&schema, &[]),
    );
    server.sql("icu", &script);
    let applications = start(&texts, &server.url("icu"), mapping).await;
    let mut tally = Tally::default();
    applications[1]
        .run(Request::statement(creation(&schema, elements)))
        .await
        .unwrap();
    for round in 0..30 {
        let can_write = schema.types.iter().any(|it| it.home == 1);
        let call = if round < 26 || !can_write {
            generator.query()
        } else {
            generator.update()
        };
        let (Verdict::All(legal) | Verdict::Sampled(legal)) = call.verdict(&schema, &graph) else {
            tally.unjudged += 1;
            continue;
        };
        let request = call
            .request()
            .strategy(STRATEGIES[generator.rng.random_range(0..4)])
            .dry_run(true);
        let result = applications[call.caller]
            .run(request.clone().timeout(Duration::from_secs(5)))
            .await;
        // Some orders list very many paths.
        if result
            .as_ref()
            .is_err_and(|error| error.code() == "timeout")
        {
            tally.too_slow += 1;
            continue;
        }
        let (answer, error) = (call.answer(&result), result.err());
        if !legal.iter().any(|it| Some(&it.0) == answer.as_ref()) {
            let plan = applications[call.caller]
                .explain(request)
                .await
                .map(|it| it.to_string())
                .unwrap_or_default();
            let (plan, legal) = (plan.rsplit("Who does what").next().unwrap(), &legal[0].0);
            panic!(
                "PLEACH_SEED={seed} at {}: {}\ngot {answer:?} {error:?}\nlegal {legal:?}\n{}\n{plan}",
                call.app(),
                call.text(),
                texts.iter().map(|text| &*text.1).collect::<String>()
            );
        }
        tally.cases += 1;
        tally.matched_anything += u32::from(call.has_match(&schema, &graph));
    }
    for application in applications {
        application.stop().await;
    }
    tally
}

#[test]
fn a_home_of_tables_agrees_with_the_naive_interpreter() {
    let Some(server) = Server::start("the oracle over tables", "fsync = off") else {
        return;
    };
    server.sql(
        "postgres",
        "CREATE DATABASE icu TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'",
    );
    server.sql("icu", "CREATE TYPE colour AS ENUM ('RED', 'GREEN', 'BLUE')");
    let tallies = each_seed(24, |seed| {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        runtime.block_on(try_seed(&server, seed))
    });
    let sum = |count: fn(&Tally) -> u32| tallies.iter().map(count).sum();
    let tally = Tally {
        cases: sum(|it| it.cases),
        matched_anything: sum(|it| it.matched_anything),
        unjudged: sum(|it| it.unjudged),
        too_slow: sum(|it| it.too_slow),
    };
    report(&format!("against the oracle, over tables: {tally:?}"));
    assert!(
        tally.cases as usize > 25 * tallies.len(),
        "too few cases are judged"
    );
    assert!(
        tally.matched_anything * 4 > tally.cases,
        "too few cases match anything"
    );
    assert!(
        tally.too_slow * 50 < tally.cases,
        "too many cases run out of time"
    );
}
