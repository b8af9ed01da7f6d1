//! The wire format.
//!
//! The encoding is positional, so no field or variant here may ever move or change. A new version
//! only appends variants, which must not be sent on a stream of an earlier version. No type
//! contains itself, so decoding never recurses.
//!
//! A stream carries one [`Request`] and then its [`Rows`]; the answer is any number of
//! [`Reply::Rows`] and then one other [`Reply`].

use serde::{Deserialize, Serialize};

/// One try at a transaction. A retry is a new attempt.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Attempt {
    /// The application that was called.
    pub coordinator: String,
    /// Drawn at random when the coordinator starts.
    pub run: u64,
    /// Counts the attempts of that run.
    pub number: u64,
}

/// The first frame of a stream.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    /// Asks for [`Reply::Greeting`]. The stream then stays open, so that each side notices when the
    /// other is gone.
    Hello,
    /// Steps to take in an attempt's workspace.
    Work(Work),
    /// Ends an attempt.
    Decide {
        /// The attempt.
        attempt: Attempt,
        /// Its commit timestamp, or nothing if it only read or is aborted.
        commit: Option<u64>,
    },
    /// Asks how a prepared attempt ended.
    Inquire(Attempt),
    /// Since version 2. Asks a home whose graph is tables for [`Reply::Sweepable`].
    Sweepable,
    /// Since version 2. The last [`Work`] of an attempt that has used writable tables.
    Finish(Work, Ending),
}

/// What follows the steps of a [`Request::Finish`].
///
/// Of the databases that an attempt has used, one commits last, and that decides the attempt. The
/// *route* lists the homes from the coordinator's neighbour to that database's. They are asked for
/// no vote. Instead each votes to the next, and so hands the decision on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Ending {
    /// Prepare and vote.
    Vote {
        /// The homes that must not be asked for their votes.
        route: Vec<String>,
    },
    /// The same for a dry run, whose votes need not survive a crash.
    Trial,
    /// The sender has voted, and the receiver is its parent. [`Done::vote`] is the timestamp of the
    /// commit. Any other answer but the error `outcome_unknown` says that the attempt has aborted.
    Decide {
        /// The receiver is on it.
        route: Vec<String>,
        /// The sender's vote.
        vote: u64,
    },
}

/// A database that an attempt has locked rows of, or written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UsedDatabase {
    /// The homes by which it was reached, and last the one whose tables it has.
    pub route: Vec<String>,
    /// It has been written.
    pub is_written: bool,
}

/// How an attempt deals with other attempts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Mode {
    /// It reads one snapshot and never commits.
    Read,
    /// Its reads are tracked, and validated when it prepares.
    Optimistic,
    /// It takes each home for itself.
    Exclusive,
    /// Since version 2. As [`Mode::Optimistic`], but it has lost before. It first waits for older
    /// calls that want what its earlier attempts used at this home.
    Queued,
}

/// Steps of one attempt at one home.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Work {
    /// The attempt.
    pub attempt: Attempt,
    /// How it deals with others.
    pub mode: Mode,
    /// The timestamp of its snapshot.
    pub read_at: u64,
    /// The timestamp of the call's first attempt. The oldest call wins.
    pub born: u64,
    /// The time that is left until the call's deadline.
    pub budget_ms: u32,
    /// Ties together the log lines of one call at all homes.
    pub trace: u64,
    /// Counts the sender's messages to this home in this attempt, from zero. A gap aborts the
    /// attempt.
    pub sequence: u32,
    /// The stamp that the attempt's next step takes.
    pub stamp: u64,
    /// The steps, in order.
    pub steps: Vec<Step>,
    /// After the steps, prepare and vote.
    pub prepare: bool,
}

/// An action, taken for each of the step's rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    /// Orders the steps of an attempt over all homes.
    pub stamp: u64,
    /// An [`Action::Undo`] may take it back.
    pub undoable: bool,
    /// What to do.
    pub action: Action,
}

/// What a [`Step`] does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Action {
    /// Runs a remote block: `(parameters) { statement }` in the pleach language, over the names
    /// that the home exports to the sender. Declarations of named patterns may come before it.
    Block(String),
    /// The sender now has edges to these elements, which must exist and be of one of the named
    /// types.
    Refer(Vec<String>),
    /// The sender no longer has edges to these elements or, if the step has no rows, to any.
    Release,
    /// Only asks whether a plain delete of these elements would leave an edge dangling.
    Dangling,
    /// Deletes these elements.
    Delete {
        /// Their edges go with them.
        detach: bool,
    },
    /// The sender has deleted these elements of its own, to which the receiver refers.
    Deleted,
    /// Takes back the steps whose stamps lie in `from..to`.
    Undo {
        /// The first stamp.
        from: u64,
        /// The stamp after the last.
        to: u64,
    },
    /// The sender has retyped these elements of its own, to which the receiver refers.
    Retyped,
    /// Runs the repairs of constraints, here and at every home that was called from here.
    Repair,
    /// Tells what the attempt has changed of that which the sender may see. The one row of the step
    /// has no values, and that of the answer a map: `changes`, and the number of those that are
    /// `omitted`.
    Report {
        /// All changes, and not only those since the last report.
        is_whole: bool,
    },
    /// Asks a home whose graph is tables how it would run a block. The answer is one row, with a
    /// list of lines.
    Explain(String),
    /// Since version 2. Asks which elements the sender is on record as referring to. The one row of
    /// the step has no values, and that of the answer a list: their count, and a digest of their
    /// numbers.
    Referred,
}

