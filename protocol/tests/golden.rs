//! The wire format, byte for byte. The file of a released version, such as `tests/wire-v1.hex`,
//! must never change.

use pleach_protocol::message::{
    Action, Attempt, AttributeCensus, Cell, Done, EndCensus, Ending, Mode, Reply, Request, Rows,
    Step, TypeCensus, UsedDatabase, Work,
};
use pleach_protocol::{Message, decode, encode};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

fn attempt() -> Attempt {
    Attempt {
        coordinator: "Shop".into(),
        run: u64::MAX,
        number: 300,
    }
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
        Action::Report { is_whole: true },
        Action::Explain("() {}".into()),
    ];
    let steps: Vec<Step> = actions
        .into_iter()
        .zip(0..)
        .map(|(action, stamp)| Step {
            stamp,
            undoable: stamp == 1,
            action,
        })
        .collect();
    let mut requests = vec![
        Request::Hello,
        Request::Decide {
            attempt: attempt(),
            commit: Some(9),
        },
        Request::Inquire(attempt()),
    ];
    for mode in [Mode::Read, Mode::Optimistic, Mode::Exclusive] {
        requests.push(work(mode, steps.clone()));
    }
    requests
}

fn work(mode: Mode, steps: Vec<Step>) -> Request {
    Request::Work(Work {
        attempt: attempt(),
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
    let nested = [
        Cell::Map(1),
        Cell::Text("é".into()),
        Cell::List(1),
        Cell::Element(0, 1 << 40),
        Cell::Enum(0, "A".into()),
    ];
    Rows {
        step: 1,
        origins: vec![2],
        homes: vec!["Publisher".into()],
        cells: [&plain[..], &nested].concat(),
    }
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
        Reply::Failed {
            code: "limit".into(),
            message: "no".into(),
        },
        Reply::Retry {
            reason: "why".into(),
            clock: 6,
        },
        Reply::Greeting {
            epoch: 7,
            is_referred: true,
        },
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
            ends: vec![EndCensus {
                distinct: 1.0,
                crowding: 2.0,
                shares: vec![("A".into(), "N".into(), 1.0)],
            }],
        }]),
        Reply::Interface(vec![("N.n".into(), "Int".into())]),
    ]
}

/// A frame starts with its length.
const LENGTH_BYTES: usize = 4;

fn frame(message: &impl Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode(message, &mut bytes).unwrap();
    bytes
}

