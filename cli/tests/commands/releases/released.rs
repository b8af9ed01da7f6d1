//! The released binary beside today's. `.ci/compatibility` builds it, and names it in
//! `PLEACH_RELEASED`.

use std::path::PathBuf;

use pleach_test_postgres::Server;
use serde_json::{Value as Json, json};

use crate::support::{Project, TODAY, eventually, post};

const APPS: [&str; 2] = ["Publisher", "Shop"];

fn released() -> PathBuf {
    std::env::var_os("PLEACH_RELEASED")
        .expect("run .ci/compatibility")
        .into()
}

/// The starter project, filled and used by the released binary.
fn released_project(prepare: impl FnOnce(&Project)) -> Project {
    let mut project = Project::example("trade");
    project.program = released();
    prepare(&project);
    for app in APPS {
        project.ok(&["import", app, "data"]);
    }
    project.ok(&[
        "call",
        "Shop",
        "BuyBook",
        "c=1",
        "b=3",
        "--idempotency-key",
        "once",
    ]);
    project.query("Publisher", "MATCH (b:Book {id: 2}) SET b.printCost = 1.50");
    project
}

/// Every node and edge of both applications, with its id and all its attributes.
fn everything(project: &Project) -> Vec<Json> {
    let statements = [
        "MATCH (x) RETURN x ORDER BY elementId(x)",
        "MATCH (a)-[e]->(b) RETURN e, elementId(a), elementId(b) ORDER BY elementId(e)",
    ];
    let all: Vec<Json> = APPS
        .iter()
        .flat_map(|app| statements.map(|it| project.query(app, it)))
        .collect();
    assert!(
        all.iter().all(|rows| rows.as_array().unwrap().len() >= 5),
        "{all:?}"
    );
    all
}

#[track_caller]
fn expect_whole(project: &mut Project, before: &[Json]) {
    project.program = TODAY.into();
    assert_eq!(everything(project), before);
    // The purchase is remembered, and not made again. The Publisher still knows that the Shop
    // refers to its book.
    project.ok(&[
        "call",
        "Shop",
        "BuyBook",
        "c=1",
        "b=3",
        "--idempotency-key",
        "once",
    ]);
    project.fails(
        &[
            "query",
            "Publisher",
            "MATCH (b:Book {id: 3}) DETACH DELETE b",
        ],
        3,
        "restrict",
    );
    assert_eq!(everything(project), before);
    project.ok(&["call", "Shop", "BuyWish", "c=1"]);
}

#[test]
#[ignore = "it needs the released binary"]
fn its_data_folder_and_its_backup_open_whole() {
    let mut project = released_project(|_| {});
    let before = everything(&project);
    project.ok(&["backup", "saved"]);
    expect_whole(&mut project, &before);
    project.ok(&["restore", "saved", "--yes"]);
    expect_whole(&mut project, &before);
}

#[test]
#[ignore = "it needs the released binary"]
fn its_tables_in_postgresql_open_whole() {
    let server = Server::start("the released tables", "").expect("PostgreSQL is not installed");
    let mut project = released_project(|project| {
        for app in APPS {
            let section = format!("[app.{app}]\n");
            project.edit(
                "pleach.toml",
                &section,
                &format!("{section}data = '{}'\n", server.url("postgres")),
            );
        }
    });
    let before = everything(&project);
    expect_whole(&mut project, &before);
}

#[test]
#[ignore = "it needs the released binary"]
fn it_works_with_todays_as_publisher_and_as_shop() {
    for old in APPS {
        let mut project = released_project(|_| {});
        let wishes = project.rows(&["call", "Shop", "WishList", "c=1"]);
        let adverts = project.rows(&["call", "Shop", "AdvertiseAuthor", "c=1"]);
        let serve = |project: &mut Project, app| {
            project.program = if app == old { released() } else { TODAY.into() };
            project.serve(app);
        };
        for app in APPS {
            serve(&mut project, app);
        }
        assert_eq!(project.rows(&["call", "Shop", "WishList", "c=1"]), wishes);
        assert_eq!(
            project.rows(&["call", "Shop", "AdvertiseAuthor", "c=1"]),
            adverts
        );
        // No bestseller is left among the wishes, so both sides take back one purchase after
        // another.
        project.fails(
            &["call", "Shop", "BuyBestseller", "c=1"],
            1,
            "did not apply",
        );
        assert_eq!(project.rows(&["call", "Shop", "WishList", "c=1"]), wishes);
        project.ok(&["call", "Shop", "BuyBook", "c=1", "b=9"]);
        assert_eq!(
            project.query("Publisher", "MATCH (b:Book {id: 9}) RETURN b.sellings"),
            json!([[61]])
        );
        project.fails(
            &[
                "query",
                "Publisher",
                "MATCH (b:Book {id: 3}) DETACH DELETE b",
            ],
            3,
            "restrict",
        );
        project.fails(
            &[
                "query",
                "Shop",
                "MATCH (b:Book) SET b.sellings = b.sellings / 0",
            ],
            3,
            "division by zero",
        );

        // Clients on both sides fight over one book.
        let take = json!({ "query": "MATCH (b:Book {id: 1}) WHERE b.sellings > 0 SET b.sellings = b.sellings - 1" });
        std::thread::scope(|scope| {
            for app in APPS.iter().cycle().take(12) {
                let (folder, take) = (project.folder.path(), take.to_string());
                scope.spawn(move || {
                    (0..5).for_each(|_| {
                        assert_eq!(post(folder, app, "query", &[], &take).unwrap().0, 200)
                    })
                });
            }
        });
        assert_eq!(
            project.query("Shop", "MATCH (b:Book {id: 1}) RETURN b.sellings"),
            json!([[60]])
        );

        // Each is killed and comes back, and a deletion still reaches the other's edges.
        project.query("Publisher", "CREATE (:Book {id: 99, title: 'New'})");
        project.query(
            "Shop",
            "MATCH (c:Customer {id: 2}), (b:Book {id: 99}) CREATE (c)-[:wishes]->(b)",
        );
        let count = |project: &Project| {
            project.query("Shop", "MATCH ()-[w:wishes]->() RETURN count(w)")[0][0].as_i64()
        };
        let before = count(&project).unwrap();
        for app in APPS {
            project.kill(app);
            serve(&mut project, app);
        }
        eventually(|| {
            project
                .run(&["query", "Publisher", "MATCH (b:Book {id: 99}) DELETE b"])
                .status
                == 0
        });
        assert_eq!(count(&project), Some(before - 1));
    }
}
