//! The text of statements. Every operator is put in brackets, so precedence never matters.

use std::fmt::{self, Display, Formatter};

use super::{
    Aggregation, Clause, Expr, Fold, Function, Link, New, Page, Pattern, PatternCall, Place,
    Projection, Region, Selection, joined, text, word_if,
};
use crate::oracle::schema::{SOURCE, union};

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Expr::Const(value) => f.write_str(&value.typed_literal()),
            Expr::Bare(value) => f.write_str(&value.bare_literal()),
            Expr::Var(name) => f.write_str(name),
            Expr::Attribute(var, name) => write!(f, "{var}.{name}"),
            Expr::Binary(operator, operands) => {
                let [a, b] = &**operands;
                write!(f, "({a} {operator} {b})")
            }
            Expr::Not(operand) => write!(f, "(NOT {operand})"),
            Expr::IsNull(operand) => write!(f, "({operand} IS NULL)"),
            Expr::HasType(var, ty) => write!(f, "({var}:T{ty})"),
            Expr::TypeName(var) => write!(f, "type({var})"),
            Expr::If(parts) => {
                let [condition, then, otherwise] = &**parts;
                write!(f, "CASE WHEN {condition} THEN {then} ELSE {otherwise} END")
            }
            Expr::Switch(parts) => {
                let [subject, test, then, otherwise] = &**parts;
                write!(
                    f,
                    "CASE {subject} WHEN {test} THEN {then} ELSE {otherwise} END"
                )
            }
            Expr::Coalesce(operands) => write!(f, "coalesce({}, {})", operands[0], operands[1]),
            Expr::Apply(function, operand) => write_function(f, *function, operand),
            Expr::Map(entries) => write!(f, "{{x: {}, y: {}}}", entries[0], entries[1]),
            Expr::Exists(clauses) => write!(f, "EXISTS {{ {} }}", text(clauses)),
            Expr::Count(clauses) => write!(f, "COUNT {{ {} }}", text(clauses)),
            Expr::ForAll(pattern, condition) => {
                write!(f, "(FORALL {{ {pattern} }} SATISFY {condition})")
            }
            Expr::Holds(call) => write!(f, "{call}"),
            Expr::Fold(fold, list) => write_fold(f, *fold, list),
            Expr::Greatest(pattern, value) => write!(
                f,
                "last(COLLECT {{ MATCH {pattern} RETURN {value} AS value ORDER BY value }})"
            ),
            Expr::Wrapped(operand) => write!(f, "[{{field: {operand}}}][0].field"),
            Expr::Reflected(var, ty) => write!(
                f,
                "EXISTS {{ ({var})-[:Meta.instanceOf]->()-[:Meta.extends]->*({{name: 'T{ty}'}}) }}"
            ),
            Expr::Aggregate {
                function,
                distinct,
                operand,
            } => match operand {
                Some(operand) => {
                    let distinct = word_if(*distinct, "DISTINCT ");
                    write!(f, "{function}({distinct}{operand})")
                }
                None => write!(f, "{function}(*)"),
            },
            Expr::Total(zero, operand) => write!(f, "sum({operand}) + {}", zero.typed_literal()),
        }
    }
}

fn write_function(f: &mut Formatter<'_>, function: Function, operand: &Expr) -> fmt::Result {
    match function {
        Function::ToInteger => write!(f, "toInteger({operand})"),
        Function::ToFloat => write!(f, "toFloat({operand})"),
        Function::ToString => write!(f, "toString({operand})"),
        Function::Abs => write!(f, "abs({operand})"),
        Function::Year => write!(f, "({operand}).year"),
        Function::Date => write!(f, "date({operand})"),
        Function::DateTime => write!(f, "datetime({operand})"),
        Function::Size => write!(f, "size({operand})"),
        Function::Head => write!(f, "head({operand})"),
        Function::Reverse => write!(f, "reverse({operand})"),
        Function::EntryX => write!(f, "({operand}).x"),
    }
}

fn write_fold(f: &mut Formatter<'_>, fold: Fold, list: &str) -> fmt::Result {
    match fold {
        Fold::Size => write!(f, "size({list})"),
        Fold::Sum => write!(f, "reduce(sum = 0, item IN {list} | sum + item.n)"),
        Fold::CountPositive => write!(f, "size([item IN {list} WHERE item.n >= 1])"),
    }
}

impl Display for Aggregation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Aggregation::Count => "count",
            Aggregation::Sum => "sum",
            Aggregation::Min => "min",
            Aggregation::Max => "max",
            Aggregation::Collect => "collect",
        })
    }
}

impl Display for PatternCall {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [a, b] = &self.arguments;
        write!(f, "P{}({a}, {b})", self.definition)
    }
}

fn labelled((var, label): &Place) -> String {
    if label.is_empty() {
        return var.clone();
    }
    format!("{var}:{}", union(label))
}

fn node(place: &Place) -> String {
    format!("({})", labelled(place))
}

impl Link {
    /// The edge as it is written after the node `from`. The quantifier goes into its brackets.
    fn arrow(&self, from: &str, quantifier: &str) -> String {
        let edge = labelled(&self.edge);
        if self.either_way {
            format!("-[{edge}{quantifier}]-")
        } else if self.starts_at(from) {
            format!("-[{edge}{quantifier}]->")
        } else {
            format!("<-[{edge}{quantifier}]-")
        }
    }

    /// The end that is the node `from`, and then the other.
    fn ends_from(&self, from: &str) -> [&Place; 2] {
        if self.starts_at(from) {
            [&self.source, &self.target]
        } else {
            [&self.target, &self.source]
        }
    }
}

