//! The instruction set.
//!
//! An instruction either succeeds, and the next one follows, or fails to a label that the compiler
//! has fixed. One that can succeed several times has a second entrance, at which it is asked for
//! its next result. So backtracking needs no stack of choice points: the position of each search is
//! in its registers.

pub(super) mod gauge;

use std::sync::Arc;

use pleach_schema::{HomeId, TypeId, ValueType};

use crate::datum::{Aggregator, Comparison, Datum, Function};
use crate::engine::Task;
pub(crate) use crate::engine::instruction::gauge::Gauge;
pub(crate) use crate::engine::operators::count::{Around, Weigh};
pub(crate) use crate::engine::operators::memo::{Alternative, Definition, Recall};
pub(crate) use crate::engine::operators::walk::{Rules, WalkOp};
use crate::store::{ColumnId, Graph, IndexId, KeyId, Kind, KindSet, Lane, Layout, Side};

/// Twice the position of an instruction, plus one for its second entrance.
pub(crate) type Label = u32;
/// A register that holds a slot, a label or a cursor.
pub(crate) type Word = usize;
/// Where something was written, for an error.
pub(crate) type Place = Arc<str>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Register {
    /// Holds an element, as its slot.
    Word(Word),
    Value(usize),
}

/// A tag of its own, here and in [`Op`], is quicker to test than one that is folded into a field.
#[derive(Debug)]
#[repr(u8)]
pub(crate) enum Expr {
    Const(Datum),
    Register(Register),
    Attribute(Word, ColumnId),
    /// An attribute of the type `Int`, and one of the type `Bool`.
    Whole(Word, ColumnId),
    Flag(Word, ColumnId),
    /// The column depends on the element's kind.
    AttributeByKind(Box<Expr>, Box<[Option<ColumnId>]>),
    ByKind(Box<Expr>, Box<[Datum]>),
    Properties(Box<Expr>, Box<[Box<[ColumnId]>]>),
    End(Box<Expr>, Side),
    Id(Box<Expr>),
    /// The element with an id, if it has one of these kinds.
    Identified(Box<Expr>, KindSet),
    /// The element, if it has one of these kinds.
    Among(Box<Expr>, KindSet),
    IsLive(Box<Expr>),
    List(Box<[Expr]>),
    Map(Box<[(Arc<str>, Expr)]>),
    Overlay(Box<[Expr; 2]>),
    And(Box<[Expr]>),
    Or(Box<[Expr]>),
    Compare(Comparison, Box<[Expr; 2]>),
    Case {
        has_subject: bool,
        operands: Box<[Expr]>,
    },
    Coalesce(Box<[Expr]>),
    Call(Function, Box<[Expr]>, Place),
    Conform(Box<Expr>, ValueType, Place),
    Random,
    Now,
    Native(Arc<crate::datum::Native>, Box<[Expr]>, Place),
}

/// The registers that a table's row is saved from or loaded into.
#[derive(Clone, Debug, Default)]
pub(crate) struct Columns {
    pub(crate) words: Vec<Word>,
    pub(crate) values: Vec<usize>,
}

/// How many rows a table gathers before they go on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Batch {
    pub(crate) first: u32,
    pub(crate) most: u32,
}

/// What a table does with the keys of its rows.
#[derive(Debug)]
pub(crate) enum Keeping {
    All,
    /// Only so many rows are wanted after a sort in these directions, so others can be dropped
    /// early.
    First(Box<Expr>, Box<[bool]>),
    /// They are the parameters of these questions, one after another.
    Asked(Box<[Ask]>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Ask {
    /// Where the parameter rows and their results go.
    pub(crate) table: usize,
    pub(crate) width: usize,
    /// Equal rows are asked once.
    pub(crate) merges: bool,
    /// A row of nulls has no results, and is not asked.
    pub(crate) skips_nulls: bool,
}

/// What becomes of a saved row, given the results that came for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Combine {
    Inner,
    Optional,
    Once,
    Semi,
    Anti,
}

#[derive(Debug)]
pub(crate) struct Aggregation {
    pub(crate) aggregator: Aggregator,
    pub(crate) distinct: bool,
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

#[derive(Debug)]
pub(crate) struct Slice {
    pub(crate) skip: Expr,
    pub(crate) limit: Expr,
    /// Its keys are, for each outer row, the rows still to skip and still to pass.
    pub(crate) table: usize,
    /// In a nested statement that runs for many outer rows at once, the register of the outer row.
    pub(crate) partition: Option<Word>,
    pub(crate) stop: Label,
}

#[derive(Debug)]
pub(crate) struct Creation {
    pub(crate) kind: Kind,
    pub(crate) out: Word,
    pub(crate) ends: Option<[End; 2]>,

