//! `CASE`. With a subject, each `WHEN` means what `subject = test` would.
//!
//! So a literal or a parameter in the subject takes its type from the test, and the tests of one
//! `CASE` may call for several *readings* of it: `$p` as a `Date` for one, and as a `String` for
//! the next. A subject that is computed is never copied into the result, since it may be random,
//! and copies of nested subjects would grow exponentially.

use std::mem;

use pleach_schema::ValueType;

use super::coerce::conversion_to;
use crate::datum::Function;
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::check::build::{enum_to_text, equal, int, list, searched_case};
use crate::ir::{Expr, Node, Type, enum_of};
use crate::language::ast;

/// A fraction is copied with its digits, so a longer one counts as computed.
const COPIED_DIGITS: usize = 64;

/// The position of the reading that is the subject as it was written.
const AS_WRITTEN: usize = 0;

/// The subject as the tests so far have read it.
struct Subject {
    /// No two have the same type.
    readings: Vec<Expr>,
    /// Each type that it has been adapted to, with the position of the reading that came of it.
    adapted: Vec<(Type, usize)>,
}

impl Subject {
    fn written(&self) -> &Expr {
        &self.readings[AS_WRITTEN]
    }

    fn position(&self, ty: &Type) -> Option<usize> {
        self.readings.iter().position(|reading| reading.ty == *ty)
    }

    /// Returns its position, or that of an earlier reading of the same type.
    fn add(&mut self, reading: Expr) -> usize {
        if let Some(known) = self.position(&reading.ty) {
            return known;
        }
        self.readings.push(reading);
        self.readings.len() - 1
    }
}

struct When {
    /// The position of the subject's reading with which the test is compared.
    reading: usize,
    test: Expr,
    result: Expr,
}

