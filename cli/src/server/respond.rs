//! The answers that handlers give.

use std::convert::Infallible;

use axum::body::{Body, Bytes};
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt};
use pleach_node::Application;
use serde::Serialize;

use super::body;
use crate::api::answers::Outcome;
use crate::api::json::to_text;
use crate::failure::Failure;

pub(super) const JSON: &str = "application/json";

pub(super) fn with_type(content_type: &'static str, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    let content_type = HeaderValue::from_static(content_type);
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, content_type);
    response
}

pub(super) fn json(answer: &impl Serialize) -> Response {
    with_type(JSON, to_text(answer))
}

/// An outcome may be large, so its text counts against the application's memory.
pub(super) fn outcome(outcome: &pleach_node::Outcome, application: &Application) -> Response {
    with_type(
        JSON,
        body::counted(to_text(&Outcome::of(outcome)), application),
    )
}

pub(super) fn in_parts<T: Into<Bytes>>(
    content_type: &'static str,
    parts: impl Stream<Item = T> + Send + 'static,
) -> Response {
    let parts = parts.map(|part| Ok::<Bytes, Infallible>(part.into()));
    with_type(content_type, Body::from_stream(parts))
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.status, json(&self.body())).into_response()
    }
}
