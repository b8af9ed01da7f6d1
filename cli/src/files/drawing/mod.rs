//! Writes a whole graph as GraphML, GXL or DOT.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde_json::Value as Json;

use super::FileFormat;
use super::names::encoded;
use super::tables::nulls;
use crate::failure::{Failure, Result};
use crate::shape::{Kind, Shape, Type};

/// Containment below this depth is written as edges.
const NESTING: usize = 50;

fn text(value: &Json) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}

fn id(element: &Json) -> &str {
    element["id"].as_str().unwrap_or_default()
}

fn escaped(text: &str) -> String {
    let escape = |it: char| match it {
        '&' | '<' | '>' | '"' | '\0'..='\u{1f}' => format!("&#{};", it as u32),
        _ => it.to_string(),
    };
    text.chars().map(escape).collect()
}

struct Drawing<'a> {
    shape: &'a Shape,
    types: HashMap<(&'a str, &'a str), &'a Type>,
    is_gxl: bool,
    /// The rows of the roles and of the containment that start at each element.
    inner: HashMap<&'a str, Vec<&'a Json>>,
    written: HashSet<&'a str>,
    /// The id of each `<key>`, by its name and type.
    keys: BTreeMap<(String, &'static str), String>,
    out: String,
}

/// A row holds an element and, for an edge, its two ends.
pub fn draw(shape: &Shape, rows: &[Json], format: FileFormat) -> Result<String> {
    let mut seen: HashSet<&str> = rows.iter().map(|row| id(&row[0])).collect();
    let outside: Vec<&Json> = rows
        .iter()
        .flat_map(|row| [&row[1], &row[2]])
        .filter(|end| !end.is_null() && seen.insert(id(end)))
        .collect();
    if format == FileFormat::Dot {
        return Ok(dot(shape, rows, &outside));
    }
    let types = shape
        .types
        .iter()
        .map(|it| ((&*it.home, &*it.name), it))
        .collect();
    let (inner, written, keys, out) = Default::default();
    let mut drawing = Drawing {
        shape,
        types,
        is_gxl: format == FileFormat::Gxl,
        inner,
        written,
        keys,
        out,
    };
    let ends: HashSet<&str> = rows
        .iter()
        .flat_map(|row| [id(&row[1]), id(&row[2])])
        .collect();
    let mut nested = HashSet::new();
    for row in rows {
        let nests = drawing.kind(&row[0]) == Kind::Containment
            && drawing
                .type_of(&row[0])
                .is_some_and(|it| it.stored().next().is_none())
            && !ends.contains(id(&row[0]))
            && [1, 2].iter().all(|&at| {
                drawing.kind(&row[at]) == Kind::Node && row[at]["home"] == *shape.application
            });
        if nests || drawing.kind(&row[0]) == Kind::Role {
            drawing.inner.entry(id(&row[1])).or_default().push(row);
            nested.extend(nests.then(|| id(&row[2])));
        }
    }
    let nodes: Vec<&Json> = rows
        .iter()
        .filter(|row| row[1].is_null())
        .map(|row| &row[0])
        .collect();
    // Those that lie too deep come in the second round.
    for element in nodes
        .iter()
        .filter(|it| !nested.contains(id(it)))
        .chain(&nodes)
        .chain(&outside)
    {
        drawing.node(element, 0);
    }
    rows.iter()
        .filter(|row| !row[1].is_null())
        .for_each(|row| drawing.edge(row));
    if drawing.out.contains("&#0;") {
        return Err(Failure::data(
            "a text holds the character U+0000, which XML cannot: export to CSV or JSON Lines",
        ));
    }
    Ok(drawing.finish())
}

