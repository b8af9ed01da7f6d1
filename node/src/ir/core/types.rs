//! The static types of expressions.

use std::sync::Arc;

use pleach_schema::{Catalog, EnumType, TypeSet, ValueType};

use crate::datum::Datum;

/// A type with more parts or levels than this is forgotten, and checked at run time instead.
const MOST_PARTS: usize = 200;
const MOST_DEPTH: usize = 12;

/// A union of more types than this is shown as `Element`.
const MOST_SHOWN_NAMES: usize = 4;

type Field = (Arc<str>, Type);

/// Every type also holds null.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Type {
    /// Only null. It fits everywhere, so it also stands for an expression whose mistake has been
    /// reported.
    Null,
    /// Known only at run time.
    Any,
    Bool,
    Int,
    Float,
    Decimal,
    String,
    Date,
    DateTime,
    Enum(Arc<EnumType>),
    List(Arc<Type>),
    /// With the fields that it may have, if they are known.
    Map(Option<Arc<[Field]>>),
    Element(TypeSet),
    /// A list of nodes and edges in turn, with the types of its nodes and those of its edges.
    Path(Arc<[TypeSet; 2]>),
}

impl From<&ValueType> for Type {
    fn from(value_type: &ValueType) -> Self {
        match value_type {
            ValueType::Bool => Type::Bool,
            ValueType::Int => Type::Int,
            ValueType::Float => Type::Float,
            ValueType::Decimal => Type::Decimal,
            ValueType::String => Type::String,
            ValueType::Date => Type::Date,
            ValueType::DateTime => Type::DateTime,
            ValueType::Enum(choices) => Type::Enum(choices.clone()),
            ValueType::List(item) => Type::List(Arc::new(Type::from(&**item))),
            _ => Type::Any,
        }
    }
}

impl Type {
    pub(crate) fn of(value: &Datum) -> Type {
        match value {
            Datum::Null => Type::Null,
            Datum::Bool(_) => Type::Bool,
            Datum::Int(_) => Type::Int,
            Datum::Float(_) => Type::Float,
            Datum::Decimal(_) => Type::Decimal,
            Datum::Text(_) => Type::String,
            Datum::Date(_) => Type::Date,
            Datum::DateTime(_) => Type::DateTime,
            Datum::Enum(choices, _) => Type::Enum(choices.clone()),
            Datum::List(items) => Type::list(Type::unify_all(items.iter().map(Type::of))),
            Datum::Map(map) => {
                let fields = map
                    .entries()
                    .map(|(name, value)| (name.into(), Type::of(value)));
                Type::map(fields.collect())
            }
            Datum::Element(_) => Type::Any,
        }
    }

    pub(crate) fn list(item: Type) -> Type {
        let item = if item.depth() < MOST_DEPTH {
            item
        } else {
            Type::Any
        };
        Type::List(Arc::new(item))
    }

    pub(crate) fn map(fields: Vec<Field>) -> Type {
        let map = Type::Map(Some(fields.into()));
        if map.depth() > MOST_DEPTH || map.parts().len() > MOST_PARTS {
            return Type::Map(None);
        }
        map
    }

    pub(crate) fn path(nodes: TypeSet, edges: TypeSet) -> Type {
        Type::Path(Arc::new([nodes, edges]))
    }

    /// The types directly inside it.
    fn inner(&self) -> Vec<&Type> {
        match self {
            Type::List(item) => vec![item],
            Type::Map(Some(fields)) => fields.iter().map(|(_, ty)| ty).collect(),
            _ => Vec::new(),
        }
    }

    fn depth(&self) -> usize {
        1 + self.inner().into_iter().map(Type::depth).max().unwrap_or(0)
    }

    /// Itself and all the types inside it.
    pub(crate) fn parts(&self) -> Vec<&Type> {
        let mut parts = vec![self];
        for inner in self.inner() {
            parts.extend(inner.parts());
        }
        parts
    }

    /// The narrowest type that holds the values of both.
    pub(crate) fn unify(&self, other: &Type) -> Type {
        match (self, other) {
            (Type::Null, only) | (only, Type::Null) => only.clone(),
            _ if self == other => self.clone(),
            (Type::Element(a), Type::Element(b)) => Type::Element(a.union(b)),
            (Type::Path(a), Type::Path(b)) => {
                let [nodes, edges] = &**a;
                let [other_nodes, other_edges] = &**b;
                Type::path(nodes.union(other_nodes), edges.union(other_edges))
            }
            (Type::List(a), Type::List(b)) => Type::list(a.unify(b)),
            (Type::Map(Some(a)), Type::Map(Some(b))) => Type::map(unify_fields(a, b)),
            (Type::Map(_), Type::Map(_)) => Type::Map(None),
            _ => Type::Any,
        }
    }

    /// The narrowest type that holds the values of all.
    pub(crate) fn unify_all(types: impl IntoIterator<Item = Type>) -> Type {
        types.into_iter().fold(Type::Null, |all, ty| all.unify(&ty))
    }

