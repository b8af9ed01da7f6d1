//! `DELETE`, which gathers its elements first, and then deletes them all at once.
//!
//! Only so can a node and its edges be named in any order, or in different rows. If other homes are
//! involved, the instruction runs once for each [`DeleteStage`], and waits in between.

use std::mem;

use crate::datum::{NO_SLOT, Slot};
use crate::engine::Workspace;
use crate::engine::instruction::{Expr, Label, Register};
use crate::engine::machine::{Next, Registers};
use crate::engine::workspace::{DeleteOutcome, DeleteStage};
use crate::error::{Code, Error, Result};

/// The elements that the next `Delete` deletes, and how far that has come.
#[derive(Default)]
pub(crate) struct PendingDelete {
    pub(crate) targets: Vec<Slot>,
    stage: DeleteStage,
    /// Why another home has refused, because an edge would dangle there.
    pub(crate) refusal: Option<String>,
}

impl PendingDelete {
    #[inline(always)]
    pub(crate) fn is_under_way(&self) -> bool {
        self.stage != DeleteStage::Start
    }

    /// Adds all elements that the values hold.
    #[inline]
    pub(crate) fn add(
        &mut self,
        values: &[Expr],
        registers: &Registers,
        space: &mut Workspace,
    ) -> Result<()> {
        for value in values {
            let value = registers.evaluate(value, space)?;
            value.each_slot(&mut |slot| self.targets.push(slot));
        }
        Ok(())
    }

    /// The same if all are elements in registers. Otherwise it does nothing, and returns false.
    #[inline(always)]
    pub(crate) fn add_if_in_registers(&mut self, values: &[Expr], registers: &Registers) -> bool {
        for (added, value) in values.iter().enumerate() {
            match *value {
                Expr::Register(Register::Word(word)) if registers.words[word] != NO_SLOT => {
                    self.targets.push(registers.words[word]);
                }
                _ => {
                    self.targets.truncate(self.targets.len() - added);
                    return false;
                }
            }
        }
        true
    }

    /// Takes the next stage. If an edge would dangle, it goes to `reject`.
    #[inline(never)]
    pub(crate) fn run(
        &mut self,
        detach: bool,
        reject: Option<Label>,
        space: &mut Workspace,
    ) -> Result<Next> {
        let stage = mem::take(&mut self.stage);
        let outcome = if stage != DeleteStage::Start
            && let Some(message) = self.refusal.take()
        {
            DeleteOutcome::Dangling(Error::new(Code::Constraint, message))
        } else {
            space.delete_everywhere(&mut self.targets, detach, stage)
        };

        let next = match outcome {
            DeleteOutcome::Waiting(stage) => {
                self.stage = stage;
                return Ok(Next::Wait);
            }
            DeleteOutcome::Dangling(error) => Next::Go(reject.ok_or(error)?),
            DeleteOutcome::Done => Next::Succeed,
        };
        self.targets.clear();
        Ok(next)
    }

    /// The same if nothing can point at any target. Otherwise it does nothing, and returns false.
    #[inline(always)]
    pub(crate) fn run_if_unattached(&mut self, space: &mut Workspace) -> bool {
        if self.is_under_way() || !space.delete_if_unattached(&self.targets) {
            return false;
        }
        self.targets.clear();
        true
    }
}
