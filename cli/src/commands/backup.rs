//! `backup` and `restore`.

use std::fs::File;
use std::io::{BufReader, Read, Write};
use std::path::{Path, PathBuf};

use pleach_node::{Application, Builder};
use serde_json::json;

use crate::api::operations::Route;
use crate::client::Client;
use crate::client::remote::Http;
use crate::failure::{Failure, Result};
use crate::output;
use crate::output::progress;
use crate::project::Project;
use crate::project::state::{State, sync_folder};

const ATTEMPTS: usize = 5;
/// Lies in a backup's folder while only some of the files have their names.
const INCOMPLETE: &str = "incomplete";

enum Source {
    Parts(Box<dyn Iterator<Item = Vec<u8>> + Send>),
    Body(Box<dyn Read + Send>),
}

fn file(folder: &Path, app: &str) -> PathBuf {
    folder.join(format!("{app}.backup"))
}

fn check_complete(folder: &Path) -> Result<()> {
    if folder.join(INCOMPLETE).exists() {
        let message = "holds a backup that did not finish, and may lack an application: take one in another folder";
        return Err(Failure::usage(format!("{} {message}", folder.display())));
    }
    Ok(())
}

fn chosen<'a>(project: &'a Project, apps: &'a [String]) -> Result<Vec<&'a str>> {
    apps.iter()
        .try_for_each(|app| project.config.local_app(app).map(drop))?;
    if let Some(app) = apps
        .iter()
        .find(|app| project.config.app[*app].source.is_some())
    {
        return Err(Failure::usage(format!(
            "{app} is existing tables, which PostgreSQL's own tools back up"
        )));
    }
    let is_chosen = |name: &&str| {
        project.config.app[*name].source.is_none()
            && (apps.is_empty() || apps.iter().any(|app| app == name))
    };
    Ok(project.config.local().filter(is_chosen).collect())
}

pub async fn backup(project: &Project, folder: &Path, apps: &[String]) -> Result<()> {
    let (names, mut clients, mut stopped) = (chosen(project, apps)?, Vec::new(), Vec::new());
    if names.is_empty() {
        return Err(Failure::usage("no application here keeps data of its own"));
    }
    check_complete(folder)?;
    if let Some(taken) = names
        .iter()
        .map(|app| file(folder, app))
        .find(|path| path.exists())
    {
        return Err(Failure::usage(format!(
            "{} exists already: name another folder",
            taken.display()
        )));
    }
    for &app in &names {
        match Client::find(&project.config, app).await? {
            Some(client) => clients.push(client),
            None => stopped.push(app),
        }
    }
    if let Some(first) = stopped.first() {
        clients.push(
            Client::open(
                project,
                &stopped,
                State::of(&project.config, first).take_turn()?,
            )
            .await?,
        );
    }
    let mut sources = cut(&clients, &names).await;
    for _ in 1..ATTEMPTS {
        if sources
            .as_ref()
            .is_err_and(|failure| failure.code == "conflict")
        {
            sources = cut(&clients, &names).await;
        }
    }
    let saved = sources.and_then(|sources| tokio::task::block_in_place(|| save(sources, folder)));
    for client in clients {
        client.close().await;
    }
    saved.map(|()| {
        output::note(&format!(
            "Saved {} in {}",
            names.join(", "),
            folder.display()
        ))
    })
}

/// Has every application take its state at one timestamp, before any is read.
async fn cut(clients: &[Client], names: &[&str]) -> Result<Vec<(String, Source)>> {
    let (mut at, mut sources) = (0, Vec::new());
    for client in clients {
        at = at.max(match client {
            Client::Local { applications, .. } => applications
                .iter()
                .map(Application::timestamp)
                .max()
                .unwrap_or(0),
            Client::Remote(_) => client.send(Route::Status, json!({}), None).await?["timestamp"]
                .as_str()
                .and_then(|it| it.parse().ok())
                .unwrap_or(0),
        });
    }
    for client in clients {
        match client {
            Client::Remote(remote) => {
                let body = tokio::task::block_in_place(|| {
                    remote.open(
                        Http {
                            path: format!("backup?at={at}"),
                            ..Http::default()
                        },
                        "",
                    )
                })?;
                sources.push((remote.app.clone(), Source::Body(Box::new(body))));
            }
            Client::Local { applications, .. } => {
                for application in applications
                    .iter()
                    .filter(|it| names.contains(&it.specification().name()))
                {
                    sources.push((
                        application.specification().name().to_owned(),
                        Source::Parts(application.backup(Some(at)).await?),
                    ));
                }
            }
        }
    }
    Ok(sources)
}

