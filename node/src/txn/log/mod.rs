//! What is stored, and where.

pub(super) mod bytes;
pub(super) mod checkpoint;
pub(super) mod embedded;
pub(super) mod receipt;
pub(super) mod record;
pub(super) mod storage;
pub(super) mod stored_schema;
