//! No error that reaches a peer holds a name or a value that is not exported to it.
//!
//! Every such name here has the word "secret" in it, and every such value has that or the digits
//! 98765.

use std::collections::BTreeSet;
use std::time::Duration;

use pleach_node::Request;
use pleach_sim_tests::cluster::{Cluster, Settings};

const A: &str =
    "application A  use B { Y, yz, owns, ROUTINES }  node X { key id: Int }  edge xy: X -> Y";
const B: &str = "application B  use C { Z, Touch }
    enum SecretMood { SECRET_CALM, SECRET_ANGRY }
    node Y {
        key id: Int, n: Int = 0, name: String = 'Emma',
        secretText: String = 'SECRET', secretNumber: Int = 98765, secretMood: SecretMood = 'SECRET_CALM',
        secretRequired: Int = 98765, unique secretSerial: String?,
        derived born: Date = date(self.secretText)
    }
    node SecretY extends Y { secretMore: Int = 98765 }
    node SecretBox { key secretCode: String, secretSize: Int = 98765 }
    node SecretOrphan { secretName: String }
    node Trigger { key id: Int }
    edge secretPins: SecretBox -> Y on delete restrict
    edge secretHolds: SecretBox -> Y
    edge secretOne: SecretBox -> Y [0..1]
    edge secretFrom: SecretY -> SecretBox
    containment edge secretHas: SecretBox -> SecretBox
    edge owns: Y -> Y [0..1]
    edge yz: Y -> Z

    rule SecretHelper(text: String) { ASSERT false, text }
    rule TakeKey() { CREATE (:SecretBox {secretCode: 'SECRET'}) }
    rule TakeUnique() { MATCH (y:Y {id: 2}) SET y.secretSerial = 'SECRET' }
    rule LeaveOut() { MATCH (y:Y {id: 1}) SET y.secretRequired = toInteger(y.secretText) }
    rule LeaveOutOfHidden() { MATCH (y:Y {id: 1}) CREATE (:SecretOrphan {secretName: nullIf(y.secretText, 'SECRET')}) }
    rule TooMany() { MATCH (b:SecretBox), (y:Y {id: 1}), (z:Y {id: 2}) CREATE (y)<-[:secretOne]-(b)-[:secretOne]->(z) }
    rule Cycle() { MATCH (b:SecretBox) CREATE (b)-[:secretHas]->(b) }
    rule Dangle() { MATCH (b:SecretBox) CALL { MATCH (y:Y {id: 1}) DETACH DELETE y } }
    rule WriteDeleted() { CREATE (b:SecretBox {secretCode: 'SECRET2'}) DELETE b SET b.secretSize = 1 }
    rule Retype() { MATCH (y:SecretY) RETYPE y TO Y }
    rule Parse() { MATCH (y:Y {id: 1}) RETURN date(y.secretText) AS day }
    rule Choose() { MATCH (y:Y {id: 1}) SET y.secretMood = y.secretText + '!' }
    rule Match() { MATCH (y:Y {id: 1}) RETURN y.name =~ ('(' + y.secretText) AS fits }
    rule Part() { MATCH (y:Y {id: 1}) RETURN [date('2024-01-01'), 1][0][y.secretText] AS part }
    rule Overflow() { MATCH (y:Y {id: 1}) RETURN y.secretNumber * 9223372036854775807 AS n }
    rule Huge() { MATCH (y:Y {id: 1}) RETURN size(range(1, y.secretNumber * 9999)) AS n }
    rule Say() { MATCH (y:Y {id: 1}) ASSERT false, 'it is ' + y.secretText }
    rule SayLater() { MATCH (y:Y {id: 1}) WITH y.secretText AS text ASSERT false, text }
    rule SayAll() { MATCH (y:Y {id: 1}) ASSERT false, keys(properties(y))[4] }
    rule SayType() { MATCH (y:SecretY) ASSERT false, type(y) }
    rule SayThrough() { MATCH (y:Y {id: 1}) CALL SecretHelper(y.secretText) }
    rule Unexplained() { MATCH (y:Y {id: 1}) ASSERT y.secretNumber < 98765 }
    rule Relay() { CALL Touch() }
    rule RelayKey() { MATCH (z:Z {id: 1}) CREATE (:Z {id: 1, secretFromB: 1}) }
    program Spin() { while true { let secretCount = COUNT { (:SecretBox) } } }
    rule Explain(wanted: Int) { MATCH (y:Y {id: 1}) ASSERT y.secretNumber < wanted, y.name + ' lacks ' + wanted }
    rule Shout(text: String) { ASSERT false, text }
    forbid Mended { MATCH (y:Y) WHERE y.n = 7 } repair { CREATE (:SecretBox {secretCode: y.secretText}) SET y.n = 0 }
    forbid Negative \"n is negative\" { MATCH (y:Y) WHERE y.n < 0 AND y.secretNumber = 98765 }
    export { Y { n, name, born }, yz, owns, set Y.n, create Y, delete Y, create owns, CALLS }";
