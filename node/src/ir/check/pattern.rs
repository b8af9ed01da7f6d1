//! Patterns: their variables, and the types that labels and edges leave possible for each.

use pleach_schema::{HomeId, Kind, TypeSet};

use super::Checker;
use crate::datum::Comparison;
use crate::diagnostic::Span;
use crate::ir::{Element, Expr, Link, Node, Pattern, Type, Var};
use crate::language::ast::{self, Direction, ElementPattern, ExprKind, Label, Name};
use crate::limits;

/// A pattern while its types are being inferred. The vectors go with the pattern's elements and links.
#[derive(Default)]
struct Draft<'p> {
    pattern: Pattern,
    /// A label or an earlier clause says something about its type.
    anchored: Vec<bool>,
    link_spans: Vec<Span>,
    occurrences: Vec<(Var, &'p ElementPattern)>,
    /// A mistake has been reported, so an empty set of types is no news.
    is_faulty: bool,
}

impl Draft<'_> {
    fn position(&self, var: Var) -> usize {
        self.pattern.elements.iter().position(|element| element.var == var).unwrap_or(0)
    }
}

impl Checker<'_> {
    pub(super) fn label(&mut self, label: &Label) -> Option<TypeSet> {
        let mut each = |labels: &[Label]| labels.iter().map(|it| self.label(it)).collect::<Vec<_>>().into_iter();
        match label {
            Label::Type(name) => self.resolve_type(name).map(|id| self.view.catalog.info(id).subtypes.clone()),
            Label::Any(labels) => each(labels).reduce(|a, b| Some(a?.union(&b?)))?,
            Label::All(labels) => each(labels).reduce(|a, b| Some(a?.intersection(&b?)))?,
            Label::Not(label) => {
                self.label(label).map(|types| self.view.reachable().filter(|id| !types.contains(id)))
            }
        }
    }

    /// Checks a pattern, and brings its variables into scope.
    pub(super) fn pattern(&mut self, written: &ast::Pattern) -> Pattern {
        self.pattern_with_variables(&written.paths, written.different_nodes, written.filter.as_ref()).0
    }

    /// Also gives the variable of each node and edge, in the order in which they were written.
    pub(super) fn pattern_with_variables(
        &mut self,
        paths: &[ast::Path],
        different_nodes: bool,
        filter: Option<&ast::Expr>,
    ) -> (Pattern, Vec<Var>) {
        if paths.iter().map(|path| path.nodes.len() + path.edges.len()).sum::<usize>() > limits::PATTERN_ELEMENTS {
            let message = format!("a pattern may have at most {} nodes and edges", limits::PATTERN_ELEMENTS);
            self.error(paths[0].nodes[0].span, message);
            return Default::default();
        }
        let mut draft = Draft::default();
        let mut nodes = Vec::new();
        for path in paths {
            let mut left = self.occurrence(&path.nodes[0], false, &mut draft);
            nodes.push(left);
            for ((edge, direction), node) in path.edges.iter().zip(&path.nodes[1..]) {
                let (var, right) =
                    (self.occurrence(edge, true, &mut draft), self.occurrence(node, false, &mut draft));
                let ends = if *direction == Direction::Left { [right, left] } else { [left, right] };
                draft.pattern.links.push(Link { edge: var, ends, either_way: *direction == Direction::Either });
                draft.link_spans.push(edge.span);
                nodes.push(right);
                left = right;
            }
        }
        self.keep_unanchored_at_home(&mut draft);
        self.infer(&mut draft);
        if draft.is_faulty && self.view.asker().is_some() {
            draft.pattern.links.clear();
            draft.pattern.elements.iter_mut().for_each(|element| element.types = TypeSet::default());
        }
        self.publish_types(&draft);
        let edges = draft.pattern.links.iter().map(|link| link.edge).collect();
        for mut group in [edges, if different_nodes { nodes } else { Vec::new() }] {
            group.sort_unstable();
            group.dedup();
            draft.pattern.different.extend((group.len() > 1).then_some(group));
        }
        let mut conditions = Vec::from_iter(draft.is_faulty.then(Expr::null));
        for &(var, written) in &draft.occurrences {
            let element = Expr::var(var, self.known_type(&draft, var));
            for (name, value) in self.entries(written.attributes.as_ref()) {
                let attribute = self.property(element.clone(), &name);
                conditions.push(self.comparison(Comparison::Equal, vec![attribute, value], name.span));
            }
            written.filter.iter().for_each(|filter| self.condition(filter).split_into(&mut conditions));
        }
        filter.into_iter().for_each(|filter| self.condition(filter).split_into(&mut conditions));
        (Pattern { conditions, ..draft.pattern }, draft.occurrences.iter().map(|it| it.0).collect())
    }

    /// The attributes that a node or edge pattern gives, as a map or as a parameter that holds one.
    pub(super) fn entries(&mut self, map: Option<&ast::Expr>) -> Vec<(Name, Expr)> {
        let Some(written) = map else { return Vec::new() };
        let map = self.expr(written);
        match (&written.kind, &map.node, &map.ty) {
            (ExprKind::Map(names), Node::Map(_), _) => names.iter().cloned().zip(map.args).collect(),
            (_, _, Type::Map(Some(fields))) => {
                let names = fields.iter().map(|field| Name { text: field.0.to_string(), span: written.span });
                names.map(|name| (name.clone(), self.property(map.clone(), &name))).collect()
            }
            (_, _, Type::Null) => Vec::new(),
            (_, _, other) => {
                self.error(written.span, format!("expected a map of attributes, and this is {}", self.show(other)));
                Vec::new()
            }
        }
    }

    fn occurrence<'p>(&mut self, written: &'p ElementPattern, is_edge: bool, draft: &mut Draft<'p>) -> Var {
        let known = written.variable.as_ref().and_then(|name| self.scope.names.get(&name.text).cloned());
        let var = match (&known, &written.variable) {
            (Some((var, _)), _) => *var,
            (None, Some(name)) => self.shadow(name, Type::Null),
            (None, None) => self.variables.add("", Type::Null),
        };
        if !draft.pattern.elements.iter().any(|element| element.var == var) {
            let prior = known.map(|(_, ty)| match self.element(Expr::var(var, ty.clone()), written.span) {
                Some(_) => ty.elements().cloned().unwrap_or_default(),
                None => {
                    draft.is_faulty = true;
                    TypeSet::default()
                }
            });
            draft.anchored.push(prior.is_some());
            draft.pattern.elements.push(Element {
                var,
                types: prior.clone().unwrap_or_else(|| self.view.reachable()),
                prior,
            });
        }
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
        } else if matches!(written.label, Some(Label::Not(_))) && !draft.anchored[at] {
            types = self.view.of_kind(&types, Kind::Node);
        }
        if types.is_empty() && !draft.is_faulty && (written.label.is_some() || draft.anchored[at]) {
            draft.is_faulty = true;
            let known = self.show(&Type::Element(before));
            match () {
                _ if self.may_be_void(draft) => Expr::null(),
                _ if draft.anchored[at] => {
                    self.error(written.span, format!("this can never match: it is already known as {known}"))
                }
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

    /// Where nothing says otherwise, a pattern means this application's own nodes and edges.
    fn keep_unanchored_at_home(&self, draft: &mut Draft) {
        let mut anchored = draft.anchored.clone();
        let links: Vec<[usize; 3]> = draft
            .pattern
            .links
            .iter()
            .map(|link| [link.edge, link.ends[0], link.ends[1]].map(|var| draft.position(var)))
            .collect();
        while let Some(link) =
            links.iter().find(|it| it.iter().any(|&at| anchored[at]) && it.iter().any(|&at| !anchored[at]))
        {
            link.iter().for_each(|&at| anchored[at] = true);
        }
        for (at, element) in draft.pattern.elements.iter_mut().enumerate().filter(|(at, _)| !anchored[*at]) {
            if !links.iter().any(|link| link.contains(&at)) {
                element.types = self.view.of_kind(&self.view.at_home(&element.types, HomeId::LOCAL), Kind::Node);
            } else if links.iter().any(|link| link[0] == at) {
                element.types = self.view.at_home(&element.types, HomeId::LOCAL);
            }
        }
    }

    fn infer(&mut self, draft: &mut Draft) {
        let catalog = &self.view.catalog;
        let mut changed = !draft.is_faulty;
        while std::mem::take(&mut changed) {
            for (link, &span) in draft.pattern.links.clone().iter().zip(&draft.link_spans) {
                let at = [link.edge, link.ends[0], link.ends[1]].map(|var| draft.position(var));
                let before = at.map(|at| draft.pattern.elements[at].types.clone());
                let mut after: [TypeSet; 3] = Default::default();
                for (id, ends) in before[0].iter().map(|id| (id, &catalog.info(id).ends)) {
                    for flip in 0..=usize::from(link.either_way) {
                        let fits = [0, 1].map(|side| before[1 + side].intersection(&ends[side ^ flip].types));
                        if !fits.iter().any(TypeSet::is_empty) {
                            after[0].insert(id);
                            (after[1], after[2]) = (after[1].union(&fits[0]), after[2].union(&fits[1]));
                        }
                    }
                }
                if after[0].is_empty() && at.iter().any(|&at| draft.anchored[at]) {
                    draft.is_faulty = true;
                    if self.may_be_void(draft) {
                        return;
                    }
                    return self.impossible_link(&before, span);
                }
                for (at, types) in at.into_iter().zip(after) {
                    let element = &mut draft.pattern.elements[at];
                    changed |= !element.types.is_subset(&types);
                    element.types = element.types.intersection(&types);
                }
            }
        }
    }

    /// A peer's planner puts together what its user wrote apart, so in a block it is no mistake to match nothing.
    fn may_be_void(&self, draft: &Draft) -> bool {
        self.view.asker().is_some() && draft.pattern.elements.iter().any(|element| element.prior.is_some())
    }

    fn impossible_link(&mut self, [edges, source, target]: &[TypeSet; 3], span: Span) {
        let catalog = &self.view.catalog;
        let show = |types: &TypeSet| {
            let visible = types.filter(|id| {
                self.view.asker().is_none() || self.view.find_type(&catalog.info(id).name) == Some(id)
            });
            self.show(&Type::Element(visible))
        };
        let (message, help) = match catalog.roots(edges).iter().map(|id| catalog.info(id)).collect::<Vec<_>>()[..] {
            [edge] if self.view.find_type(&edge.name).is_some() || self.view.asker().is_none() => {
                let [from, to] = [&edge.ends[0].types, &edge.ends[1].types];
                let misfit = if source.overlaps(from) {
                    format!("end at {}", show(target))
                } else {
                    format!("start at {}", show(source))
                };
                let is_reversed = source.overlaps(to) && target.overlaps(from);
                let message =
                    format!("`{}` goes from {} to {}, and cannot {misfit}", edge.name, show(from), show(to));
                (message, is_reversed.then(|| "turn the arrow round".to_owned()))
            }
            _ => (format!("no such edge goes from {} to {}", show(source), show(target)), None),
        };
        self.error_with(span, message, help);
    }

    fn known_type(&self, draft: &Draft, var: Var) -> Type {
        let types = &draft.pattern.element(var).types;
        if draft.is_faulty
            && (types.is_empty() || !draft.anchored[draft.position(var)] || self.view.asker().is_some())
        {
            Type::Null
        } else {
            Type::Element(types.clone())
        }
    }

    fn publish_types(&mut self, draft: &Draft) {
        for element in draft.pattern.elements.iter().filter(|element| element.prior.is_none()) {
            self.variables.0[element.var.0].ty = self.known_type(draft, element.var);
        }
        for (var, name) in
            draft.occurrences.iter().filter_map(|(var, written)| Some((*var, written.variable.as_ref()?)))
        {
            self.scope.names.insert(name.text.clone(), (var, self.known_type(draft, var)));
        }
    }
}
