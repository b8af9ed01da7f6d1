//! Graph patterns: paths, their edges and their regions.

use pleach_schema::Cardinality;

use super::element::EdgeDetail;
use super::shortest::move_conditions_into_regions;
use super::{Parsed, Parser};
use crate::diagnostic::Span;
use crate::language::ast::{Direction, ElementPattern, Hop, Path, Pattern, Region, Selection};
use crate::language::lexer::TokenKind;

/// Longer phrases come before those that they start with.
const SELECTORS: [(&str, Selection); 4] = [
    ("ANY SHORTEST", Selection::AnyShortest),
    ("ALL SHORTEST", Selection::AllShortest),
    ("SHORTEST 1", Selection::AnyShortest),
    ("ANY", Selection::AnyShortest),
];

const SELECTING_FUNCTIONS: [(&str, Selection); 2] = [
    ("shortestPath", Selection::AnyShortest),
    ("allShortestPaths", Selection::AllShortest),
];

impl Parser<'_> {
    pub(super) fn pattern(&mut self) -> Parsed<Pattern> {
        let mut pattern = Pattern {
            different_nodes: self.eat("DIFFERENT NODES"),
            ..Pattern::default()
        };
        loop {
            if self.is_named_pattern() {
                pattern.calls.push(self.function_call()?);
            } else {
                pattern.paths.push(self.path()?);
            }
            if !self.eat(",") {
                break;
            }
        }
        pattern.filter = self.introduced_by("WHERE", Self::expression)?;
        move_conditions_into_regions(&mut pattern);
        Ok(pattern)
    }

    fn is_named_pattern(&self) -> bool {
        let is_selector = self.is("ANY") && self.is_path_at(1);
        self.is_call_at(0) && !self.is_selecting_function() && !is_selector
    }

    pub(super) fn is_selecting_function(&self) -> bool {
        SELECTING_FUNCTIONS.iter().any(|(name, _)| self.is(name))
    }

    /// A path with its name and its selector, which may come in either order.
    pub(super) fn path(&mut self) -> Parsed<Path> {
        let mut selection = self.eat_selector();
        let mut name = None;
        if self.is_name_at(0) && self.is_at(1, "=") {
            name = Some(self.variable()?);
            self.advance();
        }
        if let Some(selection) = self.eat_from(&SELECTING_FUNCTIONS) {
            let path = self.inside("(", Self::hops)?;
            return Ok(Path {
                name,
                selection,
                filters_first: true,
                ..path
            });
        }
        if selection.is_none() {
            selection = self.eat_selector();
        }
        let path = self.hops()?;
        Ok(Path {
            name,
            selection: selection.unwrap_or(Selection::All),
            ..path
        })
    }

    /// Before `=`, any of a selector's words is the name of the path.
    fn eat_selector(&mut self) -> Option<Selection> {
        if self.is_at(1, "=") {
            return None;
        }
        let selection = self.eat_from(&SELECTORS)?;
        if !self.is_at(1, "=") {
            self.eat_any(&["PATH", "PATHS"]);
        }
        Some(selection)
    }

    fn hops(&mut self) -> Parsed<Path> {
        let mut path = Path::default();
        path.nodes.push(self.node_or_gap()?);
        loop {
            if self.is_region_at(0) {
                path.hops.push(self.region()?);
                path.nodes.push(self.node_after_region()?);
            } else if self.is_edge_at(0) {
                path.hops.push(self.edge()?);
                path.nodes.push(self.node_or_gap()?);
            } else {
                break;
            }
        }

        let is_short_right = self.is("-") && self.is_at(1, ">");
        let is_short_left = self.is("<") && self.is_at(1, "-") && self.is_at(2, "(");
        if is_short_right || is_short_left {
            let help = "write `-->`, `<--` or `-[:type]->`";
            return self.refuse_with(self.span(), "this arrow is too short", help);
        }
        Ok(path)
    }

    /// Before a region, a node may be left out.
    fn node_or_gap(&mut self) -> Parsed<ElementPattern> {
        if self.is_region_at(0) {
            return Ok(ElementPattern::anonymous(self.span()));
        }
        self.node_pattern()
    }

    /// So it may after one.
    fn node_after_region(&mut self) -> Parsed<ElementPattern> {
        if !self.is("(") {
            return Ok(ElementPattern::anonymous(self.span()));
        }
        self.node_or_gap()
    }

    fn region(&mut self) -> Parsed<Hop> {
        let start = self.span();
        let body = self.inside("(", Self::pattern)?;
        let Some(count) = self.repetitions()? else {
            return self.expected("`*`, `+` or `{m,n}` after a region");
        };
        self.repeated(body, count, start)
    }

    fn repeated(&mut self, body: Pattern, count: Cardinality, start: Span) -> Parsed<Hop> {
        if count.max.is_some_and(|max| max < count.min) {
            let message = "this allows no number of repetitions";
            return self.refuse_with(self.since(start), message, "write the lower bound first");
        }
        let is_maximal = self.eat("MAXIMAL");
        Ok(Hop::Region(Box::new(Region {
            body,
            count,
            is_maximal,
            span: self.since(start),
        })))
    }

    /// An edge, or a region of it if it is repeated.
    fn edge(&mut self) -> Parsed<Hop> {
        let start = self.span();
        let points_left = self.eat("<");
        self.expect("-")?;
        let mut detail = EdgeDetail::default();
        if self.is("[") {
            detail = self.edge_detail()?;
        }
        self.expect("-")?;
        let points_right = self.eat(">");
        let direction = match (points_left, points_right) {
            (false, true) => Direction::Right,
            (true, false) => Direction::Left,
            _ => Direction::Either,
        };
        let span = self.since(start);
        detail.element.span = span;
        let hop = Hop::Edge(Box::new(detail.element), direction);

        if detail.count.is_none() {
            detail.count = self.repetitions()?;
        }
        let Some(count) = detail.count else {
            return Ok(hop);
        };
        let path = Path {
            nodes: vec![ElementPattern::anonymous(span); 2],
            hops: vec![hop],
            ..Path::default()
        };
        self.repeated(Pattern::of_path(path), count, start)
    }

    /// `*`, `+` or `{m,n}`.
    fn repetitions(&mut self) -> Parsed<Option<Cardinality>> {
        if self.eat("*") {
            Ok(Some(Cardinality::new(0, None)))
        } else if self.eat("+") {
            Ok(Some(Cardinality::new(1, None)))
        } else if self.is("{") {
            self.inside("{", |parser| parser.range(",", 0)).map(Some)
        } else {
            Ok(None)
        }
    }

    /// Two bounds, of which either may be left out. One number alone is both.
    pub(super) fn range(&mut self, separator: &str, default_min: u32) -> Parsed<Cardinality> {
        let min = self.optional_count()?;
        let max = if self.eat(separator) {
            self.optional_count()?
        } else {
            min
        };
        Ok(Cardinality::new(min.unwrap_or(default_min), max))
    }

    fn optional_count(&mut self) -> Parsed<Option<u32>> {
        if self.token(0).kind != TokenKind::Integer {
            return Ok(None);
        }
        self.count().map(Some)
    }

    fn is_region_at(&self, ahead: usize) -> bool {
        self.is_at(ahead, "(") && self.is_at(ahead + 1, "(")
    }

    fn is_edge_at(&self, ahead: usize) -> bool {
        let dash = ahead + usize::from(self.is_at(ahead, "<"));
        let is_bare =
            self.is_at(dash + 1, "-") && self.is_any_at(dash + 2, &["(", ">", "*", "+", "{"]);
        self.is_at(dash, "-") && (self.is_at(dash + 1, "[") || is_bare)
    }

    /// Whether a path begins there and not an expression in brackets: a node, and then a hop.
    pub(super) fn is_path_at(&self, ahead: usize) -> bool {
        if !self.is_at(ahead, "(") {
            return false;
        }
        let after_name = ahead + 1 + usize::from(self.is_name_at(ahead + 1));
        // In `(COUNT { … }) - [1][0]`, the braces hold no attributes.
        let has_attributes = self.is_at(after_name, "{")
            && (self.is_at(after_name + 1, "}") || self.is_at(after_name + 2, ":"));
        if !has_attributes && !self.is_any_at(after_name, &[")", ":", "WHERE"]) {
            return false;
        }
        let after_node = self.after_group(ahead);
        self.is_edge_at(after_node) || self.is_region_at(after_node)
    }
}
