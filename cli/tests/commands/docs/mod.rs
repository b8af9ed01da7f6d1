//! What the documentation shows is what the command does.

mod listings;
mod manual;
