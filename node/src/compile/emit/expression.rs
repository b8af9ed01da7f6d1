//! Local expressions, with their names resolved to columns and kinds.

use pleach_schema::{HomeId, TypeId, TypeSet, ValueType};

use super::Emitter;
use crate::datum::Datum;
use crate::engine::Shape;
use crate::engine::instruction::{Expr as Code, Register};
use crate::ir::{Expr, Node, Read, Type};
use crate::store::{ColumnId, Kind, KindSet, Layout, Side};

/// What a peer must send for a value of this type.
pub(crate) fn shape(ty: &Type, layout: &Layout) -> Shape {
    match ty {
        Type::List(item) => Shape::List(Box::new(shape(item, layout))),
        Type::Map(Some(fields)) => Shape::Map(
            fields
                .iter()
                .map(|(name, ty)| (name.clone(), shape(ty, layout)))
                .collect(),
        ),
        Type::Path(_) => shape(&ty.without_paths(), layout),
        Type::Element(types) => Shape::Element(layout.kind_set(types)),
        _ => ty.value_type().map_or(Shape::Any, Shape::Value),
    }
}

impl Emitter<'_> {
    pub(super) fn exprs(&mut self, exprs: &[Expr]) -> Box<[Code]> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    fn first(&mut self, expr: &Expr) -> Box<Code> {
        Box::new(self.expr(&expr.args[0]))
    }

    fn pair(&mut self, expr: &Expr) -> Box<[Code; 2]> {
        Box::new([self.expr(&expr.args[0]), self.expr(&expr.args[1])])
    }

    pub(super) fn expr(&mut self, expr: &Expr) -> Code {
        let kinds = || {
            expr.ty
                .elements()
                .map(|types| self.layout.kind_set(types))
                .unwrap_or_default()
        };
        match &expr.node {
            Node::Const(value) => Code::Const(value.clone()),
            Node::Fraction(text) => Code::Const(text.parse().map_or(Datum::Null, Datum::Float)),
            Node::Var(var) => Code::Register(self.register(*var)),
            Node::List => {
                let items = self.exprs(&expr.args);
                let constants = items.iter().map(|item| {
                    if let Code::Const(value) = item {
                        Some(value.clone())
                    } else {
                        None
                    }
                });
                constants
                    .collect::<Option<_>>()
                    .and_then(|items| Datum::list(items).ok())
                    .map_or(Code::List(items), Code::Const)
            }
            Node::Map(names) => {
                Code::Map(names.iter().cloned().zip(self.exprs(&expr.args)).collect())
            }
            Node::Overlay => Code::Overlay(self.pair(expr)),
            Node::And => Code::And(self.exprs(&expr.args)),
            Node::Or => Code::Or(self.exprs(&expr.args)),
            Node::Compare(comparison) => Code::Compare(*comparison, self.pair(expr)),
            Node::Case { has_subject } => Code::Case {
                has_subject: *has_subject,
                operands: self.exprs(&expr.args),
            },
            Node::Coalesce => Code::Coalesce(self.exprs(&expr.args)),
            Node::Call(function, place) => {
                Code::Call(*function, self.exprs(&expr.args), place.clone())
            }
            Node::Conform(wanted, place) => {
                Code::Conform(self.first(expr), wanted.clone(), place.clone())
            }
            Node::Read(read) => self.read(&expr.args[0], read),
            Node::Id => Code::Id(self.first(expr)),
            Node::Identified => {
                let kinds = kinds();
                Code::Identified(self.first(expr), kinds)
            }
            Node::At(_) => {
                let kinds = kinds();
                Code::Among(self.first(expr), kinds)
            }
            Node::IsLive => Code::IsLive(self.first(expr)),
            Node::Random => Code::Random,
            Node::Now => Code::Now,
            Node::Native(native, place) => {
                Code::Native(native.clone(), self.exprs(&expr.args), place.clone())
            }
            Node::Subquery(..) | Node::Reduce { .. } | Node::Holds(_) => {
                unreachable!("nested statements are hoisted into steps")
            }
        }
    }

    /// Something for each kind, given the types that an element of that kind can have here.
    fn by_kind<T>(&self, element: &Expr, value: impl Fn(Kind, Vec<TypeId>) -> T) -> Box<[T]> {
        let each = |kind: Kind| match (self.layout.type_of(kind), element.ty.elements()) {
            (Some(id), _) => value(kind, vec![id]),
            (None, Some(types)) if kind > 0 => value(
                kind,
                self.view
                    .at_home(types, self.layout.info(kind).home)
                    .iter()
                    .collect(),
            ),
            _ => value(kind, Vec::new()),
        };
        (0..self.layout.kinds.len() as Kind).map(each).collect()
    }

    pub(super) fn kinds_with_type(&self, element: &Expr, wanted: &TypeSet) -> KindSet {
        KindSet::from(self.by_kind(element, |_, types| {
            !types.is_empty() && types.iter().all(|&id| wanted.contains(id))
        }))
    }

    /// For each kind, the column of an attribute that these types have.
    pub(super) fn attribute_columns(
        &self,
        name: &str,
        owners: &TypeSet,
    ) -> Box<[Option<ColumnId>]> {
        let column = |kind: Kind| {
            self.layout
                .type_of(kind)
                .filter(|&id| owners.contains(id))
                .and(self.layout.field(kind, name))
        };
        (0..self.layout.kinds.len() as Kind)
            .map(|kind| Some(column(kind)?.column))
            .collect()
    }

    fn read(&mut self, element: &Expr, read: &Read) -> Code {
        let (code, view) = (Box::new(self.expr(element)), self.view);
        let only = |types: Vec<TypeId>| types.first().copied().filter(|_| types.len() == 1);
        match read {
            Read::Attribute(name, owners) => {
                let columns = self.attribute_columns(name, owners);
                let mut used = columns.iter().flatten();
                let first = used
                    .next()
                    .copied()
                    .filter(|first| used.all(|column| column == first));
                // Reading the column straight is right if no other type of the variable shares it.
                let is_private = |column: &ColumnId| {
                    let declared = element
                        .as_var()
                        .and_then(|var| self.variables[var].ty.elements())
                        .map(|it| view.at_home(it, HomeId::LOCAL));
                    let others = declared
                        .iter()
                        .flat_map(TypeSet::iter)
                        .filter(|&id| !owners.contains(id));
                    others
                        .filter_map(|id| self.layout.field(self.layout.kind(id), name))
                        .all(|field| field.column != *column)
                };
                match (
                    *code,
                    first.filter(|column| view.asker().is_none() || is_private(column)),
                ) {
                    (Code::Register(Register::Word(word)), Some(column)) => {
                        match self.layout.columns[column as usize].value_type {
                            ValueType::Int => Code::Whole(word, column),
                            ValueType::Bool => Code::Flag(word, column),
                            _ => Code::Attribute(word, column),
                        }
                    }
                    (code, _) => Code::AttributeByKind(Box::new(code), columns),
                }
            }
            Read::HasType(wanted) => {
                let kinds = self.kinds_with_type(element, wanted);
                Code::ByKind(
                    code,
                    self.by_kind(element, |kind, _| Datum::Bool(kinds.contains(kind))),
                )
            }
            Read::TypeName => {
                let name = |_, types| {
                    only(types)
                        .and_then(|id| view.appearance(id))
                        .map_or(Datum::Null, Datum::text)
                };
                Code::ByKind(code, self.by_kind(element, name))
            }
            Read::Labels => {
                let labels =
                    |id| Datum::list(view.labels(id).into_iter().map(Datum::text).collect()).ok();
                Code::ByKind(
                    code,
                    self.by_kind(element, |_, types| {
                        only(types).and_then(labels).unwrap_or_default()
                    }),
                )
            }
            Read::Properties => {
                let columns = |kind: Kind, _| {
                    let attributes = self
                        .layout
                        .type_of(kind)
                        .map_or(&[][..], |id| view.attributes(id));
                    attributes
                        .iter()
                        .filter_map(|attribute| {
                            Some(self.layout.field(kind, &attribute.name)?.column)
                        })
                        .collect()
                };
                Code::Properties(code, self.by_kind(element, columns))
            }
            Read::Source => Code::End(code, Side::Source),
            Read::Target => Code::End(code, Side::Target),
        }
    }
}
