//! Compares what peers export with what was expected of them, and refuses only the calls that rely
//! on a difference.
//!
//! So one team can release a change that breaks a single query of another, and the rest goes on
//! working.

use pleach_schema::HomeId;

use super::{Plans, subject_of};
use crate::compile::Form;
use crate::diagnostic::excerpt;
use crate::error::{Code, Error, Result, refuse};
use crate::host::lock;
use crate::ir::{Contract, Mismatch, Routine};
use crate::model::Request;

impl Plans {
    /// Takes note of what a peer says that it exports.
    pub(crate) fn compare_interface(&self, home: HomeId, offered: &Contract) {
        let found = Mismatch::between(&self.host.module.expected_of(home), offered);
        let known = lock(&self.mismatches)
            .insert(home, found.clone())
            .unwrap_or_default();
        for mismatch in &found {
            if !known.contains(mismatch) {
                tracing::warn!(
                    application = self.host.name(),
                    "{}",
                    self.in_words(home, mismatch)
                );
            }
        }
        self.cache.clear();
    }

    /// A sentence for each place where a peer's interface is not as expected.
    pub(crate) fn mismatches_with(&self, home: HomeId) -> Vec<String> {
        let mismatches = lock(&self.mismatches)
            .get(&home)
            .cloned()
            .unwrap_or_default();
        mismatches
            .iter()
            .map(|mismatch| self.in_words(home, mismatch))
            .collect()
    }

    fn in_words(&self, home: HomeId, mismatch: &Mismatch) -> String {
        let module = &self.host.module;
        let Mismatch {
            name,
            expected,
            found,
        } = mismatch;
        let found = match found {
            Some(found) => format!("has it as {}", excerpt(found)),
            None => "does not export it".to_owned(),
        };
        let own = module.name();
        let peer = self.host.home_name(home);
        let mut words = format!("{own} expects `{name}` to be {expected}, and {peer} {found}");

        let mut users = Vec::new();
        for routine in &module.routines {
            let is_own = routine.origin.is_none() && module.view.may_call(routine);
            if is_own
                && module
                    .relies_on(routine, home, std::slice::from_ref(mismatch))
                    .is_some()
            {
                users.push(routine.name.as_str());
            }
        }
        if !users.is_empty() {
            words += &format!(" (used by {})", users.join(", "));
        }
        words
    }

    pub(super) fn check_interfaces(&self, routine: &Routine) -> Result<()> {
        let by_home = lock(&self.mismatches).clone();
        for (home, mismatches) in by_home {
            if !mismatches.is_empty()
                && let Some(mismatch) = self.host.module.relies_on(routine, home, &mismatches)
            {
                refuse!(Interface, "{}", self.in_words(home, mismatch));
            }
        }
        Ok(())
    }

    /// A call that was planned before the peer's greeting came has only heard that its block makes
    /// no sense there. By now it may be known why.
    pub(crate) fn blame_interface(&self, request: &Request, error: Error) -> Error {
        if error.cause() == Code::Interface
            && let Ok(subject) = subject_of(&self.host.module, request, Form::Plain)
            && let Err(clearer) = self.check_interfaces(&subject.routine)
        {
            return clearer;
        }
        error
    }
}
