//! Writes a whole graph as GraphML, GXL or DOT.
//!
//! An edge may end at an element that is not exported, such as one of another application. All
//! three formats need a node for each end, so such an element is written too, as a stand-in.

mod dot;
mod xml;

use std::collections::HashSet;

use serde_json::Value as Json;

use super::FileFormat;
use super::exported::{Element, Row};
use crate::failure::Result;
use crate::shape::Shape;

/// The text of a file with these rows of the export's statement.
pub fn draw(shape: &Shape, rows: &[Json], format: FileFormat) -> Result<String> {
    let graph = Graph::new(rows);
    match format {
        FileFormat::Dot => Ok(dot::write(shape, &graph)),
        FileFormat::Gxl => xml::write(shape, &graph, xml::Syntax::Gxl),
        _ => xml::write(shape, &graph, xml::Syntax::GraphMl),
    }
}

struct Graph<'a> {
    rows: Vec<Row<'a>>,
    /// The ends that have no row of their own, each once.
    stand_ins: Vec<Element<'a>>,
    /// The ids of the elements at which some edge starts or ends.
    end_ids: HashSet<&'a str>,
}

impl<'a> Graph<'a> {
    fn new(rows: &'a [Json]) -> Self {
        let rows: Vec<Row> = rows.iter().map(Row::new).collect();
        let exported: HashSet<&str> = rows.iter().map(|row| row.element.id()).collect();
        let mut stand_ins = Vec::new();
        let mut end_ids = HashSet::new();
        for end in rows.iter().filter_map(|row| row.ends).flatten() {
            let is_new = end_ids.insert(end.id());
            if is_new && !exported.contains(end.id()) {
                stand_ins.push(end);
            }
        }
        Self {
            rows,
            stand_ins,
            end_ids,
        }
    }

    fn is_end(&self, element: Element) -> bool {
        self.end_ids.contains(element.id())
    }
}
