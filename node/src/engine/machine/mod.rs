//! A call in progress: a stack of frames that can be stopped and resumed.

pub(super) mod call;
pub(super) mod collect;
pub(super) mod evaluate;
pub(super) mod execute;
pub(super) mod fast_path;
pub(super) mod frame;
pub(super) mod solve;

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::datum::{Datum, Slot};
use crate::engine::Rows;
use crate::engine::instruction::{Callee, Gauge, Op, Procedure};
use crate::engine::machine::execute::Exit;
use crate::engine::machine::frame::Frame;
use crate::engine::machine::solve::Solving;
use crate::engine::workspace::Workspace;
use crate::engine::workspace::delete::Stage;
use crate::error::{Error, Result};
use crate::interrupt::TimeSlice;
use crate::limits::{self, Threshold};
use crate::memory::{self, Reservation};
use crate::store::Graph;

const FEW_FRAMES: usize = 16;

/// The results of a block that have not been read yet. Dropping it stops their home.
pub(crate) type Rest = Box<dyn std::any::Any + Send + Sync>;

/// Why [`Machine::run`] has returned.
#[derive(Debug)]
pub(crate) enum Pause {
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
    Done {
        applied: bool,
    },
}

/// What other homes have said to the awaited steps.
#[derive(Default)]
pub(crate) struct Answer {
    /// The results of each awaited block, by its stamp. That is the order in which they were
    /// pushed, whichever was sent first.
    pub(crate) results: BTreeMap<u64, Rows>,
    /// If the only one is incomplete.
    pub(crate) rest: Option<Rest>,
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
pub(crate) struct State {
    pub(in crate::engine) fuel: u32,
    pub(in crate::engine) time_slice: TimeSlice,
    /// The calls that are running in place.
    pub(in crate::engine) depth: u32,
    pub(in crate::engine) input: Rows,
    pub(in crate::engine) next_input: usize,
    pub(in crate::engine) output: Rows,
    output_bytes: usize,
    /// The tables of the current frame whose blocks are under way.
    pub(in crate::engine) awaiting: Vec<usize>,
    pub(in crate::engine) rest: Option<Rest>,
    pub(in crate::engine) doomed: Vec<Slot>,
    pub(in crate::engine) deletion: Stage,
    pub(in crate::engine) dangling: Option<String>,
    /// The memory that was last counted, and all that was added since.
    pub(in crate::engine) grown: usize,
    pub(in crate::engine) collection_cost: usize,
}

pub(crate) struct Machine {
    pub(in crate::engine) frame: Box<Frame>,
    #[allow(
        clippy::vec_box,
        reason = "frames move between here and their caller, and must not be copied"
    )]
    callers: Vec<Box<Frame>>,
    pub(in crate::engine) state: State,
    linked: BTreeMap<Callee, Arc<Procedure>>,
    pub(in crate::engine) memory_limit: usize,
    /// The memory that was last counted.
    counted: usize,
    reservation: Reservation,
    pub(in crate::engine) solving: Option<Box<Solving>>,
    /// If it is being measured: a clock, and the gauge that has been running since some time.
    lap: Option<Lap>,
}

struct Lap {
    clock: fn() -> u64,
    gauge: Option<Arc<Gauge>>,
    since: u64,
}

impl Procedure {
    /// Whether these arguments give estimates like those that it was planned for.
    pub(crate) fn suits(&self, arguments: &[Datum], graph: &Graph) -> bool {
        self.guards.iter().all(|guard| {
            (0.2..5.0)
                .contains(&((guard.estimate)(&arguments[guard.parameter], graph) / guard.then))
        })
    }

