//! What an application says of its PostgreSQL database while that comes and goes.

use std::time::Duration;

use pleach_node::{Application, Member, Postgres, System};
use pleach_test_postgres::Server;

async fn await_readiness(application: &Application, is_ready: bool) {
    for _ in 0..1200 {
        if application.readiness().await.is_ok() == is_ready {
            return;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    panic!("it never changes its mind")
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_storage_nor_a_source_is_ready_while_its_database_is_away() {
    let Some(server) = Server::start("the test of a database's health", "fsync = off") else {
        return;
    };
    server.sql("postgres", "CREATE TABLE n (id int PRIMARY KEY)");
    let url = server.url("postgres");
    let member = || Member::new("A", "a.pleach", "application A node N { key id: Int }");
    let builder =
        |member: Member| Application::builder(System::new().member(member).check("A").unwrap());
    let in_memory = builder(member()).start().await.unwrap();
    let stored = builder(member())
        .postgres(Postgres::claim(&url, "A").await.unwrap())
        .start()
        .await
        .unwrap();
    let source = builder(member().read_only())
        .source(&url, Default::default())
        .start()
        .await
        .unwrap();
    for application in [&in_memory, &stored, &source] {
        application.readiness().await.unwrap();
    }

    server.crash();
    for application in [&stored, &source] {
        await_readiness(application, false).await;
        assert!(
            application
                .readiness()
                .await
                .unwrap_err()
                .to_string()
                .contains("PostgreSQL")
        );
    }
    server.resume();
    for application in [&stored, &source] {
        await_readiness(application, true).await;
        application.stop().await;
    }
}
