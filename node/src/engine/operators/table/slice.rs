//! `SKIP` and `LIMIT`.
//!
//! They save no rows. The keys of their table hold two counts for each outer row, or just two if
//! there is no outer row: the rows still to skip, and those still to pass.

use crate::datum::Datum;
use crate::engine::Workspace;
use crate::engine::instruction::{Entrance, Slice};
use crate::engine::machine::{Next, Registers};
use crate::error::{Result, refuse};

impl Registers {
    /// It has a second entrance only so that it can stop the search as soon as the last wanted row
    /// has been dealt with, without waiting for one more.
    pub(crate) fn slice(
        &mut self,
        slice: &Slice,
        entrance: Entrance,
        space: &mut Workspace,
    ) -> Result<Next> {
        let outer_row = slice.partition.map_or(0, |partition| self.words[partition]);
        let at = 2 * outer_row as usize;
        if self.tables[slice.table]
            .keys
            .get(at)
            .is_none_or(Datum::is_null)
        {
            self.begin_slice(slice, at, space)?;
        }

        let counts = &mut self.tables[slice.table].keys[at..at + 2];
        let [Datum::Int(to_skip @ 0..), Datum::Int(to_pass @ 0..)] = counts else {
            refuse!(
                Value,
                "`SKIP` and `LIMIT` take a whole number that is not negative"
            )
        };
        // With a partition, other outer rows may still want some.
        if *to_pass == 0 && slice.partition.is_none() {
            return Ok(Next::Go(slice.stop));
        }
        if *to_pass == 0 || entrance.is_again() {
            return Ok(Next::Fail);
        }
        if *to_skip > 0 {
            *to_skip -= 1;
            return Ok(Next::Fail);
        }
        *to_pass -= 1;
        Ok(Next::Succeed)
    }

    fn begin_slice(&mut self, slice: &Slice, at: usize, space: &mut Workspace) -> Result<()> {
        let skip = self.evaluate(&slice.skip, space)?;
        let limit = self.evaluate(&slice.limit, space)?;
        let table = &mut self.tables[slice.table];
        if table.keys.len() < at + 2 {
            table.keys.resize(at + 2, Datum::Null);
        }
        table.keys[at] = skip;
        table.keys[at + 1] = limit;
        // A table without rows would not be emptied by the next `Reset`.
        table.len = 1;
        Ok(())
    }
}
