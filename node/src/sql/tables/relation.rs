//! Tables and columns as PostgreSQL's catalogue describes them, and how a column is read.

use pleach_schema::ValueType;

use super::key::{Class, Key};

/// A name as SQL writes it.
pub(super) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A table or a view.
#[derive(Clone, Default)]
pub(crate) struct Relation {
    pub(crate) schema: String,
    pub(crate) name: String,
    /// Its name alone finds it on the search path.
    pub(crate) is_visible: bool,
    /// It is a view or a foreign table, whose rows have no places.
    pub(crate) is_view: bool,
    /// It is a table, and the role has the right to `LOCK` it.
    pub(crate) can_lock: bool,
    /// A row that it does not show may yet exist, and come back.
    pub(crate) may_hide_rows: bool,
    /// An estimate.
    pub(crate) rows: f64,
    pub(crate) columns: Vec<Column>,
}

impl Relation {
    /// How every statement names it.
    pub(crate) fn sql_name(&self) -> String {
        format!("{}.{}", quoted(&self.schema), quoted(&self.name))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Column {
    pub(crate) name: String,
    /// The name of its type in `pg_type`, or that of the base of a domain.
    pub(crate) base: String,
    /// The same as SQL writes it.
    pub(crate) written: String,
    /// It has another collation than the default.
    pub(crate) has_collation: bool,
    pub(crate) is_required: bool,
    /// It is the primary key, or part of it.
    pub(crate) is_primary: bool,
    /// The table and the column of a foreign key that has only this column.
    pub(crate) refers_to: Option<[String; 2]>,

    /// The share of rows in which it is null.
    pub(crate) nulls: f64,
    /// Negative for a share of the rows, and zero if it is not known.
    pub(crate) distinct: f64,
    /// The bounds of its histogram, or else its commonest values.
    pub(crate) bounds: Vec<String>,
}

/// In `pg_type`, the name of an array begins with `_`.
fn value_type_of(base: &str) -> ValueType {
    if let Some(item) = base.strip_prefix('_') {
        return ValueType::List(Box::new(value_type_of(item)));
    }
    match base {
        "int2" | "int4" | "int8" => ValueType::Int,
        "float4" | "float8" => ValueType::Float,
        "numeric" => ValueType::Decimal,
        "bool" => ValueType::Bool,
        "date" => ValueType::Date,
        "timestamp" | "timestamptz" => ValueType::DateTime,
        _ => ValueType::String,
    }
}

impl Column {
    /// The type that suits it best.
    pub(crate) fn value_type(&self) -> ValueType {
        value_type_of(&self.base)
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

    /// The SQL that reads it as an attribute of this type, if it can be one.
    pub(super) fn read_as(&self, wanted: &ValueType) -> Option<String> {
        let name = quoted(&self.name);
        Some(match (wanted, self.value_type()) {
            (ValueType::String | ValueType::Enum(_), _) => self.read_as_text(),
            (ValueType::List(_), ValueType::List(_)) => format!("to_json({name})::text"),
            (ValueType::Float, ValueType::Int | ValueType::Float | ValueType::Decimal) => {
                format!("{name}::float8")
            }
            (ValueType::Decimal, ValueType::Int) => format!("{name}::numeric"),
            (ValueType::DateTime, ValueType::Date | ValueType::DateTime) => {
                format!("{name}::timestamptz")
            }
            (_, own) if own == *wanted => name,
            _ => return None,
        })
    }

    /// Under a collation of its own, different texts might be equal.
    fn read_as_text(&self) -> String {
        let mut sql = quoted(&self.name);
        if self.base != "text" {
            sql += "::text";
        }
        if self.has_collation {
            sql += " COLLATE \"default\"";
        }
        sql
    }

    pub(super) fn as_key(&self) -> Key {
        let class = match &*self.base {
            "int2" | "int4" | "int8" => Class::Int,
            "uuid" | "date" | "numeric" | "citext" => Class::Other(self.written.clone()),
            // SQL's name for it would mean one character.
            "bpchar" => Class::Other(self.base.clone()),
            _ => return Key::text(self.read_as_text()),
        };
        Key {
            sql: quoted(&self.name),
            class,
        }
    }
}
