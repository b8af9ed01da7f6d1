//! The library, as programs and peers use it.

mod alone;
mod bounds;
mod case_subjects;
mod embedding;
mod guides;
mod hostile;
mod large_statements;
mod layers;
mod limits;
mod long_chains;
mod pair;
mod random_statements;
mod released_blocks;
mod same_answers;
mod values;
