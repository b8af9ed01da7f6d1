//! A project in a folder of its own, on free ports.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value as Json;

pub const TODAY: &str = env!("CARGO_BIN_EXE_pleach");

pub struct Project {
    pub folder: tempfile::TempDir,
    pub servers: BTreeMap<String, Child>,
    /// What its next commands run.
    pub program: PathBuf,
}

pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

/// A folder of the outside data, or nothing with a note that the test is skipped.
pub fn outside_data(name: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("PLEACH_DATA").map(|data| Path::new(&data).join(name));
    if folder.is_none() {
        skip(&format!("a test of {name}: PLEACH_DATA is not set"));
    }
    folder
}

pub fn skip(note: &str) {
    std::io::Write::write_all(
        &mut std::io::stderr(),
        format!("skipped {note}\n").as_bytes(),
    )
    .unwrap();
}

pub fn free_address() -> String {
    std::net::UdpSocket::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .to_string()
}

/// Waits for something that happens in the background.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    assert!(
        (0..1200).any(|_| holds() || {
            std::thread::sleep(Duration::from_millis(50));
            false
        }),
        "it never happens"
    );
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from)
        .unwrap()
        .map(Result::unwrap)
        .filter(|it| it.file_name() != ".pleach")
    {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() {
            copy(&from, &to);
        } else {
            fs::copy(from, to).unwrap();
        }
    }
}

