//! A `SELECT` that is being built, and what each variable is in it.
//!
//! Operators add to its `FROM` and its `WHERE`. One that cannot, such as `LIMIT` or an aggregation,
//! closes it, and a new one goes on from that as a subquery. The columns of every `SELECT` are
//! named `c0`, `c1` and so on.

use std::collections::{BTreeMap, BTreeSet};

use pleach_schema::{TypeSet, ValueType};

use super::tables::Key;
use super::values::may_not_fit;
use crate::ir::Var;

/// The bits of an `Int`, and so the bound on one of which nothing more is known.
pub(super) const INT_BITS: u32 = 64;

/// The SQL type in which a value is computed. A list has none.
pub(super) fn sql_type(value_type: &ValueType) -> Option<&'static str> {
    Some(match value_type {
        ValueType::Bool => "bool",
        ValueType::Int => "int8",
        ValueType::Float => "float8",
        ValueType::Decimal => "numeric",
        ValueType::String | ValueType::Enum(_) => "text",
        ValueType::Date => "date",
        ValueType::DateTime => "timestamptz",
        _ => return None,
    })
}

/// A node or an edge, as SQL.
#[derive(Clone)]
pub(super) struct Element {
    pub(super) types: TypeSet,
    /// The number of its type.
    pub(super) tag: String,
    /// It is null if the element is.
    pub(super) key: Key,
    /// The name of its row, where that is in scope.
    pub(super) row: Option<String>,
}

/// Anything else, as SQL.
#[derive(Clone)]
pub(super) struct Scalar {
    pub(super) sql: String,
    pub(super) ty: ValueType,
    /// An integer fits this many bits, with its sign. That shows when arithmetic cannot overflow.
    pub(super) bits: u32,
    /// A list is an array, or else the text of its JSON.
    pub(super) is_array: bool,
    pub(super) origin: Option<Box<Origin>>,
}

/// The attribute that a value simply is.
#[derive(Clone)]
pub(super) struct Origin {
    pub(super) element: Element,
    pub(super) attribute: String,
}

impl Scalar {
    pub(super) fn new(sql: String, ty: ValueType) -> Self {
        Self {
            sql,
            ty,
            bits: INT_BITS,
            is_array: false,
            origin: None,
        }
    }

    /// The same value, which SQL then orders as the engine does.
    pub(super) fn sortable(mut self) -> Option<Self> {
        match self.ty {
            // The engine sorts text by its bytes.
            ValueType::String => self.sql += " COLLATE \"C\"",
            // It sorts these by their positions, and SQL only has their names.
            ValueType::Enum(_) => return None,
            _ => {}
        }
        Some(self)
    }
}

#[derive(Clone)]
pub(super) enum Sql {
    Scalar(Scalar),
    Element(Element),
}

impl Sql {
    pub(super) fn scalar(sql: String, ty: ValueType) -> Self {
        Sql::Scalar(Scalar::new(sql, ty))
    }

    pub(super) fn int(sql: String, bits: u32) -> Self {
        Sql::Scalar(Scalar {
            bits,
            ..Scalar::new(sql, ValueType::Int)
        })
    }

    /// A condition, which it puts in parentheses.
    pub(super) fn truth(sql: String) -> Self {
        Self::scalar(format!("({sql})"), ValueType::Bool)
    }

    pub(super) fn array(sql: String, ty: ValueType) -> Self {
        Sql::Scalar(Scalar {
            is_array: true,
            ..Scalar::new(sql, ty)
        })
    }

    /// The same value as one of a group, which no longer belongs to any one row.
    pub(super) fn without_origin(&self) -> Self {
        let mut value = self.clone();
        if let Sql::Scalar(scalar) = &mut value {
            scalar.origin = None;
        }
        value
    }

    /// Whether SQL takes the same values for equal as `DISTINCT` does.
    pub(super) fn can_be_grouped(&self) -> bool {
        !matches!(
            self,
            Sql::Scalar(Scalar {
                ty: ValueType::List(_),
                ..
            })
        )
    }
}

/// The columns of a subquery, by which values get out of it.
pub(super) struct Projection {
    /// The name of the subquery.
    pub(super) name: String,
    pub(super) columns: Vec<String>,
}

impl Projection {
    pub(super) fn new(name: String) -> Self {
        Self {
            name,
            columns: Vec::new(),
        }
    }

    /// Adds a column, and returns how it is read from outside.
    pub(super) fn add(&mut self, sql: &str) -> String {
        self.columns.push(sql.to_owned());
        format!("{}.c{}", self.name, self.columns.len() - 1)
    }

