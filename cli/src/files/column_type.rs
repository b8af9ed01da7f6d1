//! The types that a file can give its columns, by a suffix in its header, by a declaration, or by
//! the kind of its JSON values. Only inference uses them: an import takes the types of the
//! specification.

use std::collections::BTreeMap;
use std::fmt;

/// A type of single values. Each variant is named as in the language.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    Bool,
    Int,
    Decimal,
    Float,
    Date,
    DateTime,
    String,
}

impl Scalar {
    fn widened(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Int, Self::Float) | (Self::Float, Self::Int) => Self::Float,
            _ => Self::String,
        }
    }
}

/// The type of a column. It is displayed as a specification writes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnType {
    Single(Scalar),
    List(Scalar),
}

impl ColumnType {
    /// A type that holds the values of both. If nothing else does, text can.
    fn widened(self, other: Self) -> Self {
        match (self, other) {
            (Self::Single(own), Self::Single(other)) => Self::Single(own.widened(other)),
            (Self::List(own), Self::List(other)) => Self::List(own.widened(other)),
            _ => Self::Single(Scalar::String),
        }
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Single(scalar) => write!(formatter, "{scalar:?}"),
            Self::List(scalar) => write!(formatter, "List<{scalar:?}>"),
        }
    }
}

/// The types that a file gives its columns, by the name of the column.
#[derive(Clone, Default)]
pub struct DeclaredTypes {
    by_column: BTreeMap<String, ColumnType>,
}

impl DeclaredTypes {
    pub fn get(&self, column: &str) -> Option<ColumnType> {
        self.by_column.get(column).copied()
    }

    /// Records a type. A column that has one already gets a type that holds both.
    pub fn declare(&mut self, column: &str, column_type: ColumnType) {
        match self.by_column.get_mut(column) {
            Some(known) => *known = known.widened(column_type),
            None => {
                self.by_column.insert(column.to_owned(), column_type);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_with_several_types_gets_one_that_holds_them_all() {
        let mut types = DeclaredTypes::default();
        let mut declare = |column_type| {
            types.declare("a", column_type);
            types.get("a").unwrap().to_string()
        };
        assert_eq!(declare(ColumnType::List(Scalar::Int)), "List<Int>");
        assert_eq!(declare(ColumnType::List(Scalar::Float)), "List<Float>");
        assert_eq!(declare(ColumnType::List(Scalar::Bool)), "List<String>");
        assert_eq!(declare(ColumnType::Single(Scalar::Int)), "String");
    }
}
