//! Keeps a machine within the memory of its call.
//!
//! Instructions report what they add, and nothing counts what is freed. So the estimate only grows.
//! All is counted anew when it seems to have doubled or to reach the limit, and only a real count
//! can refuse a call.

use std::mem;

use super::Machine;
use crate::engine::Workspace;
use crate::error::{Error, Result};
use crate::{limits, memory};

/// So few frames are so quickly counted that it is done whenever the fuel is spent.
const FEW_FRAMES: usize = 16;

impl Machine {
    pub(super) fn out_of_memory(&self) -> Error {
        memory::over_call_limit(self.memory_limit)
    }

    /// Is called at every pause.
    pub(super) fn check_memory(&mut self, space: &mut Workspace) -> Result<()> {
        self.state.held_bytes += mem::take(&mut space.unpaid.bytes);

        let seems_full = self.state.held_bytes + space.bytes() > self.memory_limit;
        let seems_doubled = self.state.held_bytes > 2 * self.counted_bytes + limits::HEAVY_BYTES;
        let is_cheap = self.state.fuel == 0 && self.callers.len() < FEW_FRAMES;
        if seems_full {
            // A call that stayed just below its limit would be counted at every pause.
            self.recount(self.memory_limit / 10 * 9, space)?;
        } else if seems_doubled || is_cheap {
            self.recount(self.memory_limit, space)?;
        }

        memory::forget_expected();
        space.reserve_memory()?;
        self.reservation.resize(self.state.held_bytes)
    }

    fn recount(&mut self, limit: usize, space: &Workspace) -> Result<()> {
        let mut bytes = self.state.output_bytes;
        self.each_frame(|frame| bytes += frame.bytes());
        if bytes + space.bytes() > limit {
            return Err(self.out_of_memory());
        }
        self.counted_bytes = bytes;
        self.state.held_bytes = bytes;
        Ok(())
    }
}
