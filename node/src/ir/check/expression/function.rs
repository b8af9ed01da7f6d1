//! The types of operators and functions.

use std::sync::Arc;

use pleach_schema::{Kind, TypeSet, ValueType};

use crate::datum::{Aggregator, Datum, Function as F, Native};
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::module::declare::written;
use crate::ir::{Aggregation, Expr, Node, Read, Subquery, Type};
use crate::language::ast::{self, Qualified};

/// The functions that are not computed from values alone.
const SPECIAL: [&str; 11] = [
    "coalesce",
    "exists",
    "id",
    "elementId",
    "type",
    "labels",
    "properties",
    "startNode",
    "endNode",
    "rand",
    "timestamp",
];

const SYNONYMS: [(&str, F); 15] = [
    ("edges", F::Edges),
    ("rels", F::Edges),
    ("upper", F::ToUpper),
    ("lower", F::ToLower),
    ("length", F::Size),
    ("char_length", F::Size),
    ("character_length", F::Size),
    ("ceiling", F::Ceil),
    ("ln", F::Log),
    ("power", F::Power),
    ("toStringOrNull", F::ToString),
    ("toIntegerOrNull", F::ToInteger),
    ("toFloatOrNull", F::ToFloat),
    ("toBooleanOrNull", F::ToBoolean),
    ("localdatetime", F::ToDateTime),
];

fn functions() -> impl Iterator<Item = (&'static str, F)> {
    let named = F::ALL
        .iter()
        .filter(|function| function.name().starts_with(char::is_lowercase));
    named
        .map(|&function| (function.name(), function))
        .chain(SYNONYMS)
}

pub(in crate::ir) fn is_built_in(name: &str) -> bool {
    let mut known = functions()
        .map(|it| it.0)
        .chain(SPECIAL)
        .chain(Aggregator::NAMES.map(|it| it.0));
    known.any(|it| it.eq_ignore_ascii_case(name))
}

