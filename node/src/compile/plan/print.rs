//! A plan as text, for those who work on the compiler.
//!
//! It shows every step, and what the passes so far have noted about it. It asks for no estimate, so
//! printing a plan cannot change it. `explain` uses the same words for the steps that it shows.

use std::fmt::{self, Display, Formatter};

use pleach_schema::TypeSet;

use super::{
    Goal, Leaf, Nested, NotApplied, Plan, PlanBody, RemoteBlock, Repeat, Role, Spoke, Step,
    StepKind,
};
use crate::compile::Compiler;
use crate::ir::{Call, Expr, Flow, Join, Link, Matches, Op, Printer, Routine, Var};

/// The words for steps, and for the parts of a program.
#[derive(Clone, Copy)]
pub(crate) struct StepPrinter<'a> {
    pub(crate) core: Printer<'a>,
    routines: &'a [Routine],
}

impl<'a> StepPrinter<'a> {
    pub(crate) fn new(compiler: Compiler<'a>, names: &'a [String]) -> Self {
        Self {
            core: Printer::new(&compiler.view.catalog, compiler.routines, names, None),
            routines: compiler.routines,
        }
    }

    /// One line, without the blocks and branches inside the step.
    pub(crate) fn step(&self, kind: &StepKind) -> String {
        let core = &self.core;
        match kind {
            StepKind::Scan { var, types } => self.scan(*var, types),
            StepKind::Lookup {
                var,
                types,
                key,
                value,
            } => self.lookup(*var, types, key, value),
            StepKind::Seek {
                var,
                types,
                attribute,
                ..
            } => self.seek(*var, types, attribute),
            StepKind::Probe {
                var,
                types,
                subject,
                value,
            } => self.probe(*var, types, subject, value),
            StepKind::Expand(spoke) => self.expand(&spoke.link, &spoke.types, spoke.from),
            StepKind::Between { link, types } => self.between(link, types),
            StepKind::Ends { link, types, .. } => self.ends(link, types),
            StepKind::CountLeaf(var, leaf) => self.count_leaf(*var, leaf),
            StepKind::CountAll(var, types) => {
                format!(
                    "{} = the number of all :{}",
                    core.var(*var),
                    core.label(types)
                )
            }
            StepKind::Repeat(repeat) => self.repeat(repeat),
            StepKind::Frontier { node, .. } => format!("take a path to ({})", core.var(*node)),
            StepKind::Extend { node, .. } => format!("extend it to ({})", core.var(*node)),
            StepKind::Solve(goal) => self.goal(goal),

            StepKind::Block(_) => "remote block:".into(),
            StepKind::SideBySide(_) | StepKind::Union(_) => "side by side:".into(),
            StepKind::Applied { applied, otherwise } => {
                let otherwise = match otherwise {
                    NotApplied::DropRow => "drop the row",
                    NotApplied::RejectMatch => "reject the match",
                    NotApplied::GiveUp => "give up",
                };
                format!("unless {}, {otherwise}", core.var(*applied))
            }
            StepKind::Announce => "announce what is retyped".into(),

            StepKind::Filter(condition) => format!("check {}", core.expr(condition)),
            StepKind::Let(var, value) | StepKind::Update(var, value) => {
                core.op(&Op::Let(*var, value.clone()))
            }
            StepKind::Unwind(var, list) => core.op(&Op::Unwind(*var, list.clone())),
            StepKind::Nested(nested) => branch_title(nested, 0),
            StepKind::Call(call) => self.call(call),
            StepKind::Assert { condition, .. } => format!("ASSERT {}", core.expr(condition)),
            StepKind::Require { found, .. } => format!("require {}", core.expr(found)),

            StepKind::Aggregate(keys, aggregations) => {
                core.op(&Op::Aggregate(keys.clone(), aggregations.clone()))
            }
            StepKind::Distinct(vars) => format!("DISTINCT {}", core.vars(vars)),
            StepKind::Sort { keys, .. } => core.op(&Op::Sort(keys.clone())),
            StepKind::Slice { skip, limit } => {
                let text = format!("SKIP {} LIMIT {}", core.expr(skip), core.expr(limit));
                text.replace("SKIP 0 ", "")
            }
            StepKind::Cut => "stop at the first row".into(),
            StepKind::Barrier => "wait for all rows".into(),
            StepKind::TakeMatch { .. } => "take the first match".into(),

            StepKind::Create(creation) => core.op(&Op::Create(vec![creation.clone()])),
            StepKind::Set(assignments) => core.op(&Op::Set(assignments.clone())),
            StepKind::Reshape(reshape) => core.op(&Op::Reshape(reshape.clone())),
            StepKind::Delete { targets, .. } => format!("DELETE {}", self.exprs(targets)),

            StepKind::Input { parameters, .. } => {
                format!("take rows of ({})", core.vars(parameters))
            }
            StepKind::Yield(values) if values.is_empty() => "RETURN".into(),
            StepKind::Yield(values) => format!("RETURN {}", self.exprs(values)),
        }
    }

