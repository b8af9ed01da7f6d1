//! The check that covers a condition.
//!
//! A condition that reads at several homes is taken apart. Each read becomes an operation of its
//! own, which the planner can put into a block, and what remains can be tested anywhere.

use pleach_schema::HomeId;

use super::{Action, Correlation, Orderer};
use crate::compile::core_form::{is_nested, is_random, reads_key};
use crate::compile::estimate::work;
use crate::datum::{Comparison, Function};
use crate::ir::{Expr, Node, Read, Site};
use crate::limits;

/// Two bounds whose shares overlap by less than this are taken to be unrelated.
const LEAST_OVERLAP: f64 = -0.01;
/// The least share of rows that lie between two bounds.
const LEAST_BETWEEN: f64 = 1e-3;

/// A condition whose check has been listed.
#[derive(Clone, Copy)]
pub(super) struct Checked {
    pub(super) constraint: usize,
    /// The share of rows that pass it.
    pub(super) share: f64,
}

/// A condition that bounds an attribute on one side.
pub(super) struct Range {
    subject: Expr,
    is_lower: bool,
    checked: Checked,
}

impl Orderer<'_, '_> {
    /// Tells the estimator if the condition gives an element's key one value in all rows.
    pub(super) fn note_key(&mut self, condition: &Expr) {
        let (Node::Compare(Comparison::Equal), [left, right]) =
            (&condition.node, &condition.args[..])
        else {
            return;
        };
        for (subject, value) in [(left, right), (right, left)] {
            if let Node::Read(Read::Attribute(name, _)) = &subject.node
                && let Some(var) = subject.args[0].as_var()
                && reads_key(subject, self.compiler.view)
                && value
                    .needs()
                    .into_iter()
                    .all(|var| self.scope.is_constant(var))
            {
                self.estimator.note_key(var, name.clone(), value.clone());
            }
        }
    }

    /// Lists the check of a condition, and then the searches that could cover it instead.
    pub(super) fn condition(&mut self, written: &Expr) {
        let mut site = self.sites().of(written);
        let mut tested = written.clone();
        if site == Site::Several && !is_nested(written) && has_few_reads(written) {
            tested = self.with_reads_apart(tested);
            site = self.sites().of(&tested);
        }
        if site == Site::Anywhere && !self.can_send_anywhere(&tested) {
            site = Site::At(HomeId::LOCAL);
        }

        let mut needs = tested.needs();
        // A random condition is drawn once for each match.
        if is_random(written) {
            needs.extend(self.pattern.elements.iter().map(|element| element.var));
        }
        let work = match written.node {
            Node::Holds(_) => work::NAMED_PATTERN,
            _ if is_nested(written) => work::NESTED,
            _ => work::TEST,
        };
        let share = self.estimator.selectivity(written);
        let constraint = self.check(Action::Test(tested.clone()), site, needs, share, work);
        self.searches_by(written, &tested, site, Checked { constraint, share });
    }

    /// A search takes its subject from the condition as it is `written`, and its value from the
    /// condition as it is `tested`, in which other operations have made the reads.
    fn searches_by(&mut self, written: &Expr, tested: &Expr, site: Site, checked: Checked) {
        if let Node::Compare(Comparison::Equal) = written.node {
            self.equation(&written.args[0], &written.args[1], checked);
            self.equation(&written.args[1], &written.args[0], checked);
        }
        match written.node {
            Node::Holds(_) => self.derivations(written, site, checked),
            _ if is_random(written) || is_nested(written) => {}
            Node::Compare(Comparison::Unequal) => {}
            Node::Compare(comparison) => {
                self.comparison(&written.args[0], comparison, &tested.args[1], checked);
                self.comparison(
                    &written.args[1],
                    comparison.mirrored(),
                    &tested.args[0],
                    checked,
                );
            }
            Node::Call(Function::StartsWith, _) => {
                self.note_indexed(&written.args[0], None, &tested.args[1], checked)
            }
            Node::Call(Function::In, _) => {
                self.lookup_each(&written.args[0], &tested.args[1], checked)
            }
            _ => {}
        }
    }

    fn comparison(
        &mut self,
        subject: &Expr,
        comparison: Comparison,
        value: &Expr,
        checked: Checked,
    ) {
        self.note_indexed(subject, Some(comparison), value, checked);
        if comparison == Comparison::Equal {
            self.lookup(subject, value, checked);
            self.probe(subject, value, checked);
        } else if let Node::Read(_) = subject.node {
            self.note_range(subject, comparison, checked);
        }
    }

    /// Two bounds on one attribute leave what lies between them, which is less than the product of
    /// their shares.
    fn note_range(&mut self, subject: &Expr, comparison: Comparison, checked: Checked) {
        let is_lower = matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual);
        let listing = &mut self.listing;
        let is_opposite = |it: &&Range| it.is_lower != is_lower && it.subject.is_same(subject);
        if let Some(opposite) = listing.ranges.iter().find(is_opposite) {
            let other = opposite.checked;
            let between = other.share + checked.share - 1.0;
            if between > LEAST_OVERLAP {
                listing.correlations.push(Correlation {
                    constraints: [other.constraint, checked.constraint],
                    factor: between.max(LEAST_BETWEEN) / (other.share * checked.share),
                });
            }
        }
        listing.ranges.push(Range {
            subject: subject.clone(),
            is_lower,
            checked,
        });
    }

    /// The planner may put a condition that reads no graph into a block for any home.
    fn can_send_anywhere(&self, condition: &Expr) -> bool {
        let home_count = self.compiler.view.catalog.homes().len();
        let mut peers = (1..home_count).map(HomeId::from_index);
        !is_nested(condition) && peers.all(|home| self.sites().can_send(condition, home))
    }

    /// Gives each read a variable and an operation of its own.
    fn with_reads_apart(&mut self, mut expr: Expr) -> Expr {
        let reads_variable = matches!(expr.node, Node::Read(_)) && expr.args[0].as_var().is_some();
        if reads_variable && let site @ Site::At(_) = self.sites().of(&expr) {
            let var = self.variables.add_unnamed(expr.ty.clone());
            let needs = expr.needs();
            self.check(Action::Compute(var, expr), site, needs, 1.0, work::READ);
            return self.variables.read(var);
        }
        expr.args = expr
            .args
            .into_iter()
            .map(|arg| self.with_reads_apart(arg))
            .collect();
        expr
    }
}

/// Whether its reads can be planned one by one. Planning takes quadratic time, so more are fetched
/// when it is tested.
fn has_few_reads(condition: &Expr) -> bool {
    let mut reads = 0;
    condition.visit(&mut |part| reads += usize::from(matches!(part.node, Node::Read(_))));
    reads <= limits::PLANNED_CONDITIONS
}
