//! Rows of the tables as elements of an evaluation's graph.
//!
//! All the statements of one attempt run on one connection, in one snapshot. Every value comes as
//! text, and is parsed as the cell of an imported file would be.

use std::collections::{BTreeSet, HashMap};

use pleach_schema::{HomeId, TypeId, TypeSet, ValueType};
use tokio::sync::Mutex;
use tokio_postgres::Row;

use super::evaluation::Evaluation;
use super::pool::{Loan, Select};
use crate::datum::{Datum, Slot};
use crate::disclosure::sentence;
use crate::error::{Code, Error, Result, refuse, refuse_publicly};
use crate::host::Host;
use crate::ir::Op;
use crate::sql::{Output, RowKey, RowNumber, from_text, keys_of_type, whole_type};
use crate::store::Ident;

/// The connection that holds a session's snapshot of the tables, from its first statement on.
type SessionLoan = Mutex<Option<Loan>>;

/// Each is text, or null.
pub(super) fn cells(row: &Row) -> impl Iterator<Item = Option<&str>> {
    (0..row.len()).map(|position| row.try_get(position).ok().flatten())
}

impl Evaluation<'_> {
    /// Runs a statement whose parameters are `lists` and then `texts`.
    pub(super) async fn query(
        &mut self,
        sql: &str,
        lists: &[Vec<Option<String>>],
        texts: &[String],
    ) -> Result<Vec<Row>> {
        let session = self.session;
        let shared = session.attachment::<SessionLoan>()?;
        let mut held = shared.lock().await;
        tracing::debug!(sql, "a statement goes to the tables");
        let explain = |error| explain_failure(error, &session.host);
        let loan = match &mut *held {
            Some(loan) => loan,
            none => none.insert(
                self.source
                    .pool
                    .lend(session.setup.deadline)
                    .await
                    .map_err(explain)?,
            ),
        };

        let call_bytes = session.host.limits.call_bytes;
        let mut statement_bytes = 0;
        let count = |bytes: usize| {
            statement_bytes += bytes;
            if statement_bytes > call_bytes {
                let most = call_bytes >> 20;
                refuse_publicly!(
                    Limit,
                    "the rows from the tables need more than the call's {} MiB of memory",
                    most
                );
            }
            self.fetched_bytes += bytes;
            self.reservation.resize(self.fetched_bytes)
        };
        let reads = self.translator.tables.named_in(sql);
        loan.query(
            Select {
                sql,
                lists,
                texts,
                reads: &reads,
            },
            count,
        )
        .await
        .map_err(explain)
    }

    /// Takes one output off the front of a row.
    pub(super) fn take<'r>(
        &mut self,
        output: &Output,
        cells: &mut impl Iterator<Item = Option<&'r str>>,
    ) -> Result<Datum> {
        let attributes = match output {
            Output::Value(value_type, what) => {
                return parse(cells.next().flatten(), value_type, || what.clone());
            }
            Output::ValueInRow(value_type, what) => {
                let cell = cells.next().flatten();
                let key = cells.next().flatten().unwrap_or("");
                let in_row = || format!("{what} in the row {}", Datum::text(key).quoted());
                return parse(cell, value_type, in_row);
            }
            Output::Element(attributes) => attributes,
        };
        let type_id = cells
            .next()
            .flatten()
            .and_then(|index| index.parse().ok())
            .map(TypeId::from_index);
        let key = cells.next().flatten();
        let (Some(type_id), Some(key)) = (type_id, key) else {
            // The element is null, and its cells must be taken all the same.
            for _ in attributes {
                cells.next();
            }
            return Ok(Datum::Null);
        };

        let slot = self.element(type_id, key)?;
        for (name, cell) in attributes.iter().zip(cells) {
            self.set_attribute(slot, key, name, cell)?;
        }
        Ok(Datum::Element(slot))
    }

    /// The element of a row, which is made when the row is first seen.
    fn element(&mut self, type_id: TypeId, key: &str) -> Result<Slot> {
        let RowNumber { number, is_hash } = self.translator.tables.number(type_id, key);
        let graph = &mut self.space.graph;
        if let Some(slot) = graph.find(Ident {
            home: HomeId::LOCAL,
            number,
        }) {
            return Ok(slot);
        }
        if is_hash {
            self.source.hashed.insert(
                number,
                RowKey {
                    type_id,
                    key: key.to_owned(),
                },
            );
        }
        let slot = graph.create(graph.layout.kind(type_id), number)?;
        graph.publish(slot);
        Ok(slot)
    }

    fn set_attribute(
        &mut self,
        slot: Slot,
        key: &str,
        name: &str,
        cell: Option<&str>,
    ) -> Result<()> {
        let layout = &self.translator.host.layout;
        let graph = &mut self.space.graph;
        let kind = graph.kind(slot);
        // An output has the attributes of all the types that its element may have.
        let Some(field) = layout.field(kind, name) else {
            return Ok(());
        };
        let owner = &layout.info(kind).name;
        let quoted_key = || Datum::text(key).quoted();

        let value_type = &layout.columns[field.column as usize].value_type;
        let value = parse(cell, value_type, || {
            format!("`{name}` of {owner} {}", quoted_key())
        })?;
        let known = graph.get(slot, field.column);
        if !known.is_null() && !known.is_identical(&value) {
            refuse!(
                Value,
                "in the tables, several rows of {owner} have the key {}: \
                 map a `key` that tells them apart",
                quoted_key()
            );
        }
        graph.set(slot, field.column, value);
        Ok(())
    }

    /// The row of each id, if that can be one of these types. A hash that is not remembered costs a
    /// scan of keys.
    pub(super) async fn row_keys(
        &mut self,
        ids: &[Option<u64>],
        types: &TypeSet,
    ) -> Result<Vec<Option<RowKey>>> {
        let stored = self.stored_rows(ids, types).await?;
        let mut rows = Vec::with_capacity(ids.len());
        let mut unknown = BTreeSet::new();
        for &id in ids {
            let row = id.and_then(|id| {
                let stored = stored.get(&id).cloned();
                stored
                    .or_else(|| self.translator.tables.only_stored_row(id, types))
                    .or_else(|| self.translator.tables.row(id))
                    .or_else(|| self.source.hashed.get(&id))
            });
            if row.is_none() {
                unknown.extend(id);
            }
            rows.push(row);
        }

        let scanned = self.scan_for(unknown, types).await?;
        for (id, row) in ids.iter().zip(&mut rows) {
            if let (Some(id), None) = (id, &row) {
                *row = scanned.get(id).cloned();
            }
            row.take_if(|row| !types.contains(row.type_id));
        }
        Ok(rows)
    }

    /// Asks which of several tables stores each of these ids.
    async fn stored_rows(
        &mut self,
        ids: &[Option<u64>],
        types: &TypeSet,
    ) -> Result<HashMap<u64, RowKey>> {
        let mut found = HashMap::new();
        let Some(sql) = self.translator.tables.rows_with_ids(types) else {
            return Ok(found);
        };
        let as_bigint = |id: &Option<u64>| Some(i64::try_from((*id)?).ok()?.to_string());
        for row in self
            .query(&sql, &[ids.iter().map(as_bigint).collect()], &[])
            .await?
        {
            let cells: Vec<&str> = cells(&row).flatten().collect();
            if let [index, key] = cells[..]
                && let (Ok(index), Ok(id)) = (index.parse(), key.parse())
            {
                let type_id = TypeId::from_index(index);
                found.insert(
                    id,
                    RowKey {
                        type_id,
                        key: key.to_owned(),
                    },
                );
            }
        }
        Ok(found)
    }

    /// Finds the rows whose keys hash to these ids.
    async fn scan_for(
        &mut self,
        mut ids: BTreeSet<u64>,
        types: &TypeSet,
    ) -> Result<HashMap<u64, RowKey>> {
        let tables = self.translator.tables.clone();
        let mut found = HashMap::new();
        for (&type_id, mapped) in &tables.by_type {
            if ids.is_empty() || !mapped.is_hashed || !types.contains(type_id) {
                continue;
            }
            let keys_only = keys_of_type(&tables, &self.translator.view.catalog, type_id);
            for row in self.query(&keys_only, &[], &[]).await? {
                let Some(key) = cells(&row).nth(1).flatten() else {
                    continue;
                };
                let id = tables.number(type_id, key).number;
                if ids.remove(&id) {
                    let row_key = RowKey {
                        type_id,
                        key: key.to_owned(),
                    };
                    self.source.hashed.insert(id, row_key.clone());
                    found.insert(id, row_key);
                }
            }
        }
        Ok(found)
    }

    /// Fetches all of these types, and of those that the engine may search when it runs the
    /// operators.
    pub(super) async fn load_searched(&mut self, ops: &[Op], types: TypeSet) -> Result<()> {
        for type_id in self.translator.searched_types(ops, types).iter() {
            self.load_type(type_id).await?;
        }
        Ok(())
    }

    async fn load_type(&mut self, type_id: TypeId) -> Result<()> {
        let kind = self.translator.host.layout.kind(type_id);
        let (sql, outputs) = whole_type(
            &self.translator.tables,
            &self.translator.view.catalog,
            type_id,
        );
        let mut attached = BTreeSet::new();
        for row in self.query(&sql, &[], &[]).await? {
            let mut cells = cells(&row);
            let mut slots = Vec::with_capacity(outputs.len());
            for output in &outputs {
                slots.push(self.take(output, &mut cells)?.slot());
            }
            // Several rows may have one key, and are then one edge.
            if let [edge, source, target] = slots[..]
                && attached.insert(edge)
            {
                self.space.graph.edges.attach(edge, kind, [source, target]);
            }
        }
        Ok(())
    }
}

/// `what` names the value for a message.
fn parse(cell: Option<&str>, value_type: &ValueType, what: impl Fn() -> String) -> Result<Datum> {
    let Some(text) = cell else {
        return Ok(Datum::Null);
    };
    // The cell may be of a column that is not exported, so this is a new error and not one about
    // operands.
    from_text(text, value_type).map_err(|error| {
        let message = format!(
            "in the tables, {} does not fit its attribute: {error}",
            what()
        );
        Error::new(Code::Value, message)
    })
}

/// Says where a failure is. What the database says may name columns and values that are not
/// exported, so peers get other words.
fn explain_failure(error: Error, host: &Host) -> Error {
    let name = host.name();
    match error.cause() {
        Code::Configuration => error
            .recoded(Code::Interface)
            .prefixed(format!("the tables of {name} are not as they are mapped: "))
            .telling_peers(sentence!(
                "the tables of {} are not as they are mapped",
                host.own_name()
            )),
        Code::Unreachable => error
            .prefixed(format!("at {name}, "))
            .telling_peers(sentence!(
                "at {}, PostgreSQL cannot be reached",
                host.own_name()
            )),
        Code::Timeout => error.prefixed(format!("at {name}, ")),
        _ => error,
    }
}
