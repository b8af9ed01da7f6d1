//! `import`: finds the files, and the type of each.

use std::path::{Path, PathBuf};

use pleach_node::Specification;
use serde_json::json;

use crate::arguments::{Format, Import};
use crate::client::Client;
use crate::delimited::{Rows, Source};
use crate::failure::{Failure, Result, suggestion};
use crate::project::Project;
use crate::routes::Route;
use crate::{output, text_file};

const EXTENSIONS: [&str; 3] = ["csv", "tsv", "txt"];

pub async fn import(project: Project, import: Import) -> Result<()> {
    project.config.local_app(&import.app)?;
    let (sources, skipped) = sources(&project.check(&import.app)?, &import)?;
    skipped.iter().for_each(|line| output::note(&output::harmless(line)));
    if sources.is_empty() {
        return Err(Failure::data(format!(
            "there is no file for a type of {}: name each after its type, or give --type",
            import.app
        )));
    }
    let body = json!({ "files": sources, "dry_run": import.dry_run, "timeout_ms": import.timeout });
    drop(sources);
    let answer = Client::once(project.config, &import.app, Route::Import, body, None).await?;
    output::rows(&answer, import.format)?;
    if import.dry_run && import.format == Format::Table {
        output::note("(a dry run, so nothing changed)");
    }
    Ok(())
}

/// The files to import, and a line for each that is skipped.
pub fn sources(specification: &Specification, import: &Import) -> Result<(Vec<Source>, Vec<String>)> {
    let (mut sources, mut skipped, mut headers) = (Vec::new(), Vec::new(), Vec::new());
    let own = || specification.schema().types().iter().map(|def| &*def.name);
    for (path, is_named) in files(&import.paths)? {
        let (file, stem) = (path.display().to_string(), path.file_stem().unwrap_or_default().to_string_lossy());
        let readings = readings(&stem);
        let exact = readings.iter().find_map(|it| own().find(|name| *name == it.0).map(|name| (name, it.1)));
        let foreign = readings
            .iter()
            .find_map(|it| specification.homes_of(it.0).first().map(|home| format!("{} belongs to {home}", it.0)));
        let loose = || {
            readings.iter().find_map(|it| {
                own().find(|name| name.to_lowercase() == it.0.to_lowercase()).map(|name| (name, it.1))
            })
        };
        let is_table =
            path.extension().is_some_and(|it| EXTENSIONS.iter().any(|known| it.eq_ignore_ascii_case(known)));
        let found = import
            .type_name
            .as_deref()
            .map(|name| (name, None))
            .or(exact)
            .or_else(|| loose().filter(|_| foreign.is_none()));
        let Some((type_name, ends)) = found.filter(|_| is_named || is_table) else {
            let reason = match foreign {
                _ if !is_named && !is_table => "it is no CSV file".into(),
                Some(reason) => reason,
                None if is_named && import.paths.len() == 1 => {
                    let help = Some(suggestion(&stem, own()))
                        .filter(|help| !help.is_empty())
                        .unwrap_or(": give one with --type".into());
                    return Err(Failure::data(format!("{file}: its name is no type of {}{help}", import.app)));
                }
                None => format!("its name is no type of {}{}", import.app, suggestion(&stem, own())),
            };
            skipped.push(format!("skipped {file}: {reason}"));
            continue;
        };
        let text = text_file::read(&path)?;
        let header = Rows::new(&file, &text)?.header;
        let columns = Some(header.iter().map(|name| column(name, ends, import)).collect());
        headers.extend(header);
        sources.push(Source { file, type_name: type_name.to_owned(), text, columns });
    }
    let named = import.ignore.iter().chain(import.map.iter().map(|entry| &entry.0));
    if let Some(unknown) =
        named.into_iter().find(|name| !sources.is_empty() && !headers.iter().any(|header| is_column(header, name)))
    {
        return Err(Failure::usage(format!(
            "no file has a column `{unknown}`{}",
            suggestion(unknown, headers.iter().map(String::as_str))
        )));
    }
    Ok((sources, skipped))
}

/// Each file, and whether it was named itself rather than found in a folder.
fn files(paths: &[PathBuf]) -> Result<Vec<(PathBuf, bool)>> {
    let mut files = Vec::new();
    for path in paths {
        let failed = |error| Failure::io(format_args!("cannot read {}", path.display()), &error);
        if !std::fs::metadata(path).map_err(failed)?.is_dir() {
            files.push((path.clone(), true));
            continue;
        }
        let mut found = std::fs::read_dir(path)
            .and_then(|it| it.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>, _>>())
            .map_err(failed)?;
        found.sort();
        let is_hidden = |path: &Path| path.file_name().is_some_and(|name| name.to_string_lossy().starts_with('.'));
        files.extend(found.into_iter().filter(|path| path.is_file() && !is_hidden(path)).map(|path| (path, false)));
    }
    Ok(files)
}

/// The types that a file's name could give: itself, its end after a `-`, or its middle between the types of two ends.
fn readings(stem: &str) -> Vec<(&str, Option<[&str; 2]>)> {
    let last = stem.rsplit('-').next().unwrap_or(stem);
    let cuts = || last.match_indices('_').map(|cut| cut.0);
    let middles = cuts().flat_map(|a| {
        cuts().filter(move |&b| b > a).map(move |b| (&last[a + 1..b], Some([&last[..a], &last[b + 1..]])))
    });
    [(stem, None), (last, None)].into_iter().chain(middles).collect()
}

fn is_column(header: &str, name: &str) -> bool {
    [header, header.split(':').next().unwrap_or(header)].iter().any(|it| it.to_lowercase() == name.to_lowercase())
}

fn column(header: &str, ends: Option<[&str; 2]>, import: &Import) -> Option<String> {
    if import.ignore.iter().any(|name| is_column(header, name)) {
        return None;
    }
    let name = import.map.iter().find(|entry| is_column(header, &entry.0)).map_or(header, |entry| &entry.1);
    let is_end =
        |word: &str, marker: &str| name.eq_ignore_ascii_case(word) || name.to_uppercase().ends_with(marker);
    Some(match ends {
        Some([source, _]) if is_end("from", ":START_ID") => format!(":START_ID({source})"),
        Some([_, target]) if is_end("to", ":END_ID") => format!(":END_ID({target})"),
        _ => name.to_owned(),
    })
}
