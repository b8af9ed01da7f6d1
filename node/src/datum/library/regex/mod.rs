//! `=~`: whether a regular expression matches the whole of a text.
//!
//! The automaton is stepped here, a byte at a time, so that a long text can be given up at the
//! call's deadline. `dialect` says how patterns differ from those of the library.

mod dialect;

use std::cell::RefCell;
use std::fmt::Display;
use std::sync::Arc;

use quick_cache::unsync::Cache;
use regex_automata::hybrid::dfa::{Cache as States, DFA};
use regex_automata::nfa::thompson::{self, NFA, WhichCaptures};
use regex_automata::{Anchored, Input, MatchKind};

use crate::error::{Code, Error, Result};
use crate::{interrupt, limits};

/// The patterns that a thread keeps. One is nearly always the same from row to row.
const RECENT_PATTERNS: usize = 8;
/// The bytes of a text times those of its automaton, from which a match may take long.
const HEAVY_WORK: usize = 1 << 28;
/// A shorter pattern is compiled too quickly to be worth another thread.
const QUICK_PATTERN_BYTES: usize = 128;

thread_local! {
    /// Each thread has its own, since matching writes to an automaton's states.
    static RECENT: RefCell<Cache<Arc<str>, Regex>> = RefCell::new(Cache::new(RECENT_PATTERNS));
}

pub(super) fn matches(text: &str, pattern: &Arc<str>) -> Result<bool> {
    RECENT.with_borrow_mut(|recent| {
        if let Some(mut regex) = recent.get_mut(pattern) {
            return regex.matches(text);
        }
        let is_long = pattern.len() > QUICK_PATTERN_BYTES;
        let mut regex = interrupt::heavy_if(is_long, || Regex::new(pattern))?;
        let outcome = regex.matches(text);
        // No budget counts them, so a large one is only kept until the next is compiled.
        recent.retain(|_, kept| kept.bytes() < limits::HEAVY_BYTES);
        recent.insert(pattern.clone(), regex);
        outcome
    })
}

fn invalid(why: impl Display) -> Error {
    Error::new(
        Code::Value,
        format!("the regular expression is not valid: {why}"),
    )
}

fn too_large() -> Error {
    let most = limits::REGEX_BYTES >> 20;
    invalid(format_args!(
        "it is over the size limit of {most} MiB once compiled"
    ))
}

fn compile(pattern: &str) -> Result<NFA> {
    if pattern.len() > limits::SOURCE_BYTES {
        return Err(too_large());
    }
    let translated = dialect::translate(pattern)?;
    // The library's own messages quote the pattern, which is no longer the user's.
    let tree = regex_syntax::parse(&translated).map_err(|error| match error {
        regex_syntax::Error::Translate(error) => invalid(error.kind()),
        regex_syntax::Error::Parse(error) => invalid(error.kind()),
        other => invalid(other),
    })?;
    let config = thompson::Config::new()
        .nfa_size_limit(Some(limits::REGEX_BYTES))
        .which_captures(WhichCaptures::None);
    match thompson::Compiler::new()
        .configure(config)
        .build_from_hir(&tree)
    {
        Ok(nfa) => Ok(nfa),
        Err(error) if error.size_limit().is_some() => Err(too_large()),
        Err(error) => Err(invalid(error)),
    }
}

/// A deterministic automaton whose states are made as texts lead to them.
struct Regex {
    automaton: DFA,
    states: States,
}

impl Regex {
    fn new(pattern: &str) -> Result<Self> {
        // Every way to match must be followed, since the preferred one may end before the text
        // does.
        let config = DFA::config()
            .match_kind(MatchKind::All)
            .skip_cache_capacity_check(true);
        let nfa = compile(pattern)?;
        let automaton = DFA::builder()
            .configure(config)
            .build_from_nfa(nfa)
            .map_err(invalid)?;
        Ok(Self {
            states: automaton.create_cache(),
            automaton,
        })
    }

    fn bytes(&self) -> usize {
        self.automaton.get_nfa().memory_usage()
    }

    fn matches(&mut self, text: &str) -> Result<bool> {
        let is_heavy = text.len().saturating_mul(self.bytes()) > HEAVY_WORK;
        interrupt::heavy_if(is_heavy, || self.step_through(text))
    }

    fn step_through(&mut self, text: &str) -> Result<bool> {
        let Self { automaton, states } = self;
        let input = Input::new(text).anchored(Anchored::Yes);
        let mut state = automaton
            .start_state_forward(states, &input)
            .map_err(invalid)?;
        for &byte in text.as_bytes() {
            interrupt::check();
            state = automaton.next_state(states, state, byte).map_err(invalid)?;
            if state.is_dead() {
                return Ok(false);
            }
        }
        let last = automaton.next_eoi_state(states, state).map_err(invalid)?;
        Ok(last.is_match())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_in_steady_use_outlasts_many_others() {
        let steady: Arc<str> = "a|ab".into();
        for number in 0..10 * RECENT_PATTERNS {
            assert!(matches("ab", &steady).unwrap());
            assert!(!matches("ab", &format!("a{number}").into()).unwrap());
            assert!(RECENT.with_borrow(|recent| recent.contains_key(&steady)));
        }
        assert!(RECENT.with_borrow(Cache::len) <= RECENT_PATTERNS);
    }
}
