//! The forms that can travel: those whose text a home reads back with the same meaning.
//!
//! The printer also serves `explain`, so it writes something for every form, and for some only a
//! likeness. This is the list of those that it writes exactly. What is not on it stays with the
//! sender, and the compiler refuses to emit a block that holds it.
//!
//! No `match` here has a wildcard for a form, so a new one does not compile until it has been
//! decided on. The home may be of the first release: a form, function or argument that it does not
//! know must not travel.

use std::sync::Arc;

use pleach_schema::ValueType;

use super::pattern::PLACES_OF_LINK;
use super::unconverted;
use crate::datum::{Aggregator, Datum, Function};
use crate::ir::{
    Aggregation, Apply, Assignment, Call, Creation, Expr, How, Join, Node, Op, Pattern, Read,
    Region, Routine, Subquery, Type, Var,
};
use crate::limits;

/// Whether the operator, with all that is inside it, means the same as text. The bodies of named
/// patterns are not inside it.
pub(crate) fn prints_exactly(op: &Op, routines: &[Routine]) -> bool {
    Judge { routines }.op(op)
}

/// Each of its methods says whether a form prints exactly.
#[derive(Clone, Copy)]
struct Judge<'a> {
    routines: &'a [Routine],
}

impl Judge<'_> {
    fn ops(self, ops: &[Op]) -> bool {
        ops.iter().all(|op| self.op(op))
    }

    fn op(self, op: &Op) -> bool {
        match op {
            Op::Match(pattern) => self.pattern(pattern),
            Op::Filter(condition) => self.fitted(condition),
            Op::Let(_, value) | Op::Unwind(_, value) => self.expr(value),
            Op::Apply(apply) => {
                is_spelled(apply) && apply.branches.iter().all(|branch| self.ops(branch))
            }
            Op::Aggregate(_, aggregations) => {
                !aggregations.is_empty() && aggregations.iter().all(|it| self.aggregation(it))
            }
            Op::Distinct(_) => true,
            Op::Sort(keys) => !keys.is_empty() && keys.iter().all(|(key, _)| self.expr(key)),
            Op::Slice { skip, limit } => {
                (skip.is_some() || limit.is_some())
                    && skip.iter().chain(limit).all(|count| self.fitted(count))
            }
            Op::Assert {
                condition, message, ..
            } => self.fitted(condition) && self.fitted(message),
            Op::Call(call) => self.call(call),
            Op::Create(creations) => !creations.is_empty() && self.creations(creations),
            Op::Set(assignments) => !assignments.is_empty() && self.assignments(assignments),
            Op::Merge(merge) => {
                merge.is_path
                    && self.creations(&merge.creations)
                    && self.assignments(&merge.on_create)
                    && self.assignments(&merge.on_match)
            }
            Op::Reshape(reshape) => match reshape.how {
                How::Retype(_) | How::Redirect(..) | How::Copy(_) => {
                    self.attributes(&reshape.attributes)
                }
            },
            // As text it would not count the sender's edges. Deleting has a message of its own.
            Op::Delete { .. } => false,
            // These print as an `ASSERT` with another error, and as a `WITH` that holds no row
            // back.
            Op::Require { .. } | Op::Barrier => false,
        }
    }

    /// Of the sender's own routines, only patterns travel along, and those can only be matched.
    fn call(self, call: &Call) -> bool {
        let mut values = call.args.iter().chain(&call.skip);
        !self.routines[call.routine].is_own() && values.all(|value| self.fitted(value))
    }

    fn pattern(self, pattern: &Pattern) -> bool {
        // In text, only the call of a named pattern brings in a variable for a value.
        pattern.values.iter().all(|&it| is_argument(it, pattern))
            && pattern.conditions.iter().all(|it| self.fitted(it))
            && pattern.regions.iter().all(|region| self.region(region))
    }

    /// Unlike a match, a region with too many nodes and edges cannot be cut in two.
    fn region(self, region: &Region) -> bool {
        places(region) <= limits::PATTERN_ELEMENTS && self.op(&region.body)
    }

    fn aggregation(self, aggregation: &Aggregation) -> bool {
        use Aggregator as A;
        let has_name = match aggregation.aggregator {
            A::Count
            | A::Sum
            | A::Average
            | A::Min
            | A::Max
            | A::Collect
            | A::SampleDeviation
            | A::PopulationDeviation
            | A::ContinuousPercentile
            | A::DiscretePercentile => true,
            A::List => false,
        };
        has_name && aggregation.args.iter().all(|arg| self.expr(arg))
    }

    fn creations(self, creations: &[Creation]) -> bool {
        creations.iter().all(|it| self.attributes(&it.attributes))
    }

    fn attributes(self, attributes: &[(Arc<str>, Expr)]) -> bool {
        attributes.iter().all(|(_, value)| self.fitted(value))
    }

    fn assignments(self, assignments: &[Assignment]) -> bool {
        assignments
            .iter()
            .all(|it| self.expr(&it.target) && self.fitted(&it.value))
    }

    /// A value in a place that has a type, to which the home converts it again.
    fn fitted(self, value: &Expr) -> bool {
        self.expr(unconverted(value))
    }

    fn expr(self, expr: &Expr) -> bool {
        let args = &expr.args[..];
        let is_exact = match &expr.node {
            Node::And | Node::Or | Node::Holds(_) => {
                return args.iter().all(|arg| self.fitted(arg));
            }
            Node::Const(value) => has_literal(value),
            Node::Fraction(_) | Node::Var(_) | Node::Map(_) | Node::Reduce { .. } | Node::Now => {
                true
            }
            Node::List | Node::Compare(_) => stay_as_they_are(&Vec::from_iter(args)),
            Node::Case { has_subject } => {
                (!has_subject || is_plain_comparison(args)) && is_plain_choice(expr)
            }
            Node::Coalesce => is_plain_choice(expr),
            Node::Call(function, _) => is_plain_call(*function, expr),
            Node::Conform(wanted, _) => has_function(&args[0], wanted),
            Node::Read(read) => match read {
                Read::Attribute(..)
                | Read::HasType(_)
                | Read::TypeName
                | Read::Labels
                | Read::Properties
                | Read::Source
                | Read::Target => true,
            },
            Node::Subquery(kind, ops) => match kind {
                Subquery::Exists | Subquery::Count | Subquery::Collect(_) | Subquery::Value(_) => {
                    self.ops(ops)
                }
            },
            // The language has no words for these.
            Node::Overlay | Node::Identified | Node::At(_) | Node::IsLive => false,
            // These need the sender's references, its seed, and its functions in Rust.
            Node::Id | Node::Random | Node::Native(..) => false,
        };
        is_exact && args.iter().all(|arg| self.expr(arg))
    }
}

