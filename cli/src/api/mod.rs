//! What can be asked of an application, and what it answers.
//!
//! The HTTP server and a command that opens the applications itself both come here, so the two give
//! the same answers and the same errors. The types that derive `ToSchema` are described to clients
//! by `/v1/openapi.json`, and their doc comments become the descriptions there.

pub mod answers;
pub mod fields;
pub mod import;
pub mod invocation;
pub mod json;
pub mod operations;
pub mod streaming;
pub mod tuning;
