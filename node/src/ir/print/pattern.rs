//! Patterns as text.
//!
//! In text, the edges of one `MATCH` are all different. In the core form they are so only where the
//! pattern says it. So edges that could be the same get a `MATCH` each, and what must differ is
//! spelled out in the `WHERE`.

use pleach_schema::TypeId;

use super::{Printer, commas};
use crate::ir::{Expr, Link, Pattern, Region, SOURCE, Selection, TARGET, Usage, Var};
use crate::language::precedence::NOT;
use crate::limits;

/// A link is written as two nodes and an edge.
pub(super) const PLACES_OF_LINK: usize = 3;

/// The `MATCH` clauses of a pattern, as they are written.
#[derive(Default)]
struct MatchClauses {
    text: String,
    /// The nodes and edges of the last clause, or nothing if the next part must begin a new one.
    places: Option<usize>,
}

impl MatchClauses {
    fn end_clause(&mut self) {
        self.places = None;
    }

    /// Adds a part with that many nodes and edges, to the last clause if it has room.
    fn add(&mut self, part: &str, places: usize) {
        match self.places {
            Some(before) if before + places <= limits::PATTERN_ELEMENTS => {
                self.text += ", ";
                self.places = Some(before + places);
            }
            _ => {
                self.text += " MATCH ";
                self.places = Some(places);
            }
        }
        self.text += part;
    }

    fn add_as_clause(&mut self, part: &str) {
        self.end_clause();
        self.add(part, 0);
        self.end_clause();
    }
}

/// An edge on a path that is written from left to right, and the node after it.
pub(super) fn hop(arrow: Arrow, edge: &str, node: &str) -> String {
    match arrow {
        Arrow::Right => format!("-[{edge}]->({node})"),
        Arrow::Left => format!("<-[{edge}]-({node})"),
        Arrow::None => format!("-[{edge}]-({node})"),
    }
}

#[derive(Clone, Copy)]
pub(super) enum Arrow {
    Right,
    Left,
    None,
}

