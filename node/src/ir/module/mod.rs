//! One application's specification, checked against the interfaces of the system around it.
//!
//! Applications may use each other in cycles. Types get by without an order, since `declare` needs
//! only the syntax of the others. Routines do not: what one returns is known only when it has been
//! checked. So the applications whose routines are called are checked in rounds, each against what
//! the round before has found.
//!
//! | File | Step of one round |
//! |---|---|
//! | `assemble` | Runs the others in turn. |
//! | `declare`, `values` | Type declarations become a schema. |
//! | `export` | `export` declarations become interfaces. |
//! | `uses` | Each `use` is checked against the interface that it gets. |
//! | `imports` | The routines that others export become callable. |
//! | `sources` | What existing tables cannot promise is refused. |

mod assemble;
mod declare;
mod export;
mod imports;
mod sources;
mod uses;
pub(super) mod values;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use pleach_schema::{Catalog, HomeId, Schema, TypeSet};

use self::assemble::assemble;
use self::export::Audiences;
use self::imports::Providers;
use super::{Constraint, Routine, View};
use crate::diagnostic::{Diagnostic, Report, Source};
use crate::error::{Code, Error, Result};
use crate::language::ast::{self, Backing, Name};
use crate::language::parse_specification;

/// Applications that call each other are checked again until what their routines return has
/// settled, but at most this often.
const MOST_ROUNDS: usize = 16;

/// An application of a system, as configured.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub(crate) name: String,
    pub(crate) text: Arc<Parsed>,
    /// Says which `export to` applies to it.
    pub(crate) role: String,
    /// Which application each `use` means, where that is not the one of the same name.
    pub(crate) binds: BTreeMap<String, String>,
    pub(crate) backing: Backing,
}

impl Member {
    /// There is none if a declaration could not be read.
    fn syntax(&self) -> Option<&ast::Specification> {
        self.text.syntax.as_ref()
    }

    /// The name of the application that it means by `use name`.
    fn means<'a>(&'a self, name: &'a str) -> &'a str {
        self.binds.get(name).map_or(name, String::as_str)
    }

    /// The position of that application.
    fn find_used(&self, name: &str, members: &[Member]) -> Option<usize> {
        members.iter().position(|it| it.name == self.means(name))
    }

    /// What its configuration says of its data, or else its interface file.
    fn backing(&self) -> Backing {
        match self.syntax() {
            Some(syntax) if self.backing == Backing::Graph => syntax.backing,
            _ => self.backing,
        }
    }
}

/// A member's text is parsed once, however many applications are checked against it.
pub(crate) struct Parsed {
    syntax: Option<ast::Specification>,
    report: Report,
}

impl Parsed {
    pub(crate) fn new(source: Arc<Source>) -> Arc<Self> {
        let mut report = Report::new(source);
        let syntax = parse_specification(&mut report).filter(|it| !it.is_broken);
        Arc::new(Self { syntax, report })
    }
}

impl fmt::Debug for Parsed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.report.source.fmt(f)
    }
}

pub(crate) struct Module {
    pub(crate) schema: Schema,
    pub(crate) view: Arc<View>,
    /// What each peer may name and do here.
    pub(crate) peer_views: BTreeMap<String, Arc<View>>,
    /// Those that it imports, those that it declares, and those that its constraints need.
    pub(crate) routines: Vec<Routine>,
    pub(crate) constraints: Vec<Constraint>,
    pub(crate) warnings: Vec<Diagnostic>,
    pub(super) audiences: Audiences,
    /// What holds the data of each member.
    backings: BTreeMap<String, Backing>,
    /// For each peer, the types of this application at which its edges may end.
    pub(crate) referable: BTreeMap<String, TypeSet>,
    pub(crate) renames: Vec<ast::Rename>,
    /// Changes with the constraints, and is zero if there are none.
    pub(crate) rules: u32,
}

impl Module {
    /// Checks `members[own]`. A fault of another member matters only if this one uses it.
    pub(crate) fn check(members: &[Member], own: usize) -> Result<Self> {
        let mut providers = Providers::default();
        let mut assembled = assemble(members, own, &mut providers)?;
        for _ in 0..MOST_ROUNDS {
            let before = providers.signatures();
            for position in providers.positions() {
                let provider = assemble(members, position, &mut providers);
                providers.set(position, provider.ok().map(|it| it.module));
            }
            if providers.signatures() == before {
                break;
            }
            assembled = assemble(members, own, &mut providers)?;
        }

        if assembled.report.errors > 0 {
            return Err(refusal(assembled.report.finish()));
        }
        Ok(Self {
            warnings: assembled.report.finish(),
            ..assembled.module
        })
    }

    /// `home` may also be the [tables](View::tables) of this application.
    pub(crate) fn backing(&self, home: HomeId) -> Backing {
        let homes = self.catalog().homes();
        let name = homes.get(home.index()).map_or(self.name(), String::as_str);
        self.backings.get(name).copied().unwrap_or(Backing::Graph)
    }

    pub(crate) fn is_source(&self, home: HomeId) -> bool {
        self.backing(home) != Backing::Graph
    }

    /// The view of a peer or, without one, the application's own.
    #[cfg(any(feature = "postgres", feature = "planted-bugs"))]
    pub(crate) fn view_of(&self, asker: Option<&str>) -> &Arc<View> {
        match asker {
            Some(peer) => &self.peer_views[peer],
            None => &self.view,
        }
    }

    pub(crate) fn catalog(&self) -> &Arc<Catalog> {
        &self.view.catalog
    }

    pub(crate) fn name(&self) -> &str {
        self.catalog().home_name(HomeId::LOCAL)
    }
}

fn refusal(diagnostics: Vec<Diagnostic>) -> Error {
    Error::from_diagnostics(Code::Specification, diagnostics)
}

/// Reports each name that has come before.
pub(super) fn refuse_repeats<'a>(
    names: impl IntoIterator<Item = &'a Name>,
    what: &str,
    report: &mut Report,
) {
    let mut seen = BTreeSet::new();
    for name in names {
        if !seen.insert(&name.text) {
            report.error(
                name.span,
                format!("there is already {what} named `{}`", name.text),
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::ir::Type;
    use crate::ir::testing::module;

    #[test]
    fn applications_may_call_each_other() {
        let a = "application A  use B { Two }
                 query One() { RETURN 1 AS n }
                 query Three() { CALL Two() YIELD n RETURN n + 1 AS n }
                 export { call One }";
        let b = "application B  use A { One }
                 query Two() { CALL One() YIELD n RETURN n + 1 AS n }
                 export { call Two }";
        let checked = module(&[a, b]);
        let three = checked
            .routines
            .iter()
            .find(|it| it.name == "Three")
            .unwrap();
        assert_eq!(Vec::from_iter(three.column_types()), [("n", &Type::Int)]);
    }
}
