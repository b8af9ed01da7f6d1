//! Tokens, TLS, metrics, logs, changes, traces and the shell.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::Stdio;
use std::sync::Arc;

use serde_json::{Value as Json, json};

use crate::support::{Project, eventually, post};

fn serving() -> Project {
    let mut project = Project::trade();
    project.serve("Publisher");
    project.serve("Shop");
    project
}

#[test]
fn the_read_only_token_changes_nothing_and_a_replaced_token_stops_at_once() {
    let project = serving();
    let send = |token: &str, route: &str, body: &str| {
        post(
            project.folder.path(),
            "Shop",
            route,
            &[("authorization", &format!("Bearer {}", token.trim()))],
            body,
        )
        .unwrap()
        .0
    };
    let (reader, full, buy) = (
        project.ok(&["token", "Shop", "--read-only"]),
        project.ok(&["token", "Shop"]),
        r#"{"args": {"c": 1, "b": 3}}"#,
    );
    assert_eq!(send(&reader, "call/WishList", r#"{"args": {"c": 1}}"#), 200);
    for (route, body) in [
        ("call/BuyBook", buy),
        ("query", r#"{"query": "CALL BuyBook(null, null)"}"#),
        ("explain", r#"{"name": "BuyBook", "analyze": true}"#),
        ("import", "{}"),
        ("forget", "{}"),
        ("session", ""),
    ] {
        assert_eq!(send(&reader, route, body), 403, "{route}");
    }
    assert_eq!(project.get("Shop", "/v1/backup", &reader).0, 403);
    let new = project.ok(&["token", "Shop", "--replace"]);
    assert_eq!(
        [
            send(&full, "call/BuyBook", buy),
            send(&new, "call/BuyBook", buy)
        ],
        [401, 200]
    );
    assert_eq!(
        post(
            project.folder.path(),
            "Shop",
            "query",
            &[("origin", "http://elsewhere.example")],
            "{}"
        )
        .unwrap()
        .0,
        403
    );
}

#[test]
fn every_described_route_is_served_and_metrics_count_calls() {
    let project = serving();
    let token = project.ok(&["token", "Shop"]);
    let json =
        |path: &str| serde_json::from_str::<Json>(&project.get("Shop", path, &token).1).unwrap();
    for (path, methods) in json("/v1/openapi.json")["paths"]
        .as_object()
        .unwrap()
        .iter()
        .filter(|it| !["/v1/changes", "/v1/backup"].contains(&&**it.0))
    {
        assert_eq!(
            project.get("Shop", &path.replace("{name}", "X"), &token).0,
            if methods["get"].is_null() { 405 } else { 200 },
            "{path}"
        );
        assert_eq!(
            project.get("Shop", &path.replace("{name}", "X"), "wrong").0,
            if ["/healthz", "/readyz"].contains(&&**path) {
                200
            } else {
                401
            },
            "{path}"
        );
    }
    let schema = json("/v1/schema");
    assert!(
        schema["types"]
            .as_array()
            .unwrap()
            .iter()
            .any(|it| it["id"] == "Publisher.Book")
            && !schema.to_string().contains("printCost")
    );
    project.ok(&[
        "call",
        "Shop",
        "AdvertiseAuthor",
        "c=1",
        "--strategy",
        "paper",
    ]);
    let metrics = project.get("Shop", "/v1/metrics", &token).1;
    for line in [
        "pleach_http_requests_total{route=\"call\",status=\"200\"} 1",
        "pleach_peer_up{peer=\"Publisher\"} 1",
        "pleach_elements{type=\"Customer\"} 4",
    ] {
        assert!(
            metrics.lines().any(|it| it == line),
            "no `{line}` in:\n{metrics}"
        );
    }
}

#[test]
fn watch_misses_nothing_across_a_crash() {
    let mut project = serving();
    let mut watch = project
        .command(&["watch", "Publisher", "--format", "json"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut lines, mut notes) = (
        BufReader::new(watch.stdout.take().unwrap()).lines(),
        BufReader::new(watch.stderr.take().unwrap()).lines(),
    );
    let start = notes
        .next()
        .unwrap()
        .unwrap()
        .rsplit(' ')
        .next()
        .unwrap()
        .to_owned();
    let mut next = || {
        let line = lines
            .next()
            .unwrap_or_else(|| panic!("it has ended: {:?}", Vec::from_iter(&mut notes)));
        serde_json::from_str::<Json>(&line.unwrap()).unwrap()
    };
    project.ok(&["call", "Shop", "BuyBook", "c=1", "b=3"]);
    let first = next();
    assert_eq!(
        ["before", "after"].map(|it| &first["changes"][0][it]["attributes"]["sellings"]),
        [310, 311]
    );
    project.kill("Publisher");
    project.ok(&[
        "query",
        "Publisher",
        "CREATE (:Author {id: 70, name: 'Late'})-[:hasWritten]->(:Book {id: 70, title: 'New'})",
    ]);
    project.serve("Publisher");
    let types: Vec<Json> = next()["changes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["after"]["type"].clone())
        .collect();
    assert_eq!((types.len(), &types[2]), (3, &json!("hasWritten")));
    watch.kill().and_then(|()| watch.wait()).unwrap();
    let mut again = project
        .command(&["watch", "Publisher", "--after", &start])
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    assert!(
        BufReader::new(again.stdout.take().unwrap())
            .lines()
            .nth(1)
            .unwrap()
            .unwrap()
            .contains("sellings 310 → 311")
    );
    again.kill().and_then(|()| again.wait()).unwrap();
    project.fails(
        &["watch", "Publisher", "--after", "1-0"],
        3,
        "no longer has the changes",
    );
}

#[test]
fn json_logs_give_one_trace_id_at_both_homes() {
    let mut project = Project::trade();
    for app in ["Publisher", "Shop"] {
        let (log, mut command) = (
            std::fs::File::create(project.folder.path().join(app)).unwrap(),
            project.command(&["serve", app, "--supervised"]),
        );
        let server = command
            .args(["--log-level", "debug", "--log-format", "json"])
            .stdin(Stdio::piped())
            .stderr(log)
            .spawn()
            .unwrap();
        project.servers.insert(app.into(), server);
        eventually(|| project.read(app).contains("it is up"));
    }
    project.ok(&["call", "Shop", "WishList", "c=1"]);

    // The Shop's own background calls may overlap this one, so the order of the lines says nothing.
    let lines = |app| {
        project
            .read(app)
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect::<Vec<Json>>()
    };
    let calls: Vec<Json> = lines("Shop")
        .into_iter()
        .filter(|line| line["round_trips"].as_u64() > Some(0))
        .collect();
    let at_publisher = lines("Publisher");
    assert!(!calls.is_empty());
    for call in calls {
        let trace = call["spans"][0]["trace"].as_str().unwrap();
        assert!(
            at_publisher
                .iter()
                .any(|line| line["spans"][0]["trace"] == trace),
            "{call}\n{at_publisher:?}"
        );
    }
}

#[test]
fn http_leaves_the_machine_only_under_tls() {
    let mut project = Project::alone("node N {}");
    let config = project.read("pleach.toml");
    project.write("pleach.toml", format!("{config}http = '192.0.2.1:7480'"));
    project.fails(&["serve", "A"], 2, "`tls_cert` and `tls_key`");
    let address = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    project.write("cert.pem", made.cert.pem());
    project.write("key.pem", made.signing_key.serialize_pem());
    project.write(
        "pleach.toml",
        format!("{config}http = '{address}'\ntls_cert = 'cert.pem'\ntls_key = 'key.pem'"),
    );
    project.serve("A");
    let _silent = std::net::TcpStream::connect(address).unwrap();
    let mut roots = rustls::RootCertStore::empty();
    roots.add(made.cert.der().clone()).unwrap();
    #[allow(deprecated, reason = "there is only one provider")]
    let client = rustls::ClientConfig::builder()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let connection =
        rustls::ClientConnection::new(Arc::new(client), "localhost".try_into().unwrap()).unwrap();
    let (mut stream, mut answer) = (
        rustls::StreamOwned::new(connection, std::net::TcpStream::connect(address).unwrap()),
        [0; 12],
    );
    stream
        .write_all(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        .and_then(|()| stream.read_exact(&mut answer))
        .unwrap();
    assert_eq!(&answer, b"HTTP/1.1 200");
    assert_eq!(project.query("A", "RETURN 1"), json!([[1]]));
}
