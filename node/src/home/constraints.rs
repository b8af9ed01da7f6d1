//! Checks and repairs this application's constraints, from what an attempt has changed.

use std::collections::{BTreeMap, BTreeSet};

use pleach_planner::Strategy;
use pleach_schema::HomeId;

use crate::datum::{Datum, Slot};
use crate::disclosure::{Part, sentence};
use crate::engine::instruction::Callee;
use crate::engine::{Machine, Rows, Task};
use crate::error::{Code, Error, Result};
use crate::home::run::{Progress, Run};
use crate::ir::{Cause, Constraint, Matches, Module, Trigger};
use crate::limits::{self, Threshold};
use crate::session::state::{Advice, conflict};
use crate::store::{Difference, Graph};

/// A repair may search all its roots again for each match, so it gets few at a time.
const REPAIRED_AT_ONCE: usize = 64;

/// The elements at which a trigger starts its way.
fn seeds(
    trigger: &Trigger,
    difference: &Difference,
    [before, now]: [&Graph; 2],
    found: &mut BTreeSet<Slot>,
) {
    let kinds = now.layout.kind_set(&trigger.types);
    let fits = |graph: &Graph, slot: Slot| kinds.contains(graph.kind(slot));
    let Difference {
        created,
        deleted,
        assigned,
        reshaped,
        ..
    } = difference;
    match &trigger.cause {
        Cause::Comes => found.extend(
            created
                .iter()
                .chain(reshaped)
                .filter(|&&slot| fits(now, slot)),
        ),
        Cause::Retyped => found.extend(
            reshaped
                .iter()
                .filter(|&&slot| fits(now, slot) || fits(before, slot)),
        ),
        Cause::Goes(side) => {
            let gone = deleted
                .iter()
                .chain(reshaped)
                .filter(|&&slot| fits(before, slot));
            found.extend(gone.map(|&slot| side.map_or(slot, |side| before.edges.ends(slot)[side])));
        }
        Cause::Assigned(name) => {
            let is_named = |column: u32| {
                name.as_ref()
                    .is_none_or(|name| *name == now.layout.columns[column as usize].name)
            };
            found.extend(
                assigned
                    .iter()
                    .filter(|it| is_named(it.1) && fits(now, it.0))
                    .map(|it| it.0),
            );
        }
    }
}

fn violation(module: &Module, number: usize, how: &'static str) -> Error {
    let constraint = &module.constraints[number];
    let message = constraint
        .message
        .as_ref()
        .map(|message| format!(": {message}"))
        .unwrap_or_default();
    let told = sentence!(
        "the constraint {} {}{}",
        Part::ConstraintName(number),
        how,
        Part::ConstraintMessage(number)
    );
    Error::new(
        Code::Constraint,
        format!("the constraint {} {how}{message}", constraint.name),
    )
    .telling_peers(told)
}

