//! The declarations of a specification.

use pleach_schema::Form;

use super::{Parsed, Parser};
use crate::language::ast::{
    EnumDecl, ExportDecl, ExportItem, FunctionDecl, RoutineKind, Specification, TypeKind, UseDecl,
};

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
pub(super) const TYPE_KINDS: [(&str, TypeKind, Form); 5] = [
    ("node", TypeKind::Node, Form::Plain),
    ("edge", TypeKind::Edge, Form::Plain),
    ("relation", TypeKind::Node, Form::Relation),
    ("role", TypeKind::Edge, Form::Role),
    ("containment edge", TypeKind::Edge, Form::Containment),
];

impl Parser<'_> {
    pub(super) fn specification(&mut self) -> Parsed<Specification> {
        let is_interface = self.eat("interface");
        if !is_interface && !self.eat("application") {
            return self.expected_among("`application` and its name", &["application"]);
        }
        let name = self.name("the application's name")?;
        let is_source = is_interface && self.eat("readonly");
        let (enums, types, exports, uses, routines, functions, renames, rules) = Default::default();
        let mut all = Specification {
            name,
            enums,
            types,
            exports,
            uses,
            routines,
            functions,
            renames,
            is_interface,
            is_source,
            rules,
            is_broken: false,
        };
        while !self.is_end() {
            let start = self.at;
            if !self.eat(";") && self.declaration(&mut all).is_err() {
                all.is_broken = true;
                self.skip_to_declaration(start);
            }
        }
        Ok(all)
    }

    pub(super) fn skip_to_declaration(&mut self, after: usize) {
        self.at = after + 1;
        self.by_lines = false;
        let starts_here =
            |parser: &Self| parser.is_any_at(0, &DECLARATIONS) && !parser.is_at(1, ":");
        while !(self.is_end() || self.token(0).starts_line && starts_here(self)) {
            self.advance();
        }
    }

    pub(super) fn declaration(&mut self, all: &mut Specification) -> Parsed<()> {
        let kinds = [
            ("query", RoutineKind::Query),
            ("rule", RoutineKind::Rule),
            ("program", RoutineKind::Program),
            ("pattern", RoutineKind::Pattern),
            ("forbid", RoutineKind::Constraint),
        ];
        if let Some((_, kind)) = kinds.into_iter().find(|(keyword, _)| self.eat(keyword)) {
            let start = self.at;
            all.routines.push(if all.is_interface {
                self.signature(kind)?
            } else {
                self.routine(kind)?
            });
            if matches!(kind, RoutineKind::Pattern | RoutineKind::Constraint) {
                all.rules ^= self.digest(start);
            }
        } else if self.eat("function") {
            let (name, parameters) = (self.name("the function's name")?, self.parameters()?);
            if !self.eat(":") {
                return self.expected("`:` and the type of the result");
            }
            all.functions.push(FunctionDecl {
                name,
                parameters,
                result: self.type_expression()?,
            });
            self.eat("?");
        } else if self.eat("enum") {
            let name = self.name("the enum's name")?;
            all.enums.push(EnumDecl {
                name,
                variants: self.lines(",", |parser| parser.name("a value"))?,
            });
        } else if self.eat("export") {
            let to = if self.eat("to") {
                self.separated(",", |it| it.name("an application"))?
            } else {
                Vec::new()
            };
            all.exports.push(ExportDecl {
                to,
                items: self.lines(",", Self::export_item)?,
            });
        } else if self.eat("use") {
            let home = self.name("an application")?;
            let item = |parser: &mut Self| {
                let name = parser.name("a type")?;
                Ok((
                    name.clone(),
                    if parser.eat_on_line("as") {
                        parser.name("its name here")?
                    } else {
                        name
                    },
                ))
            };
            all.uses.push(UseDecl {
                home,
                items: if self.is("{") {
                    self.lines(",", item)?
                } else {
                    Vec::new()
                },
            });
        } else {
            let declared = self.type_declaration(all)?;
            all.types.push(declared);
        }
        Ok(())
    }

    pub(super) fn export_item(&mut self) -> Parsed<ExportItem> {
        if self.is_name_at(1) && !self.token(1).starts_line {
            return match () {
                _ if self.eat("set") => {
                    let name = self.name("a type")?;
                    let is_one = !self.eat(". *") && self.eat(".");
                    Ok(ExportItem::Set(
                        name,
                        if is_one {
                            Some(self.name("an attribute")?)
                        } else {
                            None
                        },
                    ))
                }
                _ if self.eat("create") => self.name("a type").map(ExportItem::Create),
                _ if self.eat("delete") => self.name("a type").map(ExportItem::Delete),
                _ if self.eat("call") => self
                    .name("a query, pattern, rule or program")
                    .map(ExportItem::Call),
                _ => self.expected_among(
                    "`set`, `create`, `delete` or `call`",
                    &["set", "create", "delete", "call"],
                ),
            };
        }
        let name = self.name("a type")?;
        if self.eat("{ * }") {
            return Ok(ExportItem::Show(name, None));
        }
        let attributes = if self.is("{") {
            self.lines(",", |it| it.name("an attribute"))?
        } else {
            Vec::new()
        };
        Ok(ExportItem::Show(name, Some(attributes)))
    }
}
