//! What happens around the handler of every request: the check of its origin and token, its end
//! when the client leaves, its count in the metrics, and the headers that all answers have.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderMap, HeaderValue, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use tokio::task::AbortHandle;

use super::access::{Pass, check_origin};
use super::extract::header_text;
use super::{SESSION_PATH, Server, body};
use crate::api::invocation::Caller;
use crate::failure::{Failure, Result, StatusCode};
use crate::project::state::Access;

/// The console loads nothing from elsewhere, and no other page may frame it.
const CONSOLE_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
                              img-src 'self' data:; connect-src 'self'; base-uri 'none'; \
                              form-action 'none'; frame-ancestors 'none'";

/// Tells a call that its client has left. hyper drops all that belongs to a request when the
/// connection closes, and so drops this.
pub(super) struct AbandonOnDrop {
    is_abandoned: Option<Arc<AtomicBool>>,
    task: Option<AbortHandle>,
}

impl AbandonOnDrop {
    pub(super) fn new(is_abandoned: Arc<AtomicBool>) -> Self {
        Self {
            is_abandoned: Some(is_abandoned),
            task: None,
        }
    }

    fn disarm(mut self) {
        self.is_abandoned = None;
        self.task = None;
    }
}

impl Drop for AbandonOnDrop {
    fn drop(&mut self) {
        if let Some(is_abandoned) = &self.is_abandoned {
            is_abandoned.store(true, Ordering::Relaxed);
        }
        if let Some(task) = &self.task {
            task.abort();
        }
    }
}

pub(super) async fn handle(
    State(server): State<Arc<Server>>,
    request: Request,
    next: Next,
) -> Response {
    let start = Instant::now();
    let is_api = request.uri().path().starts_with("/v1");
    let route = request.extensions().get::<MatchedPath>().cloned();
    let request = body::drained_if_refused(request);

    let is_abandoned = Arc::new(AtomicBool::new(false));
    let mut guard = AbandonOnDrop::new(is_abandoned.clone());
    // In a task of its own, a long step cannot keep the connection from noticing that the client
    // has left.
    let task = if is_api {
        tokio::spawn(run_with_token(server.clone(), request, next, is_abandoned))
    } else {
        tokio::spawn(async { Ok(next.run(request).await) })
    };
    guard.task = Some(task.abort_handle());
    let answered = task.await.unwrap_or_else(|error| {
        let message = format!("internal error: {error}; please report this");
        Err(Failure::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            "internal",
            message,
        ))
    });
    // An answer in parts goes on after this, and has a guard of its own.
    guard.disarm();

    let mut response = answered.into_response();
    if let Some(name) = route.as_ref().and_then(route_name) {
        server
            .metrics
            .count_request(name, response.status(), start.elapsed());
    }
    add_common_headers(&mut response);
    if !is_api {
        add_console_headers(response.headers_mut());
    }
    response
}

/// Gives the handler its [`Caller`], or does not run it.
async fn run_with_token(
    server: Arc<Server>,
    mut request: Request,
    next: Next,
    is_abandoned: Arc<AtomicBool>,
) -> Result<Response> {
    let headers = request.headers();
    let origin = header_text(headers, header::ORIGIN);
    let host = header_text(headers, header::HOST);
    check_origin(origin.as_deref(), host.as_deref())?;

    let pass = if request.uri().path() == SESSION_PATH {
        Pass::Login
    } else {
        Pass::Session
    };
    let authorization = header_text(headers, header::AUTHORIZATION).unwrap_or_default();
    let access = server.tokens.check(&authorization, pass)?;

    let caller = Caller {
        idempotency_key: header_text(headers, "idempotency-key"),
        is_read_only: access == Access::ReadOnly,
        is_abandoned,
    };
    request.extensions_mut().insert(caller);
    Ok(next.run(request).await)
}

/// What the metrics call a route under `/v1`, such as `call` for `/v1/call/{*name}`.
fn route_name(route: &MatchedPath) -> Option<&str> {
    route.as_str().strip_prefix("/v1/")?.split('/').next()
}

fn add_common_headers(response: &mut Response) {
    let needs_token = response.status() == StatusCode::UNAUTHORIZED;
    let headers = response.headers_mut();
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if needs_token {
        headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
}

fn add_console_headers(headers: &mut HeaderMap) {
    headers.insert(
        header::CONTENT_SECURITY_POLICY,
        HeaderValue::from_static(CONSOLE_POLICY),
    );
    headers.insert(
        header::REFERRER_POLICY,
        HeaderValue::from_static("no-referrer"),
    );
}
