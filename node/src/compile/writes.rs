//! Writing clauses: each write runs at the home of what it writes.

use std::collections::BTreeSet;
use std::sync::Arc;

use pleach_schema::{Form, HomeId, Kind, TypeId, TypeSet};

use super::distribute::Distributor;
use super::step::{Block, Nested, Role, Step};
use crate::datum::{Datum, Function};
use crate::ir::Site;
use crate::ir::{
    Apply, Assignment, Creation, Effects, Expr, How, Join, Merge, Node, Op, Read, Reshape,
    Subquery, Type,
};

impl Distributor<'_> {
    pub(super) fn write(&mut self, op: &Op) {
        match (op, self.remote_home(op)) {
            (Op::Apply(_) | Op::Merge(_), Some(home)) => {
                self.push_block(home, vec![op.clone()], Role::Write)
            }
            (Op::Apply(apply), None) => self.nest(apply.clone()),
            (Op::Merge(merge), None) => self.nest(match_or_create(merge, op)),
            (Op::Call(call), _) => self.call(call.clone()),
            (
                Op::Delete {
                    detach,
                    targets,
                    place,
                },
                _,
            ) => {
                for targets in self.in_turns(targets) {
                    let (targets, place) = (self.lower_all(targets), place.clone());
                    self.push(Step::Delete {
                        detach: *detach,
                        targets,
                        place,
                        single: self.line.is_single,
                    });
                }
            }
            (Op::Reshape(reshape), _) if matches!(reshape.how, How::Retype(id) if self.may_be_referred_to(id)) =>
            {
                self.rows_in_turn(op);
                self.finish_rows(true);
                self.push(Step::Announce);
            }
            _ => self.rows_in_turn(op),
        }
    }

    fn may_be_referred_to(&self, id: TypeId) -> bool {
        self.view.catalog.info(id).home == HomeId::LOCAL && self.view.catalog.homes().len() > 1
    }

    /// A containment edge that is deleted by name frees its child. So where homes take turns, the
    /// edges go first.
    pub(super) fn deletes_in_turns(&self, targets: &[Expr]) -> bool {
        let catalog = &self.view.catalog;
        let mut all = TypeSet::default();
        let mut may_free_a_child = false;
        for target in targets {
            let types = element_types(target);
            all = all.union(&types);
            // A path holds the child too.
            let is_path = matches!(target.ty, Type::Path(_));
            may_free_a_child |= !is_path
                && types
                    .iter()
                    .any(|id| catalog.info(id).form == Form::Containment);
        }
        let has_nodes = !self.view.of_kind(&all, Kind::Node).is_empty();
        may_free_a_child && has_nodes && catalog.homes_of(&all).len() > 1
    }

    fn in_turns(&mut self, targets: &[Expr]) -> Vec<Vec<Expr>> {
        if !self.deletes_in_turns(targets) {
            return vec![targets.to_vec()];
        }
        let mut first = Vec::new();
        let mut second = Vec::new();
        for target in targets {
            let types = element_types(target);
            let edges = self.view.of_kind(&types, Kind::Edge);
            if edges == types {
                first.push(target.clone());
            } else if edges.is_empty() || matches!(target.ty, Type::Path(_)) {
                second.push(target.clone());
            } else {
                let target = self.computed_here(target.clone());
                first.push(self.edges_among(target.clone(), edges));
                second.push(target);
            }
        }
        vec![first, second]
    }

    /// The list of the edges in an element or a list.
    fn edges_among(&mut self, target: Expr, edges: TypeSet) -> Expr {
        let item_type = target.ty.item();
        let list_type = Type::list(item_type.clone());
        let is_element = target.ty.elements().is_some();
        let list = if is_element {
            Expr::new(Node::List, vec![target], list_type.clone())
        } else {
            target
        };
        let item = self.variables.add("", item_type);
        let is_edge = self
            .variables
            .read(item)
            .read(Read::HasType(edges), Type::Bool);
        let ops = vec![Op::Unwind(item, list), Op::Filter(is_edge)];
        Expr::new(
            Node::Subquery(Subquery::Collect(item), ops),
            Vec::new(),
            list_type,
        )
    }

    /// A later row sees an earlier row's writes. If that can matter, nothing is fetched for several
    /// rows at once.
    fn rows_in_turn(&mut self, op: &Op) {
        let effects = Effects::of([op], &self.view.catalog);
        if self.line.is_single || !effects.reads.overlaps(&effects.writes) {
            return self.change(op);
        }
        let steps = self.lined(true, |it| it.change(op));
        let has = |test: fn(&Step) -> bool| steps.iter().any(|step| step.any(&test));
        let is_fetch = |step: &Step| {
            step.any(&|step| matches!(step, Step::Block(block) if block.role != Role::Write))
        };
        let reads_written = |step: &Step| match step {
            Step::Block(block) => Effects::of(&block.ops, &self.view.catalog)
                .reads
                .overlaps(&effects.writes),
            Step::Let(_, value) => Effects::of_expr(value, &self.view.catalog)
                .reads
                .overlaps(&effects.writes),
            _ => true,
        };
        let fetches = steps
            .iter()
            .rposition(is_fetch)
            .is_some_and(|last| steps[..=last].iter().any(reads_written));
        if fetches || matches!(op, Op::Create(_)) && has(|step| matches!(step, Step::Block(_))) {
            return self.push(Step::Nested(Nested {
                kind: Join::Inner,
                branches: vec![steps],
                outputs: op.binds(),
                is_batched: false,
            }));
        }
        steps.into_iter().for_each(|step| self.push(step));
    }

    fn change(&mut self, op: &Op) {
        match op {
            Op::Create(creations) => self.create(creations),
            Op::Set(assignments) => self.set(assignments),
            Op::Reshape(reshape) => self.reshape(reshape),
            _ => {}
        }
    }

    /// Creations in a row at one home share a block, for as long as that has room.
    fn create(&mut self, creations: &[Creation]) {
        let mut open: Option<Block> = None;
        for mut creation in creations.iter().cloned() {
            let home = self.view.catalog.info(creation.type_id).home;
            if home == HomeId::LOCAL {
                self.close(&mut open);
                for (_, value) in &mut creation.attributes {
                    *value = self.lower(value.clone());
                }
                self.push(Step::Create(creation));
                continue;
            }
            let as_ops = |creation: &Creation| vec![Op::Create(vec![creation.clone()])];
            let mut extent = self.extent(&as_ops(&creation), home);
            if !extent.fits()
                || !creation
                    .attributes
                    .iter()
                    .all(|(_, value)| self.runs_at(value, home))
            {
                // What must be computed here may depend on what the open block creates.
                self.close(&mut open);
                for (_, value) in &mut creation.attributes {
                    *value = self.for_home(value.clone(), home);
                }
                if !self.extent(&as_ops(&creation), home).fits() {
                    self.pass_as_parameters(&mut creation.attributes);
                }
                extent = self.extent(&as_ops(&creation), home);
            }
            if open.as_ref().is_some_and(|block| {
                block.home != home || !block.has_room_for(extent) || self.is_naive()
            }) {
                self.close(&mut open);
            }
            let block = open.get_or_insert_with(|| Block::empty(home, Role::Write));
            block.append(vec![Op::Create(vec![creation])], extent, &self.view.catalog);
        }
        self.close(&mut open);
    }

    fn close(&mut self, open: &mut Option<Block>) {
        if let Some(block) = open.take() {
            self.push(Step::Block(block));
        }
    }

    /// For values that can each travel as text, but not all in one clause.
    fn pass_as_parameters(&mut self, attributes: &mut [(Arc<str>, Expr)]) {
        for (_, value) in attributes {
            *value = self.computed_here(value.clone());
        }
    }

    /// Each home leaves the elements of the others alone.
    fn reshape(&mut self, reshape: &Reshape) {
        let types = reshape.target.ty.elements().cloned().unwrap_or_default();
        let homes = self.view.catalog.homes_of(&types);
        let target = |it: &Self, home| Expr {
            ty: Type::Element(it.view.at_home(&types, home)),
            ..reshape.target.clone()
        };
        let at = |it: &mut Self, reshape: &Reshape, home: HomeId| {
            let attributes = reshape
                .attributes
                .iter()
                .map(|(name, value)| (name.clone(), it.for_home(value.clone(), home)))
                .collect();
            let mut part = Box::new(Reshape {
                target: target(it, home),
                attributes,
                ..reshape.clone()
            });
            if home == HomeId::LOCAL {
                it.check_ends_at_sources(&part);
                return it.push(Step::Reshape(part));
            }
            if !it.extent(&[Op::Reshape(part.clone())], home).fits() {
                it.pass_as_parameters(&mut part.attributes);
            }
            it.push_block(home, vec![Op::Reshape(part)], Role::Write);
        };
        match reshape.how {
            How::Copy(copy) if homes.len() > 1 => self.nest_with(
                Join::Optional,
                vec![copy],
                homes.len(),
                false,
                |it, branch| {
                    let there = Expr::new(
                        Node::At(homes[branch]),
                        vec![reshape.target.clone()],
                        target(it, homes[branch]).ty,
                    );
                    it.push(Step::Filter(there.test(Function::IsNotNull)));
                    let there = it.view.at_home(&types, homes[branch]);
                    let possible = match homes[branch] {
                        HomeId::LOCAL => reshape.clone(),
                        _ => it.without_missing_attributes(reshape, &there),
                    };
                    at(it, &possible, homes[branch]);
                },
            ),
            _ => homes.into_iter().for_each(|home| at(self, reshape, home)),
        }
    }

    /// Refuses a row that would give a value to an attribute which none of the types has. Their
    /// home could not even read a block that names it.
    fn without_missing_attributes(&mut self, reshape: &Reshape, types: &TypeSet) -> Reshape {
        let mut attributes = Vec::new();
        for (name, value) in &reshape.attributes {
            if types
                .iter()
                .any(|id| self.view.attribute(id, name).is_some())
            {
                attributes.push((name.clone(), value.clone()));
                continue;
            }
            let message = format!("this element has no attribute `{name}` {}", reshape.place);
            self.op(&Op::Assert {
                condition: Expr::constant(Datum::Bool(false)),
                message: Expr::constant(Datum::text(message.trim_end())),
                is_authored: false,
            });
        }
        Reshape {
            attributes,
            ..reshape.clone()
        }
    }

    /// A home confirms the type of an element when it hears of a new edge to it, but a source keeps
    /// no such record and confirms nothing. So where an edge gets another type or end, the source
    /// is asked beforehand.
    fn check_ends_at_sources(&mut self, reshape: &Reshape) {
        let catalog = &self.view.catalog;
        let edges = reshape
            .target
            .ty
            .elements()
            .map(|types| self.view.of_kind(types, Kind::Edge))
            .unwrap_or_default();
        match &reshape.how {
            How::Retype(id) if catalog.info(*id).kind == Kind::Edge => {
                for (side, read) in [Read::Source, Read::Target].into_iter().enumerate() {
                    let types = edges.iter().fold(TypeSet::default(), |all, it| {
                        all.union(&catalog.info(it).ends[side].types)
                    });
                    let end = reshape.target.clone().read(read, Type::Element(types));
                    let is_edge = reshape
                        .target
                        .clone()
                        .read(Read::HasType(edges.clone()), Type::Bool);
                    self.check_end_at_sources(is_edge, *id, side, &end);
                }
            }
            How::Redirect(side, end) => {
                for id in edges.iter() {
                    let has_type = reshape
                        .target
                        .clone()
                        .read(Read::HasType([id].into_iter().collect()), Type::Bool);
                    self.check_end_at_sources(has_type, id, *side, end);
                }
            }
            How::Retype(_) | How::Copy(_) => {}
        }
    }

    /// Where the condition holds, `end` must be fit for that side of an edge of the type, if it
    /// lives at a source.
    fn check_end_at_sources(&mut self, condition: Expr, edge: TypeId, side: usize, end: &Expr) {
        let info = self.view.catalog.info(edge);
        let allowed = &info.ends[side].types;
        let possible = end.ty.elements().cloned().unwrap_or_default();
        for home in self.view.catalog.homes_of(&possible) {
            let there = self.view.at_home(&possible, home);
            if home == HomeId::LOCAL
                || !self.compiler.module.is_source(home)
                || there.is_subset(allowed)
            {
                continue;
            }
            let element = Expr::new(Node::At(home), vec![end.clone()], Type::Element(there));
            let fits = element.read(Read::HasType(allowed.clone()), Type::Bool);
            let verdict = Expr::new(
                Node::Or,
                vec![condition.clone().test(Function::Not), fits],
                Type::Bool,
            );
            let condition = Expr::new(
                Node::Coalesce,
                vec![verdict, Expr::constant(Datum::Bool(true))],
                Type::Bool,
            );
            let message =
                Expr::constant(Datum::text("an edge would have an end of the wrong type"));
            self.op(&Op::Assert {
                condition,
                message,
                is_authored: false,
            });
        }
    }

    /// All right-hand sides are read before anything is written, here or elsewhere.
    fn set(&mut self, assignments: &[Assignment]) {
        let mut by_home: Vec<(HomeId, Vec<Assignment>)> = Vec::new();
        for assignment in assignments {
            let target = self.lower(assignment.target.clone());
            let target = self.named(target);
            let homes = self.view.catalog.homes_of(&assignment.owners);
            let shared = (homes.len() > 1).then(|| self.computed_here(assignment.value.clone()));
            for home in homes {
                let types = target
                    .ty
                    .elements()
                    .map(|types| self.view.at_home(types, home))
                    .unwrap_or_default();
                let part = Assignment {
                    target: Expr {
                        ty: Type::Element(types),
                        ..target.clone()
                    },
                    owners: self.view.at_home(&assignment.owners, home),
                    value: self.for_home(
                        shared.clone().unwrap_or_else(|| assignment.value.clone()),
                        home,
                    ),
                    ..assignment.clone()
                };
                match by_home.iter_mut().find(|known| known.0 == home) {
                    Some(known) => known.1.push(part),
                    None => by_home.push((home, vec![part])),
                }
            }
        }
        by_home.sort_by_key(|entry| entry.0);
        let mut clauses = Vec::new();
        for (home, assignments) in by_home {
            if home == HomeId::LOCAL || self.extent(&[Op::Set(assignments.clone())], home).fits() {
                clauses.push((home, assignments));
            } else {
                clauses.extend(
                    self.cut_set(assignments, home)
                        .into_iter()
                        .map(|part| (home, part)),
                );
            }
        }
        for (home, assignments) in clauses {
            match home {
                HomeId::LOCAL => self.push(Step::Set(assignments)),
                _ => self.push_block(home, vec![Op::Set(assignments)], Role::Write),
            }
        }
    }

    /// Cuts a `SET` into parts that each fit a block. Its values are computed here first, so that
    /// no part reads what an earlier one has written.
    fn cut_set(&mut self, mut assignments: Vec<Assignment>, home: HomeId) -> Vec<Vec<Assignment>> {
        for assignment in &mut assignments {
            assignment.value = self.computed_here(assignment.value.clone());
        }
        // A home looks for repeated keys after each `SET`, so elements can swap theirs only within
        // one part.
        let is_unique =
            |it: &Assignment| it.owners.iter().any(|id| self.view.is_unique(id, &it.name));
        let unique: BTreeSet<Arc<str>> = assignments
            .iter()
            .filter(|it| is_unique(it))
            .map(|it| it.name.clone())
            .collect();
        let (keys, others): (Vec<_>, Vec<_>) = assignments
            .into_iter()
            .partition(|it| unique.contains(&it.name));
        let mut parts = Vec::new();
        self.halve_until_fit(&keys, home, &mut parts);
        self.halve_until_fit(&others, home, &mut parts);
        parts
    }

    fn halve_until_fit(
        &self,
        assignments: &[Assignment],
        home: HomeId,
        parts: &mut Vec<Vec<Assignment>>,
    ) {
        if assignments.len() > 1 && !self.extent(&[Op::Set(assignments.to_vec())], home).fits() {
            let (first, second) = assignments.split_at(assignments.len() / 2);
            self.halve_until_fit(first, home, parts);
            self.halve_until_fit(second, home, parts);
        } else if !assignments.is_empty() {
            parts.push(assignments.to_vec());
        }
    }

    fn runs_at(&self, value: &Expr, home: HomeId) -> bool {
        match self.site(value) {
            Site::Anywhere => self.can_travel(&Op::Filter(value.clone()), home),
            site => site == Site::At(home),
        }
    }

    fn computed_here(&mut self, value: Expr) -> Expr {
        let value = self.lower(value);
        self.named(value)
    }

    /// Leaves to the home what it can compute, which lets `SET b.n = b.n + 1` travel as an
    /// increment.
    fn for_home(&mut self, value: Expr, home: HomeId) -> Expr {
        if home == HomeId::LOCAL {
            return self.lower(value);
        }
        if self.runs_at(&value, home) {
            return value;
        }
        let is_plain = |arg: &Expr| {
            self.can_travel(
                &Op::Filter(Expr {
                    ty: arg.ty.clone(),
                    ..Expr::null()
                }),
                home,
            ) && arg.ty.value_type().is_some()
        };
        let reads_there = value
            .any(|part| matches!(part.node, Node::Read(_)) && self.site(part) == Site::At(home));
        if matches!(value.node, Node::Call(..)) && reads_there && value.args.iter().all(is_plain) {
            let args = value
                .args
                .iter()
                .map(|arg| self.for_home(arg.clone(), home))
                .collect();
            let call = Expr::new(value.node.clone(), args, value.ty.clone());
            // Its arguments can each travel now, but together they may still be too much for a
            // block.
            return if self.runs_at(&call, home) {
                call
            } else {
                self.computed_here(call)
            };
        }
        self.computed_here(value)
    }
}

fn element_types(target: &Expr) -> TypeSet {
    target.ty.item().elements().cloned().unwrap_or_default()
}

fn match_or_create(merge: &Merge, op: &Op) -> Apply {
    let set = |assignments: &[Assignment]| {
        (!assignments.is_empty()).then(|| Op::Set(assignments.to_vec()))
    };
    let found = [Op::Match(merge.pattern.clone())]
        .into_iter()
        .chain(set(&merge.on_match))
        .collect();
    let created = [Op::Create(merge.creations.clone())]
        .into_iter()
        .chain(set(&merge.on_create))
        .collect();
    Apply {
        kind: Join::Otherwise,
        branches: vec![found, created],
        outputs: op.binds(),
    }
}