    pub(crate) fn scan(&self, var: Var, types: &TypeSet) -> String {
        format!("scan ({})", self.element(var, types))
    }

    pub(crate) fn lookup(&self, var: Var, types: &TypeSet, key: &str, value: &Expr) -> String {
        format!(
            "look up ({} {{{key}: {}}})",
            self.element(var, types),
            self.core.expr(value)
        )
    }

    pub(crate) fn seek(&self, var: Var, types: &TypeSet, attribute: &str) -> String {
        format!(
            "seek ({}) in the index on {attribute}",
            self.element(var, types)
        )
    }

    pub(crate) fn probe(&self, var: Var, types: &TypeSet, subject: &Expr, value: &Expr) -> String {
        let element = self.element(var, types);
        format!(
            "join ({element}) on {} = {}",
            self.core.expr(subject),
            self.core.expr(value)
        )
    }

    pub(crate) fn expand(&self, link: &Link, types: &TypeSet, from: usize) -> String {
        format!("follow {}", self.link(link, types, from))
    }

    pub(crate) fn between(&self, link: &Link, types: &TypeSet) -> String {
        format!("check {}", self.link(link, types, 0))
    }

    pub(crate) fn ends(&self, link: &Link, types: &TypeSet) -> String {
        format!("take the ends of {}", self.link(link, types, 0))
    }

    pub(crate) fn element(&self, var: Var, types: &TypeSet) -> String {
        format!("{}:{}", self.core.var(var), self.core.label(types))
    }

    /// The edge as it is followed from the end at `from`.
    fn link(&self, link: &Link, types: &TypeSet, from: usize) -> String {
        let near = self.core.var(link.ends[from]);
        let far = self.core.var(link.ends[1 - from]);
        let label = self.core.label(types);
        if link.either_way {
            format!("({near})-[:{label}]-({far})")
        } else if from == 0 {
            format!("({near})-[:{label}]->({far})")
        } else {
            format!("({near})<-[:{label}]-({far})")
        }
    }

    fn count_leaf(&self, var: Var, leaf: &Leaf) -> String {
        let spoke = |it: &Spoke| self.link(&it.link, &it.types, it.from);
        let mut spokes = vec![spoke(&leaf.spoke)];
        spokes.extend(leaf.factors.iter().map(spoke));
        let tested = if leaf.needs().len() > 1 {
            ", where they fit"
        } else {
            ""
        };
        format!(
            "{} = the number of {}{tested}",
            self.core.var(var),
            spokes.join(", ")
        )
    }

    fn repeat(&self, repeat: &Repeat) -> String {
        let start = self.core.var(repeat.start);
        let end = self.core.var(repeat.end);
        let how = if repeat.rules.prunes {
            "visiting each node once"
        } else {
            "path by path"
        };
        format!("repeat from ({start}) to ({end}), {how}:")
    }

