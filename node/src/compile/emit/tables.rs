//! The steps that hold rows back: barriers, sorts, groups and hash joins.
//!
//! A row is saved in a table with those of its variables that vary and are still needed. It is
//! later loaded into new registers, since the steps before the table may go on with their own.
//!
//! A line that runs for many outer rows at once has a *partition*: each of its rows carries the
//! number of its outer row. That number is the first key of every sort and of every group.

use pleach_schema::TypeSet;

use super::search::SCAN_CURSOR;
use super::{Emitter, next_number};
use crate::datum::Datum;
use crate::engine::instruction::{
    self as code, Ask, Batch, Columns, Combine, Expr as Code, Keeping, Op, Register, Seeds, Slice,
    Word,
};
use crate::ir::{Aggregation, Expr, Var};
use crate::limits;

const ALL_ROWS: Batch = Batch {
    first: u32::MAX,
    most: u32::MAX,
};
const ONE_ROW: Batch = Batch { first: 1, most: 1 };

/// Rows that a table holds.
#[derive(Clone)]
pub(super) struct Saved {
    pub(super) table: usize,
    vars: Vec<Var>,
    /// Each starts with the number of its own outer row.
    is_partitioned: bool,
}

#[derive(Clone)]
pub(super) struct Partition {
    /// Holds the number of the outer row.
    pub(super) row: Word,
    pub(super) outer_rows: Saved,
}

/// Which of the saved rows ask a question, where their keys are its parameters.
#[derive(Clone, Copy)]
pub(super) struct Asking {
    /// Equal rows ask once.
    pub(super) merges: bool,
    /// A row of nulls does not ask.
    pub(super) skips_nulls: bool,
}

