//! Local expressions, with their names resolved to columns and kinds.
//!
//! An own type has a kind of its own. All references to one other home share a kind, so about those
//! this application can only answer what holds for every type that the element may have there.

use pleach_schema::{HomeId, TypeId, TypeSet, ValueType};

use super::Emitter;
use crate::datum::Datum;
use crate::engine::instruction::{Expr as Code, Register};
use crate::ir::{Expr, Node, Read};
use crate::store::{ColumnId, Kind, KindSet, Side};

impl Emitter<'_> {
    pub(super) fn exprs(&mut self, exprs: &[Expr]) -> Box<[Code]> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    fn operand(&mut self, expr: &Expr) -> Box<Code> {
        Box::new(self.expr(&expr.args[0]))
    }

    fn two_operands(&mut self, expr: &Expr) -> Box<[Code; 2]> {
        Box::new([self.expr(&expr.args[0]), self.expr(&expr.args[1])])
    }

    pub(super) fn expr(&mut self, expr: &Expr) -> Code {
        let args = &expr.args;
        match &expr.node {
            Node::Const(value) => Code::Const(value.clone()),
            Node::Fraction(digits) => Code::Const(digits.parse().map_or(Datum::Null, Datum::Float)),
            Node::Var(var) => self.variable(*var),
            Node::List => {
                let items = self.exprs(args);
                constant_list(&items).map_or(Code::List(items), Code::Const)
            }
            Node::Map(names) => Code::Map(names.iter().cloned().zip(self.exprs(args)).collect()),
            Node::Overlay => Code::Overlay(self.two_operands(expr)),
            Node::And => Code::And(self.exprs(args)),
            Node::Or => Code::Or(self.exprs(args)),
            Node::Compare(comparison) => Code::Compare(*comparison, self.two_operands(expr)),
            Node::Case { has_subject } => Code::Case {
                has_subject: *has_subject,
                operands: self.exprs(args),
            },
            Node::Coalesce => Code::Coalesce(self.exprs(args)),
            Node::Call(function, place) => Code::Call(*function, self.exprs(args), place.clone()),
            Node::Conform(wanted, place) => {
                Code::Conform(self.operand(expr), wanted.clone(), place.clone())
            }
            Node::Read(read) => self.read(&args[0], read),
            Node::Id => Code::Id(self.operand(expr)),
            Node::Identified => Code::Identified(self.operand(expr), self.kinds_of_result(expr)),
            Node::At(_) => Code::Among(self.operand(expr), self.kinds_of_result(expr)),
            Node::IsLive => Code::IsLive(self.operand(expr)),
            Node::Random => Code::Random,
            Node::Now => Code::Now,
            Node::Native(native, place) => {
                Code::Native(native.clone(), self.exprs(args), place.clone())
            }
            Node::Subquery(..) | Node::Reduce { .. } | Node::Holds(_) => {
                unreachable!("nested statements are hoisted into steps")
            }
        }
    }

    /// An expression that is always null has none.
    fn kinds_of_result(&self, expr: &Expr) -> KindSet {
        match expr.ty.elements() {
            Some(types) => self.layout.kind_set(types),
            None => KindSet::default(),
        }
    }

    /// A table with an entry for each kind.
    fn by_kind<T>(&self, entry: impl Fn(Kind) -> T) -> Box<[T]> {
        (0..self.layout.kinds.len() as Kind).map(entry).collect()
    }

    /// The types that the element can have if it has this kind.
    fn types_with_kind(&self, element: &Expr, kind: Kind) -> Vec<TypeId> {
        if let Some(own) = self.layout.type_of(kind) {
            return vec![own];
        }
        // No element has the kind 0.
        match element.ty.elements() {
            Some(types) if kind > 0 => {
                let home = self.layout.info(kind).home;
                self.compiler.view.at_home(types, home).iter().collect()
            }
            _ => Vec::new(),
        }
    }

    /// The type of the element if it has this kind, where that leaves no doubt.
    fn type_with_kind(&self, element: &Expr, kind: Kind) -> Option<TypeId> {
        match self.types_with_kind(element, kind)[..] {
            [only] => Some(only),
            _ => None,
        }
    }

    /// The kinds with which the element certainly has one of the wanted types.
    pub(super) fn kinds_with_type(&self, element: &Expr, wanted: &TypeSet) -> KindSet {
        KindSet::from(self.by_kind(|kind| {
            let types = self.types_with_kind(element, kind);
            !types.is_empty() && types.iter().all(|&id| wanted.contains(id))
        }))
    }

    /// For each kind, the column of an attribute that these types have.
    pub(super) fn attribute_columns(
        &self,
        name: &str,
        owners: &TypeSet,
    ) -> Box<[Option<ColumnId>]> {
        self.by_kind(|kind| {
            if !owners.contains(self.layout.type_of(kind)?) {
                return None;
            }
            Some(self.layout.field(kind, name)?.column)
        })
    }

    fn read(&mut self, element: &Expr, read: &Read) -> Code {
        let view = self.compiler.view;
        let code = Box::new(self.expr(element));
        match read {
            Read::Attribute(name, owners) => self.attribute(element, code, name, owners),
            Read::HasType(wanted) => {
                let kinds = self.kinds_with_type(element, wanted);
                Code::ByKind(code, self.by_kind(|kind| Datum::Bool(kinds.contains(kind))))
            }
            Read::TypeName => {
                let name = |kind| view.appearance(self.type_with_kind(element, kind)?);
                Code::ByKind(
                    code,
                    self.by_kind(|kind| name(kind).map_or(Datum::Null, Datum::text)),
                )
            }
            Read::Labels => {
                let labels = |kind| {
                    let names = view.labels(self.type_with_kind(element, kind)?);
                    Datum::list(names.into_iter().map(Datum::text).collect()).ok()
                };
                Code::ByKind(
                    code,
                    self.by_kind(|kind| labels(kind).unwrap_or(Datum::Null)),
                )
            }
            Read::Properties => {
                Code::Properties(code, self.by_kind(|kind| self.visible_columns(kind)))
            }
            Read::Source => Code::End(code, Side::Source),
            Read::Target => Code::End(code, Side::Target),
        }
    }

    /// The columns of the attributes that the view shows.
    fn visible_columns(&self, kind: Kind) -> Box<[ColumnId]> {
        let Some(id) = self.layout.type_of(kind) else {
            return Box::default();
        };
        let attributes = self.compiler.view.attributes(id).iter();
        let fields = attributes.filter_map(|attribute| self.layout.field(kind, &attribute.name));
        fields.map(|field| field.column).collect()
    }

    /// If all types keep the attribute in one column, that is read without asking for the kind.
    fn attribute(&self, element: &Expr, code: Box<Code>, name: &str, owners: &TypeSet) -> Code {
        let columns = self.attribute_columns(name, owners);
        let mut used = columns.iter().flatten();
        if let Code::Register(Register::Word(word)) = *code
            && let Some(&column) = used.next()
            && used.all(|&other| other == column)
            && !self.would_disclose(element, name, owners, column)
        {
            return match self.layout.columns[column as usize].value_type {
                ValueType::Int => Code::IntAttribute(word, column),
                ValueType::Bool => Code::Flag(word, column),
                _ => Code::Attribute(word, column),
            };
        }
        Code::AttributeByKind(code, columns)
    }

    /// Whether a peer asks, and the variable may have a type that keeps a value in the column but
    /// is not among the owners which that peer sees.
    fn would_disclose(
        &self,
        element: &Expr,
        name: &str,
        owners: &TypeSet,
        column: ColumnId,
    ) -> bool {
        let view = self.compiler.view;
        if view.asker().is_none() {
            return false;
        }
        let Some(declared) = element
            .as_var()
            .and_then(|var| self.registers.variables[var].ty.elements())
        else {
            return false;
        };
        let own_types = view.at_home(declared, HomeId::LOCAL);
        let others = own_types.iter().filter(|&id| !owners.contains(id));
        let mut fields = others.filter_map(|id| self.layout.field(self.layout.kind(id), name));
        fields.any(|field| field.column == column)
    }
}

fn constant_list(items: &[Code]) -> Option<Datum> {
    let mut values = Vec::new();
    for item in items {
        let Code::Const(value) = item else {
            return None;
        };
        values.push(value.clone());
    }
    Datum::list(values).ok()
}
