//! The rules of the schema that are checked at commit, on what changed.

use std::collections::BTreeSet;

use pleach_schema::Form;

use crate::datum::Slot;
use crate::disclosure::{Part, sentence};
use crate::engine::workspace::Workspace;
use crate::error::{Code, Error, Result};
use crate::interrupt;
use crate::store::{Difference, Fact, Graph, Side};

impl Workspace {
    /// Checks `restrict`, required attributes and cardinalities, and returns what differs from the
    /// snapshot.
    pub(crate) fn settle(&mut self, base: &Graph) -> Result<Difference> {
        self.check_restrictions()?;
        let difference = self.difference(base);
        let layout = self.graph.layout.clone();
        if layout
            .kinds
            .iter()
            .filter(|info| info.form != Form::Meta)
            .flat_map(|info| &info.fields)
            .any(|it| it.required)
        {
            difference
                .created
                .iter()
                .chain(&difference.reshaped)
                .try_for_each(|&slot| self.check_required(slot))?;
        }
        for &(slot, _) in &difference.assigned {
            self.check_required(slot)?;
        }
        if self.is_salvaging || layout.kinds.iter().all(|info| info.bounds.is_empty()) {
            return Ok(difference);
        }
        let mut rooted = BTreeSet::new();
        for &slot in difference.created.iter().chain(&difference.reshaped) {
            interrupt::check();
            self.check_bounds(slot, None)?;
            self.check_hierarchy(slot, &mut rooted)?;
            if layout.info(self.graph.kind(slot)).is_edge {
                for (end, side) in self.graph.edges.ends(slot).into_iter().zip(Side::BOTH) {
                    self.check_bounds(end, Some((self.graph.kind(slot), side, true)))?;
                }
            }
        }
        for &slot in difference
            .deleted
            .iter()
            .chain(&difference.reshaped)
            .filter(|&&slot| layout.info(base.kind(slot)).is_edge)
        {
            for (end, side) in base.edges.ends(slot).into_iter().zip(Side::BOTH) {
                if self.graph.is_stored(end) && self.graph.ident(end) == base.ident(end) {
                    self.check_bounds(end, Some((base.kind(slot), side, false)))?;
                }
            }
        }
        Ok(difference)
    }

    fn check_hierarchy(&mut self, slot: Slot, rooted: &mut BTreeSet<Slot>) -> Result<()> {
        let (graph, reads) = (&self.graph, &mut self.reads);
        let info = graph.layout.info(graph.kind(slot));
        let read = |element, lane| reads.note(|| Fact::Neighbours(graph.subject(element), lane));
        if info.form == Form::Containment && graph.lies_in_a_cycle(slot, rooted, read) {
            let message = format!(
                "`{}` edges would form a cycle above {}",
                info.name,
                graph.describe(graph.edges.ends(slot)[1])
            );
            return Err(Error::new(Code::Constraint, message)
                .telling_peers(sentence!("an element would contain itself")));
        }
        Ok(())
    }

    fn check_restrictions(&mut self) -> Result<()> {
        self.pardoned.sort_unstable();
        for &(edge, side) in &self.restricted {
            let ends = self.graph.edges.ends(edge);
            let (gone, stays) = (ends[side as usize], ends[side.other() as usize]);
            if self.pardoned.binary_search(&edge).is_err() && !self.graph.is_dead(stays) {
                let (layout, graph) = (&self.graph.layout, &self.graph);
                let (name, home) = (
                    &layout.info(graph.kind(edge)).name,
                    layout.catalog.home_name(graph.home(edge)),
                );
                let message = format!(
                    "{} cannot be deleted: {} has a `{name}` edge with it, which is `on delete restrict`",
                    graph.describe(gone),
                    graph.describe(stays)
                );
                let home = Part::application(home);
                let told = |what| {
                    sentence!(
                        "{} cannot be deleted: an edge in {} is `on delete restrict`",
                        what,
                        home.clone()
                    )
                };
                return Err(Error::new(Code::Constraint, message)
                    .telling_peers(told(graph.mention(gone)))
                    .telling_peers(told(Part::Words("an element"))));
            }
        }
        Ok(())
    }

