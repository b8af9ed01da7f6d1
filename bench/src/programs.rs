//! The other programs that benchmarks run: the `pleach` binary, and Python with the engines to
//! compare.

use std::fs::OpenOptions;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

use crate::Result;
use crate::measure::output;

const FOLDER: &str = env!("CARGO_MANIFEST_DIR");
/// A server is given half a minute to open its port.
const CONNECT_ATTEMPTS: usize = 3000;
const CONNECT_PAUSE: Duration = Duration::from_millis(10);

/// Builds the `pleach` binary, and returns its path.
pub fn pleach() -> Result<PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--release"]).current_dir(FOLDER);
    cargo.args(["-p", "pleach-cli", "-p", "pleach-bench"]);
    output(&mut cargo)?;
    Ok(target_folder()?.join("pleach"))
}

fn target_folder() -> Result<PathBuf> {
    let program = std::env::current_exe()?;
    let folder = program.parent().ok_or("this program lies in no folder")?;
    Ok(folder.to_owned())
}

/// How long something took, and the numbers by which its result is checked.
pub struct Timed {
    pub seconds: f64,
    pub numbers: Vec<i64>,
}

/// Runs a job of `rivals.py` on the CSV files of a folder. Each line that it prints is one result.
pub fn rivals(job: &str, files: &Path) -> Result<Vec<Timed>> {
    let mut python = Command::new(python()?);
    python
        .args(["rivals.py", job])
        .arg(files)
        .current_dir(FOLDER);
    let mut results = Vec::new();
    for line in output(&mut python)?.lines() {
        let (seconds, rest) = line.split_once(' ').ok_or("a line has one figure")?;
        let mut numbers = Vec::new();
        for number in rest.split(' ') {
            numbers.push(number.parse()?);
        }
        results.push(Timed {
            seconds: seconds.parse()?,
            numbers,
        });
    }
    Ok(results)
}

/// The interpreter of a virtual environment that has the rival engines. It is made on first use.
fn python() -> Result<PathBuf> {
    let environment = target_folder()?.join("rivals");
    let python = environment.join("bin/python");
    if !python.exists() {
        output(
            Command::new("python3")
                .args(["-m", "venv"])
                .arg(&environment),
        )?;
    }
    let mut pip = Command::new(&python);
    pip.args(["-m", "pip", "install", "-r", "requirements.txt"]);
    output(pip.current_dir(FOLDER))?;
    Ok(python)
}

/// A folder in which `pleach` runs this specification as the application `Bench`.
pub fn project(text: &str) -> Result<TempDir> {
    let folder = tempfile::tempdir()?;
    let configuration = "[app.Bench]\nspec = 'bench.pleach'\n";
    std::fs::write(folder.path().join("bench.pleach"), text)?;
    std::fs::write(folder.path().join("pleach.toml"), configuration)?;
    Ok(folder)
}

/// Adds a line to the section of `Bench`.
pub fn configure(project: &Path, line: &str) -> Result {
    let mut file = OpenOptions::new()
        .append(true)
        .open(project.join("pleach.toml"))?;
    writeln!(file, "{line}")?;
    Ok(())
}

/// Runs a statement that returns one value, and returns that value as text.
pub fn query(pleach: &Path, project: &Path, statement: &str) -> Result<String> {
    let mut command = Command::new(pleach);
    command.args(["query", "Bench", statement, "--format", "csv"]);
    let printed = output(command.current_dir(project))?;
    Ok(printed.lines().last().unwrap_or_default().to_owned())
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

    /// Waits until the server answers.
    pub fn wait(&self) -> Result {
        let address = &self.address;
        for _ in 0..CONNECT_ATTEMPTS {
            if let Ok(mut stream) = TcpStream::connect(address) {
                write!(stream, "GET /v1/health HTTP/1.0\r\nHost: {address}\r\n\r\n")?;
                std::io::read_to_string(stream)?;
                return Ok(());
            }
            std::thread::sleep(CONNECT_PAUSE);
        }
        Err("the server does not open its port".into())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.process.kill().is_ok() {
            let _ = self.process.wait();
        }
    }
}
