//! A plan as people read it: for each pattern its cost table and search tree, and then who does what.

use std::fmt::{self, Write};

use pleach_planner::Strategy;
use pleach_schema::{HomeId, Value};

use super::Compiler;
use super::candidates::{Action, Candidate};
use super::distribute::Distributor;
use super::step::{Block, Plan, Role, Step};
use super::variant::{Use, Variant};
use crate::error::Result;
use crate::ir::Site;
use crate::ir::{Body, Expr, Flow, Join, Link, Matches, Op, Pattern, Printer, Routine, reachable};

/// What the planner was asked and what it chose, for one pattern.
pub(super) struct Search {
    pattern: Pattern,
    candidates: Vec<(Action, Site)>,
    plan: pleach_planner::Plan,
}

impl Search {
    pub(super) fn new(pattern: &Pattern, candidates: &[Candidate], plan: &pleach_planner::Plan) -> Self {
        let candidates = candidates.iter().map(|candidate| (candidate.action.clone(), candidate.site)).collect();
        Self { pattern: pattern.clone(), candidates, plan: plan.clone() }
    }
}

/// How a statement, query, rule or program would run. Its text is for people, and may change between releases.
#[derive(Clone, Debug)]
pub struct Explanation {
    strategy: Strategy,
    routines: Vec<Explained>,
}

#[derive(Clone, Debug, Default)]
struct Explained {
    name: String,
    searches: Vec<Vec<Operation>>,
    lines: Vec<Line>,
    blocks: Vec<Value>,
}

#[derive(Clone, Debug)]
struct Operation {
    text: String,
    home: String,
    cost: f64,
    /// If it was chosen: its turn, and its place and depth in a walk of the search tree.
    chosen: Option<(usize, usize, usize)>,
}

#[derive(Clone, Debug)]
struct Line {
    home: String,
    depth: usize,
    text: String,
}

pub(super) fn explain(compiler: Compiler, routine: &Routine, variant: Variant) -> Result<Explanation> {
    let mut routines = vec![explain_one(compiler, routine, variant)?];
    let callees =
        reachable(compiler.routines, |visit| routine.each_op(visit)).into_iter().map(|it| &compiler.routines[it]);
    for callee in callees.filter(|callee| callee.origin.is_none() && !matches!(callee.body, Body::Pattern(_))) {
        let variant = Variant { matches: Matches::First, usage: Use::Rows };
        routines.push(explain_one(compiler, &variant.adapt(callee.clone()), variant)?);
    }
    Ok(Explanation { strategy: compiler.strategy, routines })
}

fn explain_one(compiler: Compiler, routine: &Routine, variant: Variant) -> Result<Explained> {
    let mut distributor = Distributor { searches: Some(Vec::new()), ..Distributor::new(compiler, routine) };
    let plan = distributor.routine(routine, variant)?;
    let names = Printer::names(&distributor.variables);
    let printer = Printer::new(&compiler.view.catalog, compiler.routines, &names, None);
    let mut writer = Writer {
        compiler,
        names: &names,
        printer,
        wanted: &distributor.wanted,
        out: Explained { name: routine.name.clone(), ..Explained::default() },
    };
    // Finding the element of an argument is no search worth a table.
    let is_trivial = |search: &&Search| {
        search.pattern.elements.len() == 1 && search.pattern.conditions.len() == 1 && !routine.name.is_empty()
    };
    writer.out.searches = distributor
        .searches
        .iter()
        .flatten()
        .filter(|it| !is_trivial(it))
        .map(|it| writer.operations(it))
        .collect();
    match &plan {
        Plan::Steps(steps) => writer.steps(steps, 0),
        Plan::Program(flow) => writer.flow(flow, 0),
    }
    Ok(writer.out)
}

struct Writer<'a> {
    compiler: Compiler<'a>,
    names: &'a [String],
    printer: Printer<'a>,
    wanted: &'a indexmap::IndexSet<(usize, u64)>,
    out: Explained,
}

