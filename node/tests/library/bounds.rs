//! Deadlines and memory hold in every stage of a call.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use pleach_node::{Application, Member, Request, System};

use crate::embedding::alone;

const MIB: usize = 1 << 20;

/// Letters in no order, so that an automaton learns nothing from those before.
fn noise(bytes: usize) -> String {
    let mut state = 1u64;
    let mut next = || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1);
        if state >> 63 == 0 { 'a' } else { 'b' }
    };
    (0..bytes).map(|_| next()).collect()
}

async fn code(app: &Application, request: Request) -> &'static str {
    app.run(request)
        .await
        .map_or_else(|error| error.code(), |_| "ok")
}

/// Each takes minutes, in one step or in few.
fn long_steps() -> Vec<Request> {
    let compared = vec!["a = b"; 100].join(" AND ");
    let shouted = vec!["size(toUpper($text))"; 20_000].join(", ");
    [
        "RETURN $text =~ '[ab]*a[ab]{2000}c'".to_owned(),
        "WITH range(1, 2000000) AS key UNWIND range(1, 40000) AS n RETURN size(key), key IS NULL, count(DISTINCT key)".into(),
        "WITH range(1, 2000000) AS key UNWIND range(1, 40000) AS n WITH key, count(*) AS rows RETURN rows".into(),
        format!("WITH range(1, 2000000) AS a, range(1, 2000000) AS b UNWIND range(1, 9999) AS n FILTER n > 0 AND {compared} RETURN count(*)"),
        format!("RETURN [{shouted}]"),
    ]
    .into_iter()
    .map(|text| match text.contains("$text") {
        true => Request::statement(text).argument("text", noise(16 * MIB)),
        false => Request::statement(text),
    })
    .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn no_step_outlasts_its_deadline() {
    let app = alone("node N {}").start().await.unwrap();
    for request in long_steps() {
        assert_eq!(
            code(&app, request.timeout(Duration::from_millis(500))).await,
            "timeout"
        );
    }
    assert_eq!(
        app.run(Request::statement("RETURN 1"))
            .await
            .unwrap()
            .rows()
            .len(),
        1
    );
}

/// Explaining runs nothing, so only the compiler can notice the deadline.
#[tokio::test(flavor = "multi_thread")]
async fn compiling_watches_the_deadline() {
    let app = alone("node N { n: Int }  edge e: N -> N")
        .start()
        .await
        .unwrap();
    let clause = |n| {
        format!(
            "OPTIONAL MATCH (a)-[:e]->(b{n})-[:e]->(c{n})-[:e]->(d{n})-[:e]->(a) WHERE b{n}.n < d{n}.n "
        )
    };
    let text = format!(
        "MATCH (a:N) {} RETURN a.n",
        (0..1990).map(clause).collect::<String>()
    );
    let explained = app
        .explain(Request::statement(text).timeout(Duration::from_millis(1)))
        .await;
    assert_eq!(explained.err().map(|error| error.code()), Some("timeout"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_step_ends_when_its_client_leaves() {
    let app = alone("node N {}").start().await.unwrap();
    let flag = Arc::new(AtomicBool::new(false));
    let request = long_steps()
        .remove(0)
        .timeout(Duration::from_secs(3600))
        .abandoned_by(flag.clone());
    let call = tokio::spawn(async move { code(&app, request).await });
    tokio::time::sleep(Duration::from_millis(200)).await;
    flag.store(true, Ordering::Relaxed);
    assert_ne!(call.await.unwrap(), "ok");
}

#[tokio::test]
async fn a_timeout_over_the_applications_limit_is_refused_and_none_is_longer() {
    let app = alone("program Spin() { while true { let x = 1 } }")
        .max_timeout(Duration::from_millis(100));
    let app = app.start().await.unwrap();
    let refusal = app
        .run(Request::call("Spin").timeout(Duration::from_secs(1)))
        .await
        .unwrap_err();
    assert!(
        refusal.to_string().contains("100 ms (`max_timeout_ms`)"),
        "{refusal}"
    );
    assert_eq!(code(&app, Request::call("Spin")).await, "timeout");
    assert_eq!(
        code(&app, Request::call("Spin").timeout(Duration::MAX)).await,
        "timeout"
    );
}

#[tokio::test]
async fn whatever_a_call_holds_counts_against_its_memory() {
    let app = alone("node N { key id: Int, s: String? }")
        .call_memory(64 * MIB)
        .start()
        .await
        .unwrap();
    let text = "x".repeat(8 * MIB);
    for id in 0..20 {
        let create = Request::statement("CREATE (:N {id: $id, s: $s})")
            .argument("id", id)
            .argument("s", &*text);
        app.run(create).await.unwrap();
    }
    let listed = (0..50)
        .map(|n| format!("$s + '{n}'"))
        .collect::<Vec<_>>()
        .join(", ");
    for statement in [
        &*format!("RETURN size([{listed}])"),
        &*format!("RETURN size([{}$s])", "1,".repeat(400_000)),
        "RETURN size(range(1, 10000000)) + size($s)",
        "UNWIND range(1, 50) AS n RETURN $s + n",
        "UNWIND range(1, 50) AS n WITH n, max($s + n) AS most RETURN sum(size(most))",
        "MATCH (n:N) SET n.s = $s + n.id",
        "MATCH (n:N) WHERE n.s <> $s + '!' RETURN n",
    ] {
        let refusal = app
            .run(Request::statement(statement).argument("s", &*text))
            .await
            .unwrap_err();
        assert!(
            refusal.code() == "limit" && refusal.to_string().contains("64 MiB"),
            "{statement:.60}: {refusal}"
        );
    }
    // What is dropped again does not add up.
    let passing =
        Request::statement("UNWIND range(1, 50) AS n RETURN sum(size($s + n) + size($s + '!'))");
    assert_eq!(code(&app, passing.argument("s", &*text)).await, "ok");
}

#[tokio::test]
async fn calls_share_one_budget_and_the_excess_is_shed() {
    let app = alone("node N {}").memory(64 * MIB).start().await.unwrap();
    let sorting = |rows: u32| {
        Request::statement(format!(
            "UNWIND range(1, {rows}) AS n WITH n ORDER BY -n RETURN sum(n % 2), count(n)"
        ))
    };
    let calls = (0..8).map(|_| code(&app, sorting(600_000)));
    let codes = futures_util::future::join_all(calls).await;
    assert!(
        codes.contains(&"ok") && codes.contains(&"overloaded"),
        "{codes:?}"
    );
    assert!(
        codes.iter().all(|code| ["ok", "overloaded"].contains(code)),
        "{codes:?}"
    );

    let refusal = app.run(sorting(6_000_000)).await.unwrap_err();
    assert!(
        refusal.code() == "limit" && refusal.to_string().contains("memory_mb"),
        "{refusal}"
    );
    assert_eq!(app.reserved_memory(), 0);

    let mut hog = app.reservation();
    hog.resize(56 * MIB).unwrap();
    assert_eq!(code(&app, sorting(100_000)).await, "overloaded");
    assert_eq!(code(&app, sorting(1000)).await, "ok");
}

#[tokio::test]
async fn old_versions_are_bounded_in_bytes() {
    let system = System::new()
        .member(Member::new(
            "A",
            "a",
            "application A  use B { M }  node N { s: String }",
        ))
        .member(Member::new(
            "B",
            "b",
            "application B  node M {}  export { M }",
        ));
    let app = Application::builder(system.check("A").unwrap())
        .memory(256 * MIB)
        .start()
        .await
        .unwrap();
    app.run(Request::statement("CREATE (:N {s: $s})").argument("s", "x".repeat(4 * MIB)))
        .await
        .unwrap();
    for _ in 0..40 {
        app.run(Request::statement("MATCH (n:N) SET n.s = n.s + 'b'"))
            .await
            .unwrap();
        assert!(
            (4 * MIB..=32 * MIB).contains(&app.reserved_memory()),
            "{}",
            app.reserved_memory()
        );
    }
}
