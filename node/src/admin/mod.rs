//! An operator's work.

pub(crate) mod backup;
pub(crate) mod feed;
pub(crate) mod import;
pub(crate) mod import_columns;
pub(crate) mod operator;
