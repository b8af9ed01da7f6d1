//! The `pleach` binary, as users run it.
//!
//! Each test makes a project in a temporary folder, runs real processes in it, and looks at what
//! they print, answer and store. Begin with `support`, which has the vocabulary of all the others.

mod docs;
mod files;
mod postgres;
mod releases;
mod servers;
mod storage;
mod support;
mod terminal;
