//! A PostgreSQL server of our own, in a temporary folder.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use futures_util::SinkExt;
use tokio_postgres::{Client, NoTls};

use crate::Result;
use crate::sheet::Sheet;

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;

pub struct Server {
    folder: tempfile::TempDir,
    programs: PathBuf,
    user: Option<u32>,
    pub port: u16,
}

/// The folder of the newest PostgreSQL that Debian's packages have installed, or else the one on the path.
fn programs() -> Option<PathBuf> {
    let mut versions: Vec<PathBuf> = std::fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten()
        .map(|it| it.path().join("bin"))
        .collect();
    versions.sort();
    let path = std::env::var_os("PATH").unwrap_or_default();
    versions.into_iter().rev().chain(std::env::split_paths(&path)).find(|folder| folder.join("initdb").exists())
}

impl Server {
    /// Nothing, if PostgreSQL is not installed.
    pub fn start() -> Result<Option<Self>> {
        let Some(programs) = programs() else { return Ok(None) };
        let folder = tempfile::tempdir()?;
        let user = (folder.path().metadata()?.uid() == 0).then_some(NOBODY);
        std::os::unix::fs::chown(folder.path(), user, user)?;
        let port = std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let server = Self { folder, programs, user, port };
        server.run("initdb", &["--username=bench", "--auth=trust", "--locale=C", "--no-sync"])?;
        let options = format!(
            "-p {port} -h 127.0.0.1 -k '' -c max_prepared_transactions=100 -c shared_buffers=512MB -c jit=off"
        );
        server.run("pg_ctl", &["start", "--wait", "--log=log", "-o", &options])?;
        Ok(Some(server))
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Result {
        let mut command = Command::new(self.programs.join(program));
        command.args(["-D", "data"]).args(arguments).current_dir(self.folder.path());
        self.user.into_iter().for_each(|user| _ = command.uid(user).gid(user));
        let output = command.output()?;
        output
            .status
            .success()
            .then_some(())
            .ok_or_else(|| format!("{program}: {}", String::from_utf8_lossy(&output.stderr)).into())
    }

    pub async fn connect(&self) -> Result<Client> {
        let (client, connection) = tokio_postgres::connect(&address(self.port), NoTls).await?;
        tokio::spawn(connection);
        Ok(client)
    }

    /// Copies each sheet into a table of text, and then runs the script.
    pub async fn load(&self, sheets: &[Sheet], script: &str) -> Result {
        let client = self.connect().await?;
        for Sheet { type_name, text } in sheets {
            let columns: Vec<String> =
                text.lines().take(1).flat_map(|it| it.split(',')).map(|it| format!("\"{it}\" text")).collect();
            client
                .batch_execute(&format!("CREATE TEMPORARY TABLE {type_name}_lines ({})", columns.join(", ")))
                .await?;
            let mut sink = std::pin::pin!(
                client.copy_in(&format!("COPY {type_name}_lines FROM STDIN (FORMAT csv, HEADER)")).await?
            );
            sink.send(std::io::Cursor::new(text.clone())).await?;
            sink.finish().await?;
        }
        client.batch_execute(script).await?;
        Ok(client.batch_execute("CHECKPOINT").await?)
    }
}

pub fn address(port: u16) -> String {
    format!("host=127.0.0.1 port={port} user=bench dbname=postgres")
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.run("pg_ctl", &["stop", "--mode=immediate"]);
    }
}
