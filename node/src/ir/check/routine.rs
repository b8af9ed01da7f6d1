//! The three things that are checked whole: named routines, statements, and blocks from peers.

use std::borrow::Cow;
use std::sync::Arc;

use pleach_schema::{HomeId, Kind, TypeSet, Value};

use super::clause::Clauses;
use super::{Checker, settle};
use crate::diagnostic::{Report, Source};
use crate::error::{Code, Error, Result};
use crate::ir::module::declare::{
    PLAIN_TYPES, default_value, refuse_repeats, unknown_value_type, written,
};
use crate::ir::print::MOST_PATTERNS;
use crate::ir::{Body, Expr, Flow, Module, Op, Parameter, Routine, Type, View};
use crate::language::ast::{
    self, ClauseKind, ExprKind, RoutineBody, RoutineDecl, RoutineKind, TypeExpr,
};
use crate::language::{count_tokens, parse_block, parse_statement};
use crate::{limits, memory};

/// Routines that call each other are checked again until what they return has settled.
const MOST_RUNS: usize = 100;

/// Adds the routines to those that are known already.
pub(in crate::ir) fn check_routines(
    view: &View,
    declarations: &[RoutineDecl],
    routines: &mut Vec<Routine>,
    report: &mut Report,
) {
    let first = routines.len();
    refuse_repeats(
        declarations
            .iter()
            .filter(|it| it.kind != RoutineKind::Derived)
            .map(|it| &it.name),
        "a query, rule or program",
        report,
    );
    for declaration in declarations {
        let scratch = &mut Report::new(report.source.clone());
        routines.push(settle(view, &[], scratch, |checker| {
            checker.routine(declaration, false)
        }));
    }
    for run in 1.. {
        let (mut trial, mut changed) = (Report::new(report.source.clone()), None);
        for (at, declaration) in (first..).zip(declarations) {
            let checked = settle(view, routines, &mut trial, |checker| {
                Checker {
                    declared_from: first,
                    ..checker
                }
                .routine(declaration, true)
            });
            let outside = |it: &Routine| {
                (
                    it.writes,
                    it.can_fail,
                    it.columns
                        .iter()
                        .map(|it| it.1.ty.clone())
                        .collect::<Vec<_>>(),
                )
            };
            changed =
                changed.or((outside(&checked) != outside(&routines[at])).then_some(declaration));
            routines[at] = checked;
        }
        if let Some(declaration) = changed.filter(|_| run == MOST_RUNS) {
            trial.error(
                declaration.name.span,
                format!("what this returns depends on more than {MOST_RUNS} calls in a row"),
            );
        }
        if changed.is_none() || run == MOST_RUNS {
            report.absorb(trial);
            break;
        }
    }
    for (at, declaration) in (first..).zip(declarations) {
        if let Some(objection) = crate::ir::analysis::recursion::objection(routines, at) {
            return report.error(declaration.name.span, objection);
        }
    }
}

/// Makes room for the trees and the plan of a text, which take hundreds of times its size.
fn expect_compilation(text: &str) -> Result<()> {
    const BYTES_PER_TOKEN: usize = 512;
    // The parser refuses a longer text, and a shorter one takes too little to count.
    if (limits::HEAVY_BYTES / BYTES_PER_TOKEN..=limits::SOURCE_BYTES).contains(&text.len()) {
        memory::expect(count_tokens(text) * BYTES_PER_TOKEN)?;
    }
    Ok(())
}

/// `arguments` holds each `$name` with its value, and the type that it has when nothing asks for
/// another.
pub(crate) fn check_statement(
    module: &Module,
    text: &str,
    arguments: &[(String, Value, Type)],
) -> Result<Routine> {
    expect_compilation(text)?;
    let mut report = Report::new(Source::new("statement", text));
    let routine = parse_statement(&mut report).map(|mut statement| {
        if let [[only]] = &mut statement
            .parts
            .iter_mut()
            .map(Vec::as_mut_slice)
            .collect::<Vec<_>>()[..]
            && let ClauseKind::Call { yields, .. } = &mut only.kind
        {
            yields.take_if(|listed| listed.is_empty());
        }
        settle(&module.view, &module.routines, &mut report, |checker| {
            let mut checker = Checker {
                arguments: Some(arguments),
                ..checker
            };
            let clauses = checker.whole_statement(&statement);
            checker.finish_routine(
                "",
                Body::Statement(clauses.ops),
                clauses.columns.unwrap_or_default(),
            )
        })
    });
    accept(routine, report, Code::Statement)
}

