//! Benchmarks of pleach. Each checks its results, and compares figures from one run.

mod measure;
mod relay;
mod sierpinski;
mod storage;
mod trade;

use clap::{Parser, ValueEnum};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Workload {
    /// Rewriting in memory, beside hand-written Rust
    Sierpinski,
    /// Durable purchases over two applications, 10 ms each way
    Purchases,
    /// Memory and disk over a million update transactions
    Updates,
    /// The restart of a graph of ten million elements
    Restart,
}

/// Benchmarks of pleach. Build with `--release`.
#[derive(Parser)]
struct Arguments {
    /// The workloads to run [default: all]
    workloads: Vec<Workload>,
}

#[tokio::main]
async fn main() -> Result {
    let wanted = Arguments::parse().workloads;
    for workload in Workload::value_variants().iter().filter(|it| wanted.is_empty() || wanted.contains(it)) {
        match workload {
            Workload::Sierpinski => sierpinski::run().await?,
            Workload::Purchases => trade::purchases().await?,
            Workload::Updates => storage::updates().await?,
            Workload::Restart => storage::restart().await?,
        }
        println!();
    }
    Ok(())
}
