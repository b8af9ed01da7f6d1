//! Inserts and updates the rows of one type, and makes sure that the database has done as it was
//! told. A trigger, a rule or a policy can pass over a row without a word.

use std::collections::BTreeMap;

use pleach_schema::TypeId;

use crate::datum::{Datum, Slot};
use crate::disclosure::sentence;
use crate::error::{Code, Error, Result, refuse};
use crate::postgres::source::reading::{Evaluation, Lookup, cells};
use crate::postgres::source::statements::Lists;
use crate::sql::{Mapped, RowKey, as_text, can_be_sent};

/// The text for some columns of a row, by their positions.
#[derive(Clone, Default)]
pub(super) struct Cells(BTreeMap<usize, Option<String>>);

impl Cells {
    /// An attribute and an edge may share a column, and must then agree.
    pub(super) fn put(
        &mut self,
        mapped: &Mapped,
        column: usize,
        text: Option<String>,
    ) -> Result<()> {
        let cell = self.0.entry(column).or_default();
        if cell.is_some() && text.is_some() && *cell != text {
            let name = &mapped.relation.columns[column].name;
            let message = format!(
                "the column `{name}` of `{}` is given two values",
                mapped.relation.name
            );
            return Err(not_for_tables(message));
        }
        *cell = text.or(cell.take());
        Ok(())
    }

    pub(super) fn get(&self, column: usize) -> Option<&str> {
        self.0.get(&column)?.as_deref()
    }

    pub(super) fn put_all(&mut self, mapped: &Mapped, other: Cells) -> Result<()> {
        for (column, text) in other.0 {
            self.put(mapped, column, text)?;
        }
        Ok(())
    }

    pub(super) fn put_attribute(
        &mut self,
        mapped: &Mapped,
        name: &str,
        value: &Datum,
    ) -> Result<()> {
        let Some(column) = mapped.attributes.get(name).and_then(|it| it.column) else {
            let message = format!("`{name}` is computed by `sql`, and cannot be written");
            let error = Error::new(Code::Permission, message);
            return Err(
                error.telling_peers(sentence!("an attribute is computed, and cannot be written"))
            );
        };
        if !can_be_sent(value) {
            refuse!(
                Value,
                "`{name}` cannot be stored: PostgreSQL takes no zero character, and no year before 1"
            );
        }
        self.put(mapped, column, as_text(value))
    }
}

/// For a change that a graph would take, and the tables cannot hold.
pub(super) fn not_for_tables(message: String) -> Error {
    Error::new(Code::Constraint, message)
        .telling_peers(sentence!("its tables cannot hold the change"))
}

/// Rows that have the same columns, as the parameters of one statement.
#[derive(Default)]
struct Batch {
    /// Where each row stands among all.
    positions: Vec<usize>,
    lists: Lists,
}

/// Each row has its key, or any text if it is new.
fn batches(rows: Vec<(String, Cells)>) -> BTreeMap<Vec<usize>, Batch> {
    let mut batches: BTreeMap<Vec<usize>, Batch> = BTreeMap::new();
    for (position, (key, Cells(cells))) in rows.into_iter().enumerate() {
        let batch = batches.entry(cells.keys().copied().collect()).or_default();
        batch.positions.push(position);
        batch.lists.resize_with(cells.len() + 1, Vec::new);
        let texts = [Some(key)].into_iter().chain(cells.into_values());
        for (list, text) in batch.lists.iter_mut().zip(texts) {
            list.push(text);
        }
    }
    batches
}

/// Each list is a column. `COPY` tells null from the empty text by the quotes.
fn as_csv(lists: &[Vec<Option<String>>]) -> String {
    let mut csv = String::new();
    for row in 0..lists[0].len() {
        for list in lists {
            if let Some(text) = &list[row] {
                csv += &format!("\"{}\"", text.replace('"', "\"\""));
            }
            csv.push(',');
        }
        csv.pop();
        csv.push('\n');
    }
    csv
}

