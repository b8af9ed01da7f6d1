//! Creates the elements of some tables, in one transaction.

use std::collections::HashMap;

use pleach_schema::{ElementId, HomeId, TypeId, TypeSet, Value, ValueType};

use crate::admin::import_columns::{Mapping, keyed_types, map_columns};
use crate::commit::coordinating::Job;
use crate::datum::{Datum, Slot, parse_as, parse_cell};
use crate::diagnostic::excerpt;
use crate::engine::instruction::End;
use crate::engine::{Rows, Shape, Task, Workspace};
use crate::error::{Code, Error, Result, refuse};
use crate::home::run::Run;
use crate::ir::{Type, View, quote_name};
use crate::model::{Outcome, Table};
use crate::runtime::node::Node;
use crate::store::{Fact, Ident, KeyId, KindSet};

/// The rows that are imported between two chances for other tasks.
const CHUNK_ROWS: usize = 16_384;
const MOST_ERRORS: usize = 10;

/// The elements that each `:REF` names.
type Labels<'a> = HashMap<&'a str, Vec<Slot>>;

pub(crate) struct Import<'a> {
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
    pub(crate) fn new(node: &'a Node, tables: &'a [Table]) -> Result<Self> {
        let view = &*node.module.view;
        let mut mappings = tables
            .iter()
            .map(|table| map_columns(table, view, &node.layout))
            .collect::<Result<Vec<_>>>()?;
        let is_edge = |id: TypeId| !view.catalog.info(id).ends.is_empty();
        mappings.sort_by_key(|mapping| {
            (
                mapping.ends.len(),
                mapping.ends.iter().any(|end| end.1.iter().any(is_edge)),
            )
        });
        Ok(Self { view, mappings })
    }

    fn may_end_at_edges(&self, mapping: &Mapping) -> bool {
        mapping
            .ends
            .iter()
            .flat_map(|end| end.1.iter())
            .any(|id| !self.view.catalog.info(id).ends.is_empty())
    }

    /// Returns the rows that could not be created, each with the reason.
    async fn create_rows(
        &self,
        mapping: &Mapping<'a>,
        rows: &[usize],
        labels: &mut Labels<'a>,
        run: &mut Run<'_>,
    ) -> Result<Vec<(usize, String)>> {
        let mut finders = run.session.with(|space| {
            Ok((0..mapping.ends.len())
                .map(|side| self.finder(mapping, side, space))
                .collect::<Vec<_>>())
        })?;
        let (mut failures, may_wait) = (Vec::new(), self.may_end_at_edges(mapping));
        for rows in rows.chunks(CHUNK_ROWS) {
            ask_homes(&mut finders, mapping.table, rows, run).await?;
            let is_due = run.session.with(|space| {
                space.note_work(8 * rows.len());
                let mut values = Vec::new();
                for &row in rows {
                    let ends = ends_of(mapping, row, &finders, labels, space);
                    let can_wait = may_wait && ends.is_err();
                    match ends.and_then(|ends| create(mapping, row, ends, &mut values, space)) {
                        Ok(slot) => mapping.label.into_iter().for_each(|at| {
                            labels
                                .entry(mapping.table.cell(row, at))
                                .or_default()
                                .push(slot)
                        }),
                        Err(reason) if can_wait || !may_wait => failures.push((row, reason)),
                        Err(reason) => refuse!(Data, "{reason}"),
                    }
                }
                space.reserve_memory()?;
                Ok(space.outbox.is_due())
            })?;
            run.confirm().await?;
            if failures.len() >= MOST_ERRORS && !may_wait {
                break;
            }
            if is_due {
                run.flush().await?;
            }
            run.breathe().await?;
        }
        Ok(failures)
    }

    fn finder(&self, mapping: &Mapping, side: usize, space: &Workspace) -> Finder<'a> {
        let (layout, (position, types)): (_, &(usize, TypeSet)) =
            (&space.graph.layout, &mapping.ends[side]);
        let (own, remote): (Vec<_>, Vec<_>) = keyed_types(self.view, types)
            .into_iter()
            .partition(|it| layout.catalog.info(it.0).home == HomeId::LOCAL);
        let mut local: Vec<_> = own
            .into_iter()
            .filter_map(|it| Some((*layout.info(layout.kind(it.0)).keys.first()?, it.2)))
            .collect();
        local.sort_by_key(|index| index.0);
        local.dedup_by_key(|index| index.0);
        let (end, shown) = (
            End::new(0, layout, mapping.type_id, side, false),
            Type::Element(types.clone()).show(&layout.catalog),
        );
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

