//! What each route does. The HTTP server and a command that opens the applications itself both come here.

use std::collections::BTreeMap;
use std::time::Duration;

use pleach_node::{Application, Request, Value};
use serde::Deserialize;
use serde_json::{Map, Value as Json, json};

use crate::delimited::Source;
use crate::failure::{Failure, Result};
use crate::{json, tuning};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Route {
    Query,
    Call(String),
    Explain,
    Import,
    Tune,
    Status,
    Resolve,
    Forget,
}

/// Takes the fields out of a request's body, so that any that is left is known to be unknown.
struct Body(Map<String, Json>);

impl Body {
    fn optional<T: for<'de> Deserialize<'de>>(&mut self, name: &str) -> Result<Option<T>> {
        let field = self.0.shift_remove(name).filter(|value| !value.is_null());
        field
            .map(|value| T::deserialize(value).map_err(|error| bad_request(format!("`{name}`: {error}"))))
            .transpose()
    }

    fn required<T: for<'de> Deserialize<'de>>(&mut self, name: &str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| bad_request(format!("the body needs `{name}`")))
    }

    fn finish(self) -> Result<()> {
        self.0
            .keys()
            .next()
            .map_or(Ok(()), |name| Err(bad_request(format!("the body has an unknown field `{name}`"))))
    }

    /// Adds the arguments under `field` and all options to a request.
    fn complete(mut self, mut request: Request, field: &str, idempotency_key: Option<String>) -> Result<Request> {
        request = match self.0.shift_remove(field) {
            None | Some(Json::Null) => request,
            Some(Json::Object(given)) => {
                given.into_iter().fold(request, |request, it| request.argument(it.0, json::to_value(it.1)))
            }
            Some(_) => return Err(bad_request(format!("`{field}` must be an object"))),
        };
        let untyped: BTreeMap<String, String> = self.optional("untyped")?.unwrap_or_default();
        request =
            untyped.into_iter().fold(request, |request, (name, text)| request.argument(name, Value::Untyped(text)));
        if let Some(strategy) = self.optional::<String>("strategy")? {
            request = request.strategy(strategy.parse().map_err(|error| bad_request(format!("{error}")))?);
        }
        if let Some(milliseconds) = self.optional::<f64>("timeout_ms")? {
            let timeout = Duration::try_from_secs_f64(milliseconds.min(1e15) / 1000.0)
                .ok()
                .filter(|timeout| !timeout.is_zero());
            request = request.timeout(timeout.ok_or_else(|| bad_request("`timeout_ms` must be above 0".into()))?);
        }
        let offsets: BTreeMap<String, f64> = self.optional("offsets")?.unwrap_or_default();
        request = offsets.iter().fold(request, |request, (peer, &offset)| request.offset(peer, offset));
        request = self.optional("seed")?.into_iter().fold(request, Request::seed);
        request = idempotency_key.into_iter().fold(request, Request::idempotency_key);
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
pub fn request(route: &Route, body: Json, idempotency_key: Option<String>) -> Result<Request> {
    let mut body = fields(body)?;
    let (request, arguments) = match route {
        Route::Call(name) => (Request::call(name), "args"),
        _ => (Request::statement(body.required::<String>("query")?), "params"),
    };
    body.complete(request, arguments, idempotency_key)
}

pub async fn handle(
    application: &Application,
    route: &Route,
    body: Json,
    idempotency_key: Option<String>,
) -> Result<Json> {
    let mut body = fields(body)?;
    let request = match route {
        Route::Query | Route::Call(_) => request(route, Json::Object(body.0), idempotency_key)?,
        Route::Tune => {
            body.finish()?;
            return tuning::tune(application).await;
        }
        Route::Import => {
            let sources: Vec<Source> = body.required("files")?;
            let tables =
                tokio::task::block_in_place(|| sources.into_iter().map(Source::into_table).collect::<Result<_>>())?;
            body.complete(Request::import(tables), "params", idempotency_key)?
        }
        Route::Explain => {
            let route = body.optional("name")?.map_or(Route::Query, Route::Call);
            let (analyzes, sweep): (Option<bool>, Option<String>) =
                (body.optional("analyze")?, body.optional("sweep")?);
            let request = request(&route, Json::Object(body.0), None)?;
            let explanation = if analyzes == Some(true) {
                application.analyze(request.clone()).await
            } else {
                application.explain(request.clone()).await
            }?;
            let mut answer = json::from_value(&explanation.to_value());
            (answer["text"], answer["dot"]) = (json!(explanation.to_string()), json!(explanation.to_dot()));
            if let Some(peer) = sweep {
                answer["sweep"] = tuning::sweep(application, &request, &peer).await?;
            }
            return Ok(answer);
        }
        Route::Status => return Ok(json::from_status(application.specification().name(), &application.status())),
        Route::Resolve => {
            let (transaction, commit): (String, bool) = (body.required("transaction")?, body.required("commit")?);
            body.finish()?;
            return Ok(application.resolve(&transaction, commit).await.map(|()| json!({}))?);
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
