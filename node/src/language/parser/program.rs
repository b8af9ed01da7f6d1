//! The steps of a program.

use super::{Parsed, Parser};
use crate::language::ast::{Matches, Name, Step, StepKind};
use crate::limits;

const STEPS: [&str; 15] = [
    "let", "all", "random", "try", "not", "if", "while", "loop", "repeat", "for", "choose",
    "anyorder", "once", "fail", "return",
];

impl Parser<'_> {
    pub(super) fn block(&mut self) -> Parsed<Step> {
        let start = self.span();
        Ok(Step {
            kind: StepKind::Sequence(self.steps(limits::CLAUSES)?),
            span: self.since(start),
        })
    }

    fn steps(&mut self, most: usize) -> Parsed<Vec<Step>> {
        let steps = self.lines(";", Self::step)?;
        match steps.get(most) {
            Some(step) => self.refuse(
                step.span,
                &format!("at most {most} steps may stand here"),
                "",
            ),
            None => Ok(steps),
        }
    }

    fn step(&mut self) -> Parsed<Step> {
        let start = self.span();
        Ok(Step {
            kind: self.nested(Self::step_kind)?,
            span: self.since(start),
        })
    }

    /// A rule may be called `Once` or `Loop`: with a bracket right after it, such a word is a name.
    fn is_keyword_at(&self, ahead: usize) -> bool {
        let is_called = self.is_at(ahead + 1, "(")
            && self.token(ahead).span.end == self.token(ahead + 1).span.start;
        let takes_expression = STEPS.contains(&self.source(ahead))
            && self.is_any_at(ahead, &["if", "while", "repeat", "return", "not"]);
        self.is_any_at(ahead, &STEPS)
            && !self.is_at(ahead + 1, ".")
            && (takes_expression || !is_called)
    }

    fn step_kind(&mut self) -> Parsed<StepKind> {
        let boxed = |step: Parsed<Step>| step.map(Box::new);
        Ok(match () {
            _ if self.is("{") => self.block()?.kind,
            _ if !self.is_keyword_at(0) => self.call_step(Vec::new())?,
            _ if self.eat("try") => StepKind::Try(boxed(self.step())?),
            _ if self.eat("not") => StepKind::Not(boxed(self.condition())?),
            _ if self.eat("once") => StepKind::Once(boxed(self.step())?),
            _ if self.eat("loop") => StepKind::Loop(boxed(self.block())?),
            _ if self.eat("while") => StepKind::While(Box::new([self.condition()?, self.block()?])),
            _ if self.eat("repeat") => StepKind::Repeat(self.expression()?, boxed(self.block())?),
            _ if self.eat("choose") => StepKind::Choose(self.separated("or", Self::block)?),
            _ if self.eat("anyorder") => StepKind::AnyOrder(self.steps(limits::ANYORDER_STEPS)?),
            _ if self.eat("fail") => StepKind::Fail,
            _ if self.eat("if") => {
                let (condition, then) = (self.condition()?, self.block()?);
                let nothing = Step {
                    kind: StepKind::Sequence(Vec::new()),
                    span: then.span,
                };
                StepKind::If(Box::new([
                    condition,
                    then,
                    if self.eat("else") {
                        self.step()?
                    } else {
                        nothing
                    },
                ]))
            }
            _ if self.eat("for") => {
                let names = self.names("in")?;
                StepKind::For(names, self.expression()?, boxed(self.block())?)
            }
            _ if self.eat("return") => {
                let is_bare = self.token(0).starts_line || self.is_any_at(0, &[";", "}"]);
                StepKind::Return(if is_bare {
                    Vec::new()
                } else {
                    self.separated(",", Self::column)?
                })
            }
            _ if self.eat("let") => {
                let names = self.names("=")?;
                self.apply(names)?
            }
            _ => self.call_step(Vec::new())?,
        })
    }

    fn names(&mut self, before: &str) -> Parsed<Vec<Name>> {
        let names = self.separated(",", |parser| parser.name("a variable"))?;
        self.expect(before).map(|()| names)
    }

    fn call_step(&mut self, names: Vec<Name>) -> Parsed<StepKind> {
        let is_prefixed = self.is_any_at(0, &["all", "random"]) && self.is_name_at(1);
        if !(is_prefixed || self.is_name_at(0) && self.is_any_at(1, &["(", "."])) {
            return self.expected_among("a step, such as `Rule()` or `loop { … }`", &STEPS);
        }
        self.apply(names)
    }

    pub(super) fn matches(&mut self) -> Matches {
        let is_prefixed =
            self.is_name_at(1) && self.is_any_at(2, &["(", "."]) && !self.token(1).starts_line;
        match () {
            _ if is_prefixed && self.eat("all") => Matches::All,
            _ if is_prefixed && self.eat("random") => Matches::Random,
            _ => Matches::First,
        }
    }

    fn apply(&mut self, names: Vec<Name>) -> Parsed<StepKind> {
        Ok(StepKind::Apply {
            names,
            matches: self.matches(),
            value: self.expression()?,
        })
    }

    /// A step, or an expression that may turn out to be a call.
    fn condition(&mut self) -> Parsed<Step> {
        let first = (0..).find(|&ahead| !self.is_at(ahead, "not")).unwrap_or(0);
        let is_operand = !self.is_name_at(first + 1)
            && !self.is_at(first + 1, "{")
            && !self.is_at(first, "fail");
        if self.is_at(first, "{") || self.is_keyword_at(first) && !is_operand {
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
}
