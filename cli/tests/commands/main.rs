//! The `pleach` binary, as users run it.

mod backup;
mod connections;
mod exactness;
mod exporting;
mod http;
mod importing;
mod kill;
mod listings;
mod manual;
mod operating;
mod outages;
mod outside_data;
mod project;
mod released;
#[cfg(target_os = "linux")]
mod resilience;
mod sources;
mod standby;
mod stored_tables;
mod sweeps;
mod teams;
mod tuning;
mod upgrades;
mod usage;
