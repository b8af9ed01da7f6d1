//! The HTTP server.

pub mod access;
mod console;
mod metrics;
pub mod tls;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::{Body, Bytes, to_bytes};
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use pleach_node::Application;
use serde_json::{Value as Json, json};

use crate::failure::{Failure, Result};
use crate::files::names::decoded;
use crate::routes::{self, Caller, Route, bad_request};
use crate::{json, parts};
use access::Tokens;
use metrics::Metrics;

const BODY_BYTES: usize = 64 << 20;
const IMPORT_BYTES: usize = 2 << 30;
/// How long a client may take to send its body.
const READING: Duration = Duration::from_secs(300);
/// How long a subscriber goes without a line.
pub const HEARTBEAT: Duration = Duration::from_secs(15);
const JSON: &str = "application/json";

/// Each route under `/v1`, with its method and whether the read-only token may use it.
const ROUTES: [(&str, Method, bool); 15] = [
    ("query", Method::POST, true),
    ("call", Method::POST, true),
    ("explain", Method::POST, true),
    ("schema", Method::GET, true),
    ("status", Method::GET, true),
    ("changes", Method::GET, true),
    ("metrics", Method::GET, true),
    ("openapi.json", Method::GET, true),
    ("backup", Method::GET, false),
    ("import", Method::POST, false),
    ("tune", Method::POST, false),
    ("resolve", Method::POST, false),
    ("forget", Method::POST, false),
    ("sweep", Method::POST, false),
    ("session", Method::POST, false),
];

struct Served {
    application: Application,
    tokens: Tokens,
    metrics: Metrics,
}

