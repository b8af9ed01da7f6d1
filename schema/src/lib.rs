//! Values, types and interfaces of pleach applications.
//!
//! A [`Schema`] is what one application declares. [`Schema::interface`] cuts out the part that a
//! peer may see, and a [`Catalog`] joins an application's schema with the interfaces that it uses,
//! so that every type has a number and every subtype test is a bit test. Nothing here knows syntax
//! or graphs.
//!
//! Only the values are for users. What is hidden from this documentation serves `pleach-node`, and
//! may change in any release.

mod catalog;
mod definition;
mod inheritance;
mod interface;
mod scalar;
mod type_set;
mod value;

#[doc(hidden)]
pub use catalog::{Catalog, End, HomeId, TypeId, TypeInfo};
#[doc(hidden)]
pub use definition::{
    Attribute, Cardinality, EndDef, EnumType, Form, Index, Kind, Schema, TypeDef, TypeName,
    ValueType,
};
#[doc(hidden)]
pub use inheritance::SchemaError;
#[doc(hidden)]
pub use interface::{Exports, Interface, Right};
pub use scalar::{Date, DateTime, Decimal, ParseError};
#[doc(hidden)]
pub use type_set::TypeSet;
pub use value::{Element, ElementId, Value};
