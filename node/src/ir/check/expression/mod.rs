//! Expressions, apart from calls of functions.

mod case;
mod coerce;
pub(super) mod function;

use std::sync::Arc;

use pleach_schema::{HomeId, TypeSet, ValueType};

use super::Checker;
use crate::datum::{Comparison, Datum, Function};
use crate::diagnostic::Span;
use crate::interrupt;
use crate::ir::{Expr, Node, Op, Read, Subquery, Type};
use crate::language::ast::{self, ExprKind, Name};

impl Checker<'_> {
    pub(super) fn expr(&mut self, expr: &ast::Expr) -> Expr {
        interrupt::check();
        let span = expr.span;
        match &expr.kind {
            ExprKind::Null => Expr::null(),
            ExprKind::Bool(value) => Expr::constant(Datum::Bool(*value)),
            ExprKind::Integer(value) => Expr::constant(Datum::Int(*value)),
            ExprKind::Fraction(text) => {
                Expr::new(Node::Fraction(text.clone()), Vec::new(), Type::Float)
            }
            ExprKind::Text(text) => Expr::constant(Datum::text(&**text)),
            ExprKind::Variable(name) => self.variable(name, span),
            ExprKind::Parameter(name) => self.argument(name, span),
            ExprKind::And | ExprKind::Or => {
                let node = if matches!(expr.kind, ExprKind::And) {
                    Node::And
                } else {
                    Node::Or
                };
                Expr::new(
                    node,
                    expr.operands.iter().map(|it| self.condition(it)).collect(),
                    Type::Bool,
                )
            }
            ExprKind::Call { name, distinct } => self.function(name, *distinct, expr),
            ExprKind::CountRows => self.aggregation(crate::datum::Aggregator::Count, false, expr),
            ExprKind::Subquery(kind, body) => self.subquery(*kind, body),
            ExprKind::Comprehension(item) => self.comprehension(item, &expr.operands),
            ExprKind::Reduce { accumulator, item } => {
                self.reduce(accumulator, item, &expr.operands)
            }
            _ => {
                let operands = self.exprs(&expr.operands);
                self.compound(expr, operands)
            }
        }
    }

    pub(super) fn exprs(&mut self, exprs: &[ast::Expr]) -> Vec<Expr> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    pub(super) fn typed(&mut self, expr: &ast::Expr, wanted: &Type, what: &str) -> Expr {
        let value = self.expr(expr);
        self.fit(value, wanted, what, expr.span)
    }

    pub(super) fn condition(&mut self, expr: &ast::Expr) -> Expr {
        self.typed(expr, &Type::Bool, "a condition")
    }

    fn compound(&mut self, expr: &ast::Expr, mut operands: Vec<Expr>) -> Expr {
        let span = expr.span;
        match &expr.kind {
            ExprKind::List => {
                let items = self.harmonize(operands, span);
                let ty = Type::list(
                    items
                        .iter()
                        .fold(Type::Null, |all, item| all.unify(&item.ty)),
                );
                Expr::new(Node::List, items, ty)
            }
            ExprKind::Map(names) => self.map(names, operands),
            ExprKind::Projection { names, all } => {
                let subject = operands.remove(0);
                let mut map = self.map(names, operands);
                if *all {
                    map = Expr::new(
                        Node::Overlay,
                        vec![self.properties(subject.clone(), span), map],
                        Type::Map(None),
                    );
                }
                let ty = map.ty.clone();
                Expr::new(
                    Node::Case { has_subject: false },
                    vec![subject.test(Function::IsNull), Expr::null(), map],
                    ty,
                )
            }
            ExprKind::Property(name) => self.property(operands.remove(0), name),
            ExprKind::HasType(label) => {
                match (self.label(label), self.element(operands.remove(0), span)) {
                    (Some(types), Some(element)) => {
                        self.read(element, Read::HasType(types), Type::Bool)
                    }
                    _ => Expr::null(),
                }
            }
            ExprKind::Compare(comparison) => self.comparison(*comparison, operands, span),
            ExprKind::Operator(function) => self.apply_function(*function, operands, span),
            ExprKind::Case { has_subject } => self.case(*has_subject, operands, &expr.operands),
            _ => self.error(span, "this cannot stand here"),
        }
    }

    fn variable(&mut self, name: &str, span: Span) -> Expr {
        if let Some((var, ty)) = self.scope.names.get(name) {
            return Expr::var(*var, ty.clone());
        }
        let is_variant = self
            .view
            .enums
            .values()
            .any(|choices| choices.variants.iter().any(|it| it == name));
        let was_dropped = self
            .variables
            .0
            .iter()
            .rev()
            .take(1000)
            .any(|it| it.name == name);
        let help = match self.suggest(name, self.scope.names.keys()) {
            _ if is_variant => Some(format!("an enum value is written as text: '{name}'")),
            _ if self
                .arguments
                .is_some_and(|all| all.iter().any(|it| it.0 == name)) =>
            {
                Some(format!("did you mean `${name}`?"))
            }
            _ if was_dropped => Some(
                "a `WITH` keeps only the variables that it names, and braces keep theirs inside"
                    .into(),
            ),
            close => close,
        };
        self.error_with(span, format!("there is no variable `{name}` here"), help)
    }

    fn argument(&mut self, name: &str, span: Span) -> Expr {
        let Some(arguments) = self.arguments else {
            let help = format!(
                "the parameters of a named query or rule are plain variables: write `{name}`"
            );
            return self.error_with(span, "`$` parameters belong to statements", help);
        };
        match arguments.iter().find(|argument| argument.0 == name) {
            Some((_, _, natural)) => self.parameter(name, natural.clone()),
            None => {
                let help = self.suggest(name, arguments.iter().map(|argument| &argument.0));
                self.error_with(span, format!("no value is given for `${name}`"), help)
            }
        }
    }

    fn map(&mut self, names: &[Name], values: Vec<Expr>) -> Expr {
        crate::ir::module::declare::refuse_repeats(names, "an entry", self.report);
        let names: Vec<Arc<str>> = names.iter().map(|name| name.text.as_str().into()).collect();
        let ty = Type::map(
            names
                .iter()
                .cloned()
                .zip(values.iter().map(|value| value.ty.clone()))
                .collect(),
        );
        Expr::new(Node::Map(names), values, ty)
    }

    /// The expression if it is an element. It is no mistake for it to be a plain null.
    pub(super) fn element(&mut self, expr: Expr, span: Span) -> Option<Expr> {
        match &expr.ty {
            Type::Element(_) => return Some(expr),
            Type::Null => {}
            other => drop(self.error(
                span,
                format!(
                    "expected a node or an edge, and this is {}",
                    self.show(other)
                ),
            )),
        }
        None
    }

    pub(super) fn read(&mut self, element: Expr, read: Read, ty: Type) -> Expr {
        let is_foreign = |types: &TypeSet| {
            self.view
                .catalog
                .homes_of(types)
                .iter()
                .any(|&home| home != HomeId::LOCAL)
        };
        if self.view.asker().is_some() && element.ty.elements().is_some_and(is_foreign) {
            // This application must not read, with its own rights, what a third has not shown to
            // the asker.
            let own = element
                .ty
                .elements()
                .map(|types| self.view.at_home(types, HomeId::LOCAL))
                .unwrap_or_default();
            if own.is_empty() {
                return Expr::null();
            }
            return Expr::new(Node::At(HomeId::LOCAL), vec![element], Type::Element(own))
                .read(read, ty);
        }
        element.read(read, ty)
    }

    pub(super) fn properties(&mut self, subject: Expr, span: Span) -> Expr {
        if matches!(subject.ty, Type::Map(_) | Type::Any) {
            return subject;
        }
        let Some(element) = self.element(subject, span) else {
            return Expr::null();
        };
        let fields = |id| {
            self.view
                .attributes(id)
                .iter()
                .filter(|it| !it.derived)
                .map(|it| (it.name.as_str().into(), Type::from(&it.value_type)))
        };
        let maps = element
            .ty
            .elements()
            .into_iter()
            .flat_map(TypeSet::iter)
            .map(|id| Type::map(fields(id).collect()));
        let ty = maps.fold(Type::map(Vec::new()), |all, map| all.unify(&map));
        self.read(element, Read::Properties, ty)
    }

    /// The types among `types` that have the attribute, and its type.
    pub(super) fn attribute(&mut self, types: &TypeSet, name: &Name) -> Option<(TypeSet, Type)> {
        let owners = types.filter(|id| self.view.attribute(id, &name.text).is_some());
        let found = owners
            .iter()
            .filter_map(|id| self.view.attribute(id, &name.text));
        let ty = found.fold(Type::Null, |all, attribute| {
            all.unify(&Type::from(&attribute.value_type))
        });
        if owners.is_empty() {
            let catalog = &self.view.catalog;
            let known = types
                .iter()
                .flat_map(|id| self.view.attributes(id))
                .map(|attribute| &attribute.name);
            let help =
                self.suggest(&name.text, known)
                    .or_else(|| match catalog.homes_of(types)[..] {
                        [home] if home != HomeId::LOCAL => Some(format!(
                            "if it has one, {} does not export it",
                            catalog.home_name(home)
                        )),
                        _ => None,
                    });
            let shown =
                self.show(&Type::Element(types.filter(|id| {
                    self.view.appearance(id) == Some(&catalog.info(id).name)
                })));
            self.error_with(
                name.span,
                format!("`{shown}` has no attribute `{}`", name.text),
                help,
            );
            return None;
        }
        Some((owners, ty))
    }

    /// In a block: the variable's types have the attribute, but none that a later match has left
    /// possible.
    fn is_ruled_out(&self, subject: &Expr, left: &TypeSet, name: &Name) -> bool {
        let has = |types: &TypeSet| {
            types
                .iter()
                .any(|id| self.view.attribute(id, &name.text).is_some())
        };
        let declared = subject
            .as_var()
            .and_then(|var| self.variables[var].ty.elements());
        let is_foreign = self.view.at_home(left, HomeId::LOCAL).is_empty();
        self.view.asker().is_some() && !has(left) && (is_foreign || declared.is_some_and(has))
    }

    pub(super) fn property(&mut self, subject: Expr, name: &Name) -> Expr {
        let ty = match &subject.ty {
            Type::Null => return subject,
            Type::Element(types) if self.is_ruled_out(&subject, types, name) => {
                return Expr::null();
            }
            Type::Element(types) => {
                let Some((owners, ty)) = self.attribute(types, name) else {
                    return Expr::null();
                };
                return self.attribute_value(subject, &name.text, owners, ty);
            }
            Type::Map(Some(fields)) => fields
                .iter()
                .find(|field| *field.0 == name.text)
                .map_or(Type::Null, |it| it.1.clone()),
            Type::Map(None) | Type::Any => Type::Any,
            Type::Date | Type::DateTime => {
                let epoch = pleach_schema::Date::from_days(0).map_or(Datum::Null, Datum::Date);
                if let Err(error) = Function::Index.apply(&[epoch, Datum::text(&*name.text)]) {
                    return self.error(name.span, error.to_string());
                }
                Type::Int
            }
            other => {
                return self.error(name.span, format!("{} has no attributes", self.show(other)));
            }
        };
        let key = Expr::constant(Datum::text(&*name.text));
        Expr::new(
            Node::Call(Function::Index, self.place(name.span)),
            vec![subject, key],
            ty,
        )
    }

    pub(super) fn comparison(
        &mut self,
        comparison: Comparison,
        operands: Vec<Expr>,
        span: Span,
    ) -> Expr {
        let mut operands = self.harmonize(operands, span);
        for (this, other) in [(0, 1), (1, 0)] {
            if (&operands[this].ty, &operands[other].ty) == (&Type::Date, &Type::DateTime) {
                operands[this] = self.conformed(operands[this].clone(), ValueType::DateTime, span);
            }
            let operand = std::mem::replace(&mut operands[other], Expr::null());
            operands[other] = self.beside_type_name(&operands[this], operand, span);
        }
        let (a, b) = (&operands[0].ty, &operands[1].ty);
        if !self.check_comparable(a, b, span) {
            return Expr::null();
        }
        let is_order = !matches!(comparison, Comparison::Equal | Comparison::Unequal);
        if is_order
            && [a, b]
                .iter()
                .any(|ty| matches!(ty, Type::Element(_) | Type::Map(_) | Type::Path(_)))
        {
            return self.error_with(
                span,
                "elements and maps have no order",
                "compare an attribute, or `id(…)`".to_owned(),
            );
        }
        Expr::new(Node::Compare(comparison), operands, Type::Bool)
    }

    fn check_comparable(&mut self, a: &Type, b: &Type, span: Span) -> bool {
        if a.compares_with(b) {
            return true;
        }
        let help = (a.is_number() && b.is_number())
            .then(|| "convert one with `toFloat` or `toDecimal`".to_owned());
        self.error_with(
            span,
            format!("{} cannot be compared with {}", self.show(a), self.show(b)),
            help,
        );
        false
    }

    /// A literal that is compared with `type(x)` must name a type.
    fn beside_type_name(&mut self, subject: &Expr, operand: Expr, span: Span) -> Expr {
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
        match self.view.find_type(name) {
            Some(id) => Expr::constant(Datum::text(&*catalog.info(id).name)),
            None if self.view.asker().is_some()
                || catalog.types().any(|(_, info)| info.name == name) =>
            {
                Expr::constant(Datum::text(name))
            }
            None => {
                let help = self.suggest(name, self.view.types.keys());
                self.error_with(
                    span,
                    format!("there is no node or edge type `{name}`"),
                    help,
                )
            }
        }
    }

    /// An expression whose result is one of its operands.
    pub(super) fn choice(&mut self, node: Node, operands: Vec<Expr>, span: Span) -> Expr {
        let mut choice = Expr::new(node, operands, Type::Null);
        let positions = choice.result_positions();
        let results = positions
            .iter()
            .map(|&at| std::mem::replace(&mut choice.args[at], Expr::null()))
            .collect();
        let results = self.harmonize(results, span);
        let mixes_texts = Type::mix_texts(results.iter().map(|result| result.ty.clone()));
        let results: Vec<Expr> = results
            .into_iter()
            .map(|it| if mixes_texts { it.into_text() } else { it })
            .collect();
        let has_decimal = results.iter().any(|result| result.ty == Type::Decimal);
        for (at, result) in positions.into_iter().zip(results) {
            let widens = has_decimal && result.ty == Type::Int;
            choice.args[at] = if widens {
                self.conformed(result, ValueType::Decimal, span)
            } else {
                result
            };
            choice.ty = choice.ty.unify(&choice.args[at].ty);
        }
        choice
    }

    pub(super) fn list(&mut self, expr: &ast::Expr) -> Expr {
        match self.expr(expr) {
            list if list.ty.is_open() || matches!(list.ty, Type::List(_)) => list,
            other => self.error(
                expr.span,
                format!("expected a list, and this is {}", self.show(&other.ty)),
            ),
        }
    }

    /// Checks something with variables of its own, in which no function may aggregate.
    pub(super) fn enclosed<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (self.scope.clone(), self.aggregations.take());
        self.scope = self.scope.nested();
        let checked = check(self);
        (self.scope, self.aggregations) = outer;
        checked
    }

    /// The list of the results, unless the list that it goes over is null.
    fn comprehension(&mut self, item: &Name, operands: &[ast::Expr]) -> Expr {
        let list = self.list(&operands[0]);
        let source = self.variables.add("", list.ty.clone());
        let (item, filter, value) = self.enclosed(|checker| {
            (
                checker.shadow(item, list.ty.item()),
                checker.condition(&operands[1]),
                checker.expr(&operands[2]),
            )
        });
        let ty = Type::list(value.ty.clone());
        let (result, all) = (
            self.variables.add("", value.ty.clone()),
            self.variables.add("", ty.clone()),
        );
        let each = vec![
            Op::Unwind(item, self.variables.read(source)),
            Op::Filter(filter),
            Op::Let(result, value),
        ];
        let ops = vec![
            Op::Let(source, list),
            Op::Filter(self.variables.read(source).test(Function::IsNotNull)),
            Op::Let(
                all,
                Expr::new(
                    Node::Subquery(Subquery::Collect(result), each),
                    Vec::new(),
                    ty.clone(),
                ),
            ),
        ];
        Expr::new(Node::Subquery(Subquery::Value(all), ops), Vec::new(), ty)
    }

    fn reduce(&mut self, accumulator: &Name, item: &Name, operands: &[ast::Expr]) -> Expr {
        let (first, list) = (self.expr(&operands[0]), self.list(&operands[1]));
        let (accumulator, item, next) = self.enclosed(|checker| {
            (
                checker.introduce(accumulator, &first.ty),
                checker.shadow(item, list.ty.item()),
                checker.expr(&operands[2]),
            )
        });
        self.widen(accumulator, &next.ty);
        Expr::new(
            Node::Reduce { accumulator, item },
            vec![first, list, next],
            self.variables[accumulator].ty.clone(),
        )
    }
}
