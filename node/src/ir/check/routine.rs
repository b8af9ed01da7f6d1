//! The body of each kind of routine. Every method that returns a [`Routine`] uses the checker up.

use super::Checker;
use super::build::null_of;
use super::clause::CheckedStatement;
use crate::ir::{Body, Expr, Flow, Op, Routine, RoutineKind};
use crate::language::ast::{
    self, Clause, ClauseKind, Name, RemoteBlock, RoutineBody, RoutineCall, RoutineDecl, Statement,
    Yields,
};

/// A body, and what it returns.
struct CheckedBody {
    body: Body,
    columns: Vec<(String, Expr)>,
}

impl CheckedBody {
    fn without_columns(body: Body) -> Self {
        Self {
            body,
            columns: Vec::new(),
        }
    }

    fn of_statement(statement: CheckedStatement) -> Self {
        Self {
            body: Body::Statement(statement.ops),
            columns: statement.columns.unwrap_or_default(),
        }
    }
}

impl Checker<'_> {
    /// What stands for a routine until its body has been checked. It has the right parameters.
    pub(super) fn stub(mut self, declaration: &RoutineDecl) -> Routine {
        if let RoutineBody::Signature { .. } | RoutineBody::Broken = declaration.body {
            return self.routine(declaration);
        }
        self.declare_parameters(&declaration.parameters);
        let body = match declaration.kind {
            RoutineKind::Pattern | RoutineKind::Derived => Body::Pattern(Vec::new()),
            _ => Body::Program(Flow::nothing()),
        };
        self.finish(
            &declaration.name.text,
            declaration.kind,
            CheckedBody::without_columns(body),
        )
    }

    pub(super) fn routine(mut self, declaration: &RoutineDecl) -> Routine {
        let RoutineDecl {
            kind,
            name,
            parameters,
            body,
        } = declaration;
        self.declare_parameters(parameters);
        let checked = match body {
            RoutineBody::Statement(statement) if *kind == RoutineKind::Rule => {
                self.rule(statement, name)
            }
            RoutineBody::Statement(statement) => self.query(statement),
            RoutineBody::Program(step) => self.program(step, name),
            RoutineBody::Pattern(alternatives) => {
                CheckedBody::without_columns(self.alternatives(alternatives, name))
            }
            RoutineBody::Derived(value) => CheckedBody::without_columns(self.derivation(value)),
            RoutineBody::Constraint { search, repair, .. } => {
                self.constraint(search, repair.as_ref())
            }
            RoutineBody::Signature { columns, .. } => self.signature(columns),
            RoutineBody::Broken => broken(*kind),
        };
        let routine = self.finish(&name.text, *kind, checked);
        match *body {
            RoutineBody::Signature {
                writes, can_fail, ..
            } => Routine {
                writes,
                can_fail,
                ..routine
            },
            _ => routine,
        }
    }

    pub(super) fn remote_block(mut self, block: &RemoteBlock) -> Routine {
        self.declare_parameters(&block.parameters);
        let checked = self.statement(&block.statement);
        self.finish_statement(checked)
    }

    /// A statement that a client has sent.
    pub(super) fn whole_statement(mut self, statement: &Statement) -> Routine {
        if let [part] = &statement.parts[..]
            && let [only] = &part[..]
            && let ClauseKind::Call(call) = &only.kind
        {
            let checked = self.lone_call(call, only);
            return self.finish_statement(checked);
        }

        let checked = self.statement(statement);
        let mut last_clauses = statement.parts.iter().filter_map(|part| part.last());
        if checked.first_write.is_none()
            && self.report.errors == 0
            && let Some(last) = last_clauses.find(|it| !can_end_reading_statement(it))
        {
            let message = "this statement has no effect and no result";
            self.error_with(last.span, message, "end it with `RETURN`");
        }
        self.finish_statement(checked)
    }

    /// A `CALL` that is the whole statement returns what it yields, and by default yields all.
    fn lone_call(&mut self, call: &RoutineCall, clause: &Clause) -> CheckedStatement {
        let mut call = call.clone();
        if let Yields::Nothing = call.yields {
            call.yields = Yields::All;
        }
        let mut checked = self.clauses(&[Clause {
            kind: ClauseKind::Call(call),
            span: clause.span,
        }]);

        // The variables are numbered in the order of the routine's columns.
        let mut yielded: Vec<_> = self.scope.names.iter().collect();
        yielded.sort_by_key(|(_, binding)| binding.var);
        let mut columns = Vec::new();
        for (name, binding) in yielded {
            columns.push((name.clone(), self.variables.read(binding.var)));
        }
        checked.columns = Some(columns);
        checked
    }

    fn query(&mut self, statement: &Statement) -> CheckedBody {
        self.read_only = Some("a query cannot write; make it a `rule`");
        CheckedBody::of_statement(self.statement(statement))
    }

    /// The clauses before the first that writes find the matches, and the others act on one.
    fn rule(&mut self, statement: &Statement, name: &Name) -> CheckedBody {
        let checked = self.statement(statement);
        let mut search = checked.ops;
        let mut rewrite = Vec::new();
        if let Some(first_write) = checked.first_write {
            rewrite = search.split_off(first_write);
            if let [clauses] = &statement.parts[..] {
                self.warn_about_search(clauses, &search, name);
            } else {
                self.error_with(
                    name.span,
                    "a rule acts on one match, so it cannot write in the parts of a `UNION`",
                    "find the matches in `CALL { … UNION … }` and write after it, \
                     or choose between two rules in a program",
                );
            }
        }
        CheckedBody {
            body: Body::Rule(search, rewrite),
            columns: checked.columns.unwrap_or_default(),
        }
    }

    /// Warns of two searches that are legal in a rule that writes, and seldom meant.
    fn warn_about_search(&mut self, clauses: &[Clause], search: &[Op], name: &Name) {
        let reading: Vec<&Clause> = clauses.iter().take_while(|it| !may_write(it)).collect();
        let is_unwind = |clause: &Clause| matches!(clause.kind, ClauseKind::Unwind(_));
        if let Some(unwind) = reading.iter().find(|it| is_unwind(it)) {
            self.report.warning(
                unwind.span,
                "only one item of this list will be used",
                "a rule acts on one row; to act on every item, use `FOREACH` or `CALL { … }`",
            );
        }

        let is_match = |clause: &Clause| matches!(clause.kind, ClauseKind::Match { .. });
        if reading.into_iter().any(is_match) && always_has_row(search) {
            self.report.warning(
                name.span,
                "this rule always applies, even when it matches nothing",
                "an optional match or a total always gives a row; \
                 add a `WHERE` if the rule should not apply then",
            );
        }
    }

    fn program(&mut self, step: &ast::Step, name: &Name) -> CheckedBody {
        self.is_program = true;
        self.expect_retypes(name.span);
        let flow = self.scoped_step(step);
        self.note_retypes_of_program(&flow, name.span);
        let returned = self.returned.take().into_iter().flatten();
        CheckedBody {
            body: Body::Program(flow),
            columns: returned.map(|(name, ty)| (name, null_of(ty))).collect(),
        }
    }

    /// The repair sees the variables of the search.
    fn constraint(&mut self, search: &Statement, repair: Option<&Statement>) -> CheckedBody {
        self.read_only = Some("a constraint only reads; write in its `repair`");
        let search = self.statement(search).ops;
        self.read_only = None;
        let repair = match repair {
            Some(repair) => self.statement(repair).ops,
            None => Vec::new(),
        };
        CheckedBody::without_columns(Body::Rule(search, repair))
    }

    fn signature(&mut self, written: &[ast::Typed]) -> CheckedBody {
        let mut columns = Vec::new();
        for column in written {
            let ty = self.declared_type(&column.ty);
            columns.push((column.name.text.clone(), null_of(ty)));
        }
        CheckedBody {
            body: Body::Statement(Vec::new()),
            columns,
        }
    }

    fn finish_statement(self, checked: CheckedStatement) -> Routine {
        self.finish("", RoutineKind::Query, CheckedBody::of_statement(checked))
    }

    fn finish(self, name: &str, kind: RoutineKind, checked: CheckedBody) -> Routine {
        Routine {
            name: name.to_owned(),
            kind,
            origin: None,
            variables: self.variables,
            parameters: self.parameters,
            writes: writes(&checked.body),
            can_fail: can_fail(&checked.body),
            body: checked.body,
            columns: checked.columns,
        }
    }
}