/// In text, it is the `RETURN` that makes a nested statement multiply its row.
fn is_spelled(apply: &Apply) -> bool {
    let fits_outputs = match apply.kind {
        Join::Inner | Join::Optional => !apply.outputs.is_empty(),
        Join::Unit | Join::Semi | Join::Anti => apply.outputs.is_empty(),
        Join::Otherwise => false,
    };
    fits_outputs && !apply.branches.is_empty()
}

/// Whether the variable is an argument of one of the pattern's named patterns.
fn is_argument(var: Var, pattern: &Pattern) -> bool {
    let calls = pattern.conditions.iter().filter(|it| it.is_named_pattern());
    let mut args = calls.flat_map(|call| &call.args);
    args.any(|arg| arg.as_var() == Some(var))
}

/// The nodes and edges in the text of a region.
fn places(region: &Region) -> usize {
    let body = region.pattern();
    let other_links = body.links.len().saturating_sub(region.path.len() / 2);
    let lone_nodes = body.elements.iter().filter(|it| !body.is_linked(it.var));
    region.path.len() + PLACES_OF_LINK * other_links + lone_nodes.count()
}

fn has_literal(value: &Datum) -> bool {
    match value {
        Datum::Null
        | Datum::Bool(_)
        | Datum::Int(_)
        | Datum::Float(_)
        | Datum::Decimal(_)
        | Datum::Text(_)
        | Datum::Date(_)
        | Datum::DateTime(_) => true,
        // It is written as its name. What made it an enum value here stands beside it there too.
        Datum::Enum(..) => true,
        Datum::List(items) => items.iter().all(has_literal),
        Datum::Map(_) | Datum::Element(_) => false,
    }
}

