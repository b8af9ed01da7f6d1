//! Checks and repairs this application's constraints, from what an attempt has changed.
//!
//! A constraint is a pattern that must have no match. It had none before the attempt, so a new one
//! must touch a change. Each *trigger* of the constraint names a sort of change, and the elements
//! with such a change are its *seeds*. From those a locator finds the *roots* at which the pattern
//! is searched. `ir::triggers` derives all that.
//!
//! A repair may cause other matches, here or at other homes. So repairs run in bounded rounds,
//! until one changes nothing.

use std::collections::{BTreeMap, BTreeSet};

use pleach_planner::Strategy;

use super::{Run, Slots};
use crate::datum::{Datum, Slot};
use crate::disclosure::{Part, sentence};
use crate::engine::instruction::Callee;
use crate::engine::{Rows, Task};
use crate::error::{Code, Error, Result};
use crate::ir::{Anchor, Cause, Constraint, Matches, Module, Searches, Trigger};
use crate::limits::{self, Threshold};
use crate::store::{Difference, Graph};

/// A repair may search all its roots again for each match, so it gets few at a time.
const REPAIRED_AT_ONCE: usize = 64;
/// The changes that repairs may make for each of the call's own, beyond `limits::REPAIRS`.
const REPAIRS_PER_CHANGE: usize = 10;

/// What has happened between two versions of a workspace's graph.
#[derive(Clone, Copy)]
struct Changed<'a> {
    difference: &'a Difference,
    before: &'a Graph,
    now: &'a Graph,
}

impl Changed<'_> {
    fn add_seeds(self, trigger: &Trigger, seeds: &mut BTreeSet<Slot>) {
        let Self {
            difference,
            before,
            now,
        } = self;
        let kinds = now.layout.kind_set(&trigger.types);
        let fits_now = |slot: &&Slot| kinds.contains(now.kind(**slot));
        let fitted_before = |slot: &&Slot| kinds.contains(before.kind(**slot));
        let reshaped = &difference.reshaped;
        match &trigger.cause {
            Cause::Comes => {
                seeds.extend(difference.created.iter().chain(reshaped).filter(fits_now))
            }
            Cause::Retyped => seeds.extend(
                reshaped
                    .iter()
                    .filter(|slot| fits_now(slot) || fitted_before(slot)),
            ),
            Cause::Goes(side) => {
                for &gone in difference
                    .deleted
                    .iter()
                    .chain(reshaped)
                    .filter(fitted_before)
                {
                    seeds.insert(match *side {
                        Some(side) => before.edges.ends(gone)[side],
                        None => gone,
                    });
                }
            }
            Cause::Assigned(wanted) => {
                for (slot, column) in &difference.assigned {
                    let name = &now.layout.columns[*column as usize].name;
                    if wanted.as_ref().is_none_or(|wanted| wanted == name) && fits_now(&slot) {
                        seeds.insert(*slot);
                    }
                }
            }
        }
    }
}

#[derive(Clone, Copy)]
enum Goal {
    /// To find one match.
    Check,
    /// To repair every match.
    Repair,
}

impl Goal {
    fn callee(self, searches: Searches) -> Callee {
        match self {
            Goal::Check => Callee::whole(searches.check, Matches::First),
            Goal::Repair => Callee::whole(searches.repair, Matches::All),
        }
    }

    fn roots_at_once(self) -> usize {
        match self {
            Goal::Check => Threshold::SmallTransaction.get(),
            Goal::Repair => REPAIRED_AT_ONCE,
        }
    }
}

/// What one of a constraint's routines has done.
struct Found {
    applied: bool,
    elements: Vec<Slot>,
}

