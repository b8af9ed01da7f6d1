//! Data that a release has stored must stay readable.
//!
//! The files under `fixtures` never change once a release has written them. Blessing only writes
//! those that are missing.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use pleach_node::{Application, Request};
use pleach_sim_tests::cluster::{Cluster, Settings, show, system};

use crate::common::code;

const A: &str = "application A use B { Thing } node Note { key id: Int auto } \
                 edge about: Note -> Thing on delete restrict { text: String }";
const B: &str = "application B
        enum Colour { RED, GREEN }
        node Thing { key id: Int, flag: Bool?, share: Float?, price: Decimal?, day: Date?, \
                     time: DateTime?, colour: Colour?,
                     tags: List<String>?, count: Int = 0, index count }
        node Box extends Thing {}
        containment edge holds: Box -> Thing
        role End -> Thing | holds
        relation Pair (End [2])
        export { Thing { * }, set Thing }";
const SYSTEM: [(&str, &str); 2] = [("A", A), ("B", B)];
const FILES: [&str; 2] = ["format", "graph.redb"];

fn fixture(app: &str, file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("fixtures/format-1/{app}.{file}"))
}

fn should_write(fixture: &Path) -> bool {
    std::env::var_os("PLEACH_BLESS").is_some() && !fixture.exists()
}

/// Writes in both applications, and returns the generated key of a new note.
fn add_note() -> Request {
    Request::statement(
        "MATCH (t:Thing {id: 1}) SET t.count = t.count + 1 \
         CREATE (n:Note)-[:about {text: 'é'}]->(t) RETURN n.id",
    )
}

/// Leaves a checkpoint, a log with every sort of change, a receipt, and a commit that B has not
/// heard of.
fn write_data_fixtures() {
    let b_without_index = B.replace(", index count", "");
    let mut cluster = Cluster::start(&[("A", A), ("B", &b_without_index)], Settings::default());
    cluster.query(
        "B",
        "CREATE (b:Box {id: 2})-[h:holds]->(t:Thing {id: 1, flag: true, share: 0.5, price: -9.90, \
         day: date('1815-12-23'), time: datetime('2030-01-02T03:04:05Z'), colour: 'GREEN'}), \
         (:Pair [:End -> (h), :End -> (t)])",
    );
    cluster.query("B", "CREATE (:Thing {id: 3}), (:Thing {id: 4})");

    // A changed specification makes a checkpoint.
    cluster.hosts["B"].system.replace(system(&SYSTEM));
    cluster.restart("B");
    cluster.pass(3000);

    cluster.query("B", "MATCH (t:Thing {id: 4}) SET t.tags = ['a', 'b']");
    cluster.pass(100);
    cluster.query(
        "B",
        "MATCH (t:Thing {id: 3}), (u:Thing {id: 4}) DELETE t RETYPE u TO Box",
    );
    cluster
        .run("A", add_note().idempotency_key("first"))
        .unwrap();
    cluster.pass(100);

    // The crash comes before this decision has reached B.
    cluster.run("A", add_note()).unwrap();
    for (app, _) in SYSTEM {
        cluster.crash(app);
        for file in FILES {
            cluster
                .disk(app)
                .edit(file, |bytes| fs::write(fixture(app, file), bytes).unwrap());
        }
    }
}

fn start_on_data_fixtures() -> Cluster {
    let mut cluster = Cluster::start(
        &SYSTEM,
        Settings {
            seed: 1,
            ..Settings::default()
        },
    );
    for (app, _) in SYSTEM {
        cluster.crash(app);
    }
    for (app, _) in SYSTEM {
        for file in FILES {
            let stored = fs::read(fixture(app, file)).unwrap();
            cluster.disk(app).edit(file, |bytes| *bytes = stored);
        }
        cluster.sim.bounce(app);
    }
    cluster
}

