//! Statements as trees.
//!
//! A type is its number in the schema, and a variable or an attribute is its name. `Display` gives
//! the text for pleach, which must mean what the interpreter does with the tree.

mod print;

use std::fmt::Display;

pub use super::value::Val;

#[derive(Clone, Debug)]
pub enum Expr {
    Const(Val),
    /// A literal that takes its type from the attribute beside it.
    Bare(Val),
    Var(String),
    Attribute(String, &'static str),
    /// An operator as it is written, and its operands.
    Binary(&'static str, Box<[Expr; 2]>),
    Not(Box<Expr>),
    IsNull(Box<Expr>),
    HasType(String, usize),
    TypeName(String),
    /// A condition, the result if it holds, and the result otherwise.
    If(Box<[Expr; 3]>),
    /// A subject, a test, the result if they are equal, and the result otherwise.
    Switch(Box<[Expr; 4]>),
    Coalesce(Box<[Expr; 2]>),
    Apply(Function, Box<Expr>),
    /// The entries `x` and `y`.
    Map(Box<[Expr; 2]>),
    Exists(Vec<Clause>),
    Count(Vec<Clause>),
    ForAll(Box<Pattern>, Box<Expr>),
    Holds(PatternCall),
    /// A number that is computed from the list of elements in this variable.
    Fold(Fold, String),
    /// The last of the sorted values of a nested match.
    Greatest(Box<Pattern>, Box<Expr>),
    /// Its operand, by way of a list and a map.
    Wrapped(Box<Expr>),
    /// A type test that walks the schema.
    Reflected(String, usize),
    /// Only as a whole column. Without an operand it counts rows.
    Aggregate {
        function: Aggregation,
        distinct: bool,
        operand: Option<Box<Expr>>,
    },
    /// Only as a whole column: a sum with this zero added, which fixes the scale of the sum of no
    /// rows.
    Total(Val, Box<Expr>),
}

impl Expr {
    pub(super) fn is_aggregate(&self) -> bool {
        matches!(self, Expr::Aggregate { .. } | Expr::Total(..))
    }
}

/// A function of one value.
#[derive(Clone, Copy, Debug)]
pub enum Function {
    ToInteger,
    ToFloat,
    ToString,
    Abs,
    Year,
    Date,
    DateTime,
    Size,
    Head,
    Reverse,
    /// The entry `x` of a map.
    EntryX,
}

/// A way to turn a list of elements into a number.
#[derive(Clone, Copy, Debug)]
pub enum Fold {
    Size,
    /// The sum of their `n`.
    Sum,
    /// The number of those whose `n` is positive.
    CountPositive,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aggregation {
    Count,
    Sum,
    Min,
    Max,
    Collect,
}

/// A variable, and the union of types in its label. Without types it has no label.
pub type Place = (String, Vec<usize>);

pub(super) fn unlabelled(name: &str) -> Place {
    (name.to_owned(), Vec::new())
}

pub(super) fn name_of((name, _): &Place) -> &String {
    name
}

pub(super) fn label_of((_, label): &Place) -> &[usize] {
    label
}

/// One edge of a pattern, with its ends.
#[derive(Clone, Debug)]
pub struct Link {
    pub source: Place,
    pub edge: Place,
    pub target: Place,
    pub either_way: bool,
}

impl Link {
    pub(super) fn starts_at(&self, node: &str) -> bool {
        name_of(&self.source) == node
    }
}

/// A use of a named pattern.
#[derive(Clone, Debug)]
pub struct PatternCall {
    /// A position among the definitions of the schema.
    pub definition: usize,
    pub arguments: [String; 2],
}

#[derive(Clone, Debug, Default)]
pub struct Pattern {
    /// Nodes that stand alone.
    pub nodes: Vec<Place>,
    pub links: Vec<Link>,
    pub regions: Vec<Region>,
    /// Named patterns that bind their arguments.
    pub calls: Vec<PatternCall>,
    /// The links are all the ends of one relation.
    pub is_bracketed: bool,
    pub different_nodes: bool,
    pub filter: Option<Expr>,
}

impl Pattern {
    /// The variables in round brackets, without those inside regions. Some may come twice.
    pub(super) fn node_variables(&self) -> Vec<&String> {
        let mut names: Vec<&String> = self.nodes.iter().map(name_of).collect();
        for link in &self.links {
            names.push(name_of(&link.source));
            names.push(name_of(&link.target));
        }
        for region in &self.regions {
            names.extend(region.end_names());
        }
        for call in &self.calls {
            names.extend(&call.arguments);
        }
        names
    }

    pub(super) fn edge_variables(&self) -> impl Iterator<Item = &String> {
        self.links.iter().map(|link| name_of(&link.edge))
    }

    /// All variables, with the lists of its regions. Some may come twice.
    pub(super) fn variables(&self) -> Vec<&String> {
        let mut names = self.node_variables();
        names.extend(self.edge_variables());
        for region in &self.regions {
            names.extend(region.body.variables());
        }
        names
    }

    /// Adds a condition in front of the filter.
    pub(super) fn require(&mut self, condition: Expr) {
        self.filter = Some(match self.filter.take() {
            Some(filter) => binary(condition, "AND", filter),
            None => condition,
        });
    }
}

/// Which of the ways to repeat a region count as matches.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Selection {
    All,
    Maximal,
    AnyShortest,
    AllShortest,
}

/// A part of a pattern that repeats. Outside it, each variable of its body is a list with an item
/// for each repetition.
#[derive(Clone, Debug)]
pub struct Region {
    pub ends: [Place; 2],
    /// The nodes of its first path, which the first links of the body join.
    pub path: Vec<String>,
    pub body: Pattern,
    pub min: usize,
    pub max: Option<usize>,
    pub selection: Selection,
}

impl Region {
    pub(super) fn end_names(&self) -> [&String; 2] {
        self.ends.each_ref().map(name_of)
    }

    /// Where a repetition starts.
    pub(super) fn first_node(&self) -> &String {
        &self.path[0]
    }

    /// Where a repetition ends, and the next one starts.
    pub(super) fn last_node(&self) -> &String {
        &self.path[self.path.len() - 1]
    }

    /// It is written as one repeated edge, so its nodes have no lists.
    pub(super) fn is_short(&self) -> bool {
        let [link] = &self.body.links[..] else {
            return false;
        };
        label_of(&link.source).is_empty()
            && label_of(&link.target).is_empty()
            && self.body.filter.is_none()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Projection {
    pub columns: Vec<(String, Expr)>,
    pub distinct: bool,
    pub page: Option<Page>,
}

impl Projection {
    pub(super) fn of_column(name: &str, value: Expr) -> Self {
        Self {
            columns: vec![(name.to_owned(), value)],
            ..Self::default()
        }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &String> {
        self.columns.iter().map(|(name, _)| name)
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &Expr> {
        self.columns.iter().map(|(_, value)| value)
    }
}

/// Sorts by all columns, skips some rows and keeps some.
#[derive(Clone, Copy, Debug)]
pub struct Page {
    pub descends: bool,
    pub skip: usize,
    pub limit: usize,
}

/// A new node, or with its ends a new edge.
#[derive(Clone, Debug)]
pub struct New {
    pub var: String,
    pub ty: usize,
    pub ends: Option<[String; 2]>,
    pub attributes: Vec<(&'static str, Expr)>,
}

/// A variable, one of its attributes, and the new value.
pub type Assignment = (String, &'static str, Expr);

#[derive(Clone, Debug)]
pub enum Clause {
    Match(Pattern),
    Optional(Pattern),
    Unwind(String, Vec<i64>),
    With(Projection),
    Return(Projection),
    /// Branches joined by `UNION ALL`. If they return nothing, each row goes on once.
    Call(Vec<Vec<Clause>>),
    Create(Vec<New>),
    Merge(New),
    Set(Vec<Assignment>),
    /// Whether it is a `DETACH DELETE`, and the variables that it deletes.
    Delete(bool, Vec<String>),
    Assert(Expr),
    Foreach {
        var: String,
        items: Vec<i64>,
        body: Vec<Clause>,
    },
    Retype {
        var: String,
        ty: usize,
    },
    /// Moves the source or the target of an edge.
    Redirect {
        edge: String,
        side: usize,
        to: String,
    },
    Copy {
        original: String,
        copy: String,
        id: Expr,
    },
}

impl Clause {
    pub fn writes(&self) -> bool {
        match self {
            Clause::Call(branches) => branches.iter().flatten().any(Clause::writes),
            Clause::Match(_)
            | Clause::Optional(_)
            | Clause::Unwind(..)
            | Clause::With(_)
            | Clause::Return(_)
            | Clause::Assert(_) => false,
            _ => true,
        }
    }
}

pub fn int(value: i64) -> Expr {
    Expr::Const(Val::Int(value))
}

pub fn var(name: &str) -> Expr {
    Expr::Var(name.to_owned())
}

pub fn attribute(var: &str, name: &'static str) -> Expr {
    Expr::Attribute(var.to_owned(), name)
}

pub fn binary(a: Expr, operator: &'static str, b: Expr) -> Expr {
    Expr::Binary(operator, Box::new([a, b]))
}

pub(super) fn string(text: &str) -> Expr {
    Expr::Const(Val::Text(text.to_owned()))
}

pub(super) fn coalesce(first: Expr, second: Expr) -> Expr {
    Expr::Coalesce(Box::new([first, second]))
}

/// An aggregate over all values of the operand, repeated ones too.
pub(super) fn aggregate(function: Aggregation, operand: Expr) -> Expr {
    Expr::Aggregate {
        function,
        distinct: false,
        operand: Some(Box::new(operand)),
    }
}

pub fn joined<T: Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    let texts: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    texts.join(separator)
}

/// The text of a statement.
pub fn text(clauses: &[Clause]) -> String {
    joined(clauses, " ")
}

/// The word if the condition holds, and otherwise nothing.
pub(super) fn word_if(condition: bool, word: &str) -> &str {
    if condition { word } else { "" }
}