/// Also returns the module's routines with the block's own patterns after them, if it has any.
pub(crate) fn check_block<'m>(
    module: &'m Module,
    view: &View,
    text: &str,
) -> Result<(Routine, Cow<'m, [Routine]>)> {
    expect_compilation(text)?;
    let (mut report, mut routines) = (
        Report::new(Source::new("block", text)),
        Cow::from(&module.routines),
    );
    let routine = parse_block(&mut report).map(|(patterns, parameters, statement)| {
        match patterns.get(MOST_PATTERNS) {
            Some(excess) => report.error(excess.name.span, "the block declares too many patterns"),
            None if patterns.is_empty() => {}
            None => check_routines(view, &patterns, routines.to_mut(), &mut report),
        }
        settle(view, &routines, &mut report, |checker| {
            let mut checker = Checker {
                declared_from: module.routines.len(),
                ..checker
            };
            checker.declare_parameters(&parameters);
            let clauses = checker.statement(&statement);
            checker.finish_routine(
                "",
                Body::Statement(clauses.ops),
                clauses.columns.unwrap_or_default(),
            )
        })
    });
    // Its messages quote the peer's text, and names from the peer's view.
    let asker = view.asker().unwrap_or_default();
    let routine = accept(routine, report, Code::Interface);
    Ok((
        routine.map_err(|error| error.of_operands().showing_operands_to(asker))?,
        routines,
    ))
}

fn accept(routine: Option<Routine>, report: Report, code: Code) -> Result<Routine> {
    let code = if report.denials == report.errors {
        Code::Permission
    } else {
        code
    };
    routine
        .filter(|_| report.errors == 0)
        .ok_or_else(|| Error::from_diagnostics(code, report.finish()))
}

