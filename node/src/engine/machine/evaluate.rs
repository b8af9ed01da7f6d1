//! Expressions. They read only this application's graph: whatever is remote has been fetched into
//! registers.

use std::sync::Arc;

use indexmap::IndexMap;
use pleach_schema::ElementId;

use crate::datum::{Datum, Function, GONE, NO_SLOT, Native, Slot};
use crate::engine::instruction::{Expr, Register};
use crate::engine::machine::frame::Registers;
use crate::engine::workspace::Workspace;
use crate::error::{Result, refuse};
use crate::store::{ColumnId, Fact, Ident, KindSet};
use crate::{interrupt, memory};

/// Making a value takes about as long as an instruction for each so many bytes.
const BYTES_PER_STEP: usize = 128;

impl Workspace {
    #[inline]
    pub(crate) fn attribute(&mut self, slot: Slot, column: ColumnId) -> Datum {
        self.note(slot, |it| Fact::Attribute(it, column));
        self.graph.get(slot, column)
    }

    fn native(&mut self, native: &Arc<Native>, arguments: Vec<Datum>) -> Result<Datum> {
        match &**native {
            Native::Function(function) => function.apply(
                self.functions
                    .as_ref()
                    .and_then(|all| all[function.number].as_ref()),
                &arguments,
            ),
            Native::Witness(_) => {
                self.witnessed = Some((native.clone(), arguments));
                Ok(Datum::Bool(true))
            }
        }
    }

    fn identified(&mut self, id: &Datum, kinds: &KindSet) -> Result<Datum> {
        let id = id.as_text().and_then(|text| text.parse::<ElementId>().ok());
        let ident = id.and_then(|id| {
            Some(Ident {
                home: self.graph.layout.catalog.home(id.home())?,
                number: id.number(),
            })
        });
        let slot = ident.map(|ident| self.intern(ident)).transpose()?;
        Ok(slot
            .filter(|&slot| kinds.contains(self.graph.live_kind(slot)))
            .map_or(Datum::Null, Datum::Element))
    }
}

impl Registers {
    #[inline(always)]
    pub(in crate::engine) fn evaluate(&self, expr: &Expr, space: &mut Workspace) -> Result<Datum> {
        match expr {
            Expr::Register(register) => Ok(self.get(*register)),
            Expr::Const(value) => Ok(value.clone()),
            _ if let Some(whole) = self.whole(expr, space) => Ok(Datum::Int(whole)),
            _ => self.compute(expr, space),
        }
    }

    /// Evaluates expressions into the scratch values.
    #[inline]
    pub(in crate::engine) fn gather(
        &mut self,
        exprs: &[Expr],
        space: &mut Workspace,
    ) -> Result<()> {
        for expr in exprs {
            let value = self.evaluate(expr, space)?;
            self.scratch.push(value);
        }
        Ok(())
    }

