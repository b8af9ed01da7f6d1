//! The HTTP server.
//!
//! [`connections`] accepts sockets, and hands their requests to the [`router`]. Each request passes
//! through [`pipeline`], which checks its token, and then reaches a handler in [`routes`] or
//! [`open`].
//!
//! Every path that starts with `/v1` needs a token, whether or not there is such a route. A request
//! is refused for the first of these that applies: its origin (403), its token (401), its path
//! (404), its method (405), a token that may only read (403), and then its body.

pub mod access;
mod body;
pub mod connections;
mod extract;
mod metrics;
mod open;
mod openapi;
mod pipeline;
mod respond;
mod routes;
pub mod tls;

use std::sync::Arc;

use axum::Router;
use axum::handler::Handler;
use axum::http::Method;
use axum::middleware::from_fn_with_state;
use axum::routing::{MethodRouter, any};
use pleach_node::Application;

use crate::failure::{Failure, StatusCode};
use access::Tokens;
use metrics::Metrics;

/// The one route that takes the pass of a login link.
const SESSION_PATH: &str = "/v1/session";

/// What all requests share.
struct Server {
    application: Application,
    tokens: Tokens,
    metrics: Metrics,
}

type Routes = MethodRouter<Arc<Server>>;

pub fn router(application: Application, tokens: Tokens) -> Router {
    let server = Arc::new(Server {
        application,
        tokens,
        metrics: Metrics::new(),
    });
    let mut router = Router::new()
        .route("/v1/query", post(routes::query))
        .route("/v1/call/{*name}", post(routes::call))
        // A wildcard does not match the empty name, which is unknown like any other.
        .route("/v1/call/", post(routes::call))
        .route("/v1/explain", post(routes::explain))
        .route("/v1/schema", get(routes::schema))
        .route("/v1/status", get(routes::status))
        .route("/v1/changes", get(routes::changes))
        .route("/v1/metrics", get(routes::metrics))
        .route("/v1/openapi.json", get(routes::openapi))
        .route("/v1/backup", get(routes::backup))
        .route("/v1/import", post(routes::import))
        .route("/v1/tune", post(routes::tune))
        .route("/v1/resolve", post(routes::resolve))
        .route("/v1/forget", post(routes::forget))
        .route("/v1/sweep", post(routes::sweep))
        .route(SESSION_PATH, post(routes::session))
        .route("/healthz", page(open::health))
        .route("/readyz", page(open::ready));
    for asset in &open::CONSOLE_ASSETS {
        router = router.route(asset.path, page(async move || asset.response()));
    }
    router
        .fallback(not_found)
        .layer(from_fn_with_state(server.clone(), pipeline::handle))
        .with_state(server)
}

// These start from `any`, so that every other method gets an error in JSON, and no `Allow` header.

fn get<T: 'static>(handler: impl Handler<T, Arc<Server>>) -> Routes {
    // axum would otherwise run the handler for `HEAD` too.
    any(wrong_method).get(handler).head(wrong_method)
}

fn post<T: 'static>(handler: impl Handler<T, Arc<Server>>) -> Routes {
    any(wrong_method).post(handler)
}

/// A route outside `/v1`, which takes `GET` and `HEAD`.
fn page<T: 'static>(handler: impl Handler<T, Arc<Server>>) -> Routes {
    any(not_found).get(handler)
}

async fn not_found() -> Failure {
    Failure::new(StatusCode::NOT_FOUND, "not_found", "there is no such route")
}

async fn wrong_method(method: Method) -> Failure {
    let message = format!("this route does not take {method}");
    Failure::new(StatusCode::METHOD_NOT_ALLOWED, "wrong_method", message)
}
