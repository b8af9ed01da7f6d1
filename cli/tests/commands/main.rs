//! The `pleach` binary, as users run it.

mod docs;
mod files;
mod postgres;
mod releases;
mod servers;
mod storage;
mod support;
mod terminal;