    #[inline]
    pub(in crate::engine) fn truth(
        &self,
        expr: &Expr,
        space: &mut Workspace,
    ) -> Result<Option<bool>> {
        match expr {
            Expr::Compare(comparison, operands) => match &operands[1] {
                Expr::Const(b) => Ok(comparison.test(&self.evaluate(&operands[0], space)?, b)),
                b => Ok(comparison.test(
                    &self.evaluate(&operands[0], space)?,
                    &self.evaluate(b, space)?,
                )),
            },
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

    fn all(&self, exprs: &[Expr], space: &mut Workspace) -> Result<Vec<Datum>> {
        exprs
            .iter()
            .map(|expr| self.evaluate(expr, space))
            .collect()
    }

    /// `AND` stops at a false operand and `OR` at a true one.
    fn junction(&self, operands: &[Expr], decisive: bool, space: &mut Workspace) -> Result<Datum> {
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

    #[inline(never)]
    fn compute(&self, expr: &Expr, space: &mut Workspace) -> Result<Datum> {
        interrupt::check();
        match expr {
            Expr::Attribute(element, column)
            | Expr::Whole(element, column)
            | Expr::Flag(element, column) => Ok(space.attribute(self.words[*element], *column)),
            Expr::Compare(..) => self.truth(expr, space).map(Datum::from),
            Expr::And(operands) => self.junction(operands, false, space),
            Expr::Or(operands) => self.junction(operands, true, space),
            Expr::Call(function, args, place) => self.call(*function, args, place, space),
            Expr::Case {
                has_subject,
                operands,
            } => self.case(*has_subject, operands, space),
            Expr::Coalesce(operands) => {
                let mut values = operands.iter().map(|operand| self.evaluate(operand, space));
                values
                    .find(|value| !matches!(value, Ok(Datum::Null)))
                    .unwrap_or(Ok(Datum::Null))
            }
            Expr::Conform(value, wanted, place) => self
                .evaluate(value, space)?
                .conform(wanted)
                .map_err(|it| it.of_operands().at(place)),
            Expr::List(items) => Datum::list(self.all(items, space)?),
            Expr::Map(entries) => {
                let entries = entries
                    .iter()
                    .map(|(name, value)| Ok((name.clone(), self.evaluate(value, space)?)));
                Datum::map(entries.collect::<Result<Vec<_>>>()?)
            }
            Expr::Overlay(maps) => overlay(&self.all(&maps[..], space)?),
            Expr::Native(native, args, place) => {
                let arguments = self.all(args, space)?;
                space
                    .native(native, arguments)
                    .map_err(|error| error.at(place))
            }
            Expr::Random => Ok(Datum::Float(space.random())),
            Expr::Now => Ok(space.now.map_or(Datum::Null, Datum::DateTime)),
            Expr::Identified(id, kinds) => {
                let id = self.evaluate(id, space)?;
                space.identified(&id, kinds)
            }
            Expr::AttributeByKind(element, _)
            | Expr::ByKind(element, _)
            | Expr::Properties(element, _)
            | Expr::End(element, _)
            | Expr::Id(element)
            | Expr::Among(element, _)
            | Expr::IsLive(element) => match self.slot(element, space)? {
                NO_SLOT => Ok(Datum::Null),
                slot => about(slot, expr, space),
            },
            Expr::Register(register) => Ok(self.get(*register)),
            Expr::Const(value) => Ok(value.clone()),
        }
    }

    #[inline]
    fn call(
        &self,
        function: Function,
        args: &[Expr],
        place: &str,
        space: &mut Workspace,
    ) -> Result<Datum> {
        let made_before = space.made;
        let result = match args {
            [a] => function.apply(&[self.evaluate(a, space)?]),
            [a, b] => function.apply(&[self.evaluate(a, space)?, self.evaluate(b, space)?]),
            _ => function.apply(&self.all(args, space)?),
        };
        let value = result.map_err(|error| error.of_operands().at(place))?;
        let is_part_of_argument =
            matches!(function, Function::Index | Function::Head | Function::Last);
        let bytes = if is_part_of_argument {
            0
        } else {
            value.bytes() - size_of::<Datum>()
        };
        // What was made for the arguments has been dropped with them.
        space.made = made_before + bytes;
        space.toil += bytes / BYTES_PER_STEP;
        memory::expect(space.made)?;
        Ok(value)
    }

    fn case(&self, has_subject: bool, operands: &[Expr], space: &mut Workspace) -> Result<Datum> {
        let subject = if has_subject {
            self.evaluate(&operands[0], space)?
        } else {
            Datum::Bool(true)
        };
        for branch in operands[usize::from(has_subject)..].chunks_exact(2) {
            interrupt::check();
            if self.evaluate(&branch[0], space)?.equals(&subject) == Some(true) {
                return self.evaluate(&branch[1], space);
            }
        }
        self.evaluate(&operands[operands.len() - 1], space)
    }
}

fn about(slot: Slot, expr: &Expr, space: &mut Workspace) -> Result<Datum> {
    let kind = space.graph.kind(slot);
    Ok(match expr {
        Expr::AttributeByKind(_, columns) => {
            columns[usize::from(kind)].map_or(Datum::Null, |it| space.attribute(slot, it))
        }
        Expr::ByKind(_, table) => table[usize::from(kind)].clone(),
        Expr::Properties(_, columns) => {
            let layout = space.graph.layout.clone();
            let entry = |&column: &ColumnId| {
                (
                    layout.columns[column as usize].name.clone(),
                    space.attribute(slot, column),
                )
            };
            Datum::map(
                columns[usize::from(kind)]
                    .iter()
                    .map(entry)
                    .filter(|entry| !entry.1.is_null()),
            )?
        }
        Expr::End(_, side) if space.graph.layout.info(kind).is_edge => {
            Datum::element(space.graph.edges.ends(slot)[*side as usize])
        }
        Expr::Id(_) if slot != GONE => {
            space.graph.publish(slot);
            Datum::text(space.graph.element_id(slot).to_string())
        }
        Expr::Among(_, kinds) if kinds.contains(kind) => Datum::Element(slot),
        Expr::IsLive(_) => Datum::Bool(!space.graph.is_dead(slot)),
        _ => Datum::Null,
    })
}

fn overlay(maps: &[Datum]) -> Result<Datum> {
    let mut entries: IndexMap<Arc<str>, Datum> = IndexMap::new();
    for map in maps {
        match map {
            Datum::Map(map) => entries.extend(
                map.entries()
                    .map(|(name, value)| (name.into(), value.clone())),
            ),
            Datum::Null => {}
            other => refuse!(Value, "expected a map, and found {}", other.kind()),
        }
    }
    Datum::map(entries)
}
