//! Collects the elements of a GraphML or GXL document, in the order in which they stand there.
//!
//! The two formats are close enough for one walk. Where they name a thing differently, both names
//! are taken, that of GraphML first.

use std::collections::BTreeMap;

use serde_json::Value as Json;

use super::item::{End, Item};
use super::{EDGE_TYPE_KEY, NODE_TYPE_KEY, mistake};
use crate::failure::Result;
use crate::files::column_type::{ColumnType, DeclaredTypes, Scalar};
use crate::files::json_lines::into_text;
use crate::files::names::decoded;
use crate::files::sheet::Field;
use crate::files::xml::Tag;
use crate::shape::Kind;

/// The attributes of a tag that are kept as values of its element.
const KEPT_ATTRIBUTES: [&str; 6] = [
    "sourceport",
    "targetport",
    "port",
    "type",
    "role",
    "direction",
];

/// The tags of GXL that hold several values.
const COLLECTIONS: [&str; 4] = ["seq", "set", "bag", "tup"];

/// A `<key>` of GraphML, which declares a datum.
struct Key<'a> {
    name: &'a str,
    /// The name of the tags that it is for, or `all`.
    domain: &'a str,
    default: Option<String>,
}

pub struct Document<'a> {
    pub file: &'a str,
    pub declared: DeclaredTypes,
    pub items: Vec<Item<'a>>,
    is_gxl: bool,
    /// The keys, by their ids.
    keys: BTreeMap<&'a str, Key<'a>>,
}

