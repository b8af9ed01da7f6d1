//! What an error of the database means to a call on its tables, and what peers may hear of it.
//!
//! What the database says may name columns and values that are not exported. So a peer is only told
//! what sort of thing has refused its change.

use tokio_postgres::error::{DbError, SqlState};

use super::markers::{MARKER_KEY, RECEIPT_INDEX};
use crate::disclosure::sentence;
use crate::error::{Code, Error};
use crate::host::Host;
use crate::postgres::connection::failure;

/// The error of a statement in a transaction that may write.
pub(super) fn failure_of_writer(error: &tokio_postgres::Error) -> Error {
    let Some(told) = error.as_db_error() else {
        return failure(error);
    };
    if let Some(known) = failure_of_commit(told) {
        return known;
    }
    let Some(refuser) = refuser_of(told) else {
        return match told.code() {
            &SqlState::INSUFFICIENT_PRIVILEGE => failure(error)
                .recoded(Code::Permission)
                .telling_peers(sentence!("its role in the database may not do this")),
            state if state.code().starts_with("22") => {
                failure(error).telling_peers(sentence!("a value does not fit its column"))
            }
            _ => failure(error),
        };
    };
    let detail = told.detail().map_or(String::new(), |it| format!(". {it}"));
    let message = format!(
        "the database refuses the change: {}{detail}",
        told.message()
    );
    Error::new(Code::Constraint, message)
        .telling_peers(sentence!("{} of the database refuses the change", refuser))
}

/// Errors that are about other transactions, and not about the data.
fn failure_of_commit(told: &DbError) -> Option<Error> {
    let names_setting = |text: &str| text.contains("max_prepared_transactions");
    Some(match *told.code() {
        SqlState::LOCK_NOT_AVAILABLE => Error::conflict("it has waited too long for a locked row"),
        SqlState::T_R_DEADLOCK_DETECTED | SqlState::T_R_SERIALIZATION_FAILURE => {
            Error::conflict("the database has rolled it back for another transaction")
        }
        SqlState::UNIQUE_VIOLATION if told.constraint() == Some(MARKER_KEY) => {
            Error::conflict("it was given up before its commit")
        }
        SqlState::UNIQUE_VIOLATION if told.constraint() == Some(RECEIPT_INDEX) => Error::fixed(
            Code::Overloaded,
            "an earlier call with this idempotency key has just committed: repeat this one",
        ),
        SqlState::OUT_OF_MEMORY if told.hint().is_some_and(names_setting) => {
            Error::conflict("all `max_prepared_transactions` of the database are in use")
        }
        SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE if told.hint().is_some_and(names_setting) => {
            Error::fixed(
                Code::Limit,
                "the call writes several databases, or comes from an earlier release, and that \
                 needs prepared transactions: set `max_prepared_transactions` above 0",
            )
        }
        _ => return None,
    })
}

/// What has refused a change, if the error is such a refusal.
fn refuser_of(told: &DbError) -> Option<&'static str> {
    let state = told.code().code();
    // A trigger may raise any code. Those of the server's own troubles are not its doing.
    let is_in_function = told.where_().is_some_and(|it| it.contains("PL/"));
    let is_servers_trouble = matches!(state.get(..2), Some("08" | "25" | "53" | "57" | "58"));
    Some(match state {
        "23502" => "a required column",
        "23001" | "23503" => "a foreign key",
        "23505" => "a unique index",
        "23514" | "44000" => "a check",
        "428C9" => "a generated column",
        _ if state.starts_with("23") => "a constraint",
        _ if state.starts_with("P0") || is_in_function && !is_servers_trouble => "a trigger",
        _ => return None,
    })
}

/// Says where a failure is.
pub(super) fn explain_failure(error: Error, host: &Host) -> Error {
    let name = host.name();
    match error.cause() {
        Code::Configuration => error
            .recoded(Code::Interface)
            .prefixed(format!("the tables of {name} are not as they are mapped: "))
            .telling_peers(sentence!(
                "the tables of {} are not as they are mapped",
                host.own_name()
            )),
        Code::Unreachable => error
            .prefixed(format!("at {name}, "))
            .telling_peers(sentence!(
                "at {}, PostgreSQL cannot be reached",
                host.own_name()
            )),
        Code::Timeout => error.prefixed(format!("at {name}, ")),
        Code::Constraint => {
            // It is the only place where the owner of the tables can learn what a peer has run
            // into.
            tracing::info!(application = name, %error, "the database has refused a change");
            error
        }
        _ => error,
    }
}
