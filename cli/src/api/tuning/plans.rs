//! Tells plans apart, and finds the offsets of a peer at which one gives way to another.

use pleach_node::{Application, Request};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use utoipa::ToSchema;

use crate::api::json::{from_value, items};
use crate::failure::Result;
use crate::words::counted;

/// Several seconds, in steps. No link is slower.
const HIGHEST_OFFSET: u64 = 1 << 28;

/// Each offset that is tried is this many times the one before.
const GROWTH: u64 = 4;

/// An offset at which the plan flips is found to one part in this many.
const PRECISION: u64 = 100;

/// A plan, with the least offset from which it is chosen.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct OffsetRange {
    pub from_offset: u64,
    pub plan: String,
}

pub struct PlanSummary {
    /// The text of each step. Two plans are the same if these are.
    pub steps: Vec<Json>,
    /// The plan in one line, for people.
    pub line: String,
    /// The remote blocks that it waits for.
    pub blocks: usize,
    /// The rows that are expected to travel for those blocks.
    pub rows: f64,
}

impl PlanSummary {
    pub async fn of(application: &Application, request: Request) -> Result<Self> {
        let plan = from_value(&application.explain(request).await?.to_value());
        let awaited: Vec<&Json> = items(&plan["blocks"])
            .iter()
            .filter(|block| block["waits"] == true)
            .collect();
        let rows: f64 = awaited
            .iter()
            .flat_map(|block| {
                [
                    &block["estimated"]["rows_sent"],
                    &block["estimated"]["rows_received"],
                ]
            })
            .filter_map(Json::as_f64)
            .sum();

        let steps = items(&plan["steps"]);
        let mut homes: Vec<&str> = steps
            .iter()
            .filter_map(|step| step["home"].as_str())
            .collect();
        homes.dedup();
        let start = match first_operation(&plan) {
            Some(operation) => format!("{operation} first; "),
            None => String::new(),
        };
        let homes = homes.join(" → ");
        let blocks = counted(awaited.len() as u64, "block");
        Ok(Self {
            steps: steps.iter().map(|step| step["text"].clone()).collect(),
            line: format!("{start}{homes}; {blocks}, about {rows:.0} rows travel"),
            blocks: awaited.len(),
            rows,
        })
    }
}

/// The operation with which the first pattern starts. `chosen` is the rank of an operation.
fn first_operation(plan: &Json) -> Option<&str> {
    let first = items(&plan["patterns"][0]["operations"])
        .iter()
        .filter(|operation| operation["chosen"].is_number())
        .min_by_key(|operation| operation["chosen"].as_u64())?;
    first["operation"].as_str()
}

/// The plans that a request gets as the offset of a peer grows. Wherever the plans at two offsets
/// differ, bisection finds the place of the change.
pub async fn sweep(
    application: &Application,
    request: &Request,
    peer: &str,
) -> Result<Vec<OffsetRange>> {
    let plan_at =
        |offset: u64| PlanSummary::of(application, request.clone().offset(peer, offset as f64));
    let mut low = 0;
    let mut low_plan = plan_at(low).await?;
    let mut ranges = vec![OffsetRange {
        from_offset: low,
        plan: low_plan.line.clone(),
    }];
    while low < HIGHEST_OFFSET {
        let mut high = low * GROWTH + 1;
        let mut high_plan = plan_at(high).await?;
        if high_plan.steps != low_plan.steps {
            while high - low > 1 + high / PRECISION {
                let middle = low.midpoint(high);
                let middle_plan = plan_at(middle).await?;
                if middle_plan.steps == low_plan.steps {
                    low = middle;
                } else {
                    high = middle;
                    high_plan = middle_plan;
                }
            }
            ranges.push(OffsetRange {
                from_offset: high,
                plan: high_plan.line.clone(),
            });
        }
        low = high;
        low_plan = high_plan;
    }
    Ok(ranges)
}