    #[inline]
    fn check_required(&self, slot: Slot) -> Result<()> {
        interrupt::check();
        let layout = &self.graph.layout;
        let mut fields = layout.info(self.graph.kind(slot)).fields.iter();
        let Some(field) =
            fields.find(|field| field.required && self.graph.is_null(slot, field.column))
        else {
            return Ok(());
        };
        let name = &layout.columns[field.column as usize].name;
        let message = format!("{} needs a value for `{name}`", self.graph.describe(slot));
        let name = self.graph.mention_attribute(slot, field.column);
        Err(Error::new(Code::Constraint, message)
            .telling_peers(sentence!("an element needs a value for `{}`", name))
            .telling_peers(sentence!("an element lacks a value that it needs")))
    }

    /// Checks all bounds of a new element, or those that an edge of a kind can break by coming or
    /// going at a side.
    fn check_bounds(&mut self, slot: Slot, edge: Option<(u16, Side, bool)>) -> Result<()> {
        let layout = &self.graph.layout;
        for bound in &layout.info(self.graph.kind(slot)).bounds {
            let can_break = edge.is_none_or(|(kind, side, comes)| {
                let is_limited = if comes {
                    bound.cardinality.max.is_some()
                } else {
                    bound.cardinality.min > 0
                };
                is_limited && bound.side == side && bound.lanes.iter().any(|lane| lane.kind == kind)
            });
            if !can_break {
                continue;
            }
            bound.lanes.iter().for_each(|&lane| {
                self.reads
                    .note(|| Fact::Neighbours(self.graph.subject(slot), lane))
            });
            let count: u64 = bound
                .lanes
                .iter()
                .map(|&lane| u64::from(self.graph.edges.degree(slot, lane)))
                .sum();
            if !bound.cardinality.allows(count) {
                let (name, allowed) = (&layout.catalog.info(bound.edge).name, bound.cardinality);
                let direction = if bound.side == Side::Source {
                    "outgoing"
                } else {
                    "incoming"
                };
                let what = self.graph.describe(slot);
                let message = match (layout.catalog.info(bound.edge).form, bound.side) {
                    (Form::Containment, Side::Target) if count > 1 => {
                        format!(
                            "{what} would have {count} parents, by `{name}` or another containment"
                        )
                    }
                    (Form::Role, Side::Source) => {
                        format!(
                            "{what} would have {count} `{name}` ends, and the cardinality is {allowed}"
                        )
                    }
                    _ => format!(
                        "{what} would have {count} {direction} `{name}` edges, and the cardinality is {allowed}"
                    ),
                };
                let allowed = Part::Cardinality(bound.edge, allowed);
                return Err(Error::new(Code::Constraint, message)
                    .telling_peers(sentence!(
                        "the cardinality {} of `{}` would be broken",
                        allowed,
                        Part::Type(bound.edge)
                    ))
                    .telling_peers(sentence!("a cardinality would be broken")));
            }
        }
        Ok(())
    }

    /// The graph as it is to be kept: without dead elements and loose references, and with every id
    /// findable.
    pub(crate) fn final_graph(&mut self, difference: &Difference) -> Graph {
        // Errands that ride on the prepare still name dead elements and loose references by their
        // slots.
        let for_errands = (!self.outbox.steps.is_empty()).then(|| {
            self.graph.fold();
            self.graph.clone()
        });
        for slot in self.dead.drain(..).chain(self.loose.drain(..)) {
            if self.graph.is_dead(slot) || self.graph.is_loose(slot) {
                self.graph.free(slot);
            }
        }
        self.graph.set_private(false);
        self.graph.publish_all(&difference.created);
        self.graph.fold();
        let workspace = for_errands.unwrap_or_else(|| self.graph.clone());
        std::mem::replace(&mut self.graph, workspace)
    }
}