fn hex(frame: &[u8]) -> String {
    frame.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Every message of version 1, in the order of its file.
fn frames_of_version_1() -> Vec<Vec<u8>> {
    let mut frames: Vec<Vec<u8>> = requests().iter().map(frame).collect();
    frames.push(frame(&rows()));
    frames.extend(replies().iter().map(frame));
    frames
}

/// The file of a version, with a line for each frame. A released one never changes, so blessing
/// only writes a file that is missing.
fn stored(file: &str, frames: &[Vec<u8>]) -> String {
    let path = format!("{}/tests/{file}", env!("CARGO_MANIFEST_DIR"));
    if std::env::var_os("PLEACH_BLESS").is_some() && !std::fs::exists(&path).unwrap() {
        let lines: String = frames.iter().map(|frame| hex(frame) + "\n").collect();
        std::fs::write(&path, lines).unwrap();
    }
    std::fs::read_to_string(path).unwrap()
}

/// Each message is written as the next line says, and is read back. No part of it is.
fn expect<M: Message + PartialEq + std::fmt::Debug>(messages: Vec<M>, lines: &mut std::str::Lines) {
    for message in messages {
        let frame = frame(&message);
        assert_eq!(Some(&*hex(&frame)), lines.next(), "{message:?}");
        let body = &frame[LENGTH_BYTES..];
        assert_eq!(decode::<M>(body), Ok(message));
        for cut in 0..body.len() {
            assert!(decode::<M>(&body[..cut]).is_err());
        }
    }
}

#[test]
fn every_message_reads_and_writes_as_it_is_stored() {
    let text = stored("wire-v1.hex", &frames_of_version_1());
    let lines = &mut text.lines();
    expect(requests(), lines);
    expect(vec![rows()], lines);
    expect(replies(), lines);
    assert_eq!(lines.next(), None);
}

#[test]
fn what_version_2_adds_reads_and_writes_as_it_is_stored() {
    let step = Step {
        stamp: 0,
        undoable: false,
        action: Action::Referred,
    };
    let request = work(Mode::Queued, vec![step]);
    let rows = Rows {
        step: 1,
        origins: vec![],
        homes: vec![],
        cells: vec![
            Cell::TextPart("é".into()),
            Cell::Rounded(333, 3),
            Cell::Repeated,
        ],
    };
    let reply = Reply::Sweepable {
        types: vec!["Book".into()],
    };

    let Request::Work(last) = work(Mode::Queued, vec![]) else {
        unreachable!()
    };
    let route = vec!["Shop".to_owned(), "Orders".to_owned()];
    let endings = [
        Ending::Vote {
            route: route.clone(),
        },
        Ending::Trial,
        Ending::Decide {
            route: route.clone(),
            vote: 300,
        },
    ];
    let finishes = endings.map(|ending| Request::Finish(last.clone(), ending));
    let databases = Reply::Databases(vec![UsedDatabase {
        route,
        is_written: true,
    }]);

    let mut frames = vec![
        frame(&request),
        frame(&rows),
        frame(&reply),
        frame(&Request::Sweepable),
    ];
    frames.extend(finishes.iter().map(frame));
    frames.push(frame(&databases));
    let text = stored("wire-v2.hex", &frames);
    let lines = &mut text.lines();
    expect(vec![request], lines);
    expect(vec![rows], lines);
    expect(vec![reply], lines);
    expect(vec![Request::Sweepable], lines);
    expect(finishes.into(), lines);
    expect(vec![databases], lines);
    assert_eq!(lines.next(), None);
}

/// Whether the bytes are such a message. If so, it must be possible to send it on.
fn is_accepted<M: Message>(body: &[u8]) -> bool {
    let Ok(message) = decode::<M>(body) else {
        return false;
    };
    encode(&message, &mut Vec::new()).unwrap();
    true
}

fn damage(bytes: &mut Vec<u8>, random: &mut SmallRng) {
    let at = random.random_range(0..bytes.len());
    match random.random_range(0..4) {
        0 => bytes.insert(at, random.random()),
        1 => {
            // 253 says that the next eight bytes are a number, which may be taken as a length.
            let huge_number = [253, 255, 255, 255, 255, 255, 255, 255, random.random()];
            bytes.splice(at..=at, huge_number);
        }
        _ => bytes[at] = random.random(),
    }
}

/// `PLEACH_SEEDS` runs more.
#[test]
fn the_decoder_survives_damaged_frames_and_what_it_accepts_can_be_sent_on() {
    let frames = frames_of_version_1();
    let batches = std::env::var("PLEACH_SEEDS").map_or(200, |it| it.parse::<u64>().unwrap());
    let seeds = batches * 200;
    let mut accepted = 0;
    for seed in 0..seeds {
        let mut random = SmallRng::seed_from_u64(seed);
        let mut body = frames[random.random_range(0..frames.len())][LENGTH_BYTES..].to_vec();
        for _ in 0..random.random_range(1..4) {
            damage(&mut body, &mut random);
        }
        let verdicts = [
            is_accepted::<Request>(&body),
            is_accepted::<Reply>(&body),
            is_accepted::<Rows>(&body),
        ];
        if verdicts.contains(&true) {
            accepted += 1;
        }
    }
    // The damage must be light enough to get past the first check, and heavy enough to matter.
    assert!(
        (seeds / 100..seeds * 9 / 10).contains(&accepted),
        "{accepted} of {seeds}"
    );
}
