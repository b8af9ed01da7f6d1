//! Comparisons, `IN` and sort keys as SQL that can use an index.
//!
//! An attribute is often a cast of its column, as a `uuid` is read as text, and no index serves a
//! condition on that. Where the column itself compares as the attribute does, it takes the
//! attribute's place. Otherwise the column gets a second condition, which the first implies.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_schema::{EnumType, ValueType};

use super::fixed::Fixed;
use super::operators::Writer;
use super::scope::{Scalar, Scope, Sql, sql_type};
use super::tables::Column;
use crate::datum::{Comparison, Datum};
use crate::ir::{Expr, Node};

/// A `Float` holds every integer up to this.
const EXACT_IN_FLOAT: u64 = 1 << 53;
const UUID: &str = "^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$";
const LEAST_UUID: &str = "'00000000-0000-0000-0000-000000000000'";
const GREATEST_UUID: &str = "'ffffffff-ffff-ffff-ffff-ffffffffffff'";

/// An `Int` and a `Float` are not, since SQL would round the integer.
fn are_comparable(a: &ValueType, b: &ValueType) -> bool {
    let is_exact = |ty: &ValueType| matches!(ty, ValueType::Int | ValueType::Decimal);
    let have_one_sql_type = sql_type(a).is_some() && sql_type(a) == sql_type(b);
    have_one_sql_type || (is_exact(a) && is_exact(b))
}

fn is_order(comparison: Comparison) -> bool {
    !matches!(comparison, Comparison::Equal | Comparison::Unequal)
}

fn is_plain_text(column: &Column) -> bool {
    matches!(&*column.ty.base, "text" | "varchar")
}

/// Whether the column is equal and ordered just as its values are as this type.
fn compares_alike(column: &Column, ty: &ValueType) -> bool {
    match ty {
        ValueType::DateTime => true,
        ValueType::String => is_plain_text(column) && column.sorts_by_bytes,
        _ => false,
    }
}

/// A text as a value of the column's type, or null if it is none. Nothing if the attribute's own
/// condition can use the index, or if there is no such conversion that never fails.
fn as_value_of(column: &Column, text: &str) -> Option<String> {
    let cast = &column.ty.cast;
    if column.ty.as_enum.is_some() {
        let labels = format!("enum_range(NULL::{cast})");
        return Some(format!(
            "({labels})[array_position({labels}::text[], {text})]"
        ));
    }
    match &*column.ty.base {
        "uuid" => Some(format!("substring({text} FROM '{UUID}')::uuid")),
        "bpchar" | "citext" => Some(format!("{text}::{cast}")),
        "text" | "varchar" if column.collation.is_some() => Some(text.to_owned()),
        _ => None,
    }
}

/// Whether it is known that a cast of this text, or of these, to the column's enum succeeds. The
/// planner can see through such a cast, and so knows how common the label is.
fn are_labels_of(column: &Column, fixed: Option<Fixed>) -> bool {
    let Some(database_enum) = &column.ty.as_enum else {
        return false;
    };
    let is_label = |value: &Datum| {
        let text = value.as_text();
        text.is_some_and(|text| database_enum.labels.iter().any(|it| it == text))
    };
    match fixed {
        Some(Fixed::Value(Datum::List(items))) => items.iter().all(is_label),
        Some(Fixed::Value(value)) => is_label(&value),
        Some(Fixed::Assumed) => true,
        None => false,
    }
}

