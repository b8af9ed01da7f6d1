//! `backup`.
//!
//! All applications are saved as of one timestamp, so that their backups fit together. A folder
//! holds either a whole backup, or a marker that keeps `restore` from using it.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;
use tokio::task::block_in_place;

use crate::api::json::text;
use crate::api::operations::Operation;
use crate::arguments::Backup;
use crate::client::{Local, Remote};
use crate::failure::{Failure, Result};
use crate::output;
use crate::output::progress::Progress;
use crate::project::Project;
use crate::project::state::{State, sync_folder};

/// How often a new timestamp is tried, if each time some application answers with a conflict.
const ATTEMPTS: usize = 5;

/// It lies in a backup's folder while only some of the files have their names.
const INCOMPLETE: &str = "incomplete";

pub fn backup_file(folder: &Path, app: &str) -> PathBuf {
    folder.join(format!("{app}.backup"))
}

pub fn check_complete(folder: &Path) -> Result<()> {
    if folder.join(INCOMPLETE).exists() {
        return Err(Failure::usage(format!(
            "{} holds a backup that did not finish, and may lack an application: take one in \
             another folder",
            folder.display()
        )));
    }
    Ok(())
}

/// The named applications or, if none is named, all that keep data of their own.
pub fn chosen_apps<'a>(project: &'a Project, named: &[String]) -> Result<Vec<&'a str>> {
    let config = &project.config;
    for app in named {
        config.local_app(app)?;
    }
    let has_own_data = |app: &str| config.app[app].source.is_none();
    if let Some(app) = named.iter().find(|app| !has_own_data(app)) {
        return Err(Failure::usage(format!(
            "{app} is existing tables, which PostgreSQL's own tools back up"
        )));
    }
    let is_wanted = |app: &str| named.is_empty() || named.iter().any(|name| name == app);
    Ok(config
        .local()
        .filter(|app| has_own_data(app) && is_wanted(app))
        .collect())
}

pub async fn backup(project: &Project, arguments: Backup) -> Result<()> {
    let folder = &arguments.dir;
    let names = chosen_apps(project, &arguments.apps)?;
    if names.is_empty() {
        return Err(Failure::usage("no application here keeps data of its own"));
    }
    check_complete(folder)?;
    for app in &names {
        let path = backup_file(folder, app);
        if path.exists() {
            return Err(Failure::usage(format!(
                "{} exists already: name another folder",
                path.display()
            )));
        }
    }

    let sources = Sources::open(project, &names).await?;
    let saved = match sources.snapshots().await {
        Ok(snapshots) => block_in_place(|| save(snapshots, folder)).map_err(|error| {
            Failure::io(
                format_args!("cannot save the backup in {}", folder.display()),
                &error,
            )
        }),
        Err(failure) => Err(failure),
    };
    if let Some(local) = sources.local {
        local.close().await;
    }
    saved?;
    output::note(&format!(
        "Saved {} in {}",
        names.join(", "),
        folder.display()
    ));
    Ok(())
}

/// The applications that are backed up.
struct Sources<'a> {
    names: &'a [&'a str],
    servers: Vec<Remote>,
    /// Those that had no server. It may have others too, which are only there as their peers.
    local: Option<Local>,
}

/// The state of one application, which is taken and not yet read.
struct Snapshot {
    app: String,
    contents: Contents,
}

enum Contents {
    Parts(Box<dyn Iterator<Item = Vec<u8>> + Send>),
    Body(Box<dyn Read + Send>),
}

impl<'a> Sources<'a> {
    async fn open(project: &Project, names: &'a [&'a str]) -> Result<Self> {
        let mut sources = Self {
            names,
            servers: Vec::new(),
            local: None,
        };
        let mut stopped = Vec::new();
        for &app in names {
            match Remote::find(&project.config, app).await? {
                Some(server) => sources.servers.push(server),
                None => stopped.push(app),
            }
        }
        if let Some(first) = stopped.first() {
            let turn = State::of(&project.config, first).take_turn()?;
            sources.local = Some(Local::open(project, &stopped, turn).await?);
        }
        Ok(sources)
    }

    async fn snapshots(&self) -> Result<Vec<Snapshot>> {
        for _ in 1..ATTEMPTS {
            match self.try_snapshots().await {
                Err(failure) if failure.code == "conflict" => {}
                other => return other,
            }
        }
        self.try_snapshots().await
    }

    /// Has every application take its state at the latest of their timestamps, before any is read.
    async fn try_snapshots(&self) -> Result<Vec<Snapshot>> {
        let applications = self
            .local
            .as_ref()
            .map_or(&[][..], |local| &local.applications);
        let mut at = 0;
        for server in &self.servers {
            let status = block_in_place(|| server.ask(&Operation::Status))?;
            at = at.max(text(&status["timestamp"]).parse().unwrap_or(0));
        }
        for application in applications {
            at = at.max(application.timestamp());
        }

        let mut snapshots = Vec::new();
        for server in &self.servers {
            let contents = Contents::Body(Box::new(block_in_place(|| server.backup(at))?));
            snapshots.push(Snapshot {
                app: server.app.clone(),
                contents,
            });
        }
        for application in applications {
            let app = application.specification().name().to_owned();
            if self.names.contains(&app.as_str()) {
                let contents = Contents::Parts(application.backup(Some(at)).await?);
                snapshots.push(Snapshot { app, contents });
            }
        }
        Ok(snapshots)
    }
}

/// No file gets its name before all are whole.
fn save(snapshots: Vec<Snapshot>, folder: &Path) -> io::Result<()> {
    let _progress = Progress::spinner("saving");
    fs::create_dir_all(folder)?;
    let mut drafts = Vec::new();
    for Snapshot { app, contents } in snapshots {
        drafts.push((write_draft(contents, folder)?, backup_file(folder, &app)));
    }

    let marker = folder.join(INCOMPLETE);
    File::create(&marker)?;
    sync_folder(folder)?;
    for (draft, path) in drafts {
        draft.persist_noclobber(path)?;
    }
    sync_folder(folder)?;
    fs::remove_file(marker)?;
    sync_folder(folder)
}

fn write_draft(contents: Contents, folder: &Path) -> io::Result<NamedTempFile> {
    let mut draft = NamedTempFile::new_in(folder)?;
    match contents {
        Contents::Parts(parts) => {
            for part in parts {
                draft.write_all(&part)?;
            }
        }
        Contents::Body(mut body) => {
            io::copy(&mut body, &mut draft)?;
        }
    }
    draft.as_file().sync_all()?;
    Ok(draft)
}
