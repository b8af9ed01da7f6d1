//! What an instruction can do.
//!
//! A `table`, `groups` or `neighbours` is a position among those of the frame. A `cursor` is the
//! first of some consecutive word registers, and `held` the first of some value registers.

use std::sync::Arc;

use pleach_schema::TypeId;

use super::{
    Aggregation, Assignment, Batch, Call, Columns, Combine, CountEdges, Creation, Expansion, Expr,
    Gauge, Keeping, Label, Place, Recall, Register, Remote, Reshape, Seeds, Seek, Slice, WalkOp,
    Word,
};
use crate::datum::Aggregator;
use crate::store::{KeyId, Kind, KindSet, Lane};

/// A type, and the name of an attribute of it that the message of an assertion holds.
pub(crate) type QuotedAttribute = (TypeId, Arc<str>);

/// A tag of its own is quicker to test than one that is folded into a field.
#[derive(Debug)]
#[repr(u8)]
pub(crate) enum Op {
    // Control and tests.
    /// Always fails, and so goes to its label for failure.
    Jump,
    /// Goes to the label in a register.
    JumpVia(Word),
    SetWord(Word, u32),
    /// The same, for a number that the compiler must resolve as a label.
    SetLabel(Word, Label),
    /// Fails if the register is zero.
    TestWord(Word),
    Assign(Register, Expr),
    /// Fails unless the value is true.
    Test(Expr),
    /// The element is live and has one of the kinds.
    HasKind(Word, KindSet),
    /// The element, live or dead, has one of the kinds.
    IsAmong(Word, KindSet),
    /// Both hold one element. Null is neither the same as anything, nor different from it.
    Same(Word, Word),
    Differ(Word, Word),

    // Searches.
    /// Each element of the kinds. With `resumes`, it starts where it last stopped, and wraps round.
    /// `cursor` is five registers.
    Scan {
        kinds: Box<[Kind]>,
        out: Word,
        cursor: Word,
        resumes: bool,
    },
    /// Each element of the kinds that has the value as one of these keys. `cursor` is one register.
    Lookup {
        keys: Box<[KeyId]>,
        kinds: KindSet,
        value: Expr,
        out: Word,
        cursor: Word,
    },
    Expand(Expansion),
    /// Each edge between two elements. A lane's side says at which side of the edge the first
    /// element is. `cursor` is three registers.
    Between {
        ends: [Word; 2],
        lanes: Box<[Lane]>,
        either_way: bool,
        edge: Word,
        cursor: Word,
        neighbours: usize,
    },
    /// The source and the target of an edge. With `either_way` they then come swapped, unless the
    /// edge is a loop.
    Ends {
        edge: Word,
        ends: [Word; 2],
        either_way: bool,
    },
    Seek(Box<Seek>),
    /// Counts matches without finding each, and fails if there is none.
    CountEdges(Box<CountEdges>),
    /// The same for all elements of these kinds.
    Count(Box<[Kind]>, Register),
    /// Works on the frame's walk with that number.
    Walk(usize, Box<WalkOp>),
    /// Finds the tuples of a named pattern for the keys of a table's rows, as its results.
    Solve {
        table: usize,
        definition: usize,
    },
    /// Gives the tuples that are known so far of a pattern that is being solved.
    Recall(Box<Recall>),
    /// Each item of a list. `held` and `cursor` are one register each.
    Unwind {
        list: Expr,
        held: usize,
        out: Register,
        cursor: Word,
    },
    /// Each number of a range, without making the list. `held` is three registers.
    Range {
        bounds: Box<[Expr]>,
        held: usize,
        out: Register,
    },
    /// The parameter rows of a block from a peer, each with its number.
    Input {
        origin: Register,
        out: Box<[Register]>,
    },

