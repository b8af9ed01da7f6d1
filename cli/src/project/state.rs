//! An application's folder under `.pleach`: its key, its tokens, and the signs that it is running
//! or being restored.
//!
//! Processes agree through locks on files, which the system releases when a process ends in any
//! way. A server holds its [`Claim`] for as long as it runs. A command that opens applications
//! itself holds the project's [`Turn`], and a server takes that for a moment to make its claim.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use pleach_node::{Identity, PublicKey};
use tempfile::NamedTempFile;

use super::config::Config;
use crate::failure::{Failure, Result};
use crate::output::progress::Progress;

const KEY: &str = "key";
const PUBLIC_KEY: &str = "key.pub";
/// It is locked by the server, and holds its HTTP address once it takes requests.
const SERVER: &str = "server";
/// The same address, for systems on which a locked file cannot be read.
const ADDRESS: &str = "address";
/// It is there from before a restore replaces the data of any application until it has replaced
/// that of all.
const RESTORING: &str = "restoring";
/// It says where the data was at the last start.
const PLACE: &str = "place";
/// It lies beside the folders of the applications, since there is one for the project.
const TURN: &str = "../turn";

/// How a place begins if it is a database.
pub const IN_POSTGRES: &str = "PostgreSQL";
/// The place of data that is not kept.
pub const IN_MEMORY: &str = "memory";

const TOKEN_LENGTH: usize = 40;

// A command that looks whether a server runs holds the lock for a moment, so a claim is tried
// again.
const CLAIM_ATTEMPTS: usize = 20;
const CLAIM_PAUSE: Duration = Duration::from_millis(10);

/// What a token allows.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Full,
    ReadOnly,
}

impl Access {
    fn file_name(self) -> &'static str {
        match self {
            Self::Full => "token",
            Self::ReadOnly => "token.read",
        }
    }
}

#[derive(Debug, PartialEq)]
pub enum ServerState {
    Down,
    /// It has made its claim, and takes no requests yet.
    Starting,
    Up {
        address: String,
    },
}

/// Keeps other commands from opening the project's data, until it is dropped.
pub struct Turn {
    _lock: File,
}

/// Says that this process serves an application, until it is dropped.
pub struct Claim {
    file: File,
}

pub struct State {
    pub folder: PathBuf,
}

impl State {
    pub fn of(config: &Config, app: &str) -> Self {
        Self {
            folder: config.resolve(".pleach").join(app),
        }
    }

    /// Makes the failure for an error with one of its files.
    fn failed(&self, name: &str) -> impl Fn(io::Error) -> Failure {
        let path = self.folder.join(name);
        move |error| Failure::io(format_args!("cannot use {}", path.display()), &error)
    }

    /// The folder holds secrets, so neither other users nor git may see it.
    fn make_folder(&self) -> Result<()> {
        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder
            .recursive(true)
            .create(&self.folder)
            .map_err(self.failed(""))?;
        let ignore_file = self.folder.with_file_name(".gitignore");
        if !ignore_file.exists() {
            fs::write(ignore_file, "*\n").map_err(self.failed(""))?;
        }
        Ok(())
    }

    fn open(&self, name: &str) -> Result<File> {
        self.make_folder()?;
        let mut options = File::options();
        options.write(true).create(true).truncate(false);
        options
            .open(self.folder.join(name))
            .map_err(self.failed(name))
    }

    /// Reads a secret, making it first if need be. If two processes both make it, they end up with
    /// the same.
    fn secret(&self, name: &str, make: fn() -> Result<String>) -> Result<String> {
        let path = self.folder.join(name);
        if !path.exists() {
            // If this fails because the other has been first, its secret is read below.
            let _ = self.draft_secret(name, make)?.persist_noclobber(&path);
        }
        let text = fs::read_to_string(&path).map_err(self.failed(name))?;
        if text.trim().is_empty() {
            return Err(Failure::configuration(format!(
                "{} is empty: remove it to have a new one made",
                path.display()
            )));
        }
        Ok(text.trim().to_owned())
    }

