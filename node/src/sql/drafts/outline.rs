//! Decides what each table of a database becomes.
//!
//! | Table | Becomes |
//! |---|---|
//! | two foreign keys, no key but those together, and nothing refers to it | an edge type |
//! | any other with a key | a node type, and an edge type for each of its foreign keys |
//! | any other, and a view | a sentence that says why it is left out |

use super::names::Names;
use crate::sql::{ForeignKey, Relation};

/// The tables that pleach makes for itself.
const OWN_TABLES: [&str; 3] = ["pleach_application", "pleach_piece", "pleach_commit"];

/// A table that becomes a type.
pub(super) struct Table<'a> {
    pub(super) relation: &'a Relation,
    pub(super) type_name: String,
    /// Its foreign keys that become edges. For an edge type, these are its two ends.
    pub(super) links: Vec<Link<'a>>,
    pub(super) is_edge: bool,
}

pub(super) struct Link<'a> {
    pub(super) columns: &'a [usize],
    /// The name of the type to which it refers.
    pub(super) target: String,
}

pub(super) struct Outline<'a> {
    pub(super) tables: Vec<Table<'a>>,
    pub(super) omissions: Vec<String>,
}

/// Its primary key, or else unique columns that are never null. Empty if it has neither.
pub(super) fn key_of(relation: &Relation) -> &[usize] {
    if !relation.primary_key.is_empty() {
        return &relation.primary_key;
    }
    let is_required = |key: &&Vec<usize>| key.iter().all(|&at| relation.columns[at].is_required);
    relation
        .unique_keys
        .iter()
        .find(is_required)
        .map_or(&[], Vec::as_slice)
}

/// As a message calls it.
fn shown(relation: &Relation) -> String {
    if relation.is_visible {
        return format!("\"{}\"", relation.name);
    }
    format!("\"{}\".\"{}\"", relation.schema, relation.name)
}

/// A database may have one foreign key twice.
fn foreign_keys(relation: &Relation) -> Vec<&ForeignKey> {
    let mut keys: Vec<&ForeignKey> = Vec::new();
    for key in &relation.foreign_keys {
        let is_repeat = |earlier: &&ForeignKey| {
            earlier.columns == key.columns
                && earlier.target_schema == key.target_schema
                && earlier.target_name == key.target_name
        };
        if !keys.iter().any(is_repeat) {
            keys.push(key);
        }
    }
    keys
}

fn can_be_node(relation: &Relation) -> bool {
    relation.rights.can_select && !key_of(relation).is_empty()
}

/// Whether each of its rows only joins two others.
fn is_edge_table(relation: &Relation, all: &[&Relation]) -> bool {
    let leads_to_node =
        |key: &&ForeignKey| all.iter().any(|it| key.leads_to(it) && can_be_node(it));
    let mut keys = foreign_keys(relation);
    keys.retain(leads_to_node);
    let [from, to] = keys[..] else {
        return false;
    };
    let key = key_of(relation);
    if key.is_empty() {
        return true;
    }
    let lies_in = |end: &ForeignKey| key.iter().all(|at| end.columns.contains(at));
    let lies_in_both = key
        .iter()
        .all(|at| from.columns.contains(at) || to.columns.contains(at));
    // Tables cannot hold an edge that ends at an edge.
    let is_target = || {
        all.iter()
            .flat_map(|it| &it.foreign_keys)
            .any(|it| it.leads_to(relation))
    };
    lies_in_both && !lies_in(from) && !lies_in(to) && !is_target()
}

fn why_left_out(relation: &Relation, is_edge: bool) -> Option<&'static str> {
    if !relation.is_table {
        Some("is a view or a foreign table, whose key is not known")
    } else if !relation.rights.can_select {
        Some("may not be read by this role")
    } else if !is_edge && key_of(relation).is_empty() {
        Some("has no primary key")
    } else {
        None
    }
}

/// A table that shares its name, and is not on the search path, gets that of its schema too.
fn wanted_name(relation: &Relation, all: &[&Relation]) -> String {
    let is_namesake = |it: &&Relation| it.name == relation.name && !it.is_same(relation);
    if relation.is_visible || !all.iter().any(is_namesake) {
        return relation.name.clone();
    }
    format!("{}_{}", relation.schema, relation.name)
}

/// A name that a type can have, and that no other has.
pub(super) fn type_name(wanted: &str, names: &mut Names) -> String {
    names.fresh(&wanted.replace(|it: char| it.is_control() || ".&".contains(it), "_"))
}

impl<'a> Outline<'a> {
    pub(super) fn of(relations: &'a [Relation], names: &mut Names) -> Self {
        let mut all: Vec<&Relation> = relations.iter().collect();
        all.retain(|it| !OWN_TABLES.contains(&&*it.name));
        // Those on the search path have the first choice of names.
        all.sort_by_key(|it| !it.is_visible);

        let mut tables = Vec::new();
        let mut omissions = Vec::new();
        for &relation in &all {
            let is_edge = is_edge_table(relation, &all);
            match why_left_out(relation, is_edge) {
                Some(why) => omissions.push(format!("{} {why}, and is left out.", shown(relation))),
                None => tables.push(Table {
                    relation,
                    type_name: type_name(&wanted_name(relation, &all), names),
                    links: Vec::new(),
                    is_edge,
                }),
            }
        }

        let mut outline = Self { tables, omissions };
        for at in 0..outline.tables.len() {
            outline.tables[at].links = outline.links_of(outline.tables[at].relation);
        }
        outline
    }

    fn links_of(&mut self, relation: &'a Relation) -> Vec<Link<'a>> {
        let mut links = Vec::new();
        for key in foreign_keys(relation) {
            let mut nodes = self.tables.iter().filter(|it| !it.is_edge);
            match nodes.find(|it| key.leads_to(it.relation)) {
                Some(target) => links.push(Link {
                    columns: &key.columns,
                    target: target.type_name.clone(),
                }),
                None => self.omissions.push(format!(
                    "The foreign key {} of {} is no edge, since \"{}\" is no node type.",
                    relation.listed(&key.columns),
                    shown(relation),
                    key.target_name
                )),
            }
        }
        links
    }
}
