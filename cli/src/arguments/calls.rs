//! The arguments of the commands that run or plan a statement or a routine.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use clap::builder::PossibleValuesParser;

use super::Format;
use super::data::DialectFlags;
use super::values::{Assignment, PeerOffset, assignment, header_text, peer_offset, seconds};
use crate::api::invocation::STRATEGIES;

#[derive(Args)]
pub struct Query {
    /// The application
    pub app: String,
    /// The statement, or - to read it from standard input
    pub statement: String,
    /// The value of $NAME. A list or a map is JSON
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = assignment)]
    pub params: Vec<Assignment>,
    /// Bind $rows to the rows of a table, as maps of text
    #[arg(long, value_name = "FILE")]
    pub rows: Option<PathBuf>,
    #[command(flatten)]
    pub effects: Effects,
    #[command(flatten)]
    pub options: CallOptions,
    #[command(flatten)]
    pub dialect: DialectFlags,
}

#[derive(Args)]
pub struct Call {
    /// The application
    pub app: String,
    /// The query, rule or program
    pub name: String,
    /// An element is given by its key or id, and a list as JSON
    #[arg(value_name = "ARG=VALUE", value_parser = assignment)]
    pub args: Vec<Assignment>,
    /// Apply a rule to all its matches
    #[arg(long)]
    pub all: bool,
    #[command(flatten)]
    pub effects: Effects,
    #[command(flatten)]
    pub options: CallOptions,
}

#[derive(Args)]
pub struct Explain {
    /// The application
    pub app: String,
    /// A query, rule or program, or a statement
    #[arg(value_name = "NAME-OR-STATEMENT")]
    pub subject: String,
    /// Arguments, or the values of a statement's parameters
    #[arg(value_name = "ARG=VALUE", value_parser = assignment)]
    pub args: Vec<Assignment>,
    /// The same as NAME=VALUE alone
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = assignment)]
    pub params: Vec<Assignment>,
    /// Explain a rule as applied to all its matches
    #[arg(long)]
    pub all: bool,
    /// Run it, change nothing, and add the actual rows, bytes and times
    #[arg(long)]
    pub analyze: bool,
    /// Plan as if the peer had this remote offset, in local to-one steps
    #[arg(long, value_name = "PEER=N", value_parser = peer_offset)]
    pub offset: Vec<PeerOffset>,
    /// Try all offsets of this peer, and show where the plan flips
    #[arg(long, value_name = "PEER", conflicts_with = "analyze")]
    pub sweep: Option<String>,
    #[command(flatten)]
    pub options: CallOptions,
}

#[derive(Args)]
pub struct Effects {
    /// Run it, tell what it would change, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Tell each rule that it applies or takes back, with its match and its changes
    #[arg(long)]
    pub trace: bool,
    /// Make random choices repeat
    #[arg(long)]
    pub seed: Option<u64>,
    /// Make a repeat with this key return the first outcome, and do nothing
    #[arg(long, value_name = "KEY", value_parser = header_text)]
    pub idempotency_key: Option<String>,
}

#[derive(Args)]
pub struct CallOptions {
    /// How to print the result
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// Give up after this long [default: 30, and 5 for a peer that is down]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// How to plan and ship the work
    #[arg(long, default_value = "auto", value_parser = PossibleValuesParser::new(STRATEGIES))]
    pub strategy: String,
}
