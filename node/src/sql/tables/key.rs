//! Keys as SQL, and how two of them compare.
//!
//! Two keys of one class compare as they are, so that their indexes serve. Any others compare as
//! text.

/// How keys compare.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Class {
    /// As integers, of whichever size.
    Int,
    /// As this SQL type.
    Other(String),
}

impl Class {
    pub(crate) fn text() -> Self {
        Class::Other("text".into())
    }

    /// The class in which keys of all these can be compared.
    pub(crate) fn common(classes: impl IntoIterator<Item = Class>) -> Self {
        let mut classes = classes.into_iter();
        let first = classes.next().unwrap_or(Class::Int);
        if classes.all(|other| other == first) {
            first
        } else {
            Class::text()
        }
    }

    pub(crate) fn sql_type(&self) -> &str {
        match self {
            Class::Int => "int8",
            Class::Other(name) => name,
        }
    }

    /// Whether it is text in which padding or case does not count. `citext` may be written with its
    /// schema.
    fn is_lenient_text(&self) -> bool {
        self.sql_type() == "bpchar" || self.sql_type().ends_with("citext")
    }
}

#[derive(Clone)]
pub(crate) struct Key {
    pub(crate) sql: String,
    pub(crate) class: Class,
}

impl Key {
    pub(crate) fn text(sql: String) -> Self {
        Self {
            sql,
            class: Class::text(),
        }
    }

    /// Its SQL in the [common](Class::common) class of some keys among which it is.
    pub(crate) fn as_class(&self, common: &Class) -> String {
        if self.class == *common {
            self.sql.clone()
        } else {
            format!("({})::text", self.sql)
        }
    }

    pub(crate) fn equals(&self, other: &Key) -> String {
        let class = Class::common([self.class.clone(), other.class.clone()]);
        format!("{} = {}", self.as_class(&class), other.as_class(&class))
    }

    /// As a foreign key does, it compares as the key to which it refers.
    pub(crate) fn refers_to(&self, key: &Key) -> String {
        let wanted = key.class.sql_type();
        if self.class == Class::Int && wanted == "numeric" {
            return format!("{}::{wanted} = {}", self.sql, key.sql);
        }
        if self.class != key.class && key.class.is_lenient_text() {
            return format!("({})::text::{wanted} = {}", self.sql, key.sql);
        }
        self.equals(key)
    }

    /// A text as a value of its class, or null if it is none; so that an index can find it.
    pub(crate) fn lookup_value(&self, text: &str) -> Option<String> {
        const UUID: &str = "^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$";
        match self.class.sql_type() {
            // A plain cast would fail for a text that is no `uuid`.
            "uuid" => Some(format!("substring({text} FROM '{UUID}')::uuid")),
            name if self.class.is_lenient_text() => Some(format!("{text}::{name}")),
            _ => None,
        }
    }
}
