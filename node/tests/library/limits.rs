//! Input past a limit of `docs/limits.md` is refused with a message that names the limit.

use std::time::Duration;

use pleach_node::{Member, Request, System, Value};

use crate::alone::{alone, many, system_of};

#[test]
fn specifications() {
    let attributes = many(2001, "a#: Int", "\n");
    let calls = many(13, "R()", "\n");
    let parameters = many(64, "a#: Int", ", ");
    for (text, limit) in [
        (" ".repeat(1 << 20), "1048576 bytes"),
        (many(2001, "node N# {}", " "), "2000 types"),
        (format!("node N {{ {attributes} }}"), "2000 attributes"),
        (
            format!("rule R() {{ RETURN 1 }} program P() {{ anyorder {{ {calls} }} }}"),
            "12",
        ),
        (
            format!("pattern P({parameters}, b: Int) {{ WHERE b = 1 }}"),
            "64",
        ),
    ] {
        let error = system_of(&text).check("A").unwrap_err();
        assert!(error.to_string().contains(limit), "{limit}: {error}");
    }

    let mut crowd = System::new();
    for number in 0..1001 {
        crowd = crowd.member(Member::new(&format!("A{number}"), "a", ""));
    }
    let error = crowd.check("A0").unwrap_err();
    assert!(error.to_string().contains("1000 applications"), "{error}");

    let mistakes = system_of(&many(80, "node N# { a: Nothing }", " "));
    let reported = mistakes.check("A").unwrap_err().diagnostics().len();
    assert!((50..=51).contains(&reported), "{reported}");
}

#[tokio::test]
async fn calls() {
    let builder = alone("node N {} edge e: N -> N program Spin() { while true { let x = 1 } }");
    let app = builder.call_memory(8 << 20).start().await.unwrap();
    let refuses = async |request: Request, limit: &str| {
        let error = app.run(request).await.unwrap_err();
        assert!(error.to_string().contains(limit), "{limit}: {error}");
    };

    for (statement, limit) in [
        (
            format!("RETURN {}1{}", "(".repeat(65), ")".repeat(65)),
            "64",
        ),
        (format!("RETURN 1{}", many(129, " - #", "")), "128"),
        (
            format!("{} RETURN 1", many(2001, "WITH # AS x", " ")),
            "2000",
        ),
        (format!("MATCH (){} RETURN 1", "-->()".repeat(129)), "256"),
        ("RETURN size(range(1, 100000000))".into(), "512 MiB"),
        (
            "RETURN 'a' =~ '((a{1000}){1000}){1000}'".into(),
            "size limit",
        ),
        ("UNWIND range(1, 9999999) AS n CREATE (:N)".into(), "8 MiB"),
    ] {
        refuses(Request::statement(statement), limit).await;
    }

    let mut deep = Value::Null;
    for _ in 0..40 {
        deep = Value::List(vec![deep]);
    }
    refuses(
        Request::statement("RETURN $x").argument("x", deep),
        "32 deep",
    )
    .await;
    let long_key = Request::statement("CREATE (:N)").idempotency_key("k".repeat(256));
    refuses(long_key, "255 bytes").await;
    let endless = Request::call("Spin").timeout(Duration::from_millis(50));
    refuses(endless, "out of time").await;

    for (name, count) in app.status().counts {
        assert_eq!(count, 0, "a refused call has left a {name}");
    }
}
