//! What a user can say about a file, where the file itself leaves it open.

use encoding_rs::Encoding;

/// How a file is encoded, laid out and spelled. What is not given is found from the file.
#[derive(Default)]
pub struct Dialect {
    pub encoding: Option<&'static Encoding>,
    /// The character between the cells of delimited text.
    pub separator: Option<u8>,
    /// A quote is a character like any other.
    pub no_quotes: bool,
    /// The line that names the columns, counted from 1.
    pub header_line: Option<u64>,
    pub decimal: Option<Mark>,
    pub dates: Option<Order>,
}

/// The mark before the fraction of a number.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Mark {
    Point,
    Comma,
}

/// Whether `01/02/2024` starts with the day or with the month.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Order {
    Dmy,
    Mdy,
}