    /// The type as an attribute could have it.
    pub(crate) fn value_type(&self) -> Option<ValueType> {
        Some(match self {
            Type::Bool => ValueType::Bool,
            Type::Int => ValueType::Int,
            Type::Float => ValueType::Float,
            Type::Decimal => ValueType::Decimal,
            Type::String => ValueType::String,
            Type::Date => ValueType::Date,
            Type::DateTime => ValueType::DateTime,
            Type::Enum(choices) => ValueType::Enum(choices.clone()),
            Type::List(item) => ValueType::List(Box::new(item.value_type()?)),
            _ => return None,
        })
    }

    pub(crate) fn elements(&self) -> Option<&TypeSet> {
        match self {
            Type::Element(types) => Some(types),
            _ => None,
        }
    }

    /// The types that it has as an element, which are none if it is no element.
    pub(crate) fn element_types(&self) -> TypeSet {
        self.elements().cloned().unwrap_or_default()
    }

    /// The type of what `UNWIND` gives.
    pub(crate) fn item(&self) -> Type {
        match self {
            Type::List(item) => Type::clone(item),
            Type::Path(types) => {
                let [nodes, edges] = &**types;
                Type::Element(nodes.union(edges))
            }
            _ => self.clone(),
        }
    }

    /// The same type, with each set of element types in it converted.
    pub(crate) fn map_elements(&self, convert: &impl Fn(&TypeSet) -> TypeSet) -> Type {
        match self {
            Type::Element(types) => Type::Element(convert(types)),
            Type::Path(types) => Type::Path(Arc::new(types.each_ref().map(convert))),
            Type::List(item) => Type::list(item.map_elements(convert)),
            Type::Map(Some(fields)) => {
                let field = |(name, ty): &Field| (name.clone(), ty.map_elements(convert));
                Type::map(fields.iter().map(field).collect())
            }
            other => other.clone(),
        }
    }

    /// The type as which its values travel.
    pub(crate) fn without_paths(&self) -> Type {
        match self {
            Type::List(item) => Type::List(Arc::new(item.without_paths())),
            Type::Path(_) => Type::List(Arc::new(self.item())),
            _ => self.clone(),
        }
    }

    /// Whether nothing can be said against it before run time.
    pub(crate) fn is_open(&self) -> bool {
        matches!(self, Type::Null | Type::Any)
    }

    pub(crate) fn is_number(&self) -> bool {
        matches!(self, Type::Int | Type::Float | Type::Decimal)
    }

    pub(crate) fn is_text(&self) -> bool {
        matches!(self, Type::String | Type::Enum(_))
    }

    /// Whether all are text, of more than one sort.
    pub(crate) fn mix_texts(types: impl Iterator<Item = Type>) -> bool {
        let types: Vec<Type> = types.filter(|ty| *ty != Type::Null).collect();
        types.iter().all(Type::is_text) && types.iter().any(|ty| *ty != types[0])
    }

    /// Whether `=` and `<` make sense between the two.
    pub(crate) fn compares_with(&self, other: &Type) -> bool {
        if self.is_open() || other.is_open() {
            return true;
        }
        match (self, other) {
            (Type::Int, number) | (number, Type::Int) => number.is_number(),
            (Type::String, text) | (text, Type::String) => text.is_text(),
            (Type::List(a), Type::List(b)) => a.compares_with(b),
            (Type::Map(_), Type::Map(_))
            | (Type::Element(_), Type::Element(_))
            | (Type::Path(_), Type::Path(_)) => true,
            _ => self == other,
        }
    }

    pub(crate) fn show(&self, catalog: &Catalog) -> String {
        match self {
            Type::Null => "null".into(),
            Type::Enum(choices) => choices.name.name.clone(),
            Type::List(item) => format!("List<{}>", item.show(catalog)),
            Type::Map(_) => "Map".into(),
            Type::Path(_) => "Path".into(),
            Type::Element(types) => {
                let roots = catalog.roots(types);
                let names: Vec<&str> = roots.iter().map(|id| &*catalog.info(id).name).collect();
                if names.is_empty() || names.len() > MOST_SHOWN_NAMES {
                    return "Element".into();
                }
                names.join(" | ")
            }
            // The other variants are named as the language names them.
            plain => format!("{plain:?}"),
        }
    }
}

/// The fields that either map may have.
fn unify_fields(these: &[Field], those: &[Field]) -> Vec<Field> {
    let mut fields = these.to_vec();
    for (name, ty) in those {
        match fields.iter_mut().find(|(known, _)| known == name) {
            Some((_, known)) => *known = known.unify(ty),
            None => fields.push((name.clone(), ty.clone())),
        }
    }
    fields
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn types_unify_part_by_part() {
        let ints = Type::list(Type::Int);
        assert_eq!(Type::list(Type::Null).unify(&ints), ints);
        assert_eq!(Type::list(Type::Date).unify(&ints), Type::list(Type::Any));
        assert_eq!(Type::Int.unify(&ints), Type::Any);
    }

    #[test]
    fn a_type_stops_growing() {
        let mut ty = Type::Int;
        for _ in 0..100 {
            ty = Type::list(ty);
            assert!(ty.depth() <= MOST_DEPTH);
        }
    }
}
