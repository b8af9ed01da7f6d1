//! An import into existing tables. The cells are read as for a graph, and the elements go to the
//! database a chunk at a time.

use pleach_schema::{ElementId, HomeId};

use super::columns::Mapping;
use super::ends::{EndFinder, Labels, ask_homes};
use super::{CHUNK_ROWS, Rejected, in_cell, refuse_if_any, value_of};
use crate::database::{NewElement, NewElements};
use crate::engine::Workspace;
use crate::error::Result;
use crate::home::Run;
use crate::store::{Ident, Layout};

/// `layout` is the one for which the columns were mapped.
pub(super) async fn import_rows<'a>(
    mapping: &Mapping<'a>,
    layout: &Layout,
    labels: &mut Labels<'a>,
    run: &mut Run<'_>,
) -> Result<()> {
    let table = mapping.table;
    let sides = 0..mapping.ends.len();
    let mut finders: Vec<EndFinder> = sides
        .map(|it| EndFinder::new(mapping, it, run.host))
        .collect();
    let rows: Vec<usize> = (0..table.row_count()).collect();
    for chunk in rows.chunks(CHUNK_ROWS) {
        ask_homes(&mut finders, table, chunk, run).await?;
        let mut new = NewElements {
            type_id: mapping.type_id,
            elements: Vec::new(),
            wants_numbers: mapping.label.is_some(),
        };
        let mut rejected = Vec::new();
        run.session.with(|space| {
            for &row in chunk {
                match read_row(mapping, layout, row, &finders, labels, space) {
                    Ok(element) => new.elements.push(element),
                    Err(reason) => rejected.push(Rejected { row, reason }),
                }
            }
        })?;
        refuse_if_any(&rejected)?;

        let imported = run.session.transaction()?.import(new).await;
        let numbers = imported.map_err(|error| error.prefixed(format!("{}: ", table.file)))?;
        if let Some(position) = mapping.label
            && let Some(home) = run.host.tables()
        {
            run.session.with(|space| {
                for (&row, number) in chunk.iter().zip(numbers) {
                    let slot = space.intern(Ident { home, number })?;
                    let labelled = labels.entry(table.cell(row, position)).or_default();
                    labelled.push((slot, mapping.type_id));
                }
                space.reserve_memory()
            })??;
        }
    }
    Ok(())
}

fn read_row(
    mapping: &Mapping,
    layout: &Layout,
    row: usize,
    finders: &[EndFinder],
    labels: &Labels,
    space: &mut Workspace,
) -> Result<NewElement, String> {
    let table = mapping.table;
    let mut element = NewElement::default();
    for finder in finders {
        let found = finder.locate(table.cell(row, finder.position), labels, space);
        let slot = found.map_err(|error| in_cell(table, row, finder.position, error))?;
        element.ends.push(space.graph.ident(slot).number);
    }
    for &(position, column) in &mapping.attributes {
        let value = value_of(mapping, row, position, column, layout);
        if let Some(value) = value.map_err(|error| in_cell(table, row, position, error))? {
            element
                .attributes
                .push((layout.column_info(column).name.clone(), value));
        }
    }
    if let Some(position) = mapping.label
        && let Ok(id) = table.cell(row, position).parse::<ElementId>()
        && layout.catalog.home(id.home()) == Some(HomeId::LOCAL)
    {
        element.former_number = Some(id.number());
    }
    Ok(element)
}
