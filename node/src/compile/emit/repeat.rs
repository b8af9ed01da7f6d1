//! Regions and named patterns.
//!
//! The paths of a region are kept by a *walk* of the engine. Its code is:
//!
//! ```text
//!          Begin
//!          Seed         for the row, or for each row of a batch
//! take:    Take         the next batch of paths; fails if there is none
//!          Arrivals     each path of the batch that may end here goes to `arrived`
//! grow:    Frontier     each path of the batch
//!          …            the body
//!          Extend       when all have grown, back to `take`
//! arrived: …            the rest of the line; it fails back to `Arrivals`
//! ```

use super::tables::{Asking, Saved};
use super::{Emitter, next_number};
use crate::compile::plan::{Goal, Repeat};
use crate::engine::instruction::{Combine, Label, Op, Recall, Register, Rules, WalkOp};
use crate::ir::Var;

const RECALL_CURSOR: usize = 3;

/// The walk whose body is being emitted.
#[derive(Clone)]
pub(super) struct OpenWalk {
    number: usize,
    /// The rows for which it runs, if it is batched.
    rows: Option<Saved>,
}

impl OpenWalk {
    fn op(&self, op: WalkOp) -> Op {
        Op::Walk(self.number, Box::new(op))
    }
}

impl Emitter<'_> {
    pub(super) fn repeat(&mut self, repeat: &Repeat) {
        let walk = OpenWalk {
            number: next_number(&mut self.procedure.walks),
            rows: repeat.is_batched.then(|| self.save_seeds(repeat)),
        };
        let no_more_paths = self.code.fail;
        let outer_bindings = self.registers.bindings.clone();
        let take = self.code.label();
        let grow = self.code.label();
        let arrived = self.code.label();

        self.begin_walk(&walk, repeat, take);
        self.registers.bindings.clone_from(&outer_bindings);

        self.code.place(take);
        self.code.fail = no_more_paths;
        self.code.emit(walk.op(WalkOp::Take));
        let seed = self.registers.word();
        let node = self.registers.word();
        let mut lists = Vec::new();
        for &(position, list) in &repeat.lists {
            lists.push((position, self.registers.fresh(list)));
        }
        self.code.fail = grow;
        self.code.choice(walk.op(WalkOp::Arrivals {
            seed,
            node,
            lists: lists.clone().into(),
        }));
        let next_arrival = self.code.fail;
        self.code.jump(arrived);

        self.code.place(grow);
        let outer_walk = self.walk.replace(walk.clone());
        self.line(&repeat.body, take, |_| {});
        self.walk = outer_walk;
        self.registers.bindings = outer_bindings;

        self.code.place(arrived);
        self.code.fail = next_arrival;
        if let Some(saved) = &walk.rows {
            let columns = self.own_columns(saved);
            self.code.emit(Op::Reload {
                table: saved.table,
                columns,
                row: seed,
            });
        }
        for (&(_, list), (_, register)) in repeat.lists.iter().zip(lists) {
            self.bind_to(list, register);
        }
        if repeat.binds_end {
            self.bind_to(repeat.end, Register::Word(node));
        }
    }

    /// Saves a batch of rows. The ends of the region are needed once more, to seed the walk.
    fn save_seeds(&mut self, repeat: &Repeat) -> Saved {
        let ends = repeat.given_ends();
        for &end in &ends {
            self.registers.add_use(end);
        }
        let saved = self.save_rows(self.batch());
        for &end in &ends {
            self.registers.remove_use(end);
        }
        saved
    }

    /// Begins the walk and seeds it, and then goes on to `take`.
    fn begin_walk(&mut self, walk: &OpenWalk, repeat: &Repeat, take: Label) {
        // A search that may stop early had better find the short paths first.
        self.code.emit(walk.op(WalkOp::Begin(Rules {
            is_breadth_first: repeat.rules.is_breadth_first || self.line.demand.may_stop_early,
            ..repeat.rules
        })));
        let seed = |emitter: &mut Self| {
            let start = emitter.word_of(repeat.start);
            let end = repeat.bound_end().map(|end| emitter.word_of(end));
            emitter.code.emit(walk.op(WalkOp::Seed(start, end)));
        };
        match &walk.rows {
            None => seed(self),
            Some(rows) => self.line_for_rows(rows, &[], take, |emitter| {
                seed(emitter);
                emitter.code.backtrack();
            }),
        }
    }

    fn open_walk(&self) -> OpenWalk {
        self.walk
            .clone()
            .expect("only the body of a repetition takes and extends paths")
    }

    pub(super) fn frontier(&mut self, path: Var, node: Var) {
        let walk = self.open_walk();
        let seed = self.registers.word();
        let path = self.bind_word(path);
        let node = self.bind_word(node);
        self.code
            .choice(walk.op(WalkOp::Frontier { seed, node, path }));
        // The body may use variables of the row from which the path has started.
        if let Some(rows) = &walk.rows {
            let reload = self.reload_outer_row(rows, seed);
            self.code.emit(reload);
        }
    }

    pub(super) fn extend(&mut self, path: Var, node: Var, kept: &[Var]) {
        let op = WalkOp::Extend {
            path: self.word_of(path),
            node: self.word_of(node),
            elements: self.words_of(kept).into(),
        };
        self.code.emit(self.open_walk().op(op));
    }

    pub(super) fn solve(&mut self, goal: &Goal) {
        let args = self.exprs(&goal.args);
        let definition = goal.definition;
        if let Some(recall) = &goal.recall {
            let recall = Recall {
                definition,
                goal: self.registers.of(recall.asker),
                args,
                cursor: self.registers.words(RECALL_CURSOR),
                results: self.bind_all(&goal.results),
                only_in: recall.only_in,
                is_last: recall.is_last,
            };
            return self.code.choice(Op::Recall(Box::new(recall)));
        }
        let saved = self.save_asking(
            args,
            Asking {
                merges: true,
                skips_nulls: false,
            },
        );
        self.code.emit(Op::Solve {
            table: saved.table,
            definition,
        });
        self.join(&saved, &goal.results, Combine::Inner);
    }
}
