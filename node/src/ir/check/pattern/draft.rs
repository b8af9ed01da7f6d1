//! The first step: each node and edge gets a variable, and the types that its label allows.
//!
//! A name that stands several times is one element, whose types narrow with each occurrence.

use std::collections::BTreeSet;

use pleach_schema::{Form, Kind, TypeSet};

use super::path::Piece;
use super::region::PendingRegion;
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Element, Link, Pattern, Type, Var};
use crate::language::ast::{self, Direction, ElementPattern, Hop, Label, Name};

/// A pattern while its types are being inferred.
#[derive(Default)]
pub(super) struct Draft<'p> {
    pub(super) pattern: Pattern,
    pub(super) different_nodes: bool,
    /// The elements about whose types a label or an earlier clause says something.
    pub(super) anchored: BTreeSet<Var>,
    /// They go with the pattern's links.
    pub(super) link_spans: Vec<Span>,
    pub(super) names: Vec<(Var, String)>,
    pub(super) occurrences: Vec<Occurrence<'p>>,
    /// The elements that stand in round brackets. An edge may too, as the end of another.
    pub(super) nodes: Vec<Var>,
    pub(super) pending_regions: Vec<PendingRegion<'p>>,
    pub(super) instances: Vec<InstanceOf>,
    /// Some edge is written `A|B`.
    pub(super) has_alternative_labels: bool,
    /// It can never match, and that has been dealt with. So an empty set of types is no news.
    pub(super) is_faulty: bool,
}

/// A place where an element is written.
pub(super) struct Occurrence<'p> {
    pub(super) var: Var,
    pub(super) written: &'p ElementPattern,
}

/// `(element)-[:Meta.instanceOf]->(meta_type)`, which is a condition and no stored edge.
pub(super) struct InstanceOf {
    pub(super) element: Var,
    pub(super) meta_type: Var,
}

#[derive(Clone, Copy, PartialEq)]
enum Brackets {
    Round,
    Square,
}

impl Draft<'_> {
    pub(super) fn has(&self, var: Var) -> bool {
        self.pattern.elements.iter().any(|it| it.var == var)
    }

    pub(super) fn types(&self, var: Var) -> &TypeSet {
        &self.pattern.element(var).types
    }

    pub(super) fn set_types(&mut self, var: Var, types: TypeSet) {
        let found = self.pattern.elements.iter_mut().find(|it| it.var == var);
        found.expect("a draft names only its own elements").types = types;
    }

    /// Leaves the element only those of its types that are allowed.
    pub(super) fn narrow(&mut self, var: Var, allowed: &TypeSet) {
        self.set_types(var, self.types(var).intersection(allowed));
    }

    pub(super) fn is_anchored(&self, var: Var) -> bool {
        self.anchored.contains(&var)
    }

    pub(super) fn is_any_anchored(&self, vars: &[Var]) -> bool {
        vars.iter().any(|&var| self.is_anchored(var))
    }

    pub(super) fn anchor_all(&mut self) {
        self.anchored
            .extend(self.pattern.elements.iter().map(|it| it.var));
    }

    /// Leaves a pattern that can run, binds the same elements, and matches nothing.
    pub(super) fn make_void(&mut self) {
        self.pattern.links.clear();
        self.pattern.regions.clear();
        for element in &mut self.pattern.elements {
            element.types = TypeSet::default();
        }
    }

    fn add_link(&mut self, link: Link, span: Span) {
        self.pattern.links.push(link);
        self.link_spans.push(span);
    }
}

