//! The one loop that drives a machine.
//!
//! A machine never waits. It pauses and says what it needs, and this loop gets that from the
//! machine's [`Surroundings`]: a session, rows that were fetched from tables, or the data at a
//! start.

use std::sync::Arc;

use crate::engine::instruction::{Callee, Procedure};
use crate::engine::{Answer, Machine, Pause, Rest, Rows};
use crate::error::{Error, Result};

pub(crate) trait Surroundings: Send {
    /// Runs the machine in the workspace until it pauses. Nothing if what it has read is void.
    fn run(&mut self, machine: &mut Machine) -> impl Future<Output = Result<Option<Pause>>> + Send;

    /// The plan of a routine that the machine is about to call.
    fn link(&mut self, callee: Callee) -> Result<Arc<Procedure>>;

    /// Sends the awaited steps to other homes.
    fn exchange(&mut self) -> impl Future<Output = Result<Answer>> + Send;

    /// Gets the next part of an answer that [`exchange`](Self::exchange) has left open.
    fn read_on(&mut self, _rest: Rest) -> impl Future<Output = Result<Answer>> + Send {
        async { Err(Error::internal("no answer was left open")) }
    }

    /// Lets other work have the thread.
    fn yield_now(&mut self) -> impl Future<Output = Result<()>> + Send;
}

pub(crate) enum Progress {
    /// More will follow.
    Rows(Rows),
    /// The last rows. A rule or program may not have applied.
    Done { rows: Rows, applied: bool },
    /// The snapshot lacked a commit that belongs into it.
    Stale,
}

/// Runs the machine until it has rows to hand on.
pub(crate) async fn advance(
    machine: &mut Machine,
    surroundings: &mut impl Surroundings,
) -> Result<Progress> {
    loop {
        let Some(pause) = surroundings.run(machine).await? else {
            return Ok(Progress::Stale);
        };
        match pause {
            Pause::Rows => return Ok(Progress::Rows(machine.take_rows())),
            Pause::Done { applied } => {
                return Ok(Progress::Done {
                    rows: machine.take_rows(),
                    applied,
                });
            }
            Pause::Link(callee) => machine.link(callee, surroundings.link(callee)?),
            Pause::Exchange => machine.answer(surroundings.exchange().await?),
            Pause::More(rest) => machine.answer(surroundings.read_on(rest).await?),
            Pause::Fuel => surroundings.yield_now().await?,
        }
    }
}
