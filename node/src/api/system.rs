//! The applications that work together, and the check of one against the others.

use std::sync::Arc;

use pleach_schema::Value;

use crate::diagnostic::{Diagnostic, Source, suggest};
use crate::error::{Error, refuse};
use crate::ir::{self, Backing, Module};
use crate::limits;

/// One application of a [`System`], given by its specification or only by its interface.
#[derive(Clone, Debug)]
pub struct Member(ir::Member);

impl Member {
    /// The application `name`. `file` only names the text in diagnostics.
    pub fn new(name: &str, file: &str, text: &str) -> Self {
        Self(ir::Member {
            name: name.to_owned(),
            text: ir::Parsed::new(Source::new(file, text)),
            role: name.to_owned(),
            binds: Default::default(),
            backing: Backing::Graph,
        })
    }

    /// Says which `export to` grants it gets. By default those to its name.
    pub fn role(mut self, role: &str) -> Self {
        self.0.role = role.to_owned();
        self
    }

    /// Says that its graph is existing tables, which other programs change. Its interface file says
    /// so by itself.
    #[doc(hidden)]
    pub fn read_only(mut self) -> Self {
        self.0.backing = Backing::ReadOnlyTables;
        self
    }

    /// The same, for tables that it may write too.
    #[doc(hidden)]
    pub fn writable_tables(mut self) -> Self {
        self.0.backing = Backing::WritableTables;
        self
    }

    /// Says that where its text says `use used`, it means the application `instance`.
    pub fn bind(mut self, used: &str, instance: &str) -> Self {
        self.0.binds.insert(used.to_owned(), instance.to_owned());
        self
    }
}

/// An application and all those that use it or that it uses.
#[derive(Clone, Debug, Default)]
pub struct System {
    members: Vec<ir::Member>,
}

impl System {
    /// A system without applications.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an application, in place of any of the same name.
    pub fn member(mut self, member: Member) -> Self {
        self.members.retain(|known| known.name != member.0.name);
        // In the order of their names, so that it does not matter in which they were added.
        let position = self
            .members
            .partition_point(|known| known.name < member.0.name);
        self.members.insert(position, member.0);
        self
    }

    /// Checks one application against the interfaces that it uses. The error holds every mistake
    /// that was found.
    pub fn check(&self, name: &str) -> Result<Specification, Error> {
        if self.members.len() > limits::APPLICATIONS {
            refuse!(
                Configuration,
                "a system may have at most {} applications",
                limits::APPLICATIONS
            );
        }
        let Some(own) = self.members.iter().position(|member| member.name == name) else {
            match suggest(name, self.members.iter().map(|member| &member.name)) {
                Some(help) => refuse!(UnknownName, "there is no application `{name}`: {help}"),
                None => refuse!(UnknownName, "there is no application `{name}`"),
            }
        };
        Module::check(&self.members, own).map(|module| Specification(Arc::new(module)))
    }
}

/// An application's specification that has passed the check, and can be run.
#[derive(Clone)]
pub struct Specification(pub(crate) Arc<Module>);

impl Specification {
    /// The application's name in its system.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    /// What is allowed, and probably not meant.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.warnings
    }

    /// Its `types`, with those that it uses, its `routines` and what it exports to its `peers`, as
    /// the manual describes them for `/v1/schema`.
    pub fn to_value(&self) -> Value {
        self.0.describe()
    }

    /// The text to hand to other teams, which holds only what is exported. With a role, only what
    /// that sees.
    pub fn interface(&self, role: Option<&str>) -> String {
        self.0.interface_file(role)
    }

    /// What would break the peers of an older version or interface, each in a sentence.
    pub fn breaks(&self, old: &Specification) -> Vec<String> {
        self.0.breaks(&old.0)
    }

    /// The SQL that makes tables for its types, and their mapping.
    #[cfg(feature = "postgres")]
    #[doc(hidden)]
    pub fn tables(&self) -> Result<crate::Draft, Error> {
        crate::sql::tables_for(&self.0)
    }

    /// How many types it declares.
    #[doc(hidden)]
    pub fn type_count(&self) -> usize {
        self.0.schema.types().len()
    }

    /// The names of its queries, patterns, rules and programs.
    pub fn routines(&self) -> impl Iterator<Item = &str> {
        self.0
            .routines
            .iter()
            .filter(|routine| routine.origin.is_none() && self.0.view.may_call(routine))
            .map(|routine| &*routine.name)
    }
}

impl std::fmt::Debug for Specification {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Specification").field(&self.name()).finish()
    }
}
