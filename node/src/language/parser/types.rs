//! The declarations of types, and the types of attributes and parameters.

use pleach_schema::{Cardinality, Form, Kind};

use super::declaration::DECLARATIONS;
use super::{Parsed, Parser};
use crate::language::ast::{
    AttributeDecl, EndDecl, Expr, IndexDecl, ListedRole, Name, Qualified, Rename, RoutineBody,
    RoutineDecl, RoutineKind, Specification, TypeDecl, TypeExpr, Typed,
};
use crate::language::lexer::TokenKind;

const TYPE_KEYWORDS: [(&str, (Kind, Form)); 5] = [
    ("node", (Kind::Node, Form::Plain)),
    ("edge", (Kind::Edge, Form::Plain)),
    ("relation", (Kind::Node, Form::Relation)),
    ("role", (Kind::Edge, Form::Role)),
    ("containment edge", (Kind::Edge, Form::Containment)),
];

/// The word before a member of a type.
#[derive(Clone, Copy, PartialEq)]
enum Modifier {
    Key,
    Derived,
    Index,
    Unique,
}

const MODIFIERS: [(&str, Modifier); 4] = [
    ("key", Modifier::Key),
    ("derived", Modifier::Derived),
    ("index", Modifier::Index),
    ("unique", Modifier::Unique),
];