impl Emitter<'_> {
    /// How many rows the current step gathers before it asks about them.
    pub(super) fn batch(&self) -> Batch {
        if !self.compiler.allows().batches {
            return ONE_ROW;
        }
        let starts_small = self.line.demand.may_stop_early;
        Batch {
            first: if starts_small {
                limits::FIRST_BATCH_ROWS
            } else {
                limits::BATCH_ROWS
            },
            most: limits::BATCH_ROWS,
        }
    }

    /// A new table, which is emptied whenever the line begins.
    pub(super) fn table(&mut self, batch: Batch) -> usize {
        let table = next_number(&mut self.procedure.tables);
        if let Op::Reset { tables, .. } = &mut self.code.instructions[self.line.reset].op {
            tables.push((table, batch));
        }
        table
    }

    /// The same for a set of groups.
    fn groups(&mut self) -> usize {
        let number = next_number(&mut self.procedure.groups);
        if let Op::Reset { groups, .. } = &mut self.code.instructions[self.line.reset].op {
            groups.push(number);
        }
        number
    }

    /// The register for the number of the outer row, if the line has a partition.
    pub(super) fn outer_row(&self) -> Option<Word> {
        Some(self.line.partition.as_ref()?.row)
    }

    /// The start of a key: the number of the outer row, or nothing.
    fn partition_key(&self) -> Vec<Code> {
        Vec::from_iter(
            self.outer_row()
                .map(|row| Code::Register(Register::Word(row))),
        )
    }

    /// Saves rows until the table is full or there are no more. What follows runs once for each
    /// such batch.
    pub(super) fn save(&mut self, table: usize, keys: Box<[Code]>, keeping: Keeping) -> Saved {
        let mut vars: Vec<Var> = self.line.varying.iter().copied().collect();
        vars.retain(|&var| self.registers.is_needed(var));
        let columns = self.columns(self.outer_row(), &vars);
        let done = self.code.label();
        self.code.emit(Op::Save {
            table,
            columns,
            keys,
            keeping,
            done,
        });
        let refill = self.code.second_entrance();

        // When the rows before it end, the last batch goes on although it is not full.
        self.code.fail = done;
        self.code.emit(Op::Drain(table));
        let drain = self.code.second_entrance();
        self.code.alias(self.line.exhausted, drain);

        self.line.exhausted = done;
        self.code.fail = refill;
        Saved {
            table,
            vars,
            is_partitioned: self.line.partition.is_some(),
        }
    }

    /// Saves rows without keys.
    pub(super) fn save_rows(&mut self, batch: Batch) -> Saved {
        let table = self.table(batch);
        self.save(table, Box::default(), Keeping::All)
    }

    /// Saves a batch of rows, with the parameters of one question.
    pub(super) fn save_asking(&mut self, parameters: Box<[Code]>, asking: Asking) -> Saved {
        let ask = self.ask(parameters.len(), asking);
        self.save(ask.table, parameters, Keeping::Asked(Box::new([ask])))
    }

    /// A question with so many parameters, and a table for it.
    pub(super) fn ask(&mut self, width: usize, asking: Asking) -> Ask {
        Ask {
            table: self.table(self.batch()),
            width,
            merges: asking.merges,
            skips_nulls: asking.skips_nulls,
        }
    }

    fn columns(&mut self, outer_row: Option<Word>, vars: &[Var]) -> Columns {
        let mut columns = Columns::default();
        columns.words.extend(outer_row);
        for &var in vars {
            match self.registers.of(var) {
                Register::Word(word) => columns.words.push(word),
                Register::Value(value) => columns.values.push(value),
            }
        }
        columns
    }

    /// Gives saved variables new registers, of the same sort as those that they were saved from.
    fn rebind(&mut self, outer_row: Option<Word>, vars: &[Var]) -> Columns {
        for &var in vars {
            let register = match self.registers.of(var) {
                Register::Word(_) => Register::Word(self.registers.word()),
                Register::Value(_) => Register::Value(self.registers.values(1)),
            };
            self.bind_to(var, register);
        }
        self.columns(outer_row, vars)
    }

    /// After a step that holds rows back, only what it hands on varies. Returns the new register
    /// for the number of the outer row.
    fn begin_new_rows(&mut self) -> Option<Word> {
        self.line.varying.clear();
        let partition = self.line.partition.as_mut()?;
        partition.row = self.registers.word();
        Some(partition.row)
    }

    /// The columns into which this line's own saved rows are loaded.
    pub(super) fn own_columns(&mut self, saved: &Saved) -> Columns {
        let outer_row = self.begin_new_rows();
        self.rebind(outer_row, &saved.vars)
    }

    /// The columns into which a nested line loads its outer row.
    pub(super) fn outer_columns(&mut self, saved: &Saved) -> Columns {
        let unused = saved.is_partitioned.then(|| self.registers.word());
        self.rebind(unused, &saved.vars)
    }

    /// Loads the outer row whose number is in the register.
    pub(super) fn reload_outer_row(&mut self, saved: &Saved, row: Word) -> Op {
        Op::Reload {
            table: saved.table,
            columns: self.outer_columns(saved),
            row,
        }
    }

    fn load(&mut self, saved: &Saved) {
        let columns = self.own_columns(saved);
        self.code.choice(Op::Load {
            table: saved.table,
            columns,
            row: None,
        });
    }

    /// Lets each saved row go on with the results that have come for it.
    pub(super) fn join(&mut self, saved: &Saved, results: &[Var], combine: Combine) {
        let op = Op::Join {
            table: saved.table,
            columns: self.own_columns(saved),
            results: self.bind_all(results),
            combine,
        };
        self.code.choice(op);
    }

    /// `between` runs once, after all rows have come and before the first goes on.
    pub(super) fn barrier(&mut self, between: Option<Op>) {
        let saved = self.save_rows(ALL_ROWS);
        if let Some(op) = between {
            self.code.emit(op);
        }
        self.load(&saved);
    }

    pub(super) fn sort(&mut self, keys: &[(Expr, bool)], wanted: Option<&Expr>) {
        let mut values = self.partition_key();
        let mut descending = vec![false; values.len()];
        for (key, descends) in keys {
            values.push(self.expr(key));
            descending.push(*descends);
        }
        let descending: Box<[bool]> = descending.into();

        // With a partition, so many rows are wanted for each outer row.
        let keeping = match wanted {
            Some(wanted) if self.line.partition.is_none() => {
                Keeping::First(Box::new(self.expr(wanted)), descending.clone())
            }
            _ => Keeping::All,
        };
        let table = self.table(ALL_ROWS);
        let saved = self.save(table, values.into(), keeping);
        self.code.emit(Op::Sort { table, descending });
        self.load(&saved);
    }

    pub(super) fn slice(&mut self, skip: &Expr, limit: &Expr) {
        let slice = Slice {
            skip: self.expr(skip),
            limit: self.expr(limit),
            table: self.table(ALL_ROWS),
            partition: self.outer_row(),
            stop: self.line.exhausted,
        };
        self.code.choice(Op::Slice(Box::new(slice)));
    }

    fn group_key(&mut self, vars: &[Var]) -> Vec<Code> {
        let mut key = self.partition_key();
        key.extend(vars.iter().map(|&var| self.variable(var)));
        key
    }

    pub(super) fn distinct(&mut self, vars: &[Var]) {
        let groups = self.groups();
        let mut keys = self.group_key(vars);
        if keys.is_empty() {
            keys.push(Code::Const(Datum::Null));
        }
        self.code.emit(Op::Distinct {
            groups,
            keys: keys.into(),
        });
    }

    pub(super) fn aggregate(&mut self, keys: &[Var], aggregations: &[Aggregation]) {
        let groups = self.groups();
        let accumulate = Op::Accumulate {
            groups,
            keys: self.group_key(keys).into(),
            aggregations: aggregations.iter().map(|it| self.aggregation(it)).collect(),
        };
        self.code.emit(accumulate);

        // The groups go on when there are no more rows.
        self.code.place(self.line.exhausted);
        self.line.exhausted = self.code.label();
        self.code.fail = self.line.exhausted;
        let outer_row = self.begin_new_rows();

        // The outer row's variables are still in scope, and come back from where that row is saved.
        let partition = self.line.partition.clone();
        let reload = partition
            .as_ref()
            .map(|it| self.reload_outer_row(&it.outer_rows, it.row));
        // Without keys there is one group for each outer row, even if no row has come.
        let seeds = match partition {
            _ if !keys.is_empty() => Seeds::None,
            Some(partition) => Seeds::Rows(partition.outer_rows.table),
            None => Seeds::One,
        };
        let mut key_registers = Vec::from_iter(outer_row.map(Register::Word));
        key_registers.extend(self.bind_all(keys));
        let results = aggregations
            .iter()
            .map(|it| (it.aggregator, self.bind(it.var)))
            .collect();
        self.code.choice(Op::Groups {
            groups,
            seeds,
            keys: key_registers.into(),
            results,
        });
        if let Some(reload) = reload {
            self.code.emit(reload);
        }
    }

    fn aggregation(&mut self, aggregation: &Aggregation) -> code::Aggregation {
        code::Aggregation {
            aggregator: aggregation.aggregator,
            distinct: aggregation.distinct,
            args: self.exprs(&aggregation.args),
        }
    }

    /// A hash join: the rows wait in a table, and one scan finds the partners of all.
    pub(super) fn probe(&mut self, var: Var, types: &TypeSet, subject: &Expr, value: &Expr) {
        let keys = Box::new([self.expr(value)]);
        let saved = self.save_asking(
            keys,
            Asking {
                merges: true,
                skips_nulls: true,
            },
        );
        let refill = self.code.fail;

        let scanned = self.code.label();
        let element = self.bind_word(var);
        self.code.fail = scanned;
        self.code.choice(Op::Scan {
            kinds: self.layout.kinds_of(types).into(),
            out: element,
            cursor: self.registers.words(SCAN_CURSOR),
            resumes: false,
        });
        let key = self.expr(subject);
        self.code.emit(Op::Meet {
            table: saved.table,
            key,
            element,
        });

        self.code.place(scanned);
        self.code.fail = refill;
        self.join(&saved, &[var], Combine::Inner);
    }
}
