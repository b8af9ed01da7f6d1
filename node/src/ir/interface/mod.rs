//! A checked module as others see it.

pub(super) mod contract;
mod describe;
mod file;
