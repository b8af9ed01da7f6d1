//! How much of a home's limits the text of a block takes.
//!
//! A home holds a block to the limits on a statement, and a block can be longer and deeper than the
//! statement that it comes from: it spells out types, conversions and abbreviations, and has a
//! clause for each read. So the sender measures. An extent is an upper bound, and the sum of the
//! extents of some operators bounds a block of them all.

use std::ops::Add;
use std::slice;

use pleach_schema::HomeId;

use super::{MOST_PATTERNS, Names, Printer};
use crate::datum::Datum;
use crate::ir::{Expr, Node, Op, Routine, Usage, Variables, View, reachable_from};
use crate::language::is_shallow_block;
use crate::limits;

/// The rest is left for the few names that turn out longer than they were measured.
const MOST_BYTES: usize = limits::SOURCE_BYTES - (32 << 10);
/// One is left for the `RETURN`.
const MOST_CLAUSES: usize = limits::CLAUSES - 1;

/// Up to here an operator is far from every limit, since a level of the core form is at most four
/// levels of brackets and eight of operators in its text.
const SMALL_DEPTH: usize = 10;
const SMALL_PARTS: usize = 500;
/// The bytes of a literal that count as one part.
const PART_BYTES: usize = 64;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent {
    bytes: usize,
    clauses: usize,
    patterns: usize,
    /// It nests too deeply, or a statement inside it has too many clauses.
    is_unreadable: bool,
}

impl Extent {
    /// That of a block of these operators which returns all that they bind.
    pub(crate) fn of(
        ops: &[Op],
        home: HomeId,
        view: &View,
        routines: &[Routine],
        variables: &Variables,
    ) -> Self {
        // The core form can share one long literal among many places, so its text may not even fit
        // into memory.
        let mut literal_bytes = 0;
        for op in ops {
            op.visit_exprs(&mut |expr| literal_bytes += bytes_of_literal(expr));
        }
        if literal_bytes > MOST_BYTES {
            return Self {
                bytes: literal_bytes,
                ..Self::default()
            };
        }

        let printer = Printer {
            catalog: &view.catalog,
            names: Names::Longest(variables),
            routines,
            reader: Some(home),
        };
        let parameters = Usage::of(ops).parameters(variables);
        let mut results = Vec::new();
        for op in ops {
            results.extend(op.binds());
            if let Some(keys) = op.grouping_keys() {
                results.extend(keys);
            }
        }
        let text = printer.block(&parameters, ops, &results);
        let used = reachable_from(routines, ops);
        Self {
            bytes: text.len(),
            clauses: ops.iter().map(clauses).sum(),
            patterns: used.iter().filter(|&&it| routines[it].is_own()).count(),
            is_unreadable: !ops.iter().all(is_small) && !is_shallow_block(&text),
        }
    }

    pub(crate) fn fits(self) -> bool {
        self.bytes <= MOST_BYTES
            && self.clauses <= MOST_CLAUSES
            && self.patterns <= MOST_PATTERNS
            && !self.is_unreadable
    }

    /// Whether the operator can be part of a block. Most are too small to be worth printing for
    /// that.
    pub(crate) fn admits(
        op: &Op,
        home: HomeId,
        view: &View,
        routines: &[Routine],
        variables: &Variables,
    ) -> bool {
        is_small(op) || Self::of(slice::from_ref(op), home, view, routines, variables).fits()
    }
}

impl Add for Extent {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            bytes: self.bytes + other.bytes,
            clauses: self.clauses + other.clauses,
            patterns: self.patterns + other.patterns,
            is_unreadable: self.is_unreadable || other.is_unreadable,
        }
    }
}

/// At worst, each part of a pattern gets a `MATCH` of its own.
fn clauses(op: &Op) -> usize {
    let Op::Match(pattern) = op else { return 1 };
    let calls = pattern.conditions.iter().filter(|it| it.is_named_pattern());
    1 + pattern.elements.len() + pattern.links.len() + pattern.regions.len() + calls.count()
}

fn bytes_of_literal(expr: &Expr) -> usize {
    match &expr.node {
        Node::Const(Datum::Text(text)) => text.len(),
        Node::Const(list @ Datum::List(_)) => list.bytes(),
        Node::Fraction(digits) => digits.len(),
        Node::Map(names) => names.iter().map(|name| name.len()).sum(),
        _ => 0,
    }
}

fn is_small(op: &Op) -> bool {
    Tally::default().add_op(op, 0)
}

/// Counts the parts of an operator. Each method says whether it is still small, so that the count
/// can stop as soon as it is not.
#[derive(Default)]
struct Tally {
    parts: usize,
}

impl Tally {
    fn add(&mut self, parts: usize, depth: usize) -> bool {
        self.parts += parts;
        self.parts <= SMALL_PARTS && depth <= SMALL_DEPTH
    }

    fn add_op(&mut self, op: &Op, depth: usize) -> bool {
        let mut parts = 1 + op.binds().len();
        if let Some(keys) = op.grouping_keys() {
            parts += keys.len();
        }
        if let Some(pattern) = op.pattern() {
            parts += pattern.elements.len() + pattern.links.len();
            // Each pair that must differ is spelled out.
            for group in &pattern.different {
                parts += group.len() * group.len() / 2;
            }
        }
        self.add(parts, depth)
            && op.exprs().iter().all(|it| self.add_expr(it, depth + 1))
            && op.inner().all(|inner| self.add_op(inner, depth + 1))
    }

    fn add_expr(&mut self, expr: &Expr, depth: usize) -> bool {
        // Its declaration may travel along.
        if expr.is_named_pattern() {
            return false;
        }
        self.add(1 + bytes_of_literal(expr) / PART_BYTES, depth)
            && expr
                .nested_ops()
                .iter()
                .all(|op| self.add_op(op, depth + 1))
            && expr.args.iter().all(|arg| self.add_expr(arg, depth + 1))
    }
}
