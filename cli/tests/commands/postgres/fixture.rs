//! A source `A` over tables that a test makes, and what the database has done for its statements.

use pleach_test_postgres::Server;
use serde_json::Value as Json;

use crate::support::{BAD_INPUT, Project, eventually, free_address};

/// The server logs the plan of every statement, with the rows that each step has handled.
const LOG_PLANS: &str = "fsync = off
    shared_preload_libraries = 'auto_explain'
    auto_explain.log_min_duration = 0
    auto_explain.log_analyze = on
    auto_explain.log_timing = off";
/// A large table of these tests has many more rows.
const FEW_ROWS: u64 = 200;

pub struct Fixture {
    pub project: Project,
    pub server: Server,
}

impl Fixture {
    /// `tables` are the lines of `[app.A.tables]`.
    pub fn start(what: &str, sql: &str, declarations: &str, tables: &str) -> Option<Self> {
        let server = Server::start(what, LOG_PLANS)?;
        server.sql("postgres", &format!("{sql}; ANALYZE"));
        let project = Project::alone(declarations);
        let config = format!(
            "[app.A]\nspec = 'a.pleach'\nlisten = '{}'\nsource = '{}'\n[app.A.tables]\n{tables}\n",
            free_address(),
            server.url("postgres")
        );
        project.write("pleach.toml", config);
        Some(Self { project, server })
    }

    /// Adds the application `B`, which has a graph of its own.
    pub fn add_peer(&self, declarations: &str) {
        self.project
            .write("b.pleach", format!("application B\n{declarations}"));
        let section = format!(
            "[app.B]\nspec = 'b.pleach'\nlisten = '{}'\n",
            free_address()
        );
        self.project.append("pleach.toml", &section);
    }

    pub fn sql(&self, script: &str) -> String {
        self.server.sql("postgres", script)
    }

    pub fn query(&self, statement: &str) -> Json {
        self.project.query("A", statement)
    }

    /// Runs a statement, for which no step of the database may handle more than a few rows.
    pub fn query_by_index(&self, app: &str, statement: &str) -> Json {
        self.without_scans(|| self.project.query(app, statement))
    }

    pub fn without_scans<T>(&self, work: impl FnOnce() -> T) -> T {
        let logged_before = self.server.log().len();
        let result = work();
        // The last plan is logged when its transaction ends.
        let busy = "SELECT count(*) FROM pg_stat_activity
            WHERE application_name = 'pleach' AND state <> 'idle'";
        eventually(|| self.sql(busy) == "0");
        let log = self.server.log();
        let plans = log[logged_before..].split("plan:").skip(1);
        let of_tables: Vec<&str> = plans.filter(|plan| !plan.contains("pg_")).collect();
        assert!(
            of_tables.iter().any(|plan| plan.contains("Index")),
            "{of_tables:?}"
        );
        for plan in of_tables {
            assert!(
                plan.lines().all(|it| rows_handled(it) <= FEW_ROWS),
                "{plan}"
            );
        }
        result
    }

    /// With one change to its configuration, the source does not start, and says this.
    pub fn assert_refuses(&self, old: &str, new: &str, message: &str) {
        let config = self.project.read("pleach.toml");
        self.project.edit("pleach.toml", old, new);
        self.project
            .query_fails("A", "RETURN 1", BAD_INPUT, message);
        self.project.write("pleach.toml", config);
    }
}

/// Whether `explain` shows that SQL decides which rows there are, and computes all in its blocks.
pub fn is_all_in_sql(explained: &str) -> bool {
    let steps = explained.lines().filter_map(|line| line.split_once("│ "));
    let mut outside_blocks = steps.map(|(_, step)| step);
    explained.contains("SQL at")
        && !explained.contains("then, in the engine")
        && !outside_blocks.any(|step| step.starts_with("check") || step.starts_with("WHERE"))
}

/// For one line of a plan.
fn rows_handled(line: &str) -> u64 {
    let number_after = |label: &str| -> Option<u64> {
        let (_, rest) = line.split_once(label)?;
        rest.split(|it: char| !it.is_ascii_digit())
            .next()?
            .parse()
            .ok()
    };
    if line.contains("Rows Removed")
        && let Some(removed) = number_after("Filter: ")
    {
        return removed;
    }
    let given = number_after("actual rows=").unwrap_or(0).max(1);
    given * number_after("loops=").unwrap_or(0)
}