fn report<'f>(failures: impl Iterator<Item = &'f (usize, String)>) -> Result<()> {
    let lines: Vec<&str> = failures
        .take(MOST_ERRORS)
        .map(|failure| &*failure.1)
        .collect();
    if lines.is_empty() {
        Ok(())
    } else {
        Err(Error::new(Code::Data, lines.join("\n")))
    }
}

impl Job for Import<'_> {
    async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        let (mut labels, mut postponed) = (Labels::new(), Vec::new());
        for mapping in &self.mappings {
            let rows: Vec<usize> = (0..mapping.table.row_count()).collect();
            let failures = self.create_rows(mapping, &rows, &mut labels, run).await?;
            // The edges to a node that was refused would only repeat its mistake.
            if !self.may_end_at_edges(mapping) {
                report(failures.iter())?;
            }
            postponed.push((mapping, failures));
        }
        // An edge may end at one that comes later.
        let waiting =
            |all: &[(_, Vec<(usize, String)>)]| all.iter().map(|it| it.1.len()).sum::<usize>();
        let mut before = usize::MAX;
        while (1..before).contains(&waiting(&postponed)) {
            before = waiting(&postponed);
            for (mapping, failures) in &mut postponed {
                let rows: Vec<usize> = failures.iter().map(|failure| failure.0).collect();
                *failures = self.create_rows(mapping, &rows, &mut labels, run).await?;
            }
        }
        report(postponed.iter().flat_map(|it| &it.1))?;
        let row = |it: &Mapping| {
            vec![
                it.table.file.as_str().into(),
                it.table.type_name.as_str().into(),
                Value::Int(it.table.row_count() as i64),
            ]
        };
        let columns = ["file", "type", "imported"].map(str::to_owned).into();
        Ok(Outcome {
            applied: true,
            columns,
            rows: self.mappings.iter().map(row).collect(),
            ..Outcome::default()
        })
    }
}

/// Looks up the keys of one chunk at the other homes, all in one round trip.
async fn ask_homes<'a>(
    finders: &mut [Finder<'a>],
    table: &'a Table,
    rows: &[usize],
    run: &mut Run<'_>,
) -> Result<()> {
    let mut asked: Vec<(usize, Vec<&str>)> = Vec::new();
    run.session.with(|space| {
        let layout = space.graph.layout.clone();
        for (at, finder) in finders
            .iter_mut()
            .enumerate()
            .filter(|(_, finder)| !finder.remote.is_empty())
        {
            let cells: indexmap::IndexSet<&str> = rows
                .iter()
                .map(|&row| table.cell(row, finder.position))
                .collect();
            finder.found.clear();
            for (id, key, value_type) in &finder.remote {
                let (info, keys) = (
                    layout.catalog.info(*id),
                    cells
                        .iter()
                        .filter_map(|cell| Some((*cell, parse_as(cell, value_type).ok()?))),
                );
                let (texts, cells): (Vec<&str>, Vec<Datum>) = keys.unzip();
                let text = format!(
                    "(k: Any) {{\nMATCH (x:{} {{{}: k}})\nRETURN x\n}}",
                    quote_name(&info.name),
                    quote_name(key)
                )
                .into();
                let results = [("x".to_owned(), Shape::Element(finder.kinds.clone()))].into();
                let task = Task::Block {
                    text,
                    results,
                    writes: false,
                    nests: false,
                    may_clash: false,
                    required: None,
                    gauge: None,
                };
                space.outbox.push(
                    info.home,
                    task,
                    Rows {
                        origins: vec![0; cells.len()],
                        cells,
                    },
                    true,
                );
                asked.push((at, texts));
            }
        }
        Ok(())
    })?;
    let answers = if asked.is_empty() {
        Vec::new()
    } else {
        run.exchange().await?.into_results()
    };
    for ((at, texts), answer) in asked.into_iter().zip(answers) {
        for (element, &origin) in answer.cells.iter().zip(&answer.origins) {
            finders[at]
                .found
                .entry(texts[origin as usize])
                .or_default()
                .push(element.slot());
        }
    }
    Ok(())
}

