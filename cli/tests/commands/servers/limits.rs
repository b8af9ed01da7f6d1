//! A server under limits of the system, and with clients that ask too much. A call may fail, and
//! the process must live.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::json;

use crate::support::{Answer, MIB, Project, assert_contains, eventually};

/// A figure from the server's `/proc/PID/status`, in MiB.
fn memory_mib(project: &Project, field: &str) -> usize {
    let path = format!("/proc/{}/status", project.servers["A"].id());
    let status = std::fs::read_to_string(path).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    let kib: usize = line.split_whitespace().nth(1).unwrap().parse().unwrap();
    kib / 1024
}

fn resident_mib(project: &Project) -> usize {
    memory_mib(project, "VmRSS")
}

fn peak_mib(project: &Project) -> usize {
    memory_mib(project, "VmHWM")
}

/// Runs a statement that must succeed, however long that takes on a busy machine.
#[track_caller]
fn run_patiently(project: &Project, statement: &str) {
    let request = json!({ "query": statement, "timeout_ms": 600_000 });
    assert_eq!(project.client("A").query(&request).code(), "ok");
}

/// Sends a request over a bare connection, which the test can hold or drop as it likes.
fn send(project: &Project, method_and_path: &str, body: Option<&str>) -> TcpStream {
    let mut request = format!("{method_and_path} HTTP/1.1\r\nHost: localhost\r\n");
    request += &format!("Authorization: Bearer {}\r\n", project.token("A"));
    match body {
        Some(body) => request += &format!("Content-Length: {}\r\n\r\n{body}", body.len()),
        None => request += "\r\n",
    }
    let mut connection = TcpStream::connect(project.address("A")).unwrap();
    connection.write_all(request.as_bytes()).unwrap();
    connection
}

/// There are more of them than the process may have open files.
#[test]
fn silent_connections_crowd_out_nobody_and_are_closed() {
    let mut project = Project::alone("node N {}");
    project.serve_after("A", "ulimit -n 256");
    let mut subscriber = send(&project, "GET /v1/changes", None);
    let mut buffer = [0; 4096];
    assert!(subscriber.read(&mut buffer).unwrap() > 0);

    let mut silent = Vec::new();
    for _ in 0..300 {
        silent.push(TcpStream::connect(project.address("A")).unwrap());
    }
    let stalled = silent.last_mut().unwrap();
    stalled.write_all(b"GET /healthz HT").unwrap();

    let answer = project
        .client("A")
        .query(&json!({ "query": "CREATE (:N)" }));
    assert_eq!(answer.code(), "ok");
    assert_contains(&project.read("log"), "too many HTTP connections");

    // The subscriber is older than all of them, and was not idle.
    let mut heard = Vec::new();
    while !String::from_utf8_lossy(&heard).contains("\"N\"") {
        let length = subscriber.read(&mut buffer).unwrap();
        assert!(length > 0, "the subscription was closed");
        heard.extend(&buffer[..length]);
    }

    // The one that stopped halfway through its request is closed or reset, without an answer.
    assert_eq!(stalled.read(&mut [0]).unwrap_or(0), 0);
}

/// By default, the system ends a process that writes past this limit.
#[test]
fn a_limit_on_the_size_of_files_fails_the_call_and_not_the_process() {
    let mut project = Project::alone("node N { s: String }");
    // This is 8 MiB.
    project.serve_after("A", "ulimit -f 8192");
    let client = project.client("A");
    let store = |bytes| {
        let params = json!({ "s": "x".repeat(bytes) });
        client.query(&json!({ "query": "CREATE (:N {s: $s})", "params": params }))
    };

    assert_eq!(store(1).code(), "ok");
    assert_eq!(store(16 * MIB).code(), "storage");
    assert_eq!(store(2).code(), "ok");

    project.stop("A");
    assert_eq!(
        project.query("A", "MATCH (n:N) RETURN sum(size(n.s))"),
        json!([[3]])
    );
}

