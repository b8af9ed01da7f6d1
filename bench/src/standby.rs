//! How long an application with its data in PostgreSQL is away when its process is killed.

use std::process::Command;
use std::time::{Duration, Instant};

use crate::calls::{ACCOUNTS, FILL};
use crate::measure::{REPEATS, median, output, verify};
use crate::programs::{self, Server};
use crate::{Result, postgres};

pub fn run() -> Result {
    let (pleach, Some(database)) = (programs::pleach()?, postgres::start()) else {
        return Ok(());
    };
    let machine = || {
        let project = programs::project(&format!("application Bench {ACCOUNTS}"))?;
        programs::configure(
            project.path(),
            &format!("data = '{}'", database.url("postgres")),
        )?;
        Result::Ok((Server::start(&pleach, project.path())?, project))
    };
    let query = |(_, project): &(Server, tempfile::TempDir), statement: &str| {
        output(
            Command::new(&pleach)
                .args(["query", "Bench", statement, "--format", "csv"])
                .current_dir(project),
        )
    };
    let (mut active, mut samples) = (machine()?, Vec::new());
    active.0.wait()?;
    query(&active, FILL)?;
    for round in 1..=REPEATS {
        let standby = machine()?;
        std::thread::sleep(Duration::from_millis(700));
        query(
            &active,
            "MATCH (a:Account {id: 7}) SET a.touches = a.touches + 1",
        )?;
        let start = Instant::now();
        active = standby;
        active.0.wait()?;
        samples.push(start.elapsed().as_secs_f64());
        let touches = query(&active, "MATCH (a:Account) RETURN sum(a.touches)")?;
        verify(
            "the acknowledged writes",
            touches.lines().last(),
            Some(&round.to_string()),
        )?;
    }
    let longest = samples.iter().copied().fold(0.0, f64::max);
    println!("From SIGKILL until a standby serves 100,000 nodes, {REPEATS} times");
    println!("median {:.1} s; longest {longest:.1} s", median(samples));
    Ok(())
}
