//! The routes, and who may use them.

use serde_json::{Value as Json, json};

use crate::support::{Project, assert_lacks, items, parse_json};

/// Clients are written against these shapes, statuses and codes.
#[test]
fn routes_answer_with_the_documented_objects_and_statuses() {
    let mut project = Project::served_trade();
    let shop = project.client("Shop");
    let query = |statement: &str| json!({ "query": statement, "params": { "id": 1 } });

    // A node is an object, and a Decimal is a text.
    let author = shop.query(&query(
        "MATCH (a:Author {id: $id}) RETURN a, 1.50 + toDecimal(1) AS price",
    ));
    assert_eq!(author.status, 200);
    assert_eq!(author.body["applied"], true);
    assert_eq!(author.body["columns"], json!(["a", "price"]));
    assert_eq!(author.body["stats"]["round_trips"], 1);
    let row = &author.rows()[0];
    assert_eq!(row[0]["type"], "Author");
    assert_eq!(row[0]["home"], "Publisher");
    assert_eq!(row[1], "2.50");

    // A repeat under the same key gets the first answer.
    let create_eve = query("CREATE (c:Customer {id: 50, name: 'Eve'}) RETURN c");
    let once = shop.with_idempotency_key("once");
    let first = once.query(&create_eve);
    let repeat = once.query(&create_eve);
    assert_eq!(first.rows(), repeat.rows());

    // Eve wishes for no book, so the rule does not apply.
    let purchase = shop.post("call/BuyBook", r#"{"args": {"c": 50, "b": 1}}"#);
    assert_eq!(purchase.body["applied"], false);

    for (answer, status, code) in [
        (shop.query(&create_eve), 409, "constraint"),
        (
            shop.query(&query("MATCH (b:Book) DELETE b")),
            403,
            "permission",
        ),
        (shop.query(&query("MATCH")), 400, "invalid_statement"),
        (shop.post("query", "{"), 400, "invalid_request"),
        (
            shop.post("query", &"[".repeat(100_000)),
            400,
            "invalid_request",
        ),
        (shop.post("call/Nothing", "{}"), 400, "unknown_name"),
        (shop.post("nothing", "{}"), 404, "not_found"),
    ] {
        assert_eq!((answer.status, answer.code()), (status, code), "{answer:?}");
    }
    let stranger = shop.with_token("wrong");
    assert_eq!(stranger.query(&query("RETURN 1")).status, 401);

    // Without its peer the Shop cannot answer, and is healthy all the same.
    project.kill("Publisher");
    let wishes = shop.post("call/WishList", r#"{"args": {"c": 1}, "timeout_ms": 300}"#);
    assert_eq!(wishes.status, 503);
    assert_eq!(shop.get_without_token("/healthz").status, 200);
}

/// No route lets a reader write, or copy all the data.
#[test]
fn the_read_only_token_changes_nothing_and_a_replaced_token_stops_at_once() {
    let project = Project::served_trade();
    let shop = project.client("Shop");
    let reader = shop.with_token(&project.ok("token Shop --read-only"));
    let old_writer = shop.with_token(&project.ok("token Shop"));
    let purchase = r#"{"args": {"c": 1, "b": 3}}"#;

    assert_eq!(
        reader.post("call/WishList", r#"{"args": {"c": 1}}"#).status,
        200
    );
    for (route, body) in [
        ("call/BuyBook", purchase),
        ("query", r#"{"query": "CALL BuyBook(null, null)"}"#),
        ("explain", r#"{"name": "BuyBook", "analyze": true}"#),
        ("import", "{}"),
        ("forget", "{}"),
        ("session", ""),
    ] {
        assert_eq!(reader.post(route, body).status, 403, "{route}");
    }
    assert_eq!(reader.get("/v1/backup").status, 403);

    let new_writer = shop.with_token(&project.ok("token Shop --replace"));
    assert_eq!(old_writer.post("call/BuyBook", purchase).status, 401);
    assert_eq!(new_writer.post("call/BuyBook", purchase).status, 200);

    // A page of another site is refused even with the right token.
    let other_site = shop.with_header("origin", "http://elsewhere.example");
    assert_eq!(other_site.post("query", "{}").status, 403);
}

/// What the server says about itself is true: its routes, its schema and its metrics.
#[test]
fn every_described_route_is_served_and_metrics_count_calls() {
    let project = Project::served_trade();
    let shop = project.client("Shop").with_token(&project.ok("token Shop"));
    let stranger = shop.with_token("wrong");

    let description = parse_json(&shop.get("/v1/openapi.json").body);
    for (template, methods) in description["paths"].as_object().unwrap() {
        let path = template.replace("{name}", "X");
        // The feed of changes never ends, and a backup is no text.
        if path == "/v1/changes" || path == "/v1/backup" {
            continue;
        }
        let with_token = if methods["get"].is_null() { 405 } else { 200 };
        assert_eq!(shop.get(&path).status, with_token, "{template}");

        let is_public = path == "/healthz" || path == "/readyz";
        let without_token = if is_public { 200 } else { 401 };
        assert_eq!(stranger.get(&path).status, without_token, "{template}");
    }

    // The schema has the Publisher's types, as far as they are exported.
    let schema = parse_json(&shop.get("/v1/schema").body);
    let is_book = |it: &Json| it["id"] == "Publisher.Book";
    assert!(items(&schema["types"]).iter().any(is_book), "{schema}");
    assert_lacks(&schema.to_string(), "printCost");

    project.ok("call Shop AdvertiseAuthor c=1 --strategy paper");
    let metrics = shop.get("/v1/metrics").body;
    for line in [
        r#"pleach_http_requests_total{route="call",status="200"} 1"#,
        r#"pleach_peer_up{peer="Publisher"} 1"#,
        r#"pleach_elements{type="Customer"} 4"#,
    ] {
        assert!(
            metrics.lines().any(|it| it == line),
            "no `{line}` in:\n{metrics}"
        );
    }
}