const C: &str = "application C
    node Z { key id: Int, secretFromB: Int = 98765 }
    rule Touch() { MATCH (z:Z {id: 1}) ASSERT false, 'only B may see ' + z.secretFromB }
    export to B { Z { * }, create Z, call Touch }";

const ROUTINES: [(&str, &str); 24] = [
    ("TakeKey", "constraint"),
    ("TakeUnique", "constraint"),
    ("LeaveOut", "constraint"),
    ("LeaveOutOfHidden", "constraint"),
    ("TooMany", "constraint"),
    ("Cycle", "constraint"),
    ("Dangle", "constraint"),
    ("WriteDeleted", "invalid_value"),
    ("Retype", "constraint"),
    ("Parse", "invalid_value"),
    ("Choose", "invalid_value"),
    ("Match", "invalid_value"),
    ("Part", "invalid_value"),
    ("Overflow", "arithmetic"),
    ("Huge", "limit"),
    ("Say", "assertion"),
    ("SayLater", "assertion"),
    ("SayAll", "assertion"),
    ("SayType", "assertion"),
    ("SayThrough", "assertion"),
    ("Unexplained", "assertion"),
    ("Relay", "assertion"),
    ("RelayKey", "constraint"),
    ("Spin", "timeout"),
];

fn start() -> Cluster {
    let names = || ROUTINES.iter().map(|it| it.0).chain(["Explain", "Shout"]);
    let a = A.replace("ROUTINES", &names().collect::<Vec<_>>().join(", "));
    let b = B.replace(
        "CALLS",
        &names()
            .map(|name| format!("call {name}"))
            .collect::<Vec<_>>()
            .join(", "),
    );
    let mut cluster = Cluster::start(&[("A", &a), ("B", &b), ("C", C)], Settings::default());
    cluster.query("C", "CREATE (:Z {id: 1})");
    cluster.query(
        "B",
        "CREATE (box:SecretBox {secretCode: 'SECRET'})-[:secretPins]->(:Y {id: 1, secretSerial: 'SECRET'}),
                (box)-[:secretHolds]->(:Y {id: 2}), (:SecretY {id: 3})-[:secretFrom]->(box)",
    );
    cluster
}

fn statement(text: &str) -> Request {
    Request::statement(text).timeout(Duration::from_secs(2))
}

/// Returns the message.
#[track_caller]
fn provoke(cluster: &mut Cluster, text: &str, code: &str) -> String {
    let error = cluster.run("A", statement(text)).expect_err(text);
    let told = format!("{error} {:?}", error.diagnostics());
    assert_eq!(error.code(), code, "{text}: {error}");
    assert!(
        !told.to_lowercase().contains("secret") && !told.contains("98765"),
        "{text}: {told}"
    );
    error.to_string()
}

