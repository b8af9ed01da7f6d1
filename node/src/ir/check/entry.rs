//! The three things that are checked whole: named routines, statements, and blocks from peers.

use std::borrow::Cow;

use super::settle::settle;
use super::{Argument, Checker};
use crate::diagnostic::{Report, Source};
use crate::error::{Code, Error, Result};
use crate::ir::analysis::recursion::objection;
use crate::ir::module::refuse_repeats;
use crate::ir::print::MOST_PATTERNS;
use crate::ir::{Module, Routine, RoutineKind, View};
use crate::language::ast::{Name, RemoteBlock, RoutineDecl};
use crate::language::{count_tokens, parse_block, parse_statement};
use crate::{limits, memory};

/// Routines that call each other are checked again until what they return has settled, but at most
/// this often.
const MOST_ROUNDS: usize = 100;

/// About how much memory the trees and the plan of a text take.
const BYTES_PER_TOKEN: usize = 512;

/// Adds the routines to those that are known already.
pub(crate) fn check_routines(
    view: &View,
    declarations: &[RoutineDecl],
    routines: &mut Vec<Routine>,
    report: &mut Report,
) {
    let named = declarations
        .iter()
        .filter(|it| it.kind != RoutineKind::Derived);
    refuse_repeats(named.map(|it| &it.name), "a query, rule or program", report);

    // Any of them may call any other, so all are declared before any body is checked.
    let first = routines.len();
    for declaration in declarations {
        let stub = settle(view, &[], &mut report.trial(), |it| it.stub(declaration));
        routines.push(stub);
    }
    for round in 1..=MOST_ROUNDS {
        let mut trial = report.trial();
        let changed = check_bodies(view, declarations, routines, &mut trial);
        if let Some(name) = changed {
            if round < MOST_ROUNDS {
                continue;
            }
            let message =
                format!("what this returns depends on more than {MOST_ROUNDS} calls in a row");
            trial.error(name.span, message);
        }
        report.absorb(trial);
        break;
    }

    for (number, declaration) in (first..).zip(declarations) {
        if let Some(objection) = objection(routines, number) {
            report.error(declaration.name.span, objection);
            return;
        }
    }
}

/// Replaces the last routines, which are those of the declarations. Returns the name of the first
/// that now looks different to its callers.
fn check_bodies<'d>(
    view: &View,
    declarations: &'d [RoutineDecl],
    routines: &mut [Routine],
    report: &mut Report,
) -> Option<&'d Name> {
    let first = routines.len() - declarations.len();
    let mut changed = None;
    for (number, declaration) in (first..).zip(declarations) {
        let checked = settle(view, routines, report, |mut checker| {
            checker.declared_from = first;
            checker.routine(declaration)
        });
        if changed.is_none() && !look_alike_to_callers(&checked, &routines[number]) {
            changed = Some(&declaration.name);
        }
        routines[number] = checked;
    }
    changed
}

fn look_alike_to_callers(a: &Routine, b: &Routine) -> bool {
    let types_of_a = a.column_types().map(|(_, ty)| ty);
    let types_of_b = b.column_types().map(|(_, ty)| ty);
    a.writes == b.writes && a.can_fail == b.can_fail && types_of_a.eq(types_of_b)
}

/// `arguments` holds each `$name` with its value, and the type that it has when nothing asks for
/// another.
pub(crate) fn check_statement(
    module: &Module,
    text: &str,
    arguments: &[Argument],
) -> Result<Routine> {
    expect_compilation(text)?;
    let mut report = Report::new(Source::new("statement", text));
    let Some(statement) = parse_statement(&mut report) else {
        return Err(refusal(report, Code::Statement));
    };
    let routine = settle(&module.view, &module.routines, &mut report, |checker| {
        let checker = Checker {
            arguments: Some(arguments),
            ..checker
        };
        checker.whole_statement(&statement)
    });
    if report.errors > 0 {
        return Err(refusal(report, Code::Statement));
    }
    Ok(routine)
}

/// Also returns the module's routines with the block's own patterns after them, if it has any.
pub(crate) fn check_block<'m>(
    module: &'m Module,
    view: &View,
    text: &str,
) -> Result<(Routine, Cow<'m, [Routine]>)> {
    expect_compilation(text)?;
    let mut report = Report::new(Source::new("block", text));
    let mut routines = Cow::from(&module.routines);
    if let Some(block) = parse_block(&mut report) {
        add_patterns(&block, view, &mut routines, &mut report);
        let routine = settle(view, &routines, &mut report, |mut checker| {
            checker.declared_from = module.routines.len();
            checker.remote_block(&block)
        });
        if report.errors == 0 {
            return Ok((routine, routines));
        }
    }

    // Its messages quote only the peer's text, and names from the peer's view.
    let error = refusal(report, Code::Interface).of_operands();
    Err(error.showing_operands_to(view.asker().unwrap_or_default()))
}

fn add_patterns(
    block: &RemoteBlock,
    view: &View,
    routines: &mut Cow<[Routine]>,
    report: &mut Report,
) {
    if let Some(excess) = block.patterns.get(MOST_PATTERNS) {
        report.error(excess.name.span, "the block declares too many patterns");
    } else if !block.patterns.is_empty() {
        check_routines(view, &block.patterns, routines.to_mut(), report);
    }
}

/// Makes room for the trees and the plan of a text, which take hundreds of times its size.
fn expect_compilation(text: &str) -> Result<()> {
    // The parser refuses a longer text, and a shorter one takes too little to count.
    let counted_lengths = limits::HEAVY_BYTES / BYTES_PER_TOKEN..=limits::SOURCE_BYTES;
    if counted_lengths.contains(&text.len()) {
        memory::expect(count_tokens(text) * BYTES_PER_TOKEN)?;
    }
    Ok(())
}

/// A text whose only fault is that it lacks rights gets the code for that.
fn refusal(report: Report, code: Code) -> Error {
    let code = if report.denials == report.errors {
        Code::Permission
    } else {
        code
    };
    Error::from_diagnostics(code, report.finish())
}
