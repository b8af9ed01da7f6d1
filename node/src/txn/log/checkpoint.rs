//! A whole application as a series of parts: a header, its elements, the ends of its edges, and
//! records for the rest.
//!
//! The graph is immutable, so it is written a part at a time while commits go on. Ends come after
//! all elements, because an edge may end at any other. They are given as slots, which mean nothing
//! outside one checkpoint. Slots and ids are written as distances from the one before, which are
//! mostly one byte long.

use std::sync::Arc;

use pleach_schema::{Form, HomeId};

use super::bytes::{Reader, Writer, damaged};
use super::receipt::KeyedReceipt;
use super::record::{CommitRecord, Numbers, Participants, Record};
use crate::datum::{GONE, Slot};
use crate::error::Result;
use crate::limits;
use crate::store::{Graph, Ident, Kind, Paged};
use crate::txn::ledger::Ledger;

/// The tags of the parts, in their order.
pub(crate) const HEADER: u8 = b'H';
pub(crate) const ELEMENTS: u8 = b'E';
pub(crate) const ENDS: u8 = b'L';
pub(crate) const RECORDS: u8 = b'S';

/// Kind 0 is that of free slots.
const FIRST_KIND: Kind = 1;

/// An iterator over the parts.
pub(crate) struct Checkpoint {
    header: Option<Vec<u8>>,
    graph: Arc<Graph>,
    /// The tag of the next part.
    stage: u8,
    /// Where that part starts.
    kind: Kind,
    slot: Slot,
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

        // There may be millions of receipts. Their map is shared and not copied, and they are
        // encoded only when their turn comes, outside the ledger's lock.
        let receipts = self
            .receipts
            .by_key
            .clone()
            .into_iter()
            .map(|(key, receipt)| {
                let receipt = Some(KeyedReceipt {
                    key: key.to_string(),
                    receipt,
                });
                Record::Commit(CommitRecord {
                    receipt,
                    ..CommitRecord::default()
                })
                .encode()
            });
        Checkpoint {
            header: Some(header.seal()),
            graph: self.head.clone(),
            stage: ELEMENTS,
            kind: FIRST_KIND,
            slot: 0,
            records: Box::new(self.state_as_records().into_iter().chain(receipts)),
        }
    }

    /// Records whose replay restores the clock, the counters, the transactions that are under way
    /// and what is known of peers.
    fn state_as_records(&self) -> Vec<Vec<u8>> {
        let clock_and_counters = CommitRecord {
            at: self.clock,
            numbers: Numbers::of(&self.counters),
            ..CommitRecord::default()
        };
        let mut records = vec![
            Record::Commit(clock_and_counters).encode(),
            Record::Ceiling(self.journal.ceiling).encode(),
        ];
        for held in self.held.values() {
            if let Some(prepared) = &held.prepared
                && let Some(record) = &prepared.record
            {
                records.push(record.to_vec());
            }
        }
        for (attempt, decision) in &self.decided {
            let participants = Participants {
                attempt: attempt.clone(),
                children: decision.children.clone(),
            };
            let commit = CommitRecord {
                at: decision.at,
                participants: Some(participants),
                ..CommitRecord::default()
            };
            records.push(Record::Commit(commit).encode());
        }
        for (name, &peer) in &self.peers {
            records.push(
                Record::Peer {
                    name: name.clone(),
                    peer,
                }
                .encode(),
            );
        }
        records
    }
}

impl Iterator for Checkpoint {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        if let Some(header) = self.header.take() {
            return Some(header);
        }
        while self.stage != RECORDS {
            if usize::from(self.kind) == self.graph.layout.kinds.len() {
                self.stage = if self.stage == ELEMENTS {
                    ENDS
                } else {
                    RECORDS
                };
                self.kind = FIRST_KIND;
            } else if self.has_more_of_kind() {
                return Some(self.graph_part());
            } else {
                self.kind += 1;
            }
            self.slot = 0;
        }
        self.records_part()
    }
}

impl Checkpoint {
    fn has_more_of_kind(&self) -> bool {
        let info = self.graph.layout.info(self.kind);
        // The elements that describe the schema are made anew at each start.
        let is_stored = info.form != Form::Meta && (self.stage == ELEMENTS || info.is_edge);
        is_stored && self.graph.next_of(self.kind, self.slot).is_some()
    }

    /// The next elements of the current kind, or their ends.
    fn graph_part(&mut self) -> Vec<u8> {
        let graph = &self.graph;
        let mut out = Writer::framed(self.stage);
        out.number(self.kind);

        let mut last_slot = 0;
        let mut last_number = 0u64;
        let mut last_ends = [0; 2];
        while out.written.len() < limits::PART_BYTES
            && let Some(slot) = graph.next_of(self.kind, self.slot)
        {
            out.number(slot - last_slot);
            last_slot = slot;
            self.slot = slot + 1;

            if self.stage == ENDS {
                let ends = graph.edges.ends(slot);
                for (end, last) in ends.into_iter().zip(last_ends) {
                    out.signed(i64::from(end) - i64::from(last));
                }
                last_ends = ends;
                continue;
            }

            let number = graph.ident(slot).number;
            out.signed(number.wrapping_sub(last_number) as i64);
            last_number = number;
            for field in &graph.layout.info(self.kind).fields {
                out.value(&graph.get(slot, field.column));
            }
            // Home 0 is the application itself, which is no referrer, and so ends the list.
            for home in graph.referrers(slot) {
                out.count(home.index());
            }
            out.count(0);
        }
        out.seal()
    }

    fn records_part(&mut self) -> Option<Vec<u8>> {
        let mut out = Writer::framed(RECORDS);
        out.bytes(&self.records.next()?);
        while out.written.len() < limits::PART_BYTES
            && let Some(record) = self.records.next()
        {
            out.bytes(&record);
        }
        Some(out.seal())
    }
}

/// Adds a part's elements to a graph. `slots` learns where each slot of the checkpoint has gone.
pub(crate) fn load_elements(
    mut from: Reader,
    graph: &mut Graph,
    slots: &mut Paged<Slot>,
) -> Result<()> {
    let layout = graph.layout.clone();
    let kind = from.below(layout.kinds.len())? as Kind;
    let info = layout.info(kind);
    let mut stored_slot = 0u32;
    let mut number = 0u64;
    while !from.is_empty() {
        stored_slot = stored_slot.wrapping_add(from.number()?);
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
        *slots.entry(stored_slot) = slot;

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

pub(crate) fn load_ends(mut from: Reader, graph: &mut Graph, slots: &Paged<Slot>) -> Result<()> {
    let kind = from.below(graph.layout.kinds.len())? as Kind;
    let mut stored_edge = 0u32;
    let mut stored_ends = [0u32; 2];
    while !from.is_empty() {
        stored_edge = stored_edge.wrapping_add(from.number()?);
        for end in &mut stored_ends {
            *end = end.wrapping_add(from.signed()? as u32);
        }
        let edge = slots.at(stored_edge);
        let [source, target] = stored_ends.map(|stored| slots.at(stored));
        if edge.min(source).min(target) <= GONE {
            return Err(damaged("an edge ends nowhere"));
        }
        graph.edges.attach(edge, kind, [source, target]);
    }
    Ok(())
}
