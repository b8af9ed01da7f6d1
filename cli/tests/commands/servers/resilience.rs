//! A server under limits of the system, signals, and clients that ask too much.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::sync::Arc;

use serde_json::{Value as Json, json};

use crate::support::{Project, eventually, post};

const MIB: usize = 1 << 20;

fn ask(project: &Project, body: &Json) -> (u16, Json) {
    post(project.folder.path(), "A", "query", &[], &body.to_string()).expect("there is no answer")
}

fn code(answer: &(u16, Json)) -> &str {
    answer.1["error"]["code"].as_str().unwrap_or("ok")
}

fn configure(project: &Project, lines: &str) {
    project.write("pleach.toml", project.read("pleach.toml") + lines);
}

fn signal(project: &Project, name: &str) {
    assert!(
        Command::new("kill")
            .args([name, &project.servers["A"].id().to_string()])
            .status()
            .unwrap()
            .success()
    );
}

/// A line of the server's `/proc/PID/status`, in MiB.
fn memory(project: &Project, name: &str) -> usize {
    let status =
        std::fs::read_to_string(format!("/proc/{}/status", project.servers["A"].id())).unwrap();
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix(name))
        .unwrap();
    line.trim_matches(|it: char| !it.is_ascii_digit())
        .parse::<usize>()
        .unwrap()
        >> 10
}

#[test]
fn silent_connections_crowd_out_nobody_and_are_closed() {
    let mut project = Project::alone("node N {}");
    project.serve_after("A", "ulimit -n 256");
    let mut subscriber = TcpStream::connect(project.address("A")).unwrap();
    let token = project.read(".pleach/A/token");
    write!(
        subscriber,
        "GET /v1/changes HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\n\r\n"
    )
    .unwrap();
    assert!(subscriber.read(&mut [0; 4096]).unwrap() > 0);

    let mut silent: Vec<_> = (0..300)
        .map(|_| TcpStream::connect(project.address("A")).unwrap())
        .collect();
    silent[299].write_all(b"GET /healthz HT").unwrap();
    assert_eq!(
        code(&ask(&project, &json!({ "query": "CREATE (:N)" }))),
        "ok"
    );
    assert!(
        project.read("log").contains("too many HTTP connections"),
        "{}",
        project.read("log")
    );

    // The subscriber is older than all of them, and was not idle.
    let mut heard = Vec::new();
    while !String::from_utf8_lossy(&heard).contains("\"N\"") {
        let mut some = [0; 4096];
        let length = subscriber.read(&mut some).unwrap();
        assert!(length > 0, "the subscription was closed");
        heard.extend(&some[..length]);
    }
    assert_eq!(silent[299].read(&mut [0]).unwrap_or(0), 0);
}

#[test]
fn a_limit_on_the_size_of_files_fails_the_call_and_not_the_process() {
    let mut project = Project::alone("node N { s: String }");
    project.serve_after("A", "ulimit -f 8192");
    let create =
        |bytes| json!({ "query": "CREATE (:N {s: $s})", "params": { "s": "x".repeat(bytes) } });
    assert_eq!(code(&ask(&project, &create(1))), "ok");
    assert_eq!(code(&ask(&project, &create(16 * MIB))), "storage");
    assert_eq!(code(&ask(&project, &create(2))), "ok");
    project.stop("A");
    assert_eq!(
        project.query("A", "MATCH (n:N) RETURN sum(size(n.s))"),
        json!([[3]])
    );
}

#[test]
fn a_hangup_reads_the_certificate_again_and_keeps_the_old_one_if_the_new_is_broken() {
    let mut project = Project::alone("node N {}");
    let address = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    configure(
        &project,
        &format!("http = '{address}'\ntls_cert = 'cert.pem'\ntls_key = 'key.pem'"),
    );
    let [old, new] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap());
    let install = |project: &Project, made: &rcgen::CertifiedKey<rcgen::KeyPair>| {
        project.write("cert.pem", made.cert.pem());
        project.write("key.pem", made.signing_key.serialize_pem());
    };
    let is_shown = |made: &rcgen::CertifiedKey<rcgen::KeyPair>| {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(made.cert.der().clone()).unwrap();
        #[allow(deprecated, reason = "there is only one provider")]
        let client = rustls::ClientConfig::builder()
            .with_root_certificates(roots)
            .with_no_client_auth();
        let mut tls =
            rustls::ClientConnection::new(Arc::new(client), "localhost".try_into().unwrap())
                .unwrap();
        tls.complete_io(&mut TcpStream::connect(address).unwrap())
            .is_ok()
    };
    install(&project, &old);
    project.serve_after("A", "true");
    assert!(is_shown(&old));

    project.write("key.pem", "half a");
    signal(&project, "-HUP");
    eventually(|| project.read("log").contains("the old certificate stays"));
    assert!(is_shown(&old));

    install(&project, &new);
    signal(&project, "-HUP");
    eventually(|| is_shown(&new));
    project.stop("A");
}

