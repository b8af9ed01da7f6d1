//! No error that reaches a peer holds a name or a value that is not exported to it.
//!
//! A is the peer, and B has the secrets. Behind B stands C, which exports to B alone. Every secret
//! name has the word "secret" in it, and every secret value has that or the digits 98765.

use std::collections::BTreeSet;
use std::time::Duration;

use pleach_node::Request;
use pleach_sim_tests::cluster::{Cluster, Settings};
use pleach_sim_tests::network::PORT;

/// [`start`] puts the names of B's exported routines in place of `ROUTINES`.
const A: &str = "application A
    use B { Y, yz, owns, ROUTINES }
    node X { key id: Int }
    edge xy: X -> Y";

/// [`start`] puts the rights to call those routines in place of `CALLS`.
const B: &str = "application B
    use C { Z, Touch }
    enum SecretMood { SECRET_CALM, SECRET_ANGRY }
    node Y {
        key id: Int, n: Int = 0, name: String = 'Emma',
        secretText: String = 'SECRET', secretNumber: Int = 98765,
        secretMood: SecretMood = 'SECRET_CALM',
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
    rule LeaveOutOfHidden() {
        MATCH (y:Y {id: 1}) CREATE (:SecretOrphan {secretName: nullIf(y.secretText, 'SECRET')})
    }
    rule TooMany() {
        MATCH (b:SecretBox), (y:Y {id: 1}), (z:Y {id: 2})
        CREATE (y)<-[:secretOne]-(b)-[:secretOne]->(z)
    }
    rule Cycle() { MATCH (b:SecretBox) CREATE (b)-[:secretHas]->(b) }
    rule Dangle() { MATCH (b:SecretBox) CALL { MATCH (y:Y {id: 1}) DETACH DELETE y } }
    rule WriteDeleted() {
        CREATE (b:SecretBox {secretCode: 'SECRET2'}) DELETE b SET b.secretSize = 1
    }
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
    rule Explain(wanted: Int) {
        MATCH (y:Y {id: 1}) ASSERT y.secretNumber < wanted, y.name + ' lacks ' + wanted
    }
    rule Shout(text: String) { ASSERT false, text }

    forbid Mended { MATCH (y:Y) WHERE y.n = 7 }
        repair { CREATE (:SecretBox {secretCode: y.secretText}) SET y.n = 0 }
    forbid Negative \"n is negative\" { MATCH (y:Y) WHERE y.n < 0 AND y.secretNumber = 98765 }
    export { Y { n, name, born }, yz, owns, set Y.n, create Y, delete Y, create owns, CALLS }";

const C: &str = "application C
    node Z { key id: Int, secretFromB: Int = 98765 }
    rule Touch() { MATCH (z:Z {id: 1}) ASSERT false, 'only B may see ' + z.secretFromB }
    export to B { Z { * }, create Z, call Touch }";

/// B's exported routines without parameters, each with the code of the error that it ends in.
const FAILING_ROUTINES: [(&str, &str); 24] = [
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

const TIMEOUT: Duration = Duration::from_secs(2);

fn start() -> Cluster {
    let mut routines: Vec<&str> = FAILING_ROUTINES.iter().map(|&(name, _)| name).collect();
    routines.extend(["Explain", "Shout"]);
    let rights: Vec<String> = routines.iter().map(|name| format!("call {name}")).collect();
    let a = A.replace("ROUTINES", &routines.join(", "));
    let b = B.replace("CALLS", &rights.join(", "));

    let mut cluster = Cluster::start(&[("A", &a), ("B", &b), ("C", C)], Settings::default());
    cluster.query("C", "CREATE (:Z {id: 1})");
    cluster.query(
        "B",
        "CREATE (box:SecretBox {secretCode: 'SECRET'}),
                (box)-[:secretPins]->(:Y {id: 1, secretSerial: 'SECRET'}),
                (box)-[:secretHolds]->(:Y {id: 2}),
                (:SecretY {id: 3})-[:secretFrom]->(box)",
    );
    cluster
}

fn reveals_a_secret(text: &str) -> bool {
    text.to_lowercase().contains("secret") || text.contains("98765")
}

/// Runs a statement at A that must fail with this code and reveal nothing, and returns the message.
#[track_caller]
fn provoke(cluster: &mut Cluster, statement: &str, code: &str) -> String {
    let request = Request::statement(statement).timeout(TIMEOUT);
    let error = cluster.run("A", request).expect_err(statement);
    assert_eq!(error.code(), code, "{statement}: {error}");
    let told = format!("{error} {:?}", error.diagnostics());
    assert!(!reveals_a_secret(&told), "{statement}: {told}");
    error.to_string()
}

#[test]
fn what_fails_in_an_exported_routine_keeps_its_secrets() {
    let mut cluster = start();
    let mut revealing_at_home = BTreeSet::new();
    for (name, code) in FAILING_ROUTINES {
        provoke(&mut cluster, &format!("CALL {name}() RETURN 1"), code);

        let at_home = cluster
            .run("B", Request::call(name).timeout(TIMEOUT))
            .unwrap_err();
        if reveals_a_secret(&at_home.to_string()) {
            revealing_at_home.insert(name);
        }
    }
    // The home's own users are told all, so there was something to hide.
    assert!(revealing_at_home.len() >= 20, "{revealing_at_home:?}");
}

/// These name only what is exported, and run into hidden edges, repairs and derivations.
#[test]
fn what_fails_in_a_statement_keeps_its_secrets() {
    let mut cluster = start();
    for (statement, code) in [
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
        provoke(&mut cluster, statement, code);
    }
}

/// A peer learns neither the text of a panic nor the addresses of B's other peers.
#[test]
fn a_failing_machine_keeps_its_secrets() {
    let mut cluster = start();
    let write = "MATCH (y:Y {id: 1}) SET y.n = 1";

    cluster.hosts["B"].plant_bug("a panic in a call");
    let message = provoke(&mut cluster, write, "internal");
    assert!(!message.contains("panic"), "{message}");
    cluster.hosts["B"].remove_bug();

    cluster.disk("B").state().is_full = true;
    provoke(&mut cluster, write, "storage");
    cluster.disk("B").state().is_full = false;

    cluster.crash("C");
    cluster.pass(6000);
    let relay = Request::statement("CALL Relay() RETURN 1").timeout(Duration::from_secs(8));
    let message = cluster.run("A", relay).unwrap_err().to_string();
    assert!(message.contains('C'), "{message}");
    assert!(!message.contains(&PORT.to_string()), "{message}");
}

/// Hiding everything would pass the other tests, and make every error useless.
#[test]
fn a_peer_is_still_told_what_it_may_know() {
    let mut cluster = start();
    for (statement, code, words) in [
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
        let message = provoke(&mut cluster, statement, code);
        assert!(message.contains(words), "{statement}: {message}");
    }
}

/// Each letter here has two bytes, so the cut must also respect the boundaries of characters.
#[test]
fn a_message_too_long_for_a_frame_is_cut_and_keeps_its_code() {
    let mut cluster = start();
    let shout = Request::statement("CALL Shout($text) RETURN 1");

    let error = cluster
        .run("A", shout.argument("text", "é".repeat(5 << 20)))
        .unwrap_err();

    assert_eq!(error.code(), "assertion");
    let message = error.to_string();
    assert!(message.contains("éé…"));
    assert!(message.len() < 70_000);
}
