//! The library, as programs and peers use it.

mod embedding;
mod hostile;
mod layers;
mod limits;
mod values;
