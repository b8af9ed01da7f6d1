//! Requests to a running application. They block their thread.
//!
//! A request that gets no answer may still have been carried out. So unless it cannot have written
//! anything, it fails with `outcome_unknown`, and not with `unreachable`.

use std::io::{BufRead, BufReader, ErrorKind};
use std::ops::ControlFlow;
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::ser::{Error, SerializeSeq};
use serde::{Serialize, Serializer};
use serde_json::{Value as Json, json};
use ureq::http::header::AUTHORIZATION;

use super::ImportOptions;
use crate::api::invocation::{CallBody, Invocation, QueryBody, Subject};
use crate::api::json::to_text;
use crate::api::operations::Operation;
use crate::api::streaming::{self, Sink};
use crate::failure::{Failure, Result, StatusCode};
use crate::files::matching::Selection;
use crate::files::names::encoded;
use crate::project::addresses::reachable;
use crate::project::config::Config;
use crate::project::state::{Access, ServerState, State};

/// How often a server that is starting is looked at.
const POLL: Duration = Duration::from_millis(20);

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const STATUS_TIMEOUT: Duration = Duration::from_secs(3);
/// A longer time would overflow when it is added to the clock.
const MAX_TIMEOUT: Duration = Duration::from_millis(1 << 40);

// A commit that has begun is not cut short. So after a call's timeout, a server gets as long again
// to answer, within these bounds.
const MIN_GRACE: Duration = Duration::from_secs(2);
const MAX_GRACE: Duration = Duration::from_secs(60);

pub struct Remote {
    pub app: String,
    pub address: String,
    token: String,
}

#[derive(Default)]
struct HttpRequest<'a> {
    /// What follows `/v1/`.
    path: String,
    /// Without one, it is a `GET`.
    body: Option<String>,
    idempotency_key: Option<String>,
    /// Without one, it waits for ever.
    timeout: Option<Duration>,
    may_write: bool,
    /// The statement that it carries, to which any diagnostics refer.
    statement: &'a str,
}

impl<'a> HttpRequest<'a> {
    fn get(path: &str) -> Self {
        Self {
            path: path.to_owned(),
            ..Self::default()
        }
    }

    fn post(path: &str, body: &impl Serialize) -> Self {
        Self {
            body: Some(to_text(body)),
            ..Self::get(path)
        }
        .within(DEFAULT_TIMEOUT)
    }

    fn within(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    fn writing(mut self) -> Self {
        self.may_write = true;
        self
    }

    /// Takes over the timeout and the statement of the invocation that is in its body.
    fn about(mut self, invocation: &'a Invocation) -> Self {
        if let Some(milliseconds) = invocation.options.timeout_ms {
            self.timeout = Some(Duration::from_millis(milliseconds as u64));
        }
        if let Subject::Statement(text) = &invocation.subject {
            self.statement = text;
        }
        self
    }

    /// The statement as the application has read it, which is what the spans of diagnostics count
    /// in.
    fn normalized_statement(&self) -> String {
        let text = self.statement.trim_start_matches('\u{feff}');
        text.replace("\r\n", "\n").replace('\r', "\n")
    }
}

impl Remote {
    /// The application's server, if it has one. One that is starting is waited for.
    pub async fn find(config: &Config, app: &str) -> Result<Option<Self>> {
        config.local_app(app)?;
        let state = State::of(config, app);
        loop {
            match state.server() {
                ServerState::Down => return Ok(None),
                ServerState::Starting => tokio::time::sleep(POLL).await,
                ServerState::Up { address } => {
                    return Ok(Some(Self {
                        app: app.to_owned(),
                        address: reachable(&address),
                        token: state.token(Access::Full)?,
                    }));
                }
            }
        }
    }

    pub fn ask(&self, operation: &Operation) -> Result<Json> {
        let request = match operation {
            Operation::Explain(explain) => {
                HttpRequest::post("explain", &explain.body()).about(&explain.invocation)
            }
            Operation::Schema => HttpRequest::get("schema").within(DEFAULT_TIMEOUT),
            Operation::Status => HttpRequest::get("status").within(STATUS_TIMEOUT),
            Operation::Tune => HttpRequest::post("tune", &json!({})),
            Operation::Resolve(body) => HttpRequest::post("resolve", body).writing(),
            Operation::Forget(body) => HttpRequest::post("forget", body).writing(),
            Operation::Sweep(body) => HttpRequest::post("sweep", body).writing(),
        };
        self.whole_answer(&request)
    }

    pub(super) fn stream(
        &self,
        invocation: &Invocation,
        idempotency_key: Option<String>,
        sink: Sink,
    ) -> Result<Option<Json>> {
        let Invocation {
            subject,
            arguments,
            options,
        } = invocation;
        let request = match subject {
            Subject::Statement(query) => HttpRequest::post(
                "query",
                &QueryBody {
                    query,
                    params: arguments,
                    options,
                },
            ),
            Subject::Routine(name) => {
                let path = format!("call/{}", utf8_percent_encode(name, NON_ALPHANUMERIC));
                HttpRequest::post(
                    &path,
                    &CallBody {
                        args: arguments,
                        options,
                    },
                )
            }
        };
        let mut request = request.about(invocation);
        request.idempotency_key = idempotency_key;
        request.may_write = !options.dry_run;
        self.answer(&request, sink)
    }

