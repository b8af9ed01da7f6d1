//! All simulation tests, as one program so that they link once.

mod faults;
mod oracle;
mod paper;
mod round_trips;
mod scripts;
mod storage;
mod transactions;
