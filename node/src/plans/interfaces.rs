//! Compares what peers export with what was expected of them, and refuses only the calls that rely
//! on a difference.

use pleach_schema::HomeId;

use crate::compile::Form;
use crate::diagnostic::excerpt;
use crate::error::{Code, Error, Result, refuse};
use crate::host::environment::lock;
use crate::ir::{Mismatch, Routine, Terms};
use crate::model::Request;
use crate::runtime::node::Node;

impl Node {
    pub(crate) fn compare_interface(&self, home: HomeId, offered: &Terms) {
        let found = Mismatch::between(&self.module.expected_of(home), offered);
        let known = lock(&self.mismatches)
            .insert(home, found.clone())
            .unwrap_or_default();
        for mismatch in found.iter().filter(|it| !known.contains(it)) {
            tracing::warn!(
                application = self.name(),
                "{}",
                self.in_words(home, mismatch)
            );
        }
        self.plans.clear();
    }

    pub(crate) fn in_words(&self, home: HomeId, mismatch: &Mismatch) -> String {
        let Mismatch {
            name,
            expected,
            found,
        } = mismatch;
        let found = found.as_deref().map_or("does not export it".into(), |it| {
            format!("has it as {}", excerpt(it))
        });
        let only = std::slice::from_ref(mismatch);
        let named = self
            .module
            .routines
            .iter()
            .filter(|it| it.origin.is_none() && self.module.view.may_call(it));
        let users: Vec<&str> = named
            .filter(|it| self.module.relies_on(it, home, only).is_some())
            .map(|it| &*it.name)
            .collect();
        let users = if users.is_empty() {
            String::new()
        } else {
            format!(" (used by {})", users.join(", "))
        };
        format!(
            "{} expects `{name}` to be {expected}, and {} {found}{users}",
            self.name(),
            self.home_name(home)
        )
    }

    pub(crate) fn check_interfaces(&self, routine: &Routine) -> Result<()> {
        let all = lock(&self.mismatches).clone();
        for (&home, mismatches) in all.iter().filter(|entry| !entry.1.is_empty()) {
            if let Some(mismatch) = self.module.relies_on(routine, home, mismatches) {
                refuse!(Interface, "{}", self.in_words(home, mismatch));
            }
        }
        Ok(())
    }

    /// A call that was planned before the greeting came has only heard from the home that its block
    /// makes no sense.
    pub(crate) fn blame_interface(&self, request: &Request, error: Error) -> Error {
        let subject =
            (error.cause() == Code::Interface).then(|| self.subject(request, Form::Plain).ok());
        subject
            .flatten()
            .and_then(|subject| self.check_interfaces(&subject.0).err())
            .unwrap_or(error)
    }
}
