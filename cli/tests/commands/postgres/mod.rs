//! Applications that keep their data in PostgreSQL, or that read existing tables there.

mod connections;
mod outages;
mod sources;
mod standby;
mod sweeps;
