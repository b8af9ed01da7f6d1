//! Values, types and interfaces of pleach applications.
//!
//! A [`Schema`] is what one application declares. [`Schema::interface`] cuts out the part that a peer may
//! see, and a [`Catalog`] joins an application's schema with the interfaces that it uses, so that every type
//! has a number and every subtype test is a bit test. Nothing here knows syntax or graphs.

mod catalog;
mod definition;
mod inheritance;
mod interface;
mod scalar;
mod type_set;
mod value;

pub use catalog::{Catalog, End, HomeId, TypeId, TypeInfo};
pub use definition::{
    Attribute, Cardinality, EndDef, EnumType, Form, Index, Kind, Schema, TypeDef, TypeName, ValueType,
};
pub use inheritance::SchemaError;
pub use interface::{Exports, Interface, Right};
pub use scalar::{Date, DateTime, Decimal, ParseError};
pub use type_set::TypeSet;
pub use value::{Element, ElementId, Value};
