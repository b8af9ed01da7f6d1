//! A backup: a line that names the format, and then the parts of a checkpoint, each after its
//! length.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use pleach_schema::{ElementId, HomeId};

use crate::datum::mix;
use crate::error::{Code, Error, Result, refuse};
use crate::store::{Graph, Kind};
use crate::txn::Timestamp;
use crate::txn::ledger::Ledger;
use crate::txn::ledger::feed::{Feed, Position};
use crate::txn::log::bytes::{VERSION, damaged, newer};

const HEADING: &str = "pleach backup ";

impl Ledger {
    /// What a backup needs besides the graph. It has nothing under way, and knows no peer.
    pub(crate) fn detached(&self, at: Timestamp) -> Ledger {
        let mut copy = Ledger::empty(self.head.layout.clone(), self.epoch);
        (copy.counters, copy.schema, copy.rules, copy.clock) =
            (self.counters.clone(), self.schema.clone(), self.rules, at);
        copy.receipts.by_key = self.receipts.by_key.clone();
        copy
    }

    pub(crate) fn into_backup(
        mut self,
        graph: Arc<Graph>,
    ) -> impl Iterator<Item = Vec<u8>> + Send + use<> {
        let receipts = std::mem::take(&mut self.receipts.by_key).into_iter();
        (self.head, self.receipts.by_key) = (
            graph,
            receipts.filter(|entry| entry.1.at <= self.clock).collect(),
        );
        let frames = self.checkpoint().chain([Vec::new()]);
        let framed = frames.map(|frame| [&(frame.len() as u32).to_le_bytes(), &frame[..]].concat());
        [format!("{HEADING}{VERSION}\n").into_bytes()]
            .into_iter()
            .chain(framed)
    }

    /// Whatever was created after the backup is lost, and others may still know its ids.
    pub(in crate::txn) fn begin_epoch(&mut self, mut epoch: u64) {
        let (graph, span) = (&self.head, ElementId::first_number(1) - 1);
        let own = (1..graph.layout.kinds.len() as Kind)
            .filter(|&kind| graph.layout.info(kind).home == HomeId::LOCAL);
        let numbers = own
            .flat_map(|kind| graph.members(kind))
            .map(|slot| graph.ident(slot).number / span);
        let mut used = std::collections::BTreeSet::from([self.epoch]);
        numbers.for_each(|number| _ = used.insert(number));
        while used.contains(&epoch) {
            epoch = mix(epoch, used.len() as u64) % (u64::MAX / 2 / span);
        }
        self.epoch = epoch;
        self.counters
            .next_number
            .store(ElementId::first_number(epoch), Relaxed);
        self.feed = Feed::at(Position {
            count: 0,
            digest: mix(0, epoch),
        });
    }
}

pub(in crate::txn) fn read(
    from: &mut dyn Read,
    mut visit: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut take = |length: usize| {
        let mut bytes = Vec::new();
        match Read::take(&mut *from, length as u64).read_to_end(&mut bytes) {
            Ok(found) if found == length => Ok(bytes),
            Ok(_) => Err(damaged("the backup is cut short")),
            Err(error) => Err(Error::new(
                Code::Configuration,
                format!("the backup cannot be read: {error}"),
            )),
        }
    };
    match take(HEADING.len() + 2)?.strip_prefix(HEADING.as_bytes()) {
        Some(&[digit, b'\n']) if digit == b'0' + VERSION => {}
        Some(&[digit @ b'0'..=b'9', _]) => return Err(newer(u64::from(digit - b'0'))),
        _ => refuse!(Damaged, "the file is no backup of pleach"),
    }
    loop {
        match take(4)?
            .iter()
            .rev()
            .fold(0, |length, &byte| length << 8 | usize::from(byte))
        {
            0 => return Ok(()),
            length => visit(&take(length)?)?,
        }
    }
}
