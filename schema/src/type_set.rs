//! Sets of types, as bits. With all subtypes in it, such a set answers "is this a …?" in one test.

use fixedbitset::FixedBitSet;

use crate::catalog::TypeId;

/// A set of the types of one [`Catalog`](crate::Catalog).
#[derive(Clone, Debug, Default)]
pub struct TypeSet(FixedBitSet);

impl TypeSet {
    /// Whether `id` is in the set.
    #[inline]
    pub fn contains(&self, id: TypeId) -> bool {
        self.0.contains(id.index())
    }

    /// Adds a type.
    pub fn insert(&mut self, id: TypeId) {
        self.0.grow_and_insert(id.index());
    }

    /// Whether the set has no type.
    pub fn is_empty(&self) -> bool {
        self.0.is_clear()
    }

    /// The number of types.
    pub fn len(&self) -> usize {
        self.0.count_ones(..)
    }

    /// The types, by ascending number.
    pub fn iter(&self) -> impl Iterator<Item = TypeId> + '_ {
        self.0.ones().map(TypeId::from_index)
    }

    /// The types in either set.
    pub fn union(&self, other: &Self) -> Self {
        Self(&self.0 | &other.0)
    }

    /// The types in both sets.
    pub fn intersection(&self, other: &Self) -> Self {
        Self(&self.0 & &other.0)
    }

    /// Whether the sets share a type.
    pub fn overlaps(&self, other: &Self) -> bool {
        !self.0.is_disjoint(&other.0)
    }

    /// Whether `other` has every type of this set.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.0.is_subset(&other.0)
    }

    /// The types that pass the test.
    pub fn filter(&self, mut keep: impl FnMut(TypeId) -> bool) -> Self {
        self.iter().filter(|&id| keep(id)).collect()
    }
}

/// The bit sets may differ in length, which their own comparison counts as a difference.
impl PartialEq for TypeSet {
    fn eq(&self, other: &Self) -> bool {
        self.0.ones().eq(other.0.ones())
    }
}

impl Eq for TypeSet {}

impl FromIterator<TypeId> for TypeSet {
    fn from_iter<I: IntoIterator<Item = TypeId>>(ids: I) -> Self {
        Self(ids.into_iter().map(TypeId::index).collect())
    }
}
