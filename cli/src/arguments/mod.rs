//! The command line.

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{Args, Parser, Subcommand, ValueEnum};

use crate::files::matching::{Instructions, Mapping};
use crate::files::{self, FileFormat, Mark, Order};

const STATUSES: &str = "Exit status: 0 done, 1 the rule or program did not apply, 2 bad input, 3 refused while running, \
4 peer unreachable or time-out (nothing changed), 5 outcome unknown.";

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
    #[command(
        after_help = "Examples:\n  pleach interface Publisher > publisher.interface.pleach\n  pleach interface Publisher --against publisher.interface.pleach"
    )]
    Interface {
        /// The application
        app: String,
        /// Only what the applications with this role see
        #[arg(long = "for", value_name = "ROLE")]
        role: Option<String>,
        /// List what would break the users of this older interface, and exit with 1 if anything
        /// does
        #[arg(long, value_name = "OLD", conflicts_with = "role")]
        against: Option<PathBuf>,
    },
    /// Run one application
    #[command(after_help = "Example:\n  pleach serve Shop --log-level debug --log-format json")]
    Serve {
        #[command(flatten)]
        logging: Logging,
        /// The application
        app: String,
        /// Stop when standard input closes
        #[arg(long, hide = true)]
        supervised: bool,
    },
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
    #[command(
        after_help = "Example:\n  pleach query Shop 'MATCH (c:Customer {id: $id})-[:wishes]->(b) RETURN b.title' --param id=1"
    )]
    Query {
        /// The application
        app: String,
        /// The statement, or - to read it from standard input
        statement: String,
        /// The value of $NAME. A list or a map is JSON
        #[arg(long = "param", value_name = "NAME=VALUE", value_parser = assignment)]
        params: Vec<(String, String)>,
        /// Bind $rows to the rows of a table, as maps of text
        #[arg(long, value_name = "FILE")]
        rows: Option<PathBuf>,
        #[command(flatten)]
        effects: Effects,
        #[command(flatten)]
        options: Options,
        #[command(flatten)]
        dialect: Dialect,
    },
    /// Run a named query, rule or program
    #[command(after_help = "Example:\n  pleach call Shop BuyBook c=1 b=3")]
    Call {
        /// The application
        app: String,
        /// The query, rule or program
        name: String,
        /// An element is given by its key or id, and a list as JSON
        #[arg(value_name = "ARG=VALUE", value_parser = assignment)]
        args: Vec<(String, String)>,
        /// Apply a rule to all its matches
        #[arg(long)]
        all: bool,
        #[command(flatten)]
        effects: Effects,
        #[command(flatten)]
        options: Options,
    },
    /// Show the cost table, the search tree and the remote blocks
    #[command(
        after_help = "Examples:\n  pleach explain Shop AdvertiseAuthor --strategy paper\n  pleach explain Shop WishList c=1 --analyze\n  pleach explain Shop WishList --sweep Publisher"
    )]
    Explain(Explain),
    /// Measure the links and the local steps, and show which plans the costs would change
    Tune {
        /// The application
        app: String,
        /// Put the costs into the configuration file
        #[arg(long)]
        write: bool,
        /// How to print it
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Load CSV, TSV, JSON Lines, GraphML or GXL files, all or nothing
    #[command(
        after_help = "Examples:\n  pleach import Publisher data\n  pleach import Publisher books.csv --type Book --map author_id=hasWritten --ignore isbn"
    )]
    Import(Import),
    /// Write an application's graph as it is at one moment
    #[command(
        after_help = "Examples:\n  pleach export Shop out\n  pleach export Shop shop.graphml"
    )]
    Export(Export),
    /// Print a first specification for some data files, or for the tables of a database
    #[command(
        after_help = "Examples:\n  pleach infer data --name Library > library.pleach\n  pleach infer env:DATABASE_URL --name Library --mapping >> pleach.toml"
    )]
    Infer {
        /// Files, or folders of them; or a postgres:// URL, or env:NAME
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<PathBuf>,
        /// The application's name
        #[arg(long, default_value = "App")]
        name: String,
        /// For a database, print its part of the configuration instead
        #[arg(long)]
        mapping: bool,
        #[command(flatten)]
        dialect: Dialect,
    },
    /// Type statements at a prompt, with history and completion
    Shell {
        /// The application
        app: String,
    },
    /// Print the committed changes of a running application as they happen
    #[command(after_help = "Example:\n  pleach watch Shop --format json")]
    Watch {
        /// The application
        app: String,
        /// Go on after this cursor, and not from now
        #[arg(long, value_name = "CURSOR")]
        after: Option<String>,
        /// How to print them
        #[arg(long, default_value = "table", value_parser = PossibleValuesParser::new(["table", "json"]))]
        format: String,
    },
    /// Save the data of the local applications as it is at one moment, while they go on
    #[command(after_help = "Example:\n  pleach backup backups/monday")]
    Backup {
        /// The folder, which gets a file for each application
        dir: PathBuf,
        /// Only these applications
        #[arg(value_name = "APP")]
        apps: Vec<String>,
    },
    /// Replace the data of stopped applications with a backup
    #[command(after_help = "Example:\n  pleach restore backups/monday Shop --yes")]
    Restore {
        /// The folder of the backup
        dir: PathBuf,
        /// Only these applications
        #[arg(value_name = "APP")]
        apps: Vec<String>,
        /// Accept that the data which they have now is lost
        #[arg(long)]
        yes: bool,
    },
    /// Show what is running, how peers are reached, and transactions in doubt
    Status {
        /// Only this application
        app: Option<String>,
        /// How to print it
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Print an application's public key, for the `public_key` of other teams
    Key {
        /// The application
        app: String,
        /// Make a new key pair, which holds from the next start
        #[arg(long)]
        replace: bool,
    },
    /// Print an application's HTTP token
    Token {
        /// The application
        app: String,
        /// The one that cannot change anything
        #[arg(long)]
        read_only: bool,
        /// Make a new one. The old one stops working at once
        #[arg(long)]
        replace: bool,
    },
    /// Print a script that completes commands and flags in your shell
    #[command(after_help = "Example:\n  source <(pleach completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Force the outcome of a transaction in doubt, at the risk of breaking its atomicity
    Resolve {
        /// The application at which it is in doubt
        app: String,
        /// Its id, as `pleach status` shows it
        transaction: String,
        /// What is to become of it
        #[arg(value_parser = PossibleValuesParser::new(["commit", "abort"]))]
        outcome: String,
        /// Accept the risk
        #[arg(long)]
        yes: bool,
    },
    /// Remove an application's edges to the rows that are gone from the tables of its peers
    Sweep {
        /// The application that has the edges
        app: String,
        /// Also remove those to rows that a view or a policy may only hide, and however many they
        /// are
        #[arg(long)]
        yes: bool,
    },
    /// Stop waiting for a peer that is gone for good, at the risk of leaving its edges dangling
    Forget {
        /// The application that is to forget
        app: String,
        /// The peer
        peer: String,
        /// Accept the risk
        #[arg(long)]
        yes: bool,
    },
}

