//! Expressions as text, with only the brackets that precedence calls for.

use std::sync::Arc;

use pleach_schema::{TypeSet, ValueType};

use super::{Printer, commas, joined, quote_name, unconverted};
use crate::datum::{Datum, Function, Native};
use crate::ir::{Expr, Node, Op, Read, Subquery};
use crate::language::precedence::{
    AND, ATOM, COMPARISON, NOT, OR, POWER, PREDICATE, PRODUCT, Precedence, SIGN, SUM, XOR,
};

/// The text of an expression, with the precedence of its outermost operator.
struct Printed {
    text: String,
    precedence: Precedence,
}

impl Printed {
    fn new(text: String, precedence: Precedence) -> Self {
        Self { text, precedence }
    }

    /// A text without an operator, unless it is a negative number.
    fn atom(text: String) -> Self {
        let precedence = if text.starts_with('-') { SIGN } else { ATOM };
        Self { text, precedence }
    }
}

impl Printer<'_> {
    pub(crate) fn expr(&self, expr: &Expr) -> String {
        self.print(expr).text
    }

    pub(super) fn exprs(&self, exprs: &[Expr]) -> String {
        commas(exprs.iter().map(|expr| self.expr(expr)))
    }

    /// A value in a place that has a type, to which the home converts it again.
    pub(super) fn fitted(&self, value: &Expr) -> String {
        self.expr(unconverted(value))
    }

    /// The arguments of a routine.
    pub(super) fn arguments(&self, args: &[Expr]) -> String {
        commas(args.iter().map(|arg| self.fitted(arg)))
    }

    /// In brackets, unless it binds at least as tightly as `level`.
    pub(super) fn operand(&self, expr: &Expr, level: Precedence) -> String {
        let Printed { text, precedence } = self.print(expr);
        if precedence < level {
            format!("({text})")
        } else {
            text
        }
    }

    fn print(&self, expr: &Expr) -> Printed {
        let args = &expr.args[..];
        match &expr.node {
            Node::Const(value) => Printed::atom(literal(value)),
            Node::Fraction(digits) => Printed::atom(digits.clone()),
            Node::Var(var) => Printed::atom(self.var(*var)),
            Node::List => {
                // Without brackets, the list of one item `[x IN y]` would be a comprehension.
                let items = commas(args.iter().map(|item| self.operand(item, SUM)));
                Printed::atom(format!("[{items}]"))
            }
            Node::Map(names) => Printed::atom(self.map(names, args)),
            Node::And => self.infix("AND", args, AND),
            Node::Or => self.infix("OR", args, OR),
            Node::Compare(comparison) => self.infix(comparison.symbol(), args, COMPARISON),
            Node::Call(function, _) => self.function(*function, args),
            Node::Case { has_subject } => {
                let (subject, branches) = args.split_at(usize::from(*has_subject));
                Printed::atom(self.case(subject.first(), branches))
            }
            Node::Conform(ValueType::Float, _) => self.called("toFloat", args),
            Node::Conform(ValueType::Decimal, _) => self.called("toDecimal", args),
            Node::Conform(ValueType::DateTime, _) => self.called("datetime", args),
            Node::Conform(..) | Node::At(_) => self.print(&args[0]),
            Node::Read(read) => self.read(read, args),
            Node::Holds(pattern) => {
                let name = self.routine_name(*pattern);
                Printed::atom(format!("{name}({})", self.arguments(args)))
            }
            Node::Coalesce => self.called("coalesce", args),
            Node::Overlay => self.called("overlay", args),
            Node::Id => self.called("id", args),
            Node::Identified => self.called("element", args),
            Node::IsLive => self.called("exists", args),
            Node::Random => self.called("rand", args),
            Node::Now => self.called("datetime", args),
            Node::Native(native, _) => match &**native {
                Native::Function(function) => self.called(&quote_name(&function.name), args),
                Native::Witness(_) => self.called("trace", args),
            },
            Node::Subquery(kind, ops) => Printed::atom(self.subquery(*kind, ops)),
            Node::Reduce { accumulator, item } => {
                let accumulator = self.var(*accumulator);
                let item = self.var(*item);
                let [first, list, next] = [0, 1, 2].map(|at| self.expr(&args[at]));
                Printed::atom(format!(
                    "reduce({accumulator} = {first}, {item} IN {list} | {next})"
                ))
            }
        }
    }

    fn called(&self, name: &str, args: &[Expr]) -> Printed {
        Printed::atom(format!("{name}({})", self.exprs(args)))
    }

    fn infix(&self, symbol: &str, args: &[Expr], precedence: Precedence) -> Printed {
        // Arithmetic groups to the left, and needs no brackets there.
        let is_arithmetic = precedence >= SUM;
        let operands = args.iter().enumerate().map(|(at, arg)| {
            if at == 0 && is_arithmetic {
                self.operand(arg, precedence)
            } else {
                self.operand(arg, precedence + 1)
            }
        });
        Printed::new(joined(operands, &format!(" {symbol} ")), precedence)
    }

    fn function(&self, function: Function, args: &[Expr]) -> Printed {
        use Function as F;
        let name = function.name();
        match function {
            F::Xor => self.infix(name, args, XOR),
            F::In | F::StartsWith | F::EndsWith | F::Contains | F::Matches => {
                self.infix(name, args, PREDICATE)
            }
            F::Add | F::Subtract => self.infix(name, args, SUM),
            F::Multiply | F::Divide | F::Remainder => self.infix(name, args, PRODUCT),
            F::Power => self.infix(name, args, POWER),
            F::Not => Printed::new(format!("NOT {}", self.operand(&args[0], NOT)), NOT),
            F::IsNull | F::IsNotNull => {
                Printed::new(format!("{} {name}", self.operand(&args[0], SUM)), PREDICATE)
            }
            F::Negate => Printed::new(format!("-({})", self.expr(&args[0])), PRODUCT),
            F::Index => {
                let subject = self.operand(&args[0], ATOM);
                Printed::new(format!("{subject}[{}]", self.expr(&args[1])), ATOM)
            }
            F::Slice => {
                let list = self.operand(&args[0], ATOM);
                let from = self.expr(&args[1]);
                let to = self.expr(&args[2]);
                Printed::new(format!("{list}[{from} .. {to}]"), ATOM)
            }
            _ => self.called(name, args),
        }
    }

    fn read(&self, read: &Read, args: &[Expr]) -> Printed {
        match read {
            Read::Attribute(name, _) => {
                let element = self.operand(&args[0], ATOM);
                Printed::atom(format!("{element}.{}", quote_name(name)))
            }
            Read::HasType(types) => self.type_test(&args[0], types),
            Read::TypeName => self.called("type", args),
            Read::Labels => self.called("labels", args),
            Read::Properties => self.called("properties", args),
            Read::Source => self.called("startNode", args),
            Read::Target => self.called("endNode", args),
        }
    }

    fn type_test(&self, element: &Expr, types: &TypeSet) -> Printed {
        let element = self.operand(element, ATOM);
        let known = match self.reader {
            Some(reader) => types.filter(|id| self.catalog.info(id).home == reader),
            None => types.clone(),
        };
        if known.is_empty() {
            // No label can say this: false, or null for null.
            return Printed::new(format!("{element} IS NULL AND null"), AND);
        }
        Printed::new(format!("{element}:{}", self.label(&known)), PREDICATE)
    }

    fn map(&self, names: &[Arc<str>], values: &[Expr]) -> String {
        let mut entries = Vec::new();
        for (name, value) in names.iter().zip(values) {
            entries.push(format!("{}: {}", quote_text(name), self.expr(value)));
        }
        format!("{{{}}}", commas(entries))
    }

    /// `branches` are tests and results in turn, and then the result otherwise.
    fn case(&self, subject: Option<&Expr>, branches: &[Expr]) -> String {
        let mut text = "CASE ".to_owned();
        if let Some(subject) = subject {
            text += &format!("{} ", self.expr(subject));
        }
        let (whens, _) = branches.as_chunks();
        for [test, result] in whens {
            text += &format!("WHEN {} THEN {} ", self.expr(test), self.expr(result));
        }
        let otherwise = &branches[branches.len() - 1];
        text + &format!("ELSE {} END", self.expr(otherwise))
    }

    fn subquery(&self, kind: Subquery, ops: &[Op]) -> String {
        let body = self.ops(ops);
        match kind {
            Subquery::Exists => format!("EXISTS {{ {body} }}"),
            Subquery::Count => format!("COUNT {{ {body} }}"),
            Subquery::Collect(var) => format!("COLLECT {{ {body} RETURN {} }}", self.var(var)),
            Subquery::Value(var) => format!("VALUE {{ {body} RETURN {} }}", self.var(var)),
        }
    }
}

/// A value as an expression.
pub(crate) fn literal(value: &Datum) -> String {
    match value {
        Datum::Text(_) | Datum::Enum(..) => {
            quote_text(value.as_text().expect("text and enum values are text"))
        }
        Datum::Float(number) if !number.is_finite() => format!("toFloat('{number}')"),
        Datum::Decimal(_) => format!("toDecimal('{value}')"),
        Datum::Date(_) => format!("date('{value}')"),
        Datum::DateTime(_) => format!("datetime('{value}')"),
        Datum::List(items) => format!("[{}]", commas(items.iter().map(literal))),
        _ => value.to_string(),
    }
}

/// Line ends are escaped, since the reader would turn each of them into `\n`.
fn quote_text(text: &str) -> String {
    let escaped = text
        .replace('\\', "\\\\")
        .replace('\'', "\\'")
        .replace('\n', "\\n")
        .replace('\r', "\\r");
    format!("'{escaped}'")
}
