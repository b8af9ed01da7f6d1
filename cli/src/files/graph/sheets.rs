//! Turns the items of a document into sheets.
//!
//! The ids of a file need not be keys, nor unique among several files. So each item that an edge
//! may end at gets the label `FILE#INDEX`, and edges name their ends by those. An item of another
//! application's type gets no row: it only stands for that element, which edges name by its key.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::document::Document;
use super::item::{End, Item};
use super::mistake;
use crate::failure::Result;
use crate::files::Sheet;
use crate::files::column_type::{ColumnType, Scalar};
use crate::files::heading::{LABEL_COLUMN, Side};
use crate::files::sheet::{Field, Record};
use crate::shape::{Kind, Shape, Type};

/// The record of an item, which still lacks its label.
struct Row {
    item: usize,
    record: Record,
}

pub fn of(document: &Document, shape: Option<&Shape>) -> Result<Vec<Sheet>> {
    let ids = Ids::of(document)?;
    let mut rows_by_type: BTreeMap<(Kind, Option<String>), Vec<Row>> = BTreeMap::new();
    let mut items_at_ends = HashSet::new();
    for (index, item) in document.items.iter().enumerate() {
        if foreign_type(item, shape).is_some() {
            continue;
        }
        let mut fields = own_fields(document, item);
        for (&end, side) in item.ends.iter().flatten().zip(Side::BOTH) {
            let at_end = ids.resolve(document.file, item, end)?;
            items_at_ends.insert(at_end);
            fields.push(Field::new(
                side.marked_column(),
                end_cell(document, at_end, shape),
            ));
        }
        let record = Record {
            line: item.tag.line,
            fields,
        };
        let rows = rows_by_type
            .entry((item.kind, item.type_name.clone()))
            .or_default();
        rows.push(Row {
            item: index,
            record,
        });
    }

    let mut sheets = Vec::new();
    for ((kind, type_name), rows) in rows_by_type {
        let mut records = Vec::new();
        for Row { item, mut record } in rows {
            if !kind.is_edge() || items_at_ends.contains(&item) {
                record
                    .fields
                    .push(Field::new(LABEL_COLUMN, label(document, item)));
            }
            records.push(record);
        }
        let mut sheet = Sheet::from_records(document.file, &records)?;
        sheet.kind = Some(kind);
        sheet.type_name = type_name;
        sheet.declared = document.declared.clone();
        sheets.push(sheet);
    }
    Ok(sheets)
}

fn label(document: &Document, item: usize) -> String {
    format!("{}#{item}", document.file)
}

fn foreign_type<'s>(item: &Item, shape: Option<&'s Shape>) -> Option<&'s Type> {
    let shape = shape?;
    item.type_in(shape)
        .filter(|it| it.home != shape.application)
}

/// Its fields, with a mark on those that are declared as numbers and written as XML writes them.
fn own_fields(document: &Document, item: &Item) -> Vec<Field> {
    let mut fields = item.fields.clone();
    for field in &mut fields {
        let declared = document.declared.get(&field.name);
        let is_number = matches!(
            declared,
            Some(ColumnType::Single(Scalar::Int | Scalar::Float))
        );
        field.is_plain_number = is_number && field.text.trim().parse::<f64>().is_ok();
    }
    fields
}

/// The text by which an edge names the item at one of its ends.
fn end_cell(document: &Document, index: usize, shape: Option<&Shape>) -> String {
    let item = &document.items[index];
    let Some(foreign) = foreign_type(item, shape) else {
        return label(document, index);
    };
    if let Some(key) = foreign.key()
        && let Some(field) = item.fields.iter().find(|field| field.name == key.name)
    {
        return field.text.clone();
    }
    item.id().unwrap_or("").to_owned()
}

/// Nodes and edges may count their ids apart, so an id is one only together with its sort.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Id<'a> {
    is_edge: bool,
    text: &'a str,
}

/// The index of the item that has an id.
#[derive(Default)]
struct Ids<'a> {
    /// By the number of the outermost graph, and the id.
    in_graph: HashMap<(usize, Id<'a>), usize>,
    /// The first in the whole file.
    anywhere: HashMap<Id<'a>, usize>,
}

impl<'a> Ids<'a> {
    fn of(document: &Document<'a>) -> Result<Self> {
        let mut ids = Self::default();
        for (index, item) in document.items.iter().enumerate() {
            let Some(text) = item.id() else { continue };
            let id = Id {
                is_edge: item.kind.is_edge(),
                text,
            };
            let is_repeated = ids.in_graph.insert((item.graph, id), index).is_some();
            if is_repeated && !id.is_edge {
                let message = format!("the id `{text}` is used twice");
                return Err(mistake(document.file, item.tag, &message));
            }
            ids.anywhere.entry(id).or_insert(index);
        }
        Ok(ids)
    }

    /// The index of the item at an end of `edge`. A node is preferred to an edge with the same id,
    /// and an item of the same graph to one of another.
    fn resolve(&self, file: &str, edge: &Item, end: End) -> Result<usize> {
        let text = match end {
            End::Item(index) => return Ok(index),
            End::Id(text) => text,
        };
        for is_edge in [false, true] {
            let id = Id { is_edge, text };
            if let Some(&index) = self
                .in_graph
                .get(&(edge.graph, id))
                .or(self.anywhere.get(&id))
            {
                return Ok(index);
            }
        }
        let message = format!("there is no node with the id `{text}`");
        Err(mistake(file, edge.tag, &message))
    }
}
