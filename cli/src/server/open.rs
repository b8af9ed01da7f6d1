//! The routes that need no token: the probes, and the files of the console.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;

use super::{Server, respond};
use crate::failure::{Failure, Result, StatusCode};

/// A file that `console/` has built.
pub(super) struct Asset {
    pub path: &'static str,
    content_type: &'static str,
    text: &'static str,
}

pub(super) static CONSOLE_ASSETS: [Asset; 4] = [
    Asset {
        path: "/",
        content_type: "text/html; charset=utf-8",
        text: include_str!("../../assets/index.html"),
    },
    Asset {
        path: "/console.js",
        content_type: "text/javascript; charset=utf-8",
        text: include_str!("../../assets/console.js"),
    },
    Asset {
        path: "/console.css",
        content_type: "text/css; charset=utf-8",
        text: include_str!("../../assets/console.css"),
    },
    Asset {
        path: "/licences.txt",
        content_type: "text/plain; charset=utf-8",
        text: include_str!("../../assets/licences.txt"),
    },
];

impl Asset {
    pub(super) fn response(&self) -> Response {
        respond::with_type(self.content_type, self.text)
    }
}

/// Whether the application takes requests.
#[utoipa::path(
    get,
    path = "/healthz",
    security(),
    responses((status = OK, description = "Done.", body = String)),
)]
pub(super) async fn health() -> Response {
    respond::with_type("text/plain", "ok\n")
}

#[utoipa::path(
    get,
    path = "/readyz",
    summary = "Whether the application can serve from its own data. If not, the status is 503 and \
               the error says why.",
    security(),
    responses((status = OK, description = "Done.", body = String)),
)]
pub(super) async fn ready(State(server): State<Arc<Server>>) -> Result<Response> {
    if let Err(error) = server.application.readiness().await {
        let mut failure = Failure::from(error);
        failure.status = StatusCode::SERVICE_UNAVAILABLE;
        return Err(failure);
    }
    Ok(health().await)
}
