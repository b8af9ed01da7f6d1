//! What a new version of a specification would break for peers that were written against the old.

use std::collections::BTreeSet;

use pleach_schema::{Attribute, Interface, Right};

use super::contract::Mismatch;
use crate::ir::Module;

impl Module {
    /// What peers that were written against `old` would miss, each in a sentence. What all would
    /// miss is not said again for each role.
    pub(crate) fn breaks(&self, old: &Module) -> Vec<String> {
        let mut lines = self.breaks_for(&self.audiences.anybody, old, &old.audiences.anybody);
        let mut said_of_all = BTreeSet::new();
        lines.retain(|sentence| said_of_all.insert(sentence.clone()));

        for (role, before) in &old.audiences.roles {
            for sentence in self.breaks_for(self.audiences.of_role(role), old, before) {
                if !said_of_all.contains(&sentence) {
                    lines.push(format!("for {role}: {sentence}"));
                }
            }
        }
        lines
    }

    /// For a peer that had the interface `before`, and would have `now`.
    fn breaks_for(&self, now: &Interface, old: &Module, before: &Interface) -> Vec<String> {
        let mismatches = Mismatch::between(&old.own_contract(before), &self.own_contract(now));
        let mut sentences = Vec::new();
        for Mismatch {
            name,
            expected,
            found,
        } in &mismatches
        {
            if !is_part_of_lost(name, &mismatches) {
                let found = found.as_deref().unwrap_or("gone");
                sentences.push(format!("`{name}` was {expected}, and is {found}"));
            }
        }

        let old_demands = old.demands(before, before);
        for demand in self.demands(now, before) {
            if !old_demands.contains(&demand) {
                sentences.push(demand);
            }
        }
        sentences
    }

    /// The values that must be given by those who use the rights of `user`.
    fn demands(&self, interface: &Interface, user: &Interface) -> Vec<String> {
        let mut demands = Vec::new();
        for right in interface.rights().intersection(user.rights()) {
            match right {
                Right::Create(name) => {
                    let attributes = interface.schema().attributes(name);
                    for needed in attributes.iter().filter(|it| needs_value(it)) {
                        demands.push(format!(
                            "`create {name}` now needs a value for `{}`",
                            needed.name
                        ));
                    }
                }
                Right::Call(name) => {
                    let called = self.routines.iter().filter(|it| it.name == *name);
                    for (number, parameter) in (1..).zip(called.flat_map(|it| &it.parameters)) {
                        if parameter.default.is_none() {
                            demands.push(format!("`call {name}` now needs an argument {number}"));
                        }
                    }
                }
                _ => {}
            }
        }
        demands
    }
}

/// Whether a term is about a part of something that is gone as a whole.
fn is_part_of_lost(name: &str, mismatches: &[Mismatch]) -> bool {
    let Some((owner, _)) = name.split_once(['.', ',']) else {
        return false;
    };
    mismatches
        .iter()
        .any(|it| it.name == owner && it.found.is_none())
}

fn needs_value(attribute: &Attribute) -> bool {
    !attribute.optional && !attribute.auto && !attribute.derived && attribute.default.is_none()
}

#[cfg(test)]
mod tests {
    use crate::ir::testing::{PUBLISHER, module};

    #[test]
    fn a_type_that_is_gone_is_named_without_its_attributes() {
        let old = module(&[PUBLISHER]);
        let new = module(&[&PUBLISHER.replace("Novel, cites", "cites")]);
        assert_eq!(new.breaks(&old), ["`Novel` was a node type, and is gone"]);
        assert!(old.breaks(&new).is_empty());
    }
}