/// No file gets its name before all are whole.
fn save(sources: Vec<(String, Source)>, folder: &Path) -> Result<()> {
    let _progress = progress::spinner("saving");
    let draft = |(app, source): (String, Source)| {
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        match source {
            Source::Parts(mut parts) => parts.try_for_each(|part| draft.write_all(&part))?,
            Source::Body(mut body) => drop(std::io::copy(&mut body, &mut draft)?),
        }
        draft.as_file().sync_all().map(|()| (app, draft))
    };
    let all = || -> std::io::Result<()> {
        std::fs::create_dir_all(folder)?;
        let drafts = sources
            .into_iter()
            .map(draft)
            .collect::<std::io::Result<Vec<_>>>()?;
        File::create(folder.join(INCOMPLETE))?;
        sync_folder(folder)?;
        for (app, draft) in drafts {
            draft.persist_noclobber(file(folder, &app))?;
        }
        sync_folder(folder)?;
        std::fs::remove_file(folder.join(INCOMPLETE))?;
        sync_folder(folder)
    };
    all().map_err(|error| {
        Failure::io(
            format_args!("cannot save the backup in {}", folder.display()),
            &error,
        )
    })
}

/// Starts the application, and returns how many elements it has.
async fn count(builder: Builder) -> Result<u64> {
    let application = builder.start().await?;
    let elements = application
        .status()
        .counts
        .iter()
        .map(|count| count.1)
        .sum();
    application.stop().await;
    Ok(elements)
}

/// Whatever else is wrong with the present data, a restore mends.
fn unless_in_use(failure: Failure) -> Result<()> {
    if failure.status == 503 {
        Err(failure)
    } else {
        Ok(())
    }
}

pub async fn restore(
    project: &Project,
    folder: &Path,
    apps: &[String],
    is_confirmed: bool,
) -> Result<()> {
    check_complete(folder)?;
    let names: Vec<&str> = chosen(project, apps)?
        .into_iter()
        .filter(|app| !apps.is_empty() || file(folder, app).exists())
        .collect();
    let first = names.first().ok_or_else(|| {
        Failure::usage(format!(
            "{} holds no backup of an application of this project",
            folder.display()
        ))
    })?;
    let (_turn, progress) = (
        State::of(&project.config, first).take_turn()?,
        progress::spinner("restoring"),
    );
    let open = |app: &str| {
        let path = file(folder, app);
        File::open(&path)
            .map(BufReader::new)
            .map_err(|error| Failure::io(format_args!("cannot read {}", path.display()), &error))
    };
    // Nothing is replaced before every backup has been read whole, and found to fit its
    // specification.
    for &app in &names {
        if State::of(&project.config, app).server().is_some() {
            return Err(Failure::new(
                400,
                "data_in_use",
                format!("{app} is running: stop it first"),
            ));
        }
        if project.config.app[app].data.as_deref() == Some("memory") {
            return Err(Failure::configuration(format!(
                "{app} keeps its data in memory, so nothing can be restored to it"
            )));
        }
        count(
            project
                .config
                .drops
                .iter()
                .fold(
                    Application::builder(project.check(app)?),
                    Builder::allow_drop,
                )
                .restore(open(app)?),
        )
        .await?;
        if !is_confirmed
            && !matches!(
                count(project.alone(project.check(app)?, None).await?).await,
                Ok(0)
            )
        {
            let risk = "and peers lose their edges to what the backup lacks. Nothing has been done. To accept that, repeat the command with --yes.";
            return Err(Failure::usage(format!(
                "{app} has data, which a restore replaces, {risk}"
            )));
        }
    }
    // Each application's data is replaced at once, but not that of all. Until it is, none of them
    // may start.
    for &app in &names {
        // Data that another machine is using must be refused before anything is marked.
        if project.folder(app).is_none() {
            count(project.alone(project.check(app)?, None).await?)
                .await
                .map(drop)
                .or_else(unless_in_use)?;
        }
    }
    for &app in &names {
        State::of(&project.config, app).begin_restore(folder)?;
    }
    let mut lines = Vec::new();
    for &app in &names {
        let attempt = async || {
            count(
                project
                    .alone(project.check(app)?, None)
                    .await?
                    .restore(open(app)?),
            )
            .await
        };
        let elements = match (attempt().await, project.folder(app)) {
            (Err(failure), Some(data)) if failure.code == "damaged_data" => {
                ["format", "graph.redb"].iter().for_each(|name| {
                    _ = std::fs::rename(data.join(name), data.join(format!("{name}.damaged")))
                });
                attempt().await?
            }
            (restored, _) => restored?,
        };
        lines.push(format!(
            "Restored {app}, with {}",
            output::counted(elements, "element")
        ));
    }
    for &app in &names {
        State::of(&project.config, app).end_restore()?;
    }
    drop(progress);
    output::note(&lines.join("\n"));
    Ok(())
}
