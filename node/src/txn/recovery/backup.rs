//! A backup: a line that names the format, and then the parts of a checkpoint, each after its
//! length. A length of zero ends it, so that a file which is cut short is noticed.

use std::collections::BTreeSet;
use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use pleach_schema::{ElementId, HomeId};

use crate::datum::mix;
use crate::error::{Code, Error, Result, refuse};
use crate::store::{Graph, Kind};
use crate::txn::Timestamp;
use crate::txn::ledger::Ledger;
use crate::txn::ledger::feed::Feed;
use crate::txn::log::bytes::{VERSION, damaged, newer};

const HEADING: &str = "pleach backup ";

impl Ledger {
    /// What a backup needs besides the graph. It has nothing under way, and knows no peer.
    pub(crate) fn detached(&self, at: Timestamp) -> Ledger {
        let mut copy = Ledger::empty(self.head.layout.clone(), self.epoch);
        copy.counters = self.counters.clone();
        copy.schema = self.schema.clone();
        copy.rules = self.rules;
        copy.clock = at;
        copy.receipts.by_key = self.receipts.by_key.clone();
        copy
    }

    /// The bytes of a backup of a [detached](Self::detached) ledger with this graph.
    pub(crate) fn into_backup(
        mut self,
        graph: Arc<Graph>,
    ) -> impl Iterator<Item = Vec<u8>> + Send + use<> {
        self.head = graph;
        // The receipt of a later commit would keep a client from repeating what the backup lacks.
        let receipts = std::mem::take(&mut self.receipts.by_key).into_iter();
        self.receipts.by_key = receipts
            .filter(|(_, receipt)| receipt.at <= self.clock)
            .collect();

        let heading = format!("{HEADING}{VERSION}\n").into_bytes();
        let frames = self.checkpoint().chain([Vec::new()]).map(|frame| {
            let length = (frame.len() as u32).to_le_bytes();
            [&length, &frame[..]].concat()
        });
        std::iter::once(heading).chain(frames)
    }

    /// Whatever was created after the backup is lost, and others may still know its ids. So new
    /// ids come from an epoch that none of the data has.
    pub(super) fn begin_epoch(&mut self, mut epoch: u64) {
        let ids_per_epoch = ElementId::first_number(1) - 1;
        let graph = &self.head;
        let mut used = BTreeSet::from([self.epoch]);
        for kind in 1..graph.layout.kinds.len() as Kind {
            if graph.layout.info(kind).home == HomeId::LOCAL {
                for slot in graph.members(kind) {
                    used.insert(graph.ident(slot).number / ids_per_epoch);
                }
            }
        }

        let epochs = u64::MAX / 2 / ids_per_epoch;
        while used.contains(&epoch) {
            epoch = mix(epoch, used.len() as u64) % epochs;
        }
        self.epoch = epoch;
        self.counters
            .next_number
            .store(ElementId::first_number(epoch), Relaxed);
        self.feed = Feed::of_epoch(epoch);
    }
}

/// Visits each frame of a backup.
pub(super) fn read(from: &mut impl Read, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let heading = take(from, HEADING.len() + 2)?;
    match heading.strip_prefix(HEADING.as_bytes()) {
        Some(&[digit, b'\n']) if digit == b'0' + VERSION => {}
        Some(&[digit @ b'0'..=b'9', _]) => return Err(newer(u64::from(digit - b'0'))),
        _ => refuse!(Damaged, "the file is no backup of pleach"),
    }
    loop {
        let mut length = [0; 4];
        length.copy_from_slice(&take(from, 4)?);
        match u32::from_le_bytes(length) {
            0 => return Ok(()),
            length => visit(&take(from, length as usize)?)?,
        }
    }
}

/// The buffer grows as bytes arrive, since a damaged length may be huge.
fn take(from: &mut impl Read, length: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match from.take(length as u64).read_to_end(&mut bytes) {
        Ok(found) if found == length => Ok(bytes),
        Ok(_) => Err(damaged("the backup is cut short")),
        Err(error) => {
            let message = format!("the backup cannot be read: {error}");
            Err(Error::new(Code::Configuration, message))
        }
    }
}