impl Parser<'_> {
    /// The type's former names and derived attributes go into the specification.
    pub(super) fn type_declaration(
        &mut self,
        specification: &mut Specification,
    ) -> Parsed<TypeDecl> {
        let is_abstract = self.eat("abstract");
        let Some((kind, form)) = self.eat_from(&TYPE_KEYWORDS) else {
            let what = "a declaration, such as `node`, `edge`, `query` or `rule`";
            return self.expected_among(what, &DECLARATIONS);
        };
        let mut declared = TypeDecl {
            name: self.name("the type's name")?,
            kind,
            form,
            is_abstract,
            supertypes: Vec::new(),
            ends: Vec::new(),
            restrict: false,
            attributes: Vec::new(),
            roles: Vec::new(),
            indexes: Vec::new(),
        };

        // `was` may stand after the name or after the whole head.
        specification
            .renames
            .extend(self.rename(&declared.name, None)?);
        if self.eat("extends") {
            declared.supertypes = self.separated(",", Self::type_name)?;
        }
        if kind == Kind::Edge {
            declared.ends = self.edge_ends(form)?;
        } else if form == Form::Relation && (self.is("(") || declared.supertypes.is_empty()) {
            declared.roles = self.listed("(", Self::listed_role)?;
        }
        specification
            .renames
            .extend(self.rename(&declared.name, None)?);

        // `on delete` may stand before or after the members.
        let may_restrict = kind == Kind::Edge && form != Form::Role;
        if may_restrict {
            declared.restrict |= self.on_delete_restrict()?;
        }
        self.optional_lines(|parser| parser.member(&mut declared, specification))?;
        if may_restrict {
            declared.restrict |= self.on_delete_restrict()?;
        }
        Ok(declared)
    }

    /// `was` and a former name, if that follows.
    fn rename(&mut self, owner: &Name, attribute: Option<&Name>) -> Parsed<Option<Rename>> {
        if !self.eat_suffix("was") {
            return Ok(None);
        }
        Ok(Some(Rename {
            type_name: owner.text.clone(),
            attribute: attribute.map(|name| name.text.clone()),
            former: self.name("its former name")?,
        }))
    }

    /// Takes a word that follows on the same line, unless it is the name of the next attribute.
    fn eat_suffix(&mut self, word: &str) -> bool {
        !self.is_at(1, ":") && self.eat_on_line(word)
    }

    /// `: Source -> Target`, or for a role `-> Target`.
    fn edge_ends(&mut self, form: Form) -> Parsed<Vec<EndDecl>> {
        // The sources of a role are the relations that list it.
        let mut source = EndDecl::default();
        if form != Form::Role {
            self.expect(":")?;
            source = self.edge_end()?;
        }
        self.expect("- >")?;
        let target = self.edge_end()?;
        Ok(vec![source, target])
    }

    fn edge_end(&mut self) -> Parsed<EndDecl> {
        let types = self.separated("|", Self::type_name)?;
        let cardinality = self.cardinality()?;
        Ok(EndDecl { types, cardinality })
    }

    fn listed_role(&mut self) -> Parsed<ListedRole> {
        let name = self.qualified("a role")?;
        let cardinality = self.cardinality()?;
        Ok(ListedRole { name, cardinality })
    }

    /// Takes `on delete …` if that follows, and says whether it restricts.
    fn on_delete_restrict(&mut self) -> Parsed<bool> {
        if !self.eat("on delete") || self.eat("cascade") {
            return Ok(false);
        }
        if self.eat("restrict") {
            return Ok(true);
        }
        self.expected_among("`cascade` or `restrict`", &["cascade", "restrict"])
    }

    /// An attribute, an index, or both in one.
    fn member(&mut self, owner: &mut TypeDecl, specification: &mut Specification) -> Parsed<()> {
        let start = self.at;
        // With a colon after it, the word is the name of an attribute.
        let modifier = if self.is_at(1, ":") {
            None
        } else {
            self.eat_from(&MODIFIERS)
        };
        let name = self.name("an attribute")?;
        if matches!(modifier, Some(Modifier::Index | Modifier::Unique)) {
            owner.indexes.push(IndexDecl {
                attribute: name.clone(),
                is_unique: modifier == Some(Modifier::Unique),
            });
            if !self.is(":") {
                return Ok(());
            }
        }

        // `was` may stand before the default, after it, or after `auto`.
        let mut typed = self.type_of(name)?;
        specification
            .renames
            .extend(self.rename(&owner.name, Some(&typed.name))?);
        if typed.default.is_none() && self.eat_on_line("=") {
            typed.default = Some(self.expression()?);
        }
        let derived = modifier == Some(Modifier::Derived);
        if derived && !specification.is_interface {
            specification.rules_hash ^= self.hash_since(start);
            let Some(value) = typed.default.take() else {
                return self.expected("`=` and its value");
            };
            specification
                .routines
                .push(derivation(&owner.name, &typed, value));
        }
        let auto = self.eat_suffix("auto");
        specification
            .renames
            .extend(self.rename(&owner.name, Some(&typed.name))?);
        owner.attributes.push(AttributeDecl {
            typed,
            key: modifier == Some(Modifier::Key),
            auto,
            derived,
        });
        Ok(())
    }

    /// `[*]`, `[1]`, `[0..1]` or `[1..*]`. Without it, any number.
    fn cardinality(&mut self) -> Parsed<Cardinality> {
        if !self.is("[") {
            return Ok(Cardinality::default());
        }
        let start = self.span();
        let cardinality = self.inside("[", Self::cardinality_bounds)?;
        if cardinality.max.is_some_and(|max| max < cardinality.min) {
            let message = "this cardinality allows no number";
            return self.refuse_with(self.since(start), message, "write the lower bound first");
        }
        Ok(cardinality)
    }

    fn cardinality_bounds(&mut self) -> Parsed<Cardinality> {
        if self.eat("*") {
            return Ok(Cardinality::default());
        }
        let min = self.count()?;
        if self.eat(".. *") {
            return Ok(Cardinality::new(min, None));
        }
        let max = if self.eat("..") { self.count()? } else { min };
        Ok(Cardinality::new(min, Some(max)))
    }

    pub(super) fn count(&mut self) -> Parsed<u32> {
        let Ok(count) = self.source(0).parse() else {
            return self.expected("a count");
        };
        self.advance();
        Ok(count)
    }

    /// `name: Type? = default`.
    pub(super) fn typed(&mut self, what: &str) -> Parsed<Typed> {
        let name = self.name(what)?;
        self.type_of(name)
    }

    /// The same, after its name.
    fn type_of(&mut self, name: Name) -> Parsed<Typed> {
        if !self.eat(":") {
            return self.expected(&format!("`:` and the type of `{}`", name.text));
        }
        let ty = self.type_expression()?;
        let optional = self.eat("?");
        let default = self.introduced_by("=", Self::expression)?;
        Ok(Typed {
            name,
            ty,
            optional,
            default,
        })
    }

    pub(super) fn type_expression(&mut self) -> Parsed<TypeExpr> {
        if !self.eat("List <") {
            return self.separated("|", Self::type_name).map(TypeExpr::Union);
        }
        let item = self.nested(Self::type_expression)?;
        self.close_angle()?;
        Ok(TypeExpr::List(Box::new(item)))
    }

    /// Takes the `>` that closes a list type, even out of the `>=` in `List<Int>= []`.
    fn close_angle(&mut self) -> Parsed<()> {
        if !self.is(">=") {
            return self.expect(">");
        }
        let token = &mut self.tokens[self.at];
        token.span.start += 1;
        token.kind = TokenKind::Symbol("=");
        Ok(())
    }
}

/// The routine `Type.attribute`, whose parameters are an element and the value that it derives.
fn derivation(owner: &Name, attribute: &Typed, value: Expr) -> RoutineDecl {
    let span = attribute.name.span;
    let parameter = |name, ty| Typed {
        name,
        ty,
        optional: false,
        default: None,
    };
    let own_type = TypeExpr::Union(vec![Qualified::plain(owner.clone())]);
    RoutineDecl {
        kind: RoutineKind::Derived,
        name: Name::new(format!("{}.{}", owner.text, attribute.name.text), span),
        parameters: vec![
            parameter(Name::new("self", span), own_type),
            parameter(Name::hidden("value", span), attribute.ty.clone()),
        ],
        body: RoutineBody::Derived(value),
    }
}
