//! The insides of nodes and edges, and their labels.

use pleach_schema::Cardinality;

use super::{Parsed, Parser};
use crate::language::ast::{ElementPattern, Expr, Label, RelationEnd};
use crate::language::lexer::TokenKind;

/// What stands between the dashes of an edge.
#[derive(Default)]
pub(super) struct EdgeDetail {
    pub(super) element: ElementPattern,
    /// The range after a `*`.
    pub(super) count: Option<Cardinality>,
}

impl Parser<'_> {
    /// `(variable:Label {attributes} [ends] WHERE condition)`, where every part is optional.
    pub(super) fn node_pattern(&mut self) -> Parsed<ElementPattern> {
        let start = self.span();
        let mut node = self.inside("(", |parser| {
            let mut node = parser.variable_and_label()?;
            node.attributes = parser.attributes()?;
            if parser.is("[") {
                node.ends = Some(parser.listed("[", Self::relation_end)?);
                // The attributes of a relation may also follow its ends.
                if node.attributes.is_none() {
                    node.attributes = parser.attributes()?;
                }
            }
            node.filter = parser.introduced_by("WHERE", Self::expression)?;
            Ok(node)
        })?;
        node.span = self.since(start);
        Ok(node)
    }

    /// `[variable:Label *1..3 {attributes} WHERE condition]`, where every part is optional.
    pub(super) fn edge_detail(&mut self) -> Parsed<EdgeDetail> {
        self.inside("[", |parser| {
            let mut element = parser.variable_and_label()?;
            let count = parser.introduced_by("*", |parser| parser.range("..", 1))?;
            element.attributes = parser.attributes()?;
            element.filter = parser.introduced_by("WHERE", Self::expression)?;
            Ok(EdgeDetail { element, count })
        })
    }

    /// `variable:role {attributes} -> (target)`.
    fn relation_end(&mut self) -> Parsed<RelationEnd> {
        let start = self.span();
        let mut role = self.variable_and_label()?;
        role.attributes = self.attributes()?;
        self.expect("- >")?;
        role.span = self.since(start);
        let target = self.node_pattern()?;
        Ok(RelationEnd { role, target })
    }

    fn variable_and_label(&mut self) -> Parsed<ElementPattern> {
        let mut element = ElementPattern::default();
        let is_filter = self.is("WHERE") && !self.is_any_at(1, &[":", ")", "]", "{"]);
        if self.is_name_at(0) && !is_filter {
            element.variable = Some(self.variable()?);
        }
        element.label = self.introduced_by(":", Self::label)?;
        Ok(element)
    }

    /// A map, or a parameter that holds one.
    pub(super) fn attributes(&mut self) -> Parsed<Option<Expr>> {
        let is_parameter = matches!(self.token(0).kind, TokenKind::Parameter(_));
        if !self.is("{") && !is_parameter {
            return Ok(None);
        }
        self.primary().map(Some)
    }

    /// What follows a `:`.
    pub(super) fn label(&mut self) -> Parsed<Label> {
        let mut choices = vec![self.label_product()?];
        while !self.bar_ends_expression && self.eat_any(&["| :", "|"]) {
            choices.push(self.label_product()?);
        }
        if choices.len() == 1 {
            return Ok(choices.remove(0));
        }
        Ok(Label::Any(choices))
    }

    fn label_product(&mut self) -> Parsed<Label> {
        let mut factors = vec![self.label_factor()?];
        while self.eat_any(&["&", ":"]) {
            factors.push(self.label_factor()?);
        }
        if factors.len() == 1 {
            return Ok(factors.remove(0));
        }
        Ok(Label::All(factors))
    }

    fn label_factor(&mut self) -> Parsed<Label> {
        if self.eat("!") {
            let negated = self.nested(Self::label_factor)?;
            Ok(Label::Not(Box::new(negated)))
        } else if self.is("(") {
            self.inside("(", Self::label)
        } else {
            self.type_name().map(Label::Type)
        }
    }
}
