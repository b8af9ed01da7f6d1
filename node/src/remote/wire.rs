//! Rows of values to the cells of frames, and back.
//!
//! An element travels as its id, and becomes a slot again in the receiver's workspace. Whatever
//! comes from a peer is checked against the [`Shape`] that it must have, since the machine trusts
//! the types of its values.

use std::collections::BTreeMap;
use std::sync::Arc;

use indexmap::IndexMap;
use pleach_protocol::message::{self, Cell};
use pleach_schema::{Catalog, Date, DateTime, EnumType, HomeId, ValueType};
use rust_decimal::Decimal;

use crate::datum::{Amount, Datum, GONE};
use crate::disclosure::sentence;
use crate::engine::{Rows, Shape, Workspace};
use crate::error::{Code, Error, Result, refuse, refuse_publicly};
use crate::ir::enum_of;
use crate::store::{Graph, Ident};
use crate::{interrupt, limits};

/// Stands for the newest version of the wire format.
pub(crate) const NEWEST: u16 = u16::MAX;

pub(crate) fn malformed(what: &'static str) -> Error {
    Error::public(Code::Protocol, sentence!("a frame is malformed: {}", what))
}

/// Gathers rows, each with its origin, into frames of a handy size for a receiver that speaks this
/// version of the wire format.
pub(crate) fn frames<'a>(
    step: usize,
    rows: impl Iterator<Item = (u32, &'a [Datum])>,
    version: u16,
    graph: &mut Graph,
) -> Vec<message::Rows> {
    let may_repeat = version > 1;
    let mut frames: Vec<message::Rows> = Vec::new();
    let mut room = 0;
    let mut above: &[Datum] = &[];
    for (origin, row) in rows {
        interrupt::check();
        if room == 0 {
            frames.push(message::Rows {
                step: step as u32,
                ..Default::default()
            });
            above = &[];
            room = limits::ROWS_FRAME_BYTES;
            if may_repeat {
                // Each frame spells its first row out, so it gets at least as much room again for
                // those that repeat it.
                room = room.max(2 * row.iter().map(Datum::bytes).sum::<usize>());
            }
        }

        let last = frames.len() - 1;
        let frame = &mut frames[last];
        frame.origins.push(origin);
        let mut bytes = size_of::<u32>();
        for (column, value) in row.iter().enumerate() {
            if may_repeat
                && above
                    .get(column)
                    .is_some_and(|above| above.is_shared_with(value))
            {
                frame.cells.push(Cell::Repeated);
                bytes += 1;
            } else {
                put(value, frame, graph);
                bytes += value.bytes();
            }
        }
        room = room.saturating_sub(bytes);
        above = row;
    }
    frames
}

/// About the memory that the frames of these rows take: once as cells, and once as bytes.
pub(crate) fn memory_of_frames(rows: &Rows, version: u16) -> usize {
    let once = if version > 1 {
        rows.bytes()
    } else {
        rows.unshared_bytes()
    };
    2 * once
}

fn put(value: &Datum, frame: &mut message::Rows, graph: &mut Graph) {
    let cell = match value {
        &Datum::Element(slot) if slot != GONE => {
            // An id that has left the home must not go to another element.
            if !graph.is_reference(slot) {
                graph.publish(slot);
            }
            let Ident { home, number } = graph.ident(slot);
            Cell::Element(
                name_position(frame, graph.layout.catalog.home_name(home)),
                number,
            )
        }
        Datum::Enum(choices, _) => {
            Cell::Enum(name_position(frame, &qualified(choices)), value.to_string())
        }
        Datum::Decimal(amount) if amount.is_rounded => {
            Cell::Rounded(amount.mantissa(), amount.scale() as u8)
        }
        other => plain_cell(other),
    };
    frame.cells.push(cell);
    if let Datum::List(items) | Datum::Map(items) = value {
        for item in items.iter() {
            put(item, frame, graph);
        }
    }
}

/// A frame lists the name of each home and enum once.
fn name_position(frame: &mut message::Rows, name: &str) -> u16 {
    if let Some(position) = frame.homes.iter().position(|known| known == name) {
        return position as u16;
    }
    frame.homes.push(name.to_owned());
    (frame.homes.len() - 1) as u16
}

fn qualified(choices: &EnumType) -> String {
    format!("{}.{}", choices.name.home, choices.name.name)
}