impl Evaluation<'_> {
    pub(super) fn note_writing(&mut self, rows: usize) {
        self.has_written = true;
        self.journal.changed_rows += rows as u64;
        // A trigger or a cascade may delete any row.
        self.statements.held.clear();
    }

    pub(super) fn type_name(&self, id: TypeId) -> &str {
        &self.space.graph.layout.catalog.info(id).name
    }

    pub(super) fn keys_of(&self, slots: &[Slot]) -> Vec<Option<String>> {
        slots
            .iter()
            .map(|&slot| Some(self.own_row(slot).key))
            .collect()
    }

    /// Returns the new elements, in the order of the rows.
    pub(super) async fn insert(&mut self, type_id: TypeId, rows: Vec<Cells>) -> Result<Vec<Slot>> {
        let tables = self.tables.clone();
        let mapped = &tables.by_type[&type_id];
        let mut slots = vec![0; rows.len()];
        let rows = rows.into_iter().map(|cells| (String::new(), cells));
        for (columns, batch) in batches(rows.collect()) {
            self.note_writing(batch.positions.len());
            self.statements.searches.written.add_rows(mapped);
            let sql = mapped.insert(&columns);
            let inserted = self.statements.query(&sql, &batch.lists, &tables).await?;
            let keys = inserted
                .iter()
                .filter_map(|row| cells(row).next().flatten());
            let keys: Vec<&str> = keys.collect();
            if keys.len() != batch.positions.len() {
                let name = self.type_name(type_id);
                let message =
                    format!("the database has not stored a new {name}, or has given it no key");
                return Err(not_for_tables(message));
            }
            for (position, key) in batch.positions.into_iter().zip(keys) {
                let key = key.to_owned();
                slots[position] = self.new_element(&RowKey { type_id, key })?;
            }
        }
        self.check_seen(type_id, &slots).await?;
        Ok(slots)
    }

    /// Like [`insert`](Self::insert), for rows whose keys need not come back.
    pub(super) async fn copy_in(&mut self, type_id: TypeId, rows: Vec<Cells>) -> Result<()> {
        let tables = self.tables.clone();
        let mapped = &tables.by_type[&type_id];
        let rows = rows.into_iter().map(|cells| (String::new(), cells));
        for (columns, batch) in batches(rows.collect()) {
            let count = batch.positions.len();
            if columns.is_empty() {
                self.insert(type_id, vec![Cells::default(); count]).await?;
                continue;
            }
            self.note_writing(batch.positions.len());
            self.statements.searches.written.add_rows(mapped);
            let data = as_csv(&batch.lists[1..]);
            if self
                .statements
                .copy_in(&mapped.copy_in(&columns), data)
                .await?
                != count as u64
            {
                let name = self.type_name(type_id);
                return Err(not_for_tables(format!(
                    "the database has not stored a new {name}"
                )));
            }
        }
        Ok(())
    }

    /// Its key may be that of an element which the attempt has deleted. It then has the same id.
    pub(super) fn new_element(&mut self, row: &RowKey) -> Result<Slot> {
        let slot = self.element(row)?;
        self.journal.graves.remove(&self.number(slot));
        Ok(slot)
    }

    /// Those of the elements whose rows a read does not find.
    pub(super) async fn unseen(&mut self, slots: &[Slot]) -> Result<Vec<Slot>> {
        let mut seen = self.look_up(slots, Lookup::Existence).await?;
        seen.sort_unstable();
        let mut unseen = slots.to_vec();
        unseen.retain(|slot| seen.binary_search(slot).is_err());
        Ok(unseen)
    }

    /// Refuses new elements that their type's `where`, or their view, does not show.
    pub(super) async fn check_seen(&mut self, type_id: TypeId, slots: &[Slot]) -> Result<()> {
        let mapped = &self.tables.by_type[&type_id];
        if mapped.filter.is_none() && !mapped.relation.is_view {
            return Ok(());
        }
        if !self.unseen(slots).await?.is_empty() {
            let name = self.type_name(type_id);
            let message = format!(
                "a new {name} would not be seen: its row does not meet the `where` of its type or view"
            );
            return Err(not_for_tables(message));
        }
        Ok(())
    }

    /// Each row is given by its key in the table of the type.
    pub(super) async fn update(
        &mut self,
        type_id: TypeId,
        rows: Vec<(String, Cells)>,
    ) -> Result<()> {
        let tables = self.tables.clone();
        let mapped = &tables.by_type[&type_id];
        for (columns, batch) in batches(rows) {
            if columns.is_empty() {
                continue;
            }
            self.note_writing(batch.positions.len());
            self.statements
                .searches
                .written
                .add_columns(mapped, &columns);
            let sql = mapped.update(&columns);
            let updated = self.statements.query(&sql, &batch.lists, &tables).await?;
            let name = self.type_name(type_id).to_owned();
            let key = mapped.relation.listed(&mapped.key_columns);
            if updated.len() > batch.positions.len() && !mapped.is_edge() {
                refuse!(
                    Value,
                    "in the tables, several rows of {name} have the same {key}: \
                     map a `key` that tells them apart"
                );
            }
            let has_lost_key = |row| cells(row).next().flatten() != Some("true");
            if !mapped.key_columns.is_empty() && updated.iter().any(has_lost_key) {
                let message =
                    format!("the database would change {key}, which is the id of a {name}");
                return Err(not_for_tables(message));
            }
            if updated.len() >= batch.positions.len() {
                continue;
            }

            // A trigger may pass over a row just because nothing would change.
            let sql = mapped.lacks_values(&columns);
            if self
                .statements
                .query(&sql, &batch.lists, &tables)
                .await?
                .is_empty()
            {
                continue;
            }
            let mut message = format!("a trigger or a policy has kept a {name} from being changed");
            if columns.iter().any(|it| mapped.key_columns.contains(it)) {
                let table = &mapped.relation.name;
                message = format!("{key} tells the rows of `{table}` apart, and cannot be changed");
            }
            return Err(not_for_tables(message));
        }
        Ok(())
    }
}