    /// Whether the graph has grown or shrunk so much that another plan may be better.
    pub(crate) fn has_drifted(&self, graph: &Graph) -> bool {
        self.basis.iter().any(|&(kind, then)| {
            let [then, now] = [then, graph.count(kind)].map(|count| u64::from(count) + 8);
            then.max(now) > 4 * then.min(now)
        })
    }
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
        frame
            .procedure
            .parameters
            .iter()
            .zip(arguments)
            .for_each(|(&to, value)| frame.registers.put(to, value.clone()));
        Self {
            frame,
            callers: Vec::new(),
            state: State {
                input,
                ..State::default()
            },
            linked: BTreeMap::new(),
            memory_limit,
            counted: 0,
            reservation: Reservation::default(),
            solving: None,
            lap: None,
        }
    }

    /// Makes it give its time, in the clock's nanoseconds, to the gauges of its instructions.
    pub(crate) fn measure(&mut self, clock: fn() -> u64) {
        self.lap = Some(Lap {
            clock,
            gauge: None,
            since: clock(),
        });
    }

    /// Returns the fuel that is held back, so that only the next instruction runs.
    #[cold]
    fn take_lap(&mut self) -> u32 {
        let next = self
            .frame
            .procedure
            .gauges
            .get(self.frame.next as usize / 2)
            .and_then(Option::as_ref);
        if let Some(lap) = self
            .lap
            .as_mut()
            .filter(|lap| lap.gauge.as_ref().map(Arc::as_ptr) != next.map(Arc::as_ptr))
        {
            let now = (lap.clock)();
            lap.gauge
                .iter()
                .for_each(|gauge| gauge.add(|it| &it.nanos, (now - lap.since) as usize));
            (lap.gauge, lap.since) = (next.cloned(), now);
        }
        self.state.fuel.saturating_sub(1)
    }

    pub(crate) fn take_rows(&mut self) -> Rows {
        self.state.output_bytes = 0;
        std::mem::take(&mut self.state.output)
    }

    /// The machine that has paused: this one, or one that solves a pattern for it.
    fn innermost(&mut self) -> &mut Machine {
        if self
            .solving
            .as_ref()
            .is_none_or(|solving| solving.inner.is_none())
        {
            return self;
        }
        match self
            .solving
            .as_mut()
            .and_then(|solving| solving.inner.as_mut())
        {
            Some(inner) => inner.innermost(),
            None => unreachable!("it has just been seen"),
        }
    }

    pub(crate) fn link(&mut self, callee: Callee, procedure: Arc<Procedure>) {
        self.innermost().linked.insert(callee, procedure);
    }

    pub(crate) fn answer(&mut self, mut answer: Answer) {
        let Machine { state, frame, .. } = self.innermost();
        for (table, rows) in state.awaiting.drain(..).zip(answer.results.into_values()) {
            state.grown += frame.registers.tables[table].set_results(rows);
            frame.registers.tables[table].rest = answer.rest.take();
        }
        state.dangling = state.dangling.take().or(answer.dangling);
    }

    pub(crate) fn run(&mut self, space: &mut Workspace) -> Result<Pause> {
        self.state.fuel = Threshold::Fuel.get() as u32;
        self.state.time_slice = TimeSlice::begin();
        loop {
            let spare = if self.lap.is_some() {
                self.take_lap()
            } else {
                0
            };
            self.state.fuel -= spare;
            let exit = self.frame.execute(&mut self.state, space)?;
            self.state.fuel += spare;
            (0..std::mem::take(&mut self.state.depth)).for_each(|_| self.descend());
            let pause = match exit {
                Exit::Exchange => Some(self.state.rest.take().map_or(Pause::Exchange, Pause::More)),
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

    /// Moves on to the frame of the routine that the current one is calling.
    fn descend(&mut self) {
        let Frame {
            procedure,
            next,
            callees,
            ..
        } = &mut *self.frame;
        if let Op::Call(call) = &procedure.code[*next as usize / 2].op
            && let Some(callee) = callees[call.site].take()
        {
            self.callers
                .push(std::mem::replace(&mut self.frame, callee));
        }
    }

    fn transfer(&mut self, space: &mut Workspace) -> Result<Option<Pause>> {
        let Frame {
            procedure,
            next,
            registers,
            callees,
            ..
        } = &mut *self.frame;
        let instruction = &procedure.code[*next as usize / 2];
        match &instruction.op {
            Op::Call(call) if *next & 1 == 1 && callees[call.site].is_none() => {
                *next = instruction.fail
            }
            Op::Call(_) if *next & 1 == 1 => self.descend(),
            Op::Call(call) => {
                let is_stale = |frame: &Frame| {
                    frame.is_due_for_review() && frame.procedure.has_drifted(&space.graph)
                };
                let callee = match &mut callees[call.site] {
                    Some(callee) if !is_stale(callee) => callee,
                    site => {
                        let Some(linked) = self
                            .linked
                            .get(&call.callee)
                            .filter(|it| !it.has_drifted(&space.graph))
                        else {
                            return Ok(Some(Pause::Link(call.callee)));
                        };
                        let callee = site.insert(Frame::new(linked.clone()));
                        self.state.grown += callee.bytes();
                        callee
                    }
                };
                callee.enter(call, registers, space)?;
                if callee.procedure.is_recursive {
                    let arguments = callee
                        .procedure
                        .parameters
                        .iter()
                        .map(|&it| callee.registers.get(it).bytes());
                    self.state.grown += arguments.sum::<usize>();
                }
                self.descend();
            }
            &Op::Solve { table, definition } => {
                self.state.fuel += 1;
                let pause = self.solve(table, definition, space)?;
                self.frame.next += if pause.is_none() { 2 } else { 0 };
                return Ok(pause);
            }
            op if let Some(caller) = self.callers.pop() => {
                let is_finished = matches!(op, Op::Finish(_));
                self.return_to(caller, is_finished, space)?;
            }
            Op::Yield(values) => {
                *next = instruction.fail;
                registers.gather(values, space)?;
                let state = &mut self.state;
                state.output_bytes += registers.scratch.iter().map(Datum::share).sum::<usize>();
                state.output.push(0, registers.scratch.drain(..));
                state.pay(space);
                let is_full = state.output.len() >= limits::OUTPUT_ROWS
                    || state.output_bytes > limits::OUTPUT_BYTES;
                return Ok(is_full.then_some(Pause::Rows));
            }
            Op::Finish(applied) => {
                return Ok(Some(Pause::Done {
                    applied: registers.words[*applied] != 0,
                }));
            }
            _ => return Err(Error::internal("a frame stopped at the wrong instruction")),
        }
        Ok(None)
    }

    fn return_to(
        &mut self,
        caller: Box<Frame>,
        is_finished: bool,
        space: &mut Workspace,
    ) -> Result<()> {
        let mut callee = std::mem::replace(&mut self.frame, caller);
        let Frame {
            procedure,
            next,
            registers,
            callees,
            ..
        } = &mut *self.frame;
        let instruction = &procedure.code[*next as usize / 2];
        let Op::Call(call) = &instruction.op else {
            return Err(Error::internal("a frame returned to no call"));
        };
        let label = callee.leave(call, instruction, registers, space)?;
        *next = label.ok_or_else(|| Error::internal("a frame returned too early"))?;
        callees[call.site] =
            Some(callee).filter(|it| !((is_finished || call.once) && it.procedure.is_recursive));
        Ok(())
    }

    pub(in crate::engine) fn each_frame(&self, mut visit: impl FnMut(&Frame)) {
        let mut frames: Vec<&Frame> = self
            .callers
            .iter()
            .chain([&self.frame])
            .map(|frame| &**frame)
            .collect();
        while let Some(frame) = frames.pop() {
            visit(frame);
            frames.extend(frame.callees.iter().flatten().map(|callee| &**callee));
        }
    }

    pub(in crate::engine) fn out_of_memory(&self) -> Error {
        memory::over_call_limit(self.memory_limit)
    }

    /// Nothing counts what is freed. Instead, all is counted anew when it seems to have doubled or
    /// to reach the limit.
    fn check_memory(&mut self, space: &mut Workspace) -> Result<()> {
        self.state.grown += std::mem::take(&mut space.made);
        let seems_full = self.state.grown + space.bytes() > self.memory_limit;
        // A few frames are so quickly counted that it is done after every slice of work.
        let is_cheap = self.state.fuel == 0 && self.callers.len() < FEW_FRAMES;
        if seems_full || is_cheap || self.state.grown > 2 * self.counted + limits::HEAVY_BYTES {
            let mut bytes = self.state.output_bytes;
            self.each_frame(|frame| bytes += frame.bytes());
            let limit = if seems_full {
                self.memory_limit / 10 * 9
            } else {
                self.memory_limit
            };
            if bytes + space.bytes() > limit {
                return Err(self.out_of_memory());
            }
            self.counted = bytes;
            self.state.grown = bytes;
        }
        memory::forget_expected();
        space.reserve_memory()?;
        self.reservation.resize(self.state.grown)
    }
}
