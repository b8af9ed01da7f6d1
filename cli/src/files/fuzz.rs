//! Damaged files must be read or refused, and never make a reader panic. `PLEACH_SEEDS` runs more.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::{FileFormat, Reading, infer, parse, spelling};
use crate::arguments::Dialect;

const SAMPLES: [(FileFormat, &str); 4] = [
    (
        FileFormat::Csv,
        "Title\r\n\r\nid:ID;when;price;name\n1;31.12.2020 1:02 PM;1.234,5;\"a;\"\"é\"\"\"\n2;Jan 5th, 2021;−3e2;\"\"\n",
    ),
    (
        FileFormat::Jsonl,
        "{\"id\": 1, \":TYPE\": \"A\", \"tags\": [1, 2.5], \"x\": null}\n{\"from\": \"é\", \"to\": {\"a\": 1e9}}\n",
    ),
    (
        FileFormat::Graphml,
        "<?xml version='1.0' encoding='UTF-8'?><graphml><key id='k' for='node' attr.type='int'><default>1</default></key><graph><node id='a'><data key='k'>&#50;<![CDATA[é]]></data><graph><node id='b'/></graph></node><edge source='a' target='b'/><hyperedge><endpoint node='a'/></hyperedge></graph></graphml>",
    ),
    (
        FileFormat::Gxl,
        "<gxl><graph><node id='a'><type href='#A%20B'/><attr name='x'><seq><int>1</int></seq></attr></node><edge id='e' from='a' to='a'/><rel><relend target='e' role='r'/></rel></graph></gxl>",
    ),
];
const PIECES: [&str; 16] = [
    "\"",
    "\n",
    "\r",
    ",",
    ";",
    "é",
    "\u{feff}",
    "\0",
    "<",
    "&",
    "%",
    ":",
    "99999999999999999999",
    "e",
    "\u{202f}",
    "İ",
];

#[test]
fn readers_survive_damaged_files() {
    let seeds: u64 = std::env::var("PLEACH_SEEDS").map_or(200, |it| it.parse().unwrap());
    let (dialect, mut outcomes) = (Dialect::default(), [0; 2]);
    for seed in 0..seeds * 100 {
        let mut random = SmallRng::seed_from_u64(seed);
        let (format, sample) = SAMPLES[random.random_range(0..SAMPLES.len())];
        let mut bytes = sample.as_bytes().to_vec();
        for _ in 0..random.random_range(1..5) {
            let at = random.random_range(0..=bytes.len());
            let end = (at + random.random_range(0..12)).min(bytes.len());
            match random.random_range(0..8) {
                0 => bytes.insert(at, random.random()),
                1 | 2 => drop(bytes.drain(at..end)),
                3 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
                _ => {
                    drop(bytes.splice(at..at, PIECES[random.random_range(0..PIECES.len())].bytes()))
                }
            }
        }
        let read = parse(
            "file",
            bytes,
            Some(format),
            Reading {
                dialect: &dialect,
                shape: None,
                is_column: &|name| name == "when",
            },
        );
        outcomes[usize::from(read.is_ok())] += 1;
        let sheets: Vec<_> = read
            .unwrap_or_default()
            .into_iter()
            .map(|sheet| ("A_b_C".to_owned(), sheet))
            .collect();
        assert!(infer::specification("A", &sheets).starts_with("application A"));
        for ((_, sheet), value_type) in sheets
            .iter()
            .flat_map(|it| ["Int", "Decimal", "Date", "DateTime"].map(|ty| (it, ty)))
        {
            for (at, spelling) in
                spelling::settle(sheet, &vec![value_type; sheet.header.len()], &dialect)
                    .into_iter()
                    .enumerate()
            {
                sheet
                    .column(at)
                    .for_each(|cell| drop(spelling.plain(cell.1)));
            }
        }
    }
    assert!(
        outcomes.iter().all(|&count| count > seeds * 10),
        "refused and read: {outcomes:?}"
    );
}