impl Finder<'_> {
    fn find(&self, cell: &str, labels: &Labels, space: &mut Workspace) -> Result<Slot> {
        let labelled = labels
            .get(cell)
            .filter(|_| !cell.is_empty())
            .into_iter()
            .flatten()
            .copied();
        match labelled
            .filter(|&slot| self.kinds.contains(space.graph.kind(slot)))
            .collect::<Vec<_>>()[..]
        {
            [] => {}
            [slot] => return space.end(slot, &self.end),
            _ => refuse!(
                Data,
                "'{}' names more than one {} of this import",
                excerpt(cell).escape_debug(),
                self.shown
            ),
        }
        let mut found: Option<Slot> = None;
        let mut is_ambiguous = false;
        let mut add =
            |slot: Slot| is_ambiguous |= found.replace(slot).is_some_and(|other| other != slot);
        for (key, value_type) in &self.local {
            let Ok(value) = parse_as(cell, value_type) else {
                continue;
            };
            space.reads.note(|| Fact::Key(*key, &value));
            space
                .graph
                .with_key(*key, &value)
                .filter(|&slot| self.kinds.contains(space.graph.kind(slot)))
                .for_each(&mut add);
        }
        if !self.remote.is_empty() {
            self.found
                .get(cell)
                .into_iter()
                .flatten()
                .for_each(|&slot| add(slot));
        }
        let by_id = |space: &mut Workspace| {
            let id = cell.trim().parse::<ElementId>().ok()?;
            let slot = space
                .intern(Ident {
                    home: space.graph.layout.catalog.home(id.home())?,
                    number: id.number(),
                })
                .ok()?;
            self.kinds
                .contains(space.graph.live_kind(slot))
                .then_some(slot)
        };
        match found.or_else(|| by_id(space)) {
            Some(_) if is_ambiguous => refuse!(
                Data,
                "'{cell}' is the key of more than one {}: say which in the header, as in `:START_ID(Type)`",
                self.shown
            ),
            Some(slot) => space.end(slot, &self.end),
            None if cell.trim().is_empty() => {
                refuse!(Data, "the cell is empty, and an edge needs both its ends")
            }
            None => refuse!(
                Data,
                "there is no {} with the key '{}'",
                self.shown,
                excerpt(cell).escape_debug()
            ),
        }
    }
}

fn misplaced(table: &Table, row: usize, position: usize) -> impl Fn(Error) -> String {
    move |error| {
        format!(
            "{}:{}: column `{}`: {error}",
            table.file, table.lines[row], table.header[position]
        )
    }
}

fn ends_of(
    mapping: &Mapping,
    row: usize,
    finders: &[Finder],
    labels: &Labels,
    space: &mut Workspace,
) -> Result<Option<[Slot; 2]>, String> {
    let table = mapping.table;
    let mut end = |it: &Finder| {
        it.find(table.cell(row, it.position), labels, space)
            .map_err(misplaced(table, row, it.position))
    };
    Ok(if let [source, target] = finders {
        Some([end(source)?, end(target)?])
    } else {
        None
    })
}

/// Creates the element of one row, or says where and why it cannot.
fn create(
    mapping: &Mapping,
    row: usize,
    ends: Option<[Slot; 2]>,
    values: &mut Vec<(u32, Datum)>,
    space: &mut Workspace,
) -> Result<Slot, String> {
    let table = mapping.table;
    let (at, nulls) = (
        |position: usize| misplaced(table, row, position),
        mapping.nulls.map_or("", |at| table.cell(row, at)),
    );
    values.clear();
    let layout = &space.graph.layout;
    for &(position, column) in &mapping.attributes {
        let (cell, wanted) = (
            table.cell(row, position),
            &layout.columns[column as usize].value_type,
        );
        let has_value = match wanted {
            ValueType::String => !cell.is_empty() || table.holds_empty_text(row, position),
            _ => !cell.trim().is_empty(),
        };
        if has_value {
            values.push((column, parse_cell(cell, wanted).map_err(at(position))?));
        } else if !nulls.is_empty()
            && nulls
                .split(';')
                .any(|name| *name == *layout.columns[column as usize].name)
        {
            values.push((column, Datum::Null));
        } else if layout.info(mapping.kind).fields.iter().any(|it| {
            it.column == column && it.required && it.default.is_null() && it.auto.is_none()
        }) {
            return Err(at(position)(Error::new(
                Code::Data,
                "the cell is empty, and the attribute must have a value",
            )));
        }
    }
    let created = space
        .create(mapping.kind, ends)
        .and_then(|slot| space.initialize(slot, values.drain(..)).map(|()| slot));
    created.map_err(|error| format!("{}:{}: {error}", table.file, table.lines[row]))
}
