//! Patterns: their variables, labels and conditions.

mod infer;
mod named;
mod region;
mod selection;

use pleach_schema::{Form, Kind, TypeSet};

use self::region::{Piece, Repeated};
use super::Checker;
use crate::datum::{Comparison, Datum};
use crate::diagnostic::Span;
use crate::ir::module::declare::written as spelled;
use crate::ir::{Element, Expr, Link, Node, Op, Pattern, Subquery, Type, Var};
use crate::language::ast::{self, Direction, ElementPattern, ExprKind, Hop, Label, Name};
use crate::limits;

/// A pattern while its types are being inferred. The vectors go with the pattern's elements and
/// links.
#[derive(Default)]
pub(crate) struct Draft<'p> {
    pub(crate) pattern: Pattern,
    /// A label or an earlier clause says something about its type.
    pub(crate) anchored: Vec<bool>,
    pub(crate) link_spans: Vec<Span>,
    pub(crate) names: Vec<(Var, String)>,
    occurrences: Vec<(Var, &'p ElementPattern)>,
    /// Those that stand in round brackets.
    pub(crate) nodes: Vec<Var>,
    pub(crate) repeated: Vec<Repeated<'p>>,
    /// The ends of `Meta.instanceOf`.
    instances: Vec<[Var; 2]>,
    /// Some edge is written `A|B`.
    pub(crate) has_alternative_labels: bool,
    /// A mistake has been reported, so an empty set of types is no news.
    pub(crate) is_faulty: bool,
}

impl Draft<'_> {
    pub(crate) fn position(&self, var: Var) -> usize {
        self.pattern
            .elements
            .iter()
            .position(|element| element.var == var)
            .unwrap_or(0)
    }
}

/// A pattern, with what it takes to create it or to choose among its paths.
#[derive(Default)]
pub(crate) struct Checked {
    pub(crate) pattern: Pattern,
    /// The variable of each node and edge, in the order in which they were written.
    pub(crate) order: Vec<Var>,
    pub(crate) paths: Vec<Vec<Piece>>,
    /// The variables for whole paths, each with its value.
    pub(crate) named_paths: Vec<(Var, Expr)>,
    /// The conditions of its `WHERE`, as positions.
    pub(crate) filter: std::ops::Range<usize>,
    pub(crate) is_faulty: bool,
}

/// For the body of a region: what holds for it because of the pattern around it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Surroundings {
    pub(crate) is_anchored: bool,
    pub(crate) different_nodes: bool,
}

