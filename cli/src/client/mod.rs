//! How a command reaches an application: through its server if that runs, or else by opening it in
//! this process. A command gets the same answers and the same failures either way.

mod local;
mod remote;

use std::ops::ControlFlow;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::Value as Json;
use tokio::task::block_in_place;

use crate::api::invocation::Invocation;
use crate::api::json::items;
use crate::api::operations::Operation;
use crate::api::streaming::Sink;
use crate::failure::{Failure, Result};
use crate::files::matching::Selection;
use crate::project::Project;
use crate::project::config::Config;
use crate::project::state::State;
pub use local::Local;
pub use remote::Remote;

pub enum Client {
    Remote(Remote),
    Local(Local),
}

/// How an import is run.
#[derive(Clone, Copy, Default)]
pub struct ImportOptions {
    pub dry_run: bool,
    pub timeout: Option<Duration>,
}

impl Client {
    pub async fn connect(config: Config, app: &str) -> Result<Self> {
        let state = State::of(&config, app);
        loop {
            if let Some(remote) = Remote::find(&config, app).await? {
                return Ok(Self::Remote(remote));
            }
            // A server may have started while this command waited for its turn.
            let turn = state.take_turn()?;
            if !state.is_running() {
                let local = Local::open(&Project::new(config)?, &[app], turn).await?;
                return Ok(Self::Local(local));
            }
        }
    }

    /// Connects, asks one thing, and closes.
    pub async fn ask_once(config: Config, app: &str, operation: Operation) -> Result<Json> {
        let client = Self::connect(config, app).await?;
        let answer = client.ask(operation).await;
        client.close().await;
        answer
    }

    pub async fn ask(&self, operation: Operation) -> Result<Json> {
        match self {
            Self::Local(local) => local.ask(operation).await,
            Self::Remote(remote) => block_in_place(|| remote.ask(&operation)),
        }
    }

    /// Runs a statement or a routine. The first rows of a large answer go to the sink, and the rest
    /// of the answer is returned, unless the sink has had enough.
    pub async fn stream(
        &self,
        invocation: Invocation,
        idempotency_key: Option<String>,
        sink: Sink<'_>,
    ) -> Result<Option<Json>> {
        match self {
            Self::Local(local) => local.stream(invocation, idempotency_key, sink).await,
            Self::Remote(remote) => {
                block_in_place(|| remote.stream(&invocation, idempotency_key, sink))
            }
        }
    }

    /// Runs a statement or a routine, and hands all its rows to `take`. Returns the last part of
    /// the answer, which has its other fields.
    pub async fn run_with(
        &self,
        invocation: Invocation,
        mut take: impl FnMut(&[Json]) -> Result<()> + Send,
    ) -> Result<Json> {
        let mut sink = |_: &[Json], rows: &[Json]| {
            take(rows)?;
            Ok(ControlFlow::Continue(()))
        };
        let answer = self.stream(invocation, None, &mut sink).await?;

        let answer = answer.unwrap_or(Json::Null);
        take(items(&answer["rows"]))?;
        Ok(answer)
    }

    /// Runs a statement or a routine, and returns its whole answer.
    pub async fn run(&self, invocation: Invocation) -> Result<Json> {
        let mut all = Vec::new();
        let gather = |rows: &[Json]| {
            all.extend_from_slice(rows);
            Ok(())
        };
        let mut answer = self.run_with(invocation, gather).await?;
        answer["rows"] = Json::Array(all);
        Ok(answer)
    }

    pub async fn import(&self, tables: Vec<Selection>, options: ImportOptions) -> Result<Json> {
        match self {
            Self::Local(local) => local.import(tables, options).await,
            Self::Remote(remote) => block_in_place(|| remote.import(tables, options)),
        }
    }

    pub async fn close(self) {
        if let Self::Local(local) = self {
            local.close().await;
        }
    }
}

/// An answer as its type. Only a server of another release could give one that does not fit.
pub fn typed<T: DeserializeOwned>(answer: &Json) -> Result<T> {
    T::deserialize(answer).map_err(|error| Failure::io("cannot read the answer", &error))
}
