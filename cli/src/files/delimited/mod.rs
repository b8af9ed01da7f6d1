//! CSV, and its relatives with other separators.

use super::tables::unescaped;
use super::{COLUMNS, Reading, Sheet};
use crate::failure::{Failure, Result};
use crate::output;

const SEPARATORS: [u8; 4] = [b'|', b';', b'\t', b','];
/// The header is looked for in this many rows.
const SAMPLE_ROWS: usize = 40;

pub fn read(file: &str, text: &str, reading: Reading) -> Result<Sheet> {
    let announced = text
        .lines()
        .next()
        .map(|line| line.trim_matches('"'))
        .and_then(|line| line.strip_prefix("sep="));
    let given = reading.dialect.separator.or(announced
        .filter(|it| it.len() == 1)
        .map(|it| it.as_bytes()[0]));
    let first_line = reading
        .dialect
        .header_line
        .unwrap_or(1 + u64::from(announced.is_some()));
    let separators = SEPARATORS
        .into_iter()
        .filter(|_| given.is_none())
        .chain(given);
    let guesses =
        separators.map(|separator| (guess(file, text, separator, first_line, reading), separator));
    let ((_, header_line), separator) = guesses
        .max_by_key(|guess| guess.0.0)
        .unwrap_or((((0, 0), 1), b','));
    let mut rows = Rows::new(file, text, separator, reading);
    let (mut has_title, mut line) = (false, 0);
    while line < header_line {
        has_title |= line >= first_line;
        line = rows.next_row()?.ok_or_else(|| {
            Failure::data(format!(
                "{file} is empty: it needs a line that names its columns"
            ))
        })?;
    }
    if has_title {
        let note = format!(
            "{file}: line {line} is taken for the header. If that is wrong, give --header-line."
        );
        output::note(&output::harmless(&note));
    }
    if rows.record.len() > COLUMNS {
        return Err(Failure::data(format!(
            "{file}:{line}: a file may have at most {COLUMNS} columns"
        )));
    }
    let is_padded =
        rows.record.len() > 1 && rows.record.iter().skip(1).all(|name| name.starts_with(' '));
    // Where a program quotes only what it must, `""` is the empty text.
    let marks_empty_text = !reading.dialect.no_quotes
        && !rows.raw.starts_with('"')
        && !rows.raw.trim_end().ends_with('"');
    let mut sheet = Sheet::new(
        file,
        rows.record
            .iter()
            .map(|name| unescaped(name.trim()).to_owned())
            .collect(),
    );
    let named = sheet
        .header
        .iter()
        .rposition(|name| !name.is_empty())
        .map_or(0, |at| at + 1);
    sheet.separator = Some(separator);
    let (mut minds_spaces, mut minds_lines) = (!is_padded, separator == b'\t');
    while let Some(line) = rows.next_row()? {
        let (expected, found) = (sheet.header.len(), rows.record.len());
        if !reading.dialect.no_quotes && !has_sound_quotes(rows.raw.as_bytes(), separator) {
            return Err(Failure::data(format!(
                "{file}:{line}: a quoted cell is never closed, or has text after its closing quote. If quotes mean nothing in this file, give --no-quotes"
            )));
        }
        if found < named
            || rows
                .record
                .iter()
                .skip(expected)
                .any(|cell| !cell.trim().is_empty())
        {
            return Err(Failure::data(format!(
                "{file}:{line}: this row has {found} cells, and the header has {expected}"
            )));
        }
        let is_row = |line: &str| line.split('\t').count() == expected;
        if minds_lines
            && rows.raw.trim_end().contains('\n')
            && expected > 1
            && rows.raw.trim_end().lines().all(is_row)
        {
            let note = format!(
                "{file}:{line}: quotes make one row of several lines. If each is a row, give --no-quotes"
            );
            output::note(&output::harmless(&note));
            minds_lines = false;
        }
        let quoted = if marks_empty_text && rows.raw.contains("\"\"") {
            quoted_cells(rows.raw, separator)
        } else {
            Vec::new()
        };
        if minds_spaces && let Some(at) = rows.stray_spaces(separator) {
            let place = format!(
                "{file}:{line}: column `{}`",
                sheet.header.get(at).map_or("", String::as_str)
            );
            output::note(&output::harmless(&format!(
                "{place}: spaces around a text are kept, here and later"
            )));
            minds_spaces = false;
        }
        let cells = rows
            .record
            .iter()
            .map(|cell| unescaped(if is_padded { cell.trim() } else { cell }));
        sheet.push(
            line,
            cells.enumerate().map(|(at, cell)| {
                (!cell.is_empty() || quoted.get(at) == Some(&true)).then_some(cell)
            }),
        );
    }
    Ok(sheet)
}