/// Some of a step's parameter rows or result rows.
///
/// Since version 2, a frame with cells and no origins is the beginning of the next frame of its
/// step. So a row may be larger than a frame. Only the last of such frames has the `homes`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rows {
    /// The step's position in [`Work::steps`].
    pub step: u32,
    /// For each result row, the number of its parameter row. For each parameter row, zero.
    pub origins: Vec<u32>,
    /// The applications that [`Cell::Element`] counts in, and the types of [`Cell::Enum`].
    pub homes: Vec<String>,
    /// The values, row by row.
    pub cells: Vec<Cell>,
}

/// A value, or the head of a list or map whose contents follow it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Cell {
    /// No value.
    Null,
    /// True or false.
    Bool(bool),
    /// An integer.
    Int(i64),
    /// A binary fraction.
    Float(f64),
    /// A mantissa and a scale.
    Decimal(i128, u8),
    /// Text.
    Text(String),
    /// Days since 1970-01-01.
    Date(i64),
    /// Microseconds since 1970-01-01T00:00:00Z.
    DateTime(i64),
    /// A position in [`Rows::homes`], and the element's number at that home.
    Element(u16, u64),
    /// This many values follow.
    List(u32),
    /// This many pairs of a [`Cell::Text`] and a value follow.
    Map(u32),
    /// An enum value: the position of `Home.Enum` in [`Rows::homes`], and its name.
    Enum(u16, String),
    /// Since version 2. The beginning of a long text. More parts may follow, and then a
    /// [`Cell::Text`] ends it.
    TextPart(String),
    /// Since version 2. As [`Cell::Decimal`], for a quotient that was rounded, or what was computed
    /// from one.
    Rounded(i128, u8),
    /// Since version 2. For a whole column: the value that the row before has there, among the same
    /// [`Rows`].
    Repeated,
}

/// A frame of an answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Reply {
    /// Result rows. More frames follow.
    Rows(Rows),
    /// The work is done.
    Done(Done),
    /// The request failed, and its attempt cannot go on.
    Failed {
        /// The error's code, as users see it.
        code: String,
        /// The error's message. It holds no value that is not exported to the receiver.
        message: String,
    },
    /// The attempt met a conflict or lost its workspace. A new attempt may succeed.
    Retry {
        /// Why.
        reason: String,
        /// The home's clock, below which the new attempt need not read; or zero, if the same
        /// timestamp is best.
        clock: u64,
    },
    /// The answer to [`Request::Hello`].
    Greeting {
        /// Changes whenever the home has lost or replaced its data, or has forgotten the asker.
        epoch: u64,
        /// The home has it on record that the asker refers to some of its elements.
        is_referred: bool,
    },
    /// The decision is durable here, and at every home that was called from here.
    Decided,
    /// The attempt committed at this timestamp.
    Committed(u64),
    /// The attempt can no longer commit.
    Aborted,
    /// The attempt has not been decided yet.
    Undecided,
    /// A repair needs other homes, which may have voted. A new attempt must send [`Action::Repair`]
    /// until none is needed.
    MoreWork,
    /// Follows a [`Reply::Greeting`], and comes again whenever the data has changed much.
    Census(Vec<TypeCensus>),
    /// Comes before the first [`Reply::Census`]: each name that is exported to the asker, and what
    /// it is.
    Interface(Vec<(String, String)>),
    /// Since version 2. The answer to [`Request::Sweepable`].
    Sweepable {
        /// The types of which it sees every row, so that one which it does not find is gone.
        types: Vec<String>,
    },
    /// Since version 2. May come before [`Reply::Done`]. Each route starts with the home that
    /// answers.
    Databases(Vec<UsedDatabase>),
}

/// Estimates for the planner, about the elements that appear to the receiver as exactly one type.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TypeCensus {
    /// The type.
    pub name: String,
    /// Its elements.
    pub count: u64,
    /// The attributes that the receiver may read.
    pub attributes: Vec<AttributeCensus>,
    /// For an edge type, its sources and its targets.
    pub ends: Vec<EndCensus>,
}

/// The values of an attribute, from a sample.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AttributeCensus {
    /// The attribute.
    pub name: String,
    /// The size of the sample.
    pub sampled: u32,
    /// The share of elements that have a value.
    pub present: f64,
    /// The number of different values.
    pub distinct: f64,
    /// Evenly spaced values of the sorted sample, with its first and last. None is a list, and text
    /// is cut short.
    pub quantiles: Vec<Cell>,
}

/// The elements at one end of an edge type, from a sample.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct EndCensus {
    /// How many there are.
    pub distinct: f64,
    /// The number of such edges at the end of an average edge.
    pub crowding: f64,
    /// The share of edges that end at each home and type. The type is empty for a home other than
    /// the sender.
    pub shares: Vec<(String, String, f64)>,
}

/// The end of a successful answer to [`Work`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Done {
    /// The stamp that the attempt's next step takes.
    pub stamp: u64,
    /// If asked to prepare, and not already by another link: the lowest timestamp at which it may
    /// commit.
    pub vote: Option<u64>,
    /// The last step found that a plain delete would leave an edge dangling, and deleted nothing.
    /// Says which.
    pub dangling: Option<String>,
    /// An [`Action::Repair`] has changed something.
    pub has_repaired: bool,
    /// The waits for other homes that the work caused.
    pub round_trips: u32,
    /// The messages of those waits.
    pub messages: u32,
    /// The bytes of those messages.
    pub bytes: u64,
}
