//! The loop over the instructions of one frame.

use crate::datum::{Datum, NO_SLOT, Slot};
use crate::disclosure::{Part, sentence};
use crate::engine::Task;
use crate::engine::instruction::{Expr, Keeping, Label, Op, Register, Slice};
use crate::engine::machine::State;
use crate::engine::machine::frame::{Frame, Registers};
use crate::engine::workspace::Workspace;
use crate::engine::workspace::delete::{Progress, Stage};
use crate::error::{Code, Error, Result, refuse};
use crate::store::Fact;

/// Why the loop has stopped.
pub(in crate::engine) enum Exit {
    Fuel,
    /// The outbox must be sent.
    Exchange,
    /// The next instruction moves between frames.
    Transfer,
}

/// What an instruction decides.
enum Next {
    Succeed,
    Fail,
    Go(Label),
    /// It has succeeded, and the outbox is due.
    Send,
    /// It must run again once the outbox has been sent.
    Wait,
}

impl From<bool> for Next {
    #[inline]
    fn from(holds: bool) -> Self {
        if holds { Next::Succeed } else { Next::Fail }
    }
}

#[inline]
fn after_write(space: &Workspace) -> Next {
    if space.outbox.is_due() {
        Next::Send
    } else {
        Next::Succeed
    }
}

impl Frame {
    pub(in crate::engine) fn execute(
        &mut self,
        state: &mut State,
        space: &mut Workspace,
    ) -> Result<Exit> {
        let Frame {
            procedure,
            next,
            registers,
            callees,
            ..
        } = self;
        let (code, mut at) = (&procedure.code[..], *next);
        let exit = loop {
            if state.fuel == 0 {
                break Exit::Fuel;
            }
            state.fuel -= 1;
            let (instruction, again) = (&code[at as usize / 2], at & 1 == 1);
            at = match (
                registers.quick_step(&instruction.op, again, space),
                &instruction.op,
            ) {
                (Some(true), _) => instruction.next,
                (Some(false), _) => instruction.fail,
                (None, Op::Call(call)) => {
                    let site = callees[call.site].as_deref_mut();
                    match Frame::run_in_place(
                        site,
                        (call, instruction),
                        !again,
                        registers,
                        state,
                        space,
                    )? {
                        Ok(label) => label,
                        Err(exit) => break exit,
                    }
                }
                (None, Op::Yield(_) | Op::Finish(_) | Op::Solve { .. }) => break Exit::Transfer,
                (None, op) => match registers.step(op, again, state, space)? {
                    Next::Succeed => instruction.next,
                    Next::Fail => instruction.fail,
                    Next::Go(label) => label,
                    Next::Send => {
                        at = instruction.next;
                        break Exit::Exchange;
                    }
                    Next::Wait => break Exit::Exchange,
                },
            };
        };
        *next = at;
        Ok(exit)
    }
}

impl Registers {
    #[inline(always)]
    fn step(
        &mut self,
        op: &Op,
        again: bool,
        state: &mut State,
        space: &mut Workspace,
    ) -> Result<Next> {
        match op {
            Op::Create(creations) => {
                self.create_all(creations, space)?;
                if space.made > 0 {
                    state.pay(space);
                }
                Ok(after_write(space))
            }
            Op::Doom(targets) if self.doom_registers(targets, &mut state.doomed) => {
                Ok(Next::Succeed)
            }
            Op::Delete { .. }
                if state.deletion == Stage::Start && space.delete_if_unattached(&state.doomed) =>
            {
                state.doomed.clear();
                Ok(after_write(space))
            }
            _ => self
                .long_step(op, again, state, space)
                .inspect(|_| state.pay(space)),
        }
    }

    /// Does nothing unless all are elements in registers.
    #[inline(always)]
    fn doom_registers(&self, targets: &[Expr], doomed: &mut Vec<Slot>) -> bool {
        for (at, target) in targets.iter().enumerate() {
            match target {
                Expr::Register(Register::Word(word)) if self.words[*word] != NO_SLOT => {
                    doomed.push(self.words[*word])
                }
                _ => {
                    doomed.truncate(doomed.len() - at);
                    return false;
                }
            }
        }
        true
    }