    fn goal(&self, goal: &Goal) -> String {
        let name = &self.routines[goal.pattern].name;
        let given = if goal.args.is_empty() {
            "nothing".to_owned()
        } else {
            self.exprs(&goal.args)
        };
        if goal.results.is_empty() {
            format!("check {name}, given {given}")
        } else {
            format!(
                "find {} by {name}, given {given}",
                self.core.vars(&goal.results)
            )
        }
    }

    fn call(&self, call: &Call) -> String {
        let matches = match call.matches {
            Matches::First => "",
            Matches::Random => "random ",
            Matches::All => "all ",
        };
        format!(
            "{matches}{}({})",
            self.routines[call.routine].name,
            self.exprs(&call.args)
        )
    }

    fn exprs(&self, exprs: &[Expr]) -> String {
        let texts: Vec<String> = exprs.iter().map(|expr| self.core.expr(expr)).collect();
        texts.join(", ")
    }

    /// The line for a part of a program that holds neither steps nor other parts.
    pub(crate) fn simple_flow(&self, flow: &Flow<Step>) -> Option<String> {
        match flow {
            Flow::Call(call) => Some(self.call(call)),
            Flow::Assign(target, source) => Some(format!(
                "LET {}",
                self.core.vars(&[*target, *source]).replace(",", " =")
            )),
            Flow::Return(vars) => Some(format!("return {}", self.core.vars(vars))),
            Flow::Fail => Some("fail".into()),
            _ => None,
        }
    }
}

/// The line above the branch at this position.
pub(crate) fn branch_title(nested: &Nested, position: usize) -> String {
    let title = match (nested.kind, position) {
        (Join::Otherwise, 0) => "match",
        (Join::Otherwise, _) => "or else",
        (_, 1..) => "and also",
        (Join::Optional, _) => "optionally",
        (Join::Semi, _) => "keep the rows that have",
        (Join::Anti, _) => "keep the rows that lack",
        (Join::Inner | Join::Unit, _) => "for each row",
    };
    let batched = if nested.is_batched {
        " (all rows at once)"
    } else {
        ""
    };
    format!("{title}{batched}:")
}

/// The line above the part at this position. The parts of a sequence have none.
pub(crate) fn part_title(flow: &Flow<Step>, position: usize) -> Option<&'static str> {
    Some(match (flow, position) {
        (Flow::For(..), _) => "for each row:",
        (Flow::Choose(_), 0) => "choose:",
        (Flow::Choose(_), _) => "or:",
        (Flow::AnyOrder(_), 0) => "in any order:",
        (Flow::AnyOrder(_), _) => "and:",
        (Flow::Once(_), _) => "once:",
        (Flow::Not(_), _) => "not:",
        (Flow::If(_), 0) => "if:",
        (Flow::If(_), 1) => "then:",
        (Flow::If(_), _) => "else:",
        (Flow::While(_), 0) => "while:",
        (Flow::While(_), _) => "do:",
        _ => return None,
    })
}

impl Plan {
    /// The names of types and routines come from the compiler.
    pub(crate) fn display<'a>(&'a self, compiler: Compiler<'a>) -> impl Display {
        fmt::from_fn(move |out| {
            let names = Printer::names(&self.variables);
            let mut writer = PlanWriter {
                compiler,
                print: StepPrinter::new(compiler, &names),
                out,
            };
            match &self.body {
                PlanBody::Line(steps) => writer.steps(steps, 0),
                PlanBody::Program(flow) => writer.flow(flow, 0),
            }
        })
    }
}

struct PlanWriter<'a, 'f> {
    compiler: Compiler<'a>,
    print: StepPrinter<'a>,
    out: &'a mut Formatter<'f>,
}

impl PlanWriter<'_, '_> {
    fn line(&mut self, depth: usize, text: &str) -> fmt::Result {
        writeln!(self.out, "{}{text}", "  ".repeat(depth))
    }

