//! Keeps the application's own calls from slipping a row past each other.
//!
//! A lock holds a row that a call has found. It cannot keep another call from adding a row that the
//! first has looked for and missed, or from changing one so that it would match. So a writer notes
//! its searches, and the [`Commits`] note what each commit has written, both by table and column.
//! At its commit, a call runs again those searches that a later commit may have concerned. If their
//! rows differ, it has lost a conflict.
//!
//! Nothing that could concern them may commit between that check and the call's own commit. So it
//! takes a [`Turn`] for both.
//!
//! Other programs, and triggers, write without telling. Their new rows are not noticed.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex};

use pleach_schema::TypeId;
use tokio_postgres::Row;

use super::reading::{Bound, SearchText, cells};
use super::statements::Lists;
use crate::error::Result;
use crate::host::{Signal, lock};
use crate::ir::{Node, Op, Read};
use crate::memory::Reservation;
use crate::sql::{Mapped, Tables, tested_attributes};

/// Roughly the memory of a noted search, and of each of its values beside the text.
const SEARCH_BYTES: usize = 256;
const VALUE_BYTES: usize = 32;

/// A part of a table.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Scope {
    table: String,
    /// Without a column it is which rows the table has.
    column: Option<String>,
}

#[derive(Clone, Default)]
pub(crate) struct Scopes(BTreeSet<Scope>);

impl Scopes {
    /// What decides which rows the operators give.
    pub(super) fn searched_by(ops: &[Op], tables: &Tables) -> Self {
        let mut types: Vec<TypeId> = Vec::new();
        for op in ops {
            op.visit(&mut |inner| {
                for element in inner.pattern().iter().flat_map(|it| &it.elements) {
                    types.extend(element.types.iter());
                }
            });
            op.visit_exprs(&mut |expr| {
                if let Node::Read(Read::Source | Read::Target) = expr.node {
                    types.extend(expr.args[0].ty.element_types().iter());
                }
            });
        }
        let mut scopes = Self::default();
        if types.is_empty() {
            return scopes;
        }

        for mapped in types.iter().filter_map(|id| tables.by_type.get(id)) {
            scopes.add_rows(mapped);
            if mapped.filter.is_some() {
                scopes.add_all_columns(mapped);
            }
            for end in &mapped.ends {
                scopes.add_columns(mapped, &end.columns);
                for (id, referred) in &end.referred {
                    scopes.add_columns(&tables.by_type[id], referred);
                }
            }
        }
        for (id, name) in tested_attributes(ops) {
            if let Some(mapped) = tables.by_type.get(&id)
                && let Some(attribute) = mapped.attributes.get(&*name)
            {
                match attribute.column {
                    Some(column) => scopes.add_columns(mapped, &[column]),
                    None => scopes.add_all_columns(mapped),
                }
            }
        }
        scopes
    }

    /// All of each table that a statement reads.
    pub(super) fn named_in(sql: &str, tables: &Tables) -> Self {
        let mut scopes = Self::default();
        for mapped in tables.by_type.values() {
            if sql.contains(&mapped.relation.sql_name()) {
                scopes.add_rows(mapped);
                scopes.add_all_columns(mapped);
            }
        }
        scopes
    }

    pub(super) fn add_rows(&mut self, mapped: &Mapped) {
        let table = mapped.relation.sql_name();
        self.0.insert(Scope {
            table,
            column: None,
        });
    }

    pub(super) fn add_columns(&mut self, mapped: &Mapped, columns: &[usize]) {
        for &at in columns {
            self.0.insert(Scope {
                table: mapped.relation.sql_name(),
                column: Some(mapped.relation.columns[at].name.clone()),
            });
        }
    }

    fn add_all_columns(&mut self, mapped: &Mapped) {
        let all: Vec<usize> = (0..mapped.relation.columns.len()).collect();
        self.add_columns(mapped, &all);
    }

    pub(super) fn add(&mut self, other: &Scopes) {
        self.0.extend(other.0.iter().cloned());
    }

    pub(super) fn overlaps(&self, other: &Scopes) -> bool {
        !self.0.is_disjoint(&other.0)
    }
}

/// A hash of some rows, whatever their order.
pub(super) fn digest_of(rows: &[Row]) -> u64 {
    let mut sum = 0u64;
    for row in rows {
        let mut hasher = DefaultHasher::new();
        for cell in cells(row) {
            cell.hash(&mut hasher);
        }
        sum = sum.wrapping_add(hasher.finish());
    }
    sum
}