    /// The instructions of matching and rewriting, where they have no quick way.
    #[inline(never)]
    fn long_step(
        &mut self,
        op: &Op,
        again: bool,
        state: &mut State,
        space: &mut Workspace,
    ) -> Result<Next> {
        Ok(match op {
            Op::JumpVia(word) => Next::Go(self.words[*word]),
            Op::Assign(register, value) => {
                let value = self.evaluate(value, space)?;
                self.put(*register, value);
                Next::Succeed
            }
            Op::Test(condition) => (self.truth(condition, space)? == Some(true)).into(),
            &Op::Expand {
                from,
                ref lanes,
                either_way,
                edge,
                to,
                cursor,
                resumes,
            } => {
                let (from, last) = (self.words[from], self.words[edge]);
                let found = if resumes && self.is_resuming(from, cursor, again) {
                    self.resume([from, last], lanes, either_way, cursor, again, space)
                } else {
                    if !again {
                        self.words[cursor..cursor + 2].fill(0);
                    }
                    self.expand(from, lanes, either_way, cursor, space)
                };
                if resumes {
                    self.words[cursor + 2] = if found.is_some() { from } else { NO_SLOT };
                }
                found
                    .map(|found| (self.words[edge], self.words[to]) = found)
                    .is_some()
                    .into()
            }
            Op::Range { bounds, held, out } => {
                for (offset, bound) in bounds.iter().enumerate().take_while(|_| !again) {
                    self.values[*held + offset] = self.evaluate(bound, space)?;
                }
                self.range(*held, *out)?.into()
            }

            Op::SetOne(assignment) => self.assign_one(assignment, space).map(|()| Next::Succeed)?,
            Op::Set(assignments) => self
                .assign_all(assignments, space)
                .map(|()| Next::Succeed)?,
            Op::Doom(targets) => {
                for target in targets {
                    self.evaluate(target, space)?
                        .each_slot(&mut |slot| state.doomed.push(slot));
                }
                Next::Succeed
            }
            Op::Delete {
                detach,
                reject,
                place,
            } => state
                .delete(*detach, *reject, space)
                .map_err(|error| error.at(place))?,
            Op::Undo(word) => {
                space.undo(self.words[*word] as usize);
                after_write(space)
            }
            _ => self.table_step(op, again, state, space)?,
        })
    }

