//! Each `WHEN` of a `CASE` with a subject means what `subject = test` would, at home and from a
//! peer.

use pleach_node::{Request, Strategy, Value};

use crate::alone::run;
use crate::pair::Pair;

/// The value for the node whose `day` and `when` are 2020-01-01, `decimal` 1.50, `colour` RED and
/// `text` Emma.
async fn expect(pair: &Pair, expression: &str, p: &Value, expected: &str) {
    // Only inside a subquery does a value that is known only at run time travel.
    for returned in [
        expression.to_owned(),
        format!("VALUE {{ MATCH (n)-[:tagged]->() RETURN {expression} }}"),
    ] {
        let request = Request::statement(format!("MATCH (n:N {{id: 1}}) RETURN {returned}"))
            .argument("p", p.clone());
        for (application, strategy) in [
            (&pair.home, Strategy::Auto),
            (&pair.peer, Strategy::Auto),
            (&pair.peer, Strategy::Naive),
        ] {
            let found = match application.run(request.clone().strategy(strategy)).await {
                Ok(outcome) => outcome.rows()[0][0].to_string(),
                Err(error) => error.code().to_owned(),
            };
            assert_eq!(
                found,
                expected,
                "{returned} with {p:?} at {} under {strategy}",
                application.specification().name()
            );
        }
    }
}

#[tokio::test]
async fn a_parameter_takes_its_type_from_each_test() {
    let pair = Pair::with_every_type().await;
    for (expression, p, expected) in [
        ("CASE $p WHEN n.when THEN 1 END", "2020-01-01T00:00:00", "1"),
        (
            "CASE $p WHEN n.when THEN 1 END",
            "2020-01-01T00:00:01",
            "null",
        ),
        ("CASE $p WHEN n.day THEN 1 END", "2020-01-01", "1"),
        ("CASE $p WHEN n.decimal THEN 1 END", "1.5", "1"),
        (
            "CASE $p WHEN null THEN 0 WHEN n.decimal THEN 1 END",
            "1.5",
            "1",
        ),
        (
            "CASE $p WHEN n.text THEN 1 WHEN n.colour THEN 2 END",
            "RED",
            "2",
        ),
        (
            "CASE $p WHEN n.colour THEN 1 WHEN 'BLUE' THEN 2 END",
            "BLUE",
            "2",
        ),
        (
            "CASE $p WHEN n.text THEN 1 WHEN n.day THEN 2 END",
            "2020-01-01",
            "2",
        ),
        (
            "CASE coalesce($p, '1999-01-01') WHEN n.day THEN 1 END",
            "2020-01-01",
            "1",
        ),
        (
            "CASE coalesce($p, 'none') WHEN n.colour THEN 1 ELSE 2 END",
            "no colour",
            "2",
        ),
        (
            "CASE [$p] WHEN [n.text] THEN 1 WHEN n.days THEN 2 END",
            "2020-01-01",
            "2",
        ),
        (
            "CASE $p WHEN n.day THEN 1 END",
            "no day",
            "invalid_argument",
        ),
    ] {
        expect(&pair, expression, &Value::from(p), expected).await;
        expect(&pair, expression, &Value::Untyped(p.into()), expected).await;
    }
    let day = Value::Date("2020-01-01".parse().unwrap());
    let float = Value::Float(1.5);
    let three = Value::Untyped("3".into());
    for (expression, p, expected) in [
        ("CASE $p WHEN n.when THEN 1 END", &day, "1"),
        (
            "CASE $p WHEN date('1999-01-01') THEN 1 WHEN n.when THEN 2 END",
            &day,
            "2",
        ),
        ("CASE $p WHEN n.decimal THEN 1 END", &float, "1"),
        (
            "CASE $p WHEN n.decimal THEN 1 WHEN n.float THEN 2 END",
            &float,
            "1",
        ),
        (
            "CASE $p WHEN n.text THEN 1 WHEN n.int THEN 2 END",
            &three,
            "2",
        ),
    ] {
        expect(&pair, expression, p, expected).await;
    }
}

#[tokio::test]
async fn literals_in_a_subject_take_their_type_from_each_test() {
    let pair = Pair::with_every_type().await;
    for (expression, expected) in [
        (
            "CASE CASE 1 WHEN 1 THEN 'RED' END WHEN n.colour THEN 1 END",
            "1",
        ),
        (
            "CASE CASE WHEN n.flag THEN 'RED' ELSE 'none' END WHEN n.colour THEN 1 END",
            "1",
        ),
        (
            "CASE CASE WHEN n.flag THEN '2020-01-01' END WHEN n.day THEN 1 END",
            "1",
        ),
        (
            "CASE CASE WHEN n.flag THEN 1.5 END WHEN n.decimal THEN 1 END",
            "1",
        ),
        (
            "CASE CASE WHEN n.flag THEN '2020-01-01' END WHEN n.text THEN 1 WHEN n.when THEN 2 END",
            "2",
        ),
        ("CASE n {.id} WHEN n.int THEN 1 END", "invalid_statement"),
        ("CASE '2020-01-01' WHEN n.day THEN 1 END", "1"),
        (
            "CASE '2020-01-01' WHEN n.text THEN 1 WHEN n.when THEN 2 END",
            "2",
        ),
        (
            "CASE 1.5000000000000000001 WHEN n.decimal THEN 1 ELSE 2 END",
            "2",
        ),
        ("CASE ['2020-01-01'] WHEN n.days THEN 1 END", "1"),
        ("CASE n.day WHEN n.when THEN 1 END", "1"),
        ("CASE n.when WHEN n.day THEN 1 END", "1"),
        (
            "CASE head(n.days) WHEN date('1999-01-01') THEN 1 WHEN n.when THEN 2 END",
            "2",
        ),
        (
            "CASE head(n.days) WHEN n.day THEN '2020-01-01' WHEN n.when THEN '1999-01-01' END = n.day",
            "true",
        ),
        ("CASE n.int WHEN n.text THEN 1 END", "invalid_statement"),
        // These compare values of different types, and stay legal since a release has run them.
        (
            "CASE coalesce(n.text, 'none') WHEN n.day THEN 1 ELSE 2 END",
            "2",
        ),
        (
            "CASE coalesce(n.int, 0) WHEN 'three' THEN 1 ELSE 2 END",
            "2",
        ),
        ("CASE [n.int] WHEN n.days THEN 1 ELSE 2 END", "2"),
    ] {
        expect(&pair, expression, &Value::Null, expected).await;
    }
}

#[tokio::test]
async fn a_subject_is_computed_once() {
    let pair = Pair::with_every_type().await;
    // Each level reads its subject as a Date and as a DateTime. With copies, there would be 2^20 of
    // the innermost.
    let mut nested = "n.day".to_owned();
    for _ in 0..20 {
        nested =
            format!("CASE {nested} WHEN date('1999-01-01') THEN null WHEN n.when THEN n.day END");
    }
    expect(&pair, &nested, &Value::Null, "2020-01-01").await;

    // If each test drew its own number, a quarter of the rows would match neither.
    let random = "MATCH (n:N {id: 1}) UNWIND range(1, 200) AS round
        RETURN count(CASE CASE WHEN rand() < 0.5 THEN '2020-01-01' ELSE '1999-01-01' END
          WHEN n.day THEN 1 WHEN '1999-01-01' THEN 2 END)";
    assert_eq!(run(&pair.peer, random).await.rows(), [[Value::Int(200)]]);
}
