//! The share of rows that pass a condition.
//!
//! A condition on an attribute and a known value is tried on a sample of that attribute. The parts
//! of a compound condition are taken to be independent. All else is a guess.

use std::sync::Arc;

use pleach_schema::HomeId;

use super::{Estimator, FEW_ROWS, ITEMS_IN_LIST};
use crate::compile::core_form::reads_key;
use crate::datum::{Comparison, Datum, Function};
use crate::ir::{Expr, Node, Read};
use crate::store::Values;

const SAMPLED_VALUES: u32 = 256;
/// The items of a longer list are not looked up in the sample one by one.
const SHORT_LIST: usize = 8;

// The shares that are guessed where no sample helps.
const ANY_CONDITION: f64 = 0.5;
const NULL: f64 = 0.1;
const NOT_NULL: f64 = 0.9;
const FUNCTION: f64 = 0.1;
const RANGE: f64 = 0.35;
/// The different values that an expression is guessed to have.
const DISTINCT_VALUES: f64 = 10.0;

// The least shares, since a sample can miss what is rare.
const LEAST: f64 = 1e-9;
const LEAST_NEGATED: f64 = 0.01;
const LEAST_NULL: f64 = 0.002;
const LEAST_UNEQUAL: f64 = 0.5;

impl Estimator<'_> {
    pub(crate) fn selectivity(&mut self, condition: &Expr) -> f64 {
        let share = self.raw_selectivity(condition);
        if share.is_nan() {
            ANY_CONDITION
        } else {
            share.clamp(LEAST, 1.0)
        }
    }

    fn raw_selectivity(&mut self, condition: &Expr) -> f64 {
        let args = &condition.args;
        match &condition.node {
            Node::And => args.iter().map(|part| self.selectivity(part)).product(),
            Node::Or => {
                let fail_all: f64 = args
                    .iter()
                    .map(|part| 1.0 - self.selectivity(part))
                    .product();
                1.0 - fail_all
            }
            Node::Call(Function::Not, _) => (1.0 - self.selectivity(&args[0])).max(LEAST_NEGATED),
            Node::IsLive => 1.0,
            Node::Read(Read::HasType(wanted)) if let Some(types) = args[0].ty.elements() => {
                (self.count(&types.intersection(wanted)) + 1.0) / (self.count(types) + 1.0)
            }
            Node::Read(_) => match self.values(condition) {
                Some(values) => values.compared(Comparison::Equal, &Datum::Bool(true)),
                None => ANY_CONDITION,
            },
            Node::Compare(comparison) => self.comparison(*comparison, &args[0], &args[1]),
            Node::Call(Function::IsNull, _) => match self.values(&args[0]) {
                Some(values) => (1.0 - values.present).max(LEAST_NULL),
                None => NULL,
            },
            Node::Call(Function::IsNotNull, _) => {
                self.values(&args[0]).map_or(NOT_NULL, |it| it.present)
            }
            Node::Call(function, _) => self.function(*function, args),
            _ => ANY_CONDITION,
        }
    }

    fn comparison(&mut self, comparison: Comparison, left: &Expr, right: &Expr) -> f64 {
        if let Some(share) = self.attribute_against(left, comparison, right) {
            return share;
        }
        if let Some(share) = self.attribute_against(right, comparison.mirrored(), left) {
            return share;
        }
        let distinct = [left, right]
            .into_iter()
            .filter_map(|side| self.distinct(side));
        let equal = 1.0 / distinct.reduce(f64::max).unwrap_or(DISTINCT_VALUES);
        match comparison {
            Comparison::Equal => equal,
            Comparison::Unequal => (1.0 - equal).max(LEAST_UNEQUAL),
            _ => RANGE,
        }
    }

    /// The share for `subject comparison value`, if the subject is a key or can be sampled.
    fn attribute_against(
        &mut self,
        subject: &Expr,
        comparison: Comparison,
        value: &Expr,
    ) -> Option<f64> {
        if comparison == Comparison::Equal && reads_key(subject, self.view) {
            return Some(1.0 / self.owners_of(subject));
        }
        let values = self.values(subject)?;
        let floor = FEW_ROWS / self.owners_of(subject);
        self.by_value(value, floor, move |value, _| {
            values.compared(comparison, value)
        })
    }

    /// The share for a function of an attribute and a value, such as `IN` or `STARTS WITH`.
    fn function(&mut self, function: Function, args: &[Expr]) -> f64 {
        // Only a function of two arguments can be tried on the sample of the first.
        let values = args.first().and_then(|subject| self.values(subject));
        let Some(values) = values else {
            return ANY_CONDITION;
        };
        let [subject, operand] = args else {
            return ANY_CONDITION;
        };
        let floor = FEW_ROWS / self.owners_of(subject);
        let guess = match function {
            Function::In => ITEMS_IN_LIST / values.distinct,
            _ => FUNCTION,
        };
        let share = self.by_value(operand, floor, move |operand, _| {
            share_passing(&values, function, operand)
        });
        share.unwrap_or(guess)
    }

    /// The elements whose attribute is read.
    fn owners_of(&mut self, read: &Expr) -> f64 {
        self.distinct(&read.args[0]).unwrap_or(1.0)
    }

    /// The different values that an expression may have.
    pub(crate) fn distinct(&mut self, value: &Expr) -> Option<f64> {
        match value.ty.elements() {
            Some(types) => Some(self.count(types).max(1.0)),
            None => Some(self.values(value)?.distinct),
        }
    }

    /// The values of the attribute that an expression reads. Of several homes and remote types, the
    /// largest stands for all.
    fn values(&mut self, read: &Expr) -> Option<Arc<Values>> {
        let Node::Read(Read::Attribute(name, owners)) = &read.node else {
            return None;
        };
        let types = read.args[0].ty.elements()?.intersection(owners);
        let own = self.view.at_home(&types, HomeId::LOCAL);
        let profiles = types.iter().filter_map(|id| self.profile(id));
        let values = match profiles.max_by(|a, b| a.count.total_cmp(&b.count)) {
            Some(largest) if largest.count > self.stored(&own) => {
                largest.attributes.get(&**name)?.clone()
            }
            _ => {
                let graph = self.graph;
                let known = self
                    .samples
                    .values
                    .entry((graph.layout.kinds_of(&own), name.clone()));
                let sample =
                    |(kinds, _): &(Vec<_>, _)| graph.values(kinds, name, SAMPLED_VALUES).into();
                known.or_insert_with_key(sample).clone()
            }
        };
        if values.quantiles.is_empty() {
            return None;
        }
        Some(values)
    }
}

fn share_passing(values: &Values, function: Function, operand: &Datum) -> f64 {
    match (function, operand) {
        (Function::In, Datum::List(items)) if items.len() > SHORT_LIST => {
            items.len() as f64 / values.distinct
        }
        (Function::In, Datum::List(items)) => items
            .iter()
            .map(|item| values.compared(Comparison::Equal, item))
            .sum(),
        (Function::Matches, _) => FUNCTION,
        _ => values.share(|value| {
            let result = function.apply(&[value.clone(), operand.clone()]);
            matches!(result, Ok(Datum::Bool(true)))
        }),
    }
}
