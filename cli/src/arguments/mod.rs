//! The command line.
//!
//! The doc comments on commands and on their fields are the help texts, and
//! `docs/listings/help.txt` pins them. The arguments of each command are in [`calls`], [`data`] or
//! [`operating`].

mod calls;
mod data;
mod operating;
mod values;

use std::path::PathBuf;

use clap::{Parser, Subcommand, ValueEnum};

pub use calls::{Call, CallOptions, Effects, Explain, Query};
pub use data::{Backup, Export, Import, Infer, Restore, Tables};
pub use operating::{
    Decision, Forget, Interface, Key, LogFormat, Logging, Resolve, Serve, Status, Sweep, Token,
    Tune, Watch, WatchFormat,
};
pub use values::{Assignment, assignment};

const STATUSES: &str = "Exit status: 0 done, 1 the rule or program did not apply, 2 bad input, \
                        3 refused while running, 4 peer unreachable or time-out (nothing changed), \
                        5 outcome unknown.";

/// Query and rewrite one graph that is spread over several applications.
#[derive(Parser)]
#[command(name = "pleach", version, after_help = STATUSES)]
pub struct Arguments {
    /// The configuration file
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        default_value = "pleach.toml"
    )]
    pub config: PathBuf,
    /// Consent to losing the stored elements of a type, or values of Type.attribute, that no longer
    /// fit the specification
    #[arg(long = "drop", global = true, value_name = "NAME")]
    pub drops: Vec<String>,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a publisher and a shop as two processes, and show what they can do together
    Demo {
        /// Stay up afterwards, with the console
        #[arg(long)]
        serve: bool,
    },
    /// Make a working project to start from
    Init {
        /// The folder, which is made if need be
        dir: PathBuf,
    },
    /// Compile every specification against the interfaces that it uses
    Check,
    /// Print the interface file to hand to other teams
    #[command(after_help = "Examples:\n  \
        pleach interface Publisher > publisher.interface.pleach\n  \
        pleach interface Publisher --against publisher.interface.pleach")]
    Interface(Interface),
    /// Run one application
    #[command(after_help = "Example:\n  pleach serve Shop --log-level debug --log-format json")]
    Serve(Serve),
    /// Run all local applications, a process each
    Up {
        #[command(flatten)]
        logging: Logging,
    },
    /// Print a link that logs in to the console of a running application
    Console {
        /// The application
        app: String,
    },
    /// Run a statement
    #[command(after_help = "Example:\n  \
        pleach query Shop 'MATCH (c:Customer {id: $id})-[:wishes]->(b) RETURN b.title' \
        --param id=1")]
    Query(Query),
    /// Run a named query, rule or program
    #[command(after_help = "Example:\n  pleach call Shop BuyBook c=1 b=3")]
    Call(Call),
    /// Show the cost table, the search tree and the remote blocks
    #[command(after_help = "Examples:\n  \
        pleach explain Shop AdvertiseAuthor --strategy paper\n  \
        pleach explain Shop WishList c=1 --analyze\n  \
        pleach explain Shop WishList --sweep Publisher")]
    Explain(Explain),
    /// Measure the links and the local steps, and show which plans the costs would change
    Tune(Tune),
    /// Load CSV, TSV, JSON Lines, GraphML or GXL files, all or nothing
    #[command(after_help = "Examples:\n  \
        pleach import Publisher data\n  \
        pleach import Publisher books.csv --type Book --map author_id=hasWritten --ignore isbn")]
    Import(Import),
    /// Write an application's graph as it is at one moment
    #[command(after_help = "Examples:\n  \
        pleach export Shop out\n  \
        pleach export Shop shop.graphml")]
    Export(Export),
    /// Print a first specification for some data files, or for the tables of a database
    #[command(after_help = "Examples:\n  \
        pleach infer data --name Library > library.pleach\n  \
        pleach infer env:DATABASE_URL --name Library --mapping >> pleach.toml")]
    Infer(Infer),
    /// Print SQL that makes PostgreSQL tables for an application's types
    #[command(after_help = "Examples:\n  \
        pleach tables Publisher | psql \"$DATABASE_URL\"\n  \
        pleach tables Publisher --mapping")]
    Tables(Tables),
    /// Type statements at a prompt, with history and completion
    Shell {
        /// The application
        app: String,
    },
    /// Print the committed changes of a running application as they happen
    #[command(after_help = "Example:\n  pleach watch Shop --format json")]
    Watch(Watch),
    /// Save the data of the local applications as it is at one moment, while they go on
    #[command(after_help = "Example:\n  pleach backup backups/monday")]
    Backup(Backup),
    /// Replace the data of stopped applications with a backup
    #[command(after_help = "Example:\n  pleach restore backups/monday Shop --yes")]
    Restore(Restore),
    /// Show what is running, how peers are reached, and transactions in doubt
    Status(Status),
    /// Print an application's public key, for the `public_key` of other teams
    Key(Key),
    /// Print an application's HTTP token
    Token(Token),
    /// Print a script that completes commands and flags in your shell
    #[command(after_help = "Example:\n  source <(pleach completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Force the outcome of a transaction in doubt, at the risk of breaking its atomicity
    Resolve(Resolve),
    /// Remove an application's edges to the rows that are gone from the tables of its peers
    Sweep(Sweep),
    /// Stop waiting for a peer that is gone for good, at the risk of leaving its edges dangling
    Forget(Forget),
}

impl Command {
    pub fn is_dry_run(&self) -> bool {
        match self {
            Self::Query(query) => query.effects.dry_run,
            Self::Call(call) => call.effects.dry_run,
            Self::Import(import) => import.dry_run,
            _ => false,
        }
    }

    pub fn format(&self) -> Option<Format> {
        match self {
            Self::Query(query) => Some(query.options.format),
            Self::Call(call) => Some(call.options.format),
            Self::Explain(explain) => Some(explain.options.format),
            Self::Import(import) => Some(import.format),
            Self::Status(status) => Some(status.format),
            Self::Tune(tune) => Some(tune.format),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Json,
    Csv,
    /// Graphviz, for `explain`
    Dot,
}
