//! A disk that loses or tears what was not synced, and that can fill up or fail.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex};

use rand::Rng;
use rand::rngs::SmallRng;

const SECTOR: usize = 512;

enum Unsynced {
    Write(usize, Vec<u8>),
    Resize(usize),
}

impl Unsynced {
    fn apply(&self, bytes: &mut Vec<u8>) {
        match self {
            Unsynced::Resize(size) => bytes.resize(*size, 0),
            Unsynced::Write(offset, written) => {
                bytes.resize(bytes.len().max(offset + written.len()), 0);
                bytes[*offset..][..written.len()].copy_from_slice(written);
            }
        }
    }
}

#[derive(Default)]
struct Contents {
    current: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Unsynced>,
}

#[derive(Default)]
pub struct DiskState {
    files: BTreeMap<String, Contents>,
    /// A file that was opened before the last crash is dead, so that no destructor can flush
    /// through it.
    boots: u64,
    /// The power goes at this many more syncs, before the last has had any effect.
    pub syncs_until_power_loss: Option<u32>,
    pub has_lost_power: bool,
    pub is_full: bool,
    pub fails_to_sync: bool,
    /// A planted bug: syncing does nothing.
    pub ignores_syncs: bool,
    pub syncs: u64,
}

#[derive(Clone, Default)]
pub struct Disk(pub Arc<Mutex<DiskState>>);

pub struct Snapshot(BTreeMap<String, Vec<u8>>);

impl Disk {
    pub fn state(&self) -> std::sync::MutexGuard<'_, DiskState> {
        self.0.lock().unwrap()
    }

    pub fn open(&self, name: &str) -> Arc<dyn pleach_node::File> {
        Arc::new(File {
            disk: self.clone(),
            name: name.to_owned(),
            boot: self.state().boots,
        })
    }

    pub fn bytes(&self) -> usize {
        self.state()
            .files
            .values()
            .map(|file| file.current.len())
            .sum()
    }

    /// Keeps none, some or all of the unsynced sectors. With `rng` absent, none.
    pub fn crash(&self, mut rng: Option<&mut SmallRng>) {
        let mut state = self.state();
        let share = rng
            .as_mut()
            .map_or(0.0, |rng| [0.0, 0.5, 0.95, 1.0][rng.random_range(0..4)]);
        let mut survives = || rng.as_mut().is_some_and(|rng| rng.random_bool(share));
        for file in state.files.values_mut() {
            for change in std::mem::take(&mut file.unsynced) {
                let Unsynced::Write(offset, bytes) = change else {
                    // A file system stores a file's size before the data that needs it.
                    (share > 0.0).then(|| change.apply(&mut file.durable));
                    continue;
                };
                for (at, sector) in bytes.chunks(SECTOR).enumerate().filter(|_| survives()) {
                    Unsynced::Write(offset + at * SECTOR, sector.to_vec()).apply(&mut file.durable);
                }
            }
            file.current.clone_from(&file.durable);
        }
        (
            state.boots,
            state.has_lost_power,
            state.syncs_until_power_loss,
            state.fails_to_sync,
        ) = (state.boots + 1, false, None, false);
    }

    /// What is safely stored now, as a replica or a snapshot of the volume would have it.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(
            self.state()
                .files
                .iter()
                .map(|(name, file)| (name.clone(), file.durable.clone()))
                .collect(),
        )
    }

    /// Goes back in time, while the application is down.
    pub fn rewind(&self, snapshot: &Snapshot) {
        self.state().files.clear();
        for (name, bytes) in &snapshot.0 {
            self.edit(name, |file| file.clone_from(bytes));
        }
    }

    /// Changes a file while its application is down.
    pub fn edit(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let mut state = self.state();
        let file = state.files.entry(name.to_owned()).or_default();
        change(&mut file.current);
        (file.durable, file.unsynced) = (file.current.clone(), Vec::new());
    }
}

struct File {
    disk: Disk,
    name: String,
    boot: u64,
}

impl File {
    fn with<T>(&self, work: impl FnOnce(&mut Contents) -> io::Result<T>) -> io::Result<T> {
        let mut state = self.disk.state();
        if state.boots != self.boot || state.has_lost_power {
            return Err(io::Error::other("the power is off"));
        }
        work(state.files.entry(self.name.clone()).or_default())
    }

    fn change(&self, change: Unsynced) -> io::Result<()> {
        let is_full = self.disk.state().is_full;
        self.with(|file| {
            // Space that was never written is a hole, and takes room only when it is.
            let needs_room = match &change {
                Unsynced::Write(offset, bytes) => *offset > 0 && !bytes.is_empty(),
                Unsynced::Resize(size) => *size > file.current.len(),
            };
            if is_full && needs_room {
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
        self.change(Unsynced::Resize(size as usize))
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.with(|file| {
            let bytes = file
                .current
                .get(offset as usize..)
                .and_then(|rest| rest.get(..buffer.len()));
            buffer.copy_from_slice(bytes.ok_or(io::ErrorKind::UnexpectedEof)?);
            Ok(())
        })
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.change(Unsynced::Write(offset as usize, bytes.to_vec()))
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.disk.state();
        state.syncs += 1;
        state.syncs_until_power_loss = state
            .syncs_until_power_loss
            .map(|left| left.saturating_sub(1));
        state.has_lost_power |= state.syncs_until_power_loss == Some(0);
        let (fails, ignores) = (state.fails_to_sync, state.ignores_syncs);
        drop(state);
        self.with(|file| {
            if fails {
                return Err(io::Error::other("the disk has failed"));
            }
            if !ignores {
                file.unsynced
                    .drain(..)
                    .for_each(|change| change.apply(&mut file.durable));
            }
            Ok(())
        })
    }
}
