//! Entering a routine and coming back from it.
//!
//! A call is a search like any other. At its first entrance the callee starts, and each `Yield` is
//! a success. At its second entrance the callee goes on after that `Yield`, and its `Finish` is the
//! call's failure.
//!
//! Most calls run the callee's frame *in place*, on the Rust stack. The machine moves the frame
//! onto its own stack only if the callee has to pause, must be planned anew, or may recurse. So the
//! depth of a recursion never costs Rust stack.

use std::mem;
use std::ops::ControlFlow;

use super::execute::Exit;
use super::frame::{Frame, Registers};
use super::{Machine, Pause, RunState, wrong_instruction};
use crate::engine::Workspace;
use crate::engine::instruction::{Call, Entrance, Instruction, Label, Op};
use crate::error::{Error, Result};

/// The most calls that are under way in place.
const DEEPEST: u32 = 8;

impl Frame {
    /// Whether it is time to ask if the graph has outgrown its plan: at every power of two among
    /// its calls, and that anew after every 65,536.
    #[inline]
    fn is_due_for_review(&self) -> bool {
        let calls = self.calls as u16;
        calls & calls.wrapping_sub(1) == 0
    }

    /// Sets it to its first instruction, with the call's arguments.
    #[inline(always)]
    fn enter(&mut self, call: &Call, caller: &mut Registers, space: &mut Workspace) -> Result<()> {
        if let Some(marks) = call.marks {
            caller.words[marks] = space.mark_count() as u32;
        }
        self.rewind();
        self.calls += 1;
        self.registers.resumes = self.procedure.resumes || (call.resumes && caller.resumes);
        for (&parameter, value) in self.procedure.parameters.iter().zip(&call.args) {
            self.registers.receive(parameter, caller, value, space)?;
        }
        Ok(())
    }

    /// If it stands at a `Yield` or `Finish`, hands that to the call, and returns where the caller
    /// goes on.
    #[inline(always)]
    fn leave(
        &mut self,
        call: &Call,
        calling: &Instruction,
        caller: &mut Registers,
        space: &mut Workspace,
    ) -> Result<Option<Label>> {
        let instruction = self.procedure.instruction(self.next);
        let label = match &instruction.op {
            Op::Yield(values) => {
                for (column, value) in values.iter().enumerate() {
                    match call.results.get(column) {
                        Some(&result) => caller.receive(result, &self.registers, value, space)?,
                        None => self.registers.discard(value, space)?,
                    }
                }
                self.next = instruction.fail;
                calling.next
            }
            Op::Finish(applied) => match call.reject {
                Some(reject) if self.registers.words[*applied] == 0 => reject,
                _ => calling.fail,
            },
            _ => return Ok(None),
        };
        if let Some(marks) = call.marks {
            space.release(caller.words[marks] as usize);
        }
        Ok(Some(label))
    }

    /// Runs it for a call without leaving the caller's loop. Gives the label at which the caller
    /// goes on, or else why the machine must take over.
    #[inline(always)]
    pub(super) fn run_in_place(
        &mut self,
        call: &Call,
        calling: &Instruction,
        entrance: Entrance,
        caller: &mut Registers,
        state: &mut RunState,
        space: &mut Workspace,
    ) -> Result<ControlFlow<Exit, Label>> {
        let needs_machine = self.procedure.is_recursive
            || (entrance.is_first() && self.is_due_for_review())
            || state.depth >= DEEPEST;
        if needs_machine {
            return Ok(ControlFlow::Break(Exit::Transfer));
        }
        if entrance.is_first() {
            self.enter(call, caller, space)?;
        }

        state.depth += 1;
        let exit = self.execute(state, space)?;
        if let Exit::Transfer = exit
            && let Some(label) = self.leave(call, calling, caller, space)?
        {
            state.depth -= 1;
            return Ok(ControlFlow::Continue(label));
        }
        // The depth stays, and tells the machine how many calls down the frame is that has stopped.
        Ok(ControlFlow::Break(exit))
    }
}

impl Machine {
    /// Makes the call at which the current frame stands, or asks for its procedure.
    #[inline]
    pub(super) fn call(&mut self, space: &mut Workspace) -> Result<Option<Pause>> {
        let Frame {
            procedure,
            next,
            registers,
            callees,
            ..
        } = &mut *self.frame;
        let instruction = procedure.instruction(*next);
        let Op::Call(call) = &instruction.op else {
            return Err(wrong_instruction());
        };
        let site = &mut callees[call.site];

        if Entrance::of(*next).is_again() {
            match site {
                Some(_) => self.descend(),
                None => *next = instruction.fail,
            }
            return Ok(None);
        }

        let is_stale =
            |frame: &Frame| frame.is_due_for_review() && frame.procedure.has_drifted(&space.graph);
        let callee = match site {
            Some(callee) if !is_stale(callee) => callee,
            _ => match self.linked.get(&call.callee) {
                Some(linked) if !linked.has_drifted(&space.graph) => {
                    let callee = site.insert(Frame::new(linked.clone()));
                    self.state.held_bytes += callee.bytes();
                    callee
                }
                _ => return Ok(Some(Pause::Link(call.callee))),
            },
        };
        callee.enter(call, registers, space)?;
        // Each level of a recursion holds arguments of its own.
        if callee.procedure.is_recursive {
            for &parameter in &callee.procedure.parameters {
                self.state.held_bytes += callee.registers.get(parameter).bytes();
            }
        }
        self.descend();
        Ok(None)
    }

    /// Moves on to the frame of the routine that the current one is calling.
    pub(super) fn descend(&mut self) {
        let Frame {
            procedure,
            next,
            callees,
            ..
        } = &mut *self.frame;
        if let Op::Call(call) = &procedure.instruction(*next).op
            && let Some(callee) = callees[call.site].take()
        {
            let caller = mem::replace(&mut self.frame, callee);
            self.callers.push(caller);
        }
    }

    /// Hands the current frame's `Yield` or `Finish` to its caller, which owns the frame again.
    pub(super) fn return_to(&mut self, caller: Box<Frame>, space: &mut Workspace) -> Result<()> {
        let mut callee = mem::replace(&mut self.frame, caller);
        let is_finished = matches!(callee.instruction().op, Op::Finish(_));

        let Frame {
            procedure,
            next,
            registers,
            callees,
            ..
        } = &mut *self.frame;
        let instruction = procedure.instruction(*next);
        let Op::Call(call) = &instruction.op else {
            return Err(Error::internal("a frame returned to no call"));
        };
        let Some(label) = callee.leave(call, instruction, registers, space)? else {
            return Err(Error::internal("a frame returned too early"));
        };
        *next = label;

        // Kept for their next calls, the frames of a recursion would add up to its whole tree.
        let is_dropped = callee.procedure.is_recursive && (is_finished || call.once);
        callees[call.site] = if is_dropped { None } else { Some(callee) };
        Ok(())
    }
}
