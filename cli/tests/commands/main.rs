//! The `pleach` binary, as users run it.

mod http;
mod kill;
mod manual;
mod outside_data;
mod project;
mod tuning;
mod usage;