/// A content type, and a body.
type Answer = (&'static str, Body);

pub fn router(application: Application, tokens: Tokens) -> Router {
    Router::new().fallback(answer).with_state(Arc::new(Served { application, tokens, metrics: Metrics::default() }))
}

async fn answer(served: State<Arc<Served>>, request: Request) -> Response {
    let ((head, body), start) = (request.into_parts(), Instant::now());
    let path = head.uri.path().strip_prefix("/v1/").unwrap_or_default();
    let route =
        ROUTES.iter().find(|route| if route.0 == "call" { path.starts_with("call/") } else { route.0 == path });
    let (status, (content_type, body)) = match serve(&served, route, &head, body).await {
        Ok(answer) => (StatusCode::OK, answer),
        Err(failure) => (
            StatusCode::from_u16(failure.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
            whole(&failure.to_json()),
        ),
    };
    route.into_iter().for_each(|route| served.metrics.request(route.0, status.as_u16(), start.elapsed()));
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    let challenge = (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
    (status, headers, challenge, (!head.uri.path().starts_with("/v1")).then_some(console::HEADERS), body)
        .into_response()
}

fn whole(answer: &Json) -> Answer {
    (JSON, answer.to_string().into())
}

fn streamed<T: Into<Bytes>>(parts: impl futures_util::Stream<Item = T> + Send + 'static) -> Body {
    Body::from_stream(parts.map(|part| Ok::<Bytes, Infallible>(part.into())))
}

fn header(head: &Parts, name: &str) -> Option<String> {
    head.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned())
}

/// The one parameter that an address may have.
fn parameter(head: &Parts, name: &str) -> Result<Option<String>> {
    let value =
        |query: &str| query.strip_prefix(name)?.strip_prefix('=').filter(|it| !it.contains('&')).map(decoded);
    let query = head.uri.query().filter(|query| !query.is_empty());
    query
        .map(|query| value(query).ok_or_else(|| bad_request(format!("this route takes only `?{name}=…`"))))
        .transpose()
}

async fn serve(
    served: &Arc<Served>,
    route: Option<&(&str, Method, bool)>,
    head: &Parts,
    body: Body,
) -> Result<Answer> {
    let (application, path) = (&served.application, head.uri.path());
    let missing = || Failure::new(404, "not_found", "there is no such route");
    if !path.starts_with("/v1") {
        let found = if path == "/healthz" { Some(("text/plain", "ok\n")) } else { console::asset(path) };
        return found
            .filter(|_| [Method::GET, Method::HEAD].contains(&head.method))
            .map(|it| (it.0, it.1.into()))
            .ok_or_else(missing);
    }
    access::check_origin(header(head, "origin"), header(head, "host"))?;
    let is_logging_in = route.is_some_and(|route| route.0 == "session");
    let credential = header(head, "authorization").unwrap_or_default();
    let is_read_only = served.tokens.check(&credential, is_logging_in)?;
    let (name, method, may_read) = route.ok_or_else(missing)?;
    if head.method != method {
        return Err(Failure::new(405, "wrong_method", format!("this route does not take {}", head.method)));
    }
    if is_read_only && !may_read {
        return Err(Failure::new(403, "permission", "this route needs the full token"));
    }
    let caller = Caller { idempotency_key: header(head, "idempotency-key"), is_read_only };
    let bytes = read(head, body, if *name == "import" { IMPORT_BYTES } else { BODY_BYTES }).await?;
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii();
    let route = match *name {
        "session" => return Ok(whole(&json!({ "token": served.tokens.session()? }))),
        "openapi.json" => return Ok((JSON, include_str!("openapi.json").into())),
        "metrics" => return Ok(("text/plain; version=0.0.4", served.metrics.text(application).into())),
        "changes" => return changes(served.clone(), credential, parameter(head, "after")?),
        "backup" => {
            let at =
                parameter(head, "at")?.map(|at| at.parse().map_err(|_| bad_request("`at` is a timestamp".into())));
            return Ok((
                "application/octet-stream",
                streamed(stream::iter(application.backup(at.transpose()?).await?)),
            ));
        }
        "import" => {
            let request = tokio::task::block_in_place(|| routes::import_request(text, caller))?;
            drop(bytes);
            return Ok(whole(&json::from_outcome(&application.run(request).await?)));
        }
        "call" => Route::Call(decoded(&path["/v1/call/".len()..])),
        "query" => Route::Query,
        "explain" => Route::Explain,
        "schema" => Route::Schema,
        "status" => Route::Status,
        "tune" => Route::Tune,
        "resolve" => Route::Resolve,
        "sweep" => Route::Sweep,
        _ => Route::Forget,
    };
    let body = serde_json::from_slice(if text.is_empty() { b"{}" } else { text });
    let body = body.map_err(|error| bad_request(format!("the body is not JSON: {error}")))?;
    drop(bytes);
    if !route.streams() {
        return Ok(whole(&routes::handle(application, &route, body, caller).await?));
    }
    let mut rest = application.stream(routes::request(&route, body, caller)?);
    let first = rest.next().await.transpose()?.unwrap_or_default();
    if !first.is_partial() {
        served.metrics.call(first.stats());
        return Ok(whole(&json::from_outcome(&first)));
    }
    let rest = stream::unfold(rest, async |mut rest| Some((parts::text(rest.next().await?, false), rest)));
    Ok((JSON, streamed(stream::iter([parts::text(Ok(first), true)]).chain(rest))))
}

async fn read(head: &Parts, body: Body, limit: usize) -> Result<Bytes> {
    let too_large = || {
        Failure::new(
            413,
            "too_large",
            format!("the body is larger than the limit of {} MiB, or was cut off", limit >> 20),
        )
    };
    if header(head, "content-length")
        .and_then(|length| length.parse::<usize>().ok())
        .is_some_and(|length| length > limit)
    {
        return Err(too_large());
    }
    let read = tokio::time::timeout(READING, to_bytes(body, limit)).await;
    read.map_err(|_| Failure::new(408, "too_slow", "the body did not arrive in time"))?.map_err(|_| too_large())
}

/// A line for each commit. One without changes says where the subscriber stands.
fn changes(served: Arc<Served>, credential: String, after: Option<String>) -> Result<Answer> {
    let subscription = served.application.changes(after.as_deref())?;
    let idle = |cursor: String| format!("{}\n", json!({ "cursor": cursor, "timestamp": null, "changes": [] }));
    let first = idle(subscription.cursor());
    let rest = stream::unfold(Some((subscription, served, credential)), move |state| async move {
        let (mut subscription, served, credential) = state?;
        let next = tokio::time::timeout(HEARTBEAT, subscription.next()).await;
        // A token that has been replaced must not go on listening.
        let line = match served.tokens.check(&credential, false).and_then(|_| Ok(next.ok().transpose()?)) {
            Ok(Some(commit)) => format!("{}\n", json::from_commit(commit)),
            Ok(None) => idle(subscription.cursor()),
            Err(failure) => {
                return Some((
                    format!("{}\n", json!({ "status": failure.status, "error": failure.to_json()["error"] })),
                    None,
                ));
            }
        };
        Some((line, Some((subscription, served, credential))))
    });
    Ok(("application/x-ndjson", streamed(stream::iter([first]).chain(rest))))
}
