//! An element of a graph file, and how it comes by a type and a key if the file gives it none.

use pleach_node::ElementId;

use super::{EDGE_TYPE_KEY, NODE_TYPE_KEY};
use crate::files::sheet::Field;
use crate::files::xml::Tag;
use crate::shape::{Kind, Shape, Type};

/// The data that give the type of an element if their value names one of the specification.
const TYPE_KEYS: [&str; 7] = [
    NODE_TYPE_KEY,
    EDGE_TYPE_KEY,
    "labels",
    "label",
    "type",
    "interaction",
    "role",
];

pub struct Item<'a> {
    pub kind: Kind,
    /// For containment, this is the nested `<graph>`.
    pub tag: &'a Tag,
    /// The number of the outermost graph that it lies in.
    pub graph: usize,
    pub type_name: Option<String>,
    pub fields: Vec<Field>,
    /// The source and the target, if it is an edge of any kind.
    pub ends: Option<[End<'a>; 2]>,
}

#[derive(Clone, Copy)]
pub enum End<'a> {
    /// The element with this id in the file, which may come later.
    Id(&'a str),
    /// The item with this index.
    Item(usize),
}

impl<'a> Item<'a> {
    /// Its id in the file.
    pub fn id(&self) -> Option<&'a str> {
        // An endpoint that names its target in no other way does so with `id`.
        let names_target = self
            .tag
            .attribute("node")
            .or(self.tag.attribute("target"))
            .is_some();
        match self.kind {
            Kind::Containment => None,
            Kind::Role if !names_target => None,
            _ => self.tag.attribute("id"),
        }
    }

    /// Its type, which the file may name with or without its home.
    pub fn type_in<'s>(&self, shape: &'s Shape) -> Option<&'s Type> {
        let name = self.type_name.as_deref()?;
        shape
            .find(name)
            .or_else(|| shape.types.iter().find(|it| it.id == name))
    }

    /// Gives it a type if it has none. Without a specification that is the usual name for its kind.
    /// With one, it is the type that one of its data names, the type with the usual name, or the
    /// only type of its kind; and if there is no such type, it stays without.
    pub fn settle_type(&mut self, shape: Option<&Shape>) {
        if self.type_name.is_some() {
            return;
        }
        let usual_name = usual_type_name(self.kind);
        let Some(shape) = shape else {
            self.type_name = Some(usual_name.to_owned());
            return;
        };
        // A plain edge of the file may stand for a role or for containment too.
        let candidates: Vec<&Type> = shape
            .concrete()
            .filter(|it| it.kind == self.kind || (self.kind == Kind::Edge && it.kind.is_edge()))
            .collect();
        let settled = match (self.take_named_type(&candidates), &candidates[..]) {
            (Some(named), _) => Some(named),
            (None, &[only]) => Some(only),
            (None, several) => several.iter().copied().find(|it| it.name == usual_name),
        };
        self.type_name = settled.map(|it| it.name.clone());
    }

    /// The candidate that one of its data names. That datum is removed, unless the type has an
    /// attribute for it.
    fn take_named_type<'s>(&mut self, candidates: &[&'s Type]) -> Option<&'s Type> {
        for (index, field) in self.fields.iter().enumerate() {
            // Neo4j writes labels as `:Person`.
            let name = field.text.trim().trim_start_matches(':');
            if TYPE_KEYS.contains(&field.name.as_str())
                && let Some(&named) = candidates.iter().find(|it| it.name == name)
            {
                if named.attribute(&field.name).is_none() {
                    self.fields.remove(index);
                }
                return Some(named);
            }
        }
        None
    }

    /// Makes its id the value of its key, or else of its attribute `id`, and the id of its graph
    /// the value of its attribute `graph`. Its own data count for more than either.
    pub fn keep_ids(&mut self, shape: Option<&Shape>, graph_id: Option<&str>) {
        // The ids that an export writes only tie edges to nodes, and mean nothing afterwards.
        let id = self.id().filter(|id| id.parse::<ElementId>().is_err());
        let Some(shape) = shape else {
            if self.kind == Kind::Node {
                self.prepend_if_absent("id", id);
                self.prepend_if_absent("graph", graph_id);
            }
            return;
        };
        let Some(own_type) = self.type_in(shape) else {
            return;
        };
        if own_type.home != shape.application {
            return;
        }
        if let Some(attribute) = own_type.key().or(own_type.attribute("id")) {
            self.prepend_if_absent(&attribute.name, id);
        }
        if let Some(attribute) = own_type.attribute("graph") {
            self.prepend_if_absent(&attribute.name, graph_id);
        }
    }

    fn prepend_if_absent(&mut self, name: &str, text: Option<&str>) {
        let is_given = self
            .fields
            .iter()
            .any(|it| it.name.eq_ignore_ascii_case(name));
        if !is_given && let Some(text) = text {
            self.fields.insert(0, Field::new(name, text));
        }
    }
}

fn usual_type_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Node => "Node",
        Kind::Relation => "Hyperedge",
        Kind::Edge => "Edge",
        Kind::Role => "endpoint",
        Kind::Containment => "contains",
    }
}
