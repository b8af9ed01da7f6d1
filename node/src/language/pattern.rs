//! Graph patterns and labels.

use super::ast::{Direction, ElementPattern, Label, Path, Pattern};
use super::lexer::TokenKind;
use super::parser::{Parsed, Parser};

impl Parser<'_> {
    pub(super) fn pattern(&mut self) -> Parsed<Pattern> {
        let different_nodes = self.eat("DIFFERENT NODES");
        let paths = self.separated(",", Self::path)?;
        Ok(Pattern {
            different_nodes,
            paths,
            filter: if self.eat("WHERE") { Some(self.expression()?) } else { None },
        })
    }

    pub(super) fn path(&mut self) -> Parsed<Path> {
        let mut path = Path { nodes: vec![self.element("(")?], edges: Vec::new() };
        while self.is_edge_at(0) {
            let start = self.span();
            let points_left = self.eat("<");
            self.expect("-")?;
            let mut edge = if self.is("[") { self.element("[")? } else { ElementPattern::default() };
            self.expect("-")?;
            let direction = match (points_left, self.eat(">")) {
                (false, true) => Direction::Right,
                (true, false) => Direction::Left,
                _ => Direction::Either,
            };
            edge.span = self.since(start);
            path.edges.push((edge, direction));
            path.nodes.push(self.element("(")?);
        }
        if self.is("-") && self.is_at(1, ">") || self.is("<") && self.is_at(1, "-") && self.is_at(2, "(") {
            return self.refuse(self.span(), "this arrow is too short", "write `-->`, `<--` or `-[:type]->`");
        }
        Ok(path)
    }

    fn is_edge_at(&self, ahead: usize) -> bool {
        let dash = ahead + usize::from(self.is_at(ahead, "<"));
        let is_bare = self.is_at(dash + 1, "-") && self.is_any_at(dash + 2, &["(", ">"]);
        self.is_at(dash, "-") && (self.is_at(dash + 1, "[") || is_bare)
    }

    /// Whether the bracket `ahead` opens a pattern and not an expression.
    pub(super) fn is_path_at(&self, ahead: usize) -> bool {
        let inner = ahead + 1 + usize::from(self.is_name_at(ahead + 1));
        self.is_at(ahead, "(")
            && self.is_any_at(inner, &[")", ":", "{", "WHERE"])
            && self.is_edge_at(self.after_group(ahead))
    }

    fn element(&mut self, open: &str) -> Parsed<ElementPattern> {
        let start = self.span();
        let mut element = self.inside(open, |parser| {
            let is_filter = parser.is("WHERE") && !parser.is_any_at(1, &[":", ")", "]", "{"]);
            let variable = if parser.is_name_at(0) && !is_filter { Some(parser.name("a variable")?) } else { None };
            let label = if parser.eat(":") { Some(parser.label()?) } else { None };
            let has_attributes = parser.is("{") || matches!(parser.token(0).kind, TokenKind::Parameter(_));
            let attributes = if has_attributes { Some(parser.primary()?) } else { None };
            let filter = if parser.eat("WHERE") { Some(parser.expression()?) } else { None };
            Ok(ElementPattern { variable, label, attributes, filter, span: start })
        })?;
        element.span = self.since(start);
        Ok(element)
    }

    /// What follows a `:`.
    pub(super) fn label(&mut self) -> Parsed<Label> {
        let mut choices = vec![self.label_product()?];
        while !self.bar_ends && (self.eat("| :") || self.eat("|")) {
            choices.push(self.label_product()?);
        }
        Ok(if choices.len() == 1 { choices.remove(0) } else { Label::Any(choices) })
    }

    fn label_product(&mut self) -> Parsed<Label> {
        let mut factors = vec![self.label_factor()?];
        while self.eat("&") || self.eat(":") {
            factors.push(self.label_factor()?);
        }
        Ok(if factors.len() == 1 { factors.remove(0) } else { Label::All(factors) })
    }

    fn label_factor(&mut self) -> Parsed<Label> {
        match () {
            _ if self.eat("!") => Ok(Label::Not(Box::new(self.nested(Self::label_factor)?))),
            _ if self.is("(") => self.inside("(", Self::label),
            _ => self.qualified("a type").map(Label::Type),
        }
    }
}
