//! The types of columns, and how a value of each is read as an attribute.

use pleach_schema::ValueType;

use super::key::Class;

/// A type of PostgreSQL's. A domain is described by the type that it rests on.
#[derive(Clone, Default)]
pub(crate) struct ColumnType {
    /// Its name in `pg_type`, if it is built in or `citext`. Any other type has none here, since a
    /// user may call one anything.
    pub(crate) base: String,
    /// What to cast a text to. It is no domain and has no length, since a cast to either would cut
    /// a long value short, which an assignment refuses.
    pub(crate) cast: String,
    /// How many domains lie between it and the column.
    pub(crate) domains: u32,
    pub(crate) as_enum: Option<DatabaseEnum>,
    /// For an array, the type of its items.
    pub(crate) item: Option<Box<ColumnType>>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct DatabaseEnum {
    pub(crate) name: String,
    /// In their order.
    pub(crate) labels: Vec<String>,
}

impl ColumnType {
    /// The type of attribute that suits it best.
    pub(crate) fn value_type(&self) -> ValueType {
        if let Some(item) = &self.item {
            return ValueType::List(Box::new(item.value_type()));
        }
        match &*self.base {
            "int2" | "int4" | "int8" => ValueType::Int,
            "float4" | "float8" => ValueType::Float,
            "numeric" => ValueType::Decimal,
            "bool" => ValueType::Bool,
            "date" => ValueType::Date,
            "timestamp" | "timestamptz" => ValueType::DateTime,
            _ => ValueType::String,
        }
    }

    /// Its size, if it holds integers.
    pub(super) fn int_bits(&self) -> Option<u32> {
        match &*self.base {
            "int2" => Some(16),
            "int4" => Some(32),
            "int8" => Some(64),
            _ => None,
        }
    }

    /// Whether equal values can read differently, as 7 and 7.0 do, or come to by a change of the
    /// column's type.
    pub(super) fn may_be_respelled(&self) -> bool {
        !matches!(
            &*self.base,
            "int2" | "int4" | "int8" | "text" | "varchar" | "uuid" | "date" | "bool" | "bytea"
        )
    }

    /// How its values compare as keys.
    pub(crate) fn class(&self) -> Class {
        match &*self.base {
            "int2" | "int4" | "int8" => Class::Int,
            "uuid" | "numeric" | "citext" | "bpchar" | "bool" | "bytea" | "date" | "timestamp"
            | "timestamptz" | "time" | "inet" | "cidr" | "macaddr" | "macaddr8" => {
                Class::Other(self.cast.clone())
            }
            _ if self.as_enum.is_some() => Class::Other(self.cast.clone()),
            _ => Class::text(),
        }
    }

    /// A value of it without its domains. One over an enum has no operators.
    pub(super) fn as_base(&self, sql: &str) -> String {
        if self.domains == 0 {
            return sql.to_owned();
        }
        format!("{sql}::{}", self.cast)
    }

    pub(super) fn as_text(&self, sql: &str) -> String {
        if self.base == "text" {
            return self.as_base(sql);
        }
        format!("{sql}::text")
    }

    /// An array as JSON, in which each item reads as it would in a column of its own.
    fn as_json(&self, sql: &str, wanted_item: &ValueType) -> String {
        let has_inet = self.item.as_ref().is_some_and(|it| it.base == "inet");
        if matches!(wanted_item, ValueType::String | ValueType::Enum(_)) && !has_inet {
            return format!("to_json({sql}::text[])::text");
        }
        format!("to_json({sql})::text")
    }

    /// The SQL that reads a value of it as an attribute of this type, if it can be one.
    pub(super) fn read_as(&self, sql: &str, wanted: &ValueType) -> Option<String> {
        Some(match (wanted, self.value_type()) {
            // Its cast to text adds the mask of a single address.
            (ValueType::String, _) if self.base == "inet" => format!("abbrev({sql})"),
            (ValueType::String | ValueType::Enum(_), _) => self.as_text(sql),
            (ValueType::List(item), ValueType::List(_)) => self.as_json(sql, item),
            // As a `float8`, 19.99 would be 19.989999771118164.
            (ValueType::Float, _) if self.base == "float4" => format!("{sql}::text::float8"),
            (ValueType::Float, ValueType::Int | ValueType::Float | ValueType::Decimal) => {
                format!("{sql}::float8")
            }
            (ValueType::Decimal, ValueType::Int) => format!("{sql}::numeric"),
            (ValueType::DateTime, ValueType::Date | ValueType::DateTime) => {
                format!("{sql}::timestamptz")
            }
            (_, own) if own == *wanted => self.as_base(sql),
            _ => return None,
        })
    }
}
