//! The types that a pattern's edges leave possible for each of its variables.

use pleach_schema::{HomeId, Kind, TypeInfo, TypeSet};

use super::draft::Draft;
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Link, SOURCE, TARGET, Type, Var};

/// The types of the three elements of a link.
#[derive(Default)]
struct LinkTypes {
    edge: TypeSet,
    source: TypeSet,
    target: TypeSet,
}

impl Checker<'_> {
    /// Where nothing says otherwise, a pattern means this application's own nodes and edges.
    pub(super) fn keep_unanchored_at_home(&self, draft: &mut Draft) {
        // What is said about one element counts for all that links join to it.
        let mut anchored = draft.anchored.clone();
        loop {
            let count = anchored.len();
            for link in &draft.pattern.links {
                if link.vars().iter().any(|var| anchored.contains(var)) {
                    anchored.extend(link.vars());
                }
            }
            if anchored.len() == count {
                break;
            }
        }

        let vars: Vec<Var> = draft.pattern.elements.iter().map(|it| it.var).collect();
        for var in vars.into_iter().filter(|var| !anchored.contains(var)) {
            let own = self.view.at_home(draft.types(var), HomeId::LOCAL);
            // The ends of a link get their types from its edge, and may live elsewhere.
            if draft.pattern.is_edge(var) {
                draft.set_types(var, own);
            } else if !draft.pattern.is_in_link(var) {
                let nodes = self.view.of_kind(&own, Kind::Node);
                draft.set_types(var, nodes.intersection(&self.view.reachable()));
            }
        }
    }

    /// Narrows the types link by link, until none changes or one link turns out to be impossible.
    pub(super) fn infer(&mut self, draft: &mut Draft) {
        if draft.is_faulty {
            return;
        }
        let links = draft.pattern.links.clone();
        let mut has_changed = true;
        while has_changed {
            has_changed = false;
            for (at, link) in links.iter().enumerate() {
                let [edge, source, target] = link.vars().map(|var| draft.types(var).clone());
                let known = LinkTypes {
                    // A call or `Meta.instanceOf` may have made a node of the same variable.
                    edge: self.view.of_kind(&edge, Kind::Edge),
                    source,
                    target,
                };
                let possible = self.fitting_together(link, &known);
                if possible.edge.is_empty() && draft.is_any_anchored(&link.vars()) {
                    draft.is_faulty = true;
                    if !self.may_be_void(draft) {
                        self.report_impossible_link(&known, draft.link_spans[at]);
                    }
                    return;
                }
                let narrowed = [possible.edge, possible.source, possible.target];
                for (var, types) in link.vars().into_iter().zip(narrowed) {
                    has_changed |= !draft.types(var).is_subset(&types);
                    draft.narrow(var, &types);
                }
            }
        }
    }

    /// The known types that occur in some edge which the schema allows.
    fn fitting_together(&self, link: &Link, known: &LinkTypes) -> LinkTypes {
        let orientations: &[[usize; 2]] = if link.either_way {
            &[[SOURCE, TARGET], [TARGET, SOURCE]]
        } else {
            &[[SOURCE, TARGET]]
        };
        let mut possible = LinkTypes::default();
        for id in known.edge.iter() {
            let ends = &self.view.catalog.info(id).ends;
            for &[from, to] in orientations {
                let source = known.source.intersection(&ends[from].types);
                let target = known.target.intersection(&ends[to].types);
                if !source.is_empty() && !target.is_empty() {
                    possible.edge.insert(id);
                    possible.source = possible.source.union(&source);
                    possible.target = possible.target.union(&target);
                }
            }
        }
        possible
    }

    /// A peer's planner puts together what its user wrote apart, so in a block it is no mistake to
    /// match nothing.
    ///
    /// That takes a choice which the peer's checker had to leave open. A pattern without one is
    /// impossible only if the interface has changed, and then the peer must hear of it.
    pub(super) fn may_be_void(&self, draft: &Draft) -> bool {
        let has_choice = draft.has_alternative_labels
            || !draft.pending_regions.is_empty()
            || draft.pattern.links.iter().any(|link| link.either_way)
            || draft.pattern.elements.iter().any(|it| it.prior.is_some());
        self.is_block() && has_choice
    }

    fn report_impossible_link(&mut self, known: &LinkTypes, span: Span) {
        let source = self.show_nameable(&known.source);
        let target = self.show_nameable(&known.target);
        let Some(edge) = self.single_nameable_type(&known.edge) else {
            self.error(span, format!("no such edge goes from {source} to {target}"));
            return;
        };

        let from = &edge.ends[SOURCE].types;
        let to = &edge.ends[TARGET].types;
        let misfit = if known.source.overlaps(from) {
            format!("end at {target}")
        } else {
            format!("start at {source}")
        };
        let message = format!(
            "`{}` goes from {} to {}, and cannot {misfit}",
            edge.name,
            self.show_nameable(from),
            self.show_nameable(to)
        );
        if known.source.overlaps(to) && known.target.overlaps(from) {
            self.error_with(span, message, "turn the arrow round");
        } else {
            self.error(span, message);
        }
    }

    /// The one type of which these are all subtypes, unless it is hidden from a peer.
    fn single_nameable_type(&self, types: &TypeSet) -> Option<&TypeInfo> {
        let roots = Vec::from_iter(self.view.catalog.roots(types).iter());
        let [only] = roots[..] else {
            return None;
        };
        let info = self.view.catalog.info(only);
        let is_hidden = self.is_block() && self.view.find_type(&info.name).is_none();
        if is_hidden { None } else { Some(info) }
    }

    /// For a block, only the types that it could name.
    fn show_nameable(&self, types: &TypeSet) -> String {
        let has_name = |id| self.view.find_type(&self.view.catalog.info(id).name) == Some(id);
        self.show_types(&types.filter(|id| !self.is_block() || has_name(id)))
    }

    /// In a faulty pattern, an element whose types are in doubt is null, so that its uses cause no
    /// further messages.
    pub(super) fn known_type(&self, draft: &Draft, var: Var) -> Type {
        let types = draft.types(var);
        let is_in_doubt = types.is_empty() || !draft.is_anchored(var) || self.is_block();
        if draft.is_faulty && is_in_doubt {
            return Type::Null;
        }
        Type::Element(types.clone())
    }

    /// Makes the types so far known to expressions. A variable that was bound before keeps its own
    /// type, and only its name gets the narrower one.
    pub(super) fn publish_types(&mut self, draft: &Draft) {
        for element in draft.pattern.new_elements() {
            self.variables[element.var].ty = self.known_type(draft, element.var);
        }
        for (var, name) in &draft.names {
            self.scope.bind(name, *var, self.known_type(draft, *var));
        }
    }
}
