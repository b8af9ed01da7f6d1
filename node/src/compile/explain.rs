//! A plan as people read it: for each pattern its cost table and search tree, and then who does
//! what.

use std::collections::BTreeMap;
use std::sync::Arc;

use pleach_planner::Strategy;
use pleach_schema::{HomeId, Value};

use super::Compiler;
use super::candidates::{Action, Candidate};
use super::distribute::Distributor;
use super::explanation::{Estimate, Explained, Line, Operation, Shipment};
use super::step::{Block, Plan, Role, Step};
use crate::datum::record;
use crate::engine::instruction::Gauge;
use crate::ir::{Expr, Flow, Join, Link, Op, Pattern, Printer, Routine, Site, Type, Var};

/// The cost of a row at a link that has not been tuned, and the bytes of a message without its text
/// and rows.
const ROW_COST: f64 = 10.0;
const MESSAGE_BYTES: f64 = 90.0;

/// What the planner was asked and what it chose, for one pattern.
pub(super) struct Search {
    pattern: Pattern,
    candidates: Vec<(Action, Site)>,
    /// For each stage, the variables that it needs or binds.
    touched: Vec<Vec<Var>>,
    plan: pleach_planner::Plan,
}

impl Search {
    pub(super) fn new(
        pattern: &Pattern,
        candidates: &[Candidate],
        plan: &pleach_planner::Plan,
    ) -> Self {
        let variables = |&number: &usize| {
            let edge = if let Action::Between(link) = &candidates[number].action {
                Some(link.edge)
            } else {
                None
            };
            candidates[number]
                .needs
                .iter()
                .chain(&candidates[number].binds)
                .copied()
                .chain(edge)
        };
        let touched = plan
            .stages()
            .iter()
            .map(|stage| stage.operations().iter().flat_map(variables).collect())
            .collect();
        let candidates = candidates
            .iter()
            .map(|candidate| (candidate.action.clone(), candidate.site))
            .collect();
        Self {
            pattern: pattern.clone(),
            candidates,
            touched,
            plan: plan.clone(),
        }
    }
}

/// By the address of a step or a block in its plan.
pub(super) type Gauges = BTreeMap<(usize, usize), Arc<Gauge>>;

/// A block can lie at the very address of its step, so the size tells them apart.
pub(super) fn key_of<T>(part: &T) -> (usize, usize) {
    (
        std::ptr::from_ref(part).addr(),
        usize::from(std::any::type_name::<T>().ends_with("Block")),
    )
}

/// If the compiler explains, describes a plan, and returns the gauges that the description reads.
pub(super) fn describe(distributor: &mut Distributor, routine: &Routine, plan: &Plan) -> Gauges {
    let (compiler, Some(all)) = (distributor.compiler, distributor.compiler.explained) else {
        return Gauges::new();
    };
    let (names, searches) = (
        Printer::names(&distributor.variables),
        distributor.searches.take().unwrap_or_default(),
    );
    let printer = Printer::new(&compiler.view.catalog, compiler.routines, &names, None);
    let out = Explained {
        name: routine.name.clone(),
        ..Explained::default()
    };
    let mut writer = Writer {
        compiler,
        distributor,
        names: &names,
        printer,
        gauges: Gauges::new(),
        out,
    };
    // Finding the element of an argument is no search worth a table.
    let is_trivial = |search: &&Search| {
        search.pattern.elements.len() == 1
            && search.pattern.conditions.len() == 1
            && !routine.name.is_empty()
    };
    writer.out.searches = searches
        .iter()
        .filter(|it| !is_trivial(it))
        .map(|it| (writer.operations(it), writer.picture(it)))
        .collect();
    let links = compiler
        .view
        .catalog
        .homes()
        .iter()
        .zip(&compiler.statistics.links)
        .skip(1);
    writer.out.offsets = links
        .map(|(peer, link)| (peer.clone(), link.offset.into()))
        .collect();
    match plan {
        Plan::Steps(steps) => writer.steps(steps, 0, 1.0),
        Plan::Program(flow) => writer.flow(flow, 0),
    }
    all.lock()
        .into_iter()
        .for_each(|mut all| all.push(std::mem::take(&mut writer.out)));
    writer.gauges
}

struct Writer<'a, 'd> {
    compiler: Compiler<'a>,
    distributor: &'a mut Distributor<'d>,
    gauges: Gauges,
    names: &'a [String],
    printer: Printer<'a>,