impl Run<'_> {
    /// Returns whether the routine applied, and its first column.
    async fn apply(
        &mut self,
        routine: usize,
        matches: Matches,
        elements: Option<&[Slot]>,
    ) -> Result<(bool, Vec<Slot>)> {
        let procedure = self.session.with(|space| {
            self.node.callee(
                Callee::whole(routine, matches),
                self.node.planning(Strategy::Auto, &space.graph),
            )
        })?;
        let list = elements
            .map(|slots| Datum::list(slots.iter().map(|&slot| Datum::Element(slot)).collect()))
            .transpose()?;
        let (mut machine, mut found) = (
            Machine::new(
                procedure,
                list.as_slice(),
                Rows::default(),
                self.node.call_bytes,
            ),
            Vec::new(),
        );
        loop {
            let (rows, applied) = match self.advance(&mut machine, false).await? {
                Progress::Rows(rows) => (rows, None),
                Progress::Done(rows, applied) => (rows, Some(applied)),
                Progress::Stale => return Err(self.stale()),
            };
            found.extend(rows.cells.iter().map(Datum::slot));
            if let Some(applied) = applied {
                return Ok((applied, found));
            }
        }
    }

    /// Whether the changes have led to a match or, with `repairs`, to one that has been repaired.
    async fn enforce(
        &mut self,
        constraint: &Constraint,
        difference: &Difference,
        graphs: [&Graph; 2],
        repairs: bool,
    ) -> Result<bool> {
        let mut by_anchor: BTreeMap<Option<(usize, [usize; 2])>, BTreeSet<Slot>> = BTreeMap::new();
        constraint.triggers.iter().for_each(|it| {
            seeds(
                it,
                difference,
                graphs,
                by_anchor.entry(it.anchor).or_default(),
            )
        });
        by_anchor.retain(|_, seeds| !seeds.is_empty());
        let (variant, matches) = (
            usize::from(repairs),
            if repairs {
                Matches::All
            } else {
                Matches::First
            },
        );
        if by_anchor.iter().any(|(anchor, seeds)| {
            anchor.is_none() || seeds.len() > Threshold::SmallTransaction.get()
        }) {
            return Ok(self
                .apply(constraint.whole[variant], matches, None)
                .await?
                .0);
        }
        let mut roots: BTreeMap<usize, BTreeSet<Slot>> = BTreeMap::new();
        for ((locator, routines), seeds) in by_anchor
            .into_iter()
            .filter_map(|(anchor, seeds)| Some((anchor?, seeds)))
        {
            let found = self
                .apply(locator, Matches::First, Some(&Vec::from_iter(seeds)))
                .await?
                .1;
            roots.entry(routines[variant]).or_default().extend(found);
        }
        let mut has_applied = false;
        for (routine, roots) in roots {
            for some in Vec::from_iter(roots).chunks(if repairs {
                REPAIRED_AT_ONCE
            } else {
                Threshold::SmallTransaction.get()
            }) {
                let live: Vec<Slot> = self.session.with(|space| {
                    Ok(some
                        .iter()
                        .copied()
                        .filter(|&it| !space.graph.is_dead(it))
                        .collect())
                })?;
                has_applied |= self.apply(routine, matches, Some(&live)).await?.0;
            }
        }
        Ok(has_applied)
    }

    /// Refuses changes that have led to a match of a constraint. Those that were forced on this
    /// application pass.
    pub(crate) async fn check_constraints(
        &mut self,
        difference: &Difference,
        base: &Graph,
    ) -> Result<()> {
        let module = self.node.module.clone();
        if module.constraints.is_empty() || self.session.with(|space| Ok(space.is_salvaging))? {
            return Ok(());
        }
        let now = self.session.with(|space| Ok(space.graph.clone()))?;
        for (number, constraint) in module.constraints.iter().enumerate() {
            if self
                .enforce(constraint, difference, [base, &now], false)
                .await?
            {
                return Err(violation(&module, number, "is violated"));
            }
        }
        Ok(())
    }

    /// Repairs until no repair applies to what the last ones have changed. Returns whether any
    /// changed anything.
    pub(crate) async fn repair(&mut self) -> Result<bool> {
        let module = self.node.module.clone();
        let repairing = || {
            module
                .constraints
                .iter()
                .enumerate()
                .filter(|(_, constraint)| constraint.has_repair)
        };
        let Some((mut last, _)) = repairing().next() else {
            return Ok(false);
        };
        let base = self
            .session
            .state()
            .snapshot
            .clone()
            .ok_or_else(|| conflict("its workspace is gone"))?;
        let (mut before, mut allowance, version) = (
            (*base.graph).clone(),
            None,
            self.session.with(|space| Ok(space.version()))?,
        );
        for _ in 0..limits::REPAIR_ROUNDS {
            let (now, difference) = self
                .session
                .with(|space| Ok((space.graph.clone(), space.difference(&before))))?;
            let left = allowance.unwrap_or(limits::REPAIRS + 11 * difference.len());
            let Some(left) = left.checked_sub(difference.len()) else {
                break;
            };
            let mut has_applied = false;
            for (number, constraint) in repairing() {
                if self
                    .enforce(constraint, &difference, [&before, &now], true)
                    .await?
                {
                    (has_applied, last) = (true, number);
                }
            }
            if !has_applied {
                return self.session.with(|space| Ok(space.version() != version));
            }
            (before, allowance) = (now, Some(left));
            self.breathe().await?;
        }
        Err(violation(
            &module,
            last,
            "is still violated after many repairs",
        ))
    }

    /// One round of repairs here and at every home that was called from here. Returns whether any
    /// changed anything.
    pub(crate) async fn repair_everywhere(&mut self) -> Result<bool> {
        if std::mem::replace(&mut self.session.state().is_repairing, true) {
            return Ok(false);
        }
        let has_repaired = self.repair().await?;
        self.flush().await?;
        let homes: Vec<HomeId> = self.session.state().sent.keys().copied().collect();
        self.session.with(|space| {
            homes.into_iter().for_each(|home| {
                space
                    .outbox
                    .push(home, Task::Repair, Rows::default(), false)
            });
            Ok(())
        })?;
        let answer = self.flush().await?;
        self.session.state().is_repairing = false;
        Ok(has_repaired || answer.has_repaired)
    }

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

    /// Others may have voted already, so a repair that needs them makes the attempt start again,
    /// with more care.
    pub(crate) async fn repair_before_vote(&mut self) -> Result<()> {
        self.session.state().is_confined = true;
        self.repair().await?;
        self.flush().await?;
        self.session.state().is_confined = false;
        Ok(())
    }

    pub(crate) fn more_work(&self) -> Error {
        self.session
            .advise(Advice::MoreWork, "a repair needs other applications")
    }
}
