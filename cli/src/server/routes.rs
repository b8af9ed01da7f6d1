//! The handlers of the routes under `/v1`.
//!
//! The doc comment of a handler is its summary in `/v1/openapi.json`. One that takes [`FullAccess`]
//! is closed to the token that only reads. The others pass that limit on with their [`Caller`].

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{HeaderMap, Uri, header};
use axum::response::Response;
use futures_util::{StreamExt, stream};
use pleach_node::{Changes, Reservation};
use serde::Serialize;
use tokio::task::block_in_place;
use utoipa::ToSchema;

use super::access::Pass;
use super::extract::{FullAccess, IgnoredBody, ImportBody, JsonBody, header_text, only_parameter};
use super::openapi::{IdempotencyKey, document};
use super::pipeline::AbandonOnDrop;
use super::respond::{self, JSON};
use super::{Server, body};
use crate::api::answers::described::{Plan, Schema};
use crate::api::answers::{Commit, Outcome, Status, Swept};
use crate::api::import::{self, Import};
use crate::api::invocation::{CallBody, Caller, Invocation, QueryBody};
use crate::api::json::to_text;
use crate::api::operations::{Explain, ExplainBody, ForgetBody, Operation, ResolveBody, SweepBody};
use crate::api::streaming;
use crate::api::tuning::Tuning;
use crate::failure::{Failure, Result};
use crate::files::names::decoded;

/// The longest that a subscriber goes without a line.
const HEARTBEAT: Duration = Duration::from_secs(15);

type Shared = State<Arc<Server>>;

/// Runs a statement.
#[utoipa::path(
    post,
    path = "/v1/query",
    params(IdempotencyKey),
    request_body = inline(QueryBody),
    responses((status = OK, description = "Done.", body = Outcome)),
)]
pub(super) async fn query(
    State(server): Shared,
    caller: Caller,
    body: JsonBody,
) -> Result<Response> {
    let invocation = Invocation::read_statement(body.fields)?;
    run(&server, invocation, caller, body.reservation).await
}

/// Runs a named query, pattern, rule or program.
#[utoipa::path(
    post,
    path = "/v1/call/{name}",
    params(("name" = String, Path), IdempotencyKey),
    request_body = inline(CallBody),
    responses((status = OK, description = "Done.", body = Outcome)),
)]
pub(super) async fn call(
    State(server): Shared,
    uri: Uri,
    caller: Caller,
    body: JsonBody,
) -> Result<Response> {
    // axum's `Path` would refuse a name that is empty or no UTF-8, which is simply an unknown one.
    let name = decoded(&uri.path()["/v1/call/".len()..]);
    let invocation = Invocation::read_call(name, body.fields)?;
    run(&server, invocation, caller, body.reservation).await
}

/// Answers with the whole outcome if the application gives it in one part, and else part by part.
async fn run(
    server: &Server,
    invocation: Invocation,
    caller: Caller,
    reservation: Reservation,
) -> Result<Response> {
    let is_abandoned = caller.is_abandoned.clone();
    let mut parts = server.application.stream(invocation.into_request(caller)?);
    let first = parts.next().await.transpose()?.unwrap_or_default();
    if !first.is_partial() {
        server.metrics.count_call(first.stats());
        return Ok(respond::outcome(&first, &server.application));
    }

    let rest = RemainingParts {
        parts,
        _guard: AbandonOnDrop::new(is_abandoned),
        _reservation: reservation,
    };
    let rest = stream::unfold(rest, async |mut rest| {
        let text = streaming::next_part(rest.parts.next().await?);
        Some((text, rest))
    });
    let application = server.application.clone();
    let texts = stream::iter([streaming::first_part(&first)])
        .chain(rest)
        .map(move |text| body::counted(text, &application));
    Ok(respond::in_parts(JSON, texts))
}

/// A call that goes on after its handler has returned, with what it holds until then.
struct RemainingParts {
    parts: pleach_node::Stream,
    _guard: AbandonOnDrop,
    _reservation: Reservation,
}

