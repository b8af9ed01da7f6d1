//! `CREATE` and `MERGE`.
//!
//! The path of a `MERGE` is checked twice: as a pattern to find, and as elements to create. Both
//! bind the same variables.

use std::sync::Arc;
use std::vec;

use pleach_schema::{Kind, Right, TypeId, TypeSet};

use crate::datum::Function;
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Creation, Expr, Merge, Node, Op, Type, Var};
use crate::language::ast::{self, Direction, ElementPattern, Hop, Label, Name};

/// The creations of one clause, and the operators around them.
#[derive(Default)]
struct Creating {
    guards: Vec<Op>,
    creations: Vec<Creation>,
    /// These bind the named paths afterwards.
    named_paths: Vec<Op>,
    /// For a `MERGE`, the variables of its pattern in the order in which they were written.
    merged: Option<vec::IntoIter<Var>>,
}

/// A node or an edge as it is written. In a `MERGE` it has a variable already.
#[derive(Clone, Copy)]
struct Written<'p> {
    pattern: &'p ElementPattern,
    merged_var: Option<Var>,
}

impl Creating {
    fn is_merge(&self) -> bool {
        self.merged.is_some()
    }

    /// It must be called for each node and edge, in the order of the text.
    fn next<'p>(&mut self, pattern: &'p ElementPattern) -> Written<'p> {
        Written {
            pattern,
            merged_var: self.merged.as_mut().and_then(Iterator::next),
        }
    }
}

