//! The core form as text again. A remote block travels as this text, and `explain` shows it.
//!
//! The text of a block is wire format: a home of any release must read it. Some forms have only a
//! likeness for `explain`; `exact` lists those that may travel, and `extent` says whether they keep
//! within a home's limits.

mod exact;
mod extent;
#[cfg(test)]
mod round_trip;

use std::collections::BTreeSet;

use pleach_schema::{Catalog, HomeId, TypeId, TypeSet, ValueType};

use super::{
    Aggregation, Apply, Assignment, Body, Call, Creation, Expr, How, Join, Link, Merge, Node, Op,
    Pattern, Read, Region, Reshape, Routine, Subquery, Type, Var, Variable, Variables, reachable,
};
use crate::datum::{Datum, Function};
use crate::interrupt;
use crate::language::is_plain_name;
use crate::limits;

pub(crate) use exact::prints_exactly;
pub(crate) use extent::Extent;
pub(super) use extent::MOST_PATTERNS;

/// Words that mean something at the start of an expression or pattern.
const RESERVED: [&str; 15] = [
    "any",
    "all",
    "random",
    "null",
    "true",
    "false",
    "not",
    "case",
    "when",
    "distinct",
    "where",
    "match",
    "return",
    "different",
    "list",
];
/// The precedence of what needs no brackets anywhere.
const ATOM: u8 = 11;
/// A variable with a longer name goes by its number, so that no name can fill a block.
const NAME_BYTES: usize = 128;

pub(crate) fn quote_name(name: &str) -> String {
    let is_plain =
        is_plain_name(name) && !RESERVED.iter().any(|word| word.eq_ignore_ascii_case(name));
    if is_plain {
        name.to_owned()
    } else {
        format!("`{}`", name.replace('`', "``"))
    }
}

fn quote_text(text: &str) -> String {
    format!(
        "'{}'",
        text.replace('\\', "\\\\")
            .replace('\'', "\\'")
            .replace('\n', "\\n")
            .replace('\r', "\\r")
    )
}

/// For a place that has a type, such as an attribute or an argument. The home converts the value to
/// it again.
fn unconverted(value: &Expr) -> &Expr {
    if let Node::Conform(..) = value.node {
        &value.args[0]
    } else {
        value
    }
}

pub(super) fn commas(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}

/// The part of a variable's name that its name in a text starts with.
fn stem(variable: &Variable) -> &str {
    if variable.name.len() <= NAME_BYTES && is_plain_name(&variable.name) {
        &variable.name
    } else {
        ""
    }
}

