//! `CASE`. With a subject, each `WHEN` means what `subject = test` would.
//!
//! So a literal or a parameter in the subject takes its type from the test, and the tests of one
//! `CASE` may call for several *readings* of it: `$p` as a `Date` for one, and as a `String` for
//! the next. A subject that is computed is never copied into the result, since it may be random,
//! and copies of nested subjects would grow exponentially.

use pleach_schema::ValueType;

use crate::datum::{Comparison, Datum, Function};
use crate::diagnostic::{Report, Span};
use crate::ir::check::Checker;
use crate::ir::{Expr, Node, Type, enum_of};
use crate::language::ast;

/// A fraction is copied with its digits, so a longer one counts as computed.
const COPIED_DIGITS: usize = 64;

/// The subject as the tests so far have read it.
struct Subject {
    /// The first is as it was written. No two have the same type.
    readings: Vec<Expr>,
    /// Each type that it has been adapted to, with the position of the reading that came of it.
    adapted: Vec<(Type, usize)>,
}

impl Subject {
    fn written(&self) -> &Expr {
        &self.readings[0]
    }

    fn position(&self, ty: &Type) -> Option<usize> {
        self.readings.iter().position(|reading| reading.ty == *ty)
    }

    fn add(&mut self, reading: Expr) -> usize {
        self.position(&reading.ty).unwrap_or_else(|| {
            self.readings.push(reading);
            self.readings.len() - 1
        })
    }
}

struct When {
    /// The position of the subject's reading with which the test is compared.
    reading: usize,
    test: Expr,
    result: Expr,
}

