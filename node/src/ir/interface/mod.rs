//! A checked module as others see it.
//!
//! | File | For whom |
//! |---|---|
//! | `contract` | A peer, which compares what it expects with what is offered. |
//! | `reliance` | A call, which is refused only if it relies on something that differs. |
//! | `compatibility` | An author, who asks what a new version would break. |
//! | `file` | Another team, which checks its specification against a text. |
//! | `describe` | Tools. |

mod compatibility;
pub(super) mod contract;
mod describe;
mod file;
mod reliance;

use pleach_schema::{Interface, Right, TypeDef};

use super::quote_name;

/// A right as an `export` grants it.
fn right_text(right: &Right) -> String {
    match right {
        Right::Set {
            type_name,
            attribute,
        } => {
            format!("set {}.{}", quote_name(type_name), quote_name(attribute))
        }
        Right::Create(name) => format!("create {}", quote_name(name)),
        Right::Delete(name) => format!("delete {}", quote_name(name)),
        Right::Call(name) => format!("call {}", quote_name(name)),
        other => format!("{other:?}"),
    }
}

/// The types of an interface, without those that it has made up as `A&B` for a hidden type with
/// several exported supertypes.
fn exported_types(interface: &Interface) -> impl Iterator<Item = &TypeDef> {
    let defs = interface.schema().types().iter();
    defs.filter(|def| !def.name.contains('&'))
}
