//! The HTTP server.

pub mod access;
mod body;
pub mod connections;
mod console;
mod metrics;
pub mod tls;

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use pleach_node::{Application, Outcome};
use serde_json::{Value as Json, json};
use tokio::task::{AbortHandle, block_in_place};

use crate::api::json;
use crate::api::operations::{self, Caller, Route, bad_request};
use crate::api::streaming;
use crate::failure::{Failure, Result};
use crate::files::names::decoded;
use access::Tokens;
use body::{BODY_BYTES, IMPORT_BYTES, Incoming, Received};
use metrics::Metrics;

/// How long a subscriber goes without a line.
pub const HEARTBEAT: Duration = Duration::from_secs(15);
/// A longer body is parsed off the runtime's threads.
const QUICK_BYTES: usize = 256 << 10;
const JSON: &str = "application/json";

/// What answers a route.
#[derive(Clone, PartialEq)]
enum Handler {
    /// A command that opens the application itself has the same.
    Shared(Route),
    Call,
    Import,
    Changes,
    Backup,
    Metrics,
    OpenApi,
    Session,
}

/// A route under `/v1`: its name, its method, whether the read-only token may use it, and what
/// answers it.
type Entry = (&'static str, Method, bool, Handler);

static ROUTES: [Entry; 15] = [
    ("query", Method::POST, true, Handler::Shared(Route::Query)),
    ("call", Method::POST, true, Handler::Call),
    (
        "explain",
        Method::POST,
        true,
        Handler::Shared(Route::Explain),
    ),
    ("schema", Method::GET, true, Handler::Shared(Route::Schema)),
    ("status", Method::GET, true, Handler::Shared(Route::Status)),
    ("changes", Method::GET, true, Handler::Changes),
    ("metrics", Method::GET, true, Handler::Metrics),
    ("openapi.json", Method::GET, true, Handler::OpenApi),
    ("backup", Method::GET, false, Handler::Backup),
    ("import", Method::POST, false, Handler::Import),
    ("tune", Method::POST, false, Handler::Shared(Route::Tune)),
    (
        "resolve",
        Method::POST,
        false,
        Handler::Shared(Route::Resolve),
    ),
    (
        "forget",
        Method::POST,
        false,
        Handler::Shared(Route::Forget),
    ),
    ("sweep", Method::POST, false, Handler::Shared(Route::Sweep)),
    ("session", Method::POST, false, Handler::Session),
];

struct Served {
    application: Application,
    tokens: Tokens,
    metrics: Metrics,
}

/// A content type, and a body.
type Answer = (&'static str, Body);

/// Stops a call when it is dropped, which it is when the client leaves.
struct Attendance {
    is_abandoned: Option<Arc<AtomicBool>>,
    task: Option<AbortHandle>,
}

impl Drop for Attendance {
    fn drop(&mut self) {
        if let Some(flag) = &self.is_abandoned {
            flag.store(true, Ordering::Relaxed);
        }
        if let Some(task) = &self.task {
            task.abort();
        }
    }
}

pub fn router(application: Application, tokens: Tokens) -> Router {
    Router::new().fallback(answer).with_state(Arc::new(Served {
        application,
        tokens,
        metrics: Metrics::default(),
    }))
}

async fn answer(State(served): State<Arc<Served>>, request: Request) -> Response {
    let start = Instant::now();
    let (head, body) = request.into_parts();
    let is_api = head.uri.path().starts_with("/v1");
    let path = head.uri.path().strip_prefix("/v1/").unwrap_or_default();
    let route = ROUTES.iter().find(|route| {
        if route.3 == Handler::Call {
            path.starts_with("call/")
        } else {
            route.0 == path
        }
    });

    // In a task of its own, a long step cannot keep the connection from noticing that the client
    // has left.
    let is_abandoned = Arc::new(AtomicBool::new(false));
    let task = tokio::spawn(serve(
        served.clone(),
        route,
        head,
        body,
        is_abandoned.clone(),
    ));
    let mut attendance = Attendance {
        is_abandoned: Some(is_abandoned),
        task: Some(task.abort_handle()),
    };
    let answered = task.await.unwrap_or_else(|error| {
        Err(Failure::new(
            500,
            "internal",
            format!("internal error: {error}; please report this"),
        ))
    });
    // An answer in parts goes on, and has an attendance of its own.
    attendance.is_abandoned = None;

    let (status, (content_type, body)) = match answered {
        Ok(answer) => (StatusCode::OK, answer),
        Err(failure) => (
            StatusCode::from_u16(failure.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
            whole(&failure.to_json()),
        ),
    };
    if let Some(route) = route {
        served
            .metrics
            .request(route.0, status.as_u16(), start.elapsed());
    }
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    let challenge =
        (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
    (
        status,
        headers,
        challenge,
        (!is_api).then_some(console::HEADERS),
        body,
    )
        .into_response()
}

fn whole(answer: &Json) -> Answer {
    (JSON, answer.to_string().into())
}

fn whole_outcome(outcome: &Outcome, application: &Application) -> Answer {
    (
        JSON,
        body::counted(json::outcome_text(outcome).into_bytes(), application).into(),
    )
}

fn streamed<T: Into<Bytes>>(parts: impl futures_util::Stream<Item = T> + Send + 'static) -> Body {
    Body::from_stream(parts.map(|part| Ok::<Bytes, Infallible>(part.into())))
}

fn header(head: &Parts, name: &str) -> Option<String> {
    head.headers
        .get(name)
        .map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned())
}

/// The one parameter that an address may have.
fn parameter(head: &Parts, name: &str) -> Result<Option<String>> {
    let value = |query: &str| {
        query
            .strip_prefix(name)?
            .strip_prefix('=')
            .filter(|it| !it.contains('&'))
            .map(decoded)
    };
    let query = head.uri.query().filter(|query| !query.is_empty());
    query
        .map(|query| {
            value(query).ok_or_else(|| bad_request(format!("this route takes only `?{name}=…`")))
        })
        .transpose()
}

fn missing() -> Failure {
    Failure::new(404, "not_found", "there is no such route")
}

/// What needs no token.
async fn serve_openly(application: &Application, head: &Parts) -> Result<Answer> {
    if ![Method::GET, Method::HEAD].contains(&head.method) {
        return Err(missing());
    }
    let (content_type, text) = match head.uri.path() {
        "/healthz" => ("text/plain", "ok\n"),
        "/readyz" => match application.readiness().await {
            Ok(()) => ("text/plain", "ok\n"),
            Err(error) => {
                return Err(Failure {
                    status: 503,
                    ..error.into()
                });
            }
        },
        path => console::asset(path).ok_or_else(missing)?,
    };
    Ok((content_type, text.into()))
}

async fn serve(
    served: Arc<Served>,
    route: Option<&Entry>,
    head: Parts,
    body: Body,
    is_abandoned: Arc<AtomicBool>,
) -> Result<Answer> {
    let (application, head) = (&served.application, &head);
    let body = Incoming::new(head, body);
    if !head.uri.path().starts_with("/v1") {
        return serve_openly(application, head).await;
    }
    access::check_origin(header(head, "origin"), header(head, "host"))?;
    let is_logging_in = route.is_some_and(|route| route.3 == Handler::Session);
    let credential = header(head, "authorization").unwrap_or_default();
    let is_read_only = served.tokens.check(&credential, is_logging_in)?;
    let (_, method, may_read, handler) = route.ok_or_else(missing)?;
    if head.method != method {
        return Err(Failure::new(
            405,
            "wrong_method",
            format!("this route does not take {}", head.method),
        ));
    }
    if is_read_only && !may_read {
        return Err(Failure::new(
            403,
            "permission",
            "this route needs the full token",
        ));
    }
    let caller = Caller {
        idempotency_key: header(head, "idempotency-key"),
        is_read_only,
        is_abandoned,
    };
    let mut received = body
        .read(
            application,
            if *handler == Handler::Import {
                IMPORT_BYTES
            } else {
                BODY_BYTES
            },
        )
        .await?;
    match handler {
        Handler::Shared(route) => serve_shared(&served, route, received, caller).await,
        Handler::Call => {
            let route = Route::Call(decoded(&head.uri.path()["/v1/call/".len()..]));
            serve_shared(&served, &route, received, caller).await
        }
        Handler::Import => {
            let request = block_in_place(|| {
                received.reserve_for_import()?;
                operations::import_request(received.text(), caller)
            })?;
            let _reservation = received.into_reservation();
            Ok(whole_outcome(&application.run(request).await?, application))
        }
        Handler::Changes => changes(served.clone(), credential, parameter(head, "after")?),
        Handler::Backup => {
            let at = parameter(head, "at")?.map(|at| {
                at.parse()
                    .map_err(|_| bad_request("`at` is a timestamp".into()))
            });
            Ok((
                "application/octet-stream",
                streamed(stream::iter(application.backup(at.transpose()?).await?)),
            ))
        }
        Handler::Metrics => Ok((
            "text/plain; version=0.0.4",
            served.metrics.text(application).into(),
        )),
        Handler::OpenApi => Ok((JSON, include_str!("openapi.json").into())),
        Handler::Session => Ok(whole(&json!({ "token": served.tokens.session()? }))),
    }
}

async fn serve_shared(
    served: &Served,
    route: &Route,
    mut received: Received,
    caller: Caller,
) -> Result<Answer> {
    let application = &served.application;
    let is_long = received.text().len() > QUICK_BYTES;
    let mut parse = || {
        received.reserve_for_call(application)?;
        let text = if received.text().is_empty() {
            b"{}"
        } else {
            received.text()
        };
        serde_json::from_slice(text)
            .map_err(|error| bad_request(format!("the body is not JSON: {error}")))
    };
    let body: Json = if is_long {
        block_in_place(parse)
    } else {
        parse()
    }?;
    let reservation = received.into_reservation();
    if !route.streams() {
        return Ok(whole(
            &operations::handle(application, route, body, caller).await?,
        ));
    }
    let is_abandoned = caller.is_abandoned.clone();
    let mut rest = application.stream(operations::request(route, body, caller)?);
    let first = rest.next().await.transpose()?.unwrap_or_default();
    if !first.is_partial() {
        served.metrics.call(first.stats());
        return Ok(whole_outcome(&first, application));
    }
    let held = (
        Attendance {
            is_abandoned: Some(is_abandoned),
            task: None,
        },
        reservation,
    );
    let rest = stream::unfold((rest, held), async |(mut rest, held)| {
        Some((streaming::text(rest.next().await?, false), (rest, held)))
    });
    let application = application.clone();
    let texts = stream::iter([streaming::text(Ok(first), true)]).chain(rest);
    Ok((
        JSON,
        streamed(texts.map(move |text| body::counted(text.into_bytes(), &application))),
    ))
}

/// A line for each commit. One without changes says where the subscriber stands.
fn changes(served: Arc<Served>, credential: String, after: Option<String>) -> Result<Answer> {
    let subscription = served.application.changes(after.as_deref())?;
    let idle = |cursor: String| {
        format!(
            "{}\n",
            json!({ "cursor": cursor, "timestamp": null, "changes": [] })
        )
    };
    let first = idle(subscription.cursor());
    let rest = stream::unfold(
        Some((subscription, served, credential)),
        move |state| async move {
            let (mut subscription, served, credential) = state?;
            let next = tokio::time::timeout(HEARTBEAT, subscription.next()).await;
            // A token that has been replaced must not go on listening.
            let line = match served
                .tokens
                .check(&credential, false)
                .and_then(|_| Ok(next.ok().transpose()?))
            {
                Ok(Some(commit)) => format!("{}\n", json::from_commit(commit)),
                Ok(None) => idle(subscription.cursor()),
                Err(failure) => {
                    return Some((
                        format!(
                            "{}\n",
                            json!({ "status": failure.status, "error": failure.to_json()["error"] })
                        ),
                        None,
                    ));
                }
            };
            Some((line, Some((subscription, served, credential))))
        },
    );
    Ok((
        "application/x-ndjson",
        streamed(stream::iter([first]).chain(rest)),
    ))
}
