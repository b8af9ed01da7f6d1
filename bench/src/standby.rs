//! How long an application with its data in PostgreSQL is away when its process is killed.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::calls::{ACCOUNTS, FILL};
use crate::measure::{REPEATS, median, verify};
use crate::programs::{self, Server};
use crate::{Result, postgres};

/// How long a standby is given to start and to find the data taken.
const START_TIME: Duration = Duration::from_millis(700);

/// A server with a folder of its own, as on another machine. Dropping it kills the process.
struct Machine {
    server: Server,
    project: TempDir,
    pleach: PathBuf,
}

impl Machine {
    fn start(pleach: &Path, database: &postgres::Server) -> Result<Self> {
        let project = programs::project(&format!("application Bench {ACCOUNTS}"))?;
        let data = format!("data = '{}'", database.url("postgres"));
        programs::configure(project.path(), &data)?;
        Ok(Self {
            server: Server::start(pleach, project.path())?,
            project,
            pleach: pleach.to_owned(),
        })
    }

    fn query(&self, statement: &str) -> Result<String> {
        programs::query(&self.pleach, self.project.path(), statement)
    }
}

pub fn run() -> Result {
    let pleach = programs::pleach()?;
    let Some(database) = postgres::start() else {
        return Ok(());
    };
    let mut active = Machine::start(&pleach, &database)?;
    active.server.wait()?;
    active.query(FILL)?;

    let mut samples = Vec::new();
    for round in 1..=REPEATS {
        let standby = Machine::start(&pleach, &database)?;
        std::thread::sleep(START_TIME);
        active.query("MATCH (a:Account {id: 7}) SET a.touches = a.touches + 1")?;

        let start = Instant::now();
        // The assignment drops the machine that was active, and so kills it.
        active = standby;
        active.server.wait()?;
        samples.push(start.elapsed().as_secs_f64());

        let touches = active.query("MATCH (a:Account) RETURN sum(a.touches)")?;
        verify("the acknowledged writes", touches, round.to_string())?;
    }
    let longest = samples.iter().copied().fold(0.0, f64::max);
    println!("From SIGKILL until a standby serves 100,000 nodes, {REPEATS} times");
    println!("median {:.1} s; longest {longest:.1} s", median(samples));
    Ok(())
}
