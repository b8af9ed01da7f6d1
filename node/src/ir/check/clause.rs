//! Statements, and the clauses that only read.

use super::write::assignment::Around;
use super::{Checker, Scope};
use crate::datum::Datum;
use crate::diagnostic::Span;
use crate::interrupt;
use crate::ir::{Apply, Expr, Join, Node, Op, Subquery, Type, Var};
use crate::language::ast::{self, Clause, ClauseKind, Name, SubqueryKind};

/// A checked statement.
#[derive(Default)]
pub(super) struct Clauses {
    pub(super) ops: Vec<Op>,
    /// What it returns, each as a variable; nothing if it has no `RETURN`.
    pub(super) columns: Option<Vec<(String, Expr)>>,
    /// The number of operators before its first writing clause.
    pub(super) cut: Option<usize>,
}

impl Checker<'_> {
    pub(super) fn statement(&mut self, statement: &ast::Statement) -> Clauses {
        if let [only] = &statement.parts[..] {
            return self.clauses(only);
        }
        let mut parts: Vec<Clauses> = statement
            .parts
            .iter()
            .map(|part| self.enclosed(|it| it.clauses(part)))
            .collect();
        let names = |part: &Clauses| {
            part.columns
                .iter()
                .flatten()
                .map(|column| column.0.clone())
                .collect::<Vec<_>>()
        };
        let columns = names(&parts[0]);
        let differs = |part: &Clauses| {
            names(part).len() != columns.len() || !names(part).iter().all(|it| columns.contains(it))
        };
        if let Some(at) = parts.iter().position(differs) {
            let message = format!(
                "every part of a `UNION` must return the same columns: {}",
                columns.join(", ")
            );
            self.error(
                statement.parts[at][statement.parts[at].len() - 1].span,
                message,
            );
            return Clauses {
                columns: Some(Vec::new()),
                ..Clauses::default()
            };
        }
        columns
            .iter()
            .for_each(|name| spell_enum_values(&mut parts, name));
        let value = |part: &Clauses, name: &str| {
            part.columns
                .iter()
                .flatten()
                .find(|column| column.0 == name)
                .map_or_else(Expr::null, |it| it.1.clone())
        };
        let ty = |name: &str| {
            parts
                .iter()
                .fold(Type::Null, |all, part| all.unify(&value(part, name).ty))
        };
        // Enum values beside text become text, so that they group and sort with it.
        let is_text = |name: &str| Type::mix_texts(parts.iter().map(|part| value(part, name).ty));
        let ty = |name: &str| {
            if is_text(name) {
                Type::String
            } else {
                ty(name)
            }
        };
        let value = |part: &Clauses, name: &str| {
            if is_text(name) {
                value(part, name).into_text()
            } else {
                value(part, name)
            }
        };
        let outputs: Vec<Var> = columns
            .iter()
            .map(|name| self.variables.add(name, ty(name)))
            .collect();
        let branch = |part: &Clauses| {
            let results = columns
                .iter()
                .zip(&outputs)
                .map(|(name, &var)| Op::Let(var, value(part, name)));
            part.ops.iter().cloned().chain(results).collect()
        };
        let mut ops = vec![Op::Apply(Apply {
            kind: Join::Inner,
            branches: parts.iter().map(branch).collect(),
            outputs: outputs.clone(),
        })];
        ops.extend(
            (statement.distinct && !outputs.is_empty()).then(|| Op::Distinct(outputs.clone())),
        );
        let columns = columns
            .into_iter()
            .zip(outputs.iter().map(|&var| self.variables.read(var)))
            .collect();
        Clauses {
            ops,
            columns: parts[0].columns.is_some().then_some(columns),
            cut: parts.iter().find_map(|it| it.cut).map(|_| 0),
        }
    }

    pub(super) fn clauses(&mut self, clauses: &[Clause]) -> Clauses {
        let mut all = Clauses::default();
        for clause in clauses {
            if all.columns.is_some() {
                self.error_with(
                    clause.span,
                    "nothing can follow `RETURN`",
                    "to go on, use `WITH`".to_owned(),
                );
                break;
            }
            let first = all.ops.len();
            let repeats = matches!(
                clause.kind,
                ClauseKind::Subquery { .. }
                    | ClauseKind::Foreach(..)
                    | ClauseKind::Reshape(_, _, Some(_))
            )
            .then_some(clause.span);
            repeats
                .into_iter()
                .for_each(|place| self.expect_retypes(place));
            self.clause(clause, &mut all);
            if all.ops[first..].iter().any(Op::writes) {
                self.after_clause(&all.ops[first..], repeats);
                all.cut.get_or_insert(first);
                if let Some(reason) = self.read_only {
                    self.error(clause.span, reason);
                }
            }
        }
        all
    }

    fn clause(&mut self, clause: &Clause, all: &mut Clauses) {
        interrupt::check();
        let ops = &mut all.ops;
        match &clause.kind {
            ClauseKind::Match { optional, pattern } => self.matching(pattern, *optional, ops),
            ClauseKind::Filter(condition) => ops.push(Op::Filter(self.condition(condition))),
            ClauseKind::Let(definitions) => {
                for (name, value) in definitions {
                    let value = self.expr(value);
                    ops.push(Op::Let(self.declare(name, value.ty.clone()), value));
                }
            }
            ClauseKind::Unwind(list, name) => {
                let list = self.expr(list);
                ops.push(Op::Unwind(self.declare(name, list.ty.item()), list));
            }
            ClauseKind::With(projection) => {
                drop(self.projection(projection, false, clause.span, ops))
            }
            ClauseKind::Return(projection) => {
                all.columns = Some(self.projection(projection, true, clause.span, ops))
            }
            ClauseKind::Page(page) => {
                let keys = page
                    .order
                    .iter()
                    .map(|(key, descends)| (self.expr(key), *descends))
                    .collect();
                self.page(keys, page, ops);
            }
            ClauseKind::Assert(condition, message) => {
                let unexplained = format!(
                    "the assertion failed {}",
                    self.report.source.place(condition.span)
                );
                let is_authored = message.is_some();
                let message = match message {
                    Some(message) => self.typed(message, &Type::String, "the message"),
                    None => Expr::constant(Datum::text(unexplained)),
                };
                ops.push(Op::Assert {
                    condition: self.condition(condition),
                    message,
                    is_authored,
                });
            }
            ClauseKind::Subquery {
                optional,
                imports,
                body,
            } => ops.push(self.call_subquery(*optional, imports.as_deref(), body)),
            ClauseKind::Call { .. } => self.call_clause(&clause.kind, ops),
            ClauseKind::Reshape(target, how, map) => {
                self.reshape(target, how, map.as_ref(), clause.span, ops)
            }
            ClauseKind::Foreach(item, list, body) => {
                let list = self.list(list);
                let nested = self.enclosed(|checker| {
                    (checker.shadow(item, list.ty.item()), checker.clauses(body))
                });
                if nested.1.columns.is_some() {
                    self.error(clause.span, "`FOREACH` returns nothing");
                }
                let each = Op::nested(Join::Unit, nested.1.ops, Vec::new());
                ops.push(Op::nested(
                    Join::Unit,
                    vec![Op::Unwind(nested.0, list), each],
                    Vec::new(),
                ));
            }
            ClauseKind::Create(paths) => self.create(paths, ops),
            ClauseKind::Merge {
                path,
                on_create,
                on_match,
            } => self.merge(path, on_create, on_match, ops),
            ClauseKind::Set(items) => {
                let mut around = Around::default();
                let assignments = self.assignments(items, Some(&mut around));
                ops.extend(
                    around
                        .before
                        .into_iter()
                        .chain([Op::Set(assignments)])
                        .chain(around.after),
                );
            }
            ClauseKind::Delete { detach, targets } => {
                ops.push(self.delete(*detach, targets, clause.span))
            }
        }
    }

    fn matching(&mut self, written: &ast::Pattern, optional: bool, ops: &mut Vec<Op>) {
        let before = self.scope.names.clone();
        let matching = self.pattern(written);
        if !optional {
            return ops.extend(matching);
        }
        // The row goes on even if a variable that was bound before lacks the type that the pattern
        // asked of it.
        for change in before.diff(&self.scope.names.clone()) {
            if let imbl::ordmap::DiffItem::Update {
                old: (name, known), ..
            } = change
            {
                self.scope.names.insert(name.clone(), known.clone());
            }
        }
        let is_seen = |var: &Var| {
            self.variables[*var].gathers.is_none() || !self.variables[*var].name.is_empty()
        };
        let outputs = matching
            .iter()
            .flat_map(Op::binds)
            .filter(is_seen)
            .collect();
        ops.push(Op::nested(Join::Optional, matching, outputs));
    }

    /// Makes each column a variable of its own, bound by the nested statement.
    fn outputs(&mut self, nested: &mut Clauses) -> Vec<(String, Var)> {
        let output = |(name, value): (String, Expr)| {
            let var = self.variables.add(&name, value.ty.clone());
            nested.ops.push(Op::Let(var, value));
            (name, var)
        };
        nested
            .columns
            .take()
            .into_iter()
            .flatten()
            .map(output)
            .collect()
    }

    fn call_subquery(
        &mut self,
        optional: bool,
        imports: Option<&[Name]>,
        body: &ast::Statement,
    ) -> Op {
        let mut nested = self.enclosed(|checker| {
            if let Some(imports) = imports {
                let import = |name: &Name| {
                    let value = checker.expr(&ast::Expr::leaf(
                        ast::ExprKind::Variable(name.text.clone()),
                        name.span,
                    ));
                    Some((name.text.clone(), (value.as_var()?, value.ty)))
                };
                checker.scope = Scope {
                    names: imports.iter().filter_map(import).collect(),
                    ..Scope::default()
                }
                .nested();
            }
            checker.statement(body)
        });
        let kind = match nested.columns {
            None => Join::Unit,
            Some(_) if optional => Join::Optional,
            Some(_) => Join::Inner,
        };
        let outputs = self.outputs(&mut nested);
        for (name, var) in &outputs {
            self.bind_result(name, *var, body.span);
        }
        Op::nested(
            kind,
            nested.ops,
            outputs.into_iter().map(|output| output.1).collect(),
        )
    }

    pub(super) fn bind_result(&mut self, name: &str, var: Var, span: Span) {
        if self
            .scope
            .names
            .insert(name.to_owned(), (var, self.variables[var].ty.clone()))
            .is_some()
        {
            self.error_with(
                span,
                format!("`{name}` is already defined"),
                "give the column another name with `AS`".to_owned(),
            );
        }
    }

    pub(super) fn subquery(&mut self, kind: SubqueryKind, body: &ast::Statement) -> Expr {
        let outer = self
            .read_only
            .replace("a statement inside an expression cannot write");
        let mut nested = self.enclosed(|checker| checker.statement(body));
        self.read_only = outer;
        let (subquery, ty) = match (kind, &self.outputs(&mut nested)[..]) {
            (SubqueryKind::Exists, _) => (Subquery::Exists, Type::Bool),
            (SubqueryKind::Count, _) => (Subquery::Count, Type::Int),
            (SubqueryKind::Collect, [(_, var)]) => (
                Subquery::Collect(*var),
                Type::list(self.variables[*var].ty.clone()),
            ),
            (SubqueryKind::Value, [(_, var)]) => {
                (Subquery::Value(*var), self.variables[*var].ty.clone())
            }
            _ => return self.error(body.span, "this must end with a `RETURN` of one column"),
        };
        Expr::new(Node::Subquery(subquery, nested.ops), Vec::new(), ty)
    }
}

/// Where one part of a `UNION` has an enum, the literals of the others that name its values become
/// such.
fn spell_enum_values(parts: &mut [Clauses], name: &str) {
    let mut columns = parts
        .iter()
        .flat_map(|part| part.columns.iter().flatten())
        .filter(|column| column.0 == name);
    let Some(wanted) = columns.find_map(|it| {
        it.1.ty
            .value_type()
            .filter(|_| matches!(it.1.ty, Type::Enum(_)))
    }) else {
        return;
    };
    for Clauses { ops, columns, .. } in parts {
        for (_, column) in columns
            .iter_mut()
            .flatten()
            .filter(|column| column.0 == name)
        {
            let literal = ops.iter().find_map(|op| match op {
                Op::Let(
                    var,
                    Expr {
                        node: Node::Const(text @ Datum::Text(_)),
                        ..
                    },
                ) if column.as_var() == Some(*var) => text.clone().conform(&wanted).ok(),
                _ => None,
            });
            *column = literal.map_or(column.clone(), Expr::constant);
        }
    }
}