/// How well a separator fits, by the names that it finds and then by its columns; and the line of
/// the header.
fn guess(
    file: &str,
    text: &str,
    separator: u8,
    first_line: u64,
    reading: Reading,
) -> ((usize, usize), u64) {
    let (mut rows, mut sample) = (Rows::new(file, text, separator, reading), Vec::new());
    while let (Ok(Some(line)), true) = (rows.next_row(), sample.len() < SAMPLE_ROWS) {
        let cells = || {
            rows.record
                .iter()
                .take(COLUMNS)
                .map(str::trim)
                .filter(|cell| !cell.is_empty())
        };
        let known = cells().filter(|cell| (reading.is_column)(cell)).count();
        let is_remark = rows.record[0].starts_with('#') && rows.record.len() == 1;
        sample.extend(
            (line >= first_line && !is_remark)
                .then(|| (line, rows.record.len(), cells().count(), known)),
        );
    }
    let count = |width: usize| sample.iter().filter(|row| row.1 == width).count();
    let width = sample
        .iter()
        .map(|row| row.1)
        .max_by_key(|&width| (count(width), width))
        .unwrap_or(0);
    let candidates = &sample[..if reading.dialect.header_line.is_some() {
        sample.len().min(1)
    } else {
        sample.len()
    }];
    let by_names = candidates
        .iter()
        .rev()
        .filter(|row| row.3 > 0)
        .max_by_key(|row| row.3);
    let by_width = || {
        candidates
            .iter()
            .find(|row| row.1 >= width && row.2 * 2 > width)
    };
    match by_names.or_else(by_width).or(candidates.first()) {
        Some(&(line, own, _, known)) => (
            (
                known,
                if own > 1 {
                    count(own) * COLUMNS + own
                } else {
                    0
                },
            ),
            line,
        ),
        None => ((0, 0), first_line),
    }
}

fn quoted_cells(row: &str, separator: u8) -> Vec<bool> {
    let (mut cells, mut is_inside, mut starts_cell) = (vec![false], false, true);
    for byte in row.bytes() {
        let last = cells.len() - 1;
        cells[last] |= starts_cell && byte == b'"';
        is_inside ^= byte == b'"' && cells[last];
        starts_cell = byte == separator && !is_inside;
        cells.extend(starts_cell.then_some(false));
    }
    cells
}

struct Rows<'a> {
    file: &'a str,
    text: &'a str,
    reader: csv::Reader<&'a [u8]>,
    record: csv::StringRecord,
    /// The text of the record.
    raw: &'a str,
    /// An offset in the text, and its line.
    seen: (usize, u64),
}

impl<'a> Rows<'a> {
    fn new(file: &'a str, text: &'a str, separator: u8, reading: Reading) -> Self {
        let reader = csv::ReaderBuilder::new()
            .delimiter(separator)
            .quoting(!reading.dialect.no_quotes)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        Self {
            file,
            text,
            reader,
            record: csv::StringRecord::new(),
            raw: "",
            seen: (0, 1),
        }
    }

    /// Moves on to the next row that is not blank, and returns the line on which it starts.
    fn next_row(&mut self) -> Result<Option<u64>> {
        loop {
            let start = self.reader.position().byte() as usize;
            let read = self.reader.read_record(&mut self.record);
            if !read.map_err(|error| Failure::data(format!("{}: {error}", self.file)))? {
                return Ok(None);
            }
            let raw = &self.text[start..self.reader.position().byte() as usize];
            self.raw = raw.trim_start_matches(['\r', '\n']);
            let has_only_quotes = self.record.len() == 1
                && self.raw.starts_with('"')
                && self.raw.trim_end() != "\"\"";
            if has_only_quotes || !self.record.iter().all(|cell| cell.trim().is_empty()) {
                return Ok(Some(self.line_at(start + raw.len() - self.raw.len())));
            }
        }
    }

    /// The first cell of text that starts or ends with a space, and has no quotes to say that this
    /// is meant.
    fn stray_spaces(&self, separator: u8) -> Option<usize> {
        let is_spaced = |cell: &str| {
            cell.trim_matches(' ').len() < cell.len() && cell.contains(char::is_alphabetic)
        };
        let is_bare = |at: usize| quoted_cells(self.raw, separator).get(at) == Some(&false);
        self.record
            .iter()
            .enumerate()
            .position(|(at, cell)| is_spaced(cell) && is_bare(at))
    }

    fn line_at(&mut self, offset: usize) -> u64 {
        let bytes = self.text.as_bytes();
        let ends_line = |at: &usize| {
            bytes[*at] == b'\n' || bytes[*at] == b'\r' && bytes.get(at + 1) != Some(&b'\n')
        };
        self.seen = (
            offset,
            self.seen.1 + (self.seen.0..offset).filter(ends_line).count() as u64,
        );
        self.seen.1
    }
}

/// The CSV reader forgives a quote that is never closed, and would take the rest of the file for
/// one cell.
fn has_sound_quotes(row: &[u8], separator: u8) -> bool {
    let (mut is_quoted, mut has_closed, mut starts_cell) = (false, false, true);
    for &byte in row {
        let ends_cell = byte == separator || byte == b'\n' || byte == b'\r';
        match byte {
            b'"' if is_quoted => (is_quoted, has_closed) = (false, true),
            b'"' if starts_cell || has_closed => (is_quoted, has_closed) = (true, false),
            _ if has_closed && !ends_cell => return false,
            _ => has_closed = false,
        }
        starts_cell = ends_cell && !is_quoted;
    }
    !is_quoted
}
