//! Expressions. They read only this application's graph: whatever is remote has been fetched into
//! registers.
//!
//! An expression is evaluated to its end, by recursion, and cannot pause. So it reports the size of
//! what it makes to the workspace, and the machine pays for that after the instruction.

use std::sync::Arc;

use indexmap::IndexMap;
use pleach_schema::ElementId;

use super::frame::Registers;
use crate::datum::{Datum, Function, GONE, NO_SLOT, Native, Slot};
use crate::engine::Workspace;
use crate::engine::instruction::{Expr, Register};
use crate::error::{Result, refuse};
use crate::store::{ColumnId, Ident, KindSet};
use crate::{interrupt, memory};

/// Making a value takes about as long as an instruction for each so many bytes.
const BYTES_PER_STEP: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Junction {
    And,
    Or,
}

impl Registers {
    #[inline(always)]
    pub(crate) fn evaluate(&self, expr: &Expr, space: &mut Workspace) -> Result<Datum> {
        match expr {
            Expr::Register(register) => Ok(self.get(*register)),
            Expr::Const(value) => Ok(value.clone()),
            _ if let Some(int) = self.int(expr, space) => Ok(Datum::Int(int)),
            _ => self.compute(expr, space),
        }
    }

    /// Evaluates expressions into the scratch values.
    #[inline]
    pub(crate) fn gather(&mut self, exprs: &[Expr], space: &mut Workspace) -> Result<()> {
        for expr in exprs {
            let value = self.evaluate(expr, space)?;
            self.scratch.push(value);
        }
        Ok(())
    }

    /// The value of a condition: true, false or unknown.
    #[inline]
    pub(super) fn truth(&self, expr: &Expr, space: &mut Workspace) -> Result<Option<bool>> {
        match expr {
            Expr::Compare(comparison, operands) => {
                let left = self.evaluate(&operands[0], space)?;
                match &operands[1] {
                    // It need not be cloned to be compared.
                    Expr::Const(right) => Ok(comparison.test(&left, right)),
                    right => Ok(comparison.test(&left, &self.evaluate(right, space)?)),
                }
            }
            Expr::Register(Register::Value(at)) => self.values[*at].truth(),
            _ => self.evaluate(expr, space)?.truth(),
        }
    }

    #[inline]
    fn slot(&self, expr: &Expr, space: &mut Workspace) -> Result<Slot> {
        match expr {
            Expr::Register(Register::Word(at)) => Ok(self.words[*at]),
            _ => Ok(self.evaluate(expr, space)?.slot()),
        }
    }

    fn evaluate_all(&self, exprs: &[Expr], space: &mut Workspace) -> Result<Vec<Datum>> {
        exprs
            .iter()
            .map(|expr| self.evaluate(expr, space))
            .collect()
    }

    /// Any expression, the long way.
    #[inline(never)]
    fn compute(&self, expr: &Expr, space: &mut Workspace) -> Result<Datum> {
        interrupt::check();
        match expr {
            Expr::Register(register) => Ok(self.get(*register)),
            Expr::Const(value) => Ok(value.clone()),
            Expr::Attribute(element, column)
            | Expr::IntAttribute(element, column)
            | Expr::Flag(element, column) => Ok(space.attribute(self.words[*element], *column)),
            Expr::AttributeByKind(element, _)
            | Expr::ByKind(element, _)
            | Expr::Properties(element, _)
            | Expr::End(element, _)
            | Expr::Id(element)
            | Expr::Among(element, _)
            | Expr::IsLive(element) => match self.slot(element, space)? {
                NO_SLOT => Ok(Datum::Null),
                slot => about_element(slot, expr, space),
            },
            Expr::Identified(id, kinds) => {
                let id = self.evaluate(id, space)?;
                identified(&id, kinds, space)
            }

            Expr::Compare(..) => self.truth(expr, space).map(Datum::from),
            Expr::And(operands) => self.junction(Junction::And, operands, space),
            Expr::Or(operands) => self.junction(Junction::Or, operands, space),
            Expr::Case {
                has_subject: true,
                operands,
            } => {
                let subject = self.evaluate(&operands[0], space)?;
                self.case(&subject, &operands[1..], space)
            }
            Expr::Case {
                has_subject: false,
                operands,
            } => self.case(&Datum::Bool(true), operands, space),
            Expr::Coalesce(operands) => self.coalesce(operands, space),

            Expr::Call(function, args, place) => self.apply(*function, args, place, space),
            Expr::Conform(value, wanted, place) => {
                let value = self.evaluate(value, space)?;
                value
                    .conform(wanted)
                    .map_err(|it| it.of_operands().at(place))
            }
            Expr::Native(native, args, place) => {
                let arguments = self.evaluate_all(args, space)?;
                call_native(native, arguments, space).map_err(|it| it.at(place))
            }
            Expr::Random => Ok(Datum::Float(space.environment.random())),
            Expr::Now => Ok(space.environment.now.map_or(Datum::Null, Datum::DateTime)),

            Expr::List(items) => Datum::list(self.evaluate_all(items, space)?),
            Expr::Map(entries) => self.map(entries, space),
            Expr::Overlay(maps) => overlay(&self.evaluate_all(&maps[..], space)?),
        }
    }

    /// `AND` stops at a false operand and `OR` at a true one.
    fn junction(
        &self,
        junction: Junction,
        operands: &[Expr],
        space: &mut Workspace,
    ) -> Result<Datum> {
        let decisive = junction == Junction::Or;
        let mut result = Some(!decisive);
        for operand in operands {
            interrupt::check();
            match self.truth(operand, space)? {
                Some(truth) if truth == decisive => return Ok(Datum::Bool(decisive)),
                Some(_) => {}
                None => result = None,
            }
        }
        Ok(result.into())
    }

