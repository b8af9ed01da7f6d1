//! Describes who does what: a line for each step that a user would recognize, and the text of each
//! block. What is described gets a gauge.

use std::sync::Arc;

use pleach_planner::LinkPrices;
use pleach_schema::HomeId;

use super::explanation::{Measure, PlanLine, Shipment};
use crate::compile::Compiler;
use crate::compile::estimate::{Estimator, ITEMS_IN_LIST};
use crate::compile::plan::{
    Nested, Plan, PlanBody, RemoteBlock, Role, Step, StepKind, StepPrinter, branch_title,
    part_title, parts_mut,
};
use crate::engine::instruction::Gauge;
use crate::ir::{Flow, Join, Routine, Type, Var, Variables};

/// The bytes of a message without its text and rows, and of a row without its values.
const MESSAGE_BYTES: f64 = 90.0;
const ROW_BYTES: f64 = 2.0;

pub(super) fn describe<'a>(
    compiler: Compiler<'a>,
    routine: &Routine,
    plan: &mut Plan,
    print: StepPrinter,
    estimator: &mut Estimator<'a>,
) -> Vec<PlanLine> {
    let mut describer = Describer {
        compiler,
        routine,
        variables: &plan.variables,
        print,
        estimator,
        lines: Vec::new(),
        blocks: 0,
    };
    match &mut plan.body {
        PlanBody::Line(steps) => describer.steps(steps, 0, 1.0),
        PlanBody::Program(flow) => describer.flow(flow, 0),
    }
    describer.lines
}

struct Describer<'a, 'p> {
    compiler: Compiler<'a>,
    routine: &'p Routine,
    variables: &'p Variables,
    print: StepPrinter<'p>,
    estimator: &'p mut Estimator<'a>,
    lines: Vec<PlanLine>,
    /// The number of blocks that have been described.
    blocks: usize,
}

impl Describer<'_, '_> {
    fn line_at(&mut self, home: HomeId, depth: usize, text: String) {
        self.lines.push(PlanLine {
            home: self.compiler.view.catalog.home_name(home).to_owned(),
            depth,
            text,
            measure: None,
            shipment: None,
        });
    }

    fn line(&mut self, depth: usize, text: String) {
        self.line_at(HomeId::LOCAL, depth, text);
    }

    fn flow(&mut self, flow: &mut Flow<Step>, depth: usize) {
        if let Some(text) = self.print.simple_flow(flow) {
            return self.line(depth, text);
        }
        if let Flow::Do(steps) | Flow::For(steps, _) = flow {
            self.steps(steps, depth, 1.0);
        }
        for position in 0..flow.parts().len() {
            let title = part_title(flow, position);
            let part = &mut parts_mut(flow)[position];
            match title {
                None => self.flow(part, depth),
                Some(_) if matches!(part, Flow::Sequence(parts) if parts.is_empty()) => {}
                Some(title) => {
                    self.line(depth, title.into());
                    self.flow(part, depth + 1);
                }
            }
        }
    }

    fn steps(&mut self, steps: &mut [Step], depth: usize, entered: f64) {
        let mut rows_in = entered;
        for step in steps {
            let rows_out = self
                .estimator
                .rows_after(step, rows_in, entered, self.variables);
            let first_line = self.lines.len();
            self.step(step, depth, rows_in);
            self.measure(step, first_line, rows_in, rows_out);
            rows_in = rows_out;
        }
    }

    /// If the step has lines, gives it a gauge, and gives the first of them its figures.
    fn measure(&mut self, step: &mut Step, first_line: usize, rows_in: f64, rows_out: f64) {
        let lines = &mut self.lines[first_line..];
        if lines.is_empty() {
            return;
        }
        // A local step costs about one unit a row. Blocks side by side take as long as the slowest.
        let mut cost = rows_in.max(rows_out);
        if step.branches().is_empty() {
            for shipment in lines.iter().filter_map(|line| line.shipment.as_ref()) {
                cost = cost.max(shipment.cost);
            }
        }
        let gauge: Arc<Gauge> = Arc::default();
        step.gauge = Some(Arc::clone(&gauge));
        // A step without a line of its own leaves the figures of its first inner step.
        lines[0].measure.get_or_insert(Measure {
            rows: rows_out,
            cost,
            gauge,
        });
    }

    /// This many rows reach the step.
    fn step(&mut self, step: &mut Step, depth: usize, rows: f64) {
        if is_hidden(&step.kind, depth) {
            return;
        }
        match &mut step.kind {
            StepKind::Block(block) => return self.block(block, depth, rows),
            StepKind::Nested(nested) => return self.nested(nested, depth, rows),
            kind => self.line(depth, self.print.step(kind)),
        }
        for block in step.blocks_mut() {
            self.block(block, depth + 1, rows);
        }
        for branch in step.branches_mut() {
            self.steps(branch, depth + 1, rows);
        }
    }

