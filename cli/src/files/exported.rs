//! The rows of an export's statement, as the writers of all formats see them.
//!
//! A row is the JSON list `[element, source, target]`, in which the last two are null unless the
//! element is an edge. The types here only borrow it, and name its parts.

use serde_json::Value as Json;

use crate::shape::Type;

/// A node, a relation or an edge.
#[derive(Clone, Copy)]
pub struct Element<'a> {
    json: &'a Json,
}

impl<'a> Element<'a> {
    fn text(self, field: &str) -> &'a str {
        self.json[field].as_str().unwrap_or("")
    }

    pub fn id(self) -> &'a str {
        self.text("id")
    }

    pub fn type_name(self) -> &'a str {
        self.text("type")
    }

    pub fn home(self) -> &'a str {
        self.text("home")
    }

    /// An attribute that it does not have is null.
    pub fn attribute(self, name: &str) -> &'a Json {
        &self.json["attributes"][name]
    }

    pub fn attributes(self) -> impl Iterator<Item = (&'a String, &'a Json)> {
        self.json["attributes"].as_object().into_iter().flatten()
    }

    /// The attributes that are null although they have a default, with `;` between them. An import
    /// would give them that default if the file did not list them.
    pub fn explicit_nulls(self, own_type: &Type) -> Option<String> {
        let names: Vec<&str> = own_type
            .stored()
            .filter(|it| !it.default.is_null() && self.attribute(&it.name).is_null())
            .map(|it| it.name.as_str())
            .collect();
        if names.is_empty() {
            None
        } else {
            Some(names.join(";"))
        }
    }
}

/// An element with its ends.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub element: Element<'a>,
    /// The source and the target, if it is an edge.
    pub ends: Option<[Element<'a>; 2]>,
}

impl<'a> Row<'a> {
    pub fn new(row: &'a Json) -> Self {
        let [element, source, target] = [0, 1, 2].map(|index| Element { json: &row[index] });
        let ends = if source.json.is_null() {
            None
        } else {
            Some([source, target])
        };
        Self { element, ends }
    }
}

/// A string without its quotes, and any other value as JSON.
pub fn plain_text(value: &Json) -> String {
    match value {
        Json::String(text) => text.clone(),
        other => other.to_string(),
    }
}
