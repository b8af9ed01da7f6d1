//! The Train Benchmark.

pub mod model;
