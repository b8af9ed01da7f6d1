//! `tune`.

use serde_json::{Value as Json, json};
use toml_edit::{DocumentMut, Item, Table, TableLike};

use crate::api::operations::Route;
use crate::arguments::Format;
use crate::client::Client;
use crate::failure::{Failure, Result};
use crate::output::{self, items};
use crate::project::config::Config;
use crate::text_file;

pub async fn tune(config: Config, app: &str, writes: bool, format: Format) -> Result<()> {
    let (path, is_running) = (
        config.path.clone(),
        Client::find(&config, app).await?.is_some(),
    );
    let answer = Client::once(config, app, Route::Tune, json!({}), None).await?;
    let columns = ["peer", "round_trip_ms", "row_ns", "offset", "row_cost"];
    let rows: Vec<_> = items(&answer["links"])
        .iter()
        .map(|link| columns.map(|name| &link[name]))
        .collect();
    let links = json!({ "columns": columns, "rows": rows });
    match format {
        Format::Json => output::print(&format!("{answer}\n"))?,
        Format::Csv => output::rows(&links, format)?,
        _ => {
            output::print(&format!(
                "A local to-one step takes {} ns.\n\n",
                answer["step_ns"]
            ))?;
            output::rows(&links, format)?;
            output::print(&describe(&answer))?;
        }
    }
    if writes {
        let before = text_file::read(&path)?;
        let line_end = if before.contains("\r\n") {
            "\r\n"
        } else {
            "\n"
        };
        let text = with_costs(&before, app, items(&answer["links"]))
            .map(|text| text.replace("\r\n", "\n").replace('\n', line_end));
        let text = text.ok_or_else(|| {
            Failure::configuration(format!(
                "{} has changed, and cannot take the costs",
                path.display()
            ))
        })?;
        // A crash must not leave half a configuration.
        let (real, beside) = std::fs::canonicalize(&path)
            .map(|real| (real.clone(), real.with_extension("toml.new")))
            .unwrap_or_default();
        let written = std::fs::write(&beside, text)
            .and_then(|()| std::fs::set_permissions(&beside, real.metadata()?.permissions()))
            .and_then(|()| std::fs::rename(&beside, &real));
        written.map_err(|error| {
            Failure::io(format_args!("cannot write {}", path.display()), &error)
        })?;
        output::note(&format!(
            "The costs are in {}{}.",
            path.display(),
            if is_running {
                format!(", and hold from the next start of {app}")
            } else {
                String::new()
            }
        ));
    } else if format == Format::Table {
        output::note(
            "Nothing has been written. With --write, these costs go into the configuration.",
        );
    }
    Ok(())
}

fn describe(answer: &Json) -> String {
    let text = |value: &Json| output::harmless(value.as_str().unwrap_or_default());
    let mut out = String::from(if items(&answer["changes"]).is_empty() {
        "\nNo plan would change.\n"
    } else {
        "\nPlans that would change\n"
    });
    for it in items(&answer["changes"]) {
        out += &format!(
            "  {}\n    now:  {}\n    then: {}\n    why:  {}\n",
            text(&it["routine"]),
            text(&it["before"]),
            text(&it["after"]),
            text(&it["why"])
        );
    }
    for it in items(&answer["sweeps"]) {
        out += &format!(
            "\n{}, by the offset of {}\n",
            text(&it["routine"]),
            text(&it["peer"])
        );
        out.extend(items(&it["sweep"]).iter().map(|range| {
            format!(
                "  from {:>9}: {}\n",
                range["from_offset"].to_string(),
                text(&range["plan"])
            )
        }));
    }
    out
}

/// The configuration with the costs of the links, and with its comments and layout as they were.
fn with_costs(text: &str, app: &str, links: &[Json]) -> Option<String> {
    let mut document: DocumentMut = text.parse().ok()?;
    for link in links {
        let mut table: &mut dyn TableLike = document.as_table_mut();
        for key in ["app", app, "peer", link["peer"].as_str()?] {
            let mut new = Table::new();
            new.set_implicit(true);
            if !table.contains_key(key) {
                table.insert(key, Item::Table(new));
            }
            table = table.get_mut(key)?.as_table_like_mut()?;
        }
        for name in ["offset", "row_cost"] {
            let mut value = toml_edit::Value::from(link[name].as_i64()?);
            table
                .get(name)
                .and_then(Item::as_value)
                .into_iter()
                .for_each(|old| *value.decor_mut() = old.decor().clone());
            match table.get_mut(name) {
                Some(old) => *old = Item::Value(value),
                None => drop(table.insert(name, Item::Value(value))),
            }
        }
    }
    Some(document.to_string())
}
