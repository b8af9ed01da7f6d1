//! Writing clauses: each write runs at the home of what it writes.

use pleach_schema::{Form, HomeId, Kind, TypeId, TypeSet};

use super::distribute::Distributor;
use super::step::{Block, Nested, Role, Step};
use crate::ir::Site;
use crate::ir::{Apply, Assignment, Creation, Effects, Expr, How, Join, Merge, Node, Op, Reshape, Type};

impl Distributor<'_> {
    pub(super) fn write(&mut self, op: &Op) {
        match (op, self.remote_home(op)) {
            (Op::Apply(_) | Op::Merge(_), Some(home)) => {
                self.push(Step::Block(Block::new(home, vec![op.clone()], Role::Write)))
            }
            (Op::Apply(apply), None) => self.nest(apply.clone()),
            (Op::Merge(merge), None) => self.nest(match_or_create(merge, op)),
            (Op::Call(call), _) => self.call(call.clone()),
            (Op::Delete { detach, targets, place }, _) => {
                for targets in self.in_turns(targets) {
                    let (targets, place) = (self.lower_all(targets), place.clone());
                    self.push(Step::Delete { detach: *detach, targets, place, single: self.line.is_single });
                }
            }
            (Op::Reshape(reshape), _) if matches!(reshape.how, How::Retype(id) if self.may_be_referred_to(id)) => {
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

    /// A containment edge that is deleted by name frees its child. So where homes take turns, the edges go first.
    pub(super) fn in_turns(&self, targets: &[Expr]) -> Vec<Vec<Expr>> {
        let (catalog, types) =
            (&self.view.catalog, |target: &Expr| target.ty.item().elements().cloned().unwrap_or_default());
        let all = targets.iter().fold(TypeSet::default(), |all, target| all.union(&types(target)));
        let (edges, rest): (Vec<Expr>, Vec<Expr>) =
            targets.iter().cloned().partition(|it| self.view.of_kind(&types(it), Kind::Node).is_empty());
        let frees =
            all.iter().any(|id| catalog.info(id).form == Form::Containment) && catalog.homes_of(&all).len() > 1;
        if frees && !edges.is_empty() && !rest.is_empty() { vec![edges, rest] } else { vec![targets.to_vec()] }
    }

    /// A later row sees an earlier row's writes. If that can matter, nothing is fetched for several rows at once.
    fn rows_in_turn(&mut self, op: &Op) {
        let effects = Effects::of([op], &self.view.catalog);
        if self.line.is_single || !effects.reads.overlaps(&effects.writes) {
            return self.change(op);
        }
        let steps = self.lined(true, |it| it.change(op));
        let has = |test: fn(&Step) -> bool| steps.iter().any(|step| step.any(&test));
        let is_fetch =
            |step: &Step| step.any(&|step| matches!(step, Step::Block(block) if block.role != Role::Write));
        let reads_written = |step: &Step| match step {
            Step::Block(block) => Effects::of(&block.ops, &self.view.catalog).reads.overlaps(&effects.writes),
            Step::Let(_, value) => Effects::of_expr(value, &self.view.catalog).reads.overlaps(&effects.writes),
            _ => true,
        };
        let fetches = steps.iter().rposition(is_fetch).is_some_and(|last| steps[..=last].iter().any(reads_written));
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

    fn create(&mut self, creations: &[Creation]) {
        let mut open: Option<Block> = None;
        for mut creation in creations.iter().cloned() {
            let home = self.view.catalog.info(creation.type_id).home;
            // What must be computed here for this creation may depend on what the open block creates.
            let is_self_contained = creation.attributes.iter().all(|(_, value)| self.runs_at(value, home));
            let can_join = |block: &mut Block| block.home == home && is_self_contained && !self.is_naive();
            let earlier = open.take_if(can_join).map_or_else(Vec::new, |block| block.ops);
            open.take().into_iter().for_each(|block| self.push(Step::Block(block)));
            for (_, value) in &mut creation.attributes {
                *value = self.for_home(std::mem::replace(value, Expr::null()), home);
            }
            match home {
                HomeId::LOCAL => self.push(Step::Create(creation)),
                _ => {
                    open = Some(Block::new(home, [earlier, vec![Op::Create(vec![creation])]].concat(), Role::Write))
                }
            }
        }
        open.into_iter().for_each(|block| self.push(Step::Block(block)));
    }

    /// Each home leaves the elements of the others alone.
    fn reshape(&mut self, reshape: &Reshape) {
        let types = reshape.target.ty.elements().cloned().unwrap_or_default();
        let homes = self.view.catalog.homes_of(&types);
        let target =
            |it: &Self, home| Expr { ty: Type::Element(it.view.at_home(&types, home)), ..reshape.target.clone() };
        let at = |it: &mut Self, home: HomeId| {
            let attributes = reshape
                .attributes
                .iter()
                .map(|(name, value)| (name.clone(), it.for_home(value.clone(), home)))
                .collect();
            let part = Box::new(Reshape { target: target(it, home), attributes, ..reshape.clone() });
            it.push(if home == HomeId::LOCAL {
                Step::Reshape(part)
            } else {
                Step::Block(Block::new(home, vec![Op::Reshape(part)], Role::Write))
            });
        };
        match reshape.how {
            How::Copy(copy) if homes.len() > 1 => {
                self.nest_with(Join::Optional, vec![copy], homes.len(), false, |it, branch| {
                    let there = Expr::new(
                        Node::At(homes[branch]),
                        vec![reshape.target.clone()],
                        target(it, homes[branch]).ty,
                    );
                    it.push(Step::Filter(there.test(crate::datum::Function::IsNotNull)));
                    at(it, homes[branch]);
                })
            }
            _ => homes.into_iter().for_each(|home| at(self, home)),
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
                let types = target.ty.elements().map(|types| self.view.at_home(types, home)).unwrap_or_default();
                let part = Assignment {
                    target: Expr { ty: Type::Element(types), ..target.clone() },
                    owners: self.view.at_home(&assignment.owners, home),
                    value: self.for_home(shared.clone().unwrap_or_else(|| assignment.value.clone()), home),
                    ..assignment.clone()
                };
                match by_home.iter_mut().find(|known| known.0 == home) {
                    Some(known) => known.1.push(part),
                    None => by_home.push((home, vec![part])),
                }
            }
        }
        by_home.sort_by_key(|entry| entry.0);
        for (home, assignments) in by_home {
            self.push(match home {
                HomeId::LOCAL => Step::Set(assignments),
                _ => Step::Block(Block::new(home, vec![Op::Set(assignments)], Role::Write)),
            });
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

    /// Leaves to the home what it can compute, which lets `SET b.n = b.n + 1` travel as an increment.
    fn for_home(&mut self, mut value: Expr, home: HomeId) -> Expr {
        if home == HomeId::LOCAL {
            return self.lower(value);
        }
        if self.runs_at(&value, home) {
            return value;
        }
        let is_plain = |arg: &Expr| {
            self.can_travel(&Op::Filter(Expr { ty: arg.ty.clone(), ..Expr::null() }), home)
                && arg.ty.value_type().is_some()
        };
        let reads_there = value.any(|part| matches!(part.node, Node::Read(_)) && self.site(part) == Site::At(home));
        if matches!(value.node, Node::Call(..)) && reads_there && value.args.iter().all(is_plain) {
            value.args = value.args.into_iter().map(|arg| self.for_home(arg, home)).collect();
            return value;
        }
        self.computed_here(value)
    }
}

fn match_or_create(merge: &Merge, op: &Op) -> Apply {
    let set = |assignments: &[Assignment]| (!assignments.is_empty()).then(|| Op::Set(assignments.to_vec()));
    let found = [Op::Match(merge.pattern.clone())].into_iter().chain(set(&merge.on_match)).collect();
    let created = [Op::Create(merge.creations.clone())].into_iter().chain(set(&merge.on_create)).collect();
    Apply { kind: Join::Otherwise, branches: vec![found, created], outputs: op.binds() }
}
