//! A peer with a valid key sends hand-built frames. Each gets a clear refusal, and the home serves
//! on, unchanged.

use pleach_node::{Application, Identity, Member, System, Value};
use pleach_protocol::message::{Action, Attempt, Cell, Mode, Reply, Request, Rows, Step, Work};
use pleach_protocol::{Endpoint, encode};

use crate::alone::run;
use crate::pair::Seat;

const PUBLISHER: &str = "application Publisher
    node Book { key id: Int, title: String, sellings: Int = 0, printCost: Int = 4711 }
    node Draft extends Book { plot: String }
    node Secret { key id: Int }
    edge hides: Book -> Secret
    export { Book { title, sellings } }
    export to Shop { set Book.sellings }";

/// A real Publisher, and a bare endpoint in the place of the Shop.
struct Scene {
    publisher: Application,
    shop: Endpoint,
    attempts: u64,
    /// The number of the one `Secret`. The book's is the one before.
    secret: u64,
}

impl Scene {
    async fn new() -> Self {
        Self::start(None).await
    }

    /// With an identity, the Shop has another key than the Publisher expects.
    async fn start(impostor: Option<Identity>) -> Self {
        let system = System::new()
            .member(Member::new("Publisher", "p", PUBLISHER))
            .member(Member::new("Shop", "s", "application Shop"));
        let publisher = Seat::new("Publisher");
        let mut shop = Seat::new("Shop");
        let to_publisher = publisher.as_peer();
        let publisher = publisher.start(&system, shop.as_peer()).await;
        if let Some(identity) = impostor {
            shop.identity = identity;
        }

        let create = "CREATE (:Book {id: 1, title: 'Emma'})-[:hides]->(s:Secret {id: 1}),
            (:Draft {id: 2, title: 'Next', plot: 'twist'}) RETURN s";
        let created = run(&publisher, create).await;
        let Value::Element(secret) = &created.rows()[0][0] else {
            panic!("the statement returns a node")
        };
        Self {
            publisher,
            shop: shop.into_endpoint(to_publisher),
            attempts: 0,
            secret: secret.id().number(),
        }
    }

    /// Sends bytes, and returns the cells of the answer or its error, as text.
    async fn send(&self, bytes: &[u8]) -> String {
        match self.exchange(bytes).await {
            Ok(answer) => answer,
            Err(error) => error.to_string(),
        }
    }

    async fn exchange(&self, bytes: &[u8]) -> Result<String, pleach_protocol::Error> {
        let mut stream = self.shop.open("Publisher").await?;
        // The home may refuse before it has read everything.
        let _ = stream.send(bytes).await;
        stream.finish();
        let mut cells = Vec::new();
        loop {
            match stream.receive().await? {
                Some(Reply::Rows(rows)) => cells.extend(rows.cells),
                Some(Reply::Failed { code, message }) => return Ok(format!("{code}: {message}")),
                Some(Reply::Done(_)) => return Ok(format!("{cells:?}")),
                other => return Ok(format!("{other:?}")),
            }
        }
    }

    /// The first message of a new attempt, with one step.
    fn work(&mut self, action: Action) -> Work {
        self.attempts += 1;
        let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
        let attempt = Attempt {
            coordinator: "Shop".into(),
            run: 1,
            number: self.attempts,
        };
        let steps = vec![Step {
            stamp: 0,
            undoable: false,
            action,
        }];
        Work {
            attempt,
            mode: Mode::Optimistic,
            read_at: now,
            born: now,
            budget_ms: 20_000,
            trace: 0,
            sequence: 0,
            stamp: 1,
            steps,
            prepare: false,
        }
    }

    async fn ask(&self, work: Work, cells: Vec<Cell>) -> String {
        let row = Rows {
            step: 0,
            origins: vec![0],
            homes: vec!["Publisher".into()],
            cells,
        };
        let mut bytes = Vec::new();
        encode(&Request::Work(work), &mut bytes).unwrap();
        encode(&row, &mut bytes).unwrap();
        self.send(&bytes).await
    }

    async fn act(&mut self, action: Action, cells: Vec<Cell>) -> String {
        let work = self.work(action);
        self.ask(work, cells).await
    }

