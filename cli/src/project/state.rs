//! An application's folder under `.pleach`: its key, its token, and the sign that it is running.

use std::fs::{File, TryLockError};
use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use pleach_node::{Identity, PublicKey};

use crate::failure::{Failure, Result};
use crate::project::config::Config;

const KEY: &str = "key";
const PUBLIC_KEY: &str = "key.pub";
/// The full token, and the one that only reads.
pub const TOKENS: [&str; 2] = ["token", "token.read"];
/// Locked by the server, and holds its HTTP address once it takes requests.
const SERVER: &str = "server";
/// The same address, for systems on which a locked file cannot be read.
const ADDRESS: &str = "address";
/// Is there from before a restore replaces the data of any application until it has replaced that
/// of all.
const RESTORING: &str = "restoring";
/// Says where the data was at the last start.
const PLACE: &str = "place";
/// How such a place begins if it is a database.
pub const IN_POSTGRES: &str = "PostgreSQL";

pub struct State {
    pub folder: PathBuf,
}

impl State {
    pub fn of(config: &Config, app: &str) -> Self {
        Self {
            folder: config.resolve(".pleach").join(app),
        }
    }

    fn failed(&self, name: &str) -> impl Fn(std::io::Error) -> Failure {
        let path = self.folder.join(name);
        move |error| Failure::io(format_args!("cannot use {}", path.display()), &error)
    }

    fn make_folder(&self) -> Result<()> {
        let mut builder = std::fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder
            .recursive(true)
            .create(&self.folder)
            .map_err(self.failed(""))?;
        let ignored = self.folder.with_file_name(".gitignore");
        if ignored.exists() {
            Ok(())
        } else {
            std::fs::write(ignored, "*\n").map_err(self.failed(""))
        }
    }

    /// Reads a secret, making it first if need be. If two processes both do, they end up with the
    /// same.
    fn secret(
        &self,
        name: &str,
        replaces: bool,
        make: impl FnOnce(Identity) -> String,
    ) -> Result<String> {
        let path = self.folder.join(name);
        if replaces || !path.exists() {
            self.make_folder()?;
            let fresh =
                Identity::generate().map_err(|error| Failure::configuration(error.to_string()))?;
            let mut file =
                tempfile::NamedTempFile::new_in(&self.folder).map_err(self.failed(name))?;
            file.write_all(make(fresh).as_bytes())
                .and_then(|()| file.as_file().sync_all())
                .map_err(self.failed(name))?;
            match replaces {
                true => drop(
                    file.persist(&path)
                        .map_err(|error| self.failed(name)(error.error))?,
                ),
                false => drop(file.persist_noclobber(&path)),
            }
        }
        let secret = std::fs::read_to_string(&path).map_err(self.failed(name))?;
        match secret.trim() {
            "" => Err(Failure::configuration(format!(
                "{} is empty: remove it to have a new one made",
                path.display()
            ))),
            secret => Ok(secret.to_owned()),
        }
    }

    pub fn identity(&self) -> Result<Identity> {
        let secret = self.secret(KEY, false, |fresh| fresh.to_secret_text())?;
        Identity::from_secret_text(&secret).map_err(|error| {
            Failure::configuration(format!("{}: {error}", self.folder.join(KEY).display()))
        })
    }

    /// An application that runs on another machine may have only its public key here.
    pub fn public_key(&self) -> Result<PublicKey> {
        let path = self.folder.join(PUBLIC_KEY);
        match std::fs::read_to_string(&path)
            .ok()
            .filter(|_| !self.folder.join(KEY).exists())
        {
            Some(text) => text
                .trim()
                .parse()
                .map_err(|error| Failure::configuration(format!("{}: {error}", path.display()))),
            None => Ok(self.identity()?.public_key()),
        }
    }

    pub fn replace_key(&self) -> Result<()> {
        self.secret(KEY, true, |fresh| fresh.to_secret_text())
            .map(drop)
    }

    pub fn token(&self, is_read_only: bool, replaces: bool) -> Result<String> {
        // The secret of a key pair that is used for nothing else is as random as a token need be.
        self.secret(TOKENS[usize::from(is_read_only)], replaces, |fresh| {
            fresh
                .to_secret_text()
                .chars()
                .rev()
                .filter(char::is_ascii_alphanumeric)
                .take(40)
                .collect()
        })
    }

    /// What to tell the user if no data is found, unless none was kept at the last start.
    pub fn missing_data(&self) -> Option<String> {
        let path = self.folder.join(PLACE);
        let before = std::fs::read_to_string(&path)
            .ok()
            .filter(|it| !["memory", ""].contains(&&**it))?;
        Some(format!(
            "It was in {before}: bring it back, correct `data`, or restore a backup. To start empty, remove {}",
            path.display()
        ))
    }

    /// The first release wrote a connection string of `keyword=value` pairs there, with its
    /// password.
    pub fn clean_place(&self) {
        let place = std::fs::read_to_string(self.folder.join(PLACE)).unwrap_or_default();
        let Some(address) = place
            .strip_prefix(IN_POSTGRES)
            .and_then(|rest| rest.strip_prefix(" at "))
        else {
            return;
        };
        if address.contains(['=', ' ']) || !address.contains(['/', ':']) {
            self.remember_place(IN_POSTGRES);
        }
    }

