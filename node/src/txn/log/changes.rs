//! The changes of one transaction, as a record holds them.
//!
//! Each is a tag and its fields. The number of an own element is stored as its distance from the
//! one before, since a transaction mostly changes elements that were created together.

use pleach_schema::HomeId;

use super::bytes::{Reader, Writer};
use crate::error::Result;
use crate::store::{Change, ColumnId, Ident, Kind, Layout};

const REFER: u8 = 0;
const CREATE: u8 = 1;
const ATTACH: u8 = 2;
const SET: u8 = 3;
const ADD: u8 = 4;
const REFERRER: u8 = 5;
const DELETE: u8 = 6;
const RESHAPE: u8 = 7;
const TAGS: usize = 8;

#[derive(Default)]
pub(crate) struct ChangeWriter {
    out: Writer,
    last_number: u64,
}

impl ChangeWriter {
    /// The size of what has been written.
    pub(crate) fn bytes(&self) -> usize {
        self.out.written.len()
    }

    pub(crate) fn finish(self) -> Vec<u8> {
        self.out.written
    }

    pub(crate) fn write(&mut self, change: &Change) {
        match change {
            Change::Refer(ident) => {
                self.out.number(REFER);
                self.ident(*ident);
            }
            Change::Create { number, kind } => {
                self.begin(CREATE, *number);
                self.out.number(*kind);
            }
            Change::Attach { number, ends } => {
                self.begin(ATTACH, *number);
                self.ends(*ends);
            }
            Change::Set {
                number,
                column,
                value,
            } => {
                self.begin(SET, *number);
                self.out.number(*column);
                self.out.value(value);
            }
            Change::Add {
                number,
                column,
                delta,
            } => {
                self.begin(ADD, *number);
                self.out.number(*column);
                self.out.signed(*delta);
            }
            Change::Referrer {
                number,
                home,
                refers,
            } => {
                self.begin(REFERRER, *number);
                self.out.count(home.index());
                self.out.flag(*refers);
            }
            Change::Delete(ident) => {
                self.out.number(DELETE);
                self.ident(*ident);
            }
            Change::Reshape { number, kind, ends } => {
                self.begin(RESHAPE, *number);
                self.out.number(*kind);
                if let Some(ends) = ends {
                    self.ends(*ends);
                }
            }
        }
    }

    fn begin(&mut self, tag: u8, number: u64) {
        self.out.number(tag);
        self.own_element(number);
    }

    fn own_element(&mut self, number: u64) {
        self.out
            .signed(number.wrapping_sub(self.last_number) as i64);
        self.last_number = number;
    }

    fn ident(&mut self, ident: Ident) {
        self.out.count(ident.home.index());
        if ident.home == HomeId::LOCAL {
            self.own_element(ident.number);
        } else {
            self.out.number(ident.number);
        }
    }

    fn ends(&mut self, [source, target]: [Ident; 2]) {
        self.ident(source);
        self.ident(target);
    }
}

/// An iterator over the changes. Whatever it yields fits the layout.
pub(crate) struct ChangeReader<'a> {
    from: Reader<'a>,
    layout: &'a Layout,
    last_number: u64,
}

impl<'a> ChangeReader<'a> {
    pub(crate) fn new(bytes: &'a [u8], layout: &'a Layout) -> Self {
        Self {
            from: Reader::new(bytes),
            layout,
            last_number: 0,
        }
    }

    fn change(&mut self) -> Result<Change> {
        Ok(match self.from.below(TAGS)? as u8 {
            REFER => Change::Refer(self.ident()?),
            CREATE => Change::Create {
                number: self.own_element()?,
                kind: self.kind()?,
            },
            ATTACH => Change::Attach {
                number: self.own_element()?,
                ends: self.ends()?,
            },
            SET => {
                let number = self.own_element()?;
                let column = self.column()?;
                let value = self
                    .from
                    .value(&self.layout.columns[column as usize].value_type)?;
                Change::Set {
                    number,
                    column,
                    value,
                }
            }
            ADD => Change::Add {
                number: self.own_element()?,
                column: self.column()?,
                delta: self.from.signed()?,
            },
            REFERRER => Change::Referrer {
                number: self.own_element()?,
                home: self.home()?,
                refers: self.from.flag()?,
            },
            RESHAPE => {
                let number = self.own_element()?;
                let kind = self.kind()?;
                let is_edge = self.layout.info(kind).is_edge;
                let ends = if is_edge { Some(self.ends()?) } else { None };
                Change::Reshape { number, kind, ends }
            }
            _delete => Change::Delete(self.ident()?),
        })
    }

    fn own_element(&mut self) -> Result<u64> {
        self.last_number = self.last_number.wrapping_add(self.from.signed()? as u64);
        Ok(self.last_number)
    }

    fn ident(&mut self) -> Result<Ident> {
        let home = self.home()?;
        let number = if home == HomeId::LOCAL {
            self.own_element()?
        } else {
            self.from.number()?
        };
        Ok(Ident { home, number })
    }

    fn ends(&mut self) -> Result<[Ident; 2]> {
        Ok([self.ident()?, self.ident()?])
    }

    fn home(&mut self) -> Result<HomeId> {
        let index = self.from.below(self.layout.catalog.homes().len())?;
        Ok(HomeId::from_index(index))
    }

    fn kind(&mut self) -> Result<Kind> {
        Ok(self.from.below(self.layout.kinds.len())? as Kind)
    }

    fn column(&mut self) -> Result<ColumnId> {
        Ok(self.from.below(self.layout.columns.len())? as ColumnId)
    }
}

impl Iterator for ChangeReader<'_> {
    type Item = Result<Change>;

    fn next(&mut self) -> Option<Result<Change>> {
        if self.from.is_empty() {
            None
        } else {
            Some(self.change())
        }
    }
}