    async fn block(&mut self, text: &str, cells: Vec<Cell>) -> String {
        self.act(Action::Block(text.into()), cells).await
    }

    async fn expect_unchanged(&self) {
        let statement = "MATCH (x) RETURN count(x), sum(x.sellings), min(x.title)";
        let state = run(&self.publisher, statement).await;
        assert_eq!(
            state.rows(),
            [[Value::Int(3), Value::Int(0), Value::from("Emma")]]
        );
    }

    async fn expect_serving(&mut self) {
        self.expect_unchanged().await;
        let answer = self
            .block("() { MATCH (b:Book {id: 1}) RETURN b.title }", vec![])
            .await;
        assert_eq!(answer, r#"[Text("Emma")]"#);
    }
}

/// The answer must have this part, and nothing hidden beyond what the part itself names.
#[track_caller]
fn expect(answer: String, part: &str) {
    assert!(answer.contains(part), "expected `{part}` in: {answer}");
    for hidden in ["4711", "twist", "Draft", "did you mean `printCost"] {
        if !part.contains(hidden) {
            assert!(!answer.contains(hidden), "{answer}");
        }
    }
}

#[tokio::test]
async fn blocks_see_only_what_is_exported() {
    let mut scene = Scene::new().await;
    for (statement, expected) in [
        (
            "MATCH (b:Book) RETURN b.printCost",
            "`Book` has no attribute `printCost`",
        ),
        (
            "MATCH (b:Book) RETURN b['printCosts']",
            "has no attribute `printCosts`",
        ),
        (
            "MATCH (b:Book {plot: 'x'}) RETURN b",
            "`Book` has no attribute `plot`",
        ),
        (
            "MATCH (s:Secret) RETURN s",
            "there is no node or edge type `Secret`",
        ),
        (
            "MATCH (s:Draft) RETURN s",
            "there is no node or edge type `Draft`",
        ),
        (
            "MATCH (:Book)-[:hides]->(s) RETURN s",
            "there is no node or edge type `hides`",
        ),
        ("MATCH (x) RETURN count(x)", "[Int(2)]"),
        ("MATCH (x:!Book) RETURN count(x)", "interface_mismatch"),
        ("MATCH ()-[e]->() RETURN count(e)", "[Int(0)]"),
        (
            "MATCH (b:Book {id: 2}) RETURN type(b), labels(b), size(keys(b))",
            r#"[Text("Book"), List(1), Text("Book"), Int(3)]"#,
        ),
        (
            "MATCH (b:Book {id: 2}) RETURN b['print' + 'Cost']",
            "[Null]",
        ),
    ] {
        expect(
            scene.block(&format!("() {{ {statement} }}"), vec![]).await,
            expected,
        );
    }
    let secret = vec![Cell::Element(0, scene.secret)];
    for text in [
        "(x: Book) { RETURN x.id }",
        "(x: Element) { RETURN properties(x) }",
    ] {
        assert_eq!(scene.block(text, secret.clone()).await, "[]");
    }
    expect(
        scene
            .act(Action::Refer(vec!["Secret".into()]), secret)
            .await,
        "does not exist",
    );
    scene.expect_serving().await;
}

#[tokio::test]
async fn writes_need_a_grant() {
    let mut scene = Scene::new().await;
    for (statement, grant) in [
        ("MATCH (b:Book) SET b.title = 'Mine'", "set Book.title"),
        (
            "MATCH (b:Book) SET b.sellings = 5 SET b += {id: 9}",
            "set Book.id",
        ),
        ("CREATE (:Book {id: 3, title: 'Mine'})", "create Book"),
        ("MERGE (:Book {id: 3, title: 'Mine'})", "create Book"),
        ("MATCH (b:Book) CALL (b) { DETACH DELETE b }", "delete Book"),
    ] {
        let answer = scene.block(&format!("() {{ {statement} }}"), vec![]).await;
        assert!(answer.starts_with("permission"), "{answer}");
        expect(
            answer,
            &format!("Publisher does not grant `{grant}` to Shop"),
        );
    }
    let book = vec![Cell::Element(0, scene.secret - 1)];
    expect(
        scene
            .act(Action::Delete { detach: true }, book.clone())
            .await,
        "does not grant `delete Book`",
    );
    expect(
        scene.act(Action::Deleted, book).await,
        "only report what becomes of its own",
    );
    let reading = Work {
        mode: Mode::Read,
        ..scene.work(Action::Block(
            "() { MATCH (b:Book) SET b.sellings = 1 }".into(),
        ))
    };
    expect(
        scene.ask(reading, vec![]).await,
        "a reading attempt cannot write",
    );
    scene.expect_serving().await;
}

#[tokio::test]
async fn broken_frames_are_refused() {
    let mut scene = Scene::new().await;
    let mut whole = Vec::new();
    encode(&Request::Work(scene.work(Action::Release)), &mut whole).unwrap();
    for cut in [2, 4, whole.len() - 1] {
        expect(
            scene.send(&whole[..cut]).await,
            "protocol: a frame is truncated",
        );
    }
    expect(scene.send(&u32::MAX.to_le_bytes()).await, "the limit");
    expect(scene.send(&[1, 0, 0, 0, 99]).await, "malformed");
    expect(scene.send(&[2, 0, 0, 0, 0, 0]).await, "1 bytes follow");
    // A request whose first text claims to be 2^63 bytes long.
    let endless_text = [10, 0, 0, 0, 1, 253, 0, 0, 0, 0, 0, 0, 0, 128];
    expect(scene.send(&endless_text).await, "protocol");

    for (cells, complaint) in [
        (vec![Cell::List(1); 100_000], "may nest at most 32 deep"),
        (vec![Cell::List(u32::MAX)], "fewer values"),
        (vec![Cell::Null, Cell::Null], "more values"),
        (vec![Cell::Element(7, 1)], "has no home"),
        (vec![Cell::Decimal(i128::MAX, 200)], "out of range"),
    ] {
        expect(scene.block("(x: Any) { RETURN x }", cells).await, complaint);
    }
    let text = vec![Cell::Text("one".into())];
    let answer = scene.block("(x: Int) { RETURN x }", text).await;
    expect(answer, "`x` is not as in the interface");

    let deep = format!("() {{ RETURN {} }}", "[".repeat(100_000));
    expect(scene.block(&deep, vec![]).await, "nests more than 64 deep");
    let long = " ".repeat(2 << 20);
    expect(scene.block(&long, vec![]).await, "longer than the limit");

    let future = Work {
        read_at: u64::MAX,
        ..scene.work(Action::Release)
    };
    expect(scene.ask(future, vec![]).await, "clock_skew");
    let gap = Work {
        sequence: 3,
        ..scene.work(Action::Release)
    };
    expect(scene.ask(gap, vec![]).await, "workspace was lost");
    scene.expect_serving().await;
}

#[tokio::test]
async fn a_peer_with_an_unknown_key_gets_no_answer_but_the_reason() {
    let mut scene = Scene::start(Some(Identity::from_seed([3; 32]))).await;
    expect(
        scene
            .block("() { MATCH (b:Book) RETURN b.title }", vec![])
            .await,
        "key",
    );
    scene.expect_unchanged().await;
}

#[tokio::test]
async fn the_mistakes_in_a_block_are_told_without_the_names_of_hidden_types() {
    let mut scene = Scene::new().await;
    let misuses = [
        "x + 1",
        "size(x)",
        "x.plot",
        "x.printCos",
        "[i IN x | i]",
        "[x] - 1",
        "CASE WHEN x THEN 1 END",
    ];
    for found in [
        "(x: Element) { ",
        "() { MATCH (x) ",
        "() { MATCH (x:Book) ",
        "() { MATCH (b:Book)-[]-(x) ",
    ] {
        for misuse in misuses {
            let cells = if found.starts_with("(x") {
                vec![Cell::Null]
            } else {
                vec![]
            };
            let answer = scene
                .block(&format!("{found}RETURN {misuse} }}"), cells)
                .await;
            for hidden in ["Secret", "Draft", "hides", "printCost"] {
                assert!(!answer.contains(hidden), "{answer}");
            }
        }
    }
}
