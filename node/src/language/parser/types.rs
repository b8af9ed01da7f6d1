//! The declarations of types.

use super::declaration::*;
use super::{Parsed, Parser};
use crate::language::ast::{
    AttributeDecl, EndDecl, Name, Qualified, Rename, RoutineBody, RoutineDecl, RoutineKind,
    Specification, TypeDecl, TypeExpr, TypeKind, Typed,
};
use pleach_schema::{Cardinality, Form};

impl Parser<'_> {
    /// Takes `was` and a former name, if that follows.
    pub(super) fn rename(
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

    pub(super) fn type_declaration(&mut self, whole: &mut Specification) -> Parsed<TypeDecl> {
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

    pub(super) fn member(&mut self, owner: &mut TypeDecl, whole: &mut Specification) -> Parsed<()> {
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

    pub(super) fn on_delete(&mut self) -> Parsed<bool> {
        if !self.eat("on delete") || self.eat("cascade") {
            return Ok(false);
        }
        if self.eat("restrict") {
            Ok(true)
        } else {
            self.expected_among("`cascade` or `restrict`", &["cascade", "restrict"])
        }
    }

    pub(super) fn union(&mut self) -> Parsed<Vec<Qualified>> {
        self.separated("|", |parser| parser.qualified("a type"))
    }

    pub(super) fn end_declaration(&mut self) -> Parsed<EndDecl> {
        Ok(EndDecl {
            types: self.union()?,
            cardinality: self.cardinality()?,
        })
    }

    pub(super) fn cardinality(&mut self) -> Parsed<Cardinality> {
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

    pub(super) fn typed(&mut self, what: &str) -> Parsed<Typed> {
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

    pub(super) fn type_expression(&mut self) -> Parsed<TypeExpr> {
        if !self.eat("List <") {
            return self.union().map(TypeExpr::Union);
        }
        let item = self.nested(Self::type_expression)?;
        self.close_angle().map(|()| TypeExpr::List(Box::new(item)))
    }
}
