//! Keys and unique attributes. Unlike the other rules of the schema they are checked at once, so
//! that a lookup by key never has two elements to choose from.
//!
//! A check is a read of the value's entry in its index. So two transactions that take the same
//! value conflict.

use pleach_schema::TypeId;

use super::Workspace;
use crate::datum::{Datum, Slot};
use crate::disclosure::sentence;
use crate::error::{Code, Error, Result, refuse};
use crate::store::{ColumnId, Fact, Graph, IndexInfo, KeyId, KeyInfo, Kind};

impl Workspace {
    /// Numbers the automatic keys that have no value, and checks all that must be unique.
    #[inline]
    pub(super) fn finish_attributes(&mut self, slot: Slot) -> Result<()> {
        let kind = self.graph.kind(slot);
        let info = self.graph.layout.info(kind);
        if !info.is_indexed() {
            return Ok(());
        }
        for at in 0..info.fields.len() {
            let field = &self.graph.layout.info(kind).fields[at];
            let column = field.column;
            if let Some(key) = field.auto
                && self.graph.is_null(slot, column)
            {
                let value = self.next_free_key(key, kind)?;
                self.set(slot, column, value)?;
            }
        }
        self.check_unique(slot, None)
    }

    fn next_free_key(&mut self, key: KeyId, kind: Kind) -> Result<Datum> {
        loop {
            let Some(number) = self.numbering.next_key(key) else {
                let name = &self.graph.layout.info(kind).name;
                refuse!(Limit, "there is no number left for a new {name}")
            };
            // A number that was handed back may have been given by hand in the meantime.
            let value = Datum::Int(number);
            if self.graph.with_key(key, &value).next().is_none() {
                return Ok(value);
            }
        }
    }

    /// Checks the unique attributes and the keys of an element: all, or `only` those on one column.
    #[inline]
    pub(crate) fn check_unique(&mut self, slot: Slot, only: Option<ColumnId>) -> Result<()> {
        let graph = &self.graph;
        let is_checked = |column| only.is_none_or(|only| only == column);

        for &id in &graph.kind_info(slot).indexes {
            let index = &graph.layout.indexes[id as usize];
            if !index.is_unique || !is_checked(index.column) || graph.is_null(slot, index.column) {
                continue;
            }
            let value = graph.get(slot, index.column);
            self.reads.note(|| Fact::Indexed(id, Some(&value)));
            if graph.ordered[id as usize].repeats(&value) {
                return Err(repeated_value(graph, slot, index));
            }
        }

        for &id in &graph.kind_info(slot).keys {
            let key = &graph.layout.keys[id as usize];
            if !is_checked(key.column) {
                continue;
            }
            let value = graph.get(slot, key.column);
            self.reads.note(|| Fact::Key(id, &value));
            if graph.with_key(id, &value).any(|other| other != slot) {
                return Err(repeated_key(graph, slot, key));
            }
            if key.auto
                && let Datum::Int(number) = value
            {
                self.numbering.skip_key(id, number);
            }
        }
        Ok(())
    }
}

fn repeated_value(graph: &Graph, slot: Slot, index: &IndexInfo) -> Error {
    let name = graph.mention_attribute(slot, index.column);
    already_taken(graph, slot, index.declared_by, index.column)
        .telling_peers(sentence!(
            "`{}` must be unique, and the value is taken",
            name
        ))
        .telling_peers(sentence!("a value that must be unique is taken"))
}

fn repeated_key(graph: &Graph, slot: Slot, key: &KeyInfo) -> Error {
    let name = graph.mention_attribute(slot, key.column);
    let value = graph.mention_value(slot, key.column);
    already_taken(graph, slot, key.declared_by, key.column)
        .telling_peers(sentence!("the key `{}` is taken: {}", name, value))
        .telling_peers(sentence!("a key is taken"))
}

fn already_taken(graph: &Graph, slot: Slot, owner: TypeId, column: ColumnId) -> Error {
    let owner = &graph.layout.catalog.info(owner).name;
    let name = &graph.layout.column_info(column).name;
    let value = graph.get(slot, column).quoted();
    let message = format!("there is already a {owner} whose `{name}` is {value}");
    Error::new(Code::Constraint, message)
}
