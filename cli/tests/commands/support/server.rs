//! Starts, watches and ends a project's servers.
//!
//! They run with `--supervised`, which stops them when their standard input closes. So none
//! outlives its test, even if the test's process is killed.

use std::fs::{self, File};
use std::process::{Command, Stdio};
use std::time::Duration;

use super::command::Arguments;
use super::{Project, TODAY, assert_contains, eventually, succeed};

impl Project {
    /// Starts an application as a process, and waits until it takes requests.
    pub fn serve(&mut self, app: &str) {
        let mut command = self.command(&["serve", app, "--supervised"]);
        command.env("PLEACH_LOG", "error");
        self.spawn_and_await(app, &mut command);
    }

    /// Like `serve`, after a line for the shell, such as a `ulimit`. It logs to the file `log`.
    pub fn serve_after(&mut self, app: &str, line: &str) {
        let script = format!("{line}; exec \"$0\" serve {app} --supervised 2> log");
        let mut command = Command::new("bash");
        command.args(["-c", &script, TODAY]);
        command.current_dir(self.folder.path());
        self.spawn_and_await(app, &mut command);
    }

    /// Starts a server without waiting for it. It logs to the file `LABEL.log`.
    pub fn launch(&mut self, label: &str, arguments: impl Arguments) {
        let log = File::create(self.path(&format!("{label}.log"))).unwrap();
        let mut command = self.command(arguments);
        command
            .arg("--supervised")
            .env("PLEACH_LOG", "info")
            .stderr(log);
        self.spawn(label, &mut command);
    }

    /// Starts a command as one of the project's servers, without waiting for it.
    pub fn spawn(&mut self, label: &str, command: &mut Command) {
        let server = command.stdin(Stdio::piped()).spawn().unwrap();
        self.servers.insert(label.to_owned(), server);
    }

    fn spawn_and_await(&mut self, app: &str, command: &mut Command) {
        // A server that was killed has left its address behind.
        let _ = fs::remove_file(self.path(&address_file(app)));
        self.spawn(app, command);
        while !self.has_address(app) {
            assert!(!self.has_ended(app), "{app} did not start");
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// Whether a server of the application has written its address in full.
    pub fn has_address(&self, app: &str) -> bool {
        self.read(&address_file(app)).ends_with('\n')
    }

    /// The token that allows everything, which a server writes when it first starts.
    pub fn token(&self, app: &str) -> String {
        self.read(&format!(".pleach/{app}/token"))
    }

    /// Where a running application takes plain HTTP.
    pub fn address(&self, app: &str) -> String {
        self.read(&address_file(app)).trim().to_owned()
    }

    /// Waits until a launched server has logged this. It fails at once if the server ends first.
    #[track_caller]
    pub fn await_log(&mut self, label: &str, text: &str) {
        let log = format!("{label}.log");
        eventually(|| self.has_ended(label) || self.read(&log).contains(text));
        assert_contains(&self.read(&log), text);
    }

    /// Waits until a server ends by itself. Returns its exit status, unless a signal has ended it.
    #[track_caller]
    pub fn await_end(&mut self, label: &str) -> Option<i32> {
        // `wait` would close its standard input, and so stop it.
        eventually(|| self.has_ended(label));
        let mut server = self.servers.remove(label).unwrap();
        server.wait().unwrap().code()
    }

    fn has_ended(&mut self, label: &str) -> bool {
        let server = self.servers.get_mut(label).unwrap();
        server.try_wait().unwrap().is_some()
    }

    /// Sends a signal, such as `TERM` or `HUP`.
    pub fn signal(&self, label: &str, name: &str) {
        let kill = format!("kill -{name} {}", self.servers[label].id());
        succeed(Command::new("sh").args(["-c", &kill]));
    }

    /// Asks a server to stop. It must do so cleanly.
    #[track_caller]
    pub fn stop(&mut self, label: &str) {
        let mut server = self.servers.remove(label).unwrap();
        drop(server.stdin.take());
        assert!(server.wait().unwrap().success());
    }

    /// Ends a server with SIGKILL, which leaves it no time to save anything.
    pub fn kill(&mut self, label: &str) {
        let mut server = self.servers.remove(label).unwrap();
        server.kill().unwrap();
        server.wait().unwrap();
    }
}

fn address_file(app: &str) -> String {
    format!(".pleach/{app}/server")
}
