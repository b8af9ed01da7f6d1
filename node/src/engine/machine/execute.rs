//! The loop over the instructions of one frame.
//!
//! An instruction passes through up to five dispatchers, from the commonest to the rarest. The
//! first two are inlined into the loop, and the others are kept out of it so that it stays small.
//!
//! | Dispatcher | Takes |
//! |---|---|
//! | `quick_step` | common instructions, on operands that can raise no error |
//! | `step` | the creations and deletions of a typical rule |
//! | `long_step` | the rest of matching and rewriting |
//! | `table_step` | tables and groups |
//! | `rare_step` | all others |

use std::ops::ControlFlow;
use std::sync::Arc;

use super::RunState;
use super::frame::{Frame, Registers};
use crate::datum::Datum;
use crate::disclosure::{Part, sentence};
use crate::engine::instruction::{Entrance, Label, Op, QuotedAttribute, Register, position};
use crate::engine::{Task, Workspace};
use crate::error::{Code, Error, Result};

/// Why the loop has stopped.
pub(super) enum Exit {
    Fuel,
    /// The outbox must be sent.
    Exchange,
    /// The next instruction moves between frames.
    Transfer,
}

/// What an instruction decides.
pub(crate) enum Next {
    Succeed,
    Fail,
    Go(Label),
    /// It has succeeded, and the outbox must be sent before the next one runs.
    Send,
    /// It must run again once the outbox has been sent.
    Wait,
}

impl Next {
    #[inline]
    pub(crate) fn succeed_if(holds: bool) -> Self {
        if holds { Next::Succeed } else { Next::Fail }
    }

    /// The success of an instruction that may have left steps for other homes.
    #[inline]
    fn after_write(space: &Workspace) -> Self {
        if space.outbox.is_due() {
            Next::Send
        } else {
            Next::Succeed
        }
    }
}

impl Frame {
    /// Runs instructions until one needs the machine. It then stands at the one to go on with.
    pub(super) fn execute(&mut self, state: &mut RunState, space: &mut Workspace) -> Result<Exit> {
        let Frame {
            procedure,
            next,
            registers,
            callees,
            ..
        } = self;
        let code = &procedure.code[..];
        let mut label = *next;
        let exit = loop {
            if state.fuel == 0 {
                break Exit::Fuel;
            }
            state.fuel -= 1;

            let instruction = &code[position(label)];
            let entrance = Entrance::of(label);
            let quick_outcome = registers.quick_step(&instruction.op, entrance, space);
            label = match (quick_outcome, &instruction.op) {
                (Some(true), _) => instruction.next,
                (Some(false), _) => instruction.fail,
                (None, Op::Call(call)) => {
                    let Some(callee) = &mut callees[call.site] else {
                        break Exit::Transfer;
                    };
                    match callee.run_in_place(
                        call,
                        instruction,
                        entrance,
                        registers,
                        state,
                        space,
                    )? {
                        ControlFlow::Continue(label) => label,
                        ControlFlow::Break(exit) => break exit,
                    }
                }
                (None, Op::Yield(_) | Op::Finish(_) | Op::Solve { .. }) => break Exit::Transfer,
                (None, op) => match registers.step(op, entrance, state, space)? {
                    Next::Succeed => instruction.next,
                    Next::Fail => instruction.fail,
                    Next::Go(label) => label,
                    Next::Send => {
                        label = instruction.next;
                        break Exit::Exchange;
                    }
                    Next::Wait => break Exit::Exchange,
                },
            };
        };
        *next = label;
        Ok(exit)
    }
}

impl Registers {
    #[inline(always)]
    fn step(
        &mut self,
        op: &Op,
        entrance: Entrance,
        state: &mut RunState,
        space: &mut Workspace,
    ) -> Result<Next> {
        match op {
            Op::Create(creations) => {
                self.create_all(creations, space)?;
                if space.unpaid.bytes > 0 {
                    state.pay(space);
                }
                Ok(Next::after_write(space))
            }
            Op::AddToDelete(targets) if state.delete.add_if_in_registers(targets, self) => {
                Ok(Next::Succeed)
            }
            Op::Delete { .. } if state.delete.run_if_unattached(space) => {
                Ok(Next::after_write(space))
            }
            _ => {
                let next = self.long_step(op, entrance, state, space)?;
                state.pay(space);
                Ok(next)
            }
        }
    }

