//! Comparisons.

use pleach_schema::ValueType;

use crate::datum::{Comparison, Datum};
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::check::build::text;
use crate::ir::{Expr, Node, Read, Type};

impl Checker<'_> {
    /// There are two operands.
    pub(crate) fn comparison(
        &mut self,
        comparison: Comparison,
        operands: Vec<Expr>,
        span: Span,
    ) -> Expr {
        let mut operands = self.harmonize(operands, span);
        let mut right = operands.remove(1);
        let mut left = operands.remove(0);

        // A date beside a date with a time stands for its midnight.
        match (&left.ty, &right.ty) {
            (Type::Date, Type::DateTime) => left = self.conformed(left, ValueType::DateTime, span),
            (Type::DateTime, Type::Date) => {
                right = self.conformed(right, ValueType::DateTime, span)
            }
            _ => {}
        }
        right = self.beside_type_name(&left, right, span);
        left = self.beside_type_name(&right, left, span);

        if !self.require_comparable(&left.ty, &right.ty, span) {
            return Expr::null();
        }
        let needs_order = !matches!(comparison, Comparison::Equal | Comparison::Unequal);
        let is_unordered =
            |ty: &Type| matches!(ty, Type::Element(_) | Type::Map(_) | Type::Path(_));
        if needs_order && (is_unordered(&left.ty) || is_unordered(&right.ty)) {
            let help = "compare an attribute, or `id(…)`";
            return self.error_with(span, "elements and maps have no order", help);
        }
        Expr::compare(comparison, left, right)
    }

    /// Says whether the types can be compared, and reports it if not.
    pub(super) fn require_comparable(&mut self, a: &Type, b: &Type, span: Span) -> bool {
        if a.compares_with(b) {
            return true;
        }
        let message = format!("{} cannot be compared with {}", self.show(a), self.show(b));
        if a.is_number() && b.is_number() {
            self.error_with(span, message, "convert one with `toFloat` or `toDecimal`");
        } else {
            self.error(span, message);
        }
        false
    }

    /// A literal that is compared with `type(x)` must name a type.
    pub(super) fn beside_type_name(&mut self, subject: &Expr, operand: Expr, span: Span) -> Expr {
        match (&subject.node, &operand.node) {
            (Node::Read(Read::TypeName), Node::Const(Datum::Text(name))) => {
                self.type_name_literal(name, span)
            }
            _ => operand,
        }
    }

    /// What `type(x)` gives for the type that has this name here.
    fn type_name_literal(&mut self, name: &str, span: Span) -> Expr {
        let catalog = &self.view.catalog;
        if let Some(id) = self.view.find_type(name) {
            return text(&catalog.info(id).name);
        }
        // Any name passes in a block, or its sender could find out which hidden types there are.
        if self.is_block() || catalog.types().any(|(_, info)| info.name == name) {
            return text(name);
        }
        let help = self.report.suggest(name, self.view.types.keys());
        self.error_with(
            span,
            format!("there is no node or edge type `{name}`"),
            help,
        )
    }
}