impl Project {
    pub fn empty() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            servers: BTreeMap::new(),
            program: TODAY.into(),
        }
    }

    /// One application, `A`.
    pub fn alone(specification: &str) -> Self {
        let project = Self::empty();
        project.write("pleach.toml", "[app.A]\nspec = 'a.pleach'\n");
        project.write("a.pleach", format!("application A\n{specification}"));
        project
    }

    pub fn edit(&self, name: &str, old: &str, new: &str) {
        assert!(self.read(name).contains(old), "{name} has no `{old}`");
        self.write(name, self.read(name).replace(old, new));
    }

    #[track_caller]
    pub fn query(&self, app: &str, statement: &str) -> Json {
        self.rows(&["query", app, statement])
    }

    /// Starts a server without waiting for it. It is known by `label`, and logs to the file
    /// `LABEL.log`.
    pub fn launch(&mut self, label: &str, arguments: &[&str]) {
        let log = fs::File::create(self.folder.path().join(format!("{label}.log"))).unwrap();
        let mut command = self.command(&[arguments, &["--supervised"]].concat());
        let server = command
            .stdin(Stdio::piped())
            .env("PLEACH_LOG", "info")
            .stderr(log)
            .spawn()
            .unwrap();
        self.servers.insert(label.to_owned(), server);
    }

    /// Waits until a launched server has logged this.
    #[track_caller]
    pub fn await_log(&mut self, label: &str, text: &str) {
        let file = format!("{label}.log");
        eventually(|| {
            self.servers
                .get_mut(label)
                .unwrap()
                .try_wait()
                .unwrap()
                .is_some()
                || self.read(&file).contains(text)
        });
        assert!(self.read(&file).contains(text), "{}", self.read(&file));
    }

    pub fn signal(&self, label: &str, name: &str) {
        let kill = format!("kill -{name} {}", self.servers[label].id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Waits until a server ends by itself, and returns its status.
    #[track_caller]
    pub fn await_end(&mut self, label: &str) -> Option<i32> {
        // Waiting would close its standard input, and so stop it.
        eventually(|| {
            self.servers
                .get_mut(label)
                .unwrap()
                .try_wait()
                .unwrap()
                .is_some()
        });
        self.servers.remove(label).unwrap().wait().unwrap().code()
    }

    pub fn stop(&mut self, app: &str) {
        let mut server = self.servers.remove(app).unwrap();
        drop(server.stdin.take());
        assert!(server.wait().unwrap().success());
    }

    /// The status and text of an answer.
    pub fn get(&self, app: &str, path: &str, token: &str) -> (u16, String) {
        let agent = ureq::Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false)
            .build()
            .new_agent();
        let request = agent.get(format!(
            "http://{}{path}",
            self.read(&format!(".pleach/{app}/server")).trim()
        ));
        let mut answer = request
            .header("authorization", format!("Bearer {}", token.trim()))
            .call()
            .unwrap();
        (
            answer.status().as_u16(),
            answer.body_mut().read_to_string().unwrap(),
        )
    }

    pub fn copy_of(name: &str) -> Self {
        let project = Self::empty();
        copy(
            &Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("../examples")
                .join(name),
            project.folder.path(),
        );
        project
    }

    pub fn example(name: &str) -> Self {
        let (project, mut sockets) = (Self::copy_of(name), Vec::new());
        let mut free = || {
            sockets.push(std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
            sockets[sockets.len() - 1].local_addr().unwrap()
        };
        let config = project.read("pleach.toml");
        let lines = config.lines().filter(|line| !line.starts_with("http"));
        let lines = lines.map(|line| {
            if line.starts_with("listen") {
                format!("listen = \"{}\"\n", free())
            } else {
                format!("{line}\n")
            }
        });
        project.write("pleach.toml", lines.collect::<String>());
        project
    }

    /// The starter project with its data.
    pub fn trade() -> Self {
        let project = Self::example("trade");
        project.ok(&["import", "Publisher", "data"]);
        project.ok(&["import", "Shop", "data"]);
        project
    }

    /// Runs the commands of the music example's script, from the one at `first` on.
    pub fn import_music(&self, data: &Path, first: usize) {
        let script = self.read("import.sh").replace("\\\n", "");
        for line in script
            .lines()
            .filter_map(|line| line.strip_prefix("pleach "))
            .skip(first)
        {
            let word = |word| {
                if word == "\"$1\"" {
                    data.to_str().unwrap()
                } else {
                    word
                }
            };
            self.ok(&line.split_whitespace().map(word).collect::<Vec<_>>());
        }
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap_or_default()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.folder.path().join(name), contents).unwrap();
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        command
            .args(arguments)
            .current_dir(self.folder.path())
            .env("NO_COLOR", "1");
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Ran {
        let output = self.command(arguments).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Ran {
            status: output.status.code().unwrap(),
            out,
            err,
        }
    }

    #[track_caller]
    pub fn ok(&self, arguments: &[&str]) -> String {
        let ran = self.run(arguments);
        assert_eq!(ran.status, 0, "{arguments:?}: {}", ran.err);
        ran.out
    }

    #[track_caller]
    pub fn fails(&self, arguments: &[&str], status: i32, message: &str) {
        let ran = self.run(arguments);
        assert!(
            ran.status == status && ran.err.contains(message),
            "{arguments:?} gave {}: {}",
            ran.status,
            ran.err
        );
    }

    #[track_caller]
    pub fn rows(&self, arguments: &[&str]) -> Json {
        serde_json::from_str::<Json>(&self.ok(&[arguments, &["--format", "json"]].concat()))
            .unwrap()["rows"]
            .take()
    }

    /// Starts the application as a process, and waits until it takes requests.
    pub fn serve(&mut self, app: &str) {
        let mut command = self.command(&["serve", app, "--supervised"]);
        command.env("PLEACH_LOG", "error");
        self.start(app, command);
    }

    /// The same after a line for the shell, such as a `ulimit`. Its log goes to the file `log`.
    pub fn serve_after(&mut self, app: &str, line: &str) {
        let script = format!("{line}; exec \"$0\" serve {app} --supervised 2> log");
        let mut command = Command::new("bash");
        command
            .args(["-c", &script, env!("CARGO_BIN_EXE_pleach")])
            .current_dir(self.folder.path());
        self.start(app, command);
    }

    /// Where a running application takes plain HTTP.
    pub fn address(&self, app: &str) -> String {
        self.read(&format!(".pleach/{app}/server"))
            .trim()
            .to_owned()
    }

    fn start(&mut self, app: &str, mut command: Command) {
        let _ = fs::remove_file(self.folder.path().join(format!(".pleach/{app}/server")));
        let mut server = command.stdin(Stdio::piped()).spawn().unwrap();
        while !self.read(&format!(".pleach/{app}/server")).ends_with('\n') {
            assert!(server.try_wait().unwrap().is_none(), "{app} did not start");
            std::thread::sleep(Duration::from_millis(10));
        }
        self.servers.insert(app.to_owned(), server);
    }

    pub fn kill(&mut self, app: &str) {
        let mut server = self.servers.remove(app).unwrap();
        server.kill().and_then(|()| server.wait()).unwrap();
    }
}

/// The status and body of an answer, or nothing if there is none.
pub fn post(
    folder: &Path,
    app: &str,
    route: &str,
    headers: &[(&str, &str)],
    body: &str,
) -> Option<(u16, Json)> {
    let [address, token] = ["server", "token"]
        .map(|name| fs::read_to_string(folder.join(".pleach").join(app).join(name)));
    let agent = ureq::Agent::config_builder()
        .proxy(None)
        .http_status_as_error(false)
        .build()
        .new_agent();
    let mut request = agent.post(format!(
        "http://{}/v1/{route}",
        address.ok()?.strip_suffix('\n')?
    ));
    if !headers.iter().any(|header| header.0 == "authorization") {
        request = request.header("authorization", format!("Bearer {}", token.ok()?.trim()));
    }
    let mut answer = headers
        .iter()
        .fold(request, |request, it| request.header(it.0, it.1))
        .send(body)
        .ok()?;
    Some((
        answer.status().as_u16(),
        serde_json::from_str(&answer.body_mut().read_to_string().ok()?).ok()?,
    ))
}

impl Drop for Project {
    fn drop(&mut self) {
        self.servers
            .keys()
            .cloned()
            .collect::<Vec<_>>()
            .iter()
            .for_each(|app| self.kill(app));
    }
}
