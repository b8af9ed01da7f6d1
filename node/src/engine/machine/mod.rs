//! A call in progress: a stack of frames that can be stopped and resumed.
//!
//! [`Machine::run`] lets the current [`Frame`] execute instructions. The frame stops by itself when
//! its fuel is spent or the outbox must be sent, and hands back those instructions that concern
//! more than one frame. The machine then either deals with it and goes on, or returns a [`Pause`].
//!
//! *Fuel* is a count of instructions. It makes a call give its thread to others at points that do
//! not depend on a clock, so a simulation repeats exactly.
//!
//! | File | Job |
//! |---|---|
//! | `frame` | The registers of one activation. |
//! | `execute` | The loop over its instructions, and their dispatch. |
//! | `fast_path` | The commonest of them, which stand in the loop itself. |
//! | `evaluate` | Expressions. |
//! | `call` | Calls and returns. |
//! | `solve` | Named patterns, which run on a machine within the machine. |
//! | `memory` | Counts what the frames hold. |
//! | `collect` | Frees deleted elements that no frame holds. |
//! | `stopwatch` | Times the steps of a plan. |

mod call;
mod collect;
mod evaluate;
mod execute;
mod fast_path;
mod frame;
mod memory;
mod solve;
mod stopwatch;

use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

pub(crate) use self::collect::Collection;
use self::execute::Exit;
pub(super) use self::execute::Next;
pub(super) use self::fast_path::Simple;
use self::frame::Frame;
pub(super) use self::frame::Registers;
use self::solve::Solving;
use self::stopwatch::Stopwatch;
use super::instruction::{Callee, Op, Procedure, following};
use super::operators::PendingDelete;
use super::{Rows, Workspace};
use crate::datum::Datum;
use crate::error::{Error, Result};
use crate::interrupt::TimeSlice;
use crate::limits::{self, Threshold};
use crate::memory::Reservation;

/// The results of a block that have not been read yet. Dropping it stops their home.
pub(crate) type Rest = Box<dyn Any + Send + Sync>;

/// Why [`Machine::run`] has returned.
#[derive(Debug)]
pub(crate) enum Pause {
    /// Others should have the thread for a while.
    Fuel,
    /// It has rows for [`Machine::take_rows`].
    Rows,
    /// The workspace's outbox must be sent, and the answer given to [`Machine::answer`].
    Exchange,
    /// The next part of these results must be given to [`Machine::answer`].
    More(Rest),
    /// It needs this procedure from [`Machine::link`], planned for the graph as it is now.
    Link(Callee),
    /// There are no more rows. A rule or program may not have applied.
    Done { applied: bool },
}

/// What other homes have said to the awaited steps.
#[derive(Default)]
pub(crate) struct Answer {
    /// The results of each awaited block, by its stamp. That is the order in which they were
    /// pushed, whichever was sent first.
    pub(crate) results: BTreeMap<u64, Rows>,
    /// If the only one is incomplete.
    pub(crate) rest: Option<Rest>,
    /// Why a home has refused a plain delete.
    pub(crate) dangling: Option<String>,
    pub(crate) has_repaired: bool,
}

impl Answer {
    /// The results of the awaited blocks, in the order in which they were pushed.
    pub(crate) fn into_results(self) -> Vec<Rows> {
        self.results.into_values().collect()
    }
}

/// What the instructions of all frames share.
#[derive(Default)]
pub(super) struct RunState {
    pub(super) fuel: u32,
    time_slice: TimeSlice,
    /// The calls that are running in place.
    depth: u32,

    /// The parameter rows of a block, and the next one to be read.
    input: Rows,
    next_input: usize,
    /// The rows that the outermost frame has yielded, until they are taken.
    output: Rows,
    output_bytes: usize,

    /// The tables of the current frame whose blocks are under way.
    pub(super) awaiting: Vec<usize>,
    /// The results of which a `Join` waits for the next part.
    pub(super) rest: Option<Rest>,
    pub(super) delete: PendingDelete,

    /// The memory that was last counted, and all that was added since.
    pub(super) held_bytes: usize,
}

impl RunState {
    /// Takes what the last instruction has cost beyond its own step: large values, or simply time.
    #[inline(always)]
    fn pay(&mut self, space: &mut Workspace) {
        self.held_bytes += mem::take(&mut space.unpaid.bytes);
        let steps = mem::take(&mut space.unpaid.steps);
        self.fuel -= steps.min(self.fuel as usize) as u32;
        if self.time_slice.is_over() {
            self.fuel = 0;
        }
    }
}

pub(crate) struct Machine {
    /// The frame that runs.
    frame: Box<Frame>,
    /// The frames that wait for it, the outermost first.
    #[allow(
        clippy::vec_box,
        reason = "frames move between here and their caller, and must not be copied"
    )]
    callers: Vec<Box<Frame>>,
    state: RunState,
    /// The procedures that it has been given for its calls.
    linked: BTreeMap<Callee, Arc<Procedure>>,
    solving: Option<Box<Solving>>,

    memory_limit: usize,
    /// The memory that was last counted.
    counted_bytes: usize,
    reservation: Reservation,
    /// The garbage that makes the next collection worth its cost.
    collection_threshold: usize,
    stopwatch: Option<Stopwatch>,
}