/// One run of a statement.
pub(crate) struct Search {
    pub(super) text: Arc<SearchText>,
    pub(super) lists: Lists,
    pub(super) constants: Vec<String>,
    pub(super) digest: u64,
    /// The number of commits before it.
    began: u64,
    /// Its rows may depend on what the attempt had written by then, which no other connection sees.
    pub(super) follows_own_writes: bool,
}

/// What one writer has searched and written.
pub(crate) struct Searches {
    all: Vec<Arc<Search>>,
    /// Undone writes stay in it.
    pub(super) written: Scopes,
    bytes: usize,
    reservation: Reservation,
}

impl Searches {
    pub(super) fn new(reservation: Reservation) -> Self {
        Self {
            all: Vec::new(),
            written: Scopes::default(),
            bytes: 0,
            reservation,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn note(
        &mut self,
        text: &Arc<SearchText>,
        bound: &Bound,
        rows: &[Row],
        began: u64,
    ) -> Result<()> {
        self.bytes += SEARCH_BYTES;
        for value in bound
            .lists
            .iter()
            .flatten()
            .flatten()
            .chain(&bound.constants)
        {
            self.bytes += VALUE_BYTES + value.len();
        }
        self.all.push(Arc::new(Search {
            text: text.clone(),
            lists: bound.lists.clone(),
            constants: bound.constants.clone(),
            digest: digest_of(rows),
            began,
            follows_own_writes: text.scopes.overlaps(&self.written),
        }));
        self.reservation.resize(self.bytes)
    }

    /// Those from that position on, without repeats.
    pub(super) fn distinct_from(&self, first: usize) -> Vec<Arc<Search>> {
        let mut seen = HashSet::new();
        let mut searches = Vec::new();
        for search in &self.all[first..] {
            if seen.insert((Arc::as_ptr(&search.text), &search.lists, &search.constants)) {
                searches.push(search.clone());
            }
        }
        searches
    }

    fn searched(&self) -> Scopes {
        let mut texts = HashSet::new();
        let mut scopes = Scopes::default();
        for search in &self.all {
            if texts.insert(Arc::as_ptr(&search.text)) {
                scopes.add(&search.text.scopes);
            }
        }
        scopes
    }
}

/// The commits of all the application's calls.
#[derive(Default)]
pub(crate) struct Commits {
    state: Mutex<CommitsState>,
    turn_ended: Signal,
}

#[derive(Default)]
struct CommitsState {
    count: u64,
    /// For each scope, the number of the latest commit that has written it.
    last_written: BTreeMap<Scope, u64>,
    turn_count: u64,
    turns: BTreeMap<u64, Claim>,
}

struct Claim {
    searched: Scopes,
    written: Scopes,
}

/// While it lasts, nobody commits what its call has searched, nor checks what it has written.
pub(crate) struct Turn {
    commits: Arc<Commits>,
    number: u64,
}

impl Commits {
    pub(super) fn now(&self) -> u64 {
        lock(&self.state).count
    }

    /// Also returns the searches that other commits may have concerned.
    pub(super) async fn take_turn(
        self: &Arc<Self>,
        searches: &Searches,
    ) -> (Turn, Vec<Arc<Search>>) {
        let searched = searches.searched();
        let is_in_the_way = |other: &Claim| {
            other.written.overlaps(&searched) || other.searched.overlaps(&searches.written)
        };
        loop {
            let turn_ended = self.turn_ended.next();
            {
                let mut state = lock(&self.state);
                if !state.turns.values().any(is_in_the_way) {
                    state.turn_count += 1;
                    let number = state.turn_count;
                    let claim = Claim {
                        searched: searched.clone(),
                        written: searches.written.clone(),
                    };
                    state.turns.insert(number, claim);
                    let mut doubtful = searches.all.clone();
                    doubtful.retain(|search| state.may_have_concerned(search));
                    let commits = self.clone();
                    return (Turn { commits, number }, doubtful);
                }
            }
            turn_ended.await;
        }
    }
}

impl CommitsState {
    fn may_have_concerned(&self, search: &Search) -> bool {
        let mut commits = search
            .text
            .scopes
            .0
            .iter()
            .filter_map(|it| self.last_written.get(it));
        commits.any(|&commit| commit > search.began)
    }
}

impl Drop for Turn {
    /// A call that has aborted counts too. That costs others a check, and nothing else.
    fn drop(&mut self) {
        let mut state = lock(&self.commits.state);
        state.count += 1;
        let commit = state.count;
        if let Some(claim) = state.turns.remove(&self.number) {
            for scope in claim.written.0 {
                state.last_written.insert(scope, commit);
            }
        }
        drop(state);
        self.commits.turn_ended.send();
    }
}
