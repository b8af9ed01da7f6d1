//! Statements as trees, and their text.

use std::fmt::{self, Display};

use super::schema::union;
pub use super::value::Val;

#[derive(Clone, Debug)]
pub enum Expr {
    Const(Val),
    /// A literal that takes its type from the attribute beside it.
    Bare(Val),
    Var(String),
    Attribute(String, &'static str),
    Binary(&'static str, Box<[Expr; 2]>),
    Not(Box<Expr>),
    IsNull(Box<Expr>),
    HasType(String, usize),
    TypeName(String),
    If(Box<[Expr; 3]>),
    /// A subject, a test, the result if they are equal, and the result otherwise.
    Switch(Box<[Expr; 4]>),
    Coalesce(Box<[Expr; 2]>),
    /// The text of a function with `#` for its operand, and that operand.
    Apply(&'static str, Box<Expr>),
    Map(Box<[Expr; 2]>),
    Exists(Vec<Clause>),
    Count(Vec<Clause>),
    ForAll(Box<Pattern>, Box<Expr>),
    /// A named pattern, by its number.
    Holds(usize, [String; 2]),
    /// A list of elements, turned into a number in one of the ways of [`FOLDS`].
    Fold(usize, String),
    /// The last of the sorted values of a nested match.
    Greatest(Box<Pattern>, Box<Expr>),
    /// Its operand, by way of a list and a map.
    Wrapped(Box<Expr>),
    /// A type test that walks the schema.
    Reflected(String, usize),
    /// Only as a whole column. Without an operand it counts rows.
    Aggregate(&'static str, bool, Option<Box<Expr>>),
    /// Only as a whole column: a sum with this zero added, which fixes the scale of the sum of no
    /// rows.
    Total(Val, Box<Expr>),
}

/// The size of the list `#`, the sum of its `n`, and the number of those that are positive.
pub const FOLDS: [&str; 3] = [
    "size(#)",
    "reduce(sum = 0, item IN # | sum + item.n)",
    "size([item IN # WHERE item.n >= 1])",
];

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
    pub regions: Vec<Region>,
    /// Named patterns that bind their arguments.
    pub calls: Vec<(usize, [String; 2])>,
    /// The links are all the ends of one relation.
    pub is_bracketed: bool,
    pub different_nodes: bool,
    pub filter: Option<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Selection {
    All,
    Maximal,
    AnyShortest,
    AllShortest,
}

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

impl Pattern {
    /// The variables in round brackets, without those inside regions.
    pub fn node_places(&self) -> impl Iterator<Item = &String> {
        let ends = self
            .links
            .iter()
            .flat_map(|link| [&link.source, &link.target]);
        let places = self
            .nodes
            .iter()
            .chain(ends)
            .chain(self.regions.iter().flat_map(|region| &region.ends));
        places
            .map(|place| &place.0)
            .chain(self.calls.iter().flat_map(|call| &call.1))
    }

    pub fn variables(&self) -> Vec<&String> {
        let lists = self
            .regions
            .iter()
            .flat_map(|region| region.body.variables());
        self.node_places()
            .chain(self.links.iter().map(|link| &link.edge.0))
            .chain(lists)
            .collect()
    }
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
    Assert(Expr),
    Foreach(String, Vec<i64>, Vec<Clause>),
    Retype(String, usize),
    /// An edge, the position of the end that moves, and where it goes.
    Redirect(String, usize, String),
    /// The original, the copy, and its `id`.
    Copy(String, String, Expr),
}

impl Clause {
    pub fn writes(&self) -> bool {
        match self {
            Clause::Call(branches) => branches.iter().flatten().any(Clause::writes),
            Clause::Match(_) | Clause::Optional(_) | Clause::Unwind(..) | Clause::With(_) => false,
            Clause::Return(_) | Clause::Assert(_) => false,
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

pub fn joined<T: Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items
        .into_iter()
        .map(|item| item.to_string())
        .collect::<Vec<_>>()
        .join(separator)
}

pub fn text(clauses: &[Clause]) -> String {
    joined(clauses, " ")
}

impl Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Expr::Const(value) => f.write_str(&value.typed_literal()),
            Expr::Bare(value) => f.write_str(&value.bare_literal()),
            Expr::Switch(parts) => {
                write!(
                    f,
                    "CASE {} WHEN {} THEN {} ELSE {} END",
                    parts[0], parts[1], parts[2], parts[3]
                )
            }
            Expr::Apply(form, operand) => f.write_str(&form.replace('#', &operand.to_string())),
            Expr::Map(entries) => write!(f, "{{x: {}, y: {}}}", entries[0], entries[1]),
            Expr::Total(zero, operand) => write!(f, "sum({operand}) + {}", zero.typed_literal()),
            Expr::Var(name) => write!(f, "{name}"),
            Expr::Attribute(var, name) => write!(f, "{var}.{name}"),
            Expr::Binary(operator, operands) => {
                write!(f, "({} {operator} {})", operands[0], operands[1])
            }
            Expr::Not(operand) => write!(f, "(NOT {operand})"),
            Expr::IsNull(operand) => write!(f, "({operand} IS NULL)"),
            Expr::HasType(var, ty) => write!(f, "({var}:T{ty})"),
            Expr::TypeName(var) => write!(f, "type({var})"),
            Expr::If(parts) => write!(
                f,
                "CASE WHEN {} THEN {} ELSE {} END",
                parts[0], parts[1], parts[2]
            ),
            Expr::Coalesce(operands) => write!(f, "coalesce({}, {})", operands[0], operands[1]),
            Expr::Exists(clauses) => write!(f, "EXISTS {{ {} }}", text(clauses)),
            Expr::Count(clauses) => write!(f, "COUNT {{ {} }}", text(clauses)),
            Expr::ForAll(pattern, condition) => {
                write!(f, "(FORALL {{ {pattern} }} SATISFY {condition})")
            }
            Expr::Holds(number, [a, b]) => write!(f, "P{number}({a}, {b})"),
            Expr::Fold(way, list) => f.write_str(&FOLDS[*way].replace('#', list)),
            Expr::Greatest(pattern, value) => {
                write!(
                    f,
                    "last(COLLECT {{ MATCH {pattern} RETURN {value} AS value ORDER BY value }})"
                )
            }
            Expr::Wrapped(operand) => write!(f, "[{{field: {operand}}}][0].field"),
            Expr::Reflected(var, ty) => {
                write!(
                    f,
                    "EXISTS {{ ({var})-[:Meta.instanceOf]->()-[:Meta.extends]->*({{name: 'T{ty}'}}) }}"
                )
            }
            Expr::Aggregate(name, _, None) => write!(f, "{name}(*)"),
            Expr::Aggregate(name, distinct, Some(operand)) => {
                write!(
                    f,
                    "{name}({}{operand})",
                    if *distinct { "DISTINCT " } else { "" }
                )
            }
        }
    }
}

fn place((var, label): &Place) -> String {
    if label.is_empty() {
        var.clone()
    } else {
        format!("{var}:{}", union(label))
    }
}

impl Link {
    /// The edge and the far node, as they are written after the node `from`. `count` goes into the
    /// brackets.
    fn hop(&self, from: &str, count: &str) -> (String, &Place) {
        let is_forward = self.source.0 == from;
        let (left, right) = if self.either_way {
            ("", "")
        } else if is_forward {
            ("", ">")
        } else {
            ("<", "")
        };
        (
            format!("{left}-[{}{count}]-{right}", place(&self.edge)),
            if is_forward {
                &self.target
            } else {
                &self.source
            },
        )
    }
}

impl Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "({}){}({})",
            place(&self.source),
            self.hop(&self.source.0, "").0,
            place(&self.target)
        )
    }
}

