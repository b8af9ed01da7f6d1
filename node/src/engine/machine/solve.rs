//! Solves the goals of a `Solve` instruction, by running their definitions on a machine of their
//! own.
//!
//! The [`Memo`] says which alternative to run next, and for which goals. The *inner* machine runs
//! it, and its rows go back into the memo as tuples, until nothing is left to run. If the inner
//! machine pauses for another home, so does this one, and the instruction is later taken up again.

use super::{Machine, Pause};
use crate::datum::Datum;
use crate::engine::Workspace;
use crate::engine::operators::{GoalId, Memo, Turn};
use crate::error::{Error, Result};
use crate::limits::Threshold;

/// The fuel that setting up a machine is taken to cost.
const SETUP_FUEL: u32 = 50;

/// A `Solve` instruction that is under way.
pub(super) struct Solving {
    /// One for each parameter row of the table.
    goals: Vec<GoalId>,
    turn: Option<Turn>,
    /// While this runs, it has the memo.
    inner: Option<Machine>,
}

impl Machine {
    /// The machine that has paused: this one, or one that solves a pattern for it.
    pub(super) fn innermost(&mut self) -> &mut Machine {
        // The borrow checker does not let one `match` give either `self` or a part of it.
        if self.inner().is_none() {
            return self;
        }
        self.inner().expect("it has just been seen").innermost()
    }

    fn inner(&mut self) -> Option<&mut Machine> {
        self.solving.as_mut()?.inner.as_mut()
    }

    /// Returns nothing once the table has its results.
    pub(super) fn solve(
        &mut self,
        table: usize,
        definition: usize,
        space: &mut Workspace,
    ) -> Result<Option<Pause>> {
        let mut solving = match self.solving.take() {
            Some(solving) => solving,
            None => self.begin_solving(table, definition, space)?,
        };
        if let Some(pause) = self.work_on(&mut solving, definition, space)? {
            self.solving = Some(solving);
            return Ok(Some(pause));
        }

        let limit = self.memory_limit;
        let Some(rows) = self.memo()?.tuples(&solving.goals, limit) else {
            return Err(self.out_of_memory());
        };
        self.state.held_bytes += self.frame.registers.tables[table].set_results(rows);
        Ok(None)
    }

    fn memo(&mut self) -> Result<&mut Memo> {
        let memo = self.frame.registers.memo.as_deref_mut();
        memo.ok_or_else(|| Error::internal("a pattern has no memo"))
    }

    fn begin_solving(
        &mut self,
        table: usize,
        definition: usize,
        space: &Workspace,
    ) -> Result<Box<Solving>> {
        let definitions = &self.frame.procedure.definitions;
        let registers = &mut self.frame.registers;
        // An inner machine has no definitions, and goes on with the memo that it was lent.
        let is_outermost = !definitions.is_empty();
        let is_current = registers
            .memo
            .as_ref()
            .is_some_and(|it| it.holds_for(space.version()));
        if is_outermost && !is_current {
            registers.memo = Some(Memo::new(definitions.clone(), space.version()));
        }

        let rows = registers.tables[table].take_asked();
        let memo = self.memo()?;
        let goals = rows
            .iter()
            .map(|args| memo.goal(definition, args))
            .collect();
        Ok(Box::new(Solving {
            goals,
            turn: None,
            inner: None,
        }))
    }

    /// Returns nothing once the goals are solved.
    fn work_on(
        &mut self,
        solving: &mut Solving,
        definition: usize,
        space: &mut Workspace,
    ) -> Result<Option<Pause>> {
        while self.state.fuel > 0 {
            let Some(inner) = &mut solving.inner else {
                solving.inner = self.next_inner(&mut solving.turn, definition)?;
                if solving.inner.is_none() {
                    return Ok(None);
                }
                continue;
            };

            let pause = inner.run(space)?;
            let spent = (Threshold::Fuel.get() as u32).saturating_sub(inner.state.fuel);
            self.state.fuel = self.state.fuel.saturating_sub(spent + SETUP_FUEL);
            match pause {
                Pause::Rows => inner.memorize_rows()?,
                Pause::Done { .. } => {
                    inner.memorize_rows()?;
                    self.frame.registers.memo = inner.frame.registers.memo.take();
                    solving.inner = None;
                }
                other => return Ok(Some(other)),
            }
        }
        Ok(Some(Pause::Fuel))
    }

    /// A machine for the next alternative, which is lent the memo, if anything is left to evaluate.
    fn next_inner(
        &mut self,
        turn: &mut Option<Turn>,
        definition: usize,
    ) -> Result<Option<Machine>> {
        let Some((procedure, goals)) = self.memo()?.next_alternative(turn, definition) else {
            return Ok(None);
        };
        let mut inner = Machine::new(procedure, &[], goals, self.memory_limit);
        inner.frame.registers.memo = self.frame.registers.memo.take();
        Ok(Some(inner))
    }

    /// For an inner machine: adds the rows that it has yielded to the memo.
    fn memorize_rows(&mut self) -> Result<()> {
        let rows = self.take_rows();
        let Some(memo) = self.frame.registers.memo.as_deref_mut() else {
            return Ok(());
        };
        for row in rows.iter() {
            if let [Datum::Int(goal), tuple @ ..] = row {
                memo.add(*goal as GoalId, tuple);
            }
        }
        if memo.bytes() > self.memory_limit {
            return Err(self.out_of_memory());
        }
        Ok(())
    }
}
