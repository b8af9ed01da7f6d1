//! The steps that hold rows back: barriers, sorts, groups and remote blocks.

use std::sync::Arc;

use crate::compile::explain::key_of;
use pleach_planner::Strategy;
use pleach_schema::{HomeId, TypeSet};
use std::collections::BTreeSet;

use super::{Emitter, Partition, shape};
use crate::compile::step::{Block, Role};
use crate::engine::Task;
use crate::engine::instruction::{
    self as code, Ask, Batch, Columns, Combine, Keeping, Op, Register, Remote, Seeds, Slice, Word,
};
use crate::ir::{self, Aggregation, Expr, Printer, Type, Var};
use crate::limits;

const ALL_ROWS: Batch = Batch {
    first: u32::MAX,
    most: u32::MAX,
};

/// Rows that a table holds.
pub(super) struct Saved {
    pub(super) table: usize,
    pub(super) vars: Vec<Var>,
}

impl Emitter<'_> {
    pub(super) fn batch(&self) -> Batch {
        match self.strategy {
            Strategy::Auto if self.line.is_lazy => Batch {
                first: limits::FIRST_BATCH_ROWS,
                most: limits::BATCH_ROWS,
            },
            Strategy::Auto => Batch {
                first: limits::BATCH_ROWS,
                most: limits::BATCH_ROWS,
            },
            _ => Batch { first: 1, most: 1 },
        }
    }

    fn partition(&self) -> Option<Word> {
        self.line.partition.as_ref().map(|partition| partition.row)
    }

    fn partition_key(&self) -> Option<code::Expr> {
        self.partition()
            .map(|row| code::Expr::Register(Register::Word(row)))
    }

    /// Saves rows until the table is full or there are no more. What follows runs once for each
    /// such batch.
    pub(super) fn save(&mut self, batch: Batch, keys: Box<[code::Expr]>) -> Saved {
        self.save_with(batch, keys, |_| Keeping::All)
    }

    /// Saves rows, whose keys are the parameters of one question.
    pub(super) fn save_asking(
        &mut self,
        keys: Box<[code::Expr]>,
        merges: bool,
        skips_nulls: bool,
    ) -> Saved {
        let width = keys.len();
        self.save_with(self.batch(), keys, |table| {
            Keeping::Asked(Box::new([Ask {
                table,
                width,
                merges,
                skips_nulls,
            }]))
        })
    }

    fn save_with(
        &mut self,
        batch: Batch,
        keys: Box<[code::Expr]>,
        keeping: impl FnOnce(usize) -> Keeping,
    ) -> Saved {
        let vars: Vec<Var> = self
            .line
            .varying
            .iter()
            .copied()
            .filter(|var| self.uses[var.0] > 0)
            .collect();
        let (table, columns, done) = (
            self.table(batch),
            self.columns(&vars, self.partition()),
            self.label(),
        );
        self.emit(Op::Save {
            table,
            columns,
            keys,
            keeping: keeping(table),
            done,
        });
        let refill = self.second_entrance();
        self.fail = done;
        self.emit(Op::Drain(table));
        let drain = self.second_entrance();
        self.alias(self.line.exhausted, drain);
        (self.line.exhausted, self.fail) = (done, refill);
        Saved { table, vars }
    }

    /// Gives saved variables new registers, of the same sort as those that they were saved from.
    pub(super) fn rebind(&mut self, vars: &[Var], extra: Option<Word>) -> Columns {
        for &var in vars {
            let register = match self.register(var) {
                Register::Word(_) => Register::Word(self.words(1)),
                Register::Value(_) => Register::Value(self.values(1)),
            };
            self.bind_to(var, register);
        }
        self.columns(vars, extra)
    }

    /// The columns into which this line's own saved rows are loaded.
    pub(super) fn reloaded(&mut self, saved: &Saved) -> Columns {
        self.line.varying.clear();
        let row = self.partition().map(|_| self.words(1));
        self.line
            .partition
            .iter_mut()
            .zip(row)
            .for_each(|(partition, row)| partition.row = row);
        self.rebind(&saved.vars, row)
    }

    /// The columns into which a nested line loads its outer row.
    pub(super) fn outer_columns(&mut self, partition: &Partition) -> Columns {
        let unused = partition.has_outer.then(|| self.words(1));
        self.rebind(&partition.saved, unused)
    }

    /// Runs `between` once, after all rows have come and before the first goes on.
    pub(super) fn barrier(&mut self, between: impl FnOnce(&mut Self)) {
        let saved = self.save(ALL_ROWS, Box::default());
        between(self);
        let columns = self.reloaded(&saved);
        self.choice(Op::Load {
            table: saved.table,
            columns,
            row: None,
        });
    }

    pub(super) fn sort(&mut self, keys: &[(Expr, bool)], wanted: Option<&Expr>) {
        let descending: Box<[bool]> = self
            .partition()
            .map(|_| false)
            .into_iter()
            .chain(keys.iter().map(|key| key.1))
            .collect();
        let values = self
            .partition_key()
            .into_iter()
            .chain(keys.iter().map(|key| self.expr(&key.0)))
            .collect();
        let wanted = wanted
            .filter(|_| self.partition().is_none())
            .map(|wanted| self.expr(wanted));
        let saved = self.save_with(ALL_ROWS, values, |_| {
            wanted.map_or(Keeping::All, |wanted| {
                Keeping::First(Box::new(wanted), descending.clone())
            })
        });
        self.emit(Op::Sort {
            table: saved.table,
            descending,
        });
        let columns = self.reloaded(&saved);
        self.choice(Op::Load {
            table: saved.table,
            columns,
            row: None,
        });
    }

    fn group_key(&mut self, vars: &[Var]) -> Box<[code::Expr]> {
        self.partition_key()
            .into_iter()
            .chain(
                vars.iter()
                    .map(|&var| code::Expr::Register(self.register(var))),
            )
            .collect()
    }

    pub(super) fn distinct(&mut self, vars: &[Var]) {
        let (groups, mut keys) = (self.groups(), self.group_key(vars));
        if keys.is_empty() {
            keys = Box::new([code::Expr::Const(Default::default())]);
        }
        self.emit(Op::Distinct { groups, keys });
    }

    pub(super) fn aggregate(&mut self, keys: &[Var], aggregations: &[Aggregation]) {
        let (groups, key) = (self.groups(), self.group_key(keys));
        let each = |it: &Aggregation| code::Aggregation {
            aggregator: it.aggregator,
            distinct: it.distinct,
            args: self.exprs(&it.args),
        };
        let op = Op::Accumulate {
            groups,
            keys: key,
            aggregations: aggregations.iter().map(each).collect(),
        };
        self.emit(op);
        self.place(self.line.exhausted);
        self.line.exhausted = self.label();
        self.fail = self.line.exhausted;

        let seeds = match &self.line.partition {
            _ if !keys.is_empty() => Seeds::None,
            Some(partition) => Seeds::Rows(partition.table),
            None => Seeds::One,
        };
        self.line.varying.clear();
        let row = self.partition().map(|_| self.words(1));
        self.line
            .partition
            .iter_mut()
            .zip(row)
            .for_each(|(partition, row)| partition.row = row);
        // The outer row's variables are still in scope, and come back from where that row is saved.
        let reload = self.line.partition.clone().map(|partition| Op::Reload {
            table: partition.table,
            columns: self.outer_columns(&partition),
            row: partition.row,
        });
        let keys = row
            .map(Register::Word)
            .into_iter()
            .chain(keys.iter().map(|&var| self.bind(var)))
            .collect();
        let results = aggregations
            .iter()
            .map(|it| (it.aggregator, self.bind(it.var)))
            .collect();
        self.choice(Op::Groups {
            groups,
            seeds,
            keys,
            results,
        });
        reload.into_iter().for_each(|reload| self.emit(reload));
    }

    pub(super) fn slice(&mut self, skip: &Expr, limit: &Expr) {
        let (skip, limit, table) = (self.expr(skip), self.expr(limit), self.table(ALL_ROWS));
        let (partition, stop) = (self.partition(), self.line.exhausted);
        self.choice(Op::Slice(Box::new(Slice {
            skip,
            limit,
            table,
            partition,
            stop,
        })));
    }

    fn remote(&mut self, block: &Block) -> (Remote, Vec<code::Expr>) {
        let (catalog, home) = (&*self.view.catalog, block.home);
        let text = Printer::new(catalog, self.routines, &self.names, Some(home))
            .block(&block.parameters, &block.ops, &block.results)
            .into();
        let result = |&var: &Var| {
            (
                self.variables[var].name.clone(),
                shape(&self.variables[var].ty, self.layout),
            )
        };
        let required = if let Role::Require(what) = &block.role {
            Some(Arc::from(&**what))
        } else {
            None
        };
        let (writes, nests) = (block.role == Role::Write, self.may_call_others(block, home));
        let (skips_nulls, gauge) = (
            block.role == Role::Fetch || required.is_some(),
            self.gauges.get(&key_of(block)).cloned(),
        );
        let task = Task::Block {
            text,
            results: block.results.iter().map(result).collect(),
            writes,
            nests,
            may_clash: self.may_clash(block),
            required,
            gauge,
        };
        (
            Remote {
                home,
                task,
                skips_nulls,
            },
            block
                .parameters
                .iter()
                .map(|(var, ty)| self.parameter(*var, ty))
                .collect(),
        )
    }

    pub(super) fn together(&mut self, blocks: &[Block], is_union: bool) {
        let (remotes, values): (Vec<Remote>, Vec<Vec<code::Expr>>) =
            blocks.iter().map(|block| self.remote(block)).unzip();
        let ask = |(remote, values): (&Remote, &Vec<_>)| Ask {
            table: self.table(self.batch()),
            width: values.len(),
            merges: true,
            skips_nulls: remote.skips_nulls,
        };
        let asks: Box<[Ask]> = remotes.iter().zip(&values).map(ask).collect();
        let saved = self.save_with(self.batch(), values.into_iter().flatten().collect(), |_| {
            Keeping::Asked(asks.clone())
        });
        self.emit(Op::Send {
            remotes: asks.iter().map(|ask| ask.table).zip(remotes).collect(),
            streams: false,
        });
        let (columns, row) = (self.reloaded(&saved), self.words(1));
        self.choice(Op::Load {
            table: saved.table,
            columns,
            row: Some(row),
        });
        let vars: BTreeSet<Var> = blocks
            .iter()
            .flat_map(|block| &block.results)
            .copied()
            .collect();
        vars.iter().for_each(|&var| _ = self.bind(var));
        let results = |it: &mut Self, at: usize| {
            for &var in vars
                .iter()
                .filter(|var| is_union && !blocks[at].results.contains(var))
            {
                let register = it.register(var);
                it.emit(Op::Assign(register, code::Expr::Const(Default::default())));
            }
            let (results, is_optional) = (
                blocks[at]
                    .results
                    .iter()
                    .map(|&var| it.register(var))
                    .collect(),
                blocks[at].role == Role::Fetch,
            );
            it.choice(Op::Results {
                table: asks[at].table,
                row,
                results,
                is_optional,
            });
        };
        if is_union {
            self.choose(blocks.len(), true, results)
        } else {
            (0..blocks.len()).for_each(|at| results(self, at))
        }
    }

    /// A hash join: the rows wait in a table, and one scan finds the partners of all.
    pub(super) fn probe(&mut self, var: Var, types: &TypeSet, subject: &Expr, value: &Expr) {
        let keys = Box::new([self.expr(value)]);
        let saved = self.save_asking(keys, true, true);
        let (refill, scanned, element, cursor) =
            (self.fail, self.label(), self.bind_word(var), self.words(5));
        self.fail = scanned;
        self.choice(Op::Scan {
            kinds: self.layout.kinds_of(types).into(),
            out: element,
            cursor,
            resumes: false,
        });
        let key = self.expr(subject);
        self.emit(Op::Meet {
            table: saved.table,
            key,
            element,
        });
        self.place(scanned);
        self.fail = refill;
        let (columns, results) = (self.reloaded(&saved), Box::new([self.bind(var)]));
        self.choice(Op::Join {
            table: saved.table,
            columns,
            results,
            combine: Combine::Inner,
        });
    }

    pub(super) fn block(&mut self, block: &Block) {
        let (remote, values) = self.remote(block);
        let rides = block.role == Role::Write
            && block.is_deferrable()
            && !remote.task.nests()
            && self.strategy != Strategy::Naive;
        if rides || matches!(block.role, Role::Require(_)) {
            return self.emit(Op::Defer {
                remote: Box::new(remote),
                values: values.into(),
            });
        }
        let saved = self.save_asking(values.into(), block.role != Role::Write, remote.skips_nulls);
        self.emit(Op::Send {
            remotes: Box::new([(saved.table, remote)]),
            streams: block.role == Role::Search,
        });
        let (columns, results) = (
            self.reloaded(&saved),
            block.results.iter().map(|&var| self.bind(var)).collect(),
        );
        let combine = match block.role {
            Role::Fetch => Combine::Optional,
            Role::Write if matches!(block.ops[0], ir::Op::Call(_)) => Combine::Optional,
            Role::Write if block.is_deferrable() => Combine::Once,
            _ => Combine::Inner,
        };
        self.choice(Op::Join {
            table: saved.table,
            columns,
            results,
            combine,
        });
    }

    /// An element of a home that the block has no use for travels as null.
    fn parameter(&mut self, var: Var, ty: &Type) -> code::Expr {
        let value = code::Expr::Register(self.register(var));
        match (ty.elements(), self.variables[var].ty.elements()) {
            (Some(wanted), Some(declared))
                if self.view.catalog.homes_of(wanted) != self.view.catalog.homes_of(declared) =>
            {
                code::Expr::Among(Box::new(value), self.layout.kind_set(wanted))
            }
            _ => value,
        }
    }

    /// Whether it gives a value to a key, or to an attribute that must be unique.
    fn may_clash(&self, block: &Block) -> bool {
        let creates = |it: &ir::Creation| {
            it.attributes
                .iter()
                .any(|given| self.view.is_unique(it.type_id, &given.0))
        };
        let sets =
            |it: &ir::Assignment| it.owners.iter().any(|id| self.view.is_unique(id, &it.name));
        let mut found = false;
        let mut visit = |op: &ir::Op| match op {
            ir::Op::Create(creations) => found |= creations.iter().any(creates),
            ir::Op::Set(assignments) => found |= assignments.iter().any(sets),
            ir::Op::Merge(_) | ir::Op::Reshape(_) => found = true,
            _ => {}
        };
        block.ops.iter().for_each(|op| op.visit(&mut visit));
        found
    }

    /// Whether the home may have to call a third application, or this one.
    fn may_call_others(&self, block: &Block, home: HomeId) -> bool {
        let is_foreign = |end: &Expr| {
            end.ty
                .elements()
                .is_some_and(|types| self.view.catalog.homes_of(types) != [home])
        };
        let mut found = false;
        let mut visit = |op: &ir::Op| match op {
            ir::Op::Create(creations) => {
                found |= creations.iter().flat_map(|it| &it.ends).any(is_foreign)
            }
            ir::Op::Merge(merge) => {
                found |= merge
                    .creations
                    .iter()
                    .flat_map(|it| &it.ends)
                    .any(is_foreign)
            }
            ir::Op::Call(_) => found = true,
            ir::Op::Reshape(reshape) => found |= !matches!(reshape.how, ir::How::Copy(_)),
            _ => {}
        };
        block.ops.iter().for_each(|op| op.visit(&mut visit));
        let is_computed = |expr: &Expr| {
            matches!(expr.node, ir::Node::Holds(_)) || expr.reads_derived(&self.view.catalog)
        };
        block
            .ops
            .iter()
            .for_each(|op| op.visit_exprs(&mut |expr| found |= is_computed(expr)));
        found
    }
}

impl Block {
    /// Whether nothing here depends on its answer: it has no results, and each row goes on once.
    pub(in crate::compile) fn is_deferrable(&self) -> bool {
        let keeps_rows = |op: &ir::Op| match op {
            ir::Op::Apply(apply) => apply.kind == ir::Join::Unit,
            _ => !matches!(op, ir::Op::Merge(_) | ir::Op::Call(_)),
        };
        self.results.is_empty() && self.ops.iter().all(keeps_rows)
    }
}
