//! How tightly operators bind, from the loosest up. The parser and the printer must agree on this.

pub(crate) type Precedence = u8;

/// Below every operator: the level of a whole expression.
pub(crate) const LOOSEST: Precedence = 0;
pub(crate) const OR: Precedence = 1;
pub(crate) const XOR: Precedence = 2;
pub(crate) const AND: Precedence = 3;
pub(crate) const NOT: Precedence = 4;
pub(crate) const COMPARISON: Precedence = 5;
/// `IN`, `IS NULL`, `CONTAINS` and the like.
pub(crate) const PREDICATE: Precedence = 6;
pub(crate) const SUM: Precedence = 7;
pub(crate) const PRODUCT: Precedence = 8;
pub(crate) const POWER: Precedence = 9;
pub(crate) const SIGN: Precedence = 10;
/// What needs no brackets anywhere.
pub(crate) const ATOM: Precedence = 11;
