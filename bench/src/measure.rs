//! What all workloads share.

use std::fmt::Debug;

use pleach_node::{Application, Builder, Member, Request, System, Value};

use crate::Result;

pub const REPEATS: usize = 5;

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

pub fn verify<T: PartialEq + Debug>(what: &str, found: T, expected: T) -> Result {
    if found == expected {
        Ok(())
    } else {
        Err(format!("{what}: expected {expected:?}, and found {found:?}").into())
    }
}

/// An application without peers.
pub fn alone(text: &str) -> Result<Builder> {
    Ok(Application::builder(
        System::new()
            .member(Member::new("Bench", "bench.pleach", text))
            .check("Bench")?,
    ))
}

/// The one integer that a statement returns.
pub async fn number(application: &Application, statement: &str) -> Result<i64> {
    match application
        .run(Request::statement(statement))
        .await?
        .rows()
        .first()
        .and_then(|row| row.first())
    {
        Some(Value::Int(number)) => Ok(*number),
        other => Err(format!("`{statement}` gave {other:?}").into()),
    }
}

/// The memory of this process in MB, now (`VmRSS`) or at its peak (`VmHWM`), where the system tells
/// it as Linux does.
pub fn memory_mb(field: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes = status.lines().find_map(|line| {
        line.strip_prefix(field)?
            .split_whitespace()
            .nth(1)?
            .parse::<f64>()
            .ok()
    });
    kilobytes.map_or(f64::NAN, |it| it * 1024.0 / 1e6)
}

/// What a command prints, if it succeeds.
pub fn output(command: &mut std::process::Command) -> Result<String> {
    let output = command
        .output()
        .map_err(|error| format!("{command:?}: {error}"))?;
    match output.status.success() {
        true => Ok(String::from_utf8(output.stdout)?),
        false => Err(format!("{command:?}: {}", String::from_utf8_lossy(&output.stderr)).into()),
    }
}

/// The declarations of several applications as those of one.
pub fn merged(texts: &[(&str, &str)]) -> String {
    let is_own = |line: &&str| {
        !["application", "use", "export"]
            .iter()
            .any(|word| line.starts_with(word))
    };
    texts
        .iter()
        .flat_map(|it| it.1.lines())
        .filter(is_own)
        .fold("application Bench".into(), |all, line| all + "\n" + line)
}

pub fn patient(request: Request) -> Request {
    request.timeout(std::time::Duration::from_secs(600))
}
