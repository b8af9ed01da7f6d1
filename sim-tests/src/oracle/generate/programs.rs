//! Programs, and the rules that they apply.

use rand::Rng;

use super::Generator;
use crate::oracle::judge::{Call, Parameter};
use crate::oracle::program::{Mode, PROGRAM_PARAMETER, RESULT, RULE_PARAMETER, Step};
use crate::oracle::syntax::{Clause, Projection, binary, int, var};

const RULES_PER_PROGRAM: usize = 3;
/// A step inside so many others applies a rule.
const MAX_STEP_DEPTH: usize = 3;
/// The rolls from this one on give a step that has steps inside.
const FIRST_COMPOUND_ROLL: i32 = 6;

impl Generator<'_> {
    /// A program, which needs [`with_arguments`](Self::with_arguments) before it is called.
    pub fn program(&mut self, name: &str) -> Call {
        let mut rules = Vec::new();
        for number in 0..RULES_PER_PROGRAM {
            let rule_name = format!("{name}Rule{number}");
            rules.push(self.checked(|it| it.applied_rule(&rule_name)));
        }
        self.checked(|generator| {
            let body = generator.step(&rules, 0);
            let mut call = Call::statement(generator.caller(), Vec::new());
            call.program = Some(body);
            call.declared_as(name, vec![Parameter::integer(PROGRAM_PARAMETER)])
        })
    }

    /// A rule for programs to apply, at any application: one `MATCH`, one write and a `RETURN`.
    fn applied_rule(&mut self, name: &str) -> Call {
        self.scope.add_integer(RULE_PARAMETER);
        self.is_plain = true;
        let clauses = vec![
            Clause::Match(self.pattern(1)),
            self.writing_clause(),
            Clause::Return(Projection::of_column(RESULT, self.integer())),
        ];
        let parameters = vec![Parameter::integer(RULE_PARAMETER)];
        Call::statement(self.caller(), clauses).declared_as(name, parameters)
    }

    fn step(&mut self, rules: &[Call], depth: usize) -> Step {
        let value = if self.chance(0.5) {
            var(RESULT)
        } else {
            binary(var(RESULT), "+", int(1))
        };
        let roll = match depth {
            0 => self.rng.random_range(FIRST_COMPOUND_ROLL..20),
            1..MAX_STEP_DEPTH => self.roll(20),
            _ => 0,
        };
        let inner = |it: &mut Self| it.step(rules, depth + 1);
        match roll {
            0..=3 => {
                let mode = self.pick(&[Mode::First, Mode::First, Mode::Random, Mode::All]);
                Step::Apply(mode, Box::new(self.pick(rules)), value)
            }
            4 => Step::Let(value),
            5 => Step::Fail,
            6..=9 => Step::Sequence(vec![inner(self), inner(self)]),
            10 | 11 => Step::Choose(vec![inner(self), inner(self)]),
            12 => Step::AnyOrder(vec![inner(self), inner(self)]),
            13 => Step::Not(Box::new(inner(self))),
            14 => Step::Once(Box::new(inner(self))),
            15 => Step::If(Box::new([inner(self), inner(self), inner(self)])),
            16 if !self.is_bounded => Step::Loop(Box::new(inner(self))),
            17 => Step::Repeat(2, Box::new(inner(self))),
            18 => Step::For(vec![1, 0], Box::new(inner(self))),
            _ => Step::Try(Box::new(inner(self))),
        }
    }
}