    /// Adds the columns of a value, and returns what it is outside.
    pub(super) fn project(&mut self, value: &Sql) -> Sql {
        let mut outside = value.clone();
        match &mut outside {
            Sql::Scalar(scalar) => {
                scalar.sql = self.add(&scalar.sql);
                // Outside, it only serves to name the row of a value that cannot be read.
                scalar.origin.take_if(|_| !may_not_fit(&scalar.ty));
                if let Some(origin) = &mut scalar.origin {
                    self.project_element(&mut origin.element);
                }
            }
            Sql::Element(element) => self.project_element(element),
        }
        outside
    }

    fn project_element(&mut self, element: &mut Element) {
        element.tag = self.add(&element.tag);
        element.key.sql = self.add(&element.key.sql);
        element.row = None;
    }
}

#[derive(Clone)]
pub(super) struct SortKey {
    pub(super) sql: String,
    pub(super) descends: bool,
}

impl SortKey {
    /// What follows it in an `ORDER BY`.
    pub(super) fn direction(&self) -> &'static str {
        if self.descends { " DESC" } else { "" }
    }
}

#[derive(Clone, Default)]
pub(super) struct Scope {
    pub(super) values: BTreeMap<Var, Sql>,
    /// Those of them that come from outside it.
    outer: BTreeSet<Var>,
    /// Each begins with its kind of `JOIN`.
    pub(super) from: Vec<String>,
    pub(super) conditions: Vec<String>,
    /// Conditions that are always true, and [lock](super::locking) a row.
    pub(super) locks: Vec<String>,
    /// What its joins ensure beside its conditions. No row is locked before it meets these too.
    pub(super) lock_guards: Vec<String>,
    /// The order that its rows are to have. A subquery's order does not outlast it in SQL, so this
    /// is only written where it counts: before a `LIMIT`, and at the very end.
    pub(super) order: Vec<SortKey>,
}

impl Scope {
    /// An empty subquery that can read all of this one's values.
    pub(super) fn nested(&self) -> Self {
        Self {
            values: self.values.clone(),
            outer: self.values.keys().copied().collect(),
            ..Self::default()
        }
    }

    /// The values that do not come from outside it.
    pub(super) fn own_values(&self) -> impl Iterator<Item = (Var, &Sql)> {
        let all = self.values.iter().map(|(&var, value)| (var, value));
        all.filter(|(var, _)| !self.outer.contains(var))
    }

    /// Projects variables by which rows are to be told apart.
    pub(super) fn project_keys(
        &self,
        keys: &[Var],
        projection: &mut Projection,
    ) -> Option<Vec<(Var, Sql)>> {
        let mut projected = Vec::new();
        for &var in keys {
            let value = self.values.get(&var)?;
            if !value.can_be_grouped() {
                return None;
            }
            projected.push((var, projection.project(&value.without_origin())));
        }
        Some(projected)
    }

    /// Its text, on one line.
    pub(super) fn select(&self, columns: &[String]) -> String {
        self.select_with_gap(columns, " ")
    }

    /// Its text, with `gap` before each clause and each join.
    pub(super) fn select_with_gap(&self, columns: &[String], gap: &str) -> String {
        let mut named = Vec::new();
        for (at, column) in columns.iter().enumerate() {
            named.push(format!("{column} AS c{at}"));
        }
        let mut sql = format!("SELECT {}", named.join(", "));

        if let Some((first, others)) = self.from.split_first() {
            match first.strip_prefix("CROSS JOIN ") {
                Some(source) => sql += &format!("{gap}FROM {source}"),
                // An outer join needs one row on its left.
                None => sql += &format!("{gap}FROM (SELECT) one {first}"),
            }
            for join in others {
                sql += &format!("{gap}{join}");
            }
        }
        let conditions = self.conditions_with_locks();
        if !conditions.is_empty() {
            sql += &format!("{gap}WHERE {}", conditions.join(" AND "));
        }
        sql
    }

    /// Goes on from a subquery of itself, with only these of its own values.
    pub(super) fn restart(&mut self, subquery: String, name: &str, kept: Vec<(Var, Sql)>) {
        self.values.retain(|var, _| self.outer.contains(var));
        for (var, value) in kept {
            if !self.outer.contains(&var) {
                self.values.insert(var, value);
            }
        }
        self.from = vec![format!("CROSS JOIN ({subquery}) {name}")];
        self.conditions.clear();
        self.locks.clear();
        self.lock_guards.clear();
        self.order.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restarted_scope_reads_its_former_self_as_a_subquery() {
        let mut scope = Scope::default();
        scope.from.push("CROSS JOIN books b".into());
        scope.conditions.push("b.year > 2000".into());

        let mut projection = Projection::new("s".into());
        let title = projection.add("b.title");
        scope.restart(
            scope.select(&projection.columns),
            &projection.name,
            Vec::new(),
        );
        assert_eq!(
            scope.select(&[title]),
            "SELECT s.c0 AS c0 FROM (SELECT b.title AS c0 FROM books b WHERE b.year > 2000) s"
        );
    }
}