impl Region {
    /// It is written as one repeated edge, so its nodes have no lists.
    pub fn is_short(&self) -> bool {
        matches!(&self.body.links[..], [link] if link.source.1.is_empty() && link.target.1.is_empty())
            && self.body.filter.is_none()
    }
}

impl Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (min, max, links) = (
            self.min,
            self.max.map(|max| max.to_string()).unwrap_or_default(),
            &self.body.links,
        );
        let mut inside = links[0].hop(&self.path[0], &format!("*{min}..{max}")).0;
        if !self.is_short() {
            let first = if links[0].source.0 == self.path[0] {
                &links[0].source
            } else {
                &links[0].target
            };
            let hops = links
                .iter()
                .zip(&self.path[..self.path.len() - 1])
                .map(|(link, from)| link.hop(from, ""));
            let path = joined(
                hops.map(|(edge, far)| format!("{edge}({})", place(far))),
                "",
            );
            let branches = joined(
                links[self.path.len() - 1..]
                    .iter()
                    .map(|link| format!(", {link}")),
                "",
            );
            let filter = joined(
                self.body
                    .filter
                    .iter()
                    .map(|filter| format!(" WHERE {filter}")),
                "",
            );
            inside = format!(
                " (({}){path}{branches}{filter}){{{min},{max}}} ",
                place(first)
            );
        }
        let (before, after) = [
            ("", ""),
            ("", " MAXIMAL "),
            ("ANY SHORTEST ", ""),
            ("ALL SHORTEST ", ""),
        ][self.selection as usize];
        write!(
            f,
            "{before}({}){inside}{after}({})",
            place(&self.ends[0]),
            place(&self.ends[1])
        )
    }
}

