//! Changes and traces in words.
//!
//! A change is one line: `+` for an element that is created, `-` for one that is deleted, and `~`
//! for one that is updated. An id means nothing to a reader, so an element is called by its type
//! and its first attribute wherever a report has shown those.

use std::collections::HashMap;

use serde_json::Value as Json;

use super::table::{has_entries, literal};
use crate::api::json::{items, text};
use crate::words::{counted, harmless};

/// What to call each element that has been seen, by its id.
#[derive(Default)]
pub struct Names {
    by_id: HashMap<String, String>,
}

impl Names {
    /// `state` has the type and the attributes of the element.
    fn learn(&mut self, id: &Json, state: &Json) {
        let mut name = text(&state["type"]).to_owned();
        if let Some(attributes) = state["attributes"].as_object()
            && let Some(first) = attributes.values().next()
            && !first.is_null()
        {
            name += &format!(" {}", literal(first));
        }
        self.by_id.insert(text(id).to_owned(), name);
    }

    fn of<'a>(&'a self, id: &'a Json) -> &'a str {
        self.by_id.get(text(id)).map_or(text(id), String::as_str)
    }

    /// An element as a pattern would write it.
    fn pattern(&self, state: &Json) -> String {
        let mut inside = text(&state["type"]).to_owned();
        if has_entries(&state["attributes"]) {
            inside += &format!(" {}", literal(&state["attributes"]));
        }
        if !state["from"].is_string() {
            return format!("(:{inside})");
        }
        format!(
            "({})-[:{inside}]->({})",
            self.of(&state["from"]),
            self.of(&state["to"])
        )
    }

    fn describe(&self, change: &Json) -> String {
        let before = &change["before"];
        let after = &change["after"];
        if before.is_null() {
            return format!("+ {}", self.pattern(after));
        }
        if after.is_null() {
            return format!("- {}", self.pattern(before));
        }
        if ["type", "from", "to"]
            .iter()
            .any(|field| before[field] != after[field])
        {
            return format!("~ {} is now {}", self.pattern(before), self.pattern(after));
        }
        let mut updates = Vec::new();
        for (name, new) in after["attributes"].as_object().into_iter().flatten() {
            let old = &before["attributes"][name];
            if old != new {
                updates.push(format!("{name} {} → {}", literal(old), literal(new)));
            }
        }
        format!("~ ({}) {}", self.of(&change["id"]), updates.join(", "))
    }

    /// A line for each change of a commit, a step or a whole trace. It starts with the home.
    pub fn changes(&mut self, report: &Json, indent: &str) -> String {
        let changes = items(&report["changes"]);
        let mut width = 0;
        for change in changes {
            let latest = if change["after"].is_null() {
                "before"
            } else {
                "after"
            };
            self.learn(&change["id"], &change[latest]);
            width = width.max(text(&change["home"]).chars().count());
        }
        let mut lines = String::new();
        for change in changes {
            let home = text(&change["home"]);
            lines += &harmless(&format!("{indent}{home:width$}  {}", self.describe(change)));
            lines.push('\n');
        }
        if let Some(omitted @ 1..) = report["omitted"].as_u64() {
            let count = counted(omitted, "change");
            lines += &if changes.is_empty() {
                format!("{indent}{count}, not listed\n")
            } else {
                format!("{indent}and {count} more\n")
            };
        }
        lines
    }

    /// Learns the elements that a step has matched, and returns those with names, as `c = Customer
    /// 1`.
    fn bindings(&mut self, step: &Json) -> Vec<String> {
        let matched = items(&step["match"]);
        for binding in matched {
            self.learn(&binding["element"]["id"], &binding["element"]);
        }
        let mut bindings = Vec::new();
        for binding in matched {
            let name = text(&binding["name"]);
            if !name.is_empty() {
                bindings.push(format!("{name} = {}", self.of(&binding["element"]["id"])));
            }
        }
        bindings
    }

    /// Each step of a trace, with its match and its changes.
    pub fn steps(&mut self, trace: &Json) -> String {
        let mut lines = String::new();
        for (number, step) in (1..).zip(items(&trace["steps"])) {
            let bindings = self.bindings(step);
            let rule = text(&step["rule"]);
            let title = match text(&step["kind"]) {
                "rule" if bindings.is_empty() => rule.to_owned(),
                "rule" => format!("{rule} with {}", bindings.join(", ")),
                "backtrack" => "backtracks".to_owned(),
                _ => "writes".to_owned(),
            };
            lines += &format!("{number:>3}. {}\n", harmless(&title));
            lines += &self.changes(step, "       ");
        }
        if trace["cut"] == true {
            lines += "Later steps are left out.\n";
        }
        lines
    }

    /// The match of a trace that has just one step. Of several steps, only the names are learnt.
    pub fn only_match(&mut self, trace: &Json) -> String {
        let steps = items(&trace["steps"]);
        let all: Vec<Vec<String>> = steps.iter().map(|step| self.bindings(step)).collect();
        match &all[..] {
            [only] if !only.is_empty() => format!("It matches {}\n", harmless(&only.join(", "))),
            _ => String::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_update_shows_only_the_attributes_that_differ() {
        let book =
            |sold| json!({ "type": "Book", "attributes": { "title": "Emma", "sold": sold } });
        let change = json!({ "id": "b", "home": "Shop", "before": book(1), "after": book(2) });
        let lines = Names::default().changes(&json!({ "changes": [change], "omitted": 2 }), "");
        assert_eq!(
            lines,
            "Shop  ~ (Book 'Emma') sold 1 → 2\nand 2 changes more\n"
        );
    }
}
