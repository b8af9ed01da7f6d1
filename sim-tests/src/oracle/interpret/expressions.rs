//! The value of an expression in one row.

use super::{Interpreter, Row, row_of};
use crate::oracle::operators::{apply, operate, sum};
use crate::oracle::syntax::{Expr, Fold, Val};

impl Interpreter<'_> {
    pub(super) fn holds(&self, condition: &Expr, row: &Row) -> bool {
        self.value(condition, row).is_true()
    }

    pub(crate) fn value(&self, expr: &Expr, row: &Row) -> Val {
        match expr {
            Expr::Const(value) | Expr::Bare(value) => value.clone(),
            Expr::Var(name) => row[name].clone(),
            Expr::Attribute(var, name) => self.attribute(&row[var], name),
            Expr::Binary(operator, operands) => self.binary(operator, operands, row),
            Expr::Not(operand) => operate("=", self.value(operand, row), Val::Bool(false)),
            Expr::IsNull(operand) => Val::Bool(self.value(operand, row).is_null()),
            Expr::HasType(var, ty) => match row[var] {
                Val::Element(element) => Val::Bool(self.has_type(element, *ty)),
                _ => Val::Null,
            },
            Expr::TypeName(var) => match row[var] {
                Val::Element(element) => Val::Text(format!("T{}", self.graph.type_of(element))),
                _ => Val::Null,
            },
            Expr::Reflected(var, ty) => {
                let is_instance = |it| self.graph.is_alive(it) && self.has_type(it, *ty);
                Val::Bool(row[var].as_element().is_some_and(is_instance))
            }
            Expr::If(parts) => {
                let [condition, then, otherwise] = &**parts;
                let chosen = if self.holds(condition, row) {
                    then
                } else {
                    otherwise
                };
                self.value(chosen, row)
            }
            Expr::Switch(parts) => {
                let [subject, test, then, otherwise] = &**parts;
                let is_equal = operate("=", self.value(subject, row), self.value(test, row));
                let chosen = if is_equal.is_true() { then } else { otherwise };
                self.value(chosen, row)
            }
            Expr::Coalesce(operands) => match self.value(&operands[0], row) {
                Val::Null => self.value(&operands[1], row),
                first => first,
            },
            Expr::Apply(function, operand) => apply(*function, self.value(operand, row)),
            Expr::Map(entries) => {
                let values = entries.each_ref().map(|entry| self.value(entry, row));
                Val::Map(Box::new(values))
            }
            Expr::Wrapped(operand) => self.value(operand, row),
            Expr::Fold(fold, list) => self.fold(*fold, &row[list]),
            Expr::Holds(call) => Val::Bool(self.call_holds(call, row)),
            Expr::Exists(clauses) => Val::Bool(!self.subquery(clauses, row).is_empty()),
            Expr::Count(clauses) => Val::Int(self.subquery(clauses, row).len() as i64),
            Expr::ForAll(pattern, condition) => {
                let matches = self.matches(pattern, row);
                Val::Bool(matches.iter().all(|row| self.holds(condition, row)))
            }
            Expr::Greatest(pattern, value) => {
                let matches = self.matches(pattern, row);
                let values = matches.iter().map(|row| self.value(value, row));
                values.max().unwrap_or(Val::Null)
            }
            Expr::Aggregate { .. } | Expr::Total(..) => panic!("{expr} is no column"),
        }
    }

    fn has_type(&self, element: usize, ty: usize) -> bool {
        self.schema.is_a(self.graph.type_of(element), ty)
    }

    fn attribute(&self, owner: &Val, name: &str) -> Val {
        let Some(element) = owner.as_element() else {
            return Val::Null;
        };
        if name == "d" {
            let derived = self
                .schema
                .derived
                .as_ref()
                .expect("the schema derives `d`");
            return self.value(derived, &row_of("self", owner.clone()));
        }
        self.graph.attribute(element, name)
    }

    fn binary(&self, operator: &str, [a, b]: &[Expr; 2], row: &Row) -> Val {
        let result = operate(operator, self.value(a, row), self.value(b, row));
        if result.is_too_large() {
            self.budget.give_up();
            return Val::Null;
        }
        result
    }

    fn fold(&self, fold: Fold, list: &Val) -> Val {
        let Val::List(items) = list else {
            return Val::Null;
        };
        let numbers = items.iter().map(|item| self.attribute(item, "n"));
        match fold {
            Fold::Size => Val::Int(items.len() as i64),
            Fold::Sum => sum(Val::Int(0), numbers),
            Fold::CountPositive => {
                let positive = numbers.filter(|number| matches!(number, Val::Int(1..)));
                Val::Int(positive.count() as i64)
            }
        }
    }
}
