//! The parameters that a routine or a block declares.

use std::sync::Arc;

use pleach_schema::{HomeId, Kind, TypeSet, Value};

use super::Checker;
use crate::ir::module::values::{default_value, plain_type, report_unknown_type};
use crate::ir::{Parameter, Type};
use crate::language::ast::{self, ExprKind, Qualified, TypeExpr};

impl Checker<'_> {
    pub(super) fn declare_parameters(&mut self, parameters: &[ast::Typed]) {
        for written in parameters {
            let ty = self.declared_type(&written.ty);
            let default = match &written.default {
                Some(value) => self.parameter_default(value, &ty),
                None if written.optional => Some(Value::Null),
                None => None,
            };
            let var = self.declare(&written.name, ty.clone());
            self.parameters.push(Parameter {
                name: written.name.text.clone(),
                var,
                ty,
                default,
            });
        }
        self.scope.fix_all();
    }

    fn parameter_default(&mut self, value: &ast::Expr, ty: &Type) -> Option<Value> {
        if let Some(wanted) = ty.value_type() {
            return default_value(value, &wanted, self.report);
        }
        match (&value.kind, ty) {
            (ExprKind::Null, _) => Some(Value::Null),
            (ExprKind::List, Type::List(_)) if value.operands.is_empty() => {
                Some(Value::List(Vec::new()))
            }
            _ => {
                self.error(value.span, "this parameter can only default to null");
                None
            }
        }
    }

    /// The type of a parameter, or of a column in an interface.
    pub(super) fn declared_type(&mut self, written: &TypeExpr) -> Type {
        match written {
            TypeExpr::List(item) => Type::List(Arc::new(self.declared_type(item))),
            TypeExpr::Union(names) => self.union_type(names),
        }
    }

    fn union_type(&mut self, names: &[Qualified]) -> Type {
        let types: Vec<Type> = names.iter().map(|name| self.named_type(name)).collect();
        let is_value = |ty: &Type| !matches!(ty, Type::Element(_) | Type::Null);
        if names.len() > 1
            && let Some(at) = types.iter().position(is_value)
        {
            self.error(
                names[at].span(),
                "only node and edge types can form a union",
            );
        }
        Type::unify_all(types)
    }

    /// Declared names come before those that are built in.
    fn named_type(&mut self, name: &Qualified) -> Type {
        let view = self.view;
        let text = name.text();
        if let Some(id) = view.find_type(&text) {
            return Type::Element(view.catalog.info(id).subtypes.clone());
        }
        if let Some(choices) = view.enums.get(&text) {
            return Type::Enum(choices.clone());
        }
        if let Some(plain) = plain_type(&text) {
            return Type::from(&plain);
        }

        let all = |kind| view.of_kind(&view.reachable(), kind);
        match &*text {
            "Node" => Type::Element(all(Kind::Node)),
            "Edge" => Type::Element(all(Kind::Edge)),
            "Element" => Type::Element(view.reachable()),
            "Any" => Type::Any,
            "Map" => Type::Map(None),
            "Path" if view.is_interface => Type::path(all(Kind::Node), all(Kind::Edge)),
            // An interface may use applications that are not in this system.
            _ if view.is_interface && name.home.is_some() => Type::Element(TypeSet::default()),
            // Any element that lives elsewhere. The dot keeps it apart from the names of types.
            "Any.Reference" if self.is_block() => {
                Type::Element(view.types_where(|info| info.home != HomeId::LOCAL))
            }
            _ => {
                let known = view.types.keys().chain(view.enums.keys());
                report_unknown_type(&text, name.span(), known, self.report);
                Type::Null
            }
        }
    }
}
