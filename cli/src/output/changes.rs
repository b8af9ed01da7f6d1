//! Changes and traces in words.

use serde_json::Value as Json;

use crate::output::{counted, harmless, items, show};

fn text(value: &Json) -> &str {
    value.as_str().unwrap_or_default()
}

/// The elements that a text can name better than by their ids.
#[derive(Default)]
pub struct Names(std::collections::HashMap<String, String>);

impl Names {
    fn learn(&mut self, id: &Json, state: &Json) {
        let first = state["attributes"]
            .as_object()
            .and_then(|all| all.values().next())
            .filter(|it| !it.is_null());
        let name = first.map_or(text(&state["type"]).into(), |it| {
            format!("{} {}", text(&state["type"]), show(it, true))
        });
        self.0.insert(text(id).to_owned(), name);
    }

    fn of<'a>(&'a self, id: &'a Json) -> &'a str {
        self.0.get(text(id)).map_or(text(id), String::as_str)
    }

    fn element(&self, state: &Json) -> String {
        let has_attributes = state["attributes"]
            .as_object()
            .is_some_and(|all| !all.is_empty());
        let own = text(&state["type"]).to_owned()
            + &if has_attributes {
                format!(" {}", show(&state["attributes"], true))
            } else {
                String::new()
            };
        match state["from"].is_string() {
            true => format!(
                "({})-[:{own}]->({})",
                self.of(&state["from"]),
                self.of(&state["to"])
            ),
            false => format!("(:{own})"),
        }
    }

    /// A line for each change, after its home.
    pub fn changes(&mut self, report: &Json, indent: &str) -> String {
        let changes = items(&report["changes"]);
        changes.iter().for_each(|it| {
            self.learn(
                &it["id"],
                &it[if it["after"].is_null() {
                    "before"
                } else {
                    "after"
                }],
            )
        });
        let width = changes
            .iter()
            .map(|it| text(&it["home"]).chars().count())
            .max()
            .unwrap_or(0);
        let line = |change: &Json| {
            let (before, after) = (&change["before"], &change["after"]);
            let what = match (before.is_null(), after.is_null()) {
                (true, _) => format!("+ {}", self.element(after)),
                (_, true) => format!("- {}", self.element(before)),
                _ if ["type", "from", "to"]
                    .iter()
                    .any(|it| before[it] != after[it]) =>
                {
                    format!("~ {} is now {}", self.element(before), self.element(after))
                }
                _ => {
                    let all = after["attributes"]
                        .as_object()
                        .into_iter()
                        .flatten()
                        .map(|(name, new)| (name, &before["attributes"][name], new));
                    let changed = all
                        .filter(|it| it.1 != it.2)
                        .map(|it| format!("{} {} → {}", it.0, show(it.1, true), show(it.2, true)));
                    format!(
                        "~ ({}) {}",
                        self.of(&change["id"]),
                        changed.collect::<Vec<_>>().join(", ")
                    )
                }
            };
            harmless(&format!("{indent}{:width$}  {what}", text(&change["home"]))) + "\n"
        };
        let omitted = report["omitted"]
            .as_u64()
            .filter(|&count| count > 0)
            .map(|count| format!("{indent}and {} more\n", counted(count, "change")));
        changes.iter().map(line).chain(omitted).collect()
    }
}

/// `lists_steps` asks for each step, and otherwise the matches only serve to name elements.
pub fn trace(trace: &Json, lists_steps: bool, heading: &str) -> String {
    let (mut names, mut out) = (Names::default(), String::new());
    for (number, step) in (1..).zip(items(&trace["steps"])) {
        items(&step["match"])
            .iter()
            .for_each(|it| names.learn(&it["element"]["id"], &it["element"]));
        let named = items(&step["match"])
            .iter()
            .filter(|it| !text(&it["name"]).is_empty());
        let bound: Vec<String> = named
            .map(|it| format!("{} = {}", text(&it["name"]), names.of(&it["element"]["id"])))
            .collect();
        let title = match text(&step["kind"]) {
            "rule" if bound.is_empty() => text(&step["rule"]).to_owned(),
            "rule" => format!("{} with {}", text(&step["rule"]), bound.join(", ")),
            "backtrack" => "backtracks".to_owned(),
            _ => "writes".to_owned(),
        };
        if lists_steps {
            out += &(harmless(&format!("{number:>3}. {title}"))
                + "\n"
                + &names.changes(step, "       "));
        } else if items(&trace["steps"]).len() == 1 && !bound.is_empty() {
            out += &(harmless(&format!("It matches {}", bound.join(", "))) + "\n");
        }
    }
    if lists_steps && trace["cut"] == true {
        out += "Later steps are left out.\n";
    }
    match names.changes(trace, "  ") {
        lines if lines.is_empty() => out,
        lines => format!("{out}{heading}\n{lines}"),
    }
}