impl Writer<'_> {
    fn home(&self, home: HomeId) -> String {
        self.compiler.view.catalog.home_name(home).to_owned()
    }

    /// The edge as it is followed from the end at `from`.
    fn link(&self, link: &Link, label: &str, from: usize) -> String {
        let (left, right) = if link.either_way { ("", "") } else { [("", ">"), ("<", "")][from] };
        format!(
            "({}){left}-[:{label}]-{right}({})",
            self.printer.var(link.ends[from]),
            self.printer.var(link.ends[1 - from])
        )
    }

    fn operations(&self, search: &Search) -> Vec<Operation> {
        let print = &self.printer;
        let label = |var| print.label(&search.pattern.element(var).types);
        let mut walk = Vec::new();
        let mut stack: Vec<(usize, usize)> =
            search.plan.children(None).into_iter().rev().map(|child| (child, 0)).collect();
        while let Some((number, depth)) = stack.pop() {
            walk.push((number, depth));
            stack.extend(search.plan.children(Some(number)).into_iter().rev().map(|child| (child, depth + 1)));
        }
        let operation = |(number, (action, site)): (usize, &(Action, Site))| {
            let place = walk.iter().position(|entry| entry.0 == number);
            let chosen = place.zip(search.plan.rank(number)).map(|(place, rank)| (rank + 1, place, walk[place].1));
            let text = match action {
                // Every element could be scanned for, and every edge could be started from.
                Action::Scan(_) | Action::Starts(..) | Action::Ends(..) if chosen.is_none() => return None,
                Action::Scan(var) | Action::Starts(var, _) => format!("scan ({}:{})", print.var(*var), label(*var)),
                Action::Lookup { var, key, value, .. } => {
                    format!("look up ({}:{} {{{key}: {}}})", print.var(*var), label(*var), print.expr(value))
                }
                Action::Bind(var, value) | Action::Compute(var, value) => {
                    format!("read {} = {}", print.var(*var), print.expr(value))
                }
                Action::Expand(link, from) => format!("follow {}", self.link(link, &label(link.edge), *from)),
                Action::Between(link) => format!("check {}", self.link(link, &label(link.edge), 0)),
                Action::Ends(link, _) => format!("take the ends of {}", self.link(link, &label(link.edge), 0)),
                Action::Seek(var, name, _) => {
                    format!("seek ({}:{}) in the index on {name}", print.var(*var), label(*var))
                }
                Action::Derive(call, binds) => format!("find {} by {}", print.vars(binds), print.expr(call)),
                &Action::Repeat(at, from, binds_end) => {
                    let [start, end] =
                        [from, 1 - from].map(|side| print.var(search.pattern.regions[at].ends[side]));
                    format!("repeat from ({start}) {} ({end})", if binds_end { "to find" } else { "to check" })
                }
                Action::TestType(var, _) => format!("check {}:{}", print.var(*var), label(*var)),
                Action::Test(condition) => format!("check {}", print.expr(condition)),
            };
            let home = match site {
                Site::At(home) => self.home(*home),
                Site::Anywhere => "anywhere".into(),
                Site::Several => "several".into(),
            };
            Some(Operation { text, home, cost: search.plan.cost(number), chosen })
        };
        search.candidates.iter().enumerate().filter_map(operation).collect()
    }

    fn line(&mut self, home: HomeId, depth: usize, text: String) {
        self.out.lines.push(Line { home: self.home(home), depth, text });
    }

    fn steps(&mut self, steps: &[Step], depth: usize) {
        let print = self.printer;
        let list = |values: &[Expr]| values.iter().map(|value| print.expr(value)).collect::<Vec<_>>().join(", ");
        for step in steps {
            let text = match step {
                Step::Scan(var, types) => format!("scan ({}:{})", print.var(*var), print.label(types)),
                Step::Lookup(var, types, key, value) => {
                    format!("look up ({}:{} {{{key}: {}}})", print.var(*var), print.label(types), print.expr(value))
                }
                Step::Expand(link, types, from) => {
                    format!("follow {}", self.link(link, &print.label(types), *from))
                }
                Step::Between(link, types) => format!("check {}", self.link(link, &print.label(types), 0)),
                Step::Ends(link, types, _) => {
                    format!("take the ends of {}", self.link(link, &print.label(types), 0))
                }
                Step::Seek(var, types, name, _) => {
                    format!("seek ({}:{}) in the index on {name}", print.var(*var), print.label(types))
                }
                Step::Solve(goal) => {
                    let name = &self.compiler.routines[self.wanted[goal.definition].0].name;
                    let verb = if goal.results.is_empty() {
                        "check".to_owned()
                    } else {
                        format!("find {} by", print.vars(&goal.results))
                    };
                    format!(
                        "{verb} {name}, given {}",
                        if goal.args.is_empty() { "nothing".to_owned() } else { list(&goal.args) }
                    )
                }
                Step::Reshape(reshape) => print.op(&Op::Reshape(reshape.clone())),
                Step::Frontier(..) | Step::Extend(..) | Step::Applied { .. } => continue,
                Step::Repeat(repeat) => {
                    let [start, end] = [repeat.start, repeat.end].map(|var| print.var(var));
                    let how = if repeat.rules.prunes { "visiting each node once" } else { "path by path" };
                    self.line(HomeId::LOCAL, depth, format!("repeat from ({start}) to ({end}), {how}:"));
                    self.steps(&repeat.body[0], depth + 1);
                    continue;
                }
                Step::Filter(condition) => format!("check {}", print.expr(condition)),
                Step::Let(var, value) | Step::Update(var, value) => print.op(&Op::Let(*var, value.clone())),
                Step::Unwind(var, list) => print.op(&Op::Unwind(*var, list.clone())),
                Step::Aggregate(keys, aggregations) => print.op(&Op::Aggregate(keys.clone(), aggregations.clone())),
                Step::Distinct(vars) => format!("DISTINCT {}", print.vars(vars)),
                Step::Sort(keys) => print.op(&Op::Sort(keys.clone())),
                Step::Slice(skip, limit) => {
                    format!("SKIP {} LIMIT {}", print.expr(skip), print.expr(limit)).replace("SKIP 0 ", "")
                }
                Step::Assert(condition, _) => format!("ASSERT {}", print.expr(condition)),
                Step::Call(call) => self.call(call),
                Step::Create(creation) => print.op(&Op::Create(vec![creation.clone()])),
                Step::Set(assignments) => print.op(&Op::Set(assignments.clone())),
                Step::Delete { targets, .. } => format!("DELETE {}", list(targets)),
                Step::Yield(values) if !values.is_empty() => format!("RETURN {}", list(values)),
                Step::Commit { .. } => "take the first match".into(),
                Step::Cut if depth > 0 => "stop at the first row".into(),
                Step::Cut | Step::Barrier | Step::Input(..) | Step::Require { .. } | Step::Yield(_) => continue,
                Step::Block(block) => {
                    self.block(block, depth);
                    continue;
                }
                Step::Nested(nested) => {
                    self.nested(nested, depth);
                    continue;
                }
            };
            self.line(HomeId::LOCAL, depth, text);
        }
    }

    fn nested(&mut self, nested: &super::step::Nested, depth: usize) {
        if let ([only], Join::Optional) = (&nested.branches[..], nested.kind)
            && let [Step::Lookup(..)] = only[..]
        {
            return self.steps(only, depth);
        }
        for (at, branch) in nested.branches.iter().enumerate() {
            let title = match (nested.kind, at) {
                (Join::Otherwise, 0) => "match",
                (Join::Otherwise, _) => "or else",
                (_, 1..) => "and also",
                (Join::Optional, _) => "optionally",
                (Join::Semi, _) => "keep the rows that have",
                (Join::Anti, _) => "keep the rows that lack",
                (Join::Inner | Join::Unit, _) => "for each row",
            };
            self.line(
                HomeId::LOCAL,
                depth,
                format!("{title}{}:", if nested.is_batched { " (all rows at once)" } else { "" }),
            );
            self.steps(branch, depth + 1);
        }
    }

    fn block(&mut self, block: &Block, depth: usize) {
        let print = Printer::new(&self.compiler.view.catalog, self.compiler.routines, self.names, Some(block.home));
        let rides = match block.role {
            Role::Require(_) => return,
            Role::Write => block.is_deferrable() && self.compiler.strategy != Strategy::Naive,
            Role::Search | Role::Fetch => false,
        };
        let parameters: Vec<_> = block.parameters.iter().map(|parameter| parameter.0).collect();
        let when = match self.compiler.strategy {
            _ if rides => "rides on the next message",
            Strategy::Auto => "sent once for all rows",
            _ => "sent for each row",
        };
        let given =
            if parameters.is_empty() { String::new() } else { format!(", given {}", print.vars(&parameters)) };
        self.line(block.home, depth, format!("remote block {}{given}, {when}:", self.out.blocks.len() + 1));
        let text = print.block(&block.parameters, &block.ops, &block.results);
        let is_frame = |line: &&str| *line == "}" || line.starts_with('(');
        text.lines()
            .filter(|line| !is_frame(line))
            .for_each(|line| self.line(block.home, depth + 1, line.to_owned()));
        let names = |vars: &[_]| Value::from(vars.iter().map(|&var| print.var(var)).collect::<Vec<_>>());
        let fields = [
            ("home", self.home(block.home).into()),
            ("parameters", names(&parameters)),
            ("results", names(&block.results)),
        ];
        self.out.blocks.push(map(fields.into_iter().chain([("waits", (!rides).into()), ("text", text.into())])));
    }

    fn call(&self, call: &crate::ir::Call) -> String {
        let prefix = ["", "random ", "all "][call.matches as usize];
        let args: Vec<String> = call.args.iter().map(|arg| self.printer.expr(arg)).collect();
        format!("{prefix}{}({})", self.compiler.module.routines[call.routine].name, args.join(", "))
    }

    fn flow(&mut self, flow: &Flow<Step>, depth: usize) {
        let titles: &[&str] = match flow {
            Flow::Do(steps) => return self.steps(steps, depth),
            Flow::Sequence(parts) => return parts.iter().for_each(|part| self.flow(part, depth)),
            Flow::Call(call) => return self.line(HomeId::LOCAL, depth, self.call(call)),
            Flow::Assign(target, source) => {
                return self.line(
                    HomeId::LOCAL,
                    depth,
                    format!("LET {}", self.printer.vars(&[*target, *source]).replace(",", " =")),
                );
            }
            Flow::Return(vars) => {
                return self.line(HomeId::LOCAL, depth, format!("return {}", self.printer.vars(vars)));
            }
            Flow::Fail => return self.line(HomeId::LOCAL, depth, "fail".into()),
            Flow::For(rows, _) => {
                self.steps(rows, depth);
                &["for each row:"]
            }
            Flow::Choose(_) => &["choose:", "or:"],
            Flow::AnyOrder(_) => &["in any order:", "and:"],
            Flow::Once(_) => &["once:"],
            Flow::Not(_) => &["not:"],
            Flow::If(_) => &["if:", "then:", "else:"],
            Flow::While(_) => &["while:", "do:"],
        };
        for (at, part) in
            flow.parts().iter().enumerate().filter(|(_, part)| !matches!(part, Flow::Sequence(it) if it.is_empty()))
        {
            self.line(HomeId::LOCAL, depth, titles[at.min(titles.len() - 1)].into());
            self.flow(part, depth + 1);
        }
    }
}

