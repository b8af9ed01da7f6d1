//! Finds the separator of delimited text, and the line of its header.
//!
//! The first rows are read once with each possible separator. The header is the row with the most
//! names that the caller expects or, without any, the first row that is as wide as most and is more
//! than half filled. The separator whose header fits best wins.

use super::rows::Rows;
use crate::files::{MAX_COLUMNS, Reading};

/// The separators that are tried. Of several that fit equally well, the last wins.
const SEPARATORS: [u8; 4] = [b'|', b';', b'\t', b','];

/// The header is looked for in this many rows.
const SAMPLE_ROWS: usize = 40;

/// How the text of a file is divided.
pub struct Layout {
    pub separator: u8,
    /// The first line that could have been the header. Rows from here to the header are a title.
    pub first_line: u64,
    pub header_line: u64,
}

/// How well a separator fits. The greater is the better, and the fields count in their order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    /// The names in the header that the caller expects.
    known_names: usize,
    /// It grows with the rows that are as wide as the header, and then with that width. It is zero
    /// if the separator does not split the header at all.
    regularity: usize,
}

/// What counts about a row in the search for the header.
struct SampleRow {
    line: u64,
    width: usize,
    filled_cells: usize,
    known_names: usize,
}

impl Layout {
    pub fn detect(file: &str, text: &str, reading: Reading) -> Self {
        let announcement = announcement(text);
        let first_line = match reading.dialect.header_line {
            Some(line) => line,
            None if announcement.is_some() => 2,
            None => 1,
        };
        let announced = match announcement {
            Some(&[separator]) => Some(separator),
            _ => None,
        };
        let given = reading.dialect.separator.or(announced);
        let separators = match &given {
            Some(separator) => std::slice::from_ref(separator),
            None => &SEPARATORS,
        };

        let mut best_fit = Fit::default();
        let mut best = Self {
            separator: separators[0],
            first_line,
            header_line: first_line,
        };
        for &separator in separators {
            let rows = Rows::new(file, text, separator, reading.dialect);
            let sample = read_sample(rows, first_line, reading);
            let header = match reading.dialect.header_line {
                Some(_) => sample.first(),
                None => find_header(&sample),
            };
            let (fit, header_line) = match header {
                Some(header) => (Fit::of(header, &sample), header.line),
                None => (Fit::default(), first_line),
            };
            if fit >= best_fit {
                best_fit = fit;
                best.separator = separator;
                best.header_line = header_line;
            }
        }
        best
    }
}

impl Fit {
    fn of(header: &SampleRow, sample: &[SampleRow]) -> Self {
        let regularity = if header.width > 1 {
            count_of_width(sample, header.width) * MAX_COLUMNS + header.width
        } else {
            0
        };
        Self {
            known_names: header.known_names,
            regularity,
        }
    }
}

/// What follows `sep=` on the first line. Excel reads a line such as `sep=;` as the separator.
fn announcement(text: &str) -> Option<&[u8]> {
    let first_line = text.lines().next()?.trim_matches('"');
    Some(first_line.strip_prefix("sep=")?.as_bytes())
}

fn read_sample(mut rows: Rows, first_line: u64, reading: Reading) -> Vec<SampleRow> {
    let mut sample = Vec::new();
    // An error only ends the sample. It is reported when the file is read in earnest.
    while sample.len() < SAMPLE_ROWS
        && let Ok(Some(line)) = rows.next_row()
    {
        let is_comment = rows.cells.len() == 1 && rows.cells[0].starts_with('#');
        if line < first_line || is_comment {
            continue;
        }
        let mut row = SampleRow {
            line,
            width: rows.cells.len(),
            filled_cells: 0,
            known_names: 0,
        };
        for cell in rows.cells.iter().take(MAX_COLUMNS).map(str::trim) {
            if cell.is_empty() {
                continue;
            }
            row.filled_cells += 1;
            if (reading.is_column)(cell) {
                row.known_names += 1;
            }
        }
        sample.push(row);
    }
    sample
}

/// Returns `None` only for an empty sample.
fn find_header(sample: &[SampleRow]) -> Option<&SampleRow> {
    let most_names = sample.iter().map(|row| row.known_names).max()?;
    if most_names > 0 {
        return sample.iter().find(|row| row.known_names == most_names);
    }
    let usual_width = sample
        .iter()
        .map(|row| row.width)
        .max_by_key(|&width| (count_of_width(sample, width), width))?;
    // A spreadsheet pads a title with separators to the full width, so width alone does not tell.
    sample
        .iter()
        .find(|row| row.width >= usual_width && row.filled_cells * 2 > usual_width)
        .or(sample.first())
}

fn count_of_width(sample: &[SampleRow], width: usize) -> usize {
    sample.iter().filter(|row| row.width == width).count()
}
