//! Input past a limit of `docs/limits.md` is refused with a message that names the limit.

use std::time::Duration;

use pleach_node::{Member, Request, System, Value};

use crate::embedding::alone;

fn many(count: usize, text: &str) -> String {
    (0..count)
        .map(|number| text.replace('#', &number.to_string()))
        .collect()
}

#[test]
fn specifications() {
    for (text, limit) in [
        (" ".repeat(1 << 20), "1048576 bytes"),
        (many(2001, "node N# {} "), "2000 types"),
        (
            format!("node N {{ {} }}", many(2001, "a#: Int\n")),
            "2000 attributes",
        ),
        (
            format!(
                "rule R() {{ RETURN 1 }} program P() {{ anyorder {{ {} }} }}",
                many(13, "R()\n")
            ),
            "12",
        ),
        (
            format!(
                "pattern P({}b: Int) {{ WHERE b = 1 }}",
                many(64, "a#: Int, ")
            ),
            "64",
        ),
    ] {
        let error = System::new()
            .member(Member::new("A", "a", &format!("application A {text}")))
            .check("A")
            .unwrap_err();
        assert!(error.to_string().contains(limit), "{limit}: {error}");
    }
    let crowd = (0..1001).fold(System::new(), |system, number| {
        system.member(Member::new(&format!("A{number}"), "a", ""))
    });
    assert!(
        crowd
            .check("A0")
            .unwrap_err()
            .to_string()
            .contains("1000 applications")
    );
    let mistakes = Member::new(
        "A",
        "a",
        &format!("application A {}", many(80, "node N# { a: Nothing } ")),
    );
    assert!(
        (50..=51).contains(
            &System::new()
                .member(mistakes)
                .check("A")
                .unwrap_err()
                .diagnostics()
                .len()
        )
    );
}

#[tokio::test]
async fn calls() {
    let app = alone("node N {} edge e: N -> N program Spin() { while true { let x = 1 } }")
        .call_memory(8 << 20)
        .start()
        .await
        .unwrap();
    let deep = (0..40).fold(Value::Null, |inner, _| Value::List(vec![inner]));
    for (request, limit) in [
        (
            Request::statement(format!("RETURN {}1{}", "(".repeat(65), ")".repeat(65))),
            "64",
        ),
        (
            Request::statement(format!("RETURN 1{}", many(129, " - #"))),
            "128",
        ),
        (
            Request::statement(format!("{}RETURN 1", many(2001, "WITH # AS x "))),
            "2000",
        ),
        (
            Request::statement(format!("MATCH (){} RETURN 1", many(129, "-->()"))),
            "256",
        ),
        (
            Request::statement("RETURN $x").argument("x", deep),
            "32 deep",
        ),
        (
            Request::statement("RETURN size(range(1, 100000000))"),
            "512 MiB",
        ),
        (
            Request::statement("RETURN 'a' =~ '((a{1000}){1000}){1000}'"),
            "size limit",
        ),
        (
            Request::statement("UNWIND range(1, 9999999) AS n CREATE (:N)"),
            "8 MiB",
        ),
        (
            Request::statement("CREATE (:N)").idempotency_key("k".repeat(256)),
            "255 bytes",
        ),
        (
            Request::call("Spin").timeout(Duration::from_millis(50)),
            "out of time",
        ),
    ] {
        let error = app.run(request).await.unwrap_err();
        assert!(error.to_string().contains(limit), "{limit}: {error}");
    }
    assert!(app.status().counts.iter().all(|count| count.1 == 0));
}
