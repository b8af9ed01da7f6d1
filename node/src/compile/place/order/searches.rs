//! The searches that could cover a condition in place of its check, by finding a variable from what
//! the condition says of it.

use std::mem;
use std::sync::Arc;

use pleach_planner::Shape;
use pleach_schema::{HomeId, TypeInfo};

use super::conditions::Checked;
use super::{Action, Candidate, Orderer};
use crate::compile::estimate::work;
use crate::compile::plan::Bound;
use crate::datum::{Comparison, Function};
use crate::ir::{Element, Expr, Node, Read, Site, Type, Var};

/// The tuples that a named pattern is assumed to find for each unknown argument.
const TUPLES: f64 = 10.0;
/// With more unknown arguments than this, not every subset of them is listed.
const FEW_UNKNOWNS: usize = 4;

/// A condition that an ordered index could use.
pub(super) struct IndexedCondition {
    var: Var,
    attribute: Arc<str>,
    bound: Bound,
    /// The whole condition, with its subject on the left.
    test: Expr,
    checked: Checked,
}

impl<'p> Orderer<'_, 'p> {
    /// Whether the pattern must find the variable, as an element or as a value.
    fn is_unknown(&self, var: Var) -> bool {
        self.pattern.values.contains(&var) || self.unbound_element(var).is_some()
    }

    /// The element that the subject is, or speaks of, if the value can be had without it.
    fn element_to_find(&self, subject: &Expr, value: &Expr) -> Option<&'p Element> {
        let var = subject.args.first().unwrap_or(subject).as_var()?;
        let element = self.unbound_element(var)?;
        if value.needs().contains(&var) {
            return None;
        }
        Some(element)
    }

    /// Whether a search at that site can compute the value that it searches for.
    fn can_compute(&self, value: &Expr, site: Site) -> bool {
        match (self.sites().of(value), site) {
            (Site::Anywhere, Site::At(home)) => {
                home == HomeId::LOCAL || self.sites().can_send(value, home)
            }
            (Site::Anywhere, _) => true,
            (Site::Several, _) => false,
            (own_site, _) => own_site == site,
        }
    }

    /// `variable = value` gives an unknown value that value, and an unknown element that of another
    /// variable.
    pub(super) fn equation(&mut self, subject: &Expr, value: &Expr, checked: Checked) {
        let Some(var) = subject.as_var() else {
            return;
        };
        if !self.is_unknown(var) || value.needs().contains(&var) {
            return;
        }
        let is_element_variable = value.ty.elements().is_some() && value.as_var().is_some();
        if self.pattern.values.contains(&var) || is_element_variable {
            self.add(Candidate {
                action: Action::Bind(var, value.clone()),
                site: Site::At(HomeId::LOCAL),
                shape: Shape::ToOne,
                needs: value.needs(),
                binds: vec![var],
                covers: Some(checked.constraint),
                fanout: 1.0,
                work: work::STEP,
            });
        }
    }

    /// `subject = value` names one element if the subject is its key, its id, or the element
    /// itself.
    pub(super) fn lookup(&mut self, subject: &Expr, value: &Expr, checked: Checked) {
        let Some(element) = self.element_to_find(subject, value) else {
            return;
        };
        let var = element.var;
        let is_local = self.site_of(&element.types) == Site::At(HomeId::LOCAL);
        let is_computed_element = value.ty.elements().is_some() && value.as_var().is_none();
        let action = match &subject.node {
            Node::Read(Read::Attribute(key, _)) if self.is_key(element, key) => Action::Lookup {
                var,
                key: key.clone(),
                value: value.clone(),
                is_list: false,
            },
            Node::Id if is_local => {
                let ty = Type::Element(element.types.clone());
                Action::Bind(var, Expr::new(Node::Identified, vec![value.clone()], ty))
            }
            Node::Var(_) if is_local && is_computed_element => Action::Bind(var, value.clone()),
            _ => return,
        };
        self.add_lookup(action, element, value, Shape::ToOne, 1.0, checked);
    }

    /// `key IN list` names an element for each item.
    pub(super) fn lookup_each(&mut self, subject: &Expr, list: &Expr, checked: Checked) {
        if let Some(element) = self.element_to_find(subject, list)
            && let Node::Read(Read::Attribute(key, _)) = &subject.node
            && self.is_key(element, key)
        {
            let action = Action::Lookup {
                var: element.var,
                key: key.clone(),
                value: list.clone(),
                is_list: true,
            };
            let found = (checked.share * self.estimator.count(&element.types)).max(1.0);
            self.add_lookup(action, element, list, Shape::ToMany, found, checked);
        }
    }

    fn add_lookup(
        &mut self,
        action: Action,
        element: &Element,
        value: &Expr,
        shape: Shape,
        found: f64,
        checked: Checked,
    ) {
        let site = self.site_of(&element.types);
        if self.can_compute(value, site) {
            self.add(Candidate {
                action,
                site,
                shape,
                needs: value.needs(),
                binds: vec![element.var],
                covers: Some(checked.constraint),
                fanout: found,
                work: work::lookup(found),
            });
        }
    }

    fn is_key(&self, element: &Element, name: &str) -> bool {
        let view = self.compiler.view;
        let types = view.inhabited(&element.types);
        types
            .iter()
            .all(|id| view.attribute(id, name).is_some_and(|it| it.key))
    }

    /// `attribute = value` without an index: a hash join of the rows with all elements of a type.
    pub(super) fn probe(&mut self, subject: &Expr, value: &Expr, checked: Checked) {
        if !self.compiler.allows().hash_joins || self.scope.recursion.is_some() {
            return;
        }
        let Node::Read(Read::Attribute(..)) = subject.node else {
            return;
        };
        let Some(element) = self.element_to_find(subject, value) else {
            return;
        };
        let site = self.site_of(&element.types);
        let needs = value.needs();
        let is_possible = needs.iter().any(|&var| !self.scope.is_constant(var))
            && site != Site::Several
            && self.is_listed(element)
            && self.can_compute(value, site)
            && !subject.reads_derived(&self.compiler.view.catalog);
        if !is_possible {
            return;
        }

        let var = element.var;
        let partners = self.size(var) * checked.share;
        self.add(Candidate {
            action: Action::Probe {
                var,
                subject: subject.clone(),
                value: value.clone(),
            },
            site,
            shape: Shape::ToMany,
            needs,
            binds: vec![var],
            covers: Some(checked.constraint),
            fanout: partners,
            work: work::probe(partners),
        });
    }

    /// Notes `subject comparison value` for [`seeks`](Self::seeks), if an index could use it.
    /// Without a comparison, the value is a prefix.
    pub(super) fn note_indexed(
        &mut self,
        subject: &Expr,
        comparison: Option<Comparison>,
        value: &Expr,
        checked: Checked,
    ) {
        let Node::Read(Read::Attribute(attribute, _)) = &subject.node else {
            return;
        };
        let Some(element) = self.element_to_find(subject, value) else {
            return;
        };
        let node = match comparison {
            Some(comparison) => Node::Compare(comparison),
            None if subject.ty == Type::String => Node::Call(Function::StartsWith, "".into()),
            None => return,
        };
        if self.can_compute(value, self.site_of(&element.types))
            && self.has_index(element, attribute)
        {
            self.listing.indexed.push(IndexedCondition {
                var: element.var,
                attribute: attribute.clone(),
                bound: Bound {
                    comparison,
                    value: value.clone(),
                },
                test: Expr::new(node, vec![subject.clone(), value.clone()], Type::Bool),
                checked,
            });
        }
    }

    /// Whether one index holds all the types of the element.
    fn has_index(&self, element: &Element, attribute: &str) -> bool {
        let declares_it = |info: &TypeInfo| {
            element.types.is_subset(&info.subtypes)
                && info.indexes.iter().any(|it| it.attribute == attribute)
        };
        self.compiler
            .view
            .catalog
            .types()
            .any(|(_, info)| declares_it(info))
    }

    /// A seek for each condition that an index can use. It takes along the other bounds on the same
    /// attribute that need no further variable.
    pub(super) fn seeks(&mut self) {
        let indexed = mem::take(&mut self.listing.indexed);
        for condition in &indexed {
            let IndexedCondition { var, checked, .. } = *condition;
            let needs = condition.bound.value.needs();
            let mut bounds = Vec::new();
            let mut share_within_bounds = 1.0;
            for other in &indexed {
                let is_same_index = other.var == var && other.attribute == condition.attribute;
                if is_same_index
                    && other
                        .bound
                        .value
                        .needs()
                        .iter()
                        .all(|it| needs.contains(it))
                {
                    bounds.push(other.bound.clone());
                    share_within_bounds *= other.checked.share;
                }
            }

            let size = self.size(var);
            self.add(Candidate {
                action: Action::Seek {
                    var,
                    attribute: condition.attribute.clone(),
                    bounds,
                    test: condition.test.clone(),
                },
                site: self.site_of(self.types(var)),
                shape: Shape::ToMany,
                needs,
                binds: vec![var],
                covers: Some(checked.constraint),
                fanout: size * checked.share,
                work: work::seek(size, share_within_bounds),
            });
        }
    }

    /// A named pattern can cover its condition by finding any of its arguments that are plain
    /// variables.
    pub(super) fn derivations(&mut self, call: &Expr, site: Site, checked: Checked) {
        let stands_once = |var: Var| {
            call.args
                .iter()
                .filter(|arg| arg.needs().contains(&var))
                .count()
                == 1
        };
        let mut unknown: Vec<Var> = call.args.iter().filter_map(Expr::as_var).collect();
        unknown.retain(|&var| self.is_unknown(var) && stands_once(var));

        for binds in subsets_to_find(&unknown) {
            let mut needs = call.needs();
            needs.retain(|var| !binds.contains(var));
            // With no argument given, the pattern must begin with a scan.
            let mut starts: f64 = 1.0;
            if binds.len() == call.args.len() {
                for types in call.args.iter().filter_map(|arg| arg.ty.elements()) {
                    starts = starts.max(work::scan(self.estimator.count(types)));
                }
            }
            let tuples = starts * TUPLES.powi(binds.len() as i32);
            self.add(Candidate {
                action: Action::Derive {
                    call: call.clone(),
                    binds: binds.clone(),
                },
                site,
                shape: if starts > 1.0 {
                    Shape::Scan
                } else {
                    Shape::ToMany
                },
                needs,
                binds,
                covers: Some(checked.constraint),
                fanout: tuples,
                work: starts * work::NAMED_PATTERN + tuples,
            });
        }
    }
}

/// Of a few unknowns, every subset but the empty one. Of more, all but one, and then all.
fn subsets_to_find(unknown: &[Var]) -> Vec<Vec<Var>> {
    let mut subsets = Vec::new();
    if unknown.len() <= FEW_UNKNOWNS {
        for mask in 1..1_usize << unknown.len() {
            let chosen = (0..unknown.len()).filter(|position| mask >> position & 1 == 1);
            subsets.push(chosen.map(|position| unknown[position]).collect());
        }
        return subsets;
    }
    for given in 0..unknown.len() {
        subsets.push([&unknown[..given], &unknown[given + 1..]].concat());
    }
    subsets.push(unknown.to_vec());
    subsets
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ways_to_find_arguments_grow_only_linearly_beyond_a_few() {
        let unknown: Vec<Var> = (0..10).map(Var).collect();
        assert!(subsets_to_find(&[]).is_empty());
        assert_eq!(
            subsets_to_find(&unknown[..2]),
            [vec![Var(0)], vec![Var(1)], vec![Var(0), Var(1)]]
        );
        assert_eq!(subsets_to_find(&unknown).len(), 11);
    }
}
