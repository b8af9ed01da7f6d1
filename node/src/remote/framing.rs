//! Rows as bytes on a stream, in the version of the wire format that the stream speaks.
//!
//! A row may be larger than a frame. From version 2 on it then travels in parts, which the receiver
//! joins again.

use pleach_protocol::encode;
use pleach_protocol::message::{Cell, Reply, Rows};

use crate::disclosure::{Part, sentence};
use crate::error::{Code, Error, Result};
use crate::limits::Threshold;
use crate::session::state::conflict;

/// At least the bytes that a cell takes in a frame.
fn cell_bytes(cell: &Cell) -> usize {
    match cell {
        Cell::Text(text) | Cell::TextPart(text) | Cell::Enum(_, text) => 16 + text.len(),
        _ => 20,
    }
}

/// The memory that a received frame takes, and about as much again for the values that are made of
/// it.
pub(crate) fn memory_of(frame: &Rows) -> usize {
    2 * frame
        .cells
        .iter()
        .map(|cell| size_of::<Cell>() - 16 + cell_bytes(cell))
        .sum::<usize>()
        + 4 * frame.origins.len()
}

/// Cuts a text into cells of at most `most` bytes.
fn text_parts(text: &str, most: usize) -> Vec<Cell> {
    let mut parts = Vec::new();
    let mut rest = text;
    while rest.len() > most {
        let (part, later) = rest.split_at(rest.floor_char_boundary(most));
        parts.push(Cell::TextPart(part.to_owned()));
        rest = later;
    }
    parts.push(Cell::Text(rest.to_owned()));
    parts
}

/// The frames that stand for these rows in a version of the wire format.
fn split(mut rows: Rows, version: u16) -> Vec<Rows> {
    if version == 1 {
        for cell in &mut rows.cells {
            if let Cell::Rounded(mantissa, scale) = *cell {
                *cell = Cell::Decimal(mantissa, scale);
            }
        }
        return vec![rows];
    }
    let most = Threshold::FramePart.get();
    if rows.cells.iter().map(cell_bytes).sum::<usize>() <= most {
        return vec![rows];
    }
    let mut frames = Vec::new();
    let mut bytes = 0;
    for whole in std::mem::take(&mut rows.cells) {
        let mut add = |cell: Cell| {
            if bytes + cell_bytes(&cell) > most && !rows.cells.is_empty() {
                frames.push(Rows {
                    step: rows.step,
                    cells: std::mem::take(&mut rows.cells),
                    ..Rows::default()
                });
                bytes = 0;
            }
            bytes += cell_bytes(&cell);
            rows.cells.push(cell);
        };
        match whole {
            Cell::Text(text) if text.len() > most => {
                text_parts(&text, most).into_iter().for_each(add)
            }
            other => add(other),
        }
    }
    frames.push(rows);
    frames
}

fn too_large(peer: &str, error: &pleach_protocol::Error) -> Error {
    let message =
        format!("a row cannot be sent to {peer}, whose release takes no row in parts: {error}");
    Error::new(Code::Limit, message).telling_peers(sentence!(
        "a row is too large for the release of {}",
        Part::application(peer)
    ))
}

/// Appends the frames of parameter rows for `peer`.
pub(crate) fn encode_parameters(
    rows: Rows,
    peer: &str,
    version: u16,
    out: &mut Vec<u8>,
) -> Result<()> {
    if version == 1 && rows.cells.contains(&Cell::Repeated) {
        // They were packed before there was a connection. The next attempt knows better.
        return Err(conflict(
            "a peer speaks an older version of the wire format than was assumed",
        ));
    }
    for frame in split(rows, version) {
        encode(&frame, out).map_err(|error| too_large(peer, &error))?;
    }
    Ok(())
}

/// Appends the frames of result rows for `peer`.
pub(crate) fn encode_results(
    rows: Rows,
    peer: &str,
    version: u16,
    out: &mut Vec<u8>,
) -> Result<()> {
    for frame in split(rows, version) {
        encode(&Reply::Rows(frame), out).map_err(|error| too_large(peer, &error))?;
    }
    Ok(())
}

/// Joins the frames of one stream into whole rows.
#[derive(Default)]
pub(crate) struct Joiner {
    cells: Vec<Cell>,
    text: String,
}

impl Joiner {
    /// Returns the rows that this frame completes, if it does.
    pub(crate) fn add(&mut self, mut frame: Rows) -> Option<Rows> {
        let is_part = frame.origins.is_empty() && !frame.cells.is_empty();
        if !is_part && self.is_idle() {
            return Some(frame);
        }
        for cell in frame.cells {
            match cell {
                Cell::TextPart(part) => self.text.push_str(&part),
                Cell::Text(end) if !self.text.is_empty() => {
                    self.cells
                        .push(Cell::Text(std::mem::take(&mut self.text) + &end));
                }
                other => self.cells.push(other),
            }
        }
        if is_part {
            return None;
        }
        frame.cells = std::mem::take(&mut self.cells);
        Some(frame)
    }

    /// No row has been begun and not ended.
    pub(crate) fn is_idle(&self) -> bool {
        self.cells.is_empty() && self.text.is_empty()
    }
}
