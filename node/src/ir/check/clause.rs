//! Statements, the clauses that only read, and the statements nested in them.

use imbl::ordmap::DiffItem;

use super::Checker;
use super::build::{subquery, text};
use super::projection::Keyword;
use super::scope::Scope;
use crate::diagnostic::Span;
use crate::interrupt;
use crate::ir::{Expr, Join, Op, Subquery, Type, Var};
use crate::language::ast::{
    self, Clause, ClauseKind, Iteration, Name, Statement, SubqueryCall, SubqueryKind,
};

#[derive(Default)]
pub(super) struct CheckedStatement {
    pub(super) ops: Vec<Op>,
    /// What it returns; nothing if it has no `RETURN`.
    pub(super) columns: Option<Vec<(String, Expr)>>,
    /// The number of operators before its first writing clause, if it has one.
    pub(super) first_write: Option<usize>,
}

impl Checker<'_> {
    pub(super) fn statement(&mut self, statement: &Statement) -> CheckedStatement {
        match &statement.parts[..] {
            [only] => self.clauses(only),
            _ => self.union(statement),
        }
    }

    pub(super) fn clauses(&mut self, clauses: &[Clause]) -> CheckedStatement {
        let mut checked = CheckedStatement::default();
        for clause in clauses {
            if checked.columns.is_some() {
                self.error_with(
                    clause.span,
                    "nothing can follow `RETURN`",
                    "to go on, use `WITH`",
                );
                break;
            }
            if reads_own_writes(clause) {
                self.expect_retypes(clause.span);
            }
            let start = checked.ops.len();
            self.clause(clause, &mut checked);

            let added = &checked.ops[start..];
            if added.iter().any(Op::writes) {
                self.after_writing(clause, added);
                checked.first_write.get_or_insert(start);
            }
        }
        checked
    }

    fn after_writing(&mut self, clause: &Clause, ops: &[Op]) {
        let retypes = self.retypes_in(ops);
        if reads_own_writes(clause) {
            self.remember_retypes(clause.span, &retypes);
        }
        self.widen_scope(&retypes);
        if let Some(reason) = self.read_only {
            self.error(clause.span, reason);
        }
    }

    fn clause(&mut self, clause: &Clause, checked: &mut CheckedStatement) {
        interrupt::check();
        let span = clause.span;
        let ops = &mut checked.ops;
        match &clause.kind {
            ClauseKind::Match {
                optional: false,
                pattern,
            } => ops.extend(self.matching(pattern)),
            ClauseKind::Match {
                optional: true,
                pattern,
            } => ops.push(self.optional_match(pattern)),
            ClauseKind::Filter(condition) => ops.push(Op::Filter(self.condition(condition))),
            ClauseKind::Let(definitions) => {
                for definition in definitions {
                    let value = self.expr(&definition.value);
                    let var = self.declare(&definition.name, value.ty.clone());
                    ops.push(Op::Let(var, value));
                }
            }
            ClauseKind::Unwind(Iteration { item, list }) => {
                let list = self.expr(list);
                let var = self.declare(item, list.ty.item());
                ops.push(Op::Unwind(var, list));
            }
            ClauseKind::With(projection) => {
                self.projection(projection, Keyword::With, span, ops);
            }
            ClauseKind::Return(projection) => {
                checked.columns = Some(self.projection(projection, Keyword::Return, span, ops));
            }
            ClauseKind::Page(page) => self.page_clause(page, ops),
            ClauseKind::Assert { condition, message } => {
                ops.push(self.assertion(condition, message.as_ref()))
            }
            ClauseKind::Subquery(call) => ops.push(self.subquery_call(call)),
            ClauseKind::Call(call) => self.call_clause(call, ops),
            ClauseKind::Foreach(iteration, body) => ops.push(self.foreach(iteration, body, span)),
            ClauseKind::Create(paths) => self.create(paths, ops),
            ClauseKind::Merge(merge) => self.merge(merge, ops),
            ClauseKind::Set(items) => self.set(items, ops),
            ClauseKind::Delete { detach, targets } => ops.push(self.delete(*detach, targets, span)),
            ClauseKind::Reshape(reshape) => self.reshape(reshape, span, ops),
        }
    }

    fn optional_match(&mut self, pattern: &ast::Pattern) -> Op {
        let before = self.scope.names.clone();
        let ops = self.matching(pattern);

        // The row goes on even if a variable that was bound before lacks the type that the pattern
        // asked of it.
        let after = self.scope.names.clone();
        for change in before.diff(&after) {
            if let DiffItem::Update {
                old: (name, binding),
                ..
            } = change
            {
                self.scope.names.insert(name.clone(), binding.clone());
            }
        }

        // Nothing outside can refer to a region's list that has no name.
        let mut outputs: Vec<Var> = ops.iter().flat_map(Op::binds).collect();
        outputs.retain(|&var| {
            let variable = &self.variables[var];
            variable.gathers.is_none() || !variable.name.is_empty()
        });
        Op::nested(Join::Optional, ops, outputs)
    }

    fn assertion(&mut self, condition: &ast::Expr, message: Option<&ast::Expr>) -> Op {
        let is_authored = message.is_some();
        let message = match message {
            Some(message) => self.typed(message, &Type::String, "the message"),
            None => {
                let place = self.report.source.place(condition.span);
                text(&format!("the assertion failed {place}"))
            }
        };
        Op::Assert {
            condition: self.condition(condition),
            message,
            is_authored,
        }
    }

    fn foreach(&mut self, iteration: &Iteration, body: &[Clause], span: Span) -> Op {
        let list = self.list(&iteration.list);
        self.enclosed(|checker| {
            let item = checker.shadow(&iteration.item, list.ty.item());
            let body = checker.clauses(body);
            if body.columns.is_some() {
                checker.error(span, "`FOREACH` returns nothing");
            }
            // The body is nested once more, so that it runs for each item by itself.
            let for_item = Op::nested(Join::Unit, body.ops, Vec::new());
            Op::nested(
                Join::Unit,
                vec![Op::Unwind(item, list), for_item],
                Vec::new(),
            )
        })
    }

    /// `CALL { … }`.
    fn subquery_call(&mut self, call: &SubqueryCall) -> Op {
        let mut body = self.enclosed(|checker| {
            if let Some(imports) = &call.imports {
                checker.scope = checker.imported_scope(imports);
            }
            checker.statement(&call.body)
        });
        let kind = match body.columns {
            None => Join::Unit,
            Some(_) if call.optional => Join::Optional,
            Some(_) => Join::Inner,
        };
        let outputs = self.outputs(&mut body);
        for &var in &outputs {
            let name = self.variables[var].name.clone();
            self.bind_result(&name, var, call.body.span);
        }
        Op::nested(kind, body.ops, outputs)
    }

    fn imported_scope(&mut self, imports: &[Name]) -> Scope {
        let mut scope = Scope::default();
        for name in imports {
            let value = self.variable(&name.text, name.span);
            if let Some(var) = value.as_var() {
                scope.bind(&name.text, var, value.ty);
            }
        }
        scope.fix_all();
        scope
    }

    /// `EXISTS { … }` and the like.
    pub(super) fn subquery(&mut self, kind: SubqueryKind, written: &Statement) -> Expr {
        let outer = self.read_only;
        self.read_only = Some("a statement inside an expression cannot write");
        let mut body = self.enclosed(|checker| checker.statement(written));
        self.read_only = outer;

        let outputs = self.outputs(&mut body);
        match (kind, &outputs[..]) {
            (SubqueryKind::Exists, _) => subquery(Subquery::Exists, body.ops, Type::Bool),
            (SubqueryKind::Count, _) => subquery(Subquery::Count, body.ops, Type::Int),
            (SubqueryKind::Collect, &[var]) => {
                let ty = Type::list(self.variables[var].ty.clone());
                subquery(Subquery::Collect(var), body.ops, ty)
            }
            (SubqueryKind::Value, &[var]) => {
                let ty = self.variables[var].ty.clone();
                subquery(Subquery::Value(var), body.ops, ty)
            }
            _ => self.error(written.span, "this must end with a `RETURN` of one column"),
        }
    }

    /// Makes each column a new variable of that name, which the nested statement binds.
    fn outputs(&mut self, nested: &mut CheckedStatement) -> Vec<Var> {
        let mut outputs = Vec::new();
        for (name, value) in nested.columns.take().into_iter().flatten() {
            let var = self.variables.add(&name, value.ty.clone());
            nested.ops.push(Op::Let(var, value));
            outputs.push(var);
        }
        outputs
    }
}

/// Whether one row of the clause can read what the clause has written for an earlier row.
fn reads_own_writes(clause: &Clause) -> bool {
    match &clause.kind {
        ClauseKind::Subquery(_) | ClauseKind::Foreach(..) => true,
        ClauseKind::Reshape(reshape) => reshape.attributes.is_some(),
        _ => false,
    }
}