impl<'a> Drawing<'a> {
    fn type_of(&self, element: &Json) -> Option<&'a Type> {
        self.types
            .get(&(element["home"].as_str()?, element["type"].as_str()?))
            .copied()
    }

    fn kind(&self, element: &Json) -> Kind {
        self.type_of(element).map(|it| it.kind).unwrap_or_default()
    }

    fn data(&mut self, name: &str, value_type: &str, value: &str) {
        let [graphml, gxl] = match value_type {
            "Bool" => ["boolean", "bool"],
            "Int" => ["long", "int"],
            "Float" => ["double", "float"],
            _ => ["string"; 2],
        };
        let (count, value) = (self.keys.len(), escaped(value));
        let fresh = || {
            if ["labelV", "labelE"].contains(&name) {
                name.to_owned()
            } else {
                format!("d{count}")
            }
        };
        self.out += &match self.is_gxl {
            true => format!(
                "<attr name=\"{}\"><{gxl}>{value}</{gxl}></attr>",
                escaped(name)
            ),
            false => format!(
                "<data key=\"{}\">{value}</data>",
                self.keys
                    .entry((name.to_owned(), graphml))
                    .or_insert_with(fresh)
            ),
        };
    }

    fn label(&mut self, key: &str, element: &Json) {
        let (home, name) = (text(&element["home"]), text(&element["type"]));
        let name = if self.shape.find(&name).is_none_or(|it| it.home == home) {
            name
        } else {
            format!("{home}.{name}")
        };
        match self.is_gxl {
            true => self.out += &format!("<type xlink:href=\"#{}\"/>", encoded(&name)),
            false => self.data(key, "String", &name),
        }
    }

    /// Of another application's element, only the key is written.
    fn contents(&mut self, key: &str, element: &Json) {
        self.label(key, element);
        let Some(owner) = self.type_of(element) else {
            return;
        };
        let is_own = owner.home == self.shape.application;
        for attribute in owner
            .stored()
            .filter(|it| (is_own || it.key) && !element["attributes"][&it.name].is_null())
        {
            self.data(
                &attribute.name,
                &attribute.value_type,
                &text(&element["attributes"][&attribute.name]),
            );
        }
        nulls(owner, element)
            .filter(|_| is_own)
            .into_iter()
            .for_each(|names| self.data(":NULL", "String", &names));
    }

    fn node(&mut self, element: &'a Json, depth: usize) {
        if !self.written.insert(id(element)) {
            return;
        }
        let is_relation =
            self.kind(element) == Kind::Relation && element["home"] == *self.shape.application;
        let [relation, end, target] = if self.is_gxl {
            ["rel", "relend", "target"]
        } else {
            ["hyperedge", "endpoint", "node"]
        };
        let tag = if is_relation { relation } else { "node" };
        self.out += &format!("\n<{tag} id=\"{}\">", escaped(id(element)));
        self.contents("labelV", element);
        let mut inner = self
            .inner
            .remove(id(element))
            .filter(|_| is_relation || depth < NESTING)
            .unwrap_or_default();
        inner.sort_by_key(|row| row[0]["type"].as_str());
        for (number, rows) in inner
            .chunk_by(|a, b| a[0]["type"] == b[0]["type"])
            .enumerate()
        {
            if !is_relation {
                let direction = if self.is_gxl {
                    "edgemode"
                } else {
                    "edgedefault"
                };
                self.out += &format!(
                    "\n<graph id=\"{}:{number}\" {direction}=\"directed\">",
                    escaped(id(element))
                );
                self.label("labelE", &rows[0][0]);
            }
            for row in rows {
                self.written.insert(id(&row[0]));
                if is_relation {
                    self.out += &format!(
                        "\n<{end} id=\"{}\" {target}=\"{}\">",
                        escaped(id(&row[0])),
                        escaped(id(&row[2]))
                    );
                    self.contents("labelE", &row[0]);
                    self.out += &format!("</{end}>");
                } else if self.written.contains(id(&row[2])) {
                    self.written.remove(id(&row[0]));
                } else {
                    self.node(&row[2], depth + 1);
                }
            }
            self.out += if is_relation { "" } else { "\n</graph>" };
        }
        self.out += &format!("</{tag}>");
    }

    fn edge(&mut self, row: &'a Json) {
        if self.written.insert(id(&row[0])) {
            let ([from, to], [own, source, target]) = (
                if self.is_gxl {
                    ["from", "to"]
                } else {
                    ["source", "target"]
                },
                [0, 1, 2].map(|at| escaped(id(&row[at]))),
            );
            self.out += &format!("\n<edge id=\"{own}\" {from}=\"{source}\" {to}=\"{target}\">");
            self.contents("labelE", &row[0]);
            self.out += "</edge>";
        }
    }

    fn finish(self) -> String {
        let (name, declaration) = (
            escaped(&self.shape.application),
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>",
        );
        if self.is_gxl {
            let graph = format!(
                "<graph id=\"{name}\" edgeids=\"true\" edgemode=\"directed\" hypergraph=\"{}\">",
                self.out.contains("\n<rel ")
            );
            return format!(
                "{declaration}\n<gxl xmlns:xlink=\"http://www.w3.org/1999/xlink\">\n{graph}{}\n</graph>\n</gxl>\n",
                self.out
            );
        }
        let key = |((name, ty), id): (&(String, &str), &String)| {
            format!(
                "<key id=\"{id}\" for=\"all\" attr.name=\"{}\" attr.type=\"{ty}\"/>\n",
                escaped(name)
            )
        };
        let (keys, graph): (String, _) = (
            self.keys.iter().map(key).collect(),
            format!("<graph id=\"{name}\" edgedefault=\"directed\">"),
        );
        format!(
            "{declaration}\n<graphml xmlns=\"http://graphml.graphdrawing.org/xmlns\">\n{keys}{graph}{}\n</graph>\n</graphml>\n",
            self.out
        )
    }
}