impl Checker<'_> {
    pub(crate) fn label(&mut self, label: &Label) -> Option<TypeSet> {
        let mut each = |labels: &[Label]| {
            labels
                .iter()
                .map(|it| self.label(it))
                .collect::<Vec<_>>()
                .into_iter()
        };
        match label {
            Label::Type(name) => self
                .resolve_type(name)
                .map(|id| self.view.catalog.info(id).subtypes.clone()),
            Label::Any(labels) => each(labels).reduce(|a, b| Some(a?.union(&b?)))?,
            Label::All(labels) => each(labels).reduce(|a, b| Some(a?.intersection(&b?)))?,
            Label::Not(label) => self
                .label(label)
                .map(|types| self.view.reachable().filter(|id| !types.contains(id))),
        }
    }

    /// Checks a pattern, and brings its variables into scope.
    pub(crate) fn checked(&mut self, written: &ast::Pattern, around: Surroundings) -> Checked {
        let places: Vec<&ElementPattern> =
            written.paths.iter().flat_map(ast::Path::elements).collect();
        let too_many = if places.len() > limits::PATTERN_ELEMENTS {
            places.first()
        } else {
            None
        };
        if let Some(first) = too_many {
            self.error(
                first.span,
                format!(
                    "a pattern may have at most {} nodes and edges",
                    limits::PATTERN_ELEMENTS
                ),
            );
            return Checked {
                is_faulty: true,
                ..Checked::default()
            };
        }
        let (mut draft, different_nodes) = (
            Draft::default(),
            written.different_nodes || around.different_nodes,
        );
        let paths: Vec<Vec<Piece>> = written
            .paths
            .iter()
            .map(|path| self.path(path, &mut draft))
            .collect();
        written
            .calls
            .iter()
            .for_each(|call| self.declare_arguments(call, &mut draft));
        draft
            .anchored
            .iter_mut()
            .for_each(|anchored| *anchored |= around.is_anchored);
        if !draft.repeated.is_empty() {
            self.infer(&mut draft);
            self.publish_types(&draft);
            self.regions(&mut draft, different_nodes);
        }
        self.keep_unanchored_at_home(&mut draft);
        self.infer(&mut draft);
        if draft.is_faulty && self.view.asker().is_some() {
            (draft.pattern.links, draft.pattern.regions) = Default::default();
            draft
                .pattern
                .elements
                .iter_mut()
                .for_each(|element| element.types = TypeSet::default());
        }
        self.publish_types(&draft);
        let named = written
            .paths
            .iter()
            .zip(&paths)
            .filter_map(|(path, pieces)| Some((path.name.as_ref()?, pieces)));
        let named_paths = named
            .map(|(name, pieces)| self.name_path(name, pieces, &draft))
            .collect();
        let mut checked = Checked {
            paths,
            named_paths,
            is_faulty: draft.is_faulty,
            ..Checked::default()
        };
        let mut conditions = self.conditions(written, &draft);
        checked.filter.start = conditions.len();
        written
            .filter
            .iter()
            .for_each(|filter| self.condition(filter).split_into(&mut conditions));
        checked.filter.end = conditions.len();
        for (var, value) in &checked.named_paths {
            conditions
                .iter_mut()
                .for_each(|condition| condition.replace(*var, value));
        }
        draft.pattern.conditions = conditions;
        if !draft.is_faulty {
            self.select(written, &checked, &mut draft.pattern);
            self.keep_apart(&mut draft, different_nodes);
        }
        Checked {
            order: draft.occurrences.iter().map(|it| it.0).collect(),
            pattern: draft.pattern,
            ..checked
        }
    }

    fn conditions(&mut self, written: &ast::Pattern, draft: &Draft) -> Vec<Expr> {
        let mut conditions = Vec::from_iter(draft.is_faulty.then(Expr::null));
        for &(var, written) in &draft.occurrences {
            let element = Expr::var(var, self.known_type(draft, var));
            for (name, value) in self.entries(written.attributes.as_ref()) {
                let attribute = self.property(element.clone(), &name);
                conditions.push(self.comparison(
                    Comparison::Equal,
                    vec![attribute, value],
                    name.span,
                ));
            }
            conditions.extend(
                written
                    .ends
                    .as_ref()
                    .map(|ends| self.has_ends(element, ends.len(), written.span)),
            );
            written
                .filter
                .iter()
                .for_each(|filter| self.condition(filter).split_into(&mut conditions));
        }
        for ends in &draft.instances {
            let [element, reflected] = ends.map(|var| Expr::var(var, self.known_type(draft, var)));
            conditions.extend(self.is_instance(element, reflected));
        }
        written
            .calls
            .iter()
            .for_each(|call| self.called_pattern(call).split_into(&mut conditions));
        conditions
    }

    /// The relation has this many ends in all.
    fn has_ends(&mut self, relation: Expr, count: usize, span: Span) -> Expr {
        let (catalog, Some(types), Some(var)) = (
            &self.view.catalog,
            relation.ty.elements(),
            relation.as_var(),
        ) else {
            return Expr::null();
        };
        if !types
            .iter()
            .any(|id| catalog.info(id).form == Form::Relation)
        {
            return self.error(
                span,
                format!(
                    "only a relation has ends, and this is {}",
                    self.show(&relation.ty)
                ),
            );
        }
        let is_role = |id| {
            catalog.info(id).form == Form::Role && catalog.info(id).ends[0].types.overlaps(types)
        };
        let roles = catalog
            .types()
            .map(|it| it.0)
            .filter(|&id| is_role(id) && self.view.appearance(id).is_some())
            .collect::<TypeSet>();
        let targets = roles.iter().fold(TypeSet::default(), |all, id| {
            all.union(&catalog.info(id).ends[1].types)
        });
        let [end, target] = [roles, targets].map(|types| Element {
            var: self.variables.add("", Type::Element(types.clone())),
            types,
            prior: None,
        });
        let links = vec![Link {
            edge: end.var,
            ends: [var, target.var],
            either_way: false,
        }];
        let elements = vec![
            Element {
                var,
                types: types.clone(),
                prior: Some(types.clone()),
            },
            end,
            target,
        ];
        let all = Node::Subquery(
            Subquery::Count,
            vec![Op::Match(Pattern {
                elements,
                links,
                ..Pattern::default()
            })],
        );
        Expr::compare(
            Comparison::Equal,
            Expr::new(all, Vec::new(), Type::Int),
            Expr::constant(Datum::Int(count as i64)),
        )
    }

    fn node<'p>(&mut self, written: &'p ElementPattern, draft: &mut Draft<'p>) -> Var {
        let var = self.occurrence(written, false, draft);
        draft.nodes.push(var);
        for [role, target] in written.ends.iter().flatten() {
            let (edge, target) = (self.occurrence(role, true, draft), self.node(target, draft));
            let at = draft.position(edge);
            let roles = draft.pattern.elements[at]
                .types
                .filter(|id| self.view.catalog.info(id).form == Form::Role);
            if roles.is_empty() && !std::mem::replace(&mut draft.is_faulty, true) {
                self.error(role.span, "this is no role");
            }
            draft.pattern.elements[at].types = roles;
            draft.pattern.links.push(Link {
                edge,
                ends: [var, target],
                either_way: false,
            });
            draft.link_spans.push(role.span);
        }
        var
    }

    fn path<'p>(&mut self, path: &'p ast::Path, draft: &mut Draft<'p>) -> Vec<Piece> {
        let mut left = self.node(&path.nodes[0], draft);
        let mut pieces = vec![Piece::Element(left)];
        for (hop, node) in path.hops.iter().zip(&path.nodes[1..]) {
            let is_instance = |edge: &ElementPattern| matches!(&edge.label, Some(Label::Type(name)) if spelled(name) == "Meta.instanceOf");
            let edge = match hop {
                Hop::Edge(edge, _) if !is_instance(edge) => {
                    Some(self.occurrence(edge, true, draft))
                }
                _ => None,
            };
            let right = self.node(node, draft);
            let ends = if let Hop::Edge(_, Direction::Left) = hop {
                [right, left]
            } else {
                [left, right]
            };
            match (hop, edge) {
                (Hop::Edge(written, direction), Some(edge)) => {
                    draft.pattern.links.push(Link {
                        edge,
                        ends,
                        either_way: *direction == Direction::Either,
                    });
                    draft.link_spans.push(written.span);
                    pieces.push(Piece::Element(edge));
                }
                (Hop::Edge(written, _), None) => {
                    self.instance_link(written, ends, path.name.is_some(), draft)
                }
                (Hop::Region(written), _) => {
                    pieces.push(Piece::Region(draft.repeated.len()));
                    draft.repeated.push(Repeated { written, ends });
                }
            }
            pieces.push(Piece::Element(right));
            left = right;
        }
        pieces
    }

    fn instance_link(
        &mut self,
        written: &ElementPattern,
        ends: [Var; 2],
        is_in_path: bool,
        draft: &mut Draft,
    ) {
        let at = draft.position(ends[1]);
        let types = self
            .view
            .of_kind(&self.view.meta(), Kind::Node)
            .intersection(&draft.pattern.elements[at].types);
        if written.variable.is_some()
            || written.attributes.is_some()
            || written.filter.is_some()
            || is_in_path
        {
            self.error(
                written.span,
                "`Meta.instanceOf` is computed, so it has no name or attributes, and lies in no named path",
            );
        } else if types.is_empty() && !std::mem::replace(&mut draft.is_faulty, true) {
            self.error(
                written.span,
                "`Meta.instanceOf` goes from an element to a `Meta.Type`",
            );
        }
        (draft.pattern.elements[at].types, draft.anchored[at]) = (types, true);
        let at = draft.position(ends[0]);
        if !std::mem::replace(&mut draft.anchored[at], true) {
            draft.pattern.elements[at].types = self.view.of_kind(&self.view.named(), Kind::Node);
        }
        draft.instances.push(ends);
    }

    fn is_instance(&mut self, element: Expr, reflected: Expr) -> Vec<Expr> {
        let (catalog, Some(types)) = (&self.view.catalog, element.ty.elements()) else {
            return Vec::new();
        };
        let choices = catalog.homes_of(types).into_iter().flat_map(|home| {
            let there = Expr::new(
                Node::At(home),
                vec![element.clone()],
                Type::Element(self.view.at_home(types, home)),
            );
            [
                there.test(crate::datum::Function::IsNotNull),
                Expr::constant(Datum::text(catalog.home_name(home))),
            ]
        });
        let home = Expr::new(
            Node::Case { has_subject: false },
            choices.chain([Expr::null()]).collect(),
            Type::String,
        );
        let name = self.read(element, crate::ir::Read::TypeName, Type::String);
        let mut attribute = |text: &str| {
            self.property(
                reflected.clone(),
                &Name {
                    text: text.into(),
                    span: Span::default(),
                },
            )
        };
        [("name", name), ("home", home)]
            .map(|(text, value)| Expr::compare(Comparison::Equal, attribute(text), value))
            .into()
    }

    /// The attributes that a node or edge pattern gives, as a map or as a parameter that holds one.
    pub(crate) fn entries(&mut self, map: Option<&ast::Expr>) -> Vec<(Name, Expr)> {
        let Some(written) = map else {
            return Vec::new();
        };
        let map = self.expr(written);
        match (&written.kind, &map.node, &map.ty) {
            (ExprKind::Map(names), Node::Map(_), _) => {
                names.iter().cloned().zip(map.args).collect()
            }
            (_, _, Type::Map(Some(fields))) => {
                let names = fields.iter().map(|field| Name {
                    text: field.0.to_string(),
                    span: written.span,
                });
                names
                    .map(|name| (name.clone(), self.property(map.clone(), &name)))
                    .collect()
            }
            (_, _, Type::Null) => Vec::new(),
            (_, _, other) => {
                self.error(
                    written.span,
                    format!(
                        "expected a map of attributes, and this is {}",
                        self.show(other)
                    ),
                );
                Vec::new()
            }
        }
    }

    /// The element of that name, which is new unless it is in scope.
    pub(crate) fn element_named(
        &mut self,
        name: Option<&Name>,
        span: Span,
        draft: &mut Draft,
    ) -> Var {
        let known = name.and_then(|name| self.scope.names.get(&name.text).cloned());
        let var = match (&known, name) {
            (Some((var, _)), _) => *var,
            (None, Some(name)) => self.shadow(name, Type::Null),
            (None, None) => self.variables.add("", Type::Null),
        };
        draft
            .names
            .extend(name.map(|name| (var, name.text.clone())));
        if !draft
            .pattern
            .elements
            .iter()
            .any(|element| element.var == var)
        {
            let prior = known.map(
                |(_, ty)| match self.element(Expr::var(var, ty.clone()), span) {
                    Some(_) => ty.elements().cloned().unwrap_or_default(),
                    None => {
                        draft.is_faulty = true;
                        TypeSet::default()
                    }
                },
            );
            draft.anchored.push(prior.is_some());
            draft.pattern.elements.push(Element {
                var,
                types: prior
                    .clone()
                    .unwrap_or_else(|| self.view.reachable().union(&self.view.meta())),
                prior,
            });
        }
        var
    }

    fn occurrence<'p>(
        &mut self,
        written: &'p ElementPattern,
        is_edge: bool,
        draft: &mut Draft<'p>,
    ) -> Var {
        let var = self.element_named(written.variable.as_ref(), written.span, draft);
        let at = draft.position(var);
        let before = draft.pattern.elements[at].types.clone();
        let mut types = match written.label.as_ref().map(|label| self.label(label)) {
            Some(Some(labelled)) => before.intersection(&labelled),
            Some(None) => {
                draft.is_faulty = true;
                TypeSet::default()
            }
            None if is_edge && !draft.anchored[at] => before.intersection(&self.view.named()),
            None => before.clone(),
        };
        if is_edge {
            types = self.view.of_kind(&types, Kind::Edge);
            draft.has_alternative_labels |= matches!(written.label, Some(Label::Any(_)));
        } else if matches!(written.label, Some(Label::Not(_))) && !draft.anchored[at] {
            types = self.view.of_kind(&types, Kind::Node);
        }
        if types.is_empty() && !draft.is_faulty && (written.label.is_some() || draft.anchored[at]) {
            draft.is_faulty = true;
            let known = self.show(&Type::Element(before));
            match () {
                _ if self.may_be_void(draft) => Expr::null(),
                _ if draft.anchored[at] => self.error(
                    written.span,
                    format!("this can never match: it is already known as {known}"),
                ),
                _ if is_edge => self.error_with(
                    written.span,
                    "this is no edge type",
                    "a node goes in round brackets".to_owned(),
                ),
                _ => self.error_with(
                    written.span,
                    "no type has all these labels",
                    "write `A|B` for either".to_owned(),
                ),
            };
        }
        draft.anchored[at] |= written.label.is_some();
        draft.pattern.elements[at].types = types;
        draft.occurrences.push((var, written));
        var
    }
}
