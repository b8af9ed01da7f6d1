//! `=~`: whether a regular expression matches the whole of a text.
//!
//! The automaton is stepped here, a byte at a time, so that a long text can be given up at the
//! call's deadline. Letters fold by Unicode under `(?i)`, while `\d`, `\s`, `\w` and `\b` know only
//! ASCII.

use std::cell::RefCell;
use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;

use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::{Anchored, Input, MatchKind};
use regex_syntax::ast::{
    self, AssertionKind, Ast, ClassPerl, ClassPerlKind, ClassSetItem, Flags, GroupKind, Span,
};

use crate::error::{Code, Error, Result};
use crate::{interrupt, limits};

/// The patterns that a thread keeps. One is nearly always the same from row to row.
const RECENT_PATTERNS: usize = 8;
/// The bytes of a text times those of its automaton, from which a match may take long.
const HEAVY_WORK: usize = 1 << 28;
const QUICK_PATTERN_BYTES: usize = 128;

struct Regex {
    pattern: Arc<str>,
    automaton: DFA,
    cache: Cache,
}

pub(super) fn matches(text: &str, pattern: &Arc<str>) -> Result<bool> {
    thread_local! {
        static RECENT: RefCell<Vec<Regex>> = const { RefCell::new(Vec::new()) };
    }
    RECENT.with_borrow_mut(|recent| {
        if !recent.iter().any(|regex| regex.pattern == *pattern) {
            let regex =
                interrupt::heavy_if(pattern.len() > QUICK_PATTERN_BYTES, || Regex::new(pattern))?;
            recent.retain(|regex| regex.bytes() < limits::HEAVY_BYTES);
            recent.truncate(RECENT_PATTERNS - 1);
            recent.insert(0, regex);
        }
        let Some(regex) = recent.iter_mut().find(|regex| regex.pattern == *pattern) else {
            return Ok(false);
        };
        let is_heavy = text.len().saturating_mul(regex.bytes()) > HEAVY_WORK;
        interrupt::heavy_if(is_heavy, || regex.matches_all_of(text))
    })
}

fn invalid(why: impl std::fmt::Display) -> Error {
    Error::new(
        Code::Value,
        format!("the regular expression is not valid: {why}"),
    )
}

fn too_large() -> Error {
    invalid(format_args!(
        "it is over the size limit of {} MiB once compiled",
        limits::REGEX_BYTES >> 20
    ))
}

impl Regex {
    fn new(pattern: &Arc<str>) -> Result<Self> {
        if pattern.len() > limits::SOURCE_BYTES {
            return Err(too_large());
        }
        let hir = regex_syntax::parse(&in_our_dialect(pattern)?).map_err(|error| match error {
            regex_syntax::Error::Translate(error) => invalid(error.kind()),
            regex_syntax::Error::Parse(error) => invalid(error.kind()),
            other => invalid(other),
        })?;
        let config = thompson::Config::new().nfa_size_limit(Some(limits::REGEX_BYTES));
        let nfa = thompson::Compiler::new()
            .configure(config.which_captures(WhichCaptures::None))
            .build_from_hir(&hir)
            .map_err(|error| {
                if error.size_limit().is_some() {
                    too_large()
                } else {
                    invalid(error)
                }
            })?;
        // Every way to match must be followed, since the preferred one may end before the text
        // does.
        let config = DFA::config()
            .match_kind(MatchKind::All)
            .skip_cache_capacity_check(true);
        let automaton = DFA::builder()
            .configure(config)
            .build_from_nfa(nfa)
            .map_err(invalid)?;
        Ok(Self {
            pattern: pattern.clone(),
            cache: automaton.create_cache(),
            automaton,
        })
    }

    fn bytes(&self) -> usize {
        self.automaton.get_nfa().memory_usage()
    }

    fn matches_all_of(&mut self, text: &str) -> Result<bool> {
        let Self {
            automaton, cache, ..
        } = self;
        let start = automaton.start_state_forward(cache, &Input::new(text).anchored(Anchored::Yes));
        let mut state = start.map_err(invalid)?;
        for &byte in text.as_bytes() {
            interrupt::check();
            state = automaton.next_state(cache, state, byte).map_err(invalid)?;
            if state.is_dead() {
                return Ok(false);
            }
        }
        Ok(automaton
            .next_eoi_state(cache, state)
            .map_err(invalid)?
            .is_match())
    }
}

