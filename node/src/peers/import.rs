//! Creates the elements of some tables, in one transaction.

use std::collections::HashMap;
use std::ops::Range;

use pleach_schema::{ElementId, HomeId, TypeId, TypeSet, Value, ValueType};

use super::coordinator::Job;
use super::drive::Run;
use super::import_columns::{Mapping, keyed_types, map_columns};
use super::node::Node;
use crate::api::{Outcome, Table};
use crate::datum::{Datum, Slot, parse_as, parse_cell};
use crate::diagnostic::excerpt;
use crate::engine::instruction::End;
use crate::engine::{Rows, Shape, Task, Workspace};
use crate::error::{Code, Error, Result, refuse};
use crate::ir::{Type, View, quote_name};
use crate::limits;
use crate::store::{Fact, Ident, KeyId, KindSet};

/// The rows that are imported between two chances for other tasks.
const CHUNK_ROWS: usize = 16_384;
const MOST_ERRORS: usize = 10;

pub(super) struct Import<'a> {
    view: &'a View,
    mappings: Vec<Mapping<'a>>,
}

/// Finds the elements that one column names.
struct Finder<'a> {
    position: usize,
    end: End,
    kinds: KindSet,
    shown: String,
    /// The indexes to look in here.
    local: Vec<(KeyId, ValueType)>,
    remote: Vec<(TypeId, String, ValueType)>,
    /// What other homes have said about the cells of the current chunk.
    found: HashMap<&'a str, Vec<Slot>>,
}

impl<'a> Import<'a> {
    pub(super) fn new(node: &'a Node, tables: &'a [Table]) -> Result<Self> {
        let view = &*node.module.view;
        let mut mappings =
            tables.iter().map(|table| map_columns(table, view, &node.layout)).collect::<Result<Vec<_>>>()?;
        let is_edge = |id: TypeId| !view.catalog.info(id).ends.is_empty();
        mappings
            .sort_by_key(|mapping| (mapping.ends.len(), mapping.ends.iter().any(|end| end.1.iter().any(is_edge))));
        Ok(Self { view, mappings })
    }

    pub(super) fn is_large(&self) -> bool {
        self.mappings.iter().map(|mapping| mapping.table.lines.len()).sum::<usize>() > limits::SMALL_TRANSACTION / 4
    }

    fn finder(&self, mapping: &Mapping, side: usize, space: &Workspace) -> Finder<'a> {
        let (layout, (position, types)): (_, &(usize, TypeSet)) = (&space.graph.layout, &mapping.ends[side]);
        let (own, remote): (Vec<_>, Vec<_>) = keyed_types(self.view, types)
            .into_iter()
            .partition(|it| layout.catalog.info(it.0).home == HomeId::LOCAL);
        let mut local: Vec<_> =
            own.into_iter().filter_map(|it| Some((*layout.info(layout.kind(it.0)).keys.first()?, it.2))).collect();
        local.sort_by_key(|index| index.0);
        local.dedup_by_key(|index| index.0);
        let (end, shown) =
            (End::new(0, layout, mapping.type_id, side, false), Type::Element(types.clone()).show(&layout.catalog));
        Finder {
            position: *position,
            end,
            kinds: layout.kind_set(types),
            shown,
            local,
            remote,
            found: HashMap::new(),
        }
    }
}

impl Job for Import<'_> {
    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        let mut errors: Vec<String> = Vec::new();
        for mapping in &self.mappings {
            let mut finders = run.session.with(|space| {
                Ok((0..mapping.ends.len()).map(|side| self.finder(mapping, side, space)).collect::<Vec<_>>())
            })?;
            for first in (0..mapping.table.lines.len()).step_by(CHUNK_ROWS) {
                let rows = first..mapping.table.lines.len().min(first + CHUNK_ROWS);
                ask_homes(&mut finders, mapping.table, rows.clone(), run).await?;
                let is_due = run.session.with(|space| {
                    let mut values = Vec::new();
                    let failures = rows.filter_map(|row| create(mapping, row, &finders, &mut values, space).err());
                    errors.extend(failures.take(MOST_ERRORS - errors.len()));
                    Ok(space.outbox.is_due())
                })?;
                run.confirm().await?;
                if errors.len() == MOST_ERRORS {
                    break;
                }
                if is_due {
                    run.flush().await?;
                }
                run.breathe().await?;
            }
            // The edges to a node that was refused would only repeat its mistake.
            if !errors.is_empty() {
                refuse!(Data, "{}", errors.join("\n"));
            }
        }
        let row = |it: &Mapping| {
            vec![
                it.table.file.as_str().into(),
                it.table.type_name.as_str().into(),
                Value::Int(it.table.lines.len() as i64),
            ]
        };
        let columns = ["file", "type", "imported"].map(str::to_owned).into();
        Ok(Outcome { applied: true, columns, rows: self.mappings.iter().map(row).collect(), ..Outcome::default() })
    }
}

