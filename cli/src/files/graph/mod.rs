//! GraphML and GXL as sheets. A hyperedge becomes a relation with a role for its ends, and a nested
//! graph containment.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::Sheet;
use super::sheet::Record;
use super::xml::Tag;
use crate::failure::{Failure, Result};
use crate::shape::{Kind, Shape, Type};

/// The data that give a type. The first two always do, and the others if they name one of the
/// specification.
const TYPE_KEYS: [&str; 6] = ["labelV", "labelE", "labels", "label", "type", "interaction"];

struct Item<'a> {
    kind: Kind,
    tag: &'a Tag,
    /// The outermost graph that it lies in.
    graph: usize,
    type_name: Option<String>,
    values: Vec<(String, String)>,
    ends: Vec<End<'a>>,
}

#[derive(Clone, Copy)]
enum End<'a> {
    Id(&'a str),
    Item(usize),
}

/// A `<key>` of GraphML.
struct Key<'a> {
    name: &'a str,
    domain: &'a str,
    default: Option<String>,
}

struct Document<'a> {
    file: &'a str,
    is_gxl: bool,
    keys: BTreeMap<&'a str, Key<'a>>,
    declared: BTreeMap<String, &'static str>,
    items: Vec<Item<'a>>,
}

pub fn read(file: &str, root: &Tag, shape: Option<&Shape>) -> Result<Vec<Sheet>> {
    if root.name != "graphml" && root.name != "gxl" {
        return Err(Failure::data(format!(
            "{file}:{}: expected <graphml> or <gxl>, and found <{}>",
            root.line, root.name
        )));
    }
    let (keys, declared, items) = Default::default();
    let mut document = Document {
        file,
        is_gxl: root.name == "gxl",
        keys,
        declared,
        items,
    };
    for key in root.named("key") {
        let id = document.required(key, &["id"])?;
        let name = key
            .attribute("attr.name")
            .or(key.attribute("yfiles.type"))
            .unwrap_or(id);
        let (domain, default) = (
            key.attribute("for").unwrap_or("all"),
            key.named("default").next().map(Tag::text),
        );
        document.declare(name, key.attribute("attr.type").unwrap_or("string"));
        document.keys.insert(
            id,
            Key {
                name,
                domain,
                default,
            },
        );
    }
    let graphs: Vec<&Tag> = root.named("graph").collect();
    for (number, graph) in graphs.iter().enumerate() {
        document.graph(graph, number, None)?;
    }
    for item in &mut document.items {
        item.settle_type(shape);
        item.keep_id(
            shape,
            if graphs.len() > 1 {
                graphs[item.graph].attribute("id")
            } else {
                None
            },
        );
    }
    document.sheets(shape)
}

impl<'a> Document<'a> {
    fn mistake(&self, tag: &Tag, message: &str) -> Failure {
        Failure::data(format!("{}:{}: {message}", self.file, tag.line))
    }

