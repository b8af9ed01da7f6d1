//! The types under which data was stored, so that it can be read whatever the specification has
//! become.

use std::sync::Arc;

use pleach_schema::{
    Attribute, Cardinality, Catalog, EndDef, EnumType, Form, HomeId, Index, Kind, Schema, TypeDef,
    TypeName, ValueType,
};

use crate::error::Result;
use crate::limits;
use crate::store::Layout;
use crate::txn::log::bytes::{Reader, Writer, damaged};

const PLAIN: [ValueType; 7] = [
    ValueType::Bool,
    ValueType::Int,
    ValueType::Float,
    ValueType::Decimal,
    ValueType::String,
    ValueType::Date,
    ValueType::DateTime,
];

const FORMS: [Form; 4] = [Form::Plain, Form::Relation, Form::Role, Form::Containment];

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

fn write_type(out: &mut Writer, value_type: &ValueType) {
    match value_type {
        ValueType::Enum(choices) => {
            out.number(7u8);
            write_name(out, &choices.name);
            out.list(&choices.variants, |out, variant| out.text(variant));
        }
        ValueType::List(item) => {
            out.number(8u8);
            write_type(out, item);
        }
        plain => out.count(
            PLAIN
                .iter()
                .position(|known| known == plain)
                .unwrap_or_default(),
        ),
    }
}

fn read_type(from: &mut Reader, depth: usize) -> Result<ValueType> {
    Ok(match from.below(9)? {
        7 => ValueType::Enum(Arc::new(EnumType::new(
            read_name(from)?,
            from.list(Reader::string)?,
        ))),
        8 if depth > limits::SYNTAX_NESTING => return Err(damaged("a type nests too deeply")),
        8 => ValueType::List(Box::new(read_type(from, depth + 1)?)),
        plain => PLAIN[plain].clone(),
    })
}

/// All that decides how a graph is laid out, and which graphs are valid.
pub(in crate::txn) fn encode(schema: &Schema, catalog: &Catalog) -> Vec<u8> {
    let mut out = Writer::default();
    out.list(catalog.homes(), |out, home| out.text(home));
    out.list(schema.types(), |out, def| {
        out.text(&def.name);
        [def.kind == Kind::Edge, def.is_abstract, def.restrict]
            .into_iter()
            .for_each(|flag| out.number(flag));
        out.list(&def.supertypes, |out, name| out.text(name));
        out.list(&def.attributes, |out, attribute| {
            out.text(&attribute.name);
            write_type(out, &attribute.value_type);
            [
                attribute.optional,
                attribute.key,
                attribute.auto,
                attribute.derived,
            ]
            .into_iter()
            .for_each(|flag| out.number(flag));
        });
        out.list(&def.ends, |out, end| {
            out.list(&end.types, write_name);
            write_cardinality(out, end.cardinality);
        });
        out.count(
            FORMS
                .iter()
                .position(|&form| form == def.form)
                .unwrap_or_default(),
        );
        out.list(&def.roles, |out, (name, cardinality)| {
            out.text(name);
            write_cardinality(out, *cardinality);
        });
        out.list(&def.indexes, |out, index| {
            out.text(&index.attribute);
            out.number(index.is_unique);
        });
    });
    out.0
}

pub(in crate::txn) fn decode(bytes: &[u8]) -> Result<Layout> {
    let from = &mut Reader(bytes);
    let homes = from.list(Reader::string)?;
    let types = from.list(|from| {
        let mut def = TypeDef::new(
            from.text()?,
            if from.flag()? { Kind::Edge } else { Kind::Node },
        );
        (def.is_abstract, def.restrict, def.supertypes) =
            (from.flag()?, from.flag()?, from.list(Reader::string)?);
        def.attributes = from.list(|from| {
            let mut attribute = Attribute::new(from.text()?, read_type(from, 0)?);
            (attribute.optional, attribute.key, attribute.auto) =
                (from.flag()?, from.flag()?, from.flag()?);
            attribute.derived = from.flag()?;
            Ok(attribute)
        })?;
        def.ends =
            from.list(|from| Ok(EndDef::new(from.list(read_name)?, read_cardinality(from)?)))?;
        def.form = FORMS[from.below(FORMS.len())?];
        def.roles = from.list(|from| Ok((from.string()?, read_cardinality(from)?)))?;
        def.indexes = from.list(|from| Ok(Index::new(from.text()?, from.flag()?)))?;
        if def.ends.len() == if def.kind == Kind::Edge { 2 } else { 0 } {
            Ok(def)
        } else {
            Err(damaged("a type has the wrong ends"))
        }
    })?;
    let own = Schema::new(
        homes
            .get(HomeId::LOCAL.index())
            .ok_or_else(|| damaged("it names no application"))?,
        types,
    )
    .0;
    let peers: Vec<Schema> = homes[1..]
        .iter()
        .map(|home| Schema::new(home, Vec::new()).0)
        .collect();
    Ok(Layout::new(
        Arc::new(Catalog::new(&own, &peers).0),
        Default::default(),
    ))
}