impl Machine {
    /// `input` is for the procedure of a block, and `arguments` for any other.
    pub(crate) fn new(
        procedure: Arc<Procedure>,
        arguments: &[Datum],
        input: Rows,
        memory_limit: usize,
    ) -> Self {
        let mut frame = Frame::new(procedure);
        for (&parameter, value) in frame.procedure.parameters.iter().zip(arguments) {
            frame.registers.put(parameter, value.clone());
        }
        Self {
            frame,
            callers: Vec::new(),
            state: RunState {
                input,
                ..RunState::default()
            },
            linked: BTreeMap::new(),
            solving: None,
            memory_limit,
            counted_bytes: 0,
            reservation: Reservation::default(),
            collection_threshold: 0,
            stopwatch: None,
        }
    }

    /// Makes it give its time, in the clock's nanoseconds, to the gauges of its instructions.
    pub(crate) fn measure(&mut self, clock: fn() -> u64) {
        self.stopwatch = Some(Stopwatch::start(clock));
    }

    /// The rows that it has yielded since they were last taken.
    pub(crate) fn take_rows(&mut self) -> Rows {
        self.state.output_bytes = 0;
        mem::take(&mut self.state.output)
    }

    /// Answers a [`Pause::Link`].
    pub(crate) fn link(&mut self, callee: Callee, procedure: Arc<Procedure>) {
        self.innermost().linked.insert(callee, procedure);
    }

    /// Answers a [`Pause::Exchange`] or a [`Pause::More`].
    pub(crate) fn answer(&mut self, mut answer: Answer) {
        let Machine { state, frame, .. } = self.innermost();
        for (table, rows) in state.awaiting.drain(..).zip(answer.results.into_values()) {
            let table = &mut frame.registers.tables[table];
            state.held_bytes += table.set_results(rows);
            table.rest = answer.rest.take();
        }
        if state.delete.refusal.is_none() {
            state.delete.refusal = answer.dangling;
        }
    }

    /// Runs until it needs something, with a new measure of fuel.
    pub(crate) fn run(&mut self, space: &mut Workspace) -> Result<Pause> {
        self.state.fuel = Threshold::Fuel.get() as u32;
        self.state.time_slice = TimeSlice::begin();
        loop {
            let pause = match self.execute_frame(space)? {
                Exit::Exchange => match self.state.rest.take() {
                    Some(rest) => Some(Pause::More(rest)),
                    None => Some(Pause::Exchange),
                },
                // It has only used up what the stopwatch had left it.
                Exit::Fuel if self.state.fuel > 0 => None,
                Exit::Fuel => {
                    space.note_work(Threshold::Fuel.get());
                    Some(Pause::Fuel)
                }
                Exit::Transfer => self.transfer(space)?,
            };
            if let Some(pause) = pause {
                self.check_memory(space)?;
                return Ok(pause);
            }
        }
    }

    /// Afterwards the current frame is the one that has stopped.
    #[inline]
    fn execute_frame(&mut self, space: &mut Workspace) -> Result<Exit> {
        // A machine that is measured gets fuel for one instruction at a time, so that the loop
        // itself need not know of gauges.
        let mut held_back = 0;
        if let Some(stopwatch) = &mut self.stopwatch {
            stopwatch.switch_to(self.frame.gauge());
            held_back = self.state.fuel.saturating_sub(1);
        }
        self.state.fuel -= held_back;
        let exit = self.frame.execute(&mut self.state, space)?;
        self.state.fuel += held_back;

        for _ in 0..mem::take(&mut self.state.depth) {
            self.descend();
        }
        Ok(exit)
    }

    /// Does the instruction at which the current frame stands, which it cannot do alone.
    fn transfer(&mut self, space: &mut Workspace) -> Result<Option<Pause>> {
        match self.frame.instruction().op {
            Op::Call(_) => self.call(space),
            Op::Solve { table, definition } => {
                // The instruction may have taken the last of the fuel, and must still get on.
                self.state.fuel += 1;
                let pause = self.solve(table, definition, space)?;
                if pause.is_none() {
                    self.frame.next = following(self.frame.next);
                }
                Ok(pause)
            }
            _ => match self.callers.pop() {
                Some(caller) => {
                    self.return_to(caller, space)?;
                    Ok(None)
                }
                None => self.hand_out(space),
            },
        }
    }

    /// A `Yield` or a `Finish` of the outermost frame.
    fn hand_out(&mut self, space: &mut Workspace) -> Result<Option<Pause>> {
        let Frame {
            procedure,
            next,
            registers,
            ..
        } = &mut *self.frame;
        let instruction = procedure.instruction(*next);
        match &instruction.op {
            Op::Yield(values) => {
                *next = instruction.fail;
                registers.gather(values, space)?;
                let state = &mut self.state;
                state.output_bytes += registers.scratch.iter().map(Datum::share).sum::<usize>();
                state.output.push(0, registers.scratch.drain(..));
                state.pay(space);
                let is_full = state.output.len() >= limits::OUTPUT_ROWS
                    || state.output_bytes > limits::OUTPUT_BYTES;
                Ok(if is_full { Some(Pause::Rows) } else { None })
            }
            Op::Finish(applied) => {
                let applied = registers.words[*applied] != 0;
                Ok(Some(Pause::Done { applied }))
            }
            _ => Err(wrong_instruction()),
        }
    }

    /// Visits the frames that run or wait, and all that those keep for their calls.
    fn each_frame(&self, mut visit: impl FnMut(&Frame)) {
        let mut frames: Vec<&Frame> = self.callers.iter().map(Box::as_ref).collect();
        frames.push(&self.frame);
        while let Some(frame) = frames.pop() {
            visit(frame);
            frames.extend(frame.callees.iter().flatten().map(Box::as_ref));
        }
    }
}

fn wrong_instruction() -> Error {
    Error::internal("a frame stopped at the wrong instruction")
}
