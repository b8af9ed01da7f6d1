//! All simulation tests, as one program so that they link once.

mod common;
mod contention;
mod databases;
mod faults;
mod fuzz;
mod oracle;
mod paper;
mod planning;
mod round_trips;
mod scaling;
mod scripts;
mod secrets;
mod standbys;
mod storage;
mod stored_formats;
mod tables;
mod transactions;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
