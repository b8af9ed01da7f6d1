//! A line of steps, and the steps that search.

use pleach_schema::TypeSet;

use super::{Emitter, Partition};
use crate::compile::counting::{Leaf, Spoke};
use crate::compile::explain::key_of;
use crate::compile::step::Step;
use crate::compile::variant::{Use, Variant};
use crate::datum::{Comparison, Datum, Function};
use crate::engine::instruction::{self as code, Callee, Label, Op, Register};
use crate::ir::{Call, Expr, Link, Node, Read, Var};
use crate::store::{KeyId, Lane, Side};

impl Emitter<'_> {
    pub(super) fn count_uses(&mut self, steps: &[Step]) {
        for step in steps {
            step.each_use(&mut |var| self.uses[var.0] += 1);
            self.mutable.extend(if let Step::Update(var, _) = step {
                Some(*var)
            } else {
                None
            });
            if let Step::Nested(nested) = step {
                nested
                    .outputs
                    .iter()
                    .for_each(|var| self.uses[var.0] += nested.branches.len() as u32);
            }
            step.branches()
                .iter()
                .for_each(|branch| self.count_uses(branch));
        }
    }

    /// Emits steps, and then `end`, which each row reaches. With no more rows, the line goes to
    /// `exit`. Afterwards, failing asks the line for its next row.
    pub(super) fn line(
        &mut self,
        steps: &[Step],
        exit: Label,
        outer_rows: Option<(usize, &[Var])>,
        end: impl FnOnce(&mut Self),
    ) {
        let outer = (
            std::mem::take(&mut self.line),
            self.reject,
            self.resumes_scans,
        );
        self.begin_line(exit);
        if let Some((table, saved)) = outer_rows {
            let partition = Partition {
                row: self.words(1),
                table,
                saved: saved.to_vec(),
                has_outer: outer.0.partition.is_some(),
            };
            let (row, columns) = (partition.row, self.outer_columns(&partition));
            self.line.partition = Some(partition);
            self.choice(Op::Load {
                table,
                columns,
                row: Some(row),
            });
        }
        for (at, step) in steps.iter().enumerate() {
            let stops = steps[at..].iter().take(64).find_map(|step| match step {
                Step::Cut | Step::Commit { .. } | Step::Slice(..) => {
                    Some(self.line.partition.is_none())
                }
                Step::Barrier | Step::Sort(..) | Step::Aggregate(..) | Step::Delete { .. } => {
                    Some(false)
                }
                _ => None,
            });
            self.line.is_lazy = stops.unwrap_or(outer.0.is_lazy && outer_rows.is_none());
            self.line.follows_creation =
                at > 0 && matches!(steps[at - 1], Step::Create(_)) && self.gauges.is_empty();
            step.each_use(&mut |var| self.uses[var.0] -= 1);
            let around =
                std::mem::replace(&mut self.gauge, self.gauges.get(&key_of(step)).cloned());
            let is_yield = matches!(step, Step::Yield(_));
            self.gauge
                .clone()
                .filter(|_| is_yield)
                .into_iter()
                .for_each(|gauge| self.emit(Op::Tally(gauge)));
            self.step(step);
            self.gauge
                .clone()
                .filter(|_| !is_yield)
                .into_iter()
                .for_each(|gauge| self.emit(Op::Tally(gauge)));
            self.gauge = around;
        }
        end(self);
        self.alias(self.line.exhausted, self.line.then);
        (self.line, self.reject, self.resumes_scans) = outer;
    }

    fn begin_line(&mut self, then: Label) {
        (self.line.exhausted, self.line.then, self.line.reset) =
            (self.label(), then, self.procedure.code.len());
        self.fail = self.line.exhausted;
        self.emit(Op::Reset {
            tables: Vec::new(),
            groups: Vec::new(),
        });
    }

    fn step(&mut self, step: &Step) {
        match step {
            Step::Scan(var, types) => {
                let (kinds, out, cursor) = (
                    self.layout.kinds_of(types).into(),
                    self.bind_word(*var),
                    self.words(5),
                );
                self.choice(Op::Scan {
                    kinds,
                    out,
                    cursor,
                    resumes: self.resumes_scans,
                });
            }
            Step::Lookup(var, types, name, value) => {
                let (keys, kinds, value) = (
                    self.key_indexes(types, name),
                    self.layout.kind_set(types),
                    self.expr(value),
                );
                let (out, cursor) = (self.bind_word(*var), self.words(1));
                self.choice(Op::Lookup {
                    keys,
                    kinds,
                    value,
                    out,
                    cursor,
                });
            }
            Step::Expand(link, types, from) => {
                let (lanes, either_way, start) = (
                    self.lanes(link, types, Side::BOTH[*from]),
                    link.either_way,
                    self.word(link.ends[*from]),
                );
                let (edge, to, cursor) = (
                    self.bind_word(link.edge),
                    self.bind_word(link.ends[1 - from]),
                    self.words(5),
                );
                self.choice(Op::Expand {
                    from: start,
                    lanes,
                    either_way,
                    edge,
                    to,
                    cursor,
                    resumes: self.resumes_scans,
                });
            }
            Step::Between(link, types) => {
                let (lanes, ends) = (
                    self.lanes(link, types, Side::Source),
                    link.ends.map(|end| self.word(end)),
                );
                let (edge, cursor) = (self.bind_word(link.edge), self.words(3));
                self.procedure.neighbours += 1;
                let neighbours = self.procedure.neighbours - 1;
                self.choice(Op::Between {
                    ends,
                    lanes,
                    either_way: link.either_way,
                    edge,
                    cursor,
                    neighbours,
                });
            }
            Step::Ends(link, types, binds) => self.ends(link, types, binds),
            Step::Seek(var, types, name, bounds) => self.seek(*var, types, name, bounds),
            Step::Weigh(var, leaf) => self.weigh(*var, leaf),
            Step::Count(var, types) => {
                let out = self.bind(*var);
                self.emit(Op::Count(self.layout.kinds_of(types).into(), out));
            }
            Step::Repeat(repeat) => self.repeat(repeat),
            Step::Frontier(path, node) => self.frontier(*path, *node),
            Step::Extend(path, node, elements) => self.extend(*path, *node, elements),
            Step::Solve(goal) => self.solve(goal),
            Step::Reshape(reshape) => self.reshape(reshape),
            Step::Announce => self.emit(Op::Announce),
            &Step::Applied {
                applied,
                rejects,
                is_last,
            } => {
                let otherwise = if is_last {
                    self.give_up
                } else {
                    self.reject.filter(|_| rejects)
                };
                let (next_row, applied) = (self.fail, self.register(applied));
                self.fail = otherwise.unwrap_or(next_row);
                self.emit(Op::Test(code::Expr::Register(applied)));
                self.fail = next_row;
            }
            Step::Call(call) if let Some(skip) = &call.skip => self.call_after(call, skip),
            Step::Filter(condition) => self.filter(condition),
            Step::Let(var, value) if let Some(same) = self.shared_register(*var, value) => {
                self.bind_to(*var, same)
            }
            Step::Let(var, value) => {
                let value = self.expr(value);
                let register = self.bind(*var);
                self.emit(Op::Assign(register, value));
            }
            Step::Update(var, value) => {
                let (value, register) = (self.expr(value), self.register(*var));
                self.emit(Op::Assign(register, value));
            }
            Step::Unwind(var, list) => self.unwind(*var, list),
            Step::Input(origin, vars) => {
                let (origin, out) = (
                    self.bind(*origin),
                    vars.iter().map(|&var| self.bind(var)).collect(),
                );
                self.choice(Op::Input { origin, out });
            }
            Step::Cut if self.line.partition.is_none() => self.cut(),
            Step::Cut => self.slice(
                &Expr::constant(Datum::Int(0)),
                &Expr::constant(Datum::Int(1)),
            ),
            Step::Slice(skip, limit) => self.slice(skip, limit),
            Step::Commit { undoes } => self.commit(*undoes),
            Step::Assert {
                condition,
                message,
                is_authored,
            } => {
                let quotes = if *is_authored {
                    self.quoted_attributes(message)
                } else {
                    None
                };
                let (condition, message) = (self.expr(condition), self.expr(message));
                self.emit(Op::Assert {
                    condition,
                    message,
                    quotes,
                });
            }
            Step::Require { found, given, what } => {
                let (found, given) = (self.expr(found), self.expr(given));
                self.emit(Op::Require {
                    found,
                    given,
                    what: what.as_str().into(),
                });
            }
            Step::Call(call) => self.call(call, Use::Rows),
            Step::Yield(values) => {
                let values = self.exprs(values);
                self.emit(Op::Yield(values));
            }
            Step::Block(block) => self.block(block),
            Step::Nested(nested) => self.nested(nested),
            Step::Aggregate(keys, aggregations) => self.aggregate(keys, aggregations),
            Step::Distinct(vars) => self.distinct(vars),
            Step::Sort(keys, wanted) => self.sort(keys, wanted.as_ref()),
            Step::Together(blocks, is_union) => self.together(blocks, *is_union),
            Step::Probe(var, types, subject, value) => self.probe(*var, types, subject, value),
            Step::Barrier => self.barrier(|_| {}),
            Step::Create(creation) => self.create(creation),
            Step::Set(assignments) => self.set(assignments),
            Step::Delete {
                detach,
                targets,
                place,
                single,
            } => self.delete(*detach, targets, place, *single),
        }
    }

    /// A second name for a variable needs no register of its own, unless one of the two can change.
    fn shared_register(&self, var: Var, value: &Expr) -> Option<Register> {
        let source = value
            .as_var()
            .filter(|it| !self.mutable.contains(it) && !self.mutable.contains(&var))?;
        let is_element = self.variables[var].ty.elements().is_some();
        self.registers[source.0].filter(|it| matches!(it, Register::Word(_)) == is_element)
    }

    /// Nothing before the cut runs again, so its registers keep their values.
    pub(super) fn cut(&mut self) {
        self.fail = self.line.exhausted;
        self.line.varying.clear();
    }

    fn commit(&mut self, undoes: bool) {
        let (next_match, no_more) = (self.fail, self.line.exhausted);
        self.alias(no_more, self.line.then);
        let mark = undoes.then(|| self.words(1));
        mark.into_iter().for_each(|mark| self.emit(Op::Mark(mark)));
        let reject = self.aside(mark.map(Op::Undo).into_iter().collect(), next_match);
        let done = mark
            .map(|mark| Op::Release(mark, 0))
            .into_iter()
            .chain([Op::SetWord(self.applied, 1)])
            .collect();
        let then = if self.variant.usage == Use::Resumable {
            reject
        } else {
            self.aside(done, no_more)
        };
        self.give_up = Some(self.aside(mark.map(Op::Undo).into_iter().collect(), no_more));
        (self.reject, self.resumes_scans) = (Some(reject), false);
        self.line.varying.clear();
        self.begin_line(then);
    }

    fn lanes(&self, link: &Link, types: &TypeSet, side: Side) -> Box<[Lane]> {
        let sides = if link.either_way {
            &Side::BOTH[..]
        } else {
            &[side]
        };
        self.layout
            .kinds_of(types)
            .into_iter()
            .flat_map(|kind| sides.iter().map(move |&side| Lane { kind, side }))
            .collect()
    }

    fn around(&mut self, spoke: &Spoke) -> code::Around {
        let lanes = self.lanes(&spoke.link, &spoke.types, Side::BOTH[spoke.from]);
        code::Around {
            element: self.word(spoke.near()),
            lanes,
            either_way: spoke.link.either_way,
        }
    }

    fn weigh(&mut self, var: Var, leaf: &Leaf) {
        self.procedure.scales += 1;
        let weigh = code::Weigh {
            around: self.around(&leaf.spoke),
            kinds: leaf
                .far_types
                .as_ref()
                .map(|types| self.layout.kind_set(types)),
            other_edges: leaf.other_edges.iter().map(|&it| self.word(it)).collect(),
            other_ends: leaf.other_ends.iter().map(|&it| self.word(it)).collect(),
            beside: leaf
                .beside
                .as_ref()
                .map(|(spoke, wanted)| (self.around(spoke), *wanted)),
            factors: leaf
                .factors
                .iter()
                .map(|it| self.lanes(&it.link, &it.types, Side::BOTH[it.from]))
                .collect(),
            scales: self.procedure.scales - 1,
            out: self.bind(var),
        };
        self.emit(Op::Weigh(Box::new(weigh)));
    }

    /// Indexes that together hold all elements of these types.
    fn key_indexes(&self, types: &TypeSet, name: &str) -> Box<[KeyId]> {
        let is_named = |key: &&KeyId| {
            *self.layout.columns[self.layout.keys[**key as usize].column as usize].name == *name
        };
        let kinds = self.layout.kinds_of(types).into_iter();
        let keys: std::collections::BTreeSet<KeyId> = kinds
            .filter_map(|kind| self.layout.info(kind).keys.iter().find(is_named))
            .copied()
            .collect();
        keys.into_iter().collect()
    }

    fn seek(
        &mut self,
        var: Var,
        types: &TypeSet,
        name: &str,
        bounds: &[(Option<Comparison>, Expr)],
    ) {
        let layout = self.layout;
        let fits = |it: &crate::store::IndexInfo| {
            *layout.columns[it.column as usize].name == *name
                && types.is_subset(&layout.catalog.info(it.declared_by).subtypes)
        };
        let Some(index) = layout.indexes.iter().position(fits) else {
            return self.step(&Step::Scan(var, types.clone()));
        };
        let (held, bounds) = (
            self.values(1 + bounds.len()),
            bounds
                .iter()
                .map(|bound| (bound.0, self.expr(&bound.1)))
                .collect(),
        );
        let seek = code::Seek {
            index: index as u32,
            kinds: layout.kind_set(types),
            bounds,
            held,
            out: self.bind_word(var),
        };
        self.choice(Op::Seek(Box::new(seek)));
    }

    /// Takes the success after so many, which are undone as in a program.
    fn call_after(&mut self, call: &Call, skip: &Expr) {
        let (before, marks, left) = (self.fail, self.words(1), Register::Value(self.values(1)));
        let (skip, [one, zero]) = (
            self.expr(skip),
            [1, 0].map(|number| code::Expr::Const(Datum::Int(number))),
        );
        self.emit(Op::CountMarks(marks));
        self.emit(Op::Assign(left, skip));
        self.call(call, Use::Resumable);
        self.emit(Op::Assign(
            left,
            code::Expr::Call(
                Function::Subtract,
                Box::new([code::Expr::Register(left), one]),
                "".into(),
            ),
        ));
        self.emit(Op::Test(code::Expr::Compare(
            Comparison::Less,
            Box::new([code::Expr::Register(left), zero]),
        )));
        self.emit(Op::Release(marks, 0));
        self.fail = before;
    }

    fn ends(&mut self, link: &Link, types: &TypeSet, binds: &[Var]) {
        let (edge, ends) = (self.word(link.edge), [self.words(1), self.words(1)]);
        self.emit(Op::HasKind(edge, self.layout.kind_set(types)));
        let op = Op::Ends {
            edge,
            ends,
            either_way: link.either_way,
        };
        if link.either_way {
            self.choice(op)
        } else {
            self.emit(op)
        }
        for (side, var) in link.ends.into_iter().enumerate() {
            if binds.contains(&var) && !(side == 1 && link.ends[0] == var) {
                self.bind_to(var, Register::Word(ends[side]));
            } else {
                let known = self.word(var);
                self.emit(Op::Same(known, ends[side]));
            }
        }
    }

    fn filter(&mut self, condition: &Expr) {
        let word = |at: usize| match condition
            .args
            .get(at)?
            .as_var()
            .and_then(|var| self.registers[var.0])
        {
            Some(Register::Word(word)) => Some(word),
            _ => None,
        };
        let op = match (&condition.node, word(0), word(1)) {
            (Node::Compare(Comparison::Equal), Some(a), Some(b)) => Op::Same(a, b),
            (Node::Compare(Comparison::Unequal), Some(a), Some(b)) => Op::Differ(a, b),
            (Node::Read(Read::HasType(wanted)), Some(element), _) => {
                Op::IsAmong(element, self.kinds_with_type(&condition.args[0], wanted))
            }
            _ => Op::Test(self.expr(condition)),
        };
        self.emit(op);
    }

    fn unwind(&mut self, var: Var, list: &Expr) {
        let op = if let Node::Call(Function::Range, _) = list.node {
            let bounds = list
                .args
                .iter()
                .map(|bound| self.expr(bound))
                .chain([code::Expr::Const(Datum::Int(1))])
                .take(3)
                .collect();
            Op::Range {
                bounds,
                held: self.values(3),
                out: self.bind(var),
            }
        } else {
            Op::Unwind {
                list: self.expr(list),
                held: self.values(1),
                out: self.bind(var),
                cursor: self.words(1),
            }
        };
        self.choice(op);
    }

    pub(super) fn call(&mut self, call: &Call, usage: Use) {
        let callee = Callee {
            routine: call.routine,
            variant: Variant {
                matches: call.matches,
                usage,
            }
            .number(),
            given: call.given,
        };
        let (args, results) = (
            self.exprs(&call.args),
            call.results.iter().map(|&var| self.bind(var)).collect(),
        );
        let marks = (call.writes && usage != Use::Resumable).then(|| self.words(1));
        let reject = self
            .reject
            .filter(|_| usage == Use::Rows && call.writes && call.can_fail);
        self.procedure.call_sites += 1;
        let (site, once) = (self.procedure.call_sites - 1, usage == Use::Once);
        let op = Op::Call(Box::new(code::Call {
            callee,
            site,
            args,
            results,
            marks,
            once,
            reject,
            resumes: self.resumes_scans,
        }));
        if once { self.emit(op) } else { self.choice(op) }
    }
}