    fn required(&self, tag: &'a Tag, names: &[&str]) -> Result<&'a str> {
        let found = names.iter().find_map(|name| tag.attribute(name));
        found.ok_or_else(|| self.mistake(tag, &format!("a <{}> needs `{}`", tag.name, names[0])))
    }

    fn declare(&mut self, name: &str, written: &str) {
        let found = match &*written.to_lowercase() {
            "boolean" | "bool" => "Bool",
            "int" | "long" | "integer" => "Int",
            "float" | "double" => "Float",
            "seq int" => "List<Int>",
            "seq float" => "List<Float>",
            "seq bool" => "List<Bool>",
            list if list.starts_with("seq") => "List<String>",
            _ => "String",
        };
        let known = self.declared.entry(name.to_owned()).or_insert(found);
        *known = super::json_lines::wider(known, found);
    }

    /// The positions of the values that are declared as numbers, and written as XML does.
    fn numbers(&self, values: &[(String, String)]) -> Vec<usize> {
        let is_number = |(name, text): &(String, String)| {
            matches!(self.declared.get(name), Some(&("Int" | "Float")))
                && text.trim().parse::<f64>().is_ok()
        };
        (0..values.len())
            .filter(|&at| is_number(&values[at]))
            .collect()
    }

    fn values(&mut self, tag: &'a Tag) -> Result<Vec<(String, String)>> {
        let mut values = Vec::new();
        for attr in tag
            .named("attr")
            .filter(|_| self.is_gxl)
            .collect::<Vec<_>>()
        {
            let name = self.required(attr, &["name"])?;
            let Some(value) = attr
                .children
                .iter()
                .find(|it| it.name != "attr" && it.name != "type")
            else {
                continue;
            };
            if !["seq", "set", "bag", "tup"].contains(&&*value.name) {
                self.declare(name, &value.name);
            } else if value.children.is_empty() {
                self.declared
                    .entry(name.to_owned())
                    .or_insert("List<String>");
            } else {
                value
                    .children
                    .iter()
                    .for_each(|item| self.declare(name, &format!("seq {}", item.name)));
            }
            values.push((
                name.to_owned(),
                gxl_value(value)
                    .as_str()
                    .map_or_else(|| gxl_value(value).to_string(), str::to_owned),
            ));
        }
        for data in tag.named("data") {
            let id = self.required(data, &["key"])?;
            let key = self.keys.get(id).ok_or_else(|| {
                self.mistake(data, &format!("there is no <key> with the id `{id}`"))
            })?;
            values.push((key.name.to_owned(), data.text()));
        }
        for key in self
            .keys
            .values()
            .filter(|key| key.domain == "all" || key.domain == tag.name)
        {
            let default = key
                .default
                .clone()
                .filter(|_| !values.iter().any(|value| value.0 == key.name));
            values.extend(default.map(|value| (key.name.to_owned(), value)));
        }
        Ok(values)
    }

    fn add(&mut self, kind: Kind, tag: &'a Tag, graph: usize, ends: Vec<End<'a>>) -> Result<usize> {
        let mut values = self.values(tag)?;
        let link = tag.named("type").next().and_then(|it| it.attribute("href"));
        let mut type_name =
            link.map(|href| super::names::decoded(href.rsplit('#').next().unwrap_or(href)));
        if kind == Kind::Containment {
            // The other data are the graph's, and not of each edge to what it holds.
            values.retain(|value| value.0 == "labelE");
        }
        for name in [
            "sourceport",
            "targetport",
            "port",
            "type",
            "role",
            "direction",
        ] {
            let written = tag
                .attribute(name)
                .filter(|_| kind != Kind::Containment && !values.iter().any(|it| it.0 == name));
            values.extend(written.map(|value| (name.to_owned(), value.to_owned())));
        }
        let label = values
            .iter()
            .position(|value| TYPE_KEYS[..2].contains(&&*value.0));
        type_name = type_name.or(label.map(|at| values.remove(at).1.trim().to_owned()));
        self.items.push(Item {
            kind,
            tag,
            graph,
            type_name,
            values,
            ends,
        });
        Ok(self.items.len() - 1)
    }

    fn graph(&mut self, graph: &'a Tag, number: usize, parent: Option<usize>) -> Result<()> {
        for tag in &graph.children {
            let at = match &*tag.name {
                "node" => self
                    .required(tag, &["id"])
                    .and_then(|_| self.add(Kind::Node, tag, number, Vec::new()))?,
                "edge" => {
                    let ends = [
                        self.required(tag, &["source", "from"])?,
                        self.required(tag, &["target", "to"])?,
                    ];
                    self.add(Kind::Edge, tag, number, ends.map(End::Id).into())?
                }
                "hyperedge" | "rel" => self.add(Kind::Relation, tag, number, Vec::new())?,
                _ => continue,
            };
            for end in tag
                .named("endpoint")
                .chain(tag.named("relend"))
                .filter(|_| self.items[at].kind == Kind::Relation)
                .collect::<Vec<_>>()
            {
                let target = self.required(end, &["node", "target", "id"])?;
                self.add(
                    Kind::Role,
                    end,
                    number,
                    vec![End::Item(at), End::Id(target)],
                )?;
            }
            if let Some(parent) = parent.filter(|_| tag.name == "node") {
                self.add(
                    Kind::Containment,
                    graph,
                    number,
                    vec![End::Item(parent), End::Item(at)],
                )?;
            }
            tag.named("graph")
                .try_for_each(|inner| self.graph(inner, number, Some(at)))?;
        }
        Ok(())
    }

    fn sheets(self, shape: Option<&Shape>) -> Result<Vec<Sheet>> {
        let (mut in_graph, mut anywhere) = (HashMap::new(), HashMap::new());
        for (at, item) in self.items.iter().enumerate() {
            let Some(id) = item.id() else { continue };
            // Nodes and edges may count their ids apart.
            if in_graph
                .insert((item.graph, item.kind.is_edge(), id), at)
                .is_some()
                && !item.kind.is_edge()
            {
                return Err(self.mistake(item.tag, &format!("the id `{id}` is used twice")));
            }
            anywhere.entry((item.kind.is_edge(), id)).or_insert(at);
        }
        let foreign = |item: &Item| {
            shape.and_then(|shape| {
                item.type_in(shape)
                    .filter(|it| it.home != shape.application)
            })
        };
        let (mut groups, mut named) = (BTreeMap::<_, Vec<_>>::new(), HashSet::new());
        for (at, item) in self
            .items
            .iter()
            .enumerate()
            .filter(|it| foreign(it.1).is_none())
        {
            let mut values = item.values.clone();
            for (end, column) in item.ends.iter().zip([":START_ID", ":END_ID"]) {
                let at = match *end {
                    End::Item(at) => at,
                    End::Id(id) => {
                        let find = |is_edge| {
                            in_graph
                                .get(&(item.graph, is_edge, id))
                                .or(anywhere.get(&(is_edge, id)))
                        };
                        *find(false).or(find(true)).ok_or_else(|| {
                            self.mistake(item.tag, &format!("there is no node with the id `{id}`"))
                        })?
                    }
                };
                // A node of another application only stands for it, by its key or its id.
                let target = &self.items[at];
                let key = |it: &Type| {
                    target
                        .values
                        .iter()
                        .find(|value| it.key().is_some_and(|key| key.name == value.0))
                        .map(|it| it.1.clone())
                };
                let cell = foreign(target).map(|it| {
                    key(it)
                        .or(target.id().map(str::to_owned))
                        .unwrap_or_default()
                });
                named.insert(at);
                values.push((
                    column.to_owned(),
                    cell.unwrap_or_else(|| format!("{}#{at}", self.file)),
                ));
            }
            groups
                .entry((item.kind, item.type_name.clone()))
                .or_default()
                .push((
                    at,
                    Record {
                        line: item.tag.line,
                        numbers: self.numbers(&values),
                        values,
                    },
                ));
        }
        let sheet = |((kind, type_name), rows): ((Kind, _), Vec<(usize, Record)>)| {
            let label = |(at, mut record): (usize, Record)| {
                record.values.extend(
                    (!kind.is_edge() || named.contains(&at))
                        .then(|| (":REF".into(), format!("{}#{at}", self.file))),
                );
                record
            };
            let mut sheet =
                Sheet::of_records(self.file, &rows.into_iter().map(label).collect::<Vec<_>>())?;
            (sheet.kind, sheet.type_name, sheet.declared) =
                (Some(kind), type_name, self.declared.clone());
            Ok(sheet)
        };
        groups.into_iter().map(sheet).collect()
    }
}

fn gxl_value(tag: &Tag) -> serde_json::Value {
    match &*tag.name {
        "seq" | "set" | "bag" | "tup" => tag.children.iter().map(gxl_value).collect(),
        "locator" => tag.attribute("href").into(),
        _ => tag.text().into(),
    }
}

impl Item<'_> {
    fn id(&self) -> Option<&str> {
        let is_own = self.kind != Kind::Containment
            && (self.kind != Kind::Role
                || ["node", "target"]
                    .iter()
                    .any(|it| self.tag.attribute(it).is_some()));
        self.tag.attribute("id").filter(|_| is_own)
    }

