//! Writes a graph for Graphviz. A relation is a diamond, and a stand-in is dashed.

use super::Graph;
use crate::files::exported::{Element, plain_text};
use crate::shape::{Kind, Shape};

pub(super) fn write(shape: &Shape, graph: &Graph) -> String {
    let mut out = format!("digraph \"{}\" {{\n", escaped(&shape.application));
    out += "  node [shape=box, style=rounded];\n";
    for row in &graph.rows {
        let element = row.element;
        let Some(ends) = row.ends else {
            let own_type = shape.find(element.type_name());
            let is_relation = own_type.is_some_and(|it| it.kind == Kind::Relation);
            out += &node(element, if is_relation { ", shape=diamond" } else { "" });
            continue;
        };
        let [from, to] = ends.map(|end| escaped(end.id()));
        if graph.is_end(element) {
            // DOT has no edge that ends at an edge, so this one gets a small node in its middle.
            let middle = escaped(element.id());
            out += &node(element, ", shape=plain");
            out += &format!("  \"{from}\" -> \"{middle}\" [arrowhead=none];\n");
            out += &format!("  \"{middle}\" -> \"{to}\";\n");
        } else {
            out += &format!("  \"{from}\" -> \"{to}\" [label=\"{}\"];\n", label(element));
        }
    }
    for &element in &graph.stand_ins {
        out += &node(element, ", style=\"rounded,dashed\"");
    }
    out + "}\n"
}

fn node(element: Element, style: &str) -> String {
    let id = escaped(element.id());
    format!("  \"{id}\" [label=\"{}\"{style}];\n", label(element))
}

/// The type, and then a line for each attribute that is not null.
fn label(element: Element) -> String {
    let mut lines = vec![escaped(element.type_name())];
    for (name, value) in element.attributes() {
        if !value.is_null() {
            lines.push(escaped(&format!("{name}: {}", plain_text(value))));
        }
    }
    lines.join("\\n")
}

fn escaped(text: &str) -> String {
    text.replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('&', "&amp;")
        .replace(char::is_control, " ")
}