/// The cell of a value, or the head of a list or map. An element becomes null.
pub(crate) fn plain_cell(value: &Datum) -> Cell {
    match value {
        Datum::Null | Datum::Element(_) => Cell::Null,
        Datum::Bool(value) => Cell::Bool(*value),
        Datum::Int(value) => Cell::Int(*value),
        Datum::Float(value) => Cell::Float(*value),
        Datum::Decimal(value) => Cell::Decimal(value.mantissa(), value.scale() as u8),
        Datum::Text(_) | Datum::Enum(..) => value
            .as_text()
            .map_or(Cell::Null, |text| Cell::Text(text.to_owned())),
        Datum::Date(value) => Cell::Date(value.days()),
        Datum::DateTime(value) => Cell::DateTime(value.micros()),
        Datum::List(items) => Cell::List(items.len() as u32),
        Datum::Map(names_and_values) => Cell::Map(names_and_values.len() as u32 / 2),
    }
}

/// The value of a cell that stands alone.
#[inline]
pub(crate) fn plain_value(cell: &Cell) -> Result<Datum> {
    let out_of_range = || malformed("a value is out of range");
    Ok(match *cell {
        Cell::Bool(value) => Datum::Bool(value),
        Cell::Int(value) => Datum::Int(value),
        Cell::Float(value) => Datum::Float(value),
        Cell::Decimal(mantissa, scale) | Cell::Rounded(mantissa, scale) => {
            let value = Decimal::try_from_i128_with_scale(mantissa, scale.into());
            Datum::Decimal(Amount {
                value: value.map_err(|_| out_of_range())?,
                is_rounded: matches!(cell, Cell::Rounded(..)),
            })
        }
        Cell::Text(ref text) => Datum::text(text.as_str()),
        Cell::Date(days) => Datum::Date(Date::from_days(days).ok_or_else(out_of_range)?),
        Cell::DateTime(micros) => {
            Datum::DateTime(DateTime::from_micros(micros).ok_or_else(out_of_range)?)
        }
        _ => return Err(malformed("a value is of an unknown sort")),
    })
}

/// Adds a frame's rows to `rows`. A row in which an element is unknown here, or not of its type,
/// could match nothing and is left out. A row's origin is what `origin` makes of the one that it
/// came with.
pub(crate) fn decode(
    frame: &message::Rows,
    columns: &[(String, Shape)],
    space: &mut Workspace,
    rows: &mut Rows,
    mut origin: impl FnMut(u32) -> Result<u32>,
) -> Result<()> {
    let mut decoder = Decoder::new(frame, space);
    let mut latest: Vec<Option<Decoded>> = vec![None; columns.len()];
    for &given in &frame.origins {
        interrupt::check();
        let origin = origin(given)?;
        let first_cell = rows.cells.len();
        let mut fits = true;
        for ((name, shape), latest) in columns.iter().zip(&mut latest) {
            if !decoder.skip_repeat() {
                *latest = Some(decoder.column(name, shape)?);
            }
            let Some(decoded) = latest else {
                return Err(malformed("its first row repeats a value"));
            };
            rows.cells.push(decoded.value.clone());
            fits &= decoded.fits;
        }
        if fits {
            rows.origins.push(origin);
        } else {
            rows.cells.truncate(first_cell);
        }
    }
    if decoder.cells.next().is_some() {
        return Err(malformed("it has more values than its rows hold"));
    }
    Ok(())
}

/// The parameter rows of a step, each with its number as its origin.
pub(crate) fn decode_all(
    frames: &[message::Rows],
    columns: &[(String, Shape)],
    space: &mut Workspace,
) -> Result<Rows> {
    let mut rows = Rows::default();
    let mut count = 0;
    for frame in frames {
        decode(frame, columns, space, &mut rows, |_| {
            count += 1;
            Ok(count - 1)
        })?;
    }
    Ok(rows)
}

#[derive(Clone)]
struct Decoded {
    value: Datum,
    /// Each element in it is known here, and of its type.
    fits: bool,
}

struct Decoder<'a> {
    cells: std::slice::Iter<'a, Cell>,
    /// The frame's names, and for each the home or the enum that it is, if it is one.
    names: &'a [String],
    homes: Vec<Option<HomeId>>,
    enums: BTreeMap<u16, Option<ValueType>>,
    space: &'a mut Workspace,
    /// An element of the current column does not fit.
    has_misfit: bool,
}

impl<'a> Decoder<'a> {
    fn new(frame: &'a message::Rows, space: &'a mut Workspace) -> Self {
        let catalog = &space.graph.layout.catalog;
        Self {
            cells: frame.cells.iter(),
            names: &frame.homes,
            homes: frame.homes.iter().map(|name| catalog.home(name)).collect(),
            enums: BTreeMap::new(),
            space,
            has_misfit: false,
        }
    }

