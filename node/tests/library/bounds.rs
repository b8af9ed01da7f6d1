//! Deadlines and memory hold in every stage of a call.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use pleach_node::{Application, Member, Request, System};

use crate::alone::{alone, many, run, start};

const MIB: usize = 1 << 20;

/// Letters in no order, so that an automaton learns nothing from those before.
fn noise(bytes: usize) -> String {
    let mut state = 1u64;
    let mut text = String::new();
    for _ in 0..bytes {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1);
        text.push(if state >> 63 == 0 { 'a' } else { 'b' });
    }
    text
}

/// The code of the call's error, or "ok".
async fn code(app: &Application, request: Request) -> &'static str {
    match app.run(request).await {
        Ok(_) => "ok",
        Err(error) => error.code(),
    }
}

/// One regular expression that takes minutes.
fn long_match() -> Request {
    Request::statement("RETURN $text =~ '[ab]*a[ab]{2000}c'").argument("text", noise(16 * MIB))
}

/// Each takes minutes, in one step or in few.
fn long_steps() -> Vec<Request> {
    let long_keys = "WITH range(1, 2000000) AS key UNWIND range(1, 40000) AS n";
    let compared = many(100, "a = b", " AND ");
    let shouted = many(20_000, "size(toUpper($text))", ", ");
    vec![
        long_match(),
        Request::statement(format!(
            "{long_keys} RETURN size(key), key IS NULL, count(DISTINCT key)"
        )),
        Request::statement(format!(
            "{long_keys} WITH key, count(*) AS rows RETURN rows"
        )),
        Request::statement(format!(
            "WITH range(1, 2000000) AS a, range(1, 2000000) AS b UNWIND range(1, 9999) AS n \
             FILTER n > 0 AND {compared} RETURN count(*)"
        )),
        Request::statement(format!("RETURN [{shouted}]")).argument("text", noise(16 * MIB)),
    ]
}

#[tokio::test(flavor = "multi_thread")]
async fn no_step_outlasts_its_deadline() {
    let app = start("node N {}").await;
    for request in long_steps() {
        let hurried = request.timeout(Duration::from_millis(500));
        assert_eq!(code(&app, hurried).await, "timeout");
    }
    assert_eq!(run(&app, "RETURN 1").await.rows().len(), 1);
}