#[test]
fn requests_over_a_limit_get_a_refusal_that_can_be_read() {
    let mut project = Project::alone("node N {}");
    configure(&project, "call_memory_mb = 64\nmax_timeout_ms = 60000");
    project.serve("A");
    assert_eq!(project.get("A", "/readyz", ""), (200, "ok\n".into()));

    let huge = ask(
        &project,
        &json!({ "query": "RETURN 1", "params": { "s": "x".repeat(65 * MIB) } }),
    );
    assert_eq!((huge.0, code(&huge)), (413, "too_large"));
    let unknown = post(
        project.folder.path(),
        "A",
        "query",
        &[("authorization", "Bearer x")],
        &" ".repeat(20 * MIB),
    );
    assert_eq!(unknown.unwrap().0, 401);

    let maps = format!(
        r#"{{"query": "RETURN size($all)", "params": {{"all": [{}1]}}}}"#,
        r#"{"a":1},"#.repeat(20 * MIB / 8)
    );
    assert_eq!(
        code(&post(project.folder.path(), "A", "query", &[], &maps).unwrap()),
        "limit"
    );
    assert!(
        memory(&project, "VmHWM") < 256,
        "{}",
        memory(&project, "VmHWM")
    );

    for (hours, named) in [(25.0, "24 hours"), (1.0, "max_timeout_ms")] {
        let (status, answer) = ask(
            &project,
            &json!({ "query": "RETURN 1", "timeout_ms": hours * 3_600_000.0 }),
        );
        assert!(
            status == 400 && answer.to_string().contains(named),
            "{answer}"
        );
    }
}

#[test]
fn under_a_cap_the_excess_is_shed_and_the_process_lives() {
    let mut project = Project::alone("node N { s: String }");
    project.serve_after("A", "ulimit -v 3145728");
    let text = "x".repeat(8 * MIB);
    let requests = [
        json!({ "query": "UNWIND range(1, 90) AS n WITH n, $s + n AS s ORDER BY -n RETURN sum(size(s))", "params": { "s": text } }),
        json!({ "query": "UNWIND range(1, 60) AS n RETURN size(collect($s + n))", "params": { "s": text } }),
        json!({ "query": "RETURN size($all)", "params": { "all": vec![json!({ "a": 1 }); 500_000] } }),
        json!({ "query": "UNWIND range(1, 8) AS n CREATE (:N {s: $s + n})", "params": { "s": text } }),
    ];
    let codes: Vec<String> = std::thread::scope(|scope| {
        let project = &project;
        let client = |request| {
            scope.spawn(move || [(); 2].map(|()| code(&ask(project, request)).to_owned()))
        };
        let clients: Vec<_> = requests.iter().cycle().take(16).map(client).collect();
        clients
            .into_iter()
            .flat_map(|client| client.join().unwrap())
            .collect()
    });
    assert!(
        codes
            .iter()
            .all(|code| ["ok", "overloaded", "limit", "timeout"].contains(&&**code)),
        "{codes:?}"
    );
    assert!(codes.iter().any(|code| code == "overloaded"), "{codes:?}");
    assert_eq!(code(&ask(&project, &json!({ "query": "RETURN 1" }))), "ok");
}

