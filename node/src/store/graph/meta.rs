//! The schema as elements: a `Meta.Type` node for each type, and a `Meta.extends` edge to each of
//! its direct supertypes. Every graph starts with them, and they are never written to storage.

use std::collections::BTreeMap;

use pleach_schema::{Catalog, Form, HomeId, Kind as Sort, TypeId, TypeInfo, TypeSet};

use super::Graph;
use crate::datum::{Datum, Slot};
use crate::error::Result;
use crate::store::layout::Kind;

/// No element that a user creates has this bit in its number.
const META_NUMBERS: u64 = 1 << 63;

impl Graph {
    pub(super) fn reflect_schema(&mut self) -> Result<()> {
        let layout = self.layout.clone();
        let catalog = &layout.catalog;
        let kind_named = |name| catalog.find(HomeId::LOCAL, name).map(|id| layout.kind(id));
        let Some(node_kind) = kind_named("Meta.Type") else {
            return Ok(());
        };
        let Some(edge_kind) = kind_named("Meta.extends") else {
            return Ok(());
        };

        let mut last_number = META_NUMBERS;
        let mut nodes = BTreeMap::new();
        for id in layout.reflected.iter() {
            let node = self.create_next(node_kind, &mut last_number)?;
            let values = attributes_of(catalog.info(id), catalog);
            for (field, value) in layout.info(node_kind).fields.iter().zip(values) {
                self.set(node, field.column, value);
            }
            nodes.insert(id, node);
        }

        for (&id, &node) in &nodes {
            for supertype in direct_supertypes(id, &layout.reflected, catalog) {
                let edge = self.create_next(edge_kind, &mut last_number)?;
                self.edges
                    .attach(edge, edge_kind, [node, nodes[&supertype]]);
            }
        }
        Ok(())
    }

    fn create_next(&mut self, kind: Kind, last_number: &mut u64) -> Result<Slot> {
        *last_number += 1;
        let slot = self.create(kind, *last_number)?;
        self.publish(slot);
        Ok(slot)
    }
}

/// In the order in which `Meta.Type` declares them.
fn attributes_of(info: &TypeInfo, catalog: &Catalog) -> [Datum; 4] {
    let sort = match (info.form, info.kind) {
        (Form::Relation, _) => "relation",
        (Form::Role, _) => "role",
        (_, Sort::Edge) => "edge",
        _ => "node",
    };
    [
        Datum::text(&*info.name),
        Datum::text(sort),
        Datum::Bool(info.is_abstract),
        Datum::text(catalog.home_name(info.home)),
    ]
}

/// The `shown` types above a type, without those that lie above another of them.
fn direct_supertypes(id: TypeId, shown: &TypeSet, catalog: &Catalog) -> Vec<TypeId> {
    let extends = |lower, upper| lower != upper && catalog.info(lower).supertypes.contains(upper);
    let above = catalog
        .info(id)
        .supertypes
        .filter(|it| it != id && shown.contains(it));
    let is_direct = |upper: &TypeId| !above.iter().any(|lower| extends(lower, *upper));
    above.iter().filter(is_direct).collect()
}