async fn perform(server: &Server, operation: Operation, caller: Caller) -> Result<Response> {
    let answer = operation.perform(&server.application, caller).await?;
    Ok(respond::json(&answer))
}

/// Plans a statement, or the routine with that name.
#[utoipa::path(
    post,
    path = "/v1/explain",
    request_body = inline(ExplainBody),
    responses((status = OK, description = "Done.", body = inline(Plan))),
)]
pub(super) async fn explain(
    State(server): Shared,
    caller: Caller,
    body: JsonBody,
) -> Result<Response> {
    let explain = Box::new(Explain::read(body.fields)?);
    perform(&server, Operation::Explain(explain), caller).await
}

/// The types and routines, and what each peer is shown.
#[utoipa::path(
    get,
    path = "/v1/schema",
    responses((status = OK, description = "Done.", body = inline(Schema))),
)]
pub(super) async fn schema(State(server): Shared, caller: Caller, _: JsonBody) -> Result<Response> {
    perform(&server, Operation::Schema, caller).await
}

/// Counts, peers, and transactions in doubt.
#[utoipa::path(
    get,
    path = "/v1/status",
    responses((status = OK, description = "Done.", body = inline(Status))),
)]
pub(super) async fn status(State(server): Shared, caller: Caller, _: JsonBody) -> Result<Response> {
    perform(&server, Operation::Status, caller).await
}

/// A line for each commit, as it happens.
#[utoipa::path(
    get,
    path = "/v1/changes",
    params(("after" = Option<String>, Query, description = "The cursor to go on from.")),
    responses(
        (status = OK, description = "Done.", body = Commit, content_type = "application/x-ndjson"),
    ),
)]
pub(super) async fn changes(
    State(server): Shared,
    uri: Uri,
    headers: HeaderMap,
    _: IgnoredBody,
) -> Result<Response> {
    let after = only_parameter(&uri, "after")?;
    let subscriber = Subscriber {
        changes: server.application.changes(after.as_deref())?,
        authorization: header_text(&headers, header::AUTHORIZATION).unwrap_or_default(),
        server,
    };
    let first = line(&Commit::heartbeat(subscriber.changes.cursor()));
    let rest = stream::unfold(Some(subscriber), async |subscriber| {
        let mut subscriber = subscriber?;
        match subscriber.next().await {
            Ok(commit) => Some((line(&commit), Some(subscriber))),
            Err(failure) => Some((line(&failure.late_body()), None)),
        }
    });
    Ok(respond::in_parts(
        "application/x-ndjson",
        stream::iter([first]).chain(rest),
    ))
}

struct Subscriber {
    changes: Changes,
    server: Arc<Server>,
    /// The header with which it has subscribed.
    authorization: String,
}

impl Subscriber {
    /// The next commit, or a heartbeat if none comes in time.
    async fn next(&mut self) -> Result<Commit> {
        let next = tokio::time::timeout(HEARTBEAT, self.changes.next()).await;
        // A token that has been replaced must not go on listening.
        self.server
            .tokens
            .check(&self.authorization, Pass::Session)?;
        match next {
            Ok(commit) => Ok(Commit::of(commit?)),
            Err(_) => Ok(Commit::heartbeat(self.changes.cursor())),
        }
    }
}

fn line(value: &impl Serialize) -> String {
    to_text(value) + "\n"
}

/// Metrics for Prometheus.
#[utoipa::path(
    get,
    path = "/v1/metrics",
    responses((status = OK, description = "Done.", body = String)),
)]
pub(super) async fn metrics(State(server): Shared, _: IgnoredBody) -> Response {
    respond::with_type(
        "text/plain; version=0.0.4",
        server.metrics.text(&server.application),
    )
}

/// This description.
#[utoipa::path(
    get,
    path = "/v1/openapi.json",
    responses((status = OK, description = "Done.", body = Object)),
)]
pub(super) async fn openapi(_: IgnoredBody) -> Response {
    respond::json(&document())
}

