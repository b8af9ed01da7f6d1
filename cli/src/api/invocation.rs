//! A statement or a call of a routine, with its arguments and options.
//!
//! A command makes an [`Invocation`] from its flags, and the server makes one from a body. Either
//! way, its values are checked when it becomes a [`Request`].

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use pleach_node::{Request, Trace, Value};
use serde::Serialize;
use serde_json::{Map, Value as Json};
use utoipa::ToSchema;
use utoipa::openapi::{Object, ObjectBuilder, Type};

use super::fields::Fields;
use super::json::to_value;
use crate::failure::{Failure, Result};

/// To ask for exactly this is to ask for as long as the application allows.
pub const LONGEST_TIMEOUT_MS: u64 = 24 * 3600 * 1000;

pub const STRATEGIES: [&str; 3] = ["auto", "paper", "naive"];

/// What comes with a request, beside its body.
#[derive(Clone, Default)]
pub struct Caller {
    pub idempotency_key: Option<String>,
    pub is_read_only: bool,
    /// Set when the client has left.
    pub is_abandoned: Arc<AtomicBool>,
}

pub enum Subject {
    /// The text of a statement.
    Statement(String),
    /// The name of a query, pattern, rule or program.
    Routine(String),
}

pub struct Invocation {
    pub subject: Subject,
    pub arguments: Map<String, Json>,
    pub options: Options,
}

#[derive(Default, Serialize, ToSchema)]
pub struct Options {
    /// Further arguments, as text that is read as on a command line.
    #[schema(required = false)]
    pub untyped: BTreeMap<String, String>,
    #[schema(schema_with = strategy_schema, required = false)]
    pub strategy: Option<String>,
    pub timeout_ms: Option<f64>,
    /// Plans as if each named peer had this remote offset.
    #[schema(required = false)]
    pub offsets: BTreeMap<String, f64>,
    pub seed: Option<u64>,
    #[schema(inline, nullable = false)]
    pub trace: Option<TraceLevel>,
    /// Applies a rule to all its matches.
    #[schema(required = false)]
    pub all: bool,
    #[schema(required = false)]
    pub dry_run: bool,
}

fn strategy_schema() -> Object {
    ObjectBuilder::new()
        .schema_type(Type::String)
        .enum_values(Some(STRATEGIES))
        .build()
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum TraceLevel {
    Messages,
    Changes,
    Steps,
}

// The body of `/v1/query`.
#[derive(Serialize, ToSchema)]
pub struct QueryBody<'a> {
    pub query: &'a str,
    #[schema(value_type = Object, required = false)]
    pub params: &'a Map<String, Json>,
    #[serde(flatten)]
    pub options: &'a Options,
}

// The body of `/v1/call/NAME`.
#[derive(Serialize, ToSchema)]
pub struct CallBody<'a> {
    #[schema(value_type = Object, required = false)]
    pub args: &'a Map<String, Json>,
    #[serde(flatten)]
    pub options: &'a Options,
}

impl Invocation {
    /// An invocation without arguments or options.
    pub fn new(subject: Subject) -> Self {
        Self {
            subject,
            arguments: Map::new(),
            options: Options::default(),
        }
    }

    /// Reads a [`QueryBody`].
    pub fn read_statement(mut fields: Fields) -> Result<Self> {
        let subject = Subject::Statement(fields.required("query")?);
        Self::read(subject, "params", fields)
    }

    /// Reads a [`CallBody`].
    pub fn read_call(name: String, fields: Fields) -> Result<Self> {
        Self::read(Subject::Routine(name), "args", fields)
    }

    fn read(subject: Subject, arguments_field: &str, mut fields: Fields) -> Result<Self> {
        let arguments = fields.object(arguments_field)?;
        let options = Options::read(&mut fields)?;
        fields.finish()?;
        Ok(Self {
            subject,
            arguments,
            options,
        })
    }

    pub fn into_request(self, caller: Caller) -> Result<Request> {
        let mut request = match self.subject {
            Subject::Statement(text) => Request::statement(text),
            Subject::Routine(name) => Request::call(name),
        };
        for (name, value) in self.arguments {
            request = request.argument(name, to_value(value));
        }
        self.options.apply(request, caller)
    }
}

impl Options {
    fn read(fields: &mut Fields) -> Result<Self> {
        Ok(Self {
            untyped: fields.or_default("untyped")?,
            strategy: fields.optional("strategy")?,
            timeout_ms: fields.optional("timeout_ms")?,
            offsets: fields.or_default("offsets")?,
            seed: fields.optional("seed")?,
            trace: TraceLevel::read(fields)?,
            all: fields.or_default("all")?,
            dry_run: fields.or_default("dry_run")?,
        })
    }

    pub(super) fn apply(self, mut request: Request, caller: Caller) -> Result<Request> {
        for (name, text) in self.untyped {
            request = request.argument(name, Value::Untyped(text));
        }
        if let Some(name) = self.strategy {
            let strategy = name
                .parse()
                .map_err(|error| Failure::request(format!("{error}")))?;
            request = request.strategy(strategy);
        }
        if let Some(milliseconds) = self.timeout_ms {
            request = request.timeout(timeout(milliseconds)?);
        }
        for (peer, offset) in self.offsets {
            request = request.offset(&peer, offset);
        }
        if let Some(seed) = self.seed {
            request = request.seed(seed);
        }
        if let Some(level) = self.trace {
            request = request.trace(level.into());
        }
        if let Some(key) = caller.idempotency_key {
            request = request.idempotency_key(key);
        }
        Ok(request
            .all(self.all)
            .dry_run(self.dry_run)
            .read_only(caller.is_read_only)
            .abandoned_by(caller.is_abandoned))
    }
}

fn timeout(milliseconds: f64) -> Result<Duration> {
    if milliseconds > LONGEST_TIMEOUT_MS as f64 {
        return Err(Failure::request(format!(
            "`timeout_ms` may be at most {LONGEST_TIMEOUT_MS}, which is 24 hours"
        )));
    }
    match Duration::try_from_secs_f64(milliseconds / 1000.0) {
        Ok(timeout) if !timeout.is_zero() => Ok(timeout),
        _ => Err(Failure::request("`timeout_ms` must be above 0")),
    }
}

impl TraceLevel {
    fn read(fields: &mut Fields) -> Result<Option<Self>> {
        match fields.optional::<String>("trace")?.as_deref() {
            None => Ok(None),
            Some("messages") => Ok(Some(Self::Messages)),
            Some("changes") => Ok(Some(Self::Changes)),
            Some("steps") => Ok(Some(Self::Steps)),
            Some(_) => Err(Failure::request(
                "`trace` is \"messages\", \"changes\" or \"steps\"",
            )),
        }
    }
}

impl From<TraceLevel> for Trace {
    fn from(level: TraceLevel) -> Self {
        match level {
            TraceLevel::Messages => Self::Messages,
            TraceLevel::Changes => Self::Changes,
            TraceLevel::Steps => Self::Steps,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::json::to_text;

    #[test]
    fn the_server_reads_what_a_command_writes_and_keeps_the_digits() {
        let args = serde_json::from_str(r#"{"price": 0.0000001}"#).unwrap();
        let options = Options {
            seed: Some(7),
            trace: Some(TraceLevel::Steps),
            ..Options::default()
        };
        let body = to_text(&CallBody {
            args: &args,
            options: &options,
        });

        let fields = Fields::parse(body.as_bytes()).unwrap();
        let read = Invocation::read_call("Buy".into(), fields).unwrap();
        assert_eq!(read.arguments["price"].to_string(), "0.0000001");
        assert_eq!(to_text(&read.options), to_text(&options));
    }
}
