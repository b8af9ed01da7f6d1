//! A disk that loses or tears what was not synced, and that can fill up or fail.
//!
//! Each file has two contents: the one that reads see, and the one that a crash is sure to keep. A
//! sync brings the second up to date. A crash keeps a random share of the sectors in between.
//!
//! A simulated crash still runs destructors, and redb flushes in its own. That would make data seem
//! durable that never was, so a crash also kills every open handle.
//!
//! There are no folders here, and a file exists once it has been used. On a real disk a new file
//! can vanish until its folder is synced, and no simulation would notice if that sync were missing.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use rand::Rng;
use rand::rngs::SmallRng;

use crate::seeds::pick;

/// A write is torn into pieces of this many bytes.
const SECTOR: usize = 512;
/// Each crash picks one of these as the chance that an unsynced sector survives.
const SURVIVAL_CHANCES: [f64; 4] = [0.0, 0.5, 0.95, 1.0];

/// A handle on a disk. Its clones are the same disk.
#[derive(Clone, Default)]
pub struct Disk {
    state: Arc<Mutex<DiskState>>,
}

#[derive(Default)]
pub struct DiskState {
    files: BTreeMap<String, Contents>,
    /// Counts the crashes. A handle works only until the next one.
    boot: u64,
    /// The power goes at this many more syncs, before the last has had any effect.
    pub syncs_until_power_loss: Option<u32>,
    pub has_lost_power: bool,
    pub is_full: bool,
    pub fails_to_sync: bool,
    /// A planted bug: syncing does nothing.
    pub ignores_syncs: bool,
    /// How many syncs have been asked for.
    pub syncs: u64,
}

/// The durable contents of all files at one moment.
pub struct Snapshot {
    files: BTreeMap<String, Vec<u8>>,
}

impl Disk {
    pub fn state(&self) -> MutexGuard<'_, DiskState> {
        self.state.lock().unwrap()
    }

    pub fn open(&self, name: &str) -> Arc<dyn pleach_node::File> {
        Arc::new(File {
            disk: self.clone(),
            name: name.to_owned(),
            boot: self.state().boot,
        })
    }

    /// The size of all files together.
    pub fn bytes(&self) -> usize {
        self.state()
            .files
            .values()
            .map(|file| file.current.len())
            .sum()
    }

    /// Keeps none, some or all of the unsynced sectors, and kills the open handles.
    pub fn crash(&self, rng: &mut SmallRng) {
        let survival_chance = pick(&SURVIVAL_CHANCES, rng);
        let mut state = self.state();
        for file in state.files.values_mut() {
            file.persist_at_random(survival_chance, rng);
        }
        state.reboot();
    }

    /// Drops all that is unsynced, and kills the open handles.
    pub fn fence(&self) {
        self.state().reboot();
    }

    /// What is safely stored now, as a replica or a snapshot of the volume would have it.
    pub fn snapshot(&self) -> Snapshot {
        let mut files = BTreeMap::new();
        for (name, file) in &self.state().files {
            files.insert(name.clone(), file.durable.clone());
        }
        Snapshot { files }
    }

    /// Goes back to a snapshot. The application must be down.
    pub fn rewind(&self, snapshot: &Snapshot) {
        self.state().files.clear();
        for (name, bytes) in &snapshot.files {
            self.edit(name, |file| file.clone_from(bytes));
        }
    }

    /// Changes a file durably. The application must be down.
    pub fn edit(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let mut state = self.state();
        let file = state.files.entry(name.to_owned()).or_default();
        change(&mut file.current);
        file.durable = file.current.clone();
        file.unsynced.clear();
    }
}

impl DiskState {
    /// Comes back with only what is durable. A full disk stays full.
    fn reboot(&mut self) {
        for file in self.files.values_mut() {
            file.unsynced.clear();
            file.current.clone_from(&file.durable);
        }
        self.boot += 1;
        self.syncs_until_power_loss = None;
        self.has_lost_power = false;
        self.fails_to_sync = false;
    }

    fn count_sync(&mut self) {
        self.syncs += 1;
        if let Some(left) = &mut self.syncs_until_power_loss {
            *left = left.saturating_sub(1);
            if *left == 0 {
                self.has_lost_power = true;
            }
        }
    }
}

