//! `restore`.
//!
//! Nothing is replaced before every backup has been read whole, and found to fit its specification.
//! Then the data of each application is replaced at once, but not that of all together. So each is
//! marked first, and none can start until all are done.

use std::fs::{self, File};
use std::io::BufReader;
use std::path::Path;

use pleach_node::Builder;

use super::backup::{backup_file, check_complete, chosen_apps};
use crate::arguments::Restore;
use crate::failure::{Failure, Result};
use crate::output;
use crate::output::progress::Progress;
use crate::project::Project;
use crate::project::config::Storage;
use crate::project::state::State;
use crate::words::counted;

/// The files of an application's data in a folder.
const DATA_FILES: [&str; 2] = ["format", "graph.redb"];

pub async fn restore(project: &Project, arguments: Restore) -> Result<()> {
    let folder = &arguments.dir;
    check_complete(folder)?;
    let mut names = chosen_apps(project, &arguments.apps)?;
    if arguments.apps.is_empty() {
        names.retain(|app| backup_file(folder, app).exists());
    }
    let targets: Vec<Target> = names
        .iter()
        .map(|app| Target {
            project,
            folder,
            app,
        })
        .collect();
    let Some(first) = targets.first() else {
        return Err(Failure::usage(format!(
            "{} holds no backup of an application of this project",
            folder.display()
        )));
    };

    let _turn = first.state().take_turn()?;
    let progress = Progress::spinner("restoring");
    for target in &targets {
        target.check_backup().await?;
        if !arguments.yes {
            target.refuse_if_has_data().await?;
        }
    }
    for target in &targets {
        target.refuse_if_in_use_elsewhere().await?;
    }

    for target in &targets {
        target.state().begin_restore(folder)?;
    }
    let mut lines = Vec::new();
    for target in &targets {
        let elements = counted(target.replace_data().await?, "element");
        lines.push(format!("Restored {}, with {elements}", target.app));
    }
    for target in &targets {
        target.state().end_restore()?;
    }
    drop(progress);
    output::note(&lines.join("\n"));
    Ok(())
}

/// An application that is to be restored.
struct Target<'a> {
    project: &'a Project,
    /// The folder of the backup.
    folder: &'a Path,
    app: &'a str,
}

impl Target<'_> {
    fn state(&self) -> State {
        State::of(&self.project.config, self.app)
    }

    fn open_backup(&self) -> Result<BufReader<File>> {
        let path = backup_file(self.folder, self.app);
        match File::open(&path) {
            Ok(file) => Ok(BufReader::new(file)),
            Err(error) => Err(Failure::io(
                format_args!("cannot read {}", path.display()),
                &error,
            )),
        }
    }

    async fn with_present_data(&self) -> Result<Builder> {
        self.project
            .with_data(self.project.check(self.app)?, None)
            .await
    }

    /// Restores the backup into memory, which touches nothing.
    async fn check_backup(&self) -> Result<()> {
        let app = self.app;
        if self.state().is_running() {
            return Err(Failure::running(format!("{app} is running: stop it first")));
        }
        if self.project.config.app[app].storage() == Storage::Memory {
            return Err(Failure::configuration(format!(
                "{app} keeps its data in memory, so nothing can be restored to it"
            )));
        }
        let in_memory = self.project.without_data(self.project.check(app)?);
        count_elements(in_memory.restore(self.open_backup()?)).await?;
        Ok(())
    }

    /// Data that cannot be read counts as data too.
    async fn refuse_if_has_data(&self) -> Result<()> {
        if let Ok(0) = count_elements(self.with_present_data().await?).await {
            return Ok(());
        }
        Err(Failure::usage(format!(
            "{} has data, which a restore replaces, and peers lose their edges to what the backup \
             lacks. Nothing has been done. To accept that, repeat the command with --yes.",
            self.app
        )))
    }

    /// Another machine may be using data in PostgreSQL. Whatever else is wrong with the present
    /// data, a restore mends.
    async fn refuse_if_in_use_elsewhere(&self) -> Result<()> {
        if self.project.folder(self.app).is_some() {
            return Ok(());
        }
        match count_elements(self.with_present_data().await?).await {
            Err(failure) if failure.is_unavailable() => Err(failure),
            _ => Ok(()),
        }
    }

    /// Returns how many elements it then has. Files that are too damaged to be opened are set
    /// aside.
    async fn replace_data(&self) -> Result<u64> {
        let restored = self.try_replace_data().await;
        if let Err(failure) = &restored
            && failure.code == "damaged_data"
            && let Some(data) = self.project.folder(self.app)
        {
            for name in DATA_FILES {
                // One of them may be missing.
                let _ = fs::rename(data.join(name), data.join(format!("{name}.damaged")));
            }
            return self.try_replace_data().await;
        }
        restored
    }

    async fn try_replace_data(&self) -> Result<u64> {
        let builder = self.with_present_data().await?;
        count_elements(builder.restore(self.open_backup()?)).await
    }
}

/// Starts the application, counts, and stops it again.
async fn count_elements(builder: Builder) -> Result<u64> {
    let application = builder.start().await?;
    let elements = application
        .status()
        .counts
        .iter()
        .map(|(_, count)| count)
        .sum();
    application.stop().await;
    Ok(elements)
}
