//! Rows of values, as they go into a machine, come out of it, and travel between homes.

use crate::datum::Datum;

/// Rows of one width. Each has an *origin*: for the result of a block, the number of the parameter
/// row that it answers.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rows {
    pub(crate) origins: Vec<u32>,
    pub(crate) cells: Vec<Datum>,
}

impl Rows {
    pub(crate) fn single(cells: Vec<Datum>) -> Self {
        Self {
            origins: vec![0],
            cells,
        }
    }

    /// A row for each value.
    pub(crate) fn column(cells: Vec<Datum>) -> Self {
        Self {
            origins: vec![0; cells.len()],
            cells,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.origins.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.origins.is_empty()
    }

    pub(crate) fn push(&mut self, origin: u32, row: impl IntoIterator<Item = Datum>) {
        self.origins.push(origin);
        self.cells.extend(row);
    }

    pub(crate) fn append(&mut self, more: Rows) {
        self.origins.extend(more.origins);
        self.cells.extend(more.cells);
    }

    pub(crate) fn row(&self, at: usize) -> &[Datum] {
        let width = self.cells.len() / self.len();
        &self.cells[at * width..][..width]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &[Datum]> + Clone {
        (0..self.len()).map(|at| self.row(at))
    }

    pub(crate) fn with_origins(&self) -> impl Iterator<Item = (u32, &[Datum])> {
        self.origins.iter().copied().zip(self.iter())
    }

    /// For the output of a block's procedure, in which each row starts with its origin.
    pub(crate) fn with_leading_origins(&self) -> impl Iterator<Item = (u32, &[Datum])> {
        self.iter().map(|row| match row[0] {
            Datum::Int(origin) => (origin as u32, &row[1..]),
            _ => (0, &row[1..]),
        })
    }

    pub(crate) fn clear(&mut self) {
        self.origins.clear();
        self.cells.clear();
    }

    /// The memory of the values, in which one that row after row shares counts once.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes_from(0)
    }

    /// What the rows from this one on add to that.
    pub(crate) fn bytes_from(&self, row: usize) -> usize {
        let width = self.cells.len().checked_div(self.len()).unwrap_or(0);
        added_bytes(&self.cells, row * width, width)
    }

    /// The memory of the values once each has been copied out.
    pub(crate) fn unshared_bytes(&self) -> usize {
        self.cells.iter().map(Datum::bytes).sum()
    }
}

/// The memory of the cells from `first` on, without what each shares with the cell above it.
#[inline]
pub(super) fn added_bytes(cells: &[Datum], first: usize, width: usize) -> usize {
    let mut bytes = 0;
    for at in first..cells.len() {
        let is_shared = at >= width && cells[at].is_shared_with(&cells[at - width]);
        bytes += if is_shared {
            size_of::<Datum>()
        } else {
            cells[at].bytes()
        };
    }
    bytes
}
