//! Gives the items of a list, or the numbers of a range, one at a time.

use crate::datum::Datum;
use crate::engine::Workspace;
use crate::engine::instruction::{Entrance, Expr, Register, Word};
use crate::engine::machine::{Registers, Simple};
use crate::error::{Result, refuse};

impl Registers {
    /// As in openCypher, null has no items, and any other single value is its own only item.
    #[inline]
    pub(crate) fn unwind(
        &mut self,
        list: &Expr,
        held: usize,
        out: Register,
        cursor: Word,
        entrance: Entrance,
        space: &mut Workspace,
    ) -> Result<bool> {
        if entrance.is_first() {
            self.values[held] = self.evaluate(list, space)?;
            self.words[cursor] = 0;
        }
        let items = match &self.values[held] {
            Datum::List(items) => &items[..],
            Datum::Null => &[],
            single => std::slice::from_ref(single),
        };
        let Some(item) = items.get(self.words[cursor] as usize) else {
            return Ok(false);
        };
        self.put(out, item.clone());
        self.words[cursor] += 1;
        Ok(true)
    }

    /// The held values are the next number, the last, and the step.
    #[inline]
    pub(crate) fn range(
        &mut self,
        bounds: &[Expr],
        held: usize,
        out: Register,
        entrance: Entrance,
        space: &mut Workspace,
    ) -> Result<bool> {
        if entrance.is_first() {
            for (offset, bound) in bounds.iter().enumerate() {
                self.values[held + offset] = self.evaluate(bound, space)?;
            }
        }
        match self.values[held..held + 3] {
            [_, _, Datum::Int(0)] => refuse!(Value, "the step of a range cannot be 0"),
            [Datum::Int(next), Datum::Int(last), Datum::Int(step)] => {
                // A number that would overflow becomes null, which ends the range.
                self.values[held] = next.checked_add(step).map_or(Datum::Null, Datum::Int);
                self.put_simple(out, Simple::Int(next));
                Ok(if step > 0 { next <= last } else { next >= last })
            }
            ref bounds if bounds.iter().any(Datum::is_null) => Ok(false),
            _ => refuse!(Value, "`range` takes whole numbers"),
        }
    }
}