    /// The instructions on tables, and the rarer rest.
    #[inline(never)]
    fn table_step(
        &mut self,
        op: &Op,
        again: bool,
        state: &mut State,
        space: &mut Workspace,
    ) -> Result<Next> {
        match op {
            Op::Reset { tables, groups } => {
                tables
                    .iter()
                    .for_each(|&(table, batch)| self.tables[table].reset(batch));
                groups
                    .iter()
                    .for_each(|&groups| self.groups[groups].clear());
            }
            Op::Save {
                table,
                keeping,
                done,
                ..
            } if again => {
                if let Keeping::Asked(asks) = keeping {
                    asks.iter()
                        .filter(|ask| ask.table != *table)
                        .for_each(|ask| self.tables[ask.table].clear());
                }
                self.tables[*table].clear();
                return Ok(if self.tables[*table].is_last {
                    Next::Go(*done)
                } else {
                    Next::Fail
                });
            }
            Op::Save {
                table,
                columns,
                keys,
                keeping,
                ..
            } => {
                self.gather(keys, space)?;
                let (mut is_full, len) = (false, self.tables[*table].len);
                match keeping {
                    Keeping::All => is_full = len + 1 == self.tables[*table].capacity,
                    Keeping::First(wanted, descending) => {
                        let wanted =
                            if let Datum::Int(wanted @ 0..) = self.evaluate(wanted, space)? {
                                wanted as usize
                            } else {
                                usize::MAX
                            };
                        if !self.tables[*table].wants(&self.scratch, wanted, descending) {
                            self.scratch.clear();
                            return Ok(Next::Fail);
                        }
                    }
                    Keeping::Asked(asks) => {
                        let mut rest = &self.scratch[..];
                        for ask in asks {
                            self.tables[ask.table].ask(&rest[..ask.width], ask);
                            (rest, is_full) = (
                                &rest[ask.width..],
                                is_full || self.tables[ask.table].has_enough_to_ask(),
                            );
                        }
                        self.tables[*table].len = len;
                        self.scratch.clear();
                    }
                }
                state.grown += self.save(*table, columns);
                return Ok(is_full.into());
            }
            Op::Drain(table) => {
                self.tables[*table].is_last = again;
                return Ok((self.tables[*table].len > 0).into());
            }
            Op::Sort { table, descending } => self.tables[*table].sort(descending),
            Op::Load {
                table,
                columns,
                row,
            } => {
                let Some(number) = self.load(*table, columns, again) else {
                    return Ok(Next::Fail);
                };
                row.iter().for_each(|&row| self.words[row] = number);
            }
            Op::Reload {
                table,
                columns,
                row,
            } => self.restore(*table, columns, self.words[*row]),
            Op::Send { remotes, streams } => {
                for (table, remote) in remotes
                    .iter()
                    .filter(|it| !self.tables[it.0].asked.is_empty())
                    .collect::<Vec<_>>()
                {
                    let streams = *streams && self.tables[*table].asks_in_order();
                    space.outbox.push_awaited(
                        remote.home,
                        remote.task.clone(),
                        std::mem::take(&mut self.tables[*table].asked),
                    );
                    space
                        .outbox
                        .steps
                        .last_mut()
                        .into_iter()
                        .for_each(|step| step.streams = streams);
                    state.awaiting.push(*table);
                }
                return Ok(if state.awaiting.is_empty() {
                    Next::Succeed
                } else {
                    Next::Send
                });
            }
            Op::Results {
                table,
                row,
                results,
                is_optional,
            } => {
                return Ok(self
                    .next_result(*table, self.words[*row], results, *is_optional, again)
                    .into());
            }
            Op::Meet {
                table,
                key,
                element,
            } => {
                let key = self.evaluate(key, space)?;
                state.grown += self.tables[*table].meet(&key, Datum::Element(self.words[*element]));
                return Ok(Next::Fail);
            }
            Op::Tally(gauge) => gauge.add(|it| &it.rows, 1),
            Op::Keep { table, row, values } => {
                self.gather(values, space)?;
                let results = &mut self.tables[*table].results;
                results.push(self.words[*row], self.scratch.drain(..));
                let bytes = 4 + results.bytes_from(results.len() - 1);
                self.tables[*table].bytes += bytes;
                state.grown += bytes;
                return Ok(Next::Fail);
            }
            Op::Join {
                table,
                columns,
                results,
                combine,
            } => {
                if self.join(*table, columns, results, *combine, again) {
                    return Ok(Next::Succeed);
                }
                state.rest = self.tables[*table].rest.take();
                state.awaiting.extend(state.rest.as_ref().map(|_| *table));
                return Ok(if state.rest.is_some() {
                    Next::Wait
                } else {
                    Next::Fail
                });
            }
            Op::Accumulate {
                groups,
                keys,
                aggregations,
            } => {
                let before = self.groups[*groups].bytes;
                self.gather(keys, space)?;
                self.accumulate(*groups, aggregations, space)?;
                state.grown += self.groups[*groups].bytes - before;
                return Ok(Next::Fail);
            }
            Op::Groups {
                groups,
                seeds,
                keys,
                results,
            } => {
                if !again {
                    self.seed(*groups, *seeds, results.len());
                }
                return self.next_group(*groups, keys, results).map(Next::from);
            }
            Op::Distinct { groups, keys } => {
                self.gather(keys, space)?;
                let groups = &mut self.groups[*groups];
                let (before, (_, is_new)) = (groups.bytes, groups.find(&self.scratch, 0));
                state.grown += groups.bytes - before;
                self.scratch.clear();
                return Ok(is_new.into());
            }
            Op::Slice(slice) => return self.slice(slice, again, space),
            _ => return self.other_step(op, again, state, space),
        }
        Ok(Next::Succeed)
    }