    out: Explained,
}

impl Writer<'_, '_> {
    fn home(&self, home: HomeId) -> String {
        self.compiler.view.catalog.home_name(home).to_owned()
    }

    /// The edge as it is followed from the end at `from`.
    fn link(&self, link: &Link, label: &str, from: usize) -> String {
        let (left, right) = if link.either_way {
            ("", "")
        } else {
            [("", ">"), ("<", "")][from]
        };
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
        let mut stack: Vec<(usize, usize)> = search
            .plan
            .children(None)
            .into_iter()
            .rev()
            .map(|child| (child, 0))
            .collect();
        while let Some((number, depth)) = stack.pop() {
            walk.push((number, depth));
            stack.extend(
                search
                    .plan
                    .children(Some(number))
                    .into_iter()
                    .rev()
                    .map(|child| (child, depth + 1)),
            );
        }
        let operation = |(number, (action, site)): (usize, &(Action, Site))| {
            let place = walk.iter().position(|entry| entry.0 == number);
            let chosen = place
                .zip(search.plan.rank(number))
                .map(|(place, rank)| (rank + 1, place, walk[place].1));
            let text = match action {
                // Every element could be scanned for, and every edge could be started from.
                Action::Scan(_) | Action::Starts(..) | Action::Ends(..) if chosen.is_none() => {
                    return None;
                }
                Action::Scan(var) | Action::Starts(var, _) => {
                    format!("scan ({}:{})", print.var(*var), label(*var))
                }
                Action::Lookup {
                    var, key, value, ..
                } => {
                    format!(
                        "look up ({}:{} {{{key}: {}}})",
                        print.var(*var),
                        label(*var),
                        print.expr(value)
                    )
                }
                Action::Bind(var, value) | Action::Compute(var, value) => {
                    format!("read {} = {}", print.var(*var), print.expr(value))
                }
                Action::Expand(link, from) => {
                    format!("follow {}", self.link(link, &label(link.edge), *from))
                }
                Action::Between(link) => format!("check {}", self.link(link, &label(link.edge), 0)),
                Action::Ends(link, _) => {
                    format!("take the ends of {}", self.link(link, &label(link.edge), 0))
                }
                Action::Probe(var, subject, value) => format!(
                    "join ({}:{}) on {} = {}",
                    print.var(*var),
                    label(*var),
                    print.expr(subject),
                    print.expr(value)
                ),
                Action::Seek(var, name, ..) => {
                    format!(
                        "seek ({}:{}) in the index on {name}",
                        print.var(*var),
                        label(*var)
                    )
                }
                Action::Derive(call, binds) => {
                    format!("find {} by {}", print.vars(binds), print.expr(call))
                }
                &Action::Repeat(at, from, binds_end) => {
                    let [start, end] = [from, 1 - from]
                        .map(|side| print.var(search.pattern.regions[at].ends[side]));
                    format!(
                        "repeat from ({start}) {} ({end})",
                        if binds_end { "to find" } else { "to check" }
                    )
                }
                Action::TestType(var, _) => format!("check {}:{}", print.var(*var), label(*var)),
                Action::Test(condition) => format!("check {}", print.expr(condition)),
            };
            let home = match site {
                Site::At(home) => self.home(*home),
                Site::Anywhere => "anywhere".into(),
                Site::Several => "several".into(),
            };
            Some(Operation {
                text,
                home,
                cost: search.plan.cost(number),
                chosen,
            })
        };
        search
            .candidates
            .iter()
            .enumerate()
            .filter_map(operation)
            .collect()
    }

