//! Errors on their way between homes: what an asker is told, and what is made of another home's
//! answer.
//!
//! No text reaches a peer but through [`Node::tell`]. See `crate::disclosure` for what it can hold.

use pleach_schema::{HomeId, TypeId};

use crate::commit::serving::Asker;
use crate::disclosure::{Audience, Part, sentence};
use crate::error::{Code, Error};
use crate::limits;
use crate::runtime::node::Node;

struct Reader<'a> {
    node: &'a Node,
    asker: &'a Asker<'a>,
}

impl Audience for Reader<'_> {
    fn name(&self) -> &str {
        self.asker.name
    }

    fn is_application(&self, name: &str) -> bool {
        self.node.layout.catalog.home(name).is_some()
    }

    fn type_name(&self, id: TypeId) -> Option<&str> {
        self.asker.view.appearance(id)
    }

    fn sees_attribute(&self, id: TypeId, attribute: &str) -> bool {
        self.asker.view.attribute(id, attribute).is_some()
    }

    fn is_home(&self, home: HomeId) -> bool {
        home == self.asker.home
    }

    fn constraint(&self, number: usize) -> Option<(&str, Option<&str>)> {
        let constraint = self.node.module.constraints.get(number)?;
        Some((&constraint.name, constraint.message.as_deref()))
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

/// The message of such an error names its application, so the caller adds nothing.
fn speaks_for_itself(code: Code) -> bool {
    use Code::{Clock, InDoubt, Permission, Stopping, Storage, Timeout, Unreachable, Untrusted};
    matches!(
        code,
        Unreachable | Untrusted | InDoubt | Timeout | Clock | Storage | Permission | Stopping
    )
}

impl Node {
    pub(crate) fn own_name(&self) -> Part {
        Part::application(self.name())
    }

    /// What the asker may learn of an error. What is kept from it goes to the log here.
    pub(crate) fn tell(&self, asker: &Asker, error: &Error) -> String {
        if let Some(mut message) = error.spell_for(&Reader { node: self, asker }) {
            if message.len() > limits::TOLD_BYTES {
                message.truncate(message.floor_char_boundary(limits::TOLD_BYTES));
                message.push('…');
            }
            return message;
        }
        let general = in_general(error.cause());
        if error.cause() == Code::Conflict {
            return general.to_owned();
        }
        tracing::info!(application = self.name(), peer = asker.name, %error, "a peer is told only the code of an error");
        match speaks_for_itself(error.cause()) {
            true => format!("at {}, {general}: its log says more", self.name()),
            false => format!("{general}: the log there says more"),
        }
    }
}

/// A peer's failure, as our own. Its word on whether anything has committed counts for nothing.
pub(crate) fn refusal(peer: &str, code: &str, message: &str) -> Error {
    let told = Code::parse(code)
        .filter(|&code| code != Code::OutcomeUnknown)
        .unwrap_or(Code::Protocol);
    let code = if told == Code::Stopping {
        Code::Unreachable
    } else {
        told
    };
    let text = match told {
        _ if speaks_for_itself(told) => message.to_owned(),
        Code::Interface => {
            format!("{peer} does not have the interface that was expected of it: {message}")
        }
        _ => format!("at {peer}, {message}"),
    };

    // The message was made for us. A third application may see less of that peer than we do.
    let names_no_data = speaks_for_itself(told) && told != Code::Permission;
    let is_violation = told == Code::Constraint && message.starts_with("the constraint ");
    let passed_on = match names_no_data || is_violation {
        true => Part::Relayed(text.clone()),
        false => Part::Echo {
            to: peer.into(),
            text: text.clone(),
        },
    };
    Error::new(code, text)
        .telling_peers(sentence!("{}", passed_on))
        .telling_peers(sentence!(
            "at {}, {}",
            Part::application(peer),
            in_general(code)
        ))
}