    /// Whether the next column repeats the value above it.
    fn skip_repeat(&mut self) -> bool {
        let repeats = matches!(self.cells.as_slice().first(), Some(Cell::Repeated));
        if repeats {
            self.cells.next();
        }
        repeats
    }

    fn column(&mut self, name: &str, shape: &Shape) -> Result<Decoded> {
        match self.value(shape, 0) {
            Ok(value) => Ok(Decoded {
                value,
                fits: !std::mem::take(&mut self.has_misfit),
            }),
            Err(error) if error.cause() == Code::Value => {
                let error = error.prefixed(format!("`{name}` is not as in the interface: "));
                Err(error.recoded(Code::Interface).of_operands())
            }
            Err(error) => Err(error),
        }
    }

    fn value(&mut self, shape: &Shape, depth: u32) -> Result<Datum> {
        if depth > limits::VALUE_NESTING {
            refuse_publicly!(
                Limit,
                "lists and maps may nest at most {} deep",
                limits::VALUE_NESTING
            );
        }
        let Some(cell) = self.cells.next() else {
            return Err(malformed("it has fewer values than its rows need"));
        };
        let value = match cell {
            Cell::Null => return Ok(Datum::Null),
            Cell::Element(home, number) => self.element(*home, *number, shape)?,
            Cell::List(count) => self.list(*count, shape, depth)?,
            Cell::Map(count) => self.map(*count, shape, depth)?,
            // The shape says which enum it is to be.
            Cell::Enum(_, variant) if matches!(shape, Shape::Value(_)) => {
                Datum::text(variant.as_str())
            }
            Cell::Enum(position, variant) => self.variant(*position, variant),
            plain => plain_value(plain)?,
        };
        match (shape, &value) {
            (Shape::Value(wanted), _) => value.conform(wanted),
            (Shape::Any, _)
            | (Shape::List(_), Datum::List(_))
            | (Shape::Map(_), Datum::Map(_))
            | (Shape::Element(_), Datum::Element(_)) => Ok(value),
            _ => refuse!(Value, "it is {}", value.kind()),
        }
    }

    fn list(&mut self, count: u32, shape: &Shape, depth: u32) -> Result<Datum> {
        let item_shape = match shape {
            Shape::List(item) => item,
            _ => &Shape::Any,
        };
        // The count is the peer's word, so no room is made for it beforehand.
        let mut items = Vec::new();
        for _ in 0..count {
            items.push(self.value(item_shape, depth + 1)?);
        }
        Datum::list(items)
    }

    fn map(&mut self, count: u32, shape: &Shape, depth: u32) -> Result<Datum> {
        let fields = match shape {
            Shape::Map(fields) => &fields[..],
            _ => &[],
        };
        let mut entries: IndexMap<Arc<str>, Datum> = IndexMap::new();
        for _ in 0..count {
            let Some(Cell::Text(name)) = self.cells.next() else {
                return Err(malformed("an entry of a map has no name"));
            };
            let field = fields.iter().find(|(field, _)| **field == **name);
            let field_shape = field.map_or(&Shape::Any, |(_, shape)| shape);
            entries.insert(name.as_str().into(), self.value(field_shape, depth + 1)?);
        }
        Datum::map(entries)
    }

    /// A value of an enum that is unknown here stays text.
    fn variant(&mut self, position: u16, variant: &str) -> Datum {
        let catalog = &self.space.graph.layout.catalog;
        let look_up = || find_enum(self.names.get(usize::from(position))?, catalog);
        let text = Datum::text(variant);
        match self.enums.entry(position).or_insert_with(look_up) {
            Some(known) => text.clone().conform(known).unwrap_or(text),
            None => text,
        }
    }

    fn element(&mut self, position: u16, number: u64, shape: &Shape) -> Result<Datum> {
        let slot = match self.homes.get(usize::from(position)) {
            Some(&Some(home)) => self.space.intern(Ident { home, number })?,
            Some(None) => GONE,
            None => return Err(malformed("an element has no home")),
        };
        if let Shape::Element(kinds) = shape {
            self.has_misfit |= !kinds.contains(self.space.graph.kind(slot));
        }
        Ok(Datum::Element(slot))
    }
}

/// The enum of that name, if an attribute that is known here has it.
fn find_enum(name: &str, catalog: &Catalog) -> Option<ValueType> {
    let attributes = catalog.types().flat_map(|(_, info)| &info.attributes);
    let mut enums = attributes.filter_map(|attribute| enum_of(&attribute.value_type));
    let found = enums.find(|choices| qualified(choices) == name)?;
    Some(ValueType::Enum(found.clone()))
}
