//! A PostgreSQL server in a temporary folder, for tests and benchmarks. Whatever goes wrong with it
//! is a panic.

mod pooler;
mod session;

use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

pub use pooler::Pooler;
pub use session::Session;

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;

/// It stops when it is dropped. The user `pleach` needs no password, and all others do.
pub struct Server {
    folder: tempfile::TempDir,
    programs: PathBuf,
    user: Option<u32>,
    /// Its port on 127.0.0.1.
    pub port: u16,
}

/// The folder of the newest PostgreSQL that Debian's packages have installed, or else the one on
/// the path.
fn programs() -> Option<PathBuf> {
    let installed = std::fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten();
    let mut versions: Vec<PathBuf> = installed.map(|it| it.path().join("bin")).collect();
    versions.sort();
    let path = std::env::var_os("PATH").unwrap_or_default();
    versions
        .into_iter()
        .rev()
        .chain(std::env::split_paths(&path))
        .find(|folder| folder.join("initdb").exists())
}

fn skip(what: &str, program: &str) {
    // Unlike `eprintln!`, this shows although the test passes.
    let _ = writeln!(
        std::io::stderr(),
        "skipped {what}: {program} is not installed"
    );
}

fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0")
        .and_then(|it| it.local_addr())
        .unwrap()
        .port()
}

impl Server {
    /// With these lines of `postgresql.conf`. Where PostgreSQL is absent, it says that `what` is
    /// skipped.
    pub fn start(what: &str, settings: &str) -> Option<Self> {
        let Some(programs) = programs() else {
            skip(what, "PostgreSQL");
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
        let trusted = "host all,replication pleach 127.0.0.1/32 trust";
        server.write(
            "pg_hba.conf",
            &format!("{trusted}\nhost all all 127.0.0.1/32 scram-sha-256\n"),
        );
        server.configure(settings);
        server.resume();
        Some(server)
    }

    /// Starts a streaming replica of it, whose name in `synchronous_standby_names` is `replica`.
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

    /// Changes a setting while it runs, and waits until new sessions have it.
    pub fn set(&self, name: &str, value: &str) {
        let change = format!("ALTER SYSTEM SET {name} = '{value}'; SELECT pg_reload_conf()");
        self.sql(
            "postgres",
            &format!("SET default_transaction_read_only = off;\n{change}"),
        );
        while self.sql("postgres", &format!("SHOW {name}")) != value {
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
    }

    fn without_data(programs: PathBuf) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let user = (folder.path().metadata().unwrap().uid() == 0).then_some(NOBODY);
        std::os::unix::fs::chown(folder.path(), user, user).unwrap();
        Self {
            folder,
            programs,
            user,
            port: free_port(),
        }
    }

    fn configure(&self, settings: &str) {
        let place = format!(
            "port = {}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''",
            self.port
        );
        self.write(
            "postgresql.conf",
            &format!("{place}\njit = off\n{settings}\n"),
        );
    }

    /// Writes a file in its data folder.
    pub fn write(&self, name: &str, text: &str) {
        let path = self.folder.path().join("data").join(name);
        std::fs::write(&path, text).unwrap();
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).unwrap();
        std::os::unix::fs::chown(&path, self.user, self.user).unwrap();
    }

    /// Ends it without a checkpoint.
    pub fn crash(&self) {
        self.run("pg_ctl", &["stop", "--mode=immediate"]);
    }

    /// Starts it again.
    pub fn resume(&self) {
        self.run("pg_ctl", &["start", "--wait", "--log=log"]);
    }

    /// All that it has logged.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.folder.path().join("log")).unwrap())
            .into_owned()
    }

    /// The address of one of its databases.
    pub fn url(&self, database: &str) -> String {
        format!("postgres://pleach@127.0.0.1:{}/{database}", self.port)
    }

    /// Runs a script with `psql`, and returns the rows.
    pub fn sql(&self, database: &str, script: &str) -> String {
        let path = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&path, script).unwrap();
        finish(self.psql(database).arg("--file").arg(path.path()))
            .trim_end()
            .to_owned()
    }

    fn psql(&self, database: &str) -> Command {
        let mut psql = Command::new(self.programs.join("psql"));
        psql.args(["-XqAt", "--set=ON_ERROR_STOP=1", &self.url(database)])
            .env("PGCLIENTENCODING", "UTF8");
        psql
    }

    fn command(&self, program: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new(self.programs.join(program));
        command
            .args(["-D", "data"])
            .args(arguments)
            .current_dir(self.folder.path());
        self.user
            .into_iter()
            .for_each(|user| _ = command.uid(user).gid(user));
        command
    }

    fn run(&self, program: &str, arguments: &[&str]) {
        finish(&mut self.command(program, arguments));
    }
}

fn finish(command: &mut Command) -> String {
    let output = command.stdin(Stdio::null()).output().unwrap();
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).into_owned()
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self
            .command("pg_ctl", &["stop", "--mode=immediate"])
            .output();
    }
}
