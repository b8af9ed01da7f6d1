//! Texts for people to keep: a specification for tables, and tables for a specification. Each comes
//! with the mapping between the two, and says what it could not carry over.
//!
//! | Module | Job |
//! |---|---|
//! | `outline` | Decides which type each table becomes, if any. |
//! | `specification` | Writes those types down. |
//! | `layout` | Decides which table and which columns each type gets. |
//! | `script` | Writes the SQL that makes them. |

mod layout;
mod names;
mod outline;
mod script;
mod specification;

pub(crate) use self::script::tables_for;
pub(crate) use self::specification::specification_for;

/// What `pleach infer` or `pleach tables` has to say.
pub struct Draft {
    /// The declarations of a specification, or SQL.
    pub text: String,
    /// The lines of `tables` in the configuration.
    pub mapping: String,
    /// What is left out, each in a sentence. The text has them as comments.
    pub omissions: Vec<String>,
}

/// A text as a comment. A name in it must not end the comment's line.
fn comment(marker: &str, text: &str) -> String {
    format!("{marker} {}\n", text.replace(char::is_control, " "))
}
