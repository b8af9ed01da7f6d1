//! One scenario for each rule that transactions rest on. Where a planted bug can switch the rule
//! off, the scenario must also fail with that bug.
//!
//! Most run on three applications. A owns the nodes `X`, B the nodes `Y`, and C the nodes `Z`. Each
//! starts with three nodes, whose ids are 1 to 3 and whose `n` is 0. A message takes 10 ms.

mod calls;
mod commit;
mod failures;
mod references;
mod timestamps;
mod workspaces;

use std::time::Duration;

use pleach_node::Request;
use pleach_sim_tests::cluster::{Cluster, Settings};

/// Its two programs repeat calls to C only to take time, during which B hears nothing of them.
const A: &str = "application A
    use B { Y, yz, yx }
    use C { Z }
    node X { key id: Int, n: Int = 0 }
    edge xy: X -> Y
    edge onEdge: X -> yz
    export { X { * }, set X }

    rule Bump(id: Int) { MATCH (y:Y {id: id}) SET y.n = y.n + 1 RETURN y.n }
    rule Mark() { MATCH (z:Z {id: 1}) SET z.n = 7 }
    rule Nonzero() { MATCH (y:Y {id: 1}) WHERE y.n <> 0 SET y.n = 0 }
    rule Look(id: Int) { MATCH (y:Y {id: id}) WHERE y.n > 0 RETURN y.n }
    program Pause() {
        Bump(1); Look(1); repeat 400 { Mark(); let n = COUNT { (:Z {n: 9}) } }; Bump(2)
    }
    program UnlessSet() { not Nonzero(); repeat 5 { Mark(); let n = COUNT { (:Z {n: 9}) } } }";

const B: &str = "application B
    use A { X }
    use C { Z }
    node Y { key id: Int, n: Int = 0, secret: String? }
    edge yz: Y -> Z
    edge yx: Y -> X
    node Hidden { key name: String }
    edge pins: Hidden -> Y on delete restrict
    export { Y { n }, yz, yx, set Y, create Y, create yz, create yx, delete Y }";

const C: &str = "application C
    node Z { key id: Int, n: Int = 0 }
    export { Z { * }, set Z }";

const WRITE_A_AND_B: &str = "MATCH (y:Y {id: 1}), (x:X {id: 1}) SET y.n = 5, x.n = 5";
const READ_A_AND_B: &str = "MATCH (y:Y {id: 1}), (x:X {id: 1}) RETURN y.n, x.n";
const READ_B: &str = "MATCH (y:Y {id: 1}) RETURN y.n";

fn start(settings: Settings) -> Cluster {
    let mut cluster = Cluster::start(&[("A", A), ("B", B), ("C", C)], settings);
    for (app, ty) in [("A", "X"), ("B", "Y"), ("C", "Z")] {
        cluster.query(
            app,
            &format!("UNWIND [1, 2, 3] AS id CREATE (:{ty} {{id: id}})"),
        );
    }
    cluster.query("A", "MATCH (y:Y), (z:Z) RETURN count(*)");
    cluster.settle().unwrap();
    cluster
}

/// A statement that soon gives up if it has to wait.
fn statement(text: &str) -> Request {
    Request::statement(text).timeout(Duration::from_secs(3))
}

#[track_caller]
fn count_edges(cluster: &mut Cluster, app: &str, ty: &str) -> u64 {
    let count = cluster.query(app, &format!("MATCH ()-[e:{ty}]->() RETURN count(e)"));
    count.parse().unwrap()
}

/// Plays a scenario, which returns whether all went right. It must do so as pleach is, and must not
/// with the planted bug.
#[track_caller]
fn holds_except_with(bug: &'static str, scenario: impl Fn(Settings) -> bool) {
    assert!(scenario(Settings::default()), "it fails without any bug");
    let with_bug = Settings {
        bug: Some(bug),
        ..Settings::default()
    };
    assert!(!scenario(with_bug), "it passes with `{bug}`");
}
