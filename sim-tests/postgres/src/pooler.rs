//! PgBouncer in transaction mode, in front of a server.

use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use crate::programs::{output_of, pgbouncer, report_skipped};
use crate::{POLLING_PAUSE, PSQL_ROWS_ONLY, Server, free_port};

/// A pooler that stops when it is dropped.
pub struct Pooler {
    process: Child,
    psql: PathBuf,
    /// The address of the database `postgres` through the pooler.
    pub url: String,
}

impl Server {
    /// Starts a pooler whose clients share this many sessions. Where PgBouncer is not installed, it
    /// says that `what` is skipped.
    pub fn pooler(&self, what: &str, sessions: usize) -> Option<Pooler> {
        let Some(program) = pgbouncer() else {
            report_skipped(what, "PgBouncer");
            return None;
        };
        let server_port = self.port;
        let port = free_port();
        let settings = format!(
            "[databases]\n\
             postgres = host=127.0.0.1 port={server_port} user=pleach\n\
             [pgbouncer]\n\
             listen_addr = 127.0.0.1\n\
             listen_port = {port}\n\
             unix_socket_dir =\n\
             auth_type = any\n\
             pool_mode = transaction\n\
             default_pool_size = {sessions}\n"
        );
        self.write("pgbouncer.ini", &settings);

        let mut command = self.command(program);
        command.arg("data/pgbouncer.ini").stderr(Stdio::null());
        let mut pooler = Pooler {
            process: command.spawn().unwrap(),
            psql: self.programs.join("psql"),
            url: format!("postgres://pleach@127.0.0.1:{port}/postgres"),
        };
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            let has_exited = pooler.process.try_wait().unwrap().is_some();
            assert!(!has_exited, "PgBouncer did not start");
            std::thread::sleep(POLLING_PAUSE);
        }
        Some(pooler)
    }
}

impl Pooler {
    /// What another of its clients finds in a session: how many statements are prepared, and the
    /// server's settings.
    pub fn session_state(&self) -> String {
        let query = "SELECT (SELECT count(*) FROM pg_prepared_statements),
                            array_agg(name || '=' || setting ORDER BY name)
                     FROM pg_settings WHERE name NOT LIKE '%.%'";
        let mut psql = Command::new(&self.psql);
        output_of(psql.args([PSQL_ROWS_ONLY, &self.url, "--command", query]))
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