impl<'a> Document<'a> {
    /// `graphs` are the outermost graphs in `root`.
    pub fn read(file: &'a str, root: &'a Tag, graphs: &[&'a Tag]) -> Result<Self> {
        let mut document = Self {
            file,
            declared: DeclaredTypes::default(),
            items: Vec::new(),
            is_gxl: root.name == "gxl",
            keys: BTreeMap::new(),
        };
        for key in root.children_named("key") {
            document.add_key(key)?;
        }
        for (number, graph) in graphs.iter().enumerate() {
            document.add_graph(graph, number, None)?;
        }
        Ok(document)
    }

    /// The first of these attributes that a tag has.
    fn required(&self, tag: &'a Tag, names: &[&str]) -> Result<&'a str> {
        match names.iter().find_map(|name| tag.attribute(name)) {
            Some(value) => Ok(value),
            None => {
                let message = format!("a <{}> needs `{}`", tag.name, names[0]);
                Err(mistake(self.file, tag, &message))
            }
        }
    }

    fn add_key(&mut self, tag: &'a Tag) -> Result<()> {
        let id = self.required(tag, &["id"])?;
        let name = tag
            .attribute("attr.name")
            .or(tag.attribute("yfiles.type"))
            .unwrap_or(id);
        let scalar = scalar_type(tag.attribute("attr.type").unwrap_or("string"));
        self.declared.declare(name, ColumnType::Single(scalar));
        let key = Key {
            name,
            domain: tag.attribute("for").unwrap_or("all"),
            default: tag.children_named("default").next().map(Tag::text),
        };
        self.keys.insert(id, key);
        Ok(())
    }

    /// `number` is that of the outermost graph, and `parent` the item that this one is nested in.
    fn add_graph(&mut self, graph: &'a Tag, number: usize, parent: Option<usize>) -> Result<()> {
        for tag in &graph.children {
            let index = match tag.name.as_str() {
                "node" => {
                    self.required(tag, &["id"])?;
                    let node = self.add_item(Kind::Node, tag, number, None)?;
                    if let Some(parent) = parent {
                        let ends = [End::Item(parent), End::Item(node)];
                        self.add_item(Kind::Containment, graph, number, Some(ends))?;
                    }
                    node
                }
                "edge" => {
                    let source = End::Id(self.required(tag, &["source", "from"])?);
                    let target = End::Id(self.required(tag, &["target", "to"])?);
                    self.add_item(Kind::Edge, tag, number, Some([source, target]))?
                }
                "hyperedge" | "rel" => self.add_relation(tag, number)?,
                _ => continue,
            };
            for inner in tag.children_named("graph") {
                self.add_graph(inner, number, Some(index))?;
            }
        }
        Ok(())
    }

    fn add_relation(&mut self, tag: &'a Tag, graph: usize) -> Result<usize> {
        let relation = self.add_item(Kind::Relation, tag, graph, None)?;
        for role in tag
            .children_named("endpoint")
            .chain(tag.children_named("relend"))
        {
            let target = self.required(role, &["node", "target", "id"])?;
            let ends = [End::Item(relation), End::Id(target)];
            self.add_item(Kind::Role, role, graph, Some(ends))?;
        }
        Ok(relation)
    }

    /// Returns the index of the new item.
    fn add_item(
        &mut self,
        kind: Kind,
        tag: &'a Tag,
        graph: usize,
        ends: Option<[End<'a>; 2]>,
    ) -> Result<usize> {
        let mut fields = if self.is_gxl {
            self.gxl_fields(tag)?
        } else {
            Vec::new()
        };
        self.add_graphml_fields(tag, &mut fields)?;
        if kind == Kind::Containment {
            // The other data are the graph's, and not of each edge to what it holds.
            fields.retain(|field| field.name == EDGE_TYPE_KEY);
        } else {
            for name in KEPT_ATTRIBUTES {
                if let Some(value) = tag.attribute(name) {
                    add_if_absent(&mut fields, name, value);
                }
            }
        }
        let labelled_type = take_type_label(&mut fields);
        self.items.push(Item {
            kind,
            tag,
            graph,
            type_name: linked_type(tag).or(labelled_type),
            fields,
            ends,
        });
        Ok(self.items.len() - 1)
    }

    /// The `<attr>`s of a tag. GXL declares no types ahead, so each value declares its own.
    fn gxl_fields(&mut self, tag: &'a Tag) -> Result<Vec<Field>> {
        let mut fields = Vec::new();
        for attr in tag.children_named("attr") {
            let name = self.required(attr, &["name"])?;
            let value = attr
                .children
                .iter()
                .find(|it| it.name != "attr" && it.name != "type");
            if let Some(value) = value {
                self.declare_gxl_type(name, value);
                fields.push(Field::new(name, into_text(gxl_value(value))));
            }
        }
        Ok(fields)
    }

    fn declare_gxl_type(&mut self, name: &str, value: &Tag) {
        if !COLLECTIONS.contains(&value.name.as_str()) {
            self.declared
                .declare(name, ColumnType::Single(scalar_type(&value.name)));
            return;
        }
        for item in &value.children {
            self.declared
                .declare(name, ColumnType::List(scalar_type(&item.name)));
        }
        if self.declared.get(name).is_none() {
            self.declared
                .declare(name, ColumnType::List(Scalar::String));
        }
    }

    /// Adds the `<data>` of a tag, and then the defaults of the keys that it lacks.
    fn add_graphml_fields(&self, tag: &'a Tag, fields: &mut Vec<Field>) -> Result<()> {
        for data in tag.children_named("data") {
            let id = self.required(data, &["key"])?;
            let Some(key) = self.keys.get(id) else {
                let message = format!("there is no <key> with the id `{id}`");
                return Err(mistake(self.file, data, &message));
            };
            fields.push(Field::new(key.name, data.text()));
        }
        for key in self.keys.values() {
            let applies = key.domain == "all" || key.domain == tag.name;
            if applies && let Some(default) = &key.default {
                add_if_absent(fields, key.name, default);
            }
        }
        Ok(())
    }
}

fn add_if_absent(fields: &mut Vec<Field>, name: &str, text: &str) {
    if !fields.iter().any(|field| field.name == name) {
        fields.push(Field::new(name, text));
    }
}

/// The type that GXL gives by a link, as in `<type xlink:href="schema.gxl#Book"/>`.
fn linked_type(tag: &Tag) -> Option<String> {
    let link = tag.children_named("type").next()?.attribute("href")?;
    let name = link.rsplit_once('#').map_or(link, |(_, fragment)| fragment);
    Some(decoded(name))
}

/// Removes the datum that gives the type in GraphML, and returns that type.
fn take_type_label(fields: &mut Vec<Field>) -> Option<String> {
    let index = fields
        .iter()
        .position(|field| field.name == NODE_TYPE_KEY || field.name == EDGE_TYPE_KEY)?;
    Some(fields.remove(index).text.trim().to_owned())
}

fn scalar_type(written: &str) -> Scalar {
    match written.to_lowercase().as_str() {
        "boolean" | "bool" => Scalar::Bool,
        "int" | "long" | "integer" => Scalar::Int,
        "float" | "double" => Scalar::Float,
        _ => Scalar::String,
    }
}

fn gxl_value(tag: &Tag) -> Json {
    match tag.name.as_str() {
        name if COLLECTIONS.contains(&name) => tag.children.iter().map(gxl_value).collect(),
        "locator" => tag.attribute("href").into(),
        _ => tag.text().into(),
    }
}