impl Command {
    pub fn is_dry_run(&self) -> bool {
        match self {
            Command::Query { effects, .. } | Command::Call { effects, .. } => effects.dry_run,
            Command::Import(import) => import.dry_run,
            _ => false,
        }
    }

    pub fn format(&self) -> Option<Format> {
        match self {
            Command::Query { options, .. }
            | Command::Call { options, .. }
            | Command::Explain(Explain { options, .. }) => Some(options.format),
            Command::Import(Import { format, .. })
            | Command::Status { format, .. }
            | Command::Tune { format, .. } => Some(*format),
            _ => None,
        }
    }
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
    pub args: Vec<(String, String)>,
    /// The same as NAME=VALUE alone
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = assignment)]
    pub params: Vec<(String, String)>,
    /// Explain a rule as applied to all its matches
    #[arg(long)]
    pub all: bool,
    /// Run it, change nothing, and add the actual rows, bytes and times
    #[arg(long)]
    pub analyze: bool,
    /// Plan as if the peer had this remote offset, in local to-one steps
    #[arg(long, value_name = "PEER=N", value_parser = offset)]
    pub offset: Vec<(String, f64)>,
    /// Try all offsets of this peer, and show where the plan flips
    #[arg(long, value_name = "PEER", conflicts_with = "analyze")]
    pub sweep: Option<String>,
    #[command(flatten)]
    pub options: Options,
}

#[derive(Args, Default)]
pub struct Import {
    /// The application
    pub app: String,
    /// Files, each named after its type, or folders of them
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// The type of all the files, whatever their names
    #[arg(long = "type", value_name = "TYPE")]
    pub type_name: Option<String>,
    /// Leave a column out
    #[arg(long, value_name = "COLUMN")]
    pub ignore: Vec<String>,
    /// Tie a column, or Type.COLUMN, to an attribute, to `from` or `to`, or to an edge type
    #[arg(long, value_name = "COLUMN=NAME", value_parser = assignment)]
    pub map: Vec<(String, String)>,
    /// Check everything, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Give up after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<u64>,
    /// How to print the counts
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    #[command(flatten)]
    pub dialect: Dialect,
}

