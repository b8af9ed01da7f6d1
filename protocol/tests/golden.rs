//! The wire format, byte for byte. The file of a released version, such as `tests/wire-v1.hex`,
//! must never change.

use pleach_protocol::message::{
    Action, Attempt, AttributeCensus, Cell, Done, EndCensus, Mode, Reply, Request, Rows, Step,
    TypeCensus, Work,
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
    let others = [
        Request::Hello,
        Request::Decide {
            attempt: attempt(),
            commit: Some(9),
        },
        Request::Inquire(attempt()),
    ];
    others
        .into_iter()
        .chain([Mode::Read, Mode::Optimistic, Mode::Exclusive].map(work))
        .collect()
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
        let all = [
            requests().iter().map(hex).collect(),
            vec![hex(&rows())],
            replies().iter().map(hex).collect(),
        ];
        std::fs::write(path, all.concat().join("\n") + "\n").unwrap();
    }
    let text = std::fs::read_to_string(path).unwrap();
    let lines = &mut text.lines();
    expect(requests(), lines);
    expect(vec![rows()], lines);
    expect(replies(), lines);
    assert_eq!(lines.next(), None);
}

#[test]
fn what_version_2_adds_reads_and_writes_as_it_is_stored() {
    let Some(Request::Work(work)) = requests().pop() else {
        panic!("the last request is work")
    };
    let steps = vec![Step {
        stamp: 0,
        undoable: false,
        action: Action::Referred,
    }];
    let request = Request::Work(Work {
        mode: Mode::Queued,
        steps,
        ..work
    });
    let cells = vec![
        Cell::TextPart("é".into()),
        Cell::Rounded(333, 3),
        Cell::Repeated,
    ];
    let rows = Rows {
        step: 1,
        origins: vec![],
        homes: vec![],
        cells,
    };
    let reply = Reply::Sweepable {
        types: vec!["Book".into()],
    };

    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/wire-v2.hex");
    if std::env::var_os("PLEACH_BLESS").is_some() && !std::fs::exists(path).unwrap() {
        std::fs::write(
            path,
            [
                hex(&request),
                hex(&rows),
                hex(&reply),
                hex(&Request::Sweepable),
            ]
            .join("\n")
                + "\n",
        )
        .unwrap();
    }
    let text = std::fs::read_to_string(path).unwrap();
    let lines = &mut text.lines();
    expect(vec![request], lines);
    expect(vec![rows], lines);
    expect(vec![reply], lines);
    expect(vec![Request::Sweepable], lines);
    assert_eq!(lines.next(), None);
}

/// `PLEACH_SEEDS` runs more.
#[test]
fn the_decoder_survives_damaged_frames_and_what_it_accepts_can_be_sent_on() {
    fn read<M: Message>(bytes: &[u8]) -> bool {
        decode::<M>(bytes)
            .is_ok_and(|message| encode(&message, &mut Vec::new()).map(|()| true).unwrap())
    }
    let byte = |line: &str, at: usize| u8::from_str_radix(&line[at..at + 2], 16).unwrap();
    let all = [
        requests().iter().map(hex).collect(),
        vec![hex(&rows())],
        replies().iter().map(hex).collect(),
    ]
    .concat()
    .join("\n");
    let frames: Vec<Vec<u8>> = all
        .lines()
        .map(|line| {
            (8..line.len())
                .step_by(2)
                .map(|at| byte(line, at))
                .collect()
        })
        .collect();
    let (seeds, mut accepted) = (
        std::env::var("PLEACH_SEEDS").map_or(200, |it| it.parse::<u64>().unwrap()) * 200,
        0,
    );
    for seed in 0..seeds {
        let mut random = SmallRng::seed_from_u64(seed);
        let mut bytes = frames[random.random_range(0..frames.len())].clone();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..bytes.len());
            match random.random_range(0..4) {
                0 => bytes.insert(at, random.random()),
                // The next eight bytes then are a length.
                1 => drop(bytes.splice(
                    at..=at,
                    [253, 255, 255, 255, 255, 255, 255, 255, random.random()],
                )),
                _ => bytes[at] = random.random(),
            }
        }
        accepted +=
            u64::from(read::<Request>(&bytes) | read::<Reply>(&bytes) | read::<Rows>(&bytes));
    }
    assert!(
        (seeds / 100..seeds * 9 / 10).contains(&accepted),
        "{accepted} of {seeds}"
    );
}
