//! What PostgreSQL's errors mean to a caller.

use std::error::Error as _;
use std::io;

use tokio_postgres::error::DbError;

use crate::error::{Code, Error};

/// The message of an error that the server itself has sent begins with this.
pub(super) const SERVER_SAYS: &str = "PostgreSQL says";

/// It stands for all that may pass by itself: a lost connection, a server that stops, or a
/// failover.
pub(crate) fn unreachable(why: &str) -> Error {
    Error::new(
        Code::Unreachable,
        format!("PostgreSQL cannot be reached: {why}"),
    )
}

pub(crate) fn failure(error: &tokio_postgres::Error) -> Error {
    if let Some(told) = error.as_db_error() {
        return told_by_server(told);
    }
    let message = match error.source() {
        Some(cause) => format!("{error}: {cause}"),
        None => error.to_string(),
    };
    if error.is_closed() || is_of_network(error) {
        return unreachable(&message);
    }
    Error::new(
        Code::Configuration,
        format!("PostgreSQL cannot be used: {message}"),
    )
}

/// A failure of TLS also comes as one of I/O, but does not pass by itself.
fn is_of_network(error: &tokio_postgres::Error) -> bool {
    let Some(cause) = error.source().and_then(|it| it.downcast_ref::<io::Error>()) else {
        return false;
    };
    !cause
        .get_ref()
        .is_some_and(|inner| inner.is::<rustls::Error>())
}

fn told_by_server(told: &DbError) -> Error {
    match code_of(told.code().code()) {
        Code::Unreachable => unreachable(told.message()),
        code => Error::new(code, format!("{SERVER_SAYS}: {}", told.message())),
    }
}

/// The first two characters of an SQLSTATE are its class.
fn code_of(state: &str) -> Code {
    match state {
        // A statement was cancelled, or a lock was not available.
        "57014" | "55P03" => return Code::Timeout,
        // There are too many connections, the server is read-only, or we were idle for too long.
        "53300" | "25006" | "25P03" => return Code::Unreachable,
        _ => {}
    }
    match state.get(..2) {
        // The connection, an operator's intervention, or a rollback.
        Some("08" | "57" | "40") => Code::Unreachable,
        // The server's resources, its system, or the state of the transaction.
        Some("53" | "58" | "25") => Code::Storage,
        Some("22") => Code::Value,
        Some("54") => Code::Limit,
        _ => Code::Configuration,
    }
}
