//! Describes what the planner was asked about a pattern, and what it chose.

use pleach_planner::{self as planner, Stage};
use pleach_schema::{Catalog, HomeId, Value};

use super::explanation::{Choice, Operation, Search};
use crate::compile::place::{Action, Order};
use crate::compile::plan::StepPrinter;
use crate::datum::record;
use crate::ir::{Element, Pattern, Site, Var};

pub(super) fn describe(order: &Order, print: StepPrinter, catalog: &Catalog) -> Search {
    let mut elements = Vec::new();
    for element in &order.pattern.elements {
        elements.push(describe_element(element, order, print, catalog));
    }
    for region in &order.pattern.regions {
        let [from, to] = region.ends.map(|end| Value::from(print.core.var(end)));
        elements.push(record([
            ("name", Value::Null),
            ("type", "repeated".into()),
            ("from", from),
            ("to", to),
        ]));
    }

    let home_of = |stage: &Stage| match stage.site() {
        planner::Site::Remote(home) => catalog.home_name(HomeId::from_index(home)).to_owned(),
        _ => catalog.home_name(HomeId::LOCAL).to_owned(),
    };
    Search {
        operations: operations(order, print, catalog),
        elements,
        stage_homes: order.plan.stages().iter().map(home_of).collect(),
    }
}

/// The rows of the cost table.
fn operations(order: &Order, print: StepPrinter, catalog: &Catalog) -> Vec<Operation> {
    let choices = choices(order);
    let mut operations = Vec::new();
    for (number, candidate) in order.candidates.iter().enumerate() {
        let chosen = choices[number];
        // Every element could be scanned for, and every edge could be started from.
        let is_obvious = matches!(
            candidate.action,
            Action::Scan(_) | Action::Starts { .. } | Action::Ends { .. }
        );
        if is_obvious && chosen.is_none() {
            continue;
        }
        let home = match candidate.site {
            Site::At(home) => catalog.home_name(home),
            Site::Anywhere => "anywhere",
            Site::Several => "several",
        };
        operations.push(Operation {
            text: action_text(&candidate.action, &order.pattern, print),
            home: home.to_owned(),
            cost: order.plan.cost(number),
            chosen,
        });
    }
    operations
}

/// For each candidate, where it stands in the search tree.
fn choices(order: &Order) -> Vec<Option<Choice>> {
    let plan = &order.plan;
    let below = |parent, depth| {
        plan.children(parent)
            .into_iter()
            .rev()
            .map(move |child| (child, depth))
    };
    let mut choices = vec![None; order.candidates.len()];
    let mut stack: Vec<(usize, usize)> = below(None, 0).collect();
    let mut place = 0;
    while let Some((number, depth)) = stack.pop() {
        choices[number] = plan.rank(number).map(|rank| Choice {
            turn: rank + 1,
            place,
            depth,
        });
        place += 1;
        stack.extend(below(Some(number), depth + 1));
    }
    choices
}

fn action_text(action: &Action, pattern: &Pattern, print: StepPrinter) -> String {
    let core = print.core;
    let types = |var: Var| &pattern.element(var).types;
    match action {
        Action::Scan(var) | Action::Starts { var, .. } => print.scan(*var, types(*var)),
        Action::Lookup {
            var, key, value, ..
        } => print.lookup(*var, types(*var), key, value),
        Action::Seek { var, attribute, .. } => print.seek(*var, types(*var), attribute),
        Action::Probe {
            var,
            subject,
            value,
        } => print.probe(*var, types(*var), subject, value),
        Action::Expand { link, from } => print.expand(link, types(link.edge), *from),
        Action::Between(link) => print.between(link, types(link.edge)),
        Action::Ends { link, .. } => print.ends(link, types(link.edge)),
        Action::Bind(var, value) | Action::Compute(var, value) => {
            format!("read {} = {}", core.var(*var), core.expr(value))
        }
        Action::Repeat {
            region,
            from,
            binds_end,
        } => {
            let ends = pattern.regions[*region].ends;
            let start = core.var(ends[*from]);
            let end = core.var(ends[1 - from]);
            let purpose = if *binds_end { "to find" } else { "to check" };
            format!("repeat from ({start}) {purpose} ({end})")
        }
        Action::Derive { call, binds } => {
            format!("find {} by {}", core.vars(binds), core.expr(call))
        }
        Action::TestType { var, .. } => format!("check {}", print.element(*var, types(*var))),
        Action::Test(condition) => format!("check {}", core.expr(condition)),
    }
}

/// A node or an edge, with the stages that need or bind it.
fn describe_element(
    element: &Element,
    order: &Order,
    print: StepPrinter,
    catalog: &Catalog,
) -> Value {
    let touches = |&number: &usize| {
        let candidate = &order.candidates[number];
        candidate.needs.contains(&element.var) || candidate.binds.contains(&element.var)
    };
    let mut stages = Vec::new();
    for (position, stage) in order.plan.stages().iter().enumerate() {
        if stage.operations().iter().any(touches) {
            stages.push(position as i64);
        }
    }
    let homes = catalog.homes_of(&element.types).into_iter();
    let homes: Vec<String> = homes
        .map(|home| catalog.home_name(home).to_owned())
        .collect();

    let name = |var: Var| Value::from(print.core.var(var));
    let mut fields = vec![
        ("name", name(element.var)),
        ("type", print.core.label(&element.types).into()),
        ("homes", homes.into()),
        ("stages", stages.into()),
    ];
    if let Some(link) = order
        .pattern
        .links
        .iter()
        .find(|link| link.edge == element.var)
    {
        let [from, to] = link.ends;
        fields.extend([("from", name(from)), ("to", name(to))]);
    }
    record(fields)
}
