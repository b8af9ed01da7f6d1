//! Calls of functions, and operators, which are functions too.
//!
//! The name in a call is looked for among the aggregating functions, the named patterns, the
//! declared functions and the built-in ones, in this order. Built-in names have no letter case.

use std::sync::Arc;

use pleach_schema::Kind;

use super::result_type::result_type;
use crate::datum::{Aggregator, Datum, Function as F, Native};
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::check::build::{int, size, text};
use crate::ir::{Expr, Node, Read, SOURCE, Subquery, TARGET, Type};
use crate::language::ast::{self, Name, Qualified};

/// A function that is not computed from values alone.
#[derive(Clone, Copy)]
enum Special {
    Coalesce,
    Exists,
    Properties,
    Random,
    Timestamp,
    OfElement(ElementPart),
}

#[derive(Clone, Copy)]
enum ElementPart {
    Id,
    TypeName,
    Labels,
    End(usize),
}

const SPECIAL: [(&str, Special); 11] = [
    ("coalesce", Special::Coalesce),
    ("exists", Special::Exists),
    ("id", Special::OfElement(ElementPart::Id)),
    ("elementId", Special::OfElement(ElementPart::Id)),
    ("type", Special::OfElement(ElementPart::TypeName)),
    ("labels", Special::OfElement(ElementPart::Labels)),
    ("properties", Special::Properties),
    ("startNode", Special::OfElement(ElementPart::End(SOURCE))),
    ("endNode", Special::OfElement(ElementPart::End(TARGET))),
    ("rand", Special::Random),
    ("timestamp", Special::Timestamp),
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

/// The functions of values that can be called by name. The other names are those of operators.
fn plain_functions() -> impl Iterator<Item = (&'static str, F)> {
    let all = F::ALL.iter().map(|&function| (function.name(), function));
    all.filter(|(name, _)| name.starts_with(char::is_lowercase))
        .chain(SYNONYMS)
}

fn built_in_names<'a>() -> impl Iterator<Item = &'a str> {
    let plain = plain_functions().map(|(name, _)| name);
    let special = SPECIAL.map(|(name, _)| name);
    let aggregating = Aggregator::NAMES.map(|(name, _)| name);
    plain
        .chain(special)
        .chain(aggregating)
        .map(|name| name as &'a str)
}

/// Whether a specification is forbidden to declare a function of this name.
pub(crate) fn is_reserved_function(name: &str) -> bool {
    if let Some((_, function)) = look_up(plain_functions(), name) {
        return function.is_of_first_release();
    }
    built_in_names().any(|known| known.eq_ignore_ascii_case(name))
}

/// The entry of a table that has this name, in any letter case.
fn look_up<T>(
    table: impl IntoIterator<Item = (&'static str, T)>,
    name: &str,
) -> Option<(&'static str, T)> {
    let mut entries = table.into_iter();
    entries.find(|(known, _)| known.eq_ignore_ascii_case(name))
}

impl Checker<'_> {
    pub(super) fn function_call(
        &mut self,
        name: &Qualified,
        distinct: bool,
        call: &ast::Expr,
    ) -> Expr {
        let text = name.text();
        let span = call.span;
        if let Some((_, aggregator)) = look_up(Aggregator::NAMES, &text) {
            return self.aggregation(aggregator, call);
        }
        if distinct {
            return self.error(span, "only an aggregating function takes `DISTINCT`");
        }
        if let Some(pattern) = self.find_pattern(name) {
            return self.holds(pattern, &call.operands, span);
        }
        if let Some(native) = self.view.functions.get(&text) {
            return self.declared_function(native, call);
        }

        let mut args = self.exprs(&call.operands);
        if is_length_of_path(&text, &args) {
            // A path is the list of its nodes and edges, and its length counts only the edges.
            return Expr::call(F::Divide, vec![size(args.remove(0)), int(2)], Type::Int);
        }
        if let Some((name, special)) = look_up(SPECIAL, &text) {
            return self.special(special, name, args, span);
        }
        if let Some((_, function)) = look_up(plain_functions(), &text) {
            return self.apply_function(function, args, span);
        }
        let help = self.help_with_function(name);
        self.error_with(name.span(), format!("there is no function `{text}`"), help)
    }

    fn help_with_function(&self, name: &Qualified) -> Option<String> {
        let text = name.text();
        if self.find_callee(name).is_some() {
            return Some(format!(
                "apply it with `CALL {text}(…) YIELD …`, or as a step of a program"
            ));
        }
        let routines = self.callees().map(|callee| &*callee.routine.name);
        let declared = self.view.functions.keys().map(String::as_str);
        let known = built_in_names().chain(routines).chain(declared);
        self.report.suggest(&text, known)
    }

    fn declared_function(&mut self, native: &Arc<Native>, call: &ast::Expr) -> Expr {
        let Native::Function(function) = &**native else {
            unreachable!("a view holds only declared functions");
        };
        let count = function.parameters.len();
        if call.operands.len() != count {
            let message = format!("`{}` takes {count} argument(s)", function.name);
            return self.error(call.span, message);
        }
        let mut args = Vec::new();
        for (written, parameter) in call.operands.iter().zip(&function.parameters) {
            let value = self.expr(written);
            let wanted = Type::from(&parameter.ty);
            args.push(self.fit_named(value, &wanted, &parameter.name, written.span));
        }
        let node = Node::Native(native.clone(), self.report.source.place(call.span));
        Expr::new(node, args, Type::from(&function.result))
    }

    fn special(&mut self, special: Special, name: &str, mut args: Vec<Expr>, span: Span) -> Expr {
        match (special, &args[..]) {
            (Special::Coalesce, [_, ..]) => self.choice(Node::Coalesce, args, span),
            (Special::Random, []) => Expr::new(Node::Random, args, Type::Float),
            (Special::Timestamp, []) => {
                Expr::call(F::Index, vec![now(), text("epochMillis")], Type::Int)
            }
            (Special::Exists, [only]) if is_exists(only) => args.remove(0),
            (Special::Exists, [_]) => args.remove(0).test(F::IsNotNull),
            (Special::Properties, [_]) => self.properties(args.remove(0), span),
            (Special::OfElement(part), [_]) => match self.element(args.remove(0), span) {
                Some(element) => self.element_part(element, part, name, span),
                None => Expr::null(),
            },
            _ => self.wrong_arguments(name, &args, span),
        }
    }

    fn element_part(&mut self, element: Expr, part: ElementPart, name: &str, span: Span) -> Expr {
        match part {
            ElementPart::Id => Expr::new(Node::Id, vec![element], Type::String),
            ElementPart::TypeName => self.read(element, Read::TypeName, Type::String),
            ElementPart::Labels => self.read(element, Read::Labels, Type::list(Type::String)),
            ElementPart::End(side) => {
                let edges = self.view.of_kind(&element.ty.element_types(), Kind::Edge);
                if edges.is_empty() {
                    return self.wrong_arguments(name, &[element], span);
                }
                let read = if side == SOURCE {
                    Read::Source
                } else {
                    Read::Target
                };
                self.read(
                    element,
                    read,
                    Type::Element(self.view.end_types(&edges, side)),
                )
            }
        }
    }

    /// An operator, or a built-in function of values.
    pub(super) fn apply_function(&mut self, function: F, mut args: Vec<Expr>, span: Span) -> Expr {
        if function == F::ToDateTime && args.is_empty() {
            return now();
        }
        // `x['name']` is `x.name`.
        if function == F::Index
            && let [_, key] = &args[..]
            && let Node::Const(Datum::Text(name)) = &key.node
        {
            let name = Name::new(&**name, span);
            return self.property(args.swap_remove(0), &name);
        }

        let mut args = self.prepare_arguments(function, args, span);
        for (at, arg) in args.iter_mut().enumerate() {
            if takes_text(function, at) && !arg.ty.is_text() {
                *arg = self.adapt(arg.clone(), &Type::String, span);
            }
        }
        let types: Vec<&Type> = args.iter().map(|arg| &arg.ty).collect();
        let Some(ty) = result_type(function, &types) else {
            return self.wrong_arguments(function.name(), &args, span);
        };
        if let Some(sample) = sample_arguments(function, &args)
            && let Err(error) = function.apply(&sample)
        {
            return self.error(span, error.to_string());
        }
        Expr::new(Node::Call(function, self.place(span)), args, ty)
    }

    /// Adapts the arguments to the function and to each other.
    fn prepare_arguments(&mut self, function: F, mut args: Vec<Expr>, span: Span) -> Vec<Expr> {
        match (function, &mut args[..]) {
            (F::ToDate, []) => args.push(now()),
            (F::Keys, [subject]) | (F::Index, [subject, _]) if subject.ty.elements().is_some() => {
                *subject = self.properties(subject.clone(), span);
            }
            (F::ToDecimal, [number]) if matches!(number.node, Node::Fraction(_)) => {
                *number = self.adapt(number.clone(), &Type::Decimal, span);
            }
            (F::In, [item, list]) => {
                let listed = list.ty.item();
                *list = self.adapt(list.clone(), &Type::list(item.ty.clone()), span);
                if !item.ty.compares_with(&list.ty.item()) {
                    *item = self.adapt(item.clone(), &listed, span);
                }
            }
            (F::Add, [a, b]) if is_concatenation(&a.ty, &b.ty) => {}
            (F::Add | F::Subtract | F::Multiply | F::Divide | F::Remainder | F::NullIf, _) => {
                return self.harmonize(args, span);
            }
            _ => {}
        }
        args
    }

    pub(super) fn wrong_arguments(&mut self, name: &str, args: &[Expr], span: Span) -> Expr {
        if args.is_empty() {
            return self.error(span, format!("`{name}` needs an argument"));
        }
        let has = |ty: Type| args.iter().any(|arg| arg.ty == ty);
        let help = if has(Type::Decimal) && has(Type::Float) {
            Some("convert one with `toFloat` or `toDecimal`")
        } else if args.iter().any(is_exists) {
            Some("count the matches of a pattern with `COUNT { … }`")
        } else {
            None
        };
        let types: Vec<String> = args.iter().map(|arg| self.show(&arg.ty)).collect();
        let message = format!("`{name}` does not take {}", types.join(" and "));
        self.error_with(span, message, help)
    }
}

fn now() -> Expr {
    Expr::new(Node::Now, Vec::new(), Type::DateTime)
}

/// A bare pattern is one too.
fn is_exists(expr: &Expr) -> bool {
    matches!(expr.node, Node::Subquery(Subquery::Exists, _))
}

fn is_length_of_path(name: &str, args: &[Expr]) -> bool {
    let is_length = name.eq_ignore_ascii_case("length") || name.eq_ignore_ascii_case("path_length");
    is_length && matches!(args, [only] if matches!(only.ty, Type::Path(_)))
}

/// Whether `+` adds an item to a list, or something to a text, so that its operands need not agree.
/// Beside a decimal, an argument that was given as text may be meant as one.
fn is_concatenation(a: &Type, b: &Type) -> bool {
    let adds_item = matches!(a, Type::List(_)) != matches!(b, Type::List(_));
    let has_text = a.is_text() || b.is_text();
    let has_decimal = *a == Type::Decimal || *b == Type::Decimal;
    adds_item || (has_text && !has_decimal)
}

fn takes_text(function: F, position: usize) -> bool {
    match function {
        F::StartsWith | F::EndsWith | F::Contains | F::Matches | F::Replace | F::Split => true,
        F::ToUpper | F::ToLower | F::Trim | F::LeftTrim | F::RightTrim => position == 0,
        F::Substring | F::Left | F::Right | F::ToDecimal | F::ToString => position == 0,
        _ => false,
    }
}

/// Arguments to try a function on, so that a bad literal date or regular expression is reported
/// with its place.
fn sample_arguments(function: F, args: &[Expr]) -> Option<Vec<Datum>> {
    let Node::Const(last) = &args.last()?.node else {
        return None;
    };
    match function {
        F::ToDate | F::ToDateTime => Some(vec![last.clone()]),
        F::Matches => Some(vec![Datum::text(""), last.clone()]),
        _ => None,
    }
}
