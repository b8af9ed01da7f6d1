//! Expressions as SQL. Comparisons and calls have modules of their own.

use pleach_schema::{TypeSet, ValueType};

use super::operators::Writer;
use super::scope::{Element, Origin, Scalar, Scope, Sql, sql_type};
use super::tables::Key;
use crate::datum::Datum;
use crate::ir::{Expr, Node, Read, Subquery, Type};

/// A value that is used twice is written twice, so a chain of them could double at each step.
const LONGEST_EXPRESSION: usize = 64 << 10;

impl Writer<'_> {
    pub(super) fn expr(&mut self, expr: &Expr, scope: &Scope) -> Option<Sql> {
        // SQL reads dates and times in other ways, so none of their functions is translated.
        if matches!(expr.ty, Type::Date | Type::DateTime)
            && expr.as_var().is_none()
            && let Some(value) = self.precomputed(expr)
        {
            return Some(Sql::Scalar(value));
        }
        let args = &expr.args[..];
        let translated = match &expr.node {
            Node::Var(var) => scope.values.get(var)?.clone(),
            Node::Const(value) => self.constant(value, expr.ty.value_type()?)?,
            Node::Fraction(text) => {
                self.constant(&Datum::Float(text.parse().ok()?), ValueType::Float)?
            }
            Node::And => self.junction(" AND ", args, scope)?,
            Node::Or => self.junction(" OR ", args, scope)?,
            Node::Compare(comparison) => self.compare(*comparison, args, scope)?,
            Node::Call(function, _) => self.call(*function, args, scope)?,
            Node::Conform(wanted, _) => self.conform(&args[0], wanted, scope)?,
            Node::Read(read) => self.read(read, expr, scope)?,
            Node::List => self.list(args, expr.ty.value_type()?, scope)?,
            Node::Coalesce => {
                let ty = expr.ty.value_type()?;
                let operands = self.all_of_type(args, &ty, scope)?;
                Sql::scalar(format!("coalesce({})", operands.join(", ")), ty)
            }
            Node::Case { has_subject: false } => self.case(args, expr.ty.value_type()?, scope)?,
            Node::Subquery(Subquery::Exists, ops) => {
                let select = self.subquery(ops, scope)?.select(&[]);
                Sql::truth(format!("EXISTS ({select})"))
            }
            Node::Subquery(Subquery::Count, ops) => {
                let select = self.subquery(ops, scope)?.select(&["count(*)".into()]);
                Sql::scalar(format!("({select})"), ValueType::Int)
            }
            _ => return None,
        };
        match &translated {
            Sql::Scalar(scalar) if scalar.sql.len() > LONGEST_EXPRESSION => None,
            _ => Some(translated),
        }
    }

    pub(super) fn condition(&mut self, expr: &Expr, scope: &Scope) -> Option<String> {
        self.of_type(expr, &ValueType::Bool, scope)
    }

    /// A value that is no element and no list.
    pub(super) fn plain(&mut self, expr: &Expr, scope: &Scope) -> Option<Scalar> {
        match self.expr(expr, scope)? {
            Sql::Scalar(scalar) if sql_type(&scalar.ty).is_some() => Some(scalar),
            _ => None,
        }
    }

    fn of_type(&mut self, expr: &Expr, wanted: &ValueType, scope: &Scope) -> Option<String> {
        let value = self.plain(expr, scope)?;
        if value.ty == *wanted {
            Some(value.sql)
        } else {
            None
        }
    }

    fn all_of_type(
        &mut self,
        exprs: &[Expr],
        wanted: &ValueType,
        scope: &Scope,
    ) -> Option<Vec<String>> {
        exprs
            .iter()
            .map(|it| self.of_type(it, wanted, scope))
            .collect()
    }

    /// An integer stands in the text. Any other value but null becomes a parameter.
    fn constant(&mut self, value: &Datum, ty: ValueType) -> Option<Sql> {
        if let Datum::Int(int) = *value {
            return Some(int_literal(int));
        }
        // A `numeric` has no negative zero.
        let is_zero = value.as_float() == Some(0.0);
        if is_zero && value.to_string().starts_with('-') {
            return None;
        }
        self.parameter(value, ty).map(Sql::Scalar)
    }

    fn junction(&mut self, word: &str, operands: &[Expr], scope: &Scope) -> Option<Sql> {
        if operands.is_empty() {
            return None;
        }
        let operands = self.all_of_type(operands, &ValueType::Bool, scope)?;
        Some(Sql::truth(operands.join(word)))
    }

    fn conform(&mut self, value: &Expr, wanted: &ValueType, scope: &Scope) -> Option<Sql> {
        let Scalar { sql, ty, .. } = self.plain(value, scope)?;
        match (&ty, wanted) {
            _ if ty == *wanted => Some(Sql::scalar(sql, ty)),
            (ValueType::Int, ValueType::Decimal) => {
                Some(Sql::scalar(format!("{sql}::numeric"), ValueType::Decimal))
            }
            _ => None,
        }
    }

    fn list(&mut self, items: &[Expr], ty: ValueType, scope: &Scope) -> Option<Sql> {
        let ValueType::List(item_type) = &ty else {
            return None;
        };
        let items = self.all_of_type(items, item_type, scope)?;
        let item_type @ ("int8" | "text") = sql_type(item_type)? else {
            return None;
        };
        Some(Sql::array(
            format!("ARRAY[{}]::{item_type}[]", items.join(", ")),
            ty,
        ))
    }

    /// The operands are each `WHEN` with its `THEN`, and last the `ELSE`.
    fn case(&mut self, operands: &[Expr], ty: ValueType, scope: &Scope) -> Option<Sql> {
        let (otherwise, branches) = operands.split_last()?;
        let mut sql = String::from("CASE ");
        for branch in branches.chunks_exact(2) {
            let when = self.condition(&branch[0], scope)?;
            let then = self.of_type(&branch[1], &ty, scope)?;
            sql += &format!("WHEN {when} THEN {then} ");
        }
        sql += &format!("ELSE {} END", self.of_type(otherwise, &ty, scope)?);
        Some(Sql::scalar(sql, ty))
    }

    /// `expr` reads something of the element that is its operand.
    fn read(&mut self, read: &Read, expr: &Expr, scope: &Scope) -> Option<Sql> {
        let Sql::Element(element) = self.expr(&expr.args[0], scope)? else {
            return None;
        };
        match read {
            Read::Attribute(name, owners) => {
                self.attribute(&element, name, owners, expr.ty.value_type()?)
            }
            Read::HasType(wanted) => Some(Sql::truth(self.has_type(&element, wanted))),
            Read::Source => self.end(&element, 0).map(Sql::Element),
            Read::Target => self.end(&element, 1).map(Sql::Element),
            _ => None,
        }
    }

    /// `owners` are the types in which the reader may see the attribute.
    fn attribute(
        &mut self,
        element: &Element,
        name: &str,
        owners: &TypeSet,
        ty: ValueType,
    ) -> Option<Sql> {
        if self.attribute_type(&element.types, name)? != ty {
            return None;
        }
        let mut bits = 0;
        let mut is_hidden_in_some = false;
        for (id, mapped) in self.tables.of(&element.types) {
            if let Some(attribute) = mapped.attributes.get(name) {
                bits = bits.max(attribute.bits);
                is_hidden_in_some |= !owners.contains(id);
            }
        }

        let mut sql = self.column(element, name)?;
        let mut origin = Some(Box::new(Origin {
            element: element.clone(),
            attribute: name.to_owned(),
        }));
        if is_hidden_in_some {
            origin = None;
            sql = format!(
                "CASE WHEN {} THEN {sql} END",
                self.has_type(element, owners)
            );
        }
        Some(Sql::Scalar(Scalar {
            bits,
            origin,
            ..Scalar::new(sql, ty)
        }))
    }

    /// The source or the target of an edge. The edge's row does not say which type that has, so it
    /// is looked up.
    fn end(&mut self, edge: &Element, side: usize) -> Option<Element> {
        let mut types = TypeSet::default();
        for (id, _) in self.tables.of(&edge.types) {
            types = types.union(&self.catalog.info(id).ends.get(side)?.types);
        }

        let mut lookup = Scope::default();
        let edge_row = self.join_again(edge, &edge.types, &mut lookup);
        let end_row = self.join(&types, &mut lookup);

        lookup
            .conditions
            .push(self.ends_at(&edge_row, side, &end_row));

        let looked_up = |column: String| format!("({} LIMIT 1)", lookup.select(&[column]));
        Some(Element {
            types,
            tag: looked_up(end_row.tag),
            key: Key {
                sql: looked_up(end_row.key.sql),
                class: end_row.key.class,
            },
            row: None,
        })
    }
}

/// A cast binds more tightly than a sign, so only a small positive number goes without quotes.
fn int_literal(int: i64) -> Sql {
    let magnitude_bits = i64::BITS - int.unsigned_abs().leading_zeros();
    let sql = if (0..=i64::from(i32::MAX)).contains(&int) {
        format!("{int}::int8")
    } else {
        format!("'{int}'::int8")
    };
    Sql::int(sql, magnitude_bits + 1)
}