impl Checker<'_> {
    pub(crate) fn function(&mut self, name: &Qualified, distinct: bool, call: &ast::Expr) -> Expr {
        let (text, span) = (written(name), call.span);
        if let Some(found) = Aggregator::NAMES
            .iter()
            .find(|it| it.0.eq_ignore_ascii_case(&text))
        {
            return self.aggregation(found.1, distinct, call);
        }
        if distinct {
            return self.error(span, "only an aggregating function takes `DISTINCT`");
        }
        if let Some((number, _)) = self
            .find_routine(name)
            .filter(|found| found.1.kind == crate::ir::RoutineKind::Pattern)
        {
            return self.holds(number, &call.operands, span);
        }
        if let Some(native) = self.view.functions.get(&text) {
            return self.external(native, call);
        }
        let args = self.exprs(&call.operands);
        if let [
            Expr {
                ty: Type::Path(_), ..
            },
        ] = &args[..]
            && ["length", "path_length"]
                .iter()
                .any(|it| it.eq_ignore_ascii_case(&text))
        {
            return Expr::call(
                F::Divide,
                vec![
                    Expr::call(F::Size, args, Type::Int),
                    Expr::constant(Datum::Int(2)),
                ],
                Type::Int,
            );
        }
        if let Some(special) = SPECIAL
            .into_iter()
            .find(|it| it.eq_ignore_ascii_case(&text))
        {
            return self.special(special, args, span);
        }
        if let Some(found) = functions().find(|it| it.0.eq_ignore_ascii_case(&text)) {
            return self.apply_function(found.1, args, span);
        }
        let known = functions()
            .map(|it| it.0)
            .chain(SPECIAL)
            .chain(Aggregator::NAMES.map(|it| it.0));
        let help = match self.find_routine(name).is_some() {
            true => Some(format!(
                "apply it with `CALL {text}(…) YIELD …`, or as a step of a program"
            )),
            false => self.suggest(
                &text,
                known
                    .chain(self.callable().map(|it| &*it.1.name))
                    .chain(self.view.functions.keys().map(String::as_str)),
            ),
        };
        self.error_with(name.span(), format!("there is no function `{text}`"), help)
    }

    fn external(&mut self, native: &Arc<Native>, call: &ast::Expr) -> Expr {
        let Native::Function(function) = &**native else {
            return Expr::null();
        };
        if call.operands.len() != function.parameters.len() {
            return self.error(
                call.span,
                format!(
                    "`{}` takes {} argument(s)",
                    function.name,
                    function.parameters.len()
                ),
            );
        }
        let given = call.operands.iter().zip(&function.parameters);
        let args = given
            .map(|(value, it)| self.typed(value, &Type::from(&it.1), &format!("`{}`", it.0)))
            .collect();
        Expr::new(
            Node::Native(native.clone(), self.report.source.place(call.span)),
            args,
            Type::from(&function.result),
        )
    }

    fn wrong_arguments(&mut self, name: &str, args: &[Expr], span: Span) -> Expr {
        let types: Vec<String> = args.iter().map(|arg| self.show(&arg.ty)).collect();
        let has = |ty: Type| args.iter().any(|arg| arg.ty == ty);
        let help = (has(Type::Decimal) && has(Type::Float))
            .then(|| "convert one with `toFloat` or `toDecimal`".to_owned());
        let is_pattern = |arg: &Expr| matches!(arg.node, Node::Subquery(Subquery::Exists, _));
        let help = help.or(args
            .iter()
            .any(is_pattern)
            .then(|| "count the matches of a pattern with `COUNT { … }`".to_owned()));
        let message = match types.is_empty() {
            true => format!("`{name}` needs an argument"),
            false => format!("`{name}` does not take {}", types.join(" and ")),
        };
        self.error_with(span, message, help)
    }

    fn special(&mut self, name: &str, mut args: Vec<Expr>, span: Span) -> Expr {
        let now = || Expr::new(Node::Now, Vec::new(), Type::DateTime);
        match (name, args.len()) {
            ("coalesce", 1..) => self.choice(Node::Coalesce, args, span),
            ("rand", 0) => Expr::new(Node::Random, args, Type::Float),
            ("timestamp", 0) => Expr::call(
                F::Index,
                vec![now(), Expr::constant(Datum::text("epochMillis"))],
                Type::Int,
            ),
            ("exists", 1) if matches!(args[0].node, Node::Subquery(Subquery::Exists, _)) => {
                args.remove(0)
            }
            ("exists", 1) => args.remove(0).test(F::IsNotNull),
            ("properties", 1) => self.properties(args.remove(0), span),
            ("id" | "elementId" | "type" | "labels" | "startNode" | "endNode", 1) => self
                .element(args.remove(0), span)
                .map_or_else(Expr::null, |element| self.about(element, name, span)),
            _ => self.wrong_arguments(name, &args, span),
        }
    }

    fn about(&mut self, element: Expr, function: &str, span: Span) -> Expr {
        let (read, side) = match function {
            "type" => return self.read(element, Read::TypeName, Type::String),
            "labels" => return self.read(element, Read::Labels, Type::list(Type::String)),
            "startNode" => (Read::Source, 0),
            "endNode" => (Read::Target, 1),
            _ => return Expr::new(Node::Id, vec![element], Type::String),
        };
        let edges = element
            .ty
            .elements()
            .map(|types| self.view.of_kind(types, Kind::Edge))
            .unwrap_or_default();
        if edges.is_empty() {
            return self.wrong_arguments(function, &[element], span);
        }
        let ends = edges.iter().fold(TypeSet::default(), |all, id| {
            all.union(&self.view.catalog.info(id).ends[side].types)
        });
        self.read(element, read, Type::Element(ends))
    }

    pub(crate) fn apply_function(&mut self, function: F, mut args: Vec<Expr>, span: Span) -> Expr {
        match (function, &args[..]) {
            (F::ToDateTime, []) => return Expr::new(Node::Now, args, Type::DateTime),
            (F::ToDate, []) => args.push(Expr::new(Node::Now, Vec::new(), Type::DateTime)),
            (
                F::Keys,
                [
                    Expr {
                        ty: Type::Element(_),
                        ..
                    },
                ],
            ) => args[0] = self.properties(args[0].clone(), span),
            (
                F::Index,
                [
                    subject,
                    Expr {
                        node: Node::Const(Datum::Text(name)),
                        ..
                    },
                ],
            ) => {
                return self.property(
                    subject.clone(),
                    &ast::Name {
                        text: name.to_string(),
                        span,
                    },
                );
            }
            (
                F::Index,
                [
                    Expr {
                        ty: Type::Element(_),
                        ..
                    },
                    _,
                ],
            ) => args[0] = self.properties(args[0].clone(), span),
            (F::In, [item, list]) => {
                let (item_type, list_type) = (item.ty.clone(), list.ty.item());
                args[1] = self.adapt(args[1].clone(), &Type::list(item_type), span);
                if !args[0].ty.compares_with(&args[1].ty.item()) {
                    args[0] = self.adapt(args[0].clone(), &list_type, span);
                }
            }
            (F::Add, [a, b]) if matches!(a.ty, Type::List(_)) != matches!(b.ty, Type::List(_)) => {}
            (F::Add, [a, b])
                if [a, b].iter().any(|it| it.ty.is_text())
                    && ![a, b].iter().any(|it| it.ty == Type::Decimal) => {}
            (F::Add | F::Subtract | F::Multiply | F::Divide | F::Remainder | F::NullIf, _) => {
                args = self.harmonize(args, span)
            }
            (
                F::ToDecimal,
                [
                    Expr {
                        node: Node::Fraction(_),
                        ..
                    },
                ],
            ) => args[0] = self.adapt(args[0].clone(), &Type::Decimal, span),
            _ => {}
        }
        for (_, arg) in args
            .iter_mut()
            .enumerate()
            .filter(|(at, arg)| takes_text(function, *at) && !arg.ty.is_text())
        {
            *arg = self.adapt(arg.clone(), &Type::String, span);
        }
        let types: Vec<&Type> = args.iter().map(|arg| &arg.ty).collect();
        let Some(ty) = result_type(function, &types) else {
            return self.wrong_arguments(function.name(), &args, span);
        };
        if let (F::ToDate | F::ToDateTime | F::Matches, Some(Node::Const(last))) =
            (function, args.last().map(|it| &it.node))
        {
            let sample = if function == F::Matches {
                vec![Datum::text(""), last.clone()]
            } else {
                vec![last.clone()]
            };
            if let Err(error) = function.apply(&sample) {
                return self.error(span, error.to_string());
            }
        }
        Expr::new(Node::Call(function, self.place(span)), args, ty)
    }

    pub(crate) fn aggregation(
        &mut self,
        aggregator: Aggregator,
        distinct: bool,
        call: &ast::Expr,
    ) -> Expr {
        use Aggregator as A;
        let Some(mut found) = self.aggregations.take() else {
            let message = format!(
                "`{}` aggregates rows, so it can stand only in `WITH` or `RETURN`",
                aggregator.name()
            );
            return self.error_with(
                call.span,
                message,
                "aggregate in a `WITH`, and go on with its name".to_owned(),
            );
        };
        let args = self.exprs(&call.operands);
        let is_number = |ty: &Type| ty.is_number() || ty.is_open();
        let ty = match (
            aggregator,
            &args.iter().map(|arg| &arg.ty).collect::<Vec<_>>()[..],
        ) {
            (A::Count, [_]) => Some(Type::Int),
            (A::Count, []) if matches!(call.kind, ast::ExprKind::CountRows) => Some(Type::Int),
            (A::Collect, [ty]) => Some(Type::list(Type::clone(ty))),
            (A::Min | A::Max, [ty]) if !matches!(ty, Type::Element(_)) => Some(Type::clone(ty)),
            (A::Sum, [Type::Null]) => Some(Type::Int),
            (A::Average, [Type::Int]) => Some(Type::Float),
            (A::Sum | A::Average, [ty]) if is_number(ty) => Some(Type::clone(ty)),
            (A::SampleDeviation | A::PopulationDeviation, [ty]) if is_number(ty) => {
                Some(Type::Float)
            }
            (A::ContinuousPercentile, [ty, share]) if is_number(ty) && is_number(share) => {
                Some(Type::Float)
            }
            (A::DiscretePercentile, [ty, share]) if is_number(ty) && is_number(share) => {
                Some(Type::clone(ty))
            }
            _ => None,
        };
        let result = match ty {
            None => self.wrong_arguments(aggregator.name(), &args, call.span),
            Some(ty) => {
                let is_same = |it: &&Aggregation| {
                    (it.aggregator, it.distinct, it.args.len())
                        == (aggregator, distinct, args.len())
                        && it.args.iter().zip(&args).all(|(a, b)| a.is_same(b))
                };
                // The sum of no rows is the integer 0, whatever was summed.
                let zero = [ValueType::Float, ValueType::Decimal]
                    .into_iter()
                    .find(|it| aggregator == A::Sum && Type::from(it) == ty);
                let var = found
                    .iter()
                    .find(is_same)
                    .map(|it| it.var)
                    .unwrap_or_else(|| {
                        let var = self
                            .variables
                            .add("", if zero.is_some() { Type::Any } else { ty });
                        found.push(Aggregation {
                            var,
                            aggregator,
                            distinct,
                            args,
                        });
                        var
                    });
                zero.into_iter()
                    .fold(self.variables.read(var), |sum, wanted| {
                        self.conformed(sum, wanted, call.span)
                    })
            }
        };
        self.aggregations = Some(found);
        result
    }
}