impl Checker<'_> {
    pub(super) fn add_path<'p>(
        &mut self,
        path: &'p ast::Path,
        draft: &mut Draft<'p>,
    ) -> Vec<Piece> {
        let mut left = self.add_node(&path.nodes[0], draft);
        let mut pieces = vec![Piece::Element(left)];
        for (hop, node) in path.hops.iter().zip(&path.nodes[1..]) {
            let right;
            match hop {
                Hop::Edge(written, direction) if is_instance_of(written) => {
                    right = self.add_node(node, draft);
                    let [element, meta_type] = direction.source_and_target(left, right);
                    self.add_instance_of(InstanceOf { element, meta_type }, written, path, draft);
                }
                Hop::Edge(written, direction) => {
                    let edge = self.add_occurrence(written, Brackets::Square, draft);
                    right = self.add_node(node, draft);
                    let link = Link {
                        edge,
                        ends: direction.source_and_target(left, right),
                        either_way: *direction == Direction::Either,
                    };
                    draft.add_link(link, written.span);
                    pieces.push(Piece::Element(edge));
                }
                Hop::Region(written) => {
                    right = self.add_node(node, draft);
                    pieces.push(Piece::Region(draft.pending_regions.len()));
                    draft.pending_regions.push(PendingRegion {
                        written,
                        ends: [left, right],
                    });
                }
            }
            pieces.push(Piece::Element(right));
            left = right;
        }
        pieces
    }

    /// A node, with its ends if it is a relation in one piece.
    fn add_node<'p>(&mut self, written: &'p ElementPattern, draft: &mut Draft<'p>) -> Var {
        let node = self.add_occurrence(written, Brackets::Round, draft);
        draft.nodes.push(node);
        for end in written.ends.iter().flatten() {
            let edge = self.add_occurrence(&end.role, Brackets::Square, draft);
            let target = self.add_node(&end.target, draft);
            let roles = draft
                .types(edge)
                .filter(|id| self.view.catalog.info(id).form == Form::Role);
            if roles.is_empty() {
                self.report_first_fault(end.role.span, "this is no role", draft);
            }
            draft.set_types(edge, roles);
            draft.add_link(
                Link {
                    edge,
                    ends: [node, target],
                    either_way: false,
                },
                end.role.span,
            );
        }
        node
    }

    fn report_first_fault(&mut self, span: Span, message: &str, draft: &mut Draft) {
        if !draft.is_faulty {
            self.error(span, message);
        }
        draft.is_faulty = true;
    }

    fn add_instance_of(
        &mut self,
        instance: InstanceOf,
        written: &ElementPattern,
        path: &ast::Path,
        draft: &mut Draft,
    ) {
        let InstanceOf { element, meta_type } = instance;
        draft.narrow(meta_type, &self.view.of_kind(&self.view.meta(), Kind::Node));
        draft.anchored.insert(meta_type);

        let is_bare =
            written.variable.is_none() && written.attributes.is_none() && written.filter.is_none();
        if !is_bare || path.name.is_some() {
            let message = "`Meta.instanceOf` is computed, so it has no name or attributes, \
                           and lies in no named path";
            self.error(written.span, message);
        } else if draft.types(meta_type).is_empty() {
            let message = "`Meta.instanceOf` goes from an element to a `Meta.Type`";
            self.report_first_fault(written.span, message, draft);
        }

        if !draft.is_anchored(element) {
            let kind = if draft.pattern.is_edge(element) {
                Kind::Edge
            } else {
                Kind::Node
            };
            draft.set_types(element, self.view.of_kind(&self.view.named(), kind));
            draft.anchored.insert(element);
        }
        draft.instances.push(instance);
    }

    /// The element of that name, which is new unless it is in scope.
    pub(super) fn add_element(
        &mut self,
        name: Option<&Name>,
        span: Span,
        draft: &mut Draft,
    ) -> Var {
        let binding = name.and_then(|name| self.scope.get(&name.text).cloned());
        let var = match (&binding, name) {
            (Some(binding), _) => binding.var,
            (None, Some(name)) => self.shadow(name, Type::Null),
            (None, None) => self.variables.add_unnamed(Type::Null),
        };
        if let Some(name) = name {
            draft.names.push((var, name.text.clone()));
        }
        if draft.has(var) {
            return var;
        }

        let element = if let Some(binding) = binding {
            if self.element(binding.read(), span).is_none() {
                draft.is_faulty = true;
            }
            draft.anchored.insert(var);
            Element::bound(var, binding.ty.element_types())
        } else {
            Element::unbound(var, self.view.reachable().union(&self.view.meta()))
        };
        draft.pattern.elements.push(element);
        var
    }

    fn add_occurrence<'p>(
        &mut self,
        written: &'p ElementPattern,
        brackets: Brackets,
        draft: &mut Draft<'p>,
    ) -> Var {
        let var = self.add_element(written.variable.as_ref(), written.span, draft);
        let occurrence = Occurrence { var, written };
        if brackets == Brackets::Square && matches!(written.label, Some(Label::Any(_))) {
            draft.has_alternative_labels = true;
        }

        let types = self.types_after(&occurrence, brackets, draft);
        let is_constrained = written.label.is_some() || draft.is_anchored(var);
        if types.is_empty() && is_constrained && !draft.is_faulty {
            draft.is_faulty = true;
            self.report_no_type(&occurrence, brackets, draft);
        }
        if written.label.is_some() {
            draft.anchored.insert(var);
        }
        draft.set_types(var, types);
        draft.occurrences.push(occurrence);
        var
    }

    /// The types that this occurrence leaves to its element.
    fn types_after(
        &mut self,
        occurrence: &Occurrence,
        brackets: Brackets,
        draft: &mut Draft,
    ) -> TypeSet {
        let label = &occurrence.written.label;
        let is_anchored = draft.is_anchored(occurrence.var);
        let mut types = draft.types(occurrence.var).clone();
        if let Some(label) = label {
            let Some(allowed) = self.label(label) else {
                draft.is_faulty = true;
                return TypeSet::default();
            };
            types = types.intersection(&allowed);
        } else if brackets == Brackets::Square && !is_anchored {
            types = types.intersection(&self.view.named());
        }

        match (brackets, label) {
            (Brackets::Square, _) => self.view.of_kind(&types, Kind::Edge),
            // `(:!A)` means the other nodes, and not all edges as well.
            (Brackets::Round, Some(Label::Not(_))) if !is_anchored => {
                self.view.of_kind(&types, Kind::Node)
            }
            (Brackets::Round, _) => types,
        }
    }

    /// The draft still has the element as it was before this occurrence.
    fn report_no_type(&mut self, occurrence: &Occurrence, brackets: Brackets, draft: &Draft) {
        if self.may_be_void(draft) {
            return;
        }
        let span = occurrence.written.span;
        if draft.is_anchored(occurrence.var) {
            let known = self.show_types(draft.types(occurrence.var));
            self.error(
                span,
                format!("this can never match: it is already known as {known}"),
            );
        } else if brackets == Brackets::Square {
            self.error_with(
                span,
                "this is no edge type",
                "a node goes in round brackets",
            );
        } else {
            self.error_with(
                span,
                "no type has all these labels",
                "write `A|B` for either",
            );
        }
    }
}

fn is_instance_of(edge: &ElementPattern) -> bool {
    matches!(&edge.label, Some(Label::Type(name)) if name.text() == "Meta.instanceOf")
}
