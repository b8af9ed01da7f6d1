//! The insides of nodes and edges.

use super::{Parsed, Parser};
use crate::language::ast::{ElementPattern, Expr, Label};
use crate::language::lexer::TokenKind;
use pleach_schema::Cardinality;

impl Parser<'_> {
    /// A map, or a parameter that holds one.
    pub(super) fn attributes(&mut self) -> Parsed<Option<Expr>> {
        (self.is("{") || matches!(self.token(0).kind, TokenKind::Parameter(_)))
            .then(|| self.primary())
            .transpose()
    }

    pub(super) fn variable_and_label(&mut self) -> Parsed<ElementPattern> {
        let is_filter = self.is("WHERE") && !self.is_any_at(1, &[":", ")", "]", "{"]);
        let variable = (self.is_name_at(0) && !is_filter)
            .then(|| self.name("a variable"))
            .transpose()?;
        let label = self.eat(":").then(|| self.label()).transpose()?;
        Ok(ElementPattern {
            variable,
            label,
            ..ElementPattern::default()
        })
    }

    /// For an edge, `count` becomes the range that follows a `*`.
    pub(super) fn element(
        &mut self,
        open: &str,
        count: &mut Option<Cardinality>,
    ) -> Parsed<ElementPattern> {
        let start = self.span();
        let element = self.inside(open, |parser| {
            let mut element = parser.variable_and_label()?;
            *count = (open == "[" && parser.eat("*"))
                .then(|| parser.range("..", 1))
                .transpose()?;
            element.attributes = parser.attributes()?;
            if open == "(" && parser.is("[") {
                element.ends = Some(parser.listed("[", Self::relation_end)?);
                element.attributes = element
                    .attributes
                    .map_or_else(|| parser.attributes(), |it| Ok(Some(it)))?;
            }
            element.filter = parser
                .eat("WHERE")
                .then(|| parser.expression())
                .transpose()?;
            Ok(element)
        })?;
        Ok(ElementPattern {
            span: self.since(start),
            ..element
        })
    }

    pub(super) fn relation_end(&mut self) -> Parsed<[ElementPattern; 2]> {
        let (start, role) = (self.span(), self.variable_and_label()?);
        let attributes = self.attributes()?;
        self.expect("- >")?;
        Ok([
            ElementPattern {
                attributes,
                span: self.since(start),
                ..role
            },
            self.element("(", &mut None)?,
        ])
    }

    /// What follows a `:`.
    pub(super) fn label(&mut self) -> Parsed<Label> {
        let mut choices = vec![self.label_product()?];
        while !self.bar_ends && (self.eat("| :") || self.eat("|")) {
            choices.push(self.label_product()?);
        }
        Ok(if choices.len() == 1 {
            choices.remove(0)
        } else {
            Label::Any(choices)
        })
    }

    pub(super) fn label_product(&mut self) -> Parsed<Label> {
        let mut factors = vec![self.label_factor()?];
        while self.eat("&") || self.eat(":") {
            factors.push(self.label_factor()?);
        }
        Ok(if factors.len() == 1 {
            factors.remove(0)
        } else {
            Label::All(factors)
        })
    }

    pub(super) fn label_factor(&mut self) -> Parsed<Label> {
        match () {
            _ if self.eat("!") => Ok(Label::Not(Box::new(self.nested(Self::label_factor)?))),
            _ if self.is("(") => self.inside("(", Self::label),
            _ => self.qualified("a type").map(Label::Type),
        }
    }
}