    fn flow(&mut self, flow: &Flow<Step>, depth: usize) -> fmt::Result {
        if let Some(text) = self.print.simple_flow(flow) {
            return self.line(depth, &text);
        }
        if let Flow::Do(steps) | Flow::For(steps, _) = flow {
            self.steps(steps, depth)?;
        }
        for (position, part) in flow.parts().iter().enumerate() {
            match part_title(flow, position) {
                Some(title) => {
                    self.line(depth, title)?;
                    self.flow(part, depth + 1)?;
                }
                None => self.flow(part, depth)?,
            }
        }
        Ok(())
    }

    fn steps(&mut self, steps: &[Step], depth: usize) -> fmt::Result {
        for step in steps {
            self.step(step, depth)?;
        }
        Ok(())
    }

    fn step(&mut self, step: &Step, depth: usize) -> fmt::Result {
        let title = match &step.kind {
            StepKind::Block(block) => self.block_title(block),
            StepKind::Union(_) => "side by side, as a union:".into(),
            kind => self.print.step(kind),
        };
        self.line(depth, &(title + &notes(step)))?;

        match &step.kind {
            StepKind::Block(block) => self.block_body(block, depth + 1)?,
            StepKind::SideBySide(blocks) | StepKind::Union(blocks) => {
                for block in blocks {
                    self.line(depth + 1, &self.block_title(block))?;
                    self.block_body(block, depth + 2)?;
                }
            }
            StepKind::Repeat(repeat) => self.steps(&repeat.body, depth + 1)?,
            StepKind::Nested(nested) => {
                for (position, branch) in nested.branches.iter().enumerate() {
                    if position > 0 {
                        self.line(depth, &branch_title(nested, position))?;
                    }
                    self.steps(branch, depth + 1)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn block_title(&self, block: &RemoteBlock) -> String {
        let role = match block.role {
            Role::Search => "search",
            Role::Fetch => "fetch",
            Role::Write => "write",
            Role::Require(_) => "require",
        };
        let mut title = format!(
            "{role} at {}",
            self.compiler.view.catalog.home_name(block.home)
        );
        let parameters: Vec<Var> = block.parameter_vars().collect();
        if !parameters.is_empty() {
            title += &format!(", given {}", self.print.core.vars(&parameters));
        }
        if !block.results.is_empty() {
            title += &format!(", for {}", self.print.core.vars(&block.results));
        }
        if block.shipping.is_deferred {
            title += ", deferred";
        }
        title + ":"
    }

    fn block_body(&mut self, block: &RemoteBlock, depth: usize) -> fmt::Result {
        self.line(depth, &format!("// A new block: {}.", block.reason))?;
        for op in &block.ops {
            for text in self.print.core.op(op).lines() {
                self.line(depth, text)?;
            }
        }
        Ok(())
    }
}

/// What passes have noted about a step, where that changes how it runs.
fn notes(step: &Step) -> String {
    let is_paced = match &step.kind {
        StepKind::Block(_) | StepKind::SideBySide(_) | StepKind::Union(_) => true,
        StepKind::Probe { .. } | StepKind::Repeat(_) => true,
        StepKind::Solve(goal) => goal.recall.is_none(),
        StepKind::Nested(nested) => nested.is_batched,
        _ => false,
    };
    let can_resume = matches!(
        step.kind,
        StepKind::Scan { .. } | StepKind::Expand(_) | StepKind::Call(_)
    );

    let mut notes = String::new();
    if is_paced && step.demand.may_stop_early {
        notes += " [may stop early]";
    }
    if can_resume && step.demand.may_resume {
        notes += " [may resume]";
    }
    if let StepKind::Solve(Goal {
        recall: Some(recall),
        ..
    }) = &step.kind
    {
        notes += if recall.only_in.is_some() {
            " [the only recall]"
        } else {
            " [recall]"
        };
        if recall.is_last {
            notes += " [last]";
        }
    }
    notes
}
