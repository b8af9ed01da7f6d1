//! The commands that a user types from day to day.

mod tuning;
mod usage;
