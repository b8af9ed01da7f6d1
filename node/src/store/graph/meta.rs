//! The schema as elements. Every graph starts with them, and they are never stored.

use std::collections::BTreeMap;

use pleach_schema::{Form, HomeId, Kind};

use crate::datum::Datum;
use crate::error::Result;
use crate::store::graph::Graph;

/// No element that a user creates has this bit in its number.
const FIRST_NUMBER: u64 = 1 << 63;

impl Graph {
    pub(in crate::store) fn reflect(&mut self) -> Result<()> {
        let layout = self.layout.clone();
        let catalog = &layout.catalog;
        let kind = |name: &str| catalog.find(HomeId::LOCAL, name).map(|id| layout.kind(id));
        let (Some(node), Some(extends)) = (kind("Meta.Type"), kind("Meta.extends")) else {
            return Ok(());
        };
        let mut number = FIRST_NUMBER;
        let mut create = |graph: &mut Graph, kind| {
            number += 1;
            graph
                .create(kind, number)
                .inspect(|&slot| graph.publish(slot))
        };
        let mut slots = BTreeMap::new();
        for (id, info) in layout.reflected.iter().map(|id| (id, catalog.info(id))) {
            let sort = match (info.form, info.kind) {
                (Form::Relation, _) => "relation",
                (Form::Role, _) => "role",
                (_, Kind::Edge) => "edge",
                _ => "node",
            };
            let (slot, home) = (create(self, node)?, catalog.home_name(info.home));
            let values = [
                Datum::text(&*info.name),
                Datum::text(sort),
                Datum::Bool(info.is_abstract),
                Datum::text(home),
            ];
            layout
                .info(node)
                .fields
                .iter()
                .zip(values)
                .for_each(|(field, value)| self.set(slot, field.column, value));
            slots.insert(id, slot);
        }
        for (&id, &slot) in &slots {
            let above = catalog
                .info(id)
                .supertypes
                .filter(|it| it != id && slots.contains_key(&it));
            let is_direct = |one: &_| {
                !above
                    .iter()
                    .any(|it| it != *one && catalog.info(it).supertypes.contains(*one))
            };
            for direct in above.iter().filter(is_direct) {
                let edge = create(self, extends)?;
                self.edges.attach(edge, extends, [slot, slots[&direct]]);
            }
        }
        Ok(())
    }
}
