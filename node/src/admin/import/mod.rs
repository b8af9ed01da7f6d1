//! Creates the elements of some tables, in one transaction.
//!
//! `columns` works out what each column means, and `ends` finds the elements that the cells of an
//! edge name. `rows` is for an application of tables. Nodes are created before edges. A mistake
//! names its file, its line and its column, and one is enough for nothing to be imported.

mod columns;
mod ends;
mod rows;

use std::sync::Arc;

use pleach_schema::{Value, ValueType};

use self::columns::{Mapping, map_columns};
use self::ends::{EndFinder, Labels, ask_homes};
use crate::datum::{Datum, Slot, parse_cell};
use crate::engine::Workspace;
use crate::error::{Code, Error, Result, refuse};
use crate::home::Run;
use crate::host::Host;
use crate::model::{Outcome, Table};
use crate::store::{ColumnId, Layout};

/// The rows that are imported between two chances for other tasks.
const CHUNK_ROWS: usize = 16_384;
/// About as much work as this many instructions of the machine.
const WORK_PER_ROW: usize = 8;
const MOST_ERRORS: usize = 10;

pub(crate) struct Import<'a> {
    mappings: Vec<Mapping<'a>>,
    /// It has a kind for each of the application's own types.
    layout: Arc<Layout>,
}

/// A row that could not be created.
struct Rejected {
    row: usize,
    /// With its place.
    reason: String,
}

impl<'a> Import<'a> {
    pub(crate) fn new(host: &Host, tables: &'a [Table]) -> Result<Self> {
        let view = &host.module.view;
        let mut layout = host.layout.clone();
        if host.tables().is_some() {
            layout = Arc::new(Layout::new(view.catalog.clone(), view.reachable()));
        }
        let mut mappings = Vec::new();
        for table in tables {
            mappings.push(map_columns(table, view, &layout)?);
        }
        // First nodes, then edges between nodes, and then edges that may end at edges.
        mappings.sort_by_key(|mapping| (mapping.ends.len(), mapping.may_end_at_edges));
        Ok(Self { mappings, layout })
    }

    pub(crate) async fn attempt(&self, run: &mut Run<'_>) -> Result<Outcome> {
        let mut labels = Labels::new();
        if run.host.tables().is_some() {
            for mapping in &self.mappings {
                rows::import_rows(mapping, &self.layout, &mut labels, run).await?;
            }
            return Ok(self.summary());
        }

        let mut postponed = Vec::new();
        for mapping in &self.mappings {
            let rows: Vec<usize> = (0..mapping.table.row_count()).collect();
            let rejected = create_rows(mapping, &rows, &mut labels, run).await?;
            // The edges to a node that was refused would only repeat its mistake, so it stops here.
            if !mapping.may_end_at_edges {
                refuse_if_any(&rejected)?;
            }
            postponed.push(rejected);
        }

        // An edge may end at one that comes later. So the rest are tried for as long as that helps.
        let mut waiting_before = usize::MAX;
        loop {
            let waiting = postponed.iter().map(Vec::len).sum();
            if waiting == 0 || waiting == waiting_before {
                break;
            }
            waiting_before = waiting;
            for (mapping, rejected) in self.mappings.iter().zip(&mut postponed) {
                let rows: Vec<usize> = rejected.iter().map(|rejected| rejected.row).collect();
                *rejected = create_rows(mapping, &rows, &mut labels, run).await?;
            }
        }
        refuse_if_any(postponed.iter().flatten())?;
        Ok(self.summary())
    }

    fn summary(&self) -> Outcome {
        let mut rows = Vec::new();
        for Mapping { table, .. } in &self.mappings {
            let imported = Value::Int(table.row_count() as i64);
            rows.push(vec![
                table.file.as_str().into(),
                table.type_name.as_str().into(),
                imported,
            ]);
        }
        let columns = ["file", "type", "imported"].map(str::to_owned).into();
        Outcome {
            applied: true,
            columns,
            rows,
            ..Outcome::default()
        }
    }
}

fn refuse_if_any<'r>(rejected: impl IntoIterator<Item = &'r Rejected>) -> Result<()> {
    let first = rejected.into_iter().take(MOST_ERRORS);
    let reasons: Vec<&str> = first.map(|rejected| rejected.reason.as_str()).collect();
    if reasons.is_empty() {
        return Ok(());
    }
    Err(Error::new(Code::Data, reasons.join("\n")))
}

