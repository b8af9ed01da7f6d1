//! Finds the element that a cell names as the end of an edge.
//!
//! A cell is tried as the `:REF` of a row of the same import, then as a key, and then as an id. A
//! cell that could mean two elements is an error.

use std::collections::HashMap;

use indexmap::IndexSet;
use pleach_schema::{ElementId, HomeId, TypeId, TypeSet, ValueType};

use super::columns::Mapping;
use crate::datum::{Slot, parse_as};
use crate::diagnostic::excerpt;
use crate::engine::instruction::End;
use crate::engine::{Rows, Shape, Task, Workspace};
use crate::error::{Result, refuse};
use crate::home::Run;
use crate::host::Host;
use crate::ir::{Type, quote_name};
use crate::model::Table;
use crate::store::{Fact, Ident, KeyId, KindSet};

/// The elements that each `:REF` names.
pub(super) type Labels<'a> = HashMap<&'a str, Vec<(Slot, TypeId)>>;

/// Finds the elements that one column names.
pub(super) struct EndFinder<'a> {
    pub(super) position: usize,
    end: End,
    types: TypeSet,
    kinds: KindSet,
    /// The types that the end may have, for messages.
    type_names: String,
    local_keys: Vec<LocalKey>,
    remote_keys: Vec<RemoteKey>,
    /// What other homes have found for the cells of the current chunk.
    found_elsewhere: HashMap<&'a str, Vec<Slot>>,
}

struct LocalKey {
    id: KeyId,
    value_type: ValueType,
}

struct RemoteKey {
    home: HomeId,
    /// A block that finds the element with a key.
    lookup: Task,
    value_type: ValueType,
}

impl EndFinder<'_> {
    pub(super) fn new(mapping: &Mapping, side: usize, host: &Host) -> Self {
        let layout = &host.layout;
        let catalog = &layout.catalog;
        let column = &mapping.ends[side];
        let kinds = layout.kind_set(&column.types);

        let mut local_keys = Vec::new();
        let mut remote_keys = Vec::new();
        // A subtype is found by the key of its supertype.
        let keyed = column.types.filter(|id| catalog.info(id).key().is_some());
        for id in catalog.roots(&keyed).iter() {
            let info = catalog.info(id);
            let Some(key) = info.key() else { continue };
            let value_type = key.value_type.clone();
            if info.home != HomeId::LOCAL {
                let label = quote_name(&info.name);
                let name = quote_name(&key.name);
                let text = format!("(k: Any) {{\nMATCH (x:{label} {{{name}: k}})\nRETURN x\n}}");
                let lookup = Task::query(&text, [("x", Shape::Element(kinds.clone()))]);
                remote_keys.push(RemoteKey {
                    home: info.home,
                    lookup,
                    value_type,
                });
            } else if let Some(&id) = layout.info(layout.kind(id)).keys.first() {
                local_keys.push(LocalKey { id, value_type });
            }
        }
        local_keys.sort_by_key(|key| key.id);
        local_keys.dedup_by_key(|key| key.id);

        Self {
            position: column.position,
            end: End::new(0, layout, mapping.type_id, side, false),
            types: column.types.clone(),
            kinds,
            type_names: Type::Element(column.types.clone()).show(catalog),
            local_keys,
            remote_keys,
            found_elsewhere: HashMap::new(),
        }
    }

    /// Also prepares the element for an edge of this application's graph.
    pub(super) fn find(&self, cell: &str, labels: &Labels, space: &mut Workspace) -> Result<Slot> {
        let slot = self.locate(cell, labels, space)?;
        space.prepare_end(slot, &self.end)
    }

    pub(super) fn locate(
        &self,
        cell: &str,
        labels: &Labels,
        space: &mut Workspace,
    ) -> Result<Slot> {
        if let Some(slot) = self.by_label(cell, labels)? {
            return Ok(slot);
        }
        if let Some(slot) = self
            .by_key(cell, space)?
            .or_else(|| self.by_id(cell, space))
        {
            return Ok(slot);
        }
        if cell.trim().is_empty() {
            refuse!(Data, "the cell is empty, and an edge needs both its ends");
        }
        refuse!(
            Data,
            "there is no {} with the key '{}'",
            self.type_names,
            excerpt(cell).escape_debug()
        )
    }

    fn fits(&self, slot: Slot, space: &Workspace) -> bool {
        self.kinds.contains(space.graph.kind(slot))
    }

    fn by_label(&self, cell: &str, labels: &Labels) -> Result<Option<Slot>> {
        if cell.is_empty() {
            return Ok(None);
        }
        let Some(labelled) = labels.get(cell) else {
            return Ok(None);
        };
        let mut fitting = labelled
            .iter()
            .filter(|&&(_, id)| self.types.contains(id))
            .map(|&(slot, _)| slot);
        let first = fitting.next();
        if fitting.next().is_some() {
            refuse!(
                Data,
                "'{}' names more than one {} of this import",
                excerpt(cell).escape_debug(),
                self.type_names
            );
        }
        Ok(first)
    }

    fn by_key(&self, cell: &str, space: &mut Workspace) -> Result<Option<Slot>> {
        let mut found: Option<Slot> = None;
        let mut is_ambiguous = false;
        let mut add = |slot: Slot| {
            is_ambiguous |= found.is_some_and(|other| other != slot);
            found = Some(slot);
        };
        for key in &self.local_keys {
            // The keys of two types may have different types, of which the cell fits one.
            let Ok(value) = parse_as(cell, &key.value_type) else {
                continue;
            };
            space.reads.note(|| Fact::Key(key.id, &value));
            for slot in space.graph.with_key(key.id, &value) {
                if self.fits(slot, space) {
                    add(slot);
                }
            }
        }
        for &slot in self.found_elsewhere.get(cell).into_iter().flatten() {
            add(slot);
        }

        if is_ambiguous {
            refuse!(
                Data,
                "'{cell}' is the key of more than one {}: say which in the header, as in `:START_ID(Type)`",
                self.type_names
            );
        }
        Ok(found)
    }

    fn by_id(&self, cell: &str, space: &mut Workspace) -> Option<Slot> {
        let id: ElementId = cell.trim().parse().ok()?;
        let home = space.graph.layout.catalog.home(id.home())?;
        let slot = space
            .intern(Ident {
                home,
                number: id.number(),
            })
            .ok()?;
        self.kinds
            .contains(space.graph.live_kind(slot))
            .then_some(slot)
    }
}

