//! Writes a graph as GraphML or GXL, so that an import gives it back.
//!
//! A relation becomes a hyperedge, with an endpoint for each of its roles. Containment becomes a
//! graph inside its container wherever that loses nothing, and is an ordinary edge elsewhere. Each
//! element is written exactly once.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::Graph;
use crate::failure::{Failure, Result};
use crate::files::exported::{Element, plain_text};
use crate::files::graph::{EDGE_TYPE_KEY, NODE_TYPE_KEY};
use crate::files::heading::NULLS_COLUMN;
use crate::files::names::encoded;
use crate::shape::{Kind, Shape, Type};

/// Containment below this depth is written as edges, so that a reader's limit on nesting is not
/// met.
const MAX_DEPTH: usize = 50;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Syntax {
    GraphMl,
    Gxl,
}

/// The names of the tags and attributes in which the two formats differ.
struct Vocabulary {
    relation: &'static str,
    role: &'static str,
    role_target: &'static str,
    source: &'static str,
    target: &'static str,
    direction: &'static str,
}

impl Syntax {
    fn vocabulary(self) -> Vocabulary {
        match self {
            Self::GraphMl => Vocabulary {
                relation: "hyperedge",
                role: "endpoint",
                role_target: "node",
                source: "source",
                target: "target",
                direction: "edgedefault",
            },
            Self::Gxl => Vocabulary {
                relation: "rel",
                role: "relend",
                role_target: "target",
                source: "from",
                target: "to",
                direction: "edgemode",
            },
        }
    }

    /// The format's word for the type of an attribute.
    fn value_type(self, own_type: &str) -> &'static str {
        match (self, own_type) {
            (Self::GraphMl, "Bool") => "boolean",
            (Self::GraphMl, "Int") => "long",
            (Self::GraphMl, "Float") => "double",
            (Self::Gxl, "Bool") => "bool",
            (Self::Gxl, "Int") => "int",
            (Self::Gxl, "Float") => "float",
            _ => "string",
        }
    }
}

/// A role or a containment edge, which is written inside the element at which it starts.
#[derive(Clone, Copy)]
struct InnerEdge<'a> {
    edge: Element<'a>,
    target: Element<'a>,
}

struct Writer<'a> {
    shape: &'a Shape,
    syntax: Syntax,
    /// Each type, by its home and its name.
    types: HashMap<(&'a str, &'a str), &'a Type>,
    /// The inner edges that are not written yet, by the id of their source.
    inner_edges: HashMap<&'a str, Vec<InnerEdge<'a>>>,
    /// The ids of the elements that are written.
    written: HashSet<&'a str>,
    /// The id of each `<key>` of GraphML, by its name and type.
    keys: BTreeMap<(String, &'static str), String>,
    /// What stands inside the outermost `<graph>`.
    body: String,
}

pub(super) fn write(shape: &Shape, graph: &Graph, syntax: Syntax) -> Result<String> {
    let mut writer = Writer::new(shape, syntax);
    let contained = writer.find_inner_edges(graph);

    let nodes = graph
        .rows
        .iter()
        .filter(|row| row.ends.is_none())
        .map(|row| row.element);
    let outermost = nodes.clone().filter(|node| !contained.contains(node.id()));
    // The second pass over all nodes finds those that lie too deep to have been nested.
    for node in outermost
        .chain(nodes)
        .chain(graph.stand_ins.iter().copied())
    {
        writer.write_node(node, 0);
    }
    for row in &graph.rows {
        if let Some(ends) = row.ends {
            writer.write_edge(row.element, ends);
        }
    }

    if writer.body.contains("&#0;") {
        return Err(Failure::data(
            "a text holds the character U+0000, which XML cannot: export to CSV or JSON Lines",
        ));
    }
    Ok(writer.into_document())
}

impl<'a> Writer<'a> {
    fn new(shape: &'a Shape, syntax: Syntax) -> Self {
        let types = shape
            .types
            .iter()
            .map(|it| ((&*it.home, &*it.name), it))
            .collect();
        Self {
            shape,
            syntax,
            types,
            inner_edges: HashMap::new(),
            written: HashSet::new(),
            keys: BTreeMap::new(),
            body: String::new(),
        }
    }

