//! How long a request may take. Its time runs from its arrival, so compiling counts too.

use super::Calls;
use crate::commit::Options;
use crate::error::{Result, refuse};
use crate::limits;
use crate::model::{Request, Table, Target};

/// An import of more rows has the longest deadline by default.
const LARGE_IMPORT_ROWS: usize = 12_500;

impl Calls {
    /// For a request that arrives now. They are those of a reader until its plan says otherwise.
    pub(super) fn options_for(&self, request: &Request) -> Result<Options> {
        let mut options = Options {
            dry_run: request.dry_run,
            strategy: request.strategy,
            seed: request.seed,
            trace: request.trace,
            ..Options::reading()
        };
        let longest = self.host.limits.longest_timeout;
        match request.timeout {
            None if is_large_import(request) => options.timeout = longest,
            None => options.timeout = limits::DEFAULT_TIMEOUT.min(longest),
            // This is how a request asks for as long as it can get. That is no wish to wait so long
            // for a peer that is down.
            Some(asked) if asked >= limits::LONGEST_TIMEOUT => options.timeout = longest,
            Some(asked) if asked > longest => refuse!(
                Argument,
                "the timeout of {} ms is over the limit of {} ms (`max_timeout_ms`)",
                asked.as_millis(),
                longest.as_millis()
            ),
            Some(asked) => options = options.within(asked),
        }
        Ok(options)
    }

    /// Does the work for a request within its deadline and its memory.
    pub(super) async fn bounded<T>(
        &self,
        request: &Request,
        options: &Options,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        match self
            .host
            .within(options.deadline(), request.is_abandoned.clone(), work)
            .await
        {
            Ok(ended) => ended,
            Err(interruption) => Err(self
                .host
                .interruption_error(interruption, Some(options.start))),
        }
    }
}

fn is_large_import(request: &Request) -> bool {
    let Target::Import(tables) = &request.target else {
        return false;
    };
    tables.iter().map(Table::row_count).sum::<usize>() > LARGE_IMPORT_ROWS
}
