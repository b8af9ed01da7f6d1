//! The books, authors and customers of Trade. They are the same in every run.

use std::collections::BTreeSet;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::measure::Specification;
use crate::sheet::Sheet;

pub const PUBLISHER: Specification = Specification {
    name: "Publisher",
    text: include_str!("../../../cli/starter/publisher.pleach"),
};
pub const SHOP: Specification = Specification {
    name: "Shop",
    text: include_str!("../../../cli/starter/shop.pleach"),
};
pub const APPLICATIONS: [Specification; 2] = [PUBLISHER, SHOP];

pub const CUSTOMERS: usize = 50_000;
const BOOKS: usize = 100_000;
const AUTHORS: usize = 10_000;
const WISHES_PER_CUSTOMER: usize = 10;
const LIKES_PER_CUSTOMER: usize = 4;

pub struct Trade {
    /// `Author`, `Book`, `hasWritten`, `Customer`, `wishes` and `likes`.
    pub sheets: Vec<Sheet>,
    /// For each customer, the wished books in the order of their ids.
    pub wishes: Vec<Vec<usize>>,
}

impl Trade {
    /// The full size. Every customer wishes book 0, so that all can buy it.
    pub fn with_a_hot_book() -> Self {
        Self::generate(1, Picker::new(1.0), Some(0))
    }

    /// A tenth of the size.
    pub fn small_uniform() -> Self {
        Self::generate(10, Picker::new(1.0), None)
    }

    /// A tenth of the size, in which a few books, authors and numbers of sellings are most common.
    pub fn small_skewed() -> Self {
        Self::generate(10, Picker::new(4.0), None)
    }

    /// `Author`, `Book` and `hasWritten`.
    pub fn publisher_sheets(&self) -> &[Sheet] {
        &self.sheets[..3]
    }

    /// `wishes` and `likes`.
    pub fn shop_edge_sheets(&self) -> &[Sheet] {
        &self.sheets[4..]
    }

    fn generate(divisor: usize, mut picker: Picker, hot_book: Option<usize>) -> Self {
        let author_count = AUTHORS / divisor;
        let book_count = BOOKS / divisor;

        let mut authors = Sheet::new("Author", "id,name");
        for id in 0..author_count {
            authors.add(format_args!("{id},Author {id}"));
        }

        let mut books = Sheet::new("Book", "id,title,sellings");
        let mut has_written = Sheet::edges("hasWritten");
        for id in 0..book_count {
            let sellings = picker.below(200);
            books.add(format_args!("{id},Book {id},{sellings}"));
            has_written.link(picker.below(author_count), id);
        }

        let mut customers = Sheet::new("Customer", "id,name");
        let mut wish_edges = Sheet::edges("wishes");
        let mut like_edges = Sheet::edges("likes");
        let mut wishes = Vec::new();
        for id in 0..CUSTOMERS / divisor {
            customers.add(format_args!("{id},Customer {id}"));
            let wished = picker.distinct(WISHES_PER_CUSTOMER, book_count, hot_book);
            for book in &wished {
                wish_edges.link(id, book);
            }
            wishes.push(wished);
            for author in picker.distinct(LIKES_PER_CUSTOMER, author_count, None) {
                like_edges.link(id, author);
            }
        }
        let sheets = vec![
            authors,
            books,
            has_written,
            customers,
            wish_edges,
            like_edges,
        ];
        Self { sheets, wishes }
    }
}

/// Picks numbers. With a skew of 1 all are as likely, and a greater skew favours the low ones.
struct Picker {
    random: SmallRng,
    skew: f64,
}

impl Picker {
    fn new(skew: f64) -> Self {
        Self {
            random: SmallRng::seed_from_u64(1),
            skew,
        }
    }

    fn below(&mut self, bound: usize) -> usize {
        (self.random.random::<f64>().powf(self.skew) * bound as f64) as usize
    }

    /// So many different numbers in ascending order, with `required` among them.
    fn distinct(&mut self, count: usize, bound: usize, required: Option<usize>) -> Vec<usize> {
        let mut chosen = BTreeSet::from_iter(required);
        while chosen.len() < count {
            chosen.insert(self.below(bound));
        }
        Vec::from_iter(chosen)
    }
}