#[derive(Args)]
pub struct Export {
    /// The application
    pub app: String,
    /// A folder, which gets a file for each type, or a file whose extension gives the format
    #[arg(value_name = "DIR-OR-FILE")]
    pub path: PathBuf,
    /// The format [default: by the extension, and csv for a folder]
    #[arg(long, value_enum)]
    pub format: Option<FileFormat>,
    /// Only the elements of exactly this type
    #[arg(long = "type", value_name = "TYPE")]
    pub types: Vec<String>,
}

#[derive(Args, Default)]
#[command(next_help_heading = "Where a file leaves it open")]
pub struct Dialect {
    /// The encoding, such as windows-1250 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// The character between cells, or `tab`
    #[arg(long, value_name = "CHARACTER", value_parser = separator)]
    pub separator: Option<u8>,
    /// A quote is a character like any other
    #[arg(long)]
    pub no_quotes: bool,
    /// The line that names the columns
    #[arg(long, value_name = "N")]
    pub header_line: Option<u64>,
    /// The mark before a number's fraction
    #[arg(long, value_enum, value_name = "MARK")]
    pub decimal: Option<Mark>,
    /// Whether 01/02/2024 starts with the day or with the month
    #[arg(long, value_enum, value_name = "ORDER")]
    pub dates: Option<Order>,
}

impl Dialect {
    pub fn to_dialect(&self) -> files::Dialect {
        files::Dialect {
            encoding: self.encoding,
            separator: self.separator,
            no_quotes: self.no_quotes,
            header_line: self.header_line,
            decimal: self.decimal,
            dates: self.dates,
        }
    }
}

impl Import {
    pub fn instructions(&self) -> Instructions {
        let mappings = self
            .map
            .iter()
            .cloned()
            .map(|(column, target)| Mapping { column, target });
        Instructions {
            application: self.app.clone(),
            paths: self.paths.clone(),
            type_name: self.type_name.clone(),
            ignored: self.ignore.clone(),
            mappings: mappings.collect(),
            dialect: self.dialect.to_dialect(),
        }
    }
}

#[derive(Args, Clone, Default)]
pub struct Logging {
    /// What to log. `debug` has each call and each request of a peer, with one trace id [default:
    /// PLEACH_LOG, or info]
    #[arg(long, value_name = "LEVEL", value_parser = PossibleValuesParser::new(["off", "error", "warn", "info", "debug"]))]
    pub log_level: Option<String>,
    /// How to log it
    #[arg(long, value_name = "FORMAT", default_value = "text", value_parser = PossibleValuesParser::new(["text", "json"]))]
    pub log_format: String,
}

#[derive(Args, Default)]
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
pub struct Options {
    /// How to print the result
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// Give up after this long [default: 30, and 5 for a peer that is down]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<u64>,
    /// How to plan and ship the work
    #[arg(long, default_value = "auto", value_parser = PossibleValuesParser::new(["auto", "paper", "naive"]))]
    pub strategy: String,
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

pub fn assignment(text: &str) -> Result<(String, String), String> {
    let (name, value) = text
        .split_once('=')
        .filter(|it| !it.0.is_empty())
        .ok_or("expected NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

fn header_text(text: &str) -> Result<String, String> {
    let can_be_sent = text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) && text.trim() == text;
    can_be_sent
        .then(|| text.to_owned())
        .ok_or_else(|| "expected printable ASCII, with no space at its ends".into())
}

/// In milliseconds.
fn seconds(text: &str) -> Result<u64, String> {
    let seconds = text
        .parse::<f64>()
        .ok()
        .filter(|seconds| *seconds > 0.0 && seconds.is_finite());
    seconds
        .map(|seconds| (seconds * 1000.0).ceil() as u64)
        .ok_or_else(|| "expected a number of seconds above 0".into())
}

fn offset(text: &str) -> Result<(String, f64), String> {
    let (peer, number) = assignment(text).map_err(|_| "expected PEER=N")?;
    let number = number
        .parse()
        .ok()
        .filter(|number| (0.0..f64::INFINITY).contains(number));
    Ok((
        peer,
        number.ok_or("an offset is a number that is not negative")?,
    ))
}

fn encoding(text: &str) -> Result<&'static encoding_rs::Encoding, String> {
    let label = text
        .replace("latin-", "latin")
        .replace("mac_roman", "macintosh")
        .replace("mac-roman", "macintosh");
    encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| "this encoding is not known: convert the file to UTF-8".into())
}

fn separator(text: &str) -> Result<u8, String> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected one ASCII character, or `tab`".into()),
    }
}
