//! The routes.

use serde_json::json;

use crate::support::{Project, post};

#[test]
fn routes_answer_with_the_documented_objects_and_statuses() {
    let mut project = Project::trade();
    project.serve("Shop");
    project.serve("Publisher");
    let folder = project.folder.path().to_owned();
    let send = |route: &str, headers: &[(&'static str, &str)], body: &str| {
        post(&folder, "Shop", route, headers, body).unwrap()
    };
    let query = |text: &str| json!({ "query": text, "params": { "id": 1 } }).to_string();

    let (status, answer) = send(
        "query",
        &[],
        &query("MATCH (a:Author {id: $id}) RETURN a, 1.50 + toDecimal(1) AS price"),
    );
    assert_eq!(
        (status, &answer["applied"], &answer["columns"]),
        (200, &json!(true), &json!(["a", "price"]))
    );
    let row = &answer["rows"][0];
    assert_eq!(
        [&row[0]["type"], &row[0]["home"], &row[1]],
        ["Author", "Publisher", "2.50"]
    );
    assert_eq!(answer["stats"]["round_trips"], 1);

    let (key, create) = (
        [("idempotency-key", "once")],
        query("CREATE (c:Customer {id: 50, name: 'Eve'}) RETURN c"),
    );
    assert_eq!(
        send("query", &key, &create).1["rows"],
        send("query", &key, &create).1["rows"]
    );
    assert_eq!(
        send("call/BuyBook", &[], r#"{"args": {"c": 50, "b": 1}}"#).1["applied"],
        false
    );

    for (route, body, expected) in [
        ("query", create, (409, "constraint")),
        (
            "query",
            query("MATCH (b:Book) DELETE b"),
            (403, "permission"),
        ),
        ("query", query("MATCH"), (400, "invalid_statement")),
        ("query", "{".into(), (400, "invalid_request")),
        ("query", "[".repeat(100_000), (400, "invalid_request")),
        ("call/Nothing", "{}".into(), (400, "unknown_name")),
        ("nothing", "{}".into(), (404, "not_found")),
    ] {
        let (status, answer) = send(route, &[], &body);
        assert_eq!(
            (status, answer["error"]["code"].as_str().unwrap()),
            expected,
            "{answer}"
        );
    }
    assert_eq!(
        send(
            "query",
            &[("authorization", "Bearer wrong")],
            &query("RETURN 1")
        )
        .0,
        401
    );
    project.kill("Publisher");
    assert_eq!(
        send(
            "call/WishList",
            &[],
            r#"{"args": {"c": 1}, "timeout_ms": 300}"#
        )
        .0,
        503
    );

    let agent = ureq::Agent::config_builder()
        .proxy(None)
        .build()
        .new_agent();
    let health = agent
        .get(format!(
            "http://{}/healthz",
            project.read(".pleach/Shop/server").trim()
        ))
        .call();
    assert_eq!(health.unwrap().status(), 200);
}
