//! Reads from a remote element.
//!
//! A read is added to an earlier block if it can be, since that travels anyway. The search for one
//! goes back along the line, up to the step that binds the element, and from there into a nested
//! statement. It stops at any write that could change the value.

use pleach_schema::{Catalog, HomeId, TypeSet};

use super::Placer;
use super::blocks::ONE_BY_ONE;
use crate::compile::plan::{Nested, RemoteBlock, Role, Step, StepKind};
use crate::ir::{Access, Effects, Element, Expr, Extent, Join, Node, Op, Read, Type, Var, View};

/// How many steps back a block is looked for. It keeps the work for each read bounded.
const LOOK_BACK: usize = 200;

/// The variable that holds the value of a read, or why no earlier block can take it.
type Joined = Result<Var, &'static str>;

impl Placer<'_, '_> {
    /// Reads from an element variable at one of its homes. The value is null for an element that
    /// lives elsewhere.
    pub(super) fn fetch(&mut self, home: HomeId, element: &Expr, read: &Read, ty: &Type) -> Expr {
        let (Some(var), Some(tested)) = (element.as_var(), element.ty.elements()) else {
            return Expr::null();
        };
        let view = self.compiler.view;
        // An earlier block also sees the rows that a later type test drops. So the read can only
        // join one if it is right for all the types that the variable is declared with.
        let declared = view.at_home(self.variables[var].ty.elements().unwrap_or(tested), home);
        let suits_all = suits_all_types(view, read, ty, &declared, tested);
        let types = if suits_all {
            declared
        } else {
            view.at_home(tested, home)
        };

        let value = Expr::var(var, Type::Element(types)).read(read.clone(), ty.clone());
        let name = match read {
            Read::Attribute(name, _) => format!("{}_{name}", self.variables[var].name),
            _ => String::new(),
        };
        let result = self.variables.add(&name, ty.clone());
        let remote_read = RemoteRead {
            catalog: &view.catalog,
            home,
            element: var,
            result,
            extent: self.sites().extent(&[Op::Let(result, value.clone())], home),
            reads: Effects::of_expr(&value, &view.catalog).reads,
            is_of_columns: matches!(read, Read::Attribute(..) | Read::Properties)
                && self.compiler.module.is_source(home),
            value,
        };

        let joined = if !self.compiler.allows().long_blocks {
            Err(ONE_BY_ONE)
        } else if !suits_all {
            Err("it is only right once the element's type has been tested")
        } else {
            remote_read.join_line(&mut self.line.steps)
        };
        match joined {
            Ok(holder) => Expr::var(holder, ty.clone()),
            Err(reason) => {
                let block = RemoteBlock::empty(home, Role::Fetch, reason);
                self.push_block(block, vec![Op::Let(result, remote_read.value)]);
                Expr::var(result, ty.clone())
            }
        }
    }
}

/// Whether the read has the type `ty` for all `declared` types, and not only for the `tested` ones.
fn suits_all_types(
    view: &View,
    read: &Read,
    ty: &Type,
    declared: &TypeSet,
    tested: &TypeSet,
) -> bool {
    match read {
        Read::Attribute(name, _) => {
            let mut attributes = declared.iter().filter_map(|id| view.attribute(id, name));
            *ty == Type::Any || attributes.all(|it| Type::from(&it.value_type) == *ty)
        }
        Read::HasType(_) | Read::TypeName | Read::Labels => true,
        Read::Properties | Read::Source | Read::Target => declared.is_subset(tested),
    }
}

/// A read that is looking for a block.
struct RemoteRead<'a> {
    catalog: &'a Catalog,
    home: HomeId,
    element: Var,
    value: Expr,
    /// The variable for its value, unless a block reads the same already.
    result: Var,
    /// That of the read as a clause.
    extent: Extent,
    reads: Access,
    /// Through triggers and computed columns, any write to its tables may change it.
    is_of_columns: bool,
}

