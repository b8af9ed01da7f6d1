//! Finds the rows of the elements that a step names by their numbers.
//!
//! A small integer key can be computed from the number, and a stored id can be looked up. Any other
//! number is a hash of the key. Those that have been seen lately are remembered, and the rest cost
//! a scan of the table's keys.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use pleach_protocol::message::{self, Cell};
use pleach_schema::{TypeId, TypeSet};

use super::evaluation::Evaluation;
use super::fetching::cells;
use super::lookups::Lookup;
use crate::compile::shape;
use crate::datum::{Datum, Slot};
use crate::engine::Rows;
use crate::error::Result;
use crate::ir::{Parameter, Type};
use crate::remote::wire;
use crate::sql::{RowKey, Tables, keys_of_type};
use crate::store::{Lane, Layout};

/// The keys that a scan fetches at a time.
const KEYS_AT_ONCE: usize = 65_536;

impl Evaluation<'_> {
    /// The parameter rows of a block, each with its number as its origin. One with an element that
    /// cannot be of its type is left out.
    pub(crate) async fn decode(
        &mut self,
        parameters: &[Parameter],
        frames: &[message::Rows],
    ) -> Result<Rows> {
        let source = self.statements.source.clone();
        let mut numbers = Vec::new();
        for frame in frames {
            let own = frame.homes.iter().position(|it| it == source.host.name());
            for cell in &frame.cells {
                if let &Cell::Element(home, number) = cell
                    && Some(usize::from(home)) == own
                {
                    numbers.push(number);
                }
            }
        }

        let mut types = TypeSet::default();
        let mut columns = Vec::new();
        for Parameter { name, ty, .. } in parameters {
            types = types.union(&ty.element_types());
            columns.push((name.clone(), shape(ty, &source.layout)));
        }
        if parameters
            .iter()
            .any(|it| may_hide_elements(&it.ty, &source.layout))
        {
            // The statement will not find such an element by itself, and may read anything of it.
            let slots = self.assume(&numbers, &self.all_types()).await?;
            self.load_all_about(BTreeSet::from_iter(slots)).await?;
        } else {
            self.assume(&numbers, &types).await?;
        }

        wire::decode_all(frames, &columns, &mut self.space)
    }

    fn all_types(&self) -> TypeSet {
        self.tables.by_type.keys().copied().collect()
    }

    /// The elements with these numbers, as far as they exist, in ascending order.
    pub(crate) async fn find(&mut self, numbers: &[u64]) -> Result<Vec<Slot>> {
        let mut slots = self.assume(numbers, &self.all_types()).await?;
        slots.retain(|&slot| !self.has_gone(slot));
        let is_held = |slot: &mut Slot| self.statements.held.contains(&self.number(*slot));
        let mut found: Vec<Slot> = slots.extract_if(.., is_held).collect();
        found.extend(self.look_up(&slots, Lookup::Existence).await?);
        found.sort_unstable();
        found.dedup();
        Ok(found)
    }

    /// Returns those of the elements that exist.
    pub(crate) async fn look_up(&mut self, slots: &[Slot], lookup: Lookup) -> Result<Vec<Slot>> {
        let mut found = Vec::new();
        for (type_id, slots) in self.by_type(slots) {
            found.extend(self.run_lookup(type_id, lookup, &slots).await?);
        }
        Ok(found)
    }

    /// Fetches the edges that some nodes have in a lane, and returns them.
    pub(crate) async fn load_edges(&mut self, nodes: &[Slot], lane: Lane) -> Result<Vec<Slot>> {
        match self.space.graph.layout.type_of(lane.kind) {
            Some(id) if self.tables.by_type.contains_key(&id) => {
                self.run_lookup(id, Lookup::EdgesAt(lane.side), nodes).await
            }
            _ => Ok(Vec::new()),
        }
    }

    async fn run_lookup(
        &mut self,
        id: TypeId,
        lookup: Lookup,
        slots: &[Slot],
    ) -> Result<Vec<Slot>> {
        let query = self.statements.source.lookup(id, lookup);
        let given = Rows::column(slots.iter().map(|&slot| Datum::Element(slot)).collect());
        let mut found = Vec::new();
        for row in Box::pin(self.run(&query, given)).await?.iter() {
            if let [edge, source, target] = row {
                self.attach([edge.slot(), source.slot(), target.slot()]);
            }
            found.push(row[0].slot());
        }
        Ok(found)
    }

    /// Sorts elements of the tables by their types, and drops repeats.
    pub(crate) fn by_type(&self, slots: &[Slot]) -> BTreeMap<TypeId, Vec<Slot>> {
        let graph = &self.space.graph;
        let mut by_type: BTreeMap<TypeId, Vec<Slot>> = BTreeMap::new();
        for &slot in BTreeSet::from_iter(slots) {
            if let Some(id) = graph.layout.type_of(graph.kind(slot)) {
                by_type.entry(id).or_default().push(slot);
            }
        }
        by_type
    }

    /// Makes elements for those numbers that can be of these types, without asking whether their
    /// rows exist. A statement that takes them as parameters finds that out.
    async fn assume(&mut self, numbers: &[u64], types: &TypeSet) -> Result<Vec<Slot>> {
        let source = self.statements.source.clone();
        let stored = self.stored_rows(numbers, types).await?;
        let mut rows = Vec::with_capacity(numbers.len());
        let mut unknown = BTreeSet::new();
        for &number in numbers {
            let row = (self.journal.graves.get(&number).map(|it| it.row.clone()))
                .or_else(|| stored.get(&number).cloned())
                .or_else(|| self.tables.only_stored_row(number, types))
                .or_else(|| self.tables.row(number))
                .or_else(|| source.hashed.get(&number));
            match row {
                Some(row) if types.contains(row.type_id) => rows.push(row),
                Some(_) => {}
                None => drop(unknown.insert(number)),
            }
        }
        self.scan_for(unknown, types, &mut rows).await?;
        rows.iter().map(|row| self.element(row)).collect()
    }

    /// Asks which of several tables stores each of these ids.
    async fn stored_rows(
        &mut self,
        numbers: &[u64],
        types: &TypeSet,
    ) -> Result<HashMap<u64, RowKey>> {
        let mut found = HashMap::new();
        if numbers.is_empty() {
            return Ok(found);
        }
        let Some(sql) = self.tables.rows_with_ids(types) else {
            return Ok(found);
        };
        let as_bigint = |&number: &u64| Some(i64::try_from(number).ok()?.to_string());
        let lists = [numbers.iter().map(as_bigint).collect()];
        for row in self.statements.query(&sql, &lists, &self.tables).await? {
            let cells: Vec<&str> = cells(&row).flatten().collect();
            if let [index, key] = cells[..]
                && let Ok(index) = index.parse()
                && let Ok(number) = key.parse()
            {
                let type_id = TypeId::from_index(index);
                let key = key.to_owned();
                found.insert(number, RowKey { type_id, key });
            }
        }
        Ok(found)
    }

    /// Adds the rows whose keys hash to these numbers.
    async fn scan_for(
        &mut self,
        mut numbers: BTreeSet<u64>,
        types: &TypeSet,
        found: &mut Vec<RowKey>,
    ) -> Result<()> {
        let tables = self.tables.clone();
        let source = self.statements.source.clone();
        numbers.retain(|&number| Tables::may_be_hash(number));
        for (&type_id, mapped) in &tables.by_type {
            if numbers.is_empty() || !mapped.is_hashed || !types.contains(type_id) {
                continue;
            }
            let sql = keys_of_type(&tables, source.host.module.catalog(), type_id);
            let mut cursor = self.statements.cursor(sql, Vec::new(), Vec::new());
            while !numbers.is_empty() && !cursor.has_ended() {
                for row in self
                    .statements
                    .fetch(&mut cursor, KEYS_AT_ONCE, &tables)
                    .await?
                {
                    let Some(key) = cells(&row).nth(1).flatten() else {
                        continue;
                    };
                    let number = tables.number(type_id, key).number;
                    if numbers.remove(&number) {
                        let key = key.to_owned();
                        found.push(RowKey { type_id, key });
                    }
                }
                self.statements.forget_fetched();
            }
        }
        Ok(())
    }
}

/// Whether a value of the type may hold rows, and yet not be fit to go to SQL as one.
fn may_hide_elements(ty: &Type, layout: &Layout) -> bool {
    if let Some(types) = ty.elements() {
        return layout.catalog.homes_of(types).len() > 1;
    }
    let may_be_element =
        |part: &&Type| matches!(part, Type::Element(_) | Type::Any | Type::Map(None));
    ty.parts().iter().any(may_be_element)
}
