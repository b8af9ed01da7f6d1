//! Writes a first specification for some files, under which they can be imported as they are.
//!
//! The sheets are gathered into a [`draft`] for each type. Their cells then decide the type of each
//! attribute ([`value_type`]), the key of each node type, and the types at the ends of each edge
//! type. [`print`] writes the result as text.

mod draft;
mod print;
mod value_type;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::heading::{Heading, Side};
use super::{Sheet, names};
use crate::shape::Kind;
use draft::{Draft, EndClues};

/// A sheet, with the name of its file without the extension.
pub struct NamedSheet {
    pub stem: String,
    pub sheet: Sheet,
}

/// The drafts, by the names of their types.
type Drafts<'a> = BTreeMap<String, Draft<'a>>;

pub fn specification(application: &str, sheets: &[NamedSheet]) -> String {
    let mut drafts = gather(sheets);
    choose_keys(&mut drafts);
    choose_end_types(&mut drafts);
    print::specification(application, &drafts)
}

fn gather(sheets: &[NamedSheet]) -> Drafts<'_> {
    let node_names: BTreeSet<&str> = sheets
        .iter()
        .filter(|it| !kind_of(&it.sheet).is_edge())
        .filter_map(|it| bare_name(&it.stem))
        .collect();
    let mut drafts = Drafts::new();
    for NamedSheet { stem, sheet } in sheets {
        let kind = kind_of(sheet);
        let mut name = bare_name(stem).unwrap_or(stem);
        let mut end_names = None;
        if kind.is_edge()
            && let Some(edge) = edge_between(stem, &node_names)
        {
            name = edge.name;
            end_names = edge.ends;
        }
        let name = sheet
            .type_name
            .as_deref()
            .unwrap_or(name)
            .replace(['.', '&'], "_");
        let draft = drafts.entry(name).or_insert_with(|| Draft::new(kind));
        draft.add(sheet, end_names);
    }
    drafts
}

/// Unless the format says what its rows are, a sheet with columns for both ends holds edges.
fn kind_of(sheet: &Sheet) -> Kind {
    if let Some(kind) = sheet.kind {
        return kind;
    }
    let header = &sheet.header;
    let has_end = |side| {
        header
            .iter()
            .any(|it| Heading::parse(it).side_in(header) == Some(side))
    };
    if has_end(Side::From) && has_end(Side::To) {
        Kind::Edge
    } else {
        Kind::Node
    }
}

/// The stem without a prefix, if that can be the name of a type.
fn bare_name(stem: &str) -> Option<&str> {
    Some(names::without_prefix(stem)).filter(|name| name.starts_with(char::is_alphabetic))
}

/// The reading of a stem such as `Person_knows_Person`, if both its ends are known node types.
fn edge_between<'a>(stem: &'a str, node_names: &BTreeSet<&str>) -> Option<names::TypeName<'a>> {
    names::type_names(stem)
        .into_iter()
        .find(|candidate| match candidate.ends {
            Some([from, to]) => node_names.contains(from) && node_names.contains(to),
            None => false,
        })
}

fn choose_keys(drafts: &mut Drafts) {
    let all_ends: Vec<&EndClues> = drafts.values().flat_map(|draft| &draft.ends).collect();
    let keys: Vec<_> = drafts
        .iter()
        .map(|(name, it)| it.find_key(name, &all_ends))
        .collect();
    for (draft, key) in drafts.values_mut().zip(keys) {
        draft.key = key;
    }
}

fn choose_end_types(drafts: &mut Drafts) {
    // For each text that is a key or a label, the types that have it.
    let mut owners: HashMap<&str, Vec<&str>> = HashMap::new();
    for (name, draft) in drafts.iter() {
        let keys = draft.key_column().into_iter().flat_map(|key| &key.cells);
        for cell in keys.chain(&draft.labels) {
            owners.entry(cell.trim()).or_default().push(name);
        }
    }
    let mut chosen = Vec::new();
    for draft in drafts.values() {
        chosen.push(
            draft
                .ends
                .each_ref()
                .map(|end| types_at(end, &owners, drafts)),
        );
    }
    for (draft, end_types) in drafts.values_mut().zip(chosen) {
        draft.end_types = end_types;
    }
}

/// The smallest type that has all the cells of an end, or else each type that has some; and the
/// types that the files name for that end.
fn types_at(
    end: &EndClues,
    owners: &HashMap<&str, Vec<&str>>,
    drafts: &Drafts,
) -> BTreeSet<String> {
    let mut hits: BTreeMap<&str, usize> = BTreeMap::new();
    for cell in &end.cells {
        for owner in owners.get(cell.trim()).into_iter().flatten() {
            *hits.entry(owner).or_default() += 1;
        }
    }
    let smallest_with_all = hits
        .keys()
        .filter(|&name| hits[name] == end.cells.len())
        .min_by_key(|&&name| drafts[name].row_count);
    let mut types: BTreeSet<String> = match smallest_with_all {
        Some(&name) => BTreeSet::from([name.to_owned()]),
        None => hits.keys().map(|&name| name.to_owned()).collect(),
    };
    types.extend(
        end.named_types
            .iter()
            .filter(|&name| drafts.contains_key(name))
            .cloned(),
    );
    types
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_and_the_types_at_the_ends_are_found_from_the_cells() {
        let named = |stem: &str, lines| NamedSheet {
            stem: stem.to_owned(),
            sheet: Sheet::from_lines(lines),
        };
        let sheets = [
            named("Book", &["id|price", "1|2.50", "2|"]),
            named("Author", &["name", "Ada", "Bo"]),
            named("wrote", &["from|to", "Ada|2"]),
        ];
        let expected = "application A\n\n\
                        node Author { key name: String }\n\
                        node Book { key id: Int, price: Decimal? }\n\
                        edge wrote: Author -> Book\n";
        assert_eq!(specification("A", &sheets), expected);
    }
}
