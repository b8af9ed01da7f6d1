//! Data as format 1 stores it. The files under `fixtures` never change once a release has written
//! them.

use std::fs;
use std::path::PathBuf;

use pleach_node::{Application, Request};
use pleach_sim_tests::cluster::{Cluster, Settings, show, system};

const SYSTEM: [(&str, &str); 2] = [
    ("A", "application A use B { Thing } node Note { key id: Int auto } edge about: Note -> Thing on delete restrict { text: String }"),
    (
        "B",
        "application B
        enum Colour { RED, GREEN }
        node Thing { key id: Int, flag: Bool?, share: Float?, price: Decimal?, day: Date?, time: DateTime?, colour: Colour?,
                     tags: List<String>?, count: Int = 0, index count }
        node Box extends Thing {}
        containment edge holds: Box -> Thing
        role End -> Thing | holds
        relation Pair (End [2])
        export { Thing { * }, set Thing }",
    ),
];
const FILES: [&str; 2] = ["format", "graph.redb"];

fn fixture(app: &str, file: &str) -> PathBuf {
    PathBuf::from(format!(
        "{}/fixtures/format-1/{app}.{file}",
        env!("CARGO_MANIFEST_DIR")
    ))
}

fn count() -> Request {
    Request::statement(
        "MATCH (t:Thing {id: 1}) SET t.count = t.count + 1 CREATE (n:Note)-[:about {text: 'é'}]->(t) RETURN n.id",
    )
}

/// Leaves a checkpoint, a log with every sort of change, a receipt, and a commit that B has not
/// heard of.
fn write_fixtures() {
    let earlier = SYSTEM[1].1.replace(", index count", "");
    let mut cluster = Cluster::start(&[SYSTEM[0], ("B", &earlier)], Settings::default());
    let values = "flag: true, share: 0.5, price: -9.90, day: date('1815-12-23'), time: datetime('2030-01-02T03:04:05Z'), colour: 'GREEN'";
    cluster.query(
        "B",
        &format!(
            "CREATE (b:Box {{id: 2}})-[h:holds]->(t:Thing {{id: 1, {values}}}), (:Pair [:End -> (h), :End -> (t)])"
        ),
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
    cluster.run("A", count().idempotency_key("first")).unwrap();
    cluster.pass(100);
    cluster.run("A", count()).unwrap();
    for (app, _) in SYSTEM {
        cluster.crash(app);
        FILES.iter().for_each(|file| {
            cluster.hosts[app]
                .disk
                .edit(file, |bytes| fs::write(fixture(app, file), bytes).unwrap())
        });
    }
}

#[test]
fn data_of_format_1_opens_whole() {
    if std::env::var_os("PLEACH_BLESS").is_some() && !fixture("A", FILES[0]).exists() {
        write_fixtures();
    }
    let mut cluster = Cluster::start(
        &SYSTEM,
        Settings {
            seed: 1,
            ..Settings::default()
        },
    );
    SYSTEM.iter().for_each(|(app, _)| cluster.crash(app));
    for (app, _) in SYSTEM {
        FILES.iter().for_each(|file| {
            cluster.hosts[app]
                .disk
                .edit(file, |bytes| *bytes = fs::read(fixture(app, file)).unwrap())
        });
        cluster.sim.bounce(app);
    }
    assert_eq!(cluster.status("B").in_doubt.len(), 1);
    cluster.meet();
    cluster.settle().unwrap();
    assert_eq!(
        show(
            cluster
                .run("A", count().idempotency_key("first"))
                .unwrap()
                .rows()
        ),
        "1"
    );
    assert_eq!(
        cluster.query("A", "MATCH (n:Note)-[e:about]->(t) RETURN collect(n.id), e.text, t.count, t.flag, t.share, t.price, t.day, t.time, t.colour"),
        "[1, 2], é, 2, true, 0.5, -9.90, 1815-12-23, 2030-01-02T03:04:05Z, GREEN"
    );
    assert_eq!(
        cluster.query(
            "B",
            "MATCH (t:Thing) RETURN t.id, type(t), t.tags ORDER BY t.id"
        ),
        "1, Thing, null; 2, Box, null; 4, Box, ['a', 'b']"
    );
    assert_eq!(
        cluster.query(
            "B",
            "MATCH (b)-[h:holds]->(t), (:Pair [:End -> (h), :End -> (t)]) WHERE t.count = 2 RETURN b.id"
        ),
        "2"
    );
    assert_eq!(
        cluster
            .run("B", Request::statement("MATCH (t:Thing) DETACH DELETE t"))
            .unwrap_err()
            .code(),
        "constraint"
    );
    assert_eq!(show(cluster.run("A", count()).unwrap().rows()), "3");
}

#[tokio::test]
async fn a_backup_of_format_1_restores_whole() {
    let (path, start) = (fixture("B", "backup"), || {
        Application::builder(system(&SYSTEM).check("B").unwrap())
    });
    if std::env::var_os("PLEACH_BLESS").is_some() && !path.exists() {
        let application = start().start().await.unwrap();
        application
            .run(Request::statement(
                "CREATE (:Box {id: 2})-[:holds]->(:Thing {id: 1, price: 1.50, tags: ['é']})",
            ))
            .await
            .unwrap();
        fs::write(
            &path,
            application
                .backup(None)
                .await
                .unwrap()
                .flatten()
                .collect::<Vec<u8>>(),
        )
        .unwrap();
    }
    let restored = start()
        .restore(fs::File::open(path).unwrap())
        .start()
        .await
        .unwrap();
    let found = restored
        .run(Request::statement(
            "MATCH (b)-[:holds]->(t) RETURN b.id, t.price, t.tags",
        ))
        .await
        .unwrap();
    assert_eq!(show(found.rows()), "2, 1.50, ['é']");
}
