//! Measurements that run in processes of their own, so that each starts cold and has its own peak
//! of memory.

use std::process::Command;

use clap::ValueEnum;

use crate::measure::{REPEATS, median, memory_mb, output};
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
}

impl Trial {
    /// Prints its seconds and its peak of memory.
    pub async fn run(self, size: i64) -> Result {
        let seconds = match self {
            Trial::Sierpinski => rewriting::sierpinski(size, false).await?,
            Trial::SierpinskiDurable => rewriting::sierpinski(size, true).await?,
            Trial::Mutex => rewriting::mutex(size).await?,
            Trial::Beaver => rewriting::beaver(size).await?,
            Trial::SierpinskiByHand | Trial::MutexByHand | Trial::BeaverByHand => {
                rewriting::by_hand(self, size)?
            }
            Trial::Skip => rewriting::growth("Skip", size, size).await?,
            Trial::Hub => rewriting::growth("VisitAll", size, size).await?,
            Trial::DeleteMost => rewriting::growth("DropMost", size, size / 10).await?,
            Trial::RailwayCycle => railway::cycle(&railway::load(size).await?.0)
                .await?
                .iter()
                .map(|it| it.0)
                .sum(),
            Trial::RailwayImport => railway::load(size).await?.1,
            Trial::Counting => counting::generated(size).await?,
        };
        println!("{seconds} {}", memory_mb("VmHWM"));
        Ok(())
    }

    /// The medians of the seconds, and of the peak in MB.
    pub fn isolated(self, size: i64) -> Result<[f64; 2]> {
        let name = self.to_possible_value().ok_or("a trial has no name")?;
        let mut samples = [Vec::new(), Vec::new()];
        for _ in 0..REPEATS {
            let printed = output(Command::new(std::env::current_exe()?).args([
                "--trial",
                name.get_name(),
                "--size",
                &size.to_string(),
            ]))?;
            for (samples, figure) in samples.iter_mut().zip(printed.split_whitespace()) {
                samples.push(figure.parse()?);
            }
        }
        Ok(samples.map(median))
    }
}

pub fn scaling() -> Result {
    println!("Ten times the size (Sierpinski: nine times), median of {REPEATS} processes");
    println!(
        "{:<34}    small     large   ratio   small MB  large MB   ratio",
        ""
    );
    for (name, trial, [small, large]) in [
        ("Sierpinski 11 and 13", Trial::Sierpinski, [11, 13]),
        ("mutex, to 1,000,000", Trial::Mutex, [100_000, 1_000_000]),
        (
            "busy beaver, to 10,000,000 steps",
            Trial::Beaver,
            [1_000_000, 10_000_000],
        ),
        (
            "a loop skips up to 1,000,000",
            Trial::Skip,
            [100_000, 1_000_000],
        ),
        (
            "a node with 1,000,000 edges",
            Trial::Hub,
            [100_000, 1_000_000],
        ),
        (
            "deleting 900,000 of 1,000,000",
            Trial::DeleteMost,
            [100_000, 1_000_000],
        ),
        (
            "railway cycle, to 4,000 routes",
            Trial::RailwayCycle,
            [400, 4000],
        ),
        (
            "railway import, to 4,000 routes",
            Trial::RailwayImport,
            [400, 4000],
        ),
        (
            "LSQB 3, 6 and 9, to 20,000 persons",
            Trial::Counting,
            [2000, 20_000],
        ),
    ] {
        let ([a, a_mb], [b, b_mb]) = (trial.isolated(small)?, trial.isolated(large)?);
        println!(
            "{name:<34} {a:>6.3} s {b:>7.3} s {:>7.1} {a_mb:>10.0} {b_mb:>9.0} {:>7.1}",
            b / a,
            b_mb / a_mb
        );
    }
    Ok(())
}
