//! Benchmarks of pleach. Each checks its results, and compares figures from one run.

mod cluster;
mod measure;
mod plans;
mod postgres;
mod railway;
mod relay;
mod sheet;
mod sierpinski;
mod storage;
mod trade;

use clap::{Parser, ValueEnum};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Workload {
    /// Rewriting in memory, beside hand-written Rust
    Sierpinski,
    /// Two applications 10 ms apart, beside two PostgreSQL servers
    Trade,
    /// The latency of each strategy against the round-trip time
    Latency,
    /// The plans of `auto` beside all others that can be found
    Plans,
    /// The time that planning takes, and the memory of a result that streams
    Overhead,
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
    /// Where `latency` writes its plot, as SVG
    #[arg(long)]
    plot: Option<std::path::PathBuf>,
}

#[tokio::main]
async fn main() -> Result {
    let Arguments { workloads: wanted, plot } = Arguments::parse();
    for workload in Workload::value_variants().iter().filter(|it| wanted.is_empty() || wanted.contains(it)) {
        match workload {
            Workload::Sierpinski => sierpinski::run().await?,
            Workload::Trade => trade::run().await?,
            Workload::Latency => trade::plot::run(plot.as_deref()).await?,
            Workload::Plans => plans::quality().await?,
            Workload::Overhead => plans::overhead().await?,
            Workload::Updates => storage::updates().await?,
            Workload::Restart => storage::restart().await?,
        }
        println!();
    }
    Ok(())
}
