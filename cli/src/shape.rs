//! The types and routines of a specification, as `/v1/schema` describes them.
//!
//! A command may get them from a server or from a specification that it has compiled itself. Both
//! give the same JSON, so both are read by the same types here.

use pleach_node::Specification;
use serde::Deserialize;
use serde_json::Value as Json;

use crate::api::json::from_value;

#[derive(Default, Deserialize)]
pub struct Shape {
    pub application: String,
    /// Its own types, and those of other applications that it uses.
    pub types: Vec<Type>,
    pub routines: Vec<Routine>,
    pub functions: Vec<String>,
}

/// What the elements of a type are. A specification is written in this order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    #[default]
    Node,
    Relation,
    Edge,
    Role,
    Containment,
}

impl Kind {
    pub fn is_edge(self) -> bool {
        matches!(self, Kind::Edge | Kind::Role | Kind::Containment)
    }

    pub fn name(self) -> &'static str {
        match self {
            Kind::Node => "node",
            Kind::Relation => "relation",
            Kind::Edge => "edge",
            Kind::Role => "role",
            Kind::Containment => "containment",
        }
    }
}

#[derive(Deserialize)]
pub struct Type {
    /// Its name after that of its home, as in `Publisher.Book`.
    pub id: String,
    pub name: String,
    pub home: String,
    /// How a statement writes it.
    pub label: Option<String>,
    pub kind: Kind,
    #[serde(rename = "abstract")]
    pub is_abstract: bool,
    pub supertypes: Vec<String>,
    pub attributes: Vec<Attribute>,
    /// The ids of the types at which its edges may start.
    pub from: Vec<String>,
    /// The ids of the types at which its edges may end.
    pub to: Vec<String>,
}

#[derive(Deserialize)]
pub struct Attribute {
    pub name: String,
    #[serde(rename = "type")]
    pub value_type: String,
    pub optional: bool,
    pub key: bool,
    pub derived: bool,
    /// Null if it has none.
    pub default: Json,
}

#[derive(Deserialize)]
pub struct Routine {
    pub name: String,
    pub kind: String,
    pub parameters: Vec<Parameter>,
}

#[derive(Deserialize)]
pub struct Parameter {
    pub name: String,
    #[serde(rename = "type")]
    pub value_type: String,
}

impl Shape {
    pub fn of(specification: &Specification) -> Self {
        serde_json::from_value(from_value(&specification.to_value()))
            .expect("a specification describes itself with the fields of a shape")
    }

    pub fn own(&self) -> impl Iterator<Item = &Type> {
        self.types.iter().filter(|it| it.home == self.application)
    }

    /// Its own types that can have elements.
    pub fn concrete(&self) -> impl Iterator<Item = &Type> {
        self.own().filter(|it| !it.is_abstract)
    }

    /// The type of that name, and this application's if it has one.
    pub fn find(&self, name: &str) -> Option<&Type> {
        self.own().chain(&self.types).find(|it| it.name == name)
    }

    /// The attribute by which all elements at an end of an edge type are told apart, if there is
    /// one.
    pub fn key_at(&self, end: &[String]) -> Option<&Attribute> {
        let [only] = end else { return None };
        self.types.iter().find(|it| it.id == *only)?.key()
    }

    pub fn routine(&self, name: &str) -> Option<&Routine> {
        self.routines.iter().find(|it| it.name == name)
    }

    pub fn parameter_type(&self, routine: &str, parameter: &str) -> Option<String> {
        let parameters = &self.routine(routine)?.parameters;
        let parameter = parameters.iter().find(|it| it.name == parameter)?;
        Some(parameter.value_type.clone())
    }
}

impl Type {
    /// Its attributes, without the derived ones.
    pub fn stored(&self) -> impl Iterator<Item = &Attribute> {
        self.attributes.iter().filter(|it| !it.derived)
    }

    pub fn key(&self) -> Option<&Attribute> {
        self.attributes.iter().find(|it| it.key)
    }

    pub fn ends(&self) -> [&[String]; 2] {
        [&self.from, &self.to]
    }

    /// Whether it is one of these types, or a subtype of one.
    pub fn is_among(&self, ids: &[String]) -> bool {
        ids.iter()
            .any(|id| *id == self.id || self.supertypes.contains(id))
    }

    /// The attribute of that name or, failing that, of one that differs only in letter case,
    /// spaces, `_` and `-`.
    pub fn attribute(&self, name: &str) -> Option<&Attribute> {
        let like = |fold: fn(&str) -> String| self.stored().find(|it| fold(&it.name) == fold(name));
        like(str::to_owned)
            .or_else(|| like(str::to_lowercase))
            .or_else(|| like(loosely))
    }
}

/// A name in lower case, and without spaces, `_` and `-`.
pub fn loosely(name: &str) -> String {
    name.chars()
        .filter(|it| !(it.is_whitespace() || "_-".contains(*it)))
        .flat_map(char::to_lowercase)
        .collect()
}