/// In place of a body that could not be read. It can fail, so that no loop over it is refused too.
fn broken(kind: RoutineKind) -> CheckedBody {
    CheckedBody::without_columns(match kind {
        RoutineKind::Pattern | RoutineKind::Derived => Body::Pattern(Vec::new()),
        _ => Body::Statement(vec![Op::Filter(Expr::null())]),
    })
}

fn writes(body: &Body) -> bool {
    match body {
        Body::Statement(ops) | Body::Rule(_, ops) => ops.iter().any(Op::writes),
        Body::Pattern(_) => false,
        Body::Program(flow) => flow.writes(),
    }
}

fn can_fail(body: &Body) -> bool {
    match body {
        Body::Statement(ops) => ops.iter().any(Op::can_drop_rows),
        Body::Rule(search, rewrite) => {
            search.iter().any(Op::can_drop_rows) || rewrite.iter().any(Op::can_reject)
        }
        Body::Pattern(_) => true,
        Body::Program(flow) => flow.can_fail(&Op::can_drop_rows),
    }
}

/// An aggregation without keys gives one row, whatever came before it.
fn always_has_row(ops: &[Op]) -> bool {
    let is_total = |op: &Op| matches!(op, Op::Aggregate(keys, _) if keys.is_empty());
    let last_total = ops.iter().rposition(is_total).unwrap_or(0);
    !ops[last_total..].iter().any(Op::can_drop_rows)
}

fn can_end_reading_statement(clause: &Clause) -> bool {
    matches!(
        clause.kind,
        ClauseKind::Return(_) | ClauseKind::Assert { .. } | ClauseKind::Call(_)
    )
}

/// As far as its keyword tells.
fn may_write(clause: &Clause) -> bool {
    matches!(
        clause.kind,
        ClauseKind::Create(_)
            | ClauseKind::Reshape(_)
            | ClauseKind::Merge(_)
            | ClauseKind::Set(_)
            | ClauseKind::Delete { .. }
            | ClauseKind::Foreach(..)
            | ClauseKind::Subquery(_)
            | ClauseKind::Call(_)
    )
}
