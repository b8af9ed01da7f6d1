//! The errors for a final state that breaks a rule of the schema.

use pleach_schema::Form;

use super::delete::RestrictedEdge;
use crate::datum::Slot;
use crate::disclosure::{Part, sentence};
use crate::error::{Code, Error};
use crate::store::{Bound, ColumnId, Graph, Side};

pub(crate) fn restriction_error(
    graph: &Graph,
    RestrictedEdge { edge, side }: RestrictedEdge,
) -> Error {
    let deleted = graph.edges.end(edge, side);
    let message = format!(
        "{} cannot be deleted: {} has a `{}` edge with it, which is `on delete restrict`",
        graph.describe(deleted),
        graph.describe(graph.edges.end(edge, side.other())),
        graph.kind_info(edge).name
    );
    let home = graph.layout.catalog.home_name(graph.home(edge));
    let for_peers = |what| {
        sentence!(
            "{} cannot be deleted: an edge in {} is `on delete restrict`",
            what,
            Part::application(home)
        )
    };
    Error::new(Code::Constraint, message)
        .telling_peers(for_peers(graph.mention(deleted)))
        .telling_peers(for_peers(Part::Words("an element")))
}

pub(crate) fn missing_value_error(graph: &Graph, slot: Slot, column: ColumnId) -> Error {
    let name = &graph.layout.column_info(column).name;
    let message = format!("{} needs a value for `{name}`", graph.describe(slot));
    let attribute = graph.mention_attribute(slot, column);
    Error::new(Code::Constraint, message)
        .telling_peers(sentence!("an element needs a value for `{}`", attribute))
        .telling_peers(sentence!("an element lacks a value that it needs"))
}

pub(crate) fn cardinality_error(graph: &Graph, slot: Slot, bound: &Bound, count: u64) -> Error {
    let edge_type = graph.layout.catalog.info(bound.edge);
    let name = &edge_type.name;
    let allowed = bound.cardinality;
    let counted = match (edge_type.form, bound.side) {
        (Form::Containment, Side::Target) if count > 1 => {
            format!("parents, by `{name}` or another containment")
        }
        (Form::Role, Side::Source) => format!("`{name}` ends, and the cardinality is {allowed}"),
        (_, Side::Source) => format!("outgoing `{name}` edges, and the cardinality is {allowed}"),
        (_, Side::Target) => format!("incoming `{name}` edges, and the cardinality is {allowed}"),
    };
    let message = format!("{} would have {count} {counted}", graph.describe(slot));
    let in_full = sentence!(
        "the cardinality {} of `{}` would be broken",
        Part::Cardinality(bound.edge, allowed),
        Part::Type(bound.edge)
    );
    Error::new(Code::Constraint, message)
        .telling_peers(in_full)
        .telling_peers(sentence!("a cardinality would be broken"))
}

pub(crate) fn cycle_error(graph: &Graph, containment: Slot) -> Error {
    let name = &graph.kind_info(containment).name;
    let child = graph.describe(graph.edges.end(containment, Side::Target));
    let message = format!("`{name}` edges would form a cycle above {child}");
    Error::new(Code::Constraint, message)
        .telling_peers(sentence!("an element would contain itself"))
}
