//! The description of the routes, which utoipa makes from the handlers and the types of their
//! bodies. This module adds what they all have in common.

use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Ref, RefOr, ResponseBuilder};
use utoipa::{IntoParams, OpenApi, PartialSchema};

use super::respond::JSON;
use super::{open, routes};
use crate::api::answers::described::Change;
use crate::api::invocation::Options;
use crate::failure::FailureBody;

const FAILURES: &str = "400 bad input, 401 no token, 403 no permission, 409 refused while running, \
                        503 nothing changed, 504 outcome unknown.";

#[derive(OpenApi)]
#[openapi(
    info(title = "pleach", version = "1", description = "One application of a pleach system."),
    security(("token" = [])),
    paths(
        open::health,
        open::ready,
        routes::query,
        routes::call,
        routes::explain,
        routes::schema,
        routes::status,
        routes::changes,
        routes::metrics,
        routes::openapi,
        routes::backup,
        routes::import,
        routes::tune,
        routes::resolve,
        routes::forget,
        routes::sweep,
        routes::session,
    ),
    components(schemas(Options, Change)),
)]
struct Routes;

#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
#[allow(dead_code, reason = "it only describes the header")]
pub(super) struct IdempotencyKey {
    /// A repeat returns the first outcome.
    #[param(rename = "Idempotency-Key", max_length = 255, nullable = false)]
    key: Option<String>,
}

pub(super) fn document() -> utoipa::openapi::OpenApi {
    let mut document = Routes::openapi();

    let components = document.components.get_or_insert_default();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    components.add_security_scheme("token", bearer);
    let failure = ResponseBuilder::new()
        .description(FAILURES)
        .content(JSON, Content::new(Some(FailureBody::schema())));
    components
        .responses
        .insert("Failure".to_owned(), failure.into());

    for path in document.paths.paths.values_mut() {
        for operation in path.get.iter_mut().chain(&mut path.post) {
            let failure = Ref::from_response_name("Failure");
            operation
                .responses
                .responses
                .insert("default".to_owned(), failure.into());
            // utoipa tags an operation with its Rust module, which means nothing to a client.
            operation.tags = None;
            // A sweep needs no body. In the attribute that takes an `Option`, which would also
            // promise that the body may be `null`.
            if operation.operation_id.as_deref() == Some("sweep")
                && let Some(RefOr::T(body)) = &mut operation.request_body
            {
                body.required = None;
            }
        }
    }
    document
}

#[cfg(test)]
mod tests {
    use serde_json::{Value as Json, json};

    use super::*;
    use crate::api::json::to_json;

    fn assert_references_resolve(part: &Json, whole: &Json) {
        if let Some(reference) = part["$ref"].as_str() {
            assert!(
                whole.pointer(reference.trim_start_matches('#')).is_some(),
                "{reference}"
            );
        }
        let fields = part
            .as_object()
            .into_iter()
            .flat_map(|object| object.values());
        for inner in fields.chain(part.as_array().into_iter().flatten()) {
            assert_references_resolve(inner, whole);
        }
    }

    #[test]
    fn the_document_is_complete_in_itself_and_only_the_probes_are_open() {
        let document = to_json(&document());
        assert_references_resolve(&document, &document);
        for (path, methods) in document["paths"].as_object().unwrap() {
            let is_open = methods["get"]["security"] == json!([]);
            assert_eq!(is_open, !path.starts_with("/v1"), "{path}");
        }
    }
}