fn map<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    Value::Map(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
}

impl Explanation {
    /// The same as data: a map with the `strategy`, and with `patterns`, `steps` and `blocks` as lists of maps.
    pub fn to_value(&self) -> Value {
        let operation = |it: &Operation| {
            let (turn, depth) = (it.chosen.map(|it| it.0 as i64), it.chosen.map(|it| it.2 as i64));
            let fields = [
                ("operation", it.text.as_str().into()),
                ("home", it.home.as_str().into()),
                ("cost", it.cost.into()),
            ];
            map(fields.into_iter().chain([("chosen", turn.into()), ("depth", depth.into())]))
        };
        let (mut patterns, mut steps) = (Vec::new(), Vec::new());
        for routine in &self.routines {
            let owner = || ("routine", Value::from(routine.name.as_str()));
            patterns.extend(
                routine
                    .searches
                    .iter()
                    .map(|it| map([owner(), ("operations", Value::List(it.iter().map(operation).collect()))])),
            );
            let step = |it: &Line| {
                map([
                    owner(),
                    ("home", it.home.as_str().into()),
                    ("depth", (it.depth as i64).into()),
                    ("text", it.text.as_str().into()),
                ])
            };
            steps.extend(routine.lines.iter().map(step));
        }
        let blocks: Vec<Value> = self.routines.iter().flat_map(|routine| routine.blocks.clone()).collect();
        map([
            ("strategy", self.strategy.to_string().into()),
            ("patterns", patterns.into()),
            ("steps", steps.into()),
            ("blocks", blocks.into()),
        ])
    }
}

