//! Solves the goals of a `Solve` instruction, by running their definitions on a machine of their
//! own.

use crate::datum::Datum;
use crate::engine::machine::{Machine, Pause};
use crate::engine::operators::memo::{Memo, Turn};
use crate::engine::workspace::Workspace;
use crate::error::{Error, Result};
use crate::limits::Threshold;

/// The fuel that setting up a machine is taken to cost.
const SETUP_FUEL: u32 = 50;

pub(in crate::engine) struct Solving {
    goals: Vec<u32>,
    /// The current turn, and its next alternative.
    turn: Option<(Turn, usize)>,
    /// While this runs, it has the memo.
    pub(in crate::engine) inner: Option<Machine>,
}

impl Machine {
    /// Returns nothing once the table has its results.
    pub(in crate::engine) fn solve(
        &mut self,
        table: usize,
        definition: usize,
        space: &mut Workspace,
    ) -> Result<Option<Pause>> {
        let mut solving = match self.solving.take() {
            Some(solving) => solving,
            None => self.begin_solving(table, definition, space)?,
        };
        let pause = self.work_on(&mut solving, definition, space)?;
        if pause.is_some() {
            self.solving = Some(solving);
            return Ok(pause);
        }
        let limit = self.memory_limit;
        let rows = self
            .memo()?
            .tuples(&solving.goals, limit)
            .ok_or_else(|| self.out_of_memory())?;
        self.state.grown += self.frame.registers.tables[table].set_results(rows);
        Ok(None)
    }

    fn memo(&mut self) -> Result<&mut Memo> {
        self.frame
            .registers
            .memo
            .as_deref_mut()
            .ok_or_else(|| Error::internal("a pattern has no memo"))
    }

    fn begin_solving(
        &mut self,
        table: usize,
        definition: usize,
        space: &Workspace,
    ) -> Result<Box<Solving>> {
        let (definitions, registers) =
            (&self.frame.procedure.definitions, &mut self.frame.registers);
        if !definitions.is_empty()
            && registers
                .memo
                .as_ref()
                .is_none_or(|memo| memo.version != space.version())
        {
            registers.memo = Some(Memo::new(definitions.clone(), space.version()));
        }
        let (rows, memo) = (
            std::mem::take(&mut registers.tables[table].asked),
            self.memo()?,
        );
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

    fn work_on(
        &mut self,
        solving: &mut Solving,
        definition: usize,
        space: &mut Workspace,
    ) -> Result<Option<Pause>> {
        while self.state.fuel > 0 {
            let Some(inner) = &mut solving.inner else {
                if !self.next_alternative(solving, definition)? {
                    return Ok(None);
                }
                continue;
            };
            let pause = inner.run(space)?;
            let spent = (Threshold::Fuel.get() as u32).saturating_sub(inner.state.fuel);
            self.state.fuel = self.state.fuel.saturating_sub(spent + SETUP_FUEL);
            if !matches!(pause, Pause::Rows | Pause::Done { .. }) {
                return Ok(Some(pause));
            }
            let rows = inner.take_rows();
            if let Some(memo) = inner.frame.registers.memo.as_deref_mut() {
                for row in rows.iter() {
                    if let [Datum::Int(goal), tuple @ ..] = row {
                        memo.add(*goal as u32, tuple);
                    }
                }
                if memo.bytes > self.memory_limit {
                    return Err(self.out_of_memory());
                }
            }
            if let Pause::Done { .. } = pause {
                self.frame.registers.memo = inner.frame.registers.memo.take();
                solving.inner = None;
            }
        }
        Ok(Some(Pause::Fuel))
    }

    /// Sets up the inner machine, if anything is left to evaluate.
    fn next_alternative(&mut self, solving: &mut Solving, definition: usize) -> Result<bool> {
        let (limit, memo) = (self.memory_limit, self.memo()?);
        let (procedure, input) = loop {
            let group = memo.definitions[definition].group;
            let Some((turn, next)) = solving
                .turn
                .take()
                .or_else(|| Some((memo.next_turn(group)?, 0)))
            else {
                return Ok(false);
            };
            let Some(alternative) = memo.definitions[turn.definition].alternatives.get(next) else {
                continue;
            };
            let input = if turn.is_first || alternative.is_recursive {
                memo.still_open(&turn.input)
            } else {
                Default::default()
            };
            solving.turn = Some((turn, next + 1));
            if !input.is_empty() {
                break (alternative.procedure.clone(), input);
            }
        };
        let inner = solving
            .inner
            .insert(Machine::new(procedure, &[], input, limit));
        inner.frame.registers.memo = self.frame.registers.memo.take();
        Ok(true)
    }
}
