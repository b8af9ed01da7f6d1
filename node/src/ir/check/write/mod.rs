//! The clauses that write, and the rights that they need.

pub(super) mod assignment;
mod reshape;
pub(super) mod retyped;

use std::sync::Arc;

use pleach_schema::{Form, HomeId, Kind, Right, TypeId, TypeSet};

use super::Checker;
use crate::datum::{Datum, Function};
use crate::diagnostic::Span;
use crate::ir::{Creation, Expr, Merge, Node, Op, Read, Type, Var};
use crate::language::ast::{self, Direction, ElementPattern, Hop, Label, Name, SetItem};

/// The creations of one clause, and what must be asserted before them.
#[derive(Default)]
struct Creating {
    guards: Vec<Op>,
    creations: Vec<Creation>,
    named_paths: Vec<Op>,
    /// For a `MERGE`, the variables of its pattern in the order in which they were written.
    merged: Option<std::vec::IntoIter<Var>>,
}

impl Creating {
    fn next_var(&mut self) -> Option<Var> {
        self.merged.as_mut().and_then(Iterator::next)
    }
}

impl Checker<'_> {
    pub(super) fn require_right(
        &mut self,
        types: &TypeSet,
        span: Span,
        right: impl Fn(String) -> Right,
    ) {
        let catalog = &self.view.catalog;
        let Some(id) = self
            .view
            .inhabited(types)
            .iter()
            .find(|&id| !self.view.may(id, &right))
        else {
            return;
        };
        if catalog.info(id).form == Form::Meta {
            return drop(self.error(span, format!("`{}` is read-only", catalog.info(id).name)));
        }
        let grant = match right(self.view.appearance(id).unwrap_or("Reference").to_owned()) {
            Right::Set {
                type_name,
                attribute,
            } => format!("set {type_name}.{attribute}"),
            Right::Create(name) => format!("create {name}"),
            Right::Delete(name) => format!("delete {name}"),
            _ => String::new(),
        };
        let asker = self
            .view
            .asker()
            .unwrap_or(catalog.home_name(HomeId::LOCAL));
        let message = format!(
            "{} does not grant `{grant}` to {asker}",
            catalog.home_name(catalog.info(id).home)
        );
        self.error_with(
            span,
            message,
            format!("it would need `export to {asker} {{ {grant} }}`"),
        );
        self.report.denials += 1;
    }

    pub(super) fn guard(&self, condition: Expr, message: String, span: Span) -> Op {
        let message = format!("{message} {}", self.place(span));
        Op::Assert {
            condition,
            message: Expr::constant(Datum::text(message.trim_end())),
            is_authored: false,
        }
    }

    /// Asserts that the element, unless it is null, has one of the types.
    pub(super) fn type_guard(
        &mut self,
        element: &Expr,
        wanted: &TypeSet,
        message: String,
        span: Span,
    ) -> Option<Op> {
        let mut possible = self.view.inhabited(element.ty.elements()?);
        if self.view.asker().is_some() {
            // Whether a third application's element fits is for its own home to say.
            possible = self.view.at_home(&possible, HomeId::LOCAL);
        }
        if possible.is_subset(wanted) {
            return None;
        }
        let fits = self.read(element.clone(), Read::HasType(wanted.clone()), Type::Bool);
        let condition = Expr::new(
            Node::Coalesce,
            vec![fits, Expr::constant(Datum::Bool(true))],
            Type::Bool,
        );
        Some(self.guard(condition, message, span))
    }

    pub(super) fn create(&mut self, paths: &[ast::Path], ops: &mut Vec<Op>) {
        let mut clause = Creating::default();
        paths
            .iter()
            .for_each(|path| self.create_path(path, &mut clause));
        ops.extend(clause.guards);
        ops.push(Op::Create(clause.creations));
        ops.extend(clause.named_paths);
    }

    fn create_path(&mut self, path: &ast::Path, clause: &mut Creating) {
        let count = clause.creations.len();
        let mut elements = vec![self.create_relation(&path.nodes[0], clause)];
        if path.hops.is_empty() && clause.creations.len() == count && elements[0].ty != Type::Null {
            self.error(
                path.nodes[0].span,
                "this is already bound, so there is nothing to create",
            );
        }
        for (hop, node) in path.hops.iter().zip(&path.nodes[1..]) {
            let (edge, direction) = match hop {
                Hop::Edge(edge, direction) => (edge, *direction),
                Hop::Region(region) => {
                    return drop(self.error(region.span, "a repetition cannot be created"));
                }
            };
            let (edge_var, left) = (clause.next_var(), elements[elements.len() - 1].clone());
            let right = self.create_relation(node, clause);
            if direction == Direction::Either && clause.merged.is_none() {
                self.error_with(
                    edge.span,
                    "a new edge needs a direction",
                    "write `->` or `<-`".to_owned(),
                );
            }
            let ends = if direction == Direction::Left {
                vec![right.clone(), left]
            } else {
                vec![left, right.clone()]
            };
            elements.extend([self.creation(edge, ends, edge_var, clause), right]);
        }
        if let Some(name) = &path.name {
            let types = [0, 1].map(|sort| {
                elements
                    .iter()
                    .skip(sort)
                    .step_by(2)
                    .filter_map(|it| it.ty.elements())
                    .fold(TypeSet::default(), |all, it| all.union(it))
            });
            let path = Expr::new(Node::List, elements, Type::Path(Arc::new(types)));
            clause
                .named_paths
                .push(Op::Let(self.declare(name, path.ty.clone()), path));
        }
    }

    /// A node, with its ends if it is a relation in one piece.
    fn create_relation(&mut self, written: &ElementPattern, clause: &mut Creating) -> Expr {
        let var = clause.next_var();
        let node = self.create_node(written, var, clause);
        for [role, target] in written.ends.iter().flatten() {
            let (var, target) = (clause.next_var(), self.create_relation(target, clause));
            self.creation(role, vec![node.clone(), target], var, clause);
        }
        node
    }

    /// Like [`attribute`](Self::attribute), for one that is to be written.
    pub(super) fn stored_attribute(
        &mut self,
        types: &TypeSet,
        name: &Name,
    ) -> Option<(TypeSet, Type)> {
        if types
            .iter()
            .filter_map(|id| self.view.attribute(id, &name.text))
            .any(|attribute| attribute.derived)
        {
            self.error(
                name.span,
                format!("`{}` is derived, so it cannot be given a value", name.text),
            );
            return None;
        }
        self.attribute(types, name)
    }

    fn create_node(
        &mut self,
        written: &ElementPattern,
        var: Option<Var>,
        clause: &mut Creating,
    ) -> Expr {
        let Some((var, ty)) = written
            .variable
            .as_ref()
            .and_then(|name| self.scope.names.get(&name.text).cloned())
        else {
            return self.creation(written, Vec::new(), var, clause);
        };
        if written.label.is_some() || written.attributes.is_some() || written.ends.is_some() {
            let help = "name it without type or attributes, or change it with `SET`".to_owned();
            return self.error_with(
                written.span,
                "this is already bound, and cannot be created again",
                help,
            );
        }
        self.element(Expr::var(var, ty), written.span)
            .unwrap_or_else(Expr::null)
    }

    fn created_type(&mut self, written: &ElementPattern, kind: Kind) -> Option<TypeId> {
        let what = if kind == Kind::Node { "node" } else { "edge" };
        let Some(Label::Type(name)) = &written.label else {
            let close = written
                .variable
                .as_ref()
                .and_then(|name| self.suggest(&name.text, self.scope.names.keys()));
            self.error_with(
                written.span,
                format!("a new {what} needs exactly one type"),
                close,
            );
            return None;
        };
        let id = self.resolve_type(name)?;
        let info = self.view.catalog.info(id);
        let mistake = match () {
            _ if info.kind != kind => format!("`{}` is no {what} type", info.name),
            _ if info.is_abstract => format!(
                "`{}` is abstract: only its subtypes can be created",
                info.name
            ),
            _ if written.filter.is_some() => "`WHERE` cannot stand in what is created".to_owned(),
            _ => {
                self.require_right(&[id].into_iter().collect(), name.span(), Right::Create);
                return Some(id);
            }
        };
        self.error(name.span(), mistake);
        None
    }

    fn creation(
        &mut self,
        written: &ElementPattern,
        ends: Vec<Expr>,
        var: Option<Var>,
        clause: &mut Creating,
    ) -> Expr {
        let id = self.created_type(
            written,
            if ends.is_empty() {
                Kind::Node
            } else {
                Kind::Edge
            },
        );
        let ty = id.map_or(Type::Null, |id| Type::Element([id].into_iter().collect()));
        let mut attributes: Vec<(Arc<str>, Expr)> = Vec::new();
        for (name, value) in self.entries(written.attributes.as_ref()) {
            let Some((_, wanted)) = ty
                .elements()
                .and_then(|types| self.stored_attribute(types, &name))
            else {
                continue;
            };
            let value = self.fit(value, &wanted, &format!("`{}`", name.text), name.span);
            if clause.merged.is_some()
                && !matches!(&value.node, Node::Const(constant) if !constant.is_null())
            {
                if value
                    .needs()
                    .iter()
                    .any(|var| clause.creations.iter().any(|it| it.var == *var))
                {
                    self.error(
                        name.span,
                        "in `MERGE`, an attribute cannot depend on another part of the pattern",
                    );
                }
                let message = format!("`MERGE` cannot look for a null `{}`", name.text);
                clause.guards.push(self.guard(
                    value.clone().test(Function::IsNotNull),
                    message,
                    written.span,
                ));
            }
            attributes.push((name.text.as_str().into(), value));
        }
        let var = match (var, &written.variable) {
            (Some(var), name) => {
                name.iter()
                    .for_each(|name| self.bind_result(&name.text, var, name.span));
                var
            }
            (None, Some(name)) => self.declare(name, ty.clone()),
            (None, None) => self.variables.add("", ty.clone()),
        };
        if let Some(type_id) = id {
            self.check_ends(type_id, &ends, written.span, clause);
            clause.creations.push(Creation {
                var,
                type_id,
                ends,
                attributes,
                place: self.place(written.span),
            });
        }
        Expr::var(var, ty)
    }

    fn check_ends(&mut self, id: TypeId, ends: &[Expr], span: Span, clause: &mut Creating) {
        let info = self.view.catalog.info(id);
        for ((end, declared), verb) in ends.iter().zip(&info.ends).zip(["start", "end"]) {
            let message = format!(
                "a `{}` edge must {verb} at {}",
                info.name,
                self.show(&Type::Element(declared.types.clone()))
            );
            if end
                .ty
                .elements()
                .is_some_and(|types| !types.overlaps(&declared.types))
            {
                self.error(
                    span,
                    format!("{message}, and not at {}", self.show(&end.ty)),
                );
                return;
            }
            clause
                .guards
                .extend(self.type_guard(end, &declared.types, message, span));
        }
    }

    pub(super) fn merge(
        &mut self,
        path: &ast::Path,
        on_create: &[SetItem],
        on_match: &[SetItem],
        ops: &mut Vec<Op>,
    ) {
        let (before, errors) = (self.scope.clone(), self.report.errors);
        let written = ast::Pattern {
            paths: vec![ast::Path {
                name: None,
                ..path.clone()
            }],
            ..Default::default()
        };
        let super::pattern::Checked { pattern, order, .. } =
            self.checked(&written, Default::default());
        let is_path = path.nodes.iter().all(|node| node.ends.is_none());
        let mut clause = Creating {
            merged: Some(order.into_iter()),
            ..Creating::default()
        };
        if self.report.errors == errors {
            self.scope = before;
            self.create_path(path, &mut clause);
        }
        let (on_create, on_match) = (
            self.assignments(on_create, None),
            self.assignments(on_match, None),
        );
        ops.extend(clause.guards);
        ops.push(Op::Merge(Box::new(Merge {
            pattern,
            creations: clause.creations,
            on_create,
            on_match,
            is_path,
        })));
        ops.extend(clause.named_paths);
    }

    pub(super) fn delete(&mut self, detach: bool, written: &[ast::Expr], span: Span) -> Op {
        let mut targets = Vec::new();
        for expr in written {
            let target = self.expr(expr);
            match target.ty.item() {
                // The home refuses what has been retyped beyond the grant.
                Type::Element(types) => {
                    let before = types.filter(|id| !self.is_new_among(id, &types));
                    self.require_right(
                        if before.is_empty() { &types } else { &before },
                        expr.span,
                        Right::Delete,
                    )
                }
                Type::Null => continue,
                _ => {
                    let help = matches!(expr.kind, ast::ExprKind::Property(_))
                        .then(|| "clear an attribute with `REMOVE`".to_owned());
                    self.error_with(
                        expr.span,
                        format!(
                            "only nodes and edges can be deleted, and this is {}",
                            self.show(&target.ty)
                        ),
                        help,
                    );
                }
            }
            targets.push(target);
        }
        // Where no edge can end at a target, the two kinds of `DELETE` are one, and nothing need be
        // checked.
        let catalog = &self.view.catalog;
        let can_dangle = |types: &TypeSet| {
            catalog.homes_of(types) != [HomeId::LOCAL]
                || catalog
                    .types()
                    .flat_map(|(_, info)| &info.ends)
                    .any(|end| end.types.overlaps(types))
        };
        let detach = detach
            || !targets
                .iter()
                .any(|target| target.ty.item().elements().is_some_and(can_dangle));
        Op::Delete {
            detach,
            targets,
            place: self.place(span.to(written[written.len() - 1].span)),
        }
    }
}