impl<'a> Writer<'a> {
    /// The column that a value is read from, if its row is in scope and all tables agree on it.
    fn column_behind(&self, value: &Scalar) -> Option<&'a Column> {
        let origin = value.origin.as_ref()?;
        origin.element.row.as_ref()?;
        let mut columns = Vec::new();
        for (_, mapped) in self.tables.of(&origin.element.types) {
            if let Some(attribute) = mapped.attributes.get(&origin.attribute) {
                columns.push(&mapped.relation.columns[attribute.column?]);
            }
        }
        let first = *columns.first()?;
        let is_alike =
            |it: &&Column| it.ty.cast == first.ty.cast && it.collation == first.collation;
        columns.iter().all(is_alike).then_some(first)
    }

    /// Reads that column as its indexes have it.
    fn read_as_indexed(&mut self, value: &Scalar) -> Option<String> {
        let origin = value.origin.as_ref()?;
        let mut by_type = BTreeMap::new();
        for (id, mapped) in self.tables.of(&origin.element.types) {
            if let Some(attribute) = mapped.attributes.get(&origin.attribute) {
                by_type.insert(
                    id,
                    mapped.relation.columns[attribute.column?].as_indexed(""),
                );
            }
        }
        Some(self.extra(&origin.element, by_type).sql)
    }

    /// The column in the place of a value, if the two compare alike.
    pub(super) fn stand_in(&mut self, value: &Scalar) -> Option<String> {
        if !compares_alike(self.column_behind(value)?, &value.ty) {
            return None;
        }
        self.read_as_indexed(value)
    }

    /// An operand of a condition. The planner knows nothing of a value in the parameter rows, so a
    /// fixed one is sent by itself.
    pub(super) fn operand(&mut self, expr: &Expr, scope: &Scope) -> Option<Sql> {
        if !matches!(expr.node, Node::Const(_))
            && let Some(value) = self.precomputed(expr)
        {
            return Some(Sql::Scalar(value));
        }
        self.expr(expr, scope)
    }

    pub(super) fn compare(
        &mut self,
        comparison: Comparison,
        args: &[Expr],
        scope: &Scope,
    ) -> Option<Sql> {
        // `<>` is written as the negation of `=`.
        let is_negated = comparison == Comparison::Unequal;
        let positive = if is_negated {
            Comparison::Equal
        } else {
            comparison
        };

        let sql = match (
            self.operand(&args[0], scope)?,
            self.operand(&args[1], scope)?,
        ) {
            (Sql::Element(a), Sql::Element(b)) if !is_order(comparison) => self.same(&a, &b),
            // An attribute goes to the left.
            (Sql::Scalar(a), Sql::Scalar(b)) if a.origin.is_none() && b.origin.is_some() => {
                self.compare_scalars(positive.mirrored(), &b, a, &args[0])?
            }
            (Sql::Scalar(a), Sql::Scalar(b)) => self.compare_scalars(positive, &a, b, &args[1])?,
            _ => return None,
        };
        Some(Sql::truth(if is_negated {
            format!("NOT ({sql})")
        } else {
            sql
        }))
    }

    /// `written` is the expression of `right`.
    fn compare_scalars(
        &mut self,
        comparison: Comparison,
        left: &Scalar,
        mut right: Scalar,
        written: &Expr,
    ) -> Option<String> {
        let fixed = self.fixed(written);
        if left.ty == ValueType::Float
            && let Some(Fixed::Value(Datum::Int(int))) = &fixed
            && int.unsigned_abs() <= EXACT_IN_FLOAT
        {
            right.ty = ValueType::Float;
            right.sql += "::float8";
        }
        if !are_comparable(&left.ty, &right.ty) {
            return None;
        }
        match (&left.ty, &right.ty) {
            (ValueType::Enum(choices), _) if is_order(comparison) => {
                return self.in_range_of_enum(comparison, left, choices, fixed?);
            }
            (_, ValueType::Enum(_)) if is_order(comparison) => return None,
            _ => {}
        }

        let symbol = comparison.symbol();
        let a = &left.sql;
        let b = &right.sql;
        // A computed text may have a collation of its own, which would override the column's.
        if (fixed.is_some() || !is_order(comparison) || left.ty != ValueType::String)
            && let Some(column) = self.stand_in(left)
        {
            return Some(format!("{column} {symbol} {b}"));
        }
        let mut sql = match left.ty {
            ValueType::String if is_order(comparison) => format!("{a} {symbol} {b} COLLATE \"C\""),
            // In SQL, NaN equals itself and is greater than all else.
            ValueType::Float => format!(
                "{a} {symbol} {b} AND ({a} <> 'NaN' AND {b} <> 'NaN' OR {a} IS NULL OR {b} IS NULL)"
            ),
            _ => format!("{a} {symbol} {b}"),
        };

        if let Some(column) = self.column_behind(left)
            && comparison == Comparison::Equal
            && are_labels_of(column, fixed)
        {
            return Some(format!(
                "{} = {b}::{}",
                self.read_as_indexed(left)?,
                column.ty.cast
            ));
        }
        sql.extend(self.implied(comparison, left, b));
        if right.origin.is_some() {
            sql.extend(self.implied(comparison.mirrored(), &right, a));
        }
        Some(sql)
    }

    /// The second condition, on the column of a value that is compared with a text.
    fn implied(&mut self, comparison: Comparison, value: &Scalar, text: &str) -> Option<String> {
        let column = self.column_behind(value)?;
        let other = as_value_of(column, text)?;
        // UUIDs have the order of their texts. A text that is none sets no bound.
        let bound = match comparison {
            Comparison::Equal => format!("= {other}"),
            _ if column.ty.base != "uuid" => return None,
            Comparison::Less | Comparison::LessOrEqual => {
                format!("<= coalesce({other}, {GREATEST_UUID})")
            }
            _ => format!(">= coalesce({other}, {LEAST_UUID})"),
        };
        Some(format!(" AND {} {bound}", self.read_as_indexed(value)?))
    }

    /// The database may have its labels in another order, or as plain text. So a range becomes the
    /// list of the values in it.
    fn in_range_of_enum(
        &mut self,
        comparison: Comparison,
        value: &Scalar,
        choices: &Arc<EnumType>,
        bound: Fixed,
    ) -> Option<String> {
        let mut names = Vec::new();
        for (position, name) in (0..).zip(&choices.variants) {
            let is_in_range = match &bound {
                Fixed::Value(bound) => {
                    comparison.test(&Datum::Enum(choices.clone(), position), bound)?
                }
                Fixed::Assumed => true,
            };
            if is_in_range {
                names.push(Datum::text(name.as_str()));
            }
        }
        // Null is in no empty list, and yet its comparison is unknown.
        if names.is_empty() {
            return Some(format!("{0} <> {0}", value.sql));
        }
        let names = Datum::list(names).ok()?;
        let list = self.parameter(&names, ValueType::List(Box::new(ValueType::String)))?;
        self.is_in(value, &list, Some(Fixed::Value(names)))
    }

    /// `fixed` is the value of the list.
    pub(super) fn is_in(
        &mut self,
        item: &Scalar,
        list: &Scalar,
        fixed: Option<Fixed>,
    ) -> Option<String> {
        let ValueType::List(item_type) = &list.ty else {
            return None;
        };
        if !list.is_array || !are_comparable(&item.ty, item_type) {
            return None;
        }
        let items = &list.sql;
        if let Some(column) = self.stand_in(item) {
            return Some(format!("{column} = ANY ({items})"));
        }
        let mut sql = format!("{} = ANY ({items})", item.sql);
        let Some(column) = self.column_behind(item) else {
            return Some(sql);
        };
        if are_labels_of(column, fixed) {
            let cast = &column.ty.cast;
            return Some(format!(
                "{} = ANY ({items}::{cast}[])",
                self.read_as_indexed(item)?
            ));
        }
        if let Some(value) = as_value_of(column, "x") {
            let column = self.read_as_indexed(item)?;
            // A null list is unknown, and would unnest as an empty one.
            let values =
                format!("ARRAY(SELECT {value} FROM unnest(coalesce({items}, '{{NULL}}')) x)");
            sql += &format!(" AND {column} = ANY ({values})");
        }
        Some(sql)
    }

    /// What SQL sorts by to get the engine's order of a value.
    pub(super) fn sort_key(&mut self, expr: &Expr, scope: &Scope) -> Option<String> {
        let value = self.plain(expr, scope)?;
        if let Some(column) = self.column_behind(&value) {
            let has_same_order = match (&value.ty, &column.ty.as_enum) {
                (ValueType::Enum(choices), Some(own)) => own.labels == choices.variants,
                (ValueType::String, _) if column.ty.base == "uuid" => true,
                (ty, _) => compares_alike(column, ty),
            };
            if has_same_order {
                return self.read_as_indexed(&value);
            }
        }
        let ValueType::Enum(choices) = &value.ty else {
            return Some(value.sortable()?.sql);
        };
        let names = choices
            .variants
            .iter()
            .map(|name| Datum::text(name.as_str()));
        let names = Datum::list(names.collect()).ok()?;
        let list = self.parameter(&names, ValueType::List(Box::new(ValueType::String)))?;
        Some(format!("array_position({}, {})", list.sql, value.sql))
    }
}
