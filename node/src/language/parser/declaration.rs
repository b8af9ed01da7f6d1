//! A specification, and its declarations other than types and routines.

use super::{Parsed, Parser};
use crate::language::ast::{
    Aliased, Backing, EnumDecl, ExportDecl, ExportItem, FunctionDecl, RoutineKind, Specification,
    UseDecl,
};

/// The words with which a declaration can begin.
pub(super) const DECLARATIONS: [&str; 15] = [
    "function",
    "node",
    "edge",
    "abstract",
    "enum",
    "use",
    "export",
    "query",
    "rule",
    "program",
    "role",
    "relation",
    "containment",
    "pattern",
    "forbid",
];

const ROUTINES: [(&str, RoutineKind); 5] = [
    ("query", RoutineKind::Query),
    ("rule", RoutineKind::Rule),
    ("program", RoutineKind::Program),
    ("pattern", RoutineKind::Pattern),
    ("forbid", RoutineKind::Constraint),
];

impl Parser<'_> {
    pub(super) fn specification(&mut self) -> Parsed<Specification> {
        let is_interface = self.eat("interface");
        if !is_interface && !self.eat("application") {
            return self.expected_among("`application` and its name", &["application"]);
        }
        let mut specification = Specification::empty(self.name("the application's name")?);
        specification.is_interface = is_interface;
        if is_interface && self.eat("readonly") {
            specification.backing = Backing::ReadOnlyTables;
        } else if is_interface && self.eat("writable") {
            specification.backing = Backing::WritableTables;
        }

        while !self.is_end() {
            if self.eat(";") {
                continue;
            }
            let start = self.at;
            if self.declaration(&mut specification).is_err() {
                specification.is_broken = true;
                self.skip_to_declaration(start + 1);
            }
        }
        Ok(specification)
    }

    /// Goes to the first line from that position on that looks like the start of a declaration.
    pub(super) fn skip_to_declaration(&mut self, from: usize) {
        self.at = from;
        self.line_ends_expression = false;
        while !self.is_end() {
            // With a colon after it, the word is the name of an attribute.
            if self.starts_line(0) && self.is_any(&DECLARATIONS) && !self.is_at(1, ":") {
                return;
            }
            self.advance();
        }
    }

    fn declaration(&mut self, specification: &mut Specification) -> Parsed<()> {
        if let Some(kind) = self.eat_from(&ROUTINES) {
            self.routine_declaration(kind, specification)?;
        } else if self.eat("function") {
            specification.functions.push(self.function_declaration()?);
        } else if self.eat("enum") {
            specification.enums.push(self.enum_declaration()?);
        } else if self.eat("export") {
            specification.exports.push(self.export_declaration()?);
        } else if self.eat("use") {
            specification.uses.push(self.use_declaration()?);
        } else {
            let declared = self.type_declaration(specification)?;
            specification.types.push(declared);
        }
        Ok(())
    }

    fn routine_declaration(
        &mut self,
        kind: RoutineKind,
        specification: &mut Specification,
    ) -> Parsed<()> {
        let start = self.at;
        let routine = if specification.is_interface {
            self.signature(kind)?
        } else {
            self.routine(kind)?
        };
        specification.routines.push(routine);
        if matches!(kind, RoutineKind::Pattern | RoutineKind::Constraint) {
            specification.rules_hash ^= self.hash_since(start);
        }
        Ok(())
    }

    fn function_declaration(&mut self) -> Parsed<FunctionDecl> {
        let name = self.name("the function's name")?;
        let parameters = self.parameters()?;
        if !self.eat(":") {
            return self.expected("`:` and the type of the result");
        }
        let result = self.type_expression()?;
        // Every type of an expression holds null, so this adds nothing.
        self.eat("?");
        Ok(FunctionDecl {
            name,
            parameters,
            result,
        })
    }

    fn enum_declaration(&mut self) -> Parsed<EnumDecl> {
        let name = self.name("the enum's name")?;
        let variants = self.lines(",", |parser| parser.name("a value"))?;
        Ok(EnumDecl { name, variants })
    }

    fn use_declaration(&mut self) -> Parsed<UseDecl> {
        let home = self.name("an application")?;
        let items = self.optional_lines(Self::use_item)?;
        Ok(UseDecl { home, items })
    }

    fn use_item(&mut self) -> Parsed<Aliased> {
        let name = self.name("a type")?;
        let alias = if self.eat_on_line("as") {
            self.name("its name here")?
        } else {
            name.clone()
        };
        Ok(Aliased { name, alias })
    }

    fn export_declaration(&mut self) -> Parsed<ExportDecl> {
        let mut to = Vec::new();
        if self.eat("to") {
            to = self.separated(",", |parser| parser.name("an application"))?;
        }
        let items = self.lines(",", Self::export_item)?;
        Ok(ExportDecl { to, items })
    }

    fn export_item(&mut self) -> Parsed<ExportItem> {
        // Only a right has two names in a row.
        if self.is_name_at(1) && !self.starts_line(1) {
            return self.right();
        }
        let name = self.name("a type")?;
        if self.eat("{ * }") {
            return Ok(ExportItem::Show(name, None));
        }
        let attributes = self.optional_lines(|parser| parser.name("an attribute"))?;
        Ok(ExportItem::Show(name, Some(attributes)))
    }

    fn right(&mut self) -> Parsed<ExportItem> {
        if self.eat("set") {
            let name = self.name("a type")?;
            if self.eat(". *") {
                return Ok(ExportItem::Set(name, None));
            }
            let attribute = self.introduced_by(".", |parser| parser.name("an attribute"))?;
            Ok(ExportItem::Set(name, attribute))
        } else if self.eat("create") {
            self.name("a type").map(ExportItem::Create)
        } else if self.eat("delete") {
            self.name("a type").map(ExportItem::Delete)
        } else if self.eat("call") {
            let name = self.name("a query, pattern, rule or program")?;
            Ok(ExportItem::Call(name))
        } else {
            let keywords = ["set", "create", "delete", "call"];
            self.expected_among("`set`, `create`, `delete` or `call`", &keywords)
        }
    }
}
