//! Block text is wire format. A home must answer the blocks of version 0.1.0 as a home of that
//! version did.
//!
//! `fixtures/blocks-1` was recorded from that version, and is never written again: if this test
//! fails, the code is wrong. A new form of block gets a new fixture. Each case of `blocks.txt` has
//! these sections:
//!
//! | After | Comes |
//! |---|---|
//! | `=== block` | the text, as the released printer or runtime wrote it |
//! | `--- given` | a line of cells in JSON for each parameter row |
//! | `--- answer` | each result row after the number of its parameter row; then what has left and entered the graph |
//!
//! The number of an element depends on a random epoch, so the fixture has its attribute `id` in
//! that place.

use std::collections::BTreeMap;

use pleach_node::{Application, Request as Call, Value};
use pleach_protocol::message::{Action, Attempt, Cell, Mode, Reply, Request, Rows, Step, Work};
use pleach_protocol::{Endpoint, encode};

use crate::pair::{GRAPH, HOME, PEER, Seat, system};

const CASES: &str = include_str!("../fixtures/blocks-1/blocks.txt");

/// Runs after each block in the same attempt, and so sees what the block has written.
const LIST_GRAPH: &str = "() {
    MATCH (x) RETURN type(x) AS type, properties(x) AS attributes, null AS ends
    UNION ALL MATCH (a)-[x]->(b) RETURN type(x) AS type, properties(x) AS attributes, [a.id, b.id] AS ends
}";

/// A real home, and a bare endpoint in the place of its peer.
struct Sender {
    _home: Application,
    endpoint: Endpoint,
    attempts: u64,
    /// For the `id` of each element, its number.
    numbers: BTreeMap<u64, u64>,
}

impl Sender {
    async fn start() -> Self {
        let home = Seat::new("Home");
        let peer = Seat::new("Peer");
        let to_home = home.as_peer();
        let home = home.start(&system(HOME, PEER), peer.as_peer()).await;
        home.run(Call::statement(GRAPH)).await.unwrap();
        let elements =
            "MATCH (x) RETURN x.id AS id, x UNION ALL MATCH ()-[x]->() RETURN x.id AS id, x";
        let mut numbers = BTreeMap::new();
        for row in home.run(Call::statement(elements)).await.unwrap().rows() {
            let [Value::Int(id), Value::Element(element)] = &row[..] else {
                panic!("{row:?}")
            };
            numbers.insert(*id as u64, element.id().number());
        }
        let endpoint = peer.into_endpoint(to_home);
        Self {
            _home: home,
            endpoint,
            attempts: 0,
            numbers,
        }
    }

    /// The lines of the section `answer`.
    async fn answer(&mut self, text: &str, given: &[Vec<Cell>]) -> Vec<String> {
        let [mut rows, after] = self.attempt(text, given).await;
        if !text.contains("\nORDER BY") {
            rows.sort();
        }
        // A block that has failed ends its attempt, so nothing is listed.
        if !after.is_empty() {
            let [_, before] = self.attempt("() { RETURN 1 }", &[Vec::new()]).await;
            let mut changes = Vec::new();
            // Each line starts with `0:`, the number of its parameter row.
            for line in before.iter().filter(|line| !after.contains(line)) {
                changes.push(format!("-{}", &line[2..]));
            }
            for line in after.iter().filter(|line| !before.contains(line)) {
                changes.push(format!("+{}", &line[2..]));
            }
            changes.sort();
            rows.extend(changes);
        }
        rows
    }

