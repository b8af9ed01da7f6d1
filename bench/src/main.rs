//! Benchmarks of pleach.
//!
//! Each workload checks its results, and measures what it compares in the same run, so that its
//! ratios mean something on any machine. `docs/performance.md` has the figures and their methods.

mod calls;
mod cluster;
mod contention;
mod counting;
mod large_tables;
mod measure;
mod plans;
mod postgres;
mod programs;
mod railway;
mod relay;
mod rewriting;
mod sheet;
mod standby;
mod storage;
mod trade;
mod trial;

use std::path::{Path, PathBuf};

use clap::{Parser, ValueEnum};

/// The allocator of the `pleach` binary.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Workload {
    /// Sierpinski, mutex and the busy beaver, beside hand-written Rust
    Rewriting,
    /// Three queries of LSQB, beside DuckDB and Ladybug
    Counting,
    /// The Train Benchmark's checks and repairs, beside SQLite
    Railway,
    /// CSV files to disk, beside DuckDB
    Import,
    /// Time and memory at ten times the size
    Scaling,
    /// Short calls over HTTP, and beside long ones
    Calls,
    /// Two applications 10 ms apart, beside two PostgreSQL servers
    Trade,
    /// Local writes beside clients that fight over one item
    Contention,
    /// A wish list and a purchase against existing tables, beside hand-written SQL
    Tables,
    /// Twenty million rows, from a process of 512 MiB
    LargeTables,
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
    /// The takeover by a standby, with the data in PostgreSQL
    Standby,
}

/// Benchmarks of pleach. Build with `--release`.
#[derive(Parser)]
struct Arguments {
    /// The workloads to run [default: all]
    workloads: Vec<Workload>,
    /// Where `latency` writes its plot, as SVG
    #[arg(long)]
    plot: Option<PathBuf>,
    /// Runs one measurement, as the workloads do in a process of its own
    #[arg(long, requires = "size")]
    trial: Option<trial::Trial>,
    /// Its size
    #[arg(long, requires = "trial")]
    size: Option<i64>,
}

#[tokio::main]
async fn main() -> Result {
    let arguments = Arguments::parse();
    if let (Some(trial), Some(size)) = (arguments.trial, arguments.size) {
        return trial.run(size).await;
    }
    for &workload in Workload::value_variants() {
        if arguments.workloads.is_empty() || arguments.workloads.contains(&workload) {
            run(workload, arguments.plot.as_deref()).await?;
            println!();
        }
    }
    Ok(())
}

async fn run(workload: Workload, plot: Option<&Path>) -> Result {
    match workload {
        Workload::Rewriting => rewriting::run(),
        Workload::Counting => counting::run().await,
        Workload::Railway => railway::run().await,
        Workload::Import => railway::import(),
        Workload::Scaling => trial::scaling(),
        Workload::Calls => calls::run().await,
        Workload::Trade => trade::run().await,
        Workload::Contention => contention::run().await,
        Workload::Tables => trade::tables::run().await,
        Workload::LargeTables => large_tables::run(),
        Workload::Latency => trade::plot::run(plot).await,
        Workload::Plans => plans::quality::run().await,
        Workload::Overhead => plans::overhead::run().await,
        Workload::Updates => storage::updates().await,
        Workload::Restart => storage::restart().await,
        Workload::Standby => standby::run(),
    }
}
