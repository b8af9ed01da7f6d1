//! Three queries of LSQB, beside DuckDB and Ladybug.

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
const PUBLISHED: [i64; 3] = [30_456, 55_607_896, 51_009_398];

/// The median seconds of each query, and its count.
async fn measure(sheets: &[Sheet], strategy: Strategy, repeats: usize) -> Result<Vec<(f64, i64)>> {
    let (application, mut all) = (alone(&merged(&SOCIAL))?.start().await?, Vec::new());
    application
        .run(patient(Request::import(
            sheets.iter().map(Sheet::table).collect(),
        )))
        .await?;
    for query in QUERIES {
        let (mut samples, mut count) = (Vec::new(), 0);
        for _ in 0..repeats {
            let start = Instant::now();
            count = application
                .run(patient(Request::call(query).strategy(strategy)))
                .await?
                .rows()[0][0]
                .to_string()
                .parse()?;
            samples.push(start.elapsed().as_secs_f64());
        }
        all.push((median(samples), count));
    }
    Ok(all)
}

pub async fn run() -> Result {
    let Some(folder) = sheet::outside_data("lsqb/sf0.1-partial") else {
        return Ok(());
    };
    let sheets = sheet::social(&folder)?;
    let (ours, theirs) = (
        measure(&sheets, Strategy::Auto, REPEATS).await?,
        programs::rivals("counting", sheet::write(&sheets)?.path())?,
    );
    println!(
        "LSQB at scale 0.1, median ms of {REPEATS}. pleach uses one thread, and the others one for each core"
    );
    println!("query   pleach   DuckDB  Ladybug  ratio to the faster");
    for (at, query) in QUERIES.into_iter().enumerate() {
        verify(
            query,
            [ours[at].1, theirs[at].1[0], theirs[at + 3].1[0]],
            [PUBLISHED[at]; 3],
        )?;
        let [own, duck, bug] = [ours[at].0, theirs[at].0, theirs[at + 3].0].map(|it| it * 1e3);
        println!(
            "{query:<5} {own:>8.1} {duck:>8.1} {bug:>8.1} {:>8.2}",
            own / duck.min(bug)
        );
    }
    Ok(())
}

/// The three on a generated network. A small one is checked against plans that count match by
/// match.
pub async fn generated(persons: i64) -> Result<f64> {
    let mut sheets: Vec<Sheet> = ["Person", "Tag", "City", "Country"]
        .map(|name| Sheet::new(name, "id"))
        .into();
    for (sheet, count) in sheets
        .iter_mut()
        .zip([persons, persons, persons / 10, persons / 100])
    {
        (0..count).for_each(|id| sheet.add(format_args!("{id}")));
    }
    let mut random = SmallRng::seed_from_u64(3);
    let mut edges =
        |name,
         header,
         sources: i64,
         targets: &mut dyn FnMut(i64, &mut SmallRng) -> BTreeSet<i64>| {
            let mut sheet = Sheet::new(name, header);
            (0..sources).for_each(|id| {
                targets(id, &mut random)
                    .iter()
                    .for_each(|to| sheet.add(format_args!("{id},{to}")))
            });
            sheets.push(sheet);
        };
    edges("knows", "from,to", persons, &mut |id, random| {
        (0..10)
            .map(|_| (id + random.random_range(1..100)) % persons)
            .collect()
    });
    edges("hasInterest", "from,to", persons, &mut |_, random| {
        (0..10).map(|_| random.random_range(0..persons)).collect()
    });
    edges(
        "isLocatedIn",
        ":START_ID(Person),:END_ID(City)",
        persons,
        &mut |id, _| [id / 10].into(),
    );
    edges(
        "isPartOf",
        ":START_ID(City),:END_ID(Country)",
        persons / 10,
        &mut |id, _| [id / 10].into(),
    );
    let found = measure(&sheets, Strategy::Auto, 1).await?;
    if persons <= 2000 {
        let counts = |all: &[(f64, i64)]| all.iter().map(|it| it.1).collect::<Vec<_>>();
        verify(
            "counts",
            counts(&found),
            counts(&measure(&sheets, Strategy::Paper, 1).await?),
        )?;
    }
    Ok(found.iter().map(|it| it.0).sum())
}