/// A lookup that has been sent.
struct Asked<'a> {
    finder: usize,
    /// The cell of each parameter row.
    cells: Vec<&'a str>,
}

/// Looks up the keys of some rows at the other homes, all in one round trip.
pub(super) async fn ask_homes<'a>(
    finders: &mut [EndFinder<'a>],
    table: &'a Table,
    rows: &[usize],
    run: &mut Run<'_>,
) -> Result<()> {
    let mut asked = Vec::new();
    for (number, finder) in finders.iter_mut().enumerate() {
        if finder.remote_keys.is_empty() {
            continue;
        }
        finder.found_elsewhere.clear();
        let distinct: IndexSet<&str> = rows
            .iter()
            .map(|&row| table.cell(row, finder.position))
            .collect();
        for key in &finder.remote_keys {
            let mut cells = Vec::new();
            let mut values = Vec::new();
            for &cell in &distinct {
                if let Ok(value) = parse_as(cell, &key.value_type) {
                    cells.push(cell);
                    values.push(value);
                }
            }
            run.session.with(|space| {
                space
                    .outbox
                    .push_awaited(key.home, key.lookup.clone(), Rows::column(values))
            })?;
            asked.push(Asked {
                finder: number,
                cells,
            });
        }
    }
    if asked.is_empty() {
        return Ok(());
    }

    let answers = run.remote.send_awaited().await?.into_results();
    for (asked, answer) in asked.into_iter().zip(answers) {
        let found = &mut finders[asked.finder].found_elsewhere;
        for (origin, row) in answer.with_origins() {
            found
                .entry(asked.cells[origin as usize])
                .or_default()
                .push(row[0].slot());
        }
    }
    Ok(())
}
