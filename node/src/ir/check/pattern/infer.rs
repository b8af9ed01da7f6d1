//! The types that a pattern's edges leave possible for each of its variables.

use pleach_schema::{HomeId, Kind, TypeSet};

use super::Draft;
use crate::diagnostic::Span;
use crate::ir::check::Checker;
use crate::ir::{Type, Var};

impl Checker<'_> {
    /// Where nothing says otherwise, a pattern means this application's own nodes and edges.
    pub(crate) fn keep_unanchored_at_home(&self, draft: &mut Draft) {
        let mut anchored = draft.anchored.clone();
        let links: Vec<[usize; 3]> = draft
            .pattern
            .links
            .iter()
            .map(|link| [link.edge, link.ends[0], link.ends[1]].map(|var| draft.position(var)))
            .collect();
        while let Some(link) = links
            .iter()
            .find(|it| it.iter().any(|&at| anchored[at]) && it.iter().any(|&at| !anchored[at]))
        {
            link.iter().for_each(|&at| anchored[at] = true);
        }
        for (at, element) in draft
            .pattern
            .elements
            .iter_mut()
            .enumerate()
            .filter(|(at, _)| !anchored[*at])
        {
            if !links.iter().any(|link| link.contains(&at)) {
                element.types = self
                    .view
                    .of_kind(
                        &self.view.at_home(&element.types, HomeId::LOCAL),
                        Kind::Node,
                    )
                    .intersection(&self.view.reachable());
            } else if links.iter().any(|link| link[0] == at) {
                element.types = self.view.at_home(&element.types, HomeId::LOCAL);
            }
        }
    }

    pub(crate) fn infer(&mut self, draft: &mut Draft) {
        let catalog = &self.view.catalog;
        let mut changed = !draft.is_faulty;
        while std::mem::take(&mut changed) {
            for (link, &span) in draft.pattern.links.clone().iter().zip(&draft.link_spans) {
                let at = [link.edge, link.ends[0], link.ends[1]].map(|var| draft.position(var));
                let before = at.map(|at| draft.pattern.elements[at].types.clone());
                let mut after: [TypeSet; 3] = Default::default();
                for (id, ends) in before[0].iter().map(|id| (id, &catalog.info(id).ends)) {
                    for flip in 0..=usize::from(link.either_way) {
                        let fits = [0, 1]
                            .map(|side| before[1 + side].intersection(&ends[side ^ flip].types));
                        if !fits.iter().any(TypeSet::is_empty) {
                            after[0].insert(id);
                            (after[1], after[2]) =
                                (after[1].union(&fits[0]), after[2].union(&fits[1]));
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

    /// A peer's planner puts together what its user wrote apart, so in a block it is no mistake to
    /// match nothing.
    ///
    /// That takes a choice which the peer's checker had to leave open. A pattern without one is
    /// impossible only if the interface has changed, and then the peer must hear of it.
    pub(crate) fn may_be_void(&self, draft: &Draft) -> bool {
        let has_choice = draft.has_alternative_labels
            || !draft.repeated.is_empty()
            || draft.pattern.links.iter().any(|link| link.either_way)
            || draft
                .pattern
                .elements
                .iter()
                .any(|element| element.prior.is_some());
        self.view.asker().is_some() && has_choice
    }

    fn impossible_link(&mut self, [edges, source, target]: &[TypeSet; 3], span: Span) {
        let catalog = &self.view.catalog;
        let show = |types: &TypeSet| {
            let visible = types.filter(|id| {
                self.view.asker().is_none()
                    || self.view.find_type(&catalog.info(id).name) == Some(id)
            });
            self.show(&Type::Element(visible))
        };
        let (message, help) = match catalog
            .roots(edges)
            .iter()
            .map(|id| catalog.info(id))
            .collect::<Vec<_>>()[..]
        {
            [edge] if self.view.find_type(&edge.name).is_some() || self.view.asker().is_none() => {
                let [from, to] = [&edge.ends[0].types, &edge.ends[1].types];
                let misfit = if source.overlaps(from) {
                    format!("end at {}", show(target))
                } else {
                    format!("start at {}", show(source))
                };
                let is_reversed = source.overlaps(to) && target.overlaps(from);
                let message = format!(
                    "`{}` goes from {} to {}, and cannot {misfit}",
                    edge.name,
                    show(from),
                    show(to)
                );
                (
                    message,
                    is_reversed.then(|| "turn the arrow round".to_owned()),
                )
            }
            _ => (
                format!(
                    "no such edge goes from {} to {}",
                    show(source),
                    show(target)
                ),
                None,
            ),
        };
        self.error_with(span, message, help);
    }

    pub(crate) fn known_type(&self, draft: &Draft, var: Var) -> Type {
        let types = &draft.pattern.element(var).types;
        if draft.is_faulty
            && (types.is_empty()
                || !draft.anchored[draft.position(var)]
                || self.view.asker().is_some())
        {
            Type::Null
        } else {
            Type::Element(types.clone())
        }
    }

    pub(crate) fn publish_types(&mut self, draft: &Draft) {
        for element in draft
            .pattern
            .elements
            .iter()
            .filter(|element| element.prior.is_none())
        {
            self.variables.0[element.var.0].ty = self.known_type(draft, element.var);
        }
        for (var, name) in &draft.names {
            self.scope
                .names
                .insert(name.clone(), (*var, self.known_type(draft, *var)));
        }
    }
}
