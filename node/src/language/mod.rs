//! Text to syntax trees. Nothing here knows what a name means.

pub(crate) mod ast;
mod clause;
mod declaration;
mod expression;
mod lexer;
mod parser;
mod pattern;
mod primary;
mod program;
mod shortest;

pub(crate) use lexer::{count_tokens, is_plain_name};
pub(crate) use parser::{is_shallow_block, parse_block, parse_specification, parse_statement};