/// An edge at which others end becomes a small node, and an element of another application is
/// dashed.
fn dot(shape: &Shape, rows: &[Json], outside: &[&Json]) -> String {
    let quoted = |text: &str| {
        text.replace('\\', "\\\\")
            .replace('"', "\\\"")
            .replace('&', "&amp;")
            .replace(char::is_control, " ")
    };
    let label = |element: &Json| {
        let attributes = element["attributes"]
            .as_object()
            .into_iter()
            .flatten()
            .filter(|it| !it.1.is_null());
        let lines = [text(&element["type"])]
            .into_iter()
            .chain(attributes.map(|it| format!("{}: {}", it.0, text(it.1))));
        lines
            .map(|line| quoted(&line))
            .collect::<Vec<_>>()
            .join("\\n")
    };
    let ends: HashSet<&str> = rows
        .iter()
        .flat_map(|row| [id(&row[1]), id(&row[2])])
        .collect();
    let mut out = format!(
        "digraph \"{}\" {{\n  node [shape=box, style=rounded];\n",
        quoted(&shape.application)
    );
    for row in rows {
        let ([own, from, to], label) = ([0, 1, 2].map(|at| quoted(id(&row[at]))), label(&row[0]));
        let is_relation = shape
            .find(&text(&row[0]["type"]))
            .is_some_and(|it| it.kind == Kind::Relation);
        out += &match row[1].is_null() {
            true => {
                format!(
                    "  \"{own}\" [label=\"{label}\"{}];\n",
                    if is_relation { ", shape=diamond" } else { "" }
                )
            }
            false if ends.contains(id(&row[0])) => {
                format!(
                    "  \"{own}\" [label=\"{label}\", shape=plain];\n  \"{from}\" -> \"{own}\" [arrowhead=none];\n  \"{own}\" -> \"{to}\";\n"
                )
            }
            false => format!("  \"{from}\" -> \"{to}\" [label=\"{label}\"];\n"),
        };
    }
    out.extend(outside.iter().map(|it| {
        format!(
            "  \"{}\" [label=\"{}\", style=\"rounded,dashed\"];\n",
            quoted(id(it)),
            label(it)
        )
    }));
    out + "}\n"
}
