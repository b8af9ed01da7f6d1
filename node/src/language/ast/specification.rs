//! The declarations of a specification, and the remote block, which has some too.

use pleach_schema::{Cardinality, Form, Kind};

use super::{Aliased, Expr, Name, Qualified, Statement, Step};

/// What holds an application's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Backing {
    Graph,
    /// Existing tables, which only other programs change.
    ReadOnlyTables,
    /// Existing tables, which it changes too.
    WritableTables,
}

#[derive(Debug)]
pub(crate) struct Specification {
    pub(crate) name: Name,
    pub(crate) enums: Vec<EnumDecl>,
    pub(crate) types: Vec<TypeDecl>,
    pub(crate) exports: Vec<ExportDecl>,
    pub(crate) uses: Vec<UseDecl>,
    pub(crate) routines: Vec<RoutineDecl>,
    pub(crate) functions: Vec<FunctionDecl>,
    pub(crate) renames: Vec<Rename>,
    /// It starts with `interface`: its routines have no bodies, and it cannot run.
    pub(crate) is_interface: bool,
    /// Only an interface says this. For an application it is in the configuration.
    pub(crate) backing: Backing,
    /// A hash of the words of all that decides whether a constraint holds: constraints, named
    /// patterns and derived attributes. It is stored with the data.
    pub(crate) rules_hash: u32,
    /// A declaration could not be read, so checking the rest would only report its absence.
    pub(crate) is_broken: bool,
}

impl Specification {
    pub(crate) fn empty(name: Name) -> Self {
        Self {
            name,
            enums: Vec::new(),
            types: Vec::new(),
            exports: Vec::new(),
            uses: Vec::new(),
            routines: Vec::new(),
            functions: Vec::new(),
            renames: Vec::new(),
            is_interface: false,
            backing: Backing::Graph,
            rules_hash: 0,
            is_broken: false,
        }
    }

    /// The items of all its `export`s, to whomever.
    pub(crate) fn export_items(&self) -> impl Iterator<Item = &ExportItem> {
        self.exports.iter().flat_map(|export| &export.items)
    }

    pub(crate) fn find_enum(&self, name: &str) -> Option<&EnumDecl> {
        self.enums.iter().find(|it| it.name.text == name)
    }
}

/// What a peer sends: named patterns, and then `(parameters) { statement }`.
#[derive(Debug)]
pub(crate) struct RemoteBlock {
    pub(crate) patterns: Vec<RoutineDecl>,
    pub(crate) parameters: Vec<Typed>,
    pub(crate) statement: Statement,
}

/// A function whose body is Rust code of the embedding program.
#[derive(Debug)]
pub(crate) struct FunctionDecl {
    pub(crate) name: Name,
    pub(crate) parameters: Vec<Typed>,
    pub(crate) result: TypeExpr,
}

/// `was`, on a type or on one of its attributes.
#[derive(Clone, Debug)]
pub(crate) struct Rename {
    pub(crate) type_name: String,
    pub(crate) attribute: Option<String>,
    pub(crate) former: Name,
}

#[derive(Debug)]
pub(crate) struct EnumDecl {
    pub(crate) name: Name,
    pub(crate) variants: Vec<Name>,
}

#[derive(Debug)]
pub(crate) struct TypeDecl {
    pub(crate) name: Name,
    pub(crate) kind: Kind,
    pub(crate) form: Form,
    pub(crate) is_abstract: bool,
    pub(crate) supertypes: Vec<Qualified>,
    /// Source and target of an edge; empty for a node.
    pub(crate) ends: Vec<EndDecl>,
    /// `on delete restrict`.
    pub(crate) restrict: bool,
    pub(crate) attributes: Vec<AttributeDecl>,
    pub(crate) roles: Vec<ListedRole>,
    pub(crate) indexes: Vec<IndexDecl>,
}

#[derive(Debug, Default)]
pub(crate) struct EndDecl {
    pub(crate) types: Vec<Qualified>,
    pub(crate) cardinality: Cardinality,
}

/// A role as a relation lists it.
#[derive(Debug)]
pub(crate) struct ListedRole {
    pub(crate) name: Qualified,
    pub(crate) cardinality: Cardinality,
}

#[derive(Debug)]
pub(crate) struct IndexDecl {
    pub(crate) attribute: Name,
    pub(crate) is_unique: bool,
}

#[derive(Debug)]
pub(crate) struct AttributeDecl {
    pub(crate) typed: Typed,
    pub(crate) key: bool,
    pub(crate) auto: bool,
    /// Its value is the routine `Type.attribute`.
    pub(crate) derived: bool,
}

/// `name: Type? = default`, of an attribute or a parameter.
#[derive(Debug)]
pub(crate) struct Typed {
    pub(crate) name: Name,
    pub(crate) ty: TypeExpr,
    pub(crate) optional: bool,
    pub(crate) default: Option<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) enum TypeExpr {
    /// One name or more.
    Union(Vec<Qualified>),
    List(Box<TypeExpr>),
}

#[derive(Debug)]
pub(crate) struct ExportDecl {
    /// Empty for every peer.
    pub(crate) to: Vec<Name>,
    pub(crate) items: Vec<ExportItem>,
}

impl ExportDecl {
    /// Whether it is meant for an application with these roles.
    pub(crate) fn applies_to(&self, roles: &[&str]) -> bool {
        self.to.is_empty() || self.to.iter().any(|role| roles.contains(&&*role.text))
    }
}

#[derive(Debug)]
pub(crate) enum ExportItem {
    /// A type and its attributes, with `None` for `*`.
    Show(Name, Option<Vec<Name>>),
    /// A type and an attribute, with `None` for all that are shown.
    Set(Name, Option<Name>),
    Create(Name),
    Delete(Name),
    Call(Name),
}

#[derive(Debug)]
pub(crate) struct UseDecl {
    pub(crate) home: Name,
    pub(crate) items: Vec<Aliased>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RoutineKind {
    Query,
    Rule,
    Program,
    Pattern,
    /// The value of a derived attribute.
    Derived,
    Constraint,
}

impl RoutineKind {
    pub(crate) fn keyword(self) -> &'static str {
        match self {
            RoutineKind::Query => "query",
            RoutineKind::Rule => "rule",
            RoutineKind::Program => "program",
            RoutineKind::Pattern => "pattern",
            RoutineKind::Derived => "derived",
            RoutineKind::Constraint => "forbid",
        }
    }

    pub(crate) fn is_callable(self) -> bool {
        !matches!(self, RoutineKind::Derived | RoutineKind::Constraint)
    }

    /// Whether its signature in an interface means that it writes, unless that says `readonly`.
    pub(crate) fn writes_by_default(self) -> bool {
        matches!(self, RoutineKind::Rule | RoutineKind::Program)
    }
}

#[derive(Debug)]
pub(crate) struct RoutineDecl {
    pub(crate) kind: RoutineKind,
    pub(crate) name: Name,
    pub(crate) parameters: Vec<Typed>,
    pub(crate) body: RoutineBody,
}

#[derive(Debug)]
pub(crate) enum RoutineBody {
    Statement(Statement),
    Program(Step),
    /// Alternatives.
    Pattern(Vec<Statement>),
    Derived(Expr),
    Constraint {
        message: Option<String>,
        search: Statement,
        repair: Option<Statement>,
    },
    /// What an interface has in place of a body.
    Signature {
        columns: Vec<Typed>,
        writes: bool,
        can_fail: bool,
    },
    /// It could not be read, and that has been reported.
    Broken,
}