impl Printer<'_> {
    pub(super) fn pattern(&self, pattern: &Pattern) -> String {
        let mut clauses = MatchClauses::default();
        self.add_links(pattern, &mut clauses);
        self.add_lone_nodes(pattern, &mut clauses);

        // A region's condition may need any other element, and a named pattern may need a region's
        // list. So the regions come after all else but such patterns.
        let is_list = |var: &Var| pattern.list_vars().any(|list| list == *var);
        let mut late_calls = Vec::new();
        for call in pattern.conditions.iter().filter(|it| it.is_named_pattern()) {
            if call.needs().iter().any(is_list) {
                late_calls.push(call);
            } else {
                clauses.add(&self.expr(call), 0);
            }
        }
        for region in &pattern.regions {
            clauses.add_as_clause(&self.region(pattern, region));
        }
        for call in late_calls {
            clauses.add_as_clause(&self.expr(call));
        }

        let mut text = clauses.text;
        text += &where_clause(&self.conditions(pattern));
        if text.is_empty() {
            return "WHERE true".to_owned();
        }
        text.trim_start().to_owned()
    }

    fn add_links(&self, pattern: &Pattern, clauses: &mut MatchClauses) {
        let mut edges_of_clause: Vec<Var> = Vec::new();
        for link in &pattern.links {
            // A home takes an impossible edge for a change of its interface, unless an end is bound
            // before.
            let impossible_end = self.impossible_end(pattern, link);
            if let Some(end) = impossible_end {
                clauses.add(&self.node(pattern, end), 1);
            }
            let may_repeat_edge = edges_of_clause
                .iter()
                .any(|&it| pattern.can_coincide(it, link.edge));
            if impossible_end.is_some() || may_repeat_edge {
                edges_of_clause.clear();
                clauses.end_clause();
            }
            clauses.add(&self.link(pattern, link), PLACES_OF_LINK);
            edges_of_clause.push(link.edge);
        }
    }

    /// A new element of the reader at which no type of the edge can end. Separate clauses may have
    /// narrowed the two.
    fn impossible_end(&self, pattern: &Pattern, link: &Link) -> Option<Var> {
        let reader = self.reader?;
        if link.either_way {
            return None;
        }
        let edges = &pattern.element(link.edge).types;
        for side in [SOURCE, TARGET] {
            let end = pattern.element(link.ends[side]);
            let fits = |id: TypeId| self.catalog.info(id).ends[side].types.overlaps(&end.types);
            let is_readers = self.catalog.homes_of(&end.types) == [reader];
            if end.prior.is_none() && is_readers && !edges.iter().any(fits) {
                return Some(end.var);
            }
        }
        None
    }

    /// The nodes that no link has brought in. The end of a region is left to that region, unless
    /// the body of one needs it.
    fn add_lone_nodes(&self, pattern: &Pattern, clauses: &mut MatchClauses) {
        let in_regions = Usage::of(pattern.regions.iter().map(|region| &region.body));
        for element in &pattern.elements {
            let var = element.var;
            let is_needed_early =
                element.prior.is_none() && in_regions.uses(var) && !pattern.is_in_link(var);
            if !pattern.is_linked(var) || is_needed_early {
                clauses.add(&self.node(pattern, var), 1);
            }
        }
    }

    /// Those that are no named patterns, and one for each pair that must differ and might not.
    fn conditions(&self, pattern: &Pattern) -> Vec<String> {
        let plain = pattern
            .conditions
            .iter()
            .filter(|it| !it.is_named_pattern());
        let mut conditions: Vec<String> = plain.map(|it| self.conjunct(it)).collect();
        for group in &pattern.different {
            for (at, &later) in group.iter().enumerate() {
                for &earlier in &group[..at] {
                    if pattern.can_coincide(later, earlier) {
                        conditions.push(format!("{} <> {}", self.var(earlier), self.var(later)));
                    }
                }
            }
        }
        conditions
    }

    /// A condition that can stand beside an `AND`.
    fn conjunct(&self, condition: &Expr) -> String {
        self.operand(condition, NOT)
    }

    /// The variable, with its label if the reader knows all its types.
    fn element(&self, pattern: &Pattern, var: Var) -> String {
        let types = &pattern.element(var).types;
        let is_known = self
            .reader
            .is_none_or(|reader| self.catalog.homes_of(types) == [reader]);
        if !is_known || types.is_empty() {
            return self.var(var);
        }
        format!("{}:{}", self.var(var), self.label(types))
    }

    fn node(&self, pattern: &Pattern, var: Var) -> String {
        format!("({})", self.element(pattern, var))
    }

    fn link(&self, pattern: &Pattern, link: &Link) -> String {
        let [edge, source, target] = link.vars().map(|var| self.element(pattern, var));
        let arrow = if link.either_way {
            Arrow::None
        } else {
            Arrow::Right
        };
        format!("({source}){}", hop(arrow, &edge, &target))
    }

    fn region(&self, pattern: &Pattern, region: &Region) -> String {
        let mode = if region.different_nodes {
            "DIFFERENT NODES "
        } else {
            ""
        };
        let selector = match region.selection {
            Selection::All => "",
            Selection::AnyShortest => "ANY SHORTEST ",
            Selection::AllShortest => "ALL SHORTEST ",
        };
        let [left, right] = region.ends.map(|end| self.node(pattern, end));
        let body = self.region_body(region);
        let min = region.count.min;
        let count = match region.count.max {
            Some(max) => format!("{{{min},{max}}}"),
            None => format!("{{{min},}}"),
        };
        format!("{mode}{selector}{left} ({body}){count} {right}")
    }

    fn region_body(&self, region: &Region) -> String {
        let body = region.pattern();
        let mut paths = vec![self.region_path(region)];
        for link in &body.links {
            if !region.path_edges().any(|edge| edge == link.edge) {
                paths.push(self.link(body, link));
            }
        }
        for element in &body.elements {
            if !body.is_linked(element.var) {
                paths.push(self.node(body, element.var));
            }
        }
        let conditions: Vec<String> = body.conditions.iter().map(|it| self.conjunct(it)).collect();
        commas(paths) + &where_clause(&conditions)
    }

    /// The path that is repeated, which must be written in one piece and first.
    fn region_path(&self, region: &Region) -> String {
        let body = region.pattern();
        let mut text = self.node(body, region.joint(SOURCE));
        for &[from, edge, to] in region.path.array_windows().step_by(2) {
            let arrow = match body.links.iter().find(|link| link.edge == edge) {
                Some(link) if link.either_way => Arrow::None,
                Some(link) if link.ends[SOURCE] == from => Arrow::Right,
                Some(_) => Arrow::Left,
                None => Arrow::None,
            };
            text += &hop(arrow, &self.element(body, edge), &self.element(body, to));
        }
        text
    }
}

/// With a space before it, or empty if there are no conditions.
fn where_clause(conditions: &[String]) -> String {
    if conditions.is_empty() {
        return String::new();
    }
    format!(" WHERE {}", conditions.join(" AND "))
}
