//! Damaged files must be read or refused, and never make a reader panic. `PLEACH_SEEDS` runs more.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::infer::{self, NamedSheet};
use super::{Dialect, FileFormat, Reading, Sheet, parse, spelling};

const SAMPLES: [(FileFormat, &str); 4] = [
    (
        FileFormat::Csv,
        "Title\r\n\r\nid:ID;when;price;name\n\
         1;31.12.2020 1:02 PM;1.234,5;\"a;\"\"é\"\"\"\n\
         2;Jan 5th, 2021;−3e2;\"\"\n",
    ),
    (
        FileFormat::Jsonl,
        "{\"id\": 1, \":TYPE\": \"A\", \"tags\": [1, 2.5], \"x\": null}\n\
         {\"from\": \"é\", \"to\": {\"a\": 1e9}}\n",
    ),
    (
        FileFormat::Graphml,
        "<?xml version='1.0' encoding='UTF-8'?><graphml>\
         <key id='k' for='node' attr.type='int'><default>1</default></key><graph>\
         <node id='a'><data key='k'>&#50;<![CDATA[é]]></data><graph><node id='b'/></graph></node>\
         <edge source='a' target='b'/><hyperedge><endpoint node='a'/></hyperedge>\
         </graph></graphml>",
    ),
    (
        FileFormat::Gxl,
        "<gxl><graph>\
         <node id='a'><type href='#A%20B'/><attr name='x'><seq><int>1</int></seq></attr></node>\
         <edge id='e' from='a' to='a'/><rel><relend target='e' role='r'/></rel></graph></gxl>",
    ),
];

/// What is put into a sample at random places.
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

fn damage(bytes: &mut Vec<u8>, random: &mut SmallRng) {
    let start = random.random_range(0..=bytes.len());
    let end = (start + random.random_range(0..12)).min(bytes.len());
    let (replaced, new) = match random.random_range(0..8) {
        0 => (start..start, vec![random.random()]),
        1 | 2 => (start..end, Vec::new()),
        3 => (start..start, bytes[start..end].to_vec()),
        _ => (
            start..start,
            PIECES[random.random_range(0..PIECES.len())].into(),
        ),
    };
    bytes.splice(replaced, new);
}

/// Reads every cell as each type that is rewritten.
fn normalize_all_cells(sheet: &Sheet) {
    for value_type in ["Int", "Decimal", "Date", "DateTime"] {
        let types = vec![value_type; sheet.header.len()];
        let spellings = spelling::settle(sheet, &types, &Dialect::default());
        for (column, spelling) in spellings.into_iter().enumerate() {
            for (_, cell) in sheet.column(column) {
                let _ = spelling.normalize(cell);
            }
        }
    }
}

#[test]
fn readers_survive_damaged_files() {
    let seeds: u64 = std::env::var("PLEACH_SEEDS").map_or(200, |it| it.parse().unwrap());
    let reading = Reading {
        dialect: &Dialect::default(),
        shape: None,
        is_column: &|name| name == "when",
    };
    let mut refused = 0;
    let mut read = 0;
    for seed in 0..seeds * 100 {
        let mut random = SmallRng::seed_from_u64(seed);
        let (format, sample) = SAMPLES[random.random_range(0..SAMPLES.len())];
        let mut bytes = sample.as_bytes().to_vec();
        for _ in 0..random.random_range(1..5) {
            damage(&mut bytes, &mut random);
        }
        let Ok(sheets) = parse("file", bytes, Some(format), reading, &|_| {}) else {
            refused += 1;
            continue;
        };
        read += 1;
        let mut named = Vec::new();
        for sheet in sheets {
            normalize_all_cells(&sheet);
            named.push(NamedSheet {
                stem: "A_b_C".to_owned(),
                sheet,
            });
        }
        assert!(infer::specification("A", &named).starts_with("application A"));
    }
    // If nearly all files ended one way, the other would hardly be tested.
    assert!(
        refused.min(read) > seeds * 10,
        "{refused} refused, and {read} read"
    );
}
