//! Statements as trees, and their text.

use std::fmt::{self, Display};

use super::schema::union;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Val {
    Bool(bool),
    Int(i64),
    Text(String),
    List(Vec<Val>),
    Element(usize),
    /// Last, as in `ORDER BY`.
    Null,
}

#[derive(Clone, Debug)]
pub enum Expr {
    Const(Val),
    Var(String),
    Attribute(String, &'static str),
    Binary(&'static str, Box<[Expr; 2]>),
    Not(Box<Expr>),
    IsNull(Box<Expr>),
    HasType(String, usize),
    TypeName(String),
    If(Box<[Expr; 3]>),
    Coalesce(Box<[Expr; 2]>),
    Exists(Vec<Clause>),
    Count(Vec<Clause>),
    ForAll(Box<Pattern>, Box<Expr>),
    /// Only as a whole column. Without an operand it counts rows.
    Aggregate(&'static str, bool, Option<Box<Expr>>),
}

/// A variable, and the union of types in its label.
pub type Place = (String, Vec<usize>);

#[derive(Clone, Debug)]
pub struct Link {
    pub source: Place,
    pub edge: Place,
    pub target: Place,
    pub either_way: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Pattern {
    pub nodes: Vec<Place>,
    pub links: Vec<Link>,
    pub different_nodes: bool,
    pub filter: Option<Expr>,
}

#[derive(Clone, Debug, Default)]
pub struct Projection {
    pub columns: Vec<(String, Expr)>,
    pub distinct: bool,
    /// Sorts by all columns, descending or not, skips some rows and keeps some.
    pub page: Option<(bool, usize, usize)>,
}

/// A new node, or with its ends a new edge.
#[derive(Clone, Debug)]
pub struct New {
    pub var: String,
    pub ty: usize,
    pub ends: Option<[String; 2]>,
    pub attributes: Vec<(&'static str, Expr)>,
}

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
    Set(Vec<(String, &'static str, Expr)>),
    Delete(bool, Vec<String>),
}

impl Clause {
    pub fn writes(&self) -> bool {
        match self {
            Clause::Call(branches) => branches.iter().flatten().any(Clause::writes),
            _ => matches!(self, Clause::Create(_) | Clause::Merge(_) | Clause::Set(_) | Clause::Delete(..)),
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

fn joined<T: Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

pub fn text(clauses: &[Clause]) -> String {
    joined(clauses, " ")
}

impl Display for Val {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Val::Bool(value) => write!(f, "{value}"),
            Val::Int(value) => write!(f, "{value}"),
            Val::Text(text) => write!(f, "'{text}'"),
            Val::List(items) => write!(f, "[{}]", joined(items, ", ")),
            Val::Element(number) => write!(f, "#{number}"),
            Val::Null => write!(f, "null"),
        }
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Expr::Const(value) => write!(f, "{value}"),
            Expr::Var(name) => write!(f, "{name}"),
            Expr::Attribute(var, name) => write!(f, "{var}.{name}"),
            Expr::Binary(operator, operands) => write!(f, "({} {operator} {})", operands[0], operands[1]),
            Expr::Not(operand) => write!(f, "(NOT {operand})"),
            Expr::IsNull(operand) => write!(f, "({operand} IS NULL)"),
            Expr::HasType(var, ty) => write!(f, "({var}:T{ty})"),
            Expr::TypeName(var) => write!(f, "type({var})"),
            Expr::If(parts) => write!(f, "CASE WHEN {} THEN {} ELSE {} END", parts[0], parts[1], parts[2]),
            Expr::Coalesce(operands) => write!(f, "coalesce({}, {})", operands[0], operands[1]),
            Expr::Exists(clauses) => write!(f, "EXISTS {{ {} }}", text(clauses)),
            Expr::Count(clauses) => write!(f, "COUNT {{ {} }}", text(clauses)),
            Expr::ForAll(pattern, condition) => write!(f, "(FORALL {{ {pattern} }} SATISFY {condition})"),
            Expr::Aggregate(name, _, None) => write!(f, "{name}(*)"),
            Expr::Aggregate(name, distinct, Some(operand)) => {
                write!(f, "{name}({}{operand})", if *distinct { "DISTINCT " } else { "" })
            }
        }
    }
}

fn place((var, label): &Place) -> String {
    if label.is_empty() { var.clone() } else { format!("{var}:{}", union(label)) }
}

impl Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let link = |it: &Link| {
            format!(
                "({})-[{}]-{}({})",
                place(&it.source),
                place(&it.edge),
                if it.either_way { "" } else { ">" },
                place(&it.target)
            )
        };
        let parts = self.nodes.iter().map(|node| format!("({})", place(node))).chain(self.links.iter().map(link));
        write!(f, "{}{}", if self.different_nodes { "DIFFERENT NODES " } else { "" }, joined(parts, ", "))?;
        self.filter.iter().try_for_each(|filter| write!(f, " WHERE {filter}"))
    }
}

impl Display for Projection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns = joined(self.columns.iter().map(|(name, value)| format!("{value} AS {name}")), ", ");
        write!(f, "{}{columns}", if self.distinct { "DISTINCT " } else { "" })?;
        let Some((descends, skip, limit)) = self.page else { return Ok(()) };
        let keys = joined(
            self.columns.iter().map(|column| format!("{}{}", column.0, if descends { " DESC" } else { "" })),
            ", ",
        );
        write!(
            f,
            " ORDER BY {keys}{} LIMIT {limit}",
            if skip > 0 { format!(" SKIP {skip}") } else { String::new() }
        )
    }
}

impl Display for New {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let inside = format!(
            "{}:T{} {{{}}}",
            self.var,
            self.ty,
            joined(self.attributes.iter().map(|it| format!("{}: {}", it.0, it.1)), ", ")
        );
        match &self.ends {
            Some([source, target]) => write!(f, "({source})-[{inside}]->({target})"),
            None => write!(f, "({inside})"),
        }
    }
}

impl Display for Clause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Clause::Match(pattern) => write!(f, "MATCH {pattern}"),
            Clause::Optional(pattern) => write!(f, "OPTIONAL MATCH {pattern}"),
            Clause::Unwind(var, items) => write!(f, "UNWIND {items:?} AS {var}"),
            Clause::With(projection) => write!(f, "WITH {projection}"),
            Clause::Return(projection) => write!(f, "RETURN {projection}"),
            Clause::Call(branches) => {
                write!(f, "CALL (*) {{ {} }}", joined(branches.iter().map(|branch| text(branch)), " UNION ALL "))
            }
            Clause::Create(elements) => write!(f, "CREATE {}", joined(elements, ", ")),
            Clause::Merge(element) => write!(f, "MERGE {element}"),
            Clause::Set(items) => {
                write!(f, "SET {}", joined(items.iter().map(|it| format!("{}.{} = {}", it.0, it.1, it.2)), ", "))
            }
            Clause::Delete(detach, vars) => {
                write!(f, "{}DELETE {}", if *detach { "DETACH " } else { "" }, vars.join(", "))
            }
        }
    }
}
