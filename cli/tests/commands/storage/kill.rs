//! Real processes, killed under load.

use std::time::Duration;

use serde_json::json;

use crate::support::{Acknowledged, Client, Project, under_load};

/// Writes at both applications, and fails on its key if it runs twice.
const BUY: &str = "MATCH (b:Book {id: 1})
    CREATE (c:Customer {id: $id, name: ''})-[:wishes]->(b) SET b.sellings = b.sellings + 1";

/// Repeats the call, under one idempotency key, until it is acknowledged.
fn buy(shop: &Client, id: usize) {
    let shop = shop.with_idempotency_key(&id.to_string());
    let request = json!({ "query": BUY, "params": { "id": id } });
    loop {
        if let Some(answer) = shop.try_query(&request) {
            if answer.status == 200 {
                return;
            }
            assert!(matches!(answer.status, 503 | 504), "{answer:?}");
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Whichever side of a two-phase commit dies, and whenever, no call is lost, halved or doubled.
#[test]
fn sigkill_keeps_every_acknowledged_call_exactly_once() {
    let mut project = Project::example("trade");
    project.execute("Publisher", "CREATE (:Book {id: 1, title: 'Emma'})");
    project.serve("Publisher");
    project.serve("Shop");
    let shop = project.client("Shop");
    let acknowledged = Acknowledged::default();
    let customer = |id| {
        buy(&shop, id);
        acknowledged.add(id);
    };
    let rounds: [&[&str]; 6] = [
        &["Shop"],
        &["Publisher"],
        &["Shop", "Publisher"],
        &["Publisher"],
        &["Shop"],
        &["Publisher", "Shop"],
    ];

    under_load(8, customer, || {
        for victims in rounds {
            acknowledged.await_more(40);
            for app in victims {
                project.kill(app);
            }
            for app in victims {
                project.serve(app);
            }
        }
    });
    project.kill("Publisher");
    project.kill("Shop");

    let ids = acknowledged.into_sorted();
    let stored = "MATCH (c:Customer)-[:wishes]->(b)
        WITH c, b ORDER BY c.id RETURN b.sellings, collect(c.id)";
    assert_eq!(project.query("Shop", stored), json!([[ids.len(), ids]]));
}