/// Explaining runs nothing, so only the compiler can notice the deadline.
#[tokio::test(flavor = "multi_thread")]
async fn compiling_watches_the_deadline() {
    let app = start("node N { n: Int }  edge e: N -> N").await;
    let clause = "OPTIONAL MATCH (a)-[:e]->(b#)-[:e]->(c#)-[:e]->(d#)-[:e]->(a) WHERE b#.n < d#.n";
    let text = format!("MATCH (a:N) {} RETURN a.n", many(1990, clause, " "));
    let request = Request::statement(text).timeout(Duration::from_millis(1));
    let explained = app.explain(request).await;
    assert_eq!(explained.err().map(|error| error.code()), Some("timeout"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_step_ends_when_its_client_leaves() {
    let app = start("node N {}").await;
    let has_left = Arc::new(AtomicBool::new(false));
    let request = long_match()
        .timeout(Duration::from_secs(3600))
        .abandoned_by(has_left.clone());
    let call = tokio::spawn(async move { code(&app, request).await });
    tokio::time::sleep(Duration::from_millis(200)).await;
    has_left.store(true, Ordering::Relaxed);
    assert_ne!(call.await.unwrap(), "ok");
}

#[tokio::test]
async fn a_timeout_over_the_applications_limit_is_refused_and_none_is_longer() {
    let builder = alone("program Spin() { while true { let x = 1 } }");
    let app = builder
        .max_timeout(Duration::from_millis(100))
        .start()
        .await
        .unwrap();
    let spin = Request::call("Spin");

    let too_patient = spin.clone().timeout(Duration::from_secs(1));
    let refusal = app.run(too_patient).await.unwrap_err().to_string();
    assert!(refusal.contains("100 ms (`max_timeout_ms`)"), "{refusal}");

    assert_eq!(code(&app, spin.clone()).await, "timeout");
    assert_eq!(code(&app, spin.timeout(Duration::MAX)).await, "timeout");
}

#[tokio::test]
async fn whatever_a_call_holds_counts_against_its_memory() {
    let builder = alone("node N { key id: Int, s: String? }");
    let app = builder.call_memory(64 * MIB).start().await.unwrap();
    let text = "x".repeat(8 * MIB);
    let with_text = |statement: &str| Request::statement(statement).argument("s", &*text);
    for id in 0..20 {
        let create = with_text("CREATE (:N {id: $id, s: $s})").argument("id", id);
        app.run(create).await.unwrap();
    }

    for statement in [
        &format!("RETURN size([{}])", many(50, "$s + '#'", ", ")),
        &format!("RETURN size([{}$s])", "1,".repeat(400_000)),
        "RETURN size(range(1, 10000000)) + size($s)",
        "UNWIND range(1, 50) AS n RETURN $s + n",
        "UNWIND range(1, 50) AS n WITH n, max($s + n) AS most RETURN sum(size(most))",
        "MATCH (n:N) SET n.s = $s + n.id",
        "MATCH (n:N) WHERE n.s <> $s + '!' RETURN n",
    ] {
        let refusal = app.run(with_text(statement)).await.unwrap_err();
        assert_eq!(refusal.code(), "limit", "{statement:.60}: {refusal}");
        assert!(
            refusal.to_string().contains("64 MiB"),
            "{statement:.60}: {refusal}"
        );
    }

    // What is dropped again does not add up.
    let passing = with_text("UNWIND range(1, 50) AS n RETURN sum(size($s + n) + size($s + '!'))");
    assert_eq!(code(&app, passing).await, "ok");
}

#[tokio::test]
async fn calls_share_one_budget_and_the_excess_is_shed() {
    let app = alone("node N {}").memory(64 * MIB).start().await.unwrap();
    let sorting = |rows: u32| {
        Request::statement(format!(
            "UNWIND range(1, {rows}) AS n WITH n ORDER BY -n RETURN sum(n % 2), count(n)"
        ))
    };

    // Each of these fits, but not all of them at once.
    let calls = (0..8).map(|_| code(&app, sorting(600_000)));
    let mut codes = futures_util::future::join_all(calls).await;
    codes.sort();
    codes.dedup();
    assert_eq!(codes, ["ok", "overloaded"]);

    // This one would never fit, so it is not told to try again.
    let refusal = app.run(sorting(6_000_000)).await.unwrap_err();
    assert_eq!(refusal.code(), "limit");
    assert!(refusal.to_string().contains("memory_mb"), "{refusal}");
    assert_eq!(app.reserved_memory(), 0);

    // What the program around it reserves counts too.
    let mut reservation = app.reservation();
    reservation.resize(56 * MIB).unwrap();
    assert_eq!(code(&app, sorting(100_000)).await, "overloaded");
    assert_eq!(code(&app, sorting(1000)).await, "ok");
}

#[tokio::test]
async fn old_versions_are_bounded_in_bytes() {
    // Old versions are kept for peers, so there has to be one.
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
    let builder = Application::builder(system.check("A").unwrap());
    let app = builder.memory(256 * MIB).start().await.unwrap();
    let create = Request::statement("CREATE (:N {s: $s})").argument("s", "x".repeat(4 * MIB));
    app.run(create).await.unwrap();
    for _ in 0..40 {
        run(&app, "MATCH (n:N) SET n.s = n.s + 'b'").await;
        let reserved = app.reserved_memory();
        assert!((4 * MIB..=32 * MIB).contains(&reserved), "{reserved}");
    }
}