    fn other_step(
        &mut self,
        op: &Op,
        again: bool,
        state: &mut State,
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
                self.words[*cursor] *= u32::from(again);
                self.lookup(keys, kinds, value, *cursor, space)?
                    .map(|slot| self.words[*out] = slot)
                    .is_some()
                    .into()
            }
            Op::Seek(seek) => self.seek(seek, again, space)?.into(),
            Op::Weigh(weigh) => self.weigh(weigh, &mut state.fuel, space)?.into(),
            Op::Count(kinds, out) => {
                kinds
                    .iter()
                    .for_each(|&kind| space.reads.note(|| Fact::Members(kind)));
                let count: i64 = kinds
                    .iter()
                    .map(|&kind| i64::from(space.graph.count(kind)))
                    .sum();
                self.put(*out, Datum::Int(count));
                (count > 0).into()
            }
            Op::Walk(walk, op) => {
                let before = self.walks[*walk].bytes();
                let goes_on = self.walk(*walk, op, again)?;
                state.grown += self.walks[*walk].bytes().saturating_sub(before);
                goes_on.into()
            }
            Op::Recall(recall) => self.recall(recall, again, space)?.into(),
            Op::Reshape(reshape) => {
                self.reshape(reshape, space)
                    .map_err(|error| error.at(&reshape.place))?;
                after_write(space)
            }
            Op::Announce => {
                space.outbox.await_retypes();
                after_write(space)
            }
            Op::Unwind {
                list,
                held,
                out,
                cursor,
            } => {
                if !again {
                    (self.values[*held], self.words[*cursor]) = (self.evaluate(list, space)?, 0);
                }
                self.unwind(*held, *out, *cursor).into()
            }
            Op::Input { origin, out } => {
                let Some(&number) = state.input.origins.get(state.next_input) else {
                    return Ok(Next::Fail);
                };
                self.put(*origin, Datum::Int(number.into()));
                out.iter()
                    .zip(state.input.row(state.next_input))
                    .for_each(|(&register, value)| self.put(register, value.clone()));
                state.next_input += 1;
                Next::Succeed
            }
            Op::Defer { remote, values } => {
                self.gather(values, space)?;
                if !(remote.skips_nulls && self.scratch.iter().all(Datum::is_null)) {
                    space
                        .outbox
                        .defer(remote.home, &remote.task, self.scratch.iter().cloned());
                }
                self.scratch.clear();
                after_write(space)
            }
            Op::Assert { condition, .. } if self.truth(condition, space)? == Some(true) => {
                if space.witnessed.is_some() {
                    Next::Send
                } else {
                    Next::Succeed
                }
            }
            Op::Assert {
                message, quotes, ..
            } => {
                let text = self.evaluate(message, space)?.to_string();
                let error = Error::new(Code::Assertion, text.clone()).of_operands();
                let Some(attributes) = quotes.clone() else {
                    return Err(error);
                };
                return Err(error.telling_peers(sentence!("{}", Part::Values { attributes, text })));
            }
            Op::Require { found, .. } if !self.evaluate(found, space)?.is_null() => Next::Succeed,
            Op::Require { given, what, .. } => {
                return Err(Task::missing(what, &self.evaluate(given, space)?));
            }
            _ => return Err(Error::internal("an instruction is out of place")),
        })
    }

    fn slice(&mut self, slice: &Slice, again: bool, space: &mut Workspace) -> Result<Next> {
        let at = 2 * slice.partition.map_or(0, |partition| self.words[partition]) as usize;
        if self.tables[slice.table]
            .keys
            .get(at)
            .is_none_or(Datum::is_null)
        {
            let counts = [
                self.evaluate(&slice.skip, space)?,
                self.evaluate(&slice.limit, space)?,
            ];
            let table = &mut self.tables[slice.table];
            table.keys.resize(table.keys.len().max(at + 2), Datum::Null);
            table.keys[at..at + 2].clone_from_slice(&counts);
            table.len = 1;
        }
        let [Datum::Int(skip @ 0..), Datum::Int(limit @ 0..)] =
            &mut self.tables[slice.table].keys[at..at + 2]
        else {
            refuse!(
                Value,
                "`SKIP` and `LIMIT` take a whole number that is not negative"
            )
        };
        Ok(match (*skip, *limit) {
            (_, 0) if slice.partition.is_none() => Next::Go(slice.stop),
            (_, 0) => Next::Fail,
            _ if again => Next::Fail,
            (0, _) => {
                *limit -= 1;
                Next::Succeed
            }
            _ => {
                *skip -= 1;
                Next::Fail
            }
        })
    }
}

impl State {
    /// Takes what the last instruction has cost beyond its own step: large values, or simply time.
    #[inline(always)]
    pub(in crate::engine) fn pay(&mut self, space: &mut Workspace) {
        self.grown += std::mem::take(&mut space.made);
        self.fuel -= std::mem::take(&mut space.toil).min(self.fuel as usize) as u32;
        if self.time_slice.is_over() {
            self.fuel = 0;
        }
    }

    #[inline(never)]
    fn delete(
        &mut self,
        detach: bool,
        reject: Option<Label>,
        space: &mut Workspace,
    ) -> Result<Next> {
        let stage = std::mem::take(&mut self.deletion);
        let refusal = if stage == Stage::Start {
            None
        } else {
            self.dangling.take()
        };
        let progress = match refusal {
            Some(message) => Progress::Dangling(Error::new(Code::Constraint, message)),
            None => space.delete_everywhere(&mut self.doomed, detach, stage),
        };
        let next = match progress {
            Progress::Waiting(stage) => {
                self.deletion = stage;
                return Ok(Next::Wait);
            }
            Progress::Dangling(error) => Next::Go(reject.ok_or(error)?),
            Progress::Done => Next::Succeed,
        };
        self.doomed.clear();
        Ok(next)
    }
}

impl Task {
    /// The error for an argument that names no element.
    pub(crate) fn missing(what: &str, given: &Datum) -> Error {
        Error::new(Code::UnknownKey, format!("{what} {}", given.quoted()))
    }
}
