//! Which pieces of a storage are in use, and how a batch changes that.
//!
//! A storage cuts frames into *pieces* of a size that suits it, and keeps those under consecutive
//! numbers. It adds a batch to a copy of its [`Contents`], stores the pieces together with the new
//! extents, and adopts the copy only if that has worked.

use super::storage::{Batch, Series, Sizes};

/// The pieces from `start` up to, and without, `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extent {
    pub(crate) start: u64,
    pub(crate) end: u64,
    /// The size of their frames. It is not stored, and only known once they have been read.
    pub(crate) bytes: u64,
}

pub(crate) struct Piece<'a> {
    pub(crate) series: Series,
    pub(crate) position: u64,
    /// The next piece belongs to the same frame.
    pub(crate) continues: bool,
    pub(crate) bytes: &'a [u8],
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Contents {
    pub(crate) checkpoint: Extent,
    /// The records after the checkpoint.
    pub(crate) log: Extent,
    /// The checkpoint that is being written, if one is. It counts for nothing until it is whole.
    coming: Extent,
    /// The log as it was when that began, which it will replace.
    covered: Extent,
}

impl Extent {
    pub(crate) fn new(start: u64, end: u64) -> Self {
        Self {
            start,
            end,
            bytes: 0,
        }
    }

    fn append<'a>(
        &mut self,
        series: Series,
        frame: &'a [u8],
        piece_bytes: usize,
        pieces: &mut Vec<Piece<'a>>,
    ) {
        let mut chunks = frame.chunks(piece_bytes).peekable();
        while let Some(bytes) = chunks.next() {
            let continues = chunks.peek().is_some();
            pieces.push(Piece {
                series,
                position: self.end,
                continues,
                bytes,
            });
            self.end += 1;
        }
        self.bytes += frame.len() as u64;
    }
}

impl Contents {
    /// Takes a batch in, and returns the pieces to store. If the batch begins a checkpoint, that is
    /// numbered from `checkpoint_start`.
    pub(crate) fn add<'a>(
        &mut self,
        batch: &'a Batch,
        checkpoint_start: u64,
        piece_bytes: usize,
    ) -> Vec<Piece<'a>> {
        if batch.begins_checkpoint {
            self.coming = Extent::new(checkpoint_start, checkpoint_start);
            self.covered = self.log;
        }

        let mut pieces = Vec::new();
        for record in &batch.records {
            self.log
                .append(Series::Log, record, piece_bytes, &mut pieces);
        }
        for part in &batch.parts {
            self.coming
                .append(Series::Checkpoint, part, piece_bytes, &mut pieces);
        }

        if batch.ends_checkpoint {
            self.checkpoint = self.coming;
            self.log.start = self.covered.end;
            self.log.bytes -= self.covered.bytes;
        }
        pieces
    }

    pub(crate) fn sizes(&self) -> Sizes {
        Sizes {
            checkpoint: self.checkpoint.bytes,
            log: self.log.bytes,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record_of(bytes: usize) -> Batch {
        Batch {
            records: vec![vec![0; bytes].into()],
            ..Batch::default()
        }
    }

    #[test]
    fn a_checkpoint_replaces_only_the_records_from_before_it_began() {
        let mut contents = Contents::default();
        contents.add(&record_of(3), 0, 4);

        let first = Batch {
            begins_checkpoint: true,
            parts: vec![vec![0; 4]],
            ..record_of(6)
        };
        let pieces = contents.add(&first, 100, 4);
        let places: Vec<_> = pieces
            .iter()
            .map(|piece| (piece.position, piece.continues))
            .collect();
        assert_eq!(places, [(1, true), (2, false), (100, false)]);
        assert_eq!(contents.checkpoint, Extent::default());

        let last = Batch {
            parts: vec![vec![0; 1]],
            ends_checkpoint: true,
            ..Batch::default()
        };
        contents.add(&last, 100, 4);
        assert_eq!(
            contents.checkpoint,
            Extent {
                start: 100,
                end: 102,
                bytes: 5
            }
        );
        assert_eq!(
            contents.log,
            Extent {
                start: 1,
                end: 3,
                bytes: 6
            }
        );
    }
}
