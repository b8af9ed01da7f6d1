//! Types as an application declares them: by name, before inheritance is resolved.
//!
//! They are plain data, which the checker fills in from a specification and storage keeps beside a
//! graph.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use crate::value::Value;

/// The type of an attribute.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ValueType {
    /// True or false.
    Bool,
    /// A 64-bit integer.
    Int,
    /// A 64-bit binary fraction.
    Float,
    /// An exact decimal fraction.
    Decimal,
    /// Text.
    String,
    /// A day.
    Date,
    /// An instant.
    DateTime,
    /// One of some names.
    Enum(Arc<EnumType>),
    /// Values of one type, in order.
    List(Box<ValueType>),
}

impl fmt::Display for ValueType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ValueType::Enum(choices) => f.write_str(&choices.name.name),
            ValueType::List(item) => write!(f, "List<{item}>"),
            plain => write!(f, "{plain:?}"),
        }
    }
}

/// An enum. Its values sort in declaration order.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct EnumType {
    /// Its home and name.
    pub name: TypeName,
    /// Its values.
    pub variants: Vec<String>,
}

impl EnumType {
    /// An enum with these values.
    pub fn new(name: TypeName, variants: Vec<String>) -> Self {
        Self { name, variants }
    }
}

/// A type's name together with the application that declares it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct TypeName {
    /// The declaring application.
    pub home: String,
    /// The name there.
    pub name: String,
}

impl TypeName {
    /// The type `name` of `home`.
    pub fn new(home: impl Into<String>, name: impl Into<String>) -> Self {
        Self {
            home: home.into(),
            name: name.into(),
        }
    }
}

/// An attribute of a node type or an edge type.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Attribute {
    /// Its name.
    pub name: String,
    /// The type of its values.
    pub value_type: ValueType,
    /// It may be null.
    pub optional: bool,
    /// It names the element, and is unique over the declaring type and its subtypes.
    pub key: bool,
    /// It is numbered when no value is given.
    pub auto: bool,
    /// Its value when none is given.
    pub default: Option<Value>,
    /// It is computed at its home whenever it is read, and is not stored.
    pub derived: bool,
}

impl Attribute {
    /// A required attribute without a default.
    pub fn new(name: impl Into<String>, value_type: ValueType) -> Self {
        Self {
            name: name.into(),
            value_type,
            optional: false,
            key: false,
            auto: false,
            default: None,
            derived: false,
        }
    }
}

/// What a type's elements are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Nodes.
    Node,
    /// Edges, with a source and a target.
    Edge,
}

/// What sets a type apart from plain nodes and edges.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// Nothing.
    #[default]
    Plain,
    /// A node type that stands for an edge with any number of ends.
    Relation,
    /// An edge type whose edges are the ends of relations. They never keep an element from being
    /// deleted.
    Role,
    /// An edge type from parent to child. Deleting the parent deletes the child.
    Containment,
    /// A read-only type that shows the schema as a graph.
    Meta,
}

/// An ordered index on an attribute, over a type and its subtypes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Index {
    /// The attribute.
    pub attribute: String,
    /// No two elements may have the same value, unless that is null.
    pub is_unique: bool,
}

impl Index {
    /// An index on that attribute.
    pub fn new(attribute: impl Into<String>, is_unique: bool) -> Self {
        Self {
            attribute: attribute.into(),
            is_unique,
        }
    }
}

/// How many elements may stand at one end of an edge type, for each element at the other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cardinality {
    /// The least number.
    pub min: u32,
    /// The greatest number, if there is one.
    pub max: Option<u32>,
}

impl Cardinality {
    /// From `min` to `max`.
    pub fn new(min: u32, max: Option<u32>) -> Self {
        Self { min, max }
    }

    /// Whether `count` lies in the range.
    pub fn allows(self, count: u64) -> bool {
        count >= u64::from(self.min) && self.max.is_none_or(|max| count <= u64::from(max))
    }
}

impl fmt::Display for Cardinality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.min, self.max) {
            (0, None) => f.write_str("[*]"),
            (min, None) => write!(f, "[{min}..*]"),
            (min, Some(max)) if min == max => write!(f, "[{min}]"),
            (min, Some(max)) => write!(f, "[{min}..{max}]"),
        }
    }
}