impl Run<'_> {
    /// Refuses changes that have led to a match of a constraint.
    pub(super) async fn check_constraints(
        &mut self,
        difference: &Difference,
        base: &Graph,
    ) -> Result<()> {
        let module = &self.host.module;
        // Changes that were forced on this application pass.
        if module.constraints.is_empty() || self.session.with(|space| space.is_salvaging)? {
            return Ok(());
        }
        let now = self.session.with(|space| space.graph.clone())?;
        let changed = Changed {
            difference,
            before: base,
            now: &now,
        };
        for (number, constraint) in module.constraints.iter().enumerate() {
            if self.enforce(constraint, changed, Goal::Check).await? {
                return Err(violation(module, number, "is violated"));
            }
        }
        Ok(())
    }

    /// Repairs here, until no repair applies to what the last ones have changed. Returns whether
    /// any changed anything.
    pub(crate) async fn repair_here(&mut self) -> Result<bool> {
        let module = &self.host.module;
        let Some(mut last_repaired) = module.constraints.iter().position(|it| it.has_repair) else {
            return Ok(false);
        };
        let mut before = (*self.session.base()?).clone();
        let first_version = self.session.with(|space| space.version())?;
        let mut allowance = limits::REPAIRS;

        for round in 0..limits::REPAIR_ROUNDS {
            let now = self.session.with(|space| space.graph.clone())?;
            let difference = self.session.with(|space| space.difference(&before))?;
            // The changes of the first round are the call's own, and all later ones are repairs.
            if round == 0 {
                allowance += REPAIRS_PER_CHANGE * difference.len();
            } else if let Some(left) = allowance.checked_sub(difference.len()) {
                allowance = left;
            } else {
                break;
            }

            let changed = Changed {
                difference: &difference,
                before: &before,
                now: &now,
            };
            let mut has_applied = false;
            for (number, constraint) in module.constraints.iter().enumerate() {
                if constraint.has_repair && self.enforce(constraint, changed, Goal::Repair).await? {
                    has_applied = true;
                    last_repaired = number;
                }
            }
            if !has_applied {
                return self.session.with(|space| space.version() != first_version);
            }
            before = now;
            self.yield_now().await?;
        }
        Err(violation(
            module,
            last_repaired,
            "is still violated after many repairs",
        ))
    }

    /// Repairs here without calling any other home, since that may have voted already. A repair
    /// that needs one makes the attempt start again, with all repairs first.
    pub(crate) async fn repair_alone(&mut self) -> Result<()> {
        self.session.set_confined(true);
        self.repair_here().await?;
        self.remote.flush().await?;
        self.session.set_confined(false);
        Ok(())
    }

    /// One round of repairs here and at every home that was called from here. Returns whether any
    /// changed anything.
    pub(super) async fn repair_everywhere(&mut self) -> Result<bool> {
        if !self.session.begin_repairs() {
            return Ok(false);
        }
        let has_repaired_here = self.repair_here().await?;
        self.remote.flush().await?;

        let homes = self.session.called_homes();
        self.session.with(|space| {
            for home in homes {
                space.outbox.push(home, Task::Repair, Rows::default());
            }
        })?;
        let answer = self.remote.flush().await?;
        self.session.end_repairs();
        Ok(has_repaired_here || answer.has_repaired)
    }

    /// Rounds of repairs at all homes, until none has anything left to repair.
    pub(crate) async fn repair_to_the_end(&mut self) -> Result<()> {
        for _ in 0..limits::REPAIRS_ACROSS_HOMES {
            if !self.repair_everywhere().await? {
                return Ok(());
            }
        }
        Err(Error::fixed(
            Code::Constraint,
            "the repairs of several applications keep calling for each other",
        ))
    }

    /// Whether the changes have led to a match, which has then been repaired if that is the goal.
    async fn enforce(
        &mut self,
        constraint: &Constraint,
        changed: Changed<'_>,
        goal: Goal,
    ) -> Result<bool> {
        let mut by_anchor: BTreeMap<Option<Anchor>, BTreeSet<Slot>> = BTreeMap::new();
        for trigger in &constraint.triggers {
            changed.add_seeds(trigger, by_anchor.entry(trigger.anchor).or_default());
        }
        by_anchor.retain(|_, seeds| !seeds.is_empty());

        // The whole graph is searched if a change has no way to the roots, or if that is quicker.
        let are_many = |seeds: &BTreeSet<Slot>| seeds.len() > Threshold::SmallTransaction.get();
        if by_anchor.contains_key(&None) || by_anchor.values().any(are_many) {
            return Ok(self
                .call_own(goal.callee(constraint.whole), None)
                .await?
                .applied);
        }

        let mut roots: BTreeMap<Callee, BTreeSet<Slot>> = BTreeMap::new();
        for (anchor, seeds) in by_anchor {
            let Some(anchor) = anchor else { continue };
            let locator = Callee::whole(anchor.locator, Matches::First);
            let found = self.call_own(locator, Some(Vec::from_iter(seeds))).await?;
            roots
                .entry(goal.callee(anchor.searches))
                .or_default()
                .extend(found.elements);
        }

        let mut has_applied = false;
        for (search, roots) in roots {
            for chunk in Vec::from_iter(roots).chunks(goal.roots_at_once()) {
                // An earlier repair may have deleted some.
                let mut live = chunk.to_vec();
                self.session
                    .with(|space| live.retain(|&root| !space.graph.is_dead(root)))?;
                has_applied |= self.call_own(search, Some(live)).await?.applied;
            }
        }
        Ok(has_applied)
    }

    /// Runs one of a constraint's routines to its end. If it has a parameter, that is a list of
    /// elements.
    async fn call_own(&mut self, callee: Callee, elements: Option<Vec<Slot>>) -> Result<Found> {
        let plans = self.plans;
        let procedure = self
            .session
            .with(|space| plans.callee(callee, plans.planning(Strategy::Auto, &space.graph)))??;
        let mut arguments = Vec::new();
        if let Some(elements) = elements {
            arguments.push(Datum::list(
                elements.into_iter().map(Datum::Element).collect(),
            )?);
        }

        let mut machine = self.machine(procedure, &arguments);
        let mut elements = Vec::new();
        loop {
            let output = self.next_rows(&mut machine, Slots::HeldElsewhere).await?;
            elements.extend(output.rows.cells.iter().map(Datum::slot));
            if let Some(applied) = output.applied {
                return Ok(Found { applied, elements });
            }
        }
    }
}

fn violation(module: &Module, number: usize, how: &'static str) -> Error {
    let constraint = &module.constraints[number];
    let mut message = format!("the constraint {} {how}", constraint.name);
    if let Some(own_words) = &constraint.message {
        message += &format!(": {own_words}");
    }
    let for_peers = sentence!(
        "the constraint {} {}{}",
        Part::ConstraintName(number),
        how,
        Part::ConstraintMessage(number)
    );
    Error::new(Code::Constraint, message).telling_peers(for_peers)
}
