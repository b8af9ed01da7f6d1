//! The library, as programs and peers use it.

mod bounds;
mod embedding;
mod hostile;
mod layers;
mod limits;
mod values;
