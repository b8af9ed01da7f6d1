//! Applications that keep their data in PostgreSQL, or that read existing tables there.
//!
//! Each test starts servers of its own, and is skipped where PostgreSQL is not installed.

mod chinook;
mod columns;
mod connections;
mod filters;
mod fixture;
mod hidden_rows;
mod inferring;
mod keys;
mod mappings;
mod new_tables;
mod orders;
mod outages;
mod sources;
mod standby;
mod storage;
mod sweeps;
mod transfers;
mod unusual_writes;
mod writes;
