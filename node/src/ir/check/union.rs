//! `UNION`: one operator with a branch for each part. Columns go by name, and not by position.

use pleach_schema::ValueType;

use super::Checker;
use super::build::enum_to_text;
use super::clause::CheckedStatement;
use crate::datum::Datum;
use crate::ir::{Apply, Expr, Join, Node, Op, Type, Var};
use crate::language::ast::Statement;

impl Checker<'_> {
    pub(super) fn union(&mut self, statement: &Statement) -> CheckedStatement {
        let mut parts = Vec::new();
        for clauses in &statement.parts {
            parts.push(self.enclosed(|checker| checker.clauses(clauses)));
        }
        let names = parts[0].column_names();
        if let Some(at) = parts.iter().position(|part| !part.has_columns(&names)) {
            let clauses = &statement.parts[at];
            let names = names.join(", ");
            let message = format!("every part of a `UNION` must return the same columns: {names}");
            self.error(clauses[clauses.len() - 1].span, message);
            return CheckedStatement {
                columns: Some(Vec::new()),
                ..CheckedStatement::default()
            };
        }

        for name in &names {
            read_literals_as_enum(&mut parts, name);
        }
        let mut outputs = Vec::new();
        let mut columns = Vec::new();
        for name in names {
            let var = self.union_column(&mut parts, &name);
            outputs.push(var);
            columns.push((name, self.variables.read(var)));
        }

        let mut checked = CheckedStatement::default();
        if parts[0].columns.is_some() {
            checked.columns = Some(columns);
        }
        if parts.iter().any(|part| part.first_write.is_some()) {
            checked.first_write = Some(0);
        }
        checked.ops.push(Op::Apply(Apply {
            kind: Join::Inner,
            branches: parts.into_iter().map(|part| part.ops).collect(),
            outputs: outputs.clone(),
        }));
        if statement.distinct && !outputs.is_empty() {
            checked.ops.push(Op::Distinct(outputs));
        }
        checked
    }

    /// A new variable, which each part then binds to its column of that name.
    fn union_column(&mut self, parts: &mut [CheckedStatement], name: &str) -> Var {
        let mut values: Vec<Expr> = parts.iter().map(|part| part.column(name)).collect();
        // Enum values beside text become text, so that they group and sort with it.
        if Type::mix_texts(values.iter().map(|value| value.ty.clone())) {
            values = values.into_iter().map(enum_to_text).collect();
        }
        let ty = Type::unify_all(values.iter().map(|value| value.ty.clone()));
        let var = self.variables.add(name, ty);
        for (part, value) in parts.iter_mut().zip(values) {
            part.ops.push(Op::Let(var, value));
        }
        var
    }
}

impl CheckedStatement {
    fn column_names(&self) -> Vec<String> {
        let columns = self.columns.iter().flatten();
        columns.map(|(name, _)| name.clone()).collect()
    }

    fn has_columns(&self, names: &[String]) -> bool {
        let own = self.column_names();
        own.len() == names.len() && own.iter().all(|name| names.contains(name))
    }

    /// It can be missing only if another name has been reported for standing twice.
    fn column(&self, name: &str) -> Expr {
        let mut columns = self.columns.iter().flatten();
        match columns.find(|(known, _)| known == name) {
            Some((_, value)) => value.clone(),
            None => Expr::null(),
        }
    }
}

/// Where one part has an enum, the literals of the others that name its values become such.
fn read_literals_as_enum(parts: &mut [CheckedStatement], name: &str) {
    let enum_of_column = |part: &CheckedStatement| match part.column(name).ty {
        Type::Enum(choices) => Some(ValueType::Enum(choices)),
        _ => None,
    };
    let Some(wanted) = parts.iter().find_map(enum_of_column) else {
        return;
    };
    for part in parts {
        for (column_name, value) in part.columns.iter_mut().flatten() {
            if column_name == name
                && let Some(var) = value.as_var()
                && let Some(literal) = text_literal_in(var, &part.ops)
                && let Ok(enum_value) = literal.clone().conform(&wanted)
            {
                *value = Expr::constant(enum_value);
            }
        }
    }
}

/// The text to which one of the operators binds a variable.
fn text_literal_in(var: Var, ops: &[Op]) -> Option<&Datum> {
    for op in ops {
        if let Op::Let(bound, value) = op
            && *bound == var
            && let Node::Const(literal @ Datum::Text(_)) = &value.node
        {
            return Some(literal);
        }
    }
    None
}