/// Whether `toFloat`, `toDecimal` or `datetime` does to the value what the conversion does. They
/// also parse text.
fn has_function(value: &Expr, wanted: &ValueType) -> bool {
    match (&value.ty, wanted) {
        (Type::Int, ValueType::Float | ValueType::Decimal) | (Type::Date, ValueType::DateTime) => {
            true
        }
        // A sum, which is the integer 0 if there are no rows.
        (Type::Any, ValueType::Float | ValueType::Decimal) => value.as_var().is_some(),
        _ => false,
    }
}

/// Whether a home of the first release has the function, and computes it from the same arguments.
fn is_plain_call(function: Function, call: &Expr) -> bool {
    use Function as F;
    match function {
        F::Add if call.ty == Type::String => true,
        F::Add | F::Subtract | F::Multiply | F::Divide | F::Remainder | F::NullIf => {
            stay_as_they_are(&Vec::from_iter(&call.args))
        }
        F::Round => call.args.len() <= 2,
        _ => function.is_of_first_release(),
    }
}

/// For the operands of a `CASE` with a subject.
fn is_plain_comparison(operands: &[Expr]) -> bool {
    let subject = &operands[0];
    let mut tests = operands[1..operands.len() - 1].iter().step_by(2);
    // A home of the first release panics on some subjects that are themselves a `CASE`.
    !matches!(subject.node, Node::Case { .. })
        && tests.all(|test| subject.ty.compares_with(&test.ty) && !would_adapt(test, &subject.ty))
}

/// The home would turn an integer among decimals into one, which the sender has not if it adapted
/// them later.
fn is_plain_choice(choice: &Expr) -> bool {
    let results = choice.results();
    let has = |ty: Type| results.iter().any(|result| result.ty == ty);
    !(has(Type::Decimal) && has(Type::Int)) && stay_as_they_are(&results)
}

/// Whether the home leaves the literals among these operands as they are. A `$parameter` gives no
/// type to a literal beside it, as in `[$day, 'never']`, but in a block it is a variable, which
/// does.
fn stay_as_they_are(operands: &[&Expr]) -> bool {
    let mut types: Vec<&Type> = Vec::new();
    for operand in operands {
        if operand.ty.value_type().is_some() && !types.contains(&&operand.ty) {
            types.push(&operand.ty);
        }
    }
    let adapts_any = |ty: &Type| operands.iter().any(|operand| would_adapt(operand, ty));
    !types.into_iter().any(adapts_any)
}

/// Whether the checker would read a literal in the text of `expr` as a value of that other type.
fn would_adapt(expr: &Expr, wanted: &Type) -> bool {
    if expr.ty == *wanted {
        return false;
    }
    match (&expr.node, wanted) {
        (Node::Fraction(_) | Node::Const(Datum::Float(_)), Type::Decimal) => true,
        (
            Node::Const(Datum::Text(_) | Datum::Enum(..)),
            Type::Enum(_) | Type::Date | Type::DateTime,
        ) => true,
        (Node::List, Type::List(item)) => expr.args.iter().any(|arg| would_adapt(arg, item)),
        (Node::Case { .. } | Node::Coalesce, _) => {
            expr.results().iter().any(|it| would_adapt(it, wanted))
        }
        _ => false,
    }
}
