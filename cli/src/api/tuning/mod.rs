//! Measures what steps and links cost, and shows what those costs would do to the plans.
//!
//! The planner counts in local to-one steps, and takes a remote block to cost
//! `offset + rows × row cost`. [`measure`] finds both numbers for each link. [`plans`] compares the
//! plans that come of different costs.

mod measure;
mod plans;

use std::cmp::Ordering;

use pleach_node::{Application, Request};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::failure::Result;
use plans::PlanSummary;
pub use plans::{OffsetRange, sweep};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Tuning {
    /// The nanoseconds of a local to-one step.
    pub step_ns: f64,
    #[schema(inline)]
    pub links: Vec<LinkCosts>,
    #[schema(inline)]
    pub changes: Vec<PlanChange>,
    #[schema(inline)]
    pub sweeps: Vec<RoutineSweep>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct LinkCosts {
    pub peer: String,
    pub round_trip_ms: f64,
    pub row_ns: i64,
    /// The cost of a round trip, in local steps.
    pub offset: i64,
    /// The cost of a row that travels, in local steps.
    pub row_cost: i64,
}

/// A routine whose plan would change with the measured costs.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct PlanChange {
    pub routine: String,
    pub before: String,
    pub after: String,
    pub why: String,
}

/// A routine whose plan depends on the offset of a peer.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct RoutineSweep {
    pub routine: String,
    pub peer: String,
    #[schema(inline)]
    pub sweep: Vec<OffsetRange>,
}

pub async fn tune(application: &Application) -> Result<Tuning> {
    let step_ns = measure::step_nanos().await?;
    let mut tuning = Tuning {
        step_ns: (step_ns * 10.0).round() / 10.0,
        links: Vec::new(),
        changes: Vec::new(),
        sweeps: Vec::new(),
    };
    for peer in application.status().peers {
        tuning
            .links
            .push(measure::link(application, peer.name, step_ns).await?);
    }
    let routines: Vec<String> = application
        .specification()
        .routines()
        .map(String::from)
        .collect();
    for routine in &routines {
        tuning.compare_plans(application, routine).await?;
    }
    Ok(tuning)
}

impl Tuning {
    /// Adds what the measured costs mean for one routine.
    async fn compare_plans(&mut self, application: &Application, routine: &str) -> Result<()> {
        let mut tuned = Request::call(routine);
        for link in &self.links {
            tuned = tuned
                .offset(&link.peer, link.offset as f64)
                .row_cost(&link.peer, link.row_cost as f64);
        }
        // A pattern may need arguments to have a plan.
        let Ok(before) = PlanSummary::of(application, Request::call(routine)).await else {
            return Ok(());
        };
        let Ok(after) = PlanSummary::of(application, tuned.clone()).await else {
            return Ok(());
        };

        if before.steps != after.steps {
            self.changes.push(PlanChange {
                routine: routine.to_owned(),
                before: before.line.clone(),
                after: after.line.clone(),
                why: reason_for_change(&before, &after).to_owned(),
            });
        }
        if after.blocks == 0 {
            return Ok(());
        }
        for link in &self.links {
            let ranges = sweep(application, &tuned, &link.peer).await?;
            if ranges.len() > 1 {
                self.sweeps.push(RoutineSweep {
                    routine: routine.to_owned(),
                    peer: link.peer.clone(),
                    sweep: ranges,
                });
            }
        }
        Ok(())
    }
}

fn reason_for_change(before: &PlanSummary, after: &PlanSummary) -> &'static str {
    match after.blocks.cmp(&before.blocks) {
        Ordering::Less => {
            "a round trip is dearer than was assumed, so saving one is worth more rows and work"
        }
        Ordering::Greater => {
            "a round trip is cheaper than was assumed, so another one is worth the rows and work \
             that it saves"
        }
        Ordering::Equal if after.rows < before.rows => {
            "a row is dearer than was assumed, so fewer travel"
        }
        Ordering::Equal => "a row is cheaper than was assumed, so more may travel to save work",
    }
}
