//! Events and actions in the words of a transcript.

use crate::commit::coordinator::{self, Fate, Knowledge};
use crate::commit::participant;
use crate::remote::Votes;

/// The name of the variant, without what it holds.
pub(super) fn phase_name(phase: &impl std::fmt::Debug) -> String {
    format!("{phase:?}")
        .chars()
        .take_while(char::is_ascii_alphabetic)
        .collect()
}

pub(super) fn fate(fate: Option<Fate>) -> String {
    match fate {
        Some(Fate::Committed(at)) => format!("\"committed at {at}\""),
        Some(Fate::Aborted) => "\"aborted\"".into(),
        Some(Fate::Undecided) => "\"undecided\"".into(),
        None => "nothing".into(),
    }
}

pub(super) fn knowledge(knowledge: Knowledge) -> &'static str {
    match knowledge {
        Knowledge {
            commit: Some(_), ..
        } => "has the decision",
        Knowledge {
            has_session: true, ..
        } => "still runs the attempt",
        Knowledge {
            is_in_doubt: true, ..
        } => "is in doubt itself",
        Knowledge {
            may_be_behind: true,
            ..
        } => "does not know what its log holds",
        _ => "knows nothing of the attempt",
    }
}

fn votes(votes: &Votes) -> String {
    if votes.voters.is_empty() {
        return "it has called no home that votes".into();
    }
    format!(
        "{} has voted, {} at the highest",
        votes.voters.join(" and "),
        votes.highest
    )
}

pub(super) fn coordinator_event(event: &coordinator::Event) -> String {
    use coordinator::Event::*;
    match event {
        JobDone {
            has_writes: true, ..
        } => "its job is done, and has written".into(),
        JobDone { .. } => "its job is done, and has only read".into(),
        Repaired(_) => "nothing is left to repair".into(),
        StepsTaken(_) => "all homes have taken their steps".into(),
        Proposed => "its changes keep the rules".into(),
        Validated { .. } => "they conflict with nothing so far".into(),
        Voted(given) => votes(given),
        VotedBeforeDatabase(given) => format!("{}, and a database is to decide", votes(given)),
        Held => "they are held, and the log has been given the record".into(),
        Stored => "the record is stored".into(),
        Failed(code) => format!("that has failed: {code:?}"),
        Closed => "its session is closed".into(),
    }
}

pub(super) fn coordinator_action(action: &coordinator::Action) -> String {
    use coordinator::Action::*;
    match action {
        RepairHere => "repairs its own constraints".into(),
        RepairEverywhere => "has all homes repair theirs".into(),
        SendSteps => "sends the steps that wait".into(),
        Propose => "checks its changes against the rules".into(),
        Validate => "compares them with other transactions".into(),
        CollectVotes => "sends each home its last steps, and \"prepare\"".into(),
        Commit(votes) => format!("commits at {} or later", votes.highest),
        LeaveToDatabase(_) => "stores its vote, and has the next home on the way decide".into(),
        KeepReceipt => "stores only its receipt".into(),
        AwaitLog => "waits for the log".into(),
        CloseAndAwaitLog => "closes its session, and waits for the log".into(),
        Answer => "answers the client".into(),
        AnswerAndAnnounce => {
            "answers the client, and tells the voters until they have stored it".into()
        }
        Fail => "ends the attempt with that error".into(),
        StartAgain { reason, .. } => format!("starts again, since {reason}"),
        TellToLetGo => "tells the homes that it has called to let go".into(),
        Nothing => "does nothing".into(),
    }
}

pub(super) fn participant_event(event: &participant::Event) -> String {
    use participant::Event::*;
    match event {
        Work {
            has_steps: true,
            prepare: true,
        } => "gets steps and \"prepare\"".into(),
        Work { prepare: true, .. } => "gets only \"prepare\"".into(),
        Work { .. } => "gets steps".into(),
        Prepare { from } => format!("has taken them, and {from} wants its vote"),
        Decide { from } => format!("{from} has voted, and wants the decision"),
        Repaired => "nothing is left to repair".into(),
        Proposed => "its changes keep the rules".into(),
        NothingToPropose => "it has nothing to vote on".into(),
        ChildrenVoted(given) => votes(given),
        Held => "they are held, and the log has been given the record".into(),
        Stored { .. } => "the record is stored, so its vote is durable".into(),
        RequestFailed { .. } => "the request has failed".into(),
        Closed => "its session is closed".into(),
        Silence => "hears nothing for a while".into(),
        CallerSaid(said) => format!("its caller says {}", fate(*said)),
        ParentSaid(said) => format!("its parent says {}", fate(*said)),
        Decision {
            from,
            commit: Some(at),
        } => format!("{from} tells a commit at {at}"),
        Decision { from, commit: None } => format!("{from} tells an abort"),
    }
}

pub(super) fn participant_action(action: &participant::Action) -> String {
    use participant::Action::*;
    match action {
        TakeSteps => "takes the steps".into(),
        Repair => "repairs its own constraints".into(),
        Propose => "checks its changes against the rules".into(),
        CollectVotes => "asks the homes that it has called to prepare".into(),
        Hold(_) => "validates its changes, to hold them".into(),
        AwaitLog => "waits for the log".into(),
        SendVote(vote) => format!("votes {vote}"),
        LeaveToDatabase(_) => "commits its writes and the marker in its database".into(),
        AnswerWithoutVote => "answers without a vote".into(),
        Refuse(_, reason) => format!("refuses: {reason}"),
        Close => "closes its session".into(),
        TellToLetGo => "tells the homes that it has called to let go".into(),
        AskCaller => "asks its caller whether the attempt still runs".into(),
        AskParent(parent) => format!("asks {parent} for the decision"),
        Commit(at) => format!("commits at {at}, stores that, and tells its children"),
        Abort => "drops what it holds, and tells its children".into(),
        Nothing => "does nothing".into(),
    }
}
