//! Forms remote blocks, lets reads ride on blocks that travel anyway, and drops the columns that
//! nobody uses.
//!
//! An operator joins a block only if the block has room for it, so no block passes its home's
//! limits on a text.

use pleach_schema::{Catalog, HomeId, TypeSet};

use super::distribute::Distributor;
use super::step::{Block, Plan, Role, Step};
use crate::error::{Error, Result};
use crate::ir::{
    Access, Effects, Element, Expr, Extent, Flow, Join, Node, Op, Read, Type, Usage, Var,
    prints_exactly,
};

/// How far back a block is looked for on which a read can ride.
const LOOK_BACK: usize = 200;

/// A read that is looking for a block.
struct Rider<'a> {
    home: HomeId,
    element: Var,
    value: Expr,
    result: Var,
    /// That of the read as a clause.
    extent: Extent,
    reads: Access,
    catalog: &'a Catalog,
}

impl Rider<'_> {
    /// Adds the read to an earlier block, and returns the variable that then holds its value.
    fn board(&self, steps: &mut [Step]) -> Option<Var> {
        let mut groupings: Vec<&mut Vec<Var>> = Vec::new();
        let mut found = None;
        for step in steps.iter_mut().rev().take(LOOK_BACK) {
            if step.any(&|step| self.is_changed_by(step)) {
                return None;
            }
            let binds = step.binds(self.element);
            match step {
                Step::Block(block)
                    if block.home == self.home
                        && block.has_room_for(self.extent)
                        && self.fits(block) =>
                {
                    found = Some(self.join(block));
                    break;
                }
                Step::Nested(nested)
                    if binds
                        && nested.branches.len() == 1
                        && nested.outputs.contains(&self.element) =>
                {
                    found = self.board(&mut nested.branches[0]);
                    nested
                        .outputs
                        .extend(found.filter(|var| !nested.outputs.contains(var)));
                    break;
                }
                // Of a union, the one branch that finds elements at this home. In the others the
                // value stays null.
                Step::Nested(nested)
                    if binds
                        && nested.kind == Join::Inner
                        && nested.outputs.contains(&self.element) =>
                {
                    let mut possible = nested
                        .branches
                        .iter_mut()
                        .filter(|branch| !self.is_ruled_out_by(branch));
                    if let (Some(branch), None) = (possible.next(), possible.next()) {
                        found = self.board(branch);
                    }
                    nested
                        .outputs
                        .extend(found.filter(|var| !nested.outputs.contains(var)));
                    break;
                }
                _ if binds => return None,
                // The value follows from the element, so it makes no new groups.
                Step::Aggregate(keys, _) if keys.contains(&self.element) => groupings.push(keys),
                Step::Aggregate(..) => return None,
                _ => {}
            }
        }
        groupings
            .into_iter()
            .for_each(|keys| keys.extend(found.filter(|var| !keys.contains(var))));
        found
    }

    /// Whether these steps bind the element to one that lives at another home.
    fn is_ruled_out_by(&self, steps: &[Step]) -> bool {
        let excludes = |types: &TypeSet| !self.catalog.homes_of(types).contains(&self.home);
        let is_elsewhere =
            |it: &Element| it.var == self.element && it.prior.is_none() && excludes(&it.types);
        steps.iter().any(|step| match step {
            Step::Scan(var, types) | Step::Lookup(var, types, ..) => {
                *var == self.element && excludes(types)
            }
            Step::Block(block) => block
                .ops
                .iter()
                .filter_map(Op::pattern)
                .flat_map(|it| &it.elements)
                .any(is_elsewhere),
            _ => false,
        })
    }

    fn is_changed_by(&self, step: &Step) -> bool {
        match step {
            Step::Call(call) => call.writes,
            // A write here can change what another home derives.
            Step::Create(_) | Step::Set(_) | Step::Reshape(_) | Step::Delete { .. } => {
                self.value.reads_derived(self.catalog)
            }
            Step::Block(block) => block.summary.writes.overlaps(&self.reads),
            _ => false,
        }
    }

    fn fits(&self, block: &Block) -> bool {
        match block.role {
            // What a block has grouped away, it can no longer read from.
            Role::Search | Role::Fetch => {
                let bound = block
                    .ops
                    .iter()
                    .position(|op| op.binds().contains(&self.element))
                    .unwrap_or(block.ops.len());
                block.ops[bound..].iter().all(|op| !matches!(op, Op::Aggregate(keys, _) | Op::Distinct(keys) if !keys.contains(&self.element)))
            }
            Role::Write => {
                block.binds(self.element)
                    && !block.ops.iter().any(
                        |op| matches!(op, Op::Call(call) if call.results.contains(&self.element)),
                    )
                    && !self.value.reads_derived(self.catalog)
            }
            Role::Require(_) => false,
        }
    }

    fn join(&self, block: &mut Block) -> Var {
        let visible = block
            .ops
            .iter()
            .rposition(|op| matches!(op, Op::Aggregate(..) | Op::Distinct(_)))
            .unwrap_or(0);
        let known = block.ops[visible..].iter().find_map(|op| match op {
            Op::Let(var, value) if value.is_same(&self.value) => Some(*var),
            _ => None,
        });
        known.unwrap_or_else(|| {
            let rules_out = |element: &Element| match &self.value.node {
                Node::Read(Read::Attribute(_, owners)) => {
                    element.var == self.element && !element.types.overlaps(owners)
                }
                _ => false,
            };
            let is_null = block
                .ops
                .iter()
                .filter_map(Op::pattern)
                .flat_map(|it| &it.elements)
                .any(rules_out);
            let value = if is_null {
                Expr::null()
            } else {
                self.value.clone()
            };
            block.append(vec![Op::Let(self.result, value)], self.extent, self.catalog);
            self.result
        })
    }
}

