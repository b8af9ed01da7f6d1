//! The declarations of a specification.

use pleach_schema::{Cardinality, Form};

use super::{Parsed, Parser};
use crate::language::ast::{
    AttributeDecl, EndDecl, EnumDecl, ExportDecl, ExportItem, FunctionDecl, Name, Qualified,
    Rename, RoutineBody, RoutineDecl, RoutineKind, Specification, Statement, TypeDecl, TypeExpr,
    TypeKind, Typed, UseDecl,
};
use crate::language::lexer::TokenKind;

const DECLARATIONS: [&str; 15] = [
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
const TYPE_KINDS: [(&str, TypeKind, Form); 5] = [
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

    fn skip_to_declaration(&mut self, after: usize) {
        self.at = after + 1;
        self.by_lines = false;
        let starts_here =
            |parser: &Self| parser.is_any_at(0, &DECLARATIONS) && !parser.is_at(1, ":");
        while !(self.is_end() || self.token(0).starts_line && starts_here(self)) {
            self.advance();
        }
    }

    fn declaration(&mut self, all: &mut Specification) -> Parsed<()> {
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

    /// Takes `was` and a former name, if that follows.
    fn rename(
        &mut self,
        owner: &Name,
        attribute: Option<&Name>,
        whole: &mut Specification,
    ) -> Parsed<()> {
        if !self.is_at(1, ":") && self.eat_on_line("was") {
            let (type_name, attribute) =
                (owner.text.clone(), attribute.map(|name| name.text.clone()));
            whole.renames.push(Rename {
                type_name,
                attribute,
                former: self.name("its former name")?,
            });
        }
        Ok(())
    }

    fn type_declaration(&mut self, whole: &mut Specification) -> Parsed<TypeDecl> {
        let is_abstract = self.eat("abstract");
        let Some((_, kind, form)) = TYPE_KINDS.into_iter().find(|it| self.eat(it.0)) else {
            return self.expected_among(
                "a declaration, such as `node`, `edge`, `query` or `rule`",
                &DECLARATIONS,
            );
        };
        let name = self.name("the type's name")?;
        self.rename(&name, None, whole)?;
        let supertypes = if self.eat("extends") {
            self.separated(",", |it| it.qualified("a type"))?
        } else {
            Vec::new()
        };
        let (ends, attributes, roles, indexes) = Default::default();
        let mut all = TypeDecl {
            name,
            kind,
            is_abstract,
            supertypes,
            ends,
            restrict: false,
            attributes,
            form,
            roles,
            indexes,
        };
        if kind == TypeKind::Edge {
            // The sources of a role are the relations that list it.
            let source = match form {
                Form::Role => EndDecl {
                    types: Vec::new(),
                    cardinality: Cardinality::default(),
                },
                _ => self.expect(":").and_then(|()| self.end_declaration())?,
            };
            self.expect("- >")?;
            all.ends = vec![source, self.end_declaration()?];
        } else if form == Form::Relation && (self.is("(") || all.supertypes.is_empty()) {
            all.roles = self.listed("(", |parser| {
                Ok((parser.qualified("a role")?, parser.cardinality()?))
            })?;
        }
        self.rename(&all.name, None, whole)?;
        let may_restrict = kind == TypeKind::Edge && form != Form::Role;
        all.restrict = may_restrict && self.on_delete()?;
        if self.is("{") {
            self.lines(",", |parser| parser.member(&mut all, whole))?;
        }
        all.restrict |= may_restrict && self.on_delete()?;
        Ok(all)
    }

    fn member(&mut self, owner: &mut TypeDecl, whole: &mut Specification) -> Parsed<()> {
        let start = self.at;
        let keyword = ["key", "derived", "index", "unique"]
            .into_iter()
            .find(|word| !self.is_at(1, ":") && self.eat(word));
        if let Some(word @ ("index" | "unique")) = keyword {
            let is_declared_here = self.is_at(1, ":");
            owner
                .indexes
                .push((self.name("an attribute")?, word == "unique"));
            if !is_declared_here {
                return Ok(());
            }
            self.at -= 1;
        }
        let (mut typed, derived) = (self.typed("an attribute")?, keyword == Some("derived"));
        self.rename(&owner.name, Some(&typed.name), whole)?;
        if typed.default.is_none() && self.eat_on_line("=") {
            typed.default = Some(self.expression()?);
        }
        if derived && !whole.is_interface {
            whole.rules ^= self.digest(start);
            let Some(value) = typed.default.take() else {
                return self.expected("`=` and its value");
            };
            let name = |text: String| Name {
                text,
                span: typed.name.span,
            };
            let parameter = |text: &str, ty| Typed {
                name: name(text.to_owned()),
                ty,
                optional: false,
                default: None,
            };
            let own_type = TypeExpr::Union(vec![Qualified {
                home: None,
                name: owner.name.clone(),
            }]);
            whole.routines.push(RoutineDecl {
                kind: RoutineKind::Derived,
                name: name(format!("{}.{}", owner.name.text, typed.name.text)),
                parameters: vec![
                    parameter("self", own_type),
                    parameter(" value", typed.ty.clone()),
                ],
                body: RoutineBody::Derived(value),
            });
        }
        let auto = !self.is_at(1, ":") && self.eat_on_line("auto");
        self.rename(&owner.name, Some(&typed.name), whole)?;
        owner.attributes.push(AttributeDecl {
            typed,
            key: keyword == Some("key"),
            auto,
            derived,
        });
        Ok(())
    }

    fn on_delete(&mut self) -> Parsed<bool> {
        if !self.eat("on delete") || self.eat("cascade") {
            return Ok(false);
        }
        if self.eat("restrict") {
            Ok(true)
        } else {
            self.expected_among("`cascade` or `restrict`", &["cascade", "restrict"])
        }
    }

    fn union(&mut self) -> Parsed<Vec<Qualified>> {
        self.separated("|", |parser| parser.qualified("a type"))
    }

    fn end_declaration(&mut self) -> Parsed<EndDecl> {
        Ok(EndDecl {
            types: self.union()?,
            cardinality: self.cardinality()?,
        })
    }

    fn cardinality(&mut self) -> Parsed<Cardinality> {
        if !self.is("[") {
            return Ok(Cardinality::default());
        }
        let start = self.span();
        let cardinality = self.inside("[", |parser| {
            if parser.eat("*") {
                return Ok(Cardinality::default());
            }
            let min = parser.count()?;
            let max = if parser.eat(".. *") {
                None
            } else {
                Some(if parser.eat("..") {
                    parser.count()?
                } else {
                    min
                })
            };
            Ok(Cardinality::new(min, max))
        })?;
        if cardinality.max.is_some_and(|max| max < cardinality.min) {
            return self.refuse(
                self.since(start),
                "this cardinality allows no number",
                "write the lower bound first",
            );
        }
        Ok(cardinality)
    }

    pub(super) fn count(&mut self) -> Parsed<u32> {
        let Ok(count) = self.source(0).parse() else {
            return self.expected("a count");
        };
        self.advance();
        Ok(count)
    }

    fn typed(&mut self, what: &str) -> Parsed<Typed> {
        let name = self.name(what)?;
        if !self.eat(":") {
            return self.expected(&format!("`:` and the type of `{}`", name.text));
        }
        let (ty, optional) = (self.type_expression()?, self.eat("?"));
        Ok(Typed {
            name,
            ty,
            optional,
            default: if self.eat("=") {
                Some(self.expression()?)
            } else {
                None
            },
        })
    }

    fn type_expression(&mut self) -> Parsed<TypeExpr> {
        if !self.eat("List <") {
            return self.union().map(TypeExpr::Union);
        }
        let item = self.nested(Self::type_expression)?;
        self.close_angle().map(|()| TypeExpr::List(Box::new(item)))
    }

    fn export_item(&mut self) -> Parsed<ExportItem> {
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

    pub(super) fn parameters(&mut self) -> Parsed<Vec<Typed>> {
        self.listed("(", |parser| parser.typed("a parameter"))
    }

    fn braced_statement(&mut self) -> Parsed<Statement> {
        self.inside("{", |parser| {
            parser
                .pattern_or_statement()
                .inspect(|_| _ = parser.eat(";"))
        })
    }

    fn constraint(&mut self) -> Parsed<RoutineBody> {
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
    fn signature(&mut self, kind: RoutineKind) -> Parsed<RoutineDecl> {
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