/// A client that is still sending must get its refusal, and not just a broken connection.
#[test]
fn requests_over_a_limit_get_a_refusal_that_can_be_read() {
    let mut project = Project::alone("node N {}");
    project.configure("A", "call_memory_mb = 64\nmax_timeout_ms = 60000");
    project.serve("A");
    let client = project.client("A");
    let readiness = client.with_token("").get("/readyz");
    assert_eq!(readiness.status, 200);
    assert_eq!(readiness.body, "ok\n");

    let huge = json!({ "query": "RETURN 1", "params": { "s": "x".repeat(65 * MIB) } });
    let answer = client.query(&huge);
    assert_eq!(answer.status, 413);
    assert_eq!(answer.code(), "too_large");

    let stranger = client.with_token("x");
    assert_eq!(stranger.post("query", &" ".repeat(20 * MIB)).status, 401);

    // This body is small enough as text, and would be far too large once it is parsed.
    let map = r#"{"a":1},"#;
    let maps = map.repeat(20 * MIB / map.len());
    let body = format!(r#"{{"query": "RETURN size($all)", "params": {{"all": [{maps}1]}}}}"#);
    assert_eq!(client.post("query", &body).code(), "limit");
    let peak = peak_mib(&project);
    assert!(peak < 256, "{peak}");

    // The refusal of a timeout names the limit that it is over.
    const HOUR_MS: f64 = 3_600_000.0;
    for (hours, limit) in [(25.0, "24 hours"), (1.0, "max_timeout_ms")] {
        let answer = client.query(&json!({ "query": "RETURN 1", "timeout_ms": hours * HOUR_MS }));
        assert_eq!(answer.status, 400, "{answer:?}");
        assert_contains(&answer.body.to_string(), limit);
    }
}

/// Together, these calls want more memory than the system would give the process.
#[test]
fn under_a_cap_the_excess_is_shed_and_the_process_lives() {
    let mut project = Project::alone("node N { s: String }");
    // This is 3 GiB of address space.
    project.serve_after("A", "ulimit -v 3145728");
    let client = project.client("A");
    let long_text = json!({ "s": "x".repeat(8 * MIB) });
    let many_maps = json!({ "all": vec![json!({ "a": 1 }); 500_000] });
    let sort = "UNWIND range(1, 90) AS n WITH n, $s + n AS s ORDER BY -n RETURN sum(size(s))";
    let collect = "UNWIND range(1, 60) AS n RETURN size(collect($s + n))";
    let create = "UNWIND range(1, 8) AS n CREATE (:N {s: $s + n})";
    let requests = [
        json!({ "query": sort, "params": long_text }),
        json!({ "query": collect, "params": long_text }),
        json!({ "query": "RETURN size($all)", "params": many_maps }),
        json!({ "query": create, "params": long_text }),
    ];

    // Sixteen clients send one of them twice each.
    let mut answers = Vec::new();
    std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for request in requests.iter().cycle().take(16) {
            threads.push(scope.spawn(|| [client.query(request), client.query(request)]));
        }
        for thread in threads {
            answers.extend(thread.join().unwrap());
        }
    });

    let codes: Vec<&str> = answers.iter().map(Answer::code).collect();
    for code in &codes {
        assert!(
            ["ok", "overloaded", "limit", "timeout"].contains(code),
            "{codes:?}"
        );
    }
    assert!(codes.contains(&"overloaded"), "{codes:?}");
    assert_eq!(client.query(&json!({ "query": "RETURN 1" })).code(), "ok");
}

/// A server's size follows the data that it has, and not the most that it ever had.
#[test]
fn memory_goes_back_after_old_versions_and_deleted_elements() {
    let mut project = Project::alone("node N { key id: Int, s: String? }");
    project.configure("A", "data = 'memory'");
    project.serve("A");
    let idle = resident_mib(&project);

    // Many small nodes, and thirty versions of a text of 8 MiB.
    let fill = "UNWIND range(1, 1500000) AS id CREATE (:N {id: id, s: 'text ' + id})";
    let inflate = "MATCH (n:N {id: 1}) SET n.s = reduce(s = 'x', n IN range(1, 23) | s + s)";
    run_patiently(&project, fill);
    run_patiently(&project, inflate);
    for _ in 0..30 {
        run_patiently(&project, "MATCH (n:N {id: 1}) SET n.s = n.s + 'b'");
    }
    assert!(resident_mib(&project) > idle + 120);

    run_patiently(&project, "MATCH (n:N) WHERE n.id <= 1499000 DELETE n");

    eventually(|| resident_mib(&project) < idle + 50);
    let survivor = project.query("A", "MATCH (n:N {id: 1500000}) RETURN n.s");
    assert_eq!(survivor, json!([["text 1500000"]]));
}

/// What a call has freed returns to the system even if no other call follows.
#[test]
fn memory_goes_back_while_a_server_is_idle() {
    let mut project = Project::alone("node N {}");
    project.serve("A");
    let idle = resident_mib(&project);

    run_patiently(
        &project,
        "UNWIND range(1, 3000000) AS n RETURN size(collect('a text of some length, number ' + n))",
    );

    assert!(peak_mib(&project) > idle + 200);
    eventually(|| resident_mib(&project) < idle + 60);
}

/// The letters `a` and `b` in a fixed but irregular order.
fn noise(length: usize) -> String {
    let mut text = String::new();
    for position in 0..length as u64 {
        let scrambled = position.wrapping_pow(3) % 1_000_003;
        text.push(if scrambled.is_multiple_of(2) {
            'a'
        } else {
            'b'
        });
    }
    text
}

/// Even a single match of a regular expression, which yields no rows on its way, is given up.
#[test]
fn a_long_step_ends_when_its_client_has_left() {
    let mut project = Project::alone("node N {}");
    project.serve("A");
    let is_idle = || {
        let metrics = project.client("A").get("/v1/metrics").body;
        metrics.contains("memory_reserved_bytes 0\n")
    };
    let request = json!({
        "query": "RETURN $s =~ '[ab]*a[ab]{9000}c'",
        "params": { "s": noise(4 * MIB) },
        "timeout_ms": 3_600_000,
    });
    let connection = send(&project, "POST /v1/query", Some(&request.to_string()));
    eventually(|| !is_idle());
    // The call has begun. This gives it time to get as far as the match.
    std::thread::sleep(Duration::from_millis(500));

    drop(connection);

    eventually(is_idle);
}
