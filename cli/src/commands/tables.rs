//! `tables`, which needs no database, and the section of the configuration that it shares with
//! `infer`. That section never holds a password.

use serde_json::json;

use crate::arguments::Tables;
use crate::failure::Result;
use crate::output;
use crate::project::Project;

/// It stands for an address that is not known, or must not be shown.
const ANY_DATABASE: &str = "env:DATABASE_URL";

pub fn tables(project: &Project, arguments: &Tables) -> Result<()> {
    let name = &arguments.app;
    let draft = project.check_local(name)?.tables()?;
    if !arguments.mapping {
        note_omissions(&draft.omissions);
        return output::print(&draft.text);
    }
    let app = project.config.local_app(name)?;
    let spec = app.spec.clone().unwrap_or_default();
    let section = SourceSection {
        name,
        spec: &spec.to_string_lossy(),
        listen: app.listen(),
        address: app.source.as_deref().unwrap_or(ANY_DATABASE),
        is_writable: true,
        tables: &draft.mapping,
    };
    output::print(&section.to_toml())
}

pub(super) fn note_omissions(omissions: &[String]) {
    for omission in omissions {
        // A table's name could hold what a terminal would obey.
        output::note(&omission.replace(char::is_control, " "));
    }
}

/// The section of `pleach.toml` for an application whose graph is tables.
pub(super) struct SourceSection<'a> {
    pub(super) name: &'a str,
    pub(super) spec: &'a str,
    pub(super) listen: Option<&'a str>,
    pub(super) address: &'a str,
    pub(super) is_writable: bool,
    pub(super) tables: &'a str,
}

impl SourceSection<'_> {
    pub(super) fn to_toml(&self) -> String {
        // A string of JSON is one of TOML too.
        let quoted = |text: &str| json!(text).to_string();
        let is_bare_key = self.name.chars().all(|it| it.is_ascii_alphanumeric());
        let key = if is_bare_key {
            self.name.to_owned()
        } else {
            quoted(self.name)
        };
        let address = if has_password(self.address) {
            ANY_DATABASE
        } else {
            self.address
        };

        let mut text = format!("[app.{key}]\nspec = {}\n", quoted(self.spec));
        if let Some(listen) = self.listen {
            text += &format!("listen = {}\n", quoted(listen));
        }
        text += &format!("source = {}\n", quoted(address));
        if self.is_writable {
            text += "writable = true\n";
        }
        text + &format!("\n[app.{key}.tables]\n{}", self.tables)
    }
}

/// Any escape counts, since it could hide the word `password`.
fn has_password(url: &str) -> bool {
    // The first colon is that of the scheme.
    let has_one_before_host = url
        .rsplit_once('@')
        .is_some_and(|(user, _)| user.matches(':').count() > 1);
    has_one_before_host || url.contains("password=") || url.contains('%')
}
