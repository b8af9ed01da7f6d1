//! The work of each kind of operation, for one row that goes in.
//!
//! The unit is that of the planner's cost model: one local step along a to-one edge. What
//! travelling costs on top of this is in `pleach-planner`.

pub(crate) const STEP: f64 = 1.0;
/// Testing the type of an element, or whether it is still there.
pub(crate) const TYPE_TEST: f64 = 0.2;
/// Reading an attribute.
pub(crate) const READ: f64 = 0.5;
/// Testing a plain condition.
pub(crate) const TEST: f64 = 1.0;
/// Running a nested statement, or growing one path of a region.
pub(crate) const NESTED: f64 = 10.0;
/// Solving one goal of a named pattern.
pub(crate) const NAMED_PATTERN: f64 = 100.0;
/// Operators that go into a block without having been planned, and may search.
pub(crate) const UNPLANNED_SEARCH: f64 = 5.0;

/// Finding one element through an index.
const INDEX_ACCESS: f64 = 4.0;
/// Holding a row back, hashing it, and handing it on.
const PROBE: f64 = 8.0;
/// Passing one element of the scan that a hash join does for all rows.
const PROBE_SCAN: f64 = 2.0;
/// Added to the size of a scan, so that a nearly empty graph does not make cross products look
/// cheap.
const SCAN_OVERHEAD: f64 = 8.0;
/// The edges that are passed at most to find one between two elements.
const MOST_EDGES_PASSED: f64 = 64.0;

pub(crate) fn scan(elements: f64) -> f64 {
    elements + SCAN_OVERHEAD
}

pub(crate) fn lookup(keys: f64) -> f64 {
    INDEX_ACCESS * keys
}

/// In an ordered index of so many elements, of which this share lies within the bounds.
pub(crate) fn seek(elements: f64, share: f64) -> f64 {
    INDEX_ACCESS + INDEX_ACCESS * elements * share
}

pub(crate) fn probe(partners: f64) -> f64 {
    PROBE + partners
}

/// What a hash join does once, however many rows go in.
pub(crate) fn probe_setup(elements: f64) -> f64 {
    PROBE_SCAN * elements
}

pub(crate) fn expand(degree: f64) -> f64 {
    STEP + degree
}

/// Finding an edge between two elements, from the one with fewer edges.
pub(crate) fn between(lesser_degree: f64) -> f64 {
    STEP + lesser_degree.min(MOST_EDGES_PASSED) / 2.0
}