    #[inline(never)]
    fn long_step(
        &mut self,
        op: &Op,
        entrance: Entrance,
        state: &mut RunState,
        space: &mut Workspace,
    ) -> Result<Next> {
        Ok(match op {
            Op::JumpVia(word) => Next::Go(self.words[*word]),
            Op::Assign(register, value) => {
                let value = self.evaluate(value, space)?;
                self.put(*register, value);
                Next::Succeed
            }
            Op::Test(condition) => Next::succeed_if(self.truth(condition, space)? == Some(true)),
            Op::Expand(expansion) => Next::succeed_if(self.expand(expansion, entrance, space)),
            Op::Range { bounds, held, out } => {
                Next::succeed_if(self.range(bounds, *held, *out, entrance, space)?)
            }
            Op::SetOne(assignment) => {
                self.assign_one(assignment, space)?;
                Next::Succeed
            }
            Op::Set(assignments) => {
                self.assign_all(assignments, space)?;
                Next::Succeed
            }
            Op::AddToDelete(targets) => {
                state.delete.add(targets, self, space)?;
                Next::Succeed
            }
            Op::Delete {
                detach,
                reject,
                place,
            } => {
                let next = state.delete.run(*detach, *reject, space);
                next.map_err(|error| error.at(place))?
            }
            Op::Undo(word) => {
                space.undo(self.words[*word] as usize);
                Next::after_write(space)
            }
            _ => self.table_step(op, entrance, state, space)?,
        })
    }

    #[inline(never)]
    fn table_step(
        &mut self,
        op: &Op,
        entrance: Entrance,
        state: &mut RunState,
        space: &mut Workspace,
    ) -> Result<Next> {
        Ok(match op {
            Op::Reset { tables, groups } => {
                self.reset(tables, groups);
                Next::Succeed
            }
            Op::Save {
                table,
                keeping,
                done,
                ..
            } if entrance.is_again() => self.end_batch(*table, keeping, *done),
            Op::Save {
                table,
                columns,
                keys,
                keeping,
                ..
            } => {
                self.gather(keys, space)?;
                self.save(*table, columns, keeping, state, space)?
            }
            Op::Drain(table) => Next::succeed_if(self.tables[*table].drain(entrance)),
            Op::Sort { table, descending } => {
                self.tables[*table].sort(descending);
                Next::Succeed
            }
            Op::Load {
                table,
                columns,
                row,
            } => Next::succeed_if(self.load_next(*table, columns, *row, entrance)),
            Op::Reload {
                table,
                columns,
                row,
            } => {
                self.load(*table, columns, self.words[*row]);
                Next::Succeed
            }
            Op::Send { remotes, streams } => self.send(remotes, *streams, state, space),
            Op::Results {
                table,
                row,
                results,
                is_optional,
            } => {
                let is_found = self.next_result(*table, self.words[*row], results, entrance);
                Next::succeed_if(is_found || (*is_optional && entrance.is_first()))
            }
            Op::Meet {
                table,
                key,
                element,
            } => {
                let key = self.evaluate(key, space)?;
                state.held_bytes += self.tables[*table].probe(&key, self.words[*element]);
                Next::Fail
            }
            Op::CountRow(gauge) => {
                gauge.add(|it| &it.rows, 1);
                Next::Succeed
            }
            Op::Keep { table, row, values } => {
                self.gather(values, space)?;
                let result = self.scratch.drain(..);
                state.held_bytes += self.tables[*table].add_result(self.words[*row], result);
                Next::Fail
            }
            Op::Join {
                table,
                columns,
                results,
                combine,
            } => self.join(*table, columns, results, *combine, entrance, state),
            Op::Accumulate {
                groups,
                keys,
                aggregations,
            } => {
                self.gather(keys, space)?;
                state.held_bytes += self.accumulate(*groups, aggregations, space)?;
                Next::Fail
            }
            Op::Groups {
                groups,
                seeds,
                keys,
                results,
            } => {
                if entrance.is_first() {
                    self.begin_groups(*groups, *seeds, results.len());
                }
                Next::succeed_if(self.next_group(*groups, keys, results)?)
            }
            Op::Distinct { groups, keys } => {
                self.gather(keys, space)?;
                Next::succeed_if(self.is_distinct(*groups, state))
            }
            Op::Slice(slice) => self.slice(slice, entrance, space)?,
            _ => self.rare_step(op, entrance, state, space)?,
        })
    }

