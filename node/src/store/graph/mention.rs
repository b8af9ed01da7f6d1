//! Names elements and their attributes in errors.
//!
//! The application's own users get text. Peers get a [`Part`], which is only spelled out for those
//! that may see it.

use pleach_schema::HomeId;

use super::Graph;
use crate::datum::Slot;
use crate::disclosure::Part;
use crate::store::layout::ColumnId;

/// Stands for an attribute of a reference, which has none.
const UNKNOWN: Part = Part::Words("?");

impl Graph {
    /// Names an element in a message: `Book 7`, `Order Shop:03fa2c:17` or `Publisher:0b1c2d:4`.
    pub(crate) fn describe(&self, slot: Slot) -> String {
        let info = self.kind_info(slot);
        if let Some(&key) = info.keys.first() {
            let value = self.get(slot, self.layout.keys[key as usize].column);
            if !value.is_null() {
                return format!("{} {}", info.name, value.quoted());
            }
        }
        let id = self.element_id(slot);
        if info.home == HomeId::LOCAL {
            format!("{} {id}", info.name)
        } else {
            id.to_string()
        }
    }

    /// An element's id, for those peers that may see it.
    pub(crate) fn mention(&self, slot: Slot) -> Part {
        let id = self.element_id(slot).to_string();
        match self.layout.type_of(self.kind(slot)) {
            Some(type_id) => Part::Element(type_id, id),
            None => Part::Reference(self.home(slot), id),
        }
    }

    /// The name of an element's attribute, for those peers that may read it.
    pub(crate) fn mention_attribute(&self, slot: Slot, column: ColumnId) -> Part {
        let Some(type_id) = self.layout.type_of(self.kind(slot)) else {
            return UNKNOWN;
        };
        Part::Attribute(type_id, self.layout.column_info(column).name.clone())
    }

    /// Its value, likewise.
    pub(crate) fn mention_value(&self, slot: Slot, column: ColumnId) -> Part {
        let Part::Attribute(type_id, name) = self.mention_attribute(slot, column) else {
            return UNKNOWN;
        };
        Part::Values {
            attributes: [(type_id, name)].into(),
            text: self.get(slot, column).quoted(),
        }
    }
}
