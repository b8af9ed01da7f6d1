//! Types that extend each other in a chain. A check of the longest ends only if it is about
//! quadratic.

use pleach_node::Value;

use crate::alone::run;

use crate::pair::{Pair, system};

/// Node types and edge types in a chain each. Every type adds an attribute, is exported, and is
/// used by the peer.
fn chains(length: usize) -> (String, String) {
    let mut home =
        "application Home node T0 { key id: Int } edge e0: T0 -> T0 { weight: Int = 1 }\n"
            .to_owned();
    let mut exported = vec!["T0 { * }, e0 { * }, set T0".to_owned()];
    let mut used = vec!["T0, e0".to_owned()];
    // The most special type comes first, so that none can be resolved where it is declared.
    for at in (1..length).rev() {
        home += &format!("node T{at} extends T{} {{ a{at}: Int = {at} }}\n", at - 1);
        home += &format!(
            "edge e{at} extends e{}: T{at} -> T0 {{ b{at}: Int = {at} }}\n",
            at - 1
        );
        exported.push(format!("T{at} {{ * }}, e{at} {{ * }}"));
        used.push(format!("T{at}, e{at}"));
    }
    home += &format!("export {{ {} }}", exported.join(", "));
    let peer = format!(
        "application Peer use Home {{ {} }} query Q() {{ MATCH (x)-[:e1]->() RETURN x.a1 }}",
        used.join(", ")
    );
    (home, peer)
}

#[test]
fn the_longest_chains_are_checked() {
    let (home, peer) = chains(995);
    let system = system(&home, &peer);
    assert_eq!(system.check("Home").unwrap().routines().count(), 0);
    assert_eq!(
        system.check("Peer").unwrap().routines().collect::<Vec<_>>(),
        ["Q"]
    );
}

#[tokio::test]
async fn a_peer_reads_what_the_end_of_a_chain_inherits() {
    let (home, peer) = chains(150);
    let pair = Pair::start(&home, &peer).await;
    run(&pair.home, "CREATE (x:T149 {id: 7})-[:e149]->(x)").await;
    let statement =
        "MATCH (x:T1)-[e:e0]->() RETURN x.id, x.a75, x.a149, e.weight, e.b149, size(labels(x))";
    let outcome = run(&pair.peer, statement).await;
    assert_eq!(outcome.rows(), [[7, 75, 149, 1, 149, 150].map(Value::Int)]);
}
