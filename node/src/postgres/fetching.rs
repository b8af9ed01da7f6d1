//! Rows of the tables as elements of a graph that lasts for one block.

use std::collections::{BTreeSet, HashMap};

use pleach_schema::{HomeId, TypeId, TypeSet, ValueType};
use tokio_postgres::Row;

use super::evaluation::Evaluation;
use super::pool::Select;
use crate::datum::{Datum, Slot, parse_cell};
use crate::disclosure::sentence;
use crate::error::{Code, Error, Result, refuse, refuse_publicly};
use crate::host::environment::lock;
use crate::ir::{Node, Op, Read, Routine, RoutineKind, reachable};
use crate::limits;
use crate::sql::{Output, whole_type};
use crate::store::Ident;

pub(super) fn cells(row: &Row) -> impl Iterator<Item = Option<&str>> {
    (0..row.len()).map(|at| row.try_get(at).ok().flatten())
}

fn parse(cell: Option<&str>, value_type: &ValueType, what: impl Fn() -> String) -> Result<Datum> {
    // The cell may be of a column that is not exported, so this is a new error and not one about
    // operands.
    let unfit = |error: Error| {
        Error::new(
            Code::Value,
            format!(
                "in the tables, {} does not fit its attribute: {error}",
                what()
            ),
        )
    };
    cell.map_or(Ok(Datum::Null), |text| {
        parse_cell(text, value_type).map_err(unfit)
    })
}

