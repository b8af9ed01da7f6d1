//! A first specification for the tables of a database, and their mapping.

use std::collections::BTreeSet;

use super::catalogue::relations;
use super::connection::Database;
use super::pool::Pool;
use crate::error::{Error, Result};
use crate::ir::quote_name;
use crate::limits;
use crate::sql::{Column, Relation};

/// A key or a text of TOML.
fn toml(text: &str) -> String {
    let escape = |it: char| {
        if it.is_control() || "\"\\".contains(it) {
            format!("\\u{:04X}", it as u32)
        } else {
            it.to_string()
        }
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

fn keys(relation: &Relation) -> Vec<&Column> {
    relation
        .columns
        .iter()
        .filter(|column| column.is_primary)
        .collect()
}

/// The declarations, and the lines of `tables`. A table with just two foreign keys and no key of
/// its own is an edge type.
pub async fn infer_tables(url: &str) -> Result<(String, String), Error> {
    let mut loan = Pool::new(Database::new(url)?)
        .lend(tokio::time::Instant::now() + limits::DEFAULT_TIMEOUT)
        .await?;
    let mut all = relations(&mut loan).await?;
    all.retain(|it| {
        it.is_visible && !it.is_view && !["pleach_application", "pleach_piece"].contains(&&*it.name)
    });
    let target = |column: &Column| {
        let [table, name] = column.refers_to.as_ref()?;
        all.iter().position(|it| {
            it.name == *table && matches!(keys(it)[..], [only] if only.name == *name)
        })
    };
    let mut taken = BTreeSet::new();
    let mut fresh = |wanted: &str| {
        let mut names = (1..).map(|number| {
            wanted.replace(['.', '&'], "_")
                + &if number == 1 {
                    String::new()
                } else {
                    number.to_string()
                }
        });
        names
            .find(|name| taken.insert(name.clone()))
            .unwrap_or_default()
    };
    let names: Vec<String> = all.iter().map(|it| fresh(&it.name)).collect();
    let (mut nodes, mut edges, mut mapping, mut exports) =
        (String::new(), String::new(), String::new(), Vec::new());
    for (relation, name) in all.iter().zip(&names) {
        let (primary, links) = (
            keys(relation),
            Vec::from_iter(
                relation
                    .columns
                    .iter()
                    .filter_map(|it| Some((it, &names[target(it)?]))),
            ),
        );
        let member = |column: &Column| {
            let is_key = primary.len() == 1
                && column.is_primary
                && !matches!(
                    column.value_type(),
                    pleach_schema::ValueType::Float | pleach_schema::ValueType::List(_)
                );
            format!(
                "\n  {}{}: {}{}",
                if is_key { "key " } else { "" },
                quote_name(&column.name),
                column.value_type(),
                if column.is_required { "" } else { "?" }
            )
        };
        let members = |is_kept: &dyn Fn(&Column) -> bool| {
            relation
                .columns
                .iter()
                .filter(|it| is_kept(it))
                .map(member)
                .collect::<String>()
        };
        let mut map = |name: &str, ends: Option<[&Column; 2]>| {
            let ends = ends.map(|[from, to]| {
                format!(", from = {}, to = {}", toml(&from.name), toml(&to.name))
            });
            mapping += &format!(
                "{} = {{ table = {}{} }}\n",
                toml(name),
                toml(&relation.name),
                ends.unwrap_or_default()
            );
            exports.push(format!("\n  {} {{ * }}", quote_name(name)));
        };
        match (&primary[..], &links[..]) {
            ([] | [_, _, ..], &[(from, source), (to, target)]) => {
                let members = members(&|it| it.name != from.name && it.name != to.name);
                let body = if members.is_empty() {
                    members
                } else {
                    format!(" {{{members}\n}}")
                };
                edges += &format!(
                    "edge {}: {} -> {}{body}\n",
                    quote_name(name),
                    quote_name(source),
                    quote_name(target)
                );
                map(name, Some([from, to]));
            }
            ([], _) => {
                nodes += &format!(
                    "// The table {} has no primary key, and is left out.\n",
                    toml(&relation.name)
                )
            }
            (&[key], _) => {
                nodes += &format!(
                    "node {} {{{}\n}}\n",
                    quote_name(name),
                    members(&|it| it.is_primary || target(it).is_none())
                );
                map(name, None);
                for (column, target) in links {
                    let stem = ["_id", "Id", "ID"]
                        .iter()
                        .find_map(|end| column.name.strip_suffix(end))
                        .unwrap_or(&column.name);
                    let edge = fresh(&format!("{name}_{stem}"));
                    edges += &format!(
                        "edge {}: {} -> {} [0..1]\n",
                        quote_name(&edge),
                        quote_name(name),
                        quote_name(target)
                    );
                    map(&edge, Some([key, column]));
                }
            }
            _ => {
                nodes += &format!("node {} {{{}\n}}\n", quote_name(name), members(&|_| true));
                map(name, None);
            }
        }
    }
    Ok((
        format!(
            "{nodes}{edges}\n// Take out what peers should not see.\nexport {{{}\n}}\n",
            exports.concat()
        ),
        mapping,
    ))
}