#[test]
fn what_fails_in_an_exported_routine_keeps_its_secrets() {
    let mut cluster = start();
    let mut revealing = BTreeSet::new();
    for (name, code) in ROUTINES {
        provoke(&mut cluster, &format!("CALL {name}() RETURN 1"), code);
        let at_home = cluster
            .run("B", Request::call(name).timeout(Duration::from_secs(2)))
            .unwrap_err();
        let at_home = at_home.to_string().to_lowercase();
        revealing.extend((at_home.contains("secret") || at_home.contains("98765")).then_some(name));
    }
    // The home's own users are told all, so there was something to hide.
    assert!(revealing.len() >= 20, "{revealing:?}");
}

#[test]
fn what_fails_in_a_statement_keeps_its_secrets() {
    let mut cluster = start();
    for (text, code) in [
        ("MATCH (y:Y {id: 1}) SET y.n = 7", "constraint"),
        ("MATCH (y:Y {id: 1}) DETACH DELETE y", "constraint"),
        ("MATCH (y:Y {id: 2}) DELETE y", "constraint"),
        ("MATCH (y:Y {id: 3}) DELETE y", "constraint"),
        (
            "MATCH (y:Y {id: 3}), (other:Y) CREATE (y)-[:owns]->(other)",
            "constraint",
        ),
        ("MATCH (y:Y {id: 3}) SET y.n = null", "constraint"),
        (
            "MATCH (y:Y {id: 3}) DETACH DELETE y SET y.n = 1",
            "invalid_value",
        ),
        ("MATCH (y:Y {id: 1}) RETURN y.born", "invalid_value"),
        (
            "MATCH (y:Y) WHERE y.born.year = 1 RETURN count(*)",
            "invalid_value",
        ),
    ] {
        provoke(&mut cluster, text, code);
    }
}

#[test]
fn a_failing_machine_keeps_its_secrets() {
    let mut cluster = start();
    let write = "MATCH (y:Y {id: 1}) SET y.n = 1";
    *cluster.hosts["B"].bug.lock().unwrap() = Some("a panic in a call");
    assert!(!provoke(&mut cluster, write, "internal").contains("panic"));
    *cluster.hosts["B"].bug.lock().unwrap() = None;

    cluster.hosts["B"].disk.state().is_full = true;
    provoke(&mut cluster, write, "storage");
    cluster.hosts["B"].disk.state().is_full = false;

    cluster.crash("C");
    cluster.pass(6000);
    let relay = Request::statement("CALL Relay() RETURN 1").timeout(Duration::from_secs(8));
    let unreachable = cluster.run("A", relay).unwrap_err().to_string();
    assert!(
        unreachable.contains('C') && !unreachable.contains("7400"),
        "{unreachable}"
    );
}

#[test]
fn a_peer_is_still_told_what_it_may_know() {
    let mut cluster = start();
    for (text, code, told) in [
        (
            "CREATE (:Y {id: 3})",
            "constraint",
            "at B, the key `id` is taken: 3",
        ),
        (
            "MATCH (y:Y {id: 1}) SET y.n = -1",
            "constraint",
            "at B, the constraint Negative is violated: n is negative",
        ),
        (
            "MATCH (y:Y {id: 1}) WHERE date(y.name).year = 1 RETURN y.n",
            "invalid_value",
            "'Emma'",
        ),
        (
            "CALL Explain(5) RETURN 1",
            "assertion",
            "at B, Emma lacks 5",
        ),
    ] {
        let message = provoke(&mut cluster, text, code);
        assert!(message.contains(told), "{text}: {message}");
    }
}

#[test]
fn a_message_too_long_for_a_frame_is_cut_and_keeps_its_code() {
    let mut cluster = start();
    let shout =
        Request::statement("CALL Shout($text) RETURN 1").argument("text", "é".repeat(5 << 20));
    let error = cluster.run("A", shout).unwrap_err();
    assert_eq!(error.code(), "assertion");
    assert!(error.to_string().contains("éé…") && error.to_string().len() < 70_000);
}
