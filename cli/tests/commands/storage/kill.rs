//! Real processes, killed under load.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use serde_json::{Value as Json, json};

use crate::support::{Project, post};

const BUY: &str = "MATCH (b:Book {id: 1}) CREATE (c:Customer {id: $id, name: ''})-[:wishes]->(b) SET b.sellings = b.sellings + 1";

/// Each client repeats its call, under one idempotency key, until that is acknowledged.
#[test]
fn sigkill_keeps_every_acknowledged_call_exactly_once() {
    let mut project = Project::example("trade");
    project.ok(&[
        "query",
        "Publisher",
        "CREATE (:Book {id: 1, title: 'Emma'})",
    ]);
    ["Publisher", "Shop"]
        .into_iter()
        .for_each(|app| project.serve(app));
    let (folder, is_over, next, acknowledged) = (
        project.folder.path().to_owned(),
        AtomicBool::new(false),
        AtomicUsize::new(0),
        Mutex::new(Vec::new()),
    );
    let client = || {
        while !is_over.load(SeqCst) {
            let id = next.fetch_add(1, SeqCst);
            let body = json!({ "query": BUY, "params": { "id": id } }).to_string();
            loop {
                match post(
                    &folder,
                    "Shop",
                    "query",
                    &[("idempotency-key", &id.to_string())],
                    &body,
                ) {
                    Some((200, _)) => break acknowledged.lock().unwrap().push(id),
                    None | Some((503 | 504, _)) => std::thread::sleep(Duration::from_millis(20)),
                    Some(other) => panic!("{other:?}"),
                }
            }
        }
    };
    std::thread::scope(|scope| {
        let clients: Vec<_> = (0..8).map(|_| scope.spawn(client)).collect();
        for victims in [
            &["Shop"][..],
            &["Publisher"],
            &["Shop", "Publisher"],
            &["Publisher"],
            &["Shop"],
            &["Publisher", "Shop"],
        ] {
            let goal = acknowledged.lock().unwrap().len() + 40;
            while acknowledged.lock().unwrap().len() < goal
                && !clients.iter().any(|it| it.is_finished())
            {
                std::thread::sleep(Duration::from_millis(1));
            }
            victims.iter().for_each(|app| project.kill(app));
            victims.iter().for_each(|app| project.serve(app));
        }
        is_over.store(true, SeqCst);
    });
    ["Publisher", "Shop"]
        .into_iter()
        .for_each(|app| project.kill(app));
    let mut ids = acknowledged.into_inner().unwrap();
    ids.sort_unstable();
    let state = "MATCH (c:Customer)-[:wishes]->(b) WITH c, b ORDER BY c.id RETURN b.sellings, collect(c.id)";
    assert_eq!(
        project.rows(&["query", "Shop", state]),
        json!([[ids.len(), Json::from(ids)]])
    );
}
