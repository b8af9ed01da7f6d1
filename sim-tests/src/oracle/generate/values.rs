//! Expressions of the types other than `Int` and `String`, and the integers and conditions that
//! come of them.

use rand::Rng;
use rand::seq::IndexedRandom;

use super::Generator;
use crate::oracle::syntax::{Expr, Val, attribute, binary, int, var};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Sort {
    Bool,
    Float,
    Decimal,
    Date,
    DateTime,
    Colour,
    List,
}

impl Sort {
    pub(super) const ALL: [Sort; 7] = [
        Sort::Bool,
        Sort::Float,
        Sort::Decimal,
        Sort::Date,
        Sort::DateTime,
        Sort::Colour,
        Sort::List,
    ];

    /// The attribute of this sort that every type has.
    pub(super) fn attribute(self) -> &'static str {
        match self {
            Sort::Bool => "b",
            Sort::Float => "f",
            Sort::Decimal => "m",
            Sort::Date => "t",
            Sort::DateTime => "w",
            Sort::Colour => "c",
            Sort::List => "l",
        }
    }
}

fn apply(form: &'static str, operand: Expr) -> Expr {
    Expr::Apply(form, Box::new(operand))
}

impl Generator<'_> {
    /// There are few of each sort, so that many are equal.
    pub(super) fn literal(&mut self, sort: Sort) -> Val {
        match sort {
            Sort::Bool => Val::Bool(self.chance(0.5)),
            Sort::Float => Val::Float(self.pick(&[0, 1, 4, 10, -6])),
            Sort::Decimal => Val::Decimal(self.pick(&[0, 10, 100, 1999, -205])),
            Sort::Date => Val::Date(
                self.pick(&["1969-12-31", "2020-01-01", "2024-02-29"])
                    .into(),
            ),
            Sort::DateTime => {
                let times = [
                    "1969-12-31T23:59:59Z",
                    "2020-01-01T00:00:00Z",
                    "2020-01-01T08:00:00Z",
                ];
                Val::DateTime(self.pick(&times).into())
            }
            Sort::Colour => Val::Colour(self.rng.random_range(0..3)),
            Sort::List => {
                let items: &[i64] = self.pick(&[&[][..], &[1], &[1, 2], &[3, 0, 1]]);
                Val::List(items.iter().copied().map(Val::Int).collect())
            }
        }
    }

    pub(super) fn value(&mut self, sort: Sort) -> Expr {
        let read = self
            .element()
            .map(|element| attribute(&element, sort.attribute()));
        let known: Vec<&String> = self
            .values
            .iter()
            .filter(|it| it.1 == sort)
            .map(|it| &it.0)
            .collect();
        let known = known.choose(self.rng).map(|name| var(name));
        match (self.rng.random_range(0..16), read, known) {
            (0..6, _, Some(known)) => known,
            (0..7, Some(read), _) => read,
            (7, Some(read), _) => Expr::Coalesce(Box::new([read, Expr::Bare(self.literal(sort))])),
            (8, _, _) if self.depth < 2 => self
                .nested(|it| Expr::If(Box::new([it.condition(), it.value(sort), it.value(sort)]))),
            (9, _, _) => Expr::Wrapped(Box::new(self.value(sort))),
            (10..14, _, _) if let Some(computed) = self.computed(sort) => computed,
            (_, read, _) if sort == Sort::Colour => read.unwrap_or(Expr::Const(Val::Null)),
            _ => Expr::Const(self.literal(sort)),
        }
    }

    /// A product with a negative factor could be the float -0.0, which the interpreter does not
    /// have.
    fn computed(&mut self, sort: Sort) -> Option<Expr> {
        Some(match (sort, self.rng.random_range(0..5)) {
            (Sort::Float | Sort::Decimal, 0) => {
                binary(self.value(sort), self.pick(&["+", "-"]), self.value(sort))
            }
            (Sort::Float | Sort::Decimal, 1) => binary(self.value(sort), "+", self.integer()),
            (Sort::Float | Sort::Decimal, 2) => apply("abs(#)", self.value(sort)),
            (Sort::Float, 3) => binary(self.value(sort), "*", int(3)),
            (Sort::Float, _) => apply("toFloat(#)", self.integer()),
            (Sort::Decimal, _) => binary(self.value(sort), "*", int(self.pick(&[0, 2, -3]))),
            (Sort::Date, _) => apply("date(#)", self.value(Sort::DateTime)),
            (Sort::DateTime, _) => apply("datetime(#)", self.value(Sort::Date)),
            (Sort::List, 0..3) => binary(self.value(sort), "+", self.value(sort)),
            (Sort::List, _) => apply("reverse(#)", self.value(sort)),
            (Sort::Bool, _) if self.depth < 2 => self.nested(Self::condition),
            (Sort::Bool | Sort::Colour, _) => return None,
        })
    }

    pub(super) fn map(&mut self, second: Sort) -> Expr {
        Expr::Map(Box::new([self.integer(), self.value(second)]))
    }

    /// A value of the sort, or what an attribute of that sort converts to one.
    pub(super) fn storable(&mut self, sort: Sort) -> Expr {
        match (sort, self.rng.random_range(0..4)) {
            (_, 0) => Expr::Bare(self.literal(sort)),
            (Sort::Float, 1) => self.integer(),
            (Sort::DateTime, 1) => self.value(Sort::Date),
            _ => self.value(sort),
        }
    }

    pub(super) fn integer_of_value(&mut self) -> Expr {
        let sort = self.pick(&Sort::ALL);
        if self.chance(0.3) {
            let [subject, test] = self.comparable(sort);
            return Expr::Switch(Box::new([subject, test, int(1), int(2)]));
        }
        match sort {
            Sort::Float | Sort::Decimal => apply("toInteger(#)", self.value(sort)),
            Sort::Date | Sort::DateTime => {
                binary(apply("(#).year", self.value(sort)), "-", int(2020))
            }
            Sort::List => apply(self.pick(&["size(#)", "head(#)"]), self.value(sort)),
            Sort::Bool | Sort::Colour => apply("(#).x", self.map(sort)),
        }
    }

    /// Two operands in either order, of which one may take its type from the other or be converted
    /// to that.
    fn comparable(&mut self, sort: Sort) -> [Expr; 2] {
        let mut operands = match (self.rng.random_range(0..6), sort, self.element()) {
            (0..3, _, Some(element)) => [
                attribute(&element, sort.attribute()),
                Expr::Bare(self.literal(sort)),
            ],
            (3, Sort::Float | Sort::Decimal, _) => [self.value(sort), self.integer()],
            (3, Sort::Date | Sort::DateTime, _) => {
                [self.value(Sort::Date), self.value(Sort::DateTime)]
            }
            _ => [self.value(sort), self.value(sort)],
        };
        if self.chance(0.5) {
            operands.reverse();
        }
        operands
    }

    pub(super) fn condition_on_value(&mut self) -> Expr {
        let sort = self.pick(&Sort::ALL);
        match self.rng.random_range(0..12) {
            0 => self.value(Sort::Bool),
            1 => binary(self.integer(), "IN", self.value(Sort::List)),
            2 => binary(self.map(sort), "=", self.map(sort)),
            3 => Expr::IsNull(Box::new(self.value(sort))),
            4 => binary(
                apply("toString(#)", self.value(Sort::Colour)),
                ">=",
                Expr::Const(Val::Text("G".into())),
            ),
            _ => {
                let [a, b] = self.comparable(sort);
                binary(a, self.pick(&["=", "<>", "<>", "<", ">=", ">="]), b)
            }
        }
    }

    /// An aggregating function over values of the sort, whose result has that sort too.
    pub(super) fn aggregate_of_value(&mut self, sort: Sort) -> Expr {
        let operand = Box::new(self.value(sort));
        match sort {
            Sort::Float if self.chance(0.5) => Expr::Total(Val::Float(0), operand),
            Sort::Decimal if self.chance(0.5) => Expr::Total(Val::Decimal(0), operand),
            _ => Expr::Aggregate(self.pick(&["min", "max"]), false, Some(operand)),
        }
    }
}
