//! The types under which data was stored, so that it can be read whatever the specification has
//! become.
//!
//! It holds all that decides how a graph is laid out, and which graphs are valid. So if the bytes
//! for a new specification are the same, the data needs no migration.

use std::sync::Arc;

use pleach_schema::{
    Attribute, Cardinality, Catalog, EndDef, EnumType, Form, Index, Kind, Schema, TypeDef,
    TypeName, ValueType,
};

use super::bytes::{Reader, Writer, damaged};
use crate::error::Result;
use crate::limits;
use crate::store::Layout;

/// A value type is stored as its position here, or as one of the two tags that follow.
const PLAIN_TYPES: [ValueType; 7] = [
    ValueType::Bool,
    ValueType::Int,
    ValueType::Float,
    ValueType::Decimal,
    ValueType::String,
    ValueType::Date,
    ValueType::DateTime,
];
const ENUM: usize = 7;
const LIST: usize = 8;

/// A form is stored as its position here.
const FORMS: [Form; 4] = [Form::Plain, Form::Relation, Form::Role, Form::Containment];

pub(crate) fn encode(schema: &Schema, catalog: &Catalog) -> Vec<u8> {
    let mut out = Writer::default();
    out.list(catalog.homes(), |out, home| out.text(home));
    out.list(schema.types(), write_type);
    out.written
}

pub(crate) fn decode(bytes: &[u8]) -> Result<Layout> {
    let mut from = Reader::new(bytes);
    let homes = from.list(Reader::string)?;
    let types = from.list(read_type)?;
    let Some((own_name, peer_names)) = homes.split_first() else {
        return Err(damaged("it names no application"));
    };

    // The types were checked before they were stored. The only mistakes now are ends at the types
    // of peers, which are not stored since a reference does not depend on them.
    let (own, _mistakes) = Schema::new(own_name, types);
    let mut peers = Vec::new();
    for name in peer_names {
        let (peer, _mistakes) = Schema::new(name, Vec::new());
        peers.push(peer);
    }
    let (catalog, _mistakes) = Catalog::new(&own, &peers);
    Ok(Layout::new(Arc::new(catalog), Default::default()))
}

fn write_type(out: &mut Writer, def: &TypeDef) {
    out.text(&def.name);
    out.flag(def.kind == Kind::Edge);
    out.flag(def.is_abstract);
    out.flag(def.restrict);
    out.list(&def.supertypes, |out, name| out.text(name));
    out.list(&def.attributes, write_attribute);
    out.list(&def.ends, |out, end| {
        out.list(&end.types, write_name);
        write_cardinality(out, end.cardinality);
    });
    // The types that describe the schema count as plain.
    out.count(FORMS.iter().position(|&form| form == def.form).unwrap_or(0));
    out.list(&def.roles, |out, (name, cardinality)| {
        out.text(name);
        write_cardinality(out, *cardinality);
    });
    out.list(&def.indexes, |out, index| {
        out.text(&index.attribute);
        out.flag(index.is_unique);
    });
}

fn read_type(from: &mut Reader) -> Result<TypeDef> {
    let name = from.text()?;
    let is_edge = from.flag()?;
    let mut def = TypeDef::new(name, if is_edge { Kind::Edge } else { Kind::Node });
    def.is_abstract = from.flag()?;
    def.restrict = from.flag()?;
    def.supertypes = from.list(Reader::string)?;
    def.attributes = from.list(read_attribute)?;
    def.ends = from.list(|from| Ok(EndDef::new(from.list(read_name)?, read_cardinality(from)?)))?;
    def.form = FORMS[from.below(FORMS.len())?];
    def.roles = from.list(|from| Ok((from.string()?, read_cardinality(from)?)))?;
    def.indexes = from.list(|from| Ok(Index::new(from.text()?, from.flag()?)))?;

    let end_count = if is_edge { 2 } else { 0 };
    if def.ends.len() != end_count {
        return Err(damaged("a type has the wrong ends"));
    }
    Ok(def)
}

fn write_attribute(out: &mut Writer, attribute: &Attribute) {
    out.text(&attribute.name);
    write_value_type(out, &attribute.value_type);
    out.flag(attribute.optional);
    out.flag(attribute.key);
    out.flag(attribute.auto);
    out.flag(attribute.derived);
}

fn read_attribute(from: &mut Reader) -> Result<Attribute> {
    let mut attribute = Attribute::new(from.text()?, read_value_type(from, 0)?);
    attribute.optional = from.flag()?;
    attribute.key = from.flag()?;
    attribute.auto = from.flag()?;
    attribute.derived = from.flag()?;
    Ok(attribute)
}

fn write_value_type(out: &mut Writer, value_type: &ValueType) {
    match value_type {
        ValueType::Enum(choices) => {
            out.count(ENUM);
            write_name(out, &choices.name);
            out.list(&choices.variants, |out, variant| out.text(variant));
        }
        ValueType::List(item) => {
            out.count(LIST);
            write_value_type(out, item);
        }
        plain => {
            let tag = PLAIN_TYPES.iter().position(|known| known == plain);
            out.count(tag.expect("every other value type is plain"));
        }
    }
}

fn read_value_type(from: &mut Reader, depth: usize) -> Result<ValueType> {
    match from.below(LIST + 1)? {
        ENUM => {
            let choices = EnumType::new(read_name(from)?, from.list(Reader::string)?);
            Ok(ValueType::Enum(Arc::new(choices)))
        }
        LIST if depth > limits::SYNTAX_NESTING => Err(damaged("a type nests too deeply")),
        LIST => Ok(ValueType::List(Box::new(read_value_type(from, depth + 1)?))),
        plain => Ok(PLAIN_TYPES[plain].clone()),
    }
}

fn write_cardinality(out: &mut Writer, cardinality: Cardinality) {
    out.number(cardinality.min);
    out.option(cardinality.max, Writer::number);
}

fn read_cardinality(from: &mut Reader) -> Result<Cardinality> {
    Ok(Cardinality::new(
        from.number()?,
        from.option(Reader::number)?,
    ))
}

fn write_name(out: &mut Writer, name: &TypeName) {
    out.text(&name.home);
    out.text(&name.name);
}

fn read_name(from: &mut Reader) -> Result<TypeName> {
    Ok(TypeName::new(from.text()?, from.text()?))
}