impl RemoteRead<'_> {
    /// Adds the read to the latest block of the line that can take it.
    fn join_line(&self, steps: &mut [Step]) -> Joined {
        let mut passed_keys: Vec<&mut Vec<Var>> = Vec::new();
        let mut joined = Err("no block in reach can take the read");
        for step in steps.iter_mut().rev().take(LOOK_BACK) {
            if step.any(&|kind| self.may_be_changed_by(kind)) {
                return Err("a write before it may change what it reads");
            }
            let binds_element = step.binds(self.element);
            match &mut step.kind {
                StepKind::Block(block) if self.fits(block) => {
                    joined = Ok(self.join_block(block));
                    break;
                }
                StepKind::Nested(nested) if nested.outputs.contains(&self.element) => {
                    joined = self.join_nested(nested);
                    break;
                }
                _ if binds_element => {
                    return Err("no block since its element was found can take the read");
                }
                StepKind::Aggregate(keys, _) if keys.contains(&self.element) => {
                    passed_keys.push(keys)
                }
                StepKind::Aggregate(..) => {
                    return Err("an aggregation before it would drop the value");
                }
                _ => {}
            }
        }

        // The value follows from the element, so as a key it makes no new groups.
        let holder = joined?;
        for keys in passed_keys {
            add_once(keys, holder);
        }
        Ok(holder)
    }

    /// Goes into the nested statement that finds the element, and makes the value one of its
    /// outputs.
    fn join_nested(&self, nested: &mut Nested) -> Joined {
        // Of a union, only one branch may find elements at this home. In the others the value stays
        // null.
        let is_union = nested.kind == Join::Inner && nested.branches.len() > 1;
        let all = nested.branches.iter_mut();
        let mut possible = all.filter(|branch| !(is_union && self.is_ruled_out_by(branch)));
        let (Some(branch), None) = (possible.next(), possible.next()) else {
            return Err("no single branch finds its element");
        };
        let holder = self.join_line(branch)?;
        add_once(&mut nested.outputs, holder);
        Ok(holder)
    }

    /// Whether these steps bind the element to one that lives at another home.
    fn is_ruled_out_by(&self, steps: &[Step]) -> bool {
        let is_elsewhere = |var: Var, types: &TypeSet| {
            var == self.element && !self.catalog.homes_of(types).contains(&self.home)
        };
        steps.iter().any(|step| match &step.kind {
            StepKind::Scan { var, types } | StepKind::Lookup { var, types, .. } => {
                is_elsewhere(*var, types)
            }
            StepKind::Block(block) => matched_elements(block)
                .any(|it| it.prior.is_none() && is_elsewhere(it.var, &it.types)),
            _ => false,
        })
    }

    fn may_be_changed_by(&self, kind: &StepKind) -> bool {
        match kind {
            StepKind::Call(call) => call.writes,
            StepKind::Delete { targets, .. }
                if self.is_of_columns && self.may_be_at_home(targets) =>
            {
                true
            }
            StepKind::Block(block) if self.is_of_columns && block.role == Role::Write => {
                block.home == self.home && !self.fits(block) || block.may_change(&self.reads)
            }
            // A write here can change what another home derives.
            StepKind::Create(_)
            | StepKind::Set(_)
            | StepKind::Reshape(_)
            | StepKind::Delete { .. } => self.value.reads_derived(self.catalog),
            StepKind::Block(block) => block.may_change(&self.reads),
            _ => false,
        }
    }

    fn may_be_at_home(&self, targets: &[Expr]) -> bool {
        let homes = |target: &Expr| self.catalog.homes_of(&target.ty.item().element_types());
        targets
            .iter()
            .any(|target| homes(target).contains(&self.home))
    }

    fn fits(&self, block: &RemoteBlock) -> bool {
        if block.home != self.home || !block.has_room_for(self.extent) {
            return false;
        }
        match block.role {
            Role::Search | Role::Fetch => !self.is_grouped_away_by(block),
            Role::Write => {
                let returns_element =
                    |op: &Op| matches!(op, Op::Call(call) if call.results.contains(&self.element));
                block.binds(self.element)
                    && !block.ops.iter().any(returns_element)
                    && !self.value.reads_derived(self.catalog)
            }
            Role::Require(_) => false,
        }
    }

    /// Whether the block binds the element, and then groups its rows by other variables.
    fn is_grouped_away_by(&self, block: &RemoteBlock) -> bool {
        let mut since_bound = block
            .ops
            .iter()
            .skip_while(|op| !op.binds().contains(&self.element));
        since_bound.any(|op| match op {
            Op::Aggregate(keys, _) | Op::Distinct(keys) => !keys.contains(&self.element),
            _ => false,
        })
    }

    fn join_block(&self, block: &mut RemoteBlock) -> Var {
        for op in block.visible_ops() {
            if let Op::Let(holder, value) = op
                && value.is_same(&self.value)
            {
                return *holder;
            }
        }
        let value = if self.is_always_null_in(block) {
            Expr::null()
        } else {
            self.value.clone()
        };
        block.append(vec![Op::Let(self.result, value)], self.extent, self.catalog);
        self.result
    }

    /// Whether the block matches the element with types of which none has the attribute.
    fn is_always_null_in(&self, block: &RemoteBlock) -> bool {
        let Node::Read(Read::Attribute(_, owners)) = &self.value.node else {
            return false;
        };
        matched_elements(block).any(|it| it.var == self.element && !it.types.overlaps(owners))
    }
}

fn matched_elements(block: &RemoteBlock) -> impl Iterator<Item = &Element> {
    let patterns = block.ops.iter().filter_map(Op::pattern);
    patterns.flat_map(|pattern| &pattern.elements)
}

fn add_once(vars: &mut Vec<Var>, var: Var) {
    if !vars.contains(&var) {
        vars.push(var);
    }
}