/// A backup. It needs the full token.
#[utoipa::path(
    get,
    path = "/v1/backup",
    params((
        "at" = Option<String>,
        Query,
        description = "A timestamp of /v1/status from the last seconds.",
    )),
    responses((
        status = OK,
        description = "Done.",
        body = Value,
        content_type = "application/octet-stream",
    )),
)]
pub(super) async fn backup(
    State(server): Shared,
    _: FullAccess,
    uri: Uri,
    _: IgnoredBody,
) -> Result<Response> {
    let at = match only_parameter(&uri, "at")? {
        Some(text) => Some(
            text.parse()
                .map_err(|_| Failure::request("`at` is a timestamp"))?,
        ),
        None => None,
    };
    let parts = server.application.backup(at).await?;
    Ok(respond::in_parts(
        "application/octet-stream",
        stream::iter(parts),
    ))
}

/// Creates an element for each row. It needs the full token.
#[utoipa::path(
    post,
    path = "/v1/import",
    params(IdempotencyKey),
    request_body = inline(Import),
    responses((status = OK, description = "Done.", body = Outcome)),
)]
pub(super) async fn import(
    State(server): Shared,
    FullAccess(caller): FullAccess,
    ImportBody(mut received): ImportBody,
) -> Result<Response> {
    let request = block_in_place(|| {
        received.reserve_for_import()?;
        import::request(received.text(), caller)
    })?;
    let _reservation = received.into_reservation();
    let outcome = server.application.run(request).await?;
    Ok(respond::outcome(&outcome, &server.application))
}

/// Measures the links. It needs the full token.
#[utoipa::path(
    post,
    path = "/v1/tune",
    responses((status = OK, description = "Done.", body = inline(Tuning))),
)]
pub(super) async fn tune(
    State(server): Shared,
    FullAccess(caller): FullAccess,
    body: JsonBody,
) -> Result<Response> {
    body.fields.finish()?;
    perform(&server, Operation::Tune, caller).await
}

/// Forces the outcome of a transaction in doubt. It needs the full token.
#[utoipa::path(
    post,
    path = "/v1/resolve",
    request_body = inline(ResolveBody),
    responses((status = OK, description = "Done.", body = Object)),
)]
pub(super) async fn resolve(
    State(server): Shared,
    FullAccess(caller): FullAccess,
    body: JsonBody,
) -> Result<Response> {
    let operation = Operation::Resolve(ResolveBody::read(body.fields)?);
    perform(&server, operation, caller).await
}

/// Stops waiting for a peer. It needs the full token.
#[utoipa::path(
    post,
    path = "/v1/forget",
    request_body = inline(ForgetBody),
    responses((status = OK, description = "Done.", body = Object)),
)]
pub(super) async fn forget(
    State(server): Shared,
    FullAccess(caller): FullAccess,
    body: JsonBody,
) -> Result<Response> {
    let operation = Operation::Forget(ForgetBody::read(body.fields)?);
    perform(&server, operation, caller).await
}

/// Removes edges to rows that are gone from sources. It needs the full token.
#[utoipa::path(
    post,
    path = "/v1/sweep",
    request_body = inline(SweepBody),
    responses((
        status = OK,
        description = "The edges to rows that were not found, counted by their types.",
        body = inline(Swept),
    )),
)]
pub(super) async fn sweep(
    State(server): Shared,
    FullAccess(caller): FullAccess,
    body: JsonBody,
) -> Result<Response> {
    let operation = Operation::Sweep(SweepBody::read(body.fields)?);
    perform(&server, operation, caller).await
}

#[derive(Serialize, ToSchema)]
struct Session {
    token: String,
}

/// Trades the pass of a console link, or the full token, for a token of 12 hours.
#[utoipa::path(
    post,
    path = "/v1/session",
    responses((status = OK, description = "Done.", body = inline(Session))),
)]
pub(super) async fn session(
    State(server): Shared,
    _: FullAccess,
    _: IgnoredBody,
) -> Result<Response> {
    let token = server.tokens.new_session()?;
    Ok(respond::json(&Session { token }))
}
