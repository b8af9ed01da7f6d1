//! A project in a temporary folder, and its files.

use std::collections::BTreeMap;
use std::fs;
use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::process::Child;

use super::{TODAY, repository};

/// Dropping it kills its servers and removes its folder.
pub struct Project {
    pub folder: tempfile::TempDir,
    /// The processes that run in the background, by label. That is mostly an application's name.
    pub servers: BTreeMap<String, Child>,
    /// The binary that its next commands run.
    pub program: PathBuf,
}

impl Project {
    pub fn empty() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            servers: BTreeMap::new(),
            program: TODAY.into(),
        }
    }

    /// One application, `A`, with these declarations in `a.pleach`.
    pub fn alone(declarations: &str) -> Self {
        let project = Self::empty();
        project.write("pleach.toml", "[app.A]\nspec = 'a.pleach'\n");
        project.write("a.pleach", format!("application A\n{declarations}"));
        project
    }

    /// An exact copy of a folder of `examples/`, with the fixed ports that it names.
    pub fn copy_of(name: &str) -> Self {
        let project = Self::empty();
        let example = repository().join("examples").join(name);
        copy_without_state(&example, project.folder.path());
        project
    }

    /// A copy of an example, on free ports.
    pub fn example(name: &str) -> Self {
        let project = Self::copy_of(name);

        // The sockets stay open to the end, so that no two applications get the same port.
        let mut sockets = Vec::new();
        let mut config = String::new();
        for line in project.read("pleach.toml").lines() {
            if line.starts_with("listen") {
                let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
                config += &format!("listen = \"{}\"\n", socket.local_addr().unwrap());
                sockets.push(socket);
            } else if !line.starts_with("http") {
                config += &format!("{line}\n");
            }
        }
        project.write("pleach.toml", config);
        project
    }

    /// The starter project, a Publisher and a Shop, with its data.
    pub fn trade() -> Self {
        let project = Self::example("trade");
        project.ok("import Publisher data");
        project.ok("import Shop data");
        project
    }

    /// The starter project with its data, and a server for each application.
    pub fn served_trade() -> Self {
        let mut project = Self::trade();
        project.serve("Publisher");
        project.serve("Shop");
        project
    }

    /// Fills these applications of the music example from Chinook's files, with the commands that
    /// the example's own `import.sh` has for them.
    pub fn import_music(&self, chinook: &Path, apps: &[&str]) {
        let script = self.read("import.sh").replace("\\\n", "");
        for app in apps {
            let start = format!("pleach import {app} \"$1\"");
            let flags = script.lines().find_map(|line| line.strip_prefix(&start));

            let mut arguments = vec!["import", app, chinook.to_str().unwrap()];
            arguments.extend(flags.expect("the script lacks it").split_whitespace());
            self.ok(&arguments);
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The text of a file. One that cannot be read counts as empty, so that a test can wait for
    /// what a server has yet to write.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn read_bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn append(&self, name: &str, text: &str) {
        self.write(name, self.read(name) + text);
    }

    /// Replaces every `old` in a file. There must be one.
    #[track_caller]
    pub fn edit(&self, name: &str, old: &str, new: &str) {
        let text = self.read(name);
        assert!(text.contains(old), "{name} has no `{old}`");
        self.write(name, text.replace(old, new));
    }

    /// Cuts a file off where `marker` first occurs.
    #[track_caller]
    pub fn truncate_at(&self, name: &str, marker: &str) {
        let text = self.read(name);
        let Some((kept, _)) = text.split_once(marker) else {
            panic!("{name} has no `{marker}`");
        };
        self.write(name, kept);
    }

    pub fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    pub fn create_folder(&self, name: &str) {
        fs::create_dir_all(self.path(name)).unwrap();
    }

    /// Adds lines to an application's section of `pleach.toml`.
    #[track_caller]
    pub fn configure(&self, app: &str, lines: &str) {
        let heading = format!("[app.{app}]");
        self.edit("pleach.toml", &heading, &format!("{heading}\n{lines}"));
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        for server in self.servers.values_mut() {
            server.kill().unwrap();
            server.wait().unwrap();
        }
    }
}

/// Copies a folder, but not the `.pleach` that is left where someone has run an example in place.
fn copy_without_state(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap() {
        let name = entry.unwrap().file_name();
        if name == ".pleach" {
            continue;
        }
        let source = from.join(&name);
        let target = to.join(&name);
        if source.is_dir() {
            copy_without_state(&source, &target);
        } else {
            fs::copy(source, target).unwrap();
        }
    }
}
