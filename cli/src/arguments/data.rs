//! The arguments of the commands that move data in and out.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use encoding_rs::Encoding;

use super::Format;
use super::values::{Assignment, assignment, encoding, seconds, separator};
use crate::files::matching::{Instructions, Mapping};
use crate::files::{Dialect, FileFormat, Mark, Order};

#[derive(Args)]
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
    pub map: Vec<Assignment>,
    /// Check everything, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Give up after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// How to print the counts
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    #[command(flatten)]
    pub dialect: DialectFlags,
}

impl Import {
    pub fn instructions(&self) -> Instructions {
        let mappings = self.map.iter().map(|flag| Mapping {
            column: flag.name.clone(),
            target: flag.value.clone(),
        });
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

#[derive(Args)]
pub struct Infer {
    /// Files, or folders of them; or a postgres:// URL, or env:NAME
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// The application's name
    #[arg(long, default_value = "App")]
    pub name: String,
    /// For a database, print its part of the configuration instead
    #[arg(long)]
    pub mapping: bool,
    /// For a database, let peers change its tables too
    #[arg(long)]
    pub writable: bool,
    #[command(flatten)]
    pub dialect: DialectFlags,
}

#[derive(Args)]
pub struct Tables {
    /// The application
    pub app: String,
    /// Print the part of the configuration that goes with the tables instead
    #[arg(long)]
    pub mapping: bool,
}

#[derive(Args)]
pub struct Backup {
    /// The folder, which gets a file for each application
    pub dir: PathBuf,
    /// Only these applications
    #[arg(value_name = "APP")]
    pub apps: Vec<String>,
}

#[derive(Args)]
pub struct Restore {
    /// The folder of the backup
    pub dir: PathBuf,
    /// Only these applications
    #[arg(value_name = "APP")]
    pub apps: Vec<String>,
    /// Accept that the data which they have now is lost
    #[arg(long)]
    pub yes: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Where a file leaves it open")]
pub struct DialectFlags {
    /// The encoding, such as windows-1250 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// The character between cells, or `tab`
    #[arg(long, value_name = "CHARACTER", value_parser = separator)]
    separator: Option<u8>,
    /// A quote is a character like any other
    #[arg(long)]
    no_quotes: bool,
    /// The line that names the columns
    #[arg(long, value_name = "N")]
    header_line: Option<u64>,
    /// The mark before a number's fraction
    #[arg(long, value_enum, value_name = "MARK")]
    decimal: Option<Mark>,
    /// Whether 01/02/2024 starts with the day or with the month
    #[arg(long, value_enum, value_name = "ORDER")]
    dates: Option<Order>,
}

impl DialectFlags {
    pub fn to_dialect(&self) -> Dialect {
        Dialect {
            encoding: self.encoding,
            separator: self.separator,
            no_quotes: self.no_quotes,
            header_line: self.header_line,
            decimal: self.decimal,
            dates: self.dates,
        }
    }
}
