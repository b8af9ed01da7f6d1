//! The declarations of routines.

use super::{Parsed, Parser};
use crate::language::ast::{RoutineBody, RoutineDecl, RoutineKind, Statement, Typed};
use crate::language::lexer::TokenKind;

impl Parser<'_> {
    pub(super) fn parameters(&mut self) -> Parsed<Vec<Typed>> {
        self.listed("(", |parser| parser.typed("a parameter"))
    }

    pub(super) fn braced_statement(&mut self) -> Parsed<Statement> {
        self.inside("{", |parser| {
            parser
                .pattern_or_statement()
                .inspect(|_| _ = parser.eat(";"))
        })
    }

    pub(super) fn constraint(&mut self) -> Parsed<RoutineBody> {
        let message = if let TokenKind::Text(text) = &self.token(0).kind {
            Some(text.clone())
        } else {
            None
        };
        self.at += usize::from(message.is_some());
        let search = self.braced_statement()?;
        Ok(RoutineBody::Constraint {
            message,
            search,
            repair: self
                .eat("repair")
                .then(|| self.braced_statement())
                .transpose()?,
        })
    }

    /// A routine of an interface: `rule Name(parameters) yields (columns) readonly total`.
    pub(super) fn signature(&mut self, kind: RoutineKind) -> Parsed<RoutineDecl> {
        let (name, parameters) = (self.name("a name")?, self.parameters()?);
        let columns = if self.eat("yields") {
            self.parameters()?
        } else {
            Vec::new()
        };
        let writes =
            !self.eat("readonly") && matches!(kind, RoutineKind::Rule | RoutineKind::Program);
        Ok(RoutineDecl {
            kind,
            name,
            parameters,
            body: RoutineBody::Signature {
                columns,
                writes,
                can_fail: !self.eat("total"),
            },
        })
    }

    pub(super) fn routine(&mut self, kind: RoutineKind) -> Parsed<RoutineDecl> {
        let name = self.name("a name")?;
        let parameters = if self.is("{") || kind == RoutineKind::Constraint {
            Vec::new()
        } else {
            self.parameters()?
        };
        let start = self.at;
        let body = match kind {
            RoutineKind::Program => self.block().map(RoutineBody::Program),
            RoutineKind::Pattern => self
                .separated("or", Self::braced_statement)
                .map(RoutineBody::Pattern),
            RoutineKind::Constraint => self.constraint(),
            _ => self.braced_statement().map(RoutineBody::Statement),
        };
        let body = body.unwrap_or_else(|_| {
            self.skip_to_declaration(start - 1);
            RoutineBody::Broken
        });
        Ok(RoutineDecl {
            kind,
            name,
            parameters,
            body,
        })
    }
}
