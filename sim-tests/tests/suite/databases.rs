//! What an application says of its PostgreSQL database while that comes and goes.

use std::collections::BTreeMap;
use std::time::Duration;

use pleach_node::{Application, Member, Postgres, System};
use pleach_test_postgres::Server;

/// Polls for at most a minute.
async fn wait_until(what: &str, condition: impl AsyncFn() -> bool) {
    for _ in 0..1200 {
        if condition().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    panic!("it never becomes {what}")
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_storage_nor_a_source_is_ready_while_its_database_is_away() {
    let Some(server) = Server::start("the test of a database's health", "fsync = off") else {
        return;
    };
    server.sql("postgres", "CREATE TABLE n (id int PRIMARY KEY)");
    let url = server.url("postgres");
    let member = || Member::new("A", "a.pleach", "application A node N { key id: Int }");
    let builder = |member| Application::builder(System::new().member(member).check("A").unwrap());

    let in_memory = builder(member()).start().await.unwrap();
    let storage = Postgres::claim(&url, "A").await.unwrap();
    let stored = builder(member()).postgres(storage).start().await.unwrap();
    let source = builder(member().read_only()).source(&url, BTreeMap::new());
    let source = source.start().await.unwrap();
    for application in [&in_memory, &stored, &source] {
        application.readiness().await.unwrap();
    }

    server.crash();
    for application in [&stored, &source] {
        wait_until("unready", async || application.readiness().await.is_err()).await;
        let reason = application.readiness().await.unwrap_err();
        assert!(reason.to_string().contains("PostgreSQL"), "{reason}");
    }

    server.resume();
    for application in [&stored, &source] {
        wait_until("ready", async || application.readiness().await.is_ok()).await;
        application.stop().await;
    }
}