impl Checker<'_> {
    pub(crate) fn create(&mut self, paths: &[ast::Path], ops: &mut Vec<Op>) {
        let mut clause = Creating::default();
        for path in paths {
            self.create_path(path, &mut clause);
        }
        ops.extend(clause.guards);
        ops.push(Op::Create(clause.creations));
        ops.extend(clause.named_paths);
    }

    pub(crate) fn merge(&mut self, written: &ast::Merge, ops: &mut Vec<Op>) {
        let path = &written.path;
        let scope_before = self.scope.clone();
        let errors_before = self.report.errors;
        let unnamed = ast::Path {
            name: None,
            ..path.clone()
        };
        let found = self.pattern(&ast::Pattern::of_path(unnamed));

        let mut clause = Creating {
            merged: Some(found.order.into_iter()),
            ..Creating::default()
        };
        if self.report.errors == errors_before {
            self.scope = scope_before;
            self.create_path(path, &mut clause);
        }
        let merge = Merge {
            pattern: found.pattern,
            creations: clause.creations,
            on_create: self.unguarded_assignments(&written.on_create),
            on_match: self.unguarded_assignments(&written.on_match),
            is_path: path.nodes.iter().all(|node| node.ends.is_none()),
        };
        ops.extend(clause.guards);
        ops.push(Op::Merge(Box::new(merge)));
        ops.extend(clause.named_paths);
    }

    fn create_path(&mut self, path: &ast::Path, clause: &mut Creating) {
        let count_before = clause.creations.len();
        let mut left = self.node_with_ends(&path.nodes[0], clause);
        let is_bound_node = clause.creations.len() == count_before && left.ty != Type::Null;
        if path.hops.is_empty() && is_bound_node {
            let message = "this is already bound, so there is nothing to create";
            self.error(path.nodes[0].span, message);
        }

        let mut elements = vec![left.clone()];
        for (hop, node) in path.hops.iter().zip(&path.nodes[1..]) {
            let (edge, direction) = match hop {
                Hop::Edge(edge, direction) => (clause.next(edge), *direction),
                Hop::Region(region) => {
                    self.error(region.span, "a repetition cannot be created");
                    return;
                }
            };
            let right = self.node_with_ends(node, clause);
            if direction == Direction::Either && !clause.is_merge() {
                let message = "a new edge needs a direction";
                self.error_with(edge.pattern.span, message, "write `->` or `<-`");
            }
            let ends = direction.source_and_target(left, right.clone());
            elements.push(self.creation(edge, ends.into(), clause));
            elements.push(right.clone());
            left = right;
        }

        if let Some(name) = &path.name {
            let value = path_of(elements);
            let var = self.declare(name, value.ty.clone());
            clause.named_paths.push(Op::Let(var, value));
        }
    }

    /// A node, with its ends if it is a relation in one piece.
    fn node_with_ends(&mut self, pattern: &ElementPattern, clause: &mut Creating) -> Expr {
        let written = clause.next(pattern);
        let node = self.bound_or_new_node(written, clause);
        for end in pattern.ends.iter().flatten() {
            let role = clause.next(&end.role);
            let target = self.node_with_ends(&end.target, clause);
            self.creation(role, vec![node.clone(), target], clause);
        }
        node
    }

    fn bound_or_new_node(&mut self, written: Written, clause: &mut Creating) -> Expr {
        let pattern = written.pattern;
        let name = pattern.variable.as_ref();
        let Some(binding) = name.and_then(|name| self.scope.get(&name.text)) else {
            return self.creation(written, Vec::new(), clause);
        };
        if pattern.label.is_some() || pattern.attributes.is_some() || pattern.ends.is_some() {
            return self.error_with(
                pattern.span,
                "this is already bound, and cannot be created again",
                "name it without type or attributes, or change it with `SET`",
            );
        }
        let node = self.element(binding.read(), pattern.span);
        node.unwrap_or_else(Expr::null)
    }

    /// A new edge, or without `ends` a new node.
    fn creation(&mut self, written: Written, ends: Vec<Expr>, clause: &mut Creating) -> Expr {
        let pattern = written.pattern;
        let kind = if ends.is_empty() {
            Kind::Node
        } else {
            Kind::Edge
        };
        let type_id = self.created_type(pattern, kind);
        let entries = self.entries(pattern.attributes.as_ref());
        let Some(type_id) = type_id else {
            let var = self.bind_created(written, Type::Null);
            return Expr::var(var, Type::Null);
        };

        let types = TypeSet::from_iter([type_id]);
        let mut attributes: Vec<(Arc<str>, Expr)> = Vec::new();
        for (name, value) in entries {
            let Some(value) = self.initial_value(&types, &name, value) else {
                continue;
            };
            if clause.is_merge() {
                self.require_searchable(&name, &value, pattern.span, clause);
            }
            attributes.push((name.text.into(), value));
        }

        let ty = Type::Element(types);
        let var = self.bind_created(written, ty.clone());
        self.require_fitting_ends(type_id, &ends, pattern.span, clause);
        clause.creations.push(Creation {
            var,
            type_id,
            ends,
            attributes,
            place: self.place(pattern.span),
        });
        Expr::var(var, ty)
    }

    fn bind_created(&mut self, written: Written, ty: Type) -> Var {
        match (written.merged_var, &written.pattern.variable) {
            (Some(var), Some(name)) => {
                self.bind_result(&name.text, var, name.span);
                var
            }
            (Some(var), None) => var,
            (None, Some(name)) => self.declare(name, ty),
            (None, None) => self.variables.add_unnamed(ty),
        }
    }

    fn created_type(&mut self, pattern: &ElementPattern, kind: Kind) -> Option<TypeId> {
        let what = if kind == Kind::Node { "node" } else { "edge" };
        let Some(Label::Type(name)) = &pattern.label else {
            // Perhaps a node that is bound already was meant.
            let known = self.scope.names.keys();
            let variable = pattern.variable.as_ref();
            let help = variable.and_then(|name| self.report.suggest(&name.text, known));
            self.error_with(
                pattern.span,
                format!("a new {what} needs exactly one type"),
                help,
            );
            return None;
        };

        let id = self.resolve_type(name)?;
        let info = self.view.catalog.info(id);
        let mistake = if info.kind != kind {
            format!("`{}` is no {what} type", info.name)
        } else if info.is_abstract {
            format!(
                "`{}` is abstract: only its subtypes can be created",
                info.name
            )
        } else if pattern.filter.is_some() {
            "`WHERE` cannot stand in what is created".to_owned()
        } else {
            self.require_right(&TypeSet::from_iter([id]), name.span(), Right::Create);
            return Some(id);
        };
        self.error(name.span(), mistake);
        None
    }

    /// A `MERGE` must be able to find what it would create. Null equals nothing, and the other
    /// elements of its pattern do not exist yet.
    fn require_searchable(&mut self, name: &Name, value: &Expr, span: Span, clause: &mut Creating) {
        if matches!(&value.node, Node::Const(constant) if !constant.is_null()) {
            return;
        }
        let needs = value.needs();
        if clause.creations.iter().any(|it| needs.contains(&it.var)) {
            let message = "in `MERGE`, an attribute cannot depend on another part of the pattern";
            self.error(name.span, message);
        }
        let message = format!("`MERGE` cannot look for a null `{}`", name.text);
        let is_given = value.clone().test(Function::IsNotNull);
        clause.guards.push(self.guard(is_given, &message, span));
    }

    fn require_fitting_ends(
        &mut self,
        id: TypeId,
        ends: &[Expr],
        span: Span,
        clause: &mut Creating,
    ) {
        let info = self.view.catalog.info(id);
        for ((end, declared), verb) in ends.iter().zip(&info.ends).zip(["start", "end"]) {
            let allowed = &declared.types;
            let rule = format!(
                "a `{}` edge must {verb} at {}",
                info.name,
                self.show_types(allowed)
            );
            if end.ty.elements().is_some_and(|it| !it.overlaps(allowed)) {
                self.error(span, format!("{rule}, and not at {}", self.show(&end.ty)));
                return;
            }
            clause
                .guards
                .extend(self.type_guard(end, allowed, &rule, span));
        }
    }
}

/// The path of these nodes and edges, which take turns.
fn path_of(elements: Vec<Expr>) -> Expr {
    let mut nodes = TypeSet::default();
    let mut edges = TypeSet::default();
    for (position, element) in elements.iter().enumerate() {
        let types = if position % 2 == 0 {
            &mut nodes
        } else {
            &mut edges
        };
        *types = types.union(&element.ty.element_types());
    }
    Expr::new(Node::List, elements, Type::path(nodes, edges))
}
