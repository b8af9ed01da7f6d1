//! Applications that keep their data in PostgreSQL, or that read existing tables there.
//!
//! Each test starts servers of its own, and is skipped where PostgreSQL is not installed.

mod columns;
mod connections;
mod filters;
mod fixture;
mod hidden_rows;
mod keys;
mod mappings;
mod outages;
mod sources;
mod standby;
mod storage;
mod sweeps;