impl Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut links = joined(&self.links, ", ");
        if self.is_bracketed {
            let ends = self
                .links
                .iter()
                .map(|link| format!("{} -> ({})", place(&link.edge), place(&link.target)));
            links = format!(
                "({} [{}])",
                place(&self.links[0].source),
                joined(ends, ", ")
            );
        }
        let parts = self
            .nodes
            .iter()
            .map(|node| format!("({})", place(node)))
            .chain((!links.is_empty()).then_some(links));
        let calls = self
            .calls
            .iter()
            .map(|(number, args)| Expr::Holds(*number, args.clone()).to_string());
        let parts = parts
            .chain(self.regions.iter().map(Region::to_string))
            .chain(calls);
        write!(
            f,
            "{}{}",
            if self.different_nodes {
                "DIFFERENT NODES "
            } else {
                ""
            },
            joined(parts, ", ")
        )?;
        self.filter
            .iter()
            .try_for_each(|filter| write!(f, " WHERE {filter}"))
    }
}

impl Display for Projection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns = joined(
            self.columns
                .iter()
                .map(|(name, value)| format!("{value} AS {name}")),
            ", ",
        );
        write!(
            f,
            "{}{columns}",
            if self.distinct { "DISTINCT " } else { "" }
        )?;
        let Some((descends, skip, limit)) = self.page else {
            return Ok(());
        };
        let keys = joined(
            self.columns
                .iter()
                .map(|column| format!("{}{}", column.0, if descends { " DESC" } else { "" })),
            ", ",
        );
        write!(
            f,
            " ORDER BY {keys}{} LIMIT {limit}",
            if skip > 0 {
                format!(" SKIP {skip}")
            } else {
                String::new()
            }
        )
    }
}

impl Display for New {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let inside = format!(
            "{}:T{} {{{}}}",
            self.var,
            self.ty,
            joined(
                self.attributes
                    .iter()
                    .map(|it| format!("{}: {}", it.0, it.1)),
                ", "
            )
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
                write!(
                    f,
                    "CALL (*) {{ {} }}",
                    joined(branches.iter().map(|branch| text(branch)), " UNION ALL ")
                )
            }
            Clause::Create(elements) => write!(f, "CREATE {}", joined(elements, ", ")),
            Clause::Assert(condition) => write!(f, "ASSERT {condition}, 'no'"),
            Clause::Foreach(var, items, body) => {
                write!(f, "FOREACH ({var} IN {items:?} | {})", text(body))
            }
            Clause::Retype(var, ty) => write!(f, "RETYPE {var} TO T{ty}"),
            Clause::Redirect(edge, side, end) => {
                write!(f, "REDIRECT {edge} {} {end}", ["FROM", "TO"][*side])
            }
            Clause::Copy(var, copy, id) => write!(f, "COPY {var} AS {copy} {{id: {id}}}"),
            Clause::Merge(element) => write!(f, "MERGE {element}"),
            Clause::Set(items) => {
                write!(
                    f,
                    "SET {}",
                    joined(
                        items
                            .iter()
                            .map(|it| format!("{}.{} = {}", it.0, it.1, it.2)),
                        ", "
                    )
                )
            }
            Clause::Delete(detach, vars) => {
                write!(
                    f,
                    "{}DELETE {}",
                    if *detach { "DETACH " } else { "" },
                    vars.join(", ")
                )
            }
        }
    }
}
