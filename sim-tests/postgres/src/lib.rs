//! A PostgreSQL server in a temporary folder, for tests and benchmarks.
//!
//! It runs the programs that are installed on the machine, and talks to the server through `psql`.
//! Whatever goes wrong is a panic. Only a program that is not installed is no failure: the caller
//! gets `None`, and a line on stderr says what was skipped.

mod pooler;
mod programs;
mod relay;
mod session;

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use tempfile::{NamedTempFile, TempDir};

pub use pooler::Pooler;
use programs::{output_of, postgres_folder, report_skipped};
pub use relay::Relay;
pub use session::Session;

const ROOT: u32 = 0;
/// PostgreSQL refuses to run as root, so root runs it as this user.
const NOBODY: u32 = 65_534;
const POLLING_PAUSE: Duration = Duration::from_millis(10);
/// Makes `psql` ignore `.psqlrc`, and print nothing but the rows, unaligned.
const PSQL_ROWS_ONLY: &str = "-XqAt";
const STOP_AT_ONCE: [&str; 2] = ["stop", "--mode=immediate"];
/// The contents of `pg_hba.conf`.
const AUTHENTICATION: &str = "host all,replication pleach 127.0.0.1/32 trust\n\
                              host all all 127.0.0.1/32 scram-sha-256\n";

/// A server that stops when it is dropped. The user `pleach` needs no password, and all others do.
pub struct Server {
    /// Holds the folder `data` and the file `log`.
    folder: TempDir,
    /// The folder of PostgreSQL's programs.
    programs: PathBuf,
    /// The user that runs it, if that is not the current one.
    user: Option<u32>,
    /// Its port on 127.0.0.1.
    pub port: u16,
}

impl Server {
    /// Starts a server with `settings` as further lines of `postgresql.conf`. Where PostgreSQL is
    /// not installed, it says that `what` is skipped.
    pub fn start(what: &str, settings: &str) -> Option<Self> {
        let Some(programs) = postgres_folder() else {
            report_skipped(what, "PostgreSQL");
            return None;
        };
        let server = Self::without_data(programs);
        server.run(
            "initdb",
            &[
                "--username=pleach",
                "--auth=trust",
                "--locale=C",
                "--encoding=UTF8",
                "--no-sync",
            ],
        );
        server.write("pg_hba.conf", AUTHENTICATION);
        server.configure(settings);
        server.resume();
        Some(server)
    }

    /// Starts a streaming replica, whose name in `synchronous_standby_names` is `replica`.
    pub fn replica(&self) -> Self {
        let replica = Self::without_data(self.programs.clone());
        let primary = format!("--dbname={}?application_name=replica", self.url("postgres"));
        replica.run(
            "pg_basebackup",
            &[
                &primary,
                "--write-recovery-conf",
                "--checkpoint=fast",
                "--no-sync",
            ],
        );
        replica.configure("fsync = off");
        replica.resume();
        replica
    }

    /// Makes a replica a primary.
    pub fn promote(&self) {
        self.run("pg_ctl", &["promote", "--wait"]);
    }

    /// Changes a setting of the running server, and waits until new sessions have it.
    pub fn set(&self, name: &str, value: &str) {
        // An earlier call may have made the server read-only.
        let script = format!(
            "SET default_transaction_read_only = off;\n\
             ALTER SYSTEM SET {name} = '{value}'; SELECT pg_reload_conf()"
        );
        self.sql("postgres", &script);
        while self.sql("postgres", &format!("SHOW {name}")) != value {
            std::thread::sleep(POLLING_PAUSE);
        }
    }

    /// Writes a file in the data folder, which only the server's user may read.
    pub fn write(&self, name: &str, text: &str) {
        let path = self.folder.path().join("data").join(name);
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        chown(&path, self.user, self.user).unwrap();
    }

    /// Ends the server without a checkpoint.
    pub fn crash(&self) {
        self.run("pg_ctl", &STOP_AT_ONCE);
    }

    /// Starts the server again, and waits until it is up.
    pub fn resume(&self) {
        self.run("pg_ctl", &["start", "--wait", "--log=log"]);
    }

    /// All that the server has logged.
    pub fn log(&self) -> String {
        let bytes = fs::read(self.folder.path().join("log")).unwrap();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// The address of one of its databases.
    pub fn url(&self, database: &str) -> String {
        format!("postgres://pleach@127.0.0.1:{}/{database}", self.port)
    }

    /// Runs a script with `psql`, and returns the rows, one on each line.
    pub fn sql(&self, database: &str, script: &str) -> String {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, script).unwrap();
        let rows = output_of(self.psql(database).arg("--file").arg(file.path()));
        rows.trim_end().to_owned()
    }

    /// Runs statements while the server may be down. Returns whether they have succeeded.
    pub fn try_sql(&self, database: &str, statements: &str) -> bool {
        let output = self.psql(database).args(["--command", statements]).output();
        output.unwrap().status.success()
    }

    fn without_data(programs: PathBuf) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let current_user = folder.path().metadata().unwrap().uid();
        let user = (current_user == ROOT).then_some(NOBODY);
        chown(folder.path(), user, user).unwrap();
        Self {
            folder,
            programs,
            user,
            port: free_port(),
        }
    }

    fn configure(&self, settings: &str) {
        let port = self.port;
        let configuration = format!(
            "port = {port}\n\
             listen_addresses = '127.0.0.1'\n\
             unix_socket_directories = ''\n\
             jit = off\n\
             {settings}\n"
        );
        self.write("postgresql.conf", &configuration);
    }

    fn psql(&self, database: &str) -> Command {
        let mut psql = Command::new(self.programs.join("psql"));
        psql.args([PSQL_ROWS_ONLY, "--set=ON_ERROR_STOP=1", &self.url(database)]);
        psql.env("PGCLIENTENCODING", "UTF8");
        psql
    }

    /// A command that runs in the server's folder, as the server's user.
    fn command(&self, program: PathBuf) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path());
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    /// One of PostgreSQL's programs, pointed at the data folder.
    fn tool(&self, name: &str, arguments: &[&str]) -> Command {
        let mut command = self.command(self.programs.join(name));
        command.args(["-D", "data"]).args(arguments);
        command
    }

    fn run(&self, name: &str, arguments: &[&str]) {
        output_of(&mut self.tool(name, arguments));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // This fails if the server is down already.
        let _ = self.tool("pg_ctl", &STOP_AT_ONCE).output();
    }
}

fn free_port() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().port()
}