    /// `branches` are each `WHEN` with its `THEN`, and last the `ELSE`.
    fn case(&self, subject: &Datum, branches: &[Expr], space: &mut Workspace) -> Result<Datum> {
        for branch in branches.chunks_exact(2) {
            interrupt::check();
            let when = self.evaluate(&branch[0], space)?;
            if when.equals(subject) == Some(true) {
                return self.evaluate(&branch[1], space);
            }
        }
        self.evaluate(&branches[branches.len() - 1], space)
    }

    fn coalesce(&self, operands: &[Expr], space: &mut Workspace) -> Result<Datum> {
        for operand in operands {
            let value = self.evaluate(operand, space)?;
            if !value.is_null() {
                return Ok(value);
            }
        }
        Ok(Datum::Null)
    }

    fn map(&self, entries: &[(Arc<str>, Expr)], space: &mut Workspace) -> Result<Datum> {
        let mut values = Vec::with_capacity(entries.len());
        for (name, value) in entries {
            values.push((name.clone(), self.evaluate(value, space)?));
        }
        Datum::map(values)
    }

    #[inline]
    fn apply(
        &self,
        function: Function,
        args: &[Expr],
        place: &str,
        space: &mut Workspace,
    ) -> Result<Datum> {
        let bytes_before = space.unpaid.bytes;
        // One or two arguments need no list on the heap.
        let result = match args {
            [a] => function.apply(&[self.evaluate(a, space)?]),
            [a, b] => function.apply(&[self.evaluate(a, space)?, self.evaluate(b, space)?]),
            _ => function.apply(&self.evaluate_all(args, space)?),
        };
        let value = result.map_err(|error| error.of_operands().at(place))?;

        let is_part_of_argument =
            matches!(function, Function::Index | Function::Head | Function::Last);
        let bytes = if is_part_of_argument {
            0
        } else {
            value.heap_bytes()
        };
        // What was made for the arguments has been dropped with them.
        space.unpaid.bytes = bytes_before + bytes;
        space.unpaid.steps += bytes / BYTES_PER_STEP;
        memory::expect(space.unpaid.bytes)?;
        Ok(value)
    }
}

/// An expression whose only operand has turned out to be this element.
fn about_element(slot: Slot, expr: &Expr, space: &mut Workspace) -> Result<Datum> {
    let kind = space.graph.kind(slot);
    Ok(match expr {
        Expr::AttributeByKind(_, columns) => match columns[usize::from(kind)] {
            Some(column) => space.attribute(slot, column),
            None => Datum::Null,
        },
        Expr::ByKind(_, table) => table[usize::from(kind)].clone(),
        Expr::Properties(_, columns) => properties(slot, &columns[usize::from(kind)], space)?,
        Expr::End(_, side) if space.graph.layout.info(kind).is_edge => {
            Datum::element(space.graph.edges.end(slot, *side))
        }
        Expr::Id(_) if slot != GONE => {
            // Whoever has the id may come back with it.
            space.graph.publish(slot);
            Datum::text(space.graph.element_id(slot).to_string())
        }
        Expr::Among(_, kinds) if kinds.contains(kind) => Datum::Element(slot),
        Expr::IsLive(_) => Datum::Bool(!space.graph.is_dead(slot)),
        _ => Datum::Null,
    })
}

fn properties(slot: Slot, columns: &[ColumnId], space: &mut Workspace) -> Result<Datum> {
    Datum::map(columns.iter().filter_map(|&column| {
        let value = space.attribute(slot, column);
        if value.is_null() {
            return None;
        }
        Some((space.graph.layout.column_info(column).name.clone(), value))
    }))
}

/// The live element with this id, if it has one of the kinds. Anything that is no id gives null.
fn identified(id: &Datum, kinds: &KindSet, space: &mut Workspace) -> Result<Datum> {
    let Some(Ok(id)) = id.as_text().map(str::parse::<ElementId>) else {
        return Ok(Datum::Null);
    };
    let Some(home) = space.graph.layout.catalog.home(id.home()) else {
        return Ok(Datum::Null);
    };
    let slot = space.intern(Ident {
        home,
        number: id.number(),
    })?;
    if kinds.contains(space.graph.live_kind(slot)) {
        Ok(Datum::Element(slot))
    } else {
        Ok(Datum::Null)
    }
}

fn call_native(
    native: &Arc<Native>,
    arguments: Vec<Datum>,
    space: &mut Workspace,
) -> Result<Datum> {
    match &**native {
        Native::Function(function) => {
            let implementation = space.environment.implementation(function.number);
            function.apply(implementation, &arguments)
        }
        // It is the condition of an `Assert`, which holds, and then pauses the machine.
        Native::Witness(_) => {
            space.tracing.witnessed = Some((native.clone(), arguments));
            Ok(Datum::Bool(true))
        }
    }
}

fn overlay(maps: &[Datum]) -> Result<Datum> {
    let mut entries: IndexMap<Arc<str>, Datum> = IndexMap::new();
    for map in maps {
        match map {
            Datum::Map(map) => {
                entries.extend(
                    map.entries()
                        .map(|(name, value)| (name.into(), value.clone())),
                );
            }
            Datum::Null => {}
            other => refuse!(Value, "expected a map, and found {}", other.kind()),
        }
    }
    Datum::map(entries)
}
