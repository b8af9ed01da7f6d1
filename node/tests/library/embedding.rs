//! serde types, registered functions, subscriptions, and a home that answers in its own order.

use pleach_node::{Element, Member, Request, System};
use pleach_protocol::message::{self, Cell, Done, Reply, Rows};
use pleach_protocol::{Endpoint, encode};
use serde::{Deserialize, Serialize};

use crate::alone::{alone, run, start};
use crate::pair::Seat;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Mood {
    Calm,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Note {
    id: u32,
    mood: Mood,
    price: String,
    tags: Vec<String>,
    day: Option<String>,
}

const NOTES: &str = "enum Mood { Calm }
    node Note { key id: Int, mood: Mood, price: Decimal, tags: List<String>, day: Date? }
    rule Add(id: Int, mood: Mood, price: Decimal, tags: List<String>, day: Date?) {
      CREATE (n:Note {id: id, mood: mood, price: price, tags: tags, day: day}) RETURN n
    }";

#[tokio::test]
async fn serde_types_go_in_and_come_out() {
    let app = start(NOTES).await;
    let note = Note {
        id: 1,
        mood: Mood::Calm,
        price: "1.10".into(),
        tags: vec!["x".into()],
        day: None,
    };
    let added = app
        .run(Request::call("Add").arguments(&note).unwrap())
        .await
        .unwrap();
    assert_eq!(added.rows_as::<Note>().unwrap(), [note]);

    let two_columns = run(&app, "MATCH (n:Note) RETURN n.id, n.mood").await;
    assert_eq!(
        two_columns.rows_as::<(u8, Mood)>().unwrap(),
        [(1, Mood::Calm)]
    );
    let too_few = two_columns.rows_as::<Note>().unwrap_err();
    assert!(too_few.to_string().contains("missing field"));

    let unnamed = Request::call("Add").arguments(&[1]).unwrap_err();
    assert_eq!(unnamed.code(), "invalid_argument");
}

#[tokio::test]
async fn a_function_that_fails_panics_or_is_missing_fails_only_its_call() {
    let text = "node N { v: Int? } function share(a: Int, b: Int): Int function absent(): Bool";
    let share = |(a, b): (i64, i64)| {
        if b < 0 {
            return Err("it is negative".into());
        }
        Ok(a / b)
    };
    let app = alone(text).function("share", share).start().await.unwrap();
    let create = async |value: &str| {
        let statement = format!("CREATE (n:N {{v: {value}}}) RETURN n.v");
        app.run(Request::statement(statement)).await
    };

    for (value, expected) in [("share(7, 2)", Some(3)), ("share(7, null)", None)] {
        let outcome = create(value).await.unwrap();
        assert_eq!(outcome.rows_as::<Option<i64>>().unwrap(), [expected]);
    }
    for (value, message) in [
        ("share(1, -1)", "it is negative"),
        ("share(1, 0)", "has panicked"),
        ("share('1', 1)", "Int"),
        ("toInteger(absent())", "not registered"),
    ] {
        let error = create(value).await.unwrap_err();
        assert!(error.to_string().contains(message), "{value}: {error}");
    }
    assert_eq!(app.status().counts, [("N".to_owned(), 2)]);

    let misspelt = alone(text)
        .function("shar", share)
        .start()
        .await
        .unwrap_err();
    assert!(misspelt.to_string().contains("declares no `function shar"));
}

fn first_attribute(element: &Option<Element>) -> Option<String> {
    let (_, value) = &element.as_ref()?.attributes()[0];
    Some(value.to_string())
}

#[tokio::test]
async fn a_subscriber_gets_each_commit_in_order_or_is_told_that_it_has_missed_some() {
    let app = start("node N { v: Int, text: String? }").await;
    let mut changes = app.changes(None).unwrap();
    let mut late = app.changes(None).unwrap();
    run(&app, "CREATE (:N {v: 1})").await;
    run(&app, "MATCH (n:N) SET n.v = n.v + 1").await;
    run(&app, "MATCH (n:N) DELETE n").await;
    run(&app, "UNWIND range(0, 50000) AS v CREATE (:N {v: v})").await;

    let first = changes.next().await.unwrap();
    let mut resumed = app.changes(Some(&first.cursor)).unwrap();
    for (before, after) in [(Some("1"), Some("2")), (Some("2"), None)] {
        let change = &resumed.next().await.unwrap().changes.unwrap()[0];
        assert_eq!(first_attribute(&change.before).as_deref(), before);
        assert_eq!(first_attribute(&change.after).as_deref(), after);
    }
    // The last commit is too large to list.
    assert!(resumed.next().await.unwrap().changes.is_none());

    // These push the first commits out of the feed, before `late` has read them.
    for _ in 0..3 {
        let create = Request::statement("CREATE (:N {v: 0, text: $text})");
        app.run(create.argument("text", "x".repeat(6 << 20)))
            .await
            .unwrap();
        resumed.next().await.unwrap();
    }
    assert_eq!(late.next().await.unwrap_err().code(), "cursor_expired");

    app.stop().await;
    assert_eq!(resumed.next().await.unwrap_err().code(), "stopping");
}

/// Plays a home that answers each parameter row with its first cell as text, the last row first.
async fn answer_backwards(home: Endpoint) {
    while let Some((_, mut stream)) = home.accept().await {
        let Ok(Some(message::Request::Work(_))) = stream.receive().await else {
            continue;
        };
        let asked: Rows = stream.receive().await.unwrap().unwrap();
        let mut bytes = Vec::new();
        for (origin, key) in asked.cells.iter().enumerate().rev() {
            let rows = Rows {
                origins: vec![origin as u32],
                cells: vec![Cell::Text(format!("{key:?}"))],
                ..Rows::default()
            };
            encode(&Reply::Rows(rows), &mut bytes).unwrap();
        }
        encode(&Reply::Done(Done::default()), &mut bytes).unwrap();
        stream.send(&bytes).await.unwrap();
        stream.finish();
    }
}

#[tokio::test]
async fn every_title_stays_with_its_book_when_the_home_answers_backwards() {
    let interface = "interface Publisher
        node Book { key id: Int, title: String }
        export { Book { title } }";
    let system = System::new()
        .member(Member::new("Publisher", "p", interface))
        .member(Member::new(
            "Shop",
            "s",
            "application Shop use Publisher { Book }",
        ));
    let shop = Seat::new("Shop");
    let publisher = Seat::new("Publisher");
    let to_publisher = publisher.as_peer();
    tokio::spawn(answer_backwards(publisher.into_endpoint(shop.as_peer())));
    let shop = shop.start(&system, to_publisher).await;

    let statement = "UNWIND [3, 1, 2] AS id MATCH (b:Book {id: id}) RETURN id, b.title ORDER BY id";
    let titles = run(&shop, statement)
        .await
        .rows_as::<(i64, String)>()
        .unwrap();
    assert_eq!(titles, [1, 2, 3].map(|id| (id, format!("Int({id})"))));
}

/// It panics if pleach turns on any provider besides the one that rustls has by default.
#[test]
#[allow(deprecated, reason = "it is what programs call")]
fn a_program_can_use_rustls_with_its_defaults() {
    let roots = rustls::RootCertStore::empty();
    let config = rustls::ClientConfig::builder()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let default = rustls::crypto::aws_lc_rs::default_provider();
    assert_eq!(
        config.crypto_provider().cipher_suites,
        default.cipher_suites
    );
}
