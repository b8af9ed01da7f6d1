//! What a call with an idempotency key returned, kept so that a repeat returns the same.
//!
//! A receipt is part of its call's commit record, so either both are stored or neither is.

use std::collections::VecDeque;
use std::sync::Arc;

use imbl::OrdMap;
use pleach_schema::{Date, DateTime, Decimal, Element, ElementId, Value};

use super::bytes::{Reader, Writer, damaged};
use crate::datum::mix;
use crate::error::Result;
use crate::limits;
use crate::txn::{Timestamp, nanos};

#[derive(Clone)]
pub(crate) struct Receipt {
    /// A hash of the request, so that a key cannot be used for another.
    pub(crate) request: u64,
    /// When the call committed.
    pub(crate) at: Timestamp,
    outcome: Arc<[u8]>,
}

#[derive(Clone)]
pub(crate) struct KeyedReceipt {
    pub(crate) key: String,
    pub(crate) receipt: Receipt,
}

impl Receipt {
    /// Its commit will give it a timestamp.
    pub(crate) fn new(request: u64, outcome: &Value) -> Self {
        Self {
            request,
            at: 0,
            outcome: encode(outcome).into(),
        }
    }

    /// From the parts in which a database has kept it.
    #[cfg(feature = "postgres")]
    pub(crate) fn restore(request: u64, at: Timestamp, outcome: &[u8]) -> Self {
        Self {
            request,
            at,
            outcome: outcome.into(),
        }
    }

    #[cfg(feature = "postgres")]
    pub(crate) fn encoded_outcome(&self) -> &[u8] {
        &self.outcome
    }

    /// The same for the same value in every release.
    pub(crate) fn digest(request: &Value) -> u64 {
        encode(request)
            .into_iter()
            .fold(0, |hash, byte| mix(hash, byte.into()))
    }

    pub(crate) fn outcome(&self) -> Result<Value> {
        read_value(&mut Reader::new(&self.outcome), 0)
    }
}

impl KeyedReceipt {
    pub(super) fn write(&self, out: &mut Writer) {
        out.text(&self.key);
        out.fixed(self.receipt.request);
        out.number(self.receipt.at);
        out.bytes(&self.receipt.outcome);
    }

    pub(super) fn read(from: &mut Reader) -> Result<Self> {
        let key = from.string()?;
        let receipt = Receipt {
            request: from.fixed()?,
            at: from.number()?,
            outcome: from.bytes()?.into(),
        };
        Ok(Self { key, receipt })
    }
}

#[derive(Default)]
pub(crate) struct Receipts {
    /// A persistent map, so that a checkpoint or a backup can have it without a copy.
    pub(crate) by_key: OrdMap<Arc<str>, Receipt>,
    by_age: VecDeque<(Timestamp, Arc<str>)>,
}

impl Receipts {
    pub(crate) fn insert(&mut self, keyed: KeyedReceipt) {
        let key: Arc<str> = keyed.key.into();
        self.by_age.push_back((keyed.receipt.at, key.clone()));
        self.by_key.insert(key, keyed.receipt);
    }

    /// A checkpoint lists them by key, so they must be sorted by age once it is loaded.
    pub(crate) fn sort(&mut self) {
        self.by_age.make_contiguous().sort();
    }

    pub(crate) fn expire(&mut self, now: Timestamp) {
        let age = nanos(limits::RECEIPT_AGE);
        while let Some((at, key)) = self
            .by_age
            .pop_front_if(|(at, _)| at.saturating_add(age) < now)
        {
            // The log may hold an expired key and a later use of it.
            if self
                .by_key
                .get(&key)
                .is_some_and(|receipt| receipt.at == at)
            {
                self.by_key.remove(&key);
            }
        }
    }
}

/// Unlike an attribute's value, a result says of what sort it is.
mod tag {
    pub(super) const NULL: u8 = 0;
    pub(super) const BOOL: u8 = 1;
    pub(super) const INT: u8 = 2;
    pub(super) const FLOAT: u8 = 3;
    pub(super) const DECIMAL: u8 = 4;
    pub(super) const STRING: u8 = 5;
    pub(super) const DATE: u8 = 6;
    pub(super) const DATE_TIME: u8 = 7;
    pub(super) const LIST: u8 = 8;
    pub(super) const MAP: u8 = 9;
    pub(super) const ELEMENT: u8 = 10;
    /// Only a request has such a value, so it is hashed and never read.
    pub(super) const UNTYPED: u8 = 11;
}

fn encode(value: &Value) -> Vec<u8> {
    let mut out = Writer::default();
    write_value(&mut out, value);
    out.written
}

fn write_value(out: &mut Writer, value: &Value) {
    out.number(match value {
        Value::Bool(_) => tag::BOOL,
        Value::Int(_) => tag::INT,
        Value::Float(_) => tag::FLOAT,
        Value::Decimal(_) => tag::DECIMAL,
        Value::String(_) => tag::STRING,
        Value::Date(_) => tag::DATE,
        Value::DateTime(_) => tag::DATE_TIME,
        Value::List(_) => tag::LIST,
        Value::Map(_) => tag::MAP,
        Value::Element(_) => tag::ELEMENT,
        Value::Untyped(_) => tag::UNTYPED,
        _ => tag::NULL,
    });
    match value {
        Value::Bool(value) => out.flag(*value),
        Value::Int(value) => out.signed(*value),
        Value::Float(value) => out.fixed(value.to_bits()),
        Value::Decimal(value) => out.decimal(value.mantissa(), value.scale()),
        Value::String(text) | Value::Untyped(text) => out.text(text),
        Value::Date(value) => out.signed(value.days()),
        Value::DateTime(value) => out.signed(value.micros()),
        Value::List(items) => out.list(items, write_value),
        Value::Map(entries) => write_entries(out, entries),
        Value::Element(element) => {
            out.text(element.id().home());
            out.number(element.id().number());
            out.text(element.type_name());
            write_entries(out, element.attributes());
        }
        _ => {}
    }
}

fn write_entries(out: &mut Writer, entries: &[(String, Value)]) {
    out.list(entries, |out, (name, value)| {
        out.text(name);
        write_value(out, value);
    });
}

fn read_value(from: &mut Reader, depth: u32) -> Result<Value> {
    let tag = from.below(tag::UNTYPED.into())? as u8;
    // The rows around a value and the attributes of its elements nest too, hence the margin.
    if depth > 4 * limits::VALUE_NESTING {
        return Err(damaged("a stored result nests too deeply"));
    }
    Ok(match tag {
        tag::BOOL => Value::Bool(from.flag()?),
        tag::INT => Value::Int(from.signed()?),
        tag::FLOAT => Value::Float(f64::from_bits(from.fixed()?)),
        tag::DECIMAL => {
            let decimal = from.decimal()?;
            Decimal::new(decimal.mantissa(), decimal.scale()).into()
        }
        tag::STRING => Value::String(from.string()?),
        tag::DATE => Date::from_days(from.signed()?).into(),
        tag::DATE_TIME => DateTime::from_micros(from.signed()?).into(),
        tag::LIST => Value::List(from.list(|from| read_value(from, depth + 1))?),
        tag::MAP => Value::Map(read_entries(from, depth)?),
        tag::ELEMENT => {
            let id = ElementId::new(from.text()?, from.number()?);
            Element::new(id, from.text()?, read_entries(from, depth)?).into()
        }
        _ => Value::Null,
    })
}

fn read_entries(from: &mut Reader, depth: u32) -> Result<Vec<(String, Value)>> {
    from.list(|from| Ok((from.string()?, read_value(from, depth + 1)?)))
}
