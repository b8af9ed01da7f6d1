//! Stored data outlives crashes, restores and changes to its specification.

mod backup;
mod damage;
mod kill;
mod upgrades;
