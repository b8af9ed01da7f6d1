//! What expressions can ask for besides the graph.
//!
//! The time and the seed are given from outside, so the same ones give the same results.

use std::sync::Arc;

use pleach_schema::DateTime;

use crate::datum::{Implementation, mix};

const RANDOM_SALT: u64 = 0x5eed;

pub(crate) struct Environment {
    pub(crate) now: Option<DateTime>,
    /// What has been registered for each `function`, if there are any.
    pub(crate) functions: Option<Arc<[Option<Implementation>]>>,
    /// The seed, plus the numbers drawn so far. Setting it back repeats them.
    pub(super) random_state: u64,
}

impl Environment {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            now: None,
            functions: None,
            random_state: seed,
        }
    }

    pub(crate) fn implementation(&self, function: usize) -> Option<&Implementation> {
        self.functions.as_ref()?[function].as_ref()
    }

    /// A number from 0 up to, and without, 1.
    pub(crate) fn random(&mut self) -> f64 {
        self.random_state = self.random_state.wrapping_add(1);
        let bits = mix(RANDOM_SALT, self.random_state) >> (u64::BITS - f64::MANTISSA_DIGITS);
        bits as f64 / (1u64 << f64::MANTISSA_DIGITS) as f64
    }
}