    /// The pattern's nodes and edges, each with the stages that touch it, and the home of each
    /// stage.
    fn picture(&self, search: &Search) -> [Value; 2] {
        let (pattern, name) = (&search.pattern, |var: Var| {
            Value::from(self.printer.var(var))
        });
        let element = |it: &crate::ir::Element| {
            let ends = pattern
                .links
                .iter()
                .find(|link| link.edge == it.var)
                .map(|link| link.ends.map(name));
            let stages = (0i64..)
                .zip(&search.touched)
                .filter(|stage| stage.1.contains(&it.var))
                .map(|stage| stage.0);
            let homes = self
                .compiler
                .view
                .catalog
                .homes_of(&it.types)
                .into_iter()
                .map(|home| self.home(home));
            let own = [
                ("name", name(it.var)),
                ("type", self.printer.label(&it.types).into()),
                ("homes", homes.collect::<Vec<_>>().into()),
                ("stages", stages.collect::<Vec<_>>().into()),
            ];
            record(
                own.into_iter()
                    .chain(["from", "to"].into_iter().zip(ends.into_iter().flatten())),
            )
        };
        let region = |it: &crate::ir::Region| {
            record([
                ("name", Value::Null),
                ("type", "repeated".into()),
                ("from", name(it.ends[0])),
                ("to", name(it.ends[1])),
            ])
        };
        let home = |stage: &pleach_planner::Stage| match stage.site() {
            pleach_planner::Site::Remote(home) => self.home(HomeId::from_index(home)),
            _ => self.home(HomeId::LOCAL),
        };
        [
            Value::List(
                pattern
                    .elements
                    .iter()
                    .map(element)
                    .chain(pattern.regions.iter().map(region))
                    .collect(),
            ),
            search
                .plan
                .stages()
                .iter()
                .map(home)
                .collect::<Vec<_>>()
                .into(),
        ]
    }

    fn line(&mut self, home: HomeId, depth: usize, text: String) {
        self.out.lines.push(Line {
            home: self.home(home),
            depth,
            text,
            measure: None,
            shipment: None,
        });
    }

    fn steps(&mut self, steps: &[Step], depth: usize, entered: f64) {
        let mut rows = entered;
        for step in steps {
            let (before, first) = (rows, self.out.lines.len());
            rows = self.distributor.rows_after(step, rows, entered);
            self.step(step, depth, before);
            let trips = |line: &Line| {
                line.shipment
                    .as_ref()
                    .filter(|_| line.depth <= depth + 1)
                    .map_or(0.0, |it| it.cost)
            };
            let is_remote = matches!(step, Step::Block(_) | Step::Together(..));
            let cost = self.out.lines[first..]
                .iter()
                .filter(|_| is_remote)
                .map(trips)
                .fold(before.max(rows), f64::max);
            if let Some(line) = self.out.lines.get_mut(first) {
                line.measure.get_or_insert((
                    Estimate { rows, cost },
                    self.gauges.entry(key_of(step)).or_default().clone(),
                ));
            }
        }
    }