impl Display for Link {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (source, _) = &self.source;
        let arrow = self.arrow(source, "");
        write!(f, "{}{arrow}{}", node(&self.source), node(&self.target))
    }
}

impl Region {
    /// What stands between its two ends.
    fn repeated_part(&self) -> String {
        let min = self.min;
        let max = self.max.map_or(String::new(), |max| max.to_string());
        let first_link = &self.body.links[0];
        if self.is_short() {
            return first_link.arrow(self.first_node(), &format!("*{min}..{max}"));
        }

        let (path_links, branches) = self.body.links.split_at(self.path.len() - 1);
        let [start, _] = first_link.ends_from(self.first_node());
        let mut body = node(start);
        for (link, from) in path_links.iter().zip(&self.path) {
            let [_, far] = link.ends_from(from);
            body += &link.arrow(from, "");
            body += &node(far);
        }
        for branch in branches {
            body += &format!(", {branch}");
        }
        if let Some(filter) = &self.body.filter {
            body += &format!(" WHERE {filter}");
        }
        format!(" ({body}){{{min},{max}}} ")
    }
}

impl Display for Region {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [left, right] = self.ends.each_ref().map(node);
        let repeated = self.repeated_part();
        match self.selection {
            Selection::All => write!(f, "{left}{repeated}{right}"),
            Selection::Maximal => write!(f, "{left}{repeated} MAXIMAL {right}"),
            Selection::AnyShortest => write!(f, "ANY SHORTEST {left}{repeated}{right}"),
            Selection::AllShortest => write!(f, "ALL SHORTEST {left}{repeated}{right}"),
        }
    }
}

/// A relation with all its ends, such as `(r [e -> (a), f -> (b)])`.
fn bracketed_relation(links: &[Link]) -> String {
    let ends = links
        .iter()
        .map(|link| format!("{} -> {}", labelled(&link.edge), node(&link.target)));
    format!("({} [{}])", labelled(&links[0].source), joined(ends, ", "))
}

impl Display for Pattern {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut parts: Vec<String> = self.nodes.iter().map(node).collect();
        if self.is_bracketed {
            parts.push(bracketed_relation(&self.links));
        } else {
            parts.extend(self.links.iter().map(Link::to_string));
        }
        parts.extend(self.regions.iter().map(Region::to_string));
        parts.extend(self.calls.iter().map(PatternCall::to_string));

        f.write_str(word_if(self.different_nodes, "DIFFERENT NODES "))?;
        f.write_str(&parts.join(", "))?;
        if let Some(filter) = &self.filter {
            write!(f, " WHERE {filter}")?;
        }
        Ok(())
    }
}

impl Display for Projection {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let columns = self
            .columns
            .iter()
            .map(|(name, value)| format!("{value} AS {name}"));
        f.write_str(word_if(self.distinct, "DISTINCT "))?;
        f.write_str(&joined(columns, ", "))?;

        let Some(Page {
            descends,
            skip,
            limit,
        }) = self.page
        else {
            return Ok(());
        };
        let direction = word_if(descends, " DESC");
        let keys = self.names().map(|name| format!("{name}{direction}"));
        write!(f, " ORDER BY {}", joined(keys, ", "))?;
        if skip > 0 {
            write!(f, " SKIP {skip}")?;
        }
        write!(f, " LIMIT {limit}")
    }
}

impl Display for New {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let attributes = self
            .attributes
            .iter()
            .map(|(name, value)| format!("{name}: {value}"));
        let inside = format!("{}:T{} {{{}}}", self.var, self.ty, joined(attributes, ", "));
        match &self.ends {
            Some([source, target]) => write!(f, "({source})-[{inside}]->({target})"),
            None => write!(f, "({inside})"),
        }
    }
}

impl Display for Clause {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Clause::Match(pattern) => write!(f, "MATCH {pattern}"),
            Clause::Optional(pattern) => write!(f, "OPTIONAL MATCH {pattern}"),
            Clause::Unwind(var, items) => write!(f, "UNWIND {items:?} AS {var}"),
            Clause::With(projection) => write!(f, "WITH {projection}"),
            Clause::Return(projection) => write!(f, "RETURN {projection}"),
            Clause::Call(branches) => {
                let branches = branches.iter().map(|branch| text(branch));
                write!(f, "CALL (*) {{ {} }}", joined(branches, " UNION ALL "))
            }
            Clause::Create(elements) => write!(f, "CREATE {}", joined(elements, ", ")),
            Clause::Merge(element) => write!(f, "MERGE {element}"),
            Clause::Set(assignments) => {
                let items = assignments
                    .iter()
                    .map(|(var, name, value)| format!("{var}.{name} = {value}"));
                write!(f, "SET {}", joined(items, ", "))
            }
            Clause::Delete(detaches, vars) => {
                let detach = word_if(*detaches, "DETACH ");
                write!(f, "{detach}DELETE {}", vars.join(", "))
            }
            Clause::Assert(condition) => write!(f, "ASSERT {condition}, 'no'"),
            Clause::Foreach { var, items, body } => {
                write!(f, "FOREACH ({var} IN {items:?} | {})", text(body))
            }
            Clause::Retype { var, ty } => write!(f, "RETYPE {var} TO T{ty}"),
            Clause::Redirect { edge, side, to } => {
                let keyword = if *side == SOURCE { "FROM" } else { "TO" };
                write!(f, "REDIRECT {edge} {keyword} {to}")
            }
            Clause::Copy { original, copy, id } => {
                write!(f, "COPY {original} AS {copy} {{id: {id}}}")
            }
        }
    }
}
