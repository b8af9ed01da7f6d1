//! Rows of values to frames and back. Whatever comes from a peer is checked against what it must
//! be.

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

/// Gathers rows into frames of a handy size, for a receiver that speaks this version of the wire
/// format.
pub(crate) fn frames<'a>(
    step: usize,
    rows: impl Iterator<Item = (u32, &'a [Datum])>,
    version: u16,
    graph: &mut Graph,
) -> Vec<message::Rows> {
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
            if version > 1 {
                // Each frame spells its first row out, so it gets at least as much room again for
                // those that repeat it.
                room = room.max(2 * row.iter().map(Datum::bytes).sum::<usize>());
            }
        }
        let last = frames.len() - 1;
        let frame = &mut frames[last];
        frame.origins.push(origin);
        let mut bytes = 4;
        for (column, value) in row.iter().enumerate() {
            if version > 1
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
    2 * if version > 1 {
        rows.bytes()
    } else {
        rows.cells.iter().map(Datum::bytes).sum()
    }
}

/// The cell of a value, or the head of a list or map. An element becomes null.
pub(crate) fn plain_cell(value: &Datum) -> Cell {
    match value {
        Datum::Null | Datum::Element(_) => Cell::Null,
        Datum::Bool(value) => Cell::Bool(*value),
        Datum::Int(value) => Cell::Int(*value),
        Datum::Float(value) => Cell::Float(*value),
        Datum::Decimal(value) => Cell::Decimal(value.mantissa(), value.scale() as u8),
        Datum::Text(_) | Datum::Enum(..) => {
            Cell::Text(value.as_text().unwrap_or_default().to_owned())
        }
        Datum::Date(value) => Cell::Date(value.days()),
        Datum::DateTime(value) => Cell::DateTime(value.micros()),
        Datum::List(items) => Cell::List(items.len() as u32),
        Datum::Map(entries) => Cell::Map(entries.len() as u32 / 2),
    }
}

fn put(value: &Datum, frame: &mut message::Rows, graph: &mut Graph) {
    let mut position = |name: &str| {
        let known = frame.homes.iter().position(|known| known == name);
        frame.homes.extend(known.is_none().then(|| name.to_owned()));
        known.unwrap_or(frame.homes.len() - 1) as u16
    };
    frame.cells.push(match value {
        Datum::Element(slot) if *slot != GONE => {
            graph.publish(*slot);
            let Ident { home, number } = graph.ident(*slot);
            Cell::Element(position(graph.layout.catalog.home_name(home)), number)
        }
        Datum::Enum(choices, _) => Cell::Enum(position(&qualified(choices)), value.to_string()),
        Datum::Decimal(amount) if amount.is_rounded => {
            Cell::Rounded(amount.mantissa(), amount.scale() as u8)
        }
        other => plain_cell(other),
    });
    if let Datum::List(items) | Datum::Map(items) = value {
        items.iter().for_each(|item| put(item, frame, graph));
    }
}

fn qualified(choices: &EnumType) -> String {
    format!("{}.{}", choices.name.home, choices.name.name)
}

/// The enum of that name, if an attribute that is known here has it.
fn find_enum(name: &str, catalog: &Catalog) -> Option<ValueType> {
    let all = catalog
        .types()
        .flat_map(|it| &it.1.attributes)
        .filter_map(|it| enum_of(&it.value_type));
    all.into_iter()
        .find(|it| qualified(it) == name)
        .cloned()
        .map(ValueType::Enum)
}

pub(crate) fn malformed(what: &'static str) -> Error {
    Error::public(Code::Protocol, sentence!("a frame is malformed: {}", what))
}

#[inline]
pub(crate) fn plain_value(cell: &Cell) -> Result<Datum> {
    let out_of_range = || malformed("a value is out of range");
    Ok(match cell {
        Cell::Bool(value) => Datum::Bool(*value),
        Cell::Int(value) => Datum::Int(*value),
        Cell::Float(value) => Datum::Float(*value),
        Cell::Decimal(mantissa, scale) | Cell::Rounded(mantissa, scale) => Datum::Decimal(Amount {
            value: Decimal::try_from_i128_with_scale(*mantissa, (*scale).into())
                .map_err(|_| out_of_range())?,
            is_rounded: matches!(cell, Cell::Rounded(..)),
        }),
        Cell::Text(text) => Datum::text(&**text),
        Cell::Date(days) => Datum::Date(Date::from_days(*days).ok_or_else(out_of_range)?),
        Cell::DateTime(micros) => {
            Datum::DateTime(DateTime::from_micros(*micros).ok_or_else(out_of_range)?)
        }
        _ => return Err(malformed("a value is of an unknown sort")),
    })
}

