//! Writes drafts as the text of a specification.

use std::collections::{BTreeSet, HashSet};

use super::Drafts;
use super::draft::{Column, Draft};
use crate::shape::{Kind, loosely};
use crate::words::{harmless, identifier};

/// Attributes that are this long together get a line each.
const LONG_LINE: usize = 70;

pub fn specification(application: &str, drafts: &Drafts) -> String {
    let mut by_kind: Vec<(&String, &Draft)> = drafts.iter().collect();
    by_kind.sort_by_key(|(_, draft)| draft.kind);

    let mut text = format!("application {}\n\n", identifier(application));
    for (name, draft) in by_kind {
        if draft.kind.is_edge() && draft.end_types.iter().any(BTreeSet::is_empty) {
            text += &format!(
                "// The ends of {} are in none of the files: name their types.\n",
                harmless(name)
            );
        }
        text += &declaration(name, draft, drafts);
        text += &attributes(draft);
    }

    let remarks = foreign_key_remarks(drafts);
    if !remarks.is_empty() {
        text += "\n// These columns hold keys. To make one an edge, declare that in its place, and \
                 import with the flag.\n";
        text += &remarks.concat();
    }
    text
}

/// The declaration of a type, up to its attributes.
fn declaration(type_name: &str, draft: &Draft, drafts: &Drafts) -> String {
    let name = identifier(type_name);
    let [from, to] = draft.end_types.each_ref().map(alternatives);
    match draft.kind {
        Kind::Node => format!("node {name}"),
        Kind::Relation => format!("relation {name}({})", roles(type_name, drafts).join(", ")),
        Kind::Edge => format!("edge {name}: {from} -> {to}"),
        Kind::Role => format!("role {name} -> {to}"),
        Kind::Containment => format!("containment edge {name}: {from} -> {to}"),
    }
}

fn alternatives(types: &BTreeSet<String>) -> String {
    if types.is_empty() {
        return "Unknown".to_owned();
    }
    let names: Vec<String> = types.iter().map(|name| identifier(name)).collect();
    names.join(" | ")
}

fn roles(relation: &str, drafts: &Drafts) -> Vec<String> {
    let mut roles = Vec::new();
    for (name, draft) in drafts {
        let [sources, _] = &draft.end_types;
        if draft.kind == Kind::Role && sources.contains(relation) {
            roles.push(identifier(name));
        }
    }
    roles
}

/// The rest of a declaration, with its line end.
fn attributes(draft: &Draft) -> String {
    let mut attributes = Vec::new();
    for (index, column) in draft.columns.iter().enumerate() {
        let key = if draft.key == Some(index) { "key " } else { "" };
        let optional = if draft.is_filled(column) { "" } else { "?" };
        let name = identifier(column.name);
        attributes.push(format!("{key}{name}: {}{optional}", column.value_type()));
    }
    let line = attributes.join(", ");
    if line.len() >= LONG_LINE {
        format!(" {{\n  {}\n}}\n", attributes.join("\n  "))
    } else if !line.is_empty() {
        format!(" {{ {line} }}\n")
    } else if draft.kind == Kind::Node {
        " {}\n".to_owned()
    } else {
        "\n".to_owned()
    }
}

/// A line of comment for each column that holds the keys of another type.
fn foreign_key_remarks(drafts: &Drafts) -> Vec<String> {
    let mut remarks = Vec::new();
    for (target, target_draft) in drafts {
        let Some(key) = target_draft.key_column() else {
            continue;
        };
        let keys: HashSet<&str> = key.cells.iter().copied().collect();
        for (source, draft) in drafts.iter().filter(|(source, _)| *source != target) {
            for column in &draft.columns {
                if is_named_after(column, target, key)
                    && column.cells.iter().all(|cell| keys.contains(cell))
                {
                    remarks.push(foreign_key_remark(source, column.name, target));
                }
            }
        }
    }
    remarks
}

/// Whether a column is named like `bookId` for the type `Books`, or has the very name of that
/// type's key. The name `id` alone says nothing.
fn is_named_after(column: &Column, target: &str, key: &Column) -> bool {
    let name = loosely(column.name);
    let singular = loosely(target).trim_end_matches('s').to_owned();
    name == singular + "id" || (column.name == key.name && name != "id")
}

fn foreign_key_remark(source: &str, column: &str, target: &str) -> String {
    let edge = format!("{source}_{target}");
    let [name, from, to] = [&edge, source, target].map(identifier);
    let declaration = format!("edge {name}: {from} -> {to}");
    harmless(&format!(
        "// {declaration:<60} --map {source}.{column}={edge}"
    )) + "\n"
}