    // Tables and groups.
    /// Empties tables and groups, before the first row comes.
    Reset {
        tables: Vec<(usize, Batch)>,
        groups: Vec<usize>,
    },
    /// Adds a row to a table. It fails for the next row, and only succeeds when the table is full.
    /// So what follows runs once for each batch.
    ///
    /// Asked again, it empties the table, and either fails for more rows or, if there are none,
    /// goes to `done`.
    Save {
        table: usize,
        columns: Columns,
        keys: Box<[Expr]>,
        keeping: Keeping,
        done: Label,
    },
    /// Stands after a `Save`. The search before that ends at its second entrance, which sends the
    /// last batch on, however small. It fails if the table is empty.
    Drain(usize),
    /// Orders a table by its keys.
    Sort {
        table: usize,
        descending: Box<[bool]>,
    },
    /// Each row of a table, perhaps with its number.
    Load {
        table: usize,
        columns: Columns,
        row: Option<Word>,
    },
    /// The one row whose number is in a register.
    Reload {
        table: usize,
        columns: Columns,
        row: Word,
    },
    /// Sends the parameter rows of tables to other homes, and waits. If it `streams`, results may
    /// come in parts.
    Send {
        remotes: Box<[(usize, Remote)]>,
        streams: bool,
    },
    /// Each result of one row. If it `is_optional`, a row that has none gets nulls.
    Results {
        table: usize,
        row: Word,
        results: Box<[Register]>,
        is_optional: bool,
    },
    /// Makes the element a result of the parameter rows that equal the key, and fails. This is the
    /// probe of a hash join.
    Meet {
        table: usize,
        key: Expr,
        element: Word,
    },
    /// Counts a row for a plan that is being measured.
    CountRow(Arc<Gauge>),
    /// Keeps a result of a nested statement for a row of the table, and fails.
    Keep {
        table: usize,
        row: Word,
        values: Box<[Expr]>,
    },
    /// Each row of a table, combined with its results.
    Join {
        table: usize,
        columns: Columns,
        results: Box<[Register]>,
        combine: Combine,
    },
    /// Adds a row to its group, and fails.
    Accumulate {
        groups: usize,
        keys: Box<[Expr]>,
        aggregations: Box<[Aggregation]>,
    },
    /// Each group, with its keys and the results of its aggregations.
    Groups {
        groups: usize,
        seeds: Seeds,
        keys: Box<[Register]>,
        results: Box<[(Aggregator, Register)]>,
    },
    /// Fails if an earlier row had these keys.
    Distinct {
        groups: usize,
        keys: Box<[Expr]>,
    },
    Slice(Box<Slice>),

    // Checks and writes.
    /// An error unless the condition is true.
    Assert {
        condition: Expr,
        message: Expr,
        /// If a peer that may read these attributes may read the message.
        quotes: Option<Arc<[QuotedAttribute]>>,
    },
    /// An error if nothing was `found` for the argument that was `given`.
    Require {
        found: Expr,
        given: Expr,
        what: Arc<str>,
    },
    Create(Vec<Creation>),
    Set(Box<[Assignment]>),
    /// The commonest `SET`: one attribute that has no index, and a value that is known to fit.
    SetOne(Box<Assignment>),
    Reshape(Box<Reshape>),
    /// Has the applications that refer to retyped elements check their edges.
    Announce,
    /// Adds a row to a step that will ride on the next message to its home.
    Defer {
        remote: Box<Remote>,
        values: Box<[Expr]>,
    },
    /// Adds elements to those that the next `Delete` deletes.
    AddToDelete(Box<[Expr]>),
    /// If an edge would dangle, it goes to `reject`, or without one it is an error.
    Delete {
        detach: bool,
        reject: Option<Label>,
        place: Place,
    },

    // Marks, to which writes can be taken back. They form a stack.
    /// Sets a mark, and keeps its position.
    Mark(Word),
    /// Keeps the position that the next mark would have.
    CountMarks(Word),
    /// Takes back all since the mark, and drops it.
    Undo(Word),
    /// Drops the marks from this many places above the register's position.
    Release(Word, u32),

    // Routines.
    /// Each row that a routine yields.
    Call(Box<Call>),
    /// Hands a row to the caller. When asked for more, it fails.
    Yield(Box<[Expr]>),
    /// There are no more rows. The register says whether the routine applied.
    Finish(Word),
}
