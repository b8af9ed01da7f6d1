//! The declarations of routines.

use super::{Parsed, Parser, Reported};
use crate::language::ast::{RoutineBody, RoutineDecl, RoutineKind, Statement, Typed};
use crate::language::lexer::TokenKind;

impl Parser<'_> {
    /// What follows the keyword. A routine whose body has a mistake is still declared, so that its
    /// callers can be checked.
    pub(super) fn routine(&mut self, kind: RoutineKind) -> Parsed<RoutineDecl> {
        let name = self.name("a name")?;
        let mut parameters = Vec::new();
        if !self.is("{") && kind != RoutineKind::Constraint {
            parameters = self.parameters()?;
        }
        let body_start = self.at;
        let body = match self.routine_body(kind) {
            Ok(body) => body,
            Err(Reported) => {
                self.skip_to_declaration(body_start);
                RoutineBody::Broken
            }
        };
        Ok(RoutineDecl {
            kind,
            name,
            parameters,
            body,
        })
    }

    /// A routine of an interface: `rule Name(parameters) yields (columns) readonly total`.
    pub(super) fn signature(&mut self, kind: RoutineKind) -> Parsed<RoutineDecl> {
        let name = self.name("a name")?;
        let parameters = self.parameters()?;
        let mut columns = Vec::new();
        if self.eat("yields") {
            columns = self.parameters()?;
        }
        let is_read_only = self.eat("readonly");
        let is_total = self.eat("total");
        let body = RoutineBody::Signature {
            columns,
            writes: kind.writes_by_default() && !is_read_only,
            can_fail: !is_total,
        };
        Ok(RoutineDecl {
            kind,
            name,
            parameters,
            body,
        })
    }

    pub(super) fn parameters(&mut self) -> Parsed<Vec<Typed>> {
        self.listed("(", |parser| parser.typed("a parameter"))
    }

    fn routine_body(&mut self, kind: RoutineKind) -> Parsed<RoutineBody> {
        match kind {
            RoutineKind::Program => self.sequence().map(RoutineBody::Program),
            RoutineKind::Pattern => {
                let alternatives = self.separated("or", Self::braced_statement)?;
                Ok(RoutineBody::Pattern(alternatives))
            }
            RoutineKind::Constraint => self.constraint(),
            _ => self.braced_statement().map(RoutineBody::Statement),
        }
    }

    /// `'message' { search } repair { statement }`.
    fn constraint(&mut self) -> Parsed<RoutineBody> {
        let mut message = None;
        if let TokenKind::Text(text) = &self.token(0).kind {
            message = Some(text.clone());
            self.advance();
        }
        let search = self.braced_statement()?;
        let repair = self.introduced_by("repair", Self::braced_statement)?;
        Ok(RoutineBody::Constraint {
            message,
            search,
            repair,
        })
    }

    fn braced_statement(&mut self) -> Parsed<Statement> {
        self.inside("{", |parser| {
            let statement = parser.pattern_or_statement()?;
            parser.eat(";");
            Ok(statement)
        })
    }
}