impl Evaluation<'_> {
    pub(super) async fn query(
        &mut self,
        sql: &str,
        lists: &[Vec<Option<String>>],
        texts: &[String],
    ) -> Result<Vec<Row>> {
        let shared = self.session.state().loan.get_or_insert_default().clone();
        let mut held = shared.lock().await;
        tracing::debug!(sql, "a statement goes to the tables");
        let (name, pool) = (self.node.name(), &self.source.pool);
        let mut fetched = 0;
        let ask = async {
            let loan = match &mut *held {
                Some(loan) => loan,
                none => none.insert(pool.lend(self.session.deadline).await?),
            };
            let select = Select {
                sql,
                lists,
                texts,
                reads: &self.tables.named_in(sql),
            };
            let count = |bytes: usize| {
                fetched += bytes;
                if fetched > self.node.call_bytes {
                    let most = self.node.call_bytes >> 20;
                    refuse_publicly!(
                        Limit,
                        "the rows from the tables need more than the call's {} MiB of memory",
                        most
                    );
                }
                self.fetched_bytes += bytes;
                self.room.resize(self.fetched_bytes)
            };
            loan.query(select, count).await
        };
        // What the database says may name columns and values that are not exported.
        ask.await.map_err(|error| match error.cause() {
            Code::Configuration => error
                .reworded(Code::Interface, |it| {
                    format!("the tables of {name} are not as they are mapped: {it}")
                })
                .telling_peers(sentence!(
                    "the tables of {} are not as they are mapped",
                    self.node.own_name()
                )),
            Code::Unreachable => error
                .reworded(Code::Unreachable, |it| format!("at {name}, {it}"))
                .telling_peers(sentence!(
                    "at {}, PostgreSQL cannot be reached",
                    self.node.own_name()
                )),
            Code::Timeout => error.reworded(Code::Timeout, |it| format!("at {name}, {it}")),
            _ => error,
        })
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
            Output::Element(attributes) => attributes,
        };
        let (id, key) = (
            cells
                .next()
                .flatten()
                .and_then(|tag| tag.parse().ok())
                .map(TypeId::from_index),
            cells.next().flatten(),
        );
        let slot = id
            .zip(key)
            .map(|(id, key)| self.element(id, key))
            .transpose()?;
        for (name, cell) in attributes.iter().zip(cells) {
            let layout = &self.node.layout;
            if let Some((slot, field)) =
                slot.and_then(|slot| Some((slot, layout.field(self.space.graph.kind(slot), name)?)))
            {
                let (owner, key) = (
                    &layout.info(self.space.graph.kind(slot)).name,
                    Datum::text(key.unwrap_or_default()),
                );
                let value = parse(
                    cell,
                    &layout.columns[field.column as usize].value_type,
                    || format!("`{name}` of {owner} {}", key.quoted()),
                )?;
                let known = self.space.graph.get(slot, field.column);
                if !known.is_null() && !known.is_identical(&value) {
                    refuse!(
                        Value,
                        "in the tables, several rows of {owner} have the key {}: map a `key` that tells them apart",
                        key.quoted()
                    );
                }
                self.space.graph.set(slot, field.column, value);
            }
        }
        Ok(slot.map_or(Datum::Null, Datum::Element))
    }

    fn element(&mut self, id: TypeId, key: &str) -> Result<Slot> {
        let (number, is_hash) = self.tables.number(id, key);
        if let Some(slot) = self.space.graph.find(Ident {
            home: HomeId::LOCAL,
            number,
        }) {
            return Ok(slot);
        }
        if is_hash {
            self.remember(number, id, key);
        }
        self.space
            .graph
            .create(self.node.layout.kind(id), number)
            .inspect(|&slot| self.space.graph.publish(slot))
    }

    fn remember(&self, number: u64, id: TypeId, key: &str) {
        let mut known = lock(&self.source.hashed);
        if known.len() >= limits::HASHED_KEYS {
            known.clear();
        }
        known.insert(number, (id, key.to_owned()));
    }

    /// The type and the key of each number that has a row. A hash that is not known any more costs
    /// a scan of keys.
    pub(super) async fn rows_of(
        &mut self,
        wanted: &[Option<u64>],
        types: &TypeSet,
    ) -> Result<Vec<Option<(TypeId, String)>>> {
        let tables = self.tables.clone();
        let row = |number: u64| {
            tables
                .row(number)
                .or_else(|| lock(&self.source.hashed).get(&number).cloned())
        };
        let mut rows: Vec<_> = wanted.iter().map(|number| number.and_then(row)).collect();
        let mut numbers: BTreeSet<u64> = wanted
            .iter()
            .zip(&rows)
            .filter_map(|(number, row)| number.filter(|_| row.is_none()))
            .collect();
        let mut found = HashMap::new();
        for (&id, _) in tables
            .by_type
            .iter()
            .filter(|it| types.contains(*it.0) && it.1.is_hashed)
        {
            if numbers.is_empty() {
                break;
            }
            for row in self
                .query(
                    &whole_type(&tables, &self.view.catalog, id, Some(&[])).0,
                    &[],
                    &[],
                )
                .await?
            {
                let key = cells(&row).nth(1).flatten().unwrap_or_default();
                let number = tables.number(id, key).0;
                if numbers.remove(&number) {
                    self.remember(number, id, key);
                    found.insert(number, (id, key.to_owned()));
                }
            }
        }
        for (number, row) in wanted.iter().zip(&mut rows) {
            *row = row
                .take()
                .or_else(|| found.get(number.as_ref()?).cloned())
                .filter(|row| types.contains(row.0));
        }
        Ok(rows)
    }

    /// The types that the engine may search when it runs these operators, with those at the ends of
    /// their edges.
    pub(super) fn searched(&self, ops: &[Op], mut types: TypeSet) -> TypeSet {
        let called: Vec<&Routine> = reachable(self.routines, |visit| ops.iter().for_each(visit))
            .into_iter()
            .map(|it| &self.routines[it])
            .collect();
        let patterns = called
            .iter()
            .filter(|it| it.kind == RoutineKind::Pattern)
            .flat_map(|it| &it.parameters);
        patterns
            .filter_map(|it| it.ty.elements())
            .for_each(|it| types = types.union(it));
        let mut note = |op: &Op| {
            op.visit(&mut |op| {
                for (pattern, it) in op
                    .pattern()
                    .iter()
                    .flat_map(|pattern| pattern.elements.iter().map(move |it| (pattern, it)))
                {
                    types = if it.prior.is_none() || pattern.is_linked(it.var) {
                        types.union(&it.types)
                    } else {
                        types.clone()
                    };
                }
            });
            op.visit_exprs(&mut |expr| match &expr.node {
                Node::Read(Read::Source | Read::Target) => {
                    types = types.union(expr.args[0].ty.elements().unwrap_or(&TypeSet::default()))
                }
                Node::Identified => {
                    types = types.union(expr.ty.elements().unwrap_or(&TypeSet::default()))
                }
                _ => {}
            });
        };
        ops.iter().for_each(&mut note);
        called.iter().for_each(|routine| routine.each_op(&mut note));
        let ends = types.iter().flat_map(|id| &self.view.catalog.info(id).ends);
        ends.fold(types.clone(), |all, end| all.union(&end.types))
            .filter(|id| self.tables.by_type.contains_key(&id))
    }

    pub(super) async fn load(&mut self, types: &TypeSet) -> Result<()> {
        for id in types.iter() {
            let (sql, outputs) = whole_type(&self.tables, &self.view.catalog, id, None);
            let mut attached = BTreeSet::new();
            for row in self.query(&sql, &[], &[]).await? {
                let mut cells = cells(&row);
                let slots = outputs
                    .iter()
                    .map(|output| self.take(output, &mut cells).map(|it| it.slot()))
                    .collect::<Result<Vec<_>>>()?;
                if let [edge, source, target] = slots[..]
                    && attached.insert(edge)
                {
                    self.space.graph.edges.attach(
                        edge,
                        self.node.layout.kind(id),
                        [source, target],
                    );
                }
            }
        }
        Ok(())
    }
}