struct Decoder<'a> {
    cells: std::slice::Iter<'a, Cell>,
    homes: Vec<Option<HomeId>>,
    names: &'a [String],
    /// By their positions among those names.
    enums: BTreeMap<u16, Option<ValueType>>,
    space: &'a mut Workspace,
    /// An element of the row is unknown here, or not of its type.
    has_misfit: bool,
}

/// Adds a frame's rows to `rows`, leaving out those in which an element does not fit. A row's
/// origin is what `origin` makes of the one that it came with.
pub(crate) fn decode(
    frame: &message::Rows,
    columns: &[(String, Shape)],
    space: &mut Workspace,
    rows: &mut Rows,
    mut origin: impl FnMut(u32) -> Result<u32>,
) -> Result<()> {
    let homes = frame
        .homes
        .iter()
        .map(|name| space.graph.layout.catalog.home(name))
        .collect();
    let mut decoder = Decoder {
        cells: frame.cells.iter(),
        homes,
        names: &frame.homes,
        enums: BTreeMap::new(),
        space,
        has_misfit: false,
    };
    // The latest value of each column, and whether it is a misfit.
    let mut above: Vec<Option<(Datum, bool)>> = vec![None; columns.len()];
    for &given in &frame.origins {
        interrupt::check();
        let first = rows.cells.len();
        let origin = origin(given)?;
        let mut fits = true;
        for ((name, shape), above) in columns.iter().zip(&mut above) {
            if matches!(decoder.cells.as_slice().first(), Some(Cell::Repeated)) {
                decoder.cells.next();
            } else {
                let value = decoder
                    .value(shape, 0)
                    .map_err(|error| match error.cause() {
                        Code::Value => error
                            .reworded(Code::Interface, |it| {
                                format!("`{name}` is not as in the interface: {it}")
                            })
                            .of_operands(),
                        _ => error,
                    })?;
                *above = Some((value, std::mem::take(&mut decoder.has_misfit)));
            }
            let (value, is_misfit) = above
                .as_ref()
                .ok_or_else(|| malformed("its first row repeats a value"))?;
            rows.cells.push(value.clone());
            fits &= !is_misfit;
        }
        if fits {
            rows.origins.push(origin);
        } else {
            rows.cells.truncate(first);
        }
    }
    if decoder.cells.next().is_some() {
        Err(malformed("it has more values than its rows hold"))
    } else {
        Ok(())
    }
}

impl Decoder<'_> {
    fn value(&mut self, shape: &Shape, depth: u32) -> Result<Datum> {
        if depth > limits::VALUE_NESTING {
            refuse_publicly!(
                Limit,
                "lists and maps may nest at most {} deep",
                limits::VALUE_NESTING
            );
        }
        let value = match self
            .cells
            .next()
            .ok_or_else(|| malformed("it has fewer values than its rows need"))?
        {
            Cell::Null => return Ok(Datum::Null),
            Cell::Element(home, number) => self.element(usize::from(*home), *number, shape)?,
            Cell::List(count) => {
                let item = if let Shape::List(item) = shape {
                    item
                } else {
                    &Shape::Any
                };
                Datum::list(
                    (0..*count)
                        .map(|_| self.value(item, depth + 1))
                        .collect::<Result<_>>()?,
                )?
            }
            Cell::Map(count) => self.map(*count, shape, depth)?,
            Cell::Enum(_, name) if matches!(shape, Shape::Value(_)) => Datum::text(&**name),
            Cell::Enum(position, name) => {
                let (text, catalog) = (Datum::text(&**name), &self.space.graph.layout.catalog);
                let find = || find_enum(self.names.get(usize::from(*position))?, catalog);
                self.enums
                    .entry(*position)
                    .or_insert_with(find)
                    .as_ref()
                    .and_then(|it| text.clone().conform(it).ok())
                    .unwrap_or(text)
            }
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

    fn map(&mut self, count: u32, shape: &Shape, depth: u32) -> Result<Datum> {
        let fields = if let Shape::Map(fields) = shape {
            &fields[..]
        } else {
            &[]
        };
        let mut entries: IndexMap<Arc<str>, Datum> = IndexMap::new();
        for _ in 0..count {
            let Some(Cell::Text(name)) = self.cells.next() else {
                return Err(malformed("an entry of a map has no name"));
            };
            let field = fields
                .iter()
                .find(|field| *field.0 == **name)
                .map_or(&Shape::Any, |field| &field.1);
            entries.insert(name.as_str().into(), self.value(field, depth + 1)?);
        }
        Datum::map(entries)
    }

    fn element(&mut self, home: usize, number: u64, shape: &Shape) -> Result<Datum> {
        let home = *self
            .homes
            .get(home)
            .ok_or_else(|| malformed("an element has no home"))?;
        let slot = home.map_or(Ok(GONE), |home| self.space.intern(Ident { home, number }))?;
        self.has_misfit |=
            matches!(shape, Shape::Element(kinds) if !kinds.contains(self.space.graph.kind(slot)));
        Ok(Datum::Element(slot))
    }
}