impl Checker<'_> {
    /// An expression whose result is one of its operands. It makes those agree in type.
    pub(super) fn choice(&mut self, node: Node, operands: Vec<Expr>, span: Span) -> Expr {
        let mut choice = Expr::new(node, operands, Type::Null);
        let positions = choice.result_positions();
        let mut results = Vec::new();
        for &at in &positions {
            results.push(mem::replace(&mut choice.args[at], Expr::null()));
        }

        let results = self.harmonize(results, span);
        let mixes_texts = Type::mix_texts(results.iter().map(|result| result.ty.clone()));
        let has_decimal = results.iter().any(|result| result.ty == Type::Decimal);
        for (at, mut result) in positions.into_iter().zip(results) {
            if mixes_texts {
                result = enum_to_text(result);
            }
            if has_decimal && result.ty == Type::Int {
                result = self.conformed(result, ValueType::Decimal, span);
            }
            choice.ty = choice.ty.unify(&result.ty);
            choice.args[at] = result;
        }
        choice
    }

    /// `CASE WHEN condition THEN result … END`.
    pub(super) fn searched_case(&mut self, written: &[ast::Expr]) -> Expr {
        let mut operands = self.exprs(written);
        for at in (0..operands.len() - 1).step_by(2) {
            let condition = mem::replace(&mut operands[at], Expr::null());
            operands[at] = self.fit(condition, &Type::Bool, "a condition", written[at].span);
        }
        self.choice(Node::Case { has_subject: false }, operands, written[0].span)
    }

    /// `CASE subject WHEN test THEN result … END`.
    pub(super) fn case_with_subject(&mut self, written: &[ast::Expr]) -> Expr {
        let mut operands = self.exprs(written);
        let otherwise = operands.remove(operands.len() - 1);
        let mut subject = Subject {
            readings: vec![operands.remove(0)],
            adapted: Vec::new(),
        };
        let mut branches = operands.into_iter().zip(&written[1..]);
        let mut whens = Vec::new();
        while let Some((test, written_test)) = branches.next()
            && let Some((result, _)) = branches.next()
        {
            whens.push(self.when(&mut subject, test, result, written_test.span));
        }

        let mut has_subject = true;
        let mut operands = Vec::new();
        if let Some(reading) = common_reading(&whens) {
            operands.push(subject.readings.swap_remove(reading));
            for when in whens {
                operands.extend([when.test, when.result]);
            }
        } else if is_cheap_to_copy(subject.written()) {
            has_subject = false;
            for when in whens {
                let reading = subject.readings[when.reading].clone();
                operands.extend([equal(reading, when.test), when.result]);
            }
        } else {
            operands = self.by_branch_number(subject, whens);
        }
        operands.push(otherwise);
        self.choice(Node::Case { has_subject }, operands, written[0].span)
    }

    /// Does to the subject and one test what a comparison does to its operands.
    fn when(&mut self, subject: &mut Subject, mut test: Expr, result: Expr, span: Span) -> When {
        let mut reading = AS_WRITTEN;
        let mut must_compare = true;
        if let Some(wanted) = self.deciding_type([subject.written(), &test]) {
            test = self.adapt_operand(test, &wanted, span);
            reading = self.reading_for(subject, &wanted, span);
            must_compare = !may_differ(subject.written(), &wanted);
        }
        match (&subject.readings[reading].ty, &test.ty) {
            (Type::DateTime, Type::Date) => test = self.conformed(test, ValueType::DateTime, span),
            (Type::Date, Type::DateTime) => {
                reading = self.reading_with_time(subject, reading, span)
            }
            _ => {}
        }
        test = self.beside_type_name(subject.written(), test, span);
        let subject_type = &subject.readings[reading].ty;
        if must_compare && !self.require_comparable(subject_type, &test.ty, span) {
            test = Expr::null();
        }
        When {
            reading,
            test,
            result,
        }
    }

    fn reading_with_time(&self, subject: &mut Subject, as_date: usize, span: Span) -> usize {
        if let Some(known) = subject.position(&Type::DateTime) {
            return known;
        }
        let date = subject.readings[as_date].clone();
        subject.add(self.conformed(date, ValueType::DateTime, span))
    }

    /// The position of the reading that a test of this type calls for.
    fn reading_for(&mut self, subject: &mut Subject, wanted: &Type, span: Span) -> usize {
        if let Some((_, known)) = subject.adapted.iter().find(|(ty, _)| ty == wanted) {
            return *known;
        }
        let position = match self.read_subject_as(subject.written(), wanted, span) {
            Some(reading) => subject.add(reading),
            None => AS_WRITTEN,
        };
        subject.adapted.push((wanted.clone(), position));
        position
    }

    /// There is no such reading if the subject must stay as it was written.
    fn read_subject_as(&mut self, subject: &Expr, wanted: &Type, span: Span) -> Option<Expr> {
        let value_type = wanted.value_type()?;
        if subject.args.is_empty() {
            return Some(self.adapt_operand(subject.clone(), wanted, span));
        }
        // Text equals the enum value that it names, and the default in `coalesce(x.name, 'none')`
        // need name none.
        if enum_of(&value_type).is_some() {
            return None;
        }
        // Likewise it need be no date. It then stays text, and equals no date.
        let trial = self.report.trial();
        let report = mem::replace(self.report, trial);
        let reading = self.adapt_operand(subject.clone(), wanted, span);
        let trial = mem::replace(self.report, report);
        (trial.errors == 0).then_some(reading)
    }

    /// The operands, but the last, of a `CASE` that computes its subject once and still leaves the
    /// results where their context can adapt them:
    ///
    /// ```text
    /// CASE reduce(number = null, value IN [subject] | CASE WHEN value = test THEN 0 … END)
    ///   WHEN 0 THEN result …
    /// ```
    fn by_branch_number(&mut self, mut subject: Subject, whens: Vec<When>) -> Vec<Expr> {
        let item = self.variables.add_unnamed(subject.written().ty.clone());
        let mut search = Vec::new();
        let mut operands = Vec::new();
        for (number, when) in (0..).zip(whens) {
            let wanted = &subject.readings[when.reading].ty;
            let value = self.converted(self.variables.read(item), wanted);
            search.extend([equal(value, when.test), int(number)]);
            operands.extend([int(number), when.result]);
        }
        search.push(Expr::null());

        let accumulator = self.variables.add_unnamed(Type::Int);
        let once = list(vec![subject.readings.swap_remove(AS_WRITTEN)]);
        let args = vec![Expr::null(), once, searched_case(search, Type::Int)];
        let number = Expr::new(Node::Reduce { accumulator, item }, args, Type::Int);
        operands.insert(0, number);
        operands
    }

    /// Does to a value at run time what adapting has done to the literals and parameters that it
    /// comes from.
    fn converted(&mut self, value: Expr, wanted: &Type) -> Expr {
        if value.ty == *wanted {
            return value;
        }
        if let Type::List(_) = wanted {
            return self.converted_list(value, wanted);
        }
        match conversion_to(wanted) {
            Some(function) => Expr::call(function, vec![value], wanted.clone()),
            None => value,
        }
    }

    /// `reduce(accumulator = [], item IN items | accumulator + [converted item])`.
    fn converted_list(&mut self, items: Expr, wanted: &Type) -> Expr {
        let accumulator = self.variables.add_unnamed(wanted.clone());
        let item = self.variables.add_unnamed(items.ty.item());
        let converted = self.converted(self.variables.read(item), &wanted.item());
        let both = vec![self.variables.read(accumulator), list(vec![converted])];
        let next = Expr::call(Function::Add, both, wanted.clone());
        let args = vec![list(Vec::new()), items, next];
        Expr::new(Node::Reduce { accumulator, item }, args, wanted.clone())
    }
}

/// The reading that serves all tests, if one does. Null equals nothing, so any will do for it.
fn common_reading(whens: &[When]) -> Option<usize> {
    let mut deciding = whens.iter().filter(|when| when.test.ty != Type::Null);
    let Some(first) = deciding.next() else {
        return Some(AS_WRITTEN);
    };
    let all_agree = deciding.all(|when| when.reading == first.reading);
    all_agree.then_some(first.reading)
}

/// Whether a copy costs next to nothing, and has the same value.
fn is_cheap_to_copy(subject: &Expr) -> bool {
    match &subject.node {
        Node::Const(_) | Node::Var(_) => true,
        Node::Fraction(digits) => digits.len() <= COPIED_DIGITS,
        Node::Read(_) => subject.args[0].as_var().is_some(),
        _ => false,
    }
}

/// Whether a test that cannot equal the subject is no mistake, and merely never matches. The first
/// release took such statements, and what ran must still run.
fn may_differ(subject: &Expr, wanted: &Type) -> bool {
    let is_other_type = wanted.value_type().is_some() && *wanted != subject.ty;
    match subject.node {
        Node::Coalesce => is_other_type,
        Node::List => is_other_type && matches!(wanted, Type::List(_)),
        _ => false,
    }
}
