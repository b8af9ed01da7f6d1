//! Text to syntax trees.
//!
//! `lexer` cuts a text into tokens, and `parser` builds the trees of `ast` from them. Nothing here
//! knows what a name means: that is for the checker in `ir`.

pub(crate) mod ast;
mod lexer;
mod parser;
pub(crate) mod precedence;

pub(crate) use lexer::{count_tokens, is_plain_name};
pub(crate) use parser::{is_shallow_block, parse_block, parse_specification, parse_statement};
