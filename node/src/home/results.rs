//! Result rows as public values, with every element described.
//!
//! In a machine an element is only a slot. A user gets its type and its attributes, and for another
//! home's element those must come from there. Where it can, a plan fetches them in a block that it
//! sends anyway. The rest are asked for here.

use std::collections::{BTreeMap, HashMap};

use pleach_schema::{Element, HomeId, Value};

use super::Run;
use crate::datum::{Datum, GONE, Slot, to_value};
use crate::engine::{Rows, Workspace};
use crate::error::Result;
use crate::remote::Description;
use crate::{interrupt, limits, memory};

/// For each reference, what its home has said of the element.
type Descriptions = HashMap<Slot, Option<Description>>;

impl Run<'_> {
    /// After its first `width` cells, a row has two more for each `described` column: the type and
    /// the attributes of the element there.
    pub(crate) async fn publish(
        &mut self,
        rows: &Rows,
        width: usize,
        described: &[usize],
    ) -> Result<Vec<Vec<Value>>> {
        let mut descriptions = Descriptions::new();
        if !described.is_empty() {
            for row in rows.iter() {
                for (&column, cells) in described.iter().zip(row[width..].chunks_exact(2)) {
                    let entry = descriptions.entry(row[column].slot());
                    entry.or_insert_with(|| Description::new(&cells[0], &cells[1]));
                }
            }
        }
        self.describe_the_rest(rows, &mut descriptions).await?;

        let values = interrupt::heavy_if(rows.len() > limits::HEAVY_ITEMS, || {
            self.session
                .with(|space| to_values(rows, width, &descriptions, space))?
        });
        // The attributes of our own elements have only now been read.
        self.session.confirm_reads().await?;
        values
    }

    /// Elements inside lists and maps, and those of programs, could not be described on the way.
    async fn describe_the_rest(
        &mut self,
        rows: &Rows,
        descriptions: &mut Descriptions,
    ) -> Result<()> {
        let view = self.host.module.view.for_planning();
        let mut unknown: BTreeMap<HomeId, Vec<Slot>> = BTreeMap::new();
        self.session.with(|space| {
            let mut note = |slot: Slot| {
                let home = space.graph.home(slot);
                if view.can_ask(home) && !descriptions.contains_key(&slot) {
                    descriptions.insert(slot, None);
                    unknown.entry(home).or_default().push(slot);
                }
            };
            for cell in &rows.cells {
                cell.each_slot(&mut note);
            }
        })?;

        for (home, slots) in unknown {
            for batch in slots.chunks(limits::BATCH_ROWS as usize) {
                let found = self.remote.describe(home, batch).await?;
                descriptions.extend(batch.iter().copied().zip(found));
            }
        }
        Ok(())
    }
}

fn to_values(
    rows: &Rows,
    width: usize,
    descriptions: &Descriptions,
    space: &mut Workspace,
) -> Result<Vec<Vec<Value>>> {
    let mut values = Vec::with_capacity(rows.len());
    let mut element_bytes = 0;
    for row in rows.iter() {
        let mut to_element = |slot: Slot| {
            interrupt::check();
            let description = descriptions.get(&slot).and_then(Option::as_ref);
            // An element is one word until here, and now brings all its attributes. Without room
            // for them it stays null, and the error comes at the end of the row.
            element_bytes += public_bytes(slot, description, space);
            match memory::expect(element_bytes) {
                Ok(()) => public_element(slot, description, space),
                Err(_) => Value::Null,
            }
        };
        values.push(
            row[..width]
                .iter()
                .map(|cell| to_value(cell, &mut to_element))
                .collect(),
        );
        interrupt::check();
        memory::expect(element_bytes)?;
    }
    Ok(values)
}

/// Roughly the memory of an element as a public value.
fn public_bytes(slot: Slot, description: Option<&Description>, space: &Workspace) -> usize {
    const NAME_BYTES: usize = 64;
    let graph = &space.graph;
    let mut bytes = 2 * NAME_BYTES;
    for field in &graph.layout.info(graph.kind(slot)).fields {
        bytes += NAME_BYTES + graph.get(slot, field.column).bytes();
    }
    bytes + description.map_or(0, |description| description.attributes.bytes())
}

/// No attribute holds an element.
pub(super) fn attribute_value(value: &Datum) -> Value {
    to_value(value, &mut |_| Value::Null)
}

fn public_element(slot: Slot, description: Option<&Description>, space: &mut Workspace) -> Value {
    if slot == GONE {
        return Value::Null;
    }
    let layout = space.graph.layout.clone();
    let id = space.graph.element_id(slot);
    let home = space.graph.home(slot);

    if home == HomeId::LOCAL {
        let info = layout.info(space.graph.kind(slot));
        let mut attributes = Vec::with_capacity(info.fields.len());
        for field in &info.fields {
            let name = layout.columns[field.column as usize].name.to_string();
            attributes.push((name, attribute_value(&space.attribute(slot, field.column))));
        }
        return Element::new(id, &*info.name, attributes).into();
    }

    // Its home no longer has it, or does not show it to us.
    let Some(description) = description else {
        return Element::new(id, "Element", Vec::new()).into();
    };
    // The attributes are those of the interface as it is known here, whatever the home has sent.
    let mut attributes = Vec::new();
    if let Some(type_id) = layout.catalog.find(home, &description.type_name) {
        for attribute in &layout.catalog.info(type_id).attributes {
            if attribute.derived {
                continue;
            }
            let value = match &description.attributes {
                Datum::Map(sent) => sent
                    .field(&attribute.name)
                    .map_or(Value::Null, attribute_value),
                _ => Value::Null,
            };
            attributes.push((attribute.name.clone(), value));
        }
    }
    Element::new(id, &*description.type_name, attributes).into()
}