    /// The rows of the block, and those of the graph after it. The attempt is then aborted.
    async fn attempt(&mut self, text: &str, given: &[Vec<Cell>]) -> [Vec<String>; 2] {
        self.attempts += 1;
        let attempt = Attempt {
            coordinator: "Peer".into(),
            run: 1,
            number: self.attempts,
        };
        let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
        let step = |stamp, text: &str| Step {
            stamp,
            undoable: false,
            action: Action::Block(text.into()),
        };
        let work = Work {
            attempt: attempt.clone(),
            mode: Mode::Optimistic,
            read_at: now,
            born: now,
            budget_ms: 20_000,
            trace: 0,
            sequence: 0,
            stamp: 2,
            steps: vec![step(0, text), step(1, LIST_GRAPH)],
            prepare: false,
        };
        let parameters = Rows {
            step: 0,
            origins: vec![0; given.len()],
            homes: ["Home", "Peer", "Home.Colour"].map(String::from).into(),
            cells: given
                .iter()
                .flatten()
                .map(|cell| self.with_number(cell))
                .collect(),
        };
        let mut bytes = Vec::new();
        encode(&Request::Work(work), &mut bytes).unwrap();
        encode(&parameters, &mut bytes).unwrap();
        let one_empty_row = Rows {
            step: 1,
            origins: vec![0],
            ..Rows::default()
        };
        encode(&one_empty_row, &mut bytes).unwrap();

        let mut lines = [Vec::new(), Vec::new()];
        for reply in self.exchange(&bytes).await {
            match reply {
                Reply::Rows(rows) => lines[rows.step as usize].extend(self.show_rows(&rows)),
                Reply::Failed { code, .. } => lines[0].push(format!("error {code}")),
                Reply::Done(_) => {}
                other => panic!("{text}\n{other:?}"),
            }
        }
        bytes.clear();
        let abort = Request::Decide {
            attempt,
            commit: None,
        };
        encode(&abort, &mut bytes).unwrap();
        self.exchange(&bytes).await;
        lines
    }

    async fn exchange(&self, bytes: &[u8]) -> Vec<Reply> {
        let mut stream = self.endpoint.open("Home").await.unwrap();
        stream.send(bytes).await.unwrap();
        stream.finish();
        let mut replies = Vec::new();
        while let Some(reply) = stream.receive().await.unwrap() {
            replies.push(reply);
        }
        replies
    }

    fn with_number(&self, cell: &Cell) -> Cell {
        match cell {
            Cell::Element(0, id) => Cell::Element(0, self.numbers[id]),
            other => other.clone(),
        }
    }

    fn show_rows(&self, rows: &Rows) -> Vec<String> {
        let mut cells = rows.cells.iter();
        let mut values = Vec::new();
        while cells.len() > 0 {
            values.push(self.show_value(&mut cells, &rows.homes));
        }
        let width = values.len() / rows.origins.len();
        let mut lines = Vec::new();
        for (index, origin) in rows.origins.iter().enumerate() {
            let row = values[index * width..][..width].join(", ");
            lines.push(format!("{origin}: {row}").trim().to_owned());
        }
        lines
    }

    fn show_value(&self, cells: &mut std::slice::Iter<Cell>, homes: &[String]) -> String {
        match cells.next().unwrap() {
            Cell::List(count) => {
                let items: Vec<String> =
                    (0..*count).map(|_| self.show_value(cells, homes)).collect();
                format!("[{}]", items.join(", "))
            }
            Cell::Map(count) => {
                let mut entries = Vec::new();
                for _ in 0..*count {
                    let Some(Cell::Text(name)) = cells.next() else {
                        panic!("an entry has no name")
                    };
                    entries.push(format!("{name}: {}", self.show_value(cells, homes)));
                }
                format!("{{{}}}", entries.join(", "))
            }
            Cell::Element(home, number) if homes[usize::from(*home)] == "Home" => {
                match self.numbers.iter().find(|(_, known)| *known == number) {
                    Some((id, _)) => format!("Element({id})"),
                    None => "Element(new)".into(),
                }
            }
            Cell::Element(home, number) => {
                format!("Element({} {number})", homes[usize::from(*home)])
            }
            Cell::Enum(position, name) => format!("{}.{name}", homes[usize::from(*position)]),
            // The last digit of a sine or a logarithm depends on the platform.
            Cell::Float(value) => format!("Float({value:.9})"),
            plain => format!("{plain:?}"),
        }
    }
}

#[tokio::test]
async fn a_home_answers_released_blocks_as_the_released_home_did() {
    let mut sender = Sender::start().await;
    let cases: Vec<&str> = CASES.split("=== block\n").skip(1).collect();
    assert_eq!(cases.len(), 124, "the fixture is frozen");
    for case in cases {
        let (text, rest) = case.split_once("\n--- given\n").unwrap();
        let (given, answer) = rest.split_once("--- answer\n").unwrap();
        let given: Vec<Vec<Cell>> = given
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        assert_eq!(
            sender.answer(text, &given).await,
            answer.lines().collect::<Vec<_>>(),
            "{text}"
        );
    }
}
