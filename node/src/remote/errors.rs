//! Errors on their way between homes: what a caller is told, and what is made of another home's
//! answer.
//!
//! No text of an error reaches a peer but through [`Caller::tell`]. See `crate::disclosure` for
//! what it can hold.

use pleach_schema::{HomeId, TypeId};

use super::Caller;
use crate::disclosure::{Audience, Part, sentence};
use crate::error::{Code, Error};
use crate::limits;

impl Audience for Caller<'_> {
    fn name(&self) -> &str {
        self.name
    }

    fn is_application(&self, name: &str) -> bool {
        self.host.layout.catalog.home(name).is_some()
    }

    fn type_name(&self, id: TypeId) -> Option<&str> {
        self.view.appearance(id)
    }

    fn sees_attribute(&self, id: TypeId, attribute: &str) -> bool {
        self.view.attribute(id, attribute).is_some()
    }

    fn is_home(&self, home: HomeId) -> bool {
        home == self.home
    }

    fn constraint(&self, number: usize) -> Option<(&str, Option<&str>)> {
        let constraint = self.host.module.constraints.get(number)?;
        Some((&constraint.name, constraint.message.as_deref()))
    }
}

impl Caller<'_> {
    /// What it may learn of an error. What is kept from it goes to the log here.
    pub(crate) fn tell(&self, error: &Error) -> String {
        if let Some(mut message) = error.spell_for(self) {
            if message.len() > limits::TOLD_BYTES {
                message.truncate(message.floor_char_boundary(limits::TOLD_BYTES));
                message.push('…');
            }
            return message;
        }

        let code = error.cause();
        let general = in_general(code);
        // Conflicts are common, and are retried. They would flood the log.
        if code == Code::Conflict {
            return general.to_owned();
        }
        let application = self.host.name();
        let peer = self.name;
        tracing::info!(application, peer, %error, "a peer is told only the code of an error");
        if names_its_application(code) {
            format!("at {application}, {general}: its log says more")
        } else {
            format!("{general}: the log there says more")
        }
    }
}

/// All that can be said of an error from its code.
fn in_general(code: Code) -> &'static str {
    match code {
        Code::Constraint => "the change would break a rule of the schema",
        Code::Assertion => "an assertion has failed",
        Code::Arithmetic => "a number cannot be computed",
        Code::Value | Code::Argument | Code::Data => "a value is not valid",
        Code::UnknownKey | Code::UnknownName => "something that is needed does not exist",
        Code::Limit => "the call has reached a limit",
        Code::Conflict => "another call has come first",
        Code::Interface => "what is exported cannot be served",
        Code::Protocol => "a message cannot be understood",
        Code::Internal => "there is an internal error",
        Code::Storage | Code::OutcomeUnknown => "the data cannot be stored",
        Code::Unreachable => "something that is needed cannot be reached",
        Code::Timeout => "the call ran out of time",
        _ => "the call has failed",
    }
}

/// Whether the message of such an error says where it happened, so that the caller adds nothing.
fn names_its_application(code: Code) -> bool {
    use Code::{Clock, InDoubt, Permission, Stopping, Storage, Timeout, Unreachable, Untrusted};
    matches!(
        code,
        Unreachable | Untrusted | InDoubt | Timeout | Clock | Storage | Permission | Stopping
    )
}

/// A peer's failure, as our own.
pub(crate) fn refusal(peer: &str, code: &str, message: &str) -> Error {
    let code = match Code::parse(code) {
        // A peer's word on whether anything has committed counts for nothing.
        None | Some(Code::OutcomeUnknown) => Code::Protocol,
        // It is the peer that stops, and it may come back.
        Some(Code::Stopping) => Code::Unreachable,
        Some(code) => code,
    };
    let text = if names_its_application(code) {
        message.to_owned()
    } else if code == Code::Interface {
        format!("{peer} does not have the interface that was expected of it: {message}")
    } else {
        format!("at {peer}, {message}")
    };

    // The message was made for us. A third application may see less of that peer than we do.
    let names_no_data = names_its_application(code) && code != Code::Permission;
    let is_violation = code == Code::Constraint && message.starts_with("the constraint ");
    let in_full = if names_no_data || is_violation {
        Part::Relayed(text.clone())
    } else {
        Part::Echo {
            to: peer.into(),
            text: text.clone(),
        }
    };
    let in_short = sentence!("at {}, {}", Part::application(peer), in_general(code));
    Error::new(code, text)
        .telling_peers(sentence!("{}", in_full))
        .telling_peers(in_short)
}
