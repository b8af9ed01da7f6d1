//! One attempt at one home.

pub(crate) mod state;
pub(crate) mod turn;