    fn replace_secret(&self, name: &str, make: fn() -> Result<String>) -> Result<()> {
        let persisted = self
            .draft_secret(name, make)?
            .persist(self.folder.join(name));
        persisted
            .map_err(io::Error::from)
            .map_err(self.failed(name))?;
        Ok(())
    }

    /// A secret gets its name only when it is whole and durable.
    fn draft_secret(&self, name: &str, make: fn() -> Result<String>) -> Result<NamedTempFile> {
        self.make_folder()?;
        let secret = make()?;
        let mut file = NamedTempFile::new_in(&self.folder).map_err(self.failed(name))?;
        file.write_all(secret.as_bytes())
            .map_err(self.failed(name))?;
        file.as_file().sync_all().map_err(self.failed(name))?;
        Ok(file)
    }

    pub fn identity(&self) -> Result<Identity> {
        let secret = self.secret(KEY, new_key)?;
        Identity::from_secret_text(&secret).map_err(|error| {
            Failure::configuration(format!("{}: {error}", self.folder.join(KEY).display()))
        })
    }

    /// An application that runs on another machine may have only its public key here.
    pub fn public_key(&self) -> Result<PublicKey> {
        let path = self.folder.join(PUBLIC_KEY);
        if !self.folder.join(KEY).exists()
            && let Ok(text) = fs::read_to_string(&path)
        {
            let key = text.trim().parse();
            return key
                .map_err(|error| Failure::configuration(format!("{}: {error}", path.display())));
        }
        Ok(self.identity()?.public_key())
    }

    pub fn replace_key(&self) -> Result<()> {
        self.replace_secret(KEY, new_key)
    }

    pub fn token_file(&self, access: Access) -> PathBuf {
        self.folder.join(access.file_name())
    }

    pub fn token(&self, access: Access) -> Result<String> {
        self.secret(access.file_name(), new_token)
    }

    pub fn replace_token(&self, access: Access) -> Result<()> {
        self.replace_secret(access.file_name(), new_token)
    }

    /// What to tell the user if no data is found, unless none was kept at the last start.
    pub fn advice_on_missing_data(&self) -> Option<String> {
        let path = self.folder.join(PLACE);
        let place = fs::read_to_string(&path).ok()?;
        if place.is_empty() || place == IN_MEMORY {
            return None;
        }
        Some(format!(
            "It was in {place}: bring it back, correct `data`, or restore a backup. To start \
             empty, remove {}",
            path.display()
        ))
    }

    /// The first release wrote a connection string of `keyword=value` pairs there, with its
    /// password. This removes any address that is not plainly a host and a database.
    pub fn clean_place(&self) {
        let Ok(place) = fs::read_to_string(self.folder.join(PLACE)) else {
            return;
        };
        let Some(address) = place.strip_prefix(&format!("{IN_POSTGRES} at ")) else {
            return;
        };
        if address.contains(['=', ' ']) || !address.contains(['/', ':']) {
            self.remember_place(IN_POSTGRES);
        }
    }

    pub fn remember_place(&self, place: &str) {
        // It only guards against a mistake, so the application runs without it.
        let _ = fs::write(self.folder.join(PLACE), place);
    }

    /// Keeps the application from starting until [`end_restore`](Self::end_restore).
    pub fn begin_restore(&self, backup: &Path) -> Result<()> {
        let mut marker = self.open(RESTORING)?;
        let mut write = || {
            marker.set_len(0)?;
            let backup = std::path::absolute(backup)?.display().to_string();
            marker.write_all(backup.as_bytes())?;
            marker.sync_all()?;
            sync_folder(&self.folder)
        };
        write().map_err(self.failed(RESTORING))
    }

    pub fn end_restore(&self) -> Result<()> {
        fs::remove_file(self.folder.join(RESTORING)).map_err(self.failed(RESTORING))?;
        sync_folder(&self.folder).map_err(self.failed(RESTORING))
    }

