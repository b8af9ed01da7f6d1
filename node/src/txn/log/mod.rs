//! What is stored, and where.
//!
//! An application's data is a *checkpoint*, which is its whole state at one moment, and the *log*
//! of records since then. Both are series of *frames*: bytes with a version, a tag and a checksum.
//!
//! - `bytes` has the primitives, and `record`, `changes`, `receipt`, `checkpoint` and
//!   `stored_schema` say what frames hold.
//! - `storage` is the trait for a place that keeps frames, `contents` the bookkeeping that all such
//!   places share, and `embedded` the one in a local file.
//!
//! The format is released, and `docs/formats.md` describes it. A changed layout is a new version.

pub(super) mod bytes;
pub(super) mod changes;
pub(super) mod checkpoint;
pub(super) mod contents;
pub(super) mod embedded;
pub(super) mod receipt;
pub(super) mod record;
pub(super) mod storage;
pub(super) mod stored_schema;
