//! What each route does. The HTTP server and a command that opens the applications itself both come
//! here.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use pleach_node::{Application, Request, Sweep, Trace, Value};
use serde::Deserialize;
use serde_json::{Map, Value as Json, json};

use crate::api::json;
use crate::api::tuning;
use crate::failure::{Failure, Result};

/// To ask for exactly this is to ask for as long as the application allows.
pub const LONGEST_TIMEOUT_MS: u64 = 24 * 3600 * 1000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Route {
    Query,
    Call(String),
    Explain,
    Tune,
    Status,
    Schema,
    Resolve,
    Forget,
    Sweep,
}

/// What comes with a request, beside its body.
#[derive(Clone, Default)]
pub struct Caller {
    pub idempotency_key: Option<String>,
    pub is_read_only: bool,
    /// Set when the client has left.
    pub is_abandoned: Arc<AtomicBool>,
}

/// Takes the fields out of a request's body, so that any that is left is known to be unknown.
struct Body(Map<String, Json>);

impl Body {
    fn optional<T: for<'de> Deserialize<'de>>(&mut self, name: &str) -> Result<Option<T>> {
        let field = self.0.shift_remove(name).filter(|value| !value.is_null());
        field
            .map(|value| {
                T::deserialize(value).map_err(|error| bad_request(format!("`{name}`: {error}")))
            })
            .transpose()
    }

    fn required<T: for<'de> Deserialize<'de>>(&mut self, name: &str) -> Result<T> {
        self.optional(name)?
            .ok_or_else(|| bad_request(format!("the body needs `{name}`")))
    }

    fn finish(self) -> Result<()> {
        self.0.keys().next().map_or(Ok(()), |name| {
            Err(bad_request(format!(
                "the body has an unknown field `{name}`"
            )))
        })
    }

    /// Adds the arguments under `field` and all options to a request.
    fn complete(mut self, mut request: Request, field: &str, caller: Caller) -> Result<Request> {
        request = match self.0.shift_remove(field) {
            None | Some(Json::Null) => request,
            Some(Json::Object(given)) => given.into_iter().fold(request, |request, it| {
                request.argument(it.0, json::to_value(it.1))
            }),
            Some(_) => return Err(bad_request(format!("`{field}` must be an object"))),
        };
        let untyped: BTreeMap<String, String> = self.optional("untyped")?.unwrap_or_default();
        request = untyped.into_iter().fold(request, |request, (name, text)| {
            request.argument(name, Value::Untyped(text))
        });
        if let Some(strategy) = self.optional::<String>("strategy")? {
            request = request.strategy(
                strategy
                    .parse()
                    .map_err(|error| bad_request(format!("{error}")))?,
            );
        }
        if let Some(milliseconds) = self.optional::<f64>("timeout_ms")? {
            if milliseconds > LONGEST_TIMEOUT_MS as f64 {
                return Err(bad_request(format!(
                    "`timeout_ms` may be at most {LONGEST_TIMEOUT_MS}, which is 24 hours"
                )));
            }
            let timeout = Duration::try_from_secs_f64(milliseconds / 1000.0)
                .ok()
                .filter(|timeout| !timeout.is_zero());
            request = request.timeout(
                timeout.ok_or_else(|| bad_request("`timeout_ms` must be above 0".into()))?,
            );
        }
        let offsets: BTreeMap<String, f64> = self.optional("offsets")?.unwrap_or_default();
        request = offsets.iter().fold(request, |request, (peer, &offset)| {
            request.offset(peer, offset)
        });
        request = self
            .optional("seed")?
            .into_iter()
            .fold(request, Request::seed);
        request = caller
            .idempotency_key
            .into_iter()
            .fold(request, Request::idempotency_key)
            .read_only(caller.is_read_only)
            .abandoned_by(caller.is_abandoned);
        request = match self.optional::<String>("trace")?.as_deref() {
            None => request,
            Some("messages") => request.trace(Trace::Messages),
            Some("changes") => request.trace(Trace::Changes),
            Some("steps") => request.trace(Trace::Steps),
            Some(_) => {
                return Err(bad_request(
                    "`trace` is \"messages\", \"changes\" or \"steps\"".into(),
                ));
            }
        };
        request = request
            .all(self.optional("all")?.unwrap_or_default())
            .dry_run(self.optional("dry_run")?.unwrap_or_default());
        self.finish().map(|()| request)
    }
}

pub fn bad_request(message: String) -> Failure {
    Failure::new(400, "invalid_request", message)
}

fn fields(body: Json) -> Result<Body> {
    if let Json::Object(fields) = body {
        Ok(Body(fields))
    } else {
        Err(bad_request("the body must be a JSON object".into()))
    }
}