    pub fn remember_place(&self, place: &str) {
        // It only guards against a mistake, so the application runs without it.
        let _ = std::fs::write(self.folder.join(PLACE), place);
    }

    /// Keeps the application from starting until [`end_restore`](Self::end_restore).
    pub fn begin_restore(&self, backup: &Path) -> Result<()> {
        let mut marker = self.open(RESTORING)?;
        let mut write = || {
            marker.set_len(0)?;
            marker.write_all(
                std::path::absolute(backup)?
                    .display()
                    .to_string()
                    .as_bytes(),
            )?;
            marker.sync_all()?;
            sync_folder(&self.folder)
        };
        write().map_err(self.failed(RESTORING))
    }

    pub fn end_restore(&self) -> Result<()> {
        let removed = std::fs::remove_file(self.folder.join(RESTORING));
        removed
            .and_then(|()| sync_folder(&self.folder))
            .map_err(self.failed(RESTORING))
    }

    pub fn check_restored(&self, app: &str) -> Result<()> {
        let Ok(backup) = std::fs::read_to_string(self.folder.join(RESTORING)) else {
            return Ok(());
        };
        Err(Failure::configuration(format!(
            "{app} cannot start, since a restore did not finish and its data may not fit that of its peers: restore again, with `pleach restore {backup} --yes`"
        )))
    }

    fn open(&self, name: &str) -> Result<File> {
        self.make_folder()?;
        File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(self.folder.join(name))
            .map_err(self.failed(name))
    }

    /// Waits until no other command has the project's data open, and keeps them out until the file
    /// is dropped.
    pub fn take_turn(&self) -> Result<File> {
        let file = self.open("../turn")?;
        if file.try_lock().is_err() {
            let _waiting = crate::output::progress::spinner(
                "waiting for another command that has the data open, such as a shell",
            );
            file.lock().map_err(self.failed("../turn"))?;
        }
        Ok(file)
    }

    /// Says that this process serves the application, until the file is dropped. The turn must be
    /// held. One that `takes_over` does not ask whether another has said so, since that may only be
    /// paused.
    pub fn claim(&self, app: &str, takes_over: bool) -> Result<File> {
        if takes_over {
            let _ = std::fs::remove_file(self.folder.join(SERVER));
        }
        let file = self.open(SERVER)?;
        for _ in 0..20 {
            match file.try_lock() {
                Ok(()) => {
                    self.open(ADDRESS)?
                        .set_len(0)
                        .map_err(self.failed(ADDRESS))?;
                    return file.set_len(0).map(|()| file).map_err(self.failed(SERVER));
                }
                // Somebody may just be looking whether it runs.
                Err(TryLockError::WouldBlock) => {
                    std::thread::sleep(std::time::Duration::from_millis(10))
                }
                Err(TryLockError::Error(error)) => return Err(self.failed(SERVER)(error)),
            }
        }
        Err(Failure::new(
            400,
            "data_in_use",
            format!(
                "{app} is already running: another process has locked {}",
                self.folder.display()
            ),
        ))
    }

    /// Says where the server that holds the claim takes requests.
    pub fn announce(&self, claim: &mut File, address: SocketAddr) -> Result<()> {
        let line = format!("{address}\n");
        std::fs::write(self.folder.join(ADDRESS), &line).map_err(self.failed(ADDRESS))?;
        claim
            .write_all(line.as_bytes())
            .map_err(self.failed(SERVER))
    }

    /// If a server has claimed the application, its HTTP address, which is empty while it starts.
    pub fn server(&self) -> Option<String> {
        let file = File::open(self.folder.join(SERVER)).ok()?;
        if !matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)) {
            return None;
        }
        // On Windows a lock keeps readers out too.
        let address = std::io::read_to_string(file)
            .or_else(|_| std::fs::read_to_string(self.folder.join(ADDRESS)));
        Some(address.unwrap_or_default())
    }
}

/// Makes the names in a folder survive a crash, where a folder can be opened for that.
pub fn sync_folder(folder: &Path) -> std::io::Result<()> {
    if cfg!(unix) {
        File::open(folder)?.sync_all()
    } else {
        Ok(())
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_server_is_found_although_its_locked_file_cannot_be_read() {
        let project = tempfile::tempdir().unwrap();
        let state = State {
            folder: project.path().join("A"),
        };
        let mut claim = state.claim("A", false).unwrap();
        state
            .announce(&mut claim, ([127, 0, 0, 1], 7).into())
            .unwrap();

        // A folder can be locked and not read, as a file on Windows can.
        let path = state.folder.join(SERVER);
        std::fs::remove_file(&path)
            .and_then(|()| std::fs::create_dir(&path))
            .unwrap();
        let unreadable = File::open(path).unwrap();
        unreadable.lock().unwrap();
        assert_eq!(state.server().as_deref(), Some("127.0.0.1:7\n"));
    }
}