/// One end of an edge type, as declared.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EndDef {
    /// The union of types that may stand here.
    pub types: Vec<TypeName>,
    /// How many stand here for each element at the other end.
    pub cardinality: Cardinality,
}

impl EndDef {
    /// An end with these types and this cardinality.
    pub fn new(types: Vec<TypeName>, cardinality: Cardinality) -> Self {
        Self { types, cardinality }
    }
}

/// A node type or an edge type, as declared.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TypeDef {
    /// Its name.
    pub name: String,
    /// Node or edge.
    pub kind: Kind,
    /// Only its subtypes have elements.
    pub is_abstract: bool,
    /// The types that it extends directly. They have the same home.
    pub supertypes: Vec<String>,
    /// Its own attributes.
    pub attributes: Vec<Attribute>,
    /// Source and target of an edge type; empty for a node type.
    pub ends: Vec<EndDef>,
    /// `on delete restrict`.
    pub restrict: bool,
    /// What sets it apart.
    pub form: Form,
    /// For a relation, its own roles, each with the number of ends that it may have.
    pub roles: Vec<(String, Cardinality)>,
    /// The indexes that it declares.
    pub indexes: Vec<Index>,
}

impl TypeDef {
    /// A type without supertypes, attributes or ends.
    pub fn new(name: impl Into<String>, kind: Kind) -> Self {
        Self {
            name: name.into(),
            kind,
            is_abstract: false,
            supertypes: Vec::new(),
            attributes: Vec::new(),
            ends: Vec::new(),
            restrict: false,
            form: Form::Plain,
            roles: Vec::new(),
            indexes: Vec::new(),
        }
    }
}

/// The types of one application, with their inheritance checked and resolved.
#[derive(Clone, Debug)]
pub struct Schema {
    pub(crate) home: String,
    pub(crate) types: Vec<TypeDef>,
    /// For each type, the positions of all its supertypes, nearest last, and then its own.
    pub(crate) lineage: Vec<Vec<usize>>,
    /// For each type, its attributes with the inherited ones first, unless those are just the ones
    /// that it declares.
    pub(crate) merged: Vec<Option<Arc<[Attribute]>>>,
    pub(crate) positions: HashMap<String, usize>,
}

impl Schema {
    /// The application that declares these types.
    pub fn home(&self) -> &str {
        &self.home
    }

    /// The types, in declaration order.
    pub fn types(&self) -> &[TypeDef] {
        &self.types
    }

    /// All attributes of the named type, with the inherited ones first.
    pub fn attributes(&self, type_name: &str) -> &[Attribute] {
        self.position(type_name)
            .map_or(&[], |position| self.attributes_at(position))
    }

    /// The type with that name.
    pub fn find(&self, type_name: &str) -> Option<&TypeDef> {
        self.position(type_name)
            .map(|position| &self.types[position])
    }

    pub(crate) fn attributes_at(&self, position: usize) -> &[Attribute] {
        self.merged[position]
            .as_deref()
            .unwrap_or(&self.types[position].attributes)
    }

    /// The types `Meta.Type` and `Meta.extends` of this application.
    pub(crate) fn meta(&self) -> Schema {
        let mut node = TypeDef::new("Meta.Type", Kind::Node);
        node.form = Form::Meta;
        node.attributes = vec![
            Attribute::new("name", ValueType::String),
            Attribute::new("kind", ValueType::String),
            Attribute::new("abstract", ValueType::Bool),
            Attribute::new("home", ValueType::String),
        ];
        node.indexes = vec![Index::new("name", false)];

        let at_a_type = EndDef::new(
            vec![TypeName::new(&self.home, &node.name)],
            Cardinality::default(),
        );
        let mut edge = TypeDef::new("Meta.extends", Kind::Edge);
        edge.form = Form::Meta;
        edge.ends = vec![at_a_type; 2];

        let (schema, _no_errors) = Schema::new(&self.home, vec![node, edge]);
        schema
    }

    pub(crate) fn position(&self, name: &str) -> Option<usize> {
        self.positions.get(name).copied()
    }
}