    fn rare_step(
        &mut self,
        op: &Op,
        entrance: Entrance,
        state: &mut RunState,
        space: &mut Workspace,
    ) -> Result<Next> {
        Ok(match op {
            Op::Lookup {
                keys,
                kinds,
                value,
                out,
                cursor,
            } => {
                let found = self.lookup(keys, kinds, value, *cursor, entrance, space)?;
                Next::succeed_if(self.put_found(*out, found))
            }
            Op::Seek(seek) => Next::succeed_if(self.seek(seek, entrance, space)?),
            Op::CountEdges(op) => Next::succeed_if(self.count_edges(op, &mut state.fuel, space)?),
            Op::Count(kinds, out) => Next::succeed_if(self.count_members(kinds, *out, space)),
            Op::Walk(walk, op) => {
                let bytes_before = self.walks[*walk].bytes();
                let goes_on = self.walk(*walk, op, entrance)?;
                state.held_bytes += self.walks[*walk].bytes().saturating_sub(bytes_before);
                Next::succeed_if(goes_on)
            }
            Op::Recall(recall) => Next::succeed_if(self.recall(recall, entrance, space)?),
            Op::Unwind {
                list,
                held,
                out,
                cursor,
            } => Next::succeed_if(self.unwind(list, *held, *out, *cursor, entrance, space)?),
            Op::Input { origin, out } => Next::succeed_if(self.next_input(*origin, out, state)),

            Op::Reshape(reshape) => {
                self.reshape(reshape, space)
                    .map_err(|error| error.at(&reshape.place))?;
                Next::after_write(space)
            }
            Op::Announce => {
                space.outbox.await_retypes();
                Next::after_write(space)
            }
            Op::Defer { remote, values } => {
                self.defer(remote, values, space)?;
                Next::after_write(space)
            }

            Op::Assert {
                condition,
                message,
                quotes,
            } => {
                if self.truth(condition, space)? != Some(true) {
                    let message = self.evaluate(message, space)?;
                    return Err(failed_assertion(message.to_string(), quotes.clone()));
                }
                // A trace must see its witness before anything else happens.
                if space.tracing.witnessed.is_some() {
                    Next::Send
                } else {
                    Next::Succeed
                }
            }
            Op::Require { found, given, what } => {
                if self.evaluate(found, space)?.is_null() {
                    return Err(Task::missing(what, &self.evaluate(given, space)?));
                }
                Next::Succeed
            }
            _ => return Err(Error::internal("an instruction is out of place")),
        })
    }

    fn next_input(&mut self, origin: Register, out: &[Register], state: &mut RunState) -> bool {
        let Some(&number) = state.input.origins.get(state.next_input) else {
            return false;
        };
        self.put(origin, Datum::Int(number.into()));
        self.put_all(out, state.input.row(state.next_input));
        state.next_input += 1;
        true
    }
}

fn failed_assertion(text: String, quotes: Option<Arc<[QuotedAttribute]>>) -> Error {
    let error = Error::new(Code::Assertion, text.clone()).of_operands();
    match quotes {
        Some(attributes) => error.telling_peers(sentence!("{}", Part::Values { attributes, text })),
        None => error,
    }
}