    fn type_in<'s>(&self, shape: &'s Shape) -> Option<&'s Type> {
        let name = self.type_name.as_deref()?;
        shape
            .find(name)
            .or_else(|| shape.types.iter().find(|it| it.id == name))
    }

    fn settle_type(&mut self, shape: Option<&Shape>) {
        let usual = ["Node", "Hyperedge", "Edge", "endpoint", "contains"][self.kind as usize];
        let Some(shape) = shape.filter(|_| self.type_name.is_none()) else {
            self.type_name.get_or_insert_with(|| usual.to_owned());
            return;
        };
        let fitting = || {
            shape
                .concrete()
                .filter(|it| it.kind == self.kind || it.kind.is_edge() && self.kind == Kind::Edge)
        };
        let named = |value: &(String, String)| {
            let is_named = |it: &&Type| it.name == value.1.trim().trim_start_matches(':');
            fitting()
                .find(is_named)
                .filter(|_| TYPE_KEYS.contains(&&*value.0) || value.0 == "role")
        };
        let by_value = self
            .values
            .iter()
            .enumerate()
            .find_map(|(at, value)| Some((at, named(value)?)));
        let only = fitting().next().filter(|_| fitting().count() == 1);
        self.type_name = by_value
            .map(|it| it.1)
            .or(fitting().find(|it| it.name == usual))
            .or(only)
            .map(|it| it.name.clone());
        if let Some((at, _)) =
            by_value.filter(|(at, it)| it.attribute(&self.values[*at].0).is_none())
        {
            self.values.remove(at);
        }
    }

    /// A node's id is its key, or its attribute `id`, unless its data give that. Likewise the id of
    /// its graph.
    fn keep_id(&mut self, shape: Option<&Shape>, graph: Option<&str>) {
        let found = shape.map(|shape| {
            self.type_in(shape)
                .filter(|it| it.home == shape.application)
        });
        let id = self
            .id()
            .filter(|id| id.parse::<pleach_node::ElementId>().is_err())
            .map(str::to_owned);
        let names = match found {
            None => ["id", "graph"].map(|name| (self.kind == Kind::Node).then_some(name)),
            Some(None) => [None, None],
            Some(Some(it)) => [it.key().or(it.attribute("id")), it.attribute("graph")]
                .map(|it| it.map(|it| &*it.name)),
        };
        for (name, value) in names
            .into_iter()
            .zip([id, graph.map(str::to_owned)])
            .filter_map(|it| it.0.zip(it.1))
        {
            if !self
                .values
                .iter()
                .any(|given| given.0.eq_ignore_ascii_case(name))
            {
                self.values.insert(0, (name.to_owned(), value));
            }
        }
    }
}