    fn step(&mut self, step: &Step, depth: usize, rows: f64) {
        let print = self.printer;
        let list = |values: &[Expr]| {
            values
                .iter()
                .map(|value| print.expr(value))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let text = match step {
            Step::Probe(var, types, subject, value) => format!(
                "join ({}:{}) on {} = {}",
                print.var(*var),
                print.label(types),
                print.expr(subject),
                print.expr(value)
            ),
            Step::Together(blocks, _) => {
                self.line(HomeId::LOCAL, depth, "side by side:".into());
                return blocks
                    .iter()
                    .for_each(|block| self.block(block, depth + 1, rows));
            }
            Step::Count(var, types) => format!(
                "{} = the number of all :{}",
                print.var(*var),
                print.label(types)
            ),
            Step::Weigh(var, leaf) => {
                let spokes = [&leaf.spoke]
                    .into_iter()
                    .chain(&leaf.factors)
                    .map(|it| self.link(&it.link, &print.label(&it.types), it.from));
                let tested = if leaf.needs().len() > 1 {
                    ", where they fit"
                } else {
                    ""
                };
                format!(
                    "{} = the number of {}{tested}",
                    print.var(*var),
                    spokes.collect::<Vec<_>>().join(", ")
                )
            }
            Step::Scan(var, types) => format!("scan ({}:{})", print.var(*var), print.label(types)),
            Step::Lookup(var, types, key, value) => {
                format!(
                    "look up ({}:{} {{{key}: {}}})",
                    print.var(*var),
                    print.label(types),
                    print.expr(value)
                )
            }
            Step::Expand(link, types, from) => {
                format!("follow {}", self.link(link, &print.label(types), *from))
            }
            Step::Between(link, types) => {
                format!("check {}", self.link(link, &print.label(types), 0))
            }
            Step::Ends(link, types, _) => {
                format!(
                    "take the ends of {}",
                    self.link(link, &print.label(types), 0)
                )
            }
            Step::Seek(var, types, name, _) => {
                format!(
                    "seek ({}:{}) in the index on {name}",
                    print.var(*var),
                    print.label(types)
                )
            }
            Step::Solve(goal) => {
                let name = &self.compiler.routines[self.distributor.wanted[goal.definition].0].name;
                let verb = if goal.results.is_empty() {
                    "check".to_owned()
                } else {
                    format!("find {} by", print.vars(&goal.results))
                };
                format!(
                    "{verb} {name}, given {}",
                    if goal.args.is_empty() {
                        "nothing".to_owned()
                    } else {
                        list(&goal.args)
                    }
                )
            }
            Step::Reshape(reshape) => print.op(&Op::Reshape(reshape.clone())),
            Step::Frontier(..) | Step::Extend(..) | Step::Applied { .. } => return,
            Step::Repeat(repeat) => {
                let [start, end] = [repeat.start, repeat.end].map(|var| print.var(var));
                let how = if repeat.rules.prunes {
                    "visiting each node once"
                } else {
                    "path by path"
                };
                self.line(
                    HomeId::LOCAL,
                    depth,
                    format!("repeat from ({start}) to ({end}), {how}:"),
                );
                self.steps(&repeat.body[0], depth + 1, rows);
                return;
            }
            Step::Filter(condition) => format!("check {}", print.expr(condition)),
            Step::Let(var, value) | Step::Update(var, value) => {
                print.op(&Op::Let(*var, value.clone()))
            }
            Step::Unwind(var, list) => print.op(&Op::Unwind(*var, list.clone())),
            Step::Aggregate(keys, aggregations) => {
                print.op(&Op::Aggregate(keys.clone(), aggregations.clone()))
            }
            Step::Distinct(vars) => format!("DISTINCT {}", print.vars(vars)),
            Step::Sort(keys, _) => print.op(&Op::Sort(keys.clone())),
            Step::Slice(skip, limit) => {
                format!("SKIP {} LIMIT {}", print.expr(skip), print.expr(limit))
                    .replace("SKIP 0 ", "")
            }
            Step::Assert { condition, .. } => format!("ASSERT {}", print.expr(condition)),
            Step::Call(call) => self.call(call),
            Step::Create(creation) => print.op(&Op::Create(vec![creation.clone()])),
            Step::Set(assignments) => print.op(&Op::Set(assignments.clone())),
            Step::Delete { targets, .. } => format!("DELETE {}", list(targets)),
            Step::Yield(values) if !values.is_empty() => format!("RETURN {}", list(values)),
            Step::Commit { .. } => "take the first match".into(),
            Step::Cut if depth > 0 => "stop at the first row".into(),
            Step::Cut
            | Step::Barrier
            | Step::Announce
            | Step::Input(..)
            | Step::Require { .. }
            | Step::Yield(_) => return,
            Step::Block(block) => {
                self.block(block, depth, rows);
                return;
            }
            Step::Nested(nested) => {
                self.nested(nested, depth, rows);
                return;
            }
        };
        self.line(HomeId::LOCAL, depth, text);
    }

    fn nested(&mut self, nested: &super::step::Nested, depth: usize, rows: f64) {
        if let ([only], Join::Optional) = (&nested.branches[..], nested.kind)
            && let [Step::Lookup(..)] = only[..]
        {
            return self.steps(only, depth, rows);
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
                format!(
                    "{title}{}:",
                    if nested.is_batched {
                        " (all rows at once)"
                    } else {
                        ""
                    }
                ),
            );
            self.steps(branch, depth + 1, rows);
        }
    }

