//! Golden traces of the protocol. Each test tells the machines a story, and its transcript must be
//! the file of the same name beside this one. `PLEACH_BLESS=1` rewrites those.
//!
//! A transcript has one entry for each event: who is told what, what it then does, and the phase in
//! which that leaves it.

mod words;

use std::path::Path;

use super::coordinator::{self, Coordinator, Fate, Knowledge, Links};
use super::participant::{self, Participant, Role};
use super::retry::{Failure, RetryPolicy, Tactics};
use crate::error::{Code, Error};
use crate::remote::Votes;
use crate::session::Advice;
use crate::txn::{Doubt, Timestamp};

use coordinator::Event as ToCoordinator;
use participant::Event as ToParticipant;

/// Shop coordinates. Any other name is that of a participant.
struct Story {
    text: String,
    shop: Coordinator,
    participants: Vec<(&'static str, Participant)>,
}

const WRITES_ELSEWHERE: Links = Links {
    has_called_others: true,
    has_remote_writes: true,
    has_nested: false,
};

fn first_attempt() -> Tactics {
    RetryPolicy::for_writer().tactics
}

/// The tactics of the attempt that follows a first one which has ended in a conflict.
fn second_attempt(advice: Advice) -> Tactics {
    let failure = Failure {
        error: Error::conflict("it has lost"),
        advice,
        took: Default::default(),
        homes: Vec::new(),
        has_met_version_1: false,
        has_patience: true,
    };
    let mut policy = RetryPolicy::for_writer();
    policy.after(&failure, 0.0).unwrap();
    policy.tactics
}

fn votes(highest: Timestamp, voters: &[&str]) -> Votes {
    Votes {
        highest,
        voters: voters.iter().map(|&name| name.to_owned()).collect(),
    }
}

impl Story {
    fn new(title: &str) -> Self {
        Self {
            text: format!("# {title}\n"),
            shop: Coordinator::new(first_attempt(), false),
            participants: Vec::new(),
        }
    }

    fn say(&mut self, remark: &str) {
        self.text += &format!("\n{remark}\n\n");
    }

    fn note(&mut self, who: &str, event: &str, action: &str, phase: &str) {
        self.text += &format!(
            "  {who:<10} {event}\n  {:<10}   -> {action} [{phase}]\n",
            ""
        );
    }

    fn shop(&mut self, event: ToCoordinator) {
        let told = words::coordinator_event(&event);
        let action = words::coordinator_action(&self.shop.handle(event));
        let phase = words::phase_name(&self.shop.phase());
        self.note("Shop", &told, &action, &phase);
    }

    /// Replaces the machine of that name, if there is one.
    fn add(&mut self, name: &'static str, machine: Participant) {
        self.participants.insert(0, (name, machine));
    }

    fn tell(&mut self, name: &str, event: ToParticipant) {
        let told = words::participant_event(&event);
        let (_, machine) = self
            .participants
            .iter_mut()
            .find(|(known, _)| *known == name)
            .unwrap();
        let action = words::participant_action(&machine.handle(event));
        let phase = words::phase_name(machine.phase());
        self.note(name, &told, &action, &phase);
    }

    fn ask_shop(&mut self, knowledge: Knowledge) -> Fate {
        let fate = knowledge.fate();
        let asked = format!("is asked, and {}", words::knowledge(knowledge));
        self.text += &format!(
            "  {:<10} {asked}\n  {:<10}   -> answers {}\n",
            "Shop",
            "",
            words::fate(Some(fate))
        );
        fate
    }

    fn shop_checks_its_own_changes(&mut self, homes: usize) {
        self.shop(ToCoordinator::JobDone {
            has_writes: true,
            has_receipt: false,
        });
        self.shop(ToCoordinator::Repaired(WRITES_ELSEWHERE));
        self.shop(ToCoordinator::Proposed);
        self.shop(ToCoordinator::Validated { homes });
    }

