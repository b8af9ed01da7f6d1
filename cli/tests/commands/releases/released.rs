//! The released binary beside today's. `.ci/compatibility` builds it, and names it in
//! `PLEACH_RELEASED`.

use std::path::PathBuf;

use pleach_test_postgres::Server;
use serde_json::{Value as Json, json};

use crate::support::{NOT_APPLIED, Project, REFUSED, TODAY, eventually, items};

const APPS: [&str; 2] = ["Publisher", "Shop"];
const BUY_ONCE: &str = "call Shop BuyBook c=1 b=3 --idempotency-key once";

fn released() -> PathBuf {
    let path = std::env::var_os("PLEACH_RELEASED");
    path.expect("run .ci/compatibility").into()
}

/// Has the released binary fill the starter project, and use it a little.
fn fill_with_release(project: &mut Project) {
    project.program = released();
    for app in APPS {
        project.ok(&["import", app, "data"]);
    }
    project.ok(BUY_ONCE);
    project.query("Publisher", "MATCH (b:Book {id: 2}) SET b.printCost = 1.50");
}

/// Every node and edge of both applications, with its id and all its attributes.
fn everything(project: &Project) -> Vec<Json> {
    let nodes = "MATCH (x) RETURN x ORDER BY elementId(x)";
    let edges = "MATCH (a)-[e]->(b) RETURN e, elementId(a), elementId(b) ORDER BY elementId(e)";
    let mut all = Vec::new();
    for app in APPS {
        for statement in [nodes, edges] {
            let rows = project.query(app, statement);
            // Two empty answers would be equal, and prove nothing.
            assert!(items(&rows).len() >= 5, "{app}: {rows}");
            all.push(rows);
        }
    }
    all
}

/// The Publisher knows that an order at the Shop refers to its book 3.
#[track_caller]
fn assert_bought_book_is_protected(project: &Project) {
    let delete = "MATCH (b:Book {id: 3}) DETACH DELETE b";
    project.query_fails("Publisher", delete, REFUSED, "restrict");
}

/// Today's binary finds all that the released one has stored, and can go on from there.
#[track_caller]
fn assert_opens_whole(project: &mut Project, stored: &[Json]) {
    project.program = TODAY.into();
    assert_eq!(everything(project), stored);

    // The purchase is remembered, and not made again.
    project.ok(BUY_ONCE);
    assert_bought_book_is_protected(project);
    assert_eq!(everything(project), stored);

    project.ok("call Shop BuyWish c=1");
}

/// An upgrade needs no export, and old backups stay usable.
#[test]
#[ignore = "it needs the released binary"]
fn its_data_folder_and_its_backup_open_whole() {
    let mut project = Project::example("trade");
    fill_with_release(&mut project);
    let stored = everything(&project);
    project.ok("backup saved");

    assert_opens_whole(&mut project, &stored);

    project.ok("restore saved --yes");
    assert_opens_whole(&mut project, &stored);
}

/// The same holds for data that is kept in PostgreSQL.
#[test]
#[ignore = "it needs the released binary"]
fn its_tables_in_postgresql_open_whole() {
    let server = Server::start("the released tables", "").expect("PostgreSQL is not installed");
    let mut project = Project::example("trade");
    for app in APPS {
        project.store_in(app, &server.url("postgres"));
    }
    fill_with_release(&mut project);
    let stored = everything(&project);

    assert_opens_whole(&mut project, &stored);
}

/// Serves `app` with the released binary if it is `old_app`, and else with today's.
fn serve(project: &mut Project, app: &str, old_app: &str) {
    project.program = if app == old_app {
        released()
    } else {
        TODAY.into()
    };
    project.serve(app);
}

/// Two teams can upgrade in either order.
#[test]
#[ignore = "it needs the released binary"]
fn it_works_with_todays_as_publisher_and_as_shop() {
    let wish_list = "call Shop WishList c=1";
    let advertise = "call Shop AdvertiseAuthor c=1";
    for old_app in APPS {
        let mut project = Project::example("trade");
        fill_with_release(&mut project);
        let wishes = project.rows(wish_list);
        let adverts = project.rows(advertise);
        for app in APPS {
            serve(&mut project, app, old_app);
        }

        assert_eq!(project.rows(wish_list), wishes);
        assert_eq!(project.rows(advertise), adverts);

        // No bestseller is left among the wishes, so both sides take back one purchase after
        // another.
        project.fails("call Shop BuyBestseller c=1", NOT_APPLIED, "did not apply");
        assert_eq!(project.rows(wish_list), wishes);

        check_writes_and_refusals(&project);
        check_contention(&project);
        check_deletion_after_crashes(&mut project, old_app);
    }
}

fn check_writes_and_refusals(project: &Project) {
    project.ok("call Shop BuyBook c=1 b=9");
    let sellings = project.query("Publisher", "MATCH (b:Book {id: 9}) RETURN b.sellings");
    assert_eq!(sellings, json!([[61]]));

    assert_bought_book_is_protected(project);
    let divide = "MATCH (b:Book) SET b.sellings = b.sellings / 0";
    project.query_fails("Shop", divide, REFUSED, "division by zero");
}

/// Twelve clients, on both sides, each take five of the 120 sellings of one book.
fn check_contention(project: &Project) {
    let take = "MATCH (b:Book {id: 1}) WHERE b.sellings > 0 SET b.sellings = b.sellings - 1";
    std::thread::scope(|scope| {
        for app in APPS.iter().cycle().take(12) {
            let client = project.client(app);
            scope.spawn(move || {
                for _ in 0..5 {
                    assert_eq!(client.query(&json!({ "query": take })).status, 200);
                }
            });
        }
    });
    let sellings = project.query("Shop", "MATCH (b:Book {id: 1}) RETURN b.sellings");
    assert_eq!(sellings, json!([[60]]));
}

/// Each is killed and comes back, and a deletion still reaches the other's edges.
fn check_deletion_after_crashes(project: &mut Project, old_app: &str) {
    let count_wishes = |project: &Project| {
        let rows = project.query("Shop", "MATCH ()-[w:wishes]->() RETURN count(w)");
        rows[0][0].as_i64().unwrap()
    };
    project.query("Publisher", "CREATE (:Book {id: 99, title: 'New'})");
    project.query(
        "Shop",
        "MATCH (c:Customer {id: 2}), (b:Book {id: 99}) CREATE (c)-[:wishes]->(b)",
    );
    let before = count_wishes(project);

    for app in APPS {
        project.kill(app);
        serve(project, app, old_app);
    }

    let delete = ["query", "Publisher", "MATCH (b:Book {id: 99}) DELETE b"];
    eventually(|| project.run(&delete).status == 0);
    assert_eq!(count_wishes(project), before - 1);
}