impl Checker<'_> {
    fn routine(mut self, declaration: &RoutineDecl, with_body: bool) -> Routine {
        self.declare_parameters(&declaration.parameters);
        if let RoutineBody::Signature {
            columns,
            writes,
            can_fail,
        } = &declaration.body
        {
            let columns = columns
                .iter()
                .map(|it| {
                    (
                        it.name.text.clone(),
                        Expr {
                            ty: self.parameter_type(&it.ty),
                            ..Expr::null()
                        },
                    )
                })
                .collect();
            let routine =
                self.finish_routine(&declaration.name.text, Body::Statement(Vec::new()), columns);
            return Routine {
                kind: declaration.kind,
                writes: *writes,
                can_fail: *can_fail,
                ..routine
            };
        }
        let (body, columns) = match (&declaration.body, declaration.kind) {
            (RoutineBody::Program(step), _) if with_body => {
                self.is_program = true;
                self.expect_retypes(declaration.name.span);
                let flow = self.scoped(step);
                self.after_program(&flow, declaration.name.span);
                let columns = self.returned.take().into_iter().flatten();
                (
                    Body::Program(flow),
                    columns
                        .map(|(name, ty)| (name, Expr { ty, ..Expr::null() }))
                        .collect(),
                )
            }
            (RoutineBody::Statement(statement), RoutineKind::Rule) if with_body => {
                self.rule(statement, &declaration.name)
            }
            (RoutineBody::Statement(statement), _) if with_body => {
                self.read_only = Some("a query cannot write; make it a `rule`");
                let clauses = self.statement(statement);
                (
                    Body::Statement(clauses.ops),
                    clauses.columns.unwrap_or_default(),
                )
            }
            (RoutineBody::Pattern(alternatives), _) if with_body => (
                self.alternatives(alternatives, &declaration.name),
                Vec::new(),
            ),
            (RoutineBody::Derived(value), _) if with_body => (self.derivation(value), Vec::new()),
            (RoutineBody::Constraint { search, repair, .. }, _) if with_body => {
                self.read_only = Some("a constraint only reads; write in its `repair`");
                let found = self.statement(search);
                self.read_only = None;
                (
                    Body::Rule(
                        found.ops,
                        repair
                            .as_ref()
                            .map(|repair| self.statement(repair).ops)
                            .unwrap_or_default(),
                    ),
                    Vec::new(),
                )
            }
            (_, RoutineKind::Pattern | RoutineKind::Derived) => {
                (Body::Pattern(Vec::new()), Vec::new())
            }
            (RoutineBody::Broken, _) => {
                (Body::Statement(vec![Op::Filter(Expr::null())]), Vec::new())
            }
            _ => (Body::Program(Flow::nothing()), Vec::new()),
        };
        Routine {
            kind: declaration.kind,
            ..self.finish_routine(&declaration.name.text, body, columns)
        }
    }

    fn rule(
        &mut self,
        statement: &ast::Statement,
        name: &ast::Name,
    ) -> (Body, Vec<(String, Expr)>) {
        let Clauses {
            mut ops,
            columns,
            cut,
        } = self.statement(statement);
        let rewrite = ops.split_off(cut.unwrap_or(ops.len()));
        if cut.is_some() && statement.parts.len() > 1 {
            let help = "find the matches in `CALL { … UNION … }` and write after it, or choose between two rules in a program";
            self.error_with(
                name.span,
                "a rule acts on one match, so it cannot write in the parts of a `UNION`",
                help.to_owned(),
            );
            return (Body::Rule(ops, rewrite), columns.unwrap_or_default());
        }
        let before_cut = || {
            statement.parts[0]
                .iter()
                .take_while(|clause| !writes(&clause.kind))
        };
        if let Some(unwind) = before_cut()
            .find(|clause| matches!(clause.kind, ClauseKind::Unwind(..)))
            .filter(|_| cut.is_some())
        {
            let help =
                "a rule acts on one row; to act on every item, use `FOREACH` or `CALL { … }`";
            self.report
                .warning(unwind.span, "only one item of this list will be used", help);
        }
        let last_reset = ops
            .iter()
            .rposition(|op| matches!(op, Op::Aggregate(keys, _) if keys.is_empty()));
        let always_has_row = !ops[last_reset.unwrap_or(0)..].iter().any(Op::can_drop_rows);
        if always_has_row
            && before_cut().any(|clause| matches!(clause.kind, ClauseKind::Match { .. }))
            && cut.is_some()
        {
            let help = "an optional match or a total always gives a row; add a `WHERE` if the rule should not apply then";
            self.report.warning(
                name.span,
                "this rule always applies, even when it matches nothing",
                help,
            );
        }
        (Body::Rule(ops, rewrite), columns.unwrap_or_default())
    }

    fn whole_statement(&mut self, statement: &ast::Statement) -> Clauses {
        let mut clauses = self.statement(statement);
        for last in statement.parts.iter().filter_map(|part| part.last()) {
            match &last.kind {
                ClauseKind::Call { .. }
                    if statement.parts.len() == 1 && statement.parts[0].len() == 1 =>
                {
                    let mut columns: Vec<_> = self
                        .scope
                        .names
                        .iter()
                        .map(|(name, it)| (name.clone(), it.0))
                        .collect();
                    columns.sort_by_key(|column| column.1);
                    clauses.columns = Some(
                        columns
                            .into_iter()
                            .map(|(name, var)| (name, self.variables.read(var)))
                            .collect(),
                    );
                }
                ClauseKind::Return(_) | ClauseKind::Assert(..) | ClauseKind::Call { .. } => {}
                _ if clauses.cut.is_some() || self.report.errors > 0 => {}
                _ => drop(self.error_with(
                    last.span,
                    "this statement has no effect and no result",
                    "end it with `RETURN`".to_owned(),
                )),
            }
        }
        clauses
    }

    fn finish_routine(self, name: &str, body: Body, columns: Vec<(String, Expr)>) -> Routine {
        let (writes, can_fail) = match &body {
            Body::Statement(ops) => (
                ops.iter().any(Op::writes),
                ops.iter().any(Op::can_drop_rows),
            ),
            Body::Rule(search, rewrite) => (
                rewrite.iter().any(Op::writes),
                search.iter().any(Op::can_drop_rows) || rewrite.iter().any(Op::can_reject),
            ),
            Body::Pattern(_) => (false, true),
            Body::Program(flow) => (flow.writes(), flow.can_fail(&Op::can_drop_rows)),
        };
        Routine {
            name: name.to_owned(),
            kind: RoutineKind::Query,
            origin: None,
            variables: self.variables,
            parameters: self.parameters,
            body,
            columns,
            writes,
            can_fail,
        }
    }

    fn declare_parameters(&mut self, parameters: &[ast::Typed]) {
        for written in parameters {
            let ty = self.parameter_type(&written.ty);
            let default = match (&written.default, ty.value_type()) {
                (None, _) => written.optional.then_some(Value::Null),
                (Some(value), Some(wanted)) => default_value(value, &wanted, self.report),
                (
                    Some(ast::Expr {
                        kind: ExprKind::Null,
                        ..
                    }),
                    None,
                ) => Some(Value::Null),
                (
                    Some(ast::Expr {
                        kind: ExprKind::List,
                        operands,
                        ..
                    }),
                    None,
                ) if operands.is_empty() && matches!(ty, Type::List(_)) => {
                    Some(Value::List(Vec::new()))
                }
                (Some(value), None) => {
                    self.error(value.span, "this parameter can only default to null");
                    None
                }
            };
            let var = self.declare(&written.name, ty.clone());
            self.parameters.push(Parameter {
                name: written.name.text.clone(),
                var,
                ty,
                default,
            });
        }
        self.scope = self.scope.nested();
    }

    fn parameter_type(&mut self, ty: &TypeExpr) -> Type {
        let names = match ty {
            TypeExpr::List(item) => return Type::List(Arc::new(self.parameter_type(item))),
            TypeExpr::Union(names) => names,
        };
        let types: Vec<Type> = names.iter().map(|name| self.named_type(name)).collect();
        if let Some(at) = types
            .iter()
            .position(|ty| names.len() > 1 && !matches!(ty, Type::Element(_) | Type::Null))
        {
            self.error(
                names[at].span(),
                "only node and edge types can form a union",
            );
        }
        types.iter().fold(Type::Null, |all, ty| all.unify(ty))
    }

    fn named_type(&mut self, name: &ast::Qualified) -> Type {
        let (text, view) = (written(name), self.view);
        let foreign = || {
            view.catalog
                .types()
                .filter(|(_, info)| info.home != HomeId::LOCAL)
                .map(|it| it.0)
                .collect::<TypeSet>()
        };
        let plain = PLAIN_TYPES.iter().find(|plain| plain.0 == text);
        match (view.find_type(&text), view.enums.get(&text), plain, &*text) {
            (Some(id), ..) => Type::Element(view.catalog.info(id).subtypes.clone()),
            (_, Some(choices), ..) => Type::Enum(choices.clone()),
            (_, _, Some(plain), _) => Type::from(&plain.1),
            (.., "Node") => Type::Element(view.of_kind(&view.reachable(), Kind::Node)),
            (.., "Edge") => Type::Element(view.of_kind(&view.reachable(), Kind::Edge)),
            (.., "Element") => Type::Element(view.reachable()),
            (.., "Any") => Type::Any,
            (.., "Map") => Type::Map(None),
            (.., "Path") if view.is_interface => Type::Path(Arc::new(
                [Kind::Node, Kind::Edge].map(|kind| view.of_kind(&view.reachable(), kind)),
            )),
            _ if view.is_interface && name.home.is_some() => Type::Element(TypeSet::default()),
            // In a block: any element that lives elsewhere. A dot keeps it apart from the names of
            // types.
            (.., "Any.Reference") if view.asker().is_some() => Type::Element(foreign()),
            _ => {
                unknown_value_type(
                    &text,
                    name.span(),
                    view.types.keys().chain(view.enums.keys()),
                    self.report,
                );
                Type::Null
            }
        }
    }
}

fn writes(clause: &ClauseKind) -> bool {
    use ClauseKind::{Call, Create, Delete, Foreach, Merge, Reshape, Set, Subquery};
    matches!(
        clause,
        Create(_)
            | Reshape(..)
            | Merge { .. }
            | Set(_)
            | Delete { .. }
            | Foreach(..)
            | Subquery { .. }
            | Call { .. }
    )
}
