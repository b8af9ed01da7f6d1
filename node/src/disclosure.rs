//! What a peer may be told of an error.
//!
//! An error's message is for the application's own users, and never leaves. A peer gets a
//! [`Sentence`]: words that are fixed in this program, and [`Part`]s that are only spelled out if
//! the peer may see them anyway. So an error that nobody has given a sentence tells a peer its code
//! and nothing else.

use std::fmt;
use std::sync::Arc;

use pleach_schema::{Cardinality, HomeId, TypeId};

/// Who reads a sentence. Each method answers nothing for what that reader must not learn.
pub(crate) trait Audience {
    fn name(&self) -> &str;
    fn is_application(&self, name: &str) -> bool;
    fn type_name(&self, id: TypeId) -> Option<&str>;
    fn sees_attribute(&self, id: TypeId, attribute: &str) -> bool;
    fn is_home(&self, home: HomeId) -> bool;
    /// The name of one of the application's constraints, and the message that its author has given
    /// it.
    fn constraint(&self, number: usize) -> Option<(&str, Option<&str>)>;
}

/// Something that a sentence says, with what it takes to decide who may read it.
#[derive(Clone, Debug)]
pub(crate) enum Part {
    Words(&'static str),
    /// A limit, a size or a time. No value of the language converts to this.
    Number(u64),
    Sentence(Sentence),
    Application(Box<str>),
    Type(TypeId),
    Attribute(TypeId, Arc<str>),
    /// A cardinality of this edge type.
    Cardinality(TypeId, Cardinality),
    /// Text that is made of these attributes' values.
    Values {
        attributes: Arc<[(TypeId, Arc<str>)]>,
        text: String,
    },
    /// The id of an element of this type.
    Element(TypeId, String),
    /// The id of an element of this other home.
    Reference(HomeId, String),
    ConstraintName(usize),
    /// With a colon before it, if there is one.
    ConstraintMessage(usize),
    /// Text that this application has sent, or that is made only of what it has sent and may read.
    Echo {
        to: Box<str>,
        text: String,
    },
    /// Another home's own sentence, of a sort that only names applications or a constraint.
    Relayed(String),
}

impl Part {
    pub(crate) fn application(name: &str) -> Self {
        Part::Application(name.into())
    }

    /// Nothing if the audience may not see it.
    fn spell(&self, audience: &dyn Audience) -> Option<String> {
        let sees_type = |id: &TypeId| audience.type_name(*id).is_some();
        let sees_attribute = |id: &TypeId, name: &str| audience.sees_attribute(*id, name);
        Some(match self {
            Part::Words(words) => (*words).to_owned(),
            Part::Number(number) => number.to_string(),
            Part::Relayed(text) => text.clone(),
            Part::Sentence(sentence) => sentence.spell(audience)?,
            Part::Type(id) => audience.type_name(*id)?.to_owned(),
            Part::ConstraintName(number) => {
                let (name, _) = audience.constraint(*number)?;
                name.to_owned()
            }
            Part::ConstraintMessage(number) => match audience.constraint(*number)? {
                (_, Some(message)) => format!(": {message}"),
                (_, None) => String::new(),
            },

            Part::Application(name) if audience.is_application(name) => name.to_string(),
            Part::Attribute(id, name) if sees_attribute(id, name) => name.to_string(),
            Part::Values { attributes, text }
                if attributes.iter().all(|(id, name)| sees_attribute(id, name)) =>
            {
                text.clone()
            }
            Part::Cardinality(id, allowed) if sees_type(id) => allowed.to_string(),
            Part::Element(id, text) if sees_type(id) => text.clone(),
            Part::Reference(home, text) if audience.is_home(*home) => text.clone(),
            Part::Echo { to, text } if **to == *audience.name() => text.clone(),
            _ => return None,
        })
    }
}

impl From<&'static str> for Part {
    fn from(words: &'static str) -> Self {
        Part::Words(words)
    }
}

impl From<Sentence> for Part {
    fn from(sentence: Sentence) -> Self {
        Part::Sentence(sentence)
    }
}

impl From<u64> for Part {
    fn from(number: u64) -> Self {
        Part::Number(number)
    }
}

impl From<u32> for Part {
    fn from(number: u32) -> Self {
        Part::Number(number.into())
    }
}

impl From<usize> for Part {
    fn from(number: usize) -> Self {
        Part::Number(number as u64)
    }
}

/// Fixed words, with a `{}` for each part.
#[derive(Clone, Debug)]
pub(crate) struct Sentence {
    pub(crate) template: &'static str,
    pub(crate) parts: Vec<Part>,
}

impl Sentence {
    /// Nothing if the audience may not see one of its parts.
    pub(crate) fn spell(&self, audience: &dyn Audience) -> Option<String> {
        let mut words = self.template.split("{}");
        let mut text = words.next()?.to_owned();
        for (part, after) in self.parts.iter().zip(words) {
            text += &part.spell(audience)?;
            text += after;
        }
        Some(text)
    }
}

/// The reader of a sentence that only has words, numbers and the names of applications.
struct Anyone;

impl Audience for Anyone {
    fn name(&self) -> &str {
        ""
    }

    fn is_application(&self, _: &str) -> bool {
        true
    }

    fn type_name(&self, _: TypeId) -> Option<&str> {
        None
    }

    fn sees_attribute(&self, _: TypeId, _: &str) -> bool {
        false
    }

    fn is_home(&self, _: HomeId) -> bool {
        false
    }

    fn constraint(&self, _: usize) -> Option<(&str, Option<&str>)> {
        None
    }
}

/// The sentence as anyone may read it, or else its bare template.
impl fmt::Display for Sentence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.spell(&Anyone).as_deref().unwrap_or(self.template))
    }
}

/// A [`Sentence`]. Unlike `format!`, it takes nothing but parts.
macro_rules! sentence {
    ($template:literal $(, $part:expr)* $(,)?) => {
        $crate::disclosure::Sentence {
            template: $template,
            parts: vec![$($crate::disclosure::Part::from($part)),*],
        }
    };
}
pub(crate) use sentence;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_hidden_part_hides_the_whole_sentence() {
        let open = sentence!("{} has waited {} s", Part::application("Shop"), 5u32);
        assert_eq!(open.spell(&Anyone).as_deref(), Some("Shop has waited 5 s"));

        let hidden_type = Part::Type(TypeId::from_index(0));
        let closed = sentence!("{} has no {}", Part::application("Shop"), hidden_type);
        assert_eq!(closed.spell(&Anyone), None);
    }
}