/// Spells out what the library would read differently.
fn in_our_dialect(pattern: &str) -> Result<String> {
    let tree = ast::parse::Parser::new()
        .parse(pattern)
        .map_err(|error| invalid(error.kind()))?;
    let Ok(folded) = ast::visit(&tree, Folding::default());
    if folded > limits::REGEX_FOLDED_CHARACTERS {
        return Err(invalid(
            "under `(?i)`, its classes may span all of Unicode at most 100 times",
        ));
    }
    let Ok(edits) = ast::visit(
        &tree,
        Edits {
            pattern,
            found: Vec::new(),
        },
    );
    let mut text = String::new();
    let mut copied = 0;
    for (range, replacement) in edits {
        text += &pattern[copied..range.start];
        text += &replacement;
        copied = range.end;
    }
    Ok(text + &pattern[copied..])
}

/// Replacements in a pattern, from left to right.
struct Edits<'a> {
    pattern: &'a str,
    found: Vec<(Range<usize>, String)>,
}

fn range(span: &Span) -> Range<usize> {
    span.start.offset..span.end.offset
}

impl Edits<'_> {
    fn class(&mut self, class: &ClassPerl) {
        let name = match class.kind {
            ClassPerlKind::Digit => "digit",
            ClassPerlKind::Space => "space",
            ClassPerlKind::Word => "word",
        };
        let negation = if class.negated { "^" } else { "" };
        self.found
            .push((range(&class.span), format!("[[:{negation}{name}:]]")));
    }

    /// A text is always Unicode, so the flag `u` cannot be turned off.
    fn flags(&mut self, flags: &Flags) {
        let others = self.pattern[range(&flags.span)].replace('u', "");
        self.found.push((
            range(&flags.span),
            format!("u{}", others.trim_end_matches('-')),
        ));
    }
}

impl ast::Visitor for Edits<'_> {
    type Output = Vec<(Range<usize>, String)>;
    type Err = Infallible;

    fn finish(self) -> Result<Self::Output, Infallible> {
        Ok(self.found)
    }

    fn visit_pre(&mut self, node: &Ast) -> Result<(), Infallible> {
        use AssertionKind::{EndLine, EndText, StartLine, StartText};
        match node {
            Ast::ClassPerl(class) => self.class(class),
            Ast::Flags(set) => self.flags(&set.flags),
            Ast::Group(group) if let GroupKind::NonCapturing(flags) = &group.kind => {
                self.flags(flags)
            }
            Ast::Assertion(boundary)
                if !matches!(boundary.kind, StartLine | EndLine | StartText | EndText) =>
            {
                let range = range(&boundary.span);
                self.found
                    .push((range.clone(), format!("(?-u:{})", &self.pattern[range])));
            }
            _ => {}
        }
        Ok(())
    }

    fn visit_class_set_item_pre(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        if let ClassSetItem::Perl(class) = item {
            self.class(class);
        }
        Ok(())
    }
}

/// Counts the characters whose case the library may fold. It takes them one by one, and cannot be
/// interrupted.
#[derive(Default)]
struct Folding {
    ignores_case: bool,
    /// Each bracket and each operator around a range folds it again.
    depth: usize,
    characters: usize,
}

impl ast::Visitor for Folding {
    type Output = usize;
    type Err = Infallible;

    fn finish(self) -> Result<usize, Infallible> {
        Ok(if self.ignores_case {
            self.characters
        } else {
            0
        })
    }

    fn visit_pre(&mut self, node: &Ast) -> Result<(), Infallible> {
        let flags = match node {
            Ast::Flags(set) => Some(&set.flags),
            Ast::Group(group) => group.flags(),
            _ => None,
        };
        self.ignores_case |=
            flags.and_then(|flags| flags.flag_state(ast::Flag::CaseInsensitive)) == Some(true);
        Ok(())
    }

    fn visit_class_set_item_pre(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        let all = char::MAX as usize;
        let width = match item {
            ClassSetItem::Range(range) => range.end.c as usize - range.start.c as usize,
            ClassSetItem::Bracketed(class) if class.negated => all,
            ClassSetItem::Perl(class) if class.negated => all,
            ClassSetItem::Ascii(class) if class.negated => all,
            _ => 0,
        };
        self.characters = self.characters.saturating_add(width * (self.depth + 1));
        self.depth += usize::from(matches!(item, ClassSetItem::Bracketed(_)));
        Ok(())
    }

    fn visit_class_set_item_post(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        self.depth -= usize::from(matches!(item, ClassSetItem::Bracketed(_)));
        Ok(())
    }

    fn visit_class_set_binary_op_pre(
        &mut self,
        _: &ast::ClassSetBinaryOp,
    ) -> Result<(), Infallible> {
        self.depth += 1;
        Ok(())
    }

    fn visit_class_set_binary_op_post(
        &mut self,
        _: &ast::ClassSetBinaryOp,
    ) -> Result<(), Infallible> {
        self.depth -= 1;
        Ok(())
    }
}