    fn type_of(&self, element: Element) -> Option<&'a Type> {
        self.types
            .get(&(element.home(), element.type_name()))
            .copied()
    }

    /// An element of a type that this application does not know counts as a node.
    fn kind(&self, element: Element) -> Kind {
        self.type_of(element).map_or(Kind::Node, |it| it.kind)
    }

    fn is_own(&self, element: Element) -> bool {
        element.home() == self.shape.application
    }

    /// Fills `inner_edges`, and returns the ids of the nodes that can stand inside another.
    fn find_inner_edges(&mut self, graph: &Graph<'a>) -> HashSet<&'a str> {
        let mut contained = HashSet::new();
        for row in &graph.rows {
            let Some([source, target]) = row.ends else {
                continue;
            };
            let edge = row.element;
            if self.can_nest(edge, [source, target]) && !graph.is_end(edge) {
                contained.insert(target.id());
            } else if self.kind(edge) != Kind::Role {
                continue;
            }
            let siblings = self.inner_edges.entry(source.id()).or_default();
            siblings.push(InnerEdge { edge, target });
        }
        contained
    }

    /// A nested graph has no place for the attributes of an edge, and joins only nodes of this
    /// application.
    fn can_nest(&self, edge: Element, ends: [Element; 2]) -> bool {
        let Some(edge_type) = self.type_of(edge) else {
            return false;
        };
        edge_type.kind == Kind::Containment
            && edge_type.stored().next().is_none()
            && ends
                .iter()
                .all(|&end| self.kind(end) == Kind::Node && self.is_own(end))
    }

    fn write_node(&mut self, node: Element<'a>, depth: usize) {
        if !self.written.insert(node.id()) {
            return;
        }
        let is_relation = self.kind(node) == Kind::Relation && self.is_own(node);
        let tag = if is_relation {
            self.syntax.vocabulary().relation
        } else {
            "node"
        };
        self.body += &format!("\n<{tag} id=\"{}\">", escaped(node.id()));
        self.write_contents(NODE_TYPE_KEY, node);

        let mut inner_edges = self.inner_edges.remove(node.id()).unwrap_or_default();
        inner_edges.sort_by_key(|inner| inner.edge.type_name());
        if is_relation {
            for role in inner_edges {
                self.write_role(role);
            }
        } else if depth < MAX_DEPTH {
            let by_type = inner_edges.chunk_by(|a, b| a.edge.type_name() == b.edge.type_name());
            for (number, children) in by_type.enumerate() {
                let id = format!("{}:{number}", node.id());
                self.write_nested_graph(&id, children, depth);
            }
        }
        self.body += &format!("</{tag}>");
    }

    fn write_role(&mut self, InnerEdge { edge, target }: InnerEdge<'a>) {
        self.written.insert(edge.id());
        let Vocabulary {
            role, role_target, ..
        } = self.syntax.vocabulary();
        let id = escaped(edge.id());
        let target = escaped(target.id());
        self.body += &format!("\n<{role} id=\"{id}\" {role_target}=\"{target}\">");
        self.write_contents(EDGE_TYPE_KEY, edge);
        self.body += &format!("</{role}>");
    }

    /// `children` are edges of one type, and there is at least one.
    fn write_nested_graph(&mut self, id: &str, children: &[InnerEdge<'a>], depth: usize) {
        let direction = self.syntax.vocabulary().direction;
        self.body += &format!("\n<graph id=\"{}\" {direction}=\"directed\">", escaped(id));
        self.write_type(EDGE_TYPE_KEY, children[0].edge);
        for child in children {
            // A node that stands elsewhere already is reached by an ordinary edge.
            if !self.written.contains(child.target.id()) {
                self.written.insert(child.edge.id());
                self.write_node(child.target, depth + 1);
            }
        }
        self.body += "\n</graph>";
    }

    fn write_edge(&mut self, edge: Element<'a>, ends: [Element; 2]) {
        if !self.written.insert(edge.id()) {
            return;
        }
        let Vocabulary { source, target, .. } = self.syntax.vocabulary();
        let id = escaped(edge.id());
        let [from, to] = ends.map(|end| escaped(end.id()));
        self.body += &format!("\n<edge id=\"{id}\" {source}=\"{from}\" {target}=\"{to}\">");
        self.write_contents(EDGE_TYPE_KEY, edge);
        self.body += "</edge>";
    }

    /// Writes the type and the attributes. Of another application's element, only the key counts.
    fn write_contents(&mut self, type_key: &str, element: Element) {
        self.write_type(type_key, element);
        let Some(own_type) = self.type_of(element) else {
            return;
        };
        let is_own = self.is_own(element);
        for attribute in own_type.stored() {
            let value = element.attribute(&attribute.name);
            if (is_own || attribute.key) && !value.is_null() {
                self.write_value(&attribute.name, &attribute.value_type, &plain_text(value));
            }
        }
        if is_own && let Some(names) = element.explicit_nulls(own_type) {
            self.write_value(NULLS_COLUMN, "String", &names);
        }
    }

    fn write_type(&mut self, type_key: &str, element: Element) {
        let mut name = element.type_name().to_owned();
        let is_shadowed = self
            .shape
            .find(&name)
            .is_some_and(|it| it.home != element.home());
        if is_shadowed {
            name = format!("{}.{name}", element.home());
        }
        match self.syntax {
            Syntax::Gxl => self.body += &format!("<type xlink:href=\"#{}\"/>", encoded(&name)),
            Syntax::GraphMl => self.write_value(type_key, "String", &name),
        }
    }

    fn write_value(&mut self, name: &str, own_type: &str, value: &str) {
        let value_type = self.syntax.value_type(own_type);
        let value = escaped(value);
        let tag = match self.syntax {
            Syntax::Gxl => {
                let name = escaped(name);
                format!("<attr name=\"{name}\"><{value_type}>{value}</{value_type}></attr>")
            }
            Syntax::GraphMl => {
                let key = self.key_id(name, value_type);
                format!("<data key=\"{key}\">{value}</data>")
            }
        };
        self.body += &tag;
    }

    /// The id of a `<key>`, which is made at its first use.
    fn key_id(&mut self, name: &str, value_type: &'static str) -> &str {
        let count = self.keys.len();
        self.keys
            .entry((name.to_owned(), value_type))
            .or_insert_with(|| match name {
                NODE_TYPE_KEY | EDGE_TYPE_KEY => name.to_owned(),
                _ => format!("d{count}"),
            })
    }

    fn into_document(self) -> String {
        let name = escaped(&self.shape.application);
        let mut out = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n".to_owned();
        let root = match self.syntax {
            Syntax::Gxl => {
                let has_relations = self.body.contains("\n<rel ");
                out += "<gxl xmlns:xlink=\"http://www.w3.org/1999/xlink\">\n";
                out += &format!(
                    "<graph id=\"{name}\" edgeids=\"true\" edgemode=\"directed\" \
                     hypergraph=\"{has_relations}\">"
                );
                "gxl"
            }
            Syntax::GraphMl => {
                out += "<graphml xmlns=\"http://graphml.graphdrawing.org/xmlns\">\n";
                for ((key_name, value_type), id) in &self.keys {
                    out += &format!(
                        "<key id=\"{id}\" for=\"all\" attr.name=\"{}\" \
                         attr.type=\"{value_type}\"/>\n",
                        escaped(key_name)
                    );
                }
                out += &format!("<graph id=\"{name}\" edgedefault=\"directed\">");
                "graphml"
            }
        };
        out + &self.body + &format!("\n</graph>\n</{root}>\n")
    }
}

/// Control characters are escaped too, since a parser would normalize line ends and tabs.
fn escaped(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if matches!(character, '&' | '<' | '>' | '"' | '\0'..='\u{1f}') {
            escaped += &format!("&#{};", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    escaped
}
