//! Asks pleach's checker whether what was generated is legal.
//!
//! The checker may refuse only for the reasons that the generator is known not to foresee. Any
//! other refusal panics, or a checker that refused too much would just thin out the tests.

use super::Generator;
use super::scope::Scope;
use crate::cluster::system;
use crate::oracle::judge::{Call, borrowed, specifications};
use crate::oracle::schema::Schema;

/// Parts of the messages with which the checker may refuse.
const EXPECTED_REFUSALS: [&str; 16] = [
    "cannot start at",
    "cannot end at",
    "can never match",
    "no such edge",
    "must start at",
    "must end at",
    "and cannot at",
    "`a` must be",
    "`b` must be",
    "only an edge can",
    "only a node can",
    "cannot become an edge",
    "stays at its home",
    "cannot read the elements of",
    "would never end",
    "has mistakes",
];

/// Whether the checker accepts one application of the schema, with these routines.
pub(super) fn is_accepted(schema: &Schema, calls: &[Call], home: usize) -> bool {
    let specifications = specifications(schema, calls);
    let (name, text) = &specifications[home];
    let Err(error) = system(&borrowed(&specifications)).check(name) else {
        return true;
    };
    let message = error.to_string();
    // Tables use nothing and grant no write, which the generator does not take into account.
    if schema.is_tables(home) || schema.has_tables && message.contains("does not grant") {
        return false;
    }
    let is_expected = EXPECTED_REFUSALS.iter().any(|it| message.contains(it));
    assert!(is_expected, "{message}\n{text}");
    false
}

impl Generator<'_> {
    /// Makes calls, each from an empty scope, until one passes the checker.
    pub(super) fn checked(&mut self, make: impl Fn(&mut Self) -> Call) -> Call {
        loop {
            self.scope = Scope::default();
            self.is_plain = false;
            let call = make(self);

            // The checker takes specifications, so a statement is shown to it as a rule.
            let mut routine = call.clone();
            if routine.signature.is_none() {
                routine = routine.declared_as("R", Vec::new());
            }
            if is_accepted(self.schema, &[routine], call.caller) {
                return call;
            }
        }
    }
}
