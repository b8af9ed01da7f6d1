//! Ties each column of a sheet to what it holds.
//!
//! A column holds an end of an edge, an attribute, or foreign keys. Foreign keys become a selection
//! of their own: an edge for each row that has one, between that row and the element with the key.

use std::sync::Arc;

use super::selection::{Selection, Source};
use super::{Mapping, Matcher, RowType, is_name_of, names_column};
use crate::files::heading::{Heading, LABEL_COLUMN, Side, Suffix};
use crate::files::{Sheet, spelling};
use crate::shape::Type;

/// What a column is tied to.
enum Binding<'a> {
    Ignored,
    /// It goes to the application under this name. The type is empty if it is not known.
    Column {
        name: String,
        value_type: &'a str,
    },
    ForeignKey(ForeignKey<'a>),
}

#[derive(Clone, Copy)]
struct ForeignKey<'a> {
    edge_type: &'a Type,
    /// The end at which the rows of the sheet stand. The key names the other.
    own_side: Side,
}

impl<'a> Matcher<'a> {
    /// Adds the selections that a sheet gives.
    pub(super) fn select(&mut self, sheet: &Arc<Sheet>, row_type: &RowType<'a>) {
        let mut bindings = Vec::new();
        for index in 0..sheet.header.len() {
            bindings.push(self.bind(sheet, index, row_type));
        }
        let value_types: Vec<&str> = bindings.iter().map(|it| self.value_type(it)).collect();
        let spellings = spelling::settle(sheet, &value_types, &self.instructions.dialect);
        let source = |column: usize| Source::Column {
            column,
            spelling: spellings[column],
        };

        let mut elements = Selection::new(sheet, row_type.own_type);
        let mut foreign_keys = Vec::new();
        let mut label = None;
        for (column, binding) in bindings.into_iter().enumerate() {
            match binding {
                Binding::Ignored => {}
                Binding::Column { name, .. } => {
                    if label.is_none() && is_label(&name) {
                        label = Some(source(column));
                    }
                    elements.add_column(name, source(column));
                }
                Binding::ForeignKey(key) => foreign_keys.push((column, key)),
            }
        }
        if label.is_none() && !foreign_keys.is_empty() {
            elements.add_column(LABEL_COLUMN.to_owned(), Source::RowLabel);
        }
        self.selections.push(elements);

        for (column, key) in foreign_keys {
            let mut edges = Selection::new(sheet, key.edge_type);
            for side in Side::BOTH {
                let suffix = side.marked_column();
                if side == key.own_side {
                    edges.add_column(suffix.to_owned(), label.unwrap_or(Source::RowLabel));
                } else {
                    let name = Heading::parse(&sheet.header[column]).name;
                    edges.add_column(format!("{name}{suffix}"), source(column));
                }
            }
            edges.require_value_in(column);
            self.selections.push(edges);
        }
    }

    fn bind(&mut self, sheet: &Sheet, index: usize, row_type: &RowType<'a>) -> Binding<'a> {
        let own_type = row_type.own_type;
        let is_nameless = sheet.header[index].is_empty();
        let written = if is_nameless {
            format!("#{}", index + 1)
        } else {
            sheet.header[index].clone()
        };
        self.seen_columns.insert(written.clone());
        let is_blank = is_nameless && sheet.column(index).next().is_none();
        let ignored = &self.instructions.ignored;
        if is_blank
            || ignored
                .iter()
                .any(|flag| names_column(flag, own_type, &written))
        {
            return Binding::Ignored;
        }

        let mapped = self.apply_mapping(own_type, &written);
        let text = mapped.unwrap_or(&written);
        let heading = Heading::parse(text);
        let side = if mapped.is_some() {
            heading.side()
        } else {
            heading.side_in(&sheet.header)
        };
        if own_type.kind.is_edge()
            && let Some(side) = side
        {
            let by_file = row_type
                .end_names
                .as_ref()
                .map(|it| it[side.index()].as_str());
            let name = match by_file.or(heading.group).or(Heading::parse(&written).group) {
                Some(group) => format!("{}({group})", side.marked_column()),
                None => side.marked_column().to_owned(),
            };
            let value_type = self.key_type_at(own_type, side);
            return Binding::Column { name, value_type };
        }

        let key = if heading.is_only(Suffix::Id) {
            own_type.key()
        } else {
            None
        };
        if let Some(attribute) = own_type
            .attribute(text)
            .or(own_type.attribute(heading.name))
            .or(key)
        {
            return Binding::Column {
                name: attribute.name.clone(),
                value_type: &attribute.value_type,
            };
        }
        match mapped.and_then(|edge_name| self.foreign_key(own_type, edge_name)) {
            Some(key) => Binding::ForeignKey(key),
            None => Binding::Column {
                name: written,
                value_type: "",
            },
        }
    }

    fn value_type(&self, binding: &Binding<'a>) -> &'a str {
        match *binding {
            Binding::Ignored => "",
            Binding::Column { value_type, .. } => value_type,
            Binding::ForeignKey(key) => self.key_type_at(key.edge_type, key.own_side.opposite()),
        }
    }

    /// The type of the key at an end of an edge type, or the empty text if there is no one key.
    fn key_type_at(&self, edge_type: &Type, side: Side) -> &'a str {
        let key = self.shape.key_at(edge_type.ends()[side.index()]);
        key.map_or("", |key| &key.value_type)
    }

    /// The target of the `--map` that holds for a column. One that names the type counts before one
    /// that does not, and then one to an attribute or an end before one to an edge type.
    fn apply_mapping(&mut self, own_type: &Type, heading: &str) -> Option<&'a str> {
        let mappings = &self.instructions.mappings;
        let is_key = own_type
            .attribute(Heading::parse(heading).name)
            .is_some_and(|it| it.key);
        let mut candidates = Vec::new();
        for (index, Mapping { column, target }) in mappings.iter().enumerate() {
            if !names_column(column, own_type, heading) {
                continue;
            }
            let is_end = own_type.kind.is_edge() && Heading::parse(target).side().is_some();
            let is_to_edge_type = own_type.attribute(target).is_none() && !is_end;
            // `--map author_id=wrote` must not take the key out of the file of authors.
            if is_to_edge_type && (is_key || self.foreign_key(own_type, target).is_none()) {
                continue;
            }
            let lacks_type = is_name_of(column, heading);
            candidates.push((lacks_type, is_to_edge_type, index));
        }
        let (_, _, index) = candidates.into_iter().min()?;
        self.used_mappings.insert(index);
        Some(&mappings[index].target)
    }

    /// The edge type of this name, if it can start or end at the rows of `own_type`.
    fn foreign_key(&self, own_type: &Type, edge_name: &str) -> Option<ForeignKey<'a>> {
        let edge_type = self.shape.concrete().find(|it| it.name == edge_name)?;
        let own_side = Side::BOTH
            .into_iter()
            .find(|side| own_type.is_among(edge_type.ends()[side.index()]))?;
        Some(ForeignKey {
            edge_type,
            own_side,
        })
    }
}

/// An `:ID` that is still there belongs to a type without a key, and so is a label too.
fn is_label(name: &str) -> bool {
    let heading = Heading::parse(name);
    heading.is_only(Suffix::Label) || heading.is_only(Suffix::Id)
}
