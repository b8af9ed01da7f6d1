//! Programs as trees, and their text.
//!
//! Every program has one shape. Its parameter `first` is the first value of its one variable, the
//! integer `r`, which it returns. Each of its rules takes an integer `k` and returns an `r`.

mod run;

use std::fmt::{self, Display};

use super::judge::Call;
use super::syntax::{Expr, joined};
pub(super) use run::{End, Runner, State};

pub(super) const PROGRAM_PARAMETER: &str = "first";
pub(super) const RULE_PARAMETER: &str = "k";
/// The variable of a program, and the column that its rules return.
pub(super) const RESULT: &str = "r";

/// Which matches a rule is applied to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    First,
    Random,
    All,
}

#[derive(Clone, Debug)]
pub enum Step {
    /// A rule and its argument. `r` takes the result, unless the mode is `All`.
    Apply(Mode, Box<Call>, Expr),
    Let(Expr),
    Sequence(Vec<Step>),
    Choose(Vec<Step>),
    AnyOrder(Vec<Step>),
    Try(Box<Step>),
    Not(Box<Step>),
    Once(Box<Step>),
    /// A condition, what follows if it succeeds, and what follows otherwise.
    If(Box<[Step; 3]>),
    Loop(Box<Step>),
    Repeat(usize, Box<Step>),
    /// Each item is added to `r`, and then the body runs.
    For(Vec<i64>, Box<Step>),
    Fail,
}

impl Step {
    /// The rules that it applies, once for each mention.
    pub fn rules(&self) -> Vec<&Call> {
        match self {
            Step::Apply(_, rule, _) => vec![rule],
            Step::Sequence(parts) | Step::Choose(parts) | Step::AnyOrder(parts) => {
                parts.iter().flat_map(Step::rules).collect()
            }
            Step::If(parts) => parts.iter().flat_map(Step::rules).collect(),
            Step::Try(body)
            | Step::Not(body)
            | Step::Once(body)
            | Step::Loop(body)
            | Step::Repeat(_, body)
            | Step::For(_, body) => body.rules(),
            Step::Let(_) | Step::Fail => Vec::new(),
        }
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Step::Apply(mode, rule, argument) => {
                let prefix = match mode {
                    Mode::First => "let r =",
                    Mode::Random => "let r = random",
                    Mode::All => "all",
                };
                write!(f, "{prefix} {}({argument})", rule.name())
            }
            Step::Let(value) => write!(f, "let r = {value}"),
            Step::Sequence(parts) => write!(f, "{{ {} }}", joined(parts, "; ")),
            Step::Choose(parts) => write!(f, "choose {{ {} }}", joined(parts, " } or { ")),
            Step::AnyOrder(parts) => write!(f, "anyorder {{ {} }}", joined(parts, "; ")),
            Step::Try(body) => write!(f, "try {body}"),
            Step::Not(body) => write!(f, "not {{ {body} }}"),
            Step::Once(body) => write!(f, "once {{ {body} }}"),
            Step::If(parts) => {
                let [condition, then, otherwise] = &**parts;
                write!(
                    f,
                    "if {{ {condition} }} {{ {then} }} else {{ {otherwise} }}"
                )
            }
            Step::Loop(body) => write!(f, "loop {{ {body} }}"),
            Step::Repeat(count, body) => write!(f, "repeat {count} {{ {body} }}"),
            Step::For(items, body) => {
                write!(f, "for item in {items:?} {{ let r = r + item; {body} }}")
            }
            Step::Fail => write!(f, "fail"),
        }
    }
}