    fn block(&mut self, block: &Block, depth: usize, rows: f64) {
        let print = Printer::new(
            &self.compiler.view.catalog,
            self.compiler.routines,
            self.names,
            Some(block.home),
        );
        let rides = match block.role {
            Role::Require(_) => return,
            Role::Write => block.is_deferrable() && self.compiler.strategy != Strategy::Naive,
            Role::Search | Role::Fetch => false,
        };
        let parameters: Vec<_> = block
            .parameters
            .iter()
            .map(|parameter| parameter.0)
            .collect();
        let when = match self.compiler.strategy {
            _ if rides => "rides on the next message",
            Strategy::Auto => "sent once for all rows",
            _ => "sent for each row",
        };
        let given = if parameters.is_empty() {
            String::new()
        } else {
            format!(", given {}", print.vars(&parameters))
        };
        let (first, number) = (
            self.out.lines.len(),
            1 + self
                .out
                .lines
                .iter()
                .filter(|line| line.shipment.is_some())
                .count(),
        );
        self.line(
            block.home,
            depth,
            format!("remote block {number}{given}, {when}:"),
        );
        let text = print.block(&block.parameters, &block.ops, &block.results);
        let is_frame = |line: &&str| *line == "}" || line.starts_with('(');
        text.lines()
            .filter(|line| !is_frame(line))
            .for_each(|line| self.line(block.home, depth + 1, line.to_owned()));

        let distributor = &mut *self.distributor;
        let values = parameters.iter().map(|&var| {
            if distributor.constants.contains(&var) {
                1.0
            } else {
                distributor
                    .distinct(&distributor.variables.read(var))
                    .unwrap_or(rows)
            }
        });
        let sent = if self.compiler.strategy == Strategy::Auto {
            rows.min(values.product())
        } else {
            rows
        };
        let (link, messages) = (
            &self.compiler.statistics.links[block.home.index()],
            if self.compiler.strategy == Strategy::Auto {
                1.0
            } else {
                sent
            },
        );
        let received = if rides { 0.0 } else { sent * block.fanout };
        let width = |vars: &[_]| {
            2.0 + vars
                .iter()
                .map(|&var| width(&distributor.variables[var].ty))
                .sum::<f64>()
        };
        let bytes = messages * (MESSAGE_BYTES + text.len() as f64)
            + sent * width(&parameters)
            + received * width(&block.results);
        let trips = if rides {
            0.0
        } else {
            messages * link.offset.unwrap_or_default()
        };
        let cost =
            trips + sent * block.work + (sent + received) * link.row_cost.unwrap_or(ROW_COST);
        let [parameters, results] = [&parameters, &block.results]
            .map(|vars| vars.iter().map(|&var| print.var(var)).collect());
        let gauge = self.gauges.entry(key_of(block)).or_default().clone();
        self.out.lines[first].shipment = Some(Shipment {
            parameters,
            results,
            waits: !rides,
            text,
            sent,
            received,
            bytes,
            cost,
            gauge,
        });
    }

    fn call(&self, call: &crate::ir::Call) -> String {
        let prefix = ["", "random ", "all "][call.matches as usize];
        let args: Vec<String> = call.args.iter().map(|arg| self.printer.expr(arg)).collect();
        format!(
            "{prefix}{}({})",
            self.compiler.module.routines[call.routine].name,
            args.join(", ")
        )
    }

    fn flow(&mut self, flow: &Flow<Step>, depth: usize) {
        let titles: &[&str] = match flow {
            Flow::Do(steps) => return self.steps(steps, depth, 1.0),
            Flow::Sequence(parts) => return parts.iter().for_each(|part| self.flow(part, depth)),
            Flow::Call(call) => return self.line(HomeId::LOCAL, depth, self.call(call)),
            Flow::Assign(target, source) => {
                return self.line(
                    HomeId::LOCAL,
                    depth,
                    format!(
                        "LET {}",
                        self.printer.vars(&[*target, *source]).replace(",", " =")
                    ),
                );
            }
            Flow::Return(vars) => {
                return self.line(
                    HomeId::LOCAL,
                    depth,
                    format!("return {}", self.printer.vars(vars)),
                );
            }
            Flow::Fail => return self.line(HomeId::LOCAL, depth, "fail".into()),
            Flow::For(rows, _) => {
                self.steps(rows, depth, 1.0);
                &["for each row:"]
            }
            Flow::Choose(_) => &["choose:", "or:"],
            Flow::AnyOrder(_) => &["in any order:", "and:"],
            Flow::Once(_) => &["once:"],
            Flow::Not(_) => &["not:"],
            Flow::If(_) => &["if:", "then:", "else:"],
            Flow::While(_) => &["while:", "do:"],
        };
        for (at, part) in flow
            .parts()
            .iter()
            .enumerate()
            .filter(|(_, part)| !matches!(part, Flow::Sequence(it) if it.is_empty()))
        {
            self.line(
                HomeId::LOCAL,
                depth,
                titles[at.min(titles.len() - 1)].into(),
            );
            self.flow(part, depth + 1);
        }
    }
}

/// Roughly the bytes of a value on the wire.
fn width(ty: &Type) -> f64 {
    match ty {
        Type::Bool => 2.0,
        Type::Int => 4.0,
        Type::String | Type::Enum(_) => 16.0,
        Type::List(item) => 10.0 * width(item),
        Type::Map(_) => 60.0,
        _ => 11.0,
    }
}
