//! Makes an invocation of what is typed on a command line.
//!
//! An argument is sent as untyped text, which the application reads once it knows the type of the
//! parameter. The exception is one that looks like JSON, since lists and maps are given that way.

use std::collections::BTreeMap;

use serde_json::{Map, Value as Json};

use crate::api::invocation::{Invocation, Options, Subject};
use crate::arguments::{Assignment, CallOptions};
use crate::failure::{Failure, Result};
use crate::project::Project;
use crate::project::config::Config;
use crate::shape::Shape;
use crate::text_file;

/// `given` is the statement, or `-` for standard input.
pub fn statement(given: &str, params: Vec<Assignment>) -> Result<Invocation> {
    let arguments = Arguments::sort(params, |_| None)?;
    let text = match given {
        "-" => text_file::read_all(std::io::stdin().lock(), "standard input")?,
        text => text.to_owned(),
    };
    Ok(arguments.into_invocation(Subject::Statement(text)))
}

/// `declared_type` gives the type of a parameter of the routine, if that is known.
pub fn routine(
    name: &str,
    args: Vec<Assignment>,
    declared_type: impl Fn(&str) -> Option<String>,
) -> Result<Invocation> {
    let arguments = Arguments::sort(args, declared_type)?;
    Ok(arguments.into_invocation(Subject::Routine(name.to_owned())))
}

/// The type of a parameter, by the specification on disk. That takes a compilation, so it is asked
/// only for an argument that looks like JSON. If it fails, a server may still know the routine.
pub fn type_on_disk(config: &Config, app: &str, routine: &str, parameter: &str) -> Option<String> {
    let project = Project::new(Config::read(&config.path).ok()?).ok()?;
    Shape::of(&project.check(app).ok()?).parameter_type(routine, parameter)
}

pub fn apply_flags(flags: &CallOptions, options: &mut Options) {
    options.strategy = Some(flags.strategy.clone());
    options.timeout_ms = flags.timeout.map(|timeout| timeout.as_millis() as f64);
}

#[derive(Default)]
struct Arguments {
    json: Map<String, Json>,
    untyped: BTreeMap<String, String>,
}

impl Arguments {
    fn sort(
        given: Vec<Assignment>,
        declared_type: impl Fn(&str) -> Option<String>,
    ) -> Result<Self> {
        let mut arguments = Self::default();
        for Assignment { name, value } in given {
            if arguments.json.contains_key(&name) || arguments.untyped.contains_key(&name) {
                return Err(Failure::usage(format!("`{name}` is given twice")));
            }
            if let Some(json) = as_json(&name, &value, &declared_type)? {
                arguments.json.insert(name, json);
            } else {
                arguments.untyped.insert(name, value);
            }
        }
        Ok(arguments)
    }

    fn into_invocation(self, subject: Subject) -> Invocation {
        let options = Options {
            untyped: self.untyped,
            ..Options::default()
        };
        Invocation {
            subject,
            arguments: self.json,
            options,
        }
    }
}

/// Returns `None` if the argument is to stay text.
fn as_json(
    name: &str,
    text: &str,
    declared_type: impl Fn(&str) -> Option<String>,
) -> Result<Option<Json>> {
    if text != "null" && !text.starts_with(['[', '{', '"']) {
        return Ok(None);
    }
    let declared = declared_type(name).unwrap_or_default();
    if declared == "String" {
        return Ok(None);
    }
    match serde_json::from_str(text) {
        Ok(json) => Ok(Some(json)),
        Err(error) if declared.starts_with("List<") || declared == "Map" => Err(Failure::usage(
            format!("argument `{name}` is not JSON: {error}"),
        )),
        Err(_) => Ok(None),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_declared_type_decides_whether_brackets_are_json() {
        let read = |text, declared: &str| as_json("a", text, |_| Some(declared.to_owned()));
        assert_eq!(read("[1]", "List<Int>").unwrap(), Some(json!([1])));
        assert_eq!(read("[1]", "String").unwrap(), None);
        assert_eq!(read("1", "Int").unwrap(), None);
        assert!(read("[1", "List<Int>").is_err());
    }
}
