//! A first specification for some files, under which they can be imported as they are.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::Sheet;
use super::names::{self, Heading};
use super::spelling;
use super::spelling::dates::Written;
use super::spelling::numbers::{self, Clue};
use crate::arguments::Mark;
use crate::output::harmless;
use crate::shape::{Kind, loosely};

const RESERVED: &str = "any all random null true false not case when distinct where match return different list key index \
                        unique derived auto was extends on";

pub fn quoted(name: &str) -> String {
    let is_plain = name.starts_with(|it: char| it.is_ascii_alphabetic() || it == '_')
        && name
            .chars()
            .all(|it| it.is_ascii_alphanumeric() || it == '_')
        && !RESERVED
            .split(' ')
            .any(|word| word.eq_ignore_ascii_case(name));
    if is_plain {
        name.to_owned()
    } else {
        format!("`{}`", name.replace('`', "``"))
    }
}

#[derive(Default)]
struct Column<'a> {
    name: &'a str,
    declared: Option<String>,
    is_marked_as_key: bool,
    cells: Vec<&'a str>,
}

#[derive(Default)]
struct Draft<'a> {
    kind: Kind,
    rows: usize,
    columns: Vec<Column<'a>>,
    /// For each end, the types that names give it, and the cells of the files whose names give
    /// none.
    ends: [(BTreeSet<String>, Vec<&'a str>); 2],
    labels: Vec<&'a str>,
}

impl Column<'_> {
    fn value_type(&self) -> String {
        let cells = || {
            self.cells
                .iter()
                .map(|cell| cell.trim())
                .filter(|cell| !cell.is_empty())
        };
        let number = |cell: &str| {
            let mark = if let Clue::Decimal(mark) | Clue::Ambiguous(mark) = numbers::clue(cell) {
                mark
            } else {
                Mark::Point
            };
            // Leading zeros and `+` are those of a code, and would be lost.
            numbers::plain(cell, mark)
                .filter(|_| !matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..] | [b'+', ..]))
        };
        let is_whole = |cell: &str| {
            let is_whole = |it: String| {
                it.split_once('.')
                    .filter(|it| it.1.bytes().all(|digit| digit == b'0'))
                    .map_or(&*it, |it| it.0)
                    .parse::<i64>()
                    .is_ok()
            };
            number(cell).is_some_and(is_whole) && !matches!(numbers::clue(cell), Clue::Ambiguous(_))
        };
        let is_exact = |cell: &str| {
            number(cell).is_some_and(|it| {
                it.len() < 20
                    && !it.contains(['e', 'E'])
                    && it.split_once('.').is_none_or(|it| it.1.len() <= 4)
            })
        };
        let moment = |cell: &str| Written::parse(cell).filter(|it| !it.has_short_year);
        let fits = |found: &str| match found {
            "Bool" => cells().all(|cell| spelling::truth(cell).is_some() && cell.len() > 1),
            "Int" => cells().all(is_whole),
            "Decimal" => cells().all(is_exact),
            "Float" => cells().all(|cell| {
                number(cell).is_some_and(|it| it.contains(['.', 'e', 'E']) || it.len() < 16)
            }),
            "Date" => cells().all(|cell| moment(cell).is_some_and(|it| it.time.is_empty())),
            _ => cells().all(|cell| moment(cell).is_some()),
        };
        let found = ["Bool", "Int", "Decimal", "Float", "Date", "DateTime"]
            .into_iter()
            .find(|it| !cells().all(|cell| cell.parse::<std::net::Ipv4Addr>().is_ok()) && fits(it));
        self.declared
            .clone()
            .unwrap_or_else(|| found.unwrap_or("String").to_owned())
    }
}

impl<'a> Draft<'a> {
    fn add(&mut self, sheet: &'a Sheet, ends: Option<[&str; 2]>) {
        self.rows += sheet.lines.len();
        for (at, header) in sheet
            .header
            .iter()
            .enumerate()
            .filter(|it| !it.1.is_empty())
        {
            let (heading, cells) = (
                Heading::of(header),
                (0..sheet.lines.len()).filter_map(|row| sheet.cell(row, at)),
            );
            match heading.side(&sheet.header).filter(|_| self.kind.is_edge()) {
                Some(side) if let Some(name) = ends.map(|ends| ends[side]).or(heading.group) => {
                    _ = self.ends[side].0.insert(name.to_owned())
                }
                Some(side) => self.ends[side].1.extend(cells),
                None if heading.suffix == "ref" && heading.is_special() => {
                    self.labels.extend(cells)
                }
                None if heading.is_special() => {}
                None => {
                    let name = if heading.name.is_empty() {
                        "id"
                    } else {
                        heading.name
                    };
                    let known = self
                        .columns
                        .iter()
                        .position(|column| column.name == name)
                        .unwrap_or_else(|| {
                            self.columns.push(Column {
                                name,
                                ..Column::default()
                            });
                            self.columns.len() - 1
                        });
                    let column = &mut self.columns[known];
                    column.declared = heading
                        .value_type()
                        .or(sheet.declared.get(header).map(|it| it.to_string()));
                    // The ids of a graph are names, even where they look like numbers.
                    if sheet.kind.is_some()
                        && name == "id"
                        && cells.clone().any(|cell| cell.parse::<i64>().is_err())
                    {
                        column.declared.get_or_insert("String".into());
                    }
                    column.is_marked_as_key |= heading.suffix == "id";
                    column.cells.extend(cells);
                }
            }
        }
    }