#[test]
fn data_of_format_1_opens_whole() {
    if should_write(&fixture("A", "format")) {
        write_data_fixtures();
    }
    let mut cluster = start_on_data_fixtures();

    // The commit that B had not heard of is completed.
    assert_eq!(cluster.status("B").in_doubt.len(), 1);
    cluster.meet();
    cluster.settle().unwrap();

    // The receipt answers the repeated call.
    let repeated = cluster
        .run("A", add_note().idempotency_key("first"))
        .unwrap();
    assert_eq!(show(repeated.rows()), "1");

    // Every type of value is there, and every change from the log.
    let values = cluster.query(
        "A",
        "MATCH (n:Note)-[e:about]->(t) RETURN collect(n.id), e.text, \
         t.count, t.flag, t.share, t.price, t.day, t.time, t.colour",
    );
    assert_eq!(
        values,
        "[1, 2], é, 2, true, 0.5, -9.90, 1815-12-23, 2030-01-02T03:04:05Z, GREEN"
    );
    let things = cluster.query(
        "B",
        "MATCH (t:Thing) RETURN t.id, type(t), t.tags ORDER BY t.id",
    );
    assert_eq!(things, "1, Thing, null; 2, Box, null; 4, Box, ['a', 'b']");
    let paired = cluster.query(
        "B",
        "MATCH (b)-[h:holds]->(t), (:Pair [:End -> (h), :End -> (t)]) WHERE t.count = 2 \
         RETURN b.id",
    );
    assert_eq!(paired, "2");

    // B knows that A refers to a thing, and A knows the last key that it has generated.
    let deletion = cluster.run("B", Request::statement("MATCH (t:Thing) DETACH DELETE t"));
    assert_eq!(code(deletion), "constraint");
    let next_note = cluster.run("A", add_note()).unwrap();
    assert_eq!(show(next_note.rows()), "3");
}

async fn write_backup_fixture(path: &Path) {
    let specification = system(&SYSTEM).check("B").unwrap();
    let application = Application::builder(specification).start().await.unwrap();
    let create = "CREATE (:Box {id: 2})-[:holds]->(:Thing {id: 1, price: 1.50, tags: ['é']})";
    application.run(Request::statement(create)).await.unwrap();

    let backup = application.backup(None).await.unwrap();
    let bytes: Vec<u8> = backup.flatten().collect();
    fs::write(path, bytes).unwrap();
}

#[tokio::test]
async fn a_backup_of_format_1_restores_whole() {
    let path = fixture("B", "backup");
    if should_write(&path) {
        write_backup_fixture(&path).await;
    }

    let specification = system(&SYSTEM).check("B").unwrap();
    let backup = File::open(path).unwrap();
    let restored = Application::builder(specification)
        .restore(backup)
        .start()
        .await
        .unwrap();

    let read = Request::statement("MATCH (b)-[:holds]->(t) RETURN b.id, t.price, t.tags");
    let found = restored.run(read).await.unwrap();
    assert_eq!(show(found.rows()), "2, 1.50, ['é']");
}

/// A coordinator that leaves the decision to a database stores its receipt with its vote.
#[test]
fn a_vote_with_a_receipt_opens_whole() {
    let system = [
        (
            "G",
            "application G use T { Row } node Note { key id: Int auto }",
        ),
        ("T", "application T node Row {} export { Row, create Row }"),
    ];
    let settings = Settings {
        tables: &["T"],
        ..Settings::default()
    };
    let request =
        Request::statement("CREATE (n:Note), (:Row) RETURN n.id").idempotency_key("first");
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/format-2");
    let fixture = |file: &str| folder.join(format!("G.{file}"));

    if should_write(&fixture("format")) {
        let mut cluster = Cluster::start(&system, settings.clone());

        let database = cluster.hosts["T"].database.clone().unwrap();
        database.delay_commits(std::time::Duration::from_secs(60));
        cluster.submit("G", request.clone());
        cluster.pass(400);
        cluster.crash("G");
        fs::create_dir_all(&folder).unwrap();
        for file in FILES {
            cluster
                .disk("G")
                .edit(file, |bytes| fs::write(fixture(file), bytes).unwrap());
        }
    }

    let mut cluster = Cluster::start(
        &system,
        Settings {
            seed: 1,
            ..settings
        },
    );
    cluster.crash("G");
    cluster.crash("T");
    for file in FILES {
        let stored = fs::read(fixture(file)).unwrap();
        cluster.disk("G").edit(file, |bytes| *bytes = stored);
    }
    cluster.restart("G");
    let doubt = cluster.status("G").in_doubt.remove(0);
    assert_eq!(doubt.waits_for, "T");

    cluster
        .on("G", async move |it| it.resolve(&doubt.id, true).await)
        .unwrap();
    assert_eq!(show(cluster.run("G", request).unwrap().rows()), "1");
    assert_eq!(cluster.query("G", "MATCH (n:Note) RETURN count(n)"), "1");
}
