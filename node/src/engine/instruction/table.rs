//! The operands of the instructions on tables and groups.

use pleach_schema::HomeId;

use super::{Expr, Label, Word};
use crate::datum::Aggregator;
use crate::engine::Task;

/// The registers that a table's row is saved from or loaded into.
#[derive(Clone, Debug, Default)]
pub(crate) struct Columns {
    pub(crate) words: Vec<Word>,
    pub(crate) values: Vec<usize>,
}

/// How many rows a table gathers before they go on: at `first`, and at `most` as its batches grow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Batch {
    pub(crate) first: u32,
    pub(crate) most: u32,
}

/// What a table does with the keys of its rows.
#[derive(Debug)]
pub(crate) enum Keeping {
    /// It keeps them, for a sort.
    All,
    /// Only so many rows are wanted after a sort in these directions, so others can be dropped
    /// early.
    First(Box<Expr>, Box<[bool]>),
    /// They are the parameters of these questions, one after another.
    Asked(Box<[Ask]>),
}

/// A question that is asked for each row: of a remote block, a named pattern or a hash join.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ask {
    /// Where the parameter rows and their results go.
    pub(crate) table: usize,
    /// The number of its parameters.
    pub(crate) width: usize,
    /// Equal rows are asked once.
    pub(crate) merges: bool,
    /// A row of nulls has no results, and is not asked.
    pub(crate) skips_nulls: bool,
}

/// A remote block, or a step for another home that needs no answer.
#[derive(Debug)]
pub(crate) struct Remote {
    pub(crate) home: HomeId,
    pub(crate) task: Task,
    /// A row whose parameters are all null has no results, and need not travel.
    pub(crate) skips_nulls: bool,
}

/// What becomes of a saved row, given the results that came for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Combine {
    /// It goes on with each of them.
    Inner,
    /// The same, and with nulls if there is none.
    Optional,
    /// It goes on once in any case.
    Once,
    /// It goes on once if there is any.
    Semi,
    /// It goes on if there is none.
    Anti,
}

#[derive(Debug)]
pub(crate) struct Aggregation {
    pub(crate) aggregator: Aggregator,
    pub(crate) distinct: bool,
    /// None for `count(*)`, and two for a percentile.
    pub(crate) args: Box<[Expr]>,
}

/// Which groups exist even if no row falls into them.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Seeds {
    None,
    One,
    /// One for each row of this table.
    Rows(usize),
}

/// `SKIP` and `LIMIT`.
#[derive(Debug)]
pub(crate) struct Slice {
    pub(crate) skip: Expr,
    pub(crate) limit: Expr,
    /// Its keys are, for each outer row, the rows still to skip and still to pass.
    pub(crate) table: usize,
    /// In a nested statement that runs for many outer rows at once, the register of the outer row.
    pub(crate) partition: Option<Word>,
    /// Where to go when no more rows are wanted at all.
    pub(crate) stop: Label,
}