/// Creates the elements of these rows of one table, and returns those that it could not.
async fn create_rows<'a>(
    mapping: &Mapping<'a>,
    rows: &[usize],
    labels: &mut Labels<'a>,
    run: &mut Run<'_>,
) -> Result<Vec<Rejected>> {
    let sides = 0..mapping.ends.len();
    let mut creator = Creator {
        mapping,
        finders: sides
            .map(|side| EndFinder::new(mapping, side, run.host))
            .collect(),
        labels,
        values: Vec::new(),
        rejected: Vec::new(),
    };
    for chunk in rows.chunks(CHUNK_ROWS) {
        ask_homes(&mut creator.finders, mapping.table, chunk, run).await?;
        run.session
            .with(|space| creator.create_all(chunk, space))??;
        run.session.confirm_reads().await?;
        if creator.rejected.len() >= MOST_ERRORS && !mapping.may_end_at_edges {
            break;
        }
        if run.session.with(|space| space.outbox.is_due())? {
            run.remote.flush().await?;
        }
        run.yield_now().await?;
    }
    Ok(creator.rejected)
}

/// Turns rows of one table into elements.
struct Creator<'c, 'a> {
    mapping: &'c Mapping<'a>,
    /// For an edge, those of its source and its target.
    finders: Vec<EndFinder<'a>>,
    labels: &'c mut Labels<'a>,
    /// The values of the current row. Their room is used again for the next.
    values: Vec<(ColumnId, Datum)>,
    rejected: Vec<Rejected>,
}

impl Creator<'_, '_> {
    fn create_all(&mut self, rows: &[usize], space: &mut Workspace) -> Result<()> {
        let mapping = self.mapping;
        space.note_work(WORK_PER_ROW * rows.len());
        for &row in rows {
            let ends = match self.find_ends(row, space) {
                Ok(ends) => ends,
                Err(reason) => {
                    self.rejected.push(Rejected { row, reason });
                    continue;
                }
            };
            match self.create(row, ends, space) {
                Ok(slot) => {
                    if let Some(position) = mapping.label {
                        self.labels
                            .entry(mapping.table.cell(row, position))
                            .or_default()
                            .push((slot, mapping.type_id));
                    }
                }
                // Such a table's rejected rows are tried again, which helps only with their ends.
                Err(reason) if mapping.may_end_at_edges => refuse!(Data, "{reason}"),
                Err(reason) => self.rejected.push(Rejected { row, reason }),
            }
        }
        space.reserve_memory()
    }

    /// Nothing for a node.
    fn find_ends(&self, row: usize, space: &mut Workspace) -> Result<Option<[Slot; 2]>, String> {
        let [source, target] = &self.finders[..] else {
            return Ok(None);
        };
        let table = self.mapping.table;
        let mut find = |finder: &EndFinder| {
            let found = finder.find(table.cell(row, finder.position), self.labels, space);
            found.map_err(|error| in_cell(table, row, finder.position, error))
        };
        Ok(Some([find(source)?, find(target)?]))
    }

    fn create(
        &mut self,
        row: usize,
        ends: Option<[Slot; 2]>,
        space: &mut Workspace,
    ) -> Result<Slot, String> {
        let mapping = self.mapping;
        let table = mapping.table;
        self.values.clear();
        for &(position, column) in &mapping.attributes {
            let value = value_of(mapping, row, position, column, &space.graph.layout);
            if let Some(value) = value.map_err(|error| in_cell(table, row, position, error))? {
                self.values.push((column, value));
            }
        }

        let in_row = |error: Error| format!("{}:{}: {error}", table.file, table.lines[row]);
        let slot = space.create(mapping.kind, ends).map_err(in_row)?;
        space
            .initialize(slot, self.values.drain(..))
            .map_err(in_row)?;
        Ok(slot)
    }
}

/// The value of one cell. Nothing if its attribute is to have its default.
fn value_of(
    mapping: &Mapping,
    row: usize,
    position: usize,
    column: ColumnId,
    layout: &Layout,
) -> Result<Option<Datum>> {
    let table = mapping.table;
    let cell = table.cell(row, position);
    let attribute = &layout.columns[column as usize];
    let has_value = match attribute.value_type {
        ValueType::String => !cell.is_empty() || table.holds_empty_text(row, position),
        _ => !cell.trim().is_empty(),
    };
    if has_value {
        return parse_cell(cell, &attribute.value_type).map(Some);
    }

    if let Some(nulls) = mapping.nulls
        && table
            .cell(row, nulls)
            .split(';')
            .any(|name| name == &*attribute.name)
    {
        return Ok(Some(Datum::Null));
    }
    let fields = &layout.info(mapping.kind).fields;
    if fields
        .iter()
        .any(|field| field.column == column && field.must_be_given())
    {
        return Err(Error::new(
            Code::Data,
            "the cell is empty, and the attribute must have a value",
        ));
    }
    Ok(None)
}

fn in_cell(table: &Table, row: usize, position: usize, error: Error) -> String {
    format!(
        "{}:{}: column `{}`: {error}",
        table.file, table.lines[row], table.header[position]
    )
}
