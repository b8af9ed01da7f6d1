//! Version 1 of the wire format, byte for byte. `tests/wire-v1.hex` must never change.

use pleach_protocol::message::{
    Action, Attempt, AttributeCensus, Cell, Done, EndCensus, Mode, Reply, Request, Rows, Step, TypeCensus, Work,
};
use pleach_protocol::{Message, decode, encode};

fn attempt() -> Attempt {
    Attempt { coordinator: "Shop".into(), run: u64::MAX, number: 300 }
}

fn requests() -> Vec<Request> {
    let actions = [
        Action::Block("(b: Book) { RETURN b.title }".into()),
        Action::Refer(vec!["Book".into()]),
        Action::Release,
        Action::Dangling,
        Action::Delete { detach: true },
        Action::Deleted,
        Action::Undo { from: 1, to: 2 },
        Action::Retyped,
        Action::Repair,
    ];
    let steps: Vec<Step> =
        actions.into_iter().zip(0..).map(|(action, stamp)| Step { stamp, undoable: stamp == 1, action }).collect();
    let work = |mode| {
        let (attempt, steps) = (attempt(), steps.clone());
        Request::Work(Work {
            attempt,
            mode,
            read_at: 1 << 60,
            born: 70_000,
            budget_ms: 3,
            trace: 4,
            sequence: 5,
            stamp: 7,
            steps,
            prepare: true,
        })
    };
    let others =
        [Request::Hello, Request::Decide { attempt: attempt(), commit: Some(9) }, Request::Inquire(attempt())];
    others.into_iter().chain([Mode::Read, Mode::Optimistic, Mode::Exclusive].map(work)).collect()
}

fn rows() -> Rows {
    let plain = [
        Cell::Null,
        Cell::Bool(true),
        Cell::Int(-2),
        Cell::Float(0.5),
        Cell::Decimal(-990, 2),
        Cell::Date(-1),
        Cell::DateTime(1),
    ];
    let nested = [Cell::Map(1), Cell::Text("é".into()), Cell::List(1), Cell::Element(0, 1 << 40)];
    Rows { step: 1, origins: vec![2], homes: vec!["Publisher".into()], cells: [&plain[..], &nested].concat() }
}

fn replies() -> Vec<Reply> {
    vec![
        Reply::Rows(rows()),
        Reply::Done(Done {
            stamp: 1,
            vote: Some(2),
            dangling: Some("x".into()),
            has_repaired: true,
            round_trips: 3,
            messages: 4,
            bytes: 5,
        }),
        Reply::Failed { code: "limit".into(), message: "no".into() },
        Reply::Retry { reason: "why".into(), clock: 6 },
        Reply::Greeting { epoch: 7, is_referred: true },
        Reply::Decided,
        Reply::Committed(8),
        Reply::Aborted,
        Reply::Undecided,
        Reply::MoreWork,
        Reply::Census(vec![TypeCensus {
            name: "e".into(),
            count: 2,
            attributes: vec![AttributeCensus {
                name: "n".into(),
                sampled: 2,
                present: 0.5,
                distinct: 1.0,
                quantiles: vec![Cell::Int(1)],
            }],
            ends: vec![EndCensus { distinct: 1.0, crowding: 2.0, shares: vec![("A".into(), "N".into(), 1.0)] }],
        }]),
    ]
}

fn expect<M: Message + PartialEq + std::fmt::Debug>(messages: Vec<M>, lines: &mut std::str::Lines) {
    for message in messages {
        let mut written = Vec::new();
        encode(&message, &mut written).unwrap();
        assert_eq!(Some(&*hex(&message)), lines.next(), "{message:?}");
        assert_eq!(decode::<M>(&written[4..]), Ok(message));
        assert!((4..written.len()).all(|cut| decode::<M>(&written[4..cut]).is_err()));
    }
}

fn hex(message: &impl Message) -> String {
    let mut written = Vec::new();
    encode(message, &mut written).unwrap();
    written.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn every_message_reads_and_writes_as_it_is_stored() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/wire-v1.hex");
    // The file of a released version never changes, so only a missing one is written.
    if std::env::var_os("PLEACH_BLESS").is_some() && !std::fs::exists(path).unwrap() {
        let all = [requests().iter().map(hex).collect(), vec![hex(&rows())], replies().iter().map(hex).collect()];
        std::fs::write(path, all.concat().join("\n") + "\n").unwrap();
    }
    let text = std::fs::read_to_string(path).unwrap();
    let lines = &mut text.lines();
    expect(requests(), lines);
    expect(vec![rows()], lines);
    expect(replies(), lines);
    assert_eq!(lines.next(), None);
}
