//! The steps of a program.

use super::{Parsed, Parser};
use crate::language::ast::{Matches, Name, Step, StepKind};
use crate::limits;

/// The keywords with which a step can begin.
const STEPS: [&str; 15] = [
    "let", "all", "random", "try", "not", "if", "while", "loop", "repeat", "for", "choose",
    "anyorder", "once", "fail", "return",
];

/// Those that an expression follows, which may begin with a bracket.
const BEFORE_EXPRESSION: [&str; 5] = ["if", "while", "repeat", "return", "not"];

impl Parser<'_> {
    /// Steps in braces.
    pub(super) fn sequence(&mut self) -> Parsed<Step> {
        let start = self.span();
        let steps = self.steps(limits::CLAUSES)?;
        Ok(Step {
            kind: StepKind::Sequence(steps),
            span: self.since(start),
        })
    }

    fn steps(&mut self, most: usize) -> Parsed<Vec<Step>> {
        let steps = self.lines(";", Self::step)?;
        if let Some(excess) = steps.get(most) {
            return self.refuse(excess.span, &format!("at most {most} steps may stand here"));
        }
        Ok(steps)
    }

    fn step(&mut self) -> Parsed<Step> {
        let start = self.span();
        let kind = self.nested(Self::step_kind)?;
        Ok(Step {
            kind,
            span: self.since(start),
        })
    }

    /// A rule may be called `Once` or `Loop`: with a bracket right after it, such a word is a name.
    /// Only in small letters is `if(…)` a keyword all the same.
    fn is_keyword_at(&self, ahead: usize) -> bool {
        if !self.is_any_at(ahead, &STEPS) || self.is_at(ahead + 1, ".") {
            return false;
        }
        let touches_next = self.token(ahead).span.end == self.token(ahead + 1).span.start;
        let is_called = touches_next && self.is_at(ahead + 1, "(");
        !is_called || BEFORE_EXPRESSION.contains(&self.source(ahead))
    }

    fn step_kind(&mut self) -> Parsed<StepKind> {
        let kind = if self.is("{") {
            self.sequence()?.kind
        } else if !self.is_keyword_at(0) {
            self.call_step()?
        } else if self.eat("try") {
            StepKind::Try(Box::new(self.step()?))
        } else if self.eat("not") {
            StepKind::Not(Box::new(self.condition()?))
        } else if self.eat("once") {
            StepKind::Once(Box::new(self.step()?))
        } else if self.eat("if") {
            self.if_step()?
        } else if self.eat("loop") {
            StepKind::Loop(Box::new(self.sequence()?))
        } else if self.eat("while") {
            StepKind::While {
                condition: Box::new(self.condition()?),
                body: Box::new(self.sequence()?),
            }
        } else if self.eat("repeat") {
            StepKind::Repeat {
                count: self.expression()?,
                body: Box::new(self.sequence()?),
            }
        } else if self.eat("for") {
            StepKind::For {
                names: self.variables_before("in")?,
                source: self.expression()?,
                body: Box::new(self.sequence()?),
            }
        } else if self.eat("choose") {
            StepKind::Choose(self.separated("or", Self::sequence)?)
        } else if self.eat("anyorder") {
            StepKind::AnyOrder(self.steps(limits::ANYORDER_STEPS)?)
        } else if self.eat("fail") {
            StepKind::Fail
        } else if self.eat("return") {
            self.return_step()?
        } else if self.eat("let") {
            let names = self.variables_before("=")?;
            self.apply(names)?
        } else {
            self.call_step()?
        };
        Ok(kind)
    }

    fn if_step(&mut self) -> Parsed<StepKind> {
        let condition = self.condition()?;
        let then = self.sequence()?;
        let otherwise = if self.eat("else") {
            self.step()?
        } else {
            Step {
                kind: StepKind::Sequence(Vec::new()),
                span: then.span,
            }
        };
        Ok(StepKind::If {
            condition: Box::new(condition),
            then: Box::new(then),
            otherwise: Box::new(otherwise),
        })
    }

    fn return_step(&mut self) -> Parsed<StepKind> {
        if self.starts_line(0) || self.is_any(&[";", "}"]) {
            return Ok(StepKind::Return(Vec::new()));
        }
        self.separated(",", Self::column).map(StepKind::Return)
    }

    fn variables_before(&mut self, spelling: &str) -> Parsed<Vec<Name>> {
        let names = self.separated(",", Self::variable)?;
        self.expect(spelling)?;
        Ok(names)
    }

    fn call_step(&mut self) -> Parsed<StepKind> {
        let is_prefixed = self.is_any(&["all", "random"]) && self.is_name_at(1);
        if !is_prefixed && !self.is_call_at(0) {
            return self.expected_among("a step, such as `Rule()` or `loop { … }`", &STEPS);
        }
        self.apply(Vec::new())
    }

    fn apply(&mut self, names: Vec<Name>) -> Parsed<StepKind> {
        let matches = self.matches();
        let value = self.expression()?;
        Ok(StepKind::Apply {
            names,
            matches,
            value,
        })
    }

    /// Takes `all` or `random`, if a call follows on the same line.
    pub(super) fn matches(&mut self) -> Matches {
        if !self.is_call_at(1) || self.starts_line(1) {
            Matches::First
        } else if self.eat("all") {
            Matches::All
        } else if self.eat("random") {
            Matches::Random
        } else {
            Matches::First
        }
    }

    /// A step, or an expression that may turn out to be a call.
    fn condition(&mut self) -> Parsed<Step> {
        if self.is_condition_a_step() {
            return self.step();
        }
        let value = self.expression()?;
        Ok(Step {
            span: value.span,
            kind: StepKind::Apply {
                names: Vec::new(),
                matches: Matches::First,
                value,
            },
        })
    }

    fn is_condition_a_step(&self) -> bool {
        // Steps and expressions both have `not`, so what follows it decides.
        let mut first = 0;
        while self.is_at(first, "not") {
            first += 1;
        }
        // In `if loop > 3`, the word is a variable.
        let goes_on_as_step =
            self.is_name_at(first + 1) || self.is_at(first + 1, "{") || self.is_at(first, "fail");
        self.is_at(first, "{") || (self.is_keyword_at(first) && goes_on_as_step)
    }
}