    fn nested(&mut self, nested: &mut Nested, depth: usize, rows: f64) {
        // That is how the element of an argument is found.
        if nested.kind == Join::Optional
            && let [branch] = &mut nested.branches[..]
            && let [only] = &branch[..]
            && let StepKind::Lookup { .. } = only.kind
        {
            return self.steps(branch, depth, rows);
        }
        for position in 0..nested.branches.len() {
            self.line(depth, branch_title(nested, position));
            self.steps(&mut nested.branches[position], depth + 1, rows);
        }
    }

    fn block(&mut self, block: &mut RemoteBlock, depth: usize, rows: f64) {
        if let Role::Require(_) = block.role {
            return;
        }
        let shipment = self.shipment(block, rows);
        block.gauge = Some(Arc::clone(&shipment.gauge));

        let mut given = String::new();
        if !shipment.parameters.is_empty() {
            given = format!(", given {}", shipment.parameters.join(", "));
        }
        let when = if !shipment.waits {
            "rides on the next message"
        } else if self.compiler.allows().batches {
            "sent once for all rows"
        } else {
            "sent for each row"
        };
        self.blocks += 1;
        let title_line = self.lines.len();
        self.line_at(
            block.home,
            depth,
            format!("remote block {}{given}, {when}:", self.blocks),
        );
        self.lines[title_line].shipment = Some(shipment);

        for text in block.shipping.text.lines() {
            let is_frame = text == "}" || text.starts_with('(');
            if !is_frame {
                self.line_at(block.home, depth + 1, text.to_owned());
            }
        }
    }

    /// The estimates for a block that so many rows reach.
    fn shipment(&mut self, block: &RemoteBlock, rows: f64) -> Shipment {
        let allows = self.compiler.allows();
        // Unlike `ship`, this does not ask whether the home may call others.
        let waits = !(allows.deferred_writes && block.is_blind_write());
        let parameters: Vec<Var> = block.parameter_vars().collect();
        let sent = if allows.batches {
            self.distinct_rows(&parameters, rows)
        } else {
            rows
        };
        let messages = if allows.batches { 1.0 } else { sent };
        let received = if waits { sent * block.fanout } else { 0.0 };

        let text = &block.shipping.text;
        let bytes = messages * (MESSAGE_BYTES + text.len() as f64)
            + sent * self.row_bytes(&parameters)
            + received * self.row_bytes(&block.results);

        // A round trip whose price is not known is shown as free.
        let link = self.compiler.statistics.link(block.home);
        let prices = LinkPrices::new(link.offset.unwrap_or(0.0), link.row_cost);
        let round_trips = if waits {
            prices.round_trips(messages)
        } else {
            0.0
        };
        let cost = round_trips + sent * block.work + prices.transfer(sent + received);

        let names = |vars: &[Var]| vars.iter().map(|&var| self.print.core.var(var)).collect();
        Shipment {
            parameters: names(&parameters),
            results: names(&block.results),
            waits,
            text: text.to_string(),
            for_tables: block.shipping.for_tables.clone(),
            sent,
            received,
            bytes,
            cost,
            gauge: Arc::default(),
        }
    }

    /// The different parameter rows among so many.
    fn distinct_rows(&mut self, parameters: &[Var], rows: f64) -> f64 {
        let mut combinations = 1.0;
        for &var in parameters {
            let is_constant = self.routine.parameters.iter().any(|it| it.var == var);
            if !is_constant {
                combinations *= self
                    .estimator
                    .distinct(&self.variables.read(var))
                    .unwrap_or(rows);
            }
        }
        rows.min(combinations)
    }

    fn row_bytes(&self, columns: &[Var]) -> f64 {
        let values = columns
            .iter()
            .map(|&var| value_bytes(&self.variables[var].ty));
        ROW_BYTES + values.sum::<f64>()
    }
}

/// Steps that stand for nothing which a user has written.
fn is_hidden(kind: &StepKind, depth: usize) -> bool {
    match kind {
        StepKind::Frontier { .. }
        | StepKind::Extend { .. }
        | StepKind::Applied { .. }
        | StepKind::Announce
        | StepKind::Barrier
        | StepKind::Input { .. }
        | StepKind::Require { .. } => true,
        StepKind::Cut => depth == 0,
        StepKind::Yield(values) => values.is_empty(),
        _ => false,
    }
}

/// Roughly the bytes of a value on the wire.
fn value_bytes(ty: &Type) -> f64 {
    match ty {
        Type::Bool => 2.0,
        Type::Int => 4.0,
        Type::String | Type::Enum(_) => 16.0,
        Type::List(item) => ITEMS_IN_LIST * value_bytes(item),
        Type::Map(_) => 60.0,
        _ => 11.0,
    }
}
