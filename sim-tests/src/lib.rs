//! Whole pleach clusters on a simulated network, clock and disk, and a naive interpreter to judge
//! them by.
//!
//! | Module | Job |
//! |---|---|
//! | [`cluster`] | runs real applications on a simulated [`network`] and [`disk`] |
//! | [`trade`] | sets up the starter project on a cluster |
//! | [`script`] | plays golden scripts |
//! | [`oracle`] | generates calls, and says what they may answer |
//! | [`faults`] | breaks a cluster at random, and replays its commits on the oracle |
//! | [`standbys`] | makes processes take an application's storage from each other |
//!
//! A seed fixes a whole run. So a change in the order or the type of a random draw changes the run
//! that every seed stands for.
#![allow(missing_docs, reason = "this crate only serves its own tests")]

pub mod cluster;
pub mod disk;
pub mod faults;
pub mod network;
pub mod oracle;
pub mod script;
mod seeds;
mod simulator;
pub mod standbys;
mod trace;
pub mod trade;

use std::io::{self, Write};

pub use seeds::each_seed;

/// Runs the README's Rust example.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

/// Prints a line even if the test passes. The test harness would capture `eprintln!`.
pub fn report(line: &str) {
    io::stderr()
        .write_all(format!("{line}\n").as_bytes())
        .unwrap();
}
