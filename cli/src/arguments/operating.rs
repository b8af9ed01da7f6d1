//! The arguments of the commands that run applications and look after them.

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};

use super::Format;

const LOG_LEVELS: [&str; 5] = ["off", "error", "warn", "info", "debug"];

#[derive(Args)]
pub struct Interface {
    /// The application
    pub app: String,
    /// Only what the applications with this role see
    #[arg(long = "for", value_name = "ROLE")]
    pub role: Option<String>,
    /// List what would break the users of this older interface, and exit with 1 if anything does
    #[arg(long, value_name = "OLD", conflicts_with = "role")]
    pub against: Option<PathBuf>,
}

#[derive(Args)]
pub struct Serve {
    #[command(flatten)]
    pub logging: Logging,
    /// The application
    pub app: String,
    /// Stop when standard input closes
    #[arg(long, hide = true)]
    pub supervised: bool,
}

#[derive(Args)]
pub struct Logging {
    /// What to log. `debug` has each call and each request of a peer, with one trace id [default:
    /// PLEACH_LOG, or info]
    #[arg(long, value_name = "LEVEL", value_parser = PossibleValuesParser::new(LOG_LEVELS))]
    pub log_level: Option<String>,
    /// How to log it
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t)]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

impl Logging {
    /// The flags that give a child process the same logging.
    pub fn to_flags(&self) -> Vec<String> {
        let format = match self.log_format {
            LogFormat::Text => "text",
            LogFormat::Json => "json",
        };
        let mut flags = vec!["--log-format".to_owned(), format.to_owned()];
        if let Some(level) = &self.log_level {
            flags.push(format!("--log-level={level}"));
        }
        flags
    }
}

#[derive(Args)]
pub struct Tune {
    /// The application
    pub app: String,
    /// Put the costs into the configuration file
    #[arg(long)]
    pub write: bool,
    /// How to print it
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub struct Watch {
    /// The application
    pub app: String,
    /// Go on after this cursor, and not from now
    #[arg(long, value_name = "CURSOR")]
    pub after: Option<String>,
    /// How to print them
    #[arg(long, value_enum, default_value_t)]
    pub format: WatchFormat,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum WatchFormat {
    #[default]
    Table,
    Json,
}

#[derive(Args)]
pub struct Status {
    /// Only this application
    pub app: Option<String>,
    /// How to print it
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub struct Key {
    /// The application
    pub app: String,
    /// Make a new key pair, which holds from the next start
    #[arg(long)]
    pub replace: bool,
}

#[derive(Args)]
pub struct Token {
    /// The application
    pub app: String,
    /// The one that cannot change anything
    #[arg(long)]
    pub read_only: bool,
    /// Make a new one. The old one stops working at once
    #[arg(long)]
    pub replace: bool,
}

#[derive(Args)]
pub struct Resolve {
    /// The application at which it is in doubt
    pub app: String,
    /// Its id, as `pleach status` shows it
    pub transaction: String,
    /// What is to become of it
    #[arg(value_enum)]
    pub outcome: Decision,
    /// Accept the risk
    #[arg(long)]
    pub yes: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Decision {
    Commit,
    Abort,
}

#[derive(Args)]
pub struct Sweep {
    /// The application that has the edges
    pub app: String,
    /// Also remove those to rows that a view or a policy may only hide, and however many they are
    #[arg(long)]
    pub yes: bool,
}

#[derive(Args)]
pub struct Forget {
    /// The application that is to forget
    pub app: String,
    /// The peer
    pub peer: String,
    /// Accept the risk
    #[arg(long)]
    pub yes: bool,
}
