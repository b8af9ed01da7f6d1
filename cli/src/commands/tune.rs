//! `tune`: prints the measured costs, and on request puts them into the configuration.

use std::fs;
use std::io;
use std::path::Path;

use serde_json::json;
use toml_edit::{DocumentMut, Item, Table, TableLike, Value};

use crate::api::operations::Operation;
use crate::api::tuning::{LinkCosts, Tuning};
use crate::arguments::{Format, Tune};
use crate::client::{Client, Remote, typed};
use crate::failure::{Failure, Result};
use crate::output;
use crate::output::answer::print_rows;
use crate::project::config::Config;
use crate::text_file;

pub async fn tune(config: Config, Tune { app, write, format }: Tune) -> Result<()> {
    let path = config.path.clone();
    let is_running = Remote::find(&config, &app).await?.is_some();
    let answer = Client::ask_once(config, &app, Operation::Tune).await?;
    let tuning: Tuning = typed(&answer)?;
    match format {
        Format::Json => output::print_json(&answer)?,
        Format::Csv => print_links(&tuning.links, format)?,
        Format::Table | Format::Dot => {
            output::print(&format!(
                "A local to-one step takes {} ns.\n\n",
                answer["step_ns"]
            ))?;
            print_links(&tuning.links, format)?;
            output::print_harmless(describe_plans(&tuning))?;
        }
    }

    if write {
        write_costs(&path, &app, &tuning.links)?;
        let mut note = format!("The costs are in {}", path.display());
        if is_running {
            note += &format!(", and hold from the next start of {app}");
        }
        output::note(&(note + "."));
    } else if format == Format::Table {
        output::note(
            "Nothing has been written. With --write, these costs go into the configuration.",
        );
    }
    Ok(())
}

fn print_links(links: &[LinkCosts], format: Format) -> Result<()> {
    let columns = ["peer", "round_trip_ms", "row_ns", "offset", "row_cost"];
    let row =
        |it: &LinkCosts| json!([it.peer, it.round_trip_ms, it.row_ns, it.offset, it.row_cost]);
    let rows: Vec<_> = links.iter().map(row).collect();
    print_rows(&columns, &rows, format)
}

fn describe_plans(tuning: &Tuning) -> Vec<String> {
    let heading = if tuning.changes.is_empty() {
        "No plan would change."
    } else {
        "Plans that would change"
    };
    let mut lines = vec![String::new(), heading.to_owned()];
    for change in &tuning.changes {
        lines.push(format!("  {}", change.routine));
        lines.push(format!("    now:  {}", change.before));
        lines.push(format!("    then: {}", change.after));
        lines.push(format!("    why:  {}", change.why));
    }
    for sweep in &tuning.sweeps {
        lines.push(String::new());
        lines.push(format!(
            "{}, by the offset of {}",
            sweep.routine, sweep.peer
        ));
        for range in &sweep.sweep {
            lines.push(format!("  from {:>9}: {}", range.from_offset, range.plan));
        }
    }
    lines
}

/// The file keeps its comments, its layout and its kind of line end.
fn write_costs(path: &Path, app: &str, links: &[LinkCosts]) -> Result<()> {
    let before = text_file::read(path)?;
    let Some(after) = with_costs(&before, app, links) else {
        return Err(Failure::configuration(format!(
            "{} has changed, and cannot take the costs",
            path.display()
        )));
    };
    let line_end = if before.contains("\r\n") {
        "\r\n"
    } else {
        "\n"
    };
    let after = after.replace("\r\n", "\n").replace('\n', line_end);
    replace_file(path, &after)
        .map_err(|error| Failure::io(format_args!("cannot write {}", path.display()), &error))
}

/// A crash must not leave half a configuration, and a symbolic link must stay one.
fn replace_file(path: &Path, text: &str) -> io::Result<()> {
    let real = fs::canonicalize(path)?;
    let draft = real.with_extension("toml.new");
    fs::write(&draft, text)?;
    fs::set_permissions(&draft, real.metadata()?.permissions())?;
    fs::rename(&draft, &real)
}

/// Returns `None` if the text is no longer a configuration.
fn with_costs(text: &str, app: &str, links: &[LinkCosts]) -> Option<String> {
    let mut document: DocumentMut = text.parse().ok()?;
    for link in links {
        let mut table: &mut dyn TableLike = document.as_table_mut();
        for key in ["app", app, "peer", &link.peer] {
            table = subtable(table, key)?;
        }
        set(table, "offset", link.offset);
        set(table, "row_cost", link.row_cost);
    }
    Some(document.to_string())
}

/// One that is missing is made. It gets a header only if it comes to hold values itself.
fn subtable<'a>(table: &'a mut dyn TableLike, key: &str) -> Option<&'a mut dyn TableLike> {
    if !table.contains_key(key) {
        let mut new = Table::new();
        new.set_implicit(true);
        table.insert(key, Item::Table(new));
    }
    table.get_mut(key)?.as_table_like_mut()
}

/// A value that is replaced passes on the spaces and the comment around it.
fn set(table: &mut dyn TableLike, key: &str, number: i64) {
    let mut value = Value::from(number);
    let Some(item) = table.get_mut(key) else {
        table.insert(key, Item::Value(value));
        return;
    };
    if let Some(old) = item.as_value() {
        *value.decor_mut() = old.decor().clone();
    }
    *item = Item::Value(value);
}
