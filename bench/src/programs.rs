//! The other programs that benchmarks run: the `pleach` binary, and Python with the engines to
//! compare.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::Result;
use crate::measure::output;

const FOLDER: &str = env!("CARGO_MANIFEST_DIR");

pub fn pleach() -> Result<PathBuf> {
    output(
        Command::new(env!("CARGO"))
            .args([
                "build",
                "--release",
                "-p",
                "pleach-cli",
                "-p",
                "pleach-bench",
            ])
            .current_dir(FOLDER),
    )?;
    Ok(target_folder()?.join("pleach"))
}

fn target_folder() -> Result<PathBuf> {
    Ok(std::env::current_exe()?
        .parent()
        .ok_or("this program lies in no folder")?
        .to_owned())
}

/// Runs a job of `rivals.py` in a virtual environment, which is made on first use. Each line holds
/// seconds, and then the numbers that are to be checked.
pub fn rivals(job: &str, files: &Path) -> Result<Vec<(f64, Vec<i64>)>> {
    let environment = target_folder()?.join("rivals");
    let python = environment.join("bin/python");
    if !python.exists() {
        output(
            Command::new("python3")
                .args(["-m", "venv"])
                .arg(&environment),
        )?;
    }
    output(
        Command::new(&python)
            .args(["-m", "pip", "install", "-r", "requirements.txt"])
            .current_dir(FOLDER),
    )?;
    let figures = |line: &str| {
        let (seconds, numbers) = line.split_once(' ').ok_or("a line has one figure")?;
        Ok((
            seconds.parse()?,
            numbers
                .split(' ')
                .map(str::parse)
                .collect::<std::result::Result<_, _>>()?,
        ))
    };
    output(
        Command::new(&python)
            .args(["rivals.py", job])
            .arg(files)
            .current_dir(FOLDER),
    )?
    .lines()
    .map(figures)
    .collect()
}

/// A folder in which `pleach` runs this specification as the application `Bench`.
pub fn project(text: &str) -> Result<tempfile::TempDir> {
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join("bench.pleach"), text)?;
    std::fs::write(
        folder.path().join("pleach.toml"),
        "[app.Bench]\nspec = 'bench.pleach'\n",
    )?;
    Ok(folder)
}

/// Adds a line to the section of `Bench`.
pub fn configure(project: &Path, line: &str) -> Result {
    Ok(writeln!(
        std::fs::OpenOptions::new()
            .append(true)
            .open(project.join("pleach.toml"))?,
        "{line}"
    )?)
}

/// `pleach serve`, with HTTP on a free port. Dropping it kills the process.
pub struct Server {
    pub address: String,
    process: Child,
}

impl Server {
    pub fn start(pleach: &Path, project: &Path) -> Result<Self> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
        configure(project, &format!("http = '{address}'"))?;
        let process = Command::new(pleach)
            .args(["serve", "Bench"])
            .current_dir(project)
            .stderr(Stdio::null())
            .spawn()?;
        Ok(Self { address, process })
    }

    /// Until it answers.
    pub fn wait(&self) -> Result {
        for _ in 0..3000 {
            if let Ok(mut stream) = TcpStream::connect(&self.address) {
                write!(
                    stream,
                    "GET /v1/health HTTP/1.0\r\nHost: {}\r\n\r\n",
                    self.address
                )?;
                return Ok(std::io::read_to_string(stream).map(drop)?);
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Err("the server does not open its port".into())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