impl Distributor<'_> {
    /// Adds a block of its own for operators that can travel.
    pub(super) fn push_block(&mut self, home: HomeId, ops: Vec<Op>, role: Role) {
        let extent = self.extent(&ops, home);
        let mut block = Block::empty(home, role);
        block.append(ops, extent, &self.view.catalog);
        self.push(Step::Block(block));
    }

    /// Reads from an element variable at one of its homes. The value is null for an element that
    /// lives elsewhere.
    pub(super) fn fetch(&mut self, home: HomeId, element: &Expr, read: &Read, ty: &Type) -> Expr {
        let (Some(var), Some(known)) = (element.as_var(), element.ty.elements()) else {
            return Expr::null();
        };
        // An earlier block also sees the rows that a later type test drops.
        let declared = self
            .view
            .at_home(self.variables[var].ty.elements().unwrap_or(known), home);
        let is_same_for_all = match read {
            Read::Attribute(name, _) => {
                let mut attributes = declared
                    .iter()
                    .filter_map(|id| self.view.attribute(id, name));
                *ty == Type::Any
                    || attributes.all(|attribute| Type::from(&attribute.value_type) == *ty)
            }
            Read::HasType(_) | Read::TypeName | Read::Labels => true,
            _ => declared.is_subset(known),
        };
        let types = if is_same_for_all {
            declared
        } else {
            self.view.at_home(known, home)
        };
        let value = Expr::var(var, Type::Element(types)).read(read.clone(), ty.clone());
        let name = if let Read::Attribute(name, _) = read {
            format!("{}_{name}", self.variables[var].name)
        } else {
            String::new()
        };
        let result = self.variables.add(&name, ty.clone());
        let catalog = &self.view.catalog;
        let extent = self.extent(&[Op::Let(result, value.clone())], home);
        let reads = Effects::of_expr(&value, catalog).reads;
        let rider = Rider {
            home,
            element: var,
            value,
            result,
            extent,
            reads,
            catalog,
        };
        let boarded = if is_same_for_all && !self.is_naive() {
            rider.board(&mut self.line.steps)
        } else {
            None
        };
        if boarded.is_none() {
            self.push_block(home, vec![Op::Let(result, rider.value)], Role::Fetch);
        }
        Expr::var(boarded.unwrap_or(result), ty.clone())
    }

    /// Runs reading operators at another home, in the block just before if that goes there too and
    /// has room.
    pub(super) fn search_at(&mut self, home: HomeId, ops: Vec<Op>) {
        let extent = self.extent(&ops, home);
        self.search_measured(home, ops, extent);
    }

    pub(super) fn search_measured(&mut self, home: HomeId, ops: Vec<Op>, extent: Extent) {
        let was_single = self.line.is_single
            && ops
                .iter()
                .all(|op| matches!(op, Op::Let(..) | Op::Filter(_)));
        let is_naive = self.is_naive();
        let is_open = |step: &mut Step| match step {
            Step::Block(block) => {
                block.home == home
                    && block.role == Role::Search
                    && !is_naive
                    && block.has_room_for(extent)
            }
            _ => false,
        };
        let [fanout, work] = self
            .estimates
            .next_block
            .take()
            .unwrap_or([1.0, if was_single { 1.0 } else { 5.0 }]);
        let mut block = match self.line.steps.pop_if(is_open) {
            Some(Step::Block(block)) => block,
            _ => Block {
                work: 0.0,
                ..Block::empty(home, Role::Search)
            },
        };
        self.line.rows /= block.fanout.max(1e-12);
        (block.work, block.fanout) = (block.work + block.fanout * work, block.fanout * fanout);
        block.append(ops, extent, &self.view.catalog);
        self.push(Step::Block(block));
        self.line.is_single |= was_single;
    }

    /// Drops what is computed and never used, and so fixes the parameters and results of each
    /// block.
    pub(super) fn pruned(&mut self, mut plan: Plan) -> Result<Plan> {
        let mut used = vec![false; self.variables.0.len()];
        match &mut plan {
            Plan::Steps(steps) => self.prune(steps, &mut used),
            Plan::Program(flow) => self.prune_flow(flow, &mut used),
        }
        let is_lossy = |step: &Step| step.any(&|step| self.is_lossy_block(step));
        let has_lossy_block = match &plan {
            Plan::Steps(steps) => steps.iter().any(is_lossy),
            Plan::Program(flow) => {
                flow.any(|part| matches!(part, Flow::Do(steps) | Flow::For(steps, _) if steps.iter().any(is_lossy)))
            }
        };
        if has_lossy_block {
            return Err(Error::internal(
                "a block would not mean the same at its home",
            ));
        }
        if self.compiler.strategy == pleach_planner::Strategy::Auto {
            plan = match plan {
                Plan::Steps(steps) => Plan::Steps(self.side_by_side(steps, 1.0)),
                Plan::Program(flow) => {
                    Plan::Program(flow.map(&mut |steps| self.side_by_side(steps.to_vec(), 1.0)))
                }
            };
        }
        self.failure.take().map_or(Ok(plan), Err)
    }

    /// Each way of forming a block asks what can travel. This is the last defence, should one
    /// forget to.
    fn is_lossy_block(&self, step: &Step) -> bool {
        matches!(step, Step::Block(block) if !block.ops.iter().all(|op| prints_exactly(op, self.compiler.routines)))
    }

    fn prune_flow(&self, flow: &mut Flow<Step>, used: &mut [bool]) {
        let mut each = |parts: &mut [Flow<Step>]| {
            parts
                .iter_mut()
                .rev()
                .for_each(|part| self.prune_flow(part, used))
        };
        match flow {
            Flow::Sequence(parts) | Flow::Choose(parts) | Flow::AnyOrder(parts) => each(parts),
            Flow::Once(part) | Flow::Not(part) => self.prune_flow(part, used),
            Flow::If(parts) => each(&mut parts[..]),
            Flow::While(parts) => each(&mut parts[..]),
            Flow::For(steps, body) => {
                self.prune_flow(body, used);
                self.prune(steps, used);
            }
            Flow::Do(steps) => {
                // A step of a program raises its error even if nobody wants its value.
                if let Some(Step::Let(var, _)) = steps.last() {
                    used[var.0] = true;
                }
                self.prune(steps, used)
            }
            Flow::Call(call) => call
                .args
                .iter()
                .filter_map(Expr::as_var)
                .for_each(|var| used[var.0] = true),
            Flow::Assign(target, source) => {
                [target, source].iter().for_each(|var| used[var.0] = true)
            }
            Flow::Return(vars) => vars.iter().for_each(|var| used[var.0] = true),
            Flow::Fail => {}
        }
    }

    fn prune(&self, steps: &mut Vec<Step>, used: &mut [bool]) {
        steps.reverse();
        steps.retain_mut(|step| {
            match step {
                Step::Let(var, _) if !used[var.0] => return false,
                Step::Block(block) => self.prune_block(block, used),
                Step::Repeat(repeat) => self.prune(&mut repeat.body[0], used),
                Step::Nested(nested) => {
                    nested.outputs.retain(|var| used[var.0]);
                    nested
                        .branches
                        .iter_mut()
                        .for_each(|branch| self.prune(branch, used));
                }
                _ => {}
            }
            step.each_use(&mut |var| used[var.0] = true);
            !matches!(step, Step::Block(block) if block.ops.is_empty())
        });
        steps.reverse();
    }

    fn prune_block(&self, block: &mut Block, used: &[bool]) {
        let mut usage = Usage::default();
        block.ops.reverse();
        block.ops.retain_mut(|op| {
            let is_wanted = |var: &Var| used[var.0] || usage.uses(*var);
            match op {
                Op::Let(var, _) if !is_wanted(var) => return false,
                // A statement must return something for its rows to count.
                Op::Apply(apply) if apply.kind != Join::Unit => {
                    let first = apply.outputs.first().copied();
                    apply.outputs.retain(is_wanted);
                    apply
                        .outputs
                        .extend(first.filter(|_| apply.outputs.is_empty()));
                }
                _ => {}
            }
            usage.op(op);
            true
        });
        block.ops.reverse();
        let visible = block
            .ops
            .iter()
            .rposition(|op| matches!(op, Op::Aggregate(..) | Op::Distinct(_)))
            .unwrap_or(0);
        let kept = block.ops.get(visible).into_iter().flat_map(|op| match op {
            Op::Aggregate(keys, _) | Op::Distinct(keys) => keys.clone(),
            _ => Vec::new(),
        });
        block.results = kept
            .chain(block.ops[visible..].iter().flat_map(Op::binds))
            .filter(|var| used[var.0])
            .collect();
        if block.role == Role::Write && block.results.is_empty() && !block.is_deferrable() {
            // A writing block without results is not answered, and here the number of its rows
            // matters.
            block
                .results
                .extend(block.ops.iter().flat_map(Op::binds).take(1));
        }
        block.parameters = usage.parameters(&self.variables);
    }
}
