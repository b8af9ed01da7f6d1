//! The `pleach` binary, as users run it.

mod http;
mod kill;
mod outside_data;
mod project;
mod usage;
