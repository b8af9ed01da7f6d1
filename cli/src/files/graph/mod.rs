//! Reads GraphML and GXL.
//!
//! [`document`] walks the tags and makes an [`item`] of each element. A hyperedge becomes a
//! relation with a role for each of its ends, and a nested graph becomes containment. Then each
//! item gets its type, and [`sheets`] groups the items by that and resolves the ends of the edges.

mod document;
mod item;
mod sheets;

use super::Sheet;
use super::xml::Tag;
use crate::failure::{Failure, Result};
use crate::shape::Shape;
use document::Document;

/// The name of the datum that gives the type of a node in GraphML.
pub const NODE_TYPE_KEY: &str = "labelV";
/// The same for an edge.
pub const EDGE_TYPE_KEY: &str = "labelE";

/// Gives one sheet for each kind and type of element.
pub fn read(file: &str, root: &Tag, shape: Option<&Shape>) -> Result<Vec<Sheet>> {
    if root.name != "graphml" && root.name != "gxl" {
        let message = format!("expected <graphml> or <gxl>, and found <{}>", root.name);
        return Err(mistake(file, root, &message));
    }
    let graphs: Vec<&Tag> = root.children_named("graph").collect();
    let mut document = Document::read(file, root, &graphs)?;
    for item in &mut document.items {
        item.settle_type(shape);
        // The id of a graph tells its elements apart only if there are others.
        let graph_id = if graphs.len() > 1 {
            graphs[item.graph].attribute("id")
        } else {
            None
        };
        item.keep_ids(shape, graph_id);
    }
    sheets::of(&document, shape)
}

fn mistake(file: &str, tag: &Tag, message: &str) -> Failure {
    Failure::data(format!("{file}:{}: {message}", tag.line))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::files::xml;

    #[test]
    fn a_hyperedge_is_a_relation_and_a_nested_graph_is_containment() {
        let text = "<graphml><graph>
                      <node id='a'><graph><node id='b'/></graph></node>
                      <hyperedge><endpoint node='b'/></hyperedge>
                    </graph></graphml>";
        let sheets = read("f", &xml::parse("f", text).unwrap(), None).unwrap();
        let types: Vec<&str> = sheets
            .iter()
            .filter_map(|it| it.type_name.as_deref())
            .collect();
        assert_eq!(types, ["Node", "Hyperedge", "endpoint", "contains"]);
        assert_eq!(
            sheets[0].rows(),
            [[Some("a"), Some("f#0")], [Some("b"), Some("f#1")]]
        );
        assert_eq!(sheets[3].rows(), [[Some("f#0"), Some("f#1")]]);
    }
}
