//! Three queries of LSQB that count the matches of a pattern, beside DuckDB and Ladybug.

use std::collections::BTreeSet;
use std::time::Instant;

use pleach_node::{Request, Strategy};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::measure::{REPEATS, alone, median, merged, patient, verify};
use crate::plans::SOCIAL;
use crate::sheet::{self, Sheet};
use crate::{Result, programs};

const QUERIES: [&str; 3] = ["Q3", "Q6", "Q9"];
/// The counts that LSQB publishes for scale 0.1.
const PUBLISHED: [i64; 3] = [30_456, 55_607_896, 51_009_398];
/// The largest generated network that is also counted match by match, as a check.
const MAX_CHECKED_PERSONS: i64 = 2000;

/// What one query gave, and the median of its times.
struct Counted {
    seconds: f64,
    count: i64,
}

pub async fn run() -> Result {
    let Some(folder) = sheet::outside_data("lsqb/sf0.1-partial") else {
        return Ok(());
    };
    let sheets = sheet::social(&folder)?;
    let ours = measure(&sheets, Strategy::Auto, REPEATS).await?;
    let theirs = programs::rivals("counting", sheet::write(&sheets)?.path())?;
    let (duckdb, ladybug) = theirs.split_at(QUERIES.len());

    println!(
        "LSQB at scale 0.1, median ms of {REPEATS}. \
         pleach uses one thread, and the others one for each core"
    );
    println!("query   pleach   DuckDB  Ladybug  ratio to the faster");
    for (index, query) in QUERIES.into_iter().enumerate() {
        let counts = [
            ours[index].count,
            duckdb[index].numbers[0],
            ladybug[index].numbers[0],
        ];
        verify(query, counts, [PUBLISHED[index]; 3])?;
        let own_ms = ours[index].seconds * 1e3;
        let duckdb_ms = duckdb[index].seconds * 1e3;
        let ladybug_ms = ladybug[index].seconds * 1e3;
        let ratio = own_ms / duckdb_ms.min(ladybug_ms);
        println!("{query:<5} {own_ms:>8.1} {duckdb_ms:>8.1} {ladybug_ms:>8.1} {ratio:>8.2}");
    }
    Ok(())
}

/// The seconds that the three queries take on a generated network.
pub async fn generated(persons: i64) -> Result<f64> {
    let sheets = network(persons);
    let found = measure(&sheets, Strategy::Auto, 1).await?;
    if persons <= MAX_CHECKED_PERSONS {
        let one_by_one = measure(&sheets, Strategy::Paper, 1).await?;
        for (fast, slow) in found.iter().zip(one_by_one) {
            verify("counts", fast.count, slow.count)?;
        }
    }
    Ok(found.iter().map(|query| query.seconds).sum())
}

async fn measure(sheets: &[Sheet], strategy: Strategy, repeats: usize) -> Result<Vec<Counted>> {
    let application = alone(&merged(&SOCIAL))?.start().await?;
    application.run(sheet::import(sheets)).await?;
    let mut results = Vec::new();
    for query in QUERIES {
        let mut samples = Vec::new();
        let mut count = 0;
        for _ in 0..repeats {
            let start = Instant::now();
            let request = Request::call(query).strategy(strategy);
            let outcome = application.run(patient(request)).await?;
            count = outcome.rows()[0][0].to_string().parse()?;
            samples.push(start.elapsed().as_secs_f64());
        }
        results.push(Counted {
            seconds: median(samples),
            count,
        });
    }
    Ok(results)
}

/// Ten persons to a city, and ten cities to a country. Each person has about ten interests, and
/// knows about ten of the next hundred persons, so that there are triangles within a country.
fn network(persons: i64) -> Vec<Sheet> {
    let cities = persons / 10;
    let countries = persons / 100;
    let mut random = SmallRng::seed_from_u64(3);

    let mut knows = Sheet::edges("knows");
    for person in 0..persons {
        let friends: BTreeSet<i64> = (0..10)
            .map(|_| (person + random.random_range(1..100)) % persons)
            .collect();
        for friend in friends {
            knows.link(person, friend);
        }
    }
    let mut has_interest = Sheet::edges("hasInterest");
    for person in 0..persons {
        let tags: BTreeSet<i64> = (0..10).map(|_| random.random_range(0..persons)).collect();
        for tag in tags {
            has_interest.link(person, tag);
        }
    }
    let mut is_located_in = Sheet::new("isLocatedIn", ":START_ID(Person),:END_ID(City)");
    for person in 0..persons {
        is_located_in.link(person, person / 10);
    }
    let mut is_part_of = Sheet::new("isPartOf", ":START_ID(City),:END_ID(Country)");
    for city in 0..cities {
        is_part_of.link(city, city / 10);
    }
    vec![
        numbered("Person", persons),
        numbered("Tag", persons),
        numbered("City", cities),
        numbered("Country", countries),
        knows,
        has_interest,
        is_located_in,
        is_part_of,
    ]
}

/// Nodes that have nothing but an id.
fn numbered(type_name: &str, count: i64) -> Sheet {
    let mut sheet = Sheet::new(type_name, "id");
    for id in 0..count {
        sheet.add(format_args!("{id}"));
    }
    sheet
}