impl Route {
    pub fn streams(&self) -> bool {
        matches!(self, Route::Query | Route::Call(_))
    }
}

/// The request of a route that [streams](Route::streams).
pub fn request(route: &Route, body: Json, caller: Caller) -> Result<Request> {
    let mut body = fields(body)?;
    let (request, arguments) = match route {
        Route::Call(name) => (Request::call(name), "args"),
        _ => (
            Request::statement(body.required::<String>("query")?),
            "params",
        ),
    };
    body.complete(request, arguments, caller)
}

/// A table of an import, as it travels.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rows<'a> {
    file: Option<String>,
    #[serde(rename = "type")]
    type_name: String,
    columns: Vec<String>,
    #[serde(borrow)]
    rows: Vec<Vec<Option<std::borrow::Cow<'a, str>>>>,
    #[serde(default)]
    lines: Vec<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Import<'a> {
    #[serde(borrow)]
    tables: Vec<Rows<'a>>,
    dry_run: Option<bool>,
    timeout_ms: Option<f64>,
}

pub fn import_request(body: &[u8], caller: Caller) -> Result<Request> {
    let import: Import = serde_json::from_slice(body)
        .map_err(|error| bad_request(format!("the body is no import: {error}")))?;
    let table = |it: Rows| {
        let (file, width) = (it.file.unwrap_or(it.type_name.clone()), it.columns.len());
        let mut table = pleach_node::Table::new(&file, it.type_name, it.columns);
        for (at, row) in it.rows.iter().enumerate() {
            let line = it.lines.get(at).copied().unwrap_or(at as u64 + 1);
            if row.len() != width {
                return Err(Failure::data(format!(
                    "{file}:{line}: this row has {} cells, and there are {width} columns",
                    row.len()
                )));
            }
            table.push(line, row.iter().map(Option::as_deref));
        }
        Ok(table)
    };
    let request = Request::import(
        import
            .tables
            .into_iter()
            .map(table)
            .collect::<Result<_>>()?,
    );
    fields(json!({ "dry_run": import.dry_run, "timeout_ms": import.timeout_ms }))?
        .complete(request, "params", caller)
}

pub async fn handle(
    application: &Application,
    route: &Route,
    body: Json,
    caller: Caller,
) -> Result<Json> {
    let mut body = fields(body)?;
    let request = match route {
        Route::Query | Route::Call(_) => request(route, Json::Object(body.0), caller)?,
        Route::Tune => {
            body.finish()?;
            return tuning::tune(application).await;
        }
        Route::Schema => return Ok(json::from_value(&application.specification().to_value())),
        Route::Explain => {
            let route = body.optional("name")?.map_or(Route::Query, Route::Call);
            let (analyzes, sweep): (Option<bool>, Option<String>) =
                (body.optional("analyze")?, body.optional("sweep")?);
            let request = request(
                &route,
                Json::Object(body.0),
                Caller {
                    idempotency_key: None,
                    ..caller
                },
            )?;
            let explanation = if analyzes == Some(true) {
                application.analyze(request.clone()).await
            } else {
                application.explain(request.clone()).await
            }?;
            let mut answer = json::from_value(&explanation.to_value());
            (answer["text"], answer["dot"]) =
                (json!(explanation.to_string()), json!(explanation.to_dot()));
            if let Some(peer) = sweep {
                answer["sweep"] = tuning::sweep(application, &request, &peer).await?;
            }
            return Ok(answer);
        }
        Route::Status => {
            let mut status =
                json::from_status(application.specification().name(), &application.status());
            status["timestamp"] = json!(application.timestamp().to_string());
            return Ok(status);
        }
        Route::Resolve => {
            let (transaction, commit): (String, bool) =
                (body.required("transaction")?, body.required("commit")?);
            body.finish()?;
            return Ok(application
                .resolve(&transaction, commit)
                .await
                .map(|()| json!({}))?);
        }
        Route::Sweep => {
            let is_confirmed: Option<bool> = body.optional("confirmed")?;
            body.finish()?;
            let sweep = if is_confirmed == Some(true) {
                Sweep::Confirmed
            } else {
                Sweep::Careful
            };
            let swept = application.sweep_and_report(sweep).await?;
            return Ok(
                json!({ "removed": swept.removed, "maybe_hidden": swept.maybe_hidden, "too_many": swept.too_many }),
            );
        }
        Route::Forget => {
            let peer: String = body.required("peer")?;
            body.finish()?;
            return Ok(application.forget(&peer).await.map(|()| json!({}))?);
        }
    };
    let outcome = application.run(request).await?;
    Ok(json::from_outcome(&outcome))
}
