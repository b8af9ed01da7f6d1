//! A whole application as a series of parts: a header, its elements, the ends of its edges, and
//! records for the rest.
//!
//! The graph is immutable, so it is written a part at a time while commits go on.

use std::sync::Arc;

use pleach_schema::{Form, HomeId};

use crate::datum::{GONE, Slot};
use crate::error::Result;
use crate::limits;
use crate::store::{Graph, Ident, Kind, Paged};
use crate::txn::ledger::Ledger;
use crate::txn::log::bytes::{Reader, Writer, damaged};
use crate::txn::log::record::{Numbers, Record};

pub(in crate::txn) const HEADER: u8 = b'H';
pub(in crate::txn) const ELEMENTS: u8 = b'E';
pub(in crate::txn) const ENDS: u8 = b'L';
pub(in crate::txn) const RECORDS: u8 = b'S';

pub(crate) struct Checkpoint {
    header: Option<Vec<u8>>,
    graph: Arc<Graph>,
    /// What is being written, of which kind, and from which slot on.
    cursor: (u8, Kind, Slot),
    records: Box<dyn Iterator<Item = Vec<u8>> + Send>,
}

impl Ledger {
    /// It holds all that the stored records have done. Replaying the queued ones onto it does no
    /// harm.
    pub(crate) fn checkpoint(&self) -> Checkpoint {
        let mut header = Writer::framed(HEADER);
        header.number(self.epoch);
        header.bytes(&self.schema);
        header.number(self.rules);
        header.number(self.feed.end().count);
        header.fixed(self.feed.end().digest);
        let commit = |at, numbers, duty, receipt| {
            Record::Commit {
                at,
                numbers,
                duty,
                receipt,
                changes: &[],
            }
            .encode()
        };
        let mut records = vec![
            commit(self.clock, Numbers::of(&self.counters), None, None),
            Record::Ceiling(self.journal.ceiling).encode(),
        ];
        records.extend(
            self.held
                .values()
                .filter_map(|held| Some(held.prepared.as_ref()?.record.as_ref()?.to_vec())),
        );
        let duties = self.decided.iter().map(|(attempt, it)| {
            commit(
                it.at,
                Numbers::default(),
                Some((attempt.clone(), it.children.clone())),
                None,
            )
        });
        records.extend(duties);
        records.extend(self.peers.iter().map(|(name, it)| {
            Record::Peer {
                name: name.clone(),
                reconciled: it.0,
                forgotten: it.1,
            }
            .encode()
        }));
        let receipts = self.receipts.by_key.clone().into_iter();
        let receipts = receipts.map(move |(key, receipt)| {
            commit(
                0,
                Numbers::default(),
                None,
                Some((key.to_string(), receipt)),
            )
        });
        Checkpoint {
            header: Some(header.seal()),
            graph: self.head.clone(),
            cursor: (ELEMENTS, 1, 0),
            records: Box::new(records.into_iter().chain(receipts)),
        }
    }
}

impl Iterator for Checkpoint {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        if let Some(header) = self.header.take() {
            return Some(header);
        }
        loop {
            let (stage, kind, from) = self.cursor;
            match stage {
                RECORDS => return self.records(),
                _ if usize::from(kind) == self.graph.layout.kinds.len() => {
                    self.cursor = (if stage == ELEMENTS { ENDS } else { RECORDS }, 1, 0)
                }
                _ if self.graph.next_of(kind, from).is_none()
                    || self.graph.layout.info(kind).form == Form::Meta
                    || stage == ENDS && !self.graph.layout.info(kind).is_edge =>
                {
                    self.cursor = (stage, kind + 1, 0);
                }
                _ => return Some(self.elements()),
            }
        }
    }
}

impl Checkpoint {
    /// Slots only tie the ends to the elements within one checkpoint. All numbers are distances
    /// from the last.
    fn elements(&mut self) -> Vec<u8> {
        let ((stage, kind, from), graph) = (self.cursor, &self.graph);
        let mut out = Writer::framed(stage);
        out.number(kind);
        let (mut slot, mut number, mut ends) = (0, 0u64, [0; 2]);
        let mut next = graph.next_of(kind, from);
        while let Some(found) = next.filter(|_| out.0.len() < limits::PART_BYTES) {
            out.number(found - std::mem::replace(&mut slot, found));
            if stage == ENDS {
                let last = std::mem::replace(&mut ends, graph.edges.ends(slot));
                (0..2).for_each(|side| out.signed(i64::from(ends[side]) - i64::from(last[side])));
            } else {
                let last = std::mem::replace(&mut number, graph.ident(slot).number);
                out.signed(number.wrapping_sub(last) as i64);
                graph
                    .layout
                    .info(kind)
                    .fields
                    .iter()
                    .for_each(|field| out.value(&graph.get(slot, field.column)));
                graph
                    .referrers(slot)
                    .for_each(|home| out.count(home.index()));
                out.count(0);
            }
            next = graph.next_of(kind, slot + 1);
        }
        self.cursor.2 = slot + 1;
        out.seal()
    }

    fn records(&mut self) -> Option<Vec<u8>> {
        let mut out = Writer::framed(RECORDS);
        out.bytes(&self.records.next()?);
        while let Some(record) = (out.0.len() < limits::PART_BYTES)
            .then(|| self.records.next())
            .flatten()
        {
            out.bytes(&record);
        }
        Some(out.seal())
    }
}

/// Adds a part's elements to a graph. `slots` says where each slot of the checkpoint has gone.
pub(in crate::txn) fn load_elements(
    mut from: Reader,
    graph: &mut Graph,
    slots: &mut Paged<Slot>,
) -> Result<()> {
    let layout = graph.layout.clone();
    let kind = from.below(layout.kinds.len())? as Kind;
    let (info, mut stored, mut number) = (layout.info(kind), 0u32, 0u64);
    while !from.is_empty() {
        stored = stored.wrapping_add(from.number()?);
        number = number.wrapping_add(from.signed()? as u64);
        let slot = if layout.is_reference(kind) {
            graph.create_reference(Ident {
                home: info.home,
                number,
            })?
        } else {
            graph.create(kind, number)?
        };
        graph.set_loose(slot, false);
        graph.publish(slot);
        *slots.entry(stored) = slot;
        for field in &info.fields {
            let value = from.value(&layout.columns[field.column as usize].value_type)?;
            graph.set(slot, field.column, value);
        }
        while let home @ 1.. = from.below(layout.catalog.homes().len())? {
            graph.set_referrer(slot, HomeId::from_index(home), true);
        }
    }
    Ok(())
}

pub(in crate::txn) fn load_ends(
    mut from: Reader,
    graph: &mut Graph,
    slots: &Paged<Slot>,
) -> Result<()> {
    let kind = from.below(graph.layout.kinds.len())? as Kind;
    let (mut edge, mut ends) = (0u32, [0u32; 2]);
    while !from.is_empty() {
        edge = edge.wrapping_add(from.number()?);
        ends = [
            ends[0].wrapping_add(from.signed()? as u32),
            ends[1].wrapping_add(from.signed()? as u32),
        ];
        let [edge, source, target] = [edge, ends[0], ends[1]].map(|stored| slots.at(stored));
        if edge.min(source).min(target) <= GONE {
            return Err(damaged("an edge ends nowhere"));
        }
        graph.edges.attach(edge, kind, [source, target]);
    }
    Ok(())
}
