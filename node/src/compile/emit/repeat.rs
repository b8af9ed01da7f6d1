//! Repetitions and named patterns.

use super::{Emitter, Partition};
use crate::compile::step::{Goal, Repeat};
use crate::engine::instruction::{Combine, Op, Recall, Register, Rules, WalkOp};
use crate::ir::Var;

impl Emitter<'_> {
    fn walk_op(walk: usize, op: WalkOp) -> Op {
        Op::Walk(walk, Box::new(op))
    }

    /// Seeds the walk, and then takes its batches. The paths of each first go on as results, and
    /// then grow.
    pub(super) fn repeat(&mut self, repeat: &Repeat) {
        let (walk, ends) = (
            self.procedure.walks,
            [
                Some(repeat.start),
                (!repeat.binds_end).then_some(repeat.end),
            ],
        );
        self.procedure.walks += 1;
        ends.iter().flatten().for_each(|end| self.uses[end.0] += 1);
        let saved = repeat
            .is_batched
            .then(|| self.save(self.batch(), Box::default()));
        ends.iter().flatten().for_each(|end| self.uses[end.0] -= 1);
        let (no_more, outer, [take, grow, arrived]) = (
            self.fail,
            self.registers.clone(),
            [(); 3].map(|()| self.label()),
        );
        // A search that may stop early had better find the short paths first.
        let is_lazy = std::mem::take(&mut self.line.is_lazy);
        self.emit(Self::walk_op(
            walk,
            WalkOp::Begin(Rules {
                is_breadth_first: repeat.rules.is_breadth_first || is_lazy,
                ..repeat.rules
            }),
        ));
        let seed = |it: &mut Self| {
            let op = WalkOp::Seed(it.word(repeat.start), ends[1].map(|end| it.word(end)));
            it.emit(Self::walk_op(walk, op));
        };
        match &saved {
            None => seed(self),
            Some(saved) => self.line(&[], take, Some((saved.table, &saved.vars)), |it| {
                seed(it);
                it.emit(Op::Jump);
            }),
        }
        self.registers.copy_from_slice(&outer);

        self.place(take);
        self.fail = no_more;
        self.emit(Self::walk_op(walk, WalkOp::Take));
        let (row, node) = (self.words(1), self.words(1));
        let lists: Box<[(usize, Register)]> = repeat
            .lists
            .iter()
            .map(|&(column, var)| (column, self.fresh(var)))
            .collect();
        self.fail = grow;
        self.choice(Self::walk_op(
            walk,
            WalkOp::Arrivals {
                seed: row,
                node,
                lists: lists.clone(),
            },
        ));
        let next_arrival = self.fail;
        self.jump(arrived);

        self.place(grow);
        let has_outer = self.line.partition.is_some();
        let rows = saved.as_ref().map(|saved| Partition {
            row,
            table: saved.table,
            saved: saved.vars.clone(),
            has_outer,
        });
        let around = (
            self.walk.replace((walk, rows)),
            std::mem::take(&mut self.resumes_scans),
        );
        self.line(&repeat.body[0], take, None, |_| {});
        ((self.walk, self.resumes_scans), self.line.is_lazy) = (around, is_lazy);
        self.registers.copy_from_slice(&outer);

        self.place(arrived);
        self.fail = next_arrival;
        if let Some(saved) = saved {
            let columns = self.reloaded(&saved);
            self.emit(Op::Reload {
                table: saved.table,
                columns,
                row,
            });
        }
        repeat
            .lists
            .iter()
            .zip(lists)
            .for_each(|(list, (_, register))| self.bind_to(list.1, register));
        if repeat.binds_end {
            self.bind_to(repeat.end, Register::Word(node));
        }
    }

    pub(super) fn frontier(&mut self, path: Var, node: Var) {
        let Some((walk, rows)) = self.walk.clone() else {
            return;
        };
        let (seed, path, node) = (self.words(1), self.bind_word(path), self.bind_word(node));
        self.choice(Self::walk_op(walk, WalkOp::Frontier { seed, node, path }));
        if let Some(rows) = rows {
            let columns = self.outer_columns(&rows);
            self.emit(Op::Reload {
                table: rows.table,
                columns,
                row: seed,
            });
        }
    }

    pub(super) fn extend(&mut self, path: Var, node: Var, elements: &[Var]) {
        let op = WalkOp::Extend {
            path: self.word(path),
            node: self.word(node),
            elements: elements.iter().map(|&it| self.word(it)).collect(),
        };
        self.emit(Self::walk_op(
            self.walk.as_ref().map_or(0, |walk| walk.0),
            op,
        ));
    }

    pub(super) fn solve(&mut self, goal: &Goal) {
        let (args, definition) = (self.exprs(&goal.args), goal.definition);
        if let Some(recall) = &goal.recall {
            let (asker, cursor, results) = (
                self.register(recall.asker),
                self.words(3),
                goal.results.iter().map(|&var| self.bind(var)).collect(),
            );
            let (only_in, is_last) = (recall.only_in, recall.is_last);
            return self.choice(Op::Recall(Box::new(Recall {
                definition,
                goal: asker,
                args,
                results,
                only_in,
                is_last,
                cursor,
            })));
        }
        let saved = self.save_asking(args, true, false);
        self.emit(Op::Solve {
            table: saved.table,
            definition,
        });
        let (columns, results) = (
            self.reloaded(&saved),
            goal.results.iter().map(|&var| self.bind(var)).collect(),
        );
        self.choice(Op::Join {
            table: saved.table,
            columns,
            results,
            combine: Combine::Inner,
        });
    }
}