#[test]
fn memory_goes_back_after_old_versions_and_deleted_elements() {
    let mut project = Project::alone("node N { key id: Int, s: String? }");
    configure(&project, "data = 'memory'");
    project.serve("A");
    let idle = memory(&project, "VmRSS");
    let run = |query: &str| {
        assert_eq!(
            code(&ask(
                &project,
                &json!({ "query": query, "timeout_ms": 600_000 })
            )),
            "ok"
        )
    };
    run("UNWIND range(1, 1500000) AS id CREATE (:N {id: id, s: 'text ' + id})");
    run("MATCH (n:N {id: 1}) SET n.s = reduce(s = 'x', n IN range(1, 23) | s + s)");
    for _ in 0..30 {
        run("MATCH (n:N {id: 1}) SET n.s = n.s + 'b'");
    }
    assert!(memory(&project, "VmRSS") > idle + 120);
    run("MATCH (n:N) WHERE n.id <= 1499000 DELETE n");
    eventually(|| memory(&project, "VmRSS") < idle + 50);
    assert_eq!(
        project.query("A", "MATCH (n:N {id: 1500000}) RETURN n.s"),
        json!([["text 1500000"]])
    );
}

#[test]
fn memory_goes_back_while_a_server_is_idle() {
    let mut project = Project::alone("node N {}");
    project.serve("A");
    let idle = memory(&project, "VmRSS");
    let heavy =
        "UNWIND range(1, 3000000) AS n RETURN size(collect('a text of some length, number ' + n))";
    assert_eq!(
        code(&ask(
            &project,
            &json!({ "query": heavy, "timeout_ms": 600_000 })
        )),
        "ok"
    );
    assert!(memory(&project, "VmHWM") > idle + 200);
    eventually(|| memory(&project, "VmRSS") < idle + 60);
}

#[test]
fn a_long_step_ends_when_its_client_has_left() {
    let mut project = Project::alone("node N {}");
    project.serve("A");
    let noise: String = (0..4 * MIB as u64)
        .map(|n| {
            if n.wrapping_mul(n).wrapping_mul(n) % 1_000_003 % 2 == 0 {
                'a'
            } else {
                'b'
            }
        })
        .collect();
    let request = json!({ "query": "RETURN $s =~ '[ab]*a[ab]{9000}c'", "params": { "s": noise }, "timeout_ms": 3_600_000 });
    let body = request.to_string();
    let token = project.read(".pleach/A/token");
    let mut client = TcpStream::connect(project.address("A")).unwrap();
    let head = format!(
        "Host: localhost\r\nAuthorization: Bearer {token}\r\nContent-Length: {}",
        body.len()
    );
    write!(client, "POST /v1/query HTTP/1.1\r\n{head}\r\n\r\n{body}").unwrap();

    let is_idle = || {
        project
            .get("A", "/v1/metrics", &token)
            .1
            .contains("memory_reserved_bytes 0\n")
    };
    eventually(|| !is_idle());
    std::thread::sleep(std::time::Duration::from_millis(500));
    drop(client);
    eventually(is_idle);
}

/// The name gets two addresses from a hosts file that only these processes see.
#[test]
fn every_address_of_a_peers_name_is_tried() {
    let mut project = Project::trade();
    let config = project.read("pleach.toml");
    let publisher = config.split("[app.Publisher]").nth(1).unwrap();
    let port = publisher
        .split("127.0.0.1:")
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap();
    configure(
        &project,
        &format!("\n[app.Shop.peer.Publisher]\naddress = 'twice.test:{port}'\n"),
    );
    project.edit(
        "pleach.toml",
        &format!("127.0.0.1:{port}"),
        &format!("127.0.0.3:{port}"),
    );
    // The Publisher must not be the one who connects.
    configure(
        &project,
        "[app.Publisher.peer.Shop]\naddress = '127.0.0.4:9'\n",
    );
    project.write("hosts", "127.0.0.2 twice.test\n127.0.0.3 twice.test\n");
    project.write("host.conf", "multi on\n");
    if !Command::new("unshare")
        .args(["-rm", "true"])
        .status()
        .is_ok_and(|status| status.success())
    {
        return crate::support::skip("a test of names: `unshare -rm` is not allowed");
    }
    project.serve("Publisher");
    let script = r#"mount --bind hosts /etc/hosts && exec "$0" query Shop "MATCH (b:Book) RETURN count(b)" --format csv"#;
    let mut command = Command::new("unshare");
    command
        .args(["-rm", "sh", "-c", script, env!("CARGO_BIN_EXE_pleach")])
        .current_dir(project.folder.path());
    let output = command
        .env("RESOLV_HOST_CONF", "host.conf")
        .output()
        .unwrap();
    assert_eq!(
        String::from_utf8_lossy(&output.stdout),
        "count(b)\n10\n",
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}
