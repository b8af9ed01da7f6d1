//! Integers, strings and conditions. Constants come from small sets, so that many are equal.

use rand::Rng;

use super::Generator;
use crate::oracle::syntax::{Expr, Fold, Val, attribute, binary, coalesce, int, string, var};

const NUMBERS: [i64; 4] = [0, 1, 2, 3];
/// Sums of the larger ones overflow a column of 32 bits.
const NUMBERS_FOR_TABLES: [i64; 7] = [0, 1, 2, 3, -7, i32::MAX as i64, i32::MIN as i64];

const WORDS: [&str; 4] = ["a", "ab", "b", ""];
/// A database sorts the later ones in another order than their bytes.
const WORDS_FOR_TABLES: [&str; 8] = ["a", "ab", "b", "", "A", "B", "é", "a%"];

const FOLDS: [Fold; 3] = [Fold::Size, Fold::Sum, Fold::CountPositive];

impl Generator<'_> {
    /// A constant for the attribute `n`.
    pub(super) fn number(&mut self) -> Expr {
        if self.schema.has_tables {
            return int(self.pick(&NUMBERS_FOR_TABLES));
        }
        int(self.pick(&NUMBERS))
    }

    /// A constant for the attribute `s`.
    pub(super) fn word(&mut self) -> Expr {
        if self.schema.has_tables {
            return string(self.pick(&WORDS_FOR_TABLES));
        }
        string(self.pick(&WORDS))
    }

    pub(super) fn string(&mut self) -> Expr {
        let element = self.element();
        match self.perhaps(0.7, element) {
            Some(element) => attribute(&element, "s"),
            None => self.word(),
        }
    }

    pub(super) fn integer(&mut self) -> Expr {
        let roll = self.roll(21);
        let element = self.element();
        match (roll, element) {
            (0..=3 | 13, _) if let Some(list) = self.list_variable() => {
                Expr::Fold(FOLDS[self.rng.random_range(0..FOLDS.len())], list)
            }
            (0..=6, Some(element)) => attribute(&element, self.pick(&["n", "n", "o", "id"])),
            (7, _) => self.operation(Self::integer, &["+", "-"]),
            (8, _) if self.can_nest() => Expr::Count(self.subquery()),
            (9, _) => coalesce(self.integer(), self.integer()),
            (10, _) if self.can_nest() => self.conditional(Self::integer),
            (11 | 12, _) if let Some(name) = self.integer_variable() => var(&name),
            (14 | 15, _) if self.schema.has_tables => {
                let operand = self.integer();
                let operator = self.pick(&["/", "%", "*"]);
                binary(operand, operator, int(self.pick(&[2, -3, -1])))
            }
            (16, Some(element)) if self.schema.derived.is_some() => attribute(&element, "d"),
            (17, _) if self.depth == 0 => self.nested(Self::greatest),
            (18, _) if self.chance(0.4) => Expr::Wrapped(Box::new(self.integer())),
            (19 | 20, _) => self.integer_of_value(),
            _ => int(self.rng.random_range(0..4)),
        }
    }

    pub(super) fn condition(&mut self) -> Expr {
        let roll = self.roll(28);
        let element = self.element();
        match (roll, element) {
            (0 | 1, _) => self.operation(Self::condition, &["AND", "AND", "OR"]),
            (2, _) => Expr::Not(Box::new(self.condition())),
            (3, _) => Expr::IsNull(Box::new(self.integer())),
            (4, _) => self.operation(Self::string, &["STARTS WITH", "<>", ">="]),
            (5, Some(element)) => Expr::HasType(element, self.any_type()),
            (6, Some(element)) => {
                let operator = self.pick(&["=", "<>", "<>"]);
                binary(var(&element), operator, var(&self.some_element()))
            }
            (7, Some(element)) => binary(attribute(&element, "id"), "=", self.key()),
            (8, Some(element)) => binary(attribute(&element, "id"), "IN", self.list_of_keys()),
            (9..=11, _) if self.can_nest() => Expr::Exists(self.subquery()),
            (12..=14, _) if self.can_nest() => Expr::Not(Box::new(Expr::Exists(self.subquery()))),
            (15, _) if self.can_nest() => self.for_all(Self::condition),
            (20 | 21, _) if let Some(call) = self.testing_call() => Expr::Holds(call),
            (22, Some(element)) if !self.is_plain => Expr::Reflected(element, self.any_type()),
            (23.., _) => self.condition_on_value(),
            _ => self.operation(Self::integer, &["=", "<>", "<", ">=", ">="]),
        }
    }

    /// One of the operators, between two operands of one kind.
    pub(super) fn operation(
        &mut self,
        operand: impl Fn(&mut Self) -> Expr,
        operators: &[&'static str],
    ) -> Expr {
        let left = operand(self);
        let operator = self.pick(operators);
        let right = operand(self);
        binary(left, operator, right)
    }

    /// A `CASE` that chooses between two results of one kind.
    pub(super) fn conditional(&mut self, result: impl Fn(&mut Self) -> Expr) -> Expr {
        self.nested(|generator| {
            let condition = generator.condition();
            let then = result(generator);
            let otherwise = result(generator);
            Expr::If(Box::new([condition, then, otherwise]))
        })
    }

    pub(super) fn for_all(&mut self, condition: impl FnOnce(&mut Self) -> Expr) -> Expr {
        self.nested(|generator| {
            let pattern = generator.pattern(1);
            Expr::ForAll(Box::new(pattern), Box::new(condition(generator)))
        })
    }

    fn greatest(&mut self) -> Expr {
        let pattern = self.pattern(1);
        Expr::Greatest(Box::new(pattern), Box::new(self.integer()))
    }

    /// Something to compare an `id` with.
    fn key(&mut self) -> Expr {
        if self.chance(0.5) {
            return self.integer();
        }
        int(self.rng.random_range(0..8))
    }

    fn list_of_keys(&mut self) -> Expr {
        let keys = (0..6).map(|_| Val::Int(self.rng.random_range(0..9)));
        Expr::Const(Val::List(keys.collect()))
    }
}
