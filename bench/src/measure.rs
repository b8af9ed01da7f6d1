//! What all workloads share: medians, the check of a result, and small ways to run things.

use std::fmt::Debug;
use std::process::Command;
use std::time::{Duration, Instant};

use pleach_node::{Application, Builder, Member, Request, System, Value};

use crate::Result;

/// How often a figure is measured, unless its workload says otherwise. The median is reported.
pub const REPEATS: usize = 5;

/// An application, as a workload declares it.
#[derive(Clone, Copy)]
pub struct Specification<'a> {
    pub name: &'static str,
    pub text: &'a str,
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

pub fn milliseconds_since(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e3
}

/// Ends the benchmark if a result is wrong. The speed of a wrong answer means nothing.
pub fn verify<T: PartialEq + Debug>(what: &str, found: T, expected: T) -> Result {
    if found != expected {
        return Err(format!("{what}: expected {expected:?}, and found {found:?}").into());
    }
    Ok(())
}

/// An application without peers.
pub fn alone(text: &str) -> Result<Builder> {
    let system = System::new().member(Member::new("Bench", "bench.pleach", text));
    Ok(Application::builder(system.check("Bench")?))
}

/// The declarations of several applications as those of one, named `Bench`.
pub fn merged(applications: &[Specification]) -> String {
    let mut text = String::from("application Bench");
    for application in applications {
        for line in application.text.lines() {
            let joins_applications = ["application", "use", "export"]
                .iter()
                .any(|word| line.starts_with(word));
            if !joins_applications {
                text.push('\n');
                text.push_str(line);
            }
        }
    }
    text
}

/// The request, with a timeout that no workload reaches.
pub fn patient(request: Request) -> Request {
    request.timeout(Duration::from_secs(600))
}

/// The one integer that a statement returns.
pub async fn number(application: &Application, statement: &str) -> Result<i64> {
    let outcome = application.run(Request::statement(statement)).await?;
    match outcome.rows().first().and_then(|row| row.first()) {
        Some(Value::Int(number)) => Ok(*number),
        other => Err(format!("`{statement}` gave {other:?}").into()),
    }
}

/// What a command prints, if it succeeds.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command
        .output()
        .map_err(|error| format!("{command:?}: {error}"))?;
    if !output.status.success() {
        let complaint = String::from_utf8_lossy(&output.stderr);
        return Err(format!("{command:?}: {complaint}").into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

/// The memory that this process holds now.
pub fn memory_mb() -> f64 {
    process_status_mb("VmRSS").unwrap_or(f64::NAN)
}

/// The most memory that this process has held.
pub fn peak_memory_mb() -> f64 {
    process_status_mb("VmHWM").unwrap_or(f64::NAN)
}

/// A size from a line such as `VmRSS:  1234 kB`. Only Linux has the file.
fn process_status_mb(field: &str) -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find(|line| line.starts_with(field))?;
    let kibibytes: f64 = line.split_whitespace().nth(1)?.parse().ok()?;
    Some(kibibytes * 1024.0 / 1e6)
}
