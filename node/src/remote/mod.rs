//! Steps on their way between homes.

pub(crate) mod errors;
pub(crate) mod exchange;
pub(crate) mod framing;
pub(crate) mod wire;
