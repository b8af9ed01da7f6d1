//! Expressions of the types other than `Int` and `String`, and the integers and conditions that
//! come of them.

use rand::Rng;

use super::Generator;
use crate::oracle::syntax::{
    Aggregation, Expr, Function, Val, aggregate, attribute, binary, coalesce, int, string, var,
};
use crate::oracle::value::COLOURS;

const QUARTERS: [i64; 5] = [0, 1, 4, 10, -6];
const HUNDREDTHS: [i64; 5] = [0, 10, 100, 1999, -205];
const DATES: [&str; 3] = ["1969-12-31", "2020-01-01", "2024-02-29"];
const DATETIMES: [&str; 3] = [
    "1969-12-31T23:59:59Z",
    "2020-01-01T00:00:00Z",
    "2020-01-01T08:00:00Z",
];
const LISTS: [&[i64]; 4] = [&[], &[1], &[1, 2], &[3, 0, 1]];

/// The type of a value. The word "type" is kept for those of elements.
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

fn apply(function: Function, operand: Expr) -> Expr {
    Expr::Apply(function, Box::new(operand))
}

impl Generator<'_> {
    pub(super) fn sort(&mut self) -> Sort {
        self.pick(&Sort::ALL)
    }

    /// There are few of each sort, so that many are equal.
    pub(super) fn literal(&mut self, sort: Sort) -> Val {
        match sort {
            Sort::Bool => Val::Bool(self.chance(0.5)),
            Sort::Float => Val::Float(self.pick(&QUARTERS)),
            Sort::Decimal => Val::Decimal(self.pick(&HUNDREDTHS)),
            Sort::Date => Val::Date(self.pick(&DATES).into()),
            Sort::DateTime => Val::DateTime(self.pick(&DATETIMES).into()),
            Sort::Colour => Val::Colour(self.rng.random_range(0..COLOURS.len())),
            Sort::List => Val::List(self.pick(&LISTS).iter().copied().map(Val::Int).collect()),
        }
    }

    pub(super) fn value(&mut self, sort: Sort) -> Expr {
        let stored = self
            .element()
            .map(|element| attribute(&element, sort.attribute()));
        let variable = self.value_variable(sort);
        match (self.roll(16), stored) {
            (0..=5, _) if let Some(name) = &variable => var(name),
            (0..=6, Some(stored)) => stored,
            (7, Some(stored)) => coalesce(stored, Expr::Bare(self.literal(sort))),
            (8, _) if self.can_nest() => self.conditional(|it| it.value(sort)),
            (9, _) => Expr::Wrapped(Box::new(self.value(sort))),
            (10..=13, _) if let Some(computed) = self.computed(sort) => computed,
            // An enum value has no literal that could stand alone.
            (_, stored) if sort == Sort::Colour => stored.unwrap_or(Expr::Const(Val::Null)),
            _ => Expr::Const(self.literal(sort)),
        }
    }

    /// The result of an operator or a function, if there is one for the sort.
    fn computed(&mut self, sort: Sort) -> Option<Expr> {
        Some(match (sort, self.roll(5)) {
            (Sort::Float | Sort::Decimal, 0) => self.operation(|it| it.value(sort), &["+", "-"]),
            (Sort::Float | Sort::Decimal, 1) => binary(self.value(sort), "+", self.integer()),
            (Sort::Float | Sort::Decimal, 2) => apply(Function::Abs, self.value(sort)),
            // A negative factor could give -0.0, which the interpreter does not have.
            (Sort::Float, 3) => binary(self.value(sort), "*", int(3)),
            (Sort::Float, _) => apply(Function::ToFloat, self.integer()),
            (Sort::Decimal, _) => binary(self.value(sort), "*", int(self.pick(&[0, 2, -3]))),
            (Sort::Date, _) => apply(Function::Date, self.value(Sort::DateTime)),
            (Sort::DateTime, _) => apply(Function::DateTime, self.value(Sort::Date)),
            (Sort::List, 0..=2) => binary(self.value(sort), "+", self.value(sort)),
            (Sort::List, _) => apply(Function::Reverse, self.value(sort)),
            (Sort::Bool, _) if self.can_nest() => self.nested(Self::condition),
            (Sort::Bool | Sort::Colour, _) => return None,
        })
    }

    /// A map whose `x` is an integer, and whose `y` has the sort.
    pub(super) fn map(&mut self, sort: Sort) -> Expr {
        Expr::Map(Box::new([self.integer(), self.value(sort)]))
    }

    /// A value of the sort, or what an attribute of that sort converts to one.
    pub(super) fn storable(&mut self, sort: Sort) -> Expr {
        match (sort, self.roll(4)) {
            (_, 0) => Expr::Bare(self.literal(sort)),
            (Sort::Float, 1) => self.integer(),
            (Sort::DateTime, 1) => self.value(Sort::Date),
            _ => self.value(sort),
        }
    }

    pub(super) fn integer_of_value(&mut self) -> Expr {
        let sort = self.sort();
        if self.chance(0.3) {
            let [subject, test] = self.comparable(sort);
            return Expr::Switch(Box::new([subject, test, int(1), int(2)]));
        }
        match sort {
            Sort::Float | Sort::Decimal => apply(Function::ToInteger, self.value(sort)),
            Sort::Date | Sort::DateTime => {
                let year = apply(Function::Year, self.value(sort));
                binary(year, "-", int(2020))
            }
            Sort::List => {
                let function = self.pick(&[Function::Size, Function::Head]);
                apply(function, self.value(sort))
            }
            Sort::Bool | Sort::Colour => apply(Function::EntryX, self.map(sort)),
        }
    }

    /// Two operands in either order, of which one may take its type from the other or be converted
    /// to that.
    fn comparable(&mut self, sort: Sort) -> [Expr; 2] {
        let roll = self.roll(6);
        let element = self.element();
        let mut operands = match (roll, sort) {
            (0..=2, _) if let Some(element) = &element => [
                attribute(element, sort.attribute()),
                Expr::Bare(self.literal(sort)),
            ],
            (3, Sort::Float | Sort::Decimal) => [self.value(sort), self.integer()],
            (3, Sort::Date | Sort::DateTime) => {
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
        let sort = self.sort();
        match self.roll(12) {
            0 => self.value(Sort::Bool),
            1 => binary(self.integer(), "IN", self.value(Sort::List)),
            2 => binary(self.map(sort), "=", self.map(sort)),
            3 => Expr::IsNull(Box::new(self.value(sort))),
            4 => {
                let name = apply(Function::ToString, self.value(Sort::Colour));
                binary(name, ">=", string("G"))
            }
            _ => {
                let [a, b] = self.comparable(sort);
                binary(a, self.pick(&["=", "<>", "<>", "<", ">=", ">="]), b)
            }
        }
    }

    /// An aggregating function over values of the sort, whose result has that sort too.
    pub(super) fn aggregate_of_value(&mut self, sort: Sort) -> Expr {
        let operand = self.value(sort);
        match sort {
            Sort::Float if self.chance(0.5) => Expr::Total(Val::Float(0), Box::new(operand)),
            Sort::Decimal if self.chance(0.5) => Expr::Total(Val::Decimal(0), Box::new(operand)),
            _ => aggregate(self.pick(&[Aggregation::Min, Aggregation::Max]), operand),
        }
    }
}