    fn is_whole(&self, column: &Column) -> bool {
        column
            .cells
            .iter()
            .filter(|cell| !cell.trim().is_empty())
            .count()
            == self.rows
    }

    /// The position of a column whose name and values are those of a key, or which has all that an
    /// end of `edges` names.
    fn key(&self, name: &str, edges: &BTreeMap<String, Draft>) -> Option<usize> {
        let is_referred_to = |column: &Column| {
            let known: HashSet<&str> = column.cells.iter().map(|cell| cell.trim()).collect();
            let mut ends = edges
                .values()
                .flat_map(|it| &it.ends)
                .filter(|end| !end.1.is_empty());
            self.labels.is_empty()
                && ends.any(|end| end.1.iter().all(|cell| known.contains(cell.trim())))
        };
        let (own, first) = (loosely(name), |at: usize, it: &str| {
            at == 0 && ["id", "key", "code"].iter().any(|end| it.ends_with(end))
        });
        let rank = |(at, column): (usize, &Column)| {
            let it = loosely(column.name);
            let named = [
                column.is_marked_as_key,
                it == "id",
                it.strip_suffix("id")
                    .is_some_and(|it| it == own.trim_end_matches('s') || it == own),
                first(at, &it),
                at == 0 && is_referred_to(column),
            ];
            Some((named.iter().position(|&it| it)?, at))
        };
        let is_unique = |&(_, at): &(usize, usize)| {
            let (column, mut seen) = (&self.columns[at], HashSet::new());
            self.is_whole(column)
                && ["Int", "String"].contains(&&*column.value_type())
                && column.cells.iter().all(|cell| seen.insert(cell.trim()))
        };
        self.columns
            .iter()
            .enumerate()
            .filter_map(rank)
            .filter(is_unique)
            .min()
            .filter(|_| !self.kind.is_edge())
            .map(|it| it.1)
    }
}

/// Each sheet comes with the name of its file, without the extension.
pub fn specification(application: &str, sheets: &[(String, Sheet)]) -> String {
    let has_ends = |sheet: &Sheet| {
        (0..2).all(|side| {
            sheet
                .header
                .iter()
                .any(|it| Heading::of(it).side(&sheet.header) == Some(side))
        })
    };
    let kind = |sheet: &Sheet| {
        sheet.kind.unwrap_or(if has_ends(sheet) {
            Kind::Edge
        } else {
            Kind::Node
        })
    };
    let last = |stem: &'_ str| {
        names::readings(stem)
            .get(1)
            .map(|it| it.0.to_owned())
            .filter(|it| it.starts_with(char::is_alphabetic))
    };
    let nodes: BTreeSet<String> = sheets
        .iter()
        .filter(|it| !kind(&it.1).is_edge())
        .filter_map(|it| last(&it.0))
        .collect();
    let mut drafts: BTreeMap<String, Draft> = BTreeMap::new();
    for (stem, sheet) in sheets {
        let readings = names::readings(stem);
        let middle = readings.iter().find(|it| {
            kind(sheet).is_edge()
                && it
                    .1
                    .is_some_and(|ends| ends.iter().all(|end| nodes.contains(*end)))
        });
        let name = sheet
            .type_name
            .clone()
            .or(middle.map(|it| it.0.to_owned()))
            .or(last(stem))
            .unwrap_or(stem.clone());
        drafts
            .entry(name.replace(['.', '&'], "_"))
            .or_insert(Draft {
                kind: kind(sheet),
                ..Draft::default()
            })
            .add(sheet, middle.and_then(|it| it.1));
    }
    let keys: BTreeMap<&str, usize> = drafts
        .iter()
        .filter_map(|(name, draft)| Some((&**name, draft.key(name, &drafts)?)))
        .collect();
    let mut owners: HashMap<&str, Vec<&str>> = HashMap::new();
    for (name, draft) in &drafts {
        let cells = keys
            .get(&**name)
            .into_iter()
            .flat_map(|&at| &draft.columns[at].cells)
            .chain(&draft.labels);
        cells.for_each(|cell| owners.entry(cell.trim()).or_default().push(name));
    }
    let ends: BTreeMap<&str, [Vec<&str>; 2]> = drafts
        .iter()
        .map(|(name, it)| {
            (
                &**name,
                it.ends
                    .each_ref()
                    .map(|end| end_types(end, &owners, &drafts)),
            )
        })
        .collect();
    let mut ordered: Vec<(&String, &Draft)> = drafts.iter().collect();
    ordered.sort_by_key(|entry| entry.1.kind);
    let mut text = format!("application {}\n\n", quoted(application));
    for (name, draft) in ordered {
        let [from, to] = ends[&**name].each_ref().map(|end| {
            end.iter()
                .map(|it| quoted(it))
                .collect::<Vec<_>>()
                .join(" | ")
        });
        if draft.kind.is_edge() && (from.is_empty() || to.is_empty()) {
            text += &format!(
                "// The ends of {} are in none of the files: name their types.\n",
                harmless(name)
            );
        }
        let [from, to] = [from, to].map(|end| {
            if end.is_empty() {
                "Unknown".into()
            } else {
                end
            }
        });
        let roles = drafts
            .iter()
            .filter(|it| it.1.kind == Kind::Role && ends[&**it.0][0].contains(&&**name));
        text += &match draft.kind {
            Kind::Node => format!("node {}", quoted(name)),
            Kind::Relation => format!(
                "relation {}({})",
                quoted(name),
                roles.map(|it| quoted(it.0)).collect::<Vec<_>>().join(", ")
            ),
            Kind::Edge => format!("edge {}: {from} -> {to}", quoted(name)),
            Kind::Role => format!("role {} -> {to}", quoted(name)),
            Kind::Containment => format!("containment edge {}: {from} -> {to}", quoted(name)),
        };
        let attribute = |(at, column): (usize, &Column)| {
            let (key, optional) = (
                if keys.get(&**name) == Some(&at) {
                    "key "
                } else {
                    ""
                },
                if draft.is_whole(column) { "" } else { "?" },
            );
            format!(
                "{key}{}: {}{optional}",
                quoted(column.name),
                column.value_type()
            )
        };
        text += &members(
            &draft
                .columns
                .iter()
                .enumerate()
                .map(attribute)
                .collect::<Vec<_>>(),
            draft.kind == Kind::Node,
        );
    }
    text + &foreign_keys(&drafts, &keys)
}