    pub(super) fn import(
        &self,
        selections: Vec<Selection>,
        options: ImportOptions,
    ) -> Result<Json> {
        let body = ImportBody {
            dry_run: options.dry_run,
            timeout_ms: options.timeout.map(|timeout| timeout.as_millis()),
            tables: selections.iter().map(ImportTable::of).collect(),
        };
        // Only a cell that cannot be read makes this fail.
        let body =
            serde_json::to_string(&body).map_err(|error| Failure::data(error.to_string()))?;
        drop(selections);
        self.whole_answer(&HttpRequest {
            path: "import".to_owned(),
            body: Some(body),
            timeout: options.timeout,
            may_write: !options.dry_run,
            ..HttpRequest::default()
        })
    }

    /// The bytes of a backup as of this timestamp.
    pub fn backup(&self, at: u64) -> Result<impl BufRead + Send + use<>> {
        self.send(&HttpRequest::get(&format!("backup?at={at}")))
    }

    /// A line for each commit after the cursor, or from now on.
    pub fn changes(&self, after: Option<&str>) -> Result<impl BufRead + Send + use<>> {
        let path = match after {
            Some(cursor) => format!("changes?after={}", encoded(cursor)),
            None => "changes".to_owned(),
        };
        self.send(&HttpRequest::get(&path))
    }

    /// The answer of a route that never answers in parts.
    fn whole_answer(&self, request: &HttpRequest) -> Result<Json> {
        let answer = self.answer(request, &mut |_, _| Ok(ControlFlow::Continue(())))?;
        Ok(answer.expect("the sink has not stopped it"))
    }

    fn answer(&self, request: &HttpRequest, sink: Sink) -> Result<Option<Json>> {
        let body = self.send(request)?;
        let answer = streaming::read(body, sink, |error| self.lost(request, &error.into()))?;
        if let Some(answer) = &answer
            && let Some(failure) = Failure::from_late_body(answer, &request.normalized_statement())
        {
            return Err(failure);
        }
        Ok(answer)
    }

    /// Returns the body of the answer, if its status is 200.
    fn send(&self, request: &HttpRequest) -> Result<impl BufRead + Send + use<>> {
        let agent = ureq::Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_global(request.timeout.map(with_grace))
            .build()
            .new_agent();
        let url = format!("http://{}/v1/{}", self.address, request.path);
        let bearer = format!("Bearer {}", self.token);
        let sent = if let Some(body) = &request.body {
            let mut post = agent
                .post(url)
                .header(AUTHORIZATION, bearer)
                .content_type("application/json");
            if let Some(key) = &request.idempotency_key {
                post = post.header("idempotency-key", key);
            }
            post.send(body)
        } else {
            agent.get(url).header(AUTHORIZATION, bearer).call()
        };

        let response = sent.map_err(|error| self.lost(request, &error))?;
        let status = response.status();
        let body = BufReader::new(response.into_body().into_reader());
        if status != StatusCode::OK {
            let body = serde_json::from_reader(body).unwrap_or(Json::Null);
            return Err(Failure::from_body(
                status,
                &body,
                &request.normalized_statement(),
            ));
        }
        Ok(body)
    }

    /// The failure of a request that has got no answer, or only part of one.
    fn lost(&self, request: &HttpRequest, error: &ureq::Error) -> Failure {
        let Self { app, address, .. } = self;
        let reason = match error {
            ureq::Error::Http(error) => {
                return Failure::usage(format!("the request cannot be sent: {error}"));
            }
            ureq::Error::Timeout(_) => "it is silent".to_owned(),
            other => other.to_string(),
        };
        let was_refused =
            matches!(error, ureq::Error::Io(error) if error.kind() == ErrorKind::ConnectionRefused);
        if was_refused || !request.may_write {
            return Failure::unreachable(format!("cannot reach {app} at {address}: {reason}"));
        }
        let message =
            format!("{app} gave no answer, so the call may or may not have committed: {reason}");
        Failure::new(StatusCode::GATEWAY_TIMEOUT, "outcome_unknown", message)
    }
}

fn with_grace(timeout: Duration) -> Duration {
    timeout.min(MAX_TIMEOUT) + timeout.clamp(MIN_GRACE, MAX_GRACE)
}

/// What [`Import`](crate::api::import::Import) reads, written straight from the sheets.
#[derive(Serialize)]
struct ImportBody<'a> {
    dry_run: bool,
    timeout_ms: Option<u128>,
    tables: Vec<ImportTable<'a>>,
}

#[derive(Serialize)]
struct ImportTable<'a> {
    file: &'a str,
    #[serde(rename = "type")]
    type_name: &'a str,
    columns: &'a [String],
    lines: Vec<u64>,
    #[serde(serialize_with = "serialize_rows")]
    rows: &'a Selection,
}

impl<'a> ImportTable<'a> {
    fn of(selection: &'a Selection) -> Self {
        Self {
            file: &selection.sheet.file,
            type_name: &selection.type_name,
            columns: &selection.header,
            lines: selection.lines().collect(),
            rows: selection,
        }
    }
}

fn serialize_rows<S: Serializer>(selection: &Selection, out: S) -> Result<S::Ok, S::Error> {
    let mut rows = out.serialize_seq(None)?;
    let mut written = Ok(());
    let read = selection.each_row(|_, cells| {
        if written.is_ok() {
            written = rows.serialize_element(cells);
        }
    });
    read.map_err(|failure| S::Error::custom(failure.message))?;
    written?;
    rows.end()
}