    fn begins_to_prepare(&mut self, name: &'static str, parent: &str) {
        self.add(name, Participant::new(Role::Writer));
        self.tell(
            name,
            ToParticipant::Work {
                has_steps: true,
                prepare: true,
            },
        );
        self.tell(
            name,
            ToParticipant::Prepare {
                from: parent.into(),
            },
        );
        self.tell(name, ToParticipant::Repaired);
    }

    fn finishes_its_vote(&mut self, name: &str, children: Votes, vote: Timestamp) {
        self.tell(name, ToParticipant::ChildrenVoted(children));
        self.tell(name, ToParticipant::Held);
        self.tell(name, ToParticipant::Stored { vote });
    }

    fn votes(&mut self, name: &'static str, parent: &str, vote: Timestamp) {
        self.begins_to_prepare(name, parent);
        self.tell(name, ToParticipant::Proposed);
        self.finishes_its_vote(name, Votes::default(), vote);
    }

    /// Does the first phase with Warehouse, and leaves it out of the transcript.
    fn skip_to_the_vote(&mut self) {
        let length = self.text.len();
        self.shop_checks_its_own_changes(1);
        self.votes("Warehouse", "Shop", 105);
        self.text.truncate(length);
    }

    fn compare_with(self, file: &str) {
        let path = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("src/commit/traces")
            .join(file);
        if std::env::var_os("PLEACH_BLESS").is_some() {
            std::fs::write(&path, &self.text).unwrap();
        }
        let expected = std::fs::read_to_string(path).unwrap();
        assert!(
            self.text == expected,
            "{file} differs from this:\n{}",
            self.text
        );
    }
}

fn decision(from: &str, commit: Option<Timestamp>) -> ToParticipant {
    ToParticipant::Decision {
        from: from.into(),
        commit,
    }
}

#[test]
fn a_purchase_commits() {
    let mut story = Story::new("A purchase commits at two homes");
    story.say("Shop has made an order, and a change of stock waits in its outbox for Warehouse.");
    story.shop_checks_its_own_changes(1);
    story.say(
        "One message takes the change and \"prepare\" to Warehouse, and brings back its vote.",
    );
    story.votes("Warehouse", "Shop", 105);
    story.say("The coordinator's record is the decision.");
    story.shop(ToCoordinator::Voted(votes(105, &["Warehouse"])));
    story.shop(ToCoordinator::Held);
    story.shop(ToCoordinator::Stored);
    story.shop(ToCoordinator::Closed);
    story.say("The second phase runs behind the client's answer. A repeat changes nothing.");
    story.tell("Warehouse", decision("Shop", Some(107)));
    story.tell("Warehouse", decision("Shop", Some(107)));
    story.compare_with("a_purchase_commits.txt");
}

#[test]
fn a_query_needs_no_votes() {
    let mut story = Story::new("A call that only reads needs no votes");
    story.shop = Coordinator::new(RetryPolicy::for_reader().tactics, false);
    story.add("Warehouse", Participant::new(Role::Reader));
    story.say("Both homes are read at one timestamp.");
    story.tell(
        "Warehouse",
        ToParticipant::Work {
            has_steps: true,
            prepare: false,
        },
    );
    story.say("Shop has had enough rows, and drops the answer. It may still send another block.");
    story.tell(
        "Warehouse",
        ToParticipant::RequestFailed { is_callback: false },
    );
    story.say("At the end, Warehouse is told to let its snapshot go.");
    story.shop(ToCoordinator::JobDone {
        has_writes: false,
        has_receipt: false,
    });
    story.shop(ToCoordinator::StepsTaken(Links {
        has_called_others: true,
        ..Links::default()
    }));
    story.shop(ToCoordinator::Closed);
    story.tell("Warehouse", ToParticipant::Closed);
    story.compare_with("a_query_needs_no_votes.txt");
}

#[test]
fn one_home_refuses() {
    let mut story = Story::new("One home refuses, so none commits");
    story.say("Shop has written at home, at Billing and at Warehouse.");
    story.shop_checks_its_own_changes(2);
    story.say("Billing and Warehouse are asked side by side. Warehouse meets a conflict.");
    story.votes("Billing", "Shop", 105);
    story.begins_to_prepare("Warehouse", "Shop");
    story.tell("Warehouse", ToParticipant::Proposed);
    story.tell("Warehouse", ToParticipant::ChildrenVoted(Votes::default()));
    story.tell(
        "Warehouse",
        ToParticipant::RequestFailed { is_callback: false },
    );
    story.tell("Warehouse", ToParticipant::Closed);
    story.say("The coordinator stores nothing.");
    story.shop(ToCoordinator::Failed(Code::Conflict));
    story.shop(ToCoordinator::Closed);
    story.tell("Billing", decision("Shop", None));

    story.say("The next attempt is queued, and all homes take their steps before any votes.");
    story.shop = Coordinator::new(second_attempt(Advice::None), false);
    story.shop_checks_its_own_changes(2);
    story.shop(ToCoordinator::StepsTaken(WRITES_ELSEWHERE));
    story.compare_with("one_home_refuses.txt");
}

#[test]
fn votes_follow_the_calls() {
    let mut story = Story::new("Votes and decisions travel the links that the calls took");
    story.say("Shop has called Warehouse and Supplier, and Warehouse has called Supplier too.");
    story.begins_to_prepare("Warehouse", "Shop");
    story.tell("Warehouse", ToParticipant::Proposed);
    story.votes("Supplier", "Warehouse", 110);
    story.finishes_its_vote("Warehouse", votes(110, &["Supplier"]), 111);
    story.say("Supplier has one parent: the home that asked first. Only that can decide.");
    story.tell(
        "Supplier",
        ToParticipant::Work {
            has_steps: false,
            prepare: true,
        },
    );
    story.tell(
        "Supplier",
        ToParticipant::Work {
            has_steps: true,
            prepare: false,
        },
    );
    story.tell("Supplier", decision("Shop", None));
    story.tell("Supplier", decision("Shop", Some(112)));
    story.say("The decision goes down the tree.");
    story.tell("Warehouse", decision("Shop", Some(112)));
    story.tell("Supplier", decision("Warehouse", Some(112)));
    story.compare_with("votes_follow_the_calls.txt");
}

#[test]
fn the_coordinator_crashes() {
    let mut story = Story::new("The coordinator crashes before it has decided");
    story.skip_to_the_vote();
    story.say("Billing has only taken steps, so it can give up by itself.");
    story.add("Billing", Participant::new(Role::Writer));
    story.tell("Billing", ToParticipant::Silence);
    story.tell("Billing", ToParticipant::CallerSaid(None));
    story.tell("Billing", ToParticipant::Closed);
    story.say("Warehouse has voted, so it cannot.");
    story.tell("Warehouse", ToParticipant::Closed);
    story.tell("Warehouse", ToParticipant::Silence);
    story.tell("Warehouse", ToParticipant::ParentSaid(None));
    story.say("Shop is back, and its log has nothing of the attempt.");
    story.tell("Warehouse", ToParticipant::Silence);
    let fate = story.ask_shop(Knowledge::default());
    story.tell("Warehouse", ToParticipant::ParentSaid(Some(fate)));
    story.compare_with("the_coordinator_crashes.txt");
}

#[test]
fn a_participant_crashes() {
    let mut story = Story::new("A participant crashes after its vote");
    story.skip_to_the_vote();
    story.say("Warehouse has voted 105, and restarts. Its log has the vote, and who is to decide.");
    let doubt = Doubt {
        parent: "Shop".into(),
        children: Vec::new(),
        vote: 105,
    };
    story.add("Warehouse", Participant::recall(Some(doubt)));
    story.tell("Warehouse", ToParticipant::Silence);
    let fate = story.ask_shop(Knowledge {
        has_session: true,
        ..Knowledge::default()
    });
    story.tell("Warehouse", ToParticipant::ParentSaid(Some(fate)));
    story.say("Shop commits, and keeps the decision until Warehouse has acknowledged it.");
    story.shop(ToCoordinator::Voted(votes(105, &["Warehouse"])));
    story.shop(ToCoordinator::Held);
    story.shop(ToCoordinator::Stored);
    story.tell("Warehouse", ToParticipant::Silence);
    let fate = story.ask_shop(Knowledge {
        commit: Some(107),
        ..Knowledge::default()
    });
    story.tell("Warehouse", ToParticipant::ParentSaid(Some(fate)));
    story.compare_with("a_participant_crashes.txt");
}

#[test]
fn the_log_fails() {
    let mut story = Story::new("The coordinator's log fails");
    let give_the_log_the_record = |story: &mut Story| {
        story.shop = Coordinator::new(first_attempt(), false);
        story.skip_to_the_vote();
        story.shop(ToCoordinator::Voted(votes(105, &["Warehouse"])));
        story.shop(ToCoordinator::Held);
    };
    story.say(
        "If the disk is full, the record is certain not to be stored, and the attempt aborts.",
    );
    give_the_log_the_record(&mut story);
    story.shop(ToCoordinator::Failed(Code::Storage));
    story.shop(ToCoordinator::Closed);
    story.say(
        "If a sync fails, it may be stored. Warehouse stays in doubt until Shop has restarted.",
    );
    give_the_log_the_record(&mut story);
    story.shop(ToCoordinator::Failed(Code::OutcomeUnknown));
    story.shop(ToCoordinator::Closed);
    story.ask_shop(Knowledge {
        may_be_behind: true,
        ..Knowledge::default()
    });
    story.compare_with("the_log_fails.txt");
}

#[test]
fn a_database_decides() {
    let mut story = Story::new("A database commits last, and so decides");
    story.say("Shop has written at home, at Warehouse, and in the tables of Orders.");
    story.shop_checks_its_own_changes(2);
    story.say("Warehouse votes as usual. Orders is not asked for a vote.");
    story.votes("Warehouse", "Shop", 105);
    story.shop(ToCoordinator::VotedBeforeDatabase(votes(
        105,
        &["Warehouse"],
    )));
    story.say("Shop is now in doubt itself, with Orders as its parent.");
    story.add("Orders", Participant::new(Role::Writer));
    let from = "Shop".to_owned();
    story.tell("Orders", ToParticipant::Decide { from });
    story.tell("Orders", ToParticipant::Repaired);
    story.tell("Orders", ToParticipant::Proposed);
    story.tell("Orders", ToParticipant::ChildrenVoted(Votes::default()));
    story.say("While the commit is under way, neither may tell anybody that it has aborted.");
    story.tell("Orders", ToParticipant::Closed);
    story.shop(ToCoordinator::Closed);
    story.say("The marker is stored, and the decision goes from Orders to Shop to Warehouse.");
    story.shop(ToCoordinator::Stored);
    story.tell("Warehouse", decision("Shop", Some(107)));
    story.compare_with("a_database_decides.txt");
}

#[test]
fn a_repair_may_mend_a_refusal() {
    let mut story = Story::new("A refusal that another home's repair may mend");
    story.say("Each home repairs only when it prepares, so a constraint may be checked too early.");
    story.shop_checks_its_own_changes(1);
    story.shop(ToCoordinator::Failed(Code::Constraint));
    story.say("If it is still violated when all homes have repaired, the call fails.");
    story.shop = Coordinator::new(second_attempt(Advice::RepairFirst), false);
    story.shop_checks_its_own_changes(1);
    story.shop(ToCoordinator::Failed(Code::Constraint));
    story.compare_with("a_repair_may_mend_a_refusal.txt");
}