    pub fn check_restored(&self, app: &str) -> Result<()> {
        let Ok(backup) = fs::read_to_string(self.folder.join(RESTORING)) else {
            return Ok(());
        };
        Err(Failure::configuration(format!(
            "{app} cannot start, since a restore did not finish and its data may not fit that of \
             its peers: restore again, with `pleach restore {backup} --yes`"
        )))
    }

    /// Waits until no other command has the project's data open.
    pub fn take_turn(&self) -> Result<Turn> {
        let file = self.open(TURN)?;
        if file.try_lock().is_err() {
            let _waiting = Progress::spinner(
                "waiting for another command that has the data open, such as a shell",
            );
            file.lock().map_err(self.failed(TURN))?;
        }
        Ok(Turn { _lock: file })
    }

    /// Fails if another process serves the application.
    pub fn claim(&self, app: &str, _: &Turn) -> Result<Claim> {
        let file = self.open(SERVER)?;
        for _ in 0..CLAIM_ATTEMPTS {
            match file.try_lock() {
                Ok(()) => {
                    self.open(ADDRESS)?
                        .set_len(0)
                        .map_err(self.failed(ADDRESS))?;
                    file.set_len(0).map_err(self.failed(SERVER))?;
                    return Ok(Claim { file });
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(CLAIM_PAUSE),
                Err(TryLockError::Error(error)) => return Err(self.failed(SERVER)(error)),
            }
        }
        Err(Failure::running(format!(
            "{app} is already running: another process has locked {}",
            self.folder.display()
        )))
    }

    /// Voids the claim of a server whose data has been taken over. That one may only be paused, and
    /// so still hold its lock.
    pub fn void_claim(&self, _: &Turn) {
        let _ = fs::remove_file(self.folder.join(SERVER));
    }

    /// Says where the server that holds the claim takes requests.
    pub fn announce(&self, claim: &mut Claim, address: SocketAddr) -> Result<()> {
        // The line end tells a reader that the address is whole.
        let line = format!("{address}\n");
        fs::write(self.folder.join(ADDRESS), &line).map_err(self.failed(ADDRESS))?;
        claim
            .file
            .write_all(line.as_bytes())
            .map_err(self.failed(SERVER))
    }

    pub fn server(&self) -> ServerState {
        let Ok(file) = File::open(self.folder.join(SERVER)) else {
            return ServerState::Down;
        };
        if !matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)) {
            return ServerState::Down;
        }
        // On Windows a lock keeps readers out too.
        let text =
            io::read_to_string(file).or_else(|_| fs::read_to_string(self.folder.join(ADDRESS)));
        match text {
            Ok(line) if line.ends_with('\n') => ServerState::Up {
                address: line.trim().to_owned(),
            },
            _ => ServerState::Starting,
        }
    }

    pub fn is_running(&self) -> bool {
        self.server() != ServerState::Down
    }
}

fn new_key() -> Result<String> {
    let identity =
        Identity::generate().map_err(|error| Failure::configuration(error.to_string()))?;
    Ok(identity.to_secret_text())
}

/// The end of the secret of a key pair that is used for nothing else is as random as a token need
/// be.
fn new_token() -> Result<String> {
    let secret = new_key()?;
    Ok(secret
        .chars()
        .rev()
        .filter(char::is_ascii_alphanumeric)
        .take(TOKEN_LENGTH)
        .collect())
}

/// Makes the names in a folder survive a crash, where a folder can be opened for that.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) {
        File::open(folder)?.sync_all()?;
    }
    Ok(())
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
        assert_eq!(state.server(), ServerState::Down);
        let mut claim = state.claim("A", &state.take_turn().unwrap()).unwrap();
        assert_eq!(state.server(), ServerState::Starting);
        state
            .announce(&mut claim, ([127, 0, 0, 1], 7).into())
            .unwrap();

        // A folder can be locked and not read, as a file on Windows can.
        let path = state.folder.join(SERVER);
        fs::remove_file(&path).unwrap();
        fs::create_dir(&path).unwrap();
        let unreadable = File::open(path).unwrap();
        unreadable.lock().unwrap();
        let address = "127.0.0.1:7".to_owned();
        assert_eq!(state.server(), ServerState::Up { address });
    }
}