impl Checker<'_> {
    pub(super) fn case(
        &mut self,
        has_subject: bool,
        mut operands: Vec<Expr>,
        written: &[ast::Expr],
    ) -> Expr {
        let span = written[0].span;
        if !has_subject {
            for at in (0..operands.len() - 1).step_by(2) {
                let test = std::mem::replace(&mut operands[at], Expr::null());
                operands[at] = self.fit(test, &Type::Bool, "a condition", written[at].span);
            }
            return self.choice(Node::Case { has_subject }, operands, span);
        }

        let otherwise = operands.remove(operands.len() - 1);
        let mut subject = Subject {
            readings: vec![operands.remove(0)],
            adapted: Vec::new(),
        };
        let mut operands = operands.into_iter().zip(&written[1..]);
        let mut whens = Vec::new();
        while let (Some((test, written)), Some((result, _))) = (operands.next(), operands.next()) {
            whens.push(self.when(&mut subject, test, result, written.span));
        }

        // Null equals nothing, so any reading will do for it.
        let mut needed = whens
            .iter()
            .filter(|when| when.test.ty != Type::Null)
            .map(|when| when.reading);
        let first = needed.next().unwrap_or(0);
        let has_one_reading = needed.all(|reading| reading == first);
        let is_searched = !has_one_reading && is_plain(subject.written());
        let mut operands = Vec::new();
        if has_one_reading {
            operands.push(subject.readings.swap_remove(first));
            for when in whens {
                operands.extend([when.test, when.result]);
            }
        } else if is_searched {
            for when in whens {
                let reading = subject.readings[when.reading].clone();
                operands.extend([
                    Expr::compare(Comparison::Equal, reading, when.test),
                    when.result,
                ]);
            }
        } else {
            operands = self.by_branch_number(subject, whens);
        }
        operands.push(otherwise);
        self.choice(
            Node::Case {
                has_subject: !is_searched,
            },
            operands,
            span,
        )
    }

    fn when(&mut self, subject: &mut Subject, mut test: Expr, result: Expr, span: Span) -> When {
        let mut reading = 0;
        let mut must_compare = true;
        if let Some(anchor) = self.anchor([subject.written(), &test]) {
            test = self.adapt_to_anchor(test, &anchor, span);
            reading = self.read_subject(subject, &anchor, span);
            must_compare = !may_differ(subject.written(), &anchor);
        }
        match (&subject.readings[reading].ty, &test.ty) {
            (Type::DateTime, Type::Date) => test = self.conformed(test, ValueType::DateTime, span),
            (Type::Date, Type::DateTime) => {
                reading = subject.position(&Type::DateTime).unwrap_or_else(|| {
                    subject.add(self.conformed(
                        subject.readings[reading].clone(),
                        ValueType::DateTime,
                        span,
                    ))
                });
            }
            _ => {}
        }
        let test = self.beside_type_name(subject.written(), test, span);
        if must_compare && !self.check_comparable(&subject.readings[reading].ty, &test.ty, span) {
            return When {
                reading,
                test: Expr::null(),
                result,
            };
        }
        When {
            reading,
            test,
            result,
        }
    }

    /// The position of the reading that a test of this type calls for.
    fn read_subject(&mut self, subject: &mut Subject, anchor: &Type, span: Span) -> usize {
        let Some(value_type) = anchor.value_type() else {
            return 0;
        };
        if let Some((_, position)) = subject.adapted.iter().find(|known| known.0 == *anchor) {
            return *position;
        }
        let position = if subject.written().args.is_empty() {
            let reading = self.adapt_to_anchor(subject.written().clone(), anchor, span);
            subject.add(reading)
        } else if enum_of(&value_type).is_some() {
            // Text equals the enum value that it names, and the default in
            // `coalesce(x.name, 'none')` need name none.
            0
        } else {
            // Likewise it need be no date. It then stays text, and equals no date.
            let trial = Report::new(self.report.source.clone());
            let report = std::mem::replace(self.report, trial);
            let reading = self.adapt_to_anchor(subject.written().clone(), anchor, span);
            let trial = std::mem::replace(self.report, report);
            if trial.errors == 0 {
                subject.add(reading)
            } else {
                0
            }
        };
        subject.adapted.push((anchor.clone(), position));
        position
    }

    /// The operands of `CASE reduce(number = null, value IN [subject] | CASE WHEN value = test THEN
    /// 0 … END) WHEN 0 THEN result …`. The subject is computed once, and the results stay where
    /// their context can adapt them.
    fn by_branch_number(&mut self, mut subject: Subject, whens: Vec<When>) -> Vec<Expr> {
        let item = self.variables.add("", subject.written().ty.clone());
        let mut search = Vec::new();
        let mut operands = Vec::new();
        for (number, when) in (0..).zip(whens) {
            let value = self.converted(
                self.variables.read(item),
                &subject.readings[when.reading].ty,
            );
            search.extend([
                Expr::compare(Comparison::Equal, value, when.test),
                Expr::constant(Datum::Int(number)),
            ]);
            operands.extend([Expr::constant(Datum::Int(number)), when.result]);
        }
        search.push(Expr::null());
        let search = Expr::new(Node::Case { has_subject: false }, search, Type::Int);
        let accumulator = self.variables.add("", Type::Int);
        let args = vec![
            Expr::null(),
            list_of(subject.readings.swap_remove(0)),
            search,
        ];
        operands.insert(
            0,
            Expr::new(Node::Reduce { accumulator, item }, args, Type::Int),
        );
        operands
    }

    /// Does to a value at run time what adapting has done to the literals and parameters that it
    /// comes from.
    fn converted(&mut self, value: Expr, wanted: &Type) -> Expr {
        let function = match wanted {
            _ if value.ty == *wanted => return value,
            Type::Bool => Function::ToBoolean,
            Type::Int => Function::ToInteger,
            Type::Float => Function::ToFloat,
            Type::Decimal => Function::ToDecimal,
            Type::String => Function::ToString,
            Type::Date => Function::ToDate,
            Type::DateTime => Function::ToDateTime,
            Type::List(wanted_item) => {
                let accumulator = self.variables.add("", wanted.clone());
                let item = self.variables.add("", value.ty.item());
                let last = list_of(self.converted(self.variables.read(item), wanted_item));
                let next = Expr::call(
                    Function::Add,
                    vec![self.variables.read(accumulator), last],
                    wanted.clone(),
                );
                let empty = Expr::new(Node::List, Vec::new(), Type::list(Type::Null));
                return Expr::new(
                    Node::Reduce { accumulator, item },
                    vec![empty, value, next],
                    wanted.clone(),
                );
            }
            _ => return value,
        };
        Expr::call(function, vec![value], wanted.clone())
    }
}

fn list_of(item: Expr) -> Expr {
    let ty = Type::list(item.ty.clone());
    Expr::new(Node::List, vec![item], ty)
}

/// Whether a copy costs next to nothing, and has the same value.
fn is_plain(subject: &Expr) -> bool {
    match &subject.node {
        Node::Const(_) | Node::Var(_) => true,
        Node::Fraction(digits) => digits.len() <= COPIED_DIGITS,
        Node::Read(_) => subject.args[0].as_var().is_some(),
        _ => false,
    }
}

/// Whether a test that cannot equal the subject is no mistake, and merely never matches. The first
/// release took such statements, and what ran must still run.
fn may_differ(subject: &Expr, anchor: &Type) -> bool {
    let is_other_type = anchor.value_type().is_some() && *anchor != subject.ty;
    match subject.node {
        Node::Coalesce => is_other_type,
        Node::List => is_other_type && matches!(anchor, Type::List(_)),
        _ => false,
    }
}
