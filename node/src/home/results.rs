//! Result rows as public values, with every element described.

use std::collections::{BTreeMap, HashMap};

use pleach_schema::{Element, HomeId, Value};

use crate::home::run::Run;

use crate::datum::{Datum, GONE, Slot, to_value};
use crate::engine::{Rows, Workspace};
use crate::error::Result;
use crate::{interrupt, limits, memory};

/// For each reference, its element's type and attributes.
type Descriptions = HashMap<Slot, Option<(String, Datum)>>;

impl Run<'_> {
    /// After its first `width` cells, a row has the type and the attributes of each `described`
    /// column.
    pub(crate) async fn publish(
        &mut self,
        width: usize,
        described: &[usize],
        rows: &Rows,
    ) -> Result<Vec<Vec<Value>>> {
        let mut descriptions = Descriptions::new();
        for row in rows.iter().filter(|_| !described.is_empty()) {
            for (&column, cells) in described.iter().zip(row[width..].chunks_exact(2)) {
                descriptions.entry(row[column].slot()).or_insert_with(|| {
                    cells[0]
                        .as_text()
                        .map(|name| (name.to_owned(), cells[1].clone()))
                });
            }
        }
        // Elements inside lists and maps, and those of programs, could not be described on the way.
        let mut unknown: BTreeMap<HomeId, Vec<Slot>> = BTreeMap::new();
        self.session.with(|space| {
            let mut visit = |slot: Slot| {
                let home = space.graph.home(slot);
                if self.node.module.view.can_ask(home) && !descriptions.contains_key(&slot) {
                    descriptions.insert(slot, None);
                    unknown.entry(home).or_default().push(slot);
                }
            };
            rows.cells
                .iter()
                .for_each(|cell| cell.each_slot(&mut visit));
            Ok(())
        })?;
        for (home, slots) in unknown {
            for batch in slots.chunks(limits::BATCH_ROWS as usize) {
                descriptions.extend(batch.iter().copied().zip(self.describe(home, batch).await?));
            }
        }
        let to_values = |space: &mut Workspace| {
            let mut values = Vec::with_capacity(rows.len());
            let mut element_bytes = 0;
            for row in rows.iter() {
                let mut describe = |slot: Slot| {
                    interrupt::check();
                    // An element is one word until here, and now brings all its attributes.
                    element_bytes += bytes_of(slot, &descriptions, space);
                    match memory::expect(element_bytes) {
                        Ok(()) => element(slot, &descriptions, space),
                        Err(_) => Value::Null,
                    }
                };
                values.push(
                    row[..width]
                        .iter()
                        .map(|cell| to_value(cell, &mut describe))
                        .collect(),
                );
                interrupt::check();
                memory::expect(element_bytes)?;
            }
            Ok(values)
        };
        let values = interrupt::heavy_if(rows.len() > limits::HEAVY_ITEMS, || {
            self.session.with(to_values)
        });
        self.confirm().await.and(values)
    }
}

/// Roughly the memory of an element as a public value.
fn bytes_of(slot: Slot, descriptions: &Descriptions, space: &Workspace) -> usize {
    const NAME_BYTES: usize = 64;
    let fields = &space.graph.layout.info(space.graph.kind(slot)).fields;
    let own = fields
        .iter()
        .map(|field| NAME_BYTES + space.graph.get(slot, field.column).bytes())
        .sum::<usize>();
    let remote = descriptions
        .get(&slot)
        .and_then(Option::as_ref)
        .map_or(0, |(_, attributes)| attributes.bytes());
    2 * NAME_BYTES + own + remote
}

fn element(slot: Slot, descriptions: &Descriptions, space: &mut Workspace) -> Value {
    let plain = |value: &Datum| to_value(value, &mut |_| Value::Null);
    let (layout, id, home) = (
        space.graph.layout.clone(),
        space.graph.element_id(slot),
        space.graph.home(slot),
    );
    let info = layout.info(space.graph.kind(slot));
    match descriptions.get(&slot) {
        _ if slot == GONE => Value::Null,
        _ if home == HomeId::LOCAL => {
            let attribute = |column: u32| {
                (
                    layout.columns[column as usize].name.to_string(),
                    plain(&space.attribute(slot, column)),
                )
            };
            Element::new(
                id,
                &*info.name,
                info.fields
                    .iter()
                    .map(|field| field.column)
                    .map(attribute)
                    .collect(),
            )
            .into()
        }
        Some(Some((name, attributes))) => {
            let value = |name: &str| {
                if let Datum::Map(map) = attributes {
                    map.field(name).map_or(Value::Null, plain)
                } else {
                    Value::Null
                }
            };
            let known = layout
                .catalog
                .find(home, name)
                .map_or(&[][..], |id| &layout.catalog.info(id).attributes);
            Element::new(
                id,
                &**name,
                known
                    .iter()
                    .filter(|attribute| !attribute.derived)
                    .map(|attribute| (attribute.name.clone(), value(&attribute.name)))
                    .collect(),
            )
            .into()
        }
        _ => Element::new(id, "Element", Vec::new()).into(),
    }
}
