//! The books, authors and customers of Trade.

use std::collections::BTreeSet;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::sheet::Sheet;

pub const TEXTS: [(&str, &str); 2] = [
    (
        "Publisher",
        include_str!("../../../cli/starter/publisher.pleach"),
    ),
    ("Shop", include_str!("../../../cli/starter/shop.pleach")),
];
pub const CUSTOMERS: usize = 50_000;
const BOOKS: usize = 100_000;
const AUTHORS: usize = 10_000;

pub struct Trade {
    /// `Author`, `Book`, `hasWritten`, `Customer`, `wishes` and `likes`.
    pub sheets: Vec<Sheet>,
    /// For each customer, ten books in the order of their ids.
    pub wishes: Vec<Vec<usize>>,
}

impl Trade {
    /// Every customer wishes book 0, so that all can buy it.
    pub fn with_a_hot_book() -> Self {
        Self::new(1, 1.0, Some(0))
    }

    /// A tenth of the size. With skew, a few books, authors and numbers of sellings take the larger
    /// part.
    pub fn small(is_skewed: bool) -> Self {
        Self::new(10, if is_skewed { 4.0 } else { 1.0 }, None)
    }

    fn new(divisor: usize, skew: f64, hot: Option<usize>) -> Self {
        let mut random = SmallRng::seed_from_u64(1);
        let mut pick = |count: usize| (random.random::<f64>().powf(skew) * count as f64) as usize;
        let [customers, books, authors] = [CUSTOMERS, BOOKS, AUTHORS].map(|count| count / divisor);
        let headers = [
            ("Author", "id,name"),
            ("Book", "id,title,sellings"),
            ("hasWritten", "from,to"),
            ("Customer", "id,name"),
            ("wishes", "from,to"),
            ("likes", "from,to"),
        ];
        let (mut sheets, mut wishes) = (
            headers.map(|(name, header)| Sheet::new(name, header)),
            Vec::new(),
        );
        (0..authors).for_each(|id| sheets[0].add(format_args!("{id},Author {id}")));
        for id in 0..books {
            sheets[1].add(format_args!("{id},Book {id},{}", pick(200)));
            sheets[2].add(format_args!("{},{id}", pick(authors)));
        }
        for id in 0..customers {
            sheets[3].add(format_args!("{id},Customer {id}"));
            for (sheet, count, among, first) in [(4, 10, books, hot), (5, 4, authors, None)] {
                let mut chosen: BTreeSet<usize> = first.into_iter().collect();
                while chosen.len() < count {
                    chosen.insert(pick(among));
                }
                chosen
                    .iter()
                    .for_each(|target| sheets[sheet].add(format_args!("{id},{target}")));
                wishes.extend((sheet == 4).then(|| Vec::from_iter(chosen)));
            }
        }
        Self {
            sheets: sheets.into(),
            wishes,
        }
    }
}