fn cost_table(operations: &[Operation], out: &mut String) -> fmt::Result {
    let width = |column: fn(&Operation) -> &String, least: usize| {
        operations.iter().map(|it| column(it).chars().count()).fold(least, usize::max).min(60)
    };
    let (text_width, home_width) = (width(|it| &it.text, 9), width(|it| &it.home, 4));
    writeln!(out, "\nCost table\n  {:text_width$}  {:home_width$}  {:>9}  chosen", "operation", "home", "cost")?;
    for Operation { text, home, cost, chosen } in operations {
        let (cost, turn) =
            ((cost * 10.0).round() / 10.0, chosen.map(|it| format!("  {}", it.0)).unwrap_or_default());
        writeln!(out, "  {text:text_width$}  {home:home_width$}  {cost:>9}{turn}")?;
    }
    writeln!(out, "\nSearch tree")?;
    let mut tree: Vec<(usize, usize, &Operation)> =
        operations.iter().filter_map(|it| it.chosen.map(|at| (at.1, at.2, it))).collect();
    tree.sort_by_key(|entry| entry.0);
    for (at, &(_, depth, operation)) in tree.iter().enumerate() {
        let continues = |level: usize| {
            tree[at + 1..].iter().find(|later| later.1 <= level).is_some_and(|later| later.1 == level)
        };
        let trunk: String = (0..depth).map(|level| if continues(level) { "│  " } else { "   " }).collect();
        writeln!(
            out,
            "  {trunk}{} {}  @ {}",
            if continues(depth) { "├─" } else { "└─" },
            operation.text,
            operation.home
        )?;
    }
    Ok(())
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = String::new();
        for routine in &self.routines {
            let name = if routine.name.is_empty() { "The statement" } else { &routine.name };
            writeln!(out, "\n{name}, with strategy {}", self.strategy)?;
            routine.searches.iter().try_for_each(|operations| cost_table(operations, &mut out))?;
            writeln!(out, "\nWho does what")?;
            let width = routine.lines.iter().map(|line| line.home.chars().count()).max().unwrap_or(0);
            for (at, line) in routine.lines.iter().enumerate() {
                let home = if at > 0 && routine.lines[at - 1].home == line.home { "" } else { &line.home };
                writeln!(out, "  {home:width$} │ {}{}", "  ".repeat(line.depth), line.text)?;
            }
        }
        f.write_str(out.trim())
    }
}