#[derive(Clone, Copy)]
enum Names<'a> {
    Given(&'a [String]),
    /// For a text that is only measured, while variables are still being added: each with its
    /// number after it.
    Longest(&'a Variables),
}

/// The `MATCH` clauses of a pattern, as they are written.
#[derive(Default)]
struct MatchClauses {
    text: String,
    /// The nodes and edges of the last clause, or nothing if the next part must begin a new one.
    places: Option<usize>,
}

impl MatchClauses {
    fn end_clause(&mut self) {
        self.places = None;
    }

    fn add(&mut self, part: &str, places: usize) {
        let before = self
            .places
            .filter(|before| before + places <= limits::PATTERN_ELEMENTS);
        self.text += if before.is_some() { ", " } else { " MATCH " };
        self.text += part;
        self.places = Some(before.unwrap_or(0) + places);
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Printer<'a> {
    catalog: &'a Catalog,
    names: Names<'a>,
    routines: &'a [Routine],
    /// The home that will read the text, and knows only its own types by name.
    reader: Option<HomeId>,
}

impl<'a> Printer<'a> {
    /// A different name for each variable.
    pub(crate) fn names(variables: &Variables) -> Vec<String> {
        let mut taken = BTreeSet::new();
        let name = |(number, variable): (usize, &Variable)| {
            let mut name = stem(variable).to_owned();
            while name.is_empty() || !taken.insert(name.clone()) {
                name = format!("{name}_{number}");
            }
            quote_name(&name)
        };
        let own: Vec<String> = variables.0.iter().enumerate().map(name).collect();
        variables
            .0
            .iter()
            .zip(&own)
            .map(|(variable, name)| variable.gathers.map_or(name, |inner| &own[inner.0]).clone())
            .collect()
    }

    pub(crate) fn new(
        catalog: &'a Catalog,
        routines: &'a [Routine],
        names: &'a [String],
        reader: Option<HomeId>,
    ) -> Self {
        Self {
            catalog,
            names: Names::Given(names),
            routines,
            reader,
        }
    }

    pub(crate) fn var(&self, var: Var) -> String {
        match self.names {
            Names::Given(names) => names[var.0].clone(),
            Names::Longest(variables) => format!("{}_{}", stem(&variables[var]), var.0),
        }
    }

    pub(crate) fn vars(&self, vars: &[Var]) -> String {
        commas(vars.iter().map(|&var| self.var(var)))
    }

    /// `(parameters) { statement }`, one clause to a line.
    pub(crate) fn block(&self, parameters: &[(Var, Type)], ops: &[Op], results: &[Var]) -> String {
        let parameters = commas(
            parameters
                .iter()
                .map(|(var, ty)| format!("{}: {}", self.var(*var), self.parameter_type(ty))),
        );
        let mut lines: Vec<String> = ops.iter().map(|op| self.op(op)).collect();
        lines.extend((!results.is_empty()).then(|| format!("RETURN {}", self.vars(results))));
        let used = reachable(self.routines, |visit| ops.iter().for_each(visit));
        let declarations: String = used
            .into_iter()
            .filter_map(|number| self.declaration(number))
            .collect();
        format!("{declarations}({parameters}) {{\n{}\n}}", lines.join("\n"))
    }

    /// One of this application's named patterns, which travels with the blocks that use it.
    fn declaration(&self, number: usize) -> Option<String> {
        let routine = &self.routines[number];
        let (Body::Pattern(alternatives), None) = (&routine.body, &routine.origin) else {
            return None;
        };
        let names = Self::names(&routine.variables);
        let inner = Printer {
            names: Names::Given(&names),
            ..*self
        };
        let parameters = commas(
            routine
                .parameters
                .iter()
                .map(|it| format!("{}: {}", inner.var(it.var), self.parameter_type(&it.ty))),
        );
        let alternatives: Vec<String> = alternatives
            .iter()
            .map(|ops| format!("{{ {} }}", inner.ops(ops)))
            .collect();
        Some(format!(
            "pattern {}({parameters}) {}\n",
            self.routine(number),
            alternatives.join(" or ")
        ))
    }

    /// A pattern that travels gets a name that its reader cannot have.
    fn routine(&self, number: usize) -> String {
        let routine = &self.routines[number];
        match (&routine.origin, self.reader) {
            (_, None) => routine.name.clone(),
            (Some((_, name)), _) => quote_name(name),
            (None, _) => quote_name(&format!("{}'", routine.name)),
        }
    }

    fn call(&self, call: &Call) -> String {
        let (routine, prefix) = (
            &self.routines[call.routine],
            ["", "RANDOM ", "ALL "][call.matches as usize],
        );
        let skip = call
            .skip
            .as_ref()
            .map(|skip| format!(" AFTER {}", self.expr(skip)))
            .unwrap_or_default();
        // The parameters of a pattern that get no argument are its results.
        let unknown = routine
            .parameters
            .iter()
            .skip(call.args.len())
            .map(|parameter| &parameter.name);
        let names = routine
            .columns
            .iter()
            .map(|column| &column.0)
            .chain(unknown);
        let columns = names
            .zip(&call.results)
            .map(|(name, &var)| format!("{} AS {}", quote_name(name), self.var(var)));
        let yields = Some(commas(columns))
            .filter(|it| !it.is_empty())
            .map(|it| format!(" YIELD {it}"))
            .unwrap_or_default();
        format!(
            "CALL {prefix}{}({}){skip}{yields}",
            self.routine(call.routine),
            self.arguments(&call.args)
        )
    }

    fn reshape(&self, reshape: &Reshape) -> String {
        let (target, entries) = (
            self.expr(&reshape.target),
            self.entries(&reshape.attributes),
        );
        match &reshape.how {
            How::Retype(id) => format!("RETYPE {target} TO {}{entries}", self.type_name(*id)),
            How::Redirect(side, end) => format!(
                "REDIRECT {target} {} {}",
                ["FROM", "TO"][*side],
                self.expr(end)
            ),
            How::Copy(var) => format!("COPY {target} AS {}{entries}", self.var(*var)),
        }
    }

    fn parameter_type(&self, ty: &Type) -> String {
        match ty {
            Type::Null => "Any".into(),
            Type::Path(_) => self.parameter_type(&ty.without_paths()),
            Type::List(item) => format!("List<{}>", self.parameter_type(item)),
            Type::Enum(choices) => quote_name(&choices.name.name),
            Type::Element(types) => {
                let own = types.filter(|id| Some(self.catalog.info(id).home) == self.reader);
                let roots = self.catalog.roots(&own);
                let mut names: Vec<String> = roots
                    .iter()
                    .flat_map(|id| self.parts(id))
                    .map(|id| self.type_name(id))
                    .collect();
                names.extend((own != *types || own.is_empty()).then(|| "Any.Reference".to_owned()));
                names.join(" | ")
            }
            other => other.show(self.catalog),
        }
    }

    fn type_name(&self, id: TypeId) -> String {
        quote_name(&self.catalog.info(id).name)
    }

    /// The type, or those that it stands for if an interface made it up as `A&B`.
    fn parts(&self, id: TypeId) -> Vec<TypeId> {
        let info = self.catalog.info(id);
        info.name
            .split('&')
            .filter_map(|part| self.catalog.find(info.home, part))
            .collect()
    }

    /// A label for exactly these types.
    pub(crate) fn label(&self, types: &TypeSet) -> String {
        let spell = |id: TypeId| {
            self.parts(id)
                .into_iter()
                .map(|part| self.type_name(part))
                .collect::<Vec<_>>()
                .join("&")
        };
        let meaning = |id: TypeId| {
            let sets = self
                .parts(id)
                .into_iter()
                .map(|part| self.catalog.info(part).subtypes.clone());
            sets.reduce(|a, b| a.intersection(&b)).unwrap_or_default()
        };
        let (mut rest, mut terms) = (types.clone(), Vec::new());
        while let Some(id) = self.catalog.roots(&rest).iter().next() {
            let excluded = self
                .catalog
                .roots(&meaning(id).filter(|it| !types.contains(it)));
            terms.push(
                spell(id)
                    + &excluded
                        .iter()
                        .map(|it| format!("&!({})", spell(it)))
                        .collect::<String>(),
            );
            let covered =
                meaning(id).filter(|it| !excluded.iter().any(|other| meaning(other).contains(it)));
            rest = rest.filter(|it| it != id && !covered.contains(it));
        }
        terms.join("|")
    }

    fn element(&self, pattern: &Pattern, var: Var) -> String {
        let types = &pattern.element(var).types;
        let is_known = self
            .reader
            .is_none_or(|reader| self.catalog.homes_of(types) == [reader]);
        if is_known && !types.is_empty() {
            format!("{}:{}", self.var(var), self.label(types))
        } else {
            self.var(var)
        }
    }

    fn link(&self, pattern: &Pattern, link: &Link) -> String {
        let [source, target] = link.ends.map(|end| self.element(pattern, end));
        format!(
            "({source})-[{}]-{}({target})",
            self.element(pattern, link.edge),
            if link.either_way { "" } else { ">" }
        )
    }

    /// A new element of the reader at which no type of the edge can end. Separate clauses may have
    /// narrowed the two.
    fn impossible_end(&self, pattern: &Pattern, link: &Link) -> Option<Var> {
        let reader = self.reader?;
        let edges = &pattern.element(link.edge).types;
        for side in 0..2 {
            let end = pattern.element(link.ends[side]);
            let fits = |id: TypeId| self.catalog.info(id).ends[side].types.overlaps(&end.types);
            let is_named = end.prior.is_none() && self.catalog.homes_of(&end.types) == [reader];
            if is_named && !link.either_way && !edges.iter().any(fits) {
                return Some(end.var);
            }
        }
        None
    }

    fn region(&self, pattern: &Pattern, region: &Region) -> String {
        let body = region.pattern();
        let mut first = format!("({})", self.element(body, region.path[0]));
        for hop in region.path.windows(3).step_by(2) {
            let link = body
                .links
                .iter()
                .find(|link| link.edge == hop[1])
                .filter(|link| !link.either_way);
            let (left, right) = link.map_or(("", ""), |link| {
                if link.ends[0] == hop[0] {
                    ("", ">")
                } else {
                    ("<", "")
                }
            });
            first += &format!(
                "{left}-[{}]-{right}({})",
                self.element(body, hop[1]),
                self.element(body, hop[2])
            );
        }
        let others = body.links.iter().filter(|link| {
            !region
                .path
                .iter()
                .skip(1)
                .step_by(2)
                .any(|&edge| edge == link.edge)
        });
        let alone = body
            .elements
            .iter()
            .filter(|it| !body.is_linked(it.var))
            .map(|it| format!("({})", self.element(body, it.var)));
        let paths = commas(
            [first]
                .into_iter()
                .chain(others.map(|link| self.link(body, link)))
                .chain(alone),
        );
        let conditions: String = body
            .conditions
            .iter()
            .enumerate()
            .map(|(at, it)| {
                format!(
                    " {} {}",
                    if at == 0 { "WHERE" } else { "AND" },
                    self.operand(it, 4)
                )
            })
            .collect();
        let [left, right] = region.ends.map(|end| self.element(pattern, end));
        let (mode, selector) = (
            if region.different_nodes {
                "DIFFERENT NODES "
            } else {
                ""
            },
            ["", "ANY SHORTEST ", "ALL SHORTEST "][region.selection as usize],
        );
        let (min, max) = (
            region.count.min,
            region
                .count
                .max
                .map(|max| max.to_string())
                .unwrap_or_default(),
        );
        format!("{mode}{selector}({left}) ({paths}{conditions}){{{min},{max}}} ({right})")
    }

    /// Edges that could be the same get a `MATCH` each, and what must differ is spelled out.
    fn pattern(&self, pattern: &Pattern) -> String {
        let overlap = |a: Var, b: Var| pattern.element(a).types.overlaps(&pattern.element(b).types);
        let mut clauses = MatchClauses::default();
        let mut open: Vec<Var> = Vec::new();
        for link in &pattern.links {
            if let Some(end) = self.impossible_end(pattern, link) {
                // A home takes an impossible edge for a change of its interface, unless an end is
                // bound before.
                clauses.add(&format!("({})", self.element(pattern, end)), 1);
                open.clear();
                clauses.end_clause();
            }
            if open.iter().any(|&other| overlap(other, link.edge)) {
                open.clear();
                clauses.end_clause();
            }
            clauses.add(&self.link(pattern, link), 3);
            open.push(link.edge);
        }
        let (calls, conditions): (Vec<&Expr>, Vec<&Expr>) = pattern
            .conditions
            .iter()
            .partition(|it| matches!(it.node, Node::Holds(_)));
        // A region's condition may need any other element, and a named pattern may need a region's
        // list.
        let is_list = |var: &Var| {
            pattern
                .regions
                .iter()
                .flat_map(|it| &it.lists)
                .any(|list| list.1 == *var)
        };
        let (late, early): (Vec<&Expr>, Vec<&Expr>) = calls
            .into_iter()
            .partition(|call| call.needs().iter().any(is_list));
        let needed = super::Usage::of(pattern.regions.iter().map(|region| &region.body));
        let is_early = |var: Var| {
            needed.uses(var)
                && !pattern
                    .links
                    .iter()
                    .any(|link| link.edge == var || link.ends.contains(&var))
        };
        let alone = pattern
            .elements
            .iter()
            .filter(|it| !pattern.is_linked(it.var) || it.prior.is_none() && is_early(it.var));
        for element in alone {
            clauses.add(&format!("({})", self.element(pattern, element.var)), 1);
        }
        for call in early {
            clauses.add(&self.expr(call), 0);
        }
        let mut text = clauses.text;
        let regions = pattern
            .regions
            .iter()
            .map(|region| self.region(pattern, region));
        text.extend(
            regions
                .chain(late.into_iter().map(|call| self.expr(call)))
                .map(|part| format!(" MATCH {part}")),
        );
        let mut conditions: Vec<String> = conditions
            .into_iter()
            .map(|it| self.operand(it, 4))
            .collect();
        for (at, &a) in pattern
            .different
            .iter()
            .flat_map(|group| group.iter().enumerate().map(|(at, a)| (&group[..at], a)))
        {
            conditions.extend(
                at.iter()
                    .filter(|&&b| overlap(a, b))
                    .map(|&b| format!("{} <> {}", self.var(b), self.var(a))),
            );
        }
        if !conditions.is_empty() || text.is_empty() {
            text += &format!(
                " WHERE {}",
                if conditions.is_empty() {
                    "true".to_owned()
                } else {
                    conditions.join(" AND ")
                }
            );
        }
        text.trim_start().to_owned()
    }

    fn ops(&self, ops: &[Op]) -> String {
        if ops.is_empty() {
            "FILTER true".into()
        } else {
            ops.iter()
                .map(|op| self.op(op))
                .collect::<Vec<_>>()
                .join(" ")
        }
    }

    pub(crate) fn op(&self, op: &Op) -> String {
        interrupt::check();
        match op {
            Op::Match(pattern) => self.pattern(pattern),
            Op::Filter(condition) => format!("FILTER {}", self.expr(condition)),
            Op::Let(var, value) => format!("LET {} = {}", self.var(*var), self.expr(value)),
            Op::Unwind(var, list) => format!("UNWIND {} AS {}", self.expr(list), self.var(*var)),
            Op::Apply(apply) => self.apply(apply),
            Op::Aggregate(keys, aggregations) => {
                let results = aggregations
                    .iter()
                    .map(|it| format!("{} AS {}", self.aggregation(it), self.var(it.var)));
                format!(
                    "WITH {}",
                    commas(keys.iter().map(|&key| self.var(key)).chain(results))
                )
            }
            Op::Distinct(vars) if vars.is_empty() => "LIMIT 1".into(),
            Op::Distinct(vars) => format!("WITH DISTINCT {}", self.vars(vars)),
            Op::Sort(keys) => {
                let keys = keys
                    .iter()
                    .map(|(key, descends)| self.expr(key) + if *descends { " DESC" } else { "" });
                format!("ORDER BY {}", commas(keys))
            }
            Op::Slice { skip, limit } => {
                let parts = [("SKIP", skip), ("LIMIT", limit)]
                    .map(|(word, it)| Some(format!("{word} {}", self.expr(it.as_ref()?))));
                parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
            }
            Op::Assert {
                condition, message, ..
            } => {
                format!("ASSERT {}, {}", self.expr(condition), self.expr(message))
            }
            Op::Create(creations) => format!(
                "CREATE {}",
                commas(creations.iter().map(|it| self.creation(it)))
            ),
            Op::Set(assignments) => self.assignments(assignments),
            Op::Merge(merge) => self.merge(merge),
            Op::Delete {
                detach, targets, ..
            } => {
                format!(
                    "{}DELETE {}",
                    if *detach { "DETACH " } else { "" },
                    commas(targets.iter().map(|it| self.expr(it)))
                )
            }
            Op::Call(call) => self.call(call),
            Op::Reshape(reshape) => self.reshape(reshape),
            Op::Require { found, .. } => {
                format!("ASSERT {} IS NOT NULL", self.operand(found, ATOM))
            }
            Op::Barrier => "WITH *".into(),
        }
    }

    fn aggregation(&self, aggregation: &Aggregation) -> String {
        let args = if aggregation.args.is_empty() {
            "*".into()
        } else {
            self.exprs(&aggregation.args)
        };
        format!(
            "{}({}{args})",
            aggregation.aggregator.name(),
            if aggregation.distinct {
                "DISTINCT "
            } else {
                ""
            }
        )
    }

    fn apply(&self, apply: &Apply) -> String {
        let results = if apply.outputs.is_empty() {
            String::new()
        } else {
            format!(" RETURN {}", self.vars(&apply.outputs))
        };
        let body = apply
            .branches
            .iter()
            .map(|ops| self.ops(ops) + &results)
            .collect::<Vec<_>>()
            .join(" UNION ALL ");
        match apply.kind {
            Join::Semi => format!("FILTER EXISTS {{ {body} }}"),
            Join::Anti => format!("FILTER NOT EXISTS {{ {body} }}"),
            Join::Optional => format!("OPTIONAL CALL (*) {{ {body} }}"),
            Join::Inner | Join::Unit | Join::Otherwise => format!("CALL (*) {{ {body} }}"),
        }
    }

    fn stored(&self, value: &Expr) -> String {
        self.expr(unconverted(value))
    }

    fn arguments(&self, args: &[Expr]) -> String {
        commas(args.iter().map(|arg| self.stored(arg)))
    }

    fn entries(&self, attributes: &[(std::sync::Arc<str>, Expr)]) -> String {
        let entries = commas(
            attributes
                .iter()
                .map(|(name, value)| format!("{}: {}", quote_name(name), self.stored(value))),
        );
        if entries.is_empty() {
            entries
        } else {
            format!(" {{{entries}}}")
        }
    }

    fn created(&self, creation: &Creation) -> String {
        format!(
            "{}:{}{}",
            self.var(creation.var),
            self.type_name(creation.type_id),
            self.entries(&creation.attributes)
        )
    }

    fn creation(&self, creation: &Creation) -> String {
        match &creation.ends[..] {
            [source, target] => {
                format!(
                    "({})-[{}]->({})",
                    self.expr(source),
                    self.created(creation),
                    self.expr(target)
                )
            }
            _ => format!("({})", self.created(creation)),
        }
    }

    fn assignments(&self, assignments: &[Assignment]) -> String {
        let each = |it: &Assignment| {
            format!(
                "{}.{} = {}",
                self.operand(&it.target, ATOM),
                quote_name(&it.name),
                self.stored(&it.value)
            )
        };
        format!("SET {}", commas(assignments.iter().map(each)))
    }

    /// A `MERGE` is one path, whose links are in the order of the path.
    fn merge(&self, merge: &Merge) -> String {
        let mut named = BTreeSet::new();
        let mut part = |var: Var| match merge
            .creations
            .iter()
            .find(|it| it.var == var)
            .filter(|_| named.insert(var))
        {
            Some(creation) => self.created(creation),
            None => self.var(var),
        };
        let mut here = merge.pattern.elements[0].var;
        let mut text = format!("MERGE ({})", part(here));
        for link in &merge.pattern.links {
            let forward = link.ends[0] == here;
            here = link.ends[usize::from(forward)];
            let (left, right) = (
                if forward { "" } else { "<" },
                if forward && !link.either_way { ">" } else { "" },
            );
            text += &format!("{left}-[{}]-{right}({})", part(link.edge), part(here));
        }
        for (event, assignments) in [("CREATE", &merge.on_create), ("MATCH", &merge.on_match)] {
            text.extend(
                (!assignments.is_empty())
                    .then(|| format!(" ON {event} {}", self.assignments(assignments))),
            );
        }
        text
    }

    pub(crate) fn expr(&self, expr: &Expr) -> String {
        self.operand(expr, 0)
    }

    fn exprs(&self, exprs: &[Expr]) -> String {
        commas(exprs.iter().map(|expr| self.expr(expr)))
    }

    /// In brackets, unless it binds at least as tightly as `level`.
    fn operand(&self, expr: &Expr, level: u8) -> String {
        let (text, precedence) = self.spell(expr);
        if precedence < level {
            format!("({text})")
        } else {
            text
        }
    }

    fn infix(&self, symbol: &str, args: &[Expr], precedence: u8) -> (String, u8) {
        // Arithmetic groups to the left, and needs no brackets there.
        let level = |at: usize| precedence + u8::from(at > 0 || precedence < 7);
        let parts: Vec<String> = args
            .iter()
            .enumerate()
            .map(|(at, arg)| self.operand(arg, level(at)))
            .collect();
        (parts.join(&format!(" {symbol} ")), precedence)
    }

    fn spell(&self, expr: &Expr) -> (String, u8) {
        let args = &expr.args[..];
        let call = |name: &str| format!("{name}({})", self.exprs(args));
        let text = match &expr.node {
            Node::Const(value) => constant(value),
            Node::Fraction(text) => text.clone(),
            Node::Var(var) => self.var(*var),
            Node::List => format!(
                "[{}]",
                commas(args.iter().map(|item| self.operand(item, 7)))
            ),
            Node::Map(names) => {
                format!(
                    "{{{}}}",
                    commas(names.iter().zip(args).map(|(name, it)| format!(
                        "{}: {}",
                        quote_text(name),
                        self.expr(it)
                    )))
                )
            }
            Node::And => return self.infix("AND", args, 3),
            Node::Or => return self.infix("OR", args, 1),
            Node::Compare(comparison) => return self.infix(comparison.symbol(), args, 5),
            Node::Call(function, _) => return self.function(*function, args),
            Node::Case { has_subject } => {
                let (subject, rest) = args.split_at(usize::from(*has_subject));
                let branches = rest
                    .chunks_exact(2)
                    .map(|it| format!("WHEN {} THEN {} ", self.expr(&it[0]), self.expr(&it[1])));
                let subject: String = subject.iter().map(|it| self.expr(it) + " ").collect();
                format!(
                    "CASE {subject}{}ELSE {} END",
                    branches.collect::<String>(),
                    self.expr(&rest[rest.len() - 1])
                )
            }
            Node::Conform(ValueType::Float, _) => call("toFloat"),
            Node::Conform(ValueType::Decimal, _) => call("toDecimal"),
            Node::Conform(ValueType::DateTime, _) => call("datetime"),
            Node::Conform(..) | Node::At(_) => return self.spell(&args[0]),
            Node::Read(Read::Attribute(name, _)) => {
                format!("{}.{}", self.operand(&args[0], ATOM), quote_name(name))
            }
            Node::Read(Read::HasType(types)) => {
                let known = types.filter(|id| {
                    self.reader
                        .is_none_or(|reader| self.catalog.info(id).home == reader)
                });
                if known.is_empty() {
                    // No label can say this: false, or null for null.
                    return (
                        format!("{} IS NULL AND null", self.operand(&args[0], ATOM)),
                        3,
                    );
                }
                return (
                    format!("{}:{}", self.operand(&args[0], ATOM), self.label(&known)),
                    6,
                );
            }
            Node::Read(Read::TypeName) => call("type"),
            Node::Read(Read::Labels) => call("labels"),
            Node::Read(Read::Properties) => call("properties"),
            Node::Read(Read::Source) => call("startNode"),
            Node::Read(Read::Target) => call("endNode"),
            Node::Holds(pattern) => format!("{}({})", self.routine(*pattern), self.arguments(args)),
            Node::Coalesce => call("coalesce"),
            Node::Overlay => call("overlay"),
            Node::Id => call("id"),
            Node::Identified => call("element"),
            Node::IsLive => call("exists"),
            Node::Random => call("rand"),
            Node::Native(native, _) => match &**native {
                crate::datum::Native::Function(function) => call(&quote_name(&function.name)),
                crate::datum::Native::Witness(_) => call("trace"),
            },
            Node::Now => call("datetime"),
            Node::Subquery(Subquery::Exists, ops) => format!("EXISTS {{ {} }}", self.ops(ops)),
            Node::Subquery(Subquery::Count, ops) => format!("COUNT {{ {} }}", self.ops(ops)),
            Node::Subquery(Subquery::Collect(var), ops) => {
                format!("COLLECT {{ {} RETURN {} }}", self.ops(ops), self.var(*var))
            }
            Node::Subquery(Subquery::Value(var), ops) => {
                format!("VALUE {{ {} RETURN {} }}", self.ops(ops), self.var(*var))
            }
            Node::Reduce { accumulator, item } => {
                let [first, list, next] = [0, 1, 2].map(|at| self.expr(&args[at]));
                format!(
                    "reduce({} = {first}, {} IN {list} | {next})",
                    self.var(*accumulator),
                    self.var(*item)
                )
            }
        };
        let precedence = if text.starts_with('-') {
            ATOM - 1
        } else {
            ATOM
        };
        (text, precedence)
    }

    fn function(&self, function: Function, args: &[Expr]) -> (String, u8) {
        use Function as F;
        let name = function.name();
        match function {
            F::Xor => self.infix(name, args, 2),
            F::Not => (format!("NOT {}", self.operand(&args[0], 4)), 4),
            F::In | F::StartsWith | F::EndsWith | F::Contains | F::Matches => {
                self.infix(name, args, 6)
            }
            F::IsNull | F::IsNotNull => (format!("{} {name}", self.operand(&args[0], 7)), 6),
            F::Add | F::Subtract => self.infix(name, args, 7),
            F::Multiply | F::Divide | F::Remainder => self.infix(name, args, 8),
            F::Power => self.infix(name, args, 9),
            F::Negate => (format!("-({})", self.expr(&args[0])), 8),
            F::Index => (
                format!("{}[{}]", self.operand(&args[0], ATOM), self.expr(&args[1])),
                ATOM,
            ),
            F::Slice => (
                format!(
                    "{}[{} .. {}]",
                    self.operand(&args[0], ATOM),
                    self.expr(&args[1]),
                    self.expr(&args[2])
                ),
                ATOM,
            ),
            _ => (format!("{name}({})", self.exprs(args)), ATOM),
        }
    }
}

pub(super) fn constant(value: &Datum) -> String {
    match value {
        Datum::Text(_) | Datum::Enum(..) => quote_text(value.as_text().unwrap_or_default()),
        Datum::Float(number) if !number.is_finite() => format!("toFloat('{number}')"),
        Datum::Decimal(_) => format!("toDecimal('{value}')"),
        Datum::Date(_) => format!("date('{value}')"),
        Datum::DateTime(_) => format!("datetime('{value}')"),
        Datum::List(items) => format!("[{}]", commas(items.iter().map(constant))),
        _ => value.to_string(),
    }
}