#[derive(Default)]
struct Contents {
    /// What reads see.
    current: Vec<u8>,
    /// What a crash is sure to keep.
    durable: Vec<u8>,
    /// The changes that lead from `durable` to `current`.
    unsynced: Vec<Change>,
}

impl Contents {
    fn persist(&mut self) {
        for change in self.unsynced.drain(..) {
            change.apply(&mut self.durable);
        }
    }

    fn persist_at_random(&mut self, survival_chance: f64, rng: &mut SmallRng) {
        for change in self.unsynced.drain(..) {
            match change {
                // A file system stores a file's size before the data that needs it.
                Change::Resize(size) if survival_chance > 0.0 => self.durable.resize(size, 0),
                Change::Resize(_) => {}
                Change::Write { offset, bytes } => {
                    for (index, sector) in bytes.chunks(SECTOR).enumerate() {
                        if rng.random_bool(survival_chance) {
                            write_at(&mut self.durable, offset + index * SECTOR, sector);
                        }
                    }
                }
            }
        }
    }
}

enum Change {
    Write { offset: usize, bytes: Vec<u8> },
    Resize(usize),
}

impl Change {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Change::Write { offset, bytes } => write_at(file, *offset, bytes),
            Change::Resize(size) => file.resize(*size, 0),
        }
    }

    /// Whether a full disk refuses the change. Even a write inside a file may fill a hole, which
    /// took no room before. Only the start of a file is taken to be there already.
    fn needs_room(&self, file_size: usize) -> bool {
        match self {
            Change::Write { offset, bytes } => *offset > 0 && !bytes.is_empty(),
            Change::Resize(size) => *size > file_size,
        }
    }
}

fn write_at(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    let end = offset + bytes.len();
    if file.len() < end {
        file.resize(end, 0);
    }
    file[offset..end].copy_from_slice(bytes);
}

/// An open handle.
struct File {
    disk: Disk,
    name: String,
    /// The disk's `boot` when the file was opened.
    boot: u64,
}

impl File {
    fn with<T>(&self, work: impl FnOnce(&mut Contents) -> io::Result<T>) -> io::Result<T> {
        let mut state = self.disk.state();
        if state.boot != self.boot || state.has_lost_power {
            return Err(io::Error::other("the power is off"));
        }
        work(state.files.entry(self.name.clone()).or_default())
    }

    fn change(&self, change: Change) -> io::Result<()> {
        let is_full = self.disk.state().is_full;
        self.with(|file| {
            if is_full && change.needs_room(file.current.len()) {
                return Err(io::ErrorKind::StorageFull.into());
            }
            change.apply(&mut file.current);
            file.unsynced.push(change);
            Ok(())
        })
    }
}

impl pleach_node::File for File {
    fn size(&self) -> io::Result<u64> {
        self.with(|file| Ok(file.current.len() as u64))
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.change(Change::Resize(size as usize))
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.with(|file| {
            let rest = file.current.get(offset as usize..);
            let bytes = rest.and_then(|rest| rest.get(..buffer.len()));
            buffer.copy_from_slice(bytes.ok_or(io::ErrorKind::UnexpectedEof)?);
            Ok(())
        })
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.change(Change::Write {
            offset: offset as usize,
            bytes: bytes.to_vec(),
        })
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.disk.state();
        state.count_sync();
        let DiskState {
            fails_to_sync,
            ignores_syncs,
            ..
        } = *state;
        drop(state);

        self.with(|file| {
            if fails_to_sync {
                return Err(io::Error::other("the disk has failed"));
            }
            if !ignores_syncs {
                file.persist();
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fence_keeps_only_what_was_synced_and_kills_the_handles() {
        let disk = Disk::default();
        let file = disk.open("log");
        file.write(0, b"kept").unwrap();
        file.sync().unwrap();
        file.write(4, b" lost").unwrap();

        disk.fence();

        assert!(file.write(0, b"late").is_err());
        assert_eq!(disk.open("log").size().unwrap(), 4);
    }

    #[test]
    fn the_sync_at_which_the_power_goes_has_no_effect() {
        let disk = Disk::default();
        let file = disk.open("log");
        disk.state().syncs_until_power_loss = Some(2);
        file.write(0, b"one").unwrap();
        file.sync().unwrap();
        file.write(3, b"two").unwrap();

        assert!(file.sync().is_err());
        assert_eq!(disk.snapshot().files["log"], b"one");
    }
}
