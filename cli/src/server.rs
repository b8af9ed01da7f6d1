//! The HTTP server.

use std::sync::Arc;
use std::time::Duration;

use crate::{json, parts, routes};
use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use futures_util::{StreamExt, stream};
use pleach_node::Application;

use crate::failure::{Failure, Result};
use crate::routes::{Route, bad_request, handle};

const BODY_BYTES: usize = 64 << 20;
const IMPORT_BYTES: usize = 2 << 30;
/// How long a client may take to send its body.
const READING: Duration = Duration::from_secs(300);

struct Served {
    application: Application,
    token: String,
}

type Shared = State<Arc<Served>>;

pub fn router(application: Application, token: String) -> Router {
    let at = |route: Route| move |served: Shared, request: Request| answer(served, Ok(route), request);
    let call = |served: Shared, name: Result<Path<String>, PathRejection>, request: Request| {
        answer(
            served,
            name.map(|name| Route::Call(name.0)).map_err(|error| bad_request(error.body_text())),
            request,
        )
    };
    let missing = |served: Shared, request: Request| {
        answer(served, Err(Failure::new(404, "not_found", "there is no such route")), request)
    };
    let misused = |served: Shared, request: Request| {
        answer(
            served,
            Err(Failure::new(405, "wrong_method", format!("this route does not take {}", request.method()))),
            request,
        )
    };
    Router::new()
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/v1/query", post(at(Route::Query)))
        .route("/v1/call/{name}", post(call))
        .route("/v1/explain", post(at(Route::Explain)))
        .route("/v1/import", post(at(Route::Import)))
        .route("/v1/tune", post(at(Route::Tune)))
        .route("/v1/status", get(at(Route::Status)))
        .route("/v1/resolve", post(at(Route::Resolve)))
        .route("/v1/forget", post(at(Route::Forget)))
        .fallback(missing)
        .method_not_allowed_fallback(misused)
        .with_state(Arc::new(Served { application, token }))
}

async fn answer(served: Shared, route: Result<Route>, request: Request) -> Response {
    let (status, body) = match serve(&served, route, request).await {
        Ok(body) => (StatusCode::OK, body),
        Err(failure) => (
            StatusCode::from_u16(failure.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
            Body::from(failure.to_json().to_string()),
        ),
    };
    let headers = [
        (header::CONTENT_TYPE, "application/json"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    let challenge = (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
    (status, headers, challenge, body).into_response()
}

async fn serve(served: &Served, route: Result<Route>, request: Request) -> Result<Body> {
    let (head, body) = request.into_parts();
    if head.uri.path().starts_with("/v1") && !has_token(&head.headers, &served.token) {
        let name = served.application.specification().name().to_owned();
        return Err(Failure::new(
            401,
            "unauthorized",
            format!("send `Authorization: Bearer TOKEN`, with the token in .pleach/{name}/token"),
        ));
    }
    let route = route?;
    let limit = if route == Route::Import { IMPORT_BYTES } else { BODY_BYTES };
    let too_large = || {
        Failure::new(
            413,
            "too_large",
            format!("the body is larger than the limit of {} MiB, or was cut off", limit >> 20),
        )
    };
    let text =
        |name: &str| head.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    if text("content-length").and_then(|length| length.parse::<usize>().ok()).is_some_and(|length| length > limit) {
        return Err(too_large());
    }
    let read = tokio::time::timeout(READING, to_bytes(body, limit)).await;
    let bytes = read
        .map_err(|_| Failure::new(408, "too_slow", "the body did not arrive in time"))?
        .map_err(|_| too_large())?;
    let body = match bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii() {
        [] => serde_json::json!({}),
        text => {
            serde_json::from_slice(text).map_err(|error| bad_request(format!("the body is not JSON: {error}")))?
        }
    };
    drop(bytes);
    if !route.streams() {
        return Ok(handle(&served.application, &route, body, text("idempotency-key")).await?.to_string().into());
    }
    let mut rest = served.application.stream(routes::request(&route, body, text("idempotency-key"))?);
    let first = rest.next().await.transpose()?.unwrap_or_default();
    if !first.is_partial() {
        return Ok(json::from_outcome(&first).to_string().into());
    }
    let rest = stream::unfold(rest, async |mut rest| Some((parts::text(rest.next().await?, false), rest)));
    Ok(Body::from_stream(
        stream::iter([parts::text(Ok(first), true)]).chain(rest).map(Ok::<_, std::convert::Infallible>),
    ))
}

/// It takes the same time wherever a wrong token differs.
fn has_token(headers: &HeaderMap, token: &str) -> bool {
    let given = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let given = given.filter(|it| it.0.eq_ignore_ascii_case("bearer")).map_or("", |it| it.1.trim());
    given.len() == token.len()
        && std::hint::black_box(given.bytes().zip(token.bytes()).fold(0, |all, (a, b)| all | (a ^ b))) == 0
}