/// Looks up the keys of one chunk at the other homes, all in one round trip.
async fn ask_homes<'a>(
    finders: &mut [Finder<'a>],
    table: &'a Table,
    rows: Range<usize>,
    run: &mut Run<'_>,
) -> Result<()> {
    let mut asked: Vec<(usize, Vec<&str>)> = Vec::new();
    run.session.with(|space| {
        let layout = space.graph.layout.clone();
        for (at, finder) in finders.iter_mut().enumerate().filter(|(_, finder)| !finder.remote.is_empty()) {
            let cells: indexmap::IndexSet<&str> =
                rows.clone().map(|row| table.cell(row, finder.position)).collect();
            finder.found.clear();
            for (id, key, value_type) in &finder.remote {
                let (info, keys) = (
                    layout.catalog.info(*id),
                    cells.iter().filter_map(|cell| Some((*cell, parse_as(cell, value_type).ok()?))),
                );
                let (texts, cells): (Vec<&str>, Vec<Datum>) = keys.unzip();
                let text = format!(
                    "(k: Any) {{\nMATCH (x:{} {{{}: k}})\nRETURN x\n}}",
                    quote_name(&info.name),
                    quote_name(key)
                )
                .into();
                let results = [("x".to_owned(), Shape::Element(finder.kinds.clone()))].into();
                let task = Task::Block { text, results, writes: false, nests: false, required: None, gauge: None };
                space.outbox.push(info.home, task, Rows { origins: vec![0; cells.len()], cells }, true);
                asked.push((at, texts));
            }
        }
        Ok(())
    })?;
    let answers = if asked.is_empty() { Vec::new() } else { run.exchange().await?.results };
    for ((at, texts), answer) in asked.into_iter().zip(answers) {
        for (element, &origin) in answer.cells.iter().zip(&answer.origins) {
            finders[at].found.entry(texts[origin as usize]).or_default().push(element.slot());
        }
    }
    Ok(())
}

impl Finder<'_> {
    fn find(&self, cell: &str, space: &mut Workspace) -> Result<Slot> {
        let mut found: Option<Slot> = None;
        let mut is_ambiguous = false;
        let mut add = |slot: Slot| is_ambiguous |= found.replace(slot).is_some_and(|other| other != slot);
        for (key, value_type) in &self.local {
            let Ok(value) = parse_as(cell, value_type) else { continue };
            space.reads.note(|| Fact::key(*key, &value));
            space
                .graph
                .with_key(*key, &value)
                .filter(|&slot| self.kinds.contains(space.graph.kind(slot)))
                .for_each(&mut add);
        }
        if !self.remote.is_empty() {
            self.found.get(cell).into_iter().flatten().for_each(|&slot| add(slot));
        }
        let by_id = |space: &mut Workspace| {
            let id = cell.trim().parse::<ElementId>().ok()?;
            let slot = space
                .intern(Ident { home: space.graph.layout.catalog.home(id.home())?, number: id.number() })
                .ok()?;
            self.kinds.contains(space.graph.live_kind(slot)).then_some(slot)
        };
        match found.or_else(|| by_id(space)) {
            Some(_) if is_ambiguous => refuse!(
                Data,
                "'{cell}' is the key of more than one {}: say which in the header, as in `:START_ID(Type)`",
                self.shown
            ),
            Some(slot) => space.end(slot, &self.end),
            None if cell.trim().is_empty() => refuse!(Data, "the cell is empty, and an edge needs both its ends"),
            None => refuse!(Data, "there is no {} with the key '{}'", self.shown, excerpt(cell).escape_debug()),
        }
    }
}

/// Creates the element of one row, or says where and why it cannot.
fn create(
    mapping: &Mapping,
    row: usize,
    finders: &[Finder],
    values: &mut Vec<(u32, Datum)>,
    space: &mut Workspace,
) -> Result<(), String> {
    let table = mapping.table;
    let at = |position: usize| {
        move |error: Error| {
            format!("{}:{}: column `{}`: {error}", table.file, table.lines[row], table.header[position])
        }
    };
    let mut end =
        |finder: &Finder| finder.find(table.cell(row, finder.position), space).map_err(at(finder.position));
    let ends = if let [source, target] = finders { Some([end(source)?, end(target)?]) } else { None };
    values.clear();
    let layout = &space.graph.layout;
    for &(position, column) in &mapping.attributes {
        let (cell, wanted) = (table.cell(row, position), &layout.columns[column as usize].value_type);
        if !(cell.is_empty() || *wanted != ValueType::String && cell.trim().is_empty()) {
            values.push((column, parse_cell(cell, wanted).map_err(at(position))?));
        } else if layout
            .info(mapping.kind)
            .fields
            .iter()
            .any(|it| it.column == column && it.required && it.default.is_null() && it.auto.is_none())
        {
            return Err(at(position)(Error::new(
                Code::Data,
                "the cell is empty, and the attribute must have a value",
            )));
        }
    }
    let created = space.create(mapping.kind, ends).and_then(|slot| space.initialize(slot, values.drain(..)));
    created.map_err(|error| format!("{}:{}: {error}", table.file, table.lines[row]))
}
