//! Keys as SQL, and how two of them compare.
//!
//! Two keys of one class compare as they are, so that their indexes serve. Any others compare as
//! text. A key of several columns is the text of their `ROW`, and is taken apart again wherever a
//! row is looked up by it.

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

    pub(super) fn has_collation(&self) -> bool {
        self.sql_type() == "text" || self.is_lenient_text()
    }

    fn is_moment(&self) -> bool {
        matches!(
            self.sql_type(),
            "date" | "timestamp without time zone" | "timestamp with time zone"
        )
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
        if self.class.is_moment() && key.class.is_moment() {
            return format!("{} = {}", self.sql, key.sql);
        }
        self.equals(key)
    }
}

/// Takes the text of a key apart, into a value for each of these columns.
pub(crate) fn parts_of_key(text: &str, columns: &[Key]) -> Vec<String> {
    if let [only] = columns {
        return vec![format!("({text})::{}", only.class.sql_type())];
    }
    let is_never_quoted = |it: &Key| matches!(it.class.sql_type(), "int8" | "uuid" | "numeric");
    let is_plain = columns.iter().all(is_never_quoted);
    let mut parts = Vec::new();
    for (at, column) in columns.iter().enumerate() {
        let field = if is_plain {
            format!(
                "nullif(split_part(btrim({text}, '()'), ',', {}), '')",
                at + 1
            )
        } else {
            quoted_field(text, at)
        };
        parts.push(format!("{field}::{}", column.class.sql_type()));
    }
    parts
}

/// The text of a `ROW` puts an awkward field in quotes, and doubles the quotes and backslashes in
/// it. A null is nothing at all.
fn quoted_field(row: &str, at: usize) -> String {
    const FIELD: &str = r#""(?:[^"]|"")*"|[^,")]*"#;
    let field = format!("substring({row} FROM '^[(](?:(?:{FIELD}),){{{at}}}({FIELD})[,)]')");
    let inside = format!(r#"regexp_replace(nullif({field}, ''), '^"|"$', '', 'g')"#);
    format!(r#"replace(replace({inside}, '""', '"'), E'\\\\', E'\\')"#)
}
