//! What handlers take from a request.
//!
//! axum's own `Bytes` and `Json` cannot reserve the application's memory as a body arrives, so the
//! bodies have extractors of their own. Each of them refuses with a [`Failure`].

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::header::AsHeaderName;
use axum::http::request::Parts;
use axum::http::{HeaderMap, Uri};
use pleach_node::Reservation;
use tokio::task::block_in_place;

use super::Server;
use super::body::Received;
use crate::api::fields::Fields;
use crate::api::invocation::Caller;
use crate::failure::{Failure, Result};
use crate::files::names::decoded;

const MAX_BODY_BYTES: usize = 64 << 20;
const MAX_IMPORT_BYTES: usize = 2 << 30;

/// A longer body takes so long to parse that the runtime must move its other work elsewhere.
const QUICK_BYTES: usize = 256 << 10;

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let caller = parts.extensions.remove();
        Ok(caller.expect("the pipeline gives every request under /v1 its caller"))
    }
}

/// A caller with the full token.
pub(super) struct FullAccess(pub Caller);

impl<S: Sync> FromRequestParts<S> for FullAccess {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let caller = Caller::from_request_parts(parts, state).await?;
        if caller.is_read_only {
            return Err(Failure::permission("this route needs the full token"));
        }
        Ok(Self(caller))
    }
}

/// A body that is a JSON object.
pub(super) struct JsonBody {
    pub fields: Fields,
    /// The memory for the fields and for what is made of them. It must be held while they are used.
    pub reservation: Reservation,
}

impl FromRequest<Arc<Server>> for JsonBody {
    type Rejection = Failure;

    async fn from_request(request: Request, server: &Arc<Server>) -> Result<Self> {
        let application = &server.application;
        let mut received = Received::read(request, application, MAX_BODY_BYTES).await?;
        let is_long = received.text().len() > QUICK_BYTES;
        let mut parse = || {
            received.reserve_for_call(application)?;
            Fields::parse(received.text())
        };
        let fields = if is_long {
            block_in_place(parse)?
        } else {
            parse()?
        };
        Ok(Self {
            fields,
            reservation: received.into_reservation(),
        })
    }
}

/// The body of an import, which is not parsed yet.
pub(super) struct ImportBody(pub Received);

impl FromRequest<Arc<Server>> for ImportBody {
    type Rejection = Failure;

    async fn from_request(request: Request, server: &Arc<Server>) -> Result<Self> {
        Ok(Self(
            Received::read(request, &server.application, MAX_IMPORT_BYTES).await?,
        ))
    }
}

/// A body that the route has no use for. It is read all the same, within the usual limits.
pub(super) struct IgnoredBody;

impl FromRequest<Arc<Server>> for IgnoredBody {
    type Rejection = Failure;

    async fn from_request(request: Request, server: &Arc<Server>) -> Result<Self> {
        Received::read(request, &server.application, MAX_BODY_BYTES).await?;
        Ok(Self)
    }
}

pub(super) fn header_text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<String> {
    let value = headers.get(name)?;
    Some(String::from_utf8_lossy(value.as_bytes()).into_owned())
}

/// The one parameter that an address may have.
///
/// axum's `Query` reads a form instead: it takes `?after` for an empty value and `+` for a space,
/// and overlooks a stray `&`.
pub(super) fn only_parameter(uri: &Uri, name: &str) -> Result<Option<String>> {
    let query = uri.query().unwrap_or("");
    if query.is_empty() {
        return Ok(None);
    }
    match query.split_once('=') {
        Some((given, value)) if given == name && !value.contains('&') => Ok(Some(decoded(value))),
        _ => Err(Failure::request(format!(
            "this route takes only `?{name}=…`"
        ))),
    }
}
