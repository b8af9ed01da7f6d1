//! What a call with an idempotency key returned, kept so that a repeat returns the same.

use std::collections::VecDeque;
use std::sync::Arc;

use imbl::OrdMap;
use pleach_schema::{Date, DateTime, Element, ElementId, Value};

use crate::error::Result;
use crate::limits;
use crate::txn::log::bytes::{Reader, Writer, damaged};
use crate::txn::{Timestamp, span};

#[derive(Clone)]
pub(crate) struct Receipt {
    /// A hash of the request, so that a key cannot be used for another.
    pub(crate) request: u64,
    /// When the call committed.
    pub(crate) at: Timestamp,
    outcome: Arc<[u8]>,
}

impl Receipt {
    pub(crate) fn new(request: u64, outcome: &Value) -> Self {
        let mut out = Writer::default();
        write_value(&mut out, outcome);
        Self {
            request,
            at: 0,
            outcome: out.0.into(),
        }
    }

    /// The same for the same value in every release.
    pub(crate) fn digest(request: &Value) -> u64 {
        let mut out = Writer::default();
        write_value(&mut out, request);
        out.0
            .iter()
            .fold(0, |hash, &byte| crate::datum::mix(hash, byte.into()))
    }

    pub(crate) fn outcome(&self) -> Result<Value> {
        read_value(&mut Reader(&self.outcome), 0)
    }

    pub(in crate::txn) fn write(&self, key: &str, out: &mut Writer) {
        out.text(key);
        out.fixed(self.request);
        out.number(self.at);
        out.bytes(&self.outcome);
    }

    pub(in crate::txn) fn read(from: &mut Reader) -> Result<(String, Self)> {
        Ok((
            from.string()?,
            Self {
                request: from.fixed()?,
                at: from.number()?,
                outcome: from.bytes()?.into(),
            },
        ))
    }
}

#[derive(Default)]
pub(in crate::txn) struct Receipts {
    pub(in crate::txn) by_key: OrdMap<Arc<str>, Receipt>,
    by_age: VecDeque<(Timestamp, Arc<str>)>,
}

impl Receipts {
    pub(in crate::txn) fn insert(&mut self, key: &str, receipt: Receipt) {
        let key: Arc<str> = key.into();
        self.by_age.push_back((receipt.at, key.clone()));
        self.by_key.insert(key, receipt);
    }

    /// A checkpoint lists them by key.
    pub(in crate::txn) fn sort(&mut self) {
        self.by_age.make_contiguous().sort();
    }

    pub(in crate::txn) fn expire(&mut self, now: Timestamp) {
        while let Some((at, key)) = self
            .by_age
            .pop_front_if(|oldest| oldest.0.saturating_add(span(limits::RECEIPT_AGE)) < now)
        {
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

fn write_entries(out: &mut Writer, entries: &[(String, Value)]) {
    out.list(entries, |out, (name, value)| {
        out.text(name);
        write_value(out, value);
    });
}

fn write_value(out: &mut Writer, value: &Value) {
    out.number(match value {
        Value::Bool(_) => 1u8,
        Value::Int(_) => 2,
        Value::Float(_) => 3,
        Value::Decimal(_) => 4,
        Value::String(_) => 5,
        Value::Date(_) => 6,
        Value::DateTime(_) => 7,
        Value::List(_) => 8,
        Value::Map(_) => 9,
        Value::Element(_) => 10,
        Value::Untyped(_) => 11,
        _ => 0,
    });
    match value {
        Value::Bool(value) => out.number(*value),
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

fn read_value(from: &mut Reader, depth: u32) -> Result<Value> {
    let entries =
        |from: &mut Reader| from.list(|from| Ok((from.string()?, read_value(from, depth + 1)?)));
    Ok(match from.below(11)? {
        _ if depth > 4 * limits::VALUE_NESTING => {
            return Err(damaged("a stored result nests too deeply"));
        }
        1 => Value::Bool(from.flag()?),
        2 => Value::Int(from.signed()?),
        3 => Value::Float(f64::from_bits(from.fixed()?)),
        4 => from
            .decimal()
            .map(|it| pleach_schema::Decimal::new(it.mantissa(), it.scale()))?
            .into(),
        5 => Value::String(from.string()?),
        6 => Date::from_days(from.signed()?).into(),
        7 => DateTime::from_micros(from.signed()?).into(),
        8 => Value::List(from.list(|from| read_value(from, depth + 1))?),
        9 => Value::Map(entries(from)?),
        10 => Element::new(
            ElementId::new(from.text()?, from.number()?),
            from.text()?,
            entries(from)?,
        )
        .into(),
        _ => Value::Null,
    })
}
