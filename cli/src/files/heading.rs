//! What the name of a column says about it.
//!
//! A heading is `name`, `name:SUFFIX` or `name:SUFFIX(Group)`, as in the files of Neo4j's importer.
//! The name may be empty, as in `:START_ID(Person)`. If the suffix is not a known one, the colon is
//! an ordinary character and the whole text is the name.

use super::column_type::{ColumnType, Scalar};

/// The column of labels. A label names a row, so that edges can refer to an element without a key.
pub const LABEL_COLUMN: &str = ":REF";

/// The column that lists the attributes which are null although they have a default.
pub const NULLS_COLUMN: &str = ":NULL";

/// One of the two ends of an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    From,
    To,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::From, Self::To];

    /// Its position in a pair of ends.
    pub fn index(self) -> usize {
        self as usize
    }

    pub fn opposite(self) -> Self {
        match self {
            Self::From => Self::To,
            Self::To => Self::From,
        }
    }

    /// The usual name of its column.
    pub fn plain_column(self) -> &'static str {
        match self {
            Self::From => "from",
            Self::To => "to",
        }
    }

    /// The name of its column that cannot be taken for an attribute.
    pub fn marked_column(self) -> &'static str {
        match self {
            Self::From => ":START_ID",
            Self::To => ":END_ID",
        }
    }
}

/// What follows the colon of a heading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Suffix {
    /// `:ID` marks the key.
    Id,
    /// `:START_ID` or `:END_ID`.
    End(Side),
    /// See [`LABEL_COLUMN`].
    Label,
    /// See [`NULLS_COLUMN`].
    Nulls,
    /// A type, such as `:INT` or `:string[]`.
    Type(ColumnType),
}

impl Suffix {
    fn parse(text: &str) -> Option<Self> {
        match text.trim().to_lowercase().as_str() {
            "id" => Some(Self::Id),
            "start_id" => Some(Self::End(Side::From)),
            "end_id" => Some(Self::End(Side::To)),
            "ref" => Some(Self::Label),
            "null" => Some(Self::Nulls),
            other => parse_type(other).map(Self::Type),
        }
    }
}

fn parse_type(suffix: &str) -> Option<ColumnType> {
    let scalar = match suffix.trim_end_matches("[]") {
        "int" | "integer" | "long" | "short" | "byte" => Scalar::Int,
        "float" | "double" => Scalar::Float,
        "decimal" => Scalar::Decimal,
        "bool" | "boolean" => Scalar::Bool,
        "string" | "char" => Scalar::String,
        "date" => Scalar::Date,
        "datetime" | "localdatetime" => Scalar::DateTime,
        _ => return None,
    };
    if suffix.ends_with("[]") {
        Some(ColumnType::List(scalar))
    } else {
        Some(ColumnType::Single(scalar))
    }
}

/// A cell of a header, such as `id:ID(Person)`, in its parts.
#[derive(Debug, PartialEq)]
pub struct Heading<'a> {
    pub name: &'a str,
    pub suffix: Option<Suffix>,
    /// The name in brackets. For an end of an edge, it is the type at that end.
    pub group: Option<&'a str>,
}

impl<'a> Heading<'a> {
    pub fn parse(text: &'a str) -> Self {
        Self::parse_with_suffix(text).unwrap_or(Self {
            name: text,
            suffix: None,
            group: None,
        })
    }

    fn parse_with_suffix(text: &'a str) -> Option<Self> {
        let (name, mut suffix) = text.rsplit_once(':')?;
        let mut group = None;
        if let Some(unclosed) = suffix.strip_suffix(')')
            && let Some((before, inside)) = unclosed.split_once('(')
        {
            suffix = before;
            group = Some(inside.trim());
        }
        Some(Self {
            name: name.trim(),
            suffix: Some(Suffix::parse(suffix)?),
            group,
        })
    }

    /// Whether it is this suffix alone, without a name.
    pub fn is_only(&self, suffix: Suffix) -> bool {
        self.name.is_empty() && self.suffix == Some(suffix)
    }

    /// The end of an edge that this heading gives, if it stands in `header`. Where the header has a
    /// `:START_ID`, the names `from` and `to` are those of ordinary attributes.
    pub fn side_in(&self, header: &[String]) -> Option<Side> {
        Side::BOTH.into_iter().find(|&side| {
            let has_plain_name = self.name.eq_ignore_ascii_case(side.plain_column());
            self.suffix == Some(Suffix::End(side)) || (has_plain_name && !marks_ends(header))
        })
    }

    /// The end of an edge that this heading gives, whatever other columns there are.
    pub fn side(&self) -> Option<Side> {
        self.side_in(&[])
    }
}

fn marks_ends(header: &[String]) -> bool {
    header
        .iter()
        .any(|text| Heading::parse(text).suffix == Some(Suffix::End(Side::From)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_known_suffix_is_split_off() {
        let expected = Heading {
            name: "id",
            suffix: Some(Suffix::Id),
            group: Some("Person"),
        };
        assert_eq!(Heading::parse("id:ID(Person)"), expected);
        assert_eq!(Heading::parse("dc:title").name, "dc:title");
    }

    #[test]
    fn from_is_an_attribute_beside_marked_ends() {
        let from = Heading::parse("From");
        assert_eq!(from.side(), Some(Side::From));
        assert_eq!(from.side_in(&[":START_ID".into(), "From".into()]), None);
    }
}
