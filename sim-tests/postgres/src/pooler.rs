//! PgBouncer in transaction mode, in front of a server.

use std::net::TcpStream;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use crate::{Server, finish, free_port, skip};

/// It stops when it is dropped.
pub struct Pooler {
    process: Child,
    psql: PathBuf,
    /// The address of the database `postgres` through it.
    pub url: String,
}

impl Server {
    /// Its clients share so many sessions. Where PgBouncer is absent, it says that `what` is
    /// skipped.
    pub fn pooler(&self, what: &str, sessions: usize) -> Option<Pooler> {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let folders = std::env::split_paths(&path).chain([PathBuf::from("/usr/sbin")]);
        let Some(program) = folders
            .map(|folder| folder.join("pgbouncer"))
            .find(|it| it.exists())
        else {
            skip(what, "PgBouncer");
            return None;
        };
        let port = free_port();
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={} user=pleach\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n\
             pool_mode = transaction\ndefault_pool_size = {sessions}\n",
            self.port
        );
        self.write("pgbouncer.ini", &settings);
        let mut command = Command::new(program);
        command
            .arg("data/pgbouncer.ini")
            .current_dir(self.folder.path())
            .stderr(Stdio::null());
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        let mut pooler = Pooler {
            process: command.spawn().unwrap(),
            psql: self.programs.join("psql"),
            url: format!("postgres://pleach@127.0.0.1:{port}/postgres"),
        };
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            assert!(
                pooler.process.try_wait().unwrap().is_none(),
                "PgBouncer did not start"
            );
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        Some(pooler)
    }
}

impl Pooler {
    /// What another of its clients finds in a session: how many statements are prepared, and the
    /// server's settings.
    pub fn session_state(&self) -> String {
        let state =
            "SELECT (SELECT count(*) FROM pg_prepared_statements), array_agg(name || '=' || setting ORDER BY name)
            FROM pg_settings WHERE name NOT LIKE '%.%'";
        finish(Command::new(&self.psql).args(["-XqAt", &self.url, "--command", state]))
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
