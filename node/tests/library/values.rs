//! Numbers, instants and texts mean exactly what was written, or are refused.

use pleach_node::{Application, Request, Value};

use crate::alone::start;

/// The one value that a request returns, or the code of its error.
async fn answer(app: &Application, request: Request) -> String {
    match app.run(request).await {
        Ok(outcome) => outcome.rows()[0][0].to_string(),
        Err(error) => error.code().to_owned(),
    }
}

/// Each case is an expression or a whole statement, with its answer.
async fn expect(cases: &[(&str, &str)]) {
    let app = start("node P { price: Decimal }").await;
    for &(text, expected) in cases {
        let request = if text.contains("RETURN") {
            Request::statement(text)
        } else {
            Request::statement(format!("RETURN {text}"))
        };
        assert_eq!(answer(&app, request).await, expected, "{text}");
    }
}

#[tokio::test]
async fn decimal_arithmetic_is_exact_or_an_error() {
    expect(&[
        (
            "toDecimal('100000000000.5') + 0.000000000000000001",
            "arithmetic",
        ),
        (
            "toDecimal('100000000000.5') - 0.000000000000000001",
            "arithmetic",
        ),
        (
            "toDecimal('1000000000.5') + 0.000000000000000001",
            "1000000000.500000000000000001",
        ),
        (
            "toDecimal('0.00000000000000000001') * 0.00000000000000000001",
            "arithmetic",
        ),
        (
            "toDecimal('1.2345678901234567') * 1.2345678901234567",
            "arithmetic",
        ),
        (
            "UNWIND ['100000000000.5', '0.000000000000000001'] AS n RETURN sum(toDecimal(n))",
            "arithmetic",
        ),
        (
            "toDecimal('12345678901234567890123456789012')",
            "arithmetic",
        ),
        ("toDecimal(toFloat('1e-40'))", "arithmetic"),
        ("toDecimal('twelve')", "null"),
        // Zeros may go.
        (
            "toDecimal('1.00000000000000000000') * 2.50000000000000000000 = 2.5",
            "true",
        ),
        (
            "toDecimal('100000000000') + 0.500000000000000000000 = 100000000000.5",
            "true",
        ),
        (
            "toDecimal('0.5000000000000000000000000001') + 7.9999999999999999999999999 = 0",
            "arithmetic",
        ),
    ])
    .await;
}

#[tokio::test]
async fn only_a_quotient_rounds_and_what_is_computed_from_it() {
    expect(&[
        ("toDecimal(2) / 3", "0.6666666666666666666666666667"),
        (
            "toDecimal('0.0000000000000000000000000005') / 2",
            "0.0000000000000000000000000002",
        ),
        (
            "toDecimal('0.0000000000000000000000000007') / 2",
            "0.0000000000000000000000000004",
        ),
        ("round(-(toDecimal(10) / 3) * 19.99 + 1000, 2)", "933.37"),
        (
            "UNWIND [1, 1, 2] AS n RETURN round(avg(toDecimal(n)) * 100, 1)",
            "133.3",
        ),
        (
            "toDecimal(1) / 4 + 100000000000 + 0.000000000000000001",
            "arithmetic",
        ),
        (
            "CREATE (p:P {price: toDecimal(1) / 3}) RETURN p.price + 100",
            "arithmetic",
        ),
    ])
    .await;
}

#[tokio::test]
async fn a_long_number_in_an_argument_keeps_its_digits_or_is_refused() {
    let app = start("node P { price: Decimal }").await;
    let create = Request::statement("CREATE (p:P {price: $price}) RETURN p.price");
    let largest = std::collections::BTreeMap::from([("price", u64::MAX)]);
    assert_eq!(
        answer(&app, create.arguments(&largest).unwrap()).await,
        "18446744073709551615"
    );

    for (number, expected) in [
        ("0.1234567890123456789012", "invalid_argument"),
        ("0.30000000000000004", "0.30000000000000004"),
    ] {
        let request = Request::statement("UNWIND $all AS n RETURN toDecimal(n)")
            .argument("all", vec![Value::Untyped(number.into())]);
        assert_eq!(answer(&app, request).await, expected);
    }
}

#[tokio::test]
async fn an_offset_counts_on_the_last_day_too() {
    expect(&[(
        "datetime('9999-12-31T12:00:00+05:00')",
        "9999-12-31T07:00:00Z",
    )])
    .await;
}

#[tokio::test]
async fn regular_expressions_fold_all_letters_and_match_the_whole_text() {
    expect(&[
        ("'Érable' =~ '(?iu)é.*'", "true"),
        ("'ΣΟΦΙΑ' =~ '(?i)[α-ω]+'", "true"),
        ("'Érable' =~ 'é.*'", "false"),
        ("'ab' =~ 'a|ab'", "true"),
        ("'ab' =~ 'a*?b??'", "true"),
        ("'abc' =~ 'b'", "false"),
        ("'' =~ ''", "true"),
        ("'é' =~ '(?-u).'", "true"),
        ("'é' =~ '(?:(?s-u:.))'", "true"),
        (r"'٣' =~ '\\d'", "false"),
        (r"'é 7' =~ '\\W\\s[^\\D]'", "true"),
        (r"'éa' =~ 'é\\ba\\b'", "true"),
        ("'a' =~ ('a)|' + '(b')", "invalid_value"),
        (r"'aÉ' =~ '(?i)[\\S\\s][é-\\x{10FFFF}]'", "true"),
        (
            r"'a' =~ reduce(p = '(?i)', n IN range(1, 5000) | p + '[a-\\x{10FFFF}]')",
            "invalid_value",
        ),
        (
            r"'a' =~ reduce(p = '(?i)', n IN range(1, 5000) | p + '[\\Da]')",
            "invalid_value",
        ),
    ])
    .await;
}