fn takes_text(function: F, position: usize) -> bool {
    match function {
        F::StartsWith | F::EndsWith | F::Contains | F::Matches | F::Replace | F::Split => true,
        F::ToUpper
        | F::ToLower
        | F::Trim
        | F::LeftTrim
        | F::RightTrim
        | F::ToDecimal
        | F::ToString => position == 0,
        F::Substring | F::Left | F::Right => position == 0,
        _ => false,
    }
}

fn result_type(function: F, types: &[&Type]) -> Option<Type> {
    use Type::{Any, Bool, Float, Int, List, Map, String as Text};
    let text = |ty: &Type| ty.is_open() || ty.is_text();
    let number = |ty: &Type| ty.is_open() || ty.is_number();
    let int = |ty: &Type| ty.is_open() || *ty == Int;
    let list = |ty: &Type| ty.is_open() || matches!(ty, List(_));
    let plain = |ty: &Type| !matches!(ty, List(_) | Map(_) | Type::Element(_) | Type::Path(_));
    let time =
        |ty: &Type| ty.is_open() || matches!(ty, Text | Type::Date | Type::DateTime | Map(_));
    let fraction = |ty: &Type| if *ty == Int { Float } else { ty.clone() };
    Some(match (function, types) {
        (F::Add, [a, b]) if matches!(a, List(_)) || matches!(b, List(_)) => {
            Type::list(a.item().unify(&b.item()))
        }
        (F::Add, [Any, _] | [_, Any]) => Any,
        (F::Add, [a, b]) if (a.is_text() || b.is_text()) && plain(a) && plain(b) => Text,
        (F::Power, [a, b]) if number(a) && number(b) => Float,
        (F::Add | F::Subtract | F::Multiply | F::Divide | F::Remainder, [a, b])
            if number(a) && number(b) =>
        {
            match (a, b) {
                (Int, other) | (other, Int) => Type::clone(other),
                _ if a.compares_with(b) => a.unify(b),
                _ => return None,
            }
        }
        (F::Negate | F::Abs, [a]) if number(a) => Type::clone(a),
        (F::Ceil | F::Floor | F::Round, [a]) if number(a) => fraction(a),
        (F::Round, [a, places]) if number(a) && int(places) => fraction(a),
        (F::Sign, [a]) if number(a) => Int,
        (F::IsNan, [a]) if number(a) => Bool,
        (F::Sqrt | F::Exp | F::Log | F::Log10 | F::Degrees | F::Radians, [a]) if number(a) => Float,
        (F::Sin | F::Cos | F::Tan | F::Cot | F::Asin | F::Acos | F::Atan, [a]) if number(a) => {
            Float
        }
        (F::Atan2, [a, b]) if number(a) && number(b) => Float,
        (F::Pi | F::E, []) => Float,

        (F::Not, [_]) | (F::Xor, [_, _]) if types.iter().all(|ty| ty.is_open() || **ty == Bool) => {
            Bool
        }
        (F::IsNull | F::IsNotNull, [_]) => Bool,
        (F::In, [item, items]) if list(items) && item.compares_with(&items.item()) => Bool,
        (F::NullIf, [a, b]) if a.compares_with(b) => Type::clone(a),
        (F::StartsWith | F::EndsWith | F::Contains | F::Matches, [a, b]) if text(a) && text(b) => {
            Bool
        }

        (F::ToString, [a]) if plain(a) => Text,
        (F::ToInteger, [a]) if number(a) || matches!(a, Text | Bool) => Int,
        (F::ToFloat, [a]) if number(a) || **a == Text => Float,
        (F::ToDecimal, [a]) if number(a) || **a == Text => Type::Decimal,
        (F::ToBoolean, [a]) if int(a) || matches!(a, Text | Bool) => Bool,
        (F::ToDate, [a]) if time(a) => Type::Date,
        (F::ToDateTime, [a]) if time(a) => Type::DateTime,

        (F::ToUpper | F::ToLower | F::Trim | F::LeftTrim | F::RightTrim, [a]) if text(a) => Text,
        (F::Replace, [a, b, c]) if text(a) && text(b) && text(c) => Text,
        (F::Substring | F::Left | F::Right, [a, b]) if text(a) && int(b) => Text,
        (F::Substring, [a, b, c]) if text(a) && int(b) && int(c) => Text,
        (F::Split, [a, b]) if text(a) && text(b) => Type::list(Text),

        (F::Index, [items @ List(_), index]) if int(index) => items.item(),
        (F::Index, [Map(_), key]) if text(key) => Any,
        (F::Index, [open, key]) if open.is_open() && (int(key) || text(key)) => Type::clone(open),
        (F::Slice, [items, from, to]) if list(items) && int(from) && int(to) => Type::clone(items),
        (F::Size, [a]) if list(a) || text(a) => Int,
        (F::IsEmpty, [a]) if list(a) || text(a) || matches!(a, Map(_)) => Bool,
        (F::Reverse, [a]) if a.is_text() => Text,
        (F::Reverse | F::Tail, [a]) if list(a) => Type::clone(a),
        (F::Head | F::Last, [a]) if list(a) => a.item(),
        (F::Range, [_, _] | [_, _, _]) if types.iter().all(|ty| int(ty)) => Type::list(Int),
        (F::Nodes | F::Edges, [Type::Path(types)]) => Type::list(Type::Element(
            types[usize::from(function == F::Edges)].clone(),
        )),
        (F::Nodes | F::Edges, [a]) if list(a) => Type::clone(a),
        (F::ExactlyOne, [a]) if list(a) => Bool,
        (F::Disjoint, [a, b]) if list(a) && list(b) => Bool,
        (F::Interleave, [_, ..]) if types.iter().all(|ty| list(ty)) => Type::list(
            types
                .iter()
                .fold(Type::Null, |all, ty| all.unify(&ty.item())),
        ),
        (F::Keys, [a]) if a.is_open() || matches!(a, Map(_)) => Type::list(Text),
        _ => return None,
    })
}
