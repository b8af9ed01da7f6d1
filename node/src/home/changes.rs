//! The change of an element, as far as a view shows it.

use pleach_schema::{Element, ElementId, HomeId};

use super::results::attribute_value;
use crate::ir::View;
use crate::model::Change;
use crate::store::{Delta, Ident, Image, Layout};

/// Nothing if the view hides the element, or all that has changed in it.
pub(crate) fn visible_change(delta: &Delta, layout: &Layout, view: &View) -> Option<Change> {
    let side = |image: &Option<Image>| -> Option<(Element, Option<[ElementId; 2]>)> {
        let image = image.as_ref()?;
        let element = visible_element(delta.number, image, layout, view)?;
        let ends = image
            .ends
            .map(|ends| ends.map(|end| public_id(end, layout)));
        Some((element, ends))
    };
    let (before, ends_before) = side(&delta.before).unzip();
    let (after, ends_after) = side(&delta.after).unzip();
    let change = Change {
        before,
        after,
        ends_before: ends_before.flatten(),
        ends_after: ends_after.flatten(),
    };
    let differs = change.before != change.after || change.ends_before != change.ends_after;
    differs.then_some(change)
}

fn visible_element(number: u64, image: &Image, layout: &Layout, view: &View) -> Option<Element> {
    let type_id = layout.type_of(image.kind)?;
    let type_name = view.appearance(type_id)?;
    let mut attributes = Vec::new();
    for (field, value) in layout.info(image.kind).fields.iter().zip(&image.values) {
        let name = &layout.columns[field.column as usize].name;
        if view.attribute(type_id, name).is_some() {
            attributes.push((name.to_string(), attribute_value(value)));
        }
    }
    let id = public_id(
        Ident {
            home: HomeId::LOCAL,
            number,
        },
        layout,
    );
    Some(Element::new(id, type_name, attributes))
}

fn public_id(ident: Ident, layout: &Layout) -> ElementId {
    ElementId::new(layout.catalog.home_name(ident.home), ident.number)
}
