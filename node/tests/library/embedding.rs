//! serde types, registered functions, subscriptions, and a home that answers in its own order.

use std::net::UdpSocket;

use pleach_node::{Application, Builder, Identity, Member, Peer, Request, System};
use pleach_protocol::message::{self, Cell, Done, Reply, Rows};
use pleach_protocol::{Endpoint, encode};
use serde::{Deserialize, Serialize};

pub fn alone(text: &str) -> Builder {
    Application::builder(
        System::new()
            .member(Member::new("A", "a", &format!("application A {text}")))
            .check("A")
            .unwrap(),
    )
}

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

#[tokio::test]
async fn serde_types_go_in_and_come_out() {
    let text =
        "enum Mood { Calm } node Note { key id: Int, mood: Mood, price: Decimal, tags: List<String>, day: Date? }
        rule Add(id: Int, mood: Mood, price: Decimal, tags: List<String>, day: Date?) {
          CREATE (n:Note {id: id, mood: mood, price: price, tags: tags, day: day}) RETURN n }";
    let app = alone(text).start().await.unwrap();
    let note = Note {
        id: 1,
        mood: Mood::Calm,
        price: "1.10".into(),
        tags: vec!["x".into()],
        day: None,
    };
    assert_eq!(
        app.run(Request::call("Add").arguments(&note).unwrap())
            .await
            .unwrap()
            .rows_as::<Note>()
            .unwrap(),
        [note]
    );
    let outcome = app
        .run(Request::statement("MATCH (n:Note) RETURN n.id, n.mood"))
        .await
        .unwrap();
    assert_eq!(outcome.rows_as::<(u8, Mood)>().unwrap(), [(1, Mood::Calm)]);
    assert!(
        outcome
            .rows_as::<Note>()
            .unwrap_err()
            .to_string()
            .contains("missing field")
    );
    assert_eq!(
        Request::call("Add").arguments(&[1]).unwrap_err().code(),
        "invalid_argument"
    );
}

#[tokio::test]
async fn a_function_that_fails_panics_or_is_missing_fails_only_its_call() {
    let text = "node N { v: Int? } function share(a: Int, b: Int): Int function absent(): Bool";
    let share = |(a, b): (i64, i64)| {
        if b < 0 {
            Err("it is negative".into())
        } else {
            Ok(a / b)
        }
    };
    let app = alone(text).function("share", share).start().await.unwrap();
    let create = async |value: &str| {
        app.run(Request::statement(format!(
            "CREATE (n:N {{v: {value}}}) RETURN n.v"
        )))
        .await
    };
    assert_eq!(
        create("share(7, 2)")
            .await
            .unwrap()
            .rows_as::<i64>()
            .unwrap(),
        [3]
    );
    assert_eq!(
        create("share(7, null)")
            .await
            .unwrap()
            .rows_as::<Option<i64>>()
            .unwrap(),
        [None]
    );
    for (value, message) in [
        ("share(1, -1)", "it is negative"),
        ("share(1, 0)", "has panicked"),
        ("share('1', 1)", "Int"),
        ("toInteger(absent())", "not registered"),
    ] {
        assert!(
            create(value)
                .await
                .unwrap_err()
                .to_string()
                .contains(message),
            "{value}"
        );
    }
    assert_eq!(app.status().counts, [("N".to_owned(), 2)]);
    assert!(
        alone(text)
            .function("shar", share)
            .start()
            .await
            .unwrap_err()
            .to_string()
            .contains("declares no `function shar")
    );
}

#[tokio::test]
async fn a_subscriber_gets_each_commit_in_order_or_is_told_that_it_has_missed_some() {
    let app = alone("node N { v: Int, text: String? }")
        .start()
        .await
        .unwrap();
    let run = async |text: &str| app.run(Request::statement(text)).await.unwrap();
    let (mut changes, mut late) = (app.changes(None).unwrap(), app.changes(None).unwrap());
    for text in [
        "CREATE (:N {v: 1})",
        "MATCH (n:N) SET n.v = n.v + 1",
        "MATCH (n:N) DELETE n",
        "UNWIND range(0, 50000) AS v CREATE (:N {v: v})",
    ] {
        run(text).await;
    }
    let first = changes.next().await.unwrap();
    let mut resumed = app.changes(Some(&first.cursor)).unwrap();
    let value =
        |it: &Option<pleach_node::Element>| it.as_ref().map(|it| it.attributes()[0].1.to_string());
    for expected in [[Some("1"), Some("2")], [Some("2"), None]] {
        let change = &resumed.next().await.unwrap().changes.unwrap()[0];
        assert_eq!(
            [
                value(&change.before).as_deref(),
                value(&change.after).as_deref()
            ],
            expected
        );
    }
    assert!(resumed.next().await.unwrap().changes.is_none());
    for _ in 0..3 {
        app.run(
            Request::statement("CREATE (:N {v: 0, text: $text})")
                .argument("text", "x".repeat(6 << 20)),
        )
        .await
        .unwrap();
        resumed.next().await.unwrap();
    }
    assert_eq!(late.next().await.unwrap_err().code(), "cursor_expired");
    app.stop().await;
    assert_eq!(resumed.next().await.unwrap_err().code(), "stopping");
}

#[tokio::test]
async fn every_title_stays_with_its_book_when_the_home_answers_backwards() {
    let [own, theirs] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let identity = |seed| Identity::from_seed([seed; 32]);
    let peer = |name, socket: &UdpSocket, seed| {
        Peer::new(
            name,
            socket.local_addr().unwrap().to_string(),
            identity(seed).public_key(),
        )
    };
    let (to_shop, to_home) = (peer("Shop", &own, 1), peer("Publisher", &theirs, 2));
    let home = Endpoint::new(theirs, &identity(2), vec![to_shop]).unwrap();
    tokio::spawn(async move {
        while let Some((_, mut stream)) = home.accept().await {
            let Ok(Some(message::Request::Work(_))) = stream.receive().await else {
                continue;
            };
            let (asked, mut bytes): (Rows, _) =
                (stream.receive().await.unwrap().unwrap(), Vec::new());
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
    });
    let publisher = Member::new(
        "Publisher",
        "p",
        "interface Publisher node Book { key id: Int, title: String } export { Book { title } }",
    );
    let system = System::new().member(publisher).member(Member::new(
        "Shop",
        "s",
        "application Shop use Publisher { Book }",
    ));
    let shop = Application::builder(system.check("Shop").unwrap())
        .identity(identity(1))
        .socket(own)
        .peer(to_home)
        .start()
        .await
        .unwrap();
    let outcome = shop
        .run(Request::statement(
            "UNWIND [3, 1, 2] AS id MATCH (b:Book {id: id}) RETURN id, b.title ORDER BY id",
        ))
        .await
        .unwrap();
    assert_eq!(
        outcome.rows_as::<(i64, String)>().unwrap(),
        [1, 2, 3].map(|id| (id, format!("Int({id})")))
    );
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
