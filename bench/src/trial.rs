//! Measurements that run in processes of their own, so that each starts cold and has its own peak
//! of memory. The program starts itself again with `--trial` and `--size`, and reads what it
//! prints.

use std::process::Command;

use clap::ValueEnum;

use crate::measure::{REPEATS, median, output, peak_memory_mb};
use crate::{Result, counting, railway, rewriting};

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Trial {
    Sierpinski,
    SierpinskiDurable,
    SierpinskiByHand,
    Mutex,
    MutexByHand,
    Beaver,
    BeaverByHand,
    Skip,
    Hub,
    DeleteMost,
    RailwayCycle,
    RailwayImport,
    Counting,
    LargeTables,
}

/// The medians over the processes of a trial.
pub struct Usage {
    pub seconds: f64,
    pub peak_mb: f64,
}

impl Trial {
    /// Runs the trial in this process, and prints its seconds and its peak of memory.
    pub async fn run(self, size: i64) -> Result {
        let seconds = match self {
            Trial::Sierpinski => rewriting::sierpinski(size, None).await?,
            Trial::SierpinskiDurable => {
                let folder = tempfile::tempdir()?;
                rewriting::sierpinski(size, Some(folder.path())).await?
            }
            Trial::SierpinskiByHand => rewriting::sierpinski_by_hand(size)?,
            Trial::Mutex => rewriting::mutex(size).await?,
            Trial::MutexByHand => rewriting::mutex_by_hand(size)?,
            Trial::Beaver => rewriting::beaver(size).await?,
            Trial::BeaverByHand => rewriting::beaver_by_hand(size)?,
            Trial::Skip => rewriting::growth("Skip", size, size).await?,
            Trial::Hub => rewriting::growth("VisitAll", size, size).await?,
            Trial::DeleteMost => rewriting::growth("DropMost", size, size / 10).await?,
            Trial::RailwayCycle => railway::time_cycle(size as usize).await?,
            Trial::RailwayImport => railway::time_import(size as usize).await?,
            Trial::Counting => counting::generated(size).await?,
            Trial::LargeTables => crate::large_tables::trial(size).await?,
        };
        println!("{seconds} {}", peak_memory_mb());
        Ok(())
    }

    /// Runs the trial in several processes, one after another.
    pub fn isolated(self, size: i64) -> Result<Usage> {
        let name = self.to_possible_value().ok_or("a trial has no name")?;
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["--trial", name.get_name(), "--size", &size.to_string()]);
        let mut times = Vec::new();
        let mut peaks = Vec::new();
        for _ in 0..REPEATS {
            let printed = output(&mut command)?;
            let (seconds, peak_mb) = printed.split_once(' ').ok_or("a trial gave one figure")?;
            times.push(seconds.parse()?);
            peaks.push(peak_mb.trim().parse()?);
        }
        Ok(Usage {
            seconds: median(times),
            peak_mb: median(peaks),
        })
    }
}

/// The label of each row of [`scaling`], its trial, and its two sizes.
#[rustfmt::skip]
const SCALED: [(&str, Trial, i64, i64); 9] = [
    ("Sierpinski 11 and 13",               Trial::Sierpinski,    11,        13),
    ("mutex, to 1,000,000",                Trial::Mutex,         100_000,   1_000_000),
    ("busy beaver, to 10,000,000 steps",   Trial::Beaver,        1_000_000, 10_000_000),
    ("a loop skips up to 1,000,000",       Trial::Skip,          100_000,   1_000_000),
    ("a node with 1,000,000 edges",        Trial::Hub,           100_000,   1_000_000),
    ("deleting 900,000 of 1,000,000",      Trial::DeleteMost,    100_000,   1_000_000),
    ("railway cycle, to 4,000 routes",     Trial::RailwayCycle,  400,       4000),
    ("railway import, to 4,000 routes",    Trial::RailwayImport, 400,       4000),
    ("LSQB 3, 6 and 9, to 20,000 persons", Trial::Counting,      2000,      20_000),
];

/// Time and memory at two sizes. A ratio far above ten shows work that grows faster than its data.
pub fn scaling() -> Result {
    println!("Ten times the size (Sierpinski: nine times), median of {REPEATS} processes");
    println!(
        "{:<34}    small     large   ratio   small MB  large MB   ratio",
        ""
    );
    for (label, trial, small_size, large_size) in SCALED {
        let small = trial.isolated(small_size)?;
        let large = trial.isolated(large_size)?;
        println!(
            "{label:<34} {:>6.3} s {:>7.3} s {:>7.1} {:>10.0} {:>9.0} {:>7.1}",
            small.seconds,
            large.seconds,
            large.seconds / small.seconds,
            small.peak_mb,
            large.peak_mb,
            large.peak_mb / small.peak_mb
        );
    }
    Ok(())
}
