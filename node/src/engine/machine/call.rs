//! Entering a routine and coming back from it.
//!
//! Most calls run the callee's frame in place, on the Rust stack. The machine moves the frame onto
//! its own stack only if the callee has to pause, must be planned anew, or may recurse.

use crate::engine::instruction::{Call, Instruction, Label, Op};
use crate::engine::machine::State;
use crate::engine::machine::execute::Exit;
use crate::engine::machine::frame::{Frame, Registers};
use crate::engine::workspace::Workspace;
use crate::error::Result;

/// The most calls that are under way in place.
const DEEPEST: u32 = 8;

impl Frame {
    /// Whether it is time to ask if the graph has outgrown its plan.
    #[inline]
    pub(in crate::engine) fn is_due_for_review(&self) -> bool {
        self.calls & self.calls.wrapping_sub(1) & 0xffff == 0
    }

    #[inline(always)]
    pub(in crate::engine) fn enter(
        &mut self,
        call: &Call,
        caller: &mut Registers,
        space: &mut Workspace,
    ) -> Result<()> {
        if let Some(marks) = call.marks {
            caller.words[marks] = space.mark_count() as u32;
        }
        self.registers.words[0] = self.procedure.always_applies.into();
        (self.next, self.calls) = (0, self.calls + 1);
        self.registers.resumes = self.procedure.resumes || call.resumes && caller.resumes;
        for (&parameter, value) in self.procedure.parameters.iter().zip(&call.args) {
            self.registers.receive(parameter, caller, value, space)?;
        }
        Ok(())
    }

    /// If it stands at a `Yield` or `Finish`, hands that to the call, and returns the caller's
    /// next.
    #[inline(always)]
    pub(in crate::engine) fn leave(
        &mut self,
        call: &Call,
        at: &Instruction,
        caller: &mut Registers,
        space: &mut Workspace,
    ) -> Result<Option<Label>> {
        let instruction = &self.procedure.code[self.next as usize / 2];
        let next = match &instruction.op {
            Op::Yield(values) => {
                for (column, value) in values.iter().enumerate() {
                    match call.results.get(column) {
                        Some(&result) => caller.receive(result, &self.registers, value, space)?,
                        None => self.registers.discard(value, space)?,
                    }
                }
                self.next = instruction.fail;
                at.next
            }
            Op::Finish(applied) => call
                .reject
                .filter(|_| self.registers.words[*applied] == 0)
                .unwrap_or(at.fail),
            _ => return Ok(None),
        };
        if let Some(marks) = call.marks {
            space.release(caller.words[marks] as usize);
        }
        Ok(Some(next))
    }

    /// Returns the caller's next label, or why the machine must take over.
    #[inline(always)]
    pub(in crate::engine) fn run_in_place(
        site: Option<&mut Frame>,
        (call, at): (&Call, &Instruction),
        is_first: bool,
        caller: &mut Registers,
        state: &mut State,
        space: &mut Workspace,
    ) -> Result<Result<Label, Exit>> {
        let fits =
            |it: &&mut Frame| !(it.procedure.is_recursive || is_first && it.is_due_for_review());
        let Some(callee) = site.filter(fits).filter(|_| state.depth < DEEPEST) else {
            return Ok(Err(Exit::Transfer));
        };
        if is_first {
            callee.enter(call, caller, space)?;
        }
        state.depth += 1;
        let exit = callee.execute(state, space)?;
        // If a callee of the callee has stopped, the depth is greater, and the callee stands at
        // that call.
        if let Exit::Transfer = exit
            && let Some(next) = callee.leave(call, at, caller, space)?
        {
            state.depth -= 1;
            return Ok(Ok(next));
        }
        Ok(Err(exit))
    }
}
