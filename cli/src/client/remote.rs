//! Requests to a running application.

use std::io::{BufRead, BufReader};
use std::time::Duration;

use serde_json::Value as Json;

use crate::api::operations::Route;
use crate::api::streaming::{self, Sink};
use crate::failure::{Failure, Result};

/// A commit that has begun is not cut short, so a server gets as long again as a call's deadline,
/// within these bounds.
const SILENCE: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(60)];
const STATUS_MS: u64 = 3000;

pub struct Remote {
    pub app: String,
    pub address: String,
    pub token: String,
}

#[derive(Default)]
pub struct Http {
    pub path: String,
    /// Without one, it is a `GET`.
    pub body: Option<String>,
    pub idempotency_key: Option<String>,
    pub timeout_ms: Option<u64>,
    pub may_write: bool,
}

impl Remote {
    pub fn send(
        &self,
        route: &Route,
        body: &Json,
        idempotency_key: Option<String>,
        sink: Sink,
    ) -> Result<Option<Json>> {
        let request = Http {
            path: match route {
                Route::Call(name) => name
                    .bytes()
                    .fold("call/".into(), |path, byte| format!("{path}%{byte:02X}")),
                other => format!("{other:?}").to_lowercase(),
            },
            body: (!matches!(route, Route::Status | Route::Schema)).then(|| body.to_string()),
            idempotency_key,
            timeout_ms: body["timeout_ms"]
                .as_u64()
                .or(Some(if matches!(route, Route::Status) {
                    STATUS_MS
                } else {
                    30_000
                })),
            may_write: !matches!(
                route,
                Route::Explain | Route::Status | Route::Schema | Route::Tune
            ) && body["dry_run"] != true,
        };
        let statement = body["query"]
            .as_str()
            .unwrap_or_default()
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        self.answer(request, statement.trim_start_matches('\u{feff}'), sink)
    }

    /// `statement` is the text to which diagnostics refer.
    pub fn answer(&self, request: Http, statement: &str, sink: Sink) -> Result<Option<Json>> {
        let may_write = request.may_write;
        let answer = streaming::read(self.open(request, statement)?, sink)?
            .map_err(|error| self.lost(&error.into(), may_write))?;
        // A call that fails after its first rows can only say so in the body.
        match answer
            .as_ref()
            .and_then(|answer| Some((answer["status"].as_u64()?, answer)))
        {
            Some((status, answer)) => Err(Failure::from_json(status as u16, answer, statement)),
            None => Ok(answer),
        }
    }

    /// The body of a successful answer.
    pub fn open(&self, request: Http, statement: &str) -> Result<impl BufRead + Send + use<>> {
        let deadline = request
            .timeout_ms
            .map(|milliseconds| Duration::from_millis(milliseconds.min(1 << 40)));
        let patience = deadline.map(|deadline| deadline + deadline.clamp(SILENCE[0], SILENCE[1]));
        let settings = ureq::Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_global(patience);
        let (agent, url) = (
            settings.build().new_agent(),
            format!("http://{}/v1/{}", self.address, request.path),
        );
        let authorization = format!("Bearer {}", self.token);
        let sent = match request.body {
            None => agent.get(url).header("authorization", authorization).call(),
            Some(body) => {
                let post = agent
                    .post(url)
                    .header("authorization", authorization)
                    .content_type("application/json");
                request
                    .idempotency_key
                    .into_iter()
                    .fold(post, |post, key| post.header("idempotency-key", key))
                    .send(body)
            }
        };
        let response = sent.map_err(|error| self.lost(&error, request.may_write))?;
        let (status, body) = (
            response.status().as_u16(),
            BufReader::new(response.into_body().into_reader()),
        );
        if status == 200 {
            Ok(body)
        } else {
            Err(Failure::from_json(
                status,
                &serde_json::from_reader(body).unwrap_or_default(),
                statement,
            ))
        }
    }

    fn lost(&self, error: &ureq::Error, may_write: bool) -> Failure {
        let was_refused = matches!(error, ureq::Error::Io(error) if error.kind() == std::io::ErrorKind::ConnectionRefused);
        let reason = if let ureq::Error::Timeout(_) = error {
            "it is silent".into()
        } else {
            error.to_string()
        };
        match error {
            ureq::Error::Http(error) => {
                Failure::usage(format!("the request cannot be sent: {error}"))
            }
            _ if was_refused || !may_write => Failure::new(
                503,
                "unreachable",
                format!("cannot reach {} at {}: {reason}", self.app, self.address),
            ),
            _ => Failure::new(
                504,
                "outcome_unknown",
                format!(
                    "{} gave no answer, so the call may or may not have committed: {reason}",
                    self.app
                ),
            ),
        }
    }
}
