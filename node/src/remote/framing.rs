//! Rows as bytes on a stream, in the version of the wire format that the stream speaks.
//!
//! A row may be larger than a frame. From version 2 on it then travels in parts, which the receiver
//! joins again.

use pleach_protocol::encode;
use pleach_protocol::message::{Cell, Reply, Rows};

use crate::disclosure::{Part, sentence};
use crate::error::{Code, Error, Result};
use crate::limits::Threshold;

/// At most what the tag and the length of a text take in a frame, and what any other cell does.
const TEXT_HEAD_BYTES: usize = 16;
const PLAIN_CELL_BYTES: usize = 20;

fn cell_bytes(cell: &Cell) -> usize {
    match cell {
        Cell::Text(text) | Cell::TextPart(text) | Cell::Enum(_, text) => {
            TEXT_HEAD_BYTES + text.len()
        }
        _ => PLAIN_CELL_BYTES,
    }
}

/// Roughly the memory that a received frame takes.
pub(super) fn memory_of(frame: &Rows) -> usize {
    let mut bytes = 2 * frame.origins.len();
    for cell in &frame.cells {
        bytes += size_of::<Cell>() - TEXT_HEAD_BYTES + cell_bytes(cell);
    }
    bytes
}

/// Appends the frames of parameter rows for `peer`.
pub(super) fn encode_parameters(
    rows: Rows,
    peer: &str,
    version: u16,
    out: &mut Vec<u8>,
) -> Result<()> {
    if version == 1 && rows.cells.contains(&Cell::Repeated) {
        // They were packed before there was a connection. The next attempt knows better.
        return Err(Error::conflict(
            "a peer speaks an older version of the wire format than was assumed",
        ));
    }
    for frame in frames_of(rows, version) {
        encode(&frame, out).map_err(|error| too_large(peer, &error))?;
    }
    Ok(())
}

/// Appends the frames of result rows for `peer`.
pub(super) fn encode_results(
    rows: Rows,
    peer: &str,
    version: u16,
    out: &mut Vec<u8>,
) -> Result<()> {
    for frame in frames_of(rows, version) {
        encode(&Reply::Rows(frame), out).map_err(|error| too_large(peer, &error))?;
    }
    Ok(())
}

fn too_large(peer: &str, error: &pleach_protocol::Error) -> Error {
    let message =
        format!("a row cannot be sent to {peer}, whose release takes no row in parts: {error}");
    let for_peers = sentence!(
        "a row is too large for the release of {}",
        Part::application(peer)
    );
    Error::new(Code::Limit, message).telling_peers(for_peers)
}

fn frames_of(mut rows: Rows, version: u16) -> Vec<Rows> {
    if version > 1 {
        return split(rows, Threshold::FramePart.get());
    }
    // Version 1 has no parts, and does not know that a decimal was rounded.
    for cell in &mut rows.cells {
        if let Cell::Rounded(mantissa, scale) = *cell {
            *cell = Cell::Decimal(mantissa, scale);
        }
    }
    vec![rows]
}

/// Cuts rows into frames of about `most` bytes. Only the last has origins and homes.
fn split(mut rows: Rows, most: usize) -> Vec<Rows> {
    if rows.cells.iter().map(cell_bytes).sum::<usize>() <= most {
        return vec![rows];
    }
    let mut frames = Vec::new();
    let mut bytes = 0;
    for cell in cut_texts(std::mem::take(&mut rows.cells), most) {
        if bytes + cell_bytes(&cell) > most && !rows.cells.is_empty() {
            let cells = std::mem::take(&mut rows.cells);
            frames.push(Rows {
                step: rows.step,
                cells,
                ..Rows::default()
            });
            bytes = 0;
        }
        bytes += cell_bytes(&cell);
        rows.cells.push(cell);
    }
    frames.push(rows);
    frames
}

/// Cuts each text into cells of at most `most` bytes.
fn cut_texts(cells: Vec<Cell>, most: usize) -> Vec<Cell> {
    let mut cut = Vec::with_capacity(cells.len());
    for cell in cells {
        match cell {
            Cell::Text(text) if text.len() > most => {
                let mut rest = text.as_str();
                while rest.len() > most {
                    let (part, later) = rest.split_at(rest.floor_char_boundary(most));
                    cut.push(Cell::TextPart(part.to_owned()));
                    rest = later;
                }
                cut.push(Cell::Text(rest.to_owned()));
            }
            short => cut.push(short),
        }
    }
    cut
}

/// Joins the frames of one stream into whole rows.
#[derive(Default)]
pub(super) struct Joiner {
    cells: Vec<Cell>,
    text: String,
}

impl Joiner {
    /// Returns the rows that this frame completes, if it does.
    pub(super) fn add(&mut self, mut frame: Rows) -> Option<Rows> {
        let is_part = frame.origins.is_empty() && !frame.cells.is_empty();
        if !is_part && self.is_idle() {
            return Some(frame);
        }
        for cell in frame.cells {
            match cell {
                Cell::TextPart(part) => self.text.push_str(&part),
                Cell::Text(end) if !self.text.is_empty() => {
                    let text = std::mem::take(&mut self.text) + &end;
                    self.cells.push(Cell::Text(text));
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
    pub(super) fn is_idle(&self) -> bool {
        self.cells.is_empty() && self.text.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_that_is_larger_than_a_frame_travels_in_parts() {
        let row = Rows {
            origins: vec![7],
            cells: vec![Cell::Int(1), Cell::Text("größer ".repeat(20))],
            ..Rows::default()
        };
        let frames = split(row.clone(), 64);
        assert_eq!(frames.len(), 4);

        let mut joiner = Joiner::default();
        let joined: Vec<Rows> = frames
            .into_iter()
            .filter_map(|frame| joiner.add(frame))
            .collect();
        assert_eq!(joined, [row]);
        assert!(joiner.is_idle());
    }
}
