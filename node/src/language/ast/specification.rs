use super::*;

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
    /// It is the interface of existing tables.
    pub(crate) is_source: bool,
    /// A hash of the words of all that decides whether a constraint holds.
    pub(crate) rules: u32,
    /// A declaration could not be read, so checking the rest would only report its absence.
    pub(crate) is_broken: bool,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TypeKind {
    Node,
    Edge,
}

#[derive(Debug)]
pub(crate) struct TypeDecl {
    pub(crate) name: Name,
    pub(crate) kind: TypeKind,
    pub(crate) is_abstract: bool,
    pub(crate) supertypes: Vec<Qualified>,
    pub(crate) ends: Vec<EndDecl>,
    pub(crate) restrict: bool,
    pub(crate) attributes: Vec<AttributeDecl>,
    pub(crate) form: Form,
    pub(crate) roles: Vec<(Qualified, Cardinality)>,
    /// Each attribute, and whether it is unique.
    pub(crate) indexes: Vec<(Name, bool)>,
}

#[derive(Debug)]
pub(crate) struct EndDecl {
    pub(crate) types: Vec<Qualified>,
    pub(crate) cardinality: Cardinality,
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
    Union(Vec<Qualified>),
    List(Box<TypeExpr>),
}

#[derive(Debug)]
pub(crate) struct ExportDecl {
    /// Empty for every peer.
    pub(crate) to: Vec<Name>,
    pub(crate) items: Vec<ExportItem>,
}

#[derive(Debug)]
pub(crate) enum ExportItem {
    /// With `None` for `*`.
    Show(Name, Option<Vec<Name>>),
    Set(Name, Option<Name>),
    Create(Name),
    Delete(Name),
    Call(Name),
}

#[derive(Debug)]
pub(crate) struct UseDecl {
    pub(crate) home: Name,
    /// Each with the name that it has here.
    pub(crate) items: Vec<(Name, Name)>,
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
    Pattern(Vec<Statement>),
    Derived(Expr),
    Constraint {
        message: Option<String>,
        search: Statement,
        repair: Option<Statement>,
    },
    /// In an interface.
    Signature {
        columns: Vec<Typed>,
        writes: bool,
        can_fail: bool,
    },
    Broken,
}