pub fn members(all: &[String], needs_braces: bool) -> String {
    match all.join(", ") {
        line if line.is_empty() => if needs_braces { " {}\n" } else { "\n" }.into(),
        line if line.len() < 70 => format!(" {{ {line} }}\n"),
        _ => format!(" {{\n  {}\n}}\n", all.join("\n  ")),
    }
}

/// One type that has all the keys at an end, or else each that has some.
fn end_types<'a>(
    (named, cells): &'a (BTreeSet<String>, Vec<&str>),
    owners: &HashMap<&str, Vec<&'a str>>,
    drafts: &BTreeMap<String, Draft>,
) -> Vec<&'a str> {
    let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
    cells
        .iter()
        .filter_map(|cell| owners.get(cell.trim()))
        .flatten()
        .for_each(|owner| *counts.entry(owner).or_default() += 1);
    let whole = counts
        .iter()
        .filter(|entry| *entry.1 == cells.len())
        .min_by_key(|entry| drafts[*entry.0].rows);
    let found: Vec<&str> =
        whole.map_or_else(|| counts.keys().copied().collect(), |entry| vec![*entry.0]);
    let all: BTreeSet<&str> = found
        .into_iter()
        .chain(
            named
                .iter()
                .map(String::as_str)
                .filter(|name| drafts.contains_key(*name)),
        )
        .collect();
    all.into_iter().collect()
}

/// Remarks on the columns that hold the keys of another type.
fn foreign_keys(drafts: &BTreeMap<String, Draft>, keys: &BTreeMap<&str, usize>) -> String {
    let mut lines = Vec::new();
    for (target, key) in keys
        .iter()
        .map(|(name, &at)| (*name, &drafts[*name].columns[at]))
    {
        let known: HashSet<&str> = key.cells.iter().copied().collect();
        let is_named = |name: &str| {
            loosely(name) == loosely(target).trim_end_matches('s').to_owned() + "id"
                || name == key.name && loosely(name) != "id"
        };
        for (name, draft) in drafts.iter().filter(|entry| entry.0 != target) {
            for column in draft
                .columns
                .iter()
                .filter(|it| is_named(it.name) && it.cells.iter().all(|cell| known.contains(cell)))
            {
                let edge = format!("{name}_{target}");
                let (declaration, flag) = (
                    format!(
                        "edge {}: {} -> {}",
                        quoted(&edge),
                        quoted(name),
                        quoted(target)
                    ),
                    format!("--map {name}.{}={edge}", column.name),
                );
                lines.push(harmless(&format!("// {declaration:<60} {flag}")));
            }
        }
    }
    if lines.is_empty() {
        return String::new();
    }
    format!(
        "\n// These columns hold keys. To make one an edge, declare that in its place, and import with the flag.\n{}\n",
        lines.join("\n")
    )
}
