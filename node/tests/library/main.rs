//! The library, as programs and peers use it.

mod bounds;
mod case_subjects;
mod embedding;
mod hostile;
mod layers;
mod limits;
mod pair;
mod released_blocks;
mod values;