    pub(crate) has_fields: bool,
    pub(crate) attributes: Box<[(ColumnId, Expr)]>,
    pub(crate) place: Place,
}

#[derive(Debug)]
pub(crate) struct End {
    pub(crate) element: Word,
    /// For each home that may have elements here, the names of their types.
    pub(crate) foreign: Box<[(HomeId, Arc<[String]>)]>,
    /// The type of a foreign element is only a peer's claim.
    pub(crate) verify: bool,
    /// The same instruction has created or checked the element.
    pub(crate) is_checked: bool,
}

impl End {
    /// The end of an edge type at that side. `is_claimed` says that a peer has chosen the element.
    pub(crate) fn new(
        element: Word,
        layout: &Layout,
        edge: TypeId,
        side: usize,
        is_claimed: bool,
    ) -> Self {
        let catalog = &layout.catalog;
        let roots = catalog.roots(&catalog.info(edge).ends[side].types);
        let names = |home: HomeId| {
            roots
                .iter()
                .map(|id| catalog.info(id))
                .filter(|it| it.home == home)
                .map(|it| it.name.clone())
                .collect()
        };
        let homes = catalog
            .homes_of(&roots)
            .into_iter()
            .filter(|&home| home != HomeId::LOCAL);
        Self {
            element,
            foreign: homes.map(|home| (home, names(home))).collect(),
            verify: is_claimed,
            is_checked: false,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Assignment {
    pub(crate) element: Word,
    /// By kind.
    pub(crate) columns: Box<[Option<ColumnId>]>,
    pub(crate) value: Expr,
    /// Whether the value has the column's type is only known at run time.
    pub(crate) conforms: bool,
    /// The value is added to or subtracted from the attribute, which does not count as reading it.
    pub(crate) increment: Option<Function>,
    pub(crate) place: Place,
}

#[derive(Debug)]
pub(crate) struct Reshape {
    pub(crate) element: Word,
    pub(crate) how: How,
    pub(crate) attributes: Box<[(Arc<str>, Expr)]>,
    pub(crate) place: Place,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum How {
    Retype(Kind),
    Redirect(Side, Word),
    Copy(Word),
}

/// Finds at least the elements whose attribute lies within the bounds, in an ordered index.
#[derive(Debug)]
pub(crate) struct Seek {
    pub(crate) index: IndexId,
    pub(crate) kinds: KindSet,
    /// Each with its comparison, or without one for a prefix.
    pub(crate) bounds: Box<[(Option<Comparison>, Expr)]>,
    /// Value registers for the last value found, and then for each bound.
    pub(crate) held: usize,
    pub(crate) out: Word,
}

/// A remote block, or a step for another home that needs no answer.
#[derive(Debug)]
pub(crate) struct Remote {
    pub(crate) home: HomeId,
    pub(crate) task: Task,
    /// A row whose parameters are all null has no results, and need not travel.
    pub(crate) skips_nulls: bool,
}

/// A routine, and the way in which it is called. Only the compiler knows what the numbers mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Callee {
    pub(crate) routine: usize,
    pub(crate) variant: u8,
    pub(crate) given: u64,
}

#[derive(Debug)]
pub(crate) struct Call {
    pub(crate) callee: Callee,
    /// The position of the callee's frame among those that this frame owns.
    pub(crate) site: usize,
    pub(crate) args: Box<[Expr]>,
    pub(crate) results: Box<[Register]>,
    /// If the callee's writes are not to be taken back by asking it again: holds the number of
    /// marks before it.
    pub(crate) marks: Option<Word>,
    /// Its first row is as good as any, so its searches may resume.
    pub(crate) resumes: bool,
    /// It will not be asked again.
    pub(crate) once: bool,
    /// Where to go if the callee does not apply.
    pub(crate) reject: Option<Label>,
}

#[derive(Debug)]
#[repr(u8)]
pub(crate) enum Op {
    /// Always fails.
    Jump,
    /// Goes to the label in a register.
    JumpVia(Word),
    SetWord(Word, u32),
    SetLabel(Word, Label),
    /// Fails if the register is zero.
    TestWord(Word),
    Assign(Register, Expr),
    Test(Expr),
    /// The element is live and has one of the kinds.
    HasKind(Word, KindSet),
    /// The element, live or dead, has one of the kinds.
    IsAmong(Word, KindSet),
    Same(Word, Word),
    Differ(Word, Word),

    /// With `resumes`, it starts where it last stopped, and wraps round. `cursor` is five
    /// registers.
    Scan {
        kinds: Box<[Kind]>,
        out: Word,
        cursor: Word,
        resumes: bool,
    },
    Lookup {
        keys: Box<[KeyId]>,
        kinds: KindSet,
        value: Expr,
        out: Word,
        cursor: Word,
    },
    /// With `either_way`, a loop is found once, though it lies in two lanes. `cursor` is two
    /// registers, or five if it `resumes` as a scan does.
    Expand {
        from: Word,
        lanes: Box<[Lane]>,
        either_way: bool,
        edge: Word,
        to: Word,
        cursor: Word,
        resumes: bool,
    },
    /// A lane's side says at which side of the edge the first element is. `cursor` is three
    /// registers.
    Between {
        ends: [Word; 2],
        lanes: Box<[Lane]>,
        either_way: bool,
        edge: Word,
        cursor: Word,
        neighbours: usize,
    },
    Ends {
        edge: Word,
        ends: [Word; 2],
        either_way: bool,
    },
    Seek(Box<Seek>),
    /// Counts matches without finding each, and fails if there is none.
    Weigh(Box<Weigh>),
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
    Unwind {
        list: Expr,
        held: usize,
        out: Register,
        cursor: Word,
    },
    /// `held` is three value registers.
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

    Reset {
        tables: Vec<(usize, Batch)>,
        groups: Vec<usize>,
    },
    /// Adds a row to a table, and succeeds when that is full. Asked again, it empties the table,
    /// and either fails for more rows or, if there are none, goes to `done`.
    Save {
        table: usize,
        columns: Columns,
        keys: Box<[Expr]>,
        keeping: Keeping,
        done: Label,
    },
    /// Its second entrance is where the rows before a `Save` end. It fails if the table is empty.
    Drain(usize),
    Sort {
        table: usize,
        descending: Box<[bool]>,
    },
    Load {
        table: usize,
        columns: Columns,
        row: Option<Word>,
    },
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
    /// The results of one row.
    Results {
        table: usize,
        row: Word,
        results: Box<[Register]>,
        is_optional: bool,
    },
    /// Makes the element a result of the parameter rows that equal the key, and fails.
    Meet {
        table: usize,
        key: Expr,
        element: Word,
    },
    /// Counts a row.
    Tally(Arc<Gauge>),
    /// Keeps a result of a nested statement for a row of the table, and fails.
    Keep {
        table: usize,
        row: Word,
        values: Box<[Expr]>,
    },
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
    Groups {
        groups: usize,
        seeds: Seeds,
        keys: Box<[Register]>,
        results: Box<[(Aggregator, Register)]>,
    },
    Distinct {
        groups: usize,
        keys: Box<[Expr]>,
    },
    Slice(Box<Slice>),

    Assert {
        condition: Expr,
        message: Expr,
        /// If a peer that may read these attributes may read the message.
        quotes: Option<Arc<[QuotedAttribute]>>,
    },
    Require {
        found: Expr,
        given: Expr,
        what: Arc<str>,
    },
    Create(Vec<Creation>),
    Set(Box<[Assignment]>),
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
    Doom(Box<[Expr]>),
    /// If an edge would dangle, it goes to `reject`, or without one it is an error.
    Delete {
        detach: bool,
        reject: Option<Label>,
        place: Place,
    },

    /// Sets a mark, and keeps its position.
    Mark(Word),
    /// Keeps the position that the next mark would have.
    CountMarks(Word),
    /// Takes back all since the mark, and drops it.
    Undo(Word),
    /// Drops the marks from this many places above the register's position.
    Release(Word, u32),

    Call(Box<Call>),
    /// Hands a row to the caller. When asked for more, it fails.
    Yield(Box<[Expr]>),
    /// There are no more rows. The register says whether the routine applied.
    Finish(Word),
}

#[derive(Debug)]
pub(crate) struct Instruction {
    pub(crate) op: Op,
    /// Where success leads: to the instruction after it, or to where that would only jump.
    pub(crate) next: Label,
    pub(crate) fail: Label,
}

type Estimate = Arc<dyn Fn(&Datum, &Graph) -> f64 + Send + Sync>;

/// An estimate that a plan took from an argument.
pub(crate) struct Guard {
    pub(crate) parameter: usize,
    pub(crate) then: f64,
    pub(crate) estimate: Estimate,
}

/// Compiled code, with the sizes of its frame.
#[derive(Default)]
pub(crate) struct Procedure {
    pub(crate) code: Vec<Instruction>,
    pub(crate) parameters: Vec<Register>,
    pub(crate) words: usize,
    pub(crate) values: usize,
    pub(crate) tables: usize,
    pub(crate) groups: usize,
    pub(crate) walks: usize,
    pub(crate) neighbours: usize,
    pub(crate) scales: usize,
    /// Its searches resume, whoever calls it.
    pub(crate) resumes: bool,
    /// It applies even if it finds no row. Its first word says that at the start.
    pub(crate) always_applies: bool,
    pub(crate) call_sites: usize,
    /// It may call itself, so a finished frame must not be kept for the next call.
    pub(crate) is_recursive: bool,
    /// The numbers of elements for which it was planned.
    pub(crate) basis: Vec<(Kind, u32)>,
    pub(crate) guards: Vec<Guard>,
    /// If it is being measured, the gauge that the time of each instruction goes to.
    pub(crate) gauges: Vec<Option<Arc<Gauge>>>,
    /// The named patterns that it solves, and all that they need. The procedures of those have none
    /// of their own.
    pub(crate) definitions: Arc<[Definition]>,
}

/// A type, and the name of an attribute of it that the message of an assertion holds.
pub(crate) type QuotedAttribute = (pleach_schema::TypeId, Arc<str>);
