//! Stored data outlives crashes, restores and changes to its specification.

mod backup;
mod kill;
mod upgrades;
