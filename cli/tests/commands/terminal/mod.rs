//! The commands that a user types from day to day.

mod calls;
mod tuning;
mod usage;
